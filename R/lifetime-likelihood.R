# The likelihood of censored lives, on a working scale that is free of the user's units.
#
# A life's deviate is z = (tau * y - x'gamma) / kappa, where x holds the standardised terms and y is
# the (log) life's distance from a rough line. Each stratum has its kappa, and the first's is 1. The
# `parameters` are gamma, tau and the kappas. With one stratum the log-likelihood is concave in
# them, even where it has no maximum, and every quantity of interest is a ratio of linear forms.

# A problem has the `family`, the distinct rows (`x`, `lower`, `upper`, `stratum`, `count`), the
# `scales` that undo the working scale, and the parameters' `neutral` values and which are `free`.
# `sigma` is a known scale, or NULL.
lifetime_problem <- function(family, x, lives, stratum, sigma = NULL) {
  ends <- lapply(lives[c("lower", "upper")], to_location_scale, family = family)
  informative <- is.finite(ends$lower) | is.finite(ends$upper)
  rows <- stress_levels(take_rows(data.frame(ends, stratum, unname(x)), informative))
  count <- as.vector(rowsum(lives$count[informative], rows$index))
  x <- unname(as.matrix(rows$table[-(1:3)]))
  transform <- standardiser(x)
  x <- x %*% transform
  y <- plotted_times(rows$table)
  line <- stats::lm.wfit(x, y, count)
  centre <- unname(replace(line$coefficients, is.na(line$coefficients), 0))
  spreads <- c(sigma, stats::sd(y - x %*% centre), stats::sd(y), if (!family$log) mean(abs(y)), 1)
  spread <- spreads[which(spreads > 1e-9 * mean(abs(y)))[[1]]]
  work <- function(end) as.vector(end - x %*% centre) / spread
  strata <- max(stratum)
  list(
    family = family, x = x, lower = work(rows$table$lower), upper = work(rows$table$upper),
    exact = rows$table$lower == rows$table$upper, stratum = rows$table$stratum, count = count,
    scales = list(terms = transform, centre = centre, spread = spread),
    neutral = c(numeric(ncol(x)), rep(1, 1 + strata)),
    free = c(rep(TRUE, ncol(x)), is.null(sigma), FALSE, rep(TRUE, strata - 1))
  )
}

known_sigma <- function(problem) {
  if (!problem$free[[ncol(problem$x) + 1]]) problem$scales$spread
}

# The deviates of the "lower" or "upper" `end` of some `rows`, in a column for each of `parameters`.
end_deviates <- function(problem, parameters, end, rows = TRUE) {
  linear <- seq_len(ncol(problem$x) + 1)
  forms <- cbind(-problem$x, problem[[end]])[rows, , drop = FALSE]
  deviates <- forms %*% parameters[linear, , drop = FALSE]
  kappas <- parameters[-linear, , drop = FALSE]
  if (all(kappas == 1)) deviates else deviates / kappas[problem$stratum[rows], , drop = FALSE]
}

# The rows' log-likelihoods, in a column for each of `parameters`.
row_likelihoods <- function(problem, parameters) {
  at <- function(end, rows) end_deviates(problem, parameters, end, rows)
  scales <- log(parameters[-seq_len(ncol(problem$x)), , drop = FALSE])
  log_slopes <- rep(scales[1, ], each = nrow(scales) - 1) - scales[-1, , drop = FALSE]
  family <- problem$family
  exact <- problem$exact
  working <- is.infinite(problem$upper)
  between <- !exact & !working
  value <- matrix(0, length(exact), ncol(parameters))
  value[exact, ] <- family$log_density(at("lower", exact)) + log_slopes[problem$stratum[exact], ]
  value[working, ] <- family$log_tail(at("lower", working), FALSE)
  value[between, ] <- log_chance_between(family, at("lower", between), at("upper", between))
  value
}

# At one set of `parameters`: each row's log-likelihood `value`, and the deviates of its ends.
rows_at <- function(problem, parameters) {
  parameters <- as.matrix(parameters)
  ends <- lapply(c(lower = "lower", upper = "upper"), \(end) end_deviates(problem, parameters, end))
  lapply(c(list(value = row_likelihoods(problem, parameters)), ends), as.vector)
}

