#ifndef CYCLELIFE_TRP_MODEL_H
#define CYCLELIFE_TRP_MODEL_H

#include <Eigen/Core>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "cyclelife/core/optimise.h"
#include "cyclelife/core/random.h"
#include "cyclelife/trp/process.h"

namespace cyclelife::trp {

enum class GapStatus : std::uint8_t {
  kMissing,  // moves time on, but adds no likelihood term
  kObserved,
  kCensored
};

struct Gap {
  double length;
  GapStatus status;
};

// A unit's gaps, end to end from time zero.
using Path = std::vector<Gap>;
using Paths = std::vector<Path>;
// Units that share their rows of the design, and so their process.
using Pool = std::vector<std::size_t>;

// The rows of one unit, from `first` up to `end`. There are several if its stress changes in steps.
struct Steps {
  std::size_t first, end;
};

// `continues` says of each row whether it is a later step of the unit in the row before. If it is
// empty, each of the `rows` is a unit.
std::vector<Steps> unit_steps(const std::vector<bool>& continues, std::size_t rows);

// How three linear predictors become a unit's a, b and spread.
enum class Link {
  kLog,       // a and the spread on the log scale
  kIdentity,  // ATRP model 1
  kMean       // ATRP model 2: renewals N(exp(c), 1), rescaled to mean 1
};

// With derivatives in the three predictors.
Jet<3> unit_log_likelihood(const Family& family, Link link, const std::array<double, 3>& predictors,
                           const Path& path);

struct Model {
  Family family;
  Link link;
  // A row for each path. A block without columns fixes its predictor at zero.
  std::array<Eigen::MatrixXd, 3> design;
  // As in unit_steps(). A step has a path and a process of its own; see steps.h.
  std::vector<bool> continues = {};

  Eigen::Index parameter_count() const {
    return design[0].cols() + design[1].cols() + design[2].cols();
  }

  Process process(const Eigen::VectorXd& parameters, std::size_t unit) const;
  // Its log a, b and log spread, with derivatives in its predictors.
  std::array<Jet<3>, 3> log_process(const Eigen::VectorXd& parameters, std::size_t unit) const;
  // Adds a unit's term, with derivatives in its predictors, to those in the parameters.
  void accumulate(std::size_t unit, const Jet<3>& term, Derivatives& out) const;
  // The slope in each of `size` parameters, from the `slopes` in the unit's predictors.
  Eigen::VectorXd in_parameters(std::size_t unit, const std::array<double, 3>& slopes,
                                Eigen::Index size) const;
  void log_likelihood(const Paths& paths, const Eigen::VectorXd& parameters,
                      Derivatives& out) const;
  Maximum fit(const Paths& paths, const Eigen::VectorXd& start, double tolerance) const;

  // None unless the trend is log-linear, the renewals are normal, no gap is censored and no stress
  // changes.
  std::vector<Pool> pools(const Paths& paths) const;
  // As fit(), to 1e-4 standard errors; from a start near the maximum, in one pass over the gaps.
  Maximum refit(const Paths& paths, const std::vector<Pool>& pools, const Eigen::VectorXd& start,
                double tolerance) const;
};

// The path's observed gaps on the renewal scale, where the model makes them independent.
std::vector<double> transformed_gaps(const Process& process, const Path& path);

// Redraws the lengths of the path's gaps. False if the trend dies out before the last of them.
bool redraw(const Process& process, Path& path, RandomStream& random);

}  // namespace cyclelife::trp

#endif
