#ifndef CYCLELIFE_CORE_SPECIAL_H
#define CYCLELIFE_CORE_SPECIAL_H

#include <cmath>
#include <cstddef>
#include <limits>

#include "cyclelife/core/jet.h"

// Special functions on jets. R's versions need R's headers, and std::lgamma is not thread-safe.
namespace cyclelife {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNotANumber = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kLogRootTwoPi = 0.91893853320467274178;

inline double normal_cdf(double z) { return std::erfc(-z / std::sqrt(2.0)) / 2; }

// Hastings' rational approximation, and one step of Halley's method. Good to about 1e-9.
inline double normal_quantile(double share) {
  const double tail = std::fmax(std::fmin(share, 1 - share), 1e-300);
  const double t = std::sqrt(-2 * std::log(tail));
  double z = (2.515517 + t * (0.802853 + t * 0.010328)) /
                 (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) -
             t;
  const double step = (normal_cdf(z) - tail) * std::exp(z * z / 2 + kLogRootTwoPi);
  z -= step / (1 + z * step / 2);
  return share < 0.5 ? z : -z;
}

// Stirling's series, after shifting a positive argument to where it is exact to rounding.
template <std::size_t N>
Jet<N> log_gamma(Jet<N> x) {
  Jet<N> shift = Jet<N>::constant(1);
  while (x.value > 0 && x.value < 15) {
    shift = shift * x;
    x = x + 1;
  }
  const Jet<N> r = 1 / x;
  const Jet<N> s = r * r;
  const Jet<N> series =
      r * (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s * (1.0 / 1188)))));
  return (x - 0.5) * log(x) - x + kLogRootTwoPi + series - log(shift);
}

// log P(Z > z) for a standard normal Z.
template <std::size_t N>
Jet<N> log_normal_tail(const Jet<N>& z) {
  const double log_density = -z.value * z.value / 2 - kLogRootTwoPi;
  const double s = 1 / (z.value * z.value);
  const double log_tail = z.value < 35
                              ? std::log(normal_cdf(-z.value))
                              : log_density + std::log((1 - s * (1 - s * (3 - 15 * s))) / z.value);
  const double hazard = std::exp(log_density - log_tail);
  return z.through(log_tail, -hazard, hazard * (z.value - hazard));
}

// log P(G > x) for a gamma variable of unit scale: a series below the mode, and a continued
// fraction above it. Both need a number of terms that grows with the root of the shape.
template <std::size_t N>
Jet<N> log_gamma_tail(const Jet<N>& shape, const Jet<N>& x) {
  const Jet<N> log_front = shape * log(x) - x - log_gamma(shape);
  const int terms = 100 + static_cast<int>(10 * std::sqrt(std::fmin(shape.value, 1e10)));
  if (x.value < shape.value + 1) {
    Jet<N> term = 1 / shape;
    Jet<N> sum = term;
    for (int k = 1; k < terms && term.value > 1e-18 * sum.value; ++k) {
      term = term * x / (shape + k);
      sum = sum + term;
    }
    return log(1 - exp(log_front) * sum);
  }
  Jet<N> fraction = x - shape + (2.0 * terms + 1);
  for (int k = terms; k > 0; --k) fraction = x - shape + (2.0 * k - 1) + k * (shape - k) / fraction;
  return log_front - log(fraction);
}

}  // namespace cyclelife

#endif
