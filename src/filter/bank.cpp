#include "cyclelife/filter/bank.h"

#include <algorithm>
#include <cmath>

namespace cyclelife::filter {
namespace {

using M = Member;
constexpr int kRecent = Memory::Recent::SizeAtCompileTime;

constexpr double kHour = 3600;
// Members start this far apart in charge, and the curve is nearly straight across one.
constexpr double kSpacing = 0.025, kMemberSd = 0.015;
// A block also ends at a number of samples, so that a clock in the wrong unit still shows.
constexpr double kBlockSeconds = 10, kBlockSamples = 32;
constexpr double kBlocksBetweenRegroups = 16;
// The load of so many seconds says little of the load before them.
constexpr double kRecentSeconds = 30;
// The chances of a load before the records, if their first current is below so many C, or is not.
constexpr double kRest = 0.05, kLoadedAtRest = 0.5, kLoadedUnderLoad = 0.9, kRoomForLoad = 0.2;
// A load is unsteady if its swings come to this share of its mean.
constexpr double kUnsteadyShare = 0.3;
// A pair settles in so many time constants.
constexpr double kSettling = 4;
// The doubt of a charge that was read from one voltage under load.
constexpr double kReadSd = 0.15;

double square(double x) { return x * x; }

double median(Memory::Recent x) {
  std::nth_element(x.data(), x.data() + x.size() / 2, x.data() + x.size());
  return x[x.size() / 2];
}

// The charge at which the curve has a voltage, from 0 to 1.
double charge_at(const Cell& cell, const Warmth& warmth, double voltage) {
  double charge = 0.5;
  double step = 0.25;
  for (int k = 0; k < 8; ++k, step /= 2) {
    charge += cell.at(charge, warmth)[Cell::kCurve] < voltage ? step : -step;
  }
  return charge;
}

}  // namespace

void Bank::start(const State& guess, double charge_sd, const Sample& first) {
  const Ledger ledger = memory_.ledger;
  memory_ = Memory{};
  memory_.ledger = ledger;
  memory_.ledger.forget();
  memory_.time = first.time;
  memory_.current = first.current;
  members_.clear();
  add_members(guess, charge_sd, first);
  summarise();
}

// The new members together weigh as much as any that are there.
void Bank::add_members(const State& guess, double charge_sd, const Sample& first) {
  const double one_c = cell_.capacity_as / kHour;
  // A fast pair holds the last seconds of the load, which vary more than its long-run mean.
  const Pairs pairs_sd =
      doubts_.earlier_load * one_c * (1 + (-cell_.time_constants / kRecentSeconds).exp());
  const double arrhenius_sd = doubts_.activation * cell_.warmth(first.celsius).distance;
  M::Vector sd = M::Vector::Ones();
  sd[M::kCharge] = kMemberSd;
  sd.segment<kPairs>(M::kFirstPair).setZero();
  sd[M::kHysteresis] = std::sqrt(0.5);
  sd[M::kResistance] = guess.resistance * std::hypot(doubts_.resistance, arrhenius_sd);
  sd[M::kRate] = doubts_.capacity;
  sd[M::kBias] = doubts_.bias * one_c;
  const M::Matrix rested = sd.array().square().matrix().asDiagonal();
  M::Matrix loaded = rested;
  loaded.diagonal().segment<kPairs>(M::kFirstPair) = pairs_sd.square();
  const bool resting = std::abs(first.current) < kRest * one_c;
  M::Vector mean = M::Vector::Zero();
  mean.segment<kPairs>(M::kFirstPair) = guess.pairs;
  mean[M::kResistance] = guess.resistance;
  mean[M::kRate] = guess.rate;
  mean[M::kBias] = guess.bias;

  std::vector<Member> fresh;
  const double centre = guess.charge > 0 ? std::min(guess.charge, 1.0) : 0;
  const auto below = static_cast<int>(std::lround(centre / kSpacing));
  for (int k = -below; centre + k * kSpacing < 1 + kSpacing / 2; ++k) {
    mean[M::kCharge] = centre + k * kSpacing;
    // A cell near full has been charged, and one near empty discharged.
    mean[M::kHysteresis] = std::pow(2 * mean[M::kCharge] - 1, 5);
    const double weight = std::exp(-square(k * kSpacing / charge_sd) / 2);
    // No long discharge leaves a cell full.
    const double room = first.current < 0 ? (1 - mean[M::kCharge]) / kRoomForLoad : 1;
    const double chance = (resting ? kLoadedAtRest : kLoadedUnderLoad) * std::clamp(room, 0.1, 1.0);
    fresh.push_back({weight * chance, 1, mean, loaded});
    fresh.push_back({weight * (1 - chance), 0, mean, rested});
  }
  prune(fresh);
  members_.insert(members_.end(), fresh.begin(), fresh.end());
  prune(members_);
}

bool Bank::take(const Sample& sample) {
  if (sample.time - memory_.time > doubts_.gap) cross_gap(sample);
  pass(memory_.current, sample.time - memory_.time);
  // The current changed at some time within the step, and a far faster pair has followed it.
  const Pairs followed = (1 - kSettling * cell_.time_constants / step_seconds_).max(0);
  Block& block = memory_.block;
  block.count_variance += square((sample.current - memory_.current) * step_.charge_per_amp) / 12;
  if (!std::isnan(sample.voltage)) block.add(sample, followed * (sample.current - memory_.current));
  memory_.time = sample.time;
  memory_.current = sample.current;
  const bool full = block.whole.seconds >= kBlockSeconds || block.samples >= kBlockSamples;
  const bool first = memory_.blocks == 0 && block.samples > 0;
  return full || first ? close_block(sample) : true;
}

State Bank::state() const {
  State found = state_after(cell_, memory_.mean, memory_.block.whole);
  found.pairs += memory_.loaded * earlier_pairs() * memory_.block.whole.pairs_kept;
  found.offset = memory_.offset;
  return found;
}

void Bank::pass(double current, double seconds) {
  if (seconds != step_seconds_) step_ = cell_.step(0, step_seconds_ = seconds);
  cell_.change_current(step_, current, seconds, memory_.mean[M::kBias]);
  memory_.block.whole.extend(step_, seconds);
}

// The current is taken to be the smaller of those on either side, and the rest is a new start.
void Bank::cross_gap(const Sample& sample) {
  const double seconds = sample.time - memory_.time;
  const double smaller = std::min(std::abs(sample.current), std::abs(memory_.current));
  State guess = state();
  guess.pairs.setZero();
  if (sample.current * memory_.current > 0) {
    guess.charge +=
        guess.rate * std::copysign(smaller, sample.current) * seconds / cell_.capacity_as;
  }
  // An hour might have seen any use, and then the guess is as rough as a first one.
  start(guess, std::hypot(charge_sd(), std::min(seconds / kHour, 0.3)), sample);
}

bool Bank::close_block(const Sample& last) {
  const Course& course = memory_.block.whole;
  const double doubt =
      doubts_.capacity * std::abs(course.counted) + doubts_.bias * course.seconds / kHour;
  memory_.ledger.count(course.counted, 2 * doubt);
  bool agrees = true;
  if (memory_.block.samples > 0) {
    const Reading reading = read_block(cell_.warmth(last.celsius));
    agrees = check_count(reading);
    if (!agrees) {
      // Either the count or the model is at fault. Members at the voltage's charge compete with
      // those that have counted.
      State guess = state_after(cell_, memory_.mean, Course{});
      guess.charge = charge_at(cell_, reading.warmth, median(memory_.rested));
      regroup(members_, kMemberSd);
      add_members(guess, kReadSd, last);
    }
    weigh(reading);
    ++memory_.blocks;
  }
  move_on();
  if (std::fmod(memory_.blocks + 1, kBlocksBetweenRegroups) == 0) regroup(members_, kMemberSd);
  summarise();
  return agrees;
}

// Until the pairs have forgotten the start, the load before it is taken to resemble that since.
Pairs Bank::earlier_pairs() const {
  const double mean = memory_.counted * cell_.capacity_as / (memory_.seconds + kRecentSeconds);
  return doubts_.earlier_share * mean * memory_.pairs_kept;
}

// The model errs by its own residuals, and in proportion to the voltage across its resistances.
Reading Bank::read_block(const Warmth& warmth) {
  const Block& block = memory_.block;
  const Pairs earlier = earlier_pairs() * block.mean.pairs_kept;
  State now = state_after(cell_, memory_.mean, block.mean);
  now.pairs += memory_.loaded * earlier;
  const Cell::Column values = cell_.at(now.charge, warmth);
  const double drop = Cell::drop(values, now, block.current);
  const double seconds = block.whole.seconds;
  const double share =
      std::max(-std::expm1(-seconds / doubts_.load_time), 1 / (memory_.blocks + 1));
  memory_.lasting_drop += share * (drop - memory_.lasting_drop);
  memory_.swing += share * (std::abs(drop - memory_.lasting_drop) - memory_.swing);
  const double rested = block.voltage - drop - cell_.hysteresis_v * now.hysteresis;
  std::rotate(memory_.rested.data(), memory_.rested.data() + 1, memory_.rested.data() + kRecent);
  memory_.rested[kRecent - 1] = rested;
  const double excess = std::max(std::abs(std::log(resistance())) - doubts_.usual_resistance, 0.0);
  const double unforeseen = std::hypot(temperature_sd(warmth), doubts_.strange_resistance * excess);
  memory_.unforeseen_sd = std::max(memory_.unforeseen_sd, unforeseen);

  const double grown = now.resistance * (warmth.between_tables() ? 1 : warmth.warmer_factor);
  const double misfit = doubts_.misfit_v * values[Cell::kMisfit] * std::max(grown, 1.0);
  const double load_sd = doubts_.load_share * memory_.lasting_drop;
  const double wander_sd = std::sqrt(
      square(misfit) + square(doubts_.wander_share) * (square(load_sd) + square(doubts_.curve_v)));
  const double noise = square(misfit) + square(doubts_.noise_share * drop);
  // Blocks within the errors' memory share one block's worth of evidence.
  const double repeats = doubts_.memory / (memory_.blocks == 0 ? kBlockSeconds : seconds + 1e-3);
  return {block,
          warmth,
          earlier,
          doubts_.curve_v,
          load_sd,
          wander_sd,
          memory_.noise_factor * noise * std::max(repeats, 1.0)};
}

// Away from the fitted temperatures the cell is in part another one, and no number of voltages can
// tell that from a shift of the charge. The same goes for a resistance far from the model's.
double Bank::temperature_sd(const Warmth& warmth) const {
  const double beyond =
      std::max(warmth.coldness - doubts_.coldest, doubts_.warmest - warmth.coldness);
  const double between = warmth.between_tables() ? warmth.distance : 0;
  return doubts_.activation *
         std::max(doubts_.between_tables * between, doubts_.beyond_tests * beyond);
}

// Student's t with seven degrees of freedom gives the weights, so that one wild voltage cannot
// decide them. The noise rises while the errors are larger than it allows.
void Bank::weigh(const Reading& reading) {
  constexpr double kAdaptation = 0.02, kLargestRatio = 16;
  double total = 0;
  double ratios = 0;
  for (Member& member : members_) {
    const Surprise surprise = correct(cell_, reading, kind_, member);
    const double ratio = square(surprise.error) / surprise.variance;
    member.weight /= square(square(1 + ratio / 7)) * std::sqrt(surprise.variance);
    total += member.weight;
    ratios += member.weight * std::min(ratio, kLargestRatio);
  }
  prune(members_);
  memory_.noise_factor =
      std::clamp(memory_.noise_factor * (1 + kAdaptation * (ratios / total - 1)), 1.0, 1e4);
  memory_.offset = 0;
  for (const Member& member : members_)
    memory_.offset += member.weight * reading.offset(member.mean);
}

// The median of the recent blocks passes over wild voltages, and lags by half of them.
bool Bank::check_count(const Reading& reading) {
  // A hard pulse can take a cell where no model of this kind follows.
  constexpr double kMargin = 3, kPulseShare = 0.15;
  if (memory_.blocks < kRecent - 1) return true;
  const Cell::Column values = cell_.at(charge(), reading.warmth);
  const double pulse_sd = kPulseShare * (reading.block.voltage - values[Cell::kCurve]);
  const double volts = kMargin * std::sqrt(square(reading.curve_sd) + square(reading.load_sd) +
                                           square(reading.wander_sd) + square(pulse_sd));
  const auto charge_of = [&](double shift) {
    return charge_at(cell_, reading.warmth, median(memory_.rested) + shift);
  };
  const double lowest = charge_of(-volts);
  const double highest = charge_of(volts);
  // What an earlier load left in the pairs shifts all readings alike, until it fades.
  const Course& course = reading.block.whole;
  const Pairs faded = memory_.pairs_kept * (1 - course.pairs_kept);
  const double faded_sd = resistance() * (Cell::pair_resistances(values) * faded).sum() *
                          doubts_.earlier_load * cell_.capacity_as / kHour;
  memory_.ledger.count(0, kMargin * faded_sd * (highest - lowest) / (2 * volts));
  const double slack = kMargin * (temperature_sd(reading.warmth) + doubts_.least_charge) +
                       kRecent / 2.0 * std::abs(course.counted);
  return memory_.ledger.check(lowest - slack, charge_of(0), highest + slack);
}

void Bank::move_on() {
  const Course& course = memory_.block.whole;
  const double hours = course.seconds / kHour;
  const double moved = std::abs(course.counted);
  const double wander_kept = std::exp(-moved / doubts_.wander_charge);
  const double lasting_kept = std::exp(-moved / doubts_.lasting_charge);
  const Eigen::Array3d errors_kept(lasting_kept, lasting_kept, wander_kept);
  // Only a changing load tells the resistance from the charge. Under a steady one, a resistance
  // that was free to move would explain away a cell's lost capacity.
  const double unsteadiness =
      std::min(memory_.swing / (kUnsteadyShare * std::abs(memory_.lasting_drop) + 1e-9), 1.0);
  M::Vector added = M::Vector::Zero();
  // The count itself slips by a tenth of a point in an hour. Resistance renews its doubt in two
  // hours and moves with the charge; capacity and bias take a hundred hours.
  added[M::kCharge] = square(1e-3) * hours + memory_.block.count_variance;
  added[M::kResistance] = square(doubts_.resistance) * hours / 2 +
                          square(doubts_.resistance_per_charge * unsteadiness) * moved;
  // All members drift alike: the weights would otherwise favour those of low resistance.
  added[M::kResistance] *= square(resistance());
  added[M::kRate] = square(doubts_.capacity) * hours / 100;
  added[M::kBias] = square(doubts_.bias * cell_.capacity_as / kHour) * hours / 100;
  // Where the records say nothing of these, their doubt must not grow without end.
  const M::Matrix& covariance = members_.front().covariance;
  if (covariance(M::kRate, M::kRate) > square(doubts_.capacity)) added[M::kRate] = 0;
  if (covariance(M::kResistance, M::kResistance) > square(resistance())) added[M::kResistance] = 0;
  added.tail<3>() = 1 - errors_kept.square();
  for (Member& member : members_) advance(cell_, course, errors_kept, added, member);
  memory_.unforeseen_sd *= memory_.unforeseen_sd > 1e-9 ? wander_kept : 0;
  memory_.seconds += course.seconds;
  memory_.counted += course.counted;
  memory_.pairs_kept =
      (memory_.pairs_kept < 1e-30).select(0, memory_.pairs_kept * course.pairs_kept);
  memory_.block = Block{};
}

void Bank::summarise() {
  memory_.mean.setZero();
  memory_.loaded = 0;
  for (const Member& member : members_) {
    memory_.mean += member.weight * member.mean;
    memory_.loaded += member.weight * member.loaded;
  }
  double variance = 0;
  for (const Member& member : members_) {
    variance += member.weight *
                (member.charge_variance() + square(member.charge() - memory_.mean[M::kCharge]));
  }
  variance = std::max(variance, square(repeated_sd()));
  memory_.charge_sd =
      std::sqrt(variance + square(memory_.unforeseen_sd) + square(doubts_.least_charge));
}

// The curve's errors come again in each cycle, where the members take them to be new. So the doubt
// of the charge stays at their size over the slope.
double Bank::repeated_sd() const {
  const auto curve = [&](double shift) {
    return Cell::read(cell_.tables.front(), memory_.mean[M::kCharge] + shift, 1)[Cell::kCurve];
  };
  const double slope = (curve(kSpacing) - curve(-kSpacing)) / (2 * kSpacing);
  const double volts = doubts_.curve_v * std::sqrt(1 + square(doubts_.wander_share));
  return volts / std::max(slope, volts / doubts_.most_repeated);
}

}  // namespace cyclelife::filter
