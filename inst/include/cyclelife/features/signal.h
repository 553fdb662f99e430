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

// The features are NaN for under three samples, and the spectrum is taken at even times.
// The `published` definitions are those of Jorge et al. Their energy, mean and RMS weigh the
// samples equally, and their bandwidth holds 95 % of the power. Ours weigh time equally, and hold
// 90 %.
SignalFeatures describe(const Signal& signal, bool published);

}  // namespace cyclelife::features

#endif
