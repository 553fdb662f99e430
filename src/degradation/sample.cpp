#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>
#include <vector>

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
  Reservoir(std::size_t size, bool with_own) : size_(size), with_own_(with_own) {}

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
    const Effects& effects = chain.effects();
    draws_.push_back({model.scales(chain.scale_deviates()),
                      {effects.shared, with_own_ ? effects.own : MatrixXd()}});
  }

  const std::vector<Draw>& draws() const { return draws_; }

 private:
  std::size_t size_, total_ = 0;
  bool with_own_;
  std::vector<Draw> draws_;
};

Draws pool(const std::vector<Reservoir>& reservoirs) {
  const Draw& first = reservoirs.front().draws().front();
  const auto count = static_cast<Index>(reservoirs.size() * reservoirs.front().draws().size());
  Draws out{MatrixXd(first.scales.size(), count), MatrixXd(first.effects.shared.size(), count),
            MatrixXd(first.effects.own.size(), count)};
  Index column = 0;
  for (const Reservoir& reservoir : reservoirs) {
    for (const Draw& draw : reservoir.draws()) {
      out.scales.col(column) = draw.scales;
      out.shared.col(column) = draw.effects.shared;
      out.own.col(column++) = Eigen::Map<const VectorXd>(draw.effects.own.data(), out.own.rows());
    }
  }
  return out;
}

class Sampler {
 public:
  Sampler(const Model& model, const Sampling& sampling, const Executor& executor)
      : model_(model),
        sampling_(sampling),
        executor_(executor.inside(done_, sampling.warm_up + sampling.most_moves)),
        geometry_(find_start(model, executor_)) {
    chains_.reserve(sampling.chains);
    for (std::size_t chain = 0; chain < sampling.chains; ++chain) {
      chains_.emplace_back(model, geometry_, RandomStream(sampling.seed, chain));
    }
  }

  // Each window but the last ends with a geometry from its own draws.
  bool warm_up() {
    if (!std::all_of(chains_.begin(), chains_.end(), std::mem_fn(&Chain::start))) return false;
    for (const double share : {0.15, 0.2, 0.4}) learn_geometry(window(share));
    learn_step(window(0.25), [](std::size_t, std::size_t) {});
    for (Chain& chain : chains_) chain.divergences = 0;
    return std::isfinite(log_likelihood_);
  }

  Posterior draw() {
    constexpr double kGreatestGrowth = 4;
    std::vector<Reservoir> shared(chains_.size(), Reservoir(sampling_.draws, false));
    std::vector<Reservoir> whole(chains_.size(), Reservoir(sampling_.cell_draws, true));
    Posterior posterior;
    std::size_t total = sampling_.draws;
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
      const double growth = std::fmin(sampling_.shortfall(posterior.draws), kGreatestGrowth);
      total = std::min(static_cast<std::size_t>(std::ceil(growth * static_cast<double>(total))),
                       sampling_.most_moves);
    }
    posterior.cell_draws = pool(whole);
    posterior.found = true;
    posterior.log_likelihood = log_likelihood_;
    for (const Chain& chain : chains_) posterior.divergences += chain.divergences;
    return posterior;
  }

 private:
  std::size_t window(double share) const {
    return static_cast<std::size_t>(std::ceil(share * static_cast<double>(sampling_.warm_up)));
  }

  // In runs of a few moves, between which the host can interrupt.
  template <class Watcher>
  void run(std::size_t moves, const Watcher& watch) {
    constexpr std::size_t kCellMovesARun = 1000;
    const std::size_t length = kCellMovesARun / model_.cells.size() + 1;
    for (std::size_t first = 0; first < moves; first += length) {
      const std::size_t end = std::min(first + length, moves);
      parallel_for(chains_.size(), executor_, [&](std::size_t chain) {
        for (std::size_t move = first; move < end; ++move) {
          chains_[chain].move();
          watch(chain, move);
        }
      });
      done_ += end - first;
    }
  }

  // A start beyond a knee is so steep that no step leaves it.
  void free_stuck_chains() {
    const auto lower = [](const Chain& x, const Chain& y) {
      return x.log_density() < y.log_density();
    };
    const Chain& best = *std::max_element(chains_.begin(), chains_.end(), lower);
    for (Chain& chain : chains_) chain.catch_up(best);
  }

  // The chains share a step, which is tuned to their mean chance of acceptance.
  template <class Watcher>
  void learn_step(std::size_t moves, const Watcher& watch) {
    constexpr double kAimedAcceptance = 0.75;
    VectorXd chances(chains_.size());
    double summed_log_step = 0;
    for (std::size_t move = 0; move < moves; ++move, ++done_) {
      free_stuck_chains();
      parallel_for(chains_.size(), executor_, [&](std::size_t chain) {
        chances[static_cast<Index>(chain)] = chains_[chain].move();
        watch(chain, move);
      });
      const double pace = 1.5 / std::sqrt(static_cast<double>(move) + 2);
      geometry_.step *= std::exp(pace * (chances.mean() - kAimedAcceptance));
      if (move >= moves / 2) summed_log_step += std::log(geometry_.step);
    }
    const std::size_t averaged = moves - moves / 2;
    geometry_.step = std::exp(summed_log_step / static_cast<double>(averaged));
  }

  void learn_geometry(std::size_t moves) {
    constexpr std::size_t kPointsAChain = 8;
    const std::size_t points = std::min(kPointsAChain, moves);
    std::vector<Effects> visited(points * chains_.size());
    MatrixXd deviates(model_.free_count(), moves * chains_.size());
    learn_step(moves, [&](std::size_t chain, std::size_t move) {
      deviates.col(static_cast<Index>(chain * moves + move)) = chains_[chain].scale_deviates();
      const std::size_t point = move * points / moves;
      if ((move + 1) * points / moves > point) {
        visited[chain * points + point] = chains_[chain].effects();
      }
    });
    learn_scales(deviates);
    const Tangents tangents = linearise(model_, visited, executor_);
    Laplace laplace(model_, tangents);
    if (!laplace.set_with_slopes(geometry_.scale_centre)) return;
    geometry_.factor = laplace.factor();
    log_likelihood_ = laplace.log_likelihood();
    for (Chain& chain : chains_) chain.rebase();
  }

  // The covariance so far counts as this many moves for each scale, as correlations are noisy.
  void learn_scales(const MatrixXd& deviates) {
    constexpr double kMovesAScale = 8;
    const auto count = static_cast<double>(deviates.cols());
    const double weight = count / (count + kMovesAScale * static_cast<double>(deviates.rows()));
    geometry_.scale_centre = deviates.rowwise().mean();
    const MatrixXd centred = deviates.colwise() - geometry_.scale_centre;
    const MatrixXd& root = geometry_.scale_root;
    const MatrixXd covariance =
        weight / count * centred * centred.transpose() + (1 - weight) * root * root.transpose();
    geometry_.scale_root = Eigen::LLT<MatrixXd>(covariance).matrixL();
  }

  const Model& model_;
  const Sampling& sampling_;
  std::size_t done_ = 0;
  Executor executor_;
  Geometry geometry_;
  double log_likelihood_ = kNotANumber;
  std::vector<Chain> chains_;
};

}  // namespace

Posterior sample(const Model& model, const Sampling& sampling, const Executor& executor) {
  Sampler sampler(model, sampling, executor);
  return sampler.warm_up() ? sampler.draw() : Posterior();
}

}  // namespace cyclelife::degradation
