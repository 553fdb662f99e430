#ifndef CYCLELIFE_DEGRADATION_KERNEL_POPULATION_H
#define CYCLELIFE_DEGRADATION_KERNEL_POPULATION_H

#include <algorithm>
#include <vector>

#include "forecast.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// The log of the longest life that crossing() seeks, and minus that of the shortest.
inline constexpr double kLogReach = 20.8;

// Student's distribution function for whole degrees of freedom, as a finite sum.
inline Doubles student_cdf(const Doubles& t, int freedom) {
  const Doubles tangent = min(max(t, -t), 1e8) * (1 / sqrt(freedom));
  const Doubles cosine_squared = 1 / (1 + square(tangent));
  const int odd = freedom % 2;
  Doubles sum = 0, term = 1;
  for (int k = 2 + odd; k <= freedom; k += 2) {
    sum += term;
    term = term * cosine_squared * ((k - 1.0) / k);
  }
  constexpr double kPi = 3.14159265358979323846;
  const Doubles from_middle = odd == 1
                                  ? (atan(tangent) + tangent * cosine_squared * sum) * (1 / kPi)
                                  : tangent * sqrt(cosine_squared) * sum * 0.5;
  return 0.5 + select(t < 0, -from_middle, from_middle);
}

inline double logit(double share) {
  const double inside = std::clamp(share, 1e-18, 1 - 1e-16);
  return log(inside / (1 - inside));
}

// Where a function of log time rises through zero: by secants from a guess and a rough `slope`, and
// by halving where they leave the bracket.
template <class Function>
double rising_root(const Function& f, double at, double slope) {
  double low = -kInfinity;
  double high = kInfinity;
  double value = f(at);
  for (int step = 0; step < 200; ++step) {
    (value < 0 ? low : high) = at;
    if (low >= kLogReach) return kInfinity;
    if (high <= -kLogReach) return -kInfinity;
    double next = at - std::clamp(value / slope, -1.0 - step, 1.0 + step);
    if (std::abs(value) < 2e-3 && next >= low && next <= high) return next;
    const bool bracketed = std::isfinite(high - low);
    if (bracketed && (step % 4 == 3 || !(next > low && next < high))) next = (low + high) / 2;
    if (high - low < 1e-7) return next;
    next = std::clamp(next, -kLogReach, kLogReach);
    const double found = f(next);
    const double secant = (found - value) / (next - at);
    slope = secant > 0 ? secant : slope / 4;
    at = next;
    value = found;
  }
  return at;
}

// The distribution of life among new cells under one draw, by a quadrature that needs few paths and
// still reaches into the tails. The slow error is integrated exactly. The paths, one in each lane,
// lie on a grid along the direction in which cells differ most at the typical life, and at random
// across it.
class Population {
 public:
  Population(const DrawnPopulations& drawn, double threshold)
      : drawn_(drawn),
        cells_(drawn.typical),
        threshold_(threshold),
        errors_(cells_.error_constants, [](ErrorScale) { return Doubles(1); }),
        nodes_((kNodes + kDrawsAtOnce - 1) / kDrawsAtOnce,
               {in_every_lane(cells_.record), Drift(cells_), Path<Doubles>(cells_.form), {}, 0}) {}

  void set(Index draw) {
    draw_ = draw;
    errors_ = {cells_.error_constants,
               [&](ErrorScale scale) { return Doubles(cells_.error_scales(scale, draw)); }};
    const VectorXd along = steepest_direction();
    // The grid spans 4.5 standard deviations either way. Its random shift keeps the sum unbiased.
    constexpr double kSpacing = 9.0 / kNodes;
    RandomStream random(cells_.seed, draw);
    const double first = -4.5 + kSpacing * random.uniform();
    VectorXd across = along;
    VectorXd weights = VectorXd::Zero(deviates_.cols());
    for (Index node = 0; node < kNodes; ++node) {
      // Neighbours mirror each other across the direction.
      if (node % 2 == 0) {
        for (Index k = 0; k < across.size(); ++k) across[k] = random.normal();
        across -= along * along.dot(across);
      } else {
        across = -across;
      }
      const double position = first + kSpacing * static_cast<double>(node);
      weights[node] = exp(-position * position / 2);
      deviates_.col(node) = position * along + across;
    }
    weights /= weights.sum();
    for (Index node = 0; node < kNodes; node += kDrawsAtOnce) {
      Nodes& nodes = nodes_[node / kDrawsAtOnce];
      set_paths(nodes, node);
      nodes.weights = from_lanes<Doubles>([&](Index k) { return weights[node + k]; });
    }
  }

  [[gnu::flatten]] double failed_by(double time) const {
    if (time <= 0) return 0;
    const Moment<Doubles> moment = moment_of(time);
    const auto freedom = static_cast<int>(cells_.error_constants.freedom);
    Doubles past = 0;
    for (const Nodes& nodes : nodes_) {
      const PathPoint<Doubles> point = nodes.at(moment);
      const Doubles sd = errors_.slow_sd(point.wear);
      // Far past a knee the wear overflows, and no error brings it back.
      past += nodes.weights *
              select(sd < kInfinity, student_cdf((point.value - threshold_) / sd, freedom), 1);
    }
    const double worn = std::clamp(sum_of_lanes(past), 0.0, 1.0);
    return drawn_.sudden_rates.rows() == 0 ? worn : worn - (1 - worn) * expm1(-sudden_hazard(time));
  }

