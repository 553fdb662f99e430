#ifndef CYCLELIFE_DEGRADATION_CURVES_H
#define CYCLELIFE_DEGRADATION_CURVES_H

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <variant>
#include <vector>

#include "cyclelife/core/special.h"

// The curves of wear against age at one stress. Each is built from the log of the anchor wear, its
// log life and its shape, and has
// * at(log_age), its wear there;
// * log_age(wear), the inverse, by which a cell goes on at another stress;
// * pull(spot, weight, shape), which adds the wear's derivatives in the shape, times the weight.
// Wear depends on age and life only through their ratio.
namespace cyclelife::degradation {

struct CurveInput {
  double log_anchor, log_life;
  const double* shape;
  const std::vector<double>& log_knots;
};

struct Spot {
  double wear = 0;
  double slope = 0;  // of the wear in log age
  // Where on the curve, for pull().
  double offset = 0;
  std::size_t knot = 0;
};

struct LinearCurve {
  double log_rate;

  explicit LinearCurve(const CurveInput& in) : log_rate(in.log_anchor - in.log_life) {}
  Spot at(double log_age) const {
    const double wear = std::exp(log_rate + log_age);
    return {wear, wear};
  }
  double log_age(double wear) const { return std::log(wear) - log_rate; }
  void pull(const Spot&, double, double*) const {}
};

// The shape is the log of the inverse exponent, d log(age) / d log(wear).
struct PowerCurve {
  double log_anchor, log_life, inverse;

  explicit PowerCurve(const CurveInput& in)
      : log_anchor(in.log_anchor), log_life(in.log_life), inverse(std::exp(in.shape[0])) {}
  Spot at(double log_age) const {
    const double wear = std::exp(log_anchor + (log_age - log_life) / inverse);
    return {wear, wear / inverse, log_age - log_life};
  }
  double log_age(double wear) const { return log_life + inverse * (std::log(wear) - log_anchor); }
  void pull(const Spot& spot, double weight, double* shape) const {
    shape[0] -= weight * spot.slope * spot.offset;
  }
};

struct LogLinearCurve {
  double log_rate;

  explicit LogLinearCurve(const CurveInput& in)
      : log_rate(std::log(std::expm1(std::exp(in.log_anchor))) - in.log_life) {}
  Spot at(double log_age) const {
    const double grown = std::exp(log_rate + log_age);
    return {std::log1p(grown), grown / (1 + grown)};
  }
  double log_age(double wear) const { return std::log(std::expm1(wear)) - log_rate; }
  void pull(const Spot&, double, double*) const {}
};

// Its life is the time constant, and its shape the log of the limit over the anchor.
struct SaturatingCurve {
  double log_life, limit;

  explicit SaturatingCurve(const CurveInput& in)
      : log_life(in.log_life), limit(std::exp(in.log_anchor + in.shape[0])) {}
  Spot at(double log_age) const {
    const double spent = std::exp(log_age - log_life);
    const double wear = -limit * std::expm1(-spent);
    return {wear, wear < limit ? (limit - wear) * spent : 0};
  }
  double log_age(double wear) const {
    return wear < limit ? log_life + std::log(-std::log1p(-wear / limit)) : kInfinity;
  }
  void pull(const Spot& spot, double weight, double* shape) const {
    shape[0] += weight * spot.wear;
  }
};

inline constexpr std::size_t kMostKnots = 10;

// A power curve whose inverse exponent is linear in log wear between the knots, and constant
// outside them. The shape holds its logs at the knots: 2 is a square root, and under 1 is a knee.
class FlexibleCurve {
 public:
  explicit FlexibleCurve(const CurveInput& in)
      : knots_(in.log_knots.data()), last_(in.log_knots.size() - 1) {
    for (std::size_t k = 0; k <= last_; ++k) inverse_[k] = std::exp(in.shape[k]);
    for (std::size_t k = 0; k < last_; ++k) {
      change_[k] = (inverse_[k + 1] - inverse_[k]) / width(k);
      ages_[k + 1] = ages_[k] + width(k) * (inverse_[k] + inverse_[k + 1]) / 2;
    }
    anchor_ = locate(in.log_anchor);
    const double shift = in.log_life - log_age_of(anchor_);
    for (std::size_t k = 0; k <= last_; ++k) ages_[k] += shift;
  }

