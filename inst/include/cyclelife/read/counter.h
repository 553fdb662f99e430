#ifndef CYCLELIFE_READ_COUNTER_H
#define CYCLELIFE_READ_COUNTER_H

#include <cstddef>
#include <vector>

#include "cyclelife/core/parallel.h"

namespace cyclelife::read {

// A cycler's running count, beside what the current says. `starts` are the steps' first rows, in
// order from 0, and then the number of rows. A count of energy has the voltage as its `weights`;
// one of charge has none. `passed` is each step's weighted amount after its first row.
struct Counter {
  const double *values, *amounts, *weights, *passed;
  std::vector<std::size_t> starts;
};

// How far the count moved inside a step, leaving out restarts and faults, and the amount that
// passed in the same rows. `smooth` is 1 if there was nothing to leave out, and it moved one way.
struct Movement {
  double moved = 0, passed = 0, smooth = 0;
};

std::vector<Movement> survey_counter(const Counter& counter, const Executor& executor);

// What is known of a counter. For each step: its `gain`, the change for a unit that passes; whether
// it is `smooth`; and whether whole cycles are `absent` before it. A `monotone` counter nears zero
// only to start again.
struct Behaviour {
  const double *gain, *smooth;
  const int* absent;
  bool monotone;
};

// A step's count: in all, up to its first row, and over absent cycles before it. `restarted` is 1
// if it started again at the first row, and `faults` is the number of readings passed over.
struct Count {
  double total = 0, lead = 0, unlogged = 0, restarted = 0, faults = 0;
};

std::vector<Count> follow_counter(const Counter& counter, const Behaviour& behaviour);

}  // namespace cyclelife::read

#endif
