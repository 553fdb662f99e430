#ifndef CYCLELIFE_LEGACY_MODEL_H
#define CYCLELIFE_LEGACY_MODEL_H

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "cyclelife/legacy/curve.h"
#include "cyclelife/legacy/errors.h"

// What saved fits of htrp()'s linearised model need in order to predict. A cell's curve at a stress
// level has the parameters
//
//   centre + levels[level] * shared + cell_loadings * own,
//
// where `shared` and each cell's `own` effects are independent normals with mean zero. Each
// effect's standard deviation is one of a few `scales`.
namespace cyclelife::htrp {

struct Cell {
  Blocks blocks;
  std::vector<std::size_t> levels;  // those that it visits, which its steps index
  std::vector<Step> steps;
};

struct Model {
  Trend trend;
  Eigen::VectorXd centre;
  std::vector<Eigen::MatrixXd> levels;
  Eigen::MatrixXd cell_loadings;
  std::vector<std::size_t> shared_scale, own_scale;
  std::vector<Cell> cells;

  Eigen::Index shared_count() const { return static_cast<Eigen::Index>(shared_scale.size()); }
  Eigen::Index own_count() const { return cell_loadings.cols(); }
};

// The point about which the model is linearised.
struct State {
  Eigen::VectorXd shared;
  std::vector<Eigen::VectorXd> own;
  Errors errors;
  std::vector<double> noisiness;  // each cell's errors, as a multiple of the typical cell's
  // For the errors that cells at one stress share: the root of the design effect.
  std::vector<double> inflation;

  Errors errors_of(std::size_t cell) const {
    return errors.scaled(noisiness[cell] * inflation[cell]);
  }
};

// The parameters of the cell's curves, a column for each.
Eigen::MatrixXd curve_parameters(const Model& model, const Cell& cell,
                                 const Eigen::VectorXd& shared, const Eigen::VectorXd& own);

// The blocks' values less the course's, as one column.
Eigen::MatrixXd residuals(const Blocks& blocks, const Course& course);

// The cell's residuals' derivatives in its own effects, and in the last column the residuals.
Eigen::MatrixXd own_design(const Model& model, const State& state, std::size_t cell);

// Cross-products of a cell's whitened linear model, y = A shared + Z own + noise.
struct CellProducts {
  Eigen::MatrixXd own_own;     // Z'Z
  Eigen::MatrixXd own_shared;  // Z'[A y]
};

CellProducts linearise(const Model& model, const State& state, std::size_t cell);

// The cell's own effects at standard normal `deviates`, given the shared effects and the scales.
Eigen::VectorXd own_effects(const Model& model, const CellProducts& cell,
                            const Eigen::VectorXd& shared, const Eigen::VectorXd& scales,
                            const Eigen::VectorXd& deviates);

}  // namespace cyclelife::htrp

#endif
