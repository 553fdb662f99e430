#ifndef CYCLELIFE_FILTER_LEDGER_H
#define CYCLELIFE_FILTER_LEDGER_H

#include <cmath>

namespace cyclelife::filter {

// Checks the counted charge against the voltage, apart from any filter. Each voltage allows a range
// of charge. Counting carries the tightest limits so far forward, and loosens them by its own
// doubt.
class Ledger {
 public:
  // Over all contradictions: the charge that the voltage and the count say has moved.
  double by_voltage = 0, by_count = 0;

  void count(double charge, double doubt) {
    floor_.move(charge, -doubt);
    ceiling_.move(charge, doubt);
  }

  // Whether the voltage agrees. If not, the ledger starts again.
  bool check(double lowest, double likeliest, double highest) {
    if (highest < floor_.charge || lowest > ceiling_.charge) {
      const Limit& broken = highest < floor_.charge ? floor_ : ceiling_;
      const double moved = likeliest - broken.read;
      by_voltage += std::abs(moved);
      by_count += moved < 0 ? -broken.counted : broken.counted;
      forget();
      return false;
    }
    if (lowest > floor_.charge) floor_ = {lowest, likeliest, 0};
    if (highest < ceiling_.charge) ceiling_ = {highest, likeliest, 0};
    return true;
  }

  void forget() {
    floor_ = {-kFar, 0, 0};
    ceiling_ = {kFar, 0, 0};
  }

  template <class Visit>
  void each_part(Visit& visit) {
    visit(by_voltage, by_count, floor_.charge, floor_.read, floor_.counted, ceiling_.charge,
          ceiling_.read, ceiling_.counted);
  }

 private:
  static constexpr double kFar = 1e9;
  struct Limit {
    double charge;
    double read, counted;  // the likeliest charge when it was set, and the count since then
    void move(double amount, double slack) {
      charge += amount + slack;
      counted += amount;
    }
  };
  Limit floor_{-kFar, 0, 0}, ceiling_{kFar, 0, 0};
};

}  // namespace cyclelife::filter

#endif
