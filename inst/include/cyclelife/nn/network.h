#ifndef CYCLELIFE_NN_NETWORK_H
#define CYCLELIFE_NN_NETWORK_H

#include <cstddef>
#include <cstdint>
#include <vector>

#include "cyclelife/core/parallel.h"
#include "cyclelife/nn/layer.h"

namespace cyclelife::nn {

// Windows into one series, so that overlapping windows take no more memory than the data.
struct Examples {
  const Matrix* series;  // a column for each time
  std::vector<std::size_t> starts;
  std::vector<double> targets;
  double prior_weight = 1;  // how much the divergence counts against these examples
  double noise = 0;         // if positive, the last channel is fresh normal noise of this size
};

// A network with one output has a squared loss. One with two gives a normal mean and log variance.
// In a variational network every weight is normal, with a standard Laplace prior, and the
// parameters are the means and then the scales before softplus.
class Network {
 public:
  // Batches are cut into shards of a fixed size, so results do not depend on the threads.
  Network(Shape input, std::vector<LayerPointer> layers, bool variational, std::size_t shard_size);

  Index parameter_count() const { return (variational_ ? 2 : 1) * weight_count_; }
  Vector initial_parameters(RandomStream& random) const;

  // The mean loss on the `chosen` examples, and its gradient. A variational network draws its
  // weights once, and adds each example's share of their divergence from the prior.
  double loss_and_gradient(const Vector& parameters, const Examples& examples,
                           const std::vector<std::size_t>& chosen, RandomStream& random,
                           const Executor& executor, Vector& gradient);

  // A column for each example, under one draw of the weights.
  Matrix predict(const Vector& parameters, const Examples& examples, RandomStream& random,
                 const Executor& executor);

  double mean_loss(const Matrix& outputs, const Examples& examples) const;

 private:
  struct Workspace {
    std::vector<Matrix> values, slopes;
    std::vector<Memory> memories;
    Vector gradient;
    double loss = 0;
  };

  void use(const Vector& parameters, RandomStream& random);
  void forward(const Examples& examples, const std::size_t* chosen, std::size_t count,
               RandomStream& random, bool training, Workspace& space) const;
  void backward(Workspace& space) const;

  Shape input_;
  std::vector<LayerPointer> layers_;
  bool variational_;
  std::size_t shard_size_;
  Index weight_count_ = 0;
  Vector drawn_, deviates_, noise_;
  std::vector<Workspace> spaces_;
};

struct Schedule {
  std::size_t epochs, batch_size;
  std::size_t epoch_size;  // the most examples that an epoch takes from the shuffled stream
  std::size_t patience;    // epochs without a better validation loss before stopping
  double learning_rate;
  bool anneal;          // whether the rate falls to zero along a cosine
  double averaging;     // the memory of the running mean of the parameters, from 0 to 1
  double largest_norm;  // a longer gradient is shortened to this; it may be infinite
  Vector start = {};    // the weights to start from, in place of the layers' own random ones
};

struct Trained {
  Vector parameters;  // those of the best epoch or, without validation examples, of the last
  std::vector<double> training_loss, validation_loss;
  bool diverged = false;
};

// By Adam.
Trained train(Network& network, const Examples& training, const Examples& validation,
              const Schedule& schedule, std::uint64_t seed, const Executor& executor);

}  // namespace cyclelife::nn

#endif
