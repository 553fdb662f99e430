#include <algorithm>
#include <cmath>

#include "cyclelife/nn/layer.h"

namespace cyclelife::nn {
namespace {

// Repeats the first `period` values to the end, in ever longer copies.
void repeat_start(Matrix& x, Index period) {
  for (Index done = period; done < x.size(); done *= 2)
    std::copy_n(x.data(), std::min(done, x.size() - done), x.data() + done);
}

class Convolution final : public Layer {
 public:
  Convolution(Shape input, Index units, Index width, bool rectify)
      : input_(input),
        units_(units),
        width_(width),
        rectify_(rectify),
        taps_(width),
        back_(width) {}

  Shape output() const override { return {units_, input_.steps - width_ + 1}; }
  Index weight_count() const override { return width_ * tap_size() + units_; }

  void initialise(float* weights, RandomStream& random) const override {
    const auto fans = static_cast<double>(width_ * (input_.channels + units_));
    fill_uniform(weights, width_ * tap_size(), std::sqrt(6 / fans), random);
    std::fill_n(weights + width_ * tap_size(), units_, 0.F);
  }

  void use(const float* weights) override {
    for (Index tap = 0; tap < width_; ++tap) {
      const View matrix = by_columns(weights + tap * tap_size(), units_, input_.channels);
      taps_[tap].pack(matrix);
      back_[tap].pack(matrix.transposed());
    }
    bias_ = weights + width_ * tap_size();
  }

  void forward(const Matrix& in, Matrix& out, Memory& /*memory*/,
               RandomStream* /*training*/) const override {
    const Index batch = in.cols() / input_.steps;
    out.resize(units_, output().steps * batch);
    std::copy_n(bias_, units_, out.data());
    repeat_start(out, units_);
    for (Index tap = 0; tap < width_; ++tap)
      taps_[tap].multiply_add(view(in).middle_columns(tap * batch, out.cols()), out.data());
    if (rectify_) out = out.cwiseMax(0.F);
  }

  void backward(const Matrix& in, const Matrix& out, Matrix& d_out, Matrix* d_in, Memory& memory,
                float* gradient) const override {
    const Index batch = in.cols() / input_.steps;
    // The step function, in a form that Eigen vectorises.
    if (rectify_) d_out.array() *= (out.array() * 1e30F).min(1.F);
    memory.panels.pack(view(d_out));
    if (d_in != nullptr) d_in->setZero(in.rows(), in.cols());
    for (Index tap = 0; tap < width_; ++tap) {
      memory.panels.multiply_add(view(in).middle_columns(tap * batch, out.cols()).transposed(),
                                 gradient + tap * tap_size());
      if (d_in != nullptr) back_[tap].multiply_add(view(d_out), d_in->col(tap * batch).data());
    }
    add_columns(d_out, gradient + width_ * tap_size());
  }

 private:
  Index tap_size() const { return units_ * input_.channels; }

  Shape input_;
  Index units_, width_;
  bool rectify_;
  std::vector<Panels> taps_, back_;
  const float* bias_ = nullptr;
};

class Dropout final : public Layer {
 public:
  Dropout(Shape input, double rate) : input_(input), rate_(rate) {}

  Shape output() const override { return input_; }

  void forward(const Matrix& in, Matrix& out, Memory& memory,
               RandomStream* training) const override {
    memory.kept.resize(1);
    Matrix& mask = memory.kept[0];
    mask.setOnes(in.rows(), in.cols());
    const auto survivor = static_cast<float>(1 / (1 - rate_));
    for (Index k = 0; training != nullptr && k < mask.size(); ++k)
      mask(k) = survivor * static_cast<float>(training->uniform() > rate_);
    out = in.cwiseProduct(mask);
  }

  void backward(const Matrix& /*in*/, const Matrix& /*out*/, Matrix& d_out, Matrix* d_in,
                Memory& memory, float* /*gradient*/) const override {
    if (d_in != nullptr) *d_in = d_out.cwiseProduct(memory.kept[0]);
  }

 private:
  Shape input_;
  double rate_;
};

class AveragePooling final : public Layer {
 public:
  explicit AveragePooling(Shape input) : input_(input) {}

  Shape output() const override { return {input_.channels, 1}; }

  void forward(const Matrix& in, Matrix& out, Memory& /*memory*/,
               RandomStream* /*training*/) const override {
    const Index batch = in.cols() / input_.steps;
    out.setZero(in.rows(), batch);
    for (Index step = 0; step < input_.steps; ++step) out += in.middleCols(step * batch, batch);
    out /= static_cast<float>(input_.steps);
  }

  void backward(const Matrix& in, const Matrix& /*out*/, Matrix& d_out, Matrix* d_in,
                Memory& /*memory*/, float* /*gradient*/) const override {
    if (d_in == nullptr) return;
    d_in->resize(in.rows(), in.cols());
    d_in->leftCols(d_out.cols()) = d_out / static_cast<float>(input_.steps);
    repeat_start(*d_in, d_out.size());
  }

 private:
  Shape input_;
};

}  // namespace

LayerPointer convolution(Shape input, Index units, Index width, bool rectify) {
  return std::make_unique<Convolution>(input, units, width, rectify);
}

LayerPointer dropout(Shape input, double rate) { return std::make_unique<Dropout>(input, rate); }

LayerPointer average_pooling(Shape input) { return std::make_unique<AveragePooling>(input); }

}  // namespace cyclelife::nn
