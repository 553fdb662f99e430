#include "cyclelife/nn/network.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace cyclelife::nn {
namespace {

constexpr Index kNoisePool = 16384;
constexpr double kPi = 3.14159265358979323846;

double softplus(double x) { return x > 30 ? x : std::log1p(std::exp(x)); }

// The loss of one column of outputs. Its derivatives go to `slopes`.
double example_loss(const float* outputs, Index count, double target, float* slopes) {
  const double error = outputs[0] - target;
  if (count == 1) {
    slopes[0] = static_cast<float>(2 * error);
    return error * error;
  }
  // A wild draw of the weights must give a gradient that can be clipped, and not one that
  // overflows.
  constexpr double kLargestLogPrecision = 25;
  const double precision = std::exp(std::min<double>(-outputs[1], kLargestLogPrecision));
  slopes[0] = static_cast<float>(error * precision);
  slopes[1] = static_cast<float>((1 - error * error * precision) / 2);
  return (std::log(2 * kPi) + outputs[1] + error * error * precision) / 2;
}

// Takes the gradient in the drawn weights on to the means and scales, and adds `share` of the
// divergence of each normal from the Laplace prior, which has a closed form.
double add_divergence(const Vector& parameters, const Vector& deviates, double share,
                      Vector& gradient) {
  const Index count = deviates.size();
  double sum = 0;
  for (Index k = 0; k < count; ++k) {
    const double mean = parameters[k];
    const double sd = softplus(parameters[count + k]);
    const double fold = std::sqrt(2 / kPi) * std::exp(-mean * mean / (2 * sd * sd));
    const double sign = std::erf(mean / (sd * std::sqrt(2.0)));
    sum += sd * fold + mean * sign - std::log(sd) - (std::log(kPi / 2) + 1) / 2;
    const double d_sd = gradient[k] * deviates[k] + share * (fold - 1 / sd);
    gradient[count + k] = static_cast<float>(-d_sd * std::expm1(-sd));
    gradient[k] += static_cast<float>(share * sign);
  }
  return share * sum;
}

}  // namespace

Network::Network(Shape input, std::vector<LayerPointer> layers, bool variational,
                 std::size_t shard_size)
    : input_(input),
      layers_(std::move(layers)),
      variational_(variational),
      shard_size_(shard_size),
      noise_(kNoisePool + input.steps) {
  for (const LayerPointer& layer : layers_) weight_count_ += layer->weight_count();
  // Noise is read from a random place in this pool, which is far cheaper than drawing it.
  RandomStream random(0, 0);
  for (Index k = 0; k < noise_.size(); ++k) noise_[k] = static_cast<float>(random.normal());
}

Vector Network::initial_parameters(RandomStream& random) const {
  constexpr float kSmallScale = -6;
  Vector parameters = Vector::Constant(parameter_count(), kSmallScale);
  float* next = parameters.data();
  for (const LayerPointer& layer : layers_) {
    layer->initialise(next, random);
    next += layer->weight_count();
  }
  return parameters;
}

void Network::use(const Vector& parameters, RandomStream& random) {
  const float* next = parameters.data();
  if (variational_) {
    drawn_.resize(weight_count_);
    deviates_.resize(weight_count_);
    for (Index k = 0; k < weight_count_; ++k) {
      deviates_[k] = static_cast<float>(random.normal());
      drawn_[k] = parameters[k] +
                  static_cast<float>(softplus(parameters[weight_count_ + k])) * deviates_[k];
    }
    next = drawn_.data();
  }
  for (const LayerPointer& layer : layers_) {
    layer->use(next);
    next += layer->weight_count();
  }
}

