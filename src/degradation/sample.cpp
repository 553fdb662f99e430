#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>
#include <vector>

#include "cyclelife/core/special.h"
#include "cyclelife/degradation/fit.h"

namespace cyclelife::degradation {
namespace {

struct Draw {
  VectorXd scales;
  Effects effects;
};

// A fixed number of draws, evenly spaced over a chain however long it grows.
class Reservoir {
 public:
  Reservoir(std::size_t size, bool with_cells) : size_(size), with_cells_(with_cells) {}

  // The chain has made `done` moves, and is to reach `total`.
  void extend(std::size_t done, std::size_t total) {
    const std::size_t kept = size_ * done / total;
    std::vector<Draw> thinned;
    thinned.reserve(size_);
    for (std::size_t k = 1; k <= kept; ++k) {
      thinned.push_back(std::move(draws_[k * draws_.size() / kept - 1]));
    }
    draws_ = std::move(thinned);
    total_ = total;
  }

  void offer(const Model& model, const Chain& chain, std::size_t move) {
    if (move * size_ < (draws_.size() + 1) * total_) return;
    const Effects& effects = chain.state().effects;
    draws_.push_back({model.scales(chain.state().scale_deviates),
                      {effects.shared, with_cells_ ? effects.cells : MatrixXd()}});
  }

  const std::vector<Draw>& draws() const { return draws_; }

 private:
  std::size_t size_, total_ = 0;
  bool with_cells_;
  std::vector<Draw> draws_;
};

Draws pool(const std::vector<Reservoir>& reservoirs) {
  const Draw& first = reservoirs.front().draws().front();
  const auto count = static_cast<Index>(reservoirs.size() * reservoirs.front().draws().size());
  Draws out{MatrixXd(first.scales.size(), count), MatrixXd(first.effects.shared.size(), count),
            MatrixXd(first.effects.cells.size(), count)};
  Index column = 0;
  for (const Reservoir& reservoir : reservoirs) {
    for (const Draw& draw : reservoir.draws()) {
      out.scales.col(column) = draw.scales;
      out.shared.col(column) = draw.effects.shared;
      out.cells.col(column++) =
          Eigen::Map<const VectorXd>(draw.effects.cells.data(), out.cells.rows());
    }
  }
  return out;
}

class Sampler {
 public:
  Sampler(const Model& model, const Sampling& sampling, const Executor& executor)
      : model_(model), sampling_(sampling), executor_(executor.inside(progress_, kProgressSteps)) {}

  // Each window but the last ends with new coordinates and a new metric, from its own states.
  bool warm_up() {
    if (!start_chains()) return false;
    for (const double share : {0.15, 0.25, 0.4}) learn_geometry(window(share));
    learn_step(window(0.2), [](std::size_t, std::size_t) {});
    for (Chain& chain : chains_) chain.divergences = 0;
    return std::isfinite(log_likelihood_);
  }

  Posterior draw() {
    constexpr double kGreatestGrowth = 4;
    std::vector<Reservoir> shared(chains_.size(), Reservoir(sampling_.draws, false));
    std::vector<Reservoir> whole(chains_.size(), Reservoir(sampling_.cell_draws, true));
    Posterior posterior;
    const std::size_t spent = gradients_;
    std::size_t& total = length_;
    while (total > posterior.moves) {
      for (std::size_t chain = 0; chain < chains_.size(); ++chain) {
        shared[chain].extend(posterior.moves, total);
        whole[chain].extend(posterior.moves, total);
      }
      run(total - posterior.moves, [&](std::size_t chain, std::size_t move) {
        shared[chain].offer(model_, chains_[chain], posterior.moves + move + 1);
        whole[chain].offer(model_, chains_[chain], posterior.moves + move + 1);
      });
      posterior.moves = total;
      posterior.draws = pool(shared);
      const double affordable =
          static_cast<double>(sampling_.most_gradients) / static_cast<double>(gradients_ - spent);
      const double growth =
          std::min({sampling_.shortfall(posterior.draws), kGreatestGrowth, affordable});
      if (growth > 1.1) total = static_cast<std::size_t>(growth * static_cast<double>(total));
    }
    posterior.cell_draws = pool(whole);
    posterior.found = true;
    posterior.log_likelihood = log_likelihood_;
    posterior.step = step_;
    posterior.gradients = gradients_;
    for (const Chain& chain : chains_) posterior.divergences += chain.divergences;
    return posterior;
  }

 private:
  static constexpr std::size_t kProgressSteps = 1000;

  std::size_t window(double share) const {
    return static_cast<std::size_t>(std::ceil(share * static_cast<double>(sampling_.warm_up)));
  }

  bool start_chains() {
    const Start start = find_start(model_, executor_);
    if (start.factor.cells.empty()) return false;
    density_ = kernel().density(model_, start.factor);
    const Index effects = model_.shared_count() + start.state.effects.cells.size();
    metric_ = {VectorXd::Zero(model_.free_count() + effects),
               matrix_power(start.scale_curvature, -0.5), VectorXd::Ones(effects)};
    metric_.centre.head(model_.free_count()) = start.state.scale_deviates;
    for (std::size_t chain = 0; chain < sampling_.chains; ++chain) {
      chains_.emplace_back(RandomStream(sampling_.seed, chain));
      if (!chains_.back().resume(*density_, metric_, start.state)) return false;
      chains_.back().scatter();
    }
    return true;
  }

