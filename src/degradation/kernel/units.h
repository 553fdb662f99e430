#ifndef CYCLELIFE_DEGRADATION_KERNEL_UNITS_H
#define CYCLELIFE_DEGRADATION_KERNEL_UNITS_H

#include <algorithm>
#include <vector>

#include "population.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// All new units under one draw: a mixture of populations.
class Units {
 public:
  Units(const std::vector<DrawnPopulations>& drawn, const Pack& pack) {
    parts_.reserve(drawn.size());
    for (const DrawnPopulations& part : drawn) parts_.emplace_back(part, pack);
  }

  void answer(const Question& question, Index draw, MatrixXd& results) {
    for (Population& part : parts_) part.set(draw);
    Index row = 0;
    if (question.threshold) {
      const double threshold = *question.threshold;
      aim([&](Population& part) { return part.aim_at_life(threshold); });
      for (const double share : question.shares) results(row++, draw) = life(share, threshold);
      for (const double time : question.times) results(row++, draw) = failed_by(time, threshold);
      return;
    }
    for (const double time : question.times) {
      aim([&](Population& part) { return part.aim_at(time); });
      for (Population& part : parts_) part.look_at(time);
      for (const double share : question.shares) results(row++, draw) = value_passed_by(share);
    }
  }

 private:
  // A normal's deviate is about its logit over this.
  static constexpr double kLogits = 1.75;

  template <class Aim>
  void aim(const Aim& aim_part) {
    guess_ = {0, 0};
    for (Population& part : parts_) {
      const Population::Guess own = aim_part(part);
      guess_ = {guess_.middle + part.share() * own.middle,
                guess_.spread + part.share() * own.spread};
    }
  }

  double failed_by(double time, double threshold) {
    double failed = 0;
    for (Population& part : parts_) failed += part.share() * part.failed_by(time, threshold);
    return failed;
  }

  // The time by which a share has failed: 0 if it has at the start, and infinite if it never does.
  double life(double share, double threshold) {
    const double target = logit(share);
    const double slope = kLogits / guess_.spread;
    const double guess = std::clamp(guess_.middle + target / slope, -kLogReach, kLogReach);
    const auto excess = [&](double log_time) {
      return logit(failed_by(exp(log_time), threshold)) - target;
    };
    return exp(rising_root(excess, guess, slope));
  }

  // It is infinite if so many have failed suddenly, or have worn beyond any number.
  double value_passed_by(double share) const {
    if (!(guess_.middle + guess_.spread < 1e100)) return kInfinity;
    // The search can then go far beyond the spread.
    const auto value = [&](double x) { return guess_.middle + guess_.spread * std::sinh(x); };
    const auto excess = [&](double x) {
      double past = 0;
      for (const Population& part : parts_) past += part.share() * part.share_past(value(x));
      return logit(share) - logit(past);
    };
    return value(rising_root(excess, std::asinh(-logit(share) / kLogits), kLogits));
  }

  std::vector<Population> parts_;
  Population::Guess guess_{0, 1};
};

inline void describe_populations(const std::vector<DrawnPopulations>& drawn, Columns columns,
                                 const Question& question, MatrixXd& results) {
  Units units(drawn, question.pack);
  for (Index draw = columns.first; draw < columns.end; ++draw)
    units.answer(question, draw, results);
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
