#ifndef CYCLELIFE_DEGRADATION_KERNEL_SERVICE_H
#define CYCLELIFE_DEGRADATION_KERNEL_SERVICE_H

#include <algorithm>
#include <vector>

#include "cyclelife/degradation/kernel.h"
#include "cyclelife/degradation/path.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// What a duty has done since it began: its `clocks`, the `ages` gained on the curves of its mean
// level, and the `offset` of its starts and break-ins from those of that level.
struct Served {
  Clocks<Doubles> clocks, ages;
  Doubles offset;
};

// Cumulative exposure under a timetable: at any wear, a loss's rate is the mean of its rates at the
// nodes. That is worked out once, spell by spell, and then read off for any time.
class Service {
 public:
  explicit Service(const DrawnCells& cells)
      : form_(cells.form),
        timetable_(cells.timetable),
        nodes_(timetable_.nodes.rows()),
        curves_(nodes_.size() / form_.size),
        node_ages_(curves_.size()),
        ratios_(curves_.size()),
        rows_(timetable_.ends.size() + 1) {
    for (const Loss& loss : form_.losses) {
      for (std::size_t spell = 0; spell + 1 < rows_.size(); ++spell) {
        rows_[spell + 1].clocks[loss.clock] =
            rows_[spell].clocks[loss.clock] +
            timetable_.spent[loss.clock].col(static_cast<Index>(spell)).sum();
      }
    }
  }

  // `mean` has the parameters of the mean level, offset(row) reads the timetable's nodes, and the
  // losses begin with the `wear`.
  template <class Offset>
  [[gnu::flatten]] void set(const Doubles* mean, const Offset& offset,
                            const Clocks<Doubles>& wear) {
    for (std::size_t row = 0; row < nodes_.size(); ++row) {
      nodes_[row] = mean[row % form_.size] + offset(static_cast<Index>(row));
    }
    for (std::size_t spell = 0; spell + 1 < rows_.size(); ++spell) {
      rows_[spell + 1].start = mean_offset(mean, form_.start, 0, spell);
    }
    for (Row& row : rows_) row.break_in = row.steady_break_in = row.unreached = 0;
    for (const Loss& loss : form_.losses) {
      find_ages(loss, mean, wear[loss.clock]);
      if (loss.break_in) find_break_in(loss, mean);
      if (loss.curve == CurveKind::kSaturating) find_unreached(loss, wear[loss.clock]);
    }
  }

  Served at(double time) const {
    const std::size_t seasons = timetable_.seasons;
    const Place place = place_of(time, rows_.size() - 1);
    const Row &before = rows_[place.spell], &after = rows_[place.spell + 1];
    const Place within{place.spell, std::min(place.share, 1.0)};
    Served served{{}, {}, within.between(before.unreached, after.unreached)};
    if (place.spell < seasons || seasons == 0) {
      for (std::size_t k = 0; k < form_.losses.size(); ++k) {
        served.clocks[k] = place.between(before.clocks[k], after.clocks[k]);
        served.ages[k] = place.between(before.ages[k], after.ages[k]);
      }
      served.offset += after.start + within.between(before.break_in, after.break_in);
      return served;
    }
    // A later spell is a number of whole periods, each with the pattern of the first.
    const double period = timetable_.ends[seasons - 1];
    const double periods = std::floor(time / period);
    const Place season = place_of(time - periods * period, seasons);
    const Row &from = rows_[season.spell], &to = rows_[season.spell + 1];
    const double start = timetable_.ends[place.spell - 1], end = timetable_.ends[place.spell];
    for (std::size_t k = 0; k < form_.losses.size(); ++k) {
      served.clocks[k] =
          periods * rows_[seasons].clocks[k] + season.between(from.clocks[k], to.clocks[k]);
      const Doubles even = (periods + season.between(from.pattern[k], to.pattern[k])) * period;
      served.ages[k] =
          before.ages[k] + (after.ages[k] - before.ages[k]) * (even - start) * (1 / (end - start));
    }
    served.offset += to.start + season.between(from.steady_break_in, to.steady_break_in);
    return served;
  }

