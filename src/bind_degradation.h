#ifndef CYCLELIFE_BIND_DEGRADATION_H
#define CYCLELIFE_BIND_DEGRADATION_H

#include <map>
#include <string>
#include <vector>

#include "bind_eigen.h"
#include "cyclelife/degradation/path.h"

namespace cyclelife::bind {

inline std::size_t read_count(const Rcpp::List& list, const char* name) {
  const double count = list[name];
  require(count >= 0 && count < 1e12);
  return static_cast<std::size_t>(count);
}

inline degradation::Form read_form(const Rcpp::List& form) {
  const auto log_knots = Rcpp::as<std::vector<double>>(form["log_knots"]);
  const std::map<std::string, degradation::CurveFamily> families{
      {"flexible", degradation::curve_family<degradation::FlexibleCurve>(log_knots.size())},
      {"power", degradation::curve_family<degradation::PowerCurve>(1)},
      {"linear", degradation::curve_family<degradation::LinearCurve>(0)},
      {"loglinear", degradation::curve_family<degradation::LogLinearCurve>(0)},
      {"saturating", degradation::curve_family<degradation::SaturatingCurve>(1)}};
  const auto family = families.find(Rcpp::as<std::string>(form["curve"]));
  const std::size_t clocks = read_count(form, "clocks");
  require(family != families.end() && clocks >= 1 && clocks <= degradation::kMostClocks &&
          !log_knots.empty() && log_knots.size() <= degradation::kMostKnots);
  return {family->second, log_knots, form["log_anchor"], clocks, form["break_in"], form["steps"]};
}

// A matrix with the columns time, cycling and level.
inline std::vector<degradation::Step> read_steps(const Rcpp::NumericMatrix& steps,
                                                 std::size_t levels) {
  require(steps.ncol() == 3 && steps.nrow() > 0);
  std::vector<degradation::Step> out(steps.nrow());
  for (int s = 0; s < steps.nrow(); ++s) {
    require(steps(s, 2) >= 1 && steps(s, 2) <= static_cast<double>(levels));
    out[s] = {{steps(s, 0), steps(s, 1)}, static_cast<std::size_t>(steps(s, 2)) - 1};
  }
  return out;
}

}  // namespace cyclelife::bind

#endif
