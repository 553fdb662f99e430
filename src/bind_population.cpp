#include <algorithm>
#include <vector>

#include "bind_degradation.h"
#include "cyclelife/degradation/population.h"

namespace bind = cyclelife::bind;
namespace core = cyclelife::degradation;

// For each draw, a row of the `lives` at the `shares`, and one of the shares `failed` by the
// `times`. `drawn` is the list that R's drawn_population() builds.
// [[Rcpp::export(rng = false)]]
Rcpp::List degradation_population_cpp(const Rcpp::List& drawn, double threshold,
                                      const std::vector<double>& shares,
                                      const std::vector<double>& times,
                                      const Rcpp::List& executor) {
  const core::Form form = bind::read_form(drawn["form"]);
  const Eigen::MatrixXd typical = bind::to_matrix(drawn["parameters"]);
  const Eigen::MatrixXd errors = bind::to_matrix(drawn["errors"]);
  const Eigen::MatrixXd directions = bind::to_matrix(drawn["directions"]);
  const Eigen::MatrixXd scales = bind::to_matrix(drawn["scales"]);
  const Eigen::MatrixXd rates = bind::to_matrix(drawn["sudden_rates"]);
  const Eigen::VectorXd shapes = bind::to_vector(drawn["sudden_shapes"]);
  const Eigen::Index draws = typical.cols();
  const Eigen::Index levels = typical.rows() / static_cast<Eigen::Index>(form.size());
  const std::vector<core::Step> steps = bind::read_steps(drawn["steps"], levels);
  const std::size_t freedom = bind::read_count(drawn, "error_freedom");
  bind::require(errors.rows() == 4 && errors.cols() == draws && scales.cols() == draws &&
                directions.rows() == typical.rows() && directions.cols() == scales.rows() &&
                (rates.rows() == 0 || rates.rows() == levels) && rates.cols() == draws &&
                shapes.size() == draws && freedom > 0 && freedom < 1000);
  const core::Use use{steps, 0, drawn["rate"]};
  const std::uint64_t seed = bind::seed(drawn["seed"]);

  Eigen::MatrixXd lives(draws, shares.size());
  Eigen::MatrixXd failed(draws, times.size());
  // A task's draws share the paths' memory.
  constexpr Eigen::Index kBlock = 20;
  const auto tasks = static_cast<std::size_t>((draws + kBlock - 1) / kBlock);
  cyclelife::parallel_for(tasks, bind::executor(executor), [&](std::size_t task) {
    core::Population population(form, use, threshold, static_cast<int>(freedom));
    const Eigen::Index first = static_cast<Eigen::Index>(task) * kBlock;
    for (Eigen::Index i = first; i < std::min(first + kBlock, draws); ++i) {
      cyclelife::RandomStream random(seed, i);
      const core::Errors own{errors(0, i), errors(1, i), errors(2, i), errors(3, i), 0, 0};
      population.set(
          {typical.col(i), directions * scales.col(i).asDiagonal(), own, rates.col(i), shapes[i]},
          random);
      for (Eigen::Index k = 0; k < lives.cols(); ++k) lives(i, k) = population.life(shares[k]);
      for (Eigen::Index k = 0; k < failed.cols(); ++k)
        failed(i, k) = population.failed_by(times[k]);
    }
  });
  return Rcpp::List::create(Rcpp::Named("lives") = bind::from_matrix(lives),
                            Rcpp::Named("failed") = bind::from_matrix(failed));
}
