#ifndef CYCLELIFE_BIND_DEGRADATION_H
#define CYCLELIFE_BIND_DEGRADATION_H

#include <algorithm>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "bind_eigen.h"
#include "cyclelife/degradation/kernel.h"

// Reads the degradation model's parts from R, by their names.
namespace cyclelife::bind {

using Names = std::vector<std::string>;

inline std::size_t read_count(const Rcpp::List& list, const char* name) {
  const double count = list[name];
  require(count >= 0 && count < 1e12);
  return static_cast<std::size_t>(count);
}

inline std::size_t find_name(const Names& names, const std::string& name) {
  const auto found = std::find(names.begin(), names.end(), name);
  require(found != names.end());
  return static_cast<std::size_t>(found - names.begin());
}

// A table of R's, whose columns have one length.
class Table {
 public:
  explicit Table(const Rcpp::List& columns) : columns_(columns), rows_(Rf_xlength(columns.at(0))) {}

  std::size_t rows() const { return rows_; }
  template <class Value>
  std::vector<Value> column(const char* name) const {
    auto values = Rcpp::as<std::vector<Value>>(columns_[name]);
    require(values.size() == rows_);
    return values;
  }

 private:
  Rcpp::List columns_;
  std::size_t rows_;
};

// A matrix with a column for each clock.
inline std::vector<degradation::Clocks<double>> read_clocks(const Rcpp::NumericMatrix& times) {
  require(times.ncol() >= 1 && static_cast<std::size_t>(times.ncol()) <= degradation::kMostClocks);
  std::vector<degradation::Clocks<double>> clocks(times.nrow());
  for (int k = 0; k < times.ncol(); ++k) {
    for (int row = 0; row < times.nrow(); ++row) clocks[row][k] = times(row, k);
  }
  return clocks;
}

// The list that R's core_form() builds. Each loss has the clock of its own place in the list.
inline degradation::Form read_form(const Rcpp::List& hierarchy) {
  using degradation::CurveKind;
  const std::map<std::string, CurveKind> kinds{{"flexible", CurveKind::kFlexible},
                                               {"power", CurveKind::kPower},
                                               {"linear", CurveKind::kLinear},
                                               {"loglinear", CurveKind::kLogLinear},
                                               {"saturating", CurveKind::kSaturating}};
  const Table table(hierarchy["parameters"]);
  const Names parts = table.column<std::string>("part"), roles = table.column<std::string>("role");
  const auto rows = [&](const std::string& part, const std::string& role) {
    std::vector<std::size_t> found;
    for (std::size_t row = 0; row < table.rows(); ++row) {
      if (parts[row] == part && roles[row] == role) found.push_back(row);
    }
    return found;
  };
  const auto row = [&](const std::string& part, const std::string& role) {
    require(rows(part, role).size() == 1);
    return rows(part, role)[0];
  };
  const auto transient = [&](const std::string& part, const std::string& role) {
    std::optional<degradation::Transient> found;
    if (!rows(part, role).empty()) found = {row(part, role), row(part, role + "_time")};
    return found;
  };
  degradation::Form form{};
  form.size = table.rows();
  form.start = row("start", "start");
  form.recovery = transient("steps", "recovery");
  form.shared_errors = rows("checkups", "shared_error");
  form.dates = Rcpp::as<std::vector<double>>(hierarchy["dates"]);
  require(form.dates.size() == form.shared_errors.size() &&
          std::is_sorted(form.dates.begin(), form.dates.end()));
  if (!rows("steps", "carry_over").empty()) form.carry_over = row("steps", "carry_over");
  const Rcpp::List losses = hierarchy["losses"];
  require(losses.size() >= 1 &&
          static_cast<std::size_t>(losses.size()) <= degradation::kMostClocks);
  for (const std::string& name : Rcpp::as<Names>(losses.names())) {
    const Rcpp::List loss = losses[name];
    const auto kind = kinds.find(Rcpp::as<std::string>(loss["curve"]));
    const auto knots = Rcpp::as<std::vector<double>>(loss["log_knots"]);
    const std::vector<std::size_t> shape = rows(name, "shape");
    require(kind != kinds.end() && knots.size() <= degradation::kMostKnots);
    const bool plain = kind->second == CurveKind::kLinear || kind->second == CurveKind::kLogLinear;
    require(kind->second == CurveKind::kFlexible ? !knots.empty() && shape.size() == knots.size()
                                                 : shape.size() == (plain ? 0 : 1));
    form.losses.push_back({form.losses.size(), kind->second, knots, loss["log_reference_wear"],
                           row(name, "life"), shape, transient(name, "break_in")});
  }
  return form;
}

inline degradation::ErrorConstants read_error_constants(const Rcpp::List& list) {
  const double freedom = list["error_freedom"];
  require(freedom >= 1 && freedom < 1000);
  const auto sources = static_cast<std::size_t>(Rf_xlength(list["sources"]));
  require(sources <= degradation::kMostSources);
  return {list["error_floor"], list["row_scatter"], freedom,
          list["wild_share"],  list["wild_scale"],  sources};
}

inline Names read_error_names(const Rcpp::List& list) {
  Names names(degradation::kErrorScaleNames.begin(), degradation::kErrorScaleNames.end());
  for (const std::string& source : Rcpp::as<Names>(list["sources"])) names.push_back(source);
  return names;
}

// Readings from the field share no error with the check-ups of a date.
inline void read_noises(const Rcpp::NumericMatrix& noises, const std::vector<std::size_t>& owner,
                        std::vector<degradation::Record<double>>& records) {
  require(static_cast<std::size_t>(noises.nrow()) == owner.size() && noises.ncol() == 5);
  for (int k = 0; k < noises.nrow(); ++k) {
    degradation::Record<double>& record = records[owner[k]];
    if (noises(k, 3) > 0) record.observations[record.noises.size()].date = -1;
    record.noises.push_back({noises(k, 0), noises(k, 1), noises(k, 2), noises(k, 3), noises(k, 4)});
  }
}

// One cell's entry among the `exposures` of R's records.
inline void read_exposure(const Rcpp::List& exposure, degradation::Record<double>& record) {
  const auto ends = Rcpp::as<std::vector<double>>(exposure["ends"]);
  const Rcpp::List losses = exposure["losses"];
  record.axes = static_cast<std::size_t>(Rf_xlength(exposure["axes"]));
  require(ends.size() > record.observations.size() && record.axes < record.levels &&
          record.axes <= degradation::kMostAxes && record.steps[0].level == 0 &&
          static_cast<std::size_t>(losses.size()) <= degradation::kMostClocks);
  for (const double end : ends) record.spells.push_back({end, {}});
  for (int clock = 0; clock < losses.size(); ++clock) {
    const Rcpp::List points = losses[clock];
    const auto spell = to_indices(points["spell"], ends.size());
    const Rcpp::NumericVector amount = points["amount"];
    const Rcpp::NumericMatrix along = points["along"];
    require(static_cast<std::size_t>(amount.size()) == spell.size() &&
            along.nrow() == amount.size() && static_cast<std::size_t>(along.ncol()) <= record.axes);
    for (int k = 0; k < along.nrow(); ++k) {
      degradation::SpellPoint<double> point{amount[k], {}};
      for (int axis = 0; axis < along.ncol(); ++axis) point.along[axis] = along(k, axis);
      record.spells[spell[k]].points[clock].push_back(point);
    }
  }
}

// The `steps` and `observations` of as many cells as `levels` has counts, as R's records hold them.
inline std::vector<degradation::Record<double>> read_records(
    const Rcpp::List& list, const degradation::Form& form, const std::vector<std::size_t>& levels) {
  std::vector<degradation::Record<double>> records(levels.size());
  const Rcpp::List steps = list["steps"], seen = list["observations"];
  const auto starts = read_clocks(steps["start"]), times = read_clocks(seen["time"]);
  const auto cell = to_indices(steps["cell"], levels.size());
  const auto visit = to_indices(steps["visit"], SIZE_MAX);
  require(starts.size() == cell.size() && visit.size() == cell.size());
  for (std::size_t k = 0; k < cell.size(); ++k) {
    require(visit[k] < levels[cell[k]]);
    records[cell[k]].steps.push_back({starts[k], visit[k]});
  }
  for (std::size_t k = 0; k < levels.size(); ++k) {
    require(!records[k].steps.empty());
    records[k].levels = levels[k];
  }
  const Table table(seen);
  const auto owner = to_indices(seen["cell"], levels.size());
  const auto width = table.column<double>("width"), count = table.column<double>("count");
  const auto value = table.column<double>("value");
  require(times.size() == table.rows() && owner.size() == table.rows());
  for (std::size_t k = 0; k < table.rows(); ++k) {
    degradation::add_observation(form, records[owner[k]], times[k], width[k], count[k], value[k]);
  }
  if (seen.containsElementNamed("noise")) read_noises(seen["noise"], owner, records);
  const Rcpp::List exposures = list["exposures"];
  require(exposures.size() == 0 || static_cast<std::size_t>(exposures.size()) == levels.size());
  for (int k = 0; k < exposures.size(); ++k) {
    if (!Rf_isNull(exposures[k])) read_exposure(exposures[k], records[k]);
  }
  return records;
}

}  // namespace cyclelife::bind

#endif
