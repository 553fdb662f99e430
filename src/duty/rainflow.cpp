#include "cyclelife/duty/rainflow.h"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <vector>

namespace cyclelife::duty {
namespace {

// Follows the trace sample by sample, so that every part of its throughput goes to one cycle.
class Counter {
 public:
  Counter(const Trace& trace, const std::vector<const double*>& stresses,
          const std::vector<double>& asked)
      : trace_(trace), stresses_(stresses), asked_(asked) {
    found_.stresses.resize(stresses.size());
    found_.cycle_at.resize(asked.size());
    // Pages that stay unused cost nothing, and growing would copy them all.
    for (auto* column : {&found_.depth, &found_.middle, &found_.count, &found_.charge_rate,
                         &found_.discharge_rate, &found_.time}) {
      column->reserve(trace.size / 4);
    }
  }

  Cycles count() && {
    const std::size_t last = trace_.size - 1;
    const std::size_t first = trace_.closed ? highest_sample() : 0;
    if (trace_.closed) {
      const auto later = std::lower_bound(asked_.begin(), asked_.end(), trace_.time[first]);
      next_asked_ = static_cast<std::size_t>(later - asked_.begin());
    }
    follow_samples(first, last);
    if (trace_.closed) follow(last, trace_.soc[0], trace_.end, !trace_.jumps);
    take_asked(HUGE_VAL);
    next_asked_ = 0;
    shift_ = trace_.end - trace_.time[0];
    follow_samples(0, first);
    while (!open_.empty()) close_half();
    for (const std::size_t k : waiting_) found_.cycle_at[k] = static_cast<int>(found_.count.size());
    return std::move(found_);
  }

 private:
  // A rise or a fall that is not yet part of a cycle. Its sums are weighted by throughput. The
  // asked times that lie in it are the waiting ones from `first_waiting` on.
  struct Range {
    double from, to, measured, rate_sum, time_sum;
    std::size_t first_waiting;
    bool rises;
  };

  void take_asked(double before) {
    while (next_asked_ < asked_.size() && asked_[next_asked_] < before) {
      waiting_.push_back(next_asked_++);
    }
  }

  std::size_t highest_sample() const {
    const double top =
        Eigen::Map<const Eigen::ArrayXd>(trace_.soc, static_cast<Eigen::Index>(trace_.size))
            .maxCoeff();
    return static_cast<std::size_t>(std::find(trace_.soc, trace_.soc + trace_.size, top) -
                                    trace_.soc);
  }

  void follow_samples(std::size_t sample, std::size_t end) {
    while (sample < end) {
      follow(sample, trace_.soc[sample + 1], trace_.time[sample + 1]);
      sample = open_.empty() ? sample + 1 : extend_range(sample + 1, end);
    }
  }

  // Most samples only carry the open range further. This takes those up in a tight loop, and
  // returns the first that does more.
  std::size_t extend_range(std::size_t first, std::size_t end) {
    Range& range = open_.back();
    const double sign = range.rises ? 1 : -1;
    const double closing = open_.size() > 1 ? sign * open_[open_.size() - 2].from : HUGE_VAL;
    const double* const soc = trace_.soc;
    const Times time = trace_.time;
    double rate_sum = 0, time_sum = 0;
    std::size_t k = first;
    for (; k < end && sign * (soc[k + 1] - soc[k]) >= 0 && sign * soc[k + 1] < closing; ++k) {
      const double change = soc[k + 1] - soc[k];
      rate_sum += change * change / (time[k + 1] - time[k]);
      time_sum += change * (time[k + 1] + time[k]);
    }
    const double amount = sign * (soc[k] - soc[first]);
    range.to = soc[k];
    range.measured += amount;
    range.rate_sum += rate_sum;
    range.time_sum += sign * time_sum / 2 + amount * shift_;
    for (std::size_t j = 0; j < stresses_.size(); ++j) {
      double sum = 0;
      for (std::size_t i = first; i < k; ++i) sum += (soc[i + 1] - soc[i]) * stresses_[j][i];
      sums_[sums_.size() - stresses_.size() + j] += sign * sum;
    }
    take_asked(time[k]);
    return k;
  }

  void follow(std::size_t sample, double soc, double end, bool has_rate = true) {
    double level = trace_.soc[sample], time = trace_.time[sample];
    const bool rises = soc > level;
    const double rate = std::abs(soc - level) / (end - time);
    while (level != soc) {
      if (open_.empty() || open_.back().rises != rises) {
        open_.push_back({level, level, 0, 0, 0, open_.empty() ? 0 : waiting_.size(), rises});
        sums_.resize(sums_.size() + stresses_.size(), 0);
      }
      const double closing = open_.size() > 1 ? open_[open_.size() - 2].from : NAN;
      const bool closes = rises ? soc >= closing : soc <= closing;
      const double reached = closes ? closing : soc;
      const double amount = std::abs(reached - level);
      const double then = reached == soc ? end : time + amount / rate;
      Range& range = open_.back();
      range.to = reached;
      range.time_sum += amount * ((time + then) / 2 + shift_);
      if (has_rate) {
        range.measured += amount;
        range.rate_sum += amount * rate;
      }
      for (std::size_t k = 0; k < stresses_.size(); ++k) {
        sums_[sums_.size() - stresses_.size() + k] += amount * stresses_[k][sample];
      }
      take_asked(then);
      if (closes) open_.size() > 2 || trace_.closed ? close_cycle() : close_half();
      level = reached;
      time = then;
    }
    take_asked(end);
  }

