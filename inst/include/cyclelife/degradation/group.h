#ifndef CYCLELIFE_DEGRADATION_GROUP_H
#define CYCLELIFE_DEGRADATION_GROUP_H

#include <cstddef>
#include <memory>
#include <vector>

namespace cyclelife::degradation {

// The distribution of the mean of independent cells in parallel, by a fast Fourier transform.
class GroupMean {
 public:
  // One cell lies at `first`, `first + step` and so on, with the chances `masses`.
  void set(const std::vector<double>& masses, double first, double step, std::size_t cells);

  double chance_above(double mean) const;

 private:
  struct Transform;  // it keeps its plans from call to call
  std::shared_ptr<Transform> transform_;
  std::vector<double> above_;  // the chances that the mean is above `first_` and each further step
  double first_ = 0, step_ = 1;
};

}  // namespace cyclelife::degradation

#endif
