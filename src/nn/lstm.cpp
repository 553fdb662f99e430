#include <algorithm>
#include <cmath>

#include "cyclelife/nn/layer.h"

namespace cyclelife::nn {
namespace {

// One direction's pass. `cells` and `hidden` have an extra step of zeros at the end that the
// direction starts from, so that the previous states are a block of columns too.
struct States {
  Matrix &gates, &cells, &hidden, &squashed, &d_hidden;
  Index batch, own, previous;  // the last two: where step 0 finds its states

  States(Memory& memory, Index direction, Index size)
      : gates(memory.kept[5 * direction]),
        cells(memory.kept[5 * direction + 1]),
        hidden(memory.kept[5 * direction + 2]),
        squashed(memory.kept[5 * direction + 3]),
        d_hidden(memory.kept[5 * direction + 4]),
        batch(size),
        own(direction == 0 ? size : 0),
        previous(size - own) {}
};

class Lstm final : public Layer {
 public:
  Lstm(Shape input, Index units, bool bidirectional, bool every_step)
      : input_(input), units_(units), every_step_(every_step), directions_(bidirectional ? 2 : 1) {}

  Shape output() const override { return {count() * units_, every_step_ ? input_.steps : 1}; }
  Index weight_count() const override { return count() * direction_size(); }

  // The forget gates start open, so that gradients reach the early steps.
  void initialise(float* weights, RandomStream& random) const override {
    for (Index d = 0; d < count(); ++d, weights += direction_size()) {
      const auto limit = [&](Index inputs) {
        return std::sqrt(6 / static_cast<double>(inputs + 4 * units_));
      };
      fill_uniform(weights, recurrent_at(), limit(input_.channels), random);
      fill_uniform(weights + recurrent_at(), bias_at() - recurrent_at(), limit(units_), random);
      std::fill_n(weights + bias_at(), 4 * units_, 0.F);
      std::fill_n(weights + bias_at() + units_, units_, 1.F);
    }
  }

  void use(const float* weights) override {
    for (Direction& direction : directions_) {
      const View input = by_columns(weights, 4 * units_, input_.channels);
      const View recurrent = by_columns(weights + recurrent_at(), 4 * units_, units_);
      direction.input.pack(input);
      direction.input_back.pack(input.transposed());
      direction.recurrent.pack(recurrent);
      direction.recurrent_back.pack(recurrent.transposed());
      direction.bias = weights + bias_at();
      weights += direction_size();
    }
  }

  void forward(const Matrix& in, Matrix& out, Memory& memory,
               RandomStream* /*training*/) const override {
    const Index batch = in.cols() / input_.steps;
    memory.kept.resize(5 * directions_.size());
    out.resize(output().channels, output().steps * batch);
    for (Index d = 0; d < count(); ++d) {
      const Direction& weights = directions_[d];
      const States s(memory, d, batch);
      s.gates.resize(4 * units_, in.cols());
      s.gates.colwise() = Eigen::Map<const Vector>(weights.bias, 4 * units_);
      weights.input.multiply_add(view(in), s.gates.data());
      s.cells.setZero(units_, in.cols() + batch);
      s.hidden.setZero(units_, in.cols() + batch);
      s.squashed.resize(units_, in.cols());
      for (Index k = 0; k < input_.steps; ++k) {
        const Index first = step_at(d, k) * batch;
        if (k > 0) {
          weights.recurrent.multiply_add(view(s.hidden).middle_columns(s.previous + first, batch),
                                         s.gates.col(first).data());
        }
        for (Index column = first; column < first + batch; ++column) advance(s, column);
      }
      out.middleRows(d * units_, units_) = s.hidden.middleCols(output_at(s, d), out.cols());
    }
  }

