# Small numerical tools.

all_finite <- function(x) is.finite(sum(x))

interpolate <- function(x, y, at) {
  if (length(x) < 2) rep(y[1], length(at)) else stats::approx(x, y, at, rule = 2, ties = mean)$y
}

quadratic_form <- function(x, covariance) pmax(rowSums((x %*% covariance) * x), 0)

log_sum_exp <- function(x) if (is.finite(max(x))) max(x) + log(sum(exp(x - max(x)))) else max(x)

numeric_jacobian <- function(f, at) {
  columns <- lapply(seq_along(at), function(k) {
    step <- replace(0 * at, k, 1e-5)
    (f(at + step) - f(at - step)) / 2e-5
  })
  do.call(cbind, columns)
}

# The smallest value whose cumulative weight reaches each level.
weighted_quantile <- function(x, weights, probs) {
  rows <- order(x)
  position <- findInterval(probs - 1e-12, cumsum(weights[rows]) / sum(weights)) + 1
  x[rows][pmin(position, length(x))]
}

# A function that does its work at the first call, and then gives that result.
once <- function(work) {
  result <- NULL
  function() result <<- result %||% work()
}
