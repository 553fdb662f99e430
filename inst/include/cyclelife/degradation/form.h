#ifndef CYCLELIFE_DEGRADATION_FORM_H
#define CYCLELIFE_DEGRADATION_FORM_H

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

// What a path is made of, and what was observed of it. A parameter is known by its row in the fit's
// table of parameters, which R builds. A part that a fit lacks has no row.
namespace cyclelife::degradation {

enum class CurveKind { kFlexible, kPower, kLinear, kLogLinear, kSaturating };

inline constexpr std::size_t kMostKnots = 10;

// The rows of an amount that is approached exponentially, and of the log of its time constant.
struct Transient {
  std::size_t amount, log_time;
};

struct Loss {
  std::size_t clock;
  CurveKind curve;
  std::vector<double> log_knots;
  double log_reference_wear;
  std::size_t log_life;
  std::vector<std::size_t> shape;
  std::optional<Transient> break_in;
};

// A response is a start plus a list of losses.
struct Form {
  std::size_t size;  // the parameters at one level of stress
  std::size_t start;
  std::vector<Loss> losses;
  std::optional<Transient> recovery;
  std::optional<std::size_t> carry_over;
  // The rows of the errors that check-ups share, and the rising times on the main clock of those.
  std::vector<std::size_t> shared_errors;
  std::vector<double> dates;
};

// The main clock is the first. A `Plain` is a double, or lanes with one cell in each.
inline constexpr std::size_t kMostClocks = 2;
template <class Plain>
using Clocks = std::array<Plain, kMostClocks>;

// From `start` on, a cell is at the stress that is number `level` among those it visits.
template <class Plain>
struct Step {
  Clocks<Plain> start;
  std::size_t level;
};

// A time at which the stress changes belongs to the step that ends there.
inline std::size_t step_at(const std::vector<Step<double>>& steps, double time) {
  const auto begins_before = [](const Step<double>& step, double x) { return step.start[0] < x; };
  const auto later = std::lower_bound(steps.begin() + 1, steps.end(), time, begins_before);
  return static_cast<std::size_t>(later - steps.begin()) - 1;
}

template <class Plain>
struct Moment {
  Clocks<Plain> time, log_time;
  std::size_t step;
};

// The mean of `count` measurements that lie evenly over a `width` of the main clock, which begins a
// `gap` after the last one ended. Its `weight` is 1, or 0 where it only fills a lane. Its `date` is
// its place among the form's dates, which count from 0, and has a fraction between two of them.
template <class Plain>
struct Observation {
  Moment<Plain> moment;
  Plain gap, width, count, value, weight, date;
};

// What an observation has beside the laboratory's noise: a known `variance`, and a `share` of that
// of its `source`, which counts from 1. A reading that `is_field` may be wild, and one that is
// `capped` says only that the value was no higher. Those two are 1 or 0.
template <class Plain>
struct Noise {
  Plain variance, source, share, is_field, capped;
};

inline constexpr std::size_t kMostAxes = 6;

// An `amount` of a clock, spent at a stress that lies so far `along` each axis.
template <class Plain>
struct SpellPoint {
  Plain amount;
  std::array<Plain, kMostAxes> along;
};

// The stresses of each clock up to the `end` of the spell, which is not kept in lanes.
template <class Plain>
struct Spell {
  double end;
  Clocks<std::vector<SpellPoint<Plain>>> points;
};

// If the stresses of the first step keep changing, the record has a spell that ends at each
// observation, and a last one to the step's end. Its first level is then their mean. The next
// levels are the `axes` along which they vary, and each lies a unit from that mean.
template <class Plain>
struct Record {
  std::size_t levels = 0;
  std::vector<Step<Plain>> steps;
  std::vector<Observation<Plain>> observations;
  std::size_t axes = 0;
  std::vector<Spell<Plain>> spells;
  std::vector<Noise<Plain>> noises;  // one for each observation, or none

  const Noise<Plain>* noise_of(const Observation<Plain>& seen) const {
    return noises.empty() ? nullptr : noises.data() + (&seen - observations.data());
  }
};

inline double place_among(const std::vector<double>& dates, double time) {
  const auto later = std::upper_bound(dates.begin(), dates.end(), time);
  if (later == dates.begin()) return 0;
  const auto whole = static_cast<double>(later - dates.begin() - 1);
  return later == dates.end() ? whole : whole + (time - later[-1]) / (*later - later[-1]);
}

// Observations are added in order of time, after all steps.
inline void add_observation(const Form& form, Record<double>& record, const Clocks<double>& time,
                            double width, double count, double value) {
  const Moment<double> moment{time, {}, step_at(record.steps, time[0])};
  Observation<double> next{moment, 0, width, count, value, 1, place_among(form.dates, time[0])};
  for (std::size_t k = 0; k < kMostClocks; ++k) next.moment.log_time[k] = std::log(time[k]);
  if (!record.observations.empty()) {
    const Observation<double>& last = record.observations.back();
    const double gap = time[0] - last.moment.time[0] - (width + last.width) / 2;
    // Rounding leaves slivers between means that touch.
    next.gap = gap > 1e-8 ? gap : 0;
  }
  record.observations.push_back(next);
}

// The scales of the errors, under their names in R. The sds of the sources of noise follow them.
enum ErrorScale { kWhiteSd, kSlowSd, kSlowSdPerWear, kMemory, kWearMemory, kErrorScales };
inline constexpr std::array<const char*, kErrorScales> kErrorScaleNames{
    "sigma_white", "sigma", "sigma_wear", "memory", "wear_memory"};

inline constexpr std::size_t kMostSources = 8;

struct ErrorConstants {
  double floor;        // an sd that no observation falls below
  double row_scatter;  // the sd of the rows within a mean, which averaging reduces
  double freedom;      // of Student's distribution
  // So many readings from the field are wild, and have Student's t with 2 degrees of freedom.
  double wild_share = 0, wild_scale = 1;
  std::size_t sources = 0;
};

}  // namespace cyclelife::degradation

#endif
