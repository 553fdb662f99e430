#ifndef CYCLELIFE_TRP_BOOTSTRAP_H
#define CYCLELIFE_TRP_BOOTSTRAP_H

#include <Eigen/Core>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "cyclelife/core/parallel.h"
#include "cyclelife/trp/frailty.h"

namespace cyclelife::trp {

// Receives each refit that converged, on any thread, with the data that it was fitted to.
using RefitSink = std::function<void(std::size_t replicate, const Paths&, const FrailtyFit&)>;

// The parametric bootstrap: simulates tests laid out like `paths`, and refits each. The frailty
// has each of the `variances` in turn; without any, it is neither drawn nor fitted.
void bootstrap(const Model& model, const Paths& paths, const Eigen::VectorXd& parameters,
               const std::vector<double>& variances, std::size_t replicates, std::uint64_t seed,
               const Executor& executor, const RefitSink& sink);

// The renewal distribution function at each of the path's observed gaps.
std::vector<double> gap_probabilities(const Process& process, const Path& path);

// The Kolmogorov-Smirnov distance between each level's gaps and their renewal distribution.
std::vector<double> ks_distances(const std::vector<Process>& processes, const Paths& paths,
                                 const std::vector<std::size_t>& level_of_unit, std::size_t levels);

}  // namespace cyclelife::trp

#endif
