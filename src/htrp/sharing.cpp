#include <algorithm>
#include <cmath>
#include <map>

#include "cyclelife/htrp/fit.h"

namespace cyclelife::htrp {
namespace {

constexpr Eigen::Index kGridSize = 200;

// The cell's residuals, in its own standard deviations, at even ages up to `span`; 0 where it has
// no block.
Eigen::VectorXd gridded_residuals(const Model& model, const State& state, std::size_t index,
                                  double span) {
  const Blocks& blocks = model.cells[index].blocks;
  const Eigen::VectorXd left = own_design(model, state, index).rightCols<1>();
  Eigen::VectorXd values = Eigen::VectorXd::Zero(kGridSize);
  Eigen::Index block = 0;
  for (Eigen::Index k = 0; k < kGridSize; ++k) {
    const double age = span * (static_cast<double>(k) + 0.5) / kGridSize;
    while (block < left.size() && blocks.end[block] < age) ++block;
    if (block < left.size()) values[k] = left[block] / state.noisiness[index];
  }
  return values;
}

}  // namespace

void estimate_sharing(const Model& model, State& state) {
  std::map<std::vector<std::size_t>, std::vector<std::size_t>> groups;
  for (std::size_t i = 0; i < model.cells.size(); ++i) groups[model.cells[i].levels].push_back(i);

  // The mean product of two cells' residuals over their mean square, where both were on test.
  double products = 0;
  double squares = 0;
  for (const auto& [levels, cells] : groups) {
    double span = 0;
    for (const std::size_t i : cells) span = std::max(span, model.cells[i].blocks.end.maxCoeff());
    Eigen::ArrayXd sum = Eigen::ArrayXd::Zero(kGridSize);
    Eigen::ArrayXd sum_of_squares = sum;
    Eigen::ArrayXd count = sum;
    for (const std::size_t i : cells) {
      const Eigen::ArrayXd values = gridded_residuals(model, state, i, span);
      sum += values;
      sum_of_squares += values.square();
      count += (values != 0).cast<double>();
    }
    products += (sum.square() - sum_of_squares).sum();
    squares += ((count - 1) * sum_of_squares).sum();
  }
  state.sharing = squares > 0 ? std::clamp(products / squares, 0.0, 1.0) : 0;
  for (const auto& [levels, cells] : groups) {
    const auto others = static_cast<double>(cells.size() - 1);
    for (const std::size_t i : cells) state.inflation[i] = std::sqrt(1 + others * state.sharing);
  }
}

}  // namespace cyclelife::htrp
