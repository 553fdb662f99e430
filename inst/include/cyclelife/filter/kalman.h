#ifndef CYCLELIFE_FILTER_KALMAN_H
#define CYCLELIFE_FILTER_KALMAN_H

#include "cyclelife/filter/cell.h"

namespace cyclelife::filter {

using Covariance = Eigen::Matrix<double, kSize, kSize>;

struct Noise {
  Vector drift;    // variance added for each second; for the offset, its lasting variance
  double floor;    // of the voltage's variance
  double per_amp;  // its growth with the squared current
  double memory;   // seconds over which voltage errors are alike, so that they count as one
  double gap;      // seconds beyond which the current between two samples is unknown
};

// All that a filter carries from one sample to the next.
struct Belief {
  Vector mean;
  Covariance covariance;  // the dual filter has no terms between state and parameters
  Eigen::Matrix<double, kSize, kParameters> sensitivity;  // dual: of state to parameters
  double time, current;
  double noise_factor, noise_weight, forgetting;  // cubature: 1 - lambda is `forgetting`
  bool fresh;                                     // whether it has taken no sample yet
};

enum class Kind { kCubature, kDual };

class Filter {
 public:
  Filter(const Cell& cell, const Noise& noise, Kind kind, const Belief& belief)
      : cell_(cell), noise_(noise), kind_(kind), belief_(belief) {}

  // A voltage of NaN is missing. Returns the voltage that was expected.
  double take(double time, double current, double voltage);
  const Belief& belief() const { return belief_; }
  double charge_sd() const;

 private:
  double repeats() const;
  double cubature(double current, double voltage, double variance);
  double dual(double current, double voltage, double variance);

  const Cell& cell_;
  const Noise& noise_;
  Kind kind_;
  Belief belief_;
  Step step_{};
  double seconds_ = -1;
};

}  // namespace cyclelife::filter

#endif
