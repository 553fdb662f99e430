#include <algorithm>
#include <vector>

#include "bind.h"
#include "cyclelife/forest/weights.h"

namespace bind = cyclelife::bind;
namespace forest = cyclelife::forest;

namespace {

forest::Columns view(const Rcpp::NumericMatrix& x) {
  return {x.begin(), static_cast<std::size_t>(x.nrow()), static_cast<std::size_t>(x.ncol())};
}

// The arrays stay R's, so they must have their type already; and every link is checked.
forest::TreeView read_tree(const Rcpp::List& tree, int rows, int columns) {
  bind::require(tree.size() == 4 && TYPEOF(tree[0]) == INTSXP && TYPEOF(tree[1]) == INTSXP &&
                TYPEOF(tree[2]) == REALSXP && TYPEOF(tree[3]) == INTSXP);
  const R_xlen_t nodes = Rf_xlength(tree[0]);
  bind::require(nodes > 0 && Rf_xlength(tree[1]) == nodes && Rf_xlength(tree[2]) == nodes &&
                Rf_xlength(tree[3]) == rows);
  const forest::TreeView out{INTEGER(tree[0]), INTEGER(tree[1]), REAL(tree[2]), INTEGER(tree[3])};
  bool sound = true;
  for (R_xlen_t node = 0; node < nodes; ++node) {
    const R_xlen_t column = out.column[node];
    const R_xlen_t link = out.link[node];
    sound &= column >= 0 ? column < columns && link > node && link + 1 < nodes
                         : link >= 0 && link - column <= rows;
  }
  for (int row = 0; row < rows; ++row) sound &= out.members[row] >= 0 && out.members[row] < rows;
  bind::require(sound);
  return out;
}

std::vector<bool> sample_of(std::size_t tree, std::size_t rows, std::size_t draws, double seed) {
  cyclelife::RandomStream random(bind::seed(seed), tree);
  const std::vector<std::uint32_t> counts = forest::draw_sample(rows, draws, random);
  return {counts.begin(), counts.end()};
}

// The list that R's grow_forest() builds. With `most_trees` above 0, rows are left out.
void weigh(const Rcpp::List& grown, const Rcpp::NumericMatrix& x, std::size_t most_trees,
           const Rcpp::List& executor, const forest::WeightSink& sink) {
  const Rcpp::IntegerVector ranks = grown["ranks"];
  const auto rows = static_cast<std::size_t>(ranks.size());
  forest::Forest trees;
  for (const std::size_t rank : bind::to_indices(ranks, rows))
    trees.ranks.push_back(static_cast<int>(rank));
  for (const Rcpp::List tree : Rcpp::List(grown["trees"])) {
    trees.trees.push_back(read_tree(tree, static_cast<int>(rows), x.ncol()));
  }
  bind::require(!trees.trees.empty() && Rf_xlength(grown["sorted"]) == ranks.size());
  forest::LeftOut left_out{{}, most_trees};
  if (most_trees > 0) {
    const auto draws = Rcpp::as<double>(grown["draws"]);
    const auto seed = Rcpp::as<double>(grown["seed"]);
    bind::require(x.nrow() == ranks.size() && draws >= 0 && draws <= x.nrow());
    for (std::size_t t = 0; t < trees.trees.size(); ++t) {
      Rcpp::checkUserInterrupt();
      left_out.in_sample.push_back(sample_of(t, rows, static_cast<std::size_t>(draws), seed));
    }
  }
  forest::weigh(trees, view(x), most_trees > 0 ? &left_out : nullptr, bind::executor(executor),
                sink);
}

}  // namespace

