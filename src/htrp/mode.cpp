#include <cmath>
#include <numeric>

#include "cyclelife/core/optimise.h"
#include "cyclelife/core/special.h"
#include "cyclelife/htrp/fit.h"

namespace cyclelife::htrp {
namespace {

// Twice the cell's negative log posterior, up to a constant.
double cell_misfit(const Model& model, const State& state, std::size_t index,
                   const Eigen::VectorXd& own, const Eigen::VectorXd& prior) {
  const Cell& cell = model.cells[index];
  const Course course(model.trend, curve_parameters(model, cell, state.shared, own), cell.steps);
  Eigen::MatrixXd left = residuals(cell.blocks, course);
  whiten(cell.blocks, state.errors_of(index), left);
  const double misfit = left.squaredNorm() + own.cwiseAbs2().dot(prior);
  return std::fmin(misfit, kInfinity);  // also for NaN
}

// The cell's own effects given the shared ones, from its whitened own_design() about `own`.
Posterior own_posterior(const Eigen::MatrixXd& design, const Eigen::VectorXd& own,
                        const Eigen::VectorXd& prior) {
  const Eigen::MatrixXd slopes = design.leftCols(own.size());
  const Eigen::VectorXd response = design.rightCols<1>() + slopes * own;
  return {slopes.transpose() * slopes, slopes.transpose() * response, prior};
}

// Gauss-Newton steps for one cell alone, so that a hard cell does not hold back the others.
// Returns the misfit with the own effects integrated out, by Laplace's method. Without that term,
// many cells would pull the shared effects to where their own have most leverage.
double settle_cell(const Model& model, State& state, std::size_t index,
                   const Eigen::VectorXd& prior) {
  Eigen::VectorXd& own = state.own[index];
  double misfit = cell_misfit(model, state, index, own, prior);
  double log_shrinkage = 0;
  for (int step = 0; step < 5 && std::isfinite(misfit); ++step) {
    Eigen::MatrixXd design = own_design(model, state, index);
    whiten(model.cells[index].blocks, state.errors_of(index), design);
    const Posterior posterior = own_posterior(design, own, prior);
    const Eigen::VectorXd direction = posterior.mean() - own;
    log_shrinkage = posterior.log_shrinkage();
    const double before = misfit;
    for (int halvings = 0; halvings < 8 && misfit == before; ++halvings) {
      const Eigen::VectorXd trial = own + std::ldexp(1.0, -halvings) * direction;
      const double found = cell_misfit(model, state, index, trial, prior);
      if (found < misfit) {
        misfit = found;
        own = trial;
      }
    }
    if (before - misfit < 0.01) break;
  }
  return misfit - log_shrinkage;
}

// Sums in the cells' order, so that the total does not depend on the threads.
double sum_over_cells(const Model& model, const Executor& executor,
                      const std::function<double(std::size_t)>& term) {
  std::vector<double> terms(model.cells.size());
  parallel_for(terms.size(), executor, [&](std::size_t cell) { terms[cell] = term(cell); });
  return std::accumulate(terms.begin(), terms.end(), 0.0);
}

double settle_cells(const Model& model, State& state, const Executor& executor) {
  const Eigen::VectorXd prior = precisions(model.own_scale, state.scales);
  return state.shared.cwiseAbs2().dot(precisions(model.shared_scale, state.scales)) +
         sum_over_cells(model, executor,
                        [&](std::size_t cell) { return settle_cell(model, state, cell, prior); });
}

// Central differences, for a function of a few well-scaled variables.
void differentiate(const std::function<double(const Eigen::VectorXd&)>& f, const Eigen::VectorXd& x,
                   Derivatives& out) {
  constexpr double kStep = 1e-3;
  const Eigen::Index size = x.size();
  const Eigen::MatrixXd steps = kStep * Eigen::MatrixXd::Identity(size, size);
  out = {f(x), Eigen::VectorXd(size), Eigen::MatrixXd(size, size)};
  Eigen::VectorXd up(size);
  for (Eigen::Index i = 0; i < size; ++i) {
    up[i] = f(x + steps.col(i));
    const double down = f(x - steps.col(i));
    out.gradient[i] = (up[i] - down) / (2 * kStep);
    out.hessian(i, i) = (up[i] - 2 * out.value + down) / (kStep * kStep);
    for (Eigen::Index j = 0; j < i; ++j) {
      const double both = f(x + steps.col(i) + steps.col(j));
      out.hessian(i, j) = out.hessian(j, i) = (both - up[i] - up[j] + out.value) / (kStep * kStep);
    }
  }
}

Errors errors_from_logs(const Eigen::VectorXd& logs) {
  // The floor keeps the algebra sound on data without any noise.
  constexpr double kQuietest = 2e-5;
  return {std::exp(logs[0]), std::exp(logs[1]), std::hypot(std::exp(logs[2]), kQuietest)};
}

// Fitting the shared effects uses up some of the errors. As in restricted maximum likelihood, this
// is the gradient of the term that makes up for it, in the logs of the errors' parameters.
Eigen::Vector3d restriction_gradient(const Model& model, const State& state,
                                     const Executor& executor) {
  constexpr double kStep = 0.02;
  const auto term = [&](const Eigen::Vector3d& shift) {
    State moved = state.uninflated();
    const Eigen::Array3d factors = shift.array().exp();
    moved.errors = {state.errors.sigma * factors[0], state.errors.memory * factors[1],
                    state.errors.white * factors[2]};
    const SharedLikelihood likelihood =
        integrate_cells(model, linearise(model, moved, executor), state.scales, executor);
    return Posterior(likelihood.information, likelihood.score,
                     precisions(model.shared_scale, state.scales))
               .log_shrinkage() /
           2;
  };
  const double here = term(Eigen::Vector3d::Zero());
  Eigen::Vector3d gradient;
  for (Eigen::Index k = 0; k < 3; ++k)
    gradient[k] = (term(kStep * Eigen::Vector3d::Unit(k)) - here) / kStep;
  return gradient;
}

// A cell's variance, pooled with the typical cell's as if from kPooling blocks. This is what a
// Student t does for whole cells: a noisy one counts for less, and does not widen the others.
double pooled_noisiness(const Eigen::MatrixXd& whitened, const Eigen::VectorXd& own,
                        const Eigen::VectorXd& prior, double noisiness) {
  constexpr double kPooling = 10;
  const Posterior posterior = own_posterior(whitened, own, prior);
  const Eigen::MatrixXd slopes = whitened.leftCols(own.size());
  const double fitted_df = posterior.half_solve(slopes.transpose()).squaredNorm();
  const double misfit = (whitened.rightCols<1>() + slopes * (own - posterior.mean())).squaredNorm();
  const double df = static_cast<double>(whitened.rows()) - fitted_df;
  return std::sqrt((kPooling + misfit * noisiness * noisiness) / (kPooling + df));
}

}  // namespace

bool find_mode(const Model& model, State& state, int most_steps, const Executor& executor) {
  // In units of chi-squared, so the last step is a small fraction of a standard error.
  constexpr double kTolerance = 0.02;
  const Eigen::VectorXd own_prior = precisions(model.own_scale, state.scales);
  double misfit = settle_cells(model, state, executor);
  for (int step = 0; step < most_steps && std::isfinite(misfit); ++step) {
    const Linearised linear = linearise(model, state, executor);
    const SharedLikelihood likelihood = integrate_cells(model, linear, state.scales, executor);
    State target = state;
    target.shared = Posterior(likelihood.information, likelihood.score,
                              precisions(model.shared_scale, state.scales))
                        .mean();
    for (std::size_t i = 0; i < model.cells.size(); ++i) {
      const CellProducts& cell = linear.cells[i];
      target.own[i] = Posterior(cell.own_own, own_score(cell, target.shared), own_prior).mean();
    }
    const double before = misfit;
    for (int halvings = 0; halvings < 8 && misfit == before; ++halvings) {
      const double length = std::ldexp(1.0, -halvings);
      State trial = state;
      trial.shared += length * (target.shared - state.shared);
      for (std::size_t i = 0; i < model.cells.size(); ++i) {
        trial.own[i] += length * (target.own[i] - state.own[i]);
      }
      const double found = settle_cells(model, trial, executor);
      if (found < misfit) {
        misfit = found;
        state = std::move(trial);
      }
    }
    // With many cells, some creep on for long after the shared effects have settled.
    const double share = step + 1 < most_steps ? 2e-5 : 2e-3;
    if (before - misfit < kTolerance + share * misfit) return true;
  }
  return false;
}

Eigen::MatrixXd estimate_errors(const Model& model, State& state, const Executor& executor) {
  const Eigen::VectorXd prior = precisions(model.own_scale, state.scales);
  std::vector<Eigen::MatrixXd> designs(model.cells.size());
  for (std::size_t i = 0; i < designs.size(); ++i) designs[i] = own_design(model, state, i);

  const Eigen::Vector3d restriction = restriction_gradient(model, state, executor);
  const auto log_posterior = [&](const Eigen::VectorXd& logs) {
    const Errors errors = errors_from_logs(logs);
    double total = sum_over_cells(model, executor, [&](std::size_t i) {
      Eigen::MatrixXd design = designs[i];
      const Whitening filter =
          whiten(model.cells[i].blocks, errors.scaled(state.noisiness[i]), design);
      const Eigen::VectorXd response =
          design.rightCols<1>() + design.leftCols(prior.size()) * state.own[i];
      return own_posterior(design, state.own[i], prior).log_evidence() -
             (filter.log_determinant + response.squaredNorm()) / 2;
    });
    for (Eigen::Index k = 0; k < 3; ++k) total += model.error_priors[k].log_density(logs[k]);
    return total + restriction.dot(logs);
  };
  const Eigen::VectorXd start =
      Eigen::Vector3d(state.errors.sigma, state.errors.memory, state.errors.white).array().log();
  const Maximum best = maximise([&](const Eigen::VectorXd& logs,
                                    Derivatives& out) { differentiate(log_posterior, logs, out); },
                                start, 0.01, 30);
  state.errors = errors_from_logs(best.parameters);

  const double log_total = sum_over_cells(model, executor, [&](std::size_t i) {
    whiten(model.cells[i].blocks, state.errors.scaled(state.noisiness[i]), designs[i]);
    state.noisiness[i] = pooled_noisiness(designs[i], state.own[i], prior, state.noisiness[i]);
    return std::log(state.noisiness[i]);
  });
  const double typical = std::exp(log_total / static_cast<double>(designs.size()));
  for (double& noisiness : state.noisiness) noisiness /= typical;
  if (!best.converged()) return Eigen::MatrixXd::Constant(3, 3, kNotANumber);
  return Eigen::LLT<Eigen::MatrixXd>(-best.at.hessian).solve(Eigen::MatrixXd::Identity(3, 3));
}

}  // namespace cyclelife::htrp
