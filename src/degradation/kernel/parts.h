#ifndef CYCLELIFE_DEGRADATION_KERNEL_PARTS_H
#define CYCLELIFE_DEGRADATION_KERNEL_PARTS_H

#include "density.h"
#include "field.h"
#include "units.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// The chains can do with single precision, which doubles the lanes. Forecasts cannot.
inline constexpr Kernel kKernel{new_density<Floats>,    find_lives,           find_readings,
                                find_innovations,       describe_populations, find_likelihoods,
                                find_field_likelihoods, find_served};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
