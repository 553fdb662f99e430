#ifndef CYCLELIFE_CONFORMAL_RANKS_H
#define CYCLELIFE_CONFORMAL_RANKS_H

#include <algorithm>
#include <cstddef>
#include <limits>
#include <utility>
#include <vector>

namespace cyclelife::conformal {

// A level times a count can exceed a whole number by rounding alone, as 0.55 * 100 does.
constexpr double kRankSlack = 1e-9;

// A calibration value. The weights of an exchangeable unit's values sum to 1.
struct Candidate {
  double value, weight;
};

// The conformal quantiles: the unit to be predicted counts as one more value, at infinity.
inline std::vector<double> upper_quantiles(std::vector<Candidate> candidates,
                                           const std::vector<double>& levels) {
  std::sort(candidates.begin(), candidates.end(),
            [](const Candidate& a, const Candidate& b) { return a.value < b.value; });
  std::vector<double> reached;
  reached.reserve(candidates.size());
  long double units = 0;
  for (const Candidate& candidate : candidates)
    reached.push_back(static_cast<double>(units += candidate.weight));
  std::vector<double> quantiles;
  quantiles.reserve(levels.size());
  for (const double level : levels) {
    const double rank = level * static_cast<double>(units + 1) - kRankSlack;
    const auto at = static_cast<std::size_t>(
        std::lower_bound(reached.begin(), reached.end(), rank) - reached.begin());
    quantiles.push_back(at < candidates.size() ? candidates[at].value
                                               : std::numeric_limits<double>::infinity());
  }
  return quantiles;
}

// A calibration row, scored by a model that was fitted without its unit.
struct Score {
  double score, shift, weight;
  std::size_t model;
};

// The upper bounds of CV+ for one new row, from each model's prediction and scale for it.
// Jackknife+ has a model for each unit, and the split methods have one in all.
inline std::vector<double> upper_bounds(const std::vector<Score>& scores,
                                        const std::vector<double>& predictions,
                                        const std::vector<double>& scales,
                                        const std::vector<double>& levels) {
  std::vector<Candidate> candidates;
  candidates.reserve(scores.size());
  for (const Score& row : scores) {
    candidates.push_back(
        {predictions[row.model] + row.shift + row.score * scales[row.model], row.weight});
  }
  return upper_quantiles(std::move(candidates), levels);
}

}  // namespace cyclelife::conformal

#endif
