#ifndef CYCLELIFE_DEGRADATION_POPULATION_H
#define CYCLELIFE_DEGRADATION_POPULATION_H

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "cyclelife/core/random.h"
#include "cyclelife/degradation/forecast.h"

namespace cyclelife::degradation {

// The population of new cells under one draw of the posterior.
struct PopulationDraw {
  Eigen::VectorXd typical;  // the parameters at each level in turn
  Eigen::MatrixXd scatter;  // how each independent standard normal of a cell moves them
  Errors errors;
  Eigen::VectorXd sudden_rates;  // by level; empty without sudden failures
  double sudden_shape;
};

// The distribution of life in such a population, by a quadrature that needs few paths and still
// reaches into the tails. The slow error is integrated exactly. The paths lie on a grid along the
// direction in which cells differ most at the typical life, and at random across it.
class Population {
 public:
  // `freedom` is that of the slow error's t distribution. `use` must outlast the population.
  Population(const Form& form, const Use& use, double threshold, int freedom);

  void set(const PopulationDraw& draw, RandomStream& random);

  // The share that has failed by a time on the main clock.
  double failed_by(double time) const;

  // The time by which a share has failed: 0 if it has at the start, and infinite if it never does.
  double life(double share) const;

 private:
  static constexpr Eigen::Index kNodes = 36;

  void set_path(Eigen::Index node, const Eigen::VectorXd& deviates);
  Eigen::VectorXd steepest_direction();
  double sudden_hazard(double time) const;

  const Use& use_;
  double threshold_;
  int freedom_;
  std::size_t size_;
  PopulationDraw draw_{};
  Eigen::MatrixXd parameters_;
  std::vector<Path> paths_;
  Eigen::VectorXd weights_;
  double log_middle_ = 0, log_spread_ = 1;  // a rough normal for log life, to start a search from
};

}  // namespace cyclelife::degradation

#endif
