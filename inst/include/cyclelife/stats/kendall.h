#ifndef CYCLELIFE_STATS_KENDALL_H
#define CYCLELIFE_STATS_KENDALL_H

#include <algorithm>
#include <cstddef>
#include <vector>

namespace cyclelife::stats {

struct MannKendall {
  double score;     // rising pairs less falling pairs
  double variance;  // under no trend, allowing for ties
};

// Counts pairs in a Fenwick tree over the ranks: n log n, where stats::cor() takes n^2.
inline MannKendall mann_kendall(const std::vector<double>& series) {
  std::vector<double> sorted = series;
  std::sort(sorted.begin(), sorted.end());
  std::vector<double> tree(series.size() + 1, 0);
  const auto seen_below = [&tree](std::size_t rank) {
    double count = 0;
    for (; rank > 0; rank &= rank - 1) count += tree[rank];
    return count;
  };
  const auto spread = [](double n) { return n * (n - 1) * (2 * n + 5) / 18; };

  MannKendall result{0, spread(static_cast<double>(series.size()))};
  double seen = 0;
  for (const double value : series) {
    const auto ties = std::equal_range(sorted.begin(), sorted.end(), value);
    const auto lower = static_cast<std::size_t>(ties.first - sorted.begin());
    const auto upper = static_cast<std::size_t>(ties.second - sorted.begin());
    const auto tied = static_cast<double>(upper - lower);
    result.score += seen_below(lower) - (seen - seen_below(upper));
    result.variance -= spread(tied) / tied;
    for (std::size_t i = lower + 1; i < tree.size(); i += i & (~i + 1)) tree[i] += 1;
    seen += 1;
  }
  return result;
}

}  // namespace cyclelife::stats

#endif
