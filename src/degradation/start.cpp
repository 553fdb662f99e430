#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "cyclelife/degradation/fit.h"

// Finds where to start. Nothing here is reported: a search that falls short costs the chains time,
// which their diagnostics show.
namespace cyclelife::degradation {
namespace {

constexpr int kHalvings = 8;

class ModeSearch {
 public:
  ModeSearch(const Model& model, const Executor& executor)
      : model_(model),
        executor_(executor),
        effects_{VectorXd::Zero(model.shared_count()),
                 MatrixXd::Zero(model.own_count(), model.cell_count())},
        deviates_(VectorXd::Zero(model.free_count())),
        steps_(VectorXd::Constant(model.free_count(), 0.5)),
        laplace_(model, tangents_),
        density_(model, laplace_.factor()),
        paths_(model) {
    // Cells start free to differ, so that none is taken for noise before its path is found.
    for (Index k = 0; k < model.free_count(); ++k) {
      const auto scale = static_cast<std::size_t>(model.free_scales[k]);
      deviates_[k] = std::count(model.own_scale.begin(), model.own_scale.end(), scale) > 0 ? 1 : 0;
    }
  }

  // A damped Gauss-Newton step for all effects, and then one for each cell by itself.
  void improve_effects() {
    if (relinearise()) step_together();
    if (relinearise()) step_cells();
  }

  // A Newton step for each scale in turn, on the tangents.
  void improve_scales() {
    relinearise();
    double value = marginal(laplace_, deviates_);
    for (Index k = 0; k < deviates_.size(); ++k) {
      const VectorXd step = steps_[k] * VectorXd::Unit(deviates_.size(), k);
      const double up = marginal(laplace_, deviates_ + step);
      const double down = marginal(laplace_, deviates_ - step);
      // The posterior is taken to be no flatter than the prior.
      const double curvature = std::fmax(2 * value - up - down, steps_[k] * steps_[k]);
      if (!std::isfinite(curvature)) continue;
      const double longest = 1 / steps_[k];
      const VectorXd trial =
          deviates_ + std::clamp((up - down) / (2 * curvature), -longest, longest) * step;
      steps_[k] = std::clamp(steps_[k] / std::sqrt(curvature), 1e-3, 1.0);
      const double reached = marginal(laplace_, trial);
      if (reached > value) {
        deviates_ = trial;
        value = reached;
      } else if (std::fmax(up, down) > value) {
        deviates_ += (up > down ? 1 : -1) * step;
        value = std::fmax(up, down);
      }
    }
  }

  Geometry finish() {
    relinearise();
    const MatrixXd root = scale_root();
    laplace_.set_with_slopes(deviates_);
    return {laplace_.factor(), deviates_, root, effects_};
  }

 private:
  bool relinearise() {
    tangents_ = linearise(model_, {effects_}, executor_);
    return laplace_.set(deviates_);
  }

  static double marginal(Laplace& laplace, const VectorXd& deviates) {
    if (!laplace.set(deviates)) return -kInfinity;
    return laplace.log_likelihood() - deviates.squaredNorm() / 2;
  }

  // Where the tangents put the effects: all of them, or the cells' own given the shared ones.
  Effects aim(bool shared_too) {
    VectorXd position = density_.position_of(deviates_, effects_);
    position.tail(effects_.own.size() + (shared_too ? model_.shared_count() : 0)).setZero();
    VectorXd gradient;
    density_.evaluate(position, gradient);
    return density_.effects();
  }

  double log_prior(const VectorXd& effects, const std::vector<std::size_t>& scale_of) const {
    double total = 0;
    for (Index j = 0; j < effects.size(); ++j) {
      total -= std::pow(effects[j] / laplace_.factor().scales[static_cast<Index>(scale_of[j])], 2);
    }
    return total / 2;
  }

  // At the shared effects that `shifts_` were found for.
  double cell_density(Index cell, const VectorXd& own) {
    const Cell& data = model_.cells[cell];
    paths_.gather(data, shifts_, own.data());
    const Errors errors = model_.errors(laplace_.factor().scales);
    const Misfit misfit = filter_.misfit(data.record, paths_.path(data), errors);
    return model_.log_likelihood(misfit, data.record.size()) + log_prior(own, model_.own_scale);
  }

