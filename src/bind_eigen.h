#ifndef CYCLELIFE_BIND_EIGEN_H
#define CYCLELIFE_BIND_EIGEN_H

#include <Eigen/Core>

#include "bind.h"

// RcppEigen.h would convert these too, but it includes all of Eigen and triples the build time.
namespace cyclelife::bind {

inline Eigen::VectorXd to_vector(const Rcpp::NumericVector& x) {
  return Eigen::Map<const Eigen::VectorXd>(x.begin(), x.size());
}

inline Eigen::MatrixXd to_matrix(const Rcpp::NumericMatrix& x) {
  return Eigen::Map<const Eigen::MatrixXd>(x.begin(), x.nrow(), x.ncol());
}

inline Rcpp::NumericVector from_vector(const Eigen::VectorXd& x) {
  return {x.data(), x.data() + x.size()};
}

inline Rcpp::NumericMatrix from_matrix(const Eigen::MatrixXd& x) {
  return {static_cast<int>(x.rows()), static_cast<int>(x.cols()), x.data()};
}

}  // namespace cyclelife::bind

#endif
