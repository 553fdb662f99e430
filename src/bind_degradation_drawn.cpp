#include <map>
#include <string>
#include <vector>

#include "bind_degradation.h"
#include "cyclelife/degradation/laplace.h"

// Each function takes the list that R's drawn_cells() builds, and gives a column for each draw.
namespace bind = cyclelife::bind;
namespace core = cyclelife::degradation;

namespace {

core::DrawnCells read_drawn(const Rcpp::List& drawn) {
  core::DrawnCells cells{};
  cells.form = bind::read_form(drawn);
  cells.parameters = bind::to_matrix(drawn["drawn"]);
  const Rcpp::NumericMatrix scales = drawn["scales"];
  const auto names = Rcpp::as<bind::Names>(Rcpp::rownames(scales));
  bind::require(scales.ncol() == cells.parameters.cols());
  cells.error_scales.resize(core::kErrorScales, scales.ncol());
  for (int k = 0; k < core::kErrorScales; ++k) {
    const auto row = static_cast<int>(bind::find_name(names, core::kErrorScaleNames[k]));
    for (int draw = 0; draw < scales.ncol(); ++draw)
      cells.error_scales(k, draw) = scales(row, draw);
  }
  cells.error_constants = bind::read_error_constants(drawn);
  cells.record =
      bind::read_records(drawn, cells.form, {cells.parameters.rows() / cells.form.size})[0];
  cells.rates = bind::read_clocks(drawn["rates"]).at(0);
  cells.seed = bind::seed(drawn["seed"]);
  cells.drifts = bind::to_vector(drawn["drifts"]);
  cells.drift_from = drawn["drift_from"];
  bind::require(cells.drifts.size() == cells.parameters.cols());
  return cells;
}

// Calls fill(columns, results) over all draws. A run is a whole number of vectors of any width.
template <class Fill>
Rcpp::NumericMatrix for_all_draws(const core::DrawnCells& cells, std::size_t rows,
                                  const Rcpp::List& executor, const Fill& fill) {
  constexpr std::size_t kRun = 128;
  Eigen::MatrixXd results(rows, cells.parameters.cols());
  cyclelife::parallel_runs(
      results.cols(), kRun, bind::executor(executor), [&](std::size_t first, std::size_t end) {
        fill(core::Columns{static_cast<Eigen::Index>(first), static_cast<Eigen::Index>(end)},
             results);
      });
  return bind::from_matrix(results);
}

}  // namespace

// Each draw's life, which is sought from the time `from` on.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_lives_cpp(const Rcpp::List& drawn, double threshold, double from,
                                          const Rcpp::List& executor) {
  const core::DrawnCells cells = read_drawn(drawn);
  return for_all_draws(cells, 1, executor, [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().lives(cells, columns, threshold, from, results);
  });
}

// A row for each time. `what` is "path", "wear", "measurement" or "series".
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_values_cpp(const Rcpp::List& drawn,
                                           const Rcpp::NumericMatrix& times,
                                           const std::string& what, const Rcpp::List& executor) {
  const std::map<std::string, core::Reading> readings{{"path", core::Reading::kPath},
                                                      {"wear", core::Reading::kWear},
                                                      {"measurement", core::Reading::kMeasurement},
                                                      {"series", core::Reading::kSeries}};
  const core::Reading reading = readings.at(what);
  const core::DrawnCells cells = read_drawn(drawn);
  const std::vector<core::Clocks<double>> clocks = bind::read_clocks(times);
  const auto fill = [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().readings(cells, columns, clocks, reading, results);
  };
  return for_all_draws(cells, clocks.size(), executor, fill);
}

// The record's standardised innovations, and in a last row the cell's residual scale.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_innovations_cpp(const Rcpp::List& drawn,
                                                const Rcpp::List& executor) {
  const core::DrawnCells cells = read_drawn(drawn);
  const auto fill = [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().innovations(cells, columns, results);
  };
  return for_all_draws(cells, cells.record.observations.size() + 1, executor, fill);
}

// The information of the record on the parameters, under the first draw.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_information_cpp(const Rcpp::List& drawn) {
  const core::DrawnCells cells = read_drawn(drawn);
  bind::require(cells.parameters.cols() > 0);
  return bind::from_matrix(core::record_information(cells));
}

// The lives at the `shares`, and in further rows the shares failed by the `times`. `drawn` is from
// R's drawn_population().
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_population_cpp(const Rcpp::List& drawn, double threshold,
                                               const std::vector<double>& shares,
                                               const std::vector<double>& times,
                                               const Rcpp::List& executor) {
  const core::DrawnPopulations all{
      read_drawn(drawn), bind::to_matrix(drawn["directions"]), bind::to_matrix(drawn["scatter"]),
      bind::to_matrix(drawn["sudden_rates"]), bind::to_vector(drawn["sudden_shapes"])};
  const Eigen::MatrixXd& typical = all.typical.parameters;
  const auto levels = static_cast<Eigen::Index>(all.typical.record.levels);
  const Eigen::Index drifting = all.scales.rows() - all.directions.cols();
  bind::require(all.scales.cols() == typical.cols() && all.directions.rows() == typical.rows() &&
                (drifting == 0 || drifting == 1) &&
                (all.sudden_rates.rows() == 0 || all.sudden_rates.rows() == levels) &&
                all.sudden_rates.cols() == typical.cols() &&
                all.sudden_shapes.size() == typical.cols());
  const auto fill = [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().populations(all, columns, threshold, shares, times, results);
  };
  return for_all_draws(all.typical, shares.size() + times.size(), executor, fill);
}