# From the nearer tail, where the difference does not cancel.
log_chance_between <- function(family, lower, upper) {
  high <- lower > 0
  larger <- ifelse(high, family$log_tail(lower, FALSE), family$log_tail(upper, TRUE))
  smaller <- ifelse(high, family$log_tail(upper, FALSE), family$log_tail(lower, TRUE))
  larger + log(-expm1(pmin(smaller - larger, 0)))
}

# For each column of `parameters`; -Inf outside the parameter space. Each row may have `extra`
# failures by its lower end.
lifetime_log_likelihood <- function(problem, parameters, extra = 0) {
  parameters <- as.matrix(parameters)
  inside <- which(colSums(parameters[-seq_len(ncol(problem$x)), , drop = FALSE] <= 0) == 0)
  values <- rep(-Inf, ncol(parameters))
  at_once <- ceiling(5e5 / nrow(problem$x))
  for (first in seq_len(ceiling(length(inside) / at_once))) {
    columns <- inside[seq((first - 1) * at_once + 1, min(first * at_once, length(inside)))]
    block <- parameters[, columns, drop = FALSE]
    values[columns] <- crossprod(problem$count, row_likelihoods(problem, block))
    if (any(extra > 0)) {
      failed <- problem$family$log_tail(end_deviates(problem, block, "lower", extra > 0), TRUE)
      values[columns] <- values[columns] + crossprod(extra[extra > 0], failed)
    }
  }
  # So far in a tail, the derivatives would be lost to rounding.
  replace(values, is.na(values) | values < -1e6 * sum(problem$count), -Inf)
}

# The `gradient` and the `hessian` in all the parameters.
lifetime_derivatives <- function(problem, parameters) {
  found <- rows_at(problem, parameters)
  scales <- seq(ncol(problem$x) + 1, length(parameters))
  strata <- outer(problem$stratum, seq_along(scales[-1]), "==")
  kappas <- parameters[scales[-1]]
  ends <- lapply(c(lower = -1, upper = 1), end_derivatives, problem, found)
  jacobians <- lapply(ends, function(end) {
    cbind(-problem$x, end$y, -end$z * strata) / kappas[problem$stratum]
  })
  count <- problem$count
  pulls <- count * (ends$lower$first * jacobians$lower + ends$upper$first * jacobians$upper)
  across <- -count * ends$lower$first * ends$upper$first
  mixed <- crossprod(jacobians$lower, across * jacobians$upper)
  # A deviate is not linear in its kappa.
  mixed[, scales[-1]] <- mixed[, scales[-1]] - t(crossprod(strata, pulls) / kappas)
  hessian <- mixed + t(mixed) +
    crossprod(jacobians$lower, count * ends$lower$second * jacobians$lower) +
    crossprod(jacobians$upper, count * ends$upper$second * jacobians$upper)
  # An exact life adds log(tau / kappa).
  exact <- colSums(count * problem$exact * strata)
  powers <- c(numeric(ncol(problem$x)), sum(exact), -exact)
  inverse <- replace(0 * parameters, scales, 1 / parameters[scales])
  list(
    gradient = colSums(pulls) + powers * inverse,
    hessian = unname(hessian - diag(powers * inverse^2))
  )
}

# The `first` and `second` derivatives of each row's term in the deviate `z` of its lower end
# (`sign` -1) or its upper end. An open end has none, and an exact life has them at its lower end.
end_derivatives <- function(sign, problem, found) {
  family <- problem$family
  end <- if (sign < 0) "lower" else "upper"
  used <- is.finite(problem[[end]]) & !(problem$exact & sign > 0)
  z <- ifelse(used, found[[end]], 0)
  first <- ifelse(used, sign * exp(family$log_density(z) - found$value), 0)
  second <- ifelse(first == 0, 0, first * (family$slope(z) - first))
  exact <- used & problem$exact
  first[exact] <- family$slope(z[exact])
  second[exact] <- family$curvature(z[exact])
  list(z = z, y = ifelse(used, problem[[end]], 0), first = first, second = second)
}

# Tau and the kappas are sought between these.
scale_range <- c(1e-7, 1e5)

