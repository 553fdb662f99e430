#ifndef CYCLELIFE_BIND_DEGRADATION_DRAWN_H
#define CYCLELIFE_BIND_DEGRADATION_DRAWN_H

#include <vector>

#include "bind_degradation.h"
#include "cyclelife/core/parallel.h"

// Reads the lists that R's drawn_cells() and drawn_population() build.
namespace cyclelife::bind {

inline degradation::Timetable read_timetable(const Rcpp::List& list,
                                             const degradation::DrawnCells& cells) {
  degradation::Timetable timetable{Rcpp::as<std::vector<double>>(list["ends"]),
                                   read_count(list, "seasons"),
                                   {},
                                   {},
                                   to_matrix(list["nodes"])};
  const Rcpp::List spent = list["spent"], exposed = list["exposed"];
  const auto losses = static_cast<int>(cells.form.losses.size());
  require(!timetable.ends.empty() && timetable.seasons <= timetable.ends.size() &&
          timetable.nodes.cols() > 0 && spent.size() == losses && exposed.size() == losses);
  const auto read = [&](const Rcpp::NumericMatrix& amounts) {
    require(static_cast<std::size_t>(amounts.ncol()) == timetable.ends.size() &&
            amounts.nrow() * static_cast<Eigen::Index>(cells.form.size) == timetable.nodes.rows());
    return to_matrix(amounts);
  };
  for (int k = 0; k < losses; ++k) {
    timetable.spent[k] = read(spent[k]);
    timetable.exposed[k] = read(exposed[k]);
  }
  return timetable;
}

inline degradation::DrawnCells read_drawn(const Rcpp::List& drawn) {
  degradation::DrawnCells cells{};
  cells.form = read_form(drawn);
  cells.parameters = to_matrix(drawn["drawn"]);
  const Rcpp::NumericMatrix scales = drawn["scales"];
  const auto names = Rcpp::as<Names>(Rcpp::rownames(scales));
  require(scales.ncol() == cells.parameters.cols());
  const Names wanted = read_error_names(drawn);
  cells.error_scales.resize(static_cast<Eigen::Index>(wanted.size()), scales.ncol());
  for (int k = 0; k < cells.error_scales.rows(); ++k) {
    const auto row = static_cast<int>(find_name(names, wanted[k]));
    for (int draw = 0; draw < scales.ncol(); ++draw)
      cells.error_scales(k, draw) = scales(row, draw);
  }
  cells.error_constants = read_error_constants(drawn);
  cells.record = read_records(drawn, cells.form, {cells.parameters.rows() / cells.form.size})[0];
  cells.rates = read_clocks(drawn["rates"]).at(0);
  cells.seed = seed(drawn["seed"]);
  cells.drifts = to_vector(drawn["drifts"]);
  cells.drift_from = drawn["drift_from"];
  require(cells.drifts.size() == cells.parameters.cols());
  if (!Rf_isNull(drawn["timetable"])) cells.timetable = read_timetable(drawn["timetable"], cells);
  return cells;
}

inline degradation::DrawnPopulations read_population(const Rcpp::List& drawn) {
  degradation::DrawnPopulations all{
      read_drawn(drawn),
      to_matrix(drawn["directions"]),
      to_matrix(drawn["scatter"]),
      to_matrix(drawn["sudden_rates"]),
      to_vector(drawn["sudden_shapes"]),
      {},
      static_cast<Eigen::Index>(read_count(drawn, "shared_directions")),
      drawn["share"]};
  const Eigen::MatrixXd& typical = all.typical.parameters;
  const auto levels = static_cast<Eigen::Index>(all.typical.record.levels);
  const Eigen::Index drifting = all.scales.rows() - all.directions.cols();
  require(all.scales.cols() == typical.cols() && all.directions.rows() == typical.rows() &&
          (drifting == 0 || drifting == 1) && all.shared_directions <= all.directions.cols() &&
          (all.sudden_rates.rows() == 0 || all.sudden_rates.rows() == levels) &&
          all.sudden_rates.cols() == typical.cols() && all.sudden_shapes.size() == typical.cols());
  for (const Rcpp::NumericMatrix spread : Rcpp::List(drawn["spreads"])) {
    require(spread.nrow() == typical.rows() && spread.ncol() == typical.cols());
    all.spreads.push_back(to_matrix(spread));
  }
  return all;
}

// Calls fill(columns, results) over all draws. A run is a whole number of vectors of any width.
template <class Fill>
Rcpp::NumericMatrix for_all_draws(const degradation::DrawnCells& cells, std::size_t rows,
                                  const Rcpp::List& settings, const Fill& fill) {
  constexpr std::size_t kRun = 128;
  Eigen::MatrixXd results(rows, cells.parameters.cols());
  parallel_runs(results.cols(), kRun, executor(settings), [&](std::size_t first, std::size_t end) {
    fill(degradation::Columns{static_cast<Eigen::Index>(first), static_cast<Eigen::Index>(end)},
         results);
  });
  return from_matrix(results);
}

}  // namespace cyclelife::bind

#endif
