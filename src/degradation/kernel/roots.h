#ifndef CYCLELIFE_DEGRADATION_KERNEL_ROOTS_H
#define CYCLELIFE_DEGRADATION_KERNEL_ROOTS_H

#include <algorithm>
#include <vector>

#include "cyclelife/core/lanes.h"
#include "cyclelife/core/special.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

using namespace numbers;

// The log of the longest life that crossing() seeks, and minus that of the shortest.
inline constexpr double kLogReach = 20.8;

inline double logit(double share) {
  const double inside = std::clamp(share, 1e-18, 1 - 1e-16);
  return log(inside / (1 - inside));
}

// Where a function of log time rises through zero: by secants from a guess and a rough `slope`, and
// by halving where they leave the bracket.
template <class Function>
double rising_root(const Function& f, double at, double slope) {
  double low = -kInfinity;
  double high = kInfinity;
  double value = f(at);
  for (int step = 0; step < 200; ++step) {
    (value < 0 ? low : high) = at;
    if (low >= kLogReach) return kInfinity;
    if (high <= -kLogReach) return -kInfinity;
    double next = at - std::clamp(value / slope, -1.0 - step, 1.0 + step);
    if (std::abs(value) < 2e-3 && next >= low && next <= high) return next;
    const bool bracketed = std::isfinite(high - low);
    if (bracketed && (step % 4 == 3 || !(next > low && next < high))) next = (low + high) / 2;
    if (high - low < 1e-7) return next;
    next = std::clamp(next, -kLogReach, kLogReach);
    const double found = f(next);
    const double secant = (found - value) / (next - at);
    slope = secant > 0 ? secant : slope / 4;
    at = next;
    value = found;
  }
  return at;
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
