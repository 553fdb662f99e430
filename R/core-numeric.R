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

# The sums of a vector or of a matrix's rows, for each of the groups from 1 to `count`.
group_sums <- function(x, group, count = max(group, 0)) {
  sums <- matrix(0, count, NCOL(x), dimnames = list(NULL, colnames(x)))
  sums[unique(group), ] <- rowsum(x, group, reorder = FALSE)
  sums
}

column_cumsums <- function(x) {
  if (nrow(x) > ncol(x)) {
    return(apply(x, 2, cumsum))
  }
  for (row in seq_len(nrow(x))[-1]) x[row, ] <- x[row, ] + x[row - 1, ]
  x
}

# Shares that fill the range from 0 to 1 evenly, and fall into step with no period. Another
# irrational `step` gives shares that are unrelated to these.
golden_shares <- function(count, step = 0.6180339887498949) (seq_len(count) * step) %% 1
