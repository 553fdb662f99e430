#ifndef CYCLELIFE_READ_STEPS_H
#define CYCLELIFE_READ_STEPS_H

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>

#include "cyclelife/core/parallel.h"

namespace cyclelife::read {

inline constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

// A column of which only the changes matter: of doubles, of integers, or absent.
struct Marks {
  const double* real = nullptr;
  const int* whole = nullptr;

  bool change_at(std::size_t row) const {
    if (whole != nullptr) return whole[row] != whole[row - 1];
    return real != nullptr && std::abs(real[row] - real[row - 1]) > 0;
  }
};

// One cell's records in the order logged, in columns that the caller owns. `time` is finite and
// never falls. `temperature` may be null, and any value but a time may be NaN.
struct Log {
  std::size_t rows;
  const double *time, *current, *voltage, *temperature;
  Marks cycle, step, label;
  double rest;      // the largest current that counts as none
  double recovery;  // a jump of the voltage against the current that starts a step
};

// A run of rows with one cycle, step, label and direction, and what current and time say of it.
// Amounts are in Ah and Wh, without signs.
struct Step {
  double first = 0, direction = 0, seconds = 0;
  double in = 0, out = 0, work_in = 0, work_out = 0;
  double lead = 0;   // the amount up to the first row
  double slack = 0;  // how far changes of current between rows can put the amount off
  double edge = 0;   // the same for not knowing when the step began and ended
  // The time not logged before or in the step, and what the gaps in it would have passed.
  double gap_s = 0, gap_ah = 0;
  double least_current = kUnknown;
  double first_v = kUnknown, last_v = kUnknown, least_v = kUnknown, most_v = kUnknown;
  double sum_c = 0, readings_c = 0, least_c = kUnknown, most_c = kUnknown;
};

inline constexpr std::size_t kBatchRows = 65536;

// Calls task(k) for each step, whose rows run from starts[k] up to starts[k + 1]. Steps go to the
// threads in batches, since most are too short to be worth a task.
template <class Task>
void each_step(const std::vector<std::size_t>& starts, const Executor& executor, const Task& task) {
  const auto first_step = [&](std::size_t batch) {
    const auto found = std::lower_bound(starts.begin(), starts.end() - 1, batch * kBatchRows);
    return static_cast<std::size_t>(found - starts.begin());
  };
  parallel_for(starts.back() / kBatchRows + 1, executor, [&](std::size_t batch) {
    for (std::size_t k = first_step(batch), end = first_step(batch + 1); k < end; ++k) task(k);
  });
}

// Also writes the `amounts`: the charge since the row before, without a sign and without gaps.
std::vector<Step> cut_steps(const Log& log, double* amounts, const Executor& executor);

// The places of the peaks and troughs between which `path` moves by more than `reversal`, in turn,
// with the first and the last of them. Each is the last place within `flat` of its extreme.
std::vector<std::size_t> turning_points(const double* path, std::size_t size, double reversal,
                                        double flat);

}  // namespace cyclelife::read

#endif
