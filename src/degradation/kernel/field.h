#ifndef CYCLELIFE_DEGRADATION_KERNEL_FIELD_H
#define CYCLELIFE_DEGRADATION_KERNEL_FIELD_H

#include <algorithm>
#include <vector>

#include "course.h"
#include "cyclelife/degradation/errors.h"

// The likelihoods of units outside the fit, with one draw in each lane.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

inline Errors<Doubles> drawn_errors(const DrawnCells& cells, Index first) {
  return {cells.error_constants,
          [&](Index scale) { return read_draws(cells.error_scales, scale, first); }};
}

inline void read_parameters(const DrawnCells& cells, Index first, std::vector<Doubles>& found) {
  found.resize(cells.parameters.rows());
  for (Index k = 0; k < cells.parameters.rows(); ++k) {
    found[k] = read_draws(cells.parameters, k, first);
  }
}

[[gnu::flatten]] inline void find_likelihoods(const DrawnCells& cells, Columns columns,
                                              MatrixXd& results) {
  const Record<Doubles> record = in_every_lane(cells.record);
  Path<Doubles> path(cells.form);
  std::vector<Doubles> parameters;
  for (Index first = columns.first; first < columns.end; first += kDrawsAtOnce) {
    read_parameters(cells, first, parameters);
    path.set(parameters.data(), record);
    Doubles wild = 0;
    write_draws(log_likelihood(record, path, drawn_errors(cells, first), &wild), results, 0, first);
    write_draws(wild, results, 1, first);
  }
}

// The units of one level. Their paths are taken to be normal, with the mean and the covariance that
// a pair of paths along each effect gives (the unscented transform). A Kalman filter then follows a
// unit's effects and its slow error from reading to reading.
class FieldUnits {
 public:
  explicit FieldUnits(const DrawnPopulations& drawn)
      : drawn_(drawn),
        record_(in_every_lane(drawn.typical.record)),
        effects_(drawn.directions.cols()),
        paths_(2 * effects_ + 1, Path<Doubles>(drawn.typical.form)),
        parameters_(paths_.size()),
        errors_(drawn_errors(drawn.typical, 0)),
        loadings_(effects_ + 1),
        state_(loadings_),
        gains_(loadings_),
        covariance_(loadings_.size() * loadings_.size()) {}

  [[gnu::flatten]] void set(Index first) {
    errors_ = drawn_errors(drawn_.typical, first);
    for (std::size_t k = 0; k < paths_.size(); ++k) {
      read_parameters(drawn_.typical, first, parameters_[k]);
      if (k < 2 * effects_) {
        const auto effect = static_cast<Index>(k / 2);
        const Doubles size = read_draws(drawn_.scales, effect, first) * (k % 2 ? -kReach : kReach);
        for (Index row = 0; row < drawn_.directions.rows(); ++row) {
          parameters_[k][row] += drawn_.directions(row, effect) * size;
        }
      }
      paths_[k].set(parameters_[k].data(), record_);
    }
  }

  [[gnu::flatten]] Doubles log_likelihood(const FieldUnit& unit) {
    std::fill(state_.begin(), state_.end(), 0);
    std::fill(covariance_.begin(), covariance_.end(), 0);
    for (std::size_t j = 0; j <= effects_; ++j) covariance(j, j) = 1;
    Doubles total = 0, wear = 0;
    for (std::size_t k = 0; k < unit.record.observations.size(); ++k) {
      const Observation<double>& seen = unit.record.observations[k];
      const PathPoint<Doubles> mean = find_loadings(seen.moment.time, unit.ages[k]);
      if (k > 0) forget(exp(-errors_.decay(seen.gap, max(mean.wear - wear, 0))));
      wear = mean.wear;
      total += observe(seen.value - mean.value, seen.count, unit.record.noises[k]);
    }
    return total;
  }

 private:
  static constexpr double kReach = 1.7320508075688772;  // the root of 3, which keeps the kurtosis
  static constexpr double kWornOut = 2;                 // no reading tells a higher value from this

  Doubles& covariance(std::size_t row, std::size_t column) {
    return covariance_[row * (effects_ + 1) + column];
  }

