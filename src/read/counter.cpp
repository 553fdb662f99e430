#include "cyclelife/read/counter.h"

#include <algorithm>
#include <cmath>

#include "cyclelife/read/steps.h"

namespace cyclelife::read {
namespace {

// A change of a counter by under this share of its reading may be rounding.
constexpr double kJitter = 0.05;

double passed_at(const Counter& counter, std::size_t row) {
  if (counter.weights == nullptr) return counter.amounts[row];
  const double weight = std::abs(counter.weights[row]);
  return std::isfinite(weight) ? counter.amounts[row] * weight : 0;
}

// Whether a reading inside a step lies far outside its two neighbours.
bool is_spike(const double* values, std::size_t row, std::size_t begin, std::size_t end) {
  if (row == begin || row + 1 == end) return false;
  const double before = values[row - 1], after = values[row + 1];
  const double up = values[row] - before, on = after - values[row];
  if (!(up * on < 0)) return false;
  const double outside = std::min(std::abs(up), std::abs(on));
  return outside > 3 * std::abs(after - before) && outside > kJitter * std::abs(before);
}

// Most steps are smooth, and then their ends say all. This loop has no branch, so it is fast.
bool is_smooth(const double* values, std::size_t begin, std::size_t end) {
  const double heading = values[end - 1] >= values[begin] ? 1 : -1;
  std::size_t regular = 0;
  for (std::size_t row = begin + 1; row < end; ++row) {
    const bool onward = heading * (values[row] - values[row - 1]) >= 0;
    const bool holds = 2 * std::abs(values[row]) >= std::abs(values[row - 1]);
    regular += static_cast<std::size_t>(onward) & static_cast<std::size_t>(holds);
  }
  return regular == end - begin - 1 && std::isfinite(values[end - 1] - values[begin]);
}

Movement survey_step(const Counter& counter, std::size_t step) {
  const std::size_t begin = counter.starts[step], end = counter.starts[step + 1];
  if (is_smooth(counter.values, begin, end))
    return {counter.values[end - 1] - counter.values[begin], counter.passed[step], 1};
  Movement found;
  double last = kUnknown, passed = 0;
  bool collapsed = false;
  for (std::size_t row = begin; row < end; ++row) {
    const double value = counter.values[row];
    passed += passed_at(counter, row);
    if (!std::isfinite(value) || is_spike(counter.values, row, begin, end)) continue;
    if (std::abs(value) < std::abs(last) / 2) {
      collapsed = true;
    } else if (collapsed && std::abs(value) > 2 * std::abs(last)) {
      collapsed = false;
    } else if (!std::isnan(last)) {
      found.moved += value - last;
      found.passed += passed;
    }
    last = value;
    passed = 0;
  }
  return found;
}

// Follows a counter that may start again at any step or cycle, or never, and may drop out. Of the
// ways to read a change, it takes the one nearest to what the current leads to expect.
class Follower {
 public:
  explicit Follower(bool monotone) : monotone_(monotone) {}

  void start_step(bool absent, bool after_one_row) {
    at_start_ = true;
    absent_ = absent_ || absent;
    may_repeat_ = after_one_row;
    in_step_ = 0;
  }

  void expect(double change) {
    expected_ += change;
    in_step_ += change;
  }

  // A first reading counts only if it can have passed since the log began.
  double take_first(double value, double next_expected) {
    const double most = 2 * std::max(std::abs(in_step_), std::abs(next_expected));
    return settle(value, std::abs(value) <= most ? value : 0);
  }

