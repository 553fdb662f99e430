# Estimates and limits of any quantity of a life model.

# A quantity is `over`'parameters / `under`'parameters, or the `log` of that. Its limits are sought
# up to `reach` either way from 0.
new_quantity <- function(over, under, log = FALSE, reach = 1e3) {
  list(over = over, under = under, log = log, reach = reach)
}

# For each column of `parameters`.
quantity_values <- function(quantity, parameters) {
  ratio <- as.vector(quantity$over %*% parameters / quantity$under %*% parameters)
  if (quantity$log) log(replace(ratio, ratio <= 0, NA)) else ratio
}

quantity_gradient <- function(quantity, parameters) {
  over <- sum(quantity$over * parameters)
  under <- sum(quantity$under * parameters)
  (quantity$over - over / under * quantity$under) / if (quantity$log) over else under
}

# The linear forms that pick tau, and a stratum's kappa.
on_tau <- function(problem) replace(0 * problem$neutral, ncol(problem$x) + 1, 1)
on_kappa <- function(problem, stratum) {
  replace(0 * problem$neutral, ncol(problem$x) + 1 + stratum, 1)
}

# Tau times the location at a row `x` of the design matrix, in units of the working spread.
on_location <- function(problem, x) {
  x <- as.vector(x %*% problem$scales$terms)
  line <- sum(x * problem$scales$centre) / problem$scales$spread
  c(x, line, numeric(length(problem$neutral) - length(x) - 1))
}

on_quantile <- function(problem, case, p) {
  on_location(problem, case$x) + problem$family$quantile(p) * on_kappa(problem, case$stratum)
}

# The (log) life by which a share has failed, in units of the working spread.
quantile_quantity <- function(problem, case, p) {
  new_quantity(on_quantile(problem, case, p), on_tau(problem))
}

# Minus the deviate of a time, which rises with the share that works.
working_quantity <- function(problem, case, time) {
  y <- to_location_scale(problem$family, time) / problem$scales$spread
  new_quantity(
    on_location(problem, case$x) - y * on_tau(problem), on_kappa(problem, case$stratum), reach = 60
  )
}

# An `analysis` has the `problem`, its maximum `best`, the `method`, and a function for the `draws`.
# It is `rough` if its limits need only be as precise as a plot.
# The result is the estimate, its standard error and the limits, all on the quantity's own scale.
quantity_limits <- function(analysis, quantity, probs) {
  best <- analysis$best
  estimate <- quantity_values(quantity, best$parameters)
  if (is.na(estimate)) {
    return(rep(NA_real_, 4))
  }
  if (!is_estimable(best, quantity)) {
    return(c(NA, NA, profile_limits(analysis, quantity, estimate, 1, open_drops(probs))))
  }
  gradient <- quantity_gradient(quantity, best$parameters)
  std_error <- sqrt(quadratic_form(t(gradient), best$covariance))
  method <- if (std_error < 1e-10) "exact" else analysis$method
  deviates <- stats::qnorm(probs)
  c(estimate, std_error, switch(method,
    exact = c(estimate, estimate),
    wald = estimate + deviates * std_error,
    likelihood = profile_limits(
      analysis, quantity, estimate, std_error, deviates^2 / 2, sign(deviates)
    ),
    posterior = summarise_drawn(as.matrix(quantity_values(quantity, analysis$draws())), probs)[3:4]
  ))
}

is_estimable <- function(best, quantity) {
  gradient <- quantity_gradient(quantity, best$parameters)
  sum((gradient %*% best$flat)^2) <= 1e-8 * sum(gradient^2)
}

# Without a maximum the chi-squared law fails, and would give a bound that is far too high. A limit
# is then where the likelihood is down to the tail's own probability. That is exact when nothing has
# failed, as the likelihood is then the chance of no failure.
open_drops <- function(probs) -log(c(probs[[1]], 1 - probs[[2]]))

# Where the profile log-likelihood has fallen by the `drops`, on the two `sides` of the estimate.
profile_limits <- function(analysis, quantity, estimate, step, drops, sides = c(-1, 1)) {
  mapply(function(drop, side) {
    if (drop == 0 || is.infinite(drop)) {
      return(estimate + side * drop)
    }
    fall <- profile_fall(analysis, quantity)
    excess <- function(distance) sqrt(min(fall(estimate + side * distance), 50)) - sqrt(drop)
    near <- c(0, -sqrt(drop))
    distance <- step * sqrt(2 * drop)
    farthest <- max(quantity$reach - side * estimate, 2 * distance)
    tolerance <- step * if (isTRUE(analysis[["rough"]])) 3e-3 else 2e-6
    if (!is_estimable(analysis$best, quantity)) {
      inside <- side * (likelihood_edge(analysis, quantity, drop, side, tolerance) - estimate)
      # That way is only trusted once the profile is seen to fall just beyond it.
      if (isTRUE(inside >= farthest)) {
        return(side * Inf)
      }
      if (isTRUE(inside >= 0) && excess(inside + 2 * tolerance) > 0) {
        return(estimate + side * inside)
      }
    }
    while ((found <- excess(distance)) < 0) {
      if (distance >= farthest) {
        return(side * Inf)
      }
      near <- c(distance, found)
      distance <- min(3 * distance, farthest)
    }
    root <- stats::uniroot(
      excess, c(near[[1]], distance), f.lower = near[[2]], f.upper = found, tol = tolerance
    )
    estimate + side * root$root
  }, drops, sides)
}

