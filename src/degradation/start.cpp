#include <algorithm>
#include <cmath>

#include "cyclelife/degradation/fit.h"

// Finds where to start. Nothing here is reported: a search that falls short costs the chains time,
// which their diagnostics show.
namespace cyclelife::degradation {
namespace {

constexpr int kHalvings = 8;

class StartSearch {
 public:
  StartSearch(const Model& model, const Executor& executor)
      : model_(model),
        executor_(executor),
        effects_{VectorXd::Zero(model.shared_count()),
                 MatrixXd::Zero(model.effects_per_cell(), model.cell_count())},
        deviates_(VectorXd::Zero(model.free_count())),
        curvature_(MatrixXd::Identity(model.free_count(), model.free_count())),
        laplace_(model, tangents_) {
    // Cells start free to differ, so that none is taken for noise before its path is found.
    const std::vector<std::size_t>& of_cells = model.cell_scale;
    for (Index k = 0; k < model.free_count(); ++k) {
      if (std::count(of_cells.begin(), of_cells.end(), model.free_scales[k]) > 0) deviates_[k] = 1;
    }
  }

  // A damped Gauss-Newton step for all effects, in which each cell may stop short by itself.
  // Returns the gain in log density.
  double improve_effects() {
    tangents_ = linearise(model_, {effects_}, executor_);
    if (!laplace_.set(deviates_)) return 0;
    const VectorXd& scales = laplace_.factor().scales;
    const auto total = [&](const VectorXd& shared, const VectorXd& of_cells) {
      double sum = of_cells.sum();
      for (Index j = 0; j < shared.size(); ++j) {
        sum -= std::pow(shared[j] / scales[static_cast<Index>(model_.shared_scale[j])], 2) / 2;
      }
      return sum;
    };
    const double before = total(effects_.shared, cell_log_densities(model_, scales, effects_));
    VectorXd shared = laplace_.shared_mode();
    for (int halving = 0; halving < kHalvings; ++halving, shared = (shared + effects_.shared) / 2) {
      Effects best = laplace_.mode_given(shared);
      Effects trial = best;
      VectorXd densities = cell_log_densities(model_, scales, best);
      for (int shorter = 0; shorter < 3; ++shorter) {
        trial.cells = (trial.cells + effects_.cells) / 2;
        const VectorXd found = cell_log_densities(model_, scales, trial);
        for (Index cell = 0; cell < found.size(); ++cell) {
          if (densities[cell] >= found[cell]) continue;
          densities[cell] = found[cell];
          best.cells.col(cell) = trial.cells.col(cell);
        }
      }
      if (const double gain = total(shared, densities) - before; gain > 0) {
        effects_ = best;
        return gain;
      }
    }
    return 0;
  }

  // With the effects' deviates held at a draw from their normal and at its mirror image, the mean
  // log density estimates a lower bound of the scales' marginal one. This takes Newton steps up
  // that bound, and returns the gain.
  double improve_scales() {
    if (!laplace_.set_with_shares(deviates_)) return 0;
    const std::unique_ptr<Density> density = kernel().density(model_, laplace_.factor());
    const Index free = model_.free_count();
    RandomStream random(0, 0);
    VectorXd position = VectorXd::NullaryExpr(free + model_.shared_count() + effects_.cells.size(),
                                              [&]() { return random.normal(); });
    const auto bound = [&](const VectorXd& deviates, VectorXd& gradient) {
      double value = 0;
      VectorXd whole;
      gradient.setZero(free);
      for (int side = 0; side < 2; ++side) {
        position = -position;
        position.head(free) = deviates;
        value += density->evaluate(position, whole) / 2;
        gradient += whole.head(free) / 2;
      }
      return value;
    };
    VectorXd gradient, moved;
    const double before = bound(deviates_, gradient);
    double value = before;
    for (int step = 0; step < 2; ++step) {
      constexpr double kDifference = 0.02;
      MatrixXd bends(free, free);
      for (Index k = 0; k < free; ++k) {
        bound(deviates_ + kDifference * VectorXd::Unit(free, k), moved);
        bends.col(k) = (gradient - moved) / kDifference;
      }
      if (free == 0 || !bends.allFinite()) break;
      // The posterior is taken to be no flatter than the prior.
      curvature_ = map_eigenvalues((bends + bends.transpose()) / 2,
                                   [](double value) { return std::max(std::abs(value), 1.0); });
      VectorXd change = matrix_power(curvature_, -1) * gradient;
      // No scale changes by more than a factor of e at once.
      double longest = 1;
      for (Index k = 0; k < free; ++k) {
        longest =
            std::max(longest, std::abs(change[k]) * model_.scale_sdlogs[model_.free_scales[k]]);
      }
      change /= longest;
      for (int halving = 0; halving < kHalvings; ++halving, change /= 2) {
        if (const double found = bound(deviates_ + change, moved); found > value) {
          deviates_ += change;
          gradient = moved;
          value = found;
          break;
        }
      }
    }
    return value - before;
  }

  Start finish() {
    tangents_ = linearise(model_, {effects_}, executor_);
    if (!laplace_.set_with_shares(deviates_)) return {};
    return {{deviates_, effects_}, laplace_.factor(), curvature_};
  }

 private:
  const Model& model_;
  const Executor& executor_;
  Effects effects_;
  VectorXd deviates_;
  MatrixXd curvature_;
  Tangents tangents_;
  Laplace laplace_;
};

}  // namespace

Start find_start(const Model& model, const Executor& executor) {
  constexpr int kMostSteps = 20, kMostRounds = 30;
  // The noise in a gain grows with the cells.
  const double small_gain = 2 + static_cast<double>(model.cell_count()) / 1000;
  StartSearch search(model, executor);
  const auto settle_effects = [&](int most) {
    for (int step = 0; step < most; ++step) {
      if (!(search.improve_effects() > small_gain)) return;
    }
  };
  settle_effects(kMostSteps);
  for (int round = 0; round < kMostRounds; ++round) {
    const double gain = search.improve_scales();
    settle_effects(2);
    if (!(gain > small_gain)) break;
  }
  return search.finish();
}

}  // namespace cyclelife::degradation
