# The uncertainty of a repairable fit, as draws of its working parameters. Processes are on the
# working scale too, where no level can underflow.

# The columns a, b and spread for each row of `parameters`, at one row `x` of the design matrix.
system_processes <- function(fit, parameters, x) {
  columns <- seq_along(x)
  trended <- fit$family$trend != "constant"
  has_spread <- fit$family$renewal != "exponential"
  cbind(
    a = exp(as.vector(parameters[, columns, drop = FALSE] %*% as.vector(x %*% fit$working$stress))),
    b = if (trended) parameters[, length(x) + 1] else 0,
    spread = if (has_spread) exp(parameters[, length(x) + trended + 1]) else 1
  )
}

# The number of working parameters, without the frailty's.
process_size <- function(fit) length(fit$design$columns) + length(trp_terms(fit$family)) - 1

frailty_variances <- function(fit, parameters = rbind(fit$working$estimate)) {
  exp(cbind(parameters, -Inf)[, process_size(fit) + 1])
}

# A function for how far the log-likelihood at some parameters is below its maximum.
likelihood_fall <- function(fit) {
  problem <- repairable_problem(fit)
  at <- function(parameters) {
    if (length(parameters) > process_size(fit)) {
      return(frailty_log_likelihood_cpp(problem, parameters)$value)
    }
    trp_log_likelihood_cpp(problem, parameters)$value
  }
  highest <- at(fit$working$estimate)
  function(parameters) {
    fall <- highest - at(parameters)
    if (is.na(fall)) Inf else fall
  }
}

# Where a group has no failures, the estimate runs off along `flat` directions of the coefficients.
# The `root` of the covariance leaves those out.
split_covariance <- function(fit) {
  parts <- eigen(fit$working$vcov, symmetric = TRUE)
  on_coefficients <- colSums(parts$vectors[seq_along(fit$design$columns), , drop = FALSE]^2)
  flat <- parts$values > 1e4 & on_coefficients > 0.99
  list(
    flat = parts$vectors[, flat, drop = FALSE],
    root = if (any(flat)) {
      parts$vectors %*% (t(parts$vectors) * sqrt(pmax(parts$values, 0)) * !flat)
    } else {
      chol(fit$working$vcov)
    }
  )
}

warn_unbounded_effects <- function(fit) {
  flat <- split_covariance(fit)$flat[seq_along(fit$design$columns), , drop = FALSE]
  moved <- rowSums(abs(fit$working$stress %*% flat)) > 1e-3 * diag(fit$working$stress)
  if (any(moved[-1])) {
    warn_cyclelife(
      "The effect of {.code {fit$design$columns[-1][moved[-1]]}} is unbounded, as some systems on
       one side of it never failed.",
      i = "Its estimate and standard error mean nothing. Those systems are predicted no failures,
           with an upper limit from the likelihood.",
      class = "cyclelife_few_failures"
    )
  }
}

# For a row `x` whose rate has run off to 0: by how much its log can rise before the log-likelihood
# has fallen by the `drops`. For any other row it is 0.
rate_raises <- function(fit, x, drops) {
  flat <- split_covariance(fit)$flat
  form <- replace(numeric(nrow(flat)), seq_along(x), x %*% fit$working$stress)
  along <- as.vector(flat %*% crossprod(flat, form))
  if (sum(along^2) < 1e-6) {
    return(0 * drops)
  }
  fall <- likelihood_fall(fit)
  raise_at <- function(raise) fall(fit$working$estimate + raise * along / sum(along^2))
  most <- 1
  while (raise_at(most) < 30 && most < 500) most <- 2 * most
  if (most > 500) {
    stop_cyclelife(
      "The rate has no upper limit for these covariates, as an effect of the fit is unbounded.",
      i = "Predict for covariates that the fitted systems have."
    )
  }
  raises <- seq(0, most, length.out = 200)
  falls <- cummax(pmin(pmax(vapply(raises, raise_at, 0), 1e-12), 1e12))
  interpolate(log(falls), raises, log(pmax(drops, 1e-12)))
}

parameter_draws <- 500

# A row for each draw, from the normal approximation.
repairable_draws <- function(fit) {
  estimate <- fit$working$estimate
  shifts <- integration_normals(parameter_draws, length(estimate)) %*% split_covariance(fit)$root
  b <- length(fit$design$columns) + 1
  last <- length(estimate)
  place <- function(shift) {
    draw <- estimate + shift
    # The exponent is positive, and the variance's log is far from normal where that is small.
    if (fit$family$trend == "power") draw[[b]] <- estimate[[b]] * exp(shift[[b]] / estimate[[b]])
    if (last > process_size(fit)) {
      draw[[last]] <- estimate[[last]] + log(max(1 + shift[[last]], 1e-4))
    }
    draw
  }
  # With few failures the normal reaches where the likelihood is nil, and a trend can explode. Such
  # a draw is pulled back.
  few <- nobs(fit) < 15 * length(estimate)
  fall <- if (few) likelihood_fall(fit) else function(parameters) 0
  most <- stats::qchisq(1 - 0.1 / parameter_draws, length(estimate)) / 2
  draws <- apply(shifts, 1, simplify = FALSE, function(shift) {
    while (fall(place(shift)) > most && max(abs(shift)) > 1e-6) shift <- 0.8 * shift
    place(shift)
  })
  do.call(rbind, draws)
}
