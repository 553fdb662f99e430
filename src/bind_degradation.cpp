#include <string>
#include <vector>

#include "bind_degradation.h"
#include "cyclelife/degradation/fit.h"
#include "cyclelife/degradation/forecast.h"
#include "cyclelife/degradation/sudden.h"

namespace bind = cyclelife::bind;
namespace core = cyclelife::degradation;
using bind::read_count;
using bind::read_form;
using bind::read_steps;

namespace {

// A matrix that starts with the columns time and cycling.
std::vector<core::Moment> read_moments(const Rcpp::NumericMatrix& times) {
  bind::require(times.ncol() >= 2);
  std::vector<core::Moment> moments;
  moments.reserve(times.nrow());
  for (int k = 0; k < times.nrow(); ++k) moments.emplace_back(times(k, 0), times(k, 1));
  return moments;
}

// A matrix with the columns time, cycling, width, count and value.
core::Record read_record(const Rcpp::NumericMatrix& rows) {
  bind::require(rows.ncol() == 5);
  const std::vector<core::Moment> moments = read_moments(rows);
  core::Record record;
  record.reserve(moments.size());
  for (int k = 0; k < rows.nrow(); ++k) {
    record.push_back({moments[k], rows(k, 2), rows(k, 3), rows(k, 4)});
  }
  return record;
}

void read_cells(const Rcpp::List& problem, core::Model& model) {
  const Rcpp::List groups = problem["groups"];
  for (const auto& levels : groups) {
    model.groups.push_back(bind::to_indices(levels, model.centres.cols()));
  }
  const Rcpp::List cells = problem["cells"];
  const std::vector<std::size_t> group = bind::to_indices(problem["group"], model.groups.size());
  bind::require(!group.empty() && group.size() == static_cast<std::size_t>(cells.size()));
  for (std::size_t i = 0; i < group.size(); ++i) {
    const Rcpp::List cell = cells[static_cast<R_xlen_t>(i)];
    model.cells.push_back({group[i], read_steps(cell["steps"], model.groups[group[i]].size()),
                           read_record(cell["observations"])});
  }
}

// The list that R's core_problem() builds.
core::Model read_model(const Rcpp::List& problem) {
  core::Model model{};
  model.form = read_form(problem["form"]);
  model.centres = bind::to_matrix(problem["centres"]);
  model.features = bind::to_matrix(problem["features"]);
  model.directions = bind::to_matrix(problem["directions"]);
  model.direction = bind::to_indices(problem["direction"], model.directions.cols());
  model.loadings = bind::to_matrix(problem["loadings"]);
  model.scale_medians = bind::to_vector(problem["scale_medians"]);
  model.scale_spreads = bind::to_vector(problem["scale_spreads"]);
  model.shared_scale = bind::to_indices(problem["shared_scale"], model.scale_medians.size());
  model.own_scale = bind::to_indices(problem["own_scale"], model.scale_medians.size());
  model.error_floor = problem["error_floor"];
  model.row_scatter = problem["row_scatter"];
  model.error_freedom = problem["error_freedom"];
  const auto size = static_cast<Eigen::Index>(model.form.size());
  const auto shared = static_cast<std::size_t>(model.shared_count());
  bind::require(model.size() == size && model.directions.rows() == size &&
                model.loadings.rows() == size && model.features.cols() == model.centres.cols() &&
                model.direction.size() == shared && model.shared_scale.size() == shared &&
                model.own_scale.size() == static_cast<std::size_t>(model.own_count()) &&
                model.scale_medians.size() >= 4 &&
                model.scale_spreads.size() == model.scale_medians.size());
  for (Eigen::Index k = 0; k < model.scale_spreads.size(); ++k) {
    if (model.scale_spreads[k] > 0) model.free_scales.push_back(k);
  }
  read_cells(problem, model);
  return model;
}

Rcpp::List write_draws(const core::Draws& draws) {
  return Rcpp::List::create(Rcpp::Named("scales") = bind::from_matrix(draws.scales),
                            Rcpp::Named("shared") = bind::from_matrix(draws.shared),
                            Rcpp::Named("own") = bind::from_matrix(draws.own));
}

// Drawn cells on one schedule, from the list that R's drawn_cells() builds.
class DrawnCells {
 public:
  explicit DrawnCells(const Rcpp::List& cells)
      : form_(read_form(cells["form"])),
        parameters_(bind::to_matrix(cells["parameters"])),
        errors_(bind::to_matrix(cells["errors"])),
        levels_(parameters_.rows() / form_.size()),
        steps_(read_steps(cells["steps"], levels_)),
        record_(read_record(cells["observations"])),
        floor_(cells["error_floor"]),
        scatter_(cells["row_scatter"]),
        freedom_(cells["error_freedom"]),
        seed_(bind::seed(cells["seed"])) {
    bind::require(errors_.rows() == 4 && errors_.cols() == parameters_.cols() && freedom_ > 0);
  }

