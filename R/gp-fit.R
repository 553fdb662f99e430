# Gaussian process regression: a constant, a linear and a Matern-3/2 kernel, with a learnt relevance
# for each feature. Features must be standardised.

# Logs of the linear variance, the inverse squared range, the Matern variance and the noise
# variance, for a standardised response. Each feature's log relevance is standard normal.
process_prior <- list(mean = c(-1, -2, -1, -3), sd = c(2, 1.5, 2, 2))

fit_process <- function(x, y, theta = NULL) {
  centre <- mean(y)
  spread <- max(stats::sd(y), 1e-12 * abs(centre), .Machine$double.xmin)
  z <- (y - centre) / spread
  if (is.null(theta)) {
    rows <- even_rows(y, 250)
    theta <- process_mode(x[rows, , drop = FALSE], z[rows])
  }
  rows <- if (length(y) > 1000) even_rows(y, 1000) else seq_along(y)
  list(
    theta = theta, x = x[rows, , drop = FALSE], z = z[rows], rows = rows, centre = centre,
    spread = spread
  )
}

process_scales <- function(theta) {
  relevance <- exp(theta[-(1:4)]) / (length(theta) - 4)
  list(
    linear = exp(theta[[1]]) * relevance, rate = 3 * exp(theta[[2]]) * relevance,
    signal = exp(theta[[3]]), noise = exp(theta[[4]]) + 1e-8
  )
}

process_kernel <- function(scales, a, b = NULL) {
  product <- function(weights) {
    weigh <- function(x) if (!is.null(x)) x * rep(sqrt(weights), each = nrow(x))
    tcrossprod(weigh(a), weigh(b))
  }
  size <- function(x) as.vector(x^2 %*% scales$rate)
  distance <- sqrt(pmax(outer(size(a), size(b %||% a), "+") - 2 * product(scales$rate), 0))
  decay <- scales$signal * exp(-distance)
  matern <- decay * (1 + distance)
  value <- 1 + product(scales$linear) + matern
  if (is.null(b)) diag(value) <- diag(value) + scales$noise
  list(value = value, matern = matern, decay = decay)
}

# Minus the log posterior, and its gradient.
process_objective <- function(theta, x, z) {
  scales <- process_scales(theta)
  kernel <- process_kernel(scales, x)
  root <- chol(kernel$value)
  inverse <- chol2inv(root)
  weights <- inverse %*% z
  slope <- (tcrossprod(weights) - inverse) / 2
  linear <- scales$linear * colSums(x * (slope %*% x))
  pull <- slope * kernel$decay
  rate <- scales$rate * colSums(x * (pull %*% x - rowSums(pull) * x))
  prior_sd <- c(process_prior$sd, rep(1, ncol(x)))
  deviation <- (theta - c(process_prior$mean, rep(0, ncol(x)))) / prior_sd
  list(
    value = sum(z * weights) / 2 + sum(log(diag(root))) + sum(deviation^2) / 2,
    gradient = deviation / prior_sd - c(
      sum(linear), sum(rate), sum(slope * kernel$matern), exp(theta[[4]]) * sum(diag(slope)),
      linear + rate
    )
  )
}

process_mode <- function(x, z) {
  last <- list()
  at <- function(theta) {
    if (!identical(theta, last$theta)) {
      last <<- c(list(theta = theta), process_objective(theta, x, z))
    }
    last
  }
  found <- stats::optim(
    c(process_prior$mean, rep(0, ncol(x))), function(theta) at(theta)$value,
    function(theta) at(theta)$gradient,
    method = "L-BFGS-B", lower = -12, upper = 6, control = list(maxit = 500)
  )
  unname(found$par)
}

# The `mean` and `sd` of a new observation at each row; without `x`, of each training row given the
# others.
predict_process <- function(process, x = NULL) {
  scales <- process_scales(process$theta)
  root <- chol(process_kernel(scales, process$x)$value)
  if (is.null(x)) {
    inverse <- chol2inv(root)
    variance <- 1 / diag(inverse)
    mean <- process$z - as.vector(inverse %*% process$z) * variance
  } else {
    cross <- backsolve(root, process_kernel(scales, process$x, x)$value, transpose = TRUE)
    mean <- as.vector(crossprod(cross, backsolve(root, process$z, transpose = TRUE)))
    prior <- 1 + as.vector(x^2 %*% scales$linear) + scales$signal
    variance <- pmax(prior - colSums(cross^2), 0) + scales$noise
  }
  list(mean = process$centre + process$spread * mean, sd = process$spread * sqrt(variance))
}
