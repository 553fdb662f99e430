#include <algorithm>
#include <cmath>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "bind.h"

namespace {

// Saved fits carry this digest, so it must never change. It sees sizes and counts of values that
// are not finite, which are the same on every platform and in every encoding.
class Outline {
 public:
  explicit Outline(SEXP part) { add_part(part); }
  double value() const { return digest_; }

 private:
  void add(R_xlen_t number) {
    digest_ = (digest_ ^ static_cast<std::uint32_t>(number)) * 16777619U;
    digest_ ^= digest_ >> 15U;
  }

  void add_part(SEXP part) {
    R_CheckStack();
    const int type = TYPEOF(part);
    const bool numbers = type == REALSXP || type == INTSXP || type == LGLSXP;
    const bool sized = numbers || type == STRSXP || type == VECSXP;
    add(numbers ? REALSXP : (sized || type == NILSXP ? type : -1));
    if (!sized) return;
    const R_xlen_t size = Rf_xlength(part);
    add(size);
    add(Rf_isMatrix(part) ? Rf_ncols(part) : 0);
    if (type == REALSXP) {
      const double* values = REAL(part);
      add(std::count_if(values, values + size, [](double x) { return !std::isfinite(x); }));
    } else if (numbers) {
      const int* values = type == INTSXP ? INTEGER(part) : LOGICAL(part);
      add(std::count(values, values + size, NA_INTEGER));
    } else if (type == VECSXP) {
      add(Rf_xlength(Rf_getAttrib(part, R_NamesSymbol)));
      for (R_xlen_t k = 0; k < size; ++k) add_part(VECTOR_ELT(part, k));
    }
  }

  std::uint32_t digest_ = 2166136261U;
};

}  // namespace

void cyclelife::bind::stop_damaged() {
  const Rcpp::Function stop = Rcpp::Environment::namespace_env("cyclelife")["stop_damaged_fit"];
  stop();
  throw std::logic_error("The error for a damaged fit was not raised.");
}

// [[Rcpp::export(rng = false)]]
std::vector<double> outlines_cpp(const Rcpp::List& parts) {
  std::vector<double> digests;
  digests.reserve(parts.size());
  for (SEXP part : parts) digests.push_back(Outline(part).value());
  return digests;
}
