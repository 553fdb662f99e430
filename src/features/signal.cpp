#include "cyclelife/features/signal.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numeric>
#include <unsupported/Eigen/FFT>

#include "cyclelife/core/special.h"

namespace cyclelife::features {
namespace {

// The transform is fast for lengths with no prime factor above 5.
std::size_t smooth_length(std::size_t length) {
  for (;; ++length) {
    std::size_t rest = length;
    for (const std::size_t prime : {2, 3, 5}) {
      while (rest % prime == 0) rest /= prime;
    }
    if (rest == 1) return length;
  }
}

std::vector<double> resample(const Signal& signal, std::size_t count, double step) {
  const std::vector<double>& time = signal.time;
  std::vector<double> values(count);
  std::size_t next = 1;
  for (std::size_t k = 0; k < count; ++k) {
    const double at = time.front() + step * static_cast<double>(k);
    while (next + 1 < time.size() && time[next] < at) ++next;
    const double share = (at - time[next - 1]) / (time[next] - time[next - 1]);
    values[k] = signal.value[next - 1] + share * (signal.value[next] - signal.value[next - 1]);
  }
  return values;
}

double average(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

// The first place where the running sum passes a share of the total.
double passing(std::vector<double> values, double share) {
  std::partial_sum(values.begin(), values.end(), values.begin());
  return static_cast<double>(std::upper_bound(values.begin(), values.end(), share * values.back()) -
                             values.begin());
}

double lowest_peak(const std::vector<double>& magnitude) {
  const double least = 0.3 * *std::max_element(magnitude.begin(), magnitude.end());
  std::size_t k = 1;
  while (k + 1 < magnitude.size() && (magnitude[k] < least || magnitude[k + 1] > magnitude[k])) ++k;
  return static_cast<double>(k);
}

}  // namespace

std::size_t drop_outliers(Signal& signal) {
  const std::size_t count = signal.value.size();
  if (count < 20) return 0;
  std::vector<double> sorted = signal.value;
  std::sort(sorted.begin(), sorted.end());
  const std::size_t tail = std::max<std::size_t>(count / 100, 1);
  const double low = sorted[tail];
  const double high = sorted[count - 1 - tail];
  const double margin = std::max({high - low, std::abs(low), std::abs(high)}) / 2;
  std::size_t kept = 0;
  for (std::size_t k = 0; k < count; ++k) {
    if (signal.value[k] < low - margin || signal.value[k] > high + margin) continue;
    signal.time[kept] = signal.time[k];
    signal.value[kept++] = signal.value[k];
  }
  signal.time.resize(kept);
  signal.value.resize(kept);
  return count - kept;
}

SignalFeatures describe(const Signal& signal, bool published) {
  const std::size_t count = signal.value.size();
  constexpr double kNone = kNotANumber;
  if (count < 3) return {kNone, kNone, kNone, kNone, kNone, kNone, kNone, kNone, kNone};
  const double duration = signal.time.back() - signal.time.front();
  const std::size_t length = smooth_length(count);
  const auto size = static_cast<double>(length);
  const double step = duration / (size - 1);
  std::vector<double> even = resample(signal, length, step);

  SignalFeatures found{};
  for (std::size_t k = 1; k < count; ++k)
    found.area +=
        (signal.time[k] - signal.time[k - 1]) * (signal.value[k] + signal.value[k - 1]) / 2;
  const std::vector<double>& samples = published ? signal.value : even;
  const double mean_square =
      std::inner_product(samples.begin(), samples.end(), samples.begin(), 0.0) /
      static_cast<double>(samples.size());
  found.energy = mean_square * static_cast<double>(count) / duration;
  found.mean = average(samples);
  found.rms = std::sqrt(mean_square);
  found.max = *std::max_element(signal.value.begin(), signal.value.end());
  found.min = *std::min_element(signal.value.begin(), signal.value.end());
  if (found.max - found.min <= 1e-12 * found.rms) return found;

  const double level = average(even);
  for (double& value : even) value -= level;
  std::vector<std::complex<double>> spectrum;
  Eigen::FFT<double>().fwd(spectrum, even);
  std::vector<double> magnitude(length / 2 + 1);
  std::vector<double> power(magnitude.size());
  for (std::size_t k = 1; k < magnitude.size(); ++k) {
    power[k] = std::norm(spectrum[k]);
    magnitude[k] = std::sqrt(power[k]);
  }
  const double resolution = 1 / (size * step);
  found.fundamental = resolution * lowest_peak(magnitude);
  const double tail = published ? 0.025 : 0.05;
  found.bandwidth = resolution * (passing(power, 1 - tail) - passing(power, tail));
  magnitude[0] = std::abs(level) * size;
  found.highest = resolution * passing(magnitude, 0.95);
  return found;
}

}  // namespace cyclelife::features
