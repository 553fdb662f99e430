#include "cyclelife/forest/tree.h"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

namespace cyclelife::forest {
namespace {

struct Sample {
  double weight, weighted_response;
};

struct Split {
  double gain = 0;
  std::size_t column = 0;
  std::size_t left_count = 0;  // 0 if there is no split
};

// Keeps the sample sorted by every column inside every node, so that no node has to sort. `Row` is
// as narrow as the rows allow, because moving them is most of the work.
template <class Row>
class Grower {
 public:
  Grower(const Training& training, const Settings& settings, RandomStream& random)
      : training_(training),
        settings_(settings),
        random_(random),
        samples_(training.x.rows),
        goes_left_(training.x.rows),
        features_(training.feature_starts.size() - 1) {
    const std::size_t rows = training.x.rows;
    const std::vector<std::uint32_t> counts = draw_sample(rows, settings.draws, random);
    for (std::size_t row = 0; row < rows; ++row) {
      samples_[row] = {static_cast<double>(counts[row]), counts[row] * training.y[row]};
      size_ += static_cast<std::size_t>(counts[row] > 0);
    }
    for (std::vector<Row>& lists : lists_) lists.resize(size_ * training.x.count + 1);
    std::size_t next = 0;
    for (const std::uint32_t row : training.orders) {
      lists_[0][next] = static_cast<Row>(row);
      next += static_cast<std::size_t>(counts[row] > 0);
    }
    std::iota(features_.begin(), features_.end(), 0);
  }

  Tree grow() {
    Tree tree{{-1}, {0}, {0}, std::vector<double>(training_.x.count)};
    std::vector<Node> open{{0, 0, size_, 0}};
    while (!open.empty()) {
      const Node node = open.back();
      open.pop_back();
      const Split split = best_split(node);
      if (split.left_count == 0) continue;
      const Row* rows = list(node, split.column);
      const double below = training_.x.at(rows[split.left_count - 1], split.column);
      const double above = training_.x.at(rows[split.left_count], split.column);
      const double middle = below / 2 + above / 2;
      const std::size_t left = tree.column.size();
      tree.column[node.number] = static_cast<int>(split.column);
      tree.gains[split.column] += split.gain;
      tree.link[node.number] = static_cast<int>(left);
      tree.threshold[node.number] = middle < above ? middle : below;
      tree.column.resize(left + 2, -1);
      tree.link.resize(left + 2);
      tree.threshold.resize(left + 2);
      const std::size_t right_count = node.count - split.left_count;
      if (std::max(split.left_count, right_count) < 2 * settings_.min_leaf) continue;
      partition(node, split);
      open.push_back({left + 1, node.start + split.left_count, right_count, 1 - node.side});
      open.push_back({left, node.start, split.left_count, 1 - node.side});
    }
    return tree;
  }

 private:
  // A node's rows are at the same place in every column's list, in one of two buffers.
  struct Node {
    std::size_t number, start, count, side;
  };

  // A node's lists lie side by side, so that a small node is in few cache lines.
  Row* list(const Node& node, std::size_t column) {
    return lists_[node.side].data() + node.start * training_.x.count + column * node.count;
  }

  Split best_split(const Node& node) {
    Split best;
    if (node.count < 2 * settings_.min_leaf) return best;
    const Row* rows = list(node, 0);
    Sample total{0, 0};
    bool varies = false;
    for (std::size_t k = 0; k < node.count; ++k) {
      total.weight += samples_[rows[k]].weight;
      total.weighted_response += samples_[rows[k]].weighted_response;
      varies |= training_.y[rows[k]] != training_.y[rows[0]];
    }
    // Features without any valid split here do not end the search.
    for (std::size_t k = 0;
         varies && k < features_.size() && (k < settings_.mtry || best.left_count == 0); ++k) {
      std::swap(features_[k], features_[k + random_.below(features_.size() - k)]);
      const std::size_t end = training_.feature_starts[features_[k] + 1];
      for (std::size_t column = training_.feature_starts[features_[k]]; column < end; ++column) {
        scan(node, column, total, best);
      }
    }
    best.gain *= total.weight;
    return best;
  }

  // The fall in the sum of squares is in proportion to excess^2 / (left weight * right weight). A
  // split must win by more than rounding, so that a shift of the response does not change the tree.
  void scan(const Node& node, std::size_t column, const Sample& total, Split& best) {
    const Row* rows = list(node, column);
    const double* x = training_.x.values + column * training_.x.rows;
    const double mean = total.weighted_response / total.weight;
    double weight = 0;
    double sum = 0;
    const auto take = [&](std::size_t k) {
      weight += samples_[rows[k]].weight;
      sum += samples_[rows[k]].weighted_response;
    };
    for (std::size_t k = 0; k + 1 < settings_.min_leaf; ++k) take(k);
    Split found = best;
    const std::size_t last = node.count - settings_.min_leaf;
    for (std::size_t count = settings_.min_leaf; count <= last; ++count) {
      take(count - 1);
      const double excess = sum - weight * mean;
      const double product = weight * (total.weight - weight);
      if (excess * excess > found.gain * product && x[rows[count - 1]] < x[rows[count]]) {
        found = {excess * excess / product * (1 + 1e-9), column, count};
      }
    }
    best = found;
  }

