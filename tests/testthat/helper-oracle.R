# The equations of vignette("degradation-model") in plain R: numerical integrals and dense
# covariances, where the core has closed forms and a filter.

# A curve's `age` at a wear, and its `wear` at an age.
oracle_curve <- function(loss, life, shape) {
  reference <- exp(loss$log_reference_wear)
  life <- exp(life)
  if (loss$curve == "flexible") {
    grid <- sort(c(seq(-25, 4, by = 0.002) + 1e-4, loss$log_knots, loss$log_reference_wear + 1e-9))
    inverse <- approx(loss$log_knots, exp(shape), grid, rule = 2)$y
    log_age <- cumsum(c(0, diff(grid) * (inverse[-1] + inverse[-length(grid)]) / 2))
    log_age <- log_age - approx(grid, log_age, loss$log_reference_wear)$y + log(life)
    return(list(
      age = function(w) if (w == 0) 0 else exp(approx(grid, log_age, log(w))$y),
      wear = function(t) exp(approx(log_age, grid, log(t), yleft = -Inf, yright = 4)$y)
    ))
  }
  switch(loss$curve,
    linear = list(age = function(w) life * w / reference, wear = function(t) reference * t / life),
    power = list(
      age = function(w) life * (w / reference)^exp(shape),
      wear = function(t) reference * (t / life)^exp(-shape)
    ),
    loglinear = list(
      age = function(w) life * expm1(w) / expm1(reference),
      wear = function(t) log1p(expm1(reference) * t / life)
    ),
    saturating = list(
      age = function(w) -life * log1p(-min(w / reference / exp(shape), 1)),
      wear = function(t) reference * exp(shape) * -expm1(-t / life)
    )
  )
}

# One loss's `wear` and whole `loss` at the `times`, which have a column for each clock.
# `parameters` has a column for each level that the `steps` visit.
oracle_loss <- function(hierarchy, parameters, steps, times, clock) {
  table <- hierarchy$parameters
  parts <- c(names(hierarchy$losses)[clock], "steps")
  rows <- function(role) table$role == role & table$part %in% parts
  part <- function(role, level) unname(parameters[rows(role), level])
  lives <- part("life", TRUE)
  if (any(rows("carry_over"))) lives <- lives + part("carry_over", 1) * (lives - lives[[1]])
  starts <- steps$start
  state <- list(wear = 0, break_in = 0, recovered = 0)
  wear_from <- numeric(length(lives))
  found <- matrix(0, nrow(times), 2, dimnames = list(NULL, c("wear", "loss")))
  for (step in seq_len(nrow(starts))) {
    level <- steps$visit[[step]]
    curve <- oracle_curve(hierarchy$losses[[clock]], lives[[level]], part("shape", level))
    settle <- function(from, to, spent, time) to + (from - to) * exp(-spent / exp(time))
    advance <- function(times) {
      spent <- times[, clock] - starts[step, clock]
      now <- list(wear = pmax(curve$wear(curve$age(state$wear) + spent), state$wear))
      now$break_in <- if (!any(rows("break_in"))) 0 else settle(
        state$break_in, part("break_in", level), spent, part("break_in_time", level)
      )
      relieved <- sum(wear_from * pmax(1 - exp(lives - lives[[level]]), 0))
      now$recovered <- if (!any(rows("recovery"))) 0 else settle(
        state$recovered, part("recovery", level) * relieved, times[, 1] - starts[step, 1],
        part("recovery_time", level)
      )
      now
    }
    later <- step == 1 | times[, 1] > starts[step, 1]
    now <- advance(times[later, , drop = FALSE])
    found[later, ] <- cbind(now$wear, now$wear + now$break_in - now$recovered)
    if (step < nrow(starts)) {
      now <- advance(starts[step + 1, , drop = FALSE])
      wear_from[[level]] <- wear_from[[level]] + now$wear - state$wear
      state <- now
    }
  }
  found
}

