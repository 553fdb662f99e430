#ifndef CYCLELIFE_DEGRADATION_KERNEL_FORECAST_H
#define CYCLELIFE_DEGRADATION_KERNEL_FORECAST_H

#include <algorithm>
#include <vector>

#include "cyclelife/core/random.h"
#include "cyclelife/core/special.h"
#include "cyclelife/degradation/errors.h"
#include "cyclelife/degradation/kernel.h"

// The futures of drawn cells, with one draw in each lane.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

inline constexpr auto kDrawsAtOnce = static_cast<Index>(kLanes<Doubles>);

inline Record<Doubles> in_every_lane(const Record<double>& record) {
  return side_by_side<Doubles>(std::vector<const Record<double>*>(kLanes<Doubles>, &record));
}

// The other clocks run evenly from step to step, and after the last at the cells' rates.
inline Moment<Doubles> moment_in_step(const DrawnCells& cells, const Doubles& time,
                                      std::size_t step) {
  const std::vector<Step<double>>& steps = cells.record.steps;
  const Clocks<double>& start = steps[step].start;
  Clocks<Doubles> clocks{time};
  for (std::size_t k = 1; k < kMostClocks; ++k) {
    double rate = cells.rates[k];
    if (step + 1 < steps.size()) {
      rate = (steps[step + 1].start[k] - start[k]) / (steps[step + 1].start[0] - start[0]);
    }
    clocks[k] = start[k] + rate * (time - start[0]);
  }
  return moment_at(clocks, step);
}

// Once the drift begins, a cell ages as if all its clocks ran at a multiple of their rates.
class Drift {
 public:
  explicit Drift(const DrawnCells& cells) : steps_(&cells.record.steps) {
    const double from = cells.drift_from;
    from_ = moment_in_step(cells, from, step_at(*steps_, from)).time;
  }

  // Also moves the steps of the `record` onto those clocks.
  void set(const Doubles& log_multiple, Record<Doubles>& record) {
    gain_ = expm1(log_multiple);
    for (std::size_t step = 1; step < steps_->size(); ++step) {
      for (std::size_t k = 0; k < kMostClocks; ++k) {
        record.steps[step].start[k] = aged((*steps_)[step].start[k], k);
      }
    }
  }

  Moment<Doubles> operator()(const Moment<Doubles>& moment) const {
    if (!any(both(moment.time[0] > from_[0], square(gain_) > 0))) return moment;
    Clocks<Doubles> time{};
    for (std::size_t k = 0; k < kMostClocks; ++k) time[k] = aged(moment.time[k], k);
    return moment_at(time, moment.step);
  }

 private:
  Doubles aged(const Doubles& time, std::size_t clock) const {
    return time + gain_ * max(time - from_[clock], 0);
  }

  const std::vector<Step<double>>* steps_;
  Clocks<Doubles> from_{};
  Doubles gain_ = 0;
};

// Cells with their paths, and with their errors given their record.
//
// One deviate places the slow error at all times, so that the chance of having failed by a time is
// the chance that the response, but for its white noise, is past the threshold then.
class Forecast {
 public:
  explicit Forecast(const DrawnCells& cells)
      : cells_(cells),
        record_(in_every_lane(cells.record)),
        drift_(cells),
        path_(cells.form),
        errors_(cells.error_constants, [](ErrorScale) { return Doubles(1); }),
        parameters_(cells.parameters.rows()) {
    const auto& seen = cells.record.observations;
    end_ = seen.empty() ? 0 : seen.back().moment.time[0] + seen.back().width / 2;
  }

