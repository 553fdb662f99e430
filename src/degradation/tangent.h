#ifndef CYCLELIFE_DEGRADATION_TANGENT_H
#define CYCLELIFE_DEGRADATION_TANGENT_H

#include <algorithm>
#include <cmath>

#include "cyclelife/degradation/errors.h"
#include "cyclelife/degradation/model.h"

// One record's linearised path, by which the samplers find their way.
namespace cyclelife::degradation {

// A column for each observation, with the path's slope in each parameter, its value and its wear.
// Differences serve, since no draw comes from them.
[[gnu::flatten]] inline MatrixXd path_slopes(Path<double>& path, const Record<double>& record,
                                             VectorXd parameters) {
  constexpr double kDifference = 1e-6;
  const Index size = parameters.size();
  MatrixXd found(size + 2, record.observations.size());
  for (Index j = size; j >= 0; --j) {
    if (j < size) parameters[j] += kDifference;
    path.set(parameters.data(), record);
    for (Index k = 0; k < found.cols(); ++k) {
      const PathPoint<double> point = path.at(record.observations[k]);
      found(j, k) = j == size ? point.value : (point.value - found(size, k)) / kDifference;
      if (j == size) found(size + 1, k) = point.wear;
    }
    if (j < size) parameters[j] -= kDifference;
  }
  return found;
}

// Makes the errors of the columns of `rows` independent standard normals, and returns the log of
// their covariance's determinant.
inline double whiten(const Record<double>& record, const VectorXd& wear,
                     const Errors<double>& errors, MatrixXd& rows) {
  VectorXd state = VectorXd::Zero(rows.rows());
  Filter<double> filter(errors);
  double log_determinant = 0;
  for (Index k = 0; k < rows.cols(); ++k) {
    const Observation<double>& seen = record.observations[k];
    const FilterStep<double> step = filter.next(seen, wear[k], record.noise_of(seen));
    const double root = std::sqrt(step.variance);
    rows.col(k) = (rows.col(k) - step.expected * state) * (1 / root);
    state = step.kept * state + (step.gain * root) * rows.col(k);
    log_determinant += std::log(step.variance);
  }
  return log_determinant;
}

// The weight in least squares of an observation whose whitened residual is `z`. That of a far
// reading from the field falls with the `power` of its distance.
inline double reading_weight(const Noise<double>& noise, double z, double power) {
  constexpr double kNear = 2.5;
  if (noise.is_field == 0) return 1;
  const double weight = std::pow(kNear / std::max(std::abs(z), kNear), power);
  return noise.capped > 0 ? weight * 0.6 * std::exp(-square(std::max(z, 0.0)) / 2) : weight;
}

}  // namespace cyclelife::degradation

#endif