  Eigen::Index size() const { return parameters_.cols(); }
  Eigen::Index observations() const { return static_cast<Eigen::Index>(record_.size()); }
  const std::vector<core::Step>& steps() const { return steps_; }

  // Calls action(draw, path, forecast, random stream) for every draw.
  template <class Action>
  void each(const Rcpp::List& executor, const Action& action) const {
    cyclelife::parallel_for(size(), bind::executor(executor), [&](std::size_t task) {
      const auto i = static_cast<Eigen::Index>(task);
      core::Path path(form_);
      path.set(parameters_.col(i).data(), levels_, steps_);
      cyclelife::RandomStream random(seed_, task);
      const core::Errors errors{errors_(0, i), errors_(1, i), errors_(2, i),
                                errors_(3, i), floor_,        scatter_};
      action(i, path, core::Forecast(path, errors, freedom_, record_, random), random);
    });
  }

 private:
  core::Form form_;
  Eigen::MatrixXd parameters_, errors_;
  std::size_t levels_;
  std::vector<core::Step> steps_;
  core::Record record_;
  double floor_, scatter_, freedom_;
  std::uint64_t seed_;
};

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP degradation_sample_cpp(const Rcpp::List& problem, const Rcpp::List& settings,
                            const Rcpp::Function& shortfall, const Rcpp::List& executor) {
  const core::Sampling sampling{
      read_count(settings, "chains"),
      read_count(settings, "warm_up"),
      read_count(settings, "draws"),
      read_count(settings, "cell_draws"),
      read_count(settings, "most_moves"),
      bind::seed(settings["seed"]),
      [&](const core::Draws& draws) { return Rcpp::as<double>(shortfall(write_draws(draws))); }};
  bind::require(sampling.chains > 0 && sampling.warm_up > 0 && sampling.cell_draws > 0 &&
                sampling.cell_draws <= sampling.draws);
  const core::Posterior found = sample(read_model(problem), sampling, bind::executor(executor));
  if (!found.found) return R_NilValue;
  return Rcpp::List::create(Rcpp::Named("draws") = write_draws(found.draws),
                            Rcpp::Named("cell_draws") = write_draws(found.cell_draws),
                            Rcpp::Named("moves") = static_cast<double>(found.moves),
                            Rcpp::Named("divergences") = static_cast<double>(found.divergences),
                            Rcpp::Named("log_likelihood") = found.log_likelihood);
}

// The sampler's log density, its gradient and its effects, at each column of `positions`.
// [[Rcpp::export(rng = false)]]
Rcpp::List degradation_density_cpp(const Rcpp::List& problem,
                                   const Rcpp::NumericMatrix& positions) {
  const core::Model model = read_model(problem);
  const core::Geometry geometry = core::find_start(model, cyclelife::Executor());
  core::Density density(model, geometry.factor);
  bind::require(positions.nrow() == density.size());
  const Eigen::MatrixXd all = bind::to_matrix(positions);
  Rcpp::List found(positions.ncol());
  Eigen::VectorXd gradient;
  for (int k = 0; k < positions.ncol(); ++k) {
    const double value = density.evaluate(all.col(k), gradient);
    found[k] = Rcpp::List::create(
        Rcpp::Named("value") = value, Rcpp::Named("gradient") = bind::from_vector(gradient),
        Rcpp::Named("shared") = bind::from_vector(density.effects().shared),
        Rcpp::Named("own") = bind::from_matrix(density.effects().own));
  }
  return found;
}

// Each draw's life. It is sought from the time `from` on; `rate` is that of use after the last
// step.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector degradation_lives_cpp(const Rcpp::List& drawn, double threshold, double from,
                                          double rate, const Rcpp::List& executor) {
  const DrawnCells cells(drawn);
  const core::Use future{cells.steps(), from, rate};
  Eigen::VectorXd lives(cells.size());
  cells.each(executor, [&](Eigen::Index i, const core::Path&, const core::Forecast& forecast,
                           cyclelife::RandomStream&) {
    const auto state = [&](const core::Moment& moment) { return forecast.state(moment); };
    lives[i] = core::crossing(state, future, threshold);
  });
  return bind::from_vector(lives);
}

