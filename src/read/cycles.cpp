#include "cyclelife/read/cycles.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace cyclelife::read {
namespace {

constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

struct Flow {
  double in = 0, out = 0;
};

// Follows one counter, which may start again at any step or cycle, or never.
class Counter {
 public:
  explicit Counter(const double* values) : values_(values) {}

  // At a new step or a fall, the reading that is nearer to what the current leads to expect.
  double take(std::size_t row, bool new_step, double expected) {
    const double value = std::abs(values_[row]);
    if (!std::isfinite(value)) return 0;
    const double rise = value - last_;
    const double before = last_;
    last_ = value;
    if (std::isnan(before)) return value <= 2 * expected ? value : 0;
    if (rise < -before / 2) return value;
    if (rise >= 0 && !new_step) return rise;
    return std::abs(value - expected) < std::abs(rise - expected) ? value : rise;
  }

 private:
  const double* values_;
  double last_ = kUnknown;
};

class Meter {
 public:
  explicit Meter(const Counters& columns)
      : columns_(columns), in_(columns.in), out_(columns.out), shared_(columns.shared) {}

  // `expected` is the signed amount by the current alone, which serves if there is no counter.
  Flow take(std::size_t row, bool new_step, double expected, bool charging) {
    double net = row > 0 ? expected : 0;
    if (columns_.shared != nullptr) {
      net = (charging ? 1 : -1) * shared_.take(row, new_step, std::abs(expected));
    } else if (columns_.net != nullptr && std::isfinite(columns_.net[row])) {
      const double value = columns_.net[row];
      const double change = std::isnan(last_net_) ? 0 : value - last_net_;
      net = new_step && std::abs(value - expected) < std::abs(change - expected) ? value : change;
      last_net_ = value;
    }
    return {columns_.in != nullptr ? in_.take(row, new_step, std::max(expected, 0.0))
                                   : std::max(net, 0.0),
            columns_.out != nullptr ? out_.take(row, new_step, std::max(-expected, 0.0))
                                    : std::max(-net, 0.0)};
  }

 private:
  Counters columns_;
  Counter in_, out_, shared_;
  double last_net_ = kUnknown;
};

// Walks through the records, and knows what passed between the last row and this.
class Walker {
 public:
  explicit Walker(const Records& records)
      : records_(records), charges_(records.charge), energies_(records.energy) {}

  void take(std::size_t row) {
    const double before = current;
    if (std::isfinite(records_.current[row])) current = records_.current[row];
    if (std::isfinite(records_.voltage[row])) volts_ = records_.voltage[row];
    const double* step = records_.step;
    const bool new_step = row == 0 || (current > 0) != (before > 0) ||
                          (current < 0) != (before < 0) ||
                          (step != nullptr && std::abs(step[row] - step[row - 1]) > 0);
    seconds = elapsed(row);
    if (current != 0) charging_ = current > 0;
    // A step's first row is logged after the step began, so its own current flowed.
    const double watts = current * volts_;
    integral = (new_step ? current : (current + before) / 2) * seconds / 3600;
    const double work = (new_step ? watts : (watts + watts_) / 2) * seconds / 3600;
    watts_ = watts;
    charge = charges_.take(row, new_step, integral, charging_);
    energy = energies_.take(row, new_step, work, charging_);
  }

  double current = 0, seconds = 0, integral = 0;
  Flow charge, energy;

 private:
  double elapsed(std::size_t row) {
    const double* time = records_.time;
    if (time == nullptr || !std::isfinite(time[row])) return 0;
    double passed = time[row] - time_;
    if (std::isnan(time_)) passed = row + 1 < records_.rows ? time[row + 1] - time[row] : 0;
    if (passed < 0) passed = std::min(time[row], usual_);
    if (passed > 0) usual_ = passed;
    time_ = time[row];
    return passed > 0 ? passed : 0;
  }

  const Records& records_;
  Meter charges_, energies_;
  double time_ = kUnknown, usual_ = 0, volts_ = 0, watts_ = 0;
  bool charging_ = true;
};

}  // namespace

std::vector<Summary> summarise(const Records& records, const double* cycle) {
  std::vector<Summary> found;
  Walker walker(records);
  double readings = 0;
  for (std::size_t row = 0; row < records.rows; ++row) {
    walker.take(row);
    if (found.empty() || cycle[row] != found.back()[kCycle]) {
      found.emplace_back();
      std::fill(found.back().begin() + kLeastCurrent, found.back().end(), kUnknown);
      found.back()[kCycle] = cycle[row];
      readings = 0;
    }
    Summary& s = found.back();
    s[kChargeIn] += walker.charge.in;
    s[kChargeOut] += walker.charge.out;
    s[kEnergyIn] += walker.energy.in;
    s[kEnergyOut] += walker.energy.out;
    s[kIntegral] += std::abs(walker.integral);
    if (walker.current > 0) s[kChargeSeconds] += walker.seconds;
    // Written so that any number replaces NaN, and NaN replaces nothing.
    const auto lower = [&](Field field, double x) {
      if (!(s[field] <= x) && !std::isnan(x)) s[field] = x;
    };
    const auto raise = [&](Field field, double x) {
      if (!(s[field] >= x) && !std::isnan(x)) s[field] = x;
    };
    lower(kLeastCurrent, walker.current);
    raise(kMostVoltage, records.voltage[row]);
    if (walker.current < 0) {
      lower(kLeastVoltage, records.voltage[row]);
      if (std::isnan(s[kFirstVoltage])) s[kFirstVoltage] = records.voltage[row];
    }
    if (records.temperature == nullptr || !std::isfinite(records.temperature[row])) continue;
    const double heat = records.temperature[row];
    lower(kLeastTemperature, heat);
    raise(kMostTemperature, heat);
    s[kMeanTemperature] =
        ++readings > 1 ? s[kMeanTemperature] + (heat - s[kMeanTemperature]) / readings : heat;
  }
  return found;
}

void number_discharges(const Records& records, double* cycle) {
  Walker walker(records);
  double net = 0;
  double run = 0;
  double longest = 0;
  for (std::size_t row = 0; row < records.rows; ++row) {
    walker.take(row);
    const double change = walker.charge.in - walker.charge.out;
    run = change * run < 0 ? change : run + change;
    longest = std::max(longest, std::abs(run));
    cycle[row] = net += change;
  }
  const double reversal = 0.1 * longest;
  std::vector<std::size_t> starts;
  bool falling = false;
  double extreme = 0;
  std::size_t lowest = 0;
  for (std::size_t row = 0; row < records.rows; ++row) {
    if (falling ? cycle[row] <= extreme : cycle[row] > extreme) {
      extreme = cycle[row];
      lowest = row;
    } else if (std::abs(cycle[row] - extreme) > reversal) {
      if (falling) starts.push_back(lowest + 1);
      falling = !falling;
      extreme = cycle[row];
      lowest = row;
    }
  }
  std::size_t passed = 0;
  for (std::size_t row = 0; row < records.rows; ++row) {
    if (passed < starts.size() && row == starts[passed]) ++passed;
    cycle[row] = static_cast<double>(passed + 1);
  }
}

}  // namespace cyclelife::read
