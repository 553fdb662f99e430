#ifndef CYCLELIFE_READ_CYCLES_H
#define CYCLELIFE_READ_CYCLES_H

#include <array>
#include <cstddef>
#include <vector>

namespace cyclelife::read {

// A tester's running counts of charge or of energy. Any may be null.
struct Counters {
  const double* in;
  const double* out;
  const double* shared;  // for either direction, with or without a sign
  const double* net;
};

// One cell's records in the order logged, in columns that the caller owns. Only `current` and
// `voltage` cannot be null, and any value may be NaN.
struct Records {
  std::size_t rows;
  const double *time, *current, *voltage, *temperature, *step;
  Counters charge, energy;
};

enum Field : std::size_t {
  kCycle,
  kChargeIn,
  kChargeOut,
  kEnergyIn,
  kEnergyOut,
  kIntegral,
  kChargeSeconds,
  kLeastCurrent,
  kFirstVoltage,
  kLeastVoltage,
  kMostVoltage,
  kMeanTemperature,
  kLeastTemperature,
  kMostTemperature,
  kFields
};
// The first and the least voltage are those of the discharge. `kIntegral` is the charge that passed
// either way by the current alone.
using Summary = std::array<double, kFields>;

// A summary for each run of rows with one cycle number.
std::vector<Summary> summarise(const Records& records, const double* cycle);

// Numbers the rows from 1. A cycle ends with its discharge, and short reversals do not count.
void number_discharges(const Records& records, double* cycle);

}  // namespace cyclelife::read

#endif
