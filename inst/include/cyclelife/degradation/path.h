#ifndef CYCLELIFE_DEGRADATION_PATH_H
#define CYCLELIFE_DEGRADATION_PATH_H

#include <algorithm>
#include <cstddef>
#include <vector>

#include "cyclelife/degradation/curves.h"
#include "cyclelife/degradation/exposure.h"

// Section 2 of vignette("degradation-model"), for any type of number.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// A lane at an age or wear of 0 is computed at this, so that it stays finite, and then set to 0.
inline constexpr double kTiny = 1e-30;

// Only in the first step is the time also the age, so only there is its log of use.
template <class Plain>
Moment<Plain> moment_at(const Clocks<Plain>& time, std::size_t step) {
  Moment<Plain> moment{time, {}, step};
  for (std::size_t k = 0; k < kMostClocks; ++k) {
    if (step == 0 && any(time[k] > 0)) moment.log_time[k] = log(max(time[k], kTiny));
  }
  return moment;
}

template <class Number>
struct PathPoint {
  Number value;  // on the working scale, which rises with age
  Number wear;
};

// A cell's path under changing stress. It is set again for each draw, and keeps its memory.
template <class Number>
class Path {
 public:
  using Plain = PlainOf<Number>;

  explicit Path(const Form& form) : form_(&form), losses_(form.losses.size()) {}

  // `parameters` holds those of each of the record's levels in turn. Both must outlast their use.
  void set(const Number* parameters, const Record<Plain>& record) {
    parameters_ = parameters;
    record_ = &record;
    if (!record.spells.empty()) exposure_.set(*form_, parameters, record);
    for (std::size_t k = 0; k < losses_.size(); ++k) {
      set_curves(form_->losses[k], losses_[k]);
      losses_[k].stages.resize(record.steps.size());
      for (std::size_t step = 0; step < record.steps.size(); ++step) {
        enter(form_->losses[k], losses_[k], step);
      }
    }
  }

  // Where the stresses change within a step, the ages `gained` in it are not those of its clocks.
  PathPoint<Number> at(const Moment<Plain>& moment, const Clocks<Number>* gained = nullptr) const {
    Sum<Number> value;
    Number all_wear = 0;
    value += parameters_of(moment.step)[form_->start];
    for (std::size_t k = 0; k < losses_.size(); ++k) {
      const Loss& loss = form_->losses[k];
      const Stage& stage = losses_[k].stages[moment.step];
      const Number worn = wear(loss, losses_[k], moment, gained);
      all_wear = k == 0 ? worn : Number(all_wear + worn);
      value += worn;
      if (loss.break_in) value += stage.break_in.change_after(spent(moment, loss.clock));
      if (form_->recovery && moment.step > 0) value += -stage.recovered.after(spent(moment, 0));
      if (moment.step > 0) value += stage.break_in.from;
    }
    return {value.total(), all_wear};
  }

  // With the error that the observation shares with others of its date.
  PathPoint<Number> at(const Observation<Plain>& seen) const {
    const auto number = static_cast<std::size_t>(&seen - record_->observations.data());
    PathPoint<Number> point =
        at(seen.moment, record_->spells.empty() ? nullptr : &exposure_.after(number));
    if (form_->dates.empty()) return point;
    Sum<Number> value;
    value += point.value;
    for (std::size_t k = 0; k < form_->dates.size(); ++k) {
      const Plain apart = seen.date - static_cast<double>(k);
      const Plain share = seen.weight * max(1 - max(apart, -apart), 0);
      if (any(share > 0)) value += share * parameters_of(seen.moment.step)[form_->shared_errors[k]];
    }
    return {value.total(), point.wear};
  }

  const Exposure<Number>& exposure() const { return exposure_; }

  Clocks<Number> wear_at_last_step() const {
    Clocks<Number> wear{};
    for (std::size_t k = 0; k < losses_.size(); ++k) wear[k] = losses_[k].stages.back().wear;
    return wear;
  }