  PathPoint<Doubles> find_loadings(const Clocks<double>& time, const Clocks<double>& age) {
    const Moment<Doubles> moment{{time[0], time[1]}, {}, 0};
    const Clocks<Doubles> ages{age[0], age[1]};
    const auto at = [&](std::size_t k) -> PathPoint<Doubles> {
      const PathPoint<Doubles> point = paths_[k].at(moment, &ages);
      return {min(point.value, kWornOut), min(point.wear, kWornOut)};
    };
    const PathPoint<Doubles> middle = at(2 * effects_);
    PathPoint<Doubles> mean = middle;
    for (std::size_t j = 0; j < effects_; ++j) {
      const Doubles up = at(2 * j).value, down = at(2 * j + 1).value;
      loadings_[j] = (up - down) * (0.5 / kReach);
      mean.value += (up + down - 2 * middle.value) * (1.0 / 6);
    }
    loadings_[effects_] = errors_.slow_sd(middle.wear);
    return mean;
  }

  void forget(const Doubles& kept) {
    state_[effects_] = state_[effects_] * kept;
    for (std::size_t j = 0; j < effects_; ++j) {
      covariance(j, effects_) = covariance(effects_, j) = covariance(j, effects_) * kept;
    }
    covariance(effects_, effects_) = 1 + square(kept) * (covariance(effects_, effects_) - 1);
  }

  Doubles observe(Doubles innovation, double count, const Noise<double>& noise) {
    Doubles variance = errors_.white_variance_of(count) +
                       errors_.variance_of({noise.variance, noise.source, noise.share, 1, 0});
    for (std::size_t j = 0; j <= effects_; ++j) {
      gains_[j] = 0;
      for (std::size_t k = 0; k <= effects_; ++k) gains_[j] += covariance(j, k) * loadings_[k];
      variance += loadings_[j] * gains_[j];
      innovation += -loadings_[j] * state_[j];
    }
    const FieldReading<Doubles> reading =
        judge_reading<Doubles>(innovation, variance, noise.capped, errors_.constants);
    const Doubles precision = 1 / variance;
    for (std::size_t j = 0; j <= effects_; ++j) {
      state_[j] += gains_[j] * precision * reading.innovation;
      const Doubles learnt = gains_[j] * precision * (reading.wild_chance - 1);
      for (std::size_t k = 0; k <= effects_; ++k) covariance(j, k) += learnt * gains_[k];
    }
    return reading.log_density;
  }

  const DrawnPopulations& drawn_;
  Record<Doubles> record_;
  std::size_t effects_;
  std::vector<Path<Doubles>> paths_;  // up and down each effect, and then the typical one
  std::vector<std::vector<Doubles>> parameters_;
  Errors<Doubles> errors_;
  // Each has the effects and then the slow error, in units of their sds.
  std::vector<Doubles> loadings_, state_, gains_, covariance_;
};

inline void find_field_likelihoods(const DrawnPopulations& drawn,
                                   const std::vector<FieldUnit>& units, Columns columns,
                                   MatrixXd& results) {
  FieldUnits field(drawn);
  for (Index first = columns.first; first < columns.end; first += kDrawsAtOnce) {
    field.set(first);
    for (Index k = 0; k < results.rows(); ++k) {
      write_draws(field.log_likelihood(units[k]), results, k, first);
    }
  }
}

inline MatrixXd find_served(const DrawnCells& cells, const std::vector<double>& times) {
  std::vector<Doubles> parameters;
  read_parameters(cells, 0, parameters);
  Service service(cells);
  service.set(parameters.data(), [&](Index row) { return Doubles(cells.timetable.nodes(row, 0)); },
              {});
  constexpr auto kClocks = static_cast<Index>(kMostClocks);
  MatrixXd found(times.size(), 2 * kClocks + 1);
  for (Index row = 0; row < found.rows(); ++row) {
    const Served served = service.at(times[row]);
    for (Index k = 0; k < kClocks; ++k) {
      found(row, k) = lane(served.ages[k], 0);
      found(row, kClocks + k) = lane(served.clocks[k], 0);
    }
    found(row, 2 * kClocks) = lane(served.offset, 0);
  }
  return found;
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
