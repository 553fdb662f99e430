# Points in the space of the stresses, for the models that let life depart from its relationship.

distances <- function(x, y) {
  squares <- matrix(0, nrow(x), nrow(y))
  for (k in seq_len(ncol(x))) squares <- squares + outer(x[, k], y[, k], "-")^2
  sqrt(squares)
}

# A slow bend of the relationship, and smaller changes from level to level. Both are Matern kernels.
departure_covariance <- function(x, y, kernel) {
  apart <- distances(x, y)
  slow <- apart * sqrt(5) / kernel[["slow_length"]]
  quick <- apart * sqrt(3) / kernel[["quick_length"]]
  kernel[["slow_variance"]] * (1 + slow + slow^2 / 3) * exp(-slow) +
    kernel[["quick_variance"]] * (1 + quick) * exp(-quick)
}

# The usual scale of log life's departure, and its kernel. That runs over the tested range, which
# for an Arrhenius term counts as this many 1 / eV at least.
usual_lack_of_fit <- 0.15
life_kernel <- c(slow_variance = 1.2, slow_length = 1, quick_variance = 0.3, quick_length = 0.3)
least_temperature_span <- 3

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
