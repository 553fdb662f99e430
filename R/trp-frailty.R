# A random factor on each cell's trend. A test has few cells, so the factor's variance is poorly
# known and its maximum likelihood estimate too small; every interval here allows for both.
#
# A cell's estimated log level scatters about its line in stress with the `total` variance: the
# frailty's, plus the `noise` of its own path. As in a regression, the number of cells times the
# ratio of the estimated total to the true one is chi-squared, on `df` degrees of freedom.

add_cell_frailty <- function(problem, plain) {
  x <- problem$design$a
  later <- which(problem$continues %||% FALSE)
  cells <- nrow(x) - length(later)
  # The effect of a stress that changes in steps is measured within the cells.
  levels <- max(which(colSums(x[later, , drop = FALSE] != x[later - 1, , drop = FALSE]) == 0))
  if (cells < levels + 2) {
    stop_cyclelife(
      "A frailty needs {levels + 2} or more cells here, and there {?is/are} {cells}.",
      i = "Two more than the coefficients of {.code a} tell how much cells differ."
    )
  }
  best <- best_maximum(list(plain$parameters), function(at) trp_fit_frailty_cpp(problem, at))
  if (best$variance == 0) best[names(plain)] <- plain
  own <- seq_along(plain$parameters)
  total <- best$variance + best$noise
  # At the edge the likelihood has no curvature to go by, and that of a chi-squared stands in.
  covariances <- if (best$variance > 0) best$vcov[, -own] else c(0 * own, 2 / cells)
  best$frailty <- list(
    variance = best$variance, noise = best$noise, df = cells - levels,
    covariances = covariances * c(rep(total, length(own)), total^2),
    statistic = max(2 * (best$at$value - plain$at$value), 0)
  )
  best$parameters <- best$parameters[own]
  best$vcov <- best$vcov[own, own, drop = FALSE]
  best
}

with_frailty <- function(estimate, frailty, jacobian) {
  own <- seq_len(ncol(jacobian))
  mixed <- as.vector(jacobian %*% frailty$covariances[own])
  estimate$vcov <- rbind(
    cbind(estimate$vcov, frailty = mixed), frailty = c(mixed, frailty$covariances[-own])
  )
  estimate$coefficients <- c(estimate$coefficients, frailty = frailty$variance)
  estimate$working$frailty <- frailty[c("noise", "df", "statistic")]
  c(estimate, frailty = TRUE)
}

cell_variance <- function(fit) if (has_frailty(fit)) fit$coefficients[["frailty"]] else 0

# The quantiles `p` of what the frailty's variance may be.
plausible_variances <- function(fit, p) {
  if (!has_data(fit)) {
    return(rep(cell_variance(fit), length(p)))
  }
  about <- fit$working$frailty
  squares <- length(fit$cells) * (cell_variance(fit) + about$noise)
  pmax(squares / stats::qchisq(p, about$df, lower.tail = FALSE) - about$noise, 0)
}

# Which of error_directions() are known only as well as the cells agree.
between_cells <- function(fit) {
  if (has_data(fit)) seq_len(length(fit$cells) - fit$working$frailty$df) else integer()
}

# The `scale` and `df` of Student's t for an error that has a well-known variance `within` cells and
# an estimated one `between` them, by Satterthwaite's rule.
small_sample_error <- function(fit, within, between) {
  if (!has_data(fit)) {
    return(list(scale = sqrt(within + between), df = rep(Inf, length(within))))
  }
  df <- fit$working$frailty$df
  between <- between * length(fit$cells) / df
  list(scale = sqrt(within + between), df = df * (1 + within / between)^2)
}

frailty_wald_bounds <- function(fit, level, positive) {
  moves <- coefficient_jacobian(fit$family, fit$working) %*% t(error_directions(fit))
  between <- rowSums(moves[, between_cells(fit), drop = FALSE]^2)
  error <- small_sample_error(fit, pmax(rowSums(moves^2) - between, 0), between)
  own <- seq_len(nrow(moves))
  wald_bounds(coef(fit)[own], error$scale, level, error$df, positive[own])
}

# For simulated new cells: the `normals` that move the parameters, stretched to each cell's drawn
# variance, the `factors` on their trends, and the normal scores of their `throughput`. The numbers
# are fixed, as for any prediction.
draw_cells <- function(fit, draws) {
  size <- length(fit$working$estimate)
  normals <- integration_normals(draws, size + 3)
  throughput <- normals[, size + 3]
  if (!has_frailty(fit)) {
    return(
      list(normals = normals[, seq_len(size), drop = FALSE], factors = 1, throughput = throughput)
    )
  }
  variances <- plausible_variances(fit, stats::pnorm(normals[, size + 1]))
  if (has_data(fit)) {
    noise <- fit$working$frailty$noise
    stretch <- sqrt((variances + noise) / (cell_variance(fit) + noise))
    normals[, between_cells(fit)] <- normals[, between_cells(fit)] * stretch
  }
  list(
    normals = normals[, seq_len(size), drop = FALSE],
    factors = frailty_quantiles(stats::pnorm(normals[, size + 2]), variances),
    throughput = throughput
  )
}

frailty_quantiles <- function(p, variances) {
  shape <- 1 / pmax(variances, .Machine$double.eps)
  stats::qgamma(p, shape, shape)
}

# Each fitted step's process, with its cell's frailty at its expectation given the cell's path.
own_processes <- function(fit) {
  processes <- step_processes(fit)
  if (has_frailty(fit)) {
    frailties <- trp_frailties_cpp(fitted_trp_problem(fit), fit$working$estimate)
    processes[, "a"] <- processes[, "a"] * frailties
  }
  processes
}

# A variance cannot be negative, so without a frailty the statistic is 0 half of the time.
describe_frailty <- function(fit) {
  statistic <- fit$working$frailty$statistic
  if (statistic == 0) {
    return("The cells differ no more than by chance: the frailty's variance is 0.")
  }
  p_value <- stats::pchisq(statistic, 1, lower.tail = FALSE) / 2
  paste0(
    "The cells' trends differ by a factor with a standard deviation of ",
    format_number(100 * sqrt(cell_variance(fit)), 2), " % (against none, p ",
    if (p_value < 0.001) "< 0.001" else paste("=", format_number(p_value, 2)), ")."
  )
}
