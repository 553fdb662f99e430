#include "cyclelife/htrp/model.h"

#include <Eigen/Cholesky>
#include <cmath>
#include <utility>

#include "cyclelife/core/special.h"

namespace cyclelife::htrp {
namespace {

// The derivatives in the curves' parameters, and then the residuals.
Eigen::MatrixXd curve_design(const Model& model, const State& state, std::size_t index) {
  const Cell& cell = model.cells[index];
  const Eigen::MatrixXd parameters = curve_parameters(model, cell, state.shared, state.own[index]);
  const Course course(model.trend, parameters, cell.steps);
  Eigen::MatrixXd design(cell.blocks.age.size(), parameters.size() + 1);
  design << course.jacobian(cell.blocks.age), residuals(cell.blocks, course);
  return design;
}

// A cell's own effects move all of its curves alike.
Eigen::MatrixXd own_loadings(const Model& model, const Cell& cell) {
  return model.cell_loadings.replicate(static_cast<Eigen::Index>(cell.levels.size()), 1);
}

// How the shared effects move one of a cell's curves. Between the end of its record and the anchor,
// the shape only shifts the cell's life. There the typical cell's derivative stands in for the
// cell's own, or the cells' effects on life would pass for evidence of a shape that none has shown.
Eigen::MatrixXd shared_loadings(const Model& model, const State& state, std::size_t index,
                                std::size_t level) {
  Eigen::MatrixXd loadings = model.levels[level];
  const Eigen::VectorXd own = model.cell_loadings * state.own[index];
  const Curve curve(model.trend, model.centre + loadings * state.shared + own);
  const double reached = curve.log_initial() - model.cells[index].blocks.value.tail<1>()[0];
  if (reached >= model.trend.anchor) return loadings;
  Parameters gradient;
  curve.log_age_slopes(std::max(reached, kKnots.front()), gradient);
  for (Eigen::Index k = kShape; k < gradient.size(); ++k) {
    loadings.row(kLife) += gradient[k] * std::expm1(-own[k]) * loadings.row(k);
  }
  return loadings;
}

struct Totals {
  Eigen::MatrixXd products;
  double constant = 0;

