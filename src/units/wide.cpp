// The degradation model's kernel once more, for AVX2. All that it shares with other units must be
// included before the instructions are switched on.
#include "cyclelife/core/wide.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <numeric>
#include <type_traits>
#include <utility>
#include <vector>

#include "cyclelife/core/random.h"
#include "cyclelife/core/special.h"
#include "cyclelife/degradation/group.h"
#include "cyclelife/degradation/kernel.h"

#ifdef CYCLELIFE_MAY_BE_WIDE
#define CYCLELIFE_TARGET wide
#define CYCLELIFE_VECTOR_BYTES 32
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#include "../degradation/kernel/parts.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif

namespace cyclelife::degradation {

#ifdef CYCLELIFE_MAY_BE_WIDE
const Kernel& wide_kernel() { return kKernel; }
#else
const Kernel& wide_kernel() { return kernel(); }
#endif

}  // namespace cyclelife::degradation
