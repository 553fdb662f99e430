#include "cyclelife/degradation/chain.h"

#include <algorithm>
#include <cmath>

namespace cyclelife::degradation {
namespace {

// A standard normal forgets its start after a time of pi / 2. The posterior is wider in places.
constexpr double kMeanTime = 4;
constexpr double kMostSteps = 64;
// An error in energy from which a trajectory never returns.
constexpr double kDivergence = 1000;

}  // namespace

Chain::Chain(const Model& model, const Geometry& geometry, RandomStream random)
    : model_(&model), geometry_(&geometry), random_(random), density_(model, geometry.factor) {}

bool Chain::settle() {
  log_density_ = density_.evaluate(position_, gradient_);
  effects_ = density_.effects();
  return std::isfinite(log_density_) && gradient_.allFinite();
}

bool Chain::start() {
  const Index free = model_->free_count();
  const VectorXd mode = density_.position_of(geometry_->scale_centre, geometry_->mode);
  // Where the approximation is poor, a wide draw of it may have no density.
  for (const double spread : {0.5, 0.1, 0.0}) {
    position_ = VectorXd::NullaryExpr(density_.size(), [&]() { return spread * random_.normal(); });
    position_.head(free) = (geometry_->scale_root * position_.head(free)).eval();
    position_ += mode;
    if (settle()) return true;
  }
  return false;
}

void Chain::rebase() {
  position_ = density_.position_of(scale_deviates(), effects_);
  settle();
}

// In equilibrium, the log density has an sd of about the root of half the dimension.
void Chain::catch_up(const Chain& other) {
  constexpr double kFarBehind = 10;
  const double gap = other.log_density_ - log_density_;
  if (gap <= kFarBehind * std::sqrt(static_cast<double>(position_.size()))) return;
  position_ = other.position_;
  settle();
}

void Chain::kick(VectorXd& momentum, const VectorXd& gradient, double time) const {
  const Index free = model_->free_count();
  const Index rest = momentum.size() - free;
  momentum.head(free).noalias() += time * geometry_->scale_root.transpose() * gradient.head(free);
  momentum.tail(rest) += time * gradient.tail(rest);
}

void Chain::drift(VectorXd& position, const VectorXd& momentum, double time) const {
  const Index free = model_->free_count();
  const Index rest = momentum.size() - free;
  position.head(free).noalias() += time * geometry_->scale_root * momentum.head(free);
  position.tail(rest) += time * momentum.tail(rest);
}

double Chain::move() {
  // Short steps get a chain out of narrow places, and a random length breaks up cycles.
  const double step = geometry_->step * std::exp(random_.uniform() - 0.5);
  const double time = kMeanTime * (0.5 + random_.uniform());
  const auto steps = static_cast<int>(std::min(std::ceil(time / geometry_->step), kMostSteps));
  VectorXd momentum = VectorXd::NullaryExpr(position_.size(), [&]() { return random_.normal(); });
  VectorXd position = position_;
  VectorXd gradient = gradient_;
  const double before = log_density_ - momentum.squaredNorm() / 2;
  double log_density = 0;
  double gain = 0;
  for (int taken = 0; taken < steps; ++taken) {
    kick(momentum, gradient, step / 2);
    drift(position, momentum, step);
    log_density = density_.evaluate(position, gradient);
    kick(momentum, gradient, step / 2);
    gain = log_density - momentum.squaredNorm() / 2 - before;
    if (!(std::abs(gain) < kDivergence) && !(gain > 0 && std::isfinite(gain))) {
      ++divergences;
      return 0;
    }
  }
  const double chance = std::exp(std::fmin(gain, 0));
  if (random_.uniform() < chance) {
    position_.swap(position);
    gradient_.swap(gradient);
    log_density_ = log_density;
    effects_ = density_.effects();
  }
  return chance;
}

}  // namespace cyclelife::degradation
