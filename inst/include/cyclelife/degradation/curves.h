#ifndef CYCLELIFE_DEGRADATION_CURVES_H
#define CYCLELIFE_DEGRADATION_CURVES_H

#include <array>
#include <cstddef>
#include <vector>

#include "cyclelife/core/autodiff.h"
#include "cyclelife/degradation/form.h"

// The curves of wear against age at one stress, for any type of number. Each has its wear(log_age),
// and the inverse log_age(wear), by which a cell goes on at another stress. Wear depends on age and
// life only through their ratio.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

using namespace numbers;

// A power curve whose inverse exponent is linear in log wear between the knots, and constant
// outside them. The shape holds its logs at the knots: 2 is a square root, and under 1 is a knee.
template <class Number>
class FlexibleCurve {
 public:
  void set(const Loss& loss, const Number& log_life, const Number* parameters) {
    const std::vector<double>& knots = loss.log_knots;
    count_ = knots.size() + 1;
    std::size_t home = 0;  // the piece that holds the reference wear
    for (std::size_t k = 1; k < count_; ++k) {
      pieces_[k] = {knots[k - 1], 0, exp(parameters[loss.shape[k - 1]]), 0};
      if (loss.log_reference_wear > knots[k - 1]) home = k;
    }
    pieces_[0] = pieces_[1];
    for (std::size_t k = 1; k + 1 < count_; ++k) {
      pieces_[k].slope = (pieces_[k + 1].inverse - pieces_[k].inverse) / (knots[k] - knots[k - 1]);
    }
    const auto span = [&](std::size_t k) {
      return (pieces_[k].inverse + pieces_[k + 1].inverse) *
             ((pieces_[k + 1].log_wear - pieces_[k].log_wear) / 2);
    };
    pieces_[home].log_age = log_life - pieces_[home].integral(Plain(loss.log_reference_wear));
    for (std::size_t k = home; k + 1 < count_; ++k) {
      pieces_[k + 1].log_age = pieces_[k].log_age + span(k);
    }
    for (std::size_t k = home; k-- > 0;) pieces_[k].log_age = pieces_[k + 1].log_age - span(k);
  }

  template <class Age>
  Number wear(const Age& log_age) const {
    const Piece piece =
        piece_where([&](const Piece& next) { return value_of(log_age) > value_of(next.log_age); });
    const auto beyond = log_age - piece.log_age;
    const auto inverse = sqrt(max(square(piece.inverse) + 2 * piece.slope * beyond, 1e-30));
    return exp(piece.log_wear + 2 * beyond / (piece.inverse + inverse));
  }

  Number log_age(const Number& wear) const {
    const Number log_wear = log(wear);
    const Piece piece =
        piece_where([&](const Piece& next) { return value_of(log_wear) > next.log_wear; });
    return piece.log_age + piece.integral(log_wear);
  }

 private:
  using Plain = PlainOf<Number>;

  // The curve from a knot on. The first piece is the one before the first knot.
  struct Piece {
    Plain log_wear;
    Number log_age, inverse, slope;

    template <class Wear>
    auto integral(const Wear& end) const {
      return (end - log_wear) * (inverse + slope * (end - log_wear) / 2);
    }
  };

  // In each lane, the last piece that has been reached. Mostly that is the same in all lanes.
  template <class Reached>
  Piece piece_where(const Reached& reached) const {
    std::size_t k = 0;
    while (k + 1 < count_ && !any(!reached(pieces_[k + 1]))) ++k;
    if (k + 1 == count_ || !any(reached(pieces_[k + 1]))) return pieces_[k];
    Plain log_wear = 0;
    Sum<Number> log_age, inverse, slope;
    for (Plain left = 1; any(left > 0); ++k) {
      const Plain here = k + 1 < count_ ? select(reached(pieces_[k + 1]), 0, left) : left;
      left = left - here;
      if (!any(here > 0)) continue;
      log_wear += here * pieces_[k].log_wear;
      log_age += here * pieces_[k].log_age;
      inverse += here * pieces_[k].inverse;
      slope += here * pieces_[k].slope;
    }
    return {log_wear, log_age.total(), inverse.total(), slope.total()};
  }

  std::array<Piece, kMostKnots + 1> pieces_;
  std::size_t count_;
};

// The shape is the log of the inverse exponent. A linear curve is one without a shape.
template <class Number>
struct PowerCurve {
  double log_reference;
  Number log_life, exponent;

  void set(const Loss& loss, const Number& life, const Number* parameters) {
    *this = {loss.log_reference_wear, life, 1};
    if (loss.curve == CurveKind::kPower) exponent = exp(-parameters[loss.shape[0]]);
  }
  template <class Age>
  Number wear(const Age& log_age) const {
    return exp(log_reference + (log_age - log_life) * exponent);
  }
  Number log_age(const Number& wear) const {
    return log_life + (log(wear) - log_reference) / exponent;
  }
};

template <class Number>
struct LogLinearCurve {
  Number log_rate;

  void set(const Loss& loss, const Number& log_life, const Number*) {
    log_rate = log(expm1(exp(loss.log_reference_wear))) - log_life;
  }
  template <class Age>
  Number wear(const Age& log_age) const {
    return log1p(exp(log_rate + log_age));
  }
  Number log_age(const Number& wear) const { return log(expm1(wear)) - log_rate; }
};

// Its life is the time constant, and its shape the log of its limit over the reference wear.
template <class Number>
struct SaturatingCurve {
  Number log_life, limit;

  void set(const Loss& loss, const Number& life, const Number* parameters) {
    *this = {life, exp(loss.log_reference_wear + parameters[loss.shape[0]])};
  }
  template <class Age>
  Number wear(const Age& log_age) const {
    return -limit * expm1(-exp(log_age - log_life));
  }
  // A wear that is past the limit counts as at it.
  Number log_age(const Number& wear) const {
    return log_life + log(-log1p(-min(wear / limit, 1 - kEpsilon<PlainOf<Number>>)));
  }
};

// Any one of the curves. A variant cannot serve, as std::visit() is not compiled for wide vectors.
template <class Number>
struct Curve {
  FlexibleCurve<Number> flexible;
  PowerCurve<Number> power;
  LogLinearCurve<Number> log_linear;
  SaturatingCurve<Number> saturating;
};

template <class AnyCurve, class Action>
auto visit(CurveKind kind, AnyCurve& curve, const Action& action) {
  switch (kind) {
    case CurveKind::kFlexible:
      return action(curve.flexible);
    case CurveKind::kLogLinear:
      return action(curve.log_linear);
    case CurveKind::kSaturating:
      return action(curve.saturating);
    default:
      return action(curve.power);
  }
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
