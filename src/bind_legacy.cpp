#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "bind_eigen.h"
#include "cyclelife/legacy/model.h"
#include "cyclelife/legacy/simulate.h"

namespace bind = cyclelife::bind;
namespace htrp = cyclelife::htrp;

namespace {

htrp::Trend read_trend(const Rcpp::List& trend) {
  const std::map<std::string, htrp::TrendKind> kinds{{"knee", htrp::TrendKind::kKnee},
                                                     {"loglinear", htrp::TrendKind::kLogLinear},
                                                     {"power", htrp::TrendKind::kPower}};
  return {kinds.at(Rcpp::as<std::string>(trend["kind"])), Rcpp::as<double>(trend["anchor"])};
}

std::vector<htrp::Step> read_steps(const Rcpp::List& steps, std::size_t curves) {
  const Rcpp::NumericVector start = steps["start"];
  const std::vector<std::size_t> curve = bind::to_indices(steps["curve"], curves);
  bind::require(!curve.empty() && curve.size() == static_cast<std::size_t>(start.size()));
  std::vector<htrp::Step> out(curve.size());
  for (std::size_t s = 0; s < out.size(); ++s) out[s] = {start[static_cast<R_xlen_t>(s)], curve[s]};
  return out;
}

// A matrix with the columns start, end, age, count and value.
htrp::Blocks read_blocks(const Rcpp::NumericMatrix& blocks) {
  bind::require(blocks.ncol() == 5);
  const Eigen::MatrixXd columns = bind::to_matrix(blocks);
  return {columns.col(0), columns.col(1), columns.col(2), columns.col(3), columns.col(4)};
}

// The list that R's htrp_problem() builds.
htrp::Model read_htrp_model(const Rcpp::List& problem) {
  htrp::Model model;
  model.trend = read_trend(problem["trend"]);
  model.centre = bind::to_vector(problem["centre"]);
  model.cell_loadings = bind::to_matrix(problem["cell_loadings"]);
  const auto scales = Rcpp::as<std::size_t>(problem["scale_count"]);
  model.shared_scale = bind::to_indices(problem["shared_scale"], scales);
  model.own_scale = bind::to_indices(problem["own_scale"], scales);
  const Eigen::Index size = model.trend.parameter_count();
  bind::require(model.centre.size() == size && model.cell_loadings.rows() == size &&
                model.own_count() == size &&
                model.own_scale.size() == static_cast<std::size_t>(size));
  for (const Rcpp::NumericMatrix level : Rcpp::List(problem["levels"])) {
    bind::require(level.nrow() == size && level.ncol() == model.shared_count());
    model.levels.push_back(bind::to_matrix(level));
  }
  for (const Rcpp::List cell : Rcpp::List(problem["cells"])) {
    const std::vector<std::size_t> levels = bind::to_indices(cell["levels"], model.levels.size());
    model.cells.push_back({read_blocks(cell["blocks"]), levels, read_steps(cell, levels.size())});
    bind::require(model.cells.back().blocks.value.size() > 0);
  }
  return model;
}

htrp::State read_state(const Rcpp::List& saved, const htrp::Model& model) {
  const Eigen::MatrixXd own = bind::to_matrix(saved["own"]);
  const Rcpp::NumericVector errors = saved["errors"];
  htrp::State state{bind::to_vector(saved["shared"]),
                    {},
                    {errors.at(0), errors.at(1), errors.at(2)},
                    Rcpp::as<std::vector<double>>(saved["noisiness"]),
                    Rcpp::as<std::vector<double>>(saved["inflation"])};
  for (Eigen::Index i = 0; i < own.cols(); ++i) state.own.emplace_back(own.col(i));
  bind::require(state.shared.size() == model.shared_count() && own.rows() == model.own_count() &&
                state.own.size() == model.cells.size() &&
                state.noisiness.size() == model.cells.size() &&
                state.inflation.size() == model.cells.size());
  return state;
}

// Drawn cells on one schedule, from the list that R's new_cohort() builds.
class Cohort {
 public:
  explicit Cohort(const Rcpp::List& cohort)
      : trend_(read_trend(cohort["trend"])),
        parameters_(bind::to_matrix(cohort["parameters"])),
        errors_(bind::to_matrix(cohort["errors"])),
        history_(read_blocks(cohort["history"])),
        curves_(parameters_.rows() / trend_.parameter_count()),
        steps_(read_steps(cohort, curves_)) {
    bind::require(errors_.rows() == 3 && errors_.cols() == parameters_.cols());
  }

  Eigen::Index size() const { return parameters_.cols(); }

