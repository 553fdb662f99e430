#ifndef CYCLELIFE_DEGRADATION_LAPLACE_H
#define CYCLELIFE_DEGRADATION_LAPLACE_H

#include <vector>

#include "cyclelife/core/parallel.h"
#include "cyclelife/degradation/model.h"

// With tangents in place of the paths, the effects have a normal posterior at any scales. That
// finds the chains a start and good coordinates. No draw comes from it.
namespace cyclelife::degradation {

// One cell's tangent, with a column for each observation.
struct Tangent {
  // The rows are the slopes in the own effects, then those in the parameters, the value that their
  // sum is to match, and the residual.
  MatrixXd rows;
  VectorXd wear;
};

using Tangents = std::vector<Tangent>;

// The mean of the tangents at each of the `points`.
Tangents linearise(const Model& model, const std::vector<Effects>& points,
                   const Executor& executor);

// The Cholesky factor of the effects' precision, with the cells' own effects eliminated first.
struct Factor {
  VectorXd scales;
  // For each cell, its own effects' columns. The rows are those effects, its parameters, the score.
  std::vector<MatrixXd> cells;
  MatrixXd shared;  // in the lower triangle
  VectorXd shared_score;
  // The slopes of the log of the data's precision in the errors' log scales, with a column for
  // each own effect of each cell.
  Eigen::Matrix4Xd error_slopes;
};

class Laplace {
 public:
  Laplace(const Model& model, const Tangents& tangents);

  // False if the scales are too extreme to factor.
  bool set(const VectorXd& scale_deviates);
  // The same, and finds the factor's error slopes, which are otherwise 0.
  bool set_with_slopes(const VectorXd& scale_deviates);

  const Factor& factor() const { return factor_; }
  // Without the constant of Model::log_likelihood().
  double log_likelihood() const { return log_likelihood_; }

 private:
  void whiten(Index cell, const Errors& errors);
  bool eliminate_own(Index cell);
  void add_group(std::size_t group);
  VectorXd log_data_precisions() const;

  const Model* model_;
  const Tangents* tangents_;
  Factor factor_;
  double log_likelihood_ = 0;
  VectorXd own_precision_, state_, weighted_;
  std::vector<MatrixXd> group_products_;
  MatrixXd whitened_, products_, along_;
};

}  // namespace cyclelife::degradation

#endif
