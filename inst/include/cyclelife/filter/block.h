#ifndef CYCLELIFE_FILTER_BLOCK_H
#define CYCLELIFE_FILTER_BLOCK_H

#include "cyclelife/filter/cell.h"

namespace cyclelife::filter {

// What a stretch of current does to any state: it keeps a share of it, and adds an amount.
struct Course {
  double seconds = 0, counted = 0;  // the latter as a share of the capacity
  Pairs pairs_kept = Pairs::Ones(), pairs_added = Pairs::Zero();
  double hysteresis_kept = 1, hysteresis_added = 0;

  void extend(const Step& step, double length) {
    seconds += length;
    counted += step.current * step.charge_per_amp;
    pairs_kept *= step.decay;
    pairs_added = step.decay * (pairs_added - step.current) + step.current;
    hysteresis_kept *= step.hysteresis_decay;
    hysteresis_added = step.hysteresis_decay * (hysteresis_added - step.sign) + step.sign;
  }

  // Moves a running mean towards another course.
  void approach(const Course& other, double share) {
    seconds += share * (other.seconds - seconds);
    counted += share * (other.counted - counted);
    pairs_kept += share * (other.pairs_kept - pairs_kept);
    pairs_added += share * (other.pairs_added - pairs_added);
    hysteresis_kept += share * (other.hysteresis_kept - hysteresis_kept);
    hysteresis_added += share * (other.hysteresis_added - hysteresis_added);
  }

  template <class Visit>
  void each_part(Visit& visit) {
    visit(seconds, counted, pairs_kept, pairs_added, hysteresis_kept, hysteresis_added);
  }
};

// A few seconds of samples, which the filters take as one. The voltage is linear in the pairs and
// the hysteresis, so its mean follows from the mean course.
struct Block {
  Course whole;
  double count_variance = 0;  // since the current changes at unknown times between the samples
  Course mean;                // over the samples that have a voltage, as are the rest
  double samples = 0, current = 0, voltage = 0;

  // The pairs have moved `ahead` of the whole course by the time of the sample.
  void add(const Sample& sample, const Pairs& ahead) {
    const double share = 1 / ++samples;
    mean.approach(whole, share);
    mean.pairs_added += share * ahead;
    current += share * (sample.current - current);
    voltage += share * (sample.voltage - voltage);
  }

  template <class Visit>
  void each_part(Visit& visit) {
    whole.each_part(visit);
    mean.each_part(visit);
    visit(count_variance, samples, current, voltage);
  }
};

}  // namespace cyclelife::filter

#endif
