#include "cyclelife/degradation/group.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <unsupported/Eigen/FFT>

namespace cyclelife::degradation {

struct GroupMean::Transform {
  Eigen::FFT<double> fft{{}, Eigen::FFT<double>::HalfSpectrum};
};

void GroupMean::set(const std::vector<double>& masses, double first, double step,
                    std::size_t cells) {
  double mean = 0, squares = 0;
  for (std::size_t k = 0; k < masses.size(); ++k) {
    mean += masses[k] * static_cast<double>(k);
    squares += masses[k] * static_cast<double>(k * k);
  }
  // The transform wraps the sum around, so it needs room only where the sum is likely to be: within
  // eight standard deviations, and one far cell below or two above.
  const auto count = static_cast<double>(cells), widest = static_cast<double>(masses.size() - 1);
  const double reach = 8 * std::sqrt(count * std::max(squares - mean * mean, 0.0));
  const auto lowest = static_cast<std::size_t>(std::max(count * mean - reach - mean, 0.0));
  const double highest = std::min(count * mean + reach + 2 * (widest - mean), count * widest);
  std::size_t size = 64;
  while (static_cast<double>(lowest + size) < highest + 2 || size < masses.size()) size *= 2;

  if (!transform_) transform_ = std::make_shared<Transform>();
  std::vector<double> sums(masses);
  sums.resize(size);
  std::vector<std::complex<double>> spectrum;
  transform_->fft.fwd(spectrum, sums);
  for (std::complex<double>& term : spectrum) {
    std::complex<double> power = term;
    term = 1;
    for (std::size_t left = cells; left > 0; left /= 2, power *= power) {
      if (std::norm(power) < 1e-40) power = 0;  // since subnormal numbers are slow
      if (left % 2 == 1) term *= power;
    }
  }
  transform_->fft.inv(sums, spectrum);
  above_.assign(size + 1, 0);
  for (std::size_t k = size; k-- > 0;) {
    above_[k] = above_[k + 1] + std::max(sums[(lowest + k) % size], 0.0);
  }
  step_ = step / count;
  first_ = first + (static_cast<double>(lowest) - 0.5) * step_;
}

double GroupMean::chance_above(double mean) const {
  const double place = (mean - first_) / step_;
  if (place <= 0) return 1;
  if (!(place < static_cast<double>(above_.size() - 1))) return 0;
  const auto whole = static_cast<std::size_t>(place);
  const double share = place - static_cast<double>(whole);
  return std::min((1 - share) * above_[whole] + share * above_[whole + 1], 1.0);
}

}  // namespace cyclelife::degradation