  double take(double value, Count& count) {
    const double change = value - last_;
    if (restarts(value)) {
      count.restarted = std::max(count.restarted, at_start_ ? 1.0 : 0.0);
      held_ = std::abs(value) < std::abs(last_) / 2 ? last_ : kUnknown;
      fell_at_start_ = at_start_;
      low_ = value;
      missed_ = expected_ - value;
      return settle(value, value);
    }
    if (!std::isnan(held_)) {
      if (returns(change)) {
        ++count.faults;
        const double since_held = change - held_;
        held_ = kUnknown;
        return settle(value, since_held);
      }
      missed_ += expected_;
      if (value != low_) held_ = kUnknown;
    }
    if (!absent_) return settle(value, change);
    count.unlogged += change - in_step_;
    return settle(value, in_step_);
  }

  // Whether a rise from here to `value` could be the end of a dropout.
  bool may_return(double value) const { return !std::isnan(held_) && value != last_; }

  double run_to(double value, double expected) {
    missed_ += expected;
    return settle(value, value - last_);
  }

  bool started() const { return !std::isnan(last_); }

 private:
  bool restarts(double value) const {
    const bool shrinks = std::abs(value) < std::abs(last_);
    if (!at_start_) return shrinks && miss(value, expected_) < miss(value - last_, expected_);
    if (value == last_ && !may_repeat_) return false;
    if (monotone_ && std::abs(value) < (1 - kJitter) * std::abs(last_)) return true;
    return miss(value, in_step_) < miss(value - last_, expected_);
  }

  // Whether the last restart was a dropout, from which the counter is back at its old level.
  bool returns(double change) const {
    const double since_held = change - held_;
    const bool backwards = monotone_ && since_held * held_ < 0;
    // A step's restart from next to nothing is too like a dropout to tell.
    const bool slight = fell_at_start_ && std::abs(held_) < std::abs(expected_);
    return !backwards && !slight && std::abs(change) > std::abs(held_) / 2 &&
           miss(since_held, missed_ + expected_) < miss(change, expected_) / 2;
  }

  static double miss(double change, double expected) { return std::abs(change - expected); }

  double settle(double value, double credited) {
    last_ = value;
    expected_ = in_step_ = 0;
    at_start_ = absent_ = false;
    return credited;
  }

  bool monotone_, at_start_ = true, absent_ = false, may_repeat_ = false, fell_at_start_ = false;
  double last_ = kUnknown;
  double expected_ = 0, in_step_ = 0;  // since the last reading: in all, and in this step
  // The readings before and at the last restart, and the change expected but not seen since.
  double held_ = kUnknown, low_ = 0, missed_ = 0;
};

}  // namespace

std::vector<Movement> survey_counter(const Counter& counter, const Executor& executor) {
  std::vector<Movement> found(counter.starts.size() - 1);
  each_step(counter.starts, executor, [&](std::size_t k) { found[k] = survey_step(counter, k); });
  return found;
}

std::vector<Count> follow_counter(const Counter& counter, const Behaviour& behaviour) {
  std::vector<Count> found(counter.starts.size() - 1);
  Follower follower(behaviour.monotone);
  for (std::size_t k = 0; k < found.size(); ++k) {
    const std::size_t begin = counter.starts[k], end = counter.starts[k + 1];
    const double gain = behaviour.gain[k];
    Count count;
    follower.start_step(behaviour.absent[k] != 0, k > 0 && begin - counter.starts[k - 1] == 1);
    for (std::size_t row = begin; row < end; ++row) {
      const double value = counter.values[row];
      follower.expect(gain * passed_at(counter, row));
      if (!std::isfinite(value)) continue;
      if (is_spike(counter.values, row, begin, end)) {
        ++count.faults;
      } else if (follower.started()) {
        count.total += follower.take(value, count);
      } else {
        count.total +=
            follower.take_first(value, gain * passed_at(counter, std::min(row + 1, end - 1)));
      }
      if (row == begin) count.lead = count.total;
      if (behaviour.smooth[k] > 0 && !follower.may_return(counter.values[end - 1])) {
        count.total += follower.run_to(counter.values[end - 1], gain * counter.passed[k]);
        break;
      }
    }
    found[k] = count;
  }
  return found;
}

}  // namespace cyclelife::read
