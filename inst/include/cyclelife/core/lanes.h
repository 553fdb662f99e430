#ifndef CYCLELIFE_CORE_LANES_H
#define CYCLELIFE_CORE_LANES_H

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <utility>

#if defined(__aarch64__)
#include <arm_neon.h>
#endif

// Code on lanes is compiled once for each width of vector. The namespace keeps the copies apart, so
// that the linker cannot give one processor the instructions of another.
#ifndef CYCLELIFE_TARGET
#define CYCLELIFE_TARGET narrow
#define CYCLELIFE_VECTOR_BYTES 16
#endif

// Numbers side by side in vector registers, with the arithmetic of a single number. Every function
// here also takes a double, which counts as one lane, so that code can be written once for both.
namespace cyclelife::numbers {
inline namespace CYCLELIFE_TARGET {

using std::exp;
using std::expm1;
using std::log;
using std::log1p;
using std::sqrt;

template <class Real>
struct Register;

template <>
struct Register<float> {
  using Values [[gnu::vector_size(CYCLELIFE_VECTOR_BYTES)]] = float;
  using Bits [[gnu::vector_size(CYCLELIFE_VECTOR_BYTES)]] = std::uint32_t;
  static constexpr int kExpTerms = 6, kLogTerms = 4;
  static constexpr double kLeastExponent = -60, kGreatestExponent = 88;
};

template <>
struct Register<double> {
  using Values [[gnu::vector_size(CYCLELIFE_VECTOR_BYTES)]] = double;
  using Bits [[gnu::vector_size(CYCLELIFE_VECTOR_BYTES)]] = std::uint64_t;
  static constexpr int kExpTerms = 12, kLogTerms = 10;
  static constexpr double kLeastExponent = -600, kGreatestExponent = 709;
};

// Two registers, since the work on one alone would mostly wait for its own last result.
template <class Real>
struct alignas(CYCLELIFE_VECTOR_BYTES) Lanes {
  using Values = typename Register<Real>::Values;
  using Bits = typename Register<Real>::Bits;
  static constexpr std::size_t kHalf = CYCLELIFE_VECTOR_BYTES / sizeof(Real);

  Values low, high;

  Lanes() = default;
  Lanes(double x) : low(static_cast<Real>(x) - Values{}), high(low) {}
  Lanes(Values first, Values second) : low(first), high(second) {}
  // Spelt out, so that a structure of lanes is copied register by register and need never be in
  // memory. GCC would copy it as a block of bytes, which makes differentiation three times slower.
  Lanes(const Lanes& x) : low(x.low), high(x.high) {}
  Lanes& operator=(const Lanes& x) {  // NOLINT(bugprone-unhandled-self-assignment)
    low = x.low;
    high = x.high;
    return *this;
  }
  Lanes& operator+=(const Lanes& x) { return *this = {low + x.low, high + x.high}; }

  // Applies a function of registers, or of their bits, to each half.
  template <class Function, class... Others>
  static Lanes map(const Function& function, const Others&... x) {
    return {reinterpret_cast<Values>(function(x.low...)),
            reinterpret_cast<Values>(function(x.high...))};
  }
  template <class Function, class... Others>
  static Lanes map_bits(const Function& function, const Others&... x) {
    return map([&](auto... half) { return function(reinterpret_cast<Bits>(half)...); }, x...);
  }
};

// A truth value for each lane, as all of its bits or none.
template <class Real>
struct Mask {
  Lanes<Real> bits;
};

using Floats = Lanes<float>;
using Doubles = Lanes<double>;

template <class Number>
inline constexpr std::size_t kLanes = 1;
template <class Real>
inline constexpr std::size_t kLanes<Lanes<Real>> = 2 * Lanes<Real>::kHalf;

template <class Number>
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
template <>
inline constexpr double kEpsilon<Floats> = std::numeric_limits<float>::epsilon();

// The compilers' vector types have neither a square root nor a test of all lanes.
#if defined(__x86_64__) && CYCLELIFE_VECTOR_BYTES == 32
inline Floats::Values root(Floats::Values x) { return __builtin_ia32_sqrtps256(x); }
inline Doubles::Values root(Doubles::Values x) { return __builtin_ia32_sqrtpd256(x); }
inline bool any_bit(Floats::Values x) { return __builtin_ia32_movmskps256(x) != 0; }
#elif defined(__x86_64__)
inline Floats::Values root(Floats::Values x) { return __builtin_ia32_sqrtps(x); }
inline Doubles::Values root(Doubles::Values x) { return __builtin_ia32_sqrtpd(x); }
inline bool any_bit(Floats::Values x) { return __builtin_ia32_movmskps(x) != 0; }
#else
#if defined(__aarch64__)
inline Floats::Values root(Floats::Values x) { return vsqrtq_f32(x); }
inline Doubles::Values root(Doubles::Values x) { return vsqrtq_f64(x); }
#else
template <class Values>
Values root(Values x) {
  for (std::size_t k = 0; k < sizeof x / sizeof x[0]; ++k) x[k] = std::sqrt(x[k]);
  return x;
}
#endif
inline bool any_bit(Floats::Values x) {
  const auto bits = reinterpret_cast<Doubles::Bits>(x);
  return (bits[0] | bits[1]) != 0;
}
#endif

// These are no templates, so that a double converts to either side of them.
#define CYCLELIFE_BINARY(L, name, code)                                \
  inline L name(const L& first, const L& second) {                     \
    return L::map([](auto x, auto y) { return code; }, first, second); \
  }
#define CYCLELIFE_ARITHMETIC(Real, L)                                                           \
  CYCLELIFE_BINARY(L, operator+, x + y)                                                         \
  CYCLELIFE_BINARY(L, operator-, x - y)                                                         \
  CYCLELIFE_BINARY(L, operator*, x* y)                                                          \
  CYCLELIFE_BINARY(L, operator/, x / y)                                                         \
  CYCLELIFE_BINARY(L, max, y > x ? y : x)                                                       \
  CYCLELIFE_BINARY(L, min, y < x ? y : x)                                                       \
  CYCLELIFE_BINARY(L, exceeds, x > y)                                                           \
  inline Mask<Real> operator>(const L& x, const L& y) { return {exceeds(x, y)}; }               \
  inline Mask<Real> operator<(const L& x, const L& y) { return {exceeds(y, x)}; }               \
  inline L select(const Mask<Real>& mask, const L& chosen, const L& other) {                    \
    return L::map_bits([](auto on, auto x, auto y) { return (on & x) | (~on & y); }, mask.bits, \
                       chosen, other);                                                          \
  }
CYCLELIFE_ARITHMETIC(float, Floats)
CYCLELIFE_ARITHMETIC(double, Doubles)
#undef CYCLELIFE_ARITHMETIC
#undef CYCLELIFE_BINARY

template <class Real>
Lanes<Real> operator-(const Lanes<Real>& x) {
  return {-x.low, -x.high};
}
template <class Real>
Lanes<Real> square(const Lanes<Real>& x) {
  return x * x;
}
template <class Real>
Lanes<Real> sqrt(const Lanes<Real>& x) {
  return {root(x.low), root(x.high)};
}
template <class Real>
Mask<Real> operator!(const Mask<Real>& mask) {
  return {Lanes<Real>::map_bits([](auto x) { return ~x; }, mask.bits)};
}
template <class Real>
Mask<Real> both(const Mask<Real>& first, const Mask<Real>& second) {
  return {Lanes<Real>::map_bits([](auto x, auto y) { return x & y; }, first.bits, second.bits)};
}
template <class Real>
bool any(const Mask<Real>& mask) {
  using Bits = Floats::Bits;
  return any_bit(reinterpret_cast<Floats::Values>(reinterpret_cast<Bits>(mask.bits.low) |
                                                  reinterpret_cast<Bits>(mask.bits.high)));
}

inline bool both(bool x, bool y) { return x && y; }
inline bool any(bool x) { return x; }
inline double select(bool mask, double x, double y) { return mask ? x : y; }
// As on lanes, an `x` that is not a number comes through.
inline double max(double x, double y) { return y > x ? y : x; }
inline double min(double x, double y) { return y < x ? y : x; }
inline double square(double x) { return x * x; }

inline double lane(double x, std::size_t) { return x; }
template <class Real>
double lane(const Lanes<Real>& x, std::size_t k) {
  return k < x.kHalf ? x.low[k] : x.high[k - x.kHalf];
}

template <class Real, class Function, std::size_t... kLane>
Lanes<Real> from_lanes(const Function& value, std::index_sequence<kLane...>) {
  using Values = typename Lanes<Real>::Values;
  return {Values{static_cast<Real>(value(kLane))...},
          Values{static_cast<Real>(value(sizeof...(kLane) + kLane))...}};
}

// The number that has value(k) in lane k. The lanes are asked for in order.
template <class Number, class Function>
Number from_lanes(const Function& value) {
  if constexpr (kLanes<Number> == 1) {
    return value(0);
  } else {
    using Real = std::decay_t<decltype(Number().low[0])>;
    return from_lanes<Real>(value, std::make_index_sequence<Number::kHalf>());
  }
}

template <class Number>
double sum_of_lanes(const Number& x) {
  double total = 0;
  for (std::size_t k = 0; k < kLanes<Number>; ++k) total += lane(x, k);
  return total;
}

// The sum of coefficient(k) * x^(k - kFirst) for k from kFirst to kLast.
template <int kFirst, int kLast, double (*kCoefficient)(int), class Number>
Number polynomial(const Number& x) {
  constexpr double kConstant = kCoefficient(kFirst);
  if constexpr (kFirst == kLast) {
    return kConstant;
  } else {
    return kConstant + x * polynomial<kFirst + 1, kLast, kCoefficient>(x);
  }
}

constexpr double inverse_factorial(int k) { return k == 0 ? 1 : inverse_factorial(k - 1) / k; }
constexpr double inverse_odd(int k) { return 1.0 / (2 * k + 1); }

// exp(x) is power * (1 + rest), where `power` is one of 2. It is 0 well before it underflows, since
// subnormal numbers are slow, and it stays just short of overflow.
template <class Real>
struct Exponential {
  Lanes<Real> power, rest;

  explicit Exponential(Lanes<Real> x) {
    using Limits = std::numeric_limits<Real>;
    constexpr int kFraction = Limits::digits - 1;
    // Adding this rounds to a whole number, and leaves its biased exponent in the last bits.
    constexpr double kShift = 1.5 * (1ULL << kFraction) + (Limits::max_exponent - 1);
    constexpr double kLog2High = 0.693359375, kLog2Low = -2.121944400546905827679e-4;
    const auto vanishes = x < Register<Real>::kLeastExponent;
    x = min(max(x, Register<Real>::kLeastExponent), Register<Real>::kGreatestExponent);
    const Lanes<Real> shifted = x * 1.4426950408889634 + kShift;
    const Lanes<Real> whole = shifted - kShift;
    const Lanes<Real> reduced = x - whole * kLog2High - whole * kLog2Low;
    power = select(vanishes, 0,
                   Lanes<Real>::map_bits([](auto bits) { return bits << kFraction; }, shifted));
    rest = reduced * polynomial<1, Register<Real>::kExpTerms, inverse_factorial>(reduced);
  }
};

template <class Real>
Lanes<Real> exp(Lanes<Real> x) {
  const Exponential<Real> parts(x);
  return parts.power + parts.power * parts.rest;
}

template <class Real>
Lanes<Real> expm1(Lanes<Real> x) {
  const Exponential<Real> parts(x);
  return (parts.power - 1) + parts.power * parts.rest;
}

// Not a number unless `x` is positive and finite.
template <class Real>
Lanes<Real> log(Lanes<Real> x) {
  using L = Lanes<Real>;
  using Limits = std::numeric_limits<Real>;
  constexpr int kFraction = Limits::digits - 1;
  constexpr double kWhole = 1ULL << kFraction;
  // x is a power of 2 times a `fraction` between the roots of 1/2 and of 2.
  const L exponent =
      L::map_bits([](auto bits, auto one, auto least) { return (bits + one - least) >> kFraction; },
                  x, L(1), L(0.7071067811865476));
  const L fraction =
      L::map_bits([](auto bits, auto shift, auto one) { return bits - (shift << kFraction) + one; },
                  x, exponent, L(1));
  const L power =
      L::map_bits([](auto bits, auto whole) { return bits | whole; }, exponent, L(kWhole)) -
      (kWhole + Limits::max_exponent - 1);
  const L ratio = (fraction - 1) / (fraction + 1);
  const L series = polynomial<0, Register<Real>::kLogTerms, inverse_odd>(ratio * ratio);
  return select(both(x > 0, x < Limits::infinity()),
                power * 0.6931471805599453 + 2 * ratio * series, Limits::quiet_NaN());
}

// The second term makes up for the rounding of 1 + x.
template <class Real>
Lanes<Real> log1p(Lanes<Real> x) {
  const Lanes<Real> sum = 1 + x;
  return log(sum) + (x - (sum - 1)) / sum;
}

// For `x` from 0 up. The angle is reduced to within pi / 8 of 0, pi / 4 or pi / 2.
inline Doubles atan(const Doubles& x) {
  constexpr double kQuarter = 0.7853981633974483;
  const auto low = x<0.41421356237309503, high = x> 2.414213562373095;
  const Doubles reduced =
      select(low, x, select(high, -1, x - 1)) / select(low, 1, select(high, x, x + 1));
  return select(low, 0, select(high, 2 * kQuarter, kQuarter)) +
         reduced * polynomial<0, 15, inverse_odd>(-reduced * reduced);
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::numbers

#endif
