#include <map>
#include <string>
#include <vector>

#include "bind_degradation.h"
#include "cyclelife/degradation/laplace.h"

// Each function takes the list that R's drawn_cells() builds, and gives a column for each draw.
namespace bind = cyclelife::bind;
namespace core = cyclelife::degradation;

namespace {

core::Timetable read_timetable(const Rcpp::List& list, const core::DrawnCells& cells) {
  core::Timetable timetable{Rcpp::as<std::vector<double>>(list["ends"]),
                            bind::read_count(list, "seasons"),
                            {},
                            {},
                            bind::to_matrix(list["nodes"])};
  const Rcpp::List spent = list["spent"], exposed = list["exposed"];
  const auto losses = static_cast<int>(cells.form.losses.size());
  bind::require(!timetable.ends.empty() && timetable.seasons <= timetable.ends.size() &&
                timetable.nodes.cols() > 0 && spent.size() == losses && exposed.size() == losses);
  const auto read = [&](const Rcpp::NumericMatrix& amounts) {
    bind::require(static_cast<std::size_t>(amounts.ncol()) == timetable.ends.size() &&
                  amounts.nrow() * static_cast<Eigen::Index>(cells.form.size) ==
                      timetable.nodes.rows());
    return bind::to_matrix(amounts);
  };
  for (int k = 0; k < losses; ++k) {
    timetable.spent[k] = read(spent[k]);
    timetable.exposed[k] = read(exposed[k]);
  }
  return timetable;
}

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
  if (!Rf_isNull(drawn["timetable"])) cells.timetable = read_timetable(drawn["timetable"], cells);
  return cells;
}

core::DrawnPopulations read_population(const Rcpp::List& drawn) {
  core::DrawnPopulations all{
      read_drawn(drawn),
      bind::to_matrix(drawn["directions"]),
      bind::to_matrix(drawn["scatter"]),
      bind::to_matrix(drawn["sudden_rates"]),
      bind::to_vector(drawn["sudden_shapes"]),
      {},
      static_cast<Eigen::Index>(bind::read_count(drawn, "shared_directions")),
      drawn["share"]};
  const Eigen::MatrixXd& typical = all.typical.parameters;
  const auto levels = static_cast<Eigen::Index>(all.typical.record.levels);
  const Eigen::Index drifting = all.scales.rows() - all.directions.cols();
  bind::require(
      all.scales.cols() == typical.cols() && all.directions.rows() == typical.rows() &&
      (drifting == 0 || drifting == 1) && all.shared_directions <= all.directions.cols() &&
      (all.sudden_rates.rows() == 0 || all.sudden_rates.rows() == levels) &&
      all.sudden_rates.cols() == typical.cols() && all.sudden_shapes.size() == typical.cols());
  for (const Rcpp::NumericMatrix spread : Rcpp::List(drawn["spreads"])) {
    bind::require(spread.nrow() == typical.rows() && spread.ncol() == typical.cols());
    all.spreads.push_back(bind::to_matrix(spread));
  }
  return all;
}

core::Pack read_pack(const Rcpp::List& pack) {
  const std::map<std::string, core::Averaged> kinds{{"value", core::Averaged::kValue},
                                                    {"exponential", core::Averaged::kExponential},
                                                    {"reciprocal", core::Averaged::kReciprocal}};
  return {bind::read_count(pack, "series"), bind::read_count(pack, "parallel"),
          kinds.at(Rcpp::as<std::string>(pack["averaged"])), pack["dead_value"]};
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

// `parts` are from R's drawn_population(), and `pack` from core_pack(). With no `threshold`, the
// results are values in place of lives; see Question.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_population_cpp(const Rcpp::List& parts,
                                               const std::vector<double>& threshold,
                                               const std::vector<double>& shares,
                                               const std::vector<double>& times,
                                               const Rcpp::List& pack, const Rcpp::List& executor) {
  std::vector<core::DrawnPopulations> all;
  for (const Rcpp::List part : parts) {
    all.push_back(read_population(part));
    bind::require(all.back().scales.cols() == all.front().scales.cols());
  }
  bind::require(!all.empty());
  core::Question question{std::nullopt, shares, times, read_pack(pack)};
  if (!threshold.empty()) question.threshold = threshold[0];
  const auto fill = [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().populations(all, columns, question, results);
  };
  const std::size_t rows =
      threshold.empty() ? shares.size() * times.size() : shares.size() + times.size();
  return for_all_draws(all[0].typical, rows, executor, fill);
}