 private:
  // An amount that begins at `from`, and makes a `change` at an exponential rate.
  struct Settling {
    Number from, change, rate;

    auto change_after(const Plain& time) const { return -change * expm1(-time * rate); }
    auto after(const Plain& time) const { return from + change_after(time); }
  };

  // A loss as a step begins. Its `age` is that on the step's own curve.
  struct Stage {
    Number wear, age;
    Settling break_in, recovered;
  };

  // A loss at one level of stress, with the wear that has so far been gained there.
  struct Level {
    Curve<Number> curve;
    Number log_life, wear_gained;
  };

  struct LossPath {
    std::vector<Level> levels;
    std::vector<Stage> stages;
  };

  std::size_t level_of(std::size_t step) const { return record_->steps[step].level; }
  const Number* parameters_of(std::size_t step) const {
    return parameters_ + level_of(step) * form_->size;
  }
  Plain spent(const Moment<Plain>& moment, std::size_t clock) const {
    return max(moment.time[clock] - record_->steps[moment.step].start[clock], 0);
  }

  void set_curves(const Loss& loss, LossPath& path) {
    path.levels.resize(record_->levels);
    for (std::size_t k = 0; k < record_->levels; ++k) {
      const Number* parameters = parameters_ + k * form_->size;
      Level& level = path.levels[k];
      level.log_life = parameters[loss.log_life];
      level.wear_gained = 0;
      if (k > 0 && k <= record_->axes) continue;
      // A cell that has aged at its first stress may feel a change more, or less, than a new one.
      if (form_->carry_over && k > 0) {
        level.log_life = level.log_life + parameters_[*form_->carry_over] *
                                              (level.log_life - path.levels[0].log_life);
      }
      visit(loss.curve, level.curve,
            [&](auto& curve) { curve.set(loss, level.log_life, parameters); });
    }
  }

  Number wear(const Loss& loss, const LossPath& path, const Moment<Plain>& moment,
              const Clocks<Number>* gained) const {
    const auto on_curve = [&](const auto& log_age) {
      return visit(loss.curve, path.levels[level_of(moment.step)].curve,
                   [&](const auto& curve) { return curve.wear(log_age); });
    };
    if (moment.step == 0 && gained == nullptr) {
      const auto aged = moment.time[loss.clock] > 0;
      if (!any(aged)) return 0;
      const Number worn = on_curve(moment.log_time[loss.clock]);
      return any(!aged) ? Number(select(aged, worn, 0)) : worn;
    }
    const Stage& stage = path.stages[moment.step];
    const Number age = gained != nullptr ? Number(stage.age + (*gained)[loss.clock])
                                         : Number(stage.age + spent(moment, loss.clock));
    const Number log_age = log(max(age, kTiny));
    // A curve may level off below the wear that a cell has brought to it.
    return max(select(value_of(age) > 0, on_curve(log_age), 0), stage.wear);
  }

  // By cumulative exposure, a step goes on from the age at which its curve has the wear so far.
  void enter(const Loss& loss, LossPath& path, std::size_t step) {
    const Number* parameters = parameters_of(step);
    Stage& stage = path.stages[step];
    stage = {0, 0, {0, 0, 0}, {0, 0, 0}};
    if (loss.break_in) {
      stage.break_in.change = parameters[loss.break_in->amount];
      stage.break_in.rate = exp(-parameters[loss.break_in->log_time]);
    }
    if (step == 0) return;

    const Stage& before = path.stages[step - 1];
    const Moment<Plain> end = moment_at(record_->steps[step].start, step - 1);
    const Level& level = path.levels[level_of(step)];
    const bool varied = step == 1 && !record_->spells.empty();
    stage.wear = wear(loss, path, end, varied ? &exposure_.in_all() : nullptr);
    const auto worn = value_of(stage.wear) > kTiny;
    const Number some_wear = select(worn, stage.wear, exp(loss.log_reference_wear));
    const Number log_age =
        visit(loss.curve, level.curve, [&](const auto& curve) { return curve.log_age(some_wear); });
    stage.age = select(worn, exp(log_age), 0);
    stage.break_in.from = before.break_in.after(spent(end, loss.clock));
    stage.break_in.change = stage.break_in.change - stage.break_in.from;
    if (!form_->recovery) return;

    // Of the wear from each harsher level, a share comes back: the more, the milder this level is.
    Number& gained = path.levels[level_of(step - 1)].wear_gained;
    gained = gained + (stage.wear - before.wear);
    Sum<Number> relieved;
    for (const Level& other : path.levels) {
      relieved += other.wear_gained * -expm1(min(other.log_life - level.log_life, 0));
    }
    const Number from = before.recovered.after(spent(end, 0));
    stage.recovered = {from, parameters[form_->recovery->amount] * relieved.total() - from,
                       exp(-parameters[form_->recovery->log_time])};
  }

