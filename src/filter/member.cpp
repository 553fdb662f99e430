#include "cyclelife/filter/member.h"

#include <algorithm>
#include <cmath>

namespace cyclelife::filter {
namespace {

using M = Member;

// An error of more standard deviations than this counts as one of that many.
constexpr double kLargestSurprise = 4;
constexpr double kLeastWeight = 1e-12;
constexpr std::size_t kMostMembers = 100;

// The voltage as a line in the charge, and the variance of what the line misses.
struct Line {
  double value, slope, rest;
};

// The cubature rule of fifth degree, which in one dimension has three points.
template <class Voltage>
Line cubature_line(Voltage voltage, double middle, double sd) {
  const double reach = std::sqrt(3.0) * std::max(sd, 1e-4);
  const double low = voltage(-reach);
  const double high = voltage(reach);
  const double bend = (low + high - 2 * middle) / 6;
  return {middle + bend, (high - low) / (2 * reach), 2 * bend * bend};
}

// The slope over a point of charge: that between two rows of the table may be nothing.
template <class Voltage>
Line tangent_line(Voltage voltage, double middle) {
  constexpr double kReach = 0.01;
  return {middle, (voltage(kReach) - voltage(-kReach)) / (2 * kReach), 0};
}

Member joined(const Member& a, const Member& b) {
  const double share = b.weight / (a.weight + b.weight);
  const M::Vector apart = b.mean - a.mean;
  return {a.weight + b.weight, a.loaded + share * (b.loaded - a.loaded), a.mean + share * apart,
          a.covariance + share * (b.covariance - a.covariance) +
              (share * (1 - share) * apart).lazyProduct(apart.transpose())};
}

}  // namespace

double charge_gained(const Cell& cell, const M::Vector& x, const Course& course) {
  return x[M::kRate] * (course.counted - x[M::kBias] * course.seconds / cell.capacity_as);
}

State state_after(const Cell& cell, const M::Vector& x, const Course& course) {
  State state;
  state.charge = x[M::kCharge] + charge_gained(cell, x, course);
  state.pairs = course.pairs_kept * x.segment<kPairs>(M::kFirstPair).array() + course.pairs_added -
                x[M::kBias];
  state.hysteresis = course.hysteresis_kept * x[M::kHysteresis] + course.hysteresis_added;
  state.resistance = x[M::kResistance];
  state.rate = x[M::kRate];
  state.bias = x[M::kBias];
  return state;
}

Surprise correct(const Cell& cell, const Reading& reading, Kind kind, Member& member) {
  const Block& block = reading.block;
  M::Vector& x = member.mean;
  State state = state_after(cell, x, block.mean);
  state.pairs += member.loaded * reading.earlier;
  state.offset = reading.offset(x);
  const auto voltage = [&](double further) {
    return cell.voltage(cell.at(state.charge + further, reading.warmth), state, block.current);
  };
  const Cell::Column values = cell.at(state.charge, reading.warmth);
  const double middle = cell.voltage(values, state, block.current);
  const Line line = kind == Kind::kCubature
                        ? cubature_line(voltage, middle, std::sqrt(member.charge_variance()))
                        : tangent_line(voltage, middle);
  const Pairs pairs = state.resistance * Cell::pair_resistances(values);
  M::Vector slopes;
  slopes << line.slope, pairs * block.mean.pairs_kept,
      cell.hysteresis_v * block.mean.hysteresis_kept,
      Cell::drop(values, state, block.current) / state.resistance, line.slope * block.mean.counted,
      -state.resistance * values[Cell::kSeries] - pairs.sum(), reading.curve_sd, reading.load_sd,
      reading.wander_sd;

  const M::Vector cross = member.covariance.lazyProduct(slopes);
  const Surprise surprise{block.voltage - line.value,
                          slopes.dot(cross) + line.rest + reading.noise_variance};
  const double used = std::max(surprise.variance, std::pow(surprise.error / kLargestSurprise, 2));
  x += cross * (surprise.error / used);
  const M::Vector root = cross / std::sqrt(used);
  member.covariance -= root.lazyProduct(root.transpose());
  return surprise;
}

void advance(const Cell& cell, const Course& course, const Eigen::Array3d& errors_kept,
             const M::Vector& added, Member& member) {
  M::Vector& x = member.mean;
  M::Matrix& covariance = member.covariance;
  const double gained = charge_gained(cell, x, course);
  const double by_rate = gained / x[M::kRate];
  const double by_bias = -x[M::kRate] * course.seconds / cell.capacity_as;
  covariance.col(M::kCharge) +=
      by_rate * covariance.col(M::kRate) + by_bias * covariance.col(M::kBias);
  covariance.row(M::kCharge) +=
      by_rate * covariance.row(M::kRate) + by_bias * covariance.row(M::kBias);
  M::Vector kept;
  kept << 1, course.pairs_kept, course.hysteresis_kept, 1, 1, 1, errors_kept;
  // What has decayed to nothing is dropped, since arithmetic on the smallest numbers is slow.
  for (int k = M::kFirstPair; k <= M::kHysteresis; ++k) {
    if (kept[k] * kept[k] * covariance(k, k) < 1e-60) kept[k] = 0;
  }
  covariance.array() *= kept.lazyProduct(kept.transpose()).array();
  covariance.diagonal() += added;

  x[M::kCharge] = std::clamp(x[M::kCharge] + gained, -0.05, 1.02);
  x.segment<kPairs>(M::kFirstPair) =
      course.pairs_kept * x.segment<kPairs>(M::kFirstPair).array() + course.pairs_added;
  x[M::kHysteresis] =
      std::clamp(course.hysteresis_kept * x[M::kHysteresis] + course.hysteresis_added, -1.0, 1.0);
  x[M::kResistance] = std::clamp(x[M::kResistance], 0.1, 20.0);
  x[M::kRate] = std::clamp(x[M::kRate], 0.3, 3.0);
  x.tail<3>().array() *= errors_kept;
}

void prune(std::vector<Member>& members) {
  double total = 0;
  for (const Member& member : members) total += member.weight;
  for (Member& member : members) member.weight /= total;
  const auto unlikely = [](const Member& member) { return member.weight < kLeastWeight; };
  members.erase(std::remove_if(members.begin(), members.end(), unlikely), members.end());
}

void regroup(std::vector<Member>& members, double usual_sd) {
  const double usual = usual_sd * usual_sd;
  for (std::size_t k = 0; k < members.size() && members.size() < kMostMembers; ++k) {
    Member& wide = members[k];
    if (!(wide.charge_variance() > 2 * usual)) continue;
    const M::Vector shift = wide.covariance.col(M::kCharge) / std::sqrt(2 * wide.charge_variance());
    wide.weight /= 2;
    wide.covariance -= shift.lazyProduct(shift.transpose());
    wide.mean -= shift;
    const Member twin{wide.weight, wide.loaded, wide.mean + 2 * shift, wide.covariance};
    members.push_back(twin);
  }
  if (members.size() < 2) return;
  std::vector<const Member*> order;
  order.reserve(members.size());
  for (const Member& member : members) {
    if (!std::isfinite(member.charge())) return;
    order.push_back(&member);
  }
  std::stable_sort(order.begin(), order.end(),
                   [](const Member* a, const Member* b) { return a->charge() < b->charge(); });
  std::vector<Member> kept{*order[0]};
  for (std::size_t k = 1; k < order.size(); ++k) {
    const Member& next = *order[k];
    const double apart = next.charge() - kept.back().charge();
    const double narrower = std::min(next.charge_variance(), kept.back().charge_variance());
    if (apart * apart < std::min(narrower, usual)) {
      kept.back() = joined(kept.back(), next);
    } else {
      kept.push_back(next);
    }
  }
  members.swap(kept);
}

}  // namespace cyclelife::filter
