# Maximum likelihood for repairable systems. The working parameters are log a and the standardised
# covariates' coefficients, b, the log spread and the log frailty variance; time is in units of the
# longest observation.

fit_repairable <- function(events, family, frailty, ties, call) {
  ties <- check_choice(ties, c("spread", "merge"))
  if (check_flag(frailty) && length(events$systems) < 3) {
    stop_cyclelife("A frailty needs three or more systems, and there are {length(events$systems)}.")
  }
  x <- check_estimable(design_matrix(events$design, events$stress, "data"))
  if (family$renewal != "exponential") events$times <- break_ties(events, ties)
  fit <- c(events, list(
    call = call, family = family, frailty = frailty,
    working = list(time = max(events$end), stress = standardiser(x))
  ))
  problem <- repairable_problem(fit)
  best <- best_maximum(repairable_starts(problem), function(at) trp_fit_cpp(problem, at))
  if (frailty) best <- add_frailty(problem, best)
  fit$working[c("estimate", "vcov")] <- best[c("parameters", "vcov")]
  coefficients <- repairable_coefficients(fit, rbind(best$parameters))
  fit$coefficients <- stats::setNames(coefficients[1, ], colnames(coefficients))
  slopes <- numeric_jacobian(
    function(at) repairable_coefficients(fit, rbind(at))[1, ], best$parameters
  )
  fit$vcov <- slopes %*% best$vcov %*% t(slopes)
  dimnames(fit$vcov) <- rep(list(colnames(coefficients)), 2)
  fit$log_likelihood <- best$at$value - sum(problem$status == 1) * log(fit$working$time)
  new_fit(fit, "cyclelife_repairable")
}

has_frailty <- function(fit) isTRUE(fit[["frailty"]])

# Each system's gaps, the unfinished one last.
system_gaps <- function(fit) Map(function(times, end) diff(c(0, times, end)), fit$times, fit$end)

repairable_problem <- function(fit) {
  x <- design_matrix(fit$design, fit$stress) %*% fit$working$stress
  gaps <- system_gaps(fit)
  constant <- function(free) x[, seq_len(free), drop = FALSE]
  list(
    family = fit$family, link = "log",
    design = list(
      a = x, b = constant(fit$family$trend != "constant"),
      c = constant(fit$family$renewal != "exponential")
    ),
    unit = rep(seq_along(gaps), lengths(gaps)), length = unlist(gaps) / fit$working$time,
    status = replace(rep(1L, sum(lengths(gaps))), cumsum(lengths(gaps)), 2L)
  )
}

# No trend, with three amounts of scatter.
repairable_starts <- function(problem) {
  sizes <- vapply(problem$design, ncol, integer(1))
  rate <- sum(problem$status == 1) / sum(problem$length)
  unique(lapply(c(0, -1, 1), function(log_spread) {
    c(
      log(rate), rep(0, sizes[[1]] - 1), rep(problem$family$trend == "power", sizes[[2]]),
      rep(log_spread, sizes[[3]])
    )
  }))
}

# Where the systems differ no more than by chance, the variance's estimate is 0, at the edge.
add_frailty <- function(problem, plain) {
  results <- lapply(
    log(c(0.3, 0.02)), function(at) frailty_fit_cpp(problem, c(plain$parameters, at))
  )
  gains <- vapply(results, function(result) result$at$value - plain$at$value, numeric(1))
  if (any(gains > 1e-3, na.rm = TRUE)) {
    return(best_maximum(results[which(gains > 1e-3)], identity))
  }
  warn_cyclelife("The systems differ no more than by chance: the frailty's variance is 0.")
  plain
}

# A row of coefficients in the user's units for each row of working parameters.
repairable_coefficients <- function(fit, parameters) {
  terms <- trp_terms(fit$family)
  columns <- seq_along(fit$design$columns)
  linear <- parameters[, columns, drop = FALSE] %*% t(fit$working$stress)
  colnames(linear) <- fit$design$columns
  rest <- parameters[, -columns, drop = FALSE]
  own <- user_coefficients(
    fit$family, fit$working, cbind(linear[, 1], rest[, seq_along(terms[-1]), drop = FALSE])
  )
  frailty <- if (has_frailty(fit)) if (ncol(rest) == length(terms)) exp(rest[, ncol(rest)]) else 0
  cbind(own, linear[, -1, drop = FALSE], frailty = frailty)
}

# The columns a, b and spread for each row of `coefficients`, at one row `x` of the design matrix.
system_processes <- function(fit, coefficients, x) {
  count <- length(trp_terms(fit$family))
  processes <- process_parameters(
    fit$family, coefficients[, seq_len(count), drop = FALSE], matrix(1)
  )
  processes[, "a"] <- processes[, "a"] * exp(
    coefficients[, count + seq_along(x[-1]), drop = FALSE] %*% x[-1]
  )
  processes
}

fitted_processes <- function(fit, x = design_matrix(fit$design, fit$stress)) {
  coefficients <- rbind(coef(fit))
  do.call(rbind, lapply(seq_len(nrow(x)), function(k) system_processes(fit, coefficients, x[k, ])))
}

frailty_variances <- function(fit, coefficients = rbind(coef(fit))) {
  if (has_frailty(fit)) coefficients[, ncol(coefficients)] else rep(0, nrow(coefficients))
}

# The transformed gaps and their probabilities, with each system's frailty at its expectation.
repairable_renewals <- function(fit) {
  problem <- repairable_problem(fit)
  at <- fit$working$estimate[seq_len(sum(vapply(problem$design, ncol, integer(1))))]
  frailties <- frailty_means_cpp(problem, at, frailty_variances(fit))
  problem$design$a <- cbind(log(frailties), problem$design$a)
  trp_transform_cpp(problem, c(1, at))
}
