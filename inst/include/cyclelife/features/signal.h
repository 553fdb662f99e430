#ifndef CYCLELIFE_FEATURES_SIGNAL_H
#define CYCLELIFE_FEATURES_SIGNAL_H

#include <cstddef>
#include <vector>

namespace cyclelife::features {

// Finite values at strictly rising times.
struct Signal {
  std::vector<double> time, value;
};

struct SignalFeatures {
  double energy, area, mean, rms, max, min;
  double fundamental, highest, bandwidth;  // frequencies; 0 for a constant signal
};

// Removes samples far outside the range of the central 98 %, and returns how many.
std::size_t drop_outliers(Signal& signal);

// The features of the signal resampled at even times. They are NaN for under three samples.
SignalFeatures describe(const Signal& signal);

}  // namespace cyclelife::features

#endif