# The `mean` of a record's observations, and their `covariance` but for the cell's own multiple.
oracle_moments <- function(fit, record, parameters, scales) {
  seen <- record$observations
  total <- Reduce(`+`, lapply(seq_along(fit$hierarchy$losses), function(clock) {
    oracle_loss(fit$hierarchy, parameters, record$steps, seen$time, clock)
  }))
  step <- findInterval(seen$time[, 1], record$steps$start[-1, 1], left.open = TRUE) + 1
  # Means of the slow error over the observations' spans, by the midpoint rule.
  points <- if (any(seen$width > 0)) 120 else 1
  # The slow error's own clock runs evenly from the end of one observation to the end of the next.
  time <- seen$time[, 1]
  wear_rates <- pmax(diff(c(0, total[, "wear"])), 0) / pmax(diff(c(0, time)), 1e-9)
  rates <- 1 / scales[["memory"]] + wear_rates / scales[["wear_memory"]]
  ends <- cumsum(rates * diff(c(0, time + seen$width / 2)))
  times <- outer((seq_len(points) - 0.5) / points - 1, seen$width * rates) +
    rep(ends, each = points)
  span <- as.vector(col(times))
  correlation <- exp(-abs(outer(c(times), c(times), "-")))
  correlation <- rowsum(t(rowsum(correlation, span)), span) / points^2
  size <- sqrt(scales[["sigma"]]^2 + (scales[["sigma_wear"]] * total[, "wear"])^2)
  constants <- fit$hierarchy$constants
  white <- scales[["sigma_white"]]^2 + constants$row_scatter^2 / seen$count + 1e-8
  level <- record$steps$visit[step]
  shared <- if (length(fit$hierarchy$dates) == 0) 0 else mapply(function(time, level) {
    errors <- parameters[fit$hierarchy$parameters$role == "shared_error", level]
    approx(fit$hierarchy$dates, errors, time, rule = 2)$y
  }, time, level)
  list(
    mean = parameters["start", level] + total[, "loss"] + shared,
    covariance = outer(size, size) * correlation + diag(white, nrow(seen))
  )
}

# The same for every cell. `own` has a column for each.
oracle_cells <- function(fit, scales, shared, own) {
  problem <- core_problem(fit$hierarchy, fit$sites, fit$records)
  typical <- problem$centres +
    problem$directions[, problem$direction] %*% (shared * problem$features)
  rownames(typical) <- fit$hierarchy$parameters$name
  lapply(seq_along(fit$cells), function(cell) {
    record <- take_records(fit$records, cell)
    levels <- unique(record$steps$level)
    parameters <- typical[, levels, drop = FALSE] + drop(problem$loadings %*% own[, cell])
    oracle_moments(fit, record, parameters, scales)
  })
}

oracle_scales <- function(fit, deviates) {
  priors <- fit$hierarchy$scales
  free <- priors$sdlog > 0
  sdlogs <- replace(priors$sdlog, free, priors$sdlog[free] * deviates)
  setNames(priors$median * exp(sdlogs), priors$scale)
}

# Up to a constant. `deviates` are the free scales' standard normals.
oracle_log_posterior <- function(fit, deviates, shared, own) {
  problem <- core_problem(fit$hierarchy, fit$sites, fit$records)
  scales <- oracle_scales(fit, deviates)
  cells <- Map(function(moments, values) {
    root <- chol(moments$covariance)
    errors <- backsolve(root, values - moments$mean, transpose = TRUE)
    -sum(log(diag(root))) - (15 + length(errors)) / 2 * log1p(sum(errors^2) / 15)
  }, oracle_cells(fit, scales, shared, own), with(fit$records$observations, split(value, cell)))
  sum(
    unlist(cells), dnorm(deviates, log = TRUE),
    dnorm(shared, 0, scales[problem$shared_scale], log = TRUE),
    dnorm(own, 0, scales[problem$cell_scale], log = TRUE)
  )
}

# A fit without its draws.
unsampled <- function(formula, data, time = "days", cycling = NULL, curve = "flexible",
                      prior = degradation_prior()) {
  history <- degradation_history(formula, data, "cell", time, NULL, list(cycling = cycling))
  degradation_test(history, response_course(history), curve, prior, 0)
}
