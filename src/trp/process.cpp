#include "cyclelife/trp/process.h"

#include <cmath>

namespace cyclelife::trp {
namespace {

// A life of more gaps than this is reported as infinite.
constexpr double kLongestLife = 1e9;

template <class Trend>
double expected_gap(const Trend& trend, double variance, double index) {
  const auto arrival = [&](double i) {
    return trend.invert(i) + i * variance * trend.invert_curvature(i) / 2;
  };
  const double end = arrival(index);
  return std::isinf(end) ? end : end - arrival(index - 1);
}

}  // namespace

double Process::renewal_variance() const {
  return visit([](const auto&, const auto& renewal) { return renewal.variance(); });
}

double Process::mean_gap(double index) const {
  return visit([index](const auto& trend, const auto& renewal) {
    return expected_gap(trend, renewal.variance(), index);
  });
}

double Process::crossing(double threshold) const {
  return visit([threshold](const auto& trend, const auto& renewal) {
    const double variance = renewal.variance();
    const auto above = [&](double index) {
      return expected_gap(trend, variance, index) > threshold;
    };
    if (!above(1)) return 1.0;
    if (!trend.shortens_gaps()) return kInfinity;
    double high = 2;
    while (above(high)) {
      if (high > kLongestLife) return kInfinity;
      high *= 2;
    }
    double low = high / 2;
    while (high - low > 1e-10 * high) {
      const double middle = (low + high) / 2;
      (above(middle) ? low : high) = middle;
    }
    return high;
  });
}

// The first thousand gaps are drawn one by one. Later ones go in strides of 0.1 % of the age, over
// which the chance of a short gap hardly changes, so that a very long life costs little more.
double Process::first_passage(double threshold, RandomStream& random) const {
  return visit([&](const auto& trend, const auto& renewal) {
    if (!trend.shortens_gaps()) return std::isinf(crossing(threshold)) ? kInfinity : 1.0;
    const double deviation = std::sqrt(renewal.variance());
    double amount = 0;
    double done = 0;
    while (done < kLongestLife) {
      const double stride = 1 + std::floor(done / 1000);
      const double limit = a * trend.shape_integral(trend.invert(amount), threshold).value;
      if (stride == 1) {
        const double gap = renewal.draw(random);
        if (gap <= limit) return done + 1;
        amount += gap;
      } else {
        const double wait = random.exponential() / std::abs(renewal.log_survival(limit).value);
        if (wait < stride) return done + 1 + std::floor(wait);
        amount += stride + deviation * std::sqrt(stride) * random.normal();
      }
      done += stride;
    }
    return kInfinity;
  });
}

}  // namespace cyclelife::trp
