#ifndef CYCLELIFE_DEGRADATION_KERNEL_POPULATION_H
#define CYCLELIFE_DEGRADATION_KERNEL_POPULATION_H

#include <algorithm>
#include <vector>

#include "forecast.h"
#include "pack.h"
#include "roots.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// A quadrature for standard normals that needs few nodes and still reaches into the tails. They lie
// on a grid of 4.5 standard deviations either way `along` one direction, and at random across it.
// Only the rows that are `free` differ. This fills the first columns, and returns their weights.
inline VectorXd place_nodes(Index count, VectorXd along, const VectorXd& free, RandomStream& random,
                            MatrixXd& deviates) {
  along = along.cwiseProduct(free);
  along = (along.norm() > 0 ? along : free).normalized();
  // A random shift keeps the sum unbiased.
  const double spacing = 9.0 / static_cast<double>(count);
  const double first = -4.5 + spacing * random.uniform();
  VectorXd across = along;
  VectorXd weights = VectorXd::Zero(deviates.cols());
  for (Index node = 0; node < count; ++node) {
    // Neighbours mirror each other across the direction.
    if (node % 2 == 0) {
      for (Index k = 0; k < across.size(); ++k) across[k] = free[k] * random.normal();
      across -= along * along.dot(across);
    } else {
      across = -across;
    }
    const double position = first + spacing * static_cast<double>(node);
    weights[node] = exp(-position * position / 2);
    deviates.col(node) = position * along + across;
  }
  return weights / weights.sum();
}

// The new units of one condition or duty, under one draw. The slow error is integrated exactly, and
// the cells' effects over paths, one in each lane. Their grid lies along the direction in which
// cells differ most. The effects that the cells of a pack share have a grid of their own.
class Population {
 public:
  // A rough normal for a quantity, from which searches start.
  struct Guess {
    double middle, spread;
  };

  Population(const DrawnPopulations& drawn, const Pack& pack)
      : drawn_(drawn),
        cells_(drawn.typical),
        errors_(cells_.error_constants, [](Index) { return Doubles(1); }),
        effects_(drawn.scales.rows() + static_cast<Index>(drawn.spreads.size())),
        is_shared_(VectorXd::Zero(effects_)),
        typical_{Course(cells_), {}},
        trial_(typical_),
        calendar_(cells_),
        lasting_(cells_, 0) {
    const Index shared = drawn.shared_directions;
    is_shared_.segment(drawn.directions.cols() - shared, shared).setOnes();
    constexpr std::size_t kBlocks = (kNodes + kDrawsAtOnce - 1) / kDrawsAtOnce;
    for (Index k = 0; k < (shared > 0 ? kBatches : 1); ++k) {
      batches_.push_back({1, std::vector<Paths>(kBlocks, typical_),
                          PackValues(pack, static_cast<int>(cells_.error_constants.freedom))});
      batches_.back().packs.cells.resize(kBlocks);
    }
  }

  double share() const { return drawn_.share; }

  void set(Index draw) {
    draw_ = draw;
    errors_ = {cells_.error_constants,
               [&](Index scale) { return Doubles(cells_.error_scales(scale, draw)); }};
    deviates_.setZero(effects_, std::max(kNodes, effects_) + kDrawsAtOnce);
    set_paths(typical_, 0);
    calendar_.set(typical_.parameters.data(), typical_.course, [&](Index row) {
      return cells_.timetable.nodes(row, draw % cells_.timetable.nodes.cols());
    });
    lasting_.set([&](const Doubles& time) { return typical_at(lane(time, 0)).value; });
  }

  // Lays the grids for the typical life, and guesses the distribution of log life.
  Guess aim_at_life(double threshold) {
    // As a share of the way from the start to the threshold.
    const double start = lane(typical_.parameters[cells_.form.start], 0);
    const double way = std::max(std::abs(threshold - start), 1e-9);
    const auto value = [&](double log_time) { return lane(typical_at(exp(log_time)).value, 0); };
    const auto excess = [&](double log_time) {
      return std::fmin((value(log_time) - threshold) / way, 10);
    };
    const double middle = std::clamp(rising_root(excess, 0, 1), -kLogReach, kLogReach);
    const double rise = (value(middle + kStep) - value(middle)) / kStep;
    const double spread = aim_at(exp(middle)).spread / rise;
    return {middle, spread > 0 ? std::clamp(spread, 1e-6, 2.0) : 1};
  }

