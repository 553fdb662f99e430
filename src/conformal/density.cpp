#include "cyclelife/conformal/density.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <utility>

#include "cyclelife/conformal/ranks.h"

namespace cyclelife::conformal {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Densities are sums of kernels, in logs because an outlier's would underflow. A point's own kernel
// is the same for every point, so it is left out of all of them.
class Density {
 public:
  Density(std::vector<double> sorted, double bandwidth, std::size_t rank, const Executor& executor)
      : x_(std::move(sorted)), bandwidth_(bandwidth), rank_(rank), others_(x_.size()) {
    parallel_for(x_.size(), executor, [&](std::size_t i) { others_[i] = log_sum(x_[i], i); });
    std::vector<double> ordered = others_;
    std::sort(ordered.begin(), ordered.end());
    cut_ = ordered[rank - 1];
  }

  // No point of the set is further than this from the sample.
  double reach() const {
    return bandwidth_ * std::sqrt(2 * (std::log(static_cast<double>(x_.size())) - cut_));
  }

  // With t added, at least `rank` points of the sample must have no more density than t.
  bool holds(double t, bool fast) const {
    const double total = log_sum(t, x_.size());
    if (total < cut_ || fast) return total >= cut_;
    std::size_t below = 0;
    for (std::size_t i = 0; i < x_.size() && below < rank_; ++i) {
      if (others_[i] > total) continue;
      const double share = std::exp(log_kernel(t, i) - total);
      const double rest = share < 0.9 ? total + std::log1p(-share) : log_sum(t, i);
      below += static_cast<std::size_t>(others_[i] <= rest);
    }
    return below >= rank_;
  }

 private:
  double log_kernel(double t, std::size_t i) const {
    const double z = (t - x_[i]) / bandwidth_;
    return -z * z / 2;
  }

  double log_sum(double t, std::size_t skipped) const {
    constexpr double kNegligible = -45;
    const auto middle =
        static_cast<std::size_t>(std::lower_bound(x_.begin(), x_.end(), t) - x_.begin());
    double top = -kInfinity;
    for (std::size_t i = middle > 2 ? middle - 2 : 0; i < std::min(middle + 2, x_.size()); ++i) {
      if (i != skipped) top = std::max(top, log_kernel(t, i));
    }
    double sum = 0;
    const auto add = [&](std::size_t i) {
      if (i == skipped) return true;
      const double term = log_kernel(t, i) - top;
      sum += std::exp(term);
      return term > kNegligible;
    };
    for (std::size_t i = middle; i < x_.size() && add(i);) ++i;
    for (std::size_t i = middle; i > 0 && add(i - 1);) --i;
    return top + std::log(sum);
  }

  std::vector<double> x_;
  double bandwidth_;
  std::size_t rank_;
  std::vector<double> others_;
  double cut_ = 0;
};

// Close together near the sample, and ever sparser in its gaps, where the density is monotone.
std::vector<double> search_grid(const std::vector<double>& x, double step, double reach) {
  std::vector<double> grid;
  const auto spread = [&](double from, double span) {
    double distance = step;
    while (distance < std::abs(span)) {
      grid.push_back(from + std::copysign(distance, span));
      distance += std::max(step, distance / 64);
    }
    grid.push_back(from + span);
  };
  spread(x.front(), -reach - step);
  spread(x.back(), reach + step);
  double last = x.front();
  grid.push_back(last);
  for (const double point : x) {
    if (point - last < step / 2 && point != x.back()) continue;
    if (point - last > step) {
      spread(last, (point - last) / 2);
      spread(point, (last - point) / 2);
    }
    grid.push_back(last = point);
  }
  std::sort(grid.begin(), grid.end());
  return grid;
}

}  // namespace

std::vector<double> density_set(std::vector<double> sample, double bandwidth, double level,
                                bool fast, const Executor& executor) {
  const auto rank =
      static_cast<std::size_t>(static_cast<double>(sample.size() + 1) * (1 - level) + kRankSlack);
  if (rank == 0 || sample.size() < 2) return {-kInfinity, kInfinity};
  std::sort(sample.begin(), sample.end());
  const double range = sample.back() - sample.front();
  if (range == 0 && !fast) return {sample.front(), sample.front()};
  const Density density(sample, bandwidth, std::min(rank, sample.size()), executor);
  if (!std::isfinite(density.reach())) return {-kInfinity, kInfinity};
  const double step = std::max(std::min(bandwidth, range > 0 ? range : bandwidth) / 16, 1e-300);
  const std::vector<double> grid = search_grid(sample, step, density.reach());
  std::vector<char> inside(grid.size());
  parallel_for(grid.size(), executor,
               [&](std::size_t k) { inside[k] = static_cast<char>(density.holds(grid[k], fast)); });
  inside.front() = inside.back() = 0;
  std::vector<double> ends;
  for (std::size_t k = 1; k < grid.size(); ++k) {
    if (inside[k] == inside[k - 1]) continue;
    double in = grid[k - 1 + inside[k]];
    double out = grid[k - inside[k]];
    for (int halving = 0; halving < 32; ++halving) {
      const double middle = in / 2 + out / 2;
      (density.holds(middle, fast) ? in : out) = middle;
    }
    ends.push_back(out);
  }
  return ends;
}

}  // namespace cyclelife::conformal
