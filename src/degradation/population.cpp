#include "cyclelife/degradation/population.h"

#include <algorithm>
#include <cmath>

namespace cyclelife::degradation {
namespace {

// The log of the longest life that crossing() seeks, and minus that of the shortest.
constexpr double kLogReach = 20.8;

// Student's distribution function for whole degrees of freedom, as a finite sum.
double student_cdf(double t, int freedom) {
  if (!(std::abs(t) < 1e8)) return t < 0 ? 0 : 1;
  const double tangent = t / std::sqrt(freedom);
  const double cosine_squared = 1 / (1 + tangent * tangent);
  const int odd = freedom % 2;
  double sum = 0;
  double term = 1;
  for (int k = 2 + odd; k <= freedom; k += 2) {
    sum += term;
    term *= cosine_squared * (k - 1) / k;
  }
  constexpr double kPi = 3.14159265358979323846;
  return 0.5 + (odd == 1 ? (std::atan(tangent) + tangent * cosine_squared * sum) / kPi
                         : tangent * std::sqrt(cosine_squared) * sum / 2);
}

double logit(double share) {
  const double inside = std::clamp(share, 1e-18, 1 - 1e-16);
  return std::log(inside / (1 - inside));
}

// Where a function of log time rises through zero: by secants from a guess and a rough `slope`, and
// by halving where they leave the bracket.
template <class Function>
double rising_root(const Function& f, double at, double slope) {
  double low = -kInfinity;
  double high = kInfinity;
  double value = f(at);
  for (int step = 0; step < 200; ++step) {
    (value < 0 ? low : high) = at;
    if (low >= kLogReach) return kInfinity;
    if (high <= -kLogReach) return -kInfinity;
    double next = at - std::clamp(value / slope, -1.0 - step, 1.0 + step);
    if (std::abs(value) < 2e-3 && next >= low && next <= high) return next;
    const bool bracketed = std::isfinite(high - low);
    if (bracketed && (step % 4 == 3 || !(next > low && next < high))) next = (low + high) / 2;
    if (high - low < 1e-7) return next;
    next = std::clamp(next, -kLogReach, kLogReach);
    const double found = f(next);
    const double secant = (found - value) / (next - at);
    slope = secant > 0 ? secant : slope / 4;
    at = next;
    value = found;
  }
  return at;
}

}  // namespace

Population::Population(const Form& form, const Use& use, double threshold, int freedom)
    : use_(use),
      threshold_(threshold),
      freedom_(freedom),
      size_(form.size()),
      paths_(kNodes, Path(form)),
      weights_(kNodes) {}

void Population::set_path(Eigen::Index node, const Eigen::VectorXd& deviates) {
  parameters_.col(node).noalias() = draw_.typical + draw_.scatter.lazyProduct(deviates);
  paths_[node].set(parameters_.col(node).data(), draw_.typical.size() / size_, use_.steps);
}

// It also finds the rough normal.
Eigen::VectorXd Population::steepest_direction() {
  Eigen::VectorXd deviates = Eigen::VectorXd::Zero(draw_.scatter.cols());
  set_path(0, deviates);
  const auto point_at = [&](double log_time) {
    return paths_[0].at(use_.after(std::exp(log_time)));
  };
  // As a share of the way from the start to the threshold.
  const double way = std::max(std::abs(threshold_ - draw_.typical[0]), 1e-9);
  const auto excess = [&](double log_time) {
    return std::fmin((point_at(log_time).value - threshold_) / way, 10);
  };
  log_middle_ = std::clamp(rising_root(excess, 0, 1), -kLogReach, kLogReach);
  const PathPoint middle = point_at(log_middle_);
  constexpr double kStep = 0.01;
  const double pace = (point_at(log_middle_ + kStep).value - middle.value) / kStep;

  Eigen::VectorXd slopes = deviates;
  for (Eigen::Index k = 0; k < slopes.size(); ++k) {
    deviates[k] = kStep;
    set_path(0, deviates);
    slopes[k] = (point_at(log_middle_).value - middle.value) / kStep;
    deviates[k] = 0;
  }
  const double spread = std::hypot(slopes.norm(), draw_.errors.amplitude(middle.wear)) / pace;
  log_spread_ = spread > 0 ? std::clamp(spread, 1e-6, 2.0) : 1;
  if (!(slopes.norm() > 0) || !slopes.allFinite()) slopes.setOnes();
  return slopes.normalized();
}

void Population::set(const PopulationDraw& draw, RandomStream& random) {
  draw_ = draw;
  parameters_.resize(draw.typical.size(), kNodes);
  const Eigen::VectorXd along = steepest_direction();
  // The grid spans 4.5 standard deviations either way. Its random shift keeps the sum unbiased.
  constexpr double kSpacing = 9.0 / kNodes;
  const double first = -4.5 + kSpacing * random.uniform();
  Eigen::VectorXd across = along;
  Eigen::VectorXd deviates = along;
  for (Eigen::Index node = 0; node < kNodes; ++node) {
    // Neighbours mirror each other across the direction.
    if (node % 2 == 0) {
      for (Eigen::Index k = 0; k < across.size(); ++k) across[k] = random.normal();
      across -= along * along.dot(across);
    } else {
      across = -across;
    }
    const double position = first + kSpacing * static_cast<double>(node);
    weights_[node] = std::exp(-position * position / 2);
    deviates = position * along + across;
    set_path(node, deviates);
  }
  weights_ /= weights_.sum();
}

double Population::sudden_hazard(double time) const {
  if (draw_.sudden_rates.size() == 0) return 0;
  double hazard = 0;
  for (std::size_t step = step_at(use_.steps, time) + 1; step-- > 0;) {
    const Step& stretch = use_.steps[step];
    hazard += draw_.sudden_rates[static_cast<Eigen::Index>(stretch.level)] *
              (std::pow(time, draw_.sudden_shape) - std::pow(stretch.start[0], draw_.sudden_shape));
    time = stretch.start[0];
  }
  return hazard;
}

double Population::failed_by(double time) const {
  if (time <= 0) return 0;
  const Moment moment = use_.after(time);
  PathPoint point{};
  double worn = 0;
  for (Eigen::Index node = 0; node < kNodes; ++node) {
    paths_[node].find(moment, point);
    const double past = point.value - threshold_;
    const double amplitude = draw_.errors.amplitude(point.wear);
    // Far past a knee the wear overflows, and no error brings it back.
    worn +=
        weights_[node] * (std::isfinite(amplitude) ? student_cdf(past / amplitude, freedom_) : 1);
  }
  worn = std::clamp(worn, 0.0, 1.0);
  return worn - (1 - worn) * std::expm1(-sudden_hazard(time));
}

double Population::life(double share) const {
  // A normal's deviate is about its logit over this.
  constexpr double kLogits = 1.75;
  const double target = logit(share);
  const double slope = kLogits / log_spread_;
  const double guess = std::clamp(log_middle_ + target / slope, -kLogReach, kLogReach);
  const auto excess = [&](double log_time) {
    return logit(failed_by(std::exp(log_time))) - target;
  };
  return std::exp(rising_root(excess, guess, slope));
}

}  // namespace cyclelife::degradation