# The highest `value` and its `parameters`, from the best of the `starts`. With a `constraint`, only
# parameters whose product with it is 0 count. The `tolerance` is relative.
climb_lifetime <- function(problem, starts, constraint = NULL, tolerance = 1e-13) {
  space <- search_space(problem, constraint)
  place <- function(at) as.vector(space$origin + space$basis %*% at)
  starts <- lapply(starts, function(start) pmin(pmax(start[space$moving], space$low), space$high))
  values <- vapply(starts, function(at) lifetime_log_likelihood(problem, place(at)), 0)
  start <- starts[[which.max(values)]]
  if (length(start) == 0 || max(values) == -Inf) {
    return(list(value = max(values), parameters = place(start)))
  }
  last <- list()
  derivatives <- function(at) {
    if (!identical(at, last$at)) {
      last <<- c(list(at = at + 0), lifetime_derivatives(problem, place(at)))
    }
    last
  }
  # Without failures the log-likelihood tends to 0: hence the 1.
  best <- stats::nlminb(
    start, function(at) 1 - lifetime_log_likelihood(problem, place(at)),
    function(at) -as.vector(derivatives(at)$gradient %*% space$basis),
    function(at) -crossprod(space$basis, derivatives(at)$hessian %*% space$basis),
    lower = space$low, upper = space$high,
    control = list(iter.max = 200, eval.max = 400, rel.tol = tolerance, sing.tol = tolerance)
  )
  list(value = 1 - best$objective, parameters = place(best$par))
}

# The parameters as `origin + basis %*% at`, where `at` holds the `moving` ones. A constraint
# decides one of the free parameters: a gamma if it can, as those have no limits.
search_space <- function(problem, constraint) {
  is_gamma <- seq_along(problem$free) <= ncol(problem$x)
  moving <- problem$free
  origin <- problem$neutral * !moving
  basis <- diag(length(moving))
  if (!is.null(constraint)) {
    weight <- abs(constraint) * moving
    decided <- which.max(if (any(weight[is_gamma] > 0)) weight * is_gamma else weight)
    moving[[decided]] <- FALSE
    basis[decided, ] <- -constraint / constraint[[decided]]
    origin[[decided]] <- sum(basis[decided, ] * origin)
  }
  list(
    origin = origin, basis = basis[, moving, drop = FALSE], moving = moving,
    low = ifelse(is_gamma, -Inf, scale_range[[1]])[moving],
    high = ifelse(is_gamma, Inf, scale_range[[2]])[moving]
  )
}

# The maximum's `value` and `parameters`; their `covariance`; and the `flat` directions, in which
# the likelihood has no maximum. survreg() may stop short or not start at all, so its answer is
# climbed from, and then checked by the curvature there.
maximise_lifetime <- function(problem) {
  starts <- c(list(survreg_estimate(problem)), plain_starts(problem, c(0.01, 1)))
  best <- climb_lifetime(problem, Filter(Negate(is.null), starts))
  free <- diag(length(problem$free))[, problem$free, drop = FALSE]
  information <- -crossprod(free, lifetime_derivatives(problem, best$parameters)$hessian %*% free)
  parts <- eigen(information, symmetric = TRUE)
  flat <- parts$values < 1e-6 * max(1, abs(best$value) / 100)
  axes <- free %*% parts$vectors
  known <- axes[, !flat, drop = FALSE]
  c(best, list(
    covariance = known %*% (t(known) / parts$values[!flat]), flat = axes[, flat, drop = FALSE]
  ))
}

# Starts on the rough line. With a small tau, no row is far in a tail.
plain_starts <- function(problem, taus) {
  lapply(taus, function(tau) replace(problem$neutral, ncol(problem$x) + 1, tau))
}

# NULL if survreg() gives none. It must be given a start: where all times are alike its own comes
# out too short, and its C code then writes past the end.
survreg_estimate <- function(problem) {
  open_as_missing <- function(y) replace(y, is.infinite(y), NA)
  rows <- data.frame(stratum = problem$stratum, count = problem$count)
  rows$x <- problem$x
  rows$y <- survival::Surv(
    open_as_missing(problem$lower), open_as_missing(problem$upper), type = "interval2"
  )
  strata <- survival::strata
  known_scale <- !problem$free[[ncol(problem$x) + 1]]
  fit <- tryCatch(
    suppressWarnings(survival::survreg(
      if (max(problem$stratum) > 1) y ~ 0 + x + strata(stratum) else y ~ 0 + x, rows,
      weights = rows$count, dist = problem$family$survreg, scale = as.numeric(known_scale),
      init = numeric(sum(problem$free))
    )),
    error = function(error) NULL
  )
  estimate <- unname(c(fit$coefficients, 1, fit$scale) / fit$scale[1])
  if (length(estimate) == length(problem$free) && all_finite(estimate)) estimate
}
