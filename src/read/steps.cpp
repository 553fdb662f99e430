#include "cyclelife/read/steps.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace cyclelife::read {
namespace {

constexpr double kHour = 3600;

// Inside a step, cyclers also log by changes of voltage or current, so only an interval far longer
// than those around it is a gap. A step's first row comes within one interval of its start.
constexpr double kInnerGap = 10;
constexpr double kLeadingGap = 2;

// Less is enough where the voltage recovered meanwhile, or where the step is logged by the clock.
constexpr double kPause = 2;
constexpr double kLeastRecovery = 0.005;
constexpr double kClockJitter = 1.1;

constexpr std::size_t kNeighbours = 4;

// This many long intervals in one step are its rhythm, as in logging by bursts.
constexpr std::size_t kRhythm = 5;

// Written so that any number replaces NaN, and NaN replaces nothing.
void lower(double& least, double x) { least = x < least || std::isnan(least) ? x : least; }
void raise(double& most, double x) { most = x > most || std::isnan(most) ? x : most; }

bool is_steady(const Log& log, std::size_t row) {
  return std::abs(log.current[row] / log.current[row - 1] - 1) < 0.2;
}

// A discharge that goes on at a far higher voltage was recharged off the log.
bool recovers(const Log& log, std::size_t row, double direction) {
  return direction * (log.voltage[row - 1] - log.voltage[row]) > log.recovery &&
         is_steady(log, row);
}

double direction_at(const Log& log, std::size_t row, double otherwise) {
  const double current = log.current[row];
  if (!std::isfinite(current)) return otherwise;
  return current > log.rest ? 1 : (current < -log.rest ? -1 : 0);
}

// The steps that start in the rows from `begin` up to `end`.
std::vector<Step> find_steps(const Log& log, std::size_t begin, std::size_t end) {
  std::vector<Step> steps;
  std::size_t known = begin;
  while (known > 0 && !std::isfinite(log.current[known - 1])) --known;
  double direction = known > 0 ? direction_at(log, known - 1, 0) : 0;
  for (std::size_t row = begin; row < end; ++row) {
    const double before = std::exchange(direction, direction_at(log, row, direction));
    if (row == 0 || direction != before || log.cycle.change_at(row) || log.step.change_at(row) ||
        log.label.change_at(row) || recovers(log, row, direction)) {
      steps.emplace_back();
      steps.back().first = static_cast<double>(row);
      steps.back().direction = direction;
    }
  }
  return steps;
}

// The rows of one step.
class Stretch {
 public:
  Stretch(const Log& log, std::size_t begin, std::size_t end)
      : log_(log), begin_(begin), end_(end) {}

  void measure(Step& step, double* amounts) const {
    integrate(step, amounts);
    Step found = step;
    for (std::size_t row = begin_; row < end_; ++row) {
      const double volts = log_.voltage[row];
      lower(found.least_current, log_.current[row]);
      lower(found.least_v, volts);
      raise(found.most_v, volts);
      if (std::isnan(found.first_v)) found.first_v = volts;
      if (!std::isnan(volts)) found.last_v = volts;
      if (log_.temperature == nullptr || !std::isfinite(log_.temperature[row])) continue;
      lower(found.least_c, log_.temperature[row]);
      raise(found.most_c, log_.temperature[row]);
      found.sum_c += log_.temperature[row];
      ++found.readings_c;
    }
    step = found;
  }

 private:
  double interval(std::size_t row) const { return log_.time[row] - log_.time[row - 1]; }

  // The longest and the second longest interval that end in the rows from `from` up to `to`.
  std::pair<double, double> longest(std::size_t from, std::size_t to, std::size_t except) const {
    double first = 0, second = 0;
    for (std::size_t row = std::max<std::size_t>(from, 1); row < to; ++row) {
      if (row == except) continue;
      second = std::max(second, std::min(first, interval(row)));
      first = std::max(first, interval(row));
    }
    return {first, second};
  }

  // The time for which the step had run at its first row. After a gap, one interval stands for it.
  double lead_time() const {
    const double next = begin_ + 1 < log_.rows ? interval(begin_ + 1) : 0;
    if (begin_ == 0) return log_.time[0] > 0 && log_.time[0] <= 1.01 * next ? log_.time[0] : 0;
    const double seconds = interval(begin_);
    const auto [own, second] = longest(begin_ + 1, std::min(end_, begin_ + 2 * kNeighbours), 0);
    const bool by_clock = kClockJitter * std::min(second, next) > own;
    if (own > 0) return seconds > (by_clock ? kClockJitter : kLeadingGap) * own ? next : seconds;
    const double near = std::max(next, begin_ > 1 ? interval(begin_ - 1) : 0);
    return near > 0 && seconds > kInnerGap * near ? near : seconds;
  }

  // Whether the voltage moved against a steady current, as it does when the cell rests.
  bool recovered(std::size_t row) const {
    const double against = log_.voltage[row - 1] - log_.voltage[row];
    return is_steady(log_, row) && std::copysign(1, log_.current[row]) * against > kLeastRecovery;
  }

