#ifndef CYCLELIFE_DECISION_CAUSES_H
#define CYCLELIFE_DECISION_CAUSES_H

#include <Eigen/Core>
#include <cstddef>
#include <vector>

// The first failure among several causes, under each draw of their fits.
namespace cyclelife::decision {

// A life that is 0 or infinite has a log of minus or plus this.
inline constexpr double kEndlessLogLife = 60;
inline constexpr std::size_t kMostCorrelated = 4;

// The time by which a cause alone has failed the share whose normal deviate is each of the rising
// `deviates`. The log lives have a row for each of those, and a column for each draw.
struct Cause {
  Eigen::VectorXd deviates;
  Eigen::MatrixXd log_lives;
};

struct UserKind {
  double share;
  std::vector<Cause> causes;
};

// The first causes are `correlated`, by a normal copula, within each of a unit's `series` groups.
// The others strike the unit independently.
struct Causes {
  std::vector<UserKind> kinds;
  std::size_t correlated;
  Eigen::MatrixXd correlations;  // a column for each draw, which holds its matrix
  double series;
};

double failed_share(const Causes& causes, Eigen::Index draw, double log_time);

double log_life(const Causes& causes, Eigen::Index draw, double share);

// The share that each cause has failed first, with a column for each of the rising times.
Eigen::MatrixXd incidences(const Causes& causes, Eigen::Index draw,
                           const std::vector<double>& log_times);

}  // namespace cyclelife::decision

#endif
