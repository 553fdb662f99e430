#ifndef CYCLELIFE_HTRP_MODEL_H
#define CYCLELIFE_HTRP_MODEL_H

#include <Eigen/Core>
#include <array>
#include <cstddef>
#include <vector>

#include "cyclelife/core/parallel.h"
#include "cyclelife/htrp/curve.h"
#include "cyclelife/htrp/errors.h"

// The heterogeneous trend-renewal process as a latent Gaussian model. A cell's curve at a stress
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

// A lognormal prior. With a `spread` of zero, the value is known.
struct ScalePrior {
  double median, spread;

  double log_density(double log_value) const {
    const double z = (log_value - std::log(median)) / spread;
    return -z * z / 2;
  }
};

struct Model {
  Trend trend;
  Eigen::VectorXd centre;
  std::vector<Eigen::MatrixXd> levels;
  Eigen::MatrixXd cell_loadings;
  std::vector<std::size_t> shared_scale, own_scale;
  std::vector<ScalePrior> scale_priors;
  std::array<ScalePrior, 3> error_priors;
  std::vector<Cell> cells;

  Eigen::Index shared_count() const { return static_cast<Eigen::Index>(shared_scale.size()); }
  Eigen::Index own_count() const { return cell_loadings.cols(); }
};

// The point about which the model is linearised.
struct State {
  Eigen::VectorXd shared;
  std::vector<Eigen::VectorXd> own;
  Eigen::VectorXd scales;
  Errors errors;
  std::vector<double> noisiness;  // each cell's errors, as a multiple of the typical cell's
  // Cells at one stress share a chamber and its pauses, so their errors are correlated, by
  // `sharing`. Their common curve is then known less well, as if each cell's errors were larger by
  // its `inflation`: the root of the design effect.
  double sharing = 0;
  std::vector<double> inflation;

  Errors errors_of(std::size_t cell) const {
    return errors.scaled(noisiness[cell] * inflation[cell]);
  }

  // For comparing cells with each other, where what they share cancels.
  State uninflated() const {
    State plain = *this;
    plain.inflation.assign(inflation.size(), 1);
    return plain;
  }
};

// 1 / sd^2 for each effect.
Eigen::VectorXd precisions(const std::vector<std::size_t>& scale_of, const Eigen::VectorXd& scales);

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

struct Linearised {
  std::vector<CellProducts> cells;
  Eigen::MatrixXd shared_shared;  // [A y]'[A y], over all cells
  double log_normaliser = 0;
};

Linearised linearise(const Model& model, const State& state, const Executor& executor = {});

// The log-likelihood of the shared effects x, with the cells' own integrated out, is
// constant + x' score - x' information x / 2.
struct SharedLikelihood {
  Eigen::MatrixXd information;
  Eigen::VectorXd score;
  double constant;
};

SharedLikelihood integrate_cells(const Model& model, const Linearised& linear,
                                 const Eigen::VectorXd& scales, const Executor& executor = {});

// Z'(y - A shared).
inline Eigen::VectorXd own_score(const CellProducts& cell, const Eigen::VectorXd& shared) {
  return cell.own_shared.rightCols<1>() - cell.own_shared.leftCols(shared.size()) * shared;
}

// Posterior's log_evidence() for one cell's own effects, without its allocations.
double own_log_evidence(const Eigen::MatrixXd& information, const Eigen::VectorXd& score,
                        const Eigen::VectorXd& prior_precisions);

// The normal distribution of some effects, from their likelihood and their prior precisions.
class Posterior {
 public:
  Posterior(const Eigen::MatrixXd& information, const Eigen::VectorXd& score,
            const Eigen::VectorXd& prior_precisions);

  // The log of the likelihood's mean under the prior, less the likelihood's constant.
  double log_evidence() const { return log_evidence_; }
  // The log determinant of the covariance, less the prior's.
  double log_shrinkage() const { return log_shrinkage_; }
  Eigen::VectorXd mean() const;
  Eigen::VectorXd at(const Eigen::VectorXd& deviates) const;
  Eigen::MatrixXd half_solve(const Eigen::MatrixXd& columns) const;

 private:
  Eigen::MatrixXd root_;
  Eigen::VectorXd half_mean_;
  double log_shrinkage_, log_evidence_;
};

}  // namespace cyclelife::htrp

#endif
