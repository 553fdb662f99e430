#ifndef CYCLELIFE_FILTER_BANK_H
#define CYCLELIFE_FILTER_BANK_H

#include <vector>

#include "cyclelife/filter/ledger.h"
#include "cyclelife/filter/member.h"

namespace cyclelife::filter {

// How far the model and the sensor may be off. R's `model_doubts` explains each.
struct Doubts {
  double misfit_v, curve_v, load_share, load_time, wander_share, wander_charge, noise_share, memory,
      resistance_per_charge, earlier_load, earlier_share, least_charge, lasting_charge,
      most_repeated, between_tables, beyond_tests, coldest, warmest, strange_resistance,
      usual_resistance, activation, resistance, capacity, bias, gap;
};

// All that a bank carries from one sample to the next, but for its members.
struct Memory {
  double time = 0, current = 0;
  Block block;
  double blocks = 0;
  // Since the start: the seconds, the counted charge, and the share that the pairs have kept.
  double seconds = 0, counted = 0;
  Pairs pairs_kept = Pairs::Ones();
  // The voltage across the resistances, smoothed, and its usual distance from that.
  double lasting_drop = 0, swing = 0;
  double noise_factor = 1;
  double unforeseen_sd = 0;  // of the charge, for a cell in a condition that was not fitted
  // The voltage less the drop, in the last blocks.
  using Recent = Eigen::Array<double, 5, 1>;
  Recent rested = Recent::Zero();
  Ledger ledger;

  // The mixture at the block's start.
  Member::Vector mean = Member::Vector::Zero();
  double loaded = 0, charge_sd = 0, offset = 0;

  template <class Visit>
  void each_part(Visit& visit) {
    visit(time, current, blocks, seconds, counted, pairs_kept, lasting_drop, swing, noise_factor,
          unforeseen_sd, rested, mean, loaded, charge_sd, offset);
    block.each_part(visit);
    ledger.each_part(visit);
  }
};

// A Gaussian-sum filter: members spread over the charge, weighted by how well each has foreseen the
// voltage. One filter would have to linearise the curve at a guess.
class Bank {
 public:
  Bank(const Cell& cell, const Doubts& doubts, Kind kind)
      : cell_(cell), doubts_(doubts), kind_(kind) {}

  // Before the first sample. `guess` gives the charge, and how the cell differs from the model.
  void start(const State& guess, double charge_sd, const Sample& first);
  // Returns false if the voltage contradicts the count.
  bool take(const Sample& sample);

  double charge() const {
    return memory_.mean[Member::kCharge] + charge_gained(cell_, memory_.mean, memory_.block.whole);
  }
  double charge_sd() const { return memory_.charge_sd; }
  State state() const;
  const Ledger& ledger() const { return memory_.ledger; }

  template <class Visit>
  void each_part(Visit& visit) {
    memory_.each_part(visit);
    visit.count(members_);
    for (Member& member : members_)
      visit(member.weight, member.loaded, member.mean, member.covariance);
  }

 private:
  double resistance() const { return memory_.mean[Member::kResistance]; }
  void add_members(const State& guess, double charge_sd, const Sample& first);
  void pass(double current, double seconds);
  void cross_gap(const Sample& sample);
  bool close_block(const Sample& last);
  Pairs earlier_pairs() const;
  Reading read_block(const Warmth& warmth);
  double temperature_sd(const Warmth& warmth) const;
  void weigh(const Reading& reading);
  bool check_count(const Reading& reading);
  void move_on();
  void summarise();
  double repeated_sd() const;

  Memory memory_;
  std::vector<Member> members_;
  const Cell& cell_;
  const Doubts& doubts_;
  Kind kind_;
  Step step_{};
  double step_seconds_ = -1;
};

}  // namespace cyclelife::filter

#endif
