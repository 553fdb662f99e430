#ifndef CYCLELIFE_DEGRADATION_UNIT_H
#define CYCLELIFE_DEGRADATION_UNIT_H

#include "cyclelife/degradation/kernel.h"

// Section 11 of vignette("degradation-model"): a unit outside the fit, given its own record.
namespace cyclelife::degradation {

// What a fit knows of any unit that goes through some levels, of which its record saw the first
// few. The unit's parameters are `mean` + `loadings` * x + a column of the `rest`, which is 0 at
// the levels that were seen. The vector x holds standard normals for what all cells share, and
// then the unit's own effects.
struct UnitPrior {
  UnitPrior(const DrawnPopulations& population, std::size_t levels_seen);

  const DrawnPopulations& drawn;
  std::size_t seen;
  VectorXd mean;
  MatrixXd loadings, rest;
};

struct UnitPosterior {
  MatrixXd parameters, error_scales;  // a column for each draw
  double log_evidence;
  // The sum of the squares of x and of the laboratory readings' residuals, at the mode.
  double misfit;
  double wild_count;
};

// The `record` ends with the steps that the unit is still to take, from the time `end` on.
UnitPosterior sample_unit(const UnitPrior& prior, const Record<double>& record, double end,
                          Index draws);

// The record with the spells that give its `ages`.
Record<double> with_spells(const FieldUnit& unit, double end);

}  // namespace cyclelife::degradation

#endif