  Spot at(double log_age) const {
    std::size_t k = 0;
    while (k < last_ && log_age > ages_[k + 1]) ++k;
    const double beyond = log_age - ages_[k];
    double inverse = inverse_[k];
    if (beyond > 0 && k < last_) {
      inverse = std::sqrt(std::max(inverse * inverse + 2 * change_[k] * beyond, 0.0));
    }
    const double offset = 2 * beyond / (inverse_[k] + inverse);
    const double wear = std::exp(knots_[k] + offset);
    return {wear, wear / inverse, offset, k};
  }

  double log_age(double wear) const { return log_age_of(locate(std::log(wear))); }

  // Log age is the integral of the inverse exponent from the anchor, so it is linear in its values.
  void pull(const Spot& spot, double weight, double* shape) const {
    const double of_age = -weight * spot.slope;
    pull_piece(spot, of_age, shape);
    pull_piece(anchor_, -of_age, shape);
    const double half = spot.knot > anchor_.knot ? of_age / 2 : -of_age / 2;
    const std::size_t end = std::max(spot.knot, anchor_.knot);
    for (std::size_t k = std::min(spot.knot, anchor_.knot); k < end; ++k) {
      shape[k] += half * width(k) * inverse_[k];
      shape[k + 1] += half * width(k) * inverse_[k + 1];
    }
  }

 private:
  double width(std::size_t k) const { return knots_[k + 1] - knots_[k]; }
  bool between_knots(const Spot& spot) const { return spot.offset > 0 && spot.knot < last_; }

  Spot locate(double log_wear) const {
    std::size_t k = 0;
    while (k < last_ && log_wear > knots_[k + 1]) ++k;
    return {0, 0, log_wear - knots_[k], k};
  }

  double log_age_of(const Spot& spot) const {
    const double bend = between_knots(spot) ? change_[spot.knot] * spot.offset / 2 : 0;
    return ages_[spot.knot] + spot.offset * (inverse_[spot.knot] + bend);
  }

  // For the part of the integral from the spot's knot to the spot.
  void pull_piece(const Spot& spot, double weight, double* shape) const {
    const std::size_t k = spot.knot;
    double next = 0;
    if (between_knots(spot)) {
      next = spot.offset * spot.offset / (2 * width(k));
      shape[k + 1] += weight * next * inverse_[k + 1];
    }
    shape[k] += weight * (spot.offset - next) * inverse_[k];
  }

  const double* knots_;
  std::size_t last_;
  std::array<double, kMostKnots> inverse_{}, change_{}, ages_{};
  Spot anchor_;
};

using Curve = std::variant<FlexibleCurve, PowerCurve, LinearCurve, LogLinearCurve, SaturatingCurve>;

// A family of curves: how to add one to a list, and the size of its shape.
struct CurveFamily {
  void (*add)(const CurveInput&, std::vector<Curve>&);
  std::size_t shapes;
};

template <class Kind>
CurveFamily curve_family(std::size_t shapes) {
  const auto add = [](const CurveInput& in, std::vector<Curve>& curves) {
    curves.emplace_back(std::in_place_type<Kind>, in);
  };
  return {add, shapes};
}

inline Spot spot_at(const Curve& curve, double log_age) {
  return std::visit([log_age](const auto& kind) { return kind.at(log_age); }, curve);
}

inline double age_at(const Curve& curve, double wear) {
  return std::exp(std::visit([wear](const auto& kind) { return kind.log_age(wear); }, curve));
}

// Adds the wear's weighted derivatives to those of the log life and, after it, the shape.
inline void pull_curve(const Curve& curve, const Spot& spot, double weight, double* life) {
  if (spot.wear == 0) return;
  *life -= weight * spot.slope;
  std::visit([&](const auto& kind) { kind.pull(spot, weight, life + 1); }, curve);
}

}  // namespace cyclelife::degradation

#endif
