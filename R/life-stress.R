# Points in the space of the stresses, for the models that let life depart from its relationship.

distances <- function(x, y) {
  squares <- matrix(0, nrow(x), nrow(y))
  for (k in seq_len(ncol(x))) squares <- squares + outer(x[, k], y[, k], "-")^2
  sqrt(squares)
}

# The levels that carry the departure: all, or as many as keep the cost linear in the cells, each
# as far as can be from those before it. What they miss goes into the cells' own effects.
spread_out <- function(points, most) {
  if (ncol(points) == 0) {
    return(points[0, , drop = FALSE])
  }
  chosen <- which.min(rowSums(points^2))
  nearest <- rep(Inf, nrow(points))
  while (length(chosen) < most) {
    nearest <- pmin(nearest, distances(points, points[chosen[[length(chosen)]], , drop = FALSE]))
    if (max(nearest) < 1e-3) break
    chosen <- c(chosen, which.max(nearest))
  }
  points[chosen, , drop = FALSE]
}

is_arrhenius <- function(terms) grepl("^(cycling:)?(cyclelife::)?arrhenius\\([^()]*\\)$", terms)