  // Calls action(draw, course, errors, error state, random stream) for every draw.
  template <class Action>
  void each(double seed, const Rcpp::List& executor, const Action& action) const {
    cyclelife::parallel_for(size(), bind::executor(executor), [&](std::size_t task) {
      const auto i = static_cast<Eigen::Index>(task);
      const Eigen::Map<const Eigen::MatrixXd> curves(parameters_.col(i).data(),
                                                     trend_.parameter_count(), curves_);
      const htrp::Course course(trend_, curves, steps_);
      const htrp::Errors errors{errors_(0, i), errors_(1, i), errors_(2, i)};
      Eigen::MatrixXd left = htrp::residuals(history_, course);
      const htrp::Whitening filter = htrp::whiten(history_, errors, left);
      const double age = left.rows() > 0 ? history_.end[left.rows() - 1] : 0;
      cyclelife::RandomStream random(bind::seed(seed), task);
      action(i, course, errors, htrp::ErrorState{age, filter.state[0], filter.state_variance},
             random);
    });
  }

 private:
  htrp::Trend trend_;
  Eigen::MatrixXd parameters_, errors_;
  htrp::Blocks history_;
  Eigen::Index curves_;
  std::vector<htrp::Step> steps_;
};

}  // namespace

// [[Rcpp::export(rng = false)]]
std::vector<double> htrp_knots_cpp() { return {htrp::kKnots.begin(), htrp::kKnots.end()}; }

// For each cell, its own_design() before and after whitening.
// [[Rcpp::export(rng = false)]]
Rcpp::List htrp_designs_cpp(const Rcpp::List& problem, const Rcpp::List& saved) {
  const htrp::Model model = read_htrp_model(problem);
  const htrp::State state = read_state(saved, model);
  Rcpp::List out(model.cells.size());
  for (std::size_t i = 0; i < model.cells.size(); ++i) {
    Eigen::MatrixXd design = htrp::own_design(model, state, i);
    const Rcpp::NumericMatrix raw = bind::from_matrix(design);
    htrp::whiten(model.cells[i].blocks, state.errors.scaled(state.noisiness[i]), design);
    out[static_cast<R_xlen_t>(i)] = Rcpp::List::create(
        Rcpp::Named("raw") = raw, Rcpp::Named("whitened") = bind::from_matrix(design));
  }
  return out;
}

// The own effects of the problem's one cell, for each column of the three matrices.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix htrp_own_effects_cpp(const Rcpp::List& problem, const Rcpp::List& saved,
                                         const Rcpp::NumericMatrix& shared,
                                         const Rcpp::NumericMatrix& scales,
                                         const Rcpp::NumericMatrix& deviates) {
  const htrp::Model model = read_htrp_model(problem);
  const htrp::State state = read_state(saved, model);
  bind::require(!model.cells.empty());
  const htrp::CellProducts cell = htrp::linearise(model, state, 0);
  const Eigen::MatrixXd shared_draws = bind::to_matrix(shared);
  const Eigen::MatrixXd scale_draws = bind::to_matrix(scales);
  Eigen::MatrixXd own = bind::to_matrix(deviates);
  bind::require(shared.nrow() == state.shared.size() &&
                scales.nrow() == Rcpp::as<int>(problem["scale_count"]) &&
                own.rows() == model.own_count() && shared.ncol() == own.cols() &&
                scales.ncol() == own.cols());
  for (Eigen::Index i = 0; i < own.cols(); ++i) {
    own.col(i) =
        htrp::own_effects(model, cell, shared_draws.col(i), scale_draws.col(i), own.col(i));
  }
  return bind::from_matrix(own);
}

// Each draw's life, in cycles of age. With `run` 0, the real age at which its trend crosses.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector htrp_lives_cpp(const Rcpp::List& cohort, double log_threshold, int run,
                                   double seed, const Rcpp::List& executor) {
  const Cohort cells(cohort);
  Eigen::VectorXd lives(cells.size());
  cells.each(seed, executor,
             [&](Eigen::Index i, const htrp::Course& course, const htrp::Errors& errors,
                 const htrp::ErrorState& state, cyclelife::RandomStream& random) {
               lives[i] = run == 0
                              ? course.crossing(log_threshold)
                              : first_failure(course, errors, state, log_threshold, run, random);
             });
  return bind::from_vector(lives);
}

// Log capacities, a row for each draw and a column for each age. The errors are left out ("none"),
// drawn for each age by itself ("marginal") or drawn as one series over rising ages ("series").
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix htrp_capacities_cpp(const Rcpp::List& cohort, const std::vector<double>& ages,
                                        const std::string& noise, double seed,
                                        const Rcpp::List& executor) {
  const Cohort cells(cohort);
  const bool series = noise == "series";
  const bool marginal = noise == "marginal";
  Eigen::MatrixXd values(ages.size(), cells.size());
  cells.each(seed, executor,
             [&](Eigen::Index i, const htrp::Course& course, const htrp::Errors& errors,
                 htrp::ErrorState state, cyclelife::RandomStream& random) {
               const double deviate = random.normal();
               Eigen::Index row = 0;
               for (const double age : ages) {
                 double error = series ? state.draw(errors, age, random) : 0;
                 if (marginal) error = state.quantile(errors, age, deviate);
                 values(row++, i) = course.log_capacity(age) + error;
               }
             });
  return bind::from_matrix(values.transpose());
}