  void backward(const Matrix& in, const Matrix& /*out*/, Matrix& d_out, Matrix* d_in,
                Memory& memory, float* gradient) const override {
    const Index batch = in.cols() / input_.steps;
    if (d_in != nullptr) d_in->setZero(in.rows(), in.cols());
    for (Index d = 0; d < count(); ++d, gradient += direction_size()) {
      const Direction& weights = directions_[d];
      const States s(memory, d, batch);
      s.d_hidden.setZero(units_, in.cols() + batch);
      s.d_hidden.middleCols(output_at(s, d), d_out.cols()) = d_out.middleRows(d * units_, units_);
      Matrix d_cells = Matrix::Zero(units_, batch);
      for (Index k = input_.steps - 1; k >= 0; --k) {
        const Index first = step_at(d, k) * batch;
        for (Index b = 0; b < batch; ++b) retreat(s, first + b, d_cells.col(b).data());
        if (k > 0) {
          weights.recurrent_back.multiply_add(view(s.gates).middle_columns(first, batch),
                                              s.d_hidden.col(s.previous + first).data());
        }
      }
      memory.panels.pack(view(s.gates));
      memory.panels.multiply_add(view(in).transposed(), gradient);
      memory.panels.multiply_add(view(s.hidden).middle_columns(s.previous, in.cols()).transposed(),
                                 gradient + recurrent_at());
      add_columns(s.gates, gradient + bias_at());
      if (d_in != nullptr) weights.input_back.multiply_add(view(s.gates), d_in->data());
    }
  }

 private:
  struct Direction {
    Panels input, input_back, recurrent, recurrent_back;
    const float* bias = nullptr;
  };
  using Values = Eigen::Map<Eigen::ArrayXf>;

  Index count() const { return static_cast<Index>(directions_.size()); }
  Index recurrent_at() const { return 4 * units_ * input_.channels; }
  Index bias_at() const { return recurrent_at() + 4 * units_ * units_; }
  Index direction_size() const { return bias_at() + 4 * units_; }
  Index step_at(Index direction, Index k) const {
    return direction == 0 ? k : input_.steps - 1 - k;
  }
  Index output_at(const States& s, Index direction) const {
    return s.own + (every_step_ ? 0 : step_at(direction, input_.steps - 1) * s.batch);
  }
  Values part(Matrix& x, Index column, Index gate = 0) const {
    return {x.col(column).data() + gate * units_, units_};
  }

  void advance(const States& s, Index column) const {
    const auto gate = [&](Index which) { return part(s.gates, column, which); };
    apply_sigmoid(gate(0).data(), 3 * units_);
    apply_tanh(gate(3).data(), units_);
    Values squashed = part(s.squashed, column);
    squashed = gate(1) * part(s.cells, s.previous + column) + gate(0) * gate(3);
    part(s.cells, s.own + column) = squashed;
    apply_tanh(squashed.data(), units_);
    part(s.hidden, s.own + column) = gate(2) * squashed;
  }

  // Turns the column's gates into the derivatives in their inputs.
  void retreat(const States& s, Index column, float* carried) const {
    const auto gate = [&](Index which) { return part(s.gates, column, which); };
    Values d_cell(carried, units_);
    Values squashed = part(s.squashed, column);
    Values d_hidden = part(s.d_hidden, s.own + column);
    d_cell += d_hidden * gate(2) * (1 - squashed.square());
    gate(2) *= d_hidden * squashed * (1 - gate(2));
    Values& through_input = squashed;  // it has served, and lends its place
    through_input = d_cell * gate(0);
    gate(0) = through_input * gate(3) * (1 - gate(0));
    gate(3) = through_input * (1 - gate(3).square());
    d_cell *= gate(1);
    gate(1) = d_cell * part(s.cells, s.previous + column) * (1 - gate(1));
  }

  Shape input_;
  Index units_;
  bool every_step_;
  std::vector<Direction> directions_;
};

}  // namespace

LayerPointer lstm(Shape input, Index units, bool bidirectional, bool every_step) {
  return std::make_unique<Lstm>(input, units, bidirectional, every_step);
}

}  // namespace cyclelife::nn
