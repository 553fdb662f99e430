#include "cyclelife/trp/bootstrap.h"

#include <algorithm>
#include <cmath>

#include "cyclelife/trp/steps.h"

namespace cyclelife::trp {

void bootstrap(const Model& model, const Paths& paths, const Eigen::VectorXd& parameters,
               const std::vector<double>& variances, std::size_t replicates, std::uint64_t seed,
               const Executor& executor, const RefitSink& sink) {
  // Newton's last step from here lands within a thousandth of a standard error of the maximum.
  constexpr double kTolerance = 1e-3;
  std::vector<Process> truth;
  truth.reserve(paths.size());
  for (std::size_t unit = 0; unit < paths.size(); ++unit) {
    truth.push_back(model.process(parameters, unit));
    if (!truth.back().valid()) return;
  }
  const std::vector<Pool> pools = model.pools(paths);
  const std::vector<Steps> units = unit_steps(model.continues, paths.size());
  const auto refit_one = [&](std::size_t replicate, Paths& simulated) {
    RandomStream random(seed, replicate);
    const double variance = variances.empty() ? 0 : variances[replicate % variances.size()];
    for (const Steps steps : units) {
      const double frailty = variance > 0 ? random.gamma(1 / variance) * variance : 1;
      if (!redraw_steps(truth, steps, frailty, simulated, random)) return;
    }
    FrailtyFit refit{model.refit(simulated, pools, parameters, kTolerance)};
    if (!variances.empty() && refit.maximum.converged())
      refit = fit_frailty(model, simulated, refit.maximum, kTolerance);
    if (refit.maximum.converged()) sink(replicate, simulated, refit);
  };
  // Short refits share a task, and so one copy of the paths.
  constexpr std::size_t kGapsInTask = 4000;
  std::size_t gaps = 1;
  for (const Path& path : paths) gaps += path.size();
  const std::size_t run = variances.empty() ? 1 + kGapsInTask / gaps : 1;
  parallel_runs(replicates, run, executor, [&](std::size_t first, std::size_t end) {
    Paths simulated = paths;
    for (std::size_t replicate = first; replicate < end; ++replicate)
      refit_one(replicate, simulated);
  });
}

std::vector<double> gap_probabilities(const Process& process, const Path& path) {
  return process.visit([&](const auto&, const auto& renewal) {
    std::vector<double> values = transformed_gaps(process, path);
    for (double& value : values) value = -std::expm1(renewal.log_survival(value).value);
    return values;
  });
}

std::vector<double> ks_distances(const std::vector<Process>& processes, const Paths& paths,
                                 const std::vector<std::size_t>& level_of_unit,
                                 std::size_t levels) {
  std::vector<std::vector<double>> samples(levels);
  for (std::size_t unit = 0; unit < paths.size(); ++unit) {
    for (const double p : gap_probabilities(processes[unit], paths[unit])) {
      if (!std::isnan(p)) samples.at(level_of_unit.at(unit)).push_back(p);
    }
  }
  std::vector<double> distances(levels, 0);
  for (std::size_t level = 0; level < levels; ++level) {
    std::sort(samples[level].begin(), samples[level].end());
    const auto size = static_cast<double>(samples[level].size());
    double rank = 0;
    for (const double p : samples[level]) {
      distances[level] = std::max({distances[level], p - rank / size, (rank + 1) / size - p});
      rank += 1;
    }
  }
  return distances;
}

}  // namespace cyclelife::trp