 private:
  // At the end of a spell. The `pattern` is the share of a period's ageing that has passed, the
  // steady break-in is that of the later periods, and `unreached` wear is beyond the mean level's.
  struct Row {
    Clocks<double> clocks{};
    Clocks<Doubles> ages{}, pattern{};
    Doubles start = 0, break_in = 0, steady_break_in = 0, unreached = 0;
  };

  struct Place {
    std::size_t spell;
    double share;

    template <class Number>
    Number between(const Number& first, const Number& second) const {
      return first + (second - first) * share;
    }
  };

  // Among the first `spells`, of which the last goes on for ever.
  Place place_of(double time, std::size_t spells) const {
    const double* const ends = timetable_.ends.data();
    const double* const end = std::lower_bound(ends, ends + spells - 1, time);
    const double start = end == ends ? 0 : end[-1];
    return {static_cast<std::size_t>(end - ends), (time - start) / (*end - start)};
  }

  const Doubles* node(std::size_t number) const { return nodes_.data() + number * form_.size; }

  // How far a parameter lies from that of the mean level, on average over a spell's clock.
  Doubles mean_offset(const Doubles* mean, std::size_t row, std::size_t clock,
                      std::size_t spell) const {
    const double total = rows_[spell + 1].clocks[clock] - rows_[spell].clocks[clock];
    const double* const spent = timetable_.spent[clock].col(static_cast<Index>(spell)).data();
    Doubles sum = 0;
    for (std::size_t j = 0; j < curves_.size(); ++j) sum += spent[j] * (node(j)[row] - mean[row]);
    return sum * (total > 0 ? 1 / total : 0);
  }

  Doubles gain_in(const Loss& loss, std::size_t spell) const {
    const double* const exposed =
        timetable_.exposed[loss.clock].col(static_cast<Index>(spell)).data();
    Doubles gain = 0;
    for (std::size_t j = 0; j < ratios_.size(); ++j) gain += exposed[j] * ratios_[j];
    return gain;
  }

  static Doubles age_at(const Loss& loss, const Curve<Doubles>& curve, const Doubles& wear) {
    const Doubles some = max(wear, kTiny);
    const auto log_age = visit(loss.curve, curve, [&](const auto& x) { return x.log_age(some); });
    return select(wear > kTiny, exp(log_age), 0);
  }

  // A node's ratio is the mean level's age for each unit of its own, over the latest stretch of
  // wear. Only on curves whose shapes differ does it change as the cell wears.
  void find_ages(const Loss& loss, const Doubles* mean, const Doubles& first_wear) {
    constexpr double kGrowthBetweenRatios = 1.2, kFurthestWear = 3;
    const std::size_t k = loss.clock;
    const bool shaped = loss.curve == CurveKind::kFlexible || loss.curve == CurveKind::kPower;
    const auto set_curve = [&](Curve<Doubles>& curve, const Doubles* parameters) {
      visit(loss.curve, curve,
            [&](auto& x) { x.set(loss, parameters[loss.log_life], parameters); });
      return age_at(loss, curve, first_wear);
    };
    const Doubles first_age = set_curve(mean_curve_, mean);
    for (std::size_t j = 0; j < curves_.size(); ++j) {
      ratios_[j] = exp(mean[loss.log_life] - node(j)[loss.log_life]);
      if (shaped) node_ages_[j] = set_curve(curves_[j], node(j));
    }
    Doubles known_age = first_age;
    double known_clock = 0;
    for (std::size_t spell = 0; spell + 1 < rows_.size(); ++spell) {
      const double clock = rows_[spell + 1].clocks[k];
      if (shaped && clock > kGrowthBetweenRatios * known_clock) {
        const Doubles age = max(first_age + rows_[spell].ages[k] + gain_in(loss, spell), kTiny);
        const Doubles wear =
            visit(loss.curve, mean_curve_, [&](const auto& x) { return x.wear(log(age)); });
        const auto usable = both(age > known_age * (1 + 1e-6), wear < kFurthestWear);
        for (std::size_t j = 0; j < curves_.size() && any(usable); ++j) {
          const Doubles own = age_at(loss, curves_[j], wear);
          const auto grew = both(usable, own > node_ages_[j]);
          ratios_[j] = select(grew, (age - known_age) / (own - node_ages_[j]), ratios_[j]);
          node_ages_[j] = select(usable, own, node_ages_[j]);
        }
        known_age = select(usable, age, known_age);
        known_clock = clock;
      }
      rows_[spell + 1].ages[k] = rows_[spell].ages[k] + gain_in(loss, spell);
      if (spell + 1 == timetable_.seasons) find_pattern(loss);
    }
  }

