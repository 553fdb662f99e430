#ifndef CYCLELIFE_READ_CLOCK_H
#define CYCLELIFE_READ_CLOCK_H

#include <cstddef>

namespace cyclelife::read {

// How often the time started again, was wrong for one row, and was set back for good.
struct ClockFaults {
  std::size_t restarts = 0, slips = 0, setbacks = 0, first_setback = 0;
};

// Makes `time` finite and never falling, in place. `step` may be null.
ClockFaults mend_clock(double* time, const double* step, std::size_t rows);

}  // namespace cyclelife::read

#endif
