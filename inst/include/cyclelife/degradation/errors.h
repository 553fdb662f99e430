#ifndef CYCLELIFE_DEGRADATION_ERRORS_H
#define CYCLELIFE_DEGRADATION_ERRORS_H

#include <array>

#include "cyclelife/degradation/path.h"

// Section 4 of vignette("degradation-model"), for any type of number.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// White noise, and a slow error that is an Ornstein-Uhlenbeck process whose sd grows with wear. It
// forgets its past as time goes by, and as the cell wears.
template <class Number>
struct Errors {
  ErrorConstants constants;
  Number white_variance, slow_variance, variance_per_wear, decay_per_time, decay_per_wear;
  std::array<Number, kMostSources> source_variances{};

  // scale(k) is the error scale k.
  template <class Scale>
  Errors(const ErrorConstants& fixed, const Scale& scale)
      : constants(fixed),
        white_variance(square(scale(kWhiteSd)) + square(fixed.floor)),
        slow_variance(square(scale(kSlowSd)) + kTiny),
        variance_per_wear(square(scale(kSlowSdPerWear))),
        decay_per_time(1 / scale(kMemory)),
        decay_per_wear(1 / scale(kWearMemory)) {
    for (std::size_t k = 0; k < fixed.sources; ++k) {
      source_variances[k] = square(scale(kErrorScales + k));
    }
  }

  // Minus the log of the correlation over so much time and wear.
  template <class Wear>
  Number decay(const PlainOf<Number>& time, const Wear& wear) const {
    return time * decay_per_time + wear * decay_per_wear;
  }

  Number slow_sd(const Number& wear) const {
    return sqrt(slow_variance + variance_per_wear * square(wear));
  }
  auto white_variance_of(const PlainOf<Number>& count) const {
    return white_variance + square(constants.row_scatter) / count;
  }
  Number variance_of(const Noise<PlainOf<Number>>& noise) const {
    Sum<Number> variance;
    variance += noise.variance;
    for (std::size_t k = 0; k < constants.sources; ++k) {
      const auto is_own = square(noise.source - static_cast<double>(k + 1)) < 0.25;
      if (any(is_own)) variance += select(is_own, noise.share, 0) * source_variances[k];
    }
    return variance.total();
  }
};

// A reading from the field is sound or wild. Its `innovation` is the mean of the sound one, given
// what was read, and counts only as far as the reading is sound.
template <class Number>
struct FieldReading {
  Number log_density, innovation;
  PlainOf<Number> wild_chance;
};

template <class Number>
FieldReading<Number> judge_reading(const Number& innovation, const Number& variance,
                                   const PlainOf<Number>& capped, const ErrorConstants& constants) {
  // The bounds keep single precision finite. Beyond the first, only a wild reading has any chance.
  const Number sd = sqrt(variance);
  const Number z = min(max(innovation / sd, -9), 9);
  const Number t = min(max(innovation * (1 / constants.wild_scale), -100), 100);
  const Number root = sqrt(2 + square(t));
  const Number normal = (1 - constants.wild_share) * exp(-0.5 * square(z) - 0.9189385332046727);
  Number sound = normal / sd;
  Number wild = constants.wild_share / constants.wild_scale / (root * square(root));
  Number moment = normal * z;
  if (any(capped > 0)) {
    // Page's logistic form of the normal distribution function is within 0.00015 of it.
    const Number odds = exp(-z * (1.5976 + 0.070566 * square(z)));
    sound = select(capped > 0, (1 - constants.wild_share) / (1 + odds), sound);
    wild = select(capped > 0, constants.wild_share / (root * (root - t)), wild);
    moment = select(capped > 0, -normal * sd, moment);
  }
  const Number density = sound + wild;
  return {log(density), moment / density, value_of(wild) / value_of(density)};
}

// With the slow error's `state` before it, an observation whose residual is r has the innovation
// r - expected * state, of `variance`, and leaves the state kept * state + gain * innovation.
template <class Number>
struct FilterStep {
  Number expected, variance, kept, gain;
};

// A Kalman filter whose state is the slow error, in units of its sd, at the observations' ends.
// That makes it exact for means over a span.
template <class Number>
class Filter {
 public:
  explicit Filter(const Errors<Number>& errors) : errors_(&errors) {}

