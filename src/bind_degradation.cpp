#include <string>
#include <utility>
#include <vector>

#include "bind_degradation.h"
#include "cyclelife/degradation/fit.h"
#include "cyclelife/degradation/sudden.h"

namespace bind = cyclelife::bind;
namespace core = cyclelife::degradation;

namespace {

void read_cells(const Rcpp::List& problem, core::Model& model) {
  const Rcpp::List groups = problem["groups"];
  for (const auto& levels : groups) {
    model.groups.push_back(bind::to_indices(levels, model.centres.cols()));
  }
  const std::vector<std::size_t> group = bind::to_indices(problem["group"], model.groups.size());
  bind::require(!group.empty());
  std::vector<std::size_t> levels(group.size());
  for (std::size_t k = 0; k < group.size(); ++k) levels[k] = model.groups[group[k]].size();
  std::vector<core::Record<double>> records = bind::read_records(problem, model.form, levels);
  for (std::size_t k = 0; k < group.size(); ++k) {
    model.cells.push_back({group[k], std::move(records[k])});
  }
}

// The list that R's core_problem() builds.
core::Model read_model(const Rcpp::List& problem) {
  core::Model model{};
  model.form = bind::read_form(problem);
  model.centres = bind::to_matrix(problem["centres"]);
  model.features = bind::to_matrix(problem["features"]);
  model.directions = bind::to_matrix(problem["directions"]);
  model.direction = bind::to_indices(problem["direction"], model.directions.cols());
  model.loadings = bind::to_matrix(problem["loadings"]);
  model.error_constants = bind::read_error_constants(problem);
  const bind::Table scales(problem["scales"]);
  const bind::Names names = scales.column<std::string>("scale");
  model.scale_medians = bind::to_vector(Rcpp::wrap(scales.column<double>("median")));
  model.scale_sdlogs = bind::to_vector(Rcpp::wrap(scales.column<double>("sdlog")));
  for (const std::string& name : Rcpp::as<bind::Names>(problem["shared_scale"])) {
    model.shared_scale.push_back(bind::find_name(names, name));
  }
  for (const std::string& name : Rcpp::as<bind::Names>(problem["cell_scale"])) {
    model.cell_scale.push_back(bind::find_name(names, name));
  }
  for (const std::string& name : bind::read_error_names(problem)) {
    model.error_scale.push_back(bind::find_name(names, name));
  }
  for (Eigen::Index k = 0; k < model.scale_sdlogs.size(); ++k) {
    if (model.scale_sdlogs[k] > 0) model.free_scales.push_back(k);
  }
  const auto size = static_cast<Eigen::Index>(model.form.size);
  const auto shared = static_cast<std::size_t>(model.shared_count());
  bind::require(model.size() == size && model.directions.rows() == size &&
                model.loadings.rows() == size && model.features.cols() == model.centres.cols() &&
                model.direction.size() == shared && model.shared_scale.size() == shared &&
                model.cell_scale.size() == static_cast<std::size_t>(model.effects_per_cell()));
  read_cells(problem, model);
  return model;
}

Rcpp::List write_draws(const core::Draws& draws) {
  return Rcpp::List::create(Rcpp::Named("scales") = bind::from_matrix(draws.scales),
                            Rcpp::Named("shared") = bind::from_matrix(draws.shared),
                            Rcpp::Named("cells") = bind::from_matrix(draws.cells));
}

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP degradation_sample_cpp(const Rcpp::List& problem, const Rcpp::List& settings,
                            const Rcpp::Function& shortfall, const Rcpp::List& executor) {
  const core::Sampling sampling{
      bind::read_count(settings, "chains"),
      bind::read_count(settings, "warm_up"),
      bind::read_count(settings, "draws"),
      bind::read_count(settings, "cell_draws"),
      bind::read_count(settings, "most_gradients"),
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
                            Rcpp::Named("gradients") = static_cast<double>(found.gradients),
                            Rcpp::Named("step") = found.step,
                            Rcpp::Named("log_likelihood") = found.log_likelihood);
}

// The sampler's log density, its gradient and its effects, at each column of `positions`. The
// coordinates are those of the start.
// [[Rcpp::export(rng = false)]]
Rcpp::List degradation_density_cpp(const Rcpp::List& problem, const Rcpp::NumericMatrix& positions,
                                   bool scalar) {
  const core::Model model = read_model(problem);
  const core::Factor factor = core::find_start(model, cyclelife::Executor()).factor;
  bind::require(!factor.cells.empty());
  const auto density = (scalar ? core::scalar_density : core::kernel().density)(model, factor);
  bind::require(positions.nrow() ==
                model.free_count() + model.shared_count() + density->effects().cells.size());
  const Eigen::MatrixXd all = bind::to_matrix(positions);
  Rcpp::List found(positions.ncol());
  Eigen::VectorXd gradient;
  for (int k = 0; k < positions.ncol(); ++k) {
    const double value = density->evaluate(all.col(k), gradient);
    found[k] = Rcpp::List::create(
        Rcpp::Named("value") = value, Rcpp::Named("gradient") = bind::from_vector(gradient),
        Rcpp::Named("shared") = bind::from_vector(density->effects().shared),
        Rcpp::Named("cells") = bind::from_matrix(density->effects().cells));
  }
  return found;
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
