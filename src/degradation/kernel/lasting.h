#ifndef CYCLELIFE_DEGRADATION_KERNEL_LASTING_H
#define CYCLELIFE_DEGRADATION_KERNEL_LASTING_H

#include <algorithm>
#include <vector>

#include "course.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// A cell has failed only once it stays past the threshold. Its state can come back when the stress
// changes, so this looks ahead to the times at which it may be lowest.
class Lasting {
 public:
  struct Low {
    Doubles value, time;

    void take(const Low& other) {
      time = select(other.value < value, other.time, time);
      value = min(value, other.value);
    }
  };

  // Times before `from` are not asked about.
  Lasting(const DrawnCells& cells, double from)
      : start_(cells.record.steps.back().start[0] - cells.timetable.phase) {
    const std::vector<Step<double>>& steps = cells.record.steps;
    for (std::size_t step = 1; step < steps.size(); ++step) {
      if (steps[step].level == steps[step - 1].level) continue;
      // Recovery and the break-in take a while.
      for (const double wait : {kJustAfter, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4}) {
        const double time = steps[step].start[0] + wait;
        if (time > from && step_at(steps, time) == step) times_.push_back(time);
      }
    }
    const Timetable& duty = cells.timetable;
    for (auto row = static_cast<Index>(cells.form.start); row < duty.nodes.rows();
         row += static_cast<Index>(cells.form.size)) {
      swing_ = std::max(swing_, 2 * duty.nodes.row(row).cwiseAbs().maxCoeff());
    }
    if (swing_ > 1e-12 && duty.seasons > 0) {
      seasons_ = chosen_seasons(cells);
    } else if (swing_ > 1e-12) {
      for (const double end : duty.ends) times_.push_back(start_ + end + kJustAfter);
    }
    std::sort(times_.begin(), times_.end());
    lows_.resize(times_.size());
  }

  bool is_needed() const { return !times_.empty() || !seasons_.empty(); }

  template <class State>
  void set(const State& state) {
    for (std::size_t k = times_.size(); k-- > 0;) {
      lows_[k] = {state(times_[k]), times_[k]};
      if (k + 1 < times_.size()) lows_[k].take(lows_[k + 1]);
    }
  }

  template <class State>
  Low lowest_from(const Doubles& time, const State& state) const {
    Low low{state(time), time};
    if (!times_.empty()) {
      const auto later = [&](std::size_t k) {
        return std::upper_bound(times_.begin(), times_.end(), lane(time, k)) - times_.begin();
      };
      Low ahead = low;
      for_each_lane(later, [&](std::size_t next, const auto& lanes) {
        const Low& found = next < lows_.size() ? lows_[next] : low;
        ahead = {select(lanes, found.value, ahead.value), select(lanes, found.time, ahead.time)};
      });
      low.take(ahead);
    }
    if (!seasons_.empty()) look_through_seasons(time, state, low);
    return low;
  }

 private:
  static constexpr double kJustAfter = 1e-8;

  // The ends of a few seasons: some evenly spaced, and those at which the start changes most.
  static std::vector<double> chosen_seasons(const DrawnCells& cells) {
    constexpr std::size_t kOfEach = 12;
    const Timetable& duty = cells.timetable;
    const MatrixXd& spent = duty.spent[0];
    const VectorXd starts = VectorXd::NullaryExpr(spent.rows(), [&](Index node) {
      return duty.nodes(static_cast<Index>(node * cells.form.size + cells.form.start), 0);
    });
    const auto start_in = [&](std::size_t season) {
      const auto shares = spent.col(static_cast<Index>(season % duty.seasons));
      return starts.dot(shares) / shares.sum();
    };
    std::vector<double> changes(duty.seasons), chosen;
    for (std::size_t k = 0; k < duty.seasons; ++k)
      changes[k] = std::abs(start_in(k + 1) - start_in(k));
    std::vector<double> sorted = changes;
    std::sort(sorted.rbegin(), sorted.rend());
    const double least = sorted[std::min(kOfEach, duty.seasons - 1)],
                 period = duty.ends[duty.seasons - 1];
    for (std::size_t k = 0; k < duty.seasons; ++k) {
      const bool is_due = duty.ends[k] >= (chosen.empty() ? 0 : chosen.back()) + period / kOfEach;
      if (changes[k] > least || is_due || k + 1 == duty.seasons) chosen.push_back(duty.ends[k]);
    }
    return chosen;
  }

  // Wear only grows. So no later period comes back further than the next, and nothing does once the
  // state has risen by the swing.
  template <class State>
  void look_through_seasons(const Doubles& time, const State& state, Low& low) const {
    const double period = seasons_.back();
    Doubles next = time;
    for (std::size_t count = 0; count < seasons_.size(); ++count) {
      next = from_lanes<Doubles>([&](std::size_t k) {
        const double since = std::max(lane(next, k) - start_, 0.0);
        const double whole = period * std::floor(since / period);
        const auto end = std::upper_bound(seasons_.begin(), seasons_.end() - 1, since - whole);
        return start_ + whole + *end + kJustAfter * period;
      });
      const Doubles value = state(next);
      low.take({value, next});
      if (!any(value < low.value + swing_)) return;
    }
  }

  double swing_ = 0;             // the most by which the starts of two seasons differ
  double start_;                 // of the timetable
  std::vector<double> times_;    // at which to look, once
  std::vector<double> seasons_;  // and in every period
  std::vector<Low> lows_;        // from each of the times on
};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