  // Lays the grids for a time, and guesses the distribution of the cells' values then.
  Guess aim_at(double time) {
    const Instant instant = calendar_.at(time);
    const PathPoint<Doubles> middle = typical_.course.at(instant);
    deviates_.setZero();
    deviates_.diagonal().setConstant(kStep);
    VectorXd slopes(effects_);
    for (Index first = 0; first < effects_; first += kDrawsAtOnce) {
      set_paths(trial_, first);
      const Doubles change = trial_.course.at(instant).value - middle.value;
      for (Index k = first; k < std::min(first + kDrawsAtOnce, effects_); ++k) {
        slopes[k] = lane(change, k - first) / kStep;
      }
    }
    const double spread = std::hypot(slopes.norm(), lane(errors_.slow_sd(middle.wear), 0));
    if (!std::isfinite(slopes.norm())) slopes.setOnes();
    lay_grids(slopes);
    return {lane(middle.value, 0), spread};
  }

  [[gnu::flatten]] void look_at(double time) {
    const Instant instant = calendar_.at(time);
    const double dead = drawn_.sudden_rates.rows() == 0 ? 0 : -expm1(-sudden_hazard(time));
    for (Batch& batch : batches_) {
      for (std::size_t k = 0; k < batch.paths.size(); ++k) {
        const PathPoint<Doubles> point = batch.paths[k].course.at(instant);
        batch.packs.cells[k].value = point.value;
        batch.packs.cells[k].sd = errors_.slow_sd(point.wear);
      }
      batch.packs.update(dead);
    }
  }

  // At the time that was last looked at.
  double share_past(double threshold) const {
    double share = 0;
    for (const Batch& batch : batches_) share += batch.weight * batch.packs.share_past(threshold);
    return share;
  }

  // Units have not failed if they come back by the time at which the typical cell is lowest.
  double failed_by(double time, double threshold) {
    if (time <= 0) return 0;
    look_at(time);
    const double past = share_past(threshold);
    if (!lasting_.is_needed()) return past;
    const auto state = [&](const Doubles& when) { return typical_at(lane(when, 0)).value; };
    const double lowest = lane(lasting_.lowest_from(time, state).time, 0);
    if (lowest == time) return past;
    look_at(lowest);
    return std::min(past, share_past(threshold));
  }

 private:
  static constexpr Index kNodes = 36, kBatches = 24;
  static constexpr double kStep = 0.01;

  struct Paths {
    Course course;
    std::vector<Doubles> parameters;
  };

  struct Batch {
    double weight;
    std::vector<Paths> paths;
    PackValues packs;
  };

  [[gnu::flatten]] PathPoint<Doubles> typical_at(double time) const {
    return typical_.course.at(calendar_.at(time));
  }

  void lay_grids(const VectorXd& slopes) {
    RandomStream random(cells_.seed, draw_);
    MatrixXd shared = MatrixXd::Zero(effects_, kBatches);
    const VectorXd of_batches = batches_.size() > 1
                                    ? place_nodes(kBatches, slopes, is_shared_, random, shared)
                                    : VectorXd::Ones(1);
    for (Index k = 0; k < of_batches.size(); ++k) {
      Batch& batch = batches_[k];
      batch.weight = of_batches[k];
      const VectorXd weights =
          place_nodes(kNodes, slopes, 1 - is_shared_.array(), random, deviates_);
      deviates_.leftCols(kNodes).colwise() += shared.col(k);
      for (Index node = 0; node < kNodes; node += kDrawsAtOnce) {
        set_paths(batch.paths[node / kDrawsAtOnce], node);
        batch.packs.cells[node / kDrawsAtOnce].weights =
            from_lanes<Doubles>([&](Index j) { return weights[node + j]; });
      }
    }
  }

  // From the columns of `deviates_` that begin at `first`. Its rows are the directions, perhaps the
  // drift, and the spreads.
  [[gnu::flatten]] void set_paths(Paths& paths, Index first) const {
    const auto typical = cells_.parameters.col(draw_);
    paths.parameters.resize(typical.size());
    for (Index row = 0; row < typical.size(); ++row) paths.parameters[row] = typical[row];
    const auto move = [&](const double* direction, const Doubles& effect) {
      for (Index row = 0; row < typical.size(); ++row) {
        paths.parameters[row] += direction[row] * effect;
      }
    };
    Doubles drift = cells_.drifts[draw_];
    const Index scaled = drawn_.scales.rows();
    for (Index j = 0; j < effects_; ++j) {
      const auto deviate = from_lanes<Doubles>([&](Index k) { return deviates_(j, first + k); });
      if (j < drawn_.directions.cols()) {
        move(drawn_.directions.col(j).data(), drawn_.scales(j, draw_) * deviate);
      } else if (j < scaled) {
        drift += drawn_.scales(j, draw_) * deviate;
      } else {
        move(drawn_.spreads[j - scaled].col(draw_).data(), deviate);
      }
    }
    paths.course.set(paths.parameters.data(), drift);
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
  Errors<Doubles> errors_;
  Index effects_;
  VectorXd is_shared_;  // 1 for each effect that the cells of a pack share
  Paths typical_, trial_;
  Calendar calendar_;
  Lasting lasting_;
  std::vector<Batch> batches_;
  MatrixXd deviates_;  // of the effects, a column for each node
  Index draw_ = 0;
};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
