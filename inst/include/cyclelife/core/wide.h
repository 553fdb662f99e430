#ifndef CYCLELIFE_CORE_WIDE_H
#define CYCLELIFE_CORE_WIDE_H

#include <atomic>

// Marks a function that uses wide vectors, and may be called only if use_wide_vectors() holds.
// MinGW does not align the stack for them.
#if defined(__x86_64__) && !defined(_WIN32)
#define CYCLELIFE_MAY_BE_WIDE
#define CYCLELIFE_WIDE [[gnu::target("avx2,fma")]]
#define CYCLELIFE_HAS_WIDE (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define CYCLELIFE_WIDE
#define CYCLELIFE_HAS_WIDE false
#endif

namespace cyclelife {

// The tests clear it, to reach the code that other processors run.
inline std::atomic<bool> wide_vectors_allowed{true};

inline bool use_wide_vectors() { return wide_vectors_allowed && CYCLELIFE_HAS_WIDE; }

}  // namespace cyclelife

#endif
