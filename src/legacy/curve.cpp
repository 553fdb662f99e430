#include "cyclelife/legacy/curve.h"

#include <algorithm>
#include <cmath>

#include "cyclelife/core/special.h"

namespace cyclelife::htrp {
namespace {

const std::array<double, kKnotCount> kLogKnots = [] {
  std::array<double, kKnotCount> logs{};
  for (std::size_t k = 0; k < kKnotCount; ++k) logs[k] = std::log(kKnots[k]);
  return logs;
}();

// A loss that underflows would give an infinite log age.
double safe_log(double loss) { return std::log(std::max(loss, 1e-100)); }

}  // namespace

Curve::Curve(const Trend& trend, const Parameters& parameters)
    : trend_(trend), log_initial_(parameters[kCapacity]), log_life_(parameters[kLife]) {
  for (Eigen::Index k = kShape; k < parameters.size(); ++k) {
    exponents_[k - kShape] = std::exp(parameters[k]);
  }
  if (trend.kind != TrendKind::kKnee) return;
  anchor_weights_ = knot_weights(std::log(trend.anchor));
  knot_log_ages_[0] = log_life_;
  for (std::size_t k = 0; k < kKnotCount; ++k) {
    knot_log_ages_[0] -= anchor_weights_[k] * exponents_[k];
  }
  for (std::size_t k = 1; k < kKnotCount; ++k) {
    const double width = kLogKnots[k] - kLogKnots[k - 1];
    knot_log_ages_[k] = knot_log_ages_[k - 1] + width * (exponents_[k - 1] + exponents_[k]) / 2;
  }
}

// The integral of each knot's hat function from the first knot. The outer hats stay flat outside.
Curve::KnotValues Curve::knot_weights(double log_loss) {
  KnotValues weights{};
  weights.front() = std::min(log_loss - kLogKnots.front(), 0.0);
  weights.back() = std::max(log_loss - kLogKnots.back(), 0.0);
  for (std::size_t k = 1; k < kKnotCount && log_loss > kLogKnots[k - 1]; ++k) {
    const double width = kLogKnots[k] - kLogKnots[k - 1];
    const double covered = std::min(log_loss - kLogKnots[k - 1], width);
    const double rising = covered * covered / (2 * width);
    weights[k - 1] += covered - rising;
    weights[k] += rising;
  }
  return weights;
}

double Curve::knee_loss(double log_age) const {
  std::size_t k = 0;
  while (k + 1 < kKnotCount && log_age > knot_log_ages_[k + 1]) ++k;
  const double beyond = log_age - knot_log_ages_[k];
  if (beyond <= 0 || k + 1 == kKnotCount) return std::exp(kLogKnots[k] + beyond / exponents_[k]);
  const double change = (exponents_[k + 1] - exponents_[k]) / (kLogKnots[k + 1] - kLogKnots[k]);
  const double reached =
      std::sqrt(std::max(exponents_[k] * exponents_[k] + 2 * change * beyond, 0.0));
  return std::exp(kLogKnots[k] + 2 * beyond / (exponents_[k] + reached));
}

double Curve::loss(double age) const {
  const double log_age = safe_log(age);
  switch (trend_.kind) {
    case TrendKind::kLogLinear:
      return std::log1p(std::expm1(trend_.anchor) * std::exp(log_age - log_life_));
    case TrendKind::kPower:
      return trend_.anchor * (1 + (log_age - log_life_) / (3 * exponents_[0]));
    default:
      return knee_loss(log_age);
  }
}

double Curve::age(double loss) const {
  if (trend_.kind == TrendKind::kPower) {
    return std::exp(log_life_ + 3 * exponents_[0] * (loss / trend_.anchor - 1));
  }
  if (loss <= 0) return 0;
  if (trend_.kind == TrendKind::kLogLinear) {
    return std::exp(log_life_) * std::expm1(loss) / std::expm1(trend_.anchor);
  }
  const KnotValues weights = knot_weights(std::log(loss));
  double log_age = knot_log_ages_[0];
  for (std::size_t k = 0; k < kKnotCount; ++k) log_age += weights[k] * exponents_[k];
  return std::exp(log_age);
}

double Curve::log_age_slopes(double loss, Parameters& gradient) const {
  gradient.setZero(trend_.parameter_count());
  gradient[kLife] = 1;
  if (trend_.kind == TrendKind::kLogLinear) return -1 / std::expm1(-std::max(loss, 1e-100));
  if (trend_.kind == TrendKind::kPower) {
    gradient[kShape] = 3 * exponents_[0] * (loss / trend_.anchor - 1);
    return 3 * exponents_[0] / trend_.anchor;
  }
  const double log_loss = safe_log(loss);
  const KnotValues weights = knot_weights(log_loss);
  double exponent = exponents_[0];
  for (std::size_t k = 0; k < kKnotCount; ++k) {
    gradient[kShape + static_cast<Eigen::Index>(k)] =
        exponents_[k] * (weights[k] - anchor_weights_[k]);
    if (k == 0) continue;
    const double share = (log_loss - kLogKnots[k - 1]) / (kLogKnots[k] - kLogKnots[k - 1]);
    exponent += std::clamp(share, 0.0, 1.0) * (exponents_[k] - exponents_[k - 1]);
  }
  return exponent / std::max(loss, 1e-100);
}

Course::Course(const Trend& trend, const Eigen::MatrixXd& parameters,
               const std::vector<Step>& steps)
    : size_(parameters.rows()), steps_(steps), entry_ages_(steps.size(), 0) {
  curves_.reserve(parameters.cols());
  for (Eigen::Index k = 0; k < parameters.cols(); ++k)
    curves_.emplace_back(trend, parameters.col(k));
  for (std::size_t s = 1; s < steps.size(); ++s) {
    const double spent = steps[s].start - steps[s - 1].start;
    const double loss = curves_[steps[s - 1].curve].loss(entry_ages_[s - 1] + spent);
    entry_ages_[s] = curves_[steps[s].curve].age(loss);
  }
}

std::size_t Course::step_at(double age) const {
  const auto later = std::upper_bound(steps_.begin() + 1, steps_.end(), age,
                                      [](double x, const Step& step) { return x < step.start; });
  return static_cast<std::size_t>(later - steps_.begin()) - 1;
}

double Course::log_capacity(double age) const {
  const std::size_t s = step_at(age);
  const Curve& curve = curves_[steps_[s].curve];
  return curve.log_initial() - curve.loss(entry_ages_[s] + age - steps_[s].start);
}

double Course::crossing(double log_threshold, double from) const {
  for (std::size_t s = step_at(from); s < steps_.size(); ++s) {
    const Curve& curve = curves_[steps_[s].curve];
    const double needed = curve.age(curve.log_initial() - log_threshold) - entry_ages_[s];
    const double age = std::max(from, steps_[s].start + std::max(needed, 0.0));
    if (s + 1 == steps_.size() || age < steps_[s + 1].start) return age;
  }
  return kInfinity;
}

// Each step ties its loss to its entry age by log(entry + spent) = log age(loss), so the
// derivatives of the one follow from those of the other, step after step.
Eigen::MatrixXd Course::jacobian(const Eigen::VectorXd& ages) const {
  const Eigen::Index columns = size_ * static_cast<Eigen::Index>(curves_.size());
  Eigen::MatrixXd out(ages.size(), columns);
  Eigen::VectorXd entry_slopes = Eigen::VectorXd::Zero(columns);
  Eigen::VectorXd loss_slopes(columns);
  Parameters gradient;
  std::size_t s = 0;
  const auto offset = [&]() { return size_ * static_cast<Eigen::Index>(steps_[s].curve); };
  const auto differentiate_loss = [&](double age) {
    const Curve& curve = curves_[steps_[s].curve];
    const double own_age = entry_ages_[s] + age - steps_[s].start;
    const double loss = curve.loss(own_age);
    const double slope = curve.log_age_slopes(loss, gradient);
    loss_slopes = entry_slopes / (own_age * slope);
    loss_slopes.segment(offset(), size_) -= gradient / slope;
    return loss;
  };
  for (Eigen::Index row = 0; row < ages.size(); ++row) {
    while (s + 1 < steps_.size() && ages[row] >= steps_[s + 1].start) {
      const double loss = differentiate_loss(steps_[s + 1].start);
      ++s;
      const double slope = curves_[steps_[s].curve].log_age_slopes(loss, gradient);
      entry_slopes = entry_ages_[s] * slope * loss_slopes;
      entry_slopes.segment(offset(), size_) += entry_ages_[s] * gradient;
    }
    differentiate_loss(ages[row]);
    out.row(row) = -loss_slopes;
    out(row, offset() + kCapacity) += 1;
  }
  return out;
}

}  // namespace cyclelife::htrp