  // Takes up the draws from `first` on. Lanes past the last draw repeat it.
  [[gnu::flatten]] void set(Index first) {
    first_ = first;
    for (std::size_t k = 0; k < parameters_.size(); ++k) {
      parameters_[k] = read(cells_.parameters, static_cast<Index>(k));
    }
    drift_.set(read(cells_.drifts.transpose(), 0), record_);
    path_.set(parameters_.data(), record_);
    errors_ = {cells_.error_constants,
               [&](ErrorScale scale) { return read(cells_.error_scales, scale); }};
    innovations.clear();
    Doubles squares = 0;
    seen_ = filter_record(record_, path_, errors_,
                          [&](const auto&, const Doubles& x, const Doubles& variance) {
                            innovations.push_back(x / sqrt(variance));
                            squares += square(innovations.back());
                          });
    if (!innovations.empty())
      wear_at_end_ =
          path_.at(moment_in_step(cells_, end_, step_at(cells_.record.steps, end_))).wear;
    streams_.clear();
    for (Index k = 0; k < kDrawsAtOnce; ++k) streams_.emplace_back(cells_.seed, first + k);
    slow_deviate_ = normals();
    white_deviate_ = normals();
    const double freedom = cells_.error_constants.freedom;
    const double shape = (freedom + static_cast<double>(innovations.size())) / 2;
    const auto gammas =
        from_lanes<Doubles>([&](std::size_t k) { return streams_[k].gamma(shape); });
    residual_scale = sqrt((freedom + squares) / (2 * gammas));
  }

  void write(const Doubles& x, MatrixXd& results, Index row) const {
    for (Index k = 0; k < std::min(kDrawsAtOnce, results.cols() - first_); ++k) {
      results(row, first_ + k) = lane(x, k);
    }
  }

  // The response without its white noise, at a time on the main clock that may differ by lane.
  [[gnu::flatten]] Doubles state(const Doubles& time) const {
    const auto number = from_lanes<Doubles>([](std::size_t k) { return static_cast<double>(k); });
    Doubles found = 0;
    std::size_t last = SIZE_MAX;
    for (std::size_t k = 0; k < kLanes<Doubles>; ++k) {
      const std::size_t step = step_at(cells_.record.steps, lane(time, k));
      if (step == last) continue;
      const PathPoint<Doubles> point = path_.at(drift_(moment_in_step(cells_, time, step)));
      const Doubles value = with_error(point, slow_error(time, point.wear));
      found = select(number < lane(number, k), found, value);
      last = step;
    }
    return found;
  }

  [[gnu::flatten]] void read_at(const std::vector<Moment<Doubles>>& moments, Reading what,
                                MatrixXd& readings) {
    const Doubles white_sd = residual_scale * sqrt(errors_.white_variance_of(1));
    Doubles slow = 0, wear = 0;
    for (std::size_t k = 0; k < moments.size(); ++k) {
      const Doubles time = moments[k].time[0];
      const PathPoint<Doubles> point = path_.at(drift_(moments[k]));
      Doubles reading = what == Reading::kWear ? point.wear : point.value;
      if (what == Reading::kMeasurement) {
        reading = with_error(point, slow_error(time, point.wear)) + white_sd * white_deviate_;
      } else if (what == Reading::kSeries) {
        const Doubles kept =
            k > 0 ? correlation(time - moments[k - 1].time[0], point.wear - wear) : 1;
        slow = kept * (k > 0 ? slow : slow_error(time, point.wear)) +
               residual_scale * sqrt(1 - square(kept)) * normals();
        wear = point.wear;
        reading = with_error(point, slow) + white_sd * normals();
      }
      write(reading, readings, static_cast<Index>(k));
    }
  }

  std::vector<Doubles> innovations;  // over their sds, but for the residual scale
  Doubles residual_scale = 1;        // of the cell's errors

 private:
  template <class Matrix>
  Doubles read(const Matrix& drawn, Index row) const {
    return from_lanes<Doubles>(
        [&](Index k) { return drawn(row, std::min(first_ + k, drawn.cols() - 1)); });
  }
  Doubles normals() {
    return from_lanes<Doubles>([&](std::size_t k) { return streams_[k].normal(); });
  }

  // Of the slow error, over so much time and wear. The wear may have overflowed.
  Doubles correlation(const Doubles& time, const Doubles& wear) const {
    return exp(-errors_.decay(time, select(wear < 1e6, max(wear, 0), 1e6)));
  }

  // Inside the record, the error is that of a repeat of the measurement.
  Doubles slow_error(const Doubles& time, const Doubles& wear) const {
    if (innovations.empty()) return residual_scale * slow_deviate_;
    const Doubles decay = select(time < end_, 0, correlation(time - end_, wear - wear_at_end_));
    const Doubles variance = max(1 - square(decay) * (1 - seen_.variance), 0);
    return decay * seen_.mean + residual_scale * sqrt(variance) * slow_deviate_;
  }

