#include "cyclelife/conformal/density.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <iterator>
#include <limits>
#include <utility>

#include "cyclelife/conformal/ranks.h"

namespace cyclelife::conformal {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Neighbouring points of the sorted sample, within half a bandwidth of each other. The sum of their
// kernels is a short power series about their centre (the fast Gauss transform), so the cost of a
// density does not grow with the sample.
class Box {
 public:
  Box(const std::vector<double>& x, std::size_t from, double bandwidth) : begin(from), end(from) {
    while (end < x.size() && x[end] - x[begin] <= bandwidth / 2) ++end;
    centre_ = x[begin] / 2 + x[end - 1] / 2;
    if (end - begin < kTerms) return;
    for (std::size_t i = begin; i < end; ++i) {
      const double offset = (x[i] - centre_) / bandwidth;
      double term = std::exp(-offset * offset / 2);
      for (std::size_t k = 0; k < kTerms; ++k) {
        series_[k] += term;
        term *= offset / static_cast<double>(k + 1);
      }
    }
  }

  double distance(double t, double bandwidth) const { return (t - centre_) / bandwidth; }

  // A few points are cheaper one by one, and the series is exact to rounding only nearby.
  bool has_series(double distance) const {
    return end - begin >= kTerms && std::abs(distance) <= kFurthest;
  }

  // The sum of the kernels, over exp(top).
  double sum(double distance, double top) const {
    double value = 0;
    for (std::size_t k = kTerms; k-- > 0;) value = value * distance + series_[k];
    return value * std::exp(-distance * distance / 2 - top);
  }

  std::size_t begin, end;

 private:
  static constexpr std::size_t kTerms = 28;
  static constexpr double kFurthest = 12;
  double centre_;
  std::array<double, kTerms> series_{};
};

// Densities are sums of kernels, in logs because an outlier's would underflow. A point's own kernel
// is the same for every point, so it is left out of all of them.
class Density {
 public:
  Density(std::vector<double> sorted, double bandwidth, std::size_t rank, const Executor& executor)
      : x_(std::move(sorted)), bandwidth_(bandwidth), rank_(rank), others_(x_.size()) {
    for (std::size_t i = 0; i < x_.size(); i = boxes_.back().end) {
      boxes_.emplace_back(x_, i, bandwidth_);
    }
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
    const auto matters = [&](std::size_t i) { return log_kernel(t, i) - top > kNegligible; };
    const auto after = std::partition_point(boxes_.begin(), boxes_.end(),
                                            [&](const Box& box) { return box.begin < middle; });
    for (auto box = after; box != boxes_.end() && matters(box->begin); ++box) {
      sum += box_sum(*box, t, skipped, top);
    }
    for (auto box = std::make_reverse_iterator(after); box != boxes_.rend(); ++box) {
      if (box->end <= middle && !matters(box->end - 1)) break;
      sum += box_sum(*box, t, skipped, top);
    }
    return top + std::log(sum);
  }

  double box_sum(const Box& box, double t, std::size_t skipped, double top) const {
    const auto kernel = [&](std::size_t i) { return std::exp(log_kernel(t, i) - top); };
    const double distance = box.distance(t, bandwidth_);
    if (box.has_series(distance)) {
      const bool own = skipped >= box.begin && skipped < box.end;
      return box.sum(distance, top) - (own ? kernel(skipped) : 0);
    }
    double sum = 0;
    for (std::size_t i = box.begin; i < box.end; ++i) sum += i == skipped ? 0 : kernel(i);
    return sum;
  }

  std::vector<double> x_;
  double bandwidth_;
  std::size_t rank_;
  std::vector<double> others_;
  std::vector<Box> boxes_;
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
