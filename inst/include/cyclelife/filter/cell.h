#ifndef CYCLELIFE_FILTER_CELL_H
#define CYCLELIFE_FILTER_CELL_H

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

// The enhanced self-correcting model. Current is positive on charge.
namespace cyclelife::filter {

inline constexpr int kPairs = 4;
inline constexpr double kZeroCelsius = 273.15;
using Pairs = Eigen::Array<double, kPairs, 1>;

// A cell at one moment, and how it differs from its model. R's `state_parts` has the same order.
struct State {
  double charge = 0;
  Pairs pairs = Pairs::Zero();  // the currents through the RC pairs
  double hysteresis = 0;
  double resistance = 1;        // a factor on all resistances
  Pairs gains = Pairs::Ones();  // and a further one on each pair's
  double rate = 1;              // a factor on the charge that a current moves
  double hysteresis_rate = 1;   // a factor too
  double bias = 0;              // of the current sensor
  double offset = 0;            // a voltage that the model misses

  static constexpr int kSize = 2 * kPairs + 7;
  using Flat = Eigen::Matrix<double, kSize, 1>;
  Flat flat() const {
    Flat values;
    values << charge, pairs, hysteresis, resistance, gains, rate, hysteresis_rate, bias, offset;
    return values;
  }
  static State from(const Flat& v) {
    return {v[0], v.segment<kPairs>(1), v[5], v[6], v.segment<kPairs>(7), v[11], v[12], v[13],
            v[14]};
  }
};

// A step of constant current.
struct Step {
  double current;
  double charge_per_amp;  // as a share of the capacity
  Pairs decay;
  double sign, hysteresis_decay;
};

// A temperature, as a mixture of the two tables around it, each carried there by Arrhenius's law.
struct Warmth {
  std::size_t table;  // the warmer one
  double share;       // of the colder one
  double warmer_factor, colder_factor;
  double coldness, distance;  // in 1 / K; the latter is to the nearest table

  bool between_tables() const { return share > 0; }
};

struct Cell {
  // For even states of charge from 0 to 1: the open-circuit voltage, the series resistance, the
  // pairs' resistances, and the size of the model's errors against their usual one.
  static constexpr int kCurve = 0, kSeries = 1, kFirstPair = 2, kMisfit = kFirstPair + kPairs;
  using Column = Eigen::Matrix<double, kMisfit + 1, 1>;
  using Table = Eigen::Matrix<double, kMisfit + 1, Eigen::Dynamic>;
  std::vector<Table> tables;
  std::vector<double> coldness;  // of each table, in 1 / K; it rises
  double usual_coldness;         // which serves for a temperature of NaN
  double activation;             // in K
  Pairs time_constants;
  double capacity_as, efficiency, hysteresis_v, hysteresis_rate;

  Warmth warmth(double celsius) const {
    const double x = std::isnan(celsius) ? usual_coldness : 1 / (celsius + kZeroCelsius);
    std::size_t k = 0;
    while (k + 1 < tables.size() && coldness[k + 1] <= x) ++k;
    const double beyond = x - coldness[k];
    Warmth found{k, 0, std::exp(activation * beyond), 0, x, std::abs(beyond)};
    if (k + 1 < tables.size() && beyond > 0) {
      found.share = beyond / (coldness[k + 1] - coldness[k]);
      found.colder_factor = std::exp(activation * (x - coldness[k + 1]));
      found.distance = std::min(beyond, coldness[k + 1] - x);
    }
    return found;
  }

  // Beyond the table's ends the voltage goes straight on.
  static Column read(const Table& table, double charge, double factor) {
    const auto last = static_cast<double>(table.cols() - 1);
    const double position = charge * last;
    const auto left = static_cast<Eigen::Index>(position > 0 ? std::min(position, last - 1) : 0);
    const double share = position - static_cast<double>(left);
    const Column rise = table.col(left + 1) - table.col(left);
    Column values = table.col(left) + std::clamp(share, 0.0, 1.0) * rise;
    values[kCurve] = table(kCurve, left) + share * rise[kCurve];
    values.segment<kPairs + 1>(kSeries) *= factor;
    return values;
  }

  Column at(double charge, const Warmth& warmth) const {
    Column values = read(tables[warmth.table], charge, warmth.warmer_factor);
    if (warmth.between_tables()) {
      values +=
          warmth.share * (read(tables[warmth.table + 1], charge, warmth.colder_factor) - values);
    }
    return values;
  }

  Step step(double current, double seconds) const {
    Step found{current, 0, (-seconds / time_constants).exp(), 0, 0};
    change_current(found, current, seconds);
    return found;
  }

  // The hysteresis follows the current less its `bias`, and is `faster` than the model's.
  void change_current(Step& step, double current, double seconds, double bias = 0,
                      double faster = 1) const {
    step.current = current;
    step.charge_per_amp = (current > 0 ? efficiency : 1) * seconds / capacity_as;
    step.sign = current > bias ? 1 : -1;
    step.hysteresis_decay =
        std::exp(-std::abs((current - bias) * step.charge_per_amp * hysteresis_rate * faster));
  }

  static void advance(const Step& step, State& x) {
    const double current = step.current - x.bias;
    x.charge += x.rate * step.charge_per_amp * current;
    x.pairs = step.decay * (x.pairs - current) + current;
    x.hysteresis = step.hysteresis_decay * (x.hysteresis - step.sign) + step.sign;
  }

  static Pairs pair_resistances(const Column& values) { return values.segment<kPairs>(kFirstPair); }

  // The voltage across the resistances.
  static double drop(const Column& values, const State& x, double current) {
    return x.resistance * (values[kSeries] * (current - x.bias) +
                           (pair_resistances(values) * x.gains * x.pairs).sum());
  }

  double voltage(const Column& values, const State& x, double current) const {
    return values[kCurve] + drop(values, x, current) + hysteresis_v * x.hysteresis + x.offset;
  }
};

// One row of a record. A voltage or temperature of NaN is missing.
struct Sample {
  double time, current, voltage, celsius;
};

}  // namespace cyclelife::filter

#endif
