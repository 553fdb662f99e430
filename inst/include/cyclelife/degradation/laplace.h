#ifndef CYCLELIFE_DEGRADATION_LAPLACE_H
#define CYCLELIFE_DEGRADATION_LAPLACE_H

#include <vector>

#include "cyclelife/core/parallel.h"
#include "cyclelife/degradation/kernel.h"

// With the paths linearised, the effects have a normal posterior at any scales. That finds the
// chains a start and good coordinates, and it ranks planned tests. No draw comes from it.
namespace cyclelife::degradation {

// One cell's linearised path, with a column for each observation.
struct Tangent {
  // The rows are the slopes in the cell's effects, then those in its parameters, the value that
  // their sum is to match, and the residual.
  MatrixXd rows;
  VectorXd wear;
};

using Tangents = std::vector<Tangent>;

// The mean of the tangents at each of the `points`.
Tangents linearise(const Model& model, const std::vector<Effects>& points,
                   const Executor& executor);

// The Fisher information of the first drawn cell's record on its parameters, for normal errors.
MatrixXd record_information(const DrawnCells& cells);

// Each cell's log likelihood with the log prior of its effects, up to a constant.
VectorXd cell_log_densities(const Model& model, const VectorXd& scales, const Effects& effects);

class Laplace {
 public:
  Laplace(const Model& model, const Tangents& tangents);

  // False if the scales are too extreme to factor.
  bool set(const VectorXd& scale_deviates);
  // The same, and finds the factor's shares of variance.
  bool set_with_shares(const VectorXd& scale_deviates);

  const Factor& factor() const { return factor_; }
  // With all effects integrated out, and without the constant of Student's density.
  double log_likelihood() const { return log_likelihood_; }

  VectorXd shared_mode() const;
  // The most likely effects of the cells, given the shared ones.
  Effects mode_given(const VectorXd& shared) const;

 private:
  bool factor_cells();
  bool factor_shared();
  bool eliminate_cell(Index cell);
  void add_group(std::size_t group);
  VectorXd data_variances() const;

  const Model* model_;
  const Tangents* tangents_;
  Factor factor_;
  double log_likelihood_ = 0;
  VectorXd cell_precision_;
  std::vector<MatrixXd> group_products_;
  MatrixXd whitened_, products_;
};

}  // namespace cyclelife::degradation

#endif