void Network::forward(const Examples& examples, const std::size_t* chosen, std::size_t count,
                      RandomStream& random, bool training, Workspace& space) const {
  space.values.resize(layers_.size() + 1);
  space.memories.resize(layers_.size());
  const auto batch = static_cast<Index>(count);
  Matrix& input = space.values[0];
  input.resize(input_.channels, input_.steps * batch);
  const auto noise_size = static_cast<float>(examples.noise);
  const float* noise = nullptr;
  for (Index b = 0; b < batch; ++b) {
    // A prediction must not depend on its place in the batch.
    if (training || b == 0) noise = noise_.data() + random.below(kNoisePool);
    const float* from = examples.series->col(static_cast<Index>(examples.starts[chosen[b]])).data();
    for (Index step = 0; step < input_.steps; ++step, from += input_.channels) {
      auto to = input.col(step * batch + b);
      to = Eigen::Map<const Vector>(from, input_.channels);
      if (noise_size > 0) to[input_.channels - 1] = noise_size * noise[step];
    }
  }
  for (std::size_t k = 0; k < layers_.size(); ++k) {
    layers_[k]->forward(space.values[k], space.values[k + 1], space.memories[k],
                        training ? &random : nullptr);
  }
}

void Network::backward(Workspace& space) const {
  space.gradient.setZero(weight_count_);
  float* gradient = space.gradient.data() + weight_count_;
  for (std::size_t k = layers_.size(); k-- > 0;) {
    gradient -= layers_[k]->weight_count();
    layers_[k]->backward(space.values[k], space.values[k + 1], space.slopes[k + 1],
                         k > 0 ? &space.slopes[k] : nullptr, space.memories[k], gradient);
  }
}

double Network::loss_and_gradient(const Vector& parameters, const Examples& examples,
                                  const std::vector<std::size_t>& chosen, RandomStream& random,
                                  const Executor& executor, Vector& gradient) {
  use(parameters, random);
  const std::size_t shards = (chosen.size() + shard_size_ - 1) / shard_size_;
  spaces_.resize(std::max(spaces_.size(), shards));
  const std::uint64_t seed = random.bits();
  parallel_for(shards, executor, [&](std::size_t shard) {
    Workspace& space = spaces_[shard];
    RandomStream own(seed, shard);
    const std::size_t first = shard * shard_size_;
    forward(examples, &chosen[first], std::min(shard_size_, chosen.size() - first), own, true,
            space);
    const Matrix& outputs = space.values.back();
    space.slopes.resize(space.values.size());
    Matrix& slopes = space.slopes.back();
    slopes.resizeLike(outputs);
    space.loss = 0;
    for (Index b = 0; b < outputs.cols(); ++b) {
      space.loss += example_loss(outputs.col(b).data(), outputs.rows(),
                                 examples.targets[chosen[first + b]], slopes.col(b).data());
    }
    slopes /= static_cast<float>(chosen.size());
    backward(space);
  });
  gradient.setZero(parameter_count());
  double loss = 0;
  for (std::size_t shard = 0; shard < shards; ++shard) {
    gradient.head(weight_count_) += spaces_[shard].gradient;
    loss += spaces_[shard].loss / static_cast<double>(chosen.size());
  }
  if (!variational_) return loss;
  const double share = examples.prior_weight / static_cast<double>(examples.starts.size());
  return loss + add_divergence(parameters, deviates_, share, gradient);
}

Matrix Network::predict(const Vector& parameters, const Examples& examples, RandomStream& random,
                        const Executor& executor) {
  constexpr std::size_t kShardsInTask = 4;
  use(parameters, random);
  const std::size_t count = examples.starts.size();
  std::vector<std::size_t> all(count);
  std::iota(all.begin(), all.end(), 0);
  Matrix outputs(layers_.back()->output().channels, static_cast<Index>(count));
  const std::uint64_t seed = random.bits();
  const std::size_t size = kShardsInTask * shard_size_;
  parallel_for((count + size - 1) / size, executor, [&](std::size_t task) {
    Workspace space;
    const std::size_t end = std::min(count, (task + 1) * size);
    for (std::size_t first = task * size; first < end; first += shard_size_) {
      RandomStream own(seed, 0);
      forward(examples, &all[first], std::min(shard_size_, end - first), own, false, space);
      const Matrix& found = space.values.back();
      outputs.middleCols(static_cast<Index>(first), found.cols()) = found;
    }
  });
  return outputs;
}

double Network::mean_loss(const Matrix& outputs, const Examples& examples) const {
  double sum = 0;
  Eigen::Vector2f unused;
  for (Index k = 0; k < outputs.cols(); ++k)
    sum += example_loss(outputs.col(k).data(), outputs.rows(), examples.targets[k], unused.data());
  return sum / static_cast<double>(outputs.cols());
}

}  // namespace cyclelife::nn