# A function for how far the log-likelihood must fall for the quantity to take a value.
profile_fall <- function(analysis, quantity) {
  problem <- analysis$problem
  best <- analysis$best
  last <- best$parameters
  tolerance <- if (isTRUE(analysis[["rough"]])) 1e-3 / (1 + abs(best$value)) else 1e-10
  function(value) {
    constraint <- quantity$over - (if (quantity$log) exp(value) else value) * quantity$under
    along <- as.vector(best$covariance %*% constraint)
    unmet <- sum(constraint * best$parameters)
    projected <- best$parameters - along * unmet / sum(constraint * along)
    starts <- c(
      list(projected, last, rescaled(problem, last, constraint)),
      plain_starts(problem, c(scale_range, 0.01, 1))
    )
    found <- climb_lifetime(problem, Filter(all_finite, starts), constraint, tolerance)
    last <<- found$parameters
    max(best$value - found$value, 0)
  }
}

# The same locations, with the scale that meets the constraint if one does.
rescaled <- function(problem, parameters, constraint) {
  scaled <- seq_len(ncol(problem$x) + 1)
  parts <- constraint * parameters
  replace(parameters, scaled, parameters[scaled] * -sum(parts[-scaled]) / sum(parts[scaled]))
}

# What the draws depend on. A fit keeps its own copy. With more failures than `plenty` for each
# parameter, the normal approximation is as good as the draws could be.
lifetime_sampler <- list(draws = 4000, proposals = 12000, freedom = 6, plenty = 500)

# A column for each draw of the posterior, by importance resampling from a t distribution.
lifetime_draws <- function(problem, best, sampler) {
  parts <- eigen(best$covariance, symmetric = TRUE)
  known <- seq_len(sum(problem$free) - ncol(best$flat))
  axes <- parts$vectors[, known, drop = FALSE]
  normals <- t(integration_normals(sampler$proposals, nrow(axes)))
  # The symmetric root does not depend on the signs of the eigenvectors.
  deviates <- crossprod(axes, normals)
  shifts <- axes %*% (sqrt(parts$values[known]) * deviates)
  if (timed_failures(problem) > sampler$plenty * length(known)) {
    half <- seq_len(sampler$draws / 2)
    return(best$parameters + shifts[, c(half, half + sampler$proposals / 2)])
  }
  freedom <- sampler$freedom + length(known)
  widening <- freedom / stats::qchisq(stats::ppoints(sampler$proposals), freedom)
  proposals <- best$parameters + shifts * rep(sqrt(widening), each = nrow(shifts))
  log_proposal <- -(freedom + length(known)) / 2 * log1p(colSums(deviates^2) * widening / freedom)
  log_weights <- lifetime_log_likelihood(problem, proposals, prior_failures(problem, best)) +
    log_scale_prior(problem, proposals) - log_proposal
  proposals[, resampled(exp(log_weights - max(log_weights)), sampler$draws)]
}

timed_failures <- function(problem) sum(problem$count[is.finite(problem$lower + problem$upper)])

# A flat prior on the coefficients and the log scales gives limits of exactly the stated confidence
# when all units fail. Where few do, it should be flat on gamma, which fixes the chance of failing
# within the test. The prior moves from one to the other with the share that failed.
log_scale_prior <- function(problem, parameters) {
  scales <- log(pmax(parameters[-seq_len(ncol(problem$x)), , drop = FALSE], 1e-300))
  -colSums(scales) - ncol(problem$x) * timed_failures(problem) / sum(problem$count) * scales[1, ]
}

# Jeffreys's prior adds half a failure to a count, without which a lower bound on life is too high.
# As in Firth's correction, each unfinished row gets that half times its leverage.
prior_failures <- function(problem, best) {
  found <- rows_at(problem, best$parameters)
  ends <- lapply(c(-1, 1), end_derivatives, problem, found)
  weights <- 2 * ends[[1]]$first * ends[[2]]$first - ends[[1]]$second - ends[[2]]$second
  x <- problem$x * sqrt(problem$count * pmax(weights, 0))
  # The ridge leaves no leverage to a group whose estimate has run off.
  leverage <- quadratic_form(x, solve(crossprod(x) + diag(1e-3, ncol(x))))
  leverage / 2 * is.infinite(problem$upper)
}

resampled <- function(weights, count) {
  effective <- sum(weights)^2 / sum(weights^2)
  if (effective < 200) {
    warn_cyclelife(
      "The failures are so few for this model that its draws are worth {round(effective)}
       independent ones, and the limits are rough.",
      i = "Remove terms from the formula, or give {.arg shape}.", class = "cyclelife_convergence"
    )
  }
  findInterval((seq_len(count) - 0.5) / count, cumsum(weights) / sum(weights)) + 1
}