  void partition(const Node& node, const Split& split) {
    const Row* chosen = list(node, split.column);
    for (std::size_t k = 0; k < node.count; ++k) goes_left_[chosen[k]] = k < split.left_count;
    const Node left{0, node.start, split.left_count, 1 - node.side};
    const Node right{0, node.start + split.left_count, node.count - split.left_count, left.side};
    const std::uint8_t* goes_left = goes_left_.data();
    for (std::size_t column = 0; column < training_.x.count; ++column) {
      const Row* from = list(node, column);
      Row* to = list(left, column);
      std::size_t next_left = 0;
      auto next_right = static_cast<std::size_t>(list(right, column) - to);
      // Without a branch, which would be mispredicted half the time.
      for (const Row* end = from + node.count; from != end; ++from) {
        const std::size_t is_left = goes_left[*from];
        to[next_right + ((next_left - next_right) & (0 - is_left))] = *from;
        next_left += is_left;
        next_right += 1 - is_left;
      }
    }
  }

  const Training& training_;
  const Settings& settings_;
  RandomStream& random_;
  std::size_t size_ = 0;
  std::vector<Sample> samples_;
  std::vector<std::uint8_t> goes_left_;
  std::vector<std::size_t> features_;
  std::array<std::vector<Row>, 2> lists_;
};

// Meinshausen's weights count every training row in a leaf, not only those of the tree's sample.
void fill_leaves(Tree& tree, const Columns& x, int* members) {
  std::vector<int> leaves(x.rows);
  TreeView{tree.column.data(), tree.link.data(), tree.threshold.data(), nullptr}.leaves_of(
      x, 0, x.rows, leaves.data());
  std::vector<int> sizes(tree.column.size());
  for (const int leaf : leaves) ++sizes[leaf];
  int end = 0;
  for (std::size_t node = 0; node < sizes.size(); ++node) {
    if (tree.column[node] >= 0) continue;
    tree.column[node] = -sizes[node];
    tree.link[node] = end += sizes[node];
  }
  for (std::size_t row = x.rows; row-- > 0;)
    members[--tree.link[leaves[row]]] = static_cast<int>(row);
}

}  // namespace

void TreeView::leaves_of(const Columns& x, std::size_t first, std::size_t count,
                         int* leaves) const {
  constexpr std::size_t kBatch = 256;
  std::array<std::size_t, kBatch> walking{};
  std::fill_n(leaves, count, 0);
  for (std::size_t start = 0; start < count && column[0] >= 0; start += kBatch) {
    std::size_t active = std::min(kBatch, count - start);
    std::iota(walking.begin(), walking.end(), start);
    while (active > 0) {
      std::size_t kept = 0;
      for (std::size_t k = 0; k < active; ++k) {
        const std::size_t row = walking[k];
        const int node = leaves[row];
        const int next =
            link[node] + static_cast<int>(x.at(first + row, column[node]) > threshold[node]);
        leaves[row] = next;
        walking[kept] = row;
        kept += static_cast<std::size_t>(column[next] >= 0);
      }
      active = kept;
    }
  }
}

Training::Training(const Columns& columns, const double* response, std::vector<std::size_t> starts)
    : x(columns), y(response), feature_starts(std::move(starts)), orders(x.rows * x.count) {
  for (std::size_t column = 0; column < x.count; ++column) {
    std::uint32_t* order = orders.data() + column * x.rows;
    std::iota(order, order + x.rows, 0);
    std::stable_sort(order, order + x.rows, [&](std::uint32_t a, std::uint32_t b) {
      return x.at(a, column) < x.at(b, column);
    });
  }
}

std::vector<std::uint32_t> draw_sample(std::size_t rows, std::size_t draws, RandomStream& random) {
  std::vector<std::uint32_t> counts(rows);
  for (std::size_t draw = 0; draw < draws; ++draw) ++counts[random.below(rows)];
  return counts;
}

Tree grow_tree(const Training& training, const Settings& settings, RandomStream& random,
               int* members) {
  Tree tree = training.x.rows <= UINT16_MAX
                  ? Grower<std::uint16_t>(training, settings, random).grow()
                  : Grower<std::uint32_t>(training, settings, random).grow();
  fill_leaves(tree, training.x, members);
  return tree;
}

}  // namespace cyclelife::forest
