#include <vector>

#include "cyclelife/degradation/laplace.h"

namespace cyclelife::degradation {

void find_shifts(const Model& model, const VectorXd& shared, MatrixXd& shifts) {
  shifts.resize(model.size(), model.features.cols());
  VectorXd along(model.directions.cols());
  for (Index level = 0; level < shifts.cols(); ++level) {
    along.setZero();
    for (Index j = 0; j < shared.size(); ++j) {
      along[static_cast<Index>(model.direction[j])] += model.features(j, level) * shared[j];
    }
    shifts.col(level).noalias() = model.directions * along;
  }
}

void PathBuilder::gather(const Cell& cell, const MatrixXd& shifts, const double* own) {
  const std::vector<std::size_t>& levels = model_->groups[cell.group];
  const Index size = model_->size();
  parameters.resize(levels.size() * size);
  for (std::size_t k = 0; k < levels.size(); ++k) {
    const auto level = static_cast<Index>(levels[k]);
    Eigen::Map<VectorXd> part(&parameters[k * size], size);
    part = model_->centres.col(level) + shifts.col(level);
    for (Index j = 0; j < model_->own_count(); ++j) part += own[j] * model_->loadings.col(j);
  }
}

Path& PathBuilder::path(const Cell& cell) {
  path_.set(parameters.data(), model_->groups[cell.group].size(), cell.steps);
  return path_;
}

namespace {

VectorXd path_values(const Path& path, const Record& record) {
  VectorXd values(record.size());
  for (Index k = 0; k < values.size(); ++k) values[k] = path.at(record[k].moment).value;
  return values;
}

// Differences serve for the slopes, since the tangents only guide the chains.
Tangent mean_tangent(const Model& model, Index number, const std::vector<Effects>& points,
                     const std::vector<MatrixXd>& shifts) {
  constexpr double kDifference = 1e-6;
  const Cell& cell = model.cells[number];
  const std::vector<std::size_t>& levels = model.groups[cell.group];
  const Index own = model.own_count();
  const Index size = model.size();
  const Index stacked = size * static_cast<Index>(levels.size());
  const auto count = static_cast<Index>(cell.record.size());
  const double weight = 1 / static_cast<double>(points.size());

  Tangent tangent{MatrixXd::Zero(own + stacked + 2, count), VectorXd::Zero(count)};
  auto slopes = tangent.rows.middleRows(own, stacked);
  auto residuals = tangent.rows.row(own + stacked + 1);
  VectorXd moved = VectorXd::Zero(stacked);
  PathBuilder paths(model);
  for (std::size_t p = 0; p < points.size(); ++p) {
    paths.gather(cell, shifts[p], points[p].own.col(number).data());
    const Path& path = paths.path(cell);
    const VectorXd values = path_values(path, cell.record);
    for (Index k = 0; k < count; ++k) {
      residuals[k] += weight * (cell.record[k].value - values[k]);
      tangent.wear[k] += weight * path.at(cell.record[k].moment).wear;
    }
    for (Index j = 0; j < stacked; ++j) {
      const double kept = paths.parameters[j];
      moved[j] += weight * (kept - model.centres(j % size, static_cast<Index>(levels[j / size])));
      paths.parameters[j] += kDifference;
      slopes.row(j) += weight / kDifference * (path_values(paths.path(cell), cell.record) - values);
      paths.parameters[j] = kept;
    }
  }
  for (Index j = 0; j < stacked; ++j) {
    tangent.rows.row(own + stacked) += moved[j] * slopes.row(j);
    for (Index k = 0; k < own; ++k) {
      tangent.rows.row(k) += model.loadings(j % size, k) * slopes.row(j);
    }
  }
  tangent.rows.row(own + stacked) += residuals;
  return tangent;
}

}  // namespace

Tangents linearise(const Model& model, const std::vector<Effects>& points,
                   const Executor& executor) {
  std::vector<MatrixXd> shifts(points.size());
  for (std::size_t p = 0; p < points.size(); ++p) find_shifts(model, points[p].shared, shifts[p]);
  Tangents tangents(model.cells.size());
  parallel_for(tangents.size(), executor, [&](std::size_t cell) {
    tangents[cell] = mean_tangent(model, static_cast<Index>(cell), points, shifts);
  });
  return tangents;
}

}  // namespace cyclelife::degradation
