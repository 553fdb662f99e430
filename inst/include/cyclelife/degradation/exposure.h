#ifndef CYCLELIFE_DEGRADATION_EXPOSURE_H
#define CYCLELIFE_DEGRADATION_EXPOSURE_H

#include <algorithm>
#include <cstddef>
#include <vector>

#include "cyclelife/core/autodiff.h"
#include "cyclelife/degradation/form.h"

// The ages of a cell of the test whose stresses kept changing, for any type of number.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

using namespace numbers;

// Ages are on the curves of the record's first level, which is its mean stress.
template <class Number>
class Exposure {
 public:
  using Plain = PlainOf<Number>;

  void set(const Form& form, const Number* parameters, const Record<Plain>& record) {
    ages_.resize(record.spells.size());
    for (const Loss& loss : form.losses) {
      std::array<Number, kMostAxes> log_rates{};
      for (std::size_t axis = 0; axis < record.axes; ++axis) {
        log_rates[axis] =
            parameters[loss.log_life] - parameters[(axis + 1) * form.size + loss.log_life];
      }
      for (std::size_t spell = 0; spell < ages_.size(); ++spell) {
        Sum<Number> age;
        if (spell > 0) age += ages_[spell - 1][loss.clock];
        for (const SpellPoint<Plain>& point : record.spells[spell].points[loss.clock]) {
          Sum<Number> log_rate;
          for (std::size_t axis = 0; axis < record.axes; ++axis) {
            log_rate += point.along[axis] * log_rates[axis];
          }
          age += point.amount * exp(log_rate.total());
        }
        ages_[spell][loss.clock] = age.total();
      }
    }
  }

  const Clocks<Number>& after(std::size_t spell) const { return ages_[spell]; }
  const Clocks<Number>& in_all() const { return ages_.back(); }

  // Ages grow evenly within a spell, and stop after the last.
  Clocks<Number> at(const std::vector<Spell<double>>& spells, double time) const {
    const auto ends_before = [](const Spell<double>& spell, double x) { return spell.end < x; };
    const auto spell = std::lower_bound(spells.begin(), spells.end(), time, ends_before);
    if (spell == spells.end()) return in_all();
    const auto number = static_cast<std::size_t>(spell - spells.begin());
    const double start = number > 0 ? spell[-1].end : 0;
    const double share = spell->end > start ? (time - start) / (spell->end - start) : 1;
    Clocks<Number> ages{};
    for (std::size_t k = 0; k < kMostClocks; ++k) {
      ages[k] = share * ages_[number][k];
      if (number > 0) ages[k] += (1 - share) * ages_[number - 1][k];
    }
    return ages;
  }

 private:
  std::vector<Clocks<Number>> ages_;  // at the end of each spell
};

// The spells of one record in each lane. What fills a lane has no amount.
template <class Plain, class RecordOfLane>
std::vector<Spell<Plain>> spells_side_by_side(const RecordOfLane& record) {
  std::vector<Spell<Plain>> packed;
  for (std::size_t lane = 0; lane < kLanes<Plain>; ++lane) {
    packed.resize(std::max(packed.size(), record(lane)->spells.size()));
  }
  for (std::size_t spell = 0; spell < packed.size(); ++spell) {
    for (std::size_t clock = 0; clock < kMostClocks; ++clock) {
      for (std::size_t number = 0;; ++number) {
        const auto point = [&](std::size_t lane) {
          const std::vector<Spell<double>>& own = record(lane)->spells;
          const bool has = spell < own.size() && number < own[spell].points[clock].size();
          return has ? own[spell].points[clock][number] : SpellPoint<double>{};
        };
        SpellPoint<Plain> all{from_lanes<Plain>([&](std::size_t k) { return point(k).amount; }),
                              {}};
        if (!any(all.amount > 0)) break;
        for (std::size_t axis = 0; axis < kMostAxes; ++axis) {
          all.along[axis] = from_lanes<Plain>([&](std::size_t k) { return point(k).along[axis]; });
        }
        packed[spell].points[clock].push_back(all);
      }
    }
  }
  return packed;
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
