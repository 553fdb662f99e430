# Maximum likelihood on a working scale that is free of the user's units: time is in mean path
# lengths, and stresses are standardised.

# The input of the core's likelihood, whose units are the steps, and the scales that undo it.
trp_problem <- function(paths, family) {
  steps <- gap_steps(paths)
  x <- if (family$link == "log") steps$x[, 1, drop = FALSE] else steps$x
  transform <- standardiser(x)
  standard <- x %*% transform
  none <- standard[, 0, drop = FALSE]
  time_scale <- sum(paths$gaps$length) / nrow(paths$stress)
  problem <- list(
    family = family, link = family$link,
    design = list(
      a = standard,
      b = if (family$trend == "constant") none else standard,
      c = if (family$renewal == "exponential") none else standard
    ),
    unit = step_of_gaps(steps), length = paths$gaps$length / time_scale,
    status = as.integer(paths$gaps$observed),
    scales = list(time = time_scale, stress = transform)
  )
  if (anyDuplicated(steps$unit)) problem$continues <- duplicated(steps$unit)
  problem
}

# The same for a fit, with the variance of its frailty if it has one.
fitted_trp_problem <- function(fit) {
  problem <- trp_problem(fit, fit$family)
  if (has_frailty(fit)) problem$variances <- cell_variance(fit)
  problem
}

fit_paths <- function(paths, family, frailty = FALSE) {
  if (family$link != "log") check_estimable(gap_steps(paths)$x)
  problem <- trp_problem(paths, family)
  guess <- if (is.null(problem$continues)) rough_processes(problem) else rough_steps(problem)
  check_scatter(guess[seq_along(paths$cells), , drop = FALSE], paths, family)
  best <- best_maximum(starting_values(problem, guess), function(at) trp_fit_cpp(problem, at))
  if (frailty) best <- add_cell_frailty(problem, best)
  working <- c(problem$scales, list(estimate = best$parameters, vcov = best$vcov))
  jacobian <- coefficient_jacobian(family, working)
  coefficients <- user_coefficients(family, working, best$parameters)[1, ]
  vcov <- jacobian %*% working$vcov %*% t(jacobian)
  dimnames(vcov) <- list(names(coefficients), names(coefficients))
  estimate <- list(
    family = family, coefficients = coefficients, vcov = vcov, working = working,
    log_likelihood = best$at$value - sum(problem$status == 1) * log(working$time)
  )
  if (frailty) with_frailty(estimate, best$frailty, jacobian) else estimate
}

# The highest maximum that `climb` converges to from any start, with its covariance matrix.
best_maximum <- function(starts, climb) {
  results <- lapply(starts, climb)
  converged <- Filter(function(result) result$convergence == 0, results)
  if (length(converged) == 0) {
    causes <- c(
      "the likelihood cannot be evaluated at the starting values",
      "the Hessian is singular, so the data do not determine every parameter",
      "the likelihood keeps rising towards the edge of the parameter space",
      "the likelihood was still rising at the limit on steps"
    )
    stop_cyclelife(
      "The fit did not converge: {causes[[results[[1]]$convergence]]}.",
      i = "Plot the data and look for bad rows, or try a model with fewer parameters.",
      class = "cyclelife_convergence"
    )
  }
  values <- vapply(converged, function(result) result$at$value, numeric(1))
  best <- converged[[which(values > max(values) - 1e-6)[[1]]]]
  best$vcov <- chol2inv(chol(-best$at$hessian))
  best
}

# Each cell's a, b and relative scatter, from a straight line: a gap is about 1 / trend.
rough_processes <- function(problem) {
  keep <- problem$status == 1
  middle <- stats::ave(problem$length, problem$unit, FUN = cumsum) - problem$length / 2
  power <- problem$family$trend == "power"
  unit <- problem$unit[keep]
  x <- if (power) log(middle[keep]) else middle[keep]
  y <- -log(problem$length[keep])
  average <- function(values) rowsum(values, unit)[, 1] / tabulate(unit)
  x_mean <- average(x)
  y_mean <- average(y)
  x <- x - x_mean[unit]
  y <- y - y_mean[unit]
  slope <- average(x * y) / average(x^2) * (problem$family$trend != "constant")
  level <- exp(y_mean - slope * x_mean)
  b <- if (power) pmax(slope + 1, 0.1) else slope
  cbind(a = level / if (power) b else 1, b = b, scatter = sqrt(average((y - slope[unit] * x)^2)))
}

check_scatter <- function(guess, paths, family) {
  exact <- guess[, "scatter"] < 1e-10
  if (family$link != "log") {
    level <- stress_levels(paths$stress)$index
    exact <- stats::ave(exact, level, FUN = all)
  } else {
    exact <- exact & all(exact)
  }
  if (any(exact)) {
    stop_cyclelife(
      "The capacity of cell {some_names(paths$cells[exact])} is flat, without any scatter.",
      i = "The likelihood then has no maximum. Check that the formula's left side is the measured
           capacity."
    )
  }
}

