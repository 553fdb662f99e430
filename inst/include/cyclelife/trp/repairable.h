#ifndef CYCLELIFE_TRP_REPAIRABLE_H
#define CYCLELIFE_TRP_REPAIRABLE_H

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "cyclelife/trp/model.h"

// Repairable systems. Each system's trend may be multiplied by its frailty, a gamma variable with
// mean 1. The model's link must be the log.
namespace cyclelife::trp {

// The log-likelihood with the frailties integrated out. The last parameter is the log of their
// variance.
void frailty_log_likelihood(const Model& model, const Paths& paths,
                            const Eigen::VectorXd& parameters, Derivatives& out);

// The distribution of a system's frailty given its path, on the nodes of the quadrature.
struct FrailtyPosterior {
  Eigen::ArrayXd frailty, weight;

  double mean() const { return (frailty * weight).sum(); }
  double variance() const { return ((frailty - mean()).square() * weight).sum(); }
  double draw(RandomStream& random) const;
};

FrailtyPosterior frailty_posterior(const Process& process, const Path& path, double variance);

// The times of the failures in the `horizon` after the path's end, given its unfinished last gap.
// If the last failure was not seen, `unseen` is the time by which it came, and otherwise 0. It
// stops at `most` failures.
std::vector<double> future_failures(const Process& process, const Path& path, double unseen,
                                    double horizon, std::size_t most, RandomStream& random);

}  // namespace cyclelife::trp

#endif
