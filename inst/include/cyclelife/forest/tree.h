#ifndef CYCLELIFE_FOREST_TREE_H
#define CYCLELIFE_FOREST_TREE_H

#include <cstddef>
#include <cstdint>
#include <vector>

#include "cyclelife/core/random.h"

namespace cyclelife::forest {

// A matrix by columns, which the caller owns.
struct Columns {
  const double* values;
  std::size_t rows, count;

  double at(std::size_t row, std::size_t column) const { return values[column * rows + row]; }
};

// A tree in arrays that the caller owns. A split has its `column`, and sends values above its
// `threshold` to the node after `link`, and the others to `link`. A leaf has minus its size as its
// column, and links to its first entry in `members`, which lists all training rows leaf by leaf.
struct TreeView {
  const int* column;
  const int* link;
  const double* threshold;
  const int* members;

  // Sets leaves[k] for the rows from `first` on. Walking several rows at once hides the latency.
  void leaves_of(const Columns& x, std::size_t first, std::size_t count, int* leaves) const;
};

struct Tree {
  std::vector<int> column, link;
  std::vector<double> threshold;
  std::vector<double> gains;  // by column: the fall in the sum of squares
};

struct Settings {
  std::size_t mtry;      // features tried at each split
  std::size_t min_leaf;  // distinct rows of the tree's sample
  std::size_t draws;     // size of the bootstrap sample
};

// The training rows, with each column's order worked out once for all trees.
struct Training {
  Columns x;
  const double* y;
  // Feature f is the columns from feature_starts[f] to the next; a factor has one for each level.
  std::vector<std::size_t> feature_starts;
  std::vector<std::uint32_t> orders;

  Training(const Columns& columns, const double* response, std::vector<std::size_t> starts);
};

// How often each row is in the bootstrap sample. It is the first thing that a tree draws.
std::vector<std::uint32_t> draw_sample(std::size_t rows, std::size_t draws, RandomStream& random);

// Grows a regression tree on a bootstrap sample, and writes every training row into `members`.
Tree grow_tree(const Training& training, const Settings& settings, RandomStream& random,
               int* members);

}  // namespace cyclelife::forest

#endif
