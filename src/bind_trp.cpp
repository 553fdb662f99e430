#include <algorithm>
#include <utility>
#include <vector>

#include "bind_trp.h"
#include "cyclelife/trp/bootstrap.h"
#include "cyclelife/trp/steps.h"

namespace bind = cyclelife::bind;
namespace trp = cyclelife::trp;
using bind::Problem;
using bind::read_processes;

namespace {

// One number from each process; not a number where its parameters are out of range.
template <class Quantity>
std::vector<double> map_processes(const std::vector<trp::Process>& processes,
                                  const Quantity& quantity) {
  std::vector<double> values(processes.size(), cyclelife::kNotANumber);
  for (std::size_t i = 0; i < processes.size(); ++i) {
    if (processes[i].valid()) values[i] = quantity(processes[i], i);
  }
  return values;
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List trp_log_likelihood_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& at) {
  const Problem input(problem, at);
  cyclelife::Derivatives result;
  input.model.log_likelihood(input.paths, input.parameters, result);
  return bind::write_derivatives(result);
}

// [[Rcpp::export(rng = false)]]
Rcpp::List trp_fit_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& start) {
  const Problem input(problem, start);
  return bind::climb(input.parameters, 1e-10,
                     [&](const Eigen::VectorXd& at, cyclelife::Derivatives& out) {
                       input.model.log_likelihood(input.paths, at, out);
                     });
}

// From the maximum without a frailty: the one with it, and its `variance` and `noise`.
// [[Rcpp::export(rng = false)]]
Rcpp::List trp_fit_frailty_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& plain) {
  constexpr double kTolerance = 1e-8;
  const Problem input(problem, plain);
  const trp::FrailtyFit fit =
      trp::fit_frailty(input.model, input.paths,
                       input.model.fit(input.paths, input.parameters, kTolerance), kTolerance);
  Rcpp::List out = bind::write_maximum(fit.maximum);
  out["variance"] = fit.variance;
  out["noise"] = fit.noise;
  return out;
}

// A row for each replicate: its parameters and, if asked, their covariance by columns.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix trp_bootstrap_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& at,
                                      int replicates, bool covariance, double seed,
                                      const Rcpp::List& executor) {
  const Problem input(problem, at);
  bind::require(!covariance || input.variances.empty());
  const Eigen::Index size = input.parameters.size();
  Eigen::MatrixXd refits = Eigen::MatrixXd::Constant(
      replicates, covariance ? size * (size + 1) : size, cyclelife::kNotANumber);
  const trp::RefitSink keep = [&](std::size_t replicate, const trp::Paths&,
                                  const trp::FrailtyFit& fit) {
    const cyclelife::Maximum& refit = fit.maximum;
    auto row = refits.row(static_cast<Eigen::Index>(replicate));
    row.head(size) = refit.parameters.head(size);
    if (!covariance) return;
    const Eigen::LLT<Eigen::MatrixXd> information(-refit.at.hessian);
    for (Eigen::Index k = 0; k < size; ++k) {
      const Eigen::VectorXd column = information.solve(Eigen::VectorXd::Unit(size, k));
      row.segment(size * (k + 1), size) = column;
    }
  };
  trp::bootstrap(input.model, input.paths, input.parameters, input.variances, replicates,
                 bind::seed(seed), bind::executor(executor), keep);
  return bind::from_matrix(refits);
}

// K-S distances, a column for each level: the data's in the first row, then each replicate's.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix trp_ks_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& at,
                               const std::vector<std::size_t>& level_of_unit, int levels,
                               int replicates, double seed, const Rcpp::List& executor) {
  const Problem input(problem, at);
  Eigen::MatrixXd distances =
      Eigen::MatrixXd::Constant(replicates + 1, levels, cyclelife::kNotANumber);
  const auto record = [&](std::size_t row, const trp::Paths& paths,
                          const std::vector<trp::Process>& fitted) {
    const std::vector<double> found = trp::ks_distances(fitted, paths, level_of_unit, levels);
    distances.row(static_cast<Eigen::Index>(row)) =
        Eigen::Map<const Eigen::RowVectorXd>(found.data(), levels);
  };
  record(0, input.paths, input.own_processes());
  trp::bootstrap(
      input.model, input.paths, input.parameters, input.variances, replicates, bind::seed(seed),
      bind::executor(executor),
      [&](std::size_t replicate, const trp::Paths& paths, const trp::FrailtyFit& refit) {
        record(replicate + 1, paths,
               trp::own_processes(input.model, paths, refit.maximum.parameters, refit.variance));
      });
  return bind::from_matrix(distances);
}

