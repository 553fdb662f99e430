#include "cyclelife/filter/kalman.h"

#include <algorithm>
#include <cmath>

namespace cyclelife::filter {
namespace {

// An error of more standard deviations than this counts as one of that many.
constexpr double kLargestSurprise = 4;

// Cholesky's factor. A direction without variance gets a column of zeros.
Covariance lower_root(const Covariance& covariance) {
  Covariance root = covariance;
  for (int j = 0; j < kSize; ++j) {
    Vector column = covariance.col(j);
    for (int k = 0; k < j; ++k) column -= root(j, k) * root.col(k);
    column.head(j).setZero();
    root.col(j) = column * (column[j] > 1e-14 * covariance(j, j) ? 1 / std::sqrt(column[j]) : 0);
  }
  return root;
}

double widened(double variance, double expected_variance, double error) {
  const double least = error * error / (kLargestSurprise * kLargestSurprise);
  return std::max(variance, least - expected_variance);
}

// Joseph's form, which keeps the covariance positive definite. Returns the gain.
template <class Square, class Column>
Column update(Square& covariance, const Column& slopes, const Column& cross, double variance) {
  Column gain = cross / (slopes.dot(cross) + variance);
  for (int k = 0; k < gain.size(); ++k) covariance.col(k) -= cross[k] * gain;
  const Column rest = covariance.lazyProduct(slopes) - variance * gain;
  for (int k = 0; k < gain.size(); ++k) covariance.col(k) -= gain[k] * rest;
  return gain;
}

}  // namespace

double Filter::take(double time, double current, double voltage) {
  Belief& b = belief_;
  const double seconds = time - b.time;
  double held = b.current;
  if (seconds > noise_.gap) {
    held =
        current * held > 0 ? std::copysign(std::min(std::abs(current), std::abs(held)), held) : 0;
    b.covariance(kCharge, kCharge) += std::pow(std::min(seconds / 3600, 0.3), 2);
  }
  if (seconds == seconds_) {
    cell_.change_current(step_, held, seconds);
  } else {
    step_ = cell_.step(held, seconds_ = seconds);
  }
  const double misfit = cell_.at(b.mean[kCharge])[Cell::kMisfit];
  Vector added = noise_.drift * seconds;
  added[kOffset] = noise_.drift[kOffset] * misfit * misfit *
                   std::min(1 / (step_.offset_decay * step_.offset_decay) - 1, 1e12);
  b.covariance.diagonal() += added;
  const double variance = (noise_.floor + noise_.per_amp * current * current) * misfit * misfit;
  const double expected = kind_ == Kind::kCubature ? cubature(current, voltage, variance)
                                                   : dual(current, voltage, variance);
  b.mean[kCharge] = std::clamp(b.mean[kCharge], -0.05, 1.02);
  b.mean[kHysteresis] = std::clamp(b.mean[kHysteresis], -1.0, 1.0);
  b.mean[kResistance] = std::clamp(b.mean[kResistance], 0.2, 5.0);
  b.mean[kRate] = std::clamp(b.mean[kRate], 0.3, 3.0);
  b.time = time;
  b.current = current;
  b.fresh = false;
  return expected;
}

// State and parameters in one vector. The covariance is a sum of squares, so it stays positive.
double Filter::cubature(double current, double voltage, double variance) {
  constexpr int kPoints = 2 * kSize;
  Belief& b = belief_;
  const Covariance root = std::sqrt(kSize) * lower_root(b.covariance);
  Eigen::Matrix<double, kSize, kPoints> points;
  Eigen::Matrix<double, kPoints, 1> voltages;
  for (int k = 0; k < kPoints; ++k) {
    Vector x = b.mean + (k < kSize ? 1 : -1) * root.col(k % kSize);
    Cell::advance(step_, x);
    points.col(k) = x;
    voltages[k] = cell_.voltage(x, current);
  }
  b.mean = points.rowwise().mean();
  points.colwise() -= b.mean;
  const double expected = voltages.mean();
  voltages.array() -= expected;
  b.covariance.setZero();
  if (!std::isnan(voltage)) {
    const double error = voltage - expected;
    const double spread = voltages.squaredNorm() / kPoints;
    const double usual = b.noise_factor * variance;
    const double used = widened(usual * repeats(), spread, error);
    const Vector gain = points.lazyProduct(voltages) / (kPoints * (spread + used));
    b.mean += gain * error;
    points -= gain.lazyProduct(voltages.transpose());
    b.covariance = used * gain.lazyProduct(gain.transpose());
    // The noise is re-estimated from the errors, forgetting old ones by 1 - 0.05 * 0.95^k.
    const double share = usual / (usual + spread);
    const double seen = share * (share * std::min(error * error, 25 * (usual + spread)) + spread);
    b.forgetting = b.forgetting > 1e-30 ? 0.95 * b.forgetting : 0;
    b.noise_weight = (1 - b.forgetting) * b.noise_weight + 1;
    b.noise_factor += (seen / variance - b.noise_factor) / b.noise_weight;
    b.noise_factor = std::clamp(b.noise_factor, 0.5, 1e4);
  }
  const Eigen::Matrix<double, kPoints, kSize> rows = points.transpose();
  for (int j = 0; j < kSize; ++j) {
    for (int i = j; i < kSize; ++i)
      b.covariance(j, i) = b.covariance(i, j) += rows.col(i).dot(rows.col(j)) / kPoints;
  }
  return expected;
}

// Plett's pair of filters, which share one matrix and never touch its cross terms. That of the
// parameters sees them through the state too.
double Filter::dual(double current, double voltage, double variance) {
  Belief& b = belief_;
  Vector& x = b.mean;
  Vector decay;
  decay << 1, step_.decay, step_.hysteresis_decay, 1, 1, 1, step_.offset_decay;
  for (int k = 0; k < kSize; ++k) b.covariance.col(k).array() *= decay[k] * decay.array();
  b.sensitivity.array().colwise() *= decay.array();
  b.sensitivity(kCharge, kRate - kResistance) += step_.charge_per_amp * (step_.current - x[kBias]);
  b.sensitivity(kCharge, kBias - kResistance) -= step_.charge_per_amp * x[kRate];
  b.sensitivity.col(kBias - kResistance).segment<kPairs>(kFirstPair).array() -= 1 - step_.decay;
  Cell::advance(step_, x);

  const Cell::Column values = cell_.at(x[kCharge]);
  const double expected = cell_.voltage(values, x, current);
  if (std::isnan(voltage)) return expected;
  // The slope of the curve over the charge's own uncertainty: its slope at a point may be nothing.
  const double span = std::max(std::sqrt(b.covariance(kCharge, kCharge)), 0.005);
  Vector slopes;
  slopes << (cell_.at(x[kCharge] + span)[0] - cell_.at(x[kCharge] - span)[0]) / (2 * span),
      x[kResistance] * values.segment<kPairs>(2), cell_.hysteresis_v, 0, 0, 0, 1;
  const Eigen::Vector3d total =
      Eigen::Vector3d(Cell::drop(values, x, current), 0, -x[kResistance] * values[1]) +
      b.sensitivity.transpose().lazyProduct(slopes);
  const double error = voltage - expected;
  const Vector cross = b.covariance.lazyProduct(slopes);
  const double spread = slopes.dot(cross);
  const double used = widened(variance * repeats(), spread, error);
  const Vector gain = update(b.covariance, slopes, cross, used);
  b.sensitivity -= gain.lazyProduct(total.transpose());
  auto parameters = b.covariance.block<kParameters, kParameters>(kResistance, kResistance);
  const Eigen::Vector3d change =
      update(parameters, total, Eigen::Vector3d(parameters * total), used + spread) * error;
  x += gain * error + b.sensitivity.lazyProduct(change);
  x.segment<kParameters>(kResistance) += change;
  return expected;
}

// Samples within the errors' memory share one sample's worth of evidence.
double Filter::repeats() const {
  return seconds_ > 0 ? std::max(noise_.memory / seconds_, 1.0) : (belief_.fresh ? 1 : 1e6);
}

double Filter::charge_sd() const {
  double variance = belief_.covariance(kCharge, kCharge);
  if (kind_ == Kind::kDual) {
    const auto through = belief_.sensitivity.row(kCharge);
    const auto parameters =
        belief_.covariance.block<kParameters, kParameters>(kResistance, kResistance);
    variance += through.lazyProduct(parameters).dot(through);
  }
  return std::sqrt(std::max(variance, 0.0));
}

}  // namespace cyclelife::filter
