#ifndef CYCLELIFE_DEGRADATION_KERNEL_COURSE_H
#define CYCLELIFE_DEGRADATION_KERNEL_COURSE_H

#include <algorithm>
#include <vector>

#include "service.h"

// The paths of drawn cells at any time, with their drift and their duty.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

inline constexpr auto kDrawsAtOnce = static_cast<Index>(kLanes<Doubles>);

// A row of the draws from `first` on. Lanes past the last draw repeat it.
template <class Matrix>
Doubles read_draws(const Matrix& drawn, Index row, Index first) {
  return from_lanes<Doubles>(
      [&](Index k) { return drawn(row, std::min(first + k, drawn.cols() - 1)); });
}

inline void write_draws(const Doubles& x, MatrixXd& results, Index row, Index first) {
  for (Index k = 0; k < std::min(kDrawsAtOnce, results.cols() - first); ++k) {
    results(row, first + k) = lane(x, k);
  }
}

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

  const Doubles& gain() const { return gain_; }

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

// Calls use(value, lanes) for each lane whose value differs from that of the lane before. `lanes`
// selects it and those after it.
template <class Value, class Use>
void for_each_lane(const Value& value_in, const Use& use) {
  const auto number = from_lanes<Doubles>([](std::size_t k) { return static_cast<double>(k); });
  for (std::size_t k = 0; k < kLanes<Doubles>; ++k) {
    if (k == 0 || value_in(k) != value_in(k - 1)) use(value_in(k), !(number < lane(number, k)));
  }
}

// A moment, with what a duty has done by then. Of its ages, some were gained while `drifting`.
struct Instant {
  Moment<Doubles> moment;
  bool in_service;
  Clocks<Doubles> ages, drifting;
  Doubles offset;
};

class Course {
 public:
  explicit Course(const DrawnCells& cells)
      : cells_(&cells), record_(in_every_lane(cells.record)), drift_(cells), path_(cells.form) {}

  // The parameters must outlast their use.
  void set(const Doubles* parameters, const Doubles& drift) {
    drift_.set(drift, record_);
    path_.set(parameters, record_);
  }

  const Record<Doubles>& record() const { return record_; }
  const Path<Doubles>& path() const { return path_; }

  PathPoint<Doubles> at(const Instant& instant) const {
    const Moment<Doubles>& moment = instant.moment;
    const bool varied = moment.step == 0 && !record_.spells.empty();
    Clocks<Doubles> ages = instant.ages;
    for (std::size_t k = 0; k < kMostClocks; ++k) ages[k] += drift_.gain() * instant.drifting[k];
    if (varied) {
      for_each_lane([&](std::size_t k) { return lane(moment.time[0], k); },
                    [&](double time, const auto& lanes) {
                      const auto found = path_.exposure().at(cells_->record.spells, time);
                      for (std::size_t k = 0; k < kMostClocks; ++k) {
                        ages[k] = select(lanes, found[k], ages[k]);
                      }
                    });
    }
    const PathPoint<Doubles> point =
        path_.at(drift_(moment), varied || instant.in_service ? &ages : nullptr);
    return {point.value + instant.offset, point.wear};
  }

 private:
  const DrawnCells* cells_;
  Record<Doubles> record_;
  Drift drift_;
  Path<Doubles> path_;
};

// Turns moments into instants, for the cells that it was last set for.
class Calendar {
 public:
  explicit Calendar(const DrawnCells& cells)
      : cells_(cells), start_(cells.record.steps.back().start), service_(cells) {}

  // offset(row) reads the timetable's nodes for those cells.
  template <class Offset>
  void set(const Doubles* parameters, const Course& course, const Offset& offset) {
    if (cells_.timetable.ends.empty()) return;
    const Doubles* const mean = parameters + cells_.record.steps.back().level * cells_.form.size;
    const double phase = cells_.timetable.phase;
    service_.set(mean, offset, phase > 0 ? Clocks<Doubles>{} : course.path().wear_at_last_step());
    before_step_ = service_.at(phase);
    before_drift_ = served_by(cells_.drift_from).ages;
  }

  // Under a duty only the main clock is read.
  Instant operator()(const Moment<Doubles>& moment) const {
    const bool last = moment.step + 1 == cells_.record.steps.size();
    Instant instant{moment, last && !cells_.timetable.ends.empty(), {}, {}, 0};
    if (!instant.in_service) return instant;
    const auto serve = [&](double time, const auto& lanes) {
      const Served served = served_by(time);
      for (std::size_t k = 0; k < kMostClocks; ++k) {
        Doubles& clock = instant.moment.time[k];
        if (k > 0) clock = select(lanes, start_[k] + served.clocks[k], clock);
        instant.ages[k] = select(lanes, served.ages[k], instant.ages[k]);
        instant.drifting[k] = max(instant.ages[k] - before_drift_[k], 0);
      }
      instant.offset = select(lanes, served.offset, instant.offset);
    };
    for_each_lane([&](std::size_t k) { return lane(moment.time[0], k); }, serve);
    return instant;
  }

  Instant at(double time) const {
    return (*this)(moment_in_step(cells_, time, step_at(cells_.record.steps, time)));
  }

 private:
  // Since the last step began.
  Served served_by(double time) const {
    Served served = service_.at(std::max(time - start_[0], 0.0) + cells_.timetable.phase);
    for (std::size_t k = 0; k < kMostClocks; ++k) {
      served.clocks[k] = served.clocks[k] - before_step_.clocks[k];
      served.ages[k] = served.ages[k] - before_step_.ages[k];
    }
    return served;
  }

  const DrawnCells& cells_;
  Clocks<double> start_;
  Service service_;
  Served before_step_{};
  Clocks<Doubles> before_drift_{};
};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