  // Far past a knee the wear overflows, and no error brings it back.
  Doubles with_error(const PathPoint<Doubles>& point, const Doubles& slow) const {
    const Doubles sd = errors_.slow_sd(point.wear);
    return point.value + select(sd < kInfinity, sd * slow, 0);
  }

  const DrawnCells& cells_;
  Record<Doubles> record_;
  Drift drift_;
  Path<Doubles> path_;
  Errors<Doubles> errors_;
  std::vector<Doubles> parameters_;
  std::vector<RandomStream> streams_;
  FilteredState<Doubles> seen_{};
  Doubles slow_deviate_ = 0, white_deviate_ = 0, wear_at_end_ = 0;
  double end_;
  Index first_ = 0;
};

// Where `excess` rises through 0. The search doubles or halves from 1, which is the test's length,
// until it has a bracket. Secants close that, and halving takes over where they are of no use.
template <class Excess>
Doubles crossing(const Excess& excess) {
  constexpr int kDoublings = 31, kLastSecant = 10, kMostSteps = 50;
  const auto bounded = [&](const Doubles& x) {
    const Doubles value = excess(x);
    return select(value < 1, value, 1);
  };
  Doubles before = 1, value_before = bounded(1), at = 1, value = value_before;
  const Doubles side = select(value > 0, 1, -1);
  const auto unchanged = [&]() { return select(value > 0, side, -side) > 0; };
  for (int step = 0; step < kDoublings && any(unchanged()); ++step) {
    before = select(unchanged(), at, before);
    value_before = select(unchanged(), value, value_before);
    at = select(unchanged(), at * (1.25 - 0.75 * side), at);
    value = bounded(at);
  }
  const auto unbracketed = unchanged();
  Doubles lower = min(at, before), upper = max(at, before);
  for (int step = 0; step < kMostSteps; ++step) {
    const auto open =
        both(!unbracketed, both(square(value) > 1e-24, upper - lower > 1e-10 * upper));
    if (!any(open)) break;
    const Doubles middle = 0.5 * (lower + upper);
    const Doubles secant = at - value * (at - before) / (value - value_before);
    before = at;
    value_before = value;
    const Doubles next = select(both(secant > lower, secant < upper), secant, middle);
    at = select(open, step > kLastSecant ? middle : next, at);
    value = bounded(at);
    upper = select(value > 0, at, upper);
    lower = select(value > 0, lower, at);
  }
  return select(unbracketed, select(side > 0, 0, kInfinity), at);
}

inline void find_lives(const DrawnCells& cells, Columns columns, double threshold, double from,
                       MatrixXd& lives) {
  Forecast forecast(cells);
  for (Index first = columns.first; first < columns.end; first += kDrawsAtOnce) {
    forecast.set(first);
    const auto excess = [&](const Doubles& spent) {
      return forecast.state(from + spent) - threshold;
    };
    forecast.write(from + crossing(excess), lives, 0);
  }
}

inline void find_readings(const DrawnCells& cells, Columns columns,
                          const std::vector<Clocks<double>>& times, Reading what,
                          MatrixXd& readings) {
  std::vector<Moment<Doubles>> moments(times.size());
  for (std::size_t k = 0; k < times.size(); ++k) {
    Clocks<Doubles> time{};
    for (std::size_t clock = 0; clock < kMostClocks; ++clock) time[clock] = times[k][clock];
    moments[k] = moment_at(time, step_at(cells.record.steps, times[k][0]));
  }
  Forecast forecast(cells);
  for (Index first = columns.first; first < columns.end; first += kDrawsAtOnce) {
    forecast.set(first);
    forecast.read_at(moments, what, readings);
  }
}

inline void find_innovations(const DrawnCells& cells, Columns columns, MatrixXd& innovations) {
  Forecast forecast(cells);
  for (Index first = columns.first; first < columns.end; first += kDrawsAtOnce) {
    forecast.set(first);
    Index row = 0;
    for (const Doubles& innovation : forecast.innovations) {
      forecast.write(innovation / forecast.residual_scale, innovations, row++);
    }
    forecast.write(forecast.residual_scale, innovations, row);
  }
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
