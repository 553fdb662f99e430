#include "cyclelife/legacy/model.h"

#include <Eigen/Cholesky>
#include <cmath>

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

CellProducts linearise(const Model& model, const State& state, std::size_t index) {
  const Eigen::Index count = model.shared_count();
  const Eigen::Index size = model.centre.size();
  const Cell& cell = model.cells[index];
  Eigen::MatrixXd design = curve_design(model, state, index);
  whiten(cell.blocks, state.errors_of(index), design);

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
  return {loadings.transpose() * gram.topLeftCorner(local, local) * loadings,
          loadings.transpose() * expanded.topRows(local)};
}

Eigen::VectorXd own_effects(const Model& model, const CellProducts& cell,
                            const Eigen::VectorXd& shared, const Eigen::VectorXd& scales,
                            const Eigen::VectorXd& deviates) {
  Eigen::MatrixXd information = cell.own_own;
  for (Eigen::Index k = 0; k < information.rows(); ++k) {
    information(k, k) += std::pow(scales[static_cast<Eigen::Index>(model.own_scale[k])], -2);
  }
  const Eigen::VectorXd score =
      cell.own_shared.rightCols<1>() - cell.own_shared.leftCols(shared.size()) * shared;
  const Eigen::LLT<Eigen::MatrixXd> root(information);
  return root.matrixU().solve(root.matrixL().solve(score) + deviates);
}

}  // namespace cyclelife::htrp
