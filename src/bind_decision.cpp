#include <vector>

#include "bind_eigen.h"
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
