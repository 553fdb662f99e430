#ifndef CYCLELIFE_DEGRADATION_KERNEL_FORECAST_H
#define CYCLELIFE_DEGRADATION_KERNEL_FORECAST_H

#include <algorithm>
#include <vector>

#include "cyclelife/core/random.h"
#include "cyclelife/core/special.h"
#include "cyclelife/degradation/errors.h"
#include "lasting.h"

// The futures of drawn cells, with one draw in each lane.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// Cells with their paths, and with their errors given their record.
//
// One deviate places the slow error at all times, so that the chance of having failed by a time is
// the chance that the response, but for its white noise, is past the threshold then.
class Forecast {
 public:
  explicit Forecast(const DrawnCells& cells)
      : cells_(cells),
        course_(cells),
        calendar_(cells),
        errors_(cells.error_constants, [](Index) { return Doubles(1); }),
        parameters_(cells.parameters.rows()) {
    const auto& seen = cells.record.observations;
    end_ = seen.empty() ? 0 : seen.back().moment.time[0] + seen.back().width / 2;
  }

  // Takes up the draws from `first` on.
  [[gnu::flatten]] void set(Index first) {
    first_ = first;
    for (std::size_t k = 0; k < parameters_.size(); ++k) {
      parameters_[k] = read(cells_.parameters, static_cast<Index>(k));
    }
    course_.set(parameters_.data(), read(cells_.drifts.transpose(), 0));
    calendar_.set(parameters_.data(), course_, [&](Index row) {
      const MatrixXd& nodes = cells_.timetable.nodes;
      return from_lanes<Doubles>([&](Index k) { return nodes(row, (first + k) % nodes.cols()); });
    });
    errors_ = {cells_.error_constants,
               [&](Index scale) { return read(cells_.error_scales, scale); }};
    innovations.clear();
    Doubles squares = 0;
    seen_ = filter_record(course_.record(), course_.path(), errors_,
                          [&](const auto&, const Doubles& x, const Doubles& variance) {
                            innovations.push_back(x / sqrt(variance));
                            squares += square(innovations.back());
                          });
    if (!innovations.empty()) wear_at_end_ = course_.at(calendar_.at(end_)).wear;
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
    write_draws(x, results, row, first_);
  }

  // The response without its white noise, at a time on the main clock that may differ by lane.
  [[gnu::flatten]] Doubles state(const Doubles& time) const {
    Doubles found = 0;
    for_each_lane([&](std::size_t k) { return step_at(cells_.record.steps, lane(time, k)); },
                  [&](std::size_t step, const auto& lanes) {
                    const auto point = course_.at(calendar_(moment_in_step(cells_, time, step)));
                    found = select(lanes, with_error(point, slow_error(time, point.wear)), found);
                  });
    return found;
  }

  [[gnu::flatten]] void read_at(const std::vector<Moment<Doubles>>& moments, Reading what,
                                MatrixXd& readings) {
    const Doubles white_sd = residual_scale * sqrt(errors_.white_variance_of(1));
    Doubles slow = 0, wear = 0;
    for (std::size_t k = 0; k < moments.size(); ++k) {
      const Doubles time = moments[k].time[0];
      const PathPoint<Doubles> point = course_.at(calendar_(moments[k]));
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
    return read_draws(drawn, row, first_);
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
  Course course_;
  Calendar calendar_;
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
  Lasting lasting(cells, from);
  const auto state = [&](const Doubles& time) { return forecast.state(time); };
  for (Index first = columns.first; first < columns.end; first += kDrawsAtOnce) {
    forecast.set(first);
    lasting.set(state);
    const auto excess = [&](const Doubles& spent) {
      return lasting.lowest_from(from + spent, state).value - threshold;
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
