// The degradation model's kernel for vectors of 128 bits, which every processor has.
#include "../degradation/kernel/parts.h"
#include "cyclelife/core/wide.h"

namespace cyclelife::degradation {

const Kernel& wide_kernel();

const Kernel& kernel() { return use_wide_vectors() ? wide_kernel() : kKernel; }

std::unique_ptr<Density> scalar_density(const Model& model, const Factor& factor) {
  return new_density<double>(model, factor);
}

}  // namespace cyclelife::degradation
