#include "cyclelife/gp/evidence.h"

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>

namespace cyclelife::gp {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

MatrixXd weighted_products(const MatrixXd& x, const VectorXd& weights) {
  const MatrixXd weighted = x * weights.asDiagonal();
  return weighted * x.transpose();
}

}  // namespace

Evidence evidence(const Observations& data, const Scales& scales) {
  const MatrixXd& x = data.x;
  const Index rows = x.rows();
  const MatrixXd products = weighted_products(x, scales.rate);
  MatrixXd kernel = weighted_products(x, scales.linear);
  MatrixXd decay(rows, rows);
  MatrixXd matern(rows, rows);
  for (Index j = 0; j < rows; ++j) {
    for (Index i = j; i < rows; ++i) {
      const double distance =
          std::sqrt(std::max(products(i, i) + products(j, j) - 2 * products(i, j), 0.0));
      decay(i, j) = decay(j, i) = scales.signal * std::exp(-distance);
      matern(i, j) = matern(j, i) = decay(i, j) * (1 + distance);
      kernel(i, j) += 1 + matern(i, j) + (data.group[i] == data.group[j] ? scales.shared : 0);
    }
    kernel(j, j) += scales.noise + data.doubt[j];
  }
  const Eigen::LLT<MatrixXd> root(kernel);
  const MatrixXd inverse = root.solve(MatrixXd::Identity(rows, rows));
  const VectorXd weights = inverse * data.z;

  // The slope of the value by each entry of the kernel.
  MatrixXd slope = weights * weights.transpose();
  slope = (slope - inverse) / 2;
  MatrixXd pull = slope.cwiseProduct(decay);
  const VectorXd totals = pull.rowwise().sum();
  pull.diagonal() -= totals;
  const auto by_feature = [&x](const MatrixXd& form) -> VectorXd {
    const MatrixXd product = form * x;
    return x.cwiseProduct(product).colwise().sum();
  };
  double within_groups = 0;
  for (Index j = 0; j < rows; ++j) {
    for (Index i = 0; i < rows; ++i)
      within_groups += data.group[i] == data.group[j] ? slope(i, j) : 0;
  }
  return {-data.z.dot(weights) / 2 - root.matrixLLT().diagonal().array().log().sum(),
          {scales.linear.cwiseProduct(by_feature(slope)),
           scales.rate.cwiseProduct(by_feature(pull)), slope.cwiseProduct(matern).sum(),
           scales.shared * within_groups, scales.noise * slope.trace()}};
}

}  // namespace cyclelife::gp
