#include <cmath>
#include <vector>

#include "bind_degradation_drawn.h"
#include "cyclelife/degradation/unit.h"

// Units outside the fit. `drawn` is from R's drawn_population(), and `units` from core_units().
namespace bind = cyclelife::bind;
namespace core = cyclelife::degradation;

namespace {

std::vector<core::FieldUnit> read_field_units(const Rcpp::List& units,
                                              const core::DrawnCells& cells) {
  const auto end_ages = bind::read_clocks(units["end_age"]);
  const Rcpp::List seen = units["observations"];
  const auto ages = bind::read_clocks(seen["age"]);
  const std::vector<std::size_t> levels(end_ages.size(), cells.record.levels);
  std::vector<core::FieldUnit> found;
  for (const core::Record<double>& record : bind::read_records(units, cells.form, levels)) {
    found.push_back({record, {}});
  }
  const auto owner = bind::to_indices(seen["cell"], found.size());
  bind::require(ages.size() == owner.size());
  for (std::size_t k = 0; k < owner.size(); ++k) found[owner[k]].ages.push_back(ages[k]);
  for (std::size_t k = 0; k < found.size(); ++k) {
    found[k].ages.push_back(end_ages[k]);
    if (std::isnan(end_ages[k][0])) found[k].ages.clear();
  }
  return found;
}

}  // namespace

// The `draws` have a row for each of the `drifts`. They have a column for each unit's life or,
// without a `threshold`, for each of the `times` of each unit in turn.
// [[Rcpp::export(rng = false)]]
Rcpp::List degradation_units_cpp(const Rcpp::List& drawn, const Rcpp::List& units,
                                 const Rcpp::NumericVector& drifts,
                                 const std::vector<double>& threshold, const Rcpp::List& times,
                                 const Rcpp::List& executor) {
  const core::DrawnPopulations population = bind::read_population(drawn);
  const std::vector<core::FieldUnit> all = read_field_units(units, population.typical);
  const auto ends = Rcpp::as<std::vector<double>>(units["end"]);
  const auto phases = Rcpp::as<std::vector<double>>(units["phase"]);
  const auto rates = bind::read_clocks(units["rates"]);
  const std::size_t seen = bind::read_count(units, "seen");
  bind::require(ends.size() == all.size() && phases.size() == all.size() &&
                rates.size() == all.size() && seen > 0 && drifts.size() > 0 &&
                seen <= population.typical.record.levels &&
                static_cast<std::size_t>(times.size()) == (threshold.empty() ? all.size() : 0));
  std::vector<std::vector<core::Clocks<double>>> asked;
  std::vector<Eigen::Index> first{0};
  for (std::size_t k = 0; k < all.size(); ++k) {
    if (threshold.empty()) asked.push_back(bind::read_clocks(times[static_cast<int>(k)]));
    first.push_back(first.back() + static_cast<Eigen::Index>(asked.empty() ? 1 : asked[k].size()));
    const auto& steps = all[k].record.steps;
    for (std::size_t step = 0; step <= core::step_at(steps, ends[k]); ++step) {
      bind::require(steps[step].level < seen);
    }
  }

  const core::UnitPrior prior(population, seen);
  core::DrawnCells blank = population.typical;
  blank.parameters.resize(0, 0);
  blank.drifts = bind::to_vector(drifts);
  const Eigen::Index count = blank.drifts.size();
  Eigen::MatrixXd draws(count, first.back()), checks(all.size(), 3);
  cyclelife::parallel_for(all.size(), bind::executor(executor), [&](std::size_t k) {
    core::DrawnCells cells = blank;
    cells.record = core::with_spells(all[k], ends[k]);
    core::UnitPosterior found = core::sample_unit(prior, cells.record, ends[k], count);
    checks.row(static_cast<Eigen::Index>(k)) << found.log_evidence, found.misfit, found.wild_count;
    cells.parameters.swap(found.parameters);
    cells.error_scales.swap(found.error_scales);
    cells.rates = rates[k];
    cells.drift_from = ends[k];
    cells.timetable.phase = phases[k];
    Eigen::MatrixXd results(first[k + 1] - first[k], count);
    if (threshold.empty()) {
      core::kernel().readings(cells, {0, count}, asked[k], core::Reading::kMeasurement, results);
    } else {
      core::kernel().lives(cells, {0, count}, threshold[0], ends[k], results);
    }
    draws.middleCols(first[k], results.rows()) = results.transpose();
  });
  return Rcpp::List::create(Rcpp::Named("draws") = bind::from_matrix(draws),
                            Rcpp::Named("checks") = bind::from_matrix(checks));
}

// A row for each unit, and a column for each draw.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_field_cpp(const Rcpp::List& drawn, const Rcpp::List& units,
                                          const Rcpp::List& executor) {
  const core::DrawnPopulations population = bind::read_population(drawn);
  const std::vector<core::FieldUnit> all = read_field_units(units, population.typical);
  for (const core::FieldUnit& unit : all) {
    const std::size_t count = unit.record.observations.size();
    bind::require(unit.ages.size() > count && unit.record.noises.size() == count);
  }
  const auto fill = [&](core::Columns columns, Eigen::MatrixXd& results) {
    core::kernel().field_likelihoods(population, all, columns, results);
  };
  return bind::for_all_draws(population.typical, all.size(), executor, fill);
}

// `drawn` is a cell that follows a timetable from its start.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_served_cpp(const Rcpp::List& drawn,
                                           const std::vector<double>& times) {
  const core::DrawnCells cells = bind::read_drawn(drawn);
  bind::require(!cells.timetable.ends.empty() && cells.parameters.cols() > 0);
  return bind::from_matrix(core::kernel().served(cells, times));
}
