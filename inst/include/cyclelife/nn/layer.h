#ifndef CYCLELIFE_NN_LAYER_H
#define CYCLELIFE_NN_LAYER_H

#include <Eigen/Core>
#include <memory>
#include <vector>

#include "cyclelife/core/random.h"
#include "cyclelife/nn/product.h"

namespace cyclelife::nn {

using Matrix = Eigen::MatrixXf;
using Vector = Eigen::VectorXf;

struct Shape {
  Index channels, steps;
};

// A batch of sequences is a matrix with a row for each channel. Its columns run through the batch
// at the first step, then at the second, and so on.
inline View view(const Matrix& x) { return by_columns(x.data(), x.rows(), x.cols()); }

// What a layer keeps from its forward pass for its backward pass. Each thread has its own.
struct Memory {
  std::vector<Matrix> kept;
  Panels panels;
};

class Layer {
 public:
  virtual ~Layer() = default;

  virtual Shape output() const = 0;
  virtual Index weight_count() const { return 0; }
  virtual void initialise(float* /*weights*/, RandomStream& /*random*/) const {}
  // The passes use these weights, which must stay in place until the next call.
  virtual void use(const float* /*weights*/) {}
  // `training` is null in prediction.
  virtual void forward(const Matrix& in, Matrix& out, Memory& memory,
                       RandomStream* training) const = 0;
  // Adds to `gradient`, and sets `d_in` unless it is null. It may overwrite `d_out`.
  virtual void backward(const Matrix& in, const Matrix& out, Matrix& d_out, Matrix* d_in,
                        Memory& memory, float* gradient) const = 0;
};

using LayerPointer = std::unique_ptr<Layer>;

// The weights are a matrix for each tap, and then the bias. A dense layer has a width of 1.
LayerPointer convolution(Shape input, Index units, Index width, bool rectify);
LayerPointer dropout(Shape input, double rate);
LayerPointer average_pooling(Shape input);
// For each direction, the weights are the input matrix, the recurrent matrix and the bias, with the
// gates in the order input, forget, output, candidate.
LayerPointer lstm(Shape input, Index units, bool bidirectional, bool every_step);

inline void fill_uniform(float* weights, Index count, double limit, RandomStream& random) {
  for (Index k = 0; k < count; ++k)
    weights[k] = static_cast<float>(limit * (2 * random.uniform() - 1));
}

// Adds up the columns of `x`.
inline void add_columns(const Matrix& x, float* sum) {
  Eigen::Map<Vector>(sum, x.rows()).noalias() += x * Vector::Ones(x.cols());
}

}  // namespace cyclelife::nn

#endif
