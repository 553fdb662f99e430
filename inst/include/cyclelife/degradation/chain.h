#ifndef CYCLELIFE_DEGRADATION_CHAIN_H
#define CYCLELIFE_DEGRADATION_CHAIN_H

#include <cstddef>
#include <memory>

#include "cyclelife/core/random.h"
#include "cyclelife/degradation/kernel.h"

namespace cyclelife::degradation {

// A normal approximation to the density's positions. The chains move in its standard normals, so
// its precision is their metric.
struct Metric {
  VectorXd centre;
  MatrixXd scale_root;  // of the covariance of the scales' deviates
  VectorXd effect_sds;  // of the effects' deviates
};

// A point of the posterior.
struct State {
  VectorXd scale_deviates;
  Effects effects;
};

// Hamiltonian Monte Carlo, as section 7 of vignette("degradation-model") describes it.
class Chain {
 public:
  explicit Chain(RandomStream random) : random_(random) {}

  // Goes on from `state` in new coordinates, and tells whether the density is finite there. The
  // metric must outlast its use.
  bool resume(const Density& density, const Metric& metric, const State& state);
  // Moves to a random point nearby, so that the chains start apart.
  void scatter();

  // Returns the chance of acceptance at the given step.
  double move(double step);

  const State& state() const { return state_; }
  double log_density() const { return current_.log_density; }
  std::size_t divergences = 0, gradients = 0;

 private:
  struct Point {
    VectorXd standard, momentum, gradient;
    double log_density = 0;

    double energy() const { return momentum.squaredNorm() / 2 - log_density; }
  };

  VectorXd normals();
  bool evaluate(Point& point);
  bool follow(Point& point, double step, int steps);
  void accept();

  RandomStream random_;
  std::unique_ptr<Density> density_;
  const Metric* metric_ = nullptr;
  Point current_, proposal_, reverse_;
  VectorXd position_;
  State state_;
};

}  // namespace cyclelife::degradation

#endif