// Each observed gap on the renewal scale, and the renewal distribution function there.
// [[Rcpp::export(rng = false)]]
Rcpp::List trp_transform_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& at) {
  const Problem input(problem, at);
  std::vector<double> gaps;
  std::vector<double> probabilities;
  const std::vector<trp::Process> processes = input.own_processes();
  for (std::size_t unit = 0; unit < input.paths.size(); ++unit) {
    Rcpp::checkUserInterrupt();
    const trp::Process& process = processes[unit];
    for (const double x : trp::transformed_gaps(process, input.paths[unit])) gaps.push_back(x);
    for (const double p : trp::gap_probabilities(process, input.paths[unit])) {
      probabilities.push_back(p);
    }
  }
  return Rcpp::List::create(Rcpp::Named("gap") = gaps, Rcpp::Named("probability") = probabilities);
}

// [[Rcpp::export(rng = false)]]
std::vector<double> trp_mean_gap_cpp(const Rcpp::List& family, const Rcpp::NumericMatrix& processes,
                                     const std::vector<double>& index) {
  return map_processes(read_processes(family, processes),
                       [&index](const trp::Process& process, std::size_t i) {
                         return process.mean_gap(index.at(i));
                       });
}

// [[Rcpp::export(rng = false)]]
std::vector<double> trp_variance_cpp(const Rcpp::List& family,
                                     const Rcpp::NumericMatrix& processes) {
  return map_processes(
      read_processes(family, processes),
      [](const trp::Process& process, std::size_t) { return process.renewal_variance(); });
}

// [[Rcpp::export(rng = false)]]
std::vector<double> trp_crossing_cpp(const Rcpp::List& family, const Rcpp::NumericMatrix& processes,
                                     double threshold) {
  return map_processes(read_processes(family, processes),
                       [threshold](const trp::Process& process, std::size_t) {
                         return process.crossing(threshold);
                       });
}

// [[Rcpp::export(rng = false)]]
std::vector<double> trp_first_passage_cpp(const Rcpp::List& family,
                                          const Rcpp::NumericMatrix& processes, double threshold,
                                          double seed, const Rcpp::List& executor) {
  const std::vector<trp::Process> cells = read_processes(family, processes);
  std::vector<double> lives(cells.size(), cyclelife::kNotANumber);
  cyclelife::parallel_for(cells.size(), bind::executor(executor), [&](std::size_t i) {
    cyclelife::RandomStream random(bind::seed(seed), i);
    if (cells[i].valid()) lives[i] = cells[i].first_passage(threshold, random);
  });
  return lives;
}

// Each unit's frailty, at its expectation given its paths: a value for each of its steps.
// [[Rcpp::export(rng = false)]]
std::vector<double> trp_frailties_cpp(const Rcpp::List& problem, const Rcpp::NumericVector& at) {
  const Problem input(problem, at);
  const std::vector<trp::Process> own = input.own_processes();
  return map_processes(
      trp::worn_processes(input.model, input.paths, input.parameters),
      [&own](const trp::Process& typical, std::size_t i) { return own[i].a / typical.a; });
}

// The given number of gaps from each process, end to end. `continues` is as in unit_steps().
// [[Rcpp::export(rng = false)]]
std::vector<double> trp_simulate_cpp(const Rcpp::List& family, const Rcpp::NumericMatrix& processes,
                                     const std::vector<std::size_t>& counts, double seed,
                                     const std::vector<bool>& continues) {
  const std::vector<trp::Process> rows = read_processes(family, processes);
  bind::require(counts.size() == rows.size() && continues.size() == rows.size());
  trp::Paths paths(rows.size());
  std::vector<double> gaps;
  for (const trp::Steps steps : trp::unit_steps(continues, rows.size())) {
    cyclelife::RandomStream random(bind::seed(seed), steps.first);
    Rcpp::checkUserInterrupt();
    for (std::size_t row = steps.first; row < steps.end; ++row)
      paths[row].assign(counts[row], {cyclelife::kNotANumber, trp::GapStatus::kObserved});
    trp::redraw_steps(rows, steps, 1, paths, random);
    for (std::size_t row = steps.first; row < steps.end; ++row) {
      for (const trp::Gap& gap : std::exchange(paths[row], {})) gaps.push_back(gap.length);
    }
  }
  return gaps;
}
