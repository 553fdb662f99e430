#include <algorithm>
#include <cmath>

#include "cyclelife/htrp/fit.h"

namespace cyclelife::htrp {
namespace {

// Random-walk Metropolis on the logs of the scales. Each step size tunes itself during the warm-up.
class ScaleSampler {
 public:
  using Likelihood = std::function<double(const Eigen::VectorXd&)>;

  ScaleSampler(const Model& model, std::vector<std::size_t> scale_of)
      : priors_(model.scale_priors), free_(std::move(scale_of)), steps_(priors_.size(), 0.6) {
    std::sort(free_.begin(), free_.end());
    free_.erase(std::unique(free_.begin(), free_.end()), free_.end());
    const auto is_known = [this](std::size_t scale) { return priors_[scale].spread == 0; };
    free_.erase(std::remove_if(free_.begin(), free_.end(), is_known), free_.end());
  }

  void sweep(const Likelihood& likelihood, int times, bool tune, Eigen::VectorXd& scales,
             RandomStream& random) {
    double current = likelihood(scales);
    for (int time = 0; time < times; ++time) {
      for (const std::size_t k : free_) {
        double& scale = scales[static_cast<Eigen::Index>(k)];
        const double before = scale;
        scale *= std::exp(steps_[k] * random.normal());
        const double proposed = likelihood(scales);
        const double gain = proposed + priors_[k].log_density(std::log(scale)) - current -
                            priors_[k].log_density(std::log(before));
        const bool accepted = gain > -random.exponential();
        if (accepted) {
          current = proposed;
        } else {
          scale = before;
        }
        if (tune) steps_[k] *= accepted ? 1.25 : 0.85;
      }
    }
  }

