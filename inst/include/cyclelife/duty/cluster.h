#ifndef CYCLELIFE_DUTY_CLUSTER_H
#define CYCLELIFE_DUTY_CLUSTER_H

#include <Eigen/Core>
#include <cstddef>
#include <vector>

namespace cyclelife::duty {

// Numbers the clusters of the rows of `points` from 0. The points of each run of equal `groups`
// fall into at most `most` clusters of their own: the cluster with the greatest weighted sum of
// squares is cut at its mean, again and again. So a few distinct points each get their own.
std::vector<int> cluster_points(const Eigen::MatrixXd& points, const Eigen::VectorXd& weights,
                                const std::vector<int>& groups, std::size_t most);

}  // namespace cyclelife::duty

#endif
