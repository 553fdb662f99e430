#include <cyclelife/conformal/ranks.h>
#include <cyclelife/core/jet.h>
#include <cyclelife/core/optimise.h>
#include <cyclelife/core/random.h>
#include <cyclelife/trp/trend.h>

extern "C" {

void cumulative_trend(double* a, double* b, double* time, double* result) {
  *result = *a * cyclelife::trp::LogLinearTrend{*a, *b}.shape_integral(0, *time).value;
}

void conformal_bound(double* scores, double* count, double* level, double* result) {
  std::vector<cyclelife::conformal::Candidate> candidates;
  for (int i = 0; i < *count; ++i) candidates.push_back({scores[i], 1});
  *result = cyclelife::conformal::upper_quantiles(candidates, {*level})[0];
}

void first_normal(double* seed, double* result) {
  *result = cyclelife::RandomStream(static_cast<std::uint64_t>(*seed), 0).normal();
}

void exponential_rate(double* count, double* total, double* result) {
  const auto likelihood = [&](const Eigen::VectorXd& at, cyclelife::Derivatives& out) {
    const auto log_rate = cyclelife::Jet<1>::variable(at[0], 0);
    const auto sum = *count * log_rate - *total * exp(log_rate);
    out = {sum.value, Eigen::VectorXd::Constant(1, sum.first[0]),
           Eigen::MatrixXd::Constant(1, 1, sum.second[0][0])};
  };
  *result = std::exp(cyclelife::maximise(likelihood, Eigen::VectorXd::Zero(1)).parameters[0]);
}
}