// A list of trees, each a list of the arrays of a TreeView. They grow in batches, so that few are
// held twice.
// [[Rcpp::export(rng = false)]]
Rcpp::List forest_grow_cpp(const Rcpp::NumericMatrix& x, const Rcpp::NumericVector& y,
                           const std::vector<std::size_t>& feature_starts, int trees, int mtry,
                           int min_leaf, int draws, double seed, const Rcpp::List& executor) {
  const forest::Columns columns = view(x);
  bind::require(y.size() == x.nrow() && feature_starts.size() > 1 &&
                feature_starts.back() == columns.count &&
                std::is_sorted(feature_starts.begin(), feature_starts.end()) && min_leaf > 0 &&
                draws > 0 && x.nrow() > 0 && x.ncol() > 0);
  const forest::Training training(columns, y.begin(), feature_starts);
  const forest::Settings settings{static_cast<std::size_t>(mtry),
                                  static_cast<std::size_t>(min_leaf),
                                  static_cast<std::size_t>(draws)};
  const cyclelife::Executor whole = bind::executor(executor);
  const int batch = std::max(2000000 / x.nrow(), 4 * static_cast<int>(whole.threads));
  Rcpp::List out(trees);
  std::vector<double> gains(columns.count);
  for (int first = 0; first < trees; first += batch) {
    std::vector<forest::Tree> grown(std::min(batch, trees - first));
    std::vector<int> members(grown.size() * columns.rows);
    cyclelife::parallel_for(grown.size(), whole.part(first, trees), [&](std::size_t k) {
      cyclelife::RandomStream random(bind::seed(seed), first + k);
      grown[k] = forest::grow_tree(training, settings, random, &members[k * columns.rows]);
    });
    R_xlen_t next = first;
    const int* own = members.data();
    for (const forest::Tree& tree : grown) {
      out[next++] = Rcpp::List::create(tree.column, tree.link, tree.threshold,
                                       Rcpp::IntegerVector(own, own + columns.rows));
      own += columns.rows;
      for (std::size_t k = 0; k < gains.size(); ++k) gains[k] += tree.gains[k];
    }
  }
  out.attr("gains") = gains;
  return out;
}

// How many trees it takes until each row has been left out of `each` samples of `rows` - 1 draws.
// [[Rcpp::export(rng = false)]]
int forest_pool_size_cpp(int rows, int each, double seed) {
  bind::require(rows > 1);
  std::vector<int> absences(rows);
  int trees = 0;
  while (*std::min_element(absences.begin(), absences.end()) < each) {
    const std::vector<bool> in_sample = sample_of(trees++, rows, rows - 1, seed);
    for (int row = 0; row < rows; ++row) absences[row] += static_cast<int>(!in_sample[row]);
    Rcpp::checkUserInterrupt();
  }
  return trees;
}

// A row for each row of `x`: the mean, and then the quantiles.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix forest_summaries_cpp(const Rcpp::List& grown, const Rcpp::NumericMatrix& x,
                                         const std::vector<double>& probs, int most_trees,
                                         const Rcpp::List& executor) {
  const Rcpp::NumericVector sorted = grown["sorted"];
  Rcpp::NumericMatrix out(x.nrow(), static_cast<int>(probs.size()) + 1);
  double* values = out.begin();
  const double* response = sorted.begin();
  const auto rows = static_cast<std::size_t>(x.nrow());
  weigh(grown, x, most_trees, executor, [&](std::size_t row, const forest::Weights& weights) {
    values[row] = weights.mean(response);
    for (std::size_t k = 0; k < probs.size(); ++k)
      values[(k + 1) * rows + row] = weights.quantile(response, probs[k]);
  });
  return out;
}

// For each row of `x`, the `rank`s (from 0) that have a `weight`.
// [[Rcpp::export(rng = false)]]
Rcpp::List forest_weights_cpp(const Rcpp::List& grown, const Rcpp::NumericMatrix& x, int most_trees,
                              const Rcpp::List& executor) {
  std::vector<forest::Weights> found(x.nrow());
  weigh(grown, x, most_trees, executor,
        [&](std::size_t row, const forest::Weights& weights) { found[row] = weights; });
  Rcpp::List out(x.nrow());
  for (int row = 0; row < x.nrow(); ++row) {
    out[row] = Rcpp::List::create(Rcpp::Named("rank") = found[row].rank,
                                  Rcpp::Named("weight") = found[row].weight);
  }
  return out;
}
