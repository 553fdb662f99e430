#include "cyclelife/decision/claims.h"

#include <algorithm>
#include <cmath>

#include "cyclelife/core/random.h"

namespace cyclelife::decision {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// A large mean is split at an order statistic of the uniforms, which has a beta distribution
// (Devroye, 1986, chapter 10). What is left is found by inversion.
double binomial(RandomStream& random, double size, double chance) {
  if (size <= 0 || !(chance > 0)) return 0;
  if (chance >= 1) return size;
  if (chance > 0.5) return size - binomial(random, size, 1 - chance);
  if (size * chance > 20) {
    const double rank = std::floor(size * chance);
    const double below = random.gamma(rank);
    const double cut = below / (below + random.gamma(size + 1 - rank));
    return cut <= chance ? rank + binomial(random, size - rank, (chance - cut) / (1 - cut))
                         : binomial(random, rank - 1, chance / cut);
  }
  double count = 0, mass = std::exp(size * std::log1p(-chance));
  for (double left = random.uniform() - mass; left > 0 && mass > 0; left -= mass) {
    mass *= (size - count) / (count + 1) * chance / (1 - chance);
    ++count;
  }
  return std::min(count, size);
}

// Follows failures and their replacements under one draw. pick(size, chance) is how many of so many
// units do a thing: a random number, or its mean.
template <class Pick>
class Renewals {
 public:
  Renewals(const Cover& cover, Index draw, const Pick& pick)
      : cover_(cover), draw_(draw), pick_(pick), steps_(static_cast<Index>(cover.period.size())) {}

  // By period, given how many units are `failing` at least once.
  VectorXd claims(double failing) const {
    VectorXd by_period = VectorXd::Zero(static_cast<Index>(cover_.period.back()) + 1);
    double chance_left = total_chance();
    for (const UnitKind& kind : cover_.kinds) {
      VectorXd failures(steps_);
      for (Index step = 0; step < steps_; ++step) {
        const double chance = kind.first_failures(step, draw_);
        // The last step that can have a failure takes all that are left, whatever the rounding.
        const bool last = chance > 0 && chance >= chance_left - 1e-12 * total_chance_;
        failures[step] = last ? failing : pick_(failing, chance > 0 ? chance / chance_left : 0);
        failing -= failures[step];
        chance_left -= chance;
      }
      for (Index step = 0; step < steps_; ++step) {
        if (kind.renewals.rows() > 0 && failures[step] > 0) replace(kind, step, failures);
        by_period[static_cast<Index>(cover_.period[step])] += failures[step];
      }
    }
    return by_period;
  }

  double total_chance() const { return total_chance_; }

 private:
  double failed_by(const UnitKind& kind, double age) const {
    const std::vector<double>& ages = cover_.ages;
    const Index after = std::upper_bound(ages.begin() + 1, ages.end() - 1, age) - ages.begin();
    const double share = (age - ages[after - 1]) / (ages[after] - ages[after - 1]);
    return (1 - share) * kind.renewals(after - 1, draw_) + share * kind.renewals(after, draw_);
  }

  // The units that fail in a step are replaced at its middle.
  void replace(const UnitKind& kind, Index step, VectorXd& failures) const {
    const double middle = (cover_.edges[step] + cover_.edges[step + 1]) / 2;
    const auto by_end = [&](Index later) {
      return failed_by(kind, cover_.edges[later + 1] - middle);
    };
    const double replaced = failures[step], at_once = std::min(by_end(step), 0.9);
    for (double again = pick_(replaced, at_once); again > 1e-9 * replaced;
         again = pick_(again, at_once)) {
      failures[step] += again;
    }
    double before = by_end(step);
    const double in_all = by_end(steps_ - 1);
    double failing = before < 1 ? pick_(replaced, (in_all - before) / (1 - before)) : 0;
    for (Index later = step + 1; later < steps_ && failing > 0; ++later) {
      const double now = std::max(by_end(later), before);
      const double count =
          now < in_all ? pick_(failing, (now - before) / (in_all - before)) : failing;
      failures[later] += count;
      failing -= count;
      before = now;
    }
  }

  double summed_chances() const {
    double total = 0;
    for (const UnitKind& kind : cover_.kinds) total += kind.first_failures.col(draw_).sum();
    return total;
  }

  const Cover& cover_;
  Index draw_;
  const Pick& pick_;
  Index steps_;
  double total_chance_ = summed_chances();
};

}  // namespace

VectorXd expected_claims(const Cover& cover) {
  const auto mean = [](double size, double chance) { return size * std::clamp(chance, 0.0, 1.0); };
  const Index draws = cover.kinds[0].first_failures.cols();
  VectorXd total = VectorXd::Zero(static_cast<Index>(cover.period.back()) + 1);
  for (Index draw = 0; draw < draws; ++draw) {
    const Renewals renewals(cover, draw, mean);
    total += renewals.claims(renewals.total_chance());
  }
  return total / static_cast<double>(draws);
}

MatrixXd drawn_claims(const Cover& cover, const std::vector<double>& failing, std::uint64_t seed,
                      const Executor& executor) {
  MatrixXd claims = MatrixXd::Zero(static_cast<Index>(cover.period.back()) + 1,
                                   static_cast<Index>(failing.size()));
  parallel_runs(failing.size(), 250, executor, [&](std::size_t first, std::size_t end) {
    for (auto k = static_cast<Index>(first); k < static_cast<Index>(end); ++k) {
      if (failing[k] == 0) continue;
      RandomStream random(seed, k);
      const auto pick = [&](double size, double chance) { return binomial(random, size, chance); };
      const Index draw = k % cover.kinds[0].first_failures.cols();
      claims.col(k) = Renewals(cover, draw, pick).claims(failing[k]);
    }
  });
  return claims;
}

}  // namespace cyclelife::decision
