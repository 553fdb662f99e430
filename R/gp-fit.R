# Gaussian process regression: a constant, a linear and a Matern-3/2 kernel, with a learnt relevance
# for each feature. Features must be standardised.
#
# A process has its settings `theta`, and for each training row the features `x`, the standardised
# response `z` and its `doubt`, which is a known further variance. With a `group` for each row,
# the rows of one have an effect in common, of variance `shared`. Format 1 has none of those three.

# Logs of the linear variance, the inverse squared range, the Matern variance and the noise
# variance, for a standardised response. Each feature's log relevance is normal about 0.
process_prior <- list(mean = c(-1, -2, -1, -3), sd = c(2, 1.5, 2, 2), relevance_sd = 1.5)

# The settings are learnt from at most so many rows, and the process keeps at most so many.
process_rows <- c(learnt = 250, kept = 1000)

fit_process <- function(x, y, doubt = 0, censored = FALSE, group = NULL) {
  process <- new_process(x, y, c(process_prior$mean, rep(0, ncol(x))), doubt, censored, group)
  open <- which(rep_len(censored, length(y))[process$rows])
  limits <- process$z[open]
  for (round in seq_len(if (length(open) > 0) 6 else 1)) {
    process <- with_best_settings(with_censoring(process, open, limits))
  }
  with_censoring(process, open, limits)
}

# A process whose settings are given.
new_process <- function(x, y, theta, doubt = 0, censored = FALSE, group = NULL) {
  moments <- censored_normal(y, censored)
  spread <- max(moments$sd, 1e-12 * abs(moments$mean), .Machine$double.xmin)
  rows <- if (
    length(y) > process_rows[["kept"]]
  ) even_rows(y, process_rows[["kept"]]) else seq_along(y)
  list(
    theta = theta, x = x[rows, , drop = FALSE], z = ((y - moments$mean) / spread)[rows],
    rows = rows, centre = moments$mean, spread = spread,
    doubt = rep_len(doubt, length(y))[rows] / spread / spread, group = group[rows],
    shared = if (is.null(group)) 0 else exp(process_prior$mean[[4]])
  )
}

process_scales <- function(theta, shared = 0) {
  relevance <- exp(theta[-(1:4)]) / (length(theta) - 4)
  list(
    linear = exp(theta[[1]]) * relevance, rate = 3 * exp(theta[[2]]) * relevance,
    signal = exp(theta[[3]]), shared = shared, noise = exp(theta[[4]]) + 1e-8
  )
}

process_kernel <- function(scales, a, b = NULL) {
  product <- function(weights) {
    weigh <- function(x) if (!is.null(x)) x * rep(sqrt(weights), each = nrow(x))
    tcrossprod(weigh(a), weigh(b))
  }
  size <- function(x) as.vector(x^2 %*% scales$rate)
  distance <- sqrt(pmax(outer(size(a), size(b %||% a), "+") - 2 * product(scales$rate), 0))
  1 + product(scales$linear) + scales$signal * exp(-distance) * (1 + distance)
}

# Minus the log posterior, and its gradient. With groups, `settings` end in the log of `shared`,
# which has the prior of the noise.
process_objective <- function(settings, x, z, doubt = 0 * z, group = NULL) {
  own <- seq_len(ncol(x) + 4)
  scales <- process_scales(settings[own], sum(exp(settings[-own])))
  found <- process_evidence_cpp(x, z, doubt, group %||% seq_along(z), scales)
  used <- seq_along(settings)
  relevance_sds <- rep(process_prior$relevance_sd, ncol(x))
  prior_sd <- c(process_prior$sd, relevance_sds, process_prior$sd[[4]])[used]
  prior_mean <- c(process_prior$mean, rep(0, ncol(x)), process_prior$mean[[4]])[used]
  deviation <- (settings - prior_mean) / prior_sd
  slopes <- c(
    sum(found$linear), sum(found$rate), found$signal,
    found$noise * exp(settings[[4]]) / scales$noise, found$linear + found$rate, found$shared
  )
  list(value = sum(deviation^2) / 2 - found$value, gradient = deviation / prior_sd - slopes[used])
}

# Moves the settings to their posterior mode. `slack` is optim()'s `factr`.
with_best_settings <- function(process, slack = 1e7, most_rows = process_rows[["learnt"]]) {
  rows <- even_rows(process$z, most_rows)
  x <- process$x[rows, , drop = FALSE]
  last <- list()
  at <- function(settings) {
    if (!identical(settings, last$settings)) {
      found <- process_objective(
        settings, x, process$z[rows], process$doubt[rows], process$group[rows]
      )
      last <<- c(list(settings = settings), found)
    }
    last
  }
  best <- stats::optim(
    c(process$theta, if (!is.null(process$group)) log(process$shared)),
    function(settings) at(settings)$value, function(settings) at(settings)$gradient,
    method = "L-BFGS-B", lower = -12, upper = 6, control = list(maxit = 500, factr = slack)
  )$par
  own <- seq_along(process$theta)
  process[c("theta", "shared")] <- list(unname(best[own]), sum(exp(best[-own])))
  process
}

# Expectation propagation for the `open` rows, which are only known to exceed their `limits`. Each
# becomes the value and the doubt that would move the process as far as that knowledge does.
with_censoring <- function(process, open, limits) {
  # Updating all rows at once overshoots, so each step goes half of the way.
  for (step in seq_len(if (length(open) > 0) 8 else 0)) {
    others <- left_out_moments(process)
    spread <- sqrt(others$variance[open])
    tail <- normal_tail((limits - others$mean[open]) / spread)
    value <- others$mean[open] + spread / tail$excess
    precision <- pmax((1 / tail$variance - 1) / spread^2, 1e-6)
    before <- ifelse(process$doubt[open] > 0, 1 / process$doubt[open], 0)
    process$z[open] <- (before * process$z[open] + precision * value) / (before + precision)
    process$doubt[open] <- 2 / (before + precision)
  }
  process
}

process_root <- function(process, scales = process_scales(process$theta)) {
  kernel <- process_kernel(scales, process$x)
  if (!is.null(process$group)) {
    kernel <- kernel + process$shared * outer(process$group, process$group, "==")
  }
  diag(kernel) <- diag(kernel) + scales$noise + (process$doubt %||% 0)
  chol(kernel)
}

# Of each training row's standardised response, given the other rows.
left_out_moments <- function(process) {
  inverse <- chol2inv(process_root(process))
  variance <- 1 / diag(inverse)
  list(
    mean = process$z - as.vector(inverse %*% process$z) * variance,
    variance = pmax(variance - (process$doubt %||% 0), process_scales(process$theta)$noise)
  )
}

# The `mean` and `sd` of a new observation, of a new group, at each row; without `x`, of each
# training row given the others.
predict_process <- function(process, x = NULL) {
  if (is.null(x)) {
    found <- left_out_moments(process)
  } else {
    scales <- process_scales(process$theta)
    root <- process_root(process, scales)
    cross <- backsolve(root, process_kernel(scales, process$x, x), transpose = TRUE)
    prior <- 1 + as.vector(x^2 %*% scales$linear) + scales$signal
    found <- list(
      mean = as.vector(crossprod(cross, backsolve(root, process$z, transpose = TRUE))),
      variance = pmax(prior - colSums(cross^2), 0) + scales$noise + (process$shared %||% 0)
    )
  }
  list(
    mean = process$centre + process$spread * found$mean, sd = process$spread * sqrt(found$variance)
  )
}
