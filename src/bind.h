#ifndef CYCLELIFE_BIND_H
#define CYCLELIFE_BIND_H

#include <Rcpp/Lightest>

#include <cstdint>

#include "cyclelife/core/parallel.h"

namespace cyclelife::bind {

// An executor from the list that R's new_executor() builds.
Executor executor(const Rcpp::List& settings);

// R holds a seed as a whole number in a double.
inline std::uint64_t seed(double value) { return static_cast<std::uint64_t>(value); }

}  // namespace cyclelife::bind

#endif