 private:
  const std::vector<ScalePrior>& priors_;
  std::vector<std::size_t> free_;
  std::vector<double> steps_;
};

Eigen::VectorXd row_medians(const Eigen::MatrixXd& draws) {
  Eigen::VectorXd medians(draws.rows());
  for (Eigen::Index row = 0; row < draws.rows(); ++row) {
    Eigen::VectorXd values = draws.row(row);
    double* middle = values.data() + values.size() / 2;
    std::nth_element(values.data(), middle, values.data() + values.size());
    medians[row] = *middle;
  }
  return medians;
}

State starting_state(const Model& model, const Eigen::VectorXd& lives) {
  State state{
      Eigen::VectorXd::Zero(model.shared_count()),
      {model.cells.size(), Eigen::VectorXd::Zero(model.own_count())},
      Eigen::VectorXd(model.scale_priors.size()),
      {model.error_priors[0].median, model.error_priors[1].median, model.error_priors[2].median},
      std::vector<double>(model.cells.size(), 1),
      0,
      std::vector<double>(model.cells.size(), 1)};
  Eigen::Index k = 0;
  for (const ScalePrior& prior : model.scale_priors) state.scales[k++] = prior.median;
  k = 0;
  for (Eigen::VectorXd& own : state.own) own[kLife] = lives[k++] - model.centre[kLife];
  return state;
}

// With the effects of known scale held at their estimates, and all others integrated out.
double marginal_log_likelihood(const Model& model, const Linearised& linear, const State& state) {
  SharedLikelihood likelihood = integrate_cells(model, linear, state.scales);
  Eigen::VectorXd fixed = Eigen::VectorXd::Zero(model.shared_count());
  Eigen::VectorXd random = Eigen::VectorXd::Ones(model.shared_count());
  for (Eigen::Index j = 0; j < fixed.size(); ++j) {
    if (model.scale_priors[model.shared_scale[j]].spread > 0) continue;
    fixed[j] = state.shared[j];
    random[j] = 0;
  }
  const Eigen::VectorXd pull = likelihood.information * fixed;
  const Posterior rest(random.asDiagonal() * likelihood.information * random.asDiagonal(),
                       random.cwiseProduct(likelihood.score - pull),
                       precisions(model.shared_scale, state.scales));
  return likelihood.constant + fixed.dot(likelihood.score - pull / 2) + rest.log_evidence();
}

}  // namespace

// Each scale is updated with the effects that it governs integrated out, so that the chain does not
// stick where a scale is small. The cells' scales cost most, and are updated once a round.
Draws sample_posterior(const Model& model, const State& state, Eigen::Index count,
                       RandomStream& random, const Executor& executor) {
  constexpr Eigen::Index kRound = 8;
  constexpr Eigen::Index kWarmUp = 12 * kRound;
  std::size_t done = 0;
  const std::size_t total = count + kWarmUp;
  const Executor rounds = executor.inside(done, total);
  const Linearised linear = linearise(model, state, rounds);
  const Linearised plain = linearise(model, state.uninflated(), rounds);
  // For few cells, waking the threads would take longer than their evidence.
  const Executor light = model.cells.size() < 256 ? Executor{} : rounds;
  Eigen::VectorXd scales = state.scales;
  ScaleSampler shared_sampler(model, model.shared_scale);
  ScaleSampler own_sampler(model, model.own_scale);
  Draws draws{Eigen::MatrixXd(model.shared_count(), count), Eigen::MatrixXd(scales.size(), count)};
  Eigen::VectorXd shared(model.shared_count());
  std::vector<Eigen::VectorXd> scores(linear.cells.size());

  for (Eigen::Index next = -kWarmUp; next < count; done += kRound) {
    const SharedLikelihood likelihood = integrate_cells(model, linear, scales, rounds);
    const auto shared_posterior = [&](const Eigen::VectorXd& at) {
      return Posterior(likelihood.information, likelihood.score,
                       precisions(model.shared_scale, at));
    };
    for (Eigen::Index pair = 0; pair < kRound / 2; ++pair) {
      shared_sampler.sweep(
          [&](const Eigen::VectorXd& at) { return shared_posterior(at).log_evidence(); }, 1,
          next < 0, scales, random);
      const Posterior posterior = shared_posterior(scales);
      for (int repeat = 0; repeat < 2; ++repeat, ++next) {
        for (Eigen::Index j = 0; j < shared.size(); ++j) shared[j] = random.normal();
        shared = posterior.at(shared);
        if (next < 0 || next >= count) continue;
        draws.shared.col(next) = shared;
        draws.scales.col(next) = scales;
      }
    }
    // How cells differ is learnt without the inflation, which would pass differences off as noise.
    if (state.sharing > 0) {
      const SharedLikelihood exact = integrate_cells(model, plain, scales, rounds);
      for (Eigen::Index j = 0; j < shared.size(); ++j) shared[j] = random.normal();
      shared = Posterior(exact.information, exact.score, precisions(model.shared_scale, scales))
                   .at(shared);
    }
    for (std::size_t i = 0; i < scores.size(); ++i) scores[i] = own_score(plain.cells[i], shared);
    const auto own_evidence = [&](const Eigen::VectorXd& at) {
      const Eigen::VectorXd prior = precisions(model.own_scale, at);
      return parallel_sum(scores.size(), light, 0.0, [&](std::size_t first, std::size_t end) {
        double sum = 0;
        for (std::size_t i = first; i < end; ++i)
          sum += own_log_evidence(plain.cells[i].own_own, scores[i], prior);
        return sum;
      });
    };
    own_sampler.sweep(own_evidence, 3, next < 0, scales, random);
  }
  if (executor.checkpoint) executor.checkpoint(total, total);
  return draws;
}

Fit fit(const Model& model, const Eigen::VectorXd& lives, Eigen::Index draws, std::uint64_t seed,
        const Executor& executor) {
  constexpr int kRounds = 3;
  // The next round moves the mode anyway.
  constexpr int kRoughSteps = 10;
  RandomStream random(seed, 0);
  Fit result;
  State& state = result.state;
  state = starting_state(model, lives);
  for (int round = 0; round < kRounds; ++round) {
    find_mode(model, state, kRoughSteps, executor);
    if (!linearise(model, state, executor).shared_shared.allFinite()) return result;
    state.scales = row_medians(sample_posterior(model, state, 96, random, executor).scales);
    find_mode(model, state, kRoughSteps, executor);
    result.error_covariance = estimate_errors(model, state, executor);
    estimate_sharing(model, state);
  }
  result.converged = find_mode(model, state, 30, executor);
  result.draws = sample_posterior(model, state, draws, random, executor);
  result.log_likelihood =
      marginal_log_likelihood(model, linearise(model, state.uninflated(), executor), state);
  return result;
}

}  // namespace cyclelife::htrp
