#ifndef CYCLELIFE_DEGRADATION_SUDDEN_H
#define CYCLELIFE_DEGRADATION_SUDDEN_H

#include <Eigen/Core>

#include "cyclelife/core/random.h"

namespace cyclelife::degradation {

// Sudden failures have a Weibull hazard, which is proportional to exp(x * coefficients). A row is
// a stretch of time at one stress that `count` cells survived, or within which they `failed`.
struct Stretches {
  Eigen::MatrixXd x;
  Eigen::VectorXd start, end, count, failed;
};

// A chain of the coefficients and, last, the log shape, in a column for each draw. Their priors are
// normal.
Eigen::MatrixXd sample_hazard(const Stretches& stretches, const Eigen::VectorXd& means,
                              const Eigen::VectorXd& sds, Eigen::Index draws, RandomStream& random);

}  // namespace cyclelife::degradation

#endif
