#ifndef CYCLELIFE_DEGRADATION_MODEL_H
#define CYCLELIFE_DEGRADATION_MODEL_H

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <vector>

#include "cyclelife/degradation/form.h"

// Section 3 of vignette("degradation-model"). A cell's parameters at a level of stress are
//   centre + directions * (the shared effects, weighted by the level's features)
//          + loadings * (the cell's effects).
// Every effect is normal about 0, with one of the scales as its sd, and every scale is lognormal.
namespace cyclelife::degradation {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

struct Cell {
  std::size_t group;  // the cells of a group visit the same levels
  Record<double> record;
};

struct Model {
  Form form;
  MatrixXd centres;                    // a column for each level
  MatrixXd features;                   // a row for each shared effect, a column for each level
  MatrixXd directions;                 // a row for each parameter
  std::vector<std::size_t> direction;  // of each shared effect
  MatrixXd loadings;                   // a row for each parameter, a column for each cell effect

  // The scale of each effect, and each scale of the errors, by its place among the scales.
  std::vector<std::size_t> shared_scale, cell_scale, error_scale;
  VectorXd scale_medians, scale_sdlogs;
  std::vector<Index> free_scales;  // those whose sdlog is not 0
  ErrorConstants error_constants;

  std::vector<std::vector<std::size_t>> groups;
  std::vector<Cell> cells;

  Index size() const { return centres.rows(); }
  Index shared_count() const { return features.rows(); }
  Index effects_per_cell() const { return loadings.cols(); }
  Index cell_count() const { return static_cast<Index>(cells.size()); }
  Index free_count() const { return static_cast<Index>(free_scales.size()); }

  // `deviates` are the free scales' standard normals under their priors.
  VectorXd scales(const VectorXd& deviates) const {
    VectorXd out = scale_medians;
    for (Index k = 0; k < free_count(); ++k) {
      out[free_scales[k]] *= std::exp(scale_sdlogs[free_scales[k]] * deviates[k]);
    }
    return out;
  }
};

struct Effects {
  VectorXd shared;
  MatrixXd cells;  // a column for each cell
};

// The Cholesky factor of the effects' precision in the linearised model, at some `scales`. The
// cells' effects are eliminated first.
struct Factor {
  VectorXd scales;
  // For each cell, its effects' columns. The rows are those effects, its parameters, and the score.
  std::vector<MatrixXd> cells;
  MatrixXd shared;  // in the lower triangle
  VectorXd shared_score;
  // Each effect has a variance from the data alone, given the effects after it. These are the
  // shares of it that are in proportion to each free scale's square. They have a row for each
  // scale, and a column for each shared effect, or each effect of each cell.
  MatrixXd shared_shares, cell_shares;
};

}  // namespace cyclelife::degradation

#endif
