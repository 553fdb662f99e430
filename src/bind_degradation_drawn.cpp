#include <map>
#include <string>
#include <vector>

#include "bind_degradation_drawn.h"
#include "cyclelife/degradation/laplace.h"

// Each function takes the list that R's drawn_cells() builds, and gives a column for each draw.
namespace bind = cyclelife::bind;
namespace core = cyclelife::degradation;

namespace {

core::Pack read_pack(const Rcpp::List& pack) {
  const std::map<std::string, core::Averaged> kinds{{"value", core::Averaged::kValue},
                                                    {"exponential", core::Averaged::kExponential},
                                                    {"reciprocal", core::Averaged::kReciprocal}};
  return {bind::read_count(pack, "series"), bind::read_count(pack, "parallel"),
          kinds.at(Rcpp::as<std::string>(pack["averaged"])), pack["dead_value"]};
}

}  // namespace

// Each draw's life, which is sought from the time `from` on.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_lives_cpp(const Rcpp::List& drawn, double threshold, double from,
                                          const Rcpp::List& executor) {
  const core::DrawnCells cells = bind::read_drawn(drawn);
  return bind::for_all_draws(cells, 1, executor,
                             [&](core::Columns columns, Eigen::MatrixXd& results) {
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
  const core::DrawnCells cells = bind::read_drawn(drawn);
  const std::vector<core::Clocks<double>> clocks = bind::read_clocks(times);
  const auto fill = [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().readings(cells, columns, clocks, reading, results);
  };
  return bind::for_all_draws(cells, clocks.size(), executor, fill);
}

// The record's standardised innovations, and in a last row the cell's residual scale.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_innovations_cpp(const Rcpp::List& drawn,
                                                const Rcpp::List& executor) {
  const core::DrawnCells cells = bind::read_drawn(drawn);
  const auto fill = [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().innovations(cells, columns, results);
  };
  return bind::for_all_draws(cells, cells.record.observations.size() + 1, executor, fill);
}

// The information of the record on the parameters, under the first draw.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_information_cpp(const Rcpp::List& drawn) {
  const core::DrawnCells cells = bind::read_drawn(drawn);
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
    all.push_back(bind::read_population(part));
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
  return bind::for_all_draws(all[0].typical, rows, executor, fill);
}
