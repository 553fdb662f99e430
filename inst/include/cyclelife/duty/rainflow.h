#ifndef CYCLELIFE_DUTY_RAINFLOW_H
#define CYCLELIFE_DUTY_RAINFLOW_H

#include <cstddef>
#include <vector>

// Rainflow counting, as in ASTM E1049, of a state of charge that is linear between its samples.
namespace cyclelife::duty {

// Times are mostly whole seconds, and a copy of a long log's would take longer than its count.
struct Times {
  const double* real;
  const int* whole;  // if there are no real ones

  double operator[](std::size_t k) const { return real != nullptr ? real[k] : whole[k]; }
};

// Times rise, and the trace ends at `end`. A `closed` one then starts again. If it `jumps` back to
// its first value, that stretch has no rate of its own.
struct Trace {
  Times time;
  const double* soc;
  std::size_t size;
  double end;
  bool closed, jumps;
};

// An entry for each cycle or half cycle. Rates are per unit of time, and are not a number where the
// cycle has none. They, the `time` and the `stresses` are means, weighted by throughput.
struct Cycles {
  std::vector<double> depth, middle, count, charge_rate, discharge_rate, time;
  std::vector<std::vector<double>> stresses;
  // For each time that was asked about: its cycle, counted from 1, or 0 if there are none.
  std::vector<int> cycle_at;
};

// Each of the `stresses` has a value for each sample, which holds until the next. The times that
// are `asked` about rise. A closed trace is counted from its highest point, and has no half cycles.
Cycles count_cycles(const Trace& trace, const std::vector<const double*>& stresses,
                    const std::vector<double>& asked);

// The samples that remain when every reversal of less than `depth` is removed. Between the other
// reversals they are `depth` apart, so that noise does not enter the rates either.
std::vector<std::size_t> without_noise(const double* soc, std::size_t size, double depth);

struct Throughput {
  double total;               // the sum of all rises and falls
  std::vector<double> times;  // at the middles of equal shares of that
};

Throughput divide_throughput(const Trace& trace, std::size_t shares);

}  // namespace cyclelife::duty

#endif
