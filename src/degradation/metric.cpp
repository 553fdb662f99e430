#include <Eigen/Eigenvalues>

#include "cyclelife/degradation/fit.h"

namespace cyclelife::degradation {

MatrixXd map_eigenvalues(const MatrixXd& symmetric, const std::function<double(double)>& function) {
  if (symmetric.size() == 0) return symmetric;
  const Eigen::SelfAdjointEigenSolver<MatrixXd> parts(symmetric);
  return parts.eigenvectors() * parts.eigenvalues().unaryExpr(function).asDiagonal() *
         parts.eigenvectors().transpose();
}

MatrixXd matrix_power(const MatrixXd& symmetric, double exponent) {
  return map_eigenvalues(symmetric, [=](double value) { return std::pow(value, exponent); });
}

// For a normal, the covariance of the gradients is the inverse of that of the positions. The
// geometric mean of the two estimates is then exact from few states, and otherwise it minimises the
// Fisher divergence. The `last` metric counts as a few states more.
Metric learn_metric(Density& density, const std::vector<State>& states, const Metric& last) {
  constexpr double kStatesForAnEffect = 20, kStatesForEachScale = 2;
  const Index scales = last.scale_root.rows(), effects = last.effect_sds.size();
  const auto count = static_cast<Index>(states.size());
  MatrixXd positions(scales + effects, count), gradients(scales + effects, count);
  VectorXd gradient;
  for (Index k = 0; k < count; ++k) {
    positions.col(k) = density.position_of(states[k].scale_deviates, states[k].effects);
    density.evaluate(positions.col(k), gradient);
    gradients.col(k) = gradient;
  }
  if (!gradients.allFinite()) return last;
  Metric metric{positions.rowwise().mean(), {}, {}};
  gradient = gradients.rowwise().mean();
  positions.colwise() -= metric.centre;
  gradients.colwise() -= gradient;

  const auto squares = [&](const MatrixXd& x) -> Eigen::ArrayXd {
    return x.bottomRows(effects).rowwise().squaredNorm().array() + kStatesForAnEffect;
  };
  const Eigen::ArrayXd variances = (squares(positions) / squares(gradients)).sqrt();
  metric.effect_sds = variances.sqrt();
  metric.centre.tail(effects).array() += variances * gradient.tail(effects).array();

  const auto products = [&](const MatrixXd& x, const MatrixXd& so_far) -> MatrixXd {
    return x.topRows(scales) * x.topRows(scales).transpose() +
           kStatesForEachScale * static_cast<double>(scales) * so_far;
  };
  const MatrixXd covariance = last.scale_root * last.scale_root.transpose();
  const MatrixXd root = matrix_power(products(positions, covariance), 0.5);
  const MatrixXd curvature = products(gradients, matrix_power(covariance, -1));
  metric.scale_root = root * matrix_power(root * curvature * root, -0.25);
  return metric;
}

}  // namespace cyclelife::degradation