# Lines through the cells' rough values; their medians, which are always in range; and for model 2,
# whose likelihood can have two maxima, sigma rising and falling with each stress.
starting_values <- function(problem, guess) {
  family <- problem$family
  x <- problem$design$a
  differences <- qr.resid(qr(x), log(guess[, "a"]))
  sigma <- sqrt(guess[, "scatter"]^2 + mean(differences^2) + 1e-20)
  targets <- function(sigma) {
    spread <- switch(family$renewal, weibull = 1 / sigma, gamma = 1 / sigma^2, sigma)
    switch(family$link,
      log = cbind(log(guess[, "a"]), guess[, "b"], log(spread)),
      identity = cbind(guess[, "a"], guess[, "b"], sigma),
      mean = cbind(guess[, "a"] / sigma, guess[, "b"], -log(sigma))
    )
  }
  starts <- list(
    targets(sigma), matrix(apply(targets(sigma), 2, stats::median), nrow(x), 3, byrow = TRUE)
  )
  if (family$link == "mean") {
    tilts <- asplit(x[, -1, drop = FALSE] %x% t(c(-0.2, 0.2)), 2)
    starts <- c(starts, lapply(tilts, function(tilt) targets(mean(sigma) * exp(as.vector(tilt)))))
  }
  lapply(starts, function(values) {
    unlist(lapply(1:3, function(k) qr.coef(qr(problem$design[[k]]), values[, k])))
  })
}

# Coefficients on the paper's scale, for each row of working parameters.
user_coefficients <- function(family, working, parameters) {
  parameters <- rbind(parameters, deparse.level = 0)
  if (family$link != "log") {
    coefficients <- parameters %*% t(coefficient_jacobian(family, working))
    colnames(coefficients) <- atrp_terms(ncol(working$stress))
    return(coefficients)
  }
  terms <- trp_terms(family)
  colnames(parameters) <- terms
  power <- if (family$trend == "power") parameters[, "b"] else 1
  parameters[, "a"] <- parameters[, "a"] - power * log(working$time)
  if (family$trend == "loglinear") parameters[, "b"] <- parameters[, "b"] / working$time
  parameters[, terms != "b"] <- exp(parameters[, terms != "b"])
  parameters
}

coefficient_jacobian <- function(family, working) {
  if (family$link != "log") {
    return(diag(c(1 / working$time, 1 / working$time, 1)) %x% working$stress)
  }
  slopes <- user_coefficients(family, working, working$estimate)[1, ]
  if (family$trend != "constant") slopes[["b"]] <- 1 / working$time^(family$trend == "loglinear")
  jacobian <- diag(slopes, length(slopes))
  if (family$trend == "power") jacobian[1, 2] <- -slopes[["a"]] * log(working$time)
  jacobian
}

# How the processes at `x` move along each independent direction of the estimate's error, per
# standard error; none if the parameters are known. Uncertainty is linearised here, in log a, b and
# the spread, because model 2's coefficients lie along a curved ridge that a normal cannot follow.
process_slopes <- function(fit, x) {
  step <- 1e-3
  root <- if (has_data(fit)) step * error_directions(fit)
  at <- function(shift) {
    coefficients <- user_coefficients(fit$family, fit$working, fit$working$estimate + shift)
    processes <- process_parameters(fit$family, coefficients, x)
    cbind(log(abs(processes[, "a"])), processes[, -1, drop = FALSE])
  }
  lapply(seq_len(NROW(root)), function(k) (at(root[k, ]) - at(-root[k, ])) / (2 * step))
}

# In rows. With a frailty, the first of them move the levels `a` and nothing else.
error_directions <- function(fit) {
  vcov <- fit$working$vcov
  if (!has_frailty(fit)) {
    return(chol(vcov))
  }
  backwards <- rev(seq_len(nrow(vcov)))
  chol(vcov[backwards, backwards])[backwards, backwards, drop = FALSE]
}

shift_processes <- function(processes, shift) {
  cbind(
    a = processes[, "a"] * exp(shift[, 1]), b = processes[, "b"] + shift[, 2],
    spread = abs(processes[, "spread"] + shift[, 3])
  )
}

# A row of coefficients for each refit that converged, with the number of the others as `failed`.
bootstrap_coefficients <- function(fit, replicates, threads) {
  check_memory(
    48 * length(coef(fit)) * check_count(replicates, min = 2), "Lower {.arg replicates}."
  )
  problem <- trp_problem(fit, fit$family)
  if (has_frailty(fit)) problem$variances <- plausible_variances(fit, stats::runif(replicates))
  refits <- trp_bootstrap_cpp(
    problem, fit$working$estimate, replicates, FALSE, draw_seed(),
    new_executor(threads, "Bootstrap")
  )
  converged <- check_refits(!is.na(refits[, 1]))
  coefficients <- user_coefficients(fit$family, fit$working, refits[converged, , drop = FALSE])
  structure(coefficients, failed = sum(!converged))
}

check_refits <- function(converged) {
  failed <- sum(!converged)
  if (sum(converged) < 2) {
    stop_cyclelife(
      "{failed} of {length(converged)} bootstrap refits failed.",
      i = "The data hardly determine the model. Add cycles or cells.",
      class = "cyclelife_convergence"
    )
  }
  if (failed > 0) {
    warn_cyclelife(
      "{failed} of {length(converged)} bootstrap refits failed, and are left out.",
      i = "If they are many, the result is not to be trusted."
    )
  }
  converged
}
