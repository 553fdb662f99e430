# The pace expert: a cell's remaining life from its own slope, corrected by how that estimate fared
# for the failed cells when they had the same margin. It needs no peers of the same age, so it also
# gives the unfinished training cells their lives.

# A Bayesian regression is fitted near each of these margins. They are even in the square root.
pace_margins <- (1:8 / 8)^2

pace_place <- function(x) {
  pmin(pmax(sqrt(pmax(x[, "level"], 0)) * length(pace_margins), 1), length(pace_margins))
}

# The `straight` line's log remaining life, and the `terms` of its correction: whether the fade has
# been speeding up lately and overall, and how far the line reaches beyond the age.
pace_terms <- function(x) {
  lines <- x[, c("straight1", "straight2", "straight3"), drop = FALSE]
  straight <- rowMeans(lines[, 1:2, drop = FALSE])
  overall <- log(straight_remaining(x[, "level"], -x[, "drop"] / pmax(x[, "age"], 1e-12)))
  list(
    straight = straight,
    terms = cbind(
      1, lines[, 1] - lines[, 2], lines[, 3] - straight, overall - straight,
      log(x[, "age"] + remaining_range[[1]]) - straight, straight
    )
  )
}

# Before any cell has failed, the straight line is taken to be off by so much on the log scale from
# the full margin, and in proportion to the margin's root from less. That counts as so many cells.
pace_prior <- list(sd = 0.8, cells = 2, coefficient_sd = 0.5)

# Cells that have failed are the fast ones, so they alone would make the correction too short. Each
# further round lets the unfinished cells count too, by as much as their records have settled.
fit_pace <- function(pool, paths, scale, last) {
  parts <- c(pace_terms(pool$x), list(place = pace_place(pool$x), cell = pool$cell))
  open <- !paths$failed[pool$cell]
  expected <- list(lives = paths$life, spread = numeric(length(paths$life)))
  settled <- as.numeric(!open)
  for (round in seq_len(if (any(open)) 4 else 1)) {
    remaining <- (expected$lives[pool$cell] - pool$age) / scale$length + remaining_range[[1]]
    if (round > 1) {
      doubt <- (expected$spread[pool$cell] / scale$length / remaining)^2
      settled <- pmax(1 - doubt / ask_pace(pace, pool$x)$variance, 0)
    }
    pace <- lapply(
      seq_along(pace_margins), fit_pace_node, parts, log(remaining) - parts$straight, settled
    )
    expected <- expected_lives(paths, scale, pace, last)
  }
  c(list(pace = pace), expected)
}

# `last` has each cell's features at the end of its record.
expected_lives <- function(paths, scale, pace, last) {
  found <- ask_pace(pace, last)
  remaining <- ifelse(paths$failed, 0, exp(found$mean) * scale$length)
  list(lives = paths$life + remaining, spread = remaining * sqrt(found$variance))
}

# A `miss` that is only partly `settled` shows that share of the variance.
fit_pace_node <- function(node, parts, miss, settled) {
  weights <- pmax(1 - abs(parts$place - node), 0)
  near <- weights > 0 & settled > 0
  # Each cell counts once at most.
  weights <- weights[near] / pmax(stats::ave(weights[near], parts$cell[near], FUN = sum), 1)
  known <- weights * settled[near]
  terms <- parts$terms[near, , drop = FALSE]
  information <- crossprod(terms * sqrt(known))
  ridge <- diag(1 / (pace_prior$coefficient_sd^2 * pace_margins[[node]]), ncol(terms))
  prior <- pace_prior$sd^2 * pace_margins[[node]]
  variance <- prior
  for (step in 1:4) {
    covariance <- chol2inv(chol(information / variance + ridge))
    slopes <- covariance %*% crossprod(terms, known * miss[near]) / variance
    squares <- sum(weights * (miss[near] - terms %*% slopes)^2) + sum(information * covariance)
    variance <- (squares + pace_prior$cells * prior) / (sum(known) + pace_prior$cells)
  }
  list(slopes = slopes, covariance = covariance, variance = variance)
}

# The `mean` and `variance` of the log of the remaining life, in usual records.
ask_pace <- function(pace, x) {
  parts <- pace_terms(x)
  place <- pace_place(x)
  found <- list(mean = parts$straight, variance = numeric(nrow(x)))
  for (node in seq_along(pace)) {
    near <- abs(place - node) < 1
    share <- 1 - abs(place[near] - node)
    terms <- parts$terms[near, , drop = FALSE]
    found$mean[near] <- found$mean[near] + share * as.vector(terms %*% pace[[node]]$slopes)
    found$variance[near] <- found$variance[near] +
      share * (pace[[node]]$variance + quadratic_form(terms, pace[[node]]$covariance))
  }
  found$mean <- pmin(pmax(found$mean, log(remaining_range[[1]])), log(remaining_range[[2]]))
  found
}
