#include "cyclelife/read/clock.h"

#include <algorithm>
#include <cmath>

namespace cyclelife::read {
namespace {

// A jump of this many intervals is no part of the log's rhythm.
constexpr double kJump = 10;

// Far beyond any test, and small enough for sums to stay finite.
constexpr double kLatest = 1e100;

void fill_missing(double* time, std::size_t rows) {
  const auto is_known = [](double x) { return std::abs(x) < kLatest; };
  const double* first = std::find_if(time, time + rows, is_known);
  double last = first == time + rows ? 0 : *first;
  for (std::size_t row = 0; row < rows; ++row)
    last = time[row] = is_known(time[row]) ? time[row] : last;
}

// One time far ahead of both its neighbours.
std::size_t remove_leaps(double* time, std::size_t rows) {
  std::size_t leaps = 0;
  for (std::size_t row = 2; row + 1 < rows; ++row) {
    const double across = time[row + 1] - time[row - 1];
    const double before = time[row - 1] - time[row - 2];
    const double leap = std::min(time[row] - time[row + 1], time[row - 1]);
    if (across > 0 && before >= 0 && leap > kJump * std::max(across, before)) {
      time[row] = time[row - 1] + across / 2;
      ++leaps;
    }
  }
  return leaps;
}

bool changes(const double* step, std::size_t row) {
  return step != nullptr && std::abs(step[row] - step[row - 1]) > 0;
}

// What this clock does as a rule, which decides the falls that could be read either way.
struct Habits {
  bool restarts, mostly_restarts, by_step;
};

Habits find_habits(const double* time, const double* step, std::size_t rows) {
  std::size_t falls = 0, lasting = 0, deep = 0, steps = 0, falling_steps = 0;
  for (std::size_t row = 1; row < rows; ++row) {
    const bool new_step = changes(step, row);
    steps += new_step ? 1 : 0;
    if (time[row] >= time[row - 1]) continue;
    ++falls;
    lasting += row + 1 == rows || time[row + 1] < time[row - 1] ? 1 : 0;
    deep += time[row] <= time[row - 1] / 2 ? 1 : 0;
    falling_steps += new_step ? 1 : 0;
  }
  const bool restarts = 3 * lasting >= falls;
  return {restarts, restarts && deep > 1 && 2 * deep > falls,
          restarts && 2 * falling_steps >= std::max<std::size_t>(steps, 1)};
}

}  // namespace

ClockFaults mend_clock(double* time, const double* step, std::size_t rows) {
  ClockFaults faults;
  if (rows == 0) return faults;
  fill_missing(time, rows);
  faults.slips = remove_leaps(time, rows);
  const Habits habits = find_habits(time, step, rows);
  double before = time[0], offset = 0, interval = 0;
  for (std::size_t row = 1; row < rows; ++row) {
    double now = time[row];
    const bool new_step = changes(step, row);
    const double next = time[std::min(row + 1, rows - 1)];
    const double rhythm = std::max(interval, time[std::min(row + 2, rows - 1)] - next);
    const bool falls = now < before;
    const bool restarts =
        (habits.by_step && new_step) ||
        (falls && (now <= before / 2 || (habits.mostly_restarts && (new_step || step == nullptr))));
    if (falls && next >= before && (!habits.restarts || next - now > kJump * rhythm)) {
      now = before;
      ++faults.slips;
    } else if (restarts && now >= 0 && before >= 0) {
      offset += before;
      ++faults.restarts;
    } else if (falls) {
      offset += before - now + interval;
      if (faults.setbacks++ == 0) faults.first_setback = row;
    } else if (now > before) {
      interval = now - before;
    }
    before = now;
    time[row] = std::max(now + offset, time[row - 1]);
  }
  return faults;
}

}  // namespace cyclelife::read
