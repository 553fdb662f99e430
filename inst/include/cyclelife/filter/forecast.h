#ifndef CYCLELIFE_FILTER_FORECAST_H
#define CYCLELIFE_FILTER_FORECAST_H

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>

#include "cyclelife/core/random.h"
#include "cyclelife/filter/cell.h"

namespace cyclelife::filter {

// A load in even steps. The mean current moves the state, and the peak meets the cut-off.
struct Load {
  std::vector<double> mean, peak;
  double seconds;
};

// A cell is `heating` kelvin warmer for each watt that it has stored, and loses them with time.
struct Body {
  double heating, cooling_time;
};

// Where a forecast begins. The temperature may be NaN.
struct Origin {
  State state;
  double celsius, stored_watts;
};

// Seconds until the voltage first falls to `cutoff`. `next()` gives each step's place in the load.
// It is infinite if the load would have emptied the cell many times over.
template <class Next>
double time_to_cutoff(const Cell& cell, const Body& body, const Origin& origin, const Load& load,
                      double cutoff, Next next) {
  constexpr std::size_t kMostSteps = 200000, kStepsAtOneTemperature = 16;
  State x = origin.state;
  Step step = cell.step(0, load.seconds);
  Warmth warmth = cell.warmth(origin.celsius);
  const double cooled = -std::expm1(-load.seconds / body.cooling_time);
  double stored = origin.stored_watts;
  double before = std::numeric_limits<double>::infinity();
  for (std::size_t k = 0; k < kMostSteps && x.charge < 1.5; ++k) {
    const std::size_t place = next();
    const Cell::Column values = cell.at(x.charge, warmth);
    const double now = cell.voltage(values, x, load.peak[place]);
    if (now <= cutoff) {
      const double early = k > 0 ? (cutoff - now) / (before - now) : 0;
      return (static_cast<double>(k) - early) * load.seconds;
    }
    before = now;
    const double current = load.mean[place];
    if (body.heating > 0) {
      const double lost = cell.voltage(values, x, current) - values[Cell::kCurve];
      stored += cooled * (current * lost - stored);
      if (k % kStepsAtOneTemperature == 0) {
        warmth = cell.warmth(origin.celsius + body.heating * (stored - origin.stored_watts));
      }
    }
    cell.change_current(step, current, load.seconds, x.bias, x.rate * x.hysteresis_rate);
    Cell::advance(step, x);
  }
  return std::numeric_limits<double>::infinity();
}

// The median over loads made of blocks, taken in a circle, of the first `seen` steps of `load`.
inline double resampled_time(const Cell& cell, const Body& body, const Origin& origin,
                             const Load& load, std::size_t seen, double cutoff,
                             RandomStream& random) {
  const auto [low, high] = std::minmax_element(load.peak.data(), load.peak.data() + seen);
  std::vector<double> times(*high - *low < -0.05 * *low ? 1 : 15);
  const std::size_t block = seen / 3 + 1;
  for (double& time : times) {
    std::size_t taken = 0;
    std::size_t place = 0;
    time = time_to_cutoff(cell, body, origin, load, cutoff, [&]() {
      return place = taken++ % block == 0 ? random.below(seen) : (place + 1) % seen;
    });
  }
  std::sort(times.begin(), times.end());
  return times[times.size() / 2];
}

}  // namespace cyclelife::filter

#endif
