#ifndef CYCLELIFE_DEGRADATION_DENSITY_H
#define CYCLELIFE_DEGRADATION_DENSITY_H

#include <vector>

#include "cyclelife/degradation/laplace.h"

namespace cyclelife::degradation {

// The true posterior, in coordinates in which it is nearly standard normal.
//
// A position holds the scales' deviates, and a deviate for each effect. An effect is its mean given
// the effects after it, plus its deviate times its sd given them. Both come from the factor, with
// the effect's prior precision replaced by that of the position's scales. So an effect follows its
// scale where the data say little, and stays where they say much. The data's precision on a cell's
// effect follows the errors' scales, or many cells together would hold those scales in place.
class Density {
 public:
  // The factor may change between calls.
  Density(const Model& model, const Factor& factor);

  Index size() const;

  // The log posterior, which is not finite where it cannot be computed, and its gradient.
  double evaluate(const VectorXd& position, VectorXd& gradient);

  // Of the last position.
  const VectorXd& scales() const { return scales_; }
  const Effects& effects() const { return effects_; }

  VectorXd position_of(const VectorXd& scale_deviates, const Effects& effects);

 private:
  // One effect's step from deviate to value.
  struct Pivot {
    double weight;     // of the score
    double precision;  // of the effect's prior
    double sd, mean;
  };

  // The derivatives of the log posterior in what makes up a pivot.
  struct PivotPull {
    double deviate, score, log_multiple;
  };

  void set_scales(const VectorXd& deviates);
  Pivot pivot(double root, double multiple, std::size_t scale, double score) const;
  Pivot shared_pivot(Index effect) const;
  Pivot own_pivot(Index cell, Index effect) const;
  PivotPull pull_pivot(const Pivot& pivot, std::size_t scale, double effect, double of_effect);

  double place_shared(const double* deviates);
  double add_cell(Index cell, const double* deviates, double* of_deviates);
  void pull_shared(double* of_deviates);

  const Model* model_;
  const Factor* factor_;
  PathBuilder paths_;
  RecordFilter filter_;
  VectorXd scales_, precisions_, factor_precisions_;
  Errors errors_{}, of_errors_{};
  Eigen::Vector4d log_error_ratios_;  // to those of the factor
  Effects effects_;
  MatrixXd shifts_, of_shifts_;
  VectorXd of_log_scales_, of_shared_, of_own_;
  std::vector<Pivot> shared_pivots_, own_pivots_;
};

}  // namespace cyclelife::degradation

#endif
