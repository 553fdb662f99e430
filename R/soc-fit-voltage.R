# The least squares inside esc(): one table from the tests at one temperature.

hat_functions <- function(knots, x) {
  vapply(seq_along(knots), function(k) interpolate(knots, as.numeric(knots == knots[[k]]), x), x)
}

# Closer towards empty, where resistance climbs.
soc_knots <- function(soc, vary) {
  if (!vary || diff(range(soc)) < 0.1) mean(soc) else min(soc) + diff(range(soc)) * (0:8 / 8)^1.7
}

# What the `tests` show at their `fitted` rows, under a model that has its dynamics and no more: the
# `charge`, the `hysteresis`, the `currents` through each resistance, and the voltage `above` the
# curve.
voltage_design <- function(model, tests) {
  stacked <- function(part) unlist(lapply(tests, function(test) test[[part]][test$fitted]))
  states <- do.call(rbind, lapply(tests, function(test) {
    run_cell(model, test, test$initial_soc, test$fitted)
  }))
  list(
    charge = states[, "charge"], hysteresis = states[, "hysteresis"],
    currents = cbind(stacked("current"), states[, pair_parts[seq_along(model$time_constants)]]),
    above = stacked("voltage") - states[, "curve"], temperature = stacked("temperature")
  )
}

# What the `design`'s voltage is regressed on: the resistances at the `knots`, the hysteresis, and
# with `vary` the curve's correction. `warmth` is the factor on the resistances at each row.
voltage_terms <- function(design, warmth, vary) {
  knots <- soc_knots(design$charge, vary)
  hats <- hat_functions(knots, design$charge)
  currents <- design$currents * warmth
  blocks <- lapply(asplit(currents, 2), function(current) hats * as.vector(current))
  list(
    x = do.call(cbind, c(blocks, list(design$hysteresis), if (vary) list(hats))), hats = hats,
    knots = knots, resistances = seq_len(length(knots) * ncol(currents)),
    vary = vary, mean_square_current = mean(currents[, 1]^2),
    steadiness = min(mean(design$currents[, 1]^2) / stats::var(design$currents[, 1]), 30)
  )
}

# For each row of data. Neighbouring resistances are drawn together, and so are neighbouring
# corrections: a curve with false steps would mislead the filters. In a poor fit the hysteresis is
# drawn to nothing, since it would stand in for the slow pairs.
voltage_penalty <- function(terms, trust) {
  knots <- terms$knots
  each <- diag(length(knots))
  steps <- each[-1, , drop = FALSE] - each[-length(knots), , drop = FALSE]
  steps <- steps * sqrt(pmin(trust$knots[-1], trust$knots[-length(knots)]))
  resistances <- terms$resistances
  hysteresis <- length(resistances) + 1
  blocks <- diag(length(resistances) / length(knots))
  penalty <- diag(1e-4, ncol(terms$x))
  penalty[resistances, resistances] <- terms$mean_square_current *
    (2e-3 * blocks %x% crossprod(steps) + diag(1e-7, length(resistances)))
  if (terms$vary) {
    own <- hysteresis + seq_along(knots)
    # A steady current cannot tell a correction from a resistance, and the curve then stands.
    penalty[own, own] <- diag(1e-4 * terms$steadiness^2, length(own)) +
      1e-3 * crossprod(steps / sqrt(diff(knots)))
    penalty[hysteresis, hysteresis] <- 0.1 * trust$poorness
  }
  penalty
}

# The mean of `squares` around each knot.
local_means <- function(hats, squares) {
  (colSums(hats * squares) + mean(squares)) / (colSums(hats) + 1)
}

# From a first fit: the weights of the `rows` and `knots`, which are low where the model fits worse
# than is usual, as when a cold cell gives out; and the `poorness` of the usual fit, from 0 to 1.
fitted_trust <- function(terms, y) {
  penalty <- voltage_penalty(terms, list(knots = rep(1, length(terms$knots)), poorness = 0.01))
  beta <- solve(crossprod(terms$x) + length(y) * penalty, crossprod(terms$x, y))
  at_knots <- local_means(terms$hats, (y - terms$x %*% beta)[, 1]^2 + least_residual^2)
  at_rows <- (terms$hats %*% at_knots)[, 1]
  usual <- stats::median(at_rows)
  list(
    rows = pmin(usual / at_rows, 1), knots = pmin(usual / at_knots, 1),
    poorness = min(usual / poor_residual^2, 1)
  )
}

# In volts: no model is taken to be better than the first, and the second is a poor one.
least_residual <- 1e-3
poor_residual <- 0.015

# The `table` with its resistances and its corrected curve, the `hysteresis_v` and the `loss`.
solve_table <- function(terms, y, trust, model) {
  weights <- trust$rows
  resistances <- terms$resistances
  hysteresis <- length(resistances) + 1
  products <- crossprod(terms$x * sqrt(weights)) + length(y) * voltage_penalty(terms, trust)
  target <- crossprod(terms$x, weights * y)[, 1]
  beta <- least_squares_above_zero(products, target, seq_along(target) <= hysteresis)
  table <- model$table
  on_grid <- hat_functions(terms$knots, table$soc)
  table[c("r0_ohm", pair_columns(model))] <- on_grid %*% matrix(beta[resistances], ncol(on_grid))
  if (terms$vary) {
    correction <- on_grid %*% beta[-seq_len(hysteresis)]
    table$voltage_v <- strictly_rising(table$voltage_v + correction[, 1])
  }
  list(
    table = table, hysteresis_v = beta[[hysteresis]],
    loss = max(sum(weights * y^2) - sum(beta * target), 1e-12) / length(y)
  )
}

# By swapping the coefficients that break the conditions of an optimum in or out, all at once at
# first, and then singly, which cannot cycle.
least_squares_above_zero <- function(products, target, bounded) {
  free <- rep(TRUE, length(target))
  for (step in seq_len(500)) {
    beta <- numeric(length(target))
    if (any(free)) beta[free] <- solve(products[free, free], target[free])
    slack <- ifelse(free, beta, products %*% beta - target + 1e-10 * max(abs(target)))
    broken <- which(bounded & slack < 0)
    if (length(broken) == 0) break
    if (step > 8) broken <- max(broken)
    free[broken] <- !free[broken]
  }
  ifelse(bounded, pmax(beta, 0), beta)
}

# The size of the residuals along the curve: the `usual` one in volts, and each row's `misfit`
# against it, which grows beyond the charges that the tests visited.
residual_sizes <- function(model, tests) {
  runs <- lapply(tests, function(test) run_cell(model, test, test$initial_soc))
  charge <- unlist(lapply(runs, function(run) run[, "charge"]))
  errors <- unlist(Map(function(test, run) test$voltage - run[, "voltage"], tests, runs))
  known <- !is.na(errors)
  squares <- errors[known]^2 + least_residual^2
  knots <- soc_knots(charge, TRUE)
  hats <- hat_functions(knots, charge[known])
  local <- sqrt(local_means(hats, squares))
  soc <- model$table$soc
  misfit <- pmax(interpolate(knots, local / stats::median(local), soc), 0.8)
  unseen <- pmax(min(knots) - soc, soc - max(knots), 0)
  list(
    usual = stats::median(local),
    misfit = misfit * (1 + pmin(20 * unseen, 4) * (length(knots) > 1))
  )
}
