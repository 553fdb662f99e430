# Maximum likelihood for repairable systems. The working parameters are log a and the standardised
# covariates' coefficients, b, the log spread and the log frailty variance; time is in units of the
# longest observation.

fit_repairable <- function(events, family, frailty, ties, call) {
  ties <- check_choice(ties, c("spread", "merge"))
  if (check_flag(frailty) && length(events$systems) < 3) {
    stop_cyclelife("A frailty needs three or more systems, and there are {length(events$systems)}.")
  }
  x <- check_estimable(design_matrix(events$design, events$stress, "data"))
  if (family$renewal != "exponential") {
    events$resolution <- recorded_resolution(unlist(events$times))
    events$times <- break_ties(events, ties)
  }
  fit <- c(events, list(
    call = call, family = family, frailty = frailty,
    working = list(time = max(events$end), stress = standardiser(x))
  ))
  problem <- repairable_problem(fit)
  if (counted_failures(fit) == 0) {
    stop_cyclelife(
      "No system that entered late has failed twice, so no whole gap was seen.",
      i = "Use {.code renewal = \"exponential\"}, which needs none."
    )
  }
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
  fit$log_likelihood <- best$at$value - counted_failures(fit) * log(fit$working$time)
  warn_unbounded_effects(fit)
  if (!is.finite(log(fit$coefficients[["a"]]))) {
    warn_cyclelife(
      "The level {.code a} is for covariates of 0 and a time of 1, and is too extreme to be shown.",
      i = "Predictions are not affected. To see it, centre the covariates or use a larger unit."
    )
  }
  new_fit(fit, "cyclelife_repairable")
}

has_frailty <- function(fit) isTRUE(fit[["frailty"]])

# As the core numbers them.
gap_status <- c(unseen = 0L, observed = 1L, censored = 2L)

# The wait from a late entry to the next failure is the rest of a gap whose start is unknown. It
# adds to the likelihood only under exponential renewals, which have no memory.
has_unknown_start <- function(fit) system_entries(fit) > 0 & fit$family$renewal != "exponential"

# The systems' gaps end to end, in working time: each one's `unit`, `length` and `status`. The first
# is the time before a late entry, and the last is unfinished.
system_gaps <- function(fit, unknown = has_unknown_start(fit)) {
  entry <- system_entries(fit)
  gaps <- Map(function(entry, times, end) diff(c(0, if (entry > 0) entry, times, end)),
              entry, fit$times, fit$end)
  unit <- rep(seq_along(gaps), lengths(gaps))
  status <- rep(gap_status[["observed"]], length(unit))
  status[cumsum(lengths(gaps))] <- gap_status[["censored"]]
  status[sequence(lengths(gaps)) <= ((entry > 0) + unknown)[unit]] <- gap_status[["unseen"]]
  list(unit = unit, length = unlist(gaps) / fit$working$time, status = status)
}

counted_failures <- function(fit) sum(system_gaps(fit)$status == gap_status[["observed"]])

repairable_problem <- function(fit, gaps = system_gaps(fit)) {
  x <- design_matrix(fit$design, fit$stress) %*% fit$working$stress
  constant <- function(free) x[, seq_len(free), drop = FALSE]
  c(gaps, list(
    family = fit$family, link = "log",
    design = list(
      a = x, b = constant(fit$family$trend != "constant"),
      c = constant(fit$family$renewal != "exponential")
    )
  ))
}

# No trend, with three amounts of scatter.
repairable_starts <- function(problem) {
  sizes <- vapply(problem$design, ncol, integer(1))
  seen <- problem$status != gap_status[["unseen"]]
  rate <- sum(problem$status == gap_status[["observed"]]) / sum(problem$length[seen])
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

# The mean and the variance of each system's frailty, given its history, at working `parameters`.
frailty_moments <- function(fit, parameters = fit$working$estimate) {
  frailty_moments_cpp(
    repairable_problem(fit), parameters[seq_len(process_size(fit))],
    frailty_variances(fit, rbind(parameters))
  )
}

# For each failure, the transformed `gap` before it and its `probability`, with each system's
# frailty at its expectation, and whether that gap is `whole`.
repairable_renewals <- function(fit) {
  problem <- repairable_problem(fit, system_gaps(fit, unknown = FALSE))
  problem$design$a <- cbind(log(frailty_moments(fit)[, 1]), problem$design$a)
  found <- trp_transform_cpp(problem, c(1, fit$working$estimate[seq_len(process_size(fit))]))
  counts <- lengths(fit$times)
  c(found, list(whole = sequence(counts) > rep(has_unknown_start(fit), counts)))
}
