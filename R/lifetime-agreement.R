# A life model beside its own units, and a known shape beside the data.

#' @export
compared_lives.cyclelife_life_model <- function(fit, threshold) { # nolint: object_name_linter.
  seen <- seen_lives(fit, threshold)
  problem <- fitted_problem(fit)
  x <- design_matrix(fit$design, seen$stress) %*% problem$scales$terms
  stratum <- stratum_numbers(fit$design, seen$stress)
  family <- problem$family
  # The rows' locations and scales, with a column for each of `parameters`.
  distributions <- function(parameters) {
    per_tau <- t(t(parameters) / parameters[ncol(x) + 1, ]) * problem$scales$spread
    list(
      location = x %*% (per_tau[seq_len(ncol(x)), , drop = FALSE] + problem$scales$centre),
      scale = per_tau[ncol(x) + 1 + stratum, , drop = FALSE]
    )
  }
  unknown <- if (ncol(fit$best$flat) > 0) is.na(row_distributions(fit)$median) else FALSE
  best <- distributions(as.matrix(fit$best$parameters))
  best$location[unknown, ] <- NA
  drawn <- if (all(unknown)) best else distributions(brief_draws(problem, fit))
  drawn$location[unknown, ] <- NA
  residuals <- function(times) {
    deviates <- (to_location_scale(family, times) - drawn$location) / drawn$scale
    pmin(-family$log_tail(deviates, FALSE), 1e6)
  }
  quantile <- function(p) {
    as.vector(from_location_scale(family, best$location + best$scale * family$quantile(p)))
  }
  failed <- is.finite(seen$upper)
  lives <- data.frame(
    cell = fit$rows, life = plotted_times(seen), failed, upper = seen$upper, count = seen$count,
    steady = Inf, .pred = quantile(0.5), .pred_lower = quantile(0.05), .pred_upper = quantile(0.95)
  )
  list(
    lives = lives, stress = seen$stress, noun = "row",
    most = residuals(ifelse(failed, seen$upper, seen$lower)), least = residuals(seen$lower)
  )
}

# They are too few for limits, which the sampler would warn of, but enough for an average.
brief_draws <- function(problem, fit) {
  count <- checking_draws(nrow(fit$lives))
  sampler <- replace(fit$sampler, c("draws", "proposals"), list(count, 6 * count))
  suppressWarnings(lifetime_draws(problem, fit$best, sampler), classes = "cyclelife_convergence")
}

#' @export
prior_checks.cyclelife_life_model <- function(fit) { # nolint: object_name_linter.
  exponential <- fit$distribution == "exponential"
  if (is.null(fit[["shape"]]) && !exponential) {
    return(new_prior_checks())
  }
  distribution <- if (exponential) "weibull" else fit$distribution
  name <- life_distributions[[distribution]]$spread
  statement <- if (exponential) {
    "a constant hazard, which is a Weibull shape of 1"
  } else {
    paste("a", name, "of", format_number(fit$shape))
  }
  free <- tryCatch(fit_lives(fit, distribution, NULL), cyclelife_error = function(error) NULL)
  # The likelihood ratio needs a few failures beyond those that the coefficients use up.
  lost <- length(fit$design$columns)
  if (is.null(free) || ncol(free$best$flat) > 0 || failure_count(fit$lives) < lost + 2) {
    return(new_prior_checks(statement, NA_real_, ""))
  }
  count <- failure_count(fit$lives)
  gain <- max(free$log_likelihood - fit$log_likelihood, 0)
  # Bartlett's correction, as for a known variance in a normal regression.
  expected <- -count * mean_log_variance(count, lost) - lost
  estimate <- utils::tail(coefficient_limits(free, "wald", NULL)[, 1], 1)
  new_prior_checks(
    statement, corrected_p_value(gain, 1, expected),
    paste0(
      "The fit assumes ", statement, ", but the data alone give ", format_number(estimate, 3), "."
    )
  )
}
