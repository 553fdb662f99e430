#ifndef CYCLELIFE_FEATURES_LINES_H
#define CYCLELIFE_FEATURES_LINES_H

#include <algorithm>
#include <cstddef>
#include <vector>

namespace cyclelife::features {

struct Line {
  double mean, slope;
};

// Measurements at strictly rising times, joined by straight lines. The caller owns them.
class JoinedPath {
 public:
  JoinedPath(const double* time, const double* value, std::size_t count)
      : time_(time), value_(value), count_(count), sums_(count) {
    for (std::size_t k = 1; k < count; ++k) sums_[k] = extended(k - 1, time[k], value[k]);
  }

  // The least-squares line through the part of the path between two times. Where that part is a
  // single point, its value and no slope.
  Line line(double from, double to) const {
    from = std::clamp(from, time_[0], time_[count_ - 1]);
    to = std::clamp(to, from, time_[count_ - 1]);
    const double width = to - from;
    if (width <= kLeastShare * (to - time_[0])) return {value_at(to), 0};
    const Sums early = sums_to(from);
    const Sums late = sums_to(to);
    const double area = late.area - early.area;
    const double moment = late.moment - early.moment - area * ((from + to) / 2 - time_[0]);
    return {value_[0] + area / width, 12 * moment / (width * width * width)};
  }

 private:
  // In a narrower window, the difference of two sums would be mostly rounding.
  static constexpr double kLeastShare = 1e-5;

  // The integrals of the value and of time times value, both counted from the first measurement.
  struct Sums {
    double area, moment;
  };

  std::size_t row_before(double at) const {
    return static_cast<std::size_t>(std::upper_bound(time_, time_ + count_, at) - time_) - 1;
  }

  double value_at(double at) const {
    const std::size_t k = row_before(at);
    if (at == time_[k]) return value_[k];
    return value_[k] + (value_[k + 1] - value_[k]) * (at - time_[k]) / (time_[k + 1] - time_[k]);
  }

  Sums extended(std::size_t row, double time, double value) const {
    const double start = time_[row] - time_[0];
    const double width = time - time_[row];
    const double first = value_[row] - value_[0];
    const double last = value - value_[0];
    const double area = width * (first + last) / 2;
    return {sums_[row].area + area,
            sums_[row].moment + start * area + width * width * (first + 2 * last) / 6};
  }

  Sums sums_to(double at) const { return extended(row_before(at), at, value_at(at)); }

  const double* time_;
  const double* value_;
  std::size_t count_;
  std::vector<Sums> sums_;
};

}  // namespace cyclelife::features

#endif
