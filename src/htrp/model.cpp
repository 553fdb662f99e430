#include "cyclelife/htrp/model.h"

#include <Eigen/Cholesky>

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

Linearised linearise(const Model& model, const State& state) {
  const Eigen::Index count = model.shared_count();
  const Eigen::Index size = model.centre.size();
  Linearised linear{{}, Eigen::MatrixXd::Zero(count + 1, count + 1), 0};
  linear.cells.reserve(model.cells.size());
  for (std::size_t index = 0; index < model.cells.size(); ++index) {
    const Cell& cell = model.cells[index];
    Eigen::MatrixXd design = curve_design(model, state, index);
    const Whitening filter = whiten(cell.blocks, state.errors_of(index), design);
    linear.log_normaliser -=
        filter.log_determinant / 2 + kLogRootTwoPi * static_cast<double>(design.rows());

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
    linear.shared_shared.noalias() += expand.transpose() * expanded;
    linear.cells.push_back({loadings.transpose() * gram.topLeftCorner(local, local) * loadings,
                            loadings.transpose() * expanded.topRows(local)});
  }
  return linear;
}

SharedLikelihood integrate_cells(const Model& model, const Linearised& linear,
                                 const Eigen::VectorXd& scales) {
  const Eigen::Index count = model.shared_count();
  const Eigen::VectorXd prior = precisions(model.own_scale, scales);
  const Eigen::VectorXd no_score = Eigen::VectorXd::Zero(prior.size());
  Eigen::MatrixXd products = linear.shared_shared;
  double constant = linear.log_normaliser;
  for (const CellProducts& cell : linear.cells) {
    const Posterior own(cell.own_own, no_score, prior);
    const Eigen::MatrixXd explained = own.half_solve(cell.own_shared).transpose();
    products.selfadjointView<Eigen::Lower>().rankUpdate(explained, -1);
    constant += own.log_evidence();
  }
  return {products.topLeftCorner(count, count).selfadjointView<Eigen::Lower>(),
          products.row(count).head(count), constant - products(count, count) / 2};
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
