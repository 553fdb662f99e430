#include "cyclelife/filter/published.h"

#include <Eigen/Cholesky>
#include <cmath>
#include <limits>

namespace cyclelife::filter {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// A Kalman filter's update of its covariance for one measurement. Returns the gain.
VectorXd update(Eigen::Ref<MatrixXd> covariance, const VectorXd& slopes, double variance) {
  const VectorXd cross = covariance.lazyProduct(slopes);
  const double total = slopes.dot(cross) + variance;
  covariance -= cross.lazyProduct(cross.transpose()) / total;
  return cross / total;
}

}  // namespace

Published::Published(const Cell& cell, const Noise& noise, Kind kind)
    : cell_(cell),
      noise_(noise),
      kind_(kind),
      warmth_(cell.warmth(std::numeric_limits<double>::quiet_NaN())),
      order_(noise.drift.size() / 2 - 2),
      half_(order_ + 2),
      mean_(VectorXd::Zero(2 * half_)),
      covariance_(MatrixXd::Zero(2 * half_, 2 * half_)),
      sensitivity_(MatrixXd::Zero(half_, half_)) {}

void Published::start(const State& guess, const VectorXd& sd, const Sample& first) {
  time_ = first.time;
  current_ = first.current;
  mean_[0] = guess.charge;
  mean_[half_ - 1] = guess.hysteresis;
  mean_[half_] = guess.rate;
  mean_[half_ + 1] = guess.hysteresis_rate;
  mean_.tail(order_) = guess.gains.head(order_);
  covariance_.diagonal() = sd.array().square();
  voltage_variance_ = noise_.voltage_sd * noise_.voltage_sd;
}

bool Published::take(const Sample& sample) {
  const double seconds = sample.time - time_;
  const Step step = cell_.step(current_, seconds);
  if (kind_ == Kind::kAdaptiveCubature) {
    cubature(sample, step, seconds);
  } else {
    dual(sample, step, seconds);
  }
  time_ = sample.time;
  current_ = sample.current;
  return true;
}

State Published::as_state(const VectorXd& x) const {
  State state;
  state.charge = x[0];
  state.gains.setZero();
  for (Index k = 0; k < order_; ++k) {
    state.pairs[k] = x[1 + k];
    state.gains[k] = x[half_ + 2 + k];
  }
  state.hysteresis = x[half_ - 1];
  state.rate = x[half_];
  state.hysteresis_rate = x[half_ + 1];
  return state;
}

VectorXd Published::advanced(const VectorXd& x, Step step, double seconds) const {
  State state = as_state(x);
  cell_.change_current(step, current_, seconds, 0, state.rate * state.hysteresis_rate);
  Cell::advance(step, state);
  VectorXd next = x;
  next[0] = state.charge;
  next.segment(1, order_) = state.pairs.head(order_);
  next[half_ - 1] = state.hysteresis;
  return next;
}

double Published::voltage(const VectorXd& x, double current) const {
  return cell_.voltage(cell_.at(x[0], warmth_), as_state(x), current);
}

// The current sensor's noise reaches the charge and the pairs.
VectorXd Published::process_variances(const Step& step, double seconds) const {
  VectorXd variances = noise_.drift * seconds;
  variances[0] += std::pow(noise_.current_sd * step.charge_per_amp, 2);
  variances.segment(1, order_).array() +=
      (noise_.current_sd * (1 - step.decay)).square().head(order_);
  return variances;
}

MatrixXd Published::cubature_points() const {
  const Index size = mean_.size();
  // A part without variance would stop the factorisation.
  MatrixXd root = covariance_;
  root.diagonal() = root.diagonal().array() * (1 + 1e-12) + 1e-30;
  root = std::sqrt(static_cast<double>(size)) * MatrixXd(root.llt().matrixL());
  MatrixXd points(size, 2 * size);
  points << root, -root;
  return points.colwise() + mean_;
}

void Published::cubature(const Sample& sample, const Step& step, double seconds) {
  MatrixXd points = cubature_points();
  const auto count = static_cast<double>(points.cols());
  for (Index k = 0; k < points.cols(); ++k) points.col(k) = advanced(points.col(k), step, seconds);
  mean_ = points.rowwise().mean();
  points.colwise() -= mean_;
  covariance_ = points.lazyProduct(points.transpose()) / count;
  covariance_.diagonal() += process_variances(step, seconds);
  if (std::isnan(sample.voltage)) return;

  points = cubature_points();
  VectorXd voltages(points.cols());
  for (Index k = 0; k < points.cols(); ++k) voltages[k] = voltage(points.col(k), sample.current);
  const double error = sample.voltage - voltages.mean();
  voltages.array() -= voltages.mean();
  points.colwise() -= mean_;
  const double spread = voltages.squaredNorm() / count;
  const double total = spread + voltage_variance_;
  const VectorXd gain = points.lazyProduct(voltages) / (count * total);
  mean_ += gain * error;
  covariance_ -= total * gain.lazyProduct(gain.transpose());

  // The noise's expected square, given this error, joins a mean that forgets by the paper's lambda.
  const double share = voltage_variance_ / total;
  const double seen = share * (share * error * error + spread);
  forgetting_ = forgetting_ > 1e-30 ? 0.95 * forgetting_ : 0;
  weight_ = (1 - forgetting_) * weight_ + 1;
  voltage_variance_ += (seen - voltage_variance_) / weight_;
}

// Plett (2004), part 3. The parameters' filter sees them through the state as well.
void Published::dual(const Sample& sample, const Step& step, double seconds) {
  const Index hysteresis = half_ - 1;
  const double efficiency = mean_[half_];
  const double faster = mean_[half_ + 1];
  const double moved = current_ * step.charge_per_amp;
  const double exponent = std::abs(moved * cell_.hysteresis_rate);
  VectorXd kept(half_);
  kept << 1, step.decay.head(order_), std::exp(-exponent * std::abs(efficiency * faster));
  const double pull = (step.sign - mean_[hysteresis]) * kept[hysteresis] * exponent *
                      std::copysign(1.0, efficiency * faster);
  sensitivity_.array().colwise() *= kept.array();
  sensitivity_(0, 0) += moved;
  sensitivity_(hysteresis, 0) += pull * faster;
  sensitivity_(hysteresis, 1) += pull * efficiency;
  mean_ = advanced(mean_, step, seconds);
  covariance_.topLeftCorner(half_, half_).array() *= kept.lazyProduct(kept.transpose()).array();
  covariance_.diagonal() += process_variances(step, seconds);
  if (std::isnan(sample.voltage)) return;

  constexpr double kReach = 1e-6;
  const auto curve = [&](double shift) {
    return cell_.at(mean_[0] + shift, warmth_)[Cell::kCurve];
  };
  VectorXd by_state(half_);
  by_state << (curve(kReach) - curve(-kReach)) / (2 * kReach), mean_.tail(order_),
      cell_.hysteresis_v;
  VectorXd by_parameters = sensitivity_.transpose().lazyProduct(by_state);
  by_parameters.tail(order_) += mean_.segment(1, order_);
  const double error = sample.voltage - voltage(mean_, sample.current);
  const VectorXd gain =
      update(covariance_.topLeftCorner(half_, half_), by_state, voltage_variance_);
  mean_.head(half_) += gain * error;
  mean_.tail(half_) +=
      update(covariance_.bottomRightCorner(half_, half_), by_parameters, voltage_variance_) * error;
  sensitivity_ -= gain.lazyProduct(by_parameters.transpose());
}

}  // namespace cyclelife::filter
