#include "cyclelife/duty/cluster.h"

#include <algorithm>
#include <numeric>

namespace cyclelife::duty {
namespace {

using Member = std::vector<Eigen::Index>::iterator;

// A run of the points, with the coordinate in which it has the most `squares`, and its mean there.
struct Cluster {
  Member first, end;
  Eigen::Index widest = 0;
  double mean = 0, squares = 0;

  Cluster(const Eigen::MatrixXd& points, const Eigen::VectorXd& weights, Member from, Member to)
      : first(from), end(to) {
    for (Eigen::Index k = 0; k < points.cols() && first != end; ++k) {
      const double origin = points(*first, k);
      double total = 0, sum = 0, sum_of_squares = 0;
      for (Member row = first; row != end; ++row) {
        const double apart = points(*row, k) - origin;
        total += weights[*row];
        sum += weights[*row] * apart;
        sum_of_squares += weights[*row] * apart * apart;
      }
      const double found = sum_of_squares - sum * sum / total;
      // Points that differ by rounding alone are one.
      if (found > std::max(squares, 1e-14 * total)) {
        widest = k;
        mean = origin + sum / total;
        squares = found;
      }
    }
  }
};

}  // namespace

std::vector<int> cluster_points(const Eigen::MatrixXd& points, const Eigen::VectorXd& weights,
                                const std::vector<int>& groups, std::size_t most) {
  std::vector<Eigen::Index> order(groups.size());
  std::iota(order.begin(), order.end(), 0);
  std::vector<int> numbers(groups.size());
  int number = 0;
  for (auto first = order.begin(); first != order.end();) {
    const int group = groups[*first];
    const auto end = std::find_if(first, order.end(), [&](auto k) { return groups[k] != group; });
    std::vector<Cluster> clusters{{points, weights, first, end}};
    while (clusters.size() < most) {
      Cluster& widest = *std::max_element(
          clusters.begin(), clusters.end(),
          [](const Cluster& x, const Cluster& y) { return x.squares < y.squares; });
      if (widest.squares == 0) break;
      const Cluster whole = widest;
      const auto cut = std::stable_partition(
          whole.first, whole.end, [&](auto k) { return points(k, whole.widest) < whole.mean; });
      if (cut == whole.first || cut == whole.end) {
        widest.squares = 0;
        continue;
      }
      widest = {points, weights, whole.first, cut};
      clusters.emplace_back(points, weights, cut, whole.end);
    }
    for (const Cluster& cluster : clusters) {
      std::for_each(cluster.first, cluster.end, [&](auto k) { numbers[k] = number; });
      ++number;
    }
    first = end;
  }
  return numbers;
}

}  // namespace cyclelife::duty