  FilterStep<Number> next(const Observation<PlainOf<Number>>& seen, const Number& wear,
                          const Noise<PlainOf<Number>>* noise) {
    const Number sd = errors_->slow_sd(wear);
    // Wear is taken to go at its mean rate since the last observation.
    const PlainOf<Number> time = seen.moment.time[0];
    const PlainOf<Number> per_time = seen.weight / max(time - time_, 1e-9);
    const Number rate =
        errors_->decay_per_time + max(wear - wear_, 0) * per_time * errors_->decay_per_wear;
    const auto counts = seen.weight > 0;
    time_ = select(counts, time, time_);
    wear_ = any(!counts) ? Number(select(counts, wear, wear_)) : wear;
    const Number into = any(seen.gap > 0) ? Number(exp(-seen.gap * rate)) : 1;
    const Number known = explained_ * square(into);
    // The state decays `through` the span, the mean has a `loading` on either end of it, and the
    // variance of the mean is `averaged`.
    const auto step = [&](const auto& through, const auto& loading, const auto& averaged,
                          const Number& kept) -> FilterStep<Number> {
      Number variance = square(sd) * (averaged - known * square(loading)) +
                        errors_->white_variance_of(seen.count);
      if (noise != nullptr) variance = variance + errors_->variance_of(*noise);
      const Number gain = seen.weight * sd * loading * (1 - known * through) / variance;
      explained_ = known * square(through) + square(gain) * variance;
      return {sd * loading * into, variance, kept, gain};
    };
    if (!any(seen.width > 0)) return step(1.0, 1.0, 1.0, into);
    const Number width = seen.width * rate;
    const Number half = half_mean_variance(width);
    const Number loading = 1 - width * half;
    const Number through = 1 - width * loading;
    return step(through, loading, 2 * half, through * into);
  }

  // The share of the state's variance that the observations so far have explained.
  const Number& explained() const { return explained_; }

 private:
  // (exp(-x) - 1 + x) / x^2, which cancels for small x.
  static Number half_mean_variance(const Number& x) {
    const auto wide = value_of(x) > 0.1;
    Number series = 0.5 - x * (1.0 / 6 - x * (1.0 / 24 - x * (1.0 / 120 - x / 720)));
    if (!any(wide)) return series;
    const Number safe = max(x, 0.1);
    return select(wide, (expm1(-safe) + safe) / square(safe), series);
  }

  const Errors<Number>* errors_;
  Number explained_ = 0, wear_ = 0;
  PlainOf<Number> time_ = 0;
};

// The slow error at the end of a record, in units of its sd. Of the readings from the field, it
// also has their log density, and how many of them are expected to be wild.
template <class Number>
struct FilteredState {
  Number mean, variance, field_log_density;
  PlainOf<Number> wild_count;
};

// Calls use(weight, innovation, its variance) for each observation in turn. The weight is 0 for a
// reading from the field.
template <class Number, class Use>
FilteredState<Number> filter_record(const Record<PlainOf<Number>>& record, const Path<Number>& path,
                                    const Errors<Number>& errors, const Use& use) {
  Filter<Number> filter(errors);
  Number state = 0, field_log_density = 0;
  PlainOf<Number> wild_count = 0;
  for (const auto& seen : record.observations) {
    const PathPoint<Number> point = path.at(seen);
    const auto* const noise = record.noise_of(seen);
    const FilterStep<Number> step = filter.next(seen, point.wear, noise);
    Number innovation = seen.value - point.value - step.expected * state;
    PlainOf<Number> weight = seen.weight;
    if (noise != nullptr && any(noise->is_field > 0)) {
      const PlainOf<Number> counted = weight * noise->is_field;
      const FieldReading<Number> reading =
          judge_reading(innovation, step.variance, noise->capped, errors.constants);
      field_log_density = field_log_density + counted * reading.log_density;
      wild_count += counted * reading.wild_chance;
      innovation = select(counted > 0, reading.innovation, innovation);
      weight = weight - counted;
    }
    state = step.kept * state + step.gain * innovation;
    use(weight, innovation, step.variance);
  }
  return {state, 1 - filter.explained(), field_log_density, wild_count};
}

// With the cell's residual scale integrated out, its laboratory errors are Student's. The constant
// that depends only on the number of observations is left out.
template <class Number>
Number log_likelihood(const Record<PlainOf<Number>>& record, const Path<Number>& path,
                      const Errors<Number>& errors, PlainOf<Number>* wild_count = nullptr) {
  const double freedom = errors.constants.freedom;
  Sum<Number> squares, log_determinant;
  PlainOf<Number> count = 0;
  const FilteredState<Number> end =
      filter_record(record, path, errors,
                    [&](const auto& weight, const Number& innovation, const Number& variance) {
                      squares += weight * square(innovation) / variance;
                      log_determinant += weight * log(variance);
                      count += weight;
                    });
  if (wild_count != nullptr) *wild_count = end.wild_count;
  return end.field_log_density -
         0.5 * (log_determinant.total() + (freedom + count) * log1p(squares.total() / freedom));
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
