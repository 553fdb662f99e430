#ifndef CYCLELIFE_CORE_JET_H
#define CYCLELIFE_CORE_JET_H

#include <array>
#include <cmath>
#include <cstddef>

namespace cyclelife {

// A value with its exact first and second derivatives in N variables.
template <std::size_t N>
struct Jet {
  double value = 0;
  std::array<double, N> first{};
  std::array<std::array<double, N>, N> second{};

  static Jet constant(double value) {
    Jet jet;
    jet.value = value;
    return jet;
  }

  static Jet variable(double value, std::size_t index) {
    Jet jet = constant(value);
    jet.first[index] = 1;
    return jet;
  }

  // The chain rule for a function with value f and derivatives df and ddf at this jet's value.
  Jet through(double f, double df, double ddf) const {
    Jet out = constant(f);
    for (std::size_t i = 0; i < N; ++i) {
      out.first[i] = df * first[i];
      for (std::size_t j = 0; j < N; ++j) {
        out.second[i][j] = df * second[i][j] + ddf * first[i] * first[j];
      }
    }
    return out;
  }

  friend Jet operator+(Jet x, const Jet& y) {
    x.value += y.value;
    for (std::size_t i = 0; i < N; ++i) {
      x.first[i] += y.first[i];
      for (std::size_t j = 0; j < N; ++j) x.second[i][j] += y.second[i][j];
    }
    return x;
  }

  friend Jet operator*(const Jet& x, const Jet& y) {
    Jet out = constant(x.value * y.value);
    for (std::size_t i = 0; i < N; ++i) {
      out.first[i] = x.value * y.first[i] + y.value * x.first[i];
      for (std::size_t j = 0; j < N; ++j) {
        out.second[i][j] = x.value * y.second[i][j] + y.value * x.second[i][j] +
                           x.first[i] * y.first[j] + x.first[j] * y.first[i];
      }
    }
    return out;
  }

  friend Jet operator+(Jet x, double y) {
    x.value += y;
    return x;
  }

  friend Jet operator*(Jet x, double y) {
    x.value *= y;
    for (std::size_t i = 0; i < N; ++i) {
      x.first[i] *= y;
      for (double& entry : x.second[i]) entry *= y;
    }
    return x;
  }

  friend Jet operator/(double x, const Jet& y) {
    const double inverse = 1 / y.value;
    const double ratio = x * inverse;
    return y.through(ratio, -ratio * inverse, 2 * ratio * inverse * inverse);
  }

  friend Jet operator+(double x, const Jet& y) { return y + x; }
  friend Jet operator*(double x, const Jet& y) { return y * x; }
  friend Jet operator-(const Jet& x) { return x * -1.0; }
  friend Jet operator-(const Jet& x, const Jet& y) { return x + -y; }
  friend Jet operator-(const Jet& x, double y) { return x + -y; }
  friend Jet operator-(double x, const Jet& y) { return -y + x; }
  friend Jet operator/(const Jet& x, const Jet& y) { return x * (1 / y); }

  friend Jet exp(const Jet& x) {
    const double power = std::exp(x.value);
    return x.through(power, power, power);
  }

  friend Jet log(const Jet& x) {
    return x.through(std::log(x.value), 1 / x.value, -1 / (x.value * x.value));
  }
};

// The chain rule for `outer`, a function of M variables that are the functions `inner` of N others.
template <std::size_t M, std::size_t N>
Jet<N> compose(const Jet<M>& outer, const std::array<Jet<N>, M>& inner) {
  Jet<N> out = Jet<N>::constant(outer.value);
  for (std::size_t k = 0; k < M; ++k) {
    std::array<double, N> curvature{};
    for (std::size_t l = 0; l < M; ++l) {
      for (std::size_t j = 0; j < N; ++j) curvature[j] += outer.second[k][l] * inner[l].first[j];
    }
    for (std::size_t i = 0; i < N; ++i) {
      out.first[i] += outer.first[k] * inner[k].first[i];
      for (std::size_t j = 0; j < N; ++j) {
        out.second[i][j] +=
            outer.first[k] * inner[k].second[i][j] + inner[k].first[i] * curvature[j];
      }
    }
  }
  return out;
}

}  // namespace cyclelife

#endif
