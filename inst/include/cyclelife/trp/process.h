#ifndef CYCLELIFE_TRP_PROCESS_H
#define CYCLELIFE_TRP_PROCESS_H

#include <cmath>

#include "cyclelife/core/random.h"
#include "cyclelife/trp/renewal.h"
#include "cyclelife/trp/trend.h"

namespace cyclelife::trp {

enum class TrendKind { kLogLinear, kPower };
enum class RenewalKind { kNormal, kLognormal, kWeibull, kGamma };

struct Family {
  TrendKind trend;
  RenewalKind renewal;
};

// One unit's trend-renewal process.
struct Process {
  Family family;
  double a, b, spread;

  // Calls action(trend, renewal) with concrete types, so that loops over gaps are not virtual.
  template <class Action>
  auto visit(const Action& action) const {
    const auto with_trend = [&](const auto& renewal) {
      return family.trend == TrendKind::kPower ? action(PowerTrend{a, b}, renewal)
                                               : action(LogLinearTrend{a, b}, renewal);
    };
    switch (family.renewal) {
      case RenewalKind::kLognormal:
        return with_trend(LognormalRenewal(spread));
      case RenewalKind::kWeibull:
        return with_trend(WeibullRenewal(spread));
      case RenewalKind::kGamma:
        return with_trend(GammaRenewal(spread));
      default:
        return with_trend(NormalRenewal(spread));
    }
  }

  bool valid() const {
    const bool trend_valid =
        family.trend == TrendKind::kPower ? PowerTrend{a, b}.valid() : LogLinearTrend{a, b}.valid();
    return trend_valid && spread > 0 && std::isfinite(spread);
  }

  double renewal_variance() const;

  // The expected gap number `index`, to second order (equation 4 of Wang et al.).
  double mean_gap(double index) const;

  // The real index at which the expected gap falls to `threshold`; at least 1, perhaps infinite.
  double crossing(double threshold) const;

  // The number of the first gap at or below `threshold` in one simulated unit; perhaps infinite.
  double first_passage(double threshold, RandomStream& random) const;
};

}  // namespace cyclelife::trp

#endif
