#ifndef CYCLELIFE_DECISION_CLAIMS_H
#define CYCLELIFE_DECISION_CLAIMS_H

#include <Eigen/Core>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "cyclelife/core/parallel.h"

// The claims of one group of units, period by period.
namespace cyclelife::decision {

// Units of one kind, such as those of one duty. Each matrix has a column for each draw of the fit.
struct UnitKind {
  // The chance that one of the group's units is of this kind, and first fails in each step.
  Eigen::MatrixXd first_failures;
  // The share of replacements that have failed by each of the `ages`. No rows if there are none.
  Eigen::MatrixXd renewals;
};

struct Cover {
  std::vector<double> edges;        // of the steps, which are short beside a life
  std::vector<std::size_t> period;  // of each step, rising
  std::vector<double> ages;         // from 0 up
  std::vector<UnitKind> kinds;
};

// For one unit, with a row for each period: the mean over the draws.
Eigen::VectorXd expected_claims(const Cover& cover);

// A column for each of the `failing`, which are draws of how many units fail at least once. They
// take the draws of the fit in turn.
Eigen::MatrixXd drawn_claims(const Cover& cover, const std::vector<double>& failing,
                             std::uint64_t seed, const Executor& executor);

}  // namespace cyclelife::decision

#endif