  // Writes the `ranges` open ones from `first` on as one cycle, and removes them.
  void write(std::size_t first, std::size_t ranges) {
    const Range& range = open_[first];
    const double depth = std::abs(range.to - range.from);
    const double throughput = depth * static_cast<double>(ranges);
    double charge = NAN, discharge = NAN, time = 0;
    for (std::size_t k = first; k < first + ranges; ++k) {
      (open_[k].rises ? charge : discharge) = open_[k].rate_sum / open_[k].measured;
      time += open_[k].time_sum / throughput;
    }
    found_.depth.push_back(depth);
    found_.middle.push_back((range.from + range.to) / 2);
    found_.count.push_back(static_cast<double>(ranges) / 2);
    found_.charge_rate.push_back(charge);
    found_.discharge_rate.push_back(discharge);
    found_.time.push_back(time < trace_.end ? time : time - (trace_.end - trace_.time[0]));
    const std::size_t width = stresses_.size();
    for (std::size_t k = 0; k < width; ++k) {
      const double second = ranges > 1 ? sums_[(first + 1) * width + k] : 0;
      found_.stresses[k].push_back((sums_[first * width + k] + second) / throughput);
    }
  }

  void close_cycle() {
    const std::size_t first = open_.size() - 2;
    write(first, 2);
    for (; waiting_.size() > open_[first].first_waiting; waiting_.pop_back()) {
      found_.cycle_at[waiting_.back()] = static_cast<int>(found_.count.size());
    }
    open_.resize(first);
    sums_.resize(first * stresses_.size());
  }

  // The range that holds the trace's start.
  void close_half() {
    write(0, 1);
    const std::size_t own = open_.size() > 1 ? open_[1].first_waiting : waiting_.size();
    for (std::size_t k = 0; k < own; ++k) {
      found_.cycle_at[waiting_[k]] = static_cast<int>(found_.count.size());
    }
    waiting_.erase(waiting_.begin(), waiting_.begin() + static_cast<std::ptrdiff_t>(own));
    sums_.erase(sums_.begin(), sums_.begin() + static_cast<std::ptrdiff_t>(stresses_.size()));
    open_.erase(open_.begin());
    for (Range& range : open_) range.first_waiting -= own;
  }

  const Trace& trace_;
  const std::vector<const double*>& stresses_;
  const std::vector<double>& asked_;
  Cycles found_;
  std::vector<Range> open_;
  std::vector<double> sums_;  // of the stresses, for each open range in turn
  std::vector<std::size_t> waiting_;
  std::size_t next_asked_ = 0;
  double shift_ = 0;  // of the times, once a closed trace has started again
};

}  // namespace

Cycles count_cycles(const Trace& trace, const std::vector<const double*>& stresses,
                    const std::vector<double>& asked) {
  return Counter(trace, stresses, asked).count();
}

std::vector<std::size_t> without_noise(const double* soc, std::size_t size, double depth) {
  std::size_t lowest = 0, highest = 0, sample = 0;
  while (soc[highest] - soc[lowest] < depth) {
    if (++sample == size) return {0};
    if (soc[sample] < soc[lowest]) lowest = sample;
    if (soc[sample] > soc[highest]) highest = sample;
  }
  double direction = highest > lowest ? 1 : -1;
  std::size_t extreme = sample;
  std::vector<std::size_t> kept{std::min(lowest, highest), extreme};
  const auto keep_extreme = [&]() {
    if (kept.back() != extreme) kept.push_back(extreme);
  };
  while (++sample < size) {
    const double beyond = direction * (soc[sample] - soc[extreme]);
    if (beyond <= -depth) {
      keep_extreme();
      direction = -direction;
    } else if (beyond <= 0) {
      continue;
    }
    extreme = sample;
    if (std::abs(soc[sample] - soc[kept.back()]) >= depth) keep_extreme();
  }
  keep_extreme();
  return kept;
}

Throughput divide_throughput(const Trace& trace, std::size_t shares) {
  const std::size_t last = trace.size - 1;
  const auto change = [&](std::size_t k) {
    return std::abs(trace.soc[k < last ? k + 1 : (trace.closed ? 0 : k)] - trace.soc[k]);
  };
  // Sums over blocks are quick, and most blocks hold none of the times.
  constexpr std::size_t kBlock = 64;
  std::vector<double> blocks(last / kBlock + 1);
  for (std::size_t block = 0; block < blocks.size(); ++block) {
    using Block = Eigen::Map<const Eigen::ArrayXd>;
    const double* const soc = trace.soc + block * kBlock;
    const auto length = static_cast<Eigen::Index>(std::min(kBlock, last - block * kBlock));
    blocks[block] = (Block(soc + 1, length) - Block(soc, length)).abs().sum();
  }
  blocks.back() += change(last);
  Throughput found{std::accumulate(blocks.begin(), blocks.end(), 0.0), {}};
  const double share = found.total / static_cast<double>(shares);
  double before = 0, next = share / 2;
  for (std::size_t block = 0; block < blocks.size(); before += blocks[block++]) {
    if (next >= before + blocks[block]) continue;
    double passed = before;
    for (std::size_t k = block * kBlock; k < std::min((block + 1) * kBlock, trace.size);
         passed += change(k++)) {
      for (; next < passed + change(k) && change(k) > 0; next += share) {
        const double end = k < last ? trace.time[k + 1] : trace.end;
        found.times.push_back(trace.time[k] + (end - trace.time[k]) * (next - passed) / change(k));
      }
    }
  }
  return found;
}

}  // namespace cyclelife::duty
