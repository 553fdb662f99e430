#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "cyclelife/nn/network.h"

namespace cyclelife::nn {
namespace {

class Adam {
 public:
  explicit Adam(Index size) : first_(Vector::Zero(size)), second_(Vector::Zero(size)) {}

  void step(const Vector& gradient, double rate, Vector& parameters) {
    constexpr float kFirstMemory = 0.9F;
    constexpr float kSecondMemory = 0.999F;
    // These keep the moments of a dead unit out of the slow subnormal numbers.
    constexpr float kFirstFloor = 1e-30F;
    constexpr float kSecondFloor = 1e-20F;
    ++steps_;
    const auto size = static_cast<float>(rate * std::sqrt(1 - std::pow(kSecondMemory, steps_)) /
                                         (1 - std::pow(kFirstMemory, steps_)));
    first_ = kFirstMemory * first_.array() + (1 - kFirstMemory) * gradient.array() + kFirstFloor;
    second_ = kSecondMemory * second_.array() + (1 - kSecondMemory) * gradient.array().square() +
              kSecondFloor;
    parameters.array() -= size * first_.array() / (second_.array().sqrt() + 1e-8F);
  }

 private:
  Vector first_, second_;
  double steps_ = 0;
};

// The examples in random order, shuffled again whenever they run out.
class ExampleStream {
 public:
  explicit ExampleStream(std::size_t count) : order_(count) {
    std::iota(order_.begin(), order_.end(), 0);
  }

  void take(std::size_t count, RandomStream& random, std::vector<std::size_t>& chosen) {
    chosen.clear();
    for (; chosen.size() < count; next_ = (next_ + 1) % order_.size()) {
      std::swap(order_[next_], order_[next_ + random.below(order_.size() - next_)]);
      chosen.push_back(order_[next_]);
    }
  }

 private:
  std::vector<std::size_t> order_;
  std::size_t next_ = 0;
};

}  // namespace

Trained train(Network& network, const Examples& training, const Examples& validation,
              const Schedule& schedule, std::uint64_t seed, const Executor& executor) {
  const auto largest_norm = static_cast<float>(schedule.largest_norm);
  RandomStream random(seed, 0);
  Vector parameters = network.initial_parameters(random);
  parameters.head(schedule.start.size()) = schedule.start;
  Vector average = parameters;
  Vector gradient;
  Adam adam(parameters.size());
  ExampleStream stream(training.starts.size());
  std::vector<std::size_t> chosen;
  const std::size_t size = std::min(schedule.epoch_size, training.starts.size());
  Trained result;
  double best = std::numeric_limits<double>::infinity();
  std::size_t epoch = 0;
  std::size_t best_epoch = 0;
  const Executor steps = executor.inside(epoch, schedule.epochs);

  for (; epoch < schedule.epochs && epoch <= best_epoch + schedule.patience; ++epoch) {
    const double progress = static_cast<double>(epoch) / static_cast<double>(schedule.epochs);
    const double cooling = schedule.anneal ? (1 + std::cos(std::acos(-1.0) * progress)) / 2 : 1;
    double loss = 0;
    for (std::size_t done = 0; done < size; done += schedule.batch_size) {
      stream.take(std::min(schedule.batch_size, size - done), random, chosen);
      loss += network.loss_and_gradient(parameters, training, chosen, random, steps, gradient) *
              static_cast<double>(chosen.size()) / static_cast<double>(size);
      const float norm = gradient.norm();
      result.diverged = !std::isfinite(loss) || !std::isfinite(norm);
      if (result.diverged) return result;
      if (norm > largest_norm) gradient *= largest_norm / norm;
      adam.step(gradient, schedule.learning_rate * cooling, parameters);
      average += static_cast<float>(1 - schedule.averaging) * (parameters - average);
    }
    result.training_loss.push_back(loss);
    if (!validation.starts.empty()) {
      RandomStream fixed(seed, 1);
      const double held =
          network.mean_loss(network.predict(average, validation, fixed, steps), validation);
      result.validation_loss.push_back(held);
      if (!(held < best)) continue;
      best = held;
    }
    best_epoch = epoch;
    result.parameters = average;
  }
  if (executor.checkpoint) executor.checkpoint(schedule.epochs, schedule.epochs);
  result.diverged = result.parameters.size() == 0 || !result.parameters.allFinite();
  return result;
}

}  // namespace cyclelife::nn
