#include <algorithm>
#include <cmath>
#include <vector>

#include "bind.h"
#include "cyclelife/conformal/density.h"
#include "cyclelife/conformal/ranks.h"

namespace bind = cyclelife::bind;
namespace conformal = cyclelife::conformal;

// `predictions` and `scales` have a column for each model. The result has one for each level.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix conformal_upper_cpp(const Rcpp::NumericMatrix& predictions,
                                        const Rcpp::NumericMatrix& scales,
                                        const Rcpp::List& calibration,
                                        const std::vector<double>& levels,
                                        const Rcpp::List& executor) {
  const auto rows = static_cast<std::size_t>(predictions.nrow());
  const auto models = static_cast<std::size_t>(predictions.ncol());
  const auto column = [&](const char* name) {
    return Rcpp::as<std::vector<double>>(calibration[name]);
  };
  const std::vector<double> score = column("score"), shift = column("shift"),
                            weight = column("weight");
  const std::vector<std::size_t> model = bind::to_indices(calibration["model"], models);
  const auto finite = [](const auto& x) {
    return std::all_of(x.begin(), x.end(), [](double value) { return std::isfinite(value); });
  };
  bind::require(scales.size() == predictions.size() && finite(weight) &&
                shift.size() == score.size() && weight.size() == score.size() &&
                model.size() == score.size() && finite(score) && finite(shift) &&
                finite(predictions) && finite(scales));
  std::vector<conformal::Score> scores;
  scores.reserve(score.size());
  for (std::size_t i = 0; i < score.size(); ++i)
    scores.push_back({score[i], shift[i], weight[i], model[i]});

  Rcpp::NumericMatrix out(predictions.nrow(), static_cast<int>(levels.size()));
  double* bounds = out.begin();
  const auto row_of = [&](const double* matrix, std::size_t row) {
    std::vector<double> values(models);
    for (std::size_t k = 0; k < models; ++k) values[k] = matrix[k * rows + row];
    return values;
  };
  const double* centres = predictions.begin();
  const double* spreads = scales.begin();
  cyclelife::parallel_for(rows, bind::executor(executor), [&](std::size_t row) {
    const std::vector<double> found =
        conformal::upper_bounds(scores, row_of(centres, row), row_of(spreads, row), levels);
    for (std::size_t k = 0; k < levels.size(); ++k) bounds[k * rows + row] = found[k];
  });
  return out;
}

// The ends of the set's pieces, in order.
// [[Rcpp::export(rng = false)]]
std::vector<double> density_set_cpp(const std::vector<double>& sample, double bandwidth,
                                    double level, bool fast, const Rcpp::List& executor) {
  return conformal::density_set(sample, bandwidth, level, fast, bind::executor(executor));
}
