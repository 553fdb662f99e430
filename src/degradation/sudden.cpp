#include "cyclelife/degradation/sudden.h"

#include <cmath>

namespace cyclelife::degradation {
namespace {

double log_likelihood(const Stretches& stretches, const Eigen::VectorXd& parameters) {
  const Eigen::Index terms = stretches.x.cols();
  const double shape = std::exp(parameters[terms]);
  double total = 0;
  for (Eigen::Index row = 0; row < stretches.x.rows(); ++row) {
    const double exposure =
        std::exp(stretches.x.row(row).dot(parameters.head(terms))) *
        (std::pow(stretches.end[row], shape) - std::pow(stretches.start[row], shape));
    const double term = stretches.failed[row] > 0 ? std::log(-std::expm1(-exposure)) : -exposure;
    total += stretches.count[row] * term;
  }
  return total;
}

}  // namespace

// Slice sampling, one parameter at a time, from a window that shrinks (Neal, 2003).
Eigen::MatrixXd sample_hazard(const Stretches& stretches, const Eigen::VectorXd& means,
                              const Eigen::VectorXd& sds, Eigen::Index draws,
                              RandomStream& random) {
  constexpr Eigen::Index kWarmUp = 100;
  constexpr Eigen::Index kThinning = 4;
  constexpr double kWindow = 4;  // in prior sds
  constexpr int kMostShrinks = 200;
  const auto log_density = [&](const Eigen::VectorXd& at) {
    return log_likelihood(stretches, at) - (at - means).cwiseQuotient(sds).squaredNorm() / 2;
  };
  Eigen::MatrixXd chain(means.size(), draws);
  Eigen::VectorXd now = means;
  double density = log_density(now);
  for (Eigen::Index sweep = -kWarmUp; sweep < draws * kThinning; ++sweep) {
    for (Eigen::Index k = 0; k < now.size(); ++k) {
      const double height = density - random.exponential();
      double lower = now[k] - kWindow * sds[k] * random.uniform();
      double upper = lower + kWindow * sds[k];
      Eigen::VectorXd trial = now;
      for (int shrinks = 0; shrinks < kMostShrinks; ++shrinks) {
        trial[k] = lower + (upper - lower) * random.uniform();
        const double reached = log_density(trial);
        if (reached > height) {
          now = trial;
          density = reached;
          break;
        }
        (trial[k] < now[k] ? lower : upper) = trial[k];
      }
    }
    if (sweep >= 0) chain.col(sweep / kThinning) = now;
  }
  return chain;
}

}  // namespace cyclelife::degradation
