#ifndef CYCLELIFE_TRP_RENEWAL_H
#define CYCLELIFE_TRP_RENEWAL_H

#include <cmath>

#include "cyclelife/core/jet.h"
#include "cyclelife/core/random.h"
#include "cyclelife/core/special.h"

// Renewal distributions. Each has mean 1, which identifies the trend, and one positive parameter.
namespace cyclelife::trp {

// Derivatives in the transformed gap (0) and the distribution's parameter (1).
using GapJet = Jet<2>;

class NormalRenewal {
 public:
  explicit NormalRenewal(double sigma)
      : sigma_(sigma), inverse_(1 / sigma), log_front_(-std::log(sigma) - kLogRootTwoPi) {}

  GapJet log_density(double x) const {
    const double z = (x - 1) * inverse_;
    const double precision = inverse_ * inverse_;
    const double mixed = 2 * z * precision;
    return {log_front_ - z * z / 2,
            {-z * inverse_, (z * z - 1) * inverse_},
            {{{-precision, mixed}, {mixed, (1 - 3 * z * z) * precision}}}};
  }

  GapJet log_survival(double x) const {
    return log_normal_tail((GapJet::variable(x, 0) - 1) / GapJet::variable(sigma_, 1));
  }

  double sigma() const { return sigma_; }
  double variance() const { return sigma_ * sigma_; }

  // A gap cannot be negative. The truncation is negligible wherever this family is sensible.
  double draw(RandomStream& random) const {
    while (true) {
      const double x = 1 + sigma_ * random.normal();
      if (x > 0) return x;
    }
  }

 private:
  double sigma_, inverse_, log_front_;
};

class LognormalRenewal {
 public:
  explicit LognormalRenewal(double sigma)
      : sigma_(GapJet::variable(sigma, 1)),
        inverse_(1 / sigma_),
        log_front_(-log(sigma_) - kLogRootTwoPi) {}

  GapJet log_density(double x) const {
    const GapJet log_x = log(GapJet::variable(x, 0));
    const GapJet z = standardise(log_x);
    return log_front_ - log_x - 0.5 * z * z;
  }

  GapJet log_survival(double x) const {
    return log_normal_tail(standardise(log(GapJet::variable(x, 0))));
  }

  double variance() const { return std::expm1(sigma_.value * sigma_.value); }

  double draw(RandomStream& random) const {
    return std::exp(sigma_.value * (random.normal() - sigma_.value / 2));
  }

 private:
  GapJet standardise(const GapJet& log_x) const { return log_x * inverse_ + 0.5 * sigma_; }

  GapJet sigma_, inverse_, log_front_;
};

// With the shape fixed at 1 it is the exponential distribution.
class WeibullRenewal {
 public:
  explicit WeibullRenewal(double shape)
      : shape_(GapJet::variable(shape, 1)),
        log_shape_(log(shape_)),
        log_rate_(log_gamma(1 + 1 / shape_)) {}

  GapJet log_density(double x) const {
    // Tied failures, which the exponential alone allows.
    if (x == 0 && shape_.value == 1) return -GapJet::variable(x, 0);
    const GapJet log_x = log(GapJet::variable(x, 0));
    const GapJet log_hazard = shape_ * (log_x + log_rate_);
    return log_shape_ - log_x + log_hazard - exp(log_hazard);
  }

  GapJet log_survival(double x) const {
    return -exp(shape_ * (log(GapJet::variable(x, 0)) + log_rate_));
  }

  double variance() const {
    return std::expm1(log_gamma(1 + 2 / shape_).value - 2 * log_rate_.value);
  }

  double draw(RandomStream& random) const {
    return std::exp(std::log(random.exponential()) / shape_.value - log_rate_.value);
  }

 private:
  GapJet shape_, log_shape_, log_rate_;
};

class GammaRenewal {
 public:
  explicit GammaRenewal(double shape)
      : shape_(GapJet::variable(shape, 1)), log_front_(shape_ * log(shape_) - log_gamma(shape_)) {}

  GapJet log_density(double x) const {
    const GapJet gap = GapJet::variable(x, 0);
    return log_front_ + (shape_ - 1) * log(gap) - shape_ * gap;
  }

  GapJet log_survival(double x) const {
    return log_gamma_tail(shape_, shape_ * GapJet::variable(x, 0));
  }

  double variance() const { return 1 / shape_.value; }
  double draw(RandomStream& random) const { return random.gamma(shape_.value) / shape_.value; }

 private:
  GapJet shape_, log_front_;
};

}  // namespace cyclelife::trp

#endif