  // The time by which a share has failed: 0 if it has at the start, and infinite if it never does.
  double life(double share) const {
    // A normal's deviate is about its logit over this.
    constexpr double kLogits = 1.75;
    const double target = logit(share);
    const double slope = kLogits / log_spread_;
    const double guess = std::clamp(log_middle_ + target / slope, -kLogReach, kLogReach);
    const auto excess = [&](double log_time) { return logit(failed_by(exp(log_time))) - target; };
    return exp(rising_root(excess, guess, slope));
  }

 private:
  static constexpr Index kNodes = 36;

  struct Nodes {
    Record<Doubles> record;
    Drift drift;
    Path<Doubles> paths;
    std::vector<Doubles> parameters;
    Doubles weights;

    PathPoint<Doubles> at(const Moment<Doubles>& moment) const { return paths.at(drift(moment)); }
  };

  Moment<Doubles> moment_of(double time) const {
    return moment_in_step(cells_, time, step_at(cells_.record.steps, time));
  }

  // From the columns of `deviates_` that begin at `first`.
  [[gnu::flatten]] void set_paths(Nodes& nodes, Index first) const {
    const auto typical = cells_.parameters.col(draw_);
    nodes.parameters.resize(typical.size());
    for (Index row = 0; row < typical.size(); ++row) nodes.parameters[row] = typical[row];
    Doubles drift = cells_.drifts[draw_];
    for (Index j = 0; j < deviates_.rows(); ++j) {
      const Doubles effect = drawn_.scales(j, draw_) *
                             from_lanes<Doubles>([&](Index k) { return deviates_(j, first + k); });
      if (j == drawn_.directions.cols()) {
        drift += effect;
        break;
      }
      for (Index row = 0; row < typical.size(); ++row) {
        nodes.parameters[row] += drawn_.directions(row, j) * effect;
      }
    }
    nodes.drift.set(drift, nodes.record);
    nodes.paths.set(nodes.parameters.data(), nodes.record);
  }

  // It also finds a rough normal for log life, from which the searches start.
  VectorXd steepest_direction() {
    const Index count = drawn_.scales.rows();
    deviates_.setZero(count, std::max(kNodes, count) + kDrawsAtOnce);
    Nodes& trial = nodes_[0];
    set_paths(trial, 0);
    const auto point_at = [&](double log_time) { return trial.at(moment_of(exp(log_time))); };
    // As a share of the way from the start to the threshold.
    const double start = lane(trial.parameters[cells_.form.start], 0);
    const double way = std::max(std::abs(threshold_ - start), 1e-9);
    const auto excess = [&](double log_time) {
      return std::fmin((lane(point_at(log_time).value, 0) - threshold_) / way, 10);
    };
    log_middle_ = std::clamp(rising_root(excess, 0, 1), -kLogReach, kLogReach);
    const PathPoint<Doubles> middle = point_at(log_middle_);
    constexpr double kStep = 0.01;
    const double rise = lane(point_at(log_middle_ + kStep).value - middle.value, 0) / kStep;

    deviates_.diagonal().setConstant(kStep);
    VectorXd slopes(count);
    for (Index first = 0; first < count; first += kDrawsAtOnce) {
      set_paths(trial, first);
      const Doubles change = point_at(log_middle_).value - middle.value;
      for (Index k = first; k < std::min(first + kDrawsAtOnce, count); ++k) {
        slopes[k] = lane(change, k - first) / kStep;
      }
    }
    const double spread = std::hypot(slopes.norm(), lane(errors_.slow_sd(middle.wear), 0)) / rise;
    log_spread_ = spread > 0 ? std::clamp(spread, 1e-6, 2.0) : 1;
    if (!(slopes.norm() > 0) || !slopes.allFinite()) slopes.setOnes();
    return slopes.normalized();
  }

  double sudden_hazard(double time) const {
    const double shape = drawn_.sudden_shapes[draw_];
    double hazard = 0;
    for (std::size_t k = step_at(cells_.record.steps, time) + 1; k-- > 0;) {
      const Step<double>& step = cells_.record.steps[k];
      hazard += drawn_.sudden_rates(static_cast<Index>(step.level), draw_) *
                (std::pow(time, shape) - std::pow(step.start[0], shape));
      time = step.start[0];
    }
    return hazard;
  }

  const DrawnPopulations& drawn_;
  const DrawnCells& cells_;
  double threshold_;
  Errors<Doubles> errors_;
  std::vector<Nodes> nodes_;
  MatrixXd deviates_;  // of the cell effects, a column for each node
  Index draw_ = 0;
  double log_middle_ = 0, log_spread_ = 1;
};

inline void describe_populations(const DrawnPopulations& drawn, Columns columns, double threshold,
                                 const std::vector<double>& shares,
                                 const std::vector<double>& times, MatrixXd& results) {
  Population population(drawn, threshold);
  for (Index draw = columns.first; draw < columns.end; ++draw) {
    population.set(draw);
    Index row = 0;
    for (const double share : shares) results(row++, draw) = population.life(share);
    for (const double time : times) results(row++, draw) = population.failed_by(time);
  }
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