  // The usual interval around `row` if its own is a gap, and otherwise 0.
  double rhythm_at_gap(std::size_t row) const {
    const std::size_t from = row - std::min(kNeighbours, row - begin_ - 1);
    const double usual = longest(from, std::min(end_, row + kNeighbours + 1), row).second;
    return interval(row) > (recovered(row) ? kPause : kInnerGap) * usual ? usual : 0;
  }

  template <class Visit>
  void each_gap(Visit visit) const {
    double last = 0;
    for (std::size_t row = begin_ + 1; row < end_; ++row) {
      const double seconds = interval(row);
      const double usual = seconds > 2 * last ? rhythm_at_gap(row) : 0;
      if (usual > 0) visit(row, usual);
      last = usual > 0 ? usual : seconds;
    }
  }

  // The rows that end a gap, each with the interval that stands for it.
  std::vector<std::pair<std::size_t, double>> find_gaps(double direction) const {
    std::vector<std::pair<std::size_t, double>> gaps;
    each_gap([&](std::size_t row, double usual) { gaps.emplace_back(row, usual); });
    const auto went_on = [&](const auto& gap) {
      return direction * (log_.voltage[gap.first] - log_.voltage[gap.first - 1]) >= 0;
    };
    if (gaps.size() >= kRhythm)
      gaps.erase(std::remove_if(gaps.begin(), gaps.end(), went_on), gaps.end());
    return gaps;
  }

  void integrate(Step& out, double* amounts) const {
    Step step = out;
    const auto gaps = find_gaps(step.direction);
    auto gap = gaps.begin();
    double current = 0, volts = 0, seconds = lead_time();
    if (begin_ > 0 && interval(begin_) > seconds) step.gap_s = interval(begin_);
    for (std::size_t row = begin_; row < end_; ++row) {
      double before = current, watts_before = current * volts;
      if (std::isfinite(log_.current[row])) current = log_.current[row];
      if (std::isfinite(log_.voltage[row])) volts = log_.voltage[row];
      if (row == begin_) {
        // A step's first row is logged after the step began, so its own current flowed.
        before = current;
        watts_before = current * volts;
      } else if (gap != gaps.end() && gap->first == row) {
        seconds = (gap++)->second;
        step.gap_s += interval(row);
        step.gap_ah += std::abs(current) * (interval(row) - seconds) / kHour;
      } else {
        seconds = interval(row);
      }
      const double weight = seconds * (0.5 / kHour);
      const double amount = (current + before) * weight;
      const double work = (current * volts + watts_before) * weight;
      amounts[row] = std::abs(amount);
      step.in += std::max(amount, 0.0);
      step.out += std::max(-amount, 0.0);
      step.work_in += amount > 0 ? work : 0;
      step.work_out -= amount < 0 ? work : 0;
      step.slack += std::abs(current - before) * weight;
      step.seconds += seconds;
    }
    step.lead = amounts[begin_];
    const double after = end_ < log_.rows ? std::min(interval(end_), seconds) : 0;
    const double ahead = begin_ == 0 && end_ > 1 ? amounts[1] : step.lead;
    step.edge = ahead + std::abs(current) * after / kHour;
    out = step;
  }

  const Log& log_;
  std::size_t begin_, end_;
};

}  // namespace

std::vector<Step> cut_steps(const Log& log, double* amounts, const Executor& executor) {
  std::vector<std::vector<Step>> batches(log.rows / kBatchRows + 1);
  parallel_for(batches.size(), executor, [&](std::size_t k) {
    batches[k] = find_steps(log, k * kBatchRows, std::min((k + 1) * kBatchRows, log.rows));
  });
  std::vector<Step> steps;
  for (const std::vector<Step>& batch : batches)
    steps.insert(steps.end(), batch.begin(), batch.end());
  std::vector<std::size_t> starts;
  starts.reserve(steps.size() + 1);
  for (const Step& step : steps) starts.push_back(static_cast<std::size_t>(step.first));
  starts.push_back(log.rows);
  each_step(starts, executor, [&](std::size_t k) {
    Stretch(log, starts[k], starts[k + 1]).measure(steps[k], amounts);
  });
  return steps;
}

std::vector<std::size_t> turning_points(const double* path, std::size_t size, double reversal,
                                        double flat) {
  std::vector<std::size_t> turns;
  double least = kUnknown, most = kUnknown;
  std::size_t trough = 0, peak = 0;
  int heading = 0;
  for (std::size_t place = 0; place < size; ++place) {
    const double x = path[place];
    if (heading <= 0 && x > least + reversal) {
      turns.push_back(trough);
      heading = 1;
      most = x;
    } else if (heading >= 0 && x < most - reversal) {
      turns.push_back(peak);
      heading = -1;
      least = x;
    }
    lower(least, x);
    raise(most, x);
    if (x <= least + flat) trough = place;
    if (x >= most - flat) peak = place;
  }
  if (heading != 0) turns.push_back(heading > 0 ? peak : trough);
  return turns;
}

}  // namespace cyclelife::read
