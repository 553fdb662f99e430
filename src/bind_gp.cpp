#include <vector>

#include "bind_eigen.h"
#include "cyclelife/gp/evidence.h"

namespace bind = cyclelife::bind;
namespace gp = cyclelife::gp;

// The log marginal likelihood as `value`, and its slope by the log of each of the `scales`.
// [[Rcpp::export(rng = false)]]
Rcpp::List process_evidence_cpp(const Rcpp::NumericMatrix& x, const Rcpp::NumericVector& z,
                                const Rcpp::NumericVector& doubt, const std::vector<int>& group,
                                const Rcpp::List& scales) {
  const gp::Observations data{bind::to_matrix(x), bind::to_vector(z), bind::to_vector(doubt),
                              group};
  const gp::Scales given{bind::to_vector(scales["linear"]), bind::to_vector(scales["rate"]),
                         scales["signal"], scales["shared"], scales["noise"]};
  bind::require(z.size() == x.nrow() && doubt.size() == x.nrow() &&
                group.size() == static_cast<std::size_t>(x.nrow()) &&
                given.linear.size() == x.ncol() && given.rate.size() == x.ncol());
  const gp::Evidence found = gp::evidence(data, given);
  return Rcpp::List::create(Rcpp::Named("value") = found.value,
                            Rcpp::Named("linear") = bind::from_vector(found.slopes.linear),
                            Rcpp::Named("rate") = bind::from_vector(found.slopes.rate),
                            Rcpp::Named("signal") = found.slopes.signal,
                            Rcpp::Named("shared") = found.slopes.shared,
                            Rcpp::Named("noise") = found.slopes.noise);
}
