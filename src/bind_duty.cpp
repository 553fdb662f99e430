#include <vector>

#include "bind_eigen.h"
#include "cyclelife/duty/cluster.h"
#include "cyclelife/duty/rainflow.h"

namespace bind = cyclelife::bind;
namespace duty = cyclelife::duty;

namespace {

// The list that R's charge_trace() builds. It must outlast the result, which points into it.
duty::Trace read_trace(const Rcpp::List& trace) {
  SEXP time = trace["time"], soc = trace["soc"];
  bind::require(Rf_isReal(time) && Rf_isReal(soc) && Rf_xlength(time) == Rf_xlength(soc) &&
                Rf_xlength(time) > 0);
  return {REAL(time),   REAL(soc),       static_cast<std::size_t>(Rf_xlength(time)),
          trace["end"], trace["closed"], trace["jumps"]};
}

Rcpp::NumericVector moved(std::vector<double>& values) {
  const std::vector<double> taken = std::move(values);
  return {taken.begin(), taken.end()};
}

}  // namespace

// The unit of time is so many `days`. Rates are per hour.
// [[Rcpp::export(rng = false)]]
Rcpp::List rainflow_cpp(const Rcpp::List& trace, const Rcpp::List& stresses,
                        const std::vector<double>& asked, double days) {
  const duty::Trace read = read_trace(trace);
  std::vector<const double*> columns;
  for (SEXP column : stresses) {
    bind::require(Rf_isReal(column) && static_cast<std::size_t>(Rf_xlength(column)) == read.size);
    columns.push_back(REAL(column));
  }
  duty::Cycles cycles = duty::count_cycles(read, columns, asked);
  for (double& rate : cycles.charge_rate) rate /= 24 * days;
  for (double& rate : cycles.discharge_rate) rate /= 24 * days;
  Rcpp::List means(stresses.size());
  for (int k = 0; k < means.size(); ++k) means[k] = moved(cycles.stresses[k]);
  return Rcpp::List::create(
      Rcpp::Named("dod") = moved(cycles.depth), Rcpp::Named("soc") = moved(cycles.middle),
      Rcpp::Named("count") = moved(cycles.count),
      Rcpp::Named("charge_c") = moved(cycles.charge_rate),
      Rcpp::Named("discharge_c") = moved(cycles.discharge_rate),
      Rcpp::Named("time") = moved(cycles.time), Rcpp::Named("stresses") = means,
      Rcpp::Named("cycle_at") = cycles.cycle_at);
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector without_noise_cpp(const Rcpp::NumericVector& soc, double depth) {
  bind::require(soc.size() > 0 && depth > 0);
  const std::vector<std::size_t> kept = duty::without_noise(soc.begin(), soc.size(), depth);
  return Rcpp::NumericVector::import_transform(
      kept.begin(), kept.end(), [](std::size_t k) { return static_cast<double>(k + 1); });
}

// [[Rcpp::export(rng = false)]]
Rcpp::List divide_throughput_cpp(const Rcpp::List& trace, int shares) {
  bind::require(shares > 0);
  const duty::Throughput found = duty::divide_throughput(read_trace(trace), shares);
  return Rcpp::List::create(Rcpp::Named("total") = found.total, Rcpp::Named("times") = found.times);
}

// The rows after which the `time` goes on by more than `longest`.
// [[Rcpp::export(rng = false)]]
std::vector<double> long_steps_cpp(const Rcpp::NumericVector& time, double longest) {
  std::vector<double> rows;
  const double* const times = time.begin();
  for (R_xlen_t k = 1, size = time.size(); k < size; ++k) {
    if (times[k] - times[k - 1] > longest) rows.push_back(static_cast<double>(k));
  }
  return rows;
}

// The clusters count from 1.
// [[Rcpp::export(rng = false)]]
std::vector<int> cluster_points_cpp(const Rcpp::NumericMatrix& points,
                                    const Rcpp::NumericVector& weights,
                                    const std::vector<int>& groups, int most) {
  bind::require(weights.size() == points.nrow() && most > 0 &&
                groups.size() == static_cast<std::size_t>(points.nrow()));
  std::vector<int> numbers =
      duty::cluster_points(bind::to_matrix(points), bind::to_vector(weights), groups, most);
  for (int& number : numbers) ++number;
  return numbers;
}
