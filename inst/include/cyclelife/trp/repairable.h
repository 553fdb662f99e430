#ifndef CYCLELIFE_TRP_REPAIRABLE_H
#define CYCLELIFE_TRP_REPAIRABLE_H

#include <cstddef>
#include <vector>

#include "cyclelife/trp/model.h"

namespace cyclelife::trp {

// The times of the failures in the `horizon` after the path's end, given its unfinished last gap.
// If the last failure was not seen, `unseen` is the time by which it came, and otherwise 0. It
// stops at `most` failures.
std::vector<double> future_failures(const Process& process, const Path& path, double unseen,
                                    double horizon, std::size_t most, RandomStream& random);

}  // namespace cyclelife::trp

#endif
