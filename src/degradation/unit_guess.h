#ifndef CYCLELIFE_DEGRADATION_UNIT_GUESS_H
#define CYCLELIFE_DEGRADATION_UNIT_GUESS_H

#include <Eigen/Cholesky>
#include <algorithm>
#include <utility>

#include "cyclelife/degradation/unit.h"
#include "tangent.h"

namespace cyclelife::degradation {

// A normal with this `mean`, whose precision is root' * root for an upper triangular `root`.
struct Guess {
  VectorXd mean;
  MatrixXd root;
};

// A unit's path, linearised at the mode of its effects. Each set of scales then has a normal
// posterior.
class UnitTangent {
 public:
  UnitTangent(const UnitPrior& prior, const Record<double>& record)
      : prior_(prior),
        record_(record),
        path_(prior.drawn.typical.form),
        size_(static_cast<Index>(prior.seen * prior.drawn.typical.form.size)),
        mode_(VectorXd::Zero(prior.loadings.cols())),
        weights_(VectorXd::Ones(static_cast<Index>(record.observations.size()))) {
    linearise();
  }

  // Returns the misfit there. Heavy tails come in only once the path is near the readings, or it
  // might stay where they all seem wild.
  double find_mode(const VectorXd& sds, const VectorXd& error_scales) {
    constexpr int kMostSteps = 40;
    for (const bool is_near : {false, true}) {
      for (int step = 0; step < kMostSteps; ++step) {
        set_weights(error_scales, is_near);
        if (!improve(sds, error_scales)) break;
      }
    }
    const VectorXd residuals = whitened(wear_, error_scales).bottomRows(1).transpose();
    return mode_.cwiseQuotient(sds).squaredNorm() + laboratory_squares(residuals).first;
  }

  // The data count with so much `trust`, which under 1 widens the normal.
  Guess guess(const VectorXd& sds, const VectorXd& error_scales, double trust) const {
    const MatrixXd rows = whitened(wear_, error_scales) * weights_.cwiseSqrt().asDiagonal();
    const auto slopes = rows.topRows(mode_.size());
    const MatrixXd information = slopes.lazyProduct(slopes.transpose());
    MatrixXd precision = trust * information;
    precision.diagonal() += sds.cwiseAbs2().cwiseInverse();
    const Eigen::LLT<MatrixXd> factor(precision);
    const VectorXd score = information * mode_ + slopes * rows.bottomRows(1).transpose();
    Guess found{factor.solve(trust * score), factor.matrixU()};
    if (factor.info() == Eigen::Success && found.mean.allFinite()) return found;
    return {VectorXd::Zero(mode_.size()), sds.cwiseInverse().asDiagonal()};
  }

 private:
  void linearise() {
    const auto loadings = prior_.loadings.topRows(size_);
    const MatrixXd found = path_slopes(path_, record_, prior_.mean.head(size_) + loadings * mode_);
    rows_.resize(mode_.size() + 1, found.cols());
    rows_.topRows(mode_.size()) = loadings.transpose().lazyProduct(found.topRows(size_));
    for (Index k = 0; k < found.cols(); ++k) {
      rows_(mode_.size(), k) = record_.observations[k].value - found(size_, k);
    }
    wear_ = found.row(size_ + 1);
  }

  MatrixXd whitened(const VectorXd& wear, const VectorXd& error_scales) const {
    MatrixXd rows = rows_;
    const ErrorConstants& constants = prior_.drawn.typical.error_constants;
    whiten(record_, wear, {constants, [&](Index scale) { return error_scales[scale]; }}, rows);
    return rows;
  }

  bool is_field(Index k) const { return !record_.noises.empty() && record_.noises[k].is_field > 0; }

  // With the count of those readings.
  std::pair<double, double> laboratory_squares(const VectorXd& residuals) const {
    std::pair<double, double> sums{0, 0};
    for (Index k = 0; k < residuals.size(); ++k) {
      if (!is_field(k)) sums = {sums.first + square(residuals[k]), sums.second + 1};
    }
    return sums;
  }

  void set_weights(const VectorXd& error_scales, bool is_near) {
    const VectorXd residuals = whitened(wear_, error_scales).bottomRows(1).transpose();
    const auto [squares, count] = laboratory_squares(residuals);
    const double freedom = prior_.drawn.typical.error_constants.freedom;
    // The effects have absorbed a few of the residuals.
    const double usual = is_near ? (freedom + std::max(count - 2, 0.0)) / (freedom + squares) : 1;
    for (Index k = 0; k < residuals.size(); ++k) {
      weights_[k] =
          is_field(k) ? reading_weight(record_.noises[k], residuals[k], is_near ? 2 : 1) : usual;
    }
  }

  // A damped Gauss-Newton step. False if it gains little.
  bool improve(const VectorXd& sds, const VectorXd& error_scales) {
    constexpr int kHalvings = 10;
    constexpr double kSmallGain = 0.02;
    const VectorXd wear = wear_, start = mode_;
    const auto misfit = [&]() {
      const VectorXd residuals = whitened(wear, error_scales).bottomRows(1).transpose();
      return mode_.cwiseQuotient(sds).squaredNorm() + weights_.dot(residuals.cwiseAbs2());
    };
    const double before = misfit();
    VectorXd step = guess(sds, error_scales, 1).mean - start;
    for (int halving = 0; halving < kHalvings; ++halving, step /= 2) {
      mode_ = start + step;
      linearise();
      if (const double gain = before - misfit(); gain >= 0) return gain > kSmallGain;
    }
    mode_ = start;
    linearise();
    return false;
  }

  const UnitPrior& prior_;
  const Record<double>& record_;
  Path<double> path_;
  Index size_;  // of the parameters that the record saw
  VectorXd mode_, weights_, wear_;
  MatrixXd rows_;  // the slopes in the effects, and the residual, for each observation
};

}  // namespace cyclelife::degradation

#endif
