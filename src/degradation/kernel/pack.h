#ifndef CYCLELIFE_DEGRADATION_KERNEL_PACK_H
#define CYCLELIFE_DEGRADATION_KERNEL_PACK_H

#include <algorithm>
#include <vector>

#include "cyclelife/core/special.h"
#include "cyclelife/degradation/group.h"
#include "cyclelife/degradation/kernel.h"
#include "cyclelife/degradation/path.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// Student's distribution function for whole degrees of freedom, as a finite sum.
inline Doubles student_cdf(const Doubles& t, int freedom) {
  const Doubles tangent = min(max(t, -t), 1e8) * (1 / sqrt(freedom));
  const Doubles cosine_squared = 1 / (1 + square(tangent));
  const int odd = freedom % 2;
  Doubles sum = 0, term = 1;
  for (int k = 2 + odd; k <= freedom; k += 2) {
    sum += term;
    term = term * cosine_squared * ((k - 1.0) / k);
  }
  constexpr double kPi = 3.14159265358979323846;
  const Doubles from_middle = odd == 1
                                  ? (atan(tangent) + tangent * cosine_squared * sum) * (1 / kPi)
                                  : tangent * sqrt(cosine_squared) * sum * 0.5;
  return 0.5 + select(t < 0, -from_middle, from_middle);
}

// Cells at one time: with each of the `weights`, a Student's t about a `value`.
struct CellValues {
  Doubles weights, value, sd;
};

// Packs at one time, whose cells are independent. A pack is as good as its worst group in series,
// and a group as the mean of its cells in parallel. A single cell is a pack too.
class PackValues {
 public:
  PackValues(const Pack& pack, int freedom) : pack_(pack), freedom_(freedom) {}

  std::vector<CellValues> cells;

  // After the `cells` have changed. A share of them is `dead`.
  void update(double dead) {
    dead_ = dead;
    if (pack_.parallel > 1) find_groups();
  }

  double share_past(double threshold) const {
    double group = 0;
    if (pack_.parallel > 1) {
      group = groups_.chance_above(averaged(threshold));
    } else {
      const double worn = worn_past(threshold);
      group = worn + (1 - worn) * dead_;
    }
    return pack_.series > 1 ? -expm1(static_cast<double>(pack_.series) * log1p(-group)) : group;
  }

 private:
  [[gnu::flatten]] double worn_past(double threshold) const {
    Doubles past = 0;
    for (const CellValues& some : cells) {
      // Far past a knee the wear overflows, and no error brings it back.
      past += some.weights * select(some.sd < kInfinity,
                                    student_cdf((some.value - threshold) / some.sd, freedom_), 1);
    }
    return std::clamp(sum_of_lanes(past), 0.0, 1.0);
  }

  // A cell that is further gone than this counts as at it: a capacity has then lost all.
  double averaged(double value) const {
    switch (pack_.averaged) {
      case Averaged::kExponential:
        return -exp(-std::fmax(std::fmin(value, 20), -3));
      case Averaged::kReciprocal:
        return -1 / (1 + std::fmax(std::fmin(value, 1e9), -0.9));
      default:
        return std::fmax(std::fmin(value, 5), -5);
    }
  }

  double value_at(double mean) const {
    if (pack_.averaged == Averaged::kValue) return mean;
    return pack_.averaged == Averaged::kExponential ? -log(-mean) : -1 / mean - 1;
  }

  // A cell's distribution goes on a grid that is fine beside its spread, and reaches its tails.
  void find_groups() {
    constexpr double kTail = 6, kStepsInSpread = 5, kFewest = 32, kMost = 1024;
    const auto over_cells = [&](const auto& use) {
      for (const CellValues& some : cells) {
        for (std::size_t k = 0; k < kLanes<Doubles>; ++k) {
          const double sd = std::fmin(lane(some.sd, k), lane(some.value, k) / 10 + 1);
          if (lane(some.weights, k) > 0) use(lane(some.weights, k), lane(some.value, k), sd);
        }
      }
    };
    double low = kInfinity, high = -kInfinity, mean = 0, spread = 0;
    over_cells([&](double weight, double value, double sd) {
      low = std::min(low, averaged(value - kTail * sd));
      high = std::max(high, averaged(value + kTail * sd));
      mean += weight * averaged(value);
    });
    over_cells([&](double weight, double value, double sd) {
      spread += weight * std::hypot(averaged(value) - mean, averaged(value + sd) - averaged(value));
    });
    const double dead = dead_ > 0 ? averaged(pack_.dead_value) : mean;
    const double first = std::min(low, dead), range = std::max(high, dead) - first + 1e-12;
    const double steps =
        std::ceil(std::fmin(std::max(kStepsInSpread * range / spread, kFewest), kMost));
    const double step = range / steps;
    masses_.assign(static_cast<std::size_t>(steps) + 1, 0);
    double before = 1;
    for (std::size_t k = 0; k < masses_.size(); ++k) {
      const double edge = first + (static_cast<double>(k) + 0.5) * step;
      const double past = edge < high ? std::min(worn_past(value_at(edge)), before) : 0;
      masses_[k] = (1 - dead_) * (before - past);
      before = past;
    }
    const double place = std::min((dead - first) / step, steps - 1e-9), whole = std::floor(place);
    masses_[static_cast<std::size_t>(whole)] += dead_ * (1 + whole - place);
    masses_[static_cast<std::size_t>(whole) + 1] += dead_ * (place - whole);
    groups_.set(masses_, first, step, pack_.parallel);
  }

  Pack pack_;
  int freedom_;
  double dead_ = 0;
  std::vector<double> masses_;
  GroupMean groups_;
};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