  double log_density(const Effects& effects) {
    find_shifts(model_, effects.shared, shifts_);
    double total = log_prior(effects.shared, model_.shared_scale);
    for (Index cell = 0; cell < model_.cell_count(); ++cell) {
      total += cell_density(cell, effects.own.col(cell));
    }
    return total;
  }

  void step_together() {
    const double before = log_density(effects_);
    Effects trial = aim(true);
    for (int halving = 0; halving < kHalvings; ++halving) {
      if (log_density(trial) > before) {
        effects_ = trial;
        return;
      }
      trial = {(trial.shared + effects_.shared) / 2, (trial.own + effects_.own) / 2};
    }
  }

  void step_cells() {
    const MatrixXd aims = aim(false).own;
    find_shifts(model_, effects_.shared, shifts_);
    for (Index cell = 0; cell < model_.cell_count(); ++cell) {
      auto own = effects_.own.col(cell);
      const double before = cell_density(cell, own);
      VectorXd trial = aims.col(cell);
      for (int halving = 0; halving < kHalvings; ++halving, trial = (trial + own) / 2) {
        if (cell_density(cell, trial) > before) {
          own = trial;
          break;
        }
      }
    }
  }

  // From second differences over about one posterior sd.
  MatrixXd scale_root() {
    const Index count = deviates_.size();
    const double centre = marginal(laplace_, deviates_);
    MatrixXd bends(count, count);
    parallel_for(count, executor_, [&](std::size_t task) {
      Laplace laplace(model_, tangents_);
      const auto j = static_cast<Index>(task);
      for (Index k = 0; k <= j; ++k) {
        VectorXd step = VectorXd::Zero(count);
        step[j] = steps_[j];
        step[k] = steps_[k];
        bends(j, k) = 2 * centre;
        for (const double side : {-1.0, 1.0}) {
          bends(j, k) -= marginal(laplace, deviates_ + side * step);
        }
      }
    });
    MatrixXd curvature(count, count);
    for (Index j = 0; j < count; ++j) {
      for (Index k = 0; k < j; ++k) {
        curvature(j, k) = curvature(k, j) = (bends(j, k) - bends(j, j) - bends(k, k)) / 2;
      }
      curvature(j, j) = std::fmax(bends(j, j), steps_[j] * steps_[j]);
    }
    const MatrixXd identity = MatrixXd::Identity(count, count);
    // A direction that is nearly flat here would reach far outside the prior.
    constexpr double kLeastCurvature = 0.5;
    const MatrixXd least = kLeastCurvature * steps_.cwiseAbs2().asDiagonal();
    for (int attempt = 0; attempt < 20 && curvature.allFinite(); ++attempt) {
      if (Eigen::LLT<MatrixXd>(curvature - least).info() == Eigen::Success) {
        const MatrixXd covariance = Eigen::LLT<MatrixXd>(curvature).solve(identity);
        return steps_.asDiagonal() * MatrixXd(Eigen::LLT<MatrixXd>(covariance).matrixL());
      }
      curvature.diagonal() *= 1.2;
    }
    return steps_.asDiagonal();
  }

  const Model& model_;
  const Executor& executor_;
  Effects effects_;
  VectorXd deviates_, steps_;
  Tangents tangents_;
  Laplace laplace_;
  Density density_;
  PathBuilder paths_;
  RecordFilter filter_;
  MatrixXd shifts_;
};

}  // namespace

Geometry find_start(const Model& model, const Executor& executor) {
  constexpr int kFirstSteps = 12;
  constexpr int kRounds = 8;
  ModeSearch search(model, executor);
  for (int step = 0; step < kFirstSteps; ++step) search.improve_effects();
  for (int round = 0; round < kRounds; ++round) {
    search.improve_scales();
    search.improve_effects();
    search.improve_effects();
  }
  return search.finish();
}

}  // namespace cyclelife::degradation
