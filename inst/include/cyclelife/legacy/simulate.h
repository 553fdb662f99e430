#ifndef CYCLELIFE_LEGACY_SIMULATE_H
#define CYCLELIFE_LEGACY_SIMULATE_H

#include <cmath>

#include "cyclelife/core/random.h"
#include "cyclelife/core/special.h"
#include "cyclelife/legacy/curve.h"
#include "cyclelife/legacy/errors.h"

namespace cyclelife::htrp {

// What is known of a cell's autoregression at an age. For a new cell that is nothing, at age 0.
struct ErrorState {
  double age, mean, variance;

  void advance(const Errors& errors, double to) {
    const double decay = std::exp(-std::fmax(to - age, 0) / errors.memory);
    mean *= decay;
    variance = decay * decay * variance + (1 - decay * decay) * errors.sigma * errors.sigma;
    age = to;
  }

  // The whole error at the age `to` that lies `deviate` standard deviations from its mean. Inside
  // the record, that is the error of a repeat of the cycle.
  double quantile(const Errors& errors, double to, double deviate) const {
    ErrorState later = to < age ? ErrorState{to, 0, errors.sigma * errors.sigma} : *this;
    later.advance(errors, to);
    return later.mean + deviate * std::sqrt(later.variance + errors.white * errors.white);
  }

  // Moves on to the age `to`, and draws the whole error there.
  double draw(const Errors& errors, double to, RandomStream& random) {
    advance(errors, to);
    mean += std::sqrt(std::fmax(variance, 0)) * random.normal();
    variance = 0;
    return mean + errors.white * random.normal();
  }
};

// The number of the first of `run` cycles in a row below the threshold, after the state's age.
// Cycle n is centred on age n - 1/2. Between runs it strides by 0.2 % of the age.
inline double first_failure(const Course& course, const Errors& errors, ErrorState state,
                            double log_threshold, int run, RandomStream& random) {
  constexpr double kLongestLife = 1e9;
  const double reach = 4 * std::hypot(errors.sigma, errors.white) + std::abs(state.mean);
  double cycle = std::floor(course.crossing(log_threshold + reach, state.age)) + 1;
  int below = 0;
  while (cycle < kLongestLife) {
    const double age = cycle - 0.5;
    below =
        course.log_capacity(age) + state.draw(errors, age, random) < log_threshold ? below + 1 : 0;
    if (below == run) return cycle - (run - 1);
    cycle += below > 0 ? 1 : 1 + std::floor(cycle / 500);
  }
  return kInfinity;
}

}  // namespace cyclelife::htrp

#endif
