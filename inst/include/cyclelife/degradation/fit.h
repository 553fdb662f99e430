#ifndef CYCLELIFE_DEGRADATION_FIT_H
#define CYCLELIFE_DEGRADATION_FIT_H

#include <cstdint>
#include <functional>

#include "cyclelife/degradation/chain.h"

namespace cyclelife::degradation {

// The normal approximation near the posterior's mode, where the chains start.
Geometry find_start(const Model& model, const Executor& executor);

// A column for each draw, chain after chain. `own` stacks the cells' effects.
struct Draws {
  MatrixXd scales, shared, own;
};

struct Sampling {
  std::size_t chains, warm_up;
  std::size_t draws, cell_draws;  // kept by each chain, without and with the cells' own effects
  std::size_t most_moves;
  std::uint64_t seed;
  // How many times longer the chains should be. At most 1 ends them.
  std::function<double(const Draws&)> shortfall;
};

struct Posterior {
  bool found = false;  // false if no chain could start
  Draws draws, cell_draws;
  std::size_t moves = 0;  // of each chain, after its warm-up
  std::size_t divergences = 0;
  double log_likelihood = 0;  // at the scales' centre, by Laplace's method, without its constant
};

Posterior sample(const Model& model, const Sampling& sampling, const Executor& executor);

}  // namespace cyclelife::degradation

#endif
