#ifndef CYCLELIFE_DEGRADATION_MODEL_H
#define CYCLELIFE_DEGRADATION_MODEL_H

#include <Eigen/Core>
#include <cmath>
#include <cstddef>
#include <vector>

#include "cyclelife/degradation/errors.h"

// The hierarchy of vignette("degradation-model"). A cell's parameters at a level of stress are
//   centre + directions * (the shared effects, weighted by the level's features) + loadings * own.
// Every effect is normal about 0, with one of the scales as its sd, and every scale is lognormal.
namespace cyclelife::degradation {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

struct Cell {
  std::size_t group;  // the cells of a group visit the same levels
  std::vector<Step> steps;
  Record record;
};

struct Model {
  Form form;
  MatrixXd centres;                    // a column for each level
  MatrixXd features;                   // a row for each shared effect, a column for each level
  MatrixXd directions;                 // a row for each parameter
  std::vector<std::size_t> direction;  // of each shared effect
  MatrixXd loadings;                   // a row for each parameter, a column for each own effect
  std::vector<std::size_t> shared_scale, own_scale;

  // The first four scales are those of the errors. One whose spread is 0 is fixed.
  VectorXd scale_medians, scale_spreads;
  std::vector<Index> free_scales;
  double error_floor, row_scatter, error_freedom;

  std::vector<std::vector<std::size_t>> groups;
  std::vector<Cell> cells;

  Index size() const { return centres.rows(); }
  Index shared_count() const { return features.rows(); }
  Index own_count() const { return loadings.cols(); }
  Index cell_count() const { return static_cast<Index>(cells.size()); }
  Index free_count() const { return static_cast<Index>(free_scales.size()); }

  // `deviates` are the free scales' standard normals under their priors.
  VectorXd scales(const VectorXd& deviates) const {
    VectorXd out = scale_medians;
    for (Index k = 0; k < free_count(); ++k) {
      out[free_scales[k]] *= std::exp(scale_spreads[free_scales[k]] * deviates[k]);
    }
    return out;
  }

  Errors errors(const VectorXd& scales) const {
    return {scales[0], scales[1], scales[2], scales[3], error_floor, row_scatter};
  }

  // With the cell's own multiple of the error variance integrated out, the errors are Student's.
  // The constant that depends only on the number of observations is left out.
  double log_likelihood(const Misfit& misfit, std::size_t count) const {
    const double freedom = error_freedom + static_cast<double>(count);
    return -(misfit.log_determinant + freedom * std::log1p(misfit.squares / error_freedom)) / 2;
  }
  double slope_in_squares(const Misfit& misfit, std::size_t count) const {
    return -(error_freedom + static_cast<double>(count)) / (error_freedom + misfit.squares) / 2;
  }
};

struct Effects {
  VectorXd shared;
  MatrixXd own;  // a column for each cell
};

// How far the shared effects move the parameters, in a column for each level.
void find_shifts(const Model& model, const VectorXd& shared, MatrixXd& shifts);

// Builds cells' paths without allocating.
class PathBuilder {
 public:
  explicit PathBuilder(const Model& model) : model_(&model), path_(model.form) {}

  // Stacks the cell's parameters, level after level, in `parameters`.
  void gather(const Cell& cell, const MatrixXd& shifts, const double* own);
  Path& path(const Cell& cell);

  std::vector<double> parameters;

 private:
  const Model* model_;
  Path path_;
};

}  // namespace cyclelife::degradation

#endif
