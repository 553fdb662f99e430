#ifndef CYCLELIFE_DEGRADATION_FIT_H
#define CYCLELIFE_DEGRADATION_FIT_H

#include <cstdint>
#include <functional>
#include <vector>

#include "cyclelife/degradation/chain.h"
#include "cyclelife/degradation/laplace.h"

namespace cyclelife::degradation {

// A point near the posterior's bulk, with the factor there.
struct Start {
  State state;
  Factor factor;
  MatrixXd scale_curvature;  // of the log density in the scales' deviates
};

Start find_start(const Model& model, const Executor& executor);

MatrixXd map_eigenvalues(const MatrixXd& symmetric, const std::function<double(double)>& function);
MatrixXd matrix_power(const MatrixXd& symmetric, double exponent);

// The metric that suits the `states`, in the coordinates of `density`.
Metric learn_metric(Density& density, const std::vector<State>& states, const Metric& last);

// A column for each draw, chain after chain. `cells` stacks the cells' effects.
struct Draws {
  MatrixXd scales, shared, cells;
};

struct Sampling {
  std::size_t chains, warm_up;
  std::size_t draws, cell_draws;  // kept by each chain, without and with the cells' effects
  std::size_t most_gradients;     // of all chains; they are not lengthened beyond that
  std::uint64_t seed;
  // How many times longer the chains should be. At most 1 ends them.
  std::function<double(const Draws&)> shortfall;
};

struct Posterior {
  bool found = false;  // false if no chain could start
  Draws draws, cell_draws;
  std::size_t moves = 0;  // of each chain, after its warm-up
  std::size_t divergences = 0, gradients = 0;
  double step = 0;
  double log_likelihood = 0;  // at the scales' centre, by Laplace's method, without its constant
};

Posterior sample(const Model& model, const Sampling& sampling, const Executor& executor);

}  // namespace cyclelife::degradation

#endif
