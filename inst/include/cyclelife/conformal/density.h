#ifndef CYCLELIFE_CONFORMAL_DENSITY_H
#define CYCLELIFE_CONFORMAL_DENSITY_H

#include <vector>

#include "cyclelife/core/parallel.h"

namespace cyclelife::conformal {

// The ends of the pieces, in order, of the conformal set of Lei, Robins and Wasserman (2013) for a
// Gaussian kernel. With `fast`, of their approximation, which contains it.
std::vector<double> density_set(std::vector<double> sample, double bandwidth, double level,
                                bool fast, const Executor& executor);

}  // namespace cyclelife::conformal

#endif