  void find_pattern(const Loss& loss) {
    const std::size_t k = loss.clock, seasons = timetable_.seasons;
    for (std::size_t spell = 0; spell < seasons; ++spell) {
      rows_[spell + 1].pattern[k] = rows_[spell].pattern[k] + gain_in(loss, spell);
    }
    const Doubles per_total = 1 / max(rows_[seasons].pattern[k], kTiny);
    for (std::size_t spell = 1; spell <= seasons; ++spell) {
      rows_[spell].pattern[k] = rows_[spell].pattern[k] * per_total;
    }
  }

  // Nodes that saturate later go on wearing a cell after the mean level has ceased to, so that wear
  // is followed by itself.
  void find_unreached(const Loss& loss, const Doubles& first_wear) {
    constexpr int kSteps = 4;
    const Doubles first_age = age_at(loss, mean_curve_, first_wear);
    const Doubles mean_rate = exp(-mean_curve_.saturating.log_life);
    for (std::size_t j = 0; j < curves_.size(); ++j)
      curves_[j].saturating.set(loss, node(j)[loss.log_life], node(j));
    Doubles wear = first_wear;
    for (std::size_t spell = 0; spell + 1 < rows_.size(); ++spell) {
      const double* const exposed =
          timetable_.exposed[loss.clock].col(static_cast<Index>(spell)).data();
      for (int step = 0; step < kSteps; ++step) {
        Doubles rate = kTiny, wearing = 0;
        for (std::size_t j = 0; j < curves_.size(); ++j) {
          const Doubles left = curves_[j].saturating.limit - wear;
          const Doubles own = select(left > 0, exposed[j] / kSteps * ratios_[j] * mean_rate, 0);
          rate += own;
          wearing += own * left;
        }
        wear += -expm1(-rate) * wearing / rate;
      }
      const Doubles age = max(first_age + rows_[spell + 1].ages[loss.clock], kTiny);
      rows_[spell + 1].unreached += wear - max(mean_curve_.saturating.wear(log(age)), first_wear);
    }
  }

  // The offset settles towards each spell's own, at the rate of the break-in itself.
  void find_break_in(const Loss& loss, const Doubles* mean) {
    const std::size_t k = loss.clock, seasons = timetable_.seasons;
    const Doubles rate = exp(-mean[loss.break_in->log_time]);
    Doubles offset = 0;
    for (std::size_t spell = 0; spell < (seasons > 0 ? seasons : rows_.size() - 1); ++spell) {
      const double spent = rows_[spell + 1].clocks[k] - rows_[spell].clocks[k];
      offset +=
          (offset - mean_offset(mean, loss.break_in->amount, k, spell)) * expm1(-spent * rate);
      rows_[spell + 1].break_in += offset;
      rows_[spell + 1].steady_break_in += offset;
    }
    const Doubles carried = offset / max(-expm1(-rows_[seasons].clocks[k] * rate), kTiny);
    for (std::size_t spell = 0; spell <= seasons && seasons > 0; ++spell) {
      rows_[spell].steady_break_in += carried * exp(-rows_[spell].clocks[k] * rate);
    }
  }

  const Form& form_;
  const Timetable& timetable_;
  std::vector<Doubles> nodes_;  // the parameters of each in turn
  Curve<Doubles> mean_curve_{};
  std::vector<Curve<Doubles>> curves_;
  std::vector<Doubles> node_ages_, ratios_;
  std::vector<Row> rows_;
};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
