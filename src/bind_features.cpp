#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "bind.h"
#include "cyclelife/features/signal.h"

namespace bind = cyclelife::bind;
namespace features = cyclelife::features;

// A column for each segment, which `ends` at the given row: its features, and the outliers dropped.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix signal_features_cpp(const std::vector<double>& time,
                                        const std::vector<double>& value,
                                        const Rcpp::IntegerVector& ends, bool clean,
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
    const features::SignalFeatures f = features::describe(signal);
    const std::array<double, kRows> found{f.energy, f.area,        f.mean,    f.rms,       f.max,
                                          f.min,    f.fundamental, f.highest, f.bandwidth, dropped};
    std::copy(found.begin(), found.end(), columns + segment * kRows);
  });
  return out;
}
