#ifndef CYCLELIFE_FILTER_MEMBER_H
#define CYCLELIFE_FILTER_MEMBER_H

#include <cstdint>
#include <vector>

#include "cyclelife/filter/block.h"

namespace cyclelife::filter {

enum class Kind : std::uint8_t { kCubature, kExtended };

// One Gaussian of a mixture: a Kalman filter for the case that the charge is near its own.
struct Member {
  // The state; the factors on resistance and on the rate of charge, and the
  // sensor's bias; and the model's errors, each in units of its standard deviation: a lasting one
  // of the curve, a lasting one under load, and one that wanders as the charge moves.
  static constexpr int kCharge = 0, kFirstPair = 1, kHysteresis = 5, kResistance = 6, kRate = 7,
                       kBias = 8, kCurveError = 9, kLoadError = 10, kWander = 11, kSize = 12;
  using Vector = Eigen::Matrix<double, kSize, 1>;
  using Matrix = Eigen::Matrix<double, kSize, kSize>;
  double weight;
  double loaded;  // 1 if the cell was under load before the records, and 0 if it had rested
  Vector mean;
  Matrix covariance;

  double charge() const { return mean[kCharge]; }
  double charge_variance() const { return covariance(kCharge, kCharge); }
};

// A block's voltage, and the sizes of the errors that go with it.
struct Reading {
  const Block& block;
  Warmth warmth;
  Pairs earlier;  // what an earlier load is thought to have left in the pairs
  double curve_sd, load_sd, wander_sd, noise_variance;

  double offset(const Member::Vector& x) const {
    return curve_sd * x[Member::kCurveError] + load_sd * x[Member::kLoadError] +
           wander_sd * x[Member::kWander];
  }
};

// The voltage less the expected one, and its variance.
struct Surprise {
  double error, variance;
};

// The charge that a member's mean gains over a course.
double charge_gained(const Cell& cell, const Member::Vector& x, const Course& course);

// The cell's state at the end of a course. A member's pairs follow the sensed current, so its
// bias is taken off here.
State state_after(const Cell& cell, const Member::Vector& x, const Course& course);

// Corrects a member, which stands at the block's start.
Surprise correct(const Cell& cell, const Reading& reading, Kind kind, Member& member);

// Takes a member to the end of a course, keeps a share of each error, and adds variances.
void advance(const Cell& cell, const Course& course, const Eigen::Array3d& errors_kept,
             const Member::Vector& added, Member& member);

// Scales the weights to a sum of one, and drops the members that have next to none.
void prune(std::vector<Member>& members);

// Splits the wide members, and joins those that lie within a standard deviation of each other.
void regroup(std::vector<Member>& members, double usual_sd);

}  // namespace cyclelife::filter

#endif
