#ifndef CYCLELIFE_FILTER_CELL_H
#define CYCLELIFE_FILTER_CELL_H

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

// The enhanced self-correcting model. Current is positive on charge.
namespace cyclelife::filter {

// The state: charge, the currents through up to four RC pairs, and hysteresis. Then the parameters:
// factors on resistance and on the rate of charge, and the current sensor's bias. Last, one more
// state: the slow voltage that the model misses.
inline constexpr int kPairs = 4;
inline constexpr int kCharge = 0, kFirstPair = 1, kHysteresis = 5, kStates = 6;
inline constexpr int kResistance = 6, kRate = 7, kBias = 8, kParameters = 3, kOffset = 9,
                     kSize = 10;
using Vector = Eigen::Matrix<double, kSize, 1>;
using Pairs = Eigen::Array<double, kPairs, 1>;

// A step of constant current.
struct Step {
  double current;
  double charge_per_amp;  // as a share of the capacity
  Pairs decay;
  double hysteresis_decay, offset_decay;
};

struct Cell {
  // For even states of charge from 0 to 1: the open-circuit voltage, the series resistance, the
  // pairs' resistances, and the size of the model's errors against their usual one.
  static constexpr int kMisfit = 2 + kPairs;
  using Column = Eigen::Matrix<double, kMisfit + 1, 1>;
  Eigen::Matrix<double, kMisfit + 1, Eigen::Dynamic> table;
  Pairs time_constants;
  double capacity_as, efficiency, hysteresis_v, hysteresis_rate, offset_time;

  // Where a state of charge lies in the table. Beyond its ends the voltage goes straight on.
  struct Place {
    Eigen::Index left;
    double share, inner_share;
  };
  Place place(double charge) const {
    const auto last = static_cast<double>(table.cols() - 1);
    const double position = charge * last;
    const auto left = static_cast<Eigen::Index>(position > 0 ? std::min(position, last - 1) : 0);
    const double share = position - static_cast<double>(left);
    return {left, share, std::clamp(share, 0.0, 1.0)};
  }

  Column at(double charge) const {
    const Place p = place(charge);
    const Column rise = table.col(p.left + 1) - table.col(p.left);
    Column values = table.col(p.left) + p.inner_share * rise;
    values[0] += (p.share - p.inner_share) * rise[0];
    return values;
  }

  Step step(double current, double seconds) const {
    Step found{current, 0, (-seconds / time_constants).exp(), 0, std::exp(-seconds / offset_time)};
    change_current(found, current, seconds);
    return found;
  }

  void change_current(Step& step, double current, double seconds) const {
    step.current = current;
    step.charge_per_amp = (current > 0 ? efficiency : 1) * seconds / capacity_as;
    step.hysteresis_decay = std::exp(-std::abs(current * step.charge_per_amp * hysteresis_rate));
  }

  static void advance(const Step& step, Vector& x) {
    const double current = step.current - x[kBias];
    x[kCharge] += x[kRate] * step.charge_per_amp * current;
    x.segment<kPairs>(kFirstPair) =
        step.decay * (x.segment<kPairs>(kFirstPair).array() - current) + current;
    const double sign = step.current > 0 ? 1 : -1;
    x[kHysteresis] = step.hysteresis_decay * (x[kHysteresis] - sign) + sign;
    x[kOffset] *= step.offset_decay;
  }

  static double drop(const Column& values, const Vector& x, double current) {
    return values[1] * (current - x[kBias]) +
           values.segment<kPairs>(2).dot(x.segment<kPairs>(kFirstPair));
  }

  double voltage(const Column& values, const Vector& x, double current) const {
    return values[0] + x[kResistance] * drop(values, x, current) + hysteresis_v * x[kHysteresis] +
           x[kOffset];
  }

  double voltage(const Vector& x, double current) const {
    return voltage(at(x[kCharge]), x, current);
  }
};

}  // namespace cyclelife::filter

#endif
