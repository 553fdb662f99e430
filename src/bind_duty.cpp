#include <vector>

#include "bind_eigen.h"
#include "cyclelife/duty/cluster.h"
#include "cyclelife/duty/rainflow.h"

namespace bind = cyclelife::bind;
namespace duty = cyclelife::duty;

namespace {

duty::Times read_times(SEXP time) {
  bind::require(Rf_isReal(time) || Rf_isInteger(time));
  return Rf_isReal(time) ? duty::Times{REAL(time), nullptr} : duty::Times{nullptr, INTEGER(time)};
}

// The list that R's charge_trace() builds. It must outlast the result, which points into it.
duty::Trace read_trace(const Rcpp::List& trace) {
  SEXP time = trace["time"], soc = trace["soc"];
  bind::require(Rf_isReal(soc) && Rf_xlength(time) == Rf_xlength(soc) && Rf_xlength(soc) > 0);
  return {read_times(time), REAL(soc),       static_cast<std::size_t>(Rf_xlength(soc)),
          trace["end"],     trace["closed"], trace["jumps"]};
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

// The rows after which the `time` does not go on by between 0 and `longest`.
// [[Rcpp::export(rng = false)]]
std::vector<double> odd_steps_cpp(SEXP time, double longest) {
  std::vector<double> rows;
  const duty::Times times = read_times(time);
  for (R_xlen_t k = 1, size = Rf_xlength(time); k < size; ++k) {
    const double step = times[k] - times[k - 1];
    if (!(step > 0 && step <= longest)) rows.push_back(static_cast<double>(k));
  }
  return rows;
}

// As range(), in a fifth of its time. Both ends are not a number unless all values are finite.
// [[Rcpp::export(rng = false)]]
std::vector<double> finite_range_cpp(const Rcpp::NumericVector& x) {
  constexpr Eigen::Index kBlock = 2048;
  const Eigen::Map<const Eigen::ArrayXd> all(x.begin(), x.size());
  double low = HUGE_VAL, high = -HUGE_VAL, zero = 0;
  for (Eigen::Index first = 0; first < all.size(); first += kBlock) {
    const auto block = all.segment(first, std::min(kBlock, all.size() - first));
    low = std::min(low, block.minCoeff());
    high = std::max(high, block.maxCoeff());
    zero += (0 * block).sum();
  }
  return {low + zero, high + zero};
}

// As findInterval(), from 1 up, but without a pass over all of the rising `time`.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector rows_at_cpp(const Rcpp::NumericVector& at, SEXP time) {
  const duty::Times times = read_times(time);
  const auto size = static_cast<std::size_t>(Rf_xlength(time));
  bind::require(size > 0);
  const auto row = [&](const auto* first, double x) {
    return static_cast<double>(std::upper_bound(first + 1, first + size, x) - first);
  };
  return Rcpp::NumericVector::import_transform(at.begin(), at.end(), [&](double x) {
    return times.real != nullptr ? row(times.real, x) : row(times.whole, x);
  });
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
