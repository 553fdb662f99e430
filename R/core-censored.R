# Values of which some are censored: only known to be greater than stated.

# For a standard normal beyond `limit`: by how much it exceeds that on average, and its variance.
normal_tail <- function(limit) {
  # Further out, the differences below are rounding.
  limit <- pmin(limit, 100)
  hazard <- exp(stats::dnorm(limit, log = TRUE) - stats::pnorm(-limit, log.p = TRUE))
  list(excess = hazard - limit, variance = 1 - hazard * (hazard - limit))
}

# The expected value of normals that are known to exceed their `limits`.
expected_beyond <- function(limits, mean, sd) limits + sd * normal_tail((limits - mean) / sd)$excess

# The `mean` and `sd` of a normal sample, by expectation and maximisation, and the values as
# `completed` by their expectations.
censored_normal <- function(y, censored) {
  found <- list(mean = mean(y), sd = stats::sd(y), completed = y)
  for (step in seq_len(if (any(censored) && found$sd > 0) 200 else 0)) {
    tail <- normal_tail((y[censored] - found$mean) / found$sd)
    found$completed[censored] <- y[censored] + found$sd * tail$excess
    found$mean <- mean(found$completed)
    found$sd <- sqrt(stats::var(found$completed) + found$sd^2 * sum(tail$variance) / length(y))
  }
  found
}

# Kaplan and Meier's weights: each censored value hands its weight on to the greater ones. The
# greatest keeps its own.
redistributed_weights <- function(values, censored, weights = rep(1, length(values))) {
  rows <- order(values, censored)
  own <- weights[rows]
  handed <- censored[rows] & seq_along(rows) < length(rows)
  later <- rev(cumsum(rev(own))) - own
  growth <- cumprod(ifelse(handed, 1 + own / later, 1))
  replace(weights, rows, ifelse(handed, 0, own * growth))
}
