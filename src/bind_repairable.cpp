#include <algorithm>
#include <cmath>
#include <vector>

#include "bind_trp.h"
#include "cyclelife/trp/frailty.h"
#include "cyclelife/trp/repairable.h"

namespace bind = cyclelife::bind;
namespace trp = cyclelife::trp;

namespace {

// A count beyond this is reported as infinite.
constexpr std::size_t kMostFailures = 1000000;

trp::Path read_path(const std::vector<double>& gaps, const std::vector<int>& status) {
  bind::require(status.size() == gaps.size());
  trp::Path path;
  path.reserve(gaps.size());
  for (std::size_t k = 0; k < gaps.size(); ++k) {
    bind::require(status[k] >= 0 && status[k] <= 2);
    path.push_back({gaps[k], static_cast<trp::GapStatus>(status[k])});
  }
  return path;
}

// Draws futures of one system, each with its own frailty.
class Futures {
 public:
  Futures(const trp::Process& process, const trp::Path& path, double variance)
      : process_(process),
        path_(path),
        variance_(variance),
        posterior_(trp::frailty_posterior(process, path, path.empty() ? 0 : variance)) {}

  std::vector<double> draw(double unseen, double horizon, cyclelife::RandomStream& random) const {
    trp::Process own = process_;
    own.a *= path_.empty() && variance_ > 0 ? random.gamma(1 / variance_) * variance_
                                            : posterior_.draw(random);
    if (!own.valid()) return {};
    return trp::future_failures(own, path_, unseen, horizon, kMostFailures, random);
  }

 private:
  trp::Process process_;
  trp::Path path_;
  double variance_;
  trp::FrailtyPosterior posterior_;
};

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List frailty_fit_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& start) {
  // Systems that differ by less than this do not differ, and the search need go no further.
  constexpr double kSmallestVariance = 1e-5;
  const bind::Problem input(problem, start, 1);
  return bind::climb(input.parameters, 1e-8,
                     [&](const Eigen::VectorXd& at, cyclelife::Derivatives& out) {
                       trp::frailty_log_likelihood(input.model, input.paths, at, out);
                       if (at[at.size() - 1] < std::log(kSmallestVariance))
                         out.value = -cyclelife::kInfinity;
                     });
}

// [[Rcpp::export(rng = false)]]
Rcpp::List frailty_log_likelihood_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& at) {
  const bind::Problem input(problem, at, 1);
  cyclelife::Derivatives found;
  trp::frailty_log_likelihood(input.model, input.paths, input.parameters, found);
  return bind::write_derivatives(found);
}

// The mean and the variance of each system's frailty, given its path.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix frailty_moments_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& at,
                                        double variance) {
  const bind::Problem input(problem, at);
  Eigen::MatrixXd moments(input.paths.size(), 2);
  for (Eigen::Index i = 0; i < moments.rows(); ++i) {
    Rcpp::checkUserInterrupt();
    const trp::FrailtyPosterior posterior =
        trp::frailty_posterior(input.model.process(input.parameters, i), input.paths[i], variance);
    moments.row(i) << posterior.mean(), posterior.variance();
  }
  return bind::from_matrix(moments);
}

// One system's failures within each horizon: eight rows for each drawn process and frailty
// variance. Its `gaps` end with the unfinished one; a new system has none. `unseen` is as in
// future_failures().
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix failure_counts_cpp(const Rcpp::List& family,
                                       const Rcpp::NumericMatrix& processes,
                                       const std::vector<double>& variances,
                                       const std::vector<double>& gaps,
                                       const std::vector<int>& status, double unseen,
                                       const std::vector<double>& horizons, double seed,
                                       const Rcpp::List& executor) {
  const std::vector<trp::Process> draws = bind::read_processes(family, processes);
  bind::require(variances.size() == draws.size() && !horizons.empty());
  const trp::Path path = read_path(gaps, status);
  const double longest = *std::max_element(horizons.begin(), horizons.end());
  double end = 0;
  for (const double gap : gaps) end += gap;
  constexpr Eigen::Index kRepeats = 8;
  Eigen::MatrixXd counts(kRepeats * processes.nrow(), horizons.size());
  cyclelife::parallel_for(draws.size(), bind::executor(executor), [&](std::size_t i) {
    cyclelife::RandomStream random(bind::seed(seed), i);
    const Futures futures(draws[i], path, variances[i]);
    for (Eigen::Index repeat = 0; repeat < kRepeats; ++repeat) {
      const std::vector<double> times = futures.draw(unseen, longest, random);
      Eigen::Index column = 0;
      for (const double horizon : horizons) {
        const auto count = static_cast<double>(
            std::upper_bound(times.begin(), times.end(), end + horizon) - times.begin());
        counts(static_cast<Eigen::Index>(i) * kRepeats + repeat, column++) =
            count < kMostFailures ? count : R_PosInf;
      }
    }
  });
  return bind::from_matrix(counts);
}

// The failure times of new systems, one from each process.
// [[Rcpp::export(rng = false)]]
std::vector<std::vector<double>> failure_times_cpp(const Rcpp::List& family,
                                                   const Rcpp::NumericMatrix& processes,
                                                   double variance, const std::vector<double>& ends,
                                                   double seed) {
  const std::vector<trp::Process> systems = bind::read_processes(family, processes);
  std::vector<std::vector<double>> times(systems.size());
  for (std::size_t i = 0; i < systems.size(); ++i) {
    Rcpp::checkUserInterrupt();
    cyclelife::RandomStream random(bind::seed(seed), i);
    times[i] = Futures(systems[i], {}, variance).draw(0, ends.at(i), random);
  }
  return times;
}
