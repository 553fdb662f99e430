#ifndef CYCLELIFE_FILTER_PUBLISHED_H
#define CYCLELIFE_FILTER_PUBLISHED_H

#include <cstdint>

#include "cyclelife/filter/cell.h"

namespace cyclelife::filter {

// The two filters of Chen (2013), section 4. One vector holds the state (charge, pairs, hysteresis)
// and then the parameters (efficiency, a factor on the hysteresis rate, and each pair's gain). The
// cell's pairs must have a resistance of 1, so that a gain is in ohms.
class Published {
 public:
  enum class Kind : std::uint8_t { kAdaptiveCubature, kDualExtended };
  struct Noise {
    Eigen::VectorXd drift;  // the variance that each part gains in a second
    double current_sd, voltage_sd;
  };

  Published(const Cell& cell, const Noise& noise, Kind kind);

  // Before the first sample.
  void start(const State& guess, const Eigen::VectorXd& sd, const Sample& first);
  // Always true: these filters do not check the count.
  bool take(const Sample& sample);

  double charge() const { return mean_[0]; }
  double charge_sd() const { return std::sqrt(std::max(covariance_(0, 0), 0.0)); }
  State state() const { return as_state(mean_); }

  template <class Visit>
  void each_part(Visit& visit) {
    visit(time_, current_, mean_, covariance_, sensitivity_, voltage_variance_, weight_,
          forgetting_);
  }

 private:
  State as_state(const Eigen::VectorXd& x) const;
  Eigen::VectorXd advanced(const Eigen::VectorXd& x, Step step, double seconds) const;
  double voltage(const Eigen::VectorXd& x, double current) const;
  Eigen::VectorXd process_variances(const Step& step, double seconds) const;
  Eigen::MatrixXd cubature_points() const;
  void cubature(const Sample& sample, const Step& step, double seconds);
  void dual(const Sample& sample, const Step& step, double seconds);

  const Cell& cell_;
  const Noise& noise_;
  Kind kind_;
  Warmth warmth_;
  Eigen::Index order_, half_;  // the state and the parameters each have `half_` parts
  double time_ = 0, current_ = 0;
  Eigen::VectorXd mean_;
  Eigen::MatrixXd covariance_;   // dual: it has no terms between the halves
  Eigen::MatrixXd sensitivity_;  // dual: of the state to the parameters
  double voltage_variance_ = 0, weight_ = 1,
         forgetting_ = 0.05;  // cubature: 1 - lambda is the last
};

}  // namespace cyclelife::filter

#endif
