#include "cyclelife/degradation/chain.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <utility>

namespace cyclelife::degradation {

VectorXd Chain::normals() {
  return VectorXd::NullaryExpr(metric_->centre.size(), [&]() { return random_.normal(); });
}

bool Chain::evaluate(Point& point) {
  ++gradients;
  const Index scales = metric_->scale_root.rows(), effects = metric_->effect_sds.size();
  position_ = metric_->centre;
  position_.head(scales).noalias() += metric_->scale_root * point.standard.head(scales);
  position_.tail(effects) += metric_->effect_sds.cwiseProduct(point.standard.tail(effects));
  point.log_density = density_->evaluate(position_, point.gradient);
  point.gradient.head(scales) = metric_->scale_root.transpose() * point.gradient.head(scales);
  point.gradient.tail(effects).array() *= metric_->effect_sds.array();
  return std::isfinite(point.log_density + point.gradient.sum());
}

// The proposal must be the point that was evaluated last.
void Chain::accept() {
  std::swap(current_, proposal_);
  state_ = {position_.head(metric_->scale_root.rows()), density_->effects()};
}

bool Chain::resume(const Density& density, const Metric& metric, const State& state) {
  density_ = density.clone();
  metric_ = &metric;
  const Index scales = metric.scale_root.rows();
  VectorXd& standard = proposal_.standard;
  standard = density_->position_of(state.scale_deviates, state.effects) - metric.centre;
  if (scales > 0)
    standard.head(scales) = metric.scale_root.lu().solve(standard.head(scales)).eval();
  standard.tail(metric.effect_sds.size()).array() /= metric.effect_sds.array();
  const bool finite = evaluate(proposal_);
  accept();
  return finite;
}

// Where the approximation is poor, a wide draw of it may be far less likely than a typical point.
void Chain::scatter() {
  const auto usual_drop = static_cast<double>(current_.standard.size()) / 2;
  for (const double spread : {1.0, 0.5, 0.1}) {
    proposal_.standard = current_.standard + spread * normals();
    if (evaluate(proposal_) && current_.log_density - proposal_.log_density < 2 * usual_drop) {
      return accept();
    }
  }
}

// Follows a trajectory for as long as it is stable, and tells whether it stayed so. That depends on
// the range of its energy, which is the same in both directions.
bool Chain::follow(Point& point, double step, int steps) {
  constexpr double kWidestRange = 8;
  const double cosine = std::cos(step), sine = std::sin(step);
  double least = point.energy(), greatest = least;
  for (int taken = 0; taken < steps; ++taken) {
    // The standard normal's part of the motion is a rotation, which is exact.
    for (Index k = 0; k < point.standard.size(); ++k) {
      const double place = point.standard[k];
      const double momentum = point.momentum[k] + step / 2 * (point.gradient[k] + place);
      point.standard[k] = cosine * place + sine * momentum;
      point.momentum[k] = cosine * momentum - sine * place;
    }
    if (!evaluate(point)) return false;
    point.momentum += step / 2 * (point.gradient + point.standard);
    const double energy = point.energy();
    least = std::min(least, energy);
    greatest = std::max(greatest, energy);
    if (!(greatest - least < kWidestRange)) return false;
  }
  return true;
}

double Chain::move(double usual_step) {
  // A standard normal forgets its start after a time of pi / 2. The posterior is wider in places.
  constexpr double kShortestTime = 1.5, kLongestTime = 6, kMostSteps = 64;
  constexpr int kMostHalvings = 3;
  const double step = usual_step * std::exp((random_.uniform() - 0.5) / 2);
  const double time = kShortestTime * std::pow(kLongestTime / kShortestTime, random_.uniform());
  const auto steps = static_cast<int>(std::min(std::ceil(time / usual_step), kMostSteps));
  current_.momentum = normals();
  const auto is_stable = [&](Point& point, int halvings) {
    return follow(point, std::ldexp(step, -halvings), steps << halvings);
  };
  // Shorter steps get a chain into the narrow places of the posterior, and out again.
  for (int halvings = 0; halvings <= kMostHalvings; ++halvings) {
    proposal_ = current_;
    if (!is_stable(proposal_, halvings)) continue;
    const double chance = std::exp(std::fmin(current_.energy() - proposal_.energy(), 0));
    bool accepted = random_.uniform() < chance;
    // For detailed balance, the way back must need as many halvings.
    for (int fewer = 0; accepted && fewer < halvings; ++fewer) {
      reverse_ = proposal_;
      reverse_.momentum *= -1;
      accepted = !is_stable(reverse_, fewer);
    }
    if (accepted && (halvings == 0 || evaluate(proposal_))) accept();
    return halvings == 0 ? chance : 0;
  }
  ++divergences;
  return 0;
}

}  // namespace cyclelife::degradation
