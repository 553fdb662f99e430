#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "bind.h"
#include "cyclelife/features/lines.h"
#include "cyclelife/features/signal.h"

namespace bind = cyclelife::bind;
namespace features = cyclelife::features;

// A column for each segment, which `ends` at the given row: its features, and the outliers dropped.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix signal_features_cpp(const std::vector<double>& time,
                                        const std::vector<double>& value,
                                        const Rcpp::IntegerVector& ends, bool clean, bool published,
                                        const Rcpp::List& executor) {
  constexpr int kRows = 10;
  const std::vector<std::size_t> last = bind::to_indices(ends, time.size());
  bind::require(value.size() == time.size());
  Rcpp::NumericMatrix out(kRows, static_cast<int>(last.size()));
  double* columns = out.begin();
  cyclelife::parallel_for(last.size(), bind::executor(executor), [&](std::size_t segment) {
    features::Signal signal;
    for (std::size_t row = segment > 0 ? last[segment - 1] + 1 : 0; row <= last[segment]; ++row) {
      if (!std::isfinite(value[row]) || (!signal.time.empty() && time[row] <= signal.time.back()))
        continue;
      signal.time.push_back(time[row]);
      signal.value.push_back(value[row]);
    }
    const auto dropped = static_cast<double>(clean ? features::drop_outliers(signal) : 0);
    const features::SignalFeatures f = features::describe(signal, published);
    const std::array<double, kRows> found{f.energy, f.area,        f.mean,    f.rms,       f.max,
                                          f.min,    f.fundamental, f.highest, f.bandwidth, dropped};
    std::copy(found.begin(), found.end(), columns + segment * kRows);
  });
  return out;
}

// The `mean` and the `slope` of each `cell`'s path over windows, which are the columns of `from`
// and `to`. A cell's rows of `time` and `value` follow those of the one before, up to its `ends`.
// [[Rcpp::export(rng = false)]]
Rcpp::List path_lines_cpp(const Rcpp::NumericVector& time, const Rcpp::NumericVector& value,
                          const Rcpp::IntegerVector& ends, const Rcpp::IntegerVector& cell,
                          const Rcpp::NumericMatrix& from, const Rcpp::NumericMatrix& to) {
  const std::vector<std::size_t> last = bind::to_indices(ends, time.size());
  const std::vector<std::size_t> cells = bind::to_indices(cell, last.size());
  const auto finite = [](double x) { return std::isfinite(x); };
  bind::require(value.size() == time.size() && from.nrow() == cell.size() &&
                to.nrow() == from.nrow() && to.ncol() == from.ncol() &&
                std::all_of(from.begin(), from.end(), finite) &&
                std::all_of(to.begin(), to.end(), finite));
  std::vector<int> rows(cells.size());
  std::iota(rows.begin(), rows.end(), 0);
  std::sort(rows.begin(), rows.end(), [&](int a, int b) { return cells[a] < cells[b]; });
  Rcpp::NumericMatrix mean(from.nrow(), from.ncol());
  Rcpp::NumericMatrix slope(from.nrow(), from.ncol());
  for (auto row = rows.begin(); row != rows.end();) {
    const std::size_t own = cells[*row];
    const std::size_t first = own > 0 ? last[own - 1] + 1 : 0;
    const double* begin = time.begin() + first;
    const double* end = time.begin() + last[own] + 1;
    bind::require(begin < end && std::all_of(begin, end, finite) && std::is_sorted(begin, end));
    const features::JoinedPath path(begin, value.begin() + first, last[own] + 1 - first);
    for (; row != rows.end() && cells[*row] == own; ++row) {
      for (int window = 0; window < from.ncol(); ++window) {
        const features::Line line = path.line(from(*row, window), to(*row, window));
        mean(*row, window) = line.mean;
        slope(*row, window) = line.slope;
      }
    }
  }
  return Rcpp::List::create(Rcpp::Named("mean") = mean, Rcpp::Named("slope") = slope);
}