  void operator+=(const Totals& more) {
    products += more.products;
    constant += more.constant;
  }
};

// Adds the cell's part of [A y]'[A y] and of the normaliser to `sum`.
CellProducts linearise_cell(const Model& model, const State& state, std::size_t index,
                            Totals& sum) {
  const Eigen::Index count = model.shared_count();
  const Eigen::Index size = model.centre.size();
  const Cell& cell = model.cells[index];
  Eigen::MatrixXd design = curve_design(model, state, index);
  const Whitening filter = whiten(cell.blocks, state.errors_of(index), design);
  sum.constant -= filter.log_determinant / 2 + kLogRootTwoPi * static_cast<double>(design.rows());

  // [A y] = design * expand, so the products need only the design's small Gram matrix.
  const Eigen::Index local = design.cols() - 1;
  const Eigen::MatrixXd loadings = own_loadings(model, cell);
  Eigen::MatrixXd expand = Eigen::MatrixXd::Zero(local + 1, count + 1);
  Eigen::Index row = 0;
  for (const std::size_t level : cell.levels) {
    expand.block(row, 0, size, count) = shared_loadings(model, state, index, level);
    row += size;
  }
  expand.col(count).head(local) =
      expand.topLeftCorner(local, count) * state.shared + loadings * state.own[index];
  expand(local, count) = 1;

  const Eigen::MatrixXd gram = design.transpose() * design;
  const Eigen::MatrixXd expanded = gram * expand;
  sum.products.noalias() += expand.transpose() * expanded;
  return {loadings.transpose() * gram.topLeftCorner(local, local) * loadings,
          loadings.transpose() * expanded.topRows(local)};
}

}  // namespace

Eigen::VectorXd precisions(const std::vector<std::size_t>& scale_of,
                           const Eigen::VectorXd& scales) {
  Eigen::VectorXd out(scale_of.size());
  Eigen::Index effect = 0;
  for (const std::size_t scale : scale_of) out[effect++] = scales[static_cast<Eigen::Index>(scale)];
  return out.cwiseAbs2().cwiseInverse();
}

Eigen::MatrixXd curve_parameters(const Model& model, const Cell& cell,
                                 const Eigen::VectorXd& shared, const Eigen::VectorXd& own) {
  const Eigen::VectorXd base = model.centre + model.cell_loadings * own;
  Eigen::MatrixXd parameters(base.size(), cell.levels.size());
  Eigen::Index curve = 0;
  for (const std::size_t level : cell.levels) {
    parameters.col(curve++) = base + model.levels[level] * shared;
  }
  return parameters;
}

Eigen::MatrixXd residuals(const Blocks& blocks, const Course& course) {
  return blocks.value - blocks.age.unaryExpr([&](double age) { return course.log_capacity(age); });
}

Eigen::MatrixXd own_design(const Model& model, const State& state, std::size_t cell) {
  const Eigen::MatrixXd full = curve_design(model, state, cell);
  Eigen::MatrixXd design(full.rows(), model.own_count() + 1);
  design << full.leftCols(full.cols() - 1) * own_loadings(model, model.cells[cell]),
      full.rightCols<1>();
  return design;
}

Linearised linearise(const Model& model, const State& state, const Executor& executor) {
  const Eigen::Index size = model.shared_count() + 1;
  std::vector<CellProducts> cells(model.cells.size());
  const auto run = [&](std::size_t first, std::size_t end) {
    Totals sum{Eigen::MatrixXd::Zero(size, size), 0};
    for (std::size_t i = first; i < end; ++i) cells[i] = linearise_cell(model, state, i, sum);
    return sum;
  };
  Totals total =
      parallel_sum(cells.size(), executor, Totals{Eigen::MatrixXd::Zero(size, size), 0}, run);
  return {std::move(cells), std::move(total.products), total.constant};
}

SharedLikelihood integrate_cells(const Model& model, const Linearised& linear,
                                 const Eigen::VectorXd& scales, const Executor& executor) {
  const Eigen::Index count = model.shared_count();
  const Eigen::VectorXd prior = precisions(model.own_scale, scales);
  const Eigen::VectorXd no_score = Eigen::VectorXd::Zero(prior.size());
  // One update for a run of cells is much faster than one for each.
  const auto run = [&](std::size_t first, std::size_t end) {
    Totals sum{Eigen::MatrixXd::Zero(count + 1, count + 1), 0};
    Eigen::MatrixXd explained(count + 1, prior.size() * static_cast<Eigen::Index>(end - first));
    Eigen::Index column = 0;
    for (std::size_t i = first; i < end; ++i, column += prior.size()) {
      const Posterior own(linear.cells[i].own_own, no_score, prior);
      explained.middleCols(column, prior.size()) =
          own.half_solve(linear.cells[i].own_shared).transpose();
      sum.constant += own.log_evidence();
    }
    sum.products.selfadjointView<Eigen::Lower>().rankUpdate(explained, -1);
    return sum;
  };
  const auto [products, constant] = parallel_sum(
      linear.cells.size(), executor, Totals{linear.shared_shared, linear.log_normaliser}, run);
  return {products.topLeftCorner(count, count).selfadjointView<Eigen::Lower>(),
          products.row(count).head(count), constant - products(count, count) / 2};
}

// Gaussian elimination, whose pivots give the determinant and the quadratic form together.
double own_log_evidence(const Eigen::MatrixXd& information, const Eigen::VectorXd& score,
                        const Eigen::VectorXd& prior_precisions) {
  const Eigen::Index size = score.size();
  Eigen::Matrix<double, kMostParameters, kMostParameters> rest;
  rest.topLeftCorner(size, size) = information;
  Parameters left = score;
  double quadratic = 0;
  double shrinkage = 1;
  for (Eigen::Index k = 0; k < size; ++k) {
    const double inverse = 1 / (rest(k, k) + prior_precisions[k]);
    if (!(inverse > 0)) return -kInfinity;
    quadratic += left[k] * left[k] * inverse;
    shrinkage *= prior_precisions[k] * inverse;
    for (Eigen::Index j = k + 1; j < size; ++j) {
      const double factor = rest(j, k) * inverse;
      left[j] -= factor * left[k];
      for (Eigen::Index i = j; i < size; ++i) rest(i, j) -= factor * rest(i, k);
    }
  }
  return (quadratic + std::log(shrinkage)) / 2;
}

Posterior::Posterior(const Eigen::MatrixXd& information, const Eigen::VectorXd& score,
                     const Eigen::VectorXd& prior_precisions)
    : root_(information) {
  root_.diagonal() += prior_precisions;
  const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> in_place(root_);
  half_mean_ = root_.triangularView<Eigen::Lower>().solve(score);
  log_shrinkage_ = (prior_precisions.array() / root_.diagonal().array().square()).log().sum();
  log_evidence_ = in_place.info() == Eigen::Success
                      ? (half_mean_.squaredNorm() + log_shrinkage_) / 2
                      : -kInfinity;
}

Eigen::VectorXd Posterior::mean() const { return at(Eigen::VectorXd::Zero(half_mean_.size())); }

Eigen::VectorXd Posterior::at(const Eigen::VectorXd& deviates) const {
  return root_.transpose().triangularView<Eigen::Upper>().solve(half_mean_ + deviates);
}

Eigen::MatrixXd Posterior::half_solve(const Eigen::MatrixXd& columns) const {
  return root_.triangularView<Eigen::Lower>().solve(columns);
}

}  // namespace cyclelife::htrp
