#include "cyclelife/forest/weights.h"

#include <algorithm>
#include <cstdint>

#include "cyclelife/core/special.h"

namespace cyclelife::forest {
namespace {

// Sums weights by rank. A bitmap of the ranks in use yields them in order without sorting, and
// without a pass over all training rows.
class Accumulator {
 public:
  explicit Accumulator(std::size_t size) : sums_(size), used_(size / 64 + 1) {}

  void add(int rank, double weight) {
    const auto at = static_cast<std::size_t>(rank);
    sums_[at] += weight;
    used_[at / 64] |= std::uint64_t{1} << (at % 64);
  }

  void drain(double trees, Weights& out) {
    out.rank.clear();
    out.weight.clear();
    for (std::size_t word = 0; word < used_.size(); ++word) {
      for (std::uint64_t& bits = used_[word]; bits != 0; bits &= bits - 1) {
        const std::size_t at = word * 64 + static_cast<std::size_t>(__builtin_ctzll(bits));
        out.rank.push_back(static_cast<int>(at));
        out.weight.push_back(sums_[at] / trees);
        sums_[at] = 0;
      }
    }
  }

 private:
  std::vector<double> sums_;
  std::vector<std::uint64_t> used_;
};

struct Leaf {
  const int* members;
  int size;
};

// Adds the leaves of `row`, one a tree, and returns how many trees counted.
std::size_t add_leaves(const Forest& forest, const Leaf* leaves, std::size_t row,
                       const LeftOut* left_out, Accumulator& sums) {
  constexpr std::size_t kLookAhead = 8;
  const int own = left_out != nullptr ? static_cast<int>(row) : -1;
  const std::size_t trees = forest.trees.size();
  const std::size_t most = left_out != nullptr ? left_out->most_trees : trees;
  std::size_t counted = 0;
  for (std::size_t t = 0; t < trees && counted < most; ++t) {
    if (t + kLookAhead < trees) __builtin_prefetch(leaves[t + kLookAhead].members);
    if (left_out != nullptr && left_out->in_sample[t][row]) continue;
    const Leaf& leaf = leaves[t];
    const double weight = 1.0 / (leaf.size - static_cast<int>(own >= 0));
    for (const int* member = leaf.members; member != leaf.members + leaf.size; ++member) {
      if (*member != own) sums.add(forest.ranks[*member], weight);
    }
    ++counted;
  }
  return counted;
}

}  // namespace

double Weights::mean(const double* sorted_response) const {
  if (rank.empty()) return kNotANumber;
  // About the least value, so that a constant response is returned exactly.
  const double least = sorted_response[rank.front()];
  double sum = 0;
  for (std::size_t k = 0; k < rank.size(); ++k)
    sum += weight[k] * (sorted_response[rank[k]] - least);
  return least + sum;
}

double Weights::quantile(const double* sorted_response, double level) const {
  if (rank.empty()) return kNotANumber;
  constexpr double kRounding = 1e-12;
  double reached = 0;
  std::size_t k = 0;
  while (k + 1 < rank.size() && (reached += weight[k]) < level - kRounding) ++k;
  return sorted_response[rank[k]];
}

// Rows go in blocks, tree by tree, so that a tree is read from memory once for many rows.
void weigh(const Forest& forest, const Columns& x, const LeftOut* left_out,
           const Executor& executor, const WeightSink& sink) {
  const std::size_t trees = forest.trees.size();
  const std::size_t block = std::clamp<std::size_t>(std::min(x.rows / 4, 500000 / trees), 8, 512);
  parallel_for((x.rows + block - 1) / block, executor, [&](std::size_t task) {
    const std::size_t first = task * block;
    const std::size_t count = std::min(block, x.rows - first);
    std::vector<double> values(count * x.count);
    for (std::size_t column = 0; column < x.count; ++column) {
      std::copy_n(x.values + column * x.rows + first, count, values.data() + column * count);
    }
    std::vector<int> nodes(count);
    std::vector<Leaf> leaves(count * trees);
    for (std::size_t t = 0; t < trees; ++t) {
      const TreeView& tree = forest.trees[t];
      tree.leaves_of({values.data(), count, x.count}, 0, count, nodes.data());
      for (std::size_t k = 0; k < count; ++k) {
        leaves[k * trees + t] = {tree.members + tree.link[nodes[k]], -tree.column[nodes[k]]};
      }
    }
    Accumulator sums(forest.ranks.size());
    Weights weights;
    for (std::size_t k = 0; k < count; ++k) {
      const std::size_t counted = add_leaves(forest, &leaves[k * trees], first + k, left_out, sums);
      sums.drain(static_cast<double>(counted), weights);
      sink(first + k, weights);
    }
  });
}

}  // namespace cyclelife::forest