// A row for each time and a column for each draw: of the "path", of its "wear", of a "measurement"
// at each time by itself, or of a "series" of them at rising times.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_values_cpp(const Rcpp::List& drawn,
                                           const Rcpp::NumericMatrix& times,
                                           const std::string& what, const Rcpp::List& executor) {
  const DrawnCells cells(drawn);
  const std::vector<core::Moment> moments = read_moments(times);
  Eigen::MatrixXd values(moments.size(), cells.size());
  cells.each(executor, [&](Eigen::Index i, const core::Path& path, const core::Forecast& forecast,
                           cyclelife::RandomStream& random) {
    const auto fill = [&](const auto& value) {
      for (Eigen::Index k = 0; k < values.rows(); ++k) values(k, i) = value(k);
    };
    if (what == "series") {
      const std::vector<double> series = forecast.series(moments, random);
      fill([&](Eigen::Index k) { return series[k]; });
    } else if (what == "measurement") {
      fill([&](Eigen::Index k) { return forecast.measurement(moments[k]); });
    } else if (what == "wear") {
      fill([&](Eigen::Index k) { return path.at(moments[k]).wear; });
    } else {
      fill([&](Eigen::Index k) { return path.at(moments[k]).value; });
    }
  });
  return bind::from_matrix(values);
}

// A column for each draw: the record's standardised innovations, and last the errors' multiple.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_innovations_cpp(const Rcpp::List& drawn,
                                                const Rcpp::List& executor) {
  const DrawnCells cells(drawn);
  const Eigen::Index count = cells.observations();
  Eigen::MatrixXd values(count + 1, cells.size());
  cells.each(executor, [&](Eigen::Index i, const core::Path&, const core::Forecast& forecast,
                           cyclelife::RandomStream&) {
    for (Eigen::Index k = 0; k < count; ++k) values(k, i) = forecast.innovation(k);
    values(count, i) = forecast.noise();
  });
  return bind::from_matrix(values);
}

// `stretches` has the columns start, end, count and failed.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix degradation_hazard_cpp(const Rcpp::NumericMatrix& x,
                                           const Rcpp::NumericMatrix& stretches,
                                           const Rcpp::NumericMatrix& priors, int draws, int chains,
                                           double seed, const Rcpp::List& executor) {
  bind::require(stretches.ncol() == 4 && stretches.nrow() == x.nrow() && priors.ncol() == 2 &&
                priors.nrow() == x.ncol() + 1 && draws > 0 && chains > 0);
  const Eigen::MatrixXd rows = bind::to_matrix(stretches);
  const Eigen::MatrixXd normal = bind::to_matrix(priors);
  const core::Stretches data{bind::to_matrix(x), rows.col(0), rows.col(1), rows.col(2),
                             rows.col(3)};
  Eigen::MatrixXd found(normal.rows(), static_cast<Eigen::Index>(draws) * chains);
  cyclelife::parallel_for(chains, bind::executor(executor), [&](std::size_t chain) {
    cyclelife::RandomStream random(bind::seed(seed), chain);
    found.middleCols(static_cast<Eigen::Index>(chain) * draws, draws) =
        sample_hazard(data, normal.col(0), normal.col(1), draws, random);
  });
  return bind::from_matrix(found);
}
