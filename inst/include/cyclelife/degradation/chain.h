#ifndef CYCLELIFE_DEGRADATION_CHAIN_H
#define CYCLELIFE_DEGRADATION_CHAIN_H

#include <cstddef>

#include "cyclelife/core/random.h"
#include "cyclelife/degradation/density.h"

namespace cyclelife::degradation {

// What the chains share: the coordinates of the effects, and the posterior's spread in them.
struct Geometry {
  Factor factor;
  VectorXd scale_centre;
  MatrixXd scale_root;  // lower, of the covariance of the scales' deviates
  Effects mode;         // as far as the search for a start came
  double step = 0.1;
};

// Hamiltonian Monte Carlo, with a random step and a random length for each trajectory.
class Chain {
 public:
  // After the geometry's factor has changed, call rebase().
  Chain(const Model& model, const Geometry& geometry, RandomStream random);

  // Starts from a draw about the mode, so that the chains start apart.
  bool start();
  void rebase();

  // Jumps to the other chain's position if its own is far less likely. For the warm-up alone.
  void catch_up(const Chain& other);
  double log_density() const { return log_density_; }

  // Returns the chance of acceptance.
  double move();

  VectorXd scale_deviates() const { return position_.head(model_->free_count()); }
  const Effects& effects() const { return effects_; }
  std::size_t divergences = 0;

 private:
  bool settle();
  void kick(VectorXd& momentum, const VectorXd& gradient, double time) const;
  void drift(VectorXd& position, const VectorXd& momentum, double time) const;

  const Model* model_;
  const Geometry* geometry_;
  RandomStream random_;
  Density density_;
  VectorXd position_, gradient_;
  Effects effects_;
  double log_density_ = 0;
};

}  // namespace cyclelife::degradation

#endif
