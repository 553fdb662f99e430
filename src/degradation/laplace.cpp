#include "cyclelife/degradation/laplace.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "tangent.h"

namespace cyclelife::degradation {
namespace {

// How far the shared effects move the parameters, in a column for each level.
MatrixXd level_shifts(const Model& model, const VectorXd& shared) {
  MatrixXd along = MatrixXd::Zero(model.directions.cols(), model.features.cols());
  for (Index j = 0; j < shared.size(); ++j) {
    along.row(static_cast<Index>(model.direction[j])) += shared[j] * model.features.row(j);
  }
  return model.directions * along;
}

// The columns of the levels that a cell visits, stacked.
VectorXd visited(const Model& model, Index cell, const MatrixXd& by_level) {
  const std::vector<std::size_t>& levels = model.groups[model.cells[cell].group];
  VectorXd stacked(model.size() * levels.size());
  for (std::size_t k = 0; k < levels.size(); ++k) {
    stacked.segment(static_cast<Index>(k) * model.size(), model.size()) =
        by_level.col(static_cast<Index>(levels[k]));
  }
  return stacked;
}

VectorXd cell_parameters(const Model& model, Index cell, const MatrixXd& typical,
                         const Effects& effects) {
  const auto levels = static_cast<Index>(model.cells[cell].record.levels);
  const VectorXd own = model.loadings * effects.cells.col(cell);
  return visited(model, cell, typical) + own.replicate(levels, 1);
}

Errors<double> errors_at(const Model& model, const VectorXd& scales) {
  return {model.error_constants,
          [&](Index scale) { return scales[static_cast<Index>(model.error_scale[scale])]; }};
}

VectorXd prior_precisions(const std::vector<std::size_t>& scale_of, const VectorXd& scales) {
  return VectorXd::NullaryExpr(static_cast<Index>(scale_of.size()), [&](Index j) {
    return 1 / square(scales[static_cast<Index>(scale_of[j])]);
  });
}

}  // namespace

Tangents linearise(const Model& model, const std::vector<Effects>& points,
                   const Executor& executor) {
  std::vector<MatrixXd> typical(points.size());
  for (std::size_t p = 0; p < points.size(); ++p) {
    typical[p] = model.centres + level_shifts(model, points[p].shared);
  }
  const double weight = 1 / static_cast<double>(points.size());
  Tangents tangents(model.cells.size());
  parallel_runs(tangents.size(), 64, executor, [&](std::size_t first, std::size_t end) {
    Path<double> path(model.form);
    for (auto cell = static_cast<Index>(first); cell < static_cast<Index>(end); ++cell) {
      const Record<double>& record = model.cells[cell].record;
      const Index size = model.size() * static_cast<Index>(record.levels);
      MatrixXd mean = MatrixXd::Zero(size + 2, static_cast<Index>(record.observations.size()));
      VectorXd moved = -visited(model, cell, model.centres);
      for (std::size_t p = 0; p < points.size(); ++p) {
        const VectorXd parameters = cell_parameters(model, cell, typical[p], points[p]);
        mean += weight * path_slopes(path, record, parameters);
        moved += weight * parameters;
      }
      const Eigen::RowVectorXd residuals = Eigen::RowVectorXd::NullaryExpr(
          mean.cols(), [&](Index k) { return record.observations[k].value - mean(size, k); });
      const auto slopes = mean.topRows(size);
      const MatrixXd loadings = model.loadings.replicate(size / model.size(), 1);
      Tangent& tangent = tangents[cell];
      tangent.wear = mean.row(size + 1);
      tangent.rows.resize(loadings.cols() + size + 2, mean.cols());
      tangent.rows.topRows(loadings.cols()) = loadings.transpose().lazyProduct(slopes);
      tangent.rows.middleRows(loadings.cols(), size) = slopes;
      tangent.rows.row(loadings.cols() + size) = moved.transpose().lazyProduct(slopes) + residuals;
      tangent.rows.bottomRows(1) = residuals;
    }
  });
  return tangents;
}

MatrixXd record_information(const DrawnCells& cells) {
  Path<double> path(cells.form);
  const MatrixXd found = path_slopes(path, cells.record, cells.parameters.col(0));
  const Errors<double> errors(cells.error_constants,
                              [&](Index scale) { return cells.error_scales(scale, 0); });
  MatrixXd slopes = found.topRows(found.rows() - 2);
  whiten(cells.record, found.row(found.rows() - 1), errors, slopes);
  return slopes * slopes.transpose();
}

VectorXd cell_log_densities(const Model& model, const VectorXd& scales, const Effects& effects) {
  const MatrixXd typical = model.centres + level_shifts(model, effects.shared);
  const Errors<double> errors = errors_at(model, scales);
  VectorXd found =
      -0.5 * effects.cells.cwiseAbs2().transpose() * prior_precisions(model.cell_scale, scales);
  Path<double> path(model.form);
  for (Index cell = 0; cell < found.size(); ++cell) {
    const VectorXd parameters = cell_parameters(model, cell, typical, effects);
    path.set(parameters.data(), model.cells[cell].record);
    found[cell] += log_likelihood(model.cells[cell].record, path, errors);
  }
  return found;
}

Laplace::Laplace(const Model& model, const Tangents& tangents)
    : model_(&model), tangents_(&tangents), group_products_(model.groups.size()) {
  factor_.cells.resize(model.cells.size());
}

// Of the shared effects, and then of each cell's.
VectorXd Laplace::data_variances() const {
  const Index count = model_->effects_per_cell(), shared = model_->shared_count();
  VectorXd precisions(shared + count * model_->cell_count());
  precisions.head(shared) = factor_.shared.diagonal().cwiseAbs2() -
                            prior_precisions(model_->shared_scale, factor_.scales);
  for (Index cell = 0; cell < model_->cell_count(); ++cell) {
    precisions.segment(shared + cell * count, count) =
        factor_.cells[cell].diagonal().cwiseAbs2() - cell_precision_;
  }
  return precisions.cwiseInverse();
}

bool Laplace::set_with_shares(const VectorXd& scale_deviates) {
  constexpr double kDifference = 0.2, kGreatestTotal = 0.999;
  MatrixXd shares =
      MatrixXd::Zero(model_->free_count(),
                     model_->shared_count() + model_->effects_per_cell() * model_->cell_count());
  if (!set(scale_deviates)) return false;
  const VectorXd variances = data_variances();
  const std::vector<std::size_t>& of_shared = model_->shared_scale;
  // The scales of shared effects go first, since they leave the cells' part of the factor as it is.
  for (const bool is_shared : {true, false}) {
    for (Index k = 0; k < shares.rows(); ++k) {
      const Index scale = model_->free_scales[k];
      if (is_shared != (std::count(of_shared.begin(), of_shared.end(), scale) > 0)) continue;
      factor_.scales = model_->scales(scale_deviates);
      factor_.scales[scale] *= std::sqrt(1 + kDifference);
      if ((is_shared || factor_cells()) && factor_shared()) shares.row(k) = data_variances();
    }
  }
  for (Index j = 0; j < shares.cols(); ++j) {
    // Where the data say nothing, the differences are rounding errors.
    shares.col(j) =
        ((shares.col(j).array() / variances[j] - 1) / kDifference).unaryExpr([](double x) {
          return x > 0 && x < 1.1 ? x : 0;
        });
    shares.col(j) *= std::min(kGreatestTotal / shares.col(j).sum(), 1.0);
  }
  factor_.shared_shares = shares.leftCols(model_->shared_count());
  factor_.cell_shares = shares.rightCols(shares.cols() - model_->shared_count());
  return set(scale_deviates);
}

bool Laplace::set(const VectorXd& scale_deviates) {
  factor_.scales = model_->scales(scale_deviates);
  return factor_cells() && factor_shared();
}

bool Laplace::factor_shared() {
  const VectorXd precision = prior_precisions(model_->shared_scale, factor_.scales);
  factor_.shared = precision.asDiagonal();
  factor_.shared_score.setZero(model_->shared_count());
  for (std::size_t group = 0; group < group_products_.size(); ++group) add_group(group);
  const Eigen::LLT<MatrixXd> shared(factor_.shared);
  if (shared.info() != Eigen::Success) return false;
  factor_.shared = shared.matrixL();
  factor_.shared_score = shared.matrixL().solve(factor_.shared_score);
  log_likelihood_ += (precision.array().log().sum() + factor_.shared_score.squaredNorm()) / 2 -
                     factor_.shared.diagonal().array().log().sum();
  return std::isfinite(log_likelihood_);
}

bool Laplace::factor_cells() {
  cell_precision_ = prior_precisions(model_->cell_scale, factor_.scales);
  log_likelihood_ =
      cell_precision_.array().log().sum() / 2 * static_cast<double>(model_->cell_count());
  for (std::size_t group = 0; group < group_products_.size(); ++group) {
    const Index side = model_->size() * static_cast<Index>(model_->groups[group].size()) + 1;
    group_products_[group].setZero(side, side);
  }
  const Errors<double> errors = errors_at(*model_, factor_.scales);
  const double freedom = model_->error_constants.freedom;
  for (Index cell = 0; cell < model_->cell_count(); ++cell) {
    const Tangent& tangent = (*tangents_)[cell];
    whitened_ = tangent.rows;
    const Record<double>& record = model_->cells[cell].record;
    const double log_determinant = whiten(record, tangent.wear, errors, whitened_);
    for (Index k = 0; k < static_cast<Index>(record.noises.size()); ++k) {
      const double z = whitened_(whitened_.rows() - 1, k);
      whitened_.col(k) *= std::sqrt(reading_weight(record.noises[k], z, 2));
    }
    // The cell's multiple of the error variance is taken from its residuals, of which the fitted
    // effects have absorbed a few.
    constexpr double kAbsorbed = 2;
    const auto count = static_cast<double>(whitened_.cols());
    const double multiple = (freedom + whitened_.bottomRows(1).squaredNorm()) /
                            (freedom + std::max(count - kAbsorbed, 0.0));
    log_likelihood_ -=
        (log_determinant + freedom / multiple +
         (freedom + count) * (std::log(multiple) - 1 + std::log1p(count / freedom))) /
        2;
    const auto used = whitened_.topRows(whitened_.rows() - 1);
    products_.noalias() = (1 / multiple) * used * used.transpose();
    if (!eliminate_cell(cell)) return false;
  }
  return true;
}

// The first columns of a Cholesky factorisation. What is left is the cell's evidence on its levels.
bool Laplace::eliminate_cell(Index cell) {
  const Index count = model_->effects_per_cell();
  const Index side = products_.rows();
  double determinant = 1;
  for (Index j = 0; j < count; ++j) {
    const double pivot = products_(j, j) + cell_precision_[j];
    if (!(pivot > 0)) return false;
    const double root = std::sqrt(pivot);
    determinant *= root;
    products_(j, j) = root;
    products_.col(j).tail(side - j - 1) *= 1 / root;
    for (Index k = j + 1; k < side; ++k) {
      products_.col(k).tail(side - k) -= products_(k, j) * products_.col(j).tail(side - k);
    }
  }
  log_likelihood_ -= std::log(determinant);
  factor_.cells[cell] = products_.leftCols(count);
  group_products_[model_->cells[cell].group] +=
      products_.bottomRightCorner(side - count, side - count);
  return true;
}

void Laplace::add_group(std::size_t group) {
  const MatrixXd products = group_products_[group].selfadjointView<Eigen::Lower>();
  const Index last = products.rows() - 1;
  log_likelihood_ -= products(last, last) / 2;

  const std::vector<std::size_t>& levels = model_->groups[group];
  const MatrixXd& directions = model_->directions;
  const Index size = model_->size();
  const Index shared = model_->shared_count();
  const auto direction = [this](Index j) { return static_cast<Index>(model_->direction[j]); };
  VectorXd weighted(shared);
  for (std::size_t a = 0; a < levels.size(); ++a) {
    const Index row = size * static_cast<Index>(a);
    const auto left = model_->features.col(static_cast<Index>(levels[a]));
    const VectorXd scores = directions.transpose() * products.col(last).segment(row, size);
    for (Index j = 0; j < shared; ++j) factor_.shared_score[j] += left[j] * scores[direction(j)];
    for (std::size_t b = 0; b < levels.size(); ++b) {
      const auto right = model_->features.col(static_cast<Index>(levels[b]));
      const MatrixXd along = directions.transpose() *
                             products.block(row, size * static_cast<Index>(b), size, size) *
                             directions;
      for (Index k = 0; k < shared; ++k) {
        if (k == 0 || direction(k) != direction(k - 1)) {
          for (Index j = k; j < shared; ++j) {
            weighted[j] = left[j] * along(direction(j), direction(k));
          }
        }
        if (right[k] == 0) continue;
        factor_.shared.col(k).tail(shared - k) += right[k] * weighted.tail(shared - k);
      }
    }
  }
}

VectorXd Laplace::shared_mode() const {
  return factor_.shared.triangularView<Eigen::Lower>().transpose().solve(factor_.shared_score);
}

Effects Laplace::mode_given(const VectorXd& shared) const {
  const Index count = model_->effects_per_cell();
  const MatrixXd shifts = level_shifts(*model_, shared);
  Effects mode{shared, MatrixXd::Zero(count, model_->cell_count())};
  for (Index cell = 0; cell < model_->cell_count(); ++cell) {
    const VectorXd given = visited(*model_, cell, shifts);
    auto effects = mode.cells.col(cell);
    for (Index j = count; j-- > 0;) {
      const auto column = factor_.cells[cell].col(j);
      effects[j] = (column[count + given.size()] - column.segment(count, given.size()).dot(given) -
                    column.segment(j, count - j).dot(effects.tail(count - j))) /
                   column[j];
    }
  }
  return mode;
}

}  // namespace cyclelife::degradation
