#ifndef CYCLELIFE_TRP_FRAILTY_H
#define CYCLELIFE_TRP_FRAILTY_H

#include <Eigen/Core>
#include <cstddef>
#include <vector>

#include "cyclelife/trp/model.h"

// Each unit's trend is multiplied by its frailty, a gamma variable with mean 1 (Lindqvist et al.).
namespace cyclelife::trp {

// The log-likelihood with the frailties integrated out. The last parameter is the log of their
// variance.
void frailty_log_likelihood(const Model& model, const Paths& paths,
                            const Eigen::VectorXd& parameters, Derivatives& out);

// The distribution of a unit's frailty given its path, on the nodes of the quadrature.
struct FrailtyPosterior {
  Eigen::ArrayXd frailty, weight;

  double mean() const { return (frailty * weight).sum(); }
  double variance() const { return ((frailty - mean()).square() * weight).sum(); }
  double draw(RandomStream& random) const;
};

FrailtyPosterior frailty_posterior(const Process& process, const Path& path, double variance);

// As worn_processes(), with each unit's frailty at its expectation given its paths.
std::vector<Process> own_processes(const Model& model, const Paths& paths,
                                   const Eigen::VectorXd& parameters, double variance);

struct FrailtyFit {
  // Unless the variance is 0, the last parameter is the log of the variance plus `noise`.
  Maximum maximum;
  double variance = 0;
  double noise = 0;  // the variance with which a path measures its own log frailty, on average
};

// Climbs from `plain`, the maximum without a frailty. For paths that each have observed gaps.
FrailtyFit fit_frailty(const Model& model, const Paths& paths, const Maximum& plain,
                       double tolerance);

}  // namespace cyclelife::trp

#endif