  const Form* form_;
  const Number* parameters_ = nullptr;
  const Record<Plain>* record_ = nullptr;
  Exposure<Number> exposure_;
  std::vector<LossPath> losses_;
};

template <class Plain>
Noise<Plain> noises_side_by_side(const std::array<Noise<double>, kLanes<Plain>>& noises) {
  using Row = Noise<double>;
  const auto part = [&](double Row::*member) {
    return from_lanes<Plain>([&](std::size_t k) { return noises[k].*member; });
  };
  return {part(&Row::variance), part(&Row::source), part(&Row::share), part(&Row::is_field),
          part(&Row::capped)};
}

// Puts one record in each lane. The levels of each one's steps must begin those of the first, and
// none has more axes. Lanes beyond the records repeat the first, and what fills a lane has no
// weight.
template <class Plain>
Record<Plain> side_by_side(const std::vector<const Record<double>*>& records) {
  constexpr std::size_t kCount = kLanes<Plain>;
  const auto record = [&](std::size_t k) { return records[k < records.size() ? k : 0]; };
  const auto clocks = [](const auto& of_lane) {
    Clocks<Plain> time{};
    for (std::size_t clock = 0; clock < kMostClocks; ++clock) {
      time[clock] = from_lanes<Plain>([&](std::size_t k) { return of_lane(k)[clock]; });
    }
    return time;
  };
  Record<Plain> packed{
      records[0]->levels, {}, {}, records[0]->axes, spells_side_by_side<Plain>(record), {}};
  const bool is_noisy = std::any_of(records.begin(), records.end(),
                                    [](const auto* one) { return !one->noises.empty(); });
  std::array<std::size_t, kCount> next{};
  for (std::size_t step = 0; step < records[0]->steps.size(); ++step) {
    const auto start = [&](std::size_t k) {
      return record(k)->steps[std::min(step, record(k)->steps.size() - 1)].start;
    };
    packed.steps.push_back({clocks(start), records[0]->steps[step].level});
    while (true) {
      std::array<Observation<double>, kCount> row{};
      std::array<Noise<double>, kCount> noises{};
      for (std::size_t k = 0; k < kCount; ++k) {
        const std::vector<Observation<double>>& seen = record(k)->observations;
        const bool due = next[k] < seen.size() && seen[next[k]].moment.step == step;
        if (due && !record(k)->noises.empty()) noises[k] = record(k)->noises[next[k]];
        row[k] =
            due ? seen[next[k]++] : Observation<double>{{start(k), {}, step}, 0, 0, 1, 0, 0, 0};
        if (k >= records.size()) row[k].weight = 0;
      }
      const auto part = [&](double Observation<double>::*member) {
        return from_lanes<Plain>([&](std::size_t k) { return row[k].*member; });
      };
      using Row = Observation<double>;
      if (!any(part(&Row::weight) > 0)) break;
      packed.observations.push_back(
          {moment_at(clocks([&](std::size_t k) { return row[k].moment.time; }), step),
           part(&Row::gap), part(&Row::width), part(&Row::count), part(&Row::value),
           part(&Row::weight), part(&Row::date)});
      if (is_noisy) packed.noises.push_back(noises_side_by_side<Plain>(noises));
    }
  }
  return packed;
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
