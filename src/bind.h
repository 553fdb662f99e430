#ifndef CYCLELIFE_BIND_H
#define CYCLELIFE_BIND_H

#include <Rcpp/Lightest>

#include <cstdint>
#include <vector>

#include "cyclelife/core/parallel.h"

namespace cyclelife::bind {

// An executor from the list that R's new_executor() builds.
Executor executor(const Rcpp::List& settings);

// Raises the package's error for a damaged fit. Only the main thread may call it.
[[noreturn]] void stop_damaged();

// Guards every size that the core trusts, so that a damaged fit is never read past its end.
inline void require(bool sizes_match) {
  if (!sizes_match) stop_damaged();
}

// R's positions, which count from 1, as indices below `limit`.
inline std::vector<std::size_t> to_indices(const Rcpp::IntegerVector& positions,
                                           std::size_t limit) {
  std::vector<std::size_t> indices;
  indices.reserve(positions.size());
  for (const int position : positions) {
    require(position >= 1 && static_cast<std::size_t>(position) <= limit);
    indices.push_back(static_cast<std::size_t>(position) - 1);
  }
  return indices;
}

// R holds a seed as a whole number in a double.
inline std::uint64_t seed(double value) {
  return value >= 0 && value < 0x1p63 ? static_cast<std::uint64_t>(value) : 0;
}

}  // namespace cyclelife::bind

#endif
