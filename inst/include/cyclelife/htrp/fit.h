#ifndef CYCLELIFE_HTRP_FIT_H
#define CYCLELIFE_HTRP_FIT_H

#include <Eigen/Core>
#include <cstddef>
#include <cstdint>

#include "cyclelife/core/parallel.h"
#include "cyclelife/core/random.h"
#include "cyclelife/htrp/model.h"

namespace cyclelife::htrp {

// Posterior draws, a column for each.
struct Draws {
  Eigen::MatrixXd shared, scales;
};

struct Fit {
  State state;
  Draws draws;
  Eigen::MatrixXd error_covariance;  // of the logs of sigma, memory and white
  double log_likelihood = 0;
  bool converged = false;
};

// Moves the effects towards their joint posterior mode, for as long as that raises the Laplace
// approximation. False if it was not reached.
bool find_mode(const Model& model, State& state, int most_steps, const Executor& executor);

// Estimates the errors' parameters and each cell's noisiness. Returns the former's covariance.
Eigen::MatrixXd estimate_errors(const Model& model, State& state, const Executor& executor);

// Estimates the correlation of the errors between cells, and from it their inflation.
void estimate_sharing(const Model& model, State& state);

// Samples the scales and the shared effects of the model linearised at `state`.
Draws sample_posterior(const Model& model, const State& state, Eigen::Index count,
                       RandomStream& random, const Executor& executor);

// Alternates the steps above, and then samples for good. `lives` are rough log lives.
Fit fit(const Model& model, const Eigen::VectorXd& lives, Eigen::Index draws, std::uint64_t seed,
        const Executor& executor);

}  // namespace cyclelife::htrp

#endif