  // The task makes so many `moves`. Progress falls back whenever the chains are lengthened.
  void for_each_chain(std::size_t moves, const std::function<void(std::size_t)>& task) {
    parallel_for(chains_.size(), executor_, task);
    moves_ += moves;
    progress_ =
        std::min(kProgressSteps * moves_ / (sampling_.warm_up + length_), kProgressSteps - 1);
    gradients_ = 0;
    for (const Chain& chain : chains_) gradients_ += chain.gradients;
  }

  // In runs of a few moves, between which the host can interrupt.
  template <class Watcher>
  void run(std::size_t moves, const Watcher& watch) {
    constexpr std::size_t kCellMovesARun = 2000;
    const std::size_t length = kCellMovesARun / model_.cells.size() + 1;
    for (std::size_t first = 0; first < moves; first += length) {
      const std::size_t end = std::min(first + length, moves);
      for_each_chain(end - first, [&](std::size_t chain) {
        for (std::size_t move = first; move < end; ++move) {
          chains_[chain].move(step_);
          watch(chain, move);
        }
      });
    }
  }

  // A start beyond a knee is so steep that no step leaves it. In equilibrium, the log density has
  // an sd of about the root of half the dimension.
  void free_stuck_chains() {
    const auto lower = [](const Chain& x, const Chain& y) {
      return x.log_density() < y.log_density();
    };
    const Chain& best = *std::max_element(chains_.begin(), chains_.end(), lower);
    const double far = 10 * std::sqrt(static_cast<double>(metric_.centre.size()));
    for (Chain& chain : chains_) {
      if (chain.log_density() < best.log_density() - far) {
        chain.resume(*density_, metric_, best.state());
      }
    }
  }

  // The chains share a step, which is tuned to their mean chance of acceptance.
  template <class Watcher>
  void learn_step(std::size_t moves, const Watcher& watch) {
    constexpr double kAimedAcceptance = 0.7, kLongestStep = 1;
    VectorXd chances(chains_.size());
    double summed_log_step = 0;
    for (std::size_t move = 0; move < moves; ++move) {
      free_stuck_chains();
      for_each_chain(1, [&](std::size_t chain) {
        chances[static_cast<Index>(chain)] = chains_[chain].move(step_);
        watch(chain, move);
      });
      const double rate = 1.5 / std::sqrt(static_cast<double>(move) + 2);
      step_ = std::min(step_ * std::exp(rate * (chances.mean() - kAimedAcceptance)), kLongestStep);
      if (move >= moves / 2) summed_log_step += std::log(step_);
    }
    const std::size_t averaged = moves - moves / 2;
    step_ = std::exp(summed_log_step / static_cast<double>(averaged));
  }

  // Each chain's state after every move, or after fewer where the states are large.
  std::vector<State> visit_states(std::size_t moves) {
    constexpr std::size_t kMostNumbersAChain = 500000, kFewestStates = 4;
    const std::size_t affordable = kMostNumbersAChain / metric_.centre.size();
    const std::size_t kept = std::min(moves, std::max(affordable, kFewestStates));
    std::vector<State> states(kept * chains_.size());
    learn_step(moves, [&](std::size_t chain, std::size_t move) {
      states[chain * kept + move * kept / moves] = chains_[chain].state();
    });
    return states;
  }

  void learn_geometry(std::size_t moves) {
    constexpr std::size_t kTangentPoints = 16;
    const std::vector<State> states = visit_states(moves);
    std::vector<Effects> points(std::min(kTangentPoints, states.size()));
    for (std::size_t k = 0; k < points.size(); ++k) {
      points[k] = states[(k + 1) * states.size() / points.size() - 1].effects;
    }
    VectorXd centre = VectorXd::Zero(model_.free_count());
    for (const State& state : states) centre += state.scale_deviates / states.size();
    const Tangents tangents = linearise(model_, points, executor_);
    Laplace laplace(model_, tangents);
    if (!laplace.set_with_shares(centre)) return;
    log_likelihood_ = laplace.log_likelihood();
    density_ = kernel().density(model_, laplace.factor());
    metric_ = learn_metric(*density_, states, metric_);
    for (Chain& chain : chains_) chain.resume(*density_, metric_, chain.state());
  }

  const Model& model_;
  const Sampling& sampling_;
  std::size_t length_ = sampling_.draws;  // of each chain after its warm-up, as now planned
  std::size_t moves_ = 0, gradients_ = 0, progress_ = 0;
  Executor executor_;
  std::unique_ptr<Density> density_;
  Metric metric_;
  double step_ = 0.2;
  double log_likelihood_ = kNotANumber;
  std::vector<Chain> chains_;
};

}  // namespace

Posterior sample(const Model& model, const Sampling& sampling, const Executor& executor) {
  Sampler sampler(model, sampling, executor);
  return sampler.warm_up() ? sampler.draw() : Posterior();
}

}  // namespace cyclelife::degradation
