#include <algorithm>
#include <vector>

#include "bind_eigen.h"
#include "cyclelife/decision/causes.h"
#include "cyclelife/decision/claims.h"

namespace bind = cyclelife::bind;
namespace decision = cyclelife::decision;

namespace {

// The list that R's group_cover() builds.
decision::Cover read_cover(const Rcpp::List& list) {
  decision::Cover cover{Rcpp::as<std::vector<double>>(list["edges"]),
                        bind::to_indices(list["period"], SIZE_MAX),
                        Rcpp::as<std::vector<double>>(list["ages"]),
                        {}};
  const Rcpp::List kinds = list["kinds"];
  bind::require(kinds.size() > 0 && !cover.period.empty() && cover.ages.size() != 1 &&
                cover.edges.size() == cover.period.size() + 1 &&
                std::is_sorted(cover.period.begin(), cover.period.end()));
  for (const Rcpp::List kind : kinds) {
    cover.kinds.push_back(
        {bind::to_matrix(kind["first_failures"]), bind::to_matrix(kind["renewals"])});
    const decision::UnitKind& read = cover.kinds.back();
    const Eigen::Index draws = cover.kinds[0].first_failures.cols();
    bind::require(static_cast<std::size_t>(read.first_failures.rows()) == cover.period.size() &&
                  static_cast<std::size_t>(read.renewals.rows()) == cover.ages.size() &&
                  draws > 0 && read.first_failures.cols() == draws &&
                  read.renewals.cols() == draws);
  }
  return cover;
}

// The list that R's core_causes() builds.
decision::Causes read_causes(const Rcpp::List& list) {
  const int correlated = list["correlated"];
  decision::Causes causes{{},
                          static_cast<std::size_t>(correlated),
                          bind::to_matrix(list["correlations"]),
                          list["series"]};
  bind::require(causes.correlated <= decision::kMostCorrelated &&
                causes.correlations.rows() == static_cast<Eigen::Index>(correlated) * correlated);
  for (const Rcpp::List kind : Rcpp::List(list["kinds"])) {
    causes.kinds.push_back({kind["share"], {}});
    std::vector<decision::Cause>& own = causes.kinds.back().causes;
    for (const Rcpp::List cause : Rcpp::List(kind["causes"])) {
      own.push_back({bind::to_vector(cause["deviates"]), bind::to_matrix(cause["log_lives"])});
      const Eigen::MatrixXd& lives = own.back().log_lives;
      bind::require(lives.rows() > 1 && lives.rows() == own.back().deviates.size() &&
                    lives.cols() == causes.correlations.cols() && lives.allFinite());
    }
    bind::require(own.size() >= causes.correlated && own.size() == causes.kinds[0].causes.size());
  }
  bind::require(!causes.kinds.empty());
  return causes;
}

// Each draw gives a row of the result.
template <class Answer>
Rcpp::NumericMatrix answer_by_draw(const decision::Causes& causes, Eigen::Index columns,
                                   const Rcpp::List& executor, const Answer& answer) {
  Eigen::MatrixXd found(causes.correlations.cols(), columns);
  cyclelife::parallel_runs(found.rows(), 32, bind::executor(executor),
                           [&](Eigen::Index first, Eigen::Index end) {
                             for (Eigen::Index k = first; k < end; ++k) found.row(k) = answer(k);
                           });
  return bind::from_matrix(found);
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector expected_claims_cpp(const Rcpp::List& cover) {
  return bind::from_vector(decision::expected_claims(read_cover(cover)));
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix drawn_claims_cpp(const Rcpp::List& cover, const std::vector<double>& failing,
                                     double seed, const Rcpp::List& executor) {
  return bind::from_matrix(decision::drawn_claims(read_cover(cover), failing, bind::seed(seed),
                                                  bind::executor(executor)));
}

// `shares` has a row for each draw.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix first_log_lives_cpp(const Rcpp::List& model, const Rcpp::NumericMatrix& shares,
                                        const Rcpp::List& executor) {
  const decision::Causes causes = read_causes(model);
  const Eigen::MatrixXd asked = bind::to_matrix(shares);
  bind::require(asked.rows() == causes.correlations.cols());
  return answer_by_draw(causes, asked.cols(), executor, [&](Eigen::Index draw) {
    return asked.row(draw).unaryExpr([&](double p) { return log_life(causes, draw, p); }).eval();
  });
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix first_failed_cpp(const Rcpp::List& model, const Rcpp::NumericVector& log_times,
                                     const Rcpp::List& executor) {
  const decision::Causes causes = read_causes(model);
  const Eigen::VectorXd asked = bind::to_vector(log_times);
  return answer_by_draw(causes, asked.size(), executor, [&](Eigen::Index draw) {
    return asked.unaryExpr([&](double x) { return failed_share(causes, draw, x); }).eval();
  });
}

// A column for each of the rising times and, within that, each cause.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix first_incidences_cpp(const Rcpp::List& model,
                                         const std::vector<double>& log_times,
                                         const Rcpp::List& executor) {
  const decision::Causes causes = read_causes(model);
  const auto is_finite = [](double x) { return std::isfinite(x); };
  bind::require(!log_times.empty() && std::all_of(log_times.begin(), log_times.end(), is_finite) &&
                std::is_sorted(log_times.begin(), log_times.end()));
  const auto size = static_cast<Eigen::Index>(log_times.size() * causes.kinds[0].causes.size());
  return answer_by_draw(causes, size, executor, [&](Eigen::Index draw) {
    const Eigen::MatrixXd found = incidences(causes, draw, log_times);
    return Eigen::VectorXd(Eigen::Map<const Eigen::VectorXd>(found.data(), size));
  });
}
