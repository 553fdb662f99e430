#ifndef CYCLELIFE_GP_EVIDENCE_H
#define CYCLELIFE_GP_EVIDENCE_H

#include <Eigen/Core>

#include <vector>

namespace cyclelife::gp {

// The kernel is 1, plus a linear and a Matern-3/2 part, plus `shared` within a group, plus noise.
struct Scales {
  Eigen::VectorXd linear, rate;  // for each feature
  double signal, shared, noise;
};

struct Observations {
  Eigen::MatrixXd x;
  Eigen::VectorXd z;
  Eigen::VectorXd doubt;  // a known further variance of each
  std::vector<int> group;
};

// The log marginal likelihood, without its constant, and its slopes by the log of each scale.
struct Evidence {
  double value;
  Scales slopes;
};

Evidence evidence(const Observations& data, const Scales& scales);

}  // namespace cyclelife::gp

#endif
