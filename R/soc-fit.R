#' Enhanced self-correcting cell model
#'
#' Fits Plett's (2004) model of a cell's voltage to a dynamic test.
#'
#' With current \eqn{i} positive on charge, the voltage is
#' \deqn{OCV(c) + R_0(c) i + \sum_k R_k(c) z_k + M h.}
#' The state of charge \eqn{c} counts the current, times the coulombic efficiency on charge. Each
#' \eqn{z_k} follows the current with its own time constant, and the hysteresis \eqn{h} tends to the
#' sign of the current at a rate \eqn{\gamma} for each capacity passed.
#'
#' With `vary`, the resistances are piecewise linear in the state of charge, and a correction of the
#' same form is added to the curve, because a slow test and a dynamic one seldom agree. For given
#' time constants, rate and efficiency, the rest is least squares with no negative resistance. The
#' residuals tell the filters of [estimate_soc()] how far to trust the voltage.
#'
#' A model describes one temperature, and the states of charge that the test visited.
#'
#' @param records A data frame of one test from rest: `time_s`, `current_a` and `voltage_v`.
#' @param ocv A data frame of `soc` and `voltage_v`, as from [ocv_curve()].
#' @param capacity_ah A positive number. By default it is the curve's.
#' @param initial_soc A number from 0 to 1: the state of charge at the first record.
#' @param order A whole number of RC pairs, from 0 to 4.
#' @param vary A logical value: whether the parameters depend on the state of charge.
#' @return A fit of class `cyclelife_esc`; see [esc-methods]. Its `table` has the curve and the
#'   resistances at each state of charge.
#' @references Plett, G. L. (2004). Extended Kalman filtering for battery management systems of
#'   LiPB-based HEV battery packs, parts 2 and 3. *Journal of Power Sources*, 134, 262-292.
#' @examples
#' model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 2)
#' model
#' autoplot(model)
#' @export
esc <- function(records, ocv, capacity_ah = attr(ocv, "capacity_ah"), initial_soc = 1, order = 3,
                vary = TRUE) {
  check_positive(check_given(capacity_ah, "Give the cell's capacity in Ah."))
  check_count(order, min = 0, max = 4)
  check_flag(vary)
  model <- list(
    table = ocv_table(ocv), capacity_ah = capacity_ah, initial_soc = check_soc(initial_soc)
  )
  test <- dynamic_test(records, model)
  rows <- which(!is.na(test$voltage))
  rows <- rows[even_rows(rows, 3000)]
  solve <- function(free) fit_linear_part(with_dynamics(model, free, test), test, rows, vary)
  start <- c(stats::qlogis(seq_len(order) / (order + 1)), 0, 0)
  # The loss is nearly flat in some of these, so a weak prior holds them near the start.
  loss <- function(free) log(solve(free)$loss) + sum((free - start)^2) / 500
  found <- stats::optim(
    0 * start, function(move) loss(start + move),
    control = list(parscale = rep(10, order + 2), reltol = 1e-5)
  )
  model <- solve(start + found$par)$model
  model$data <- data.frame(time_s = test$time, current_a = test$current, voltage_v = test$voltage)
  model$rows <- test$rows
  fields <- c(list(call = portable_call(match.call(), "esc")), with_noise(model, test))
  new_fit(fields, "cyclelife_esc")
}

check_soc <- function(x, arg = rlang::caller_arg(x)) {
  check_that(is_number(x) && x >= 0 && x <= 1, x, "a proportion from 0 to 1", arg)
}

ocv_table <- function(ocv) {
  ocv <- check_columns(check_table(ocv), c("soc", "voltage_v"), "ocv")
  soc <- check_numeric_column(ocv, "soc")
  voltage <- check_numeric_column(ocv, "voltage_v")
  ok <- all_finite(soc + voltage) && all(abs(range(soc) - 0:1) < 0.06) &&
    stats::cor(soc, voltage) > 0
  check_that(ok, ocv, "a curve that rises as `soc` runs from 0 to 1", "ocv")
  grid <- seq(0, 1, length.out = 201)
  data.frame(soc = grid, voltage_v = interpolate(soc, voltage, grid), r0_ohm = 0, misfit = 1)
}

dynamic_test <- function(records, model) {
  series <- record_series(check_table(records))
  if (length(series) != 1) {
    stop_cyclelife(
      "{.arg records} must be one test, and holds {length(series)}.", i = "Choose one."
    )
  }
  test <- check_series(series[[1]], model$capacity_ah, range(model$table$voltage_v))
  if (sum(!is.na(test$voltage)) < 50 || diff(range(test$current)) < 0.02 * model$capacity_ah) {
    stop_cyclelife("The test needs 50 voltages, and a current that changes.")
  }
  warn_gaps(test, "the current is taken to have held")
  passed <- cumsum(c(0, diff(test$time) * test$current[-length(test$time)])) / 3600
  soc <- range(model$initial_soc + passed / model$capacity_ah)
  if (soc[[1]] < -0.1 || soc[[2]] > 1.1) {
    stop_cyclelife(
      "The test would take the state of charge from {format_number(soc[[1]], 2)} to
       {format_number(soc[[2]], 2)}.",
      i = "Check {.arg capacity_ah}, {.arg initial_soc}, and the unit and sign of the current."
    )
  }
  test
}

# Time constants lie between the sampling and a tenth of the test; a slower pair would only bend
# the curve.
with_dynamics <- function(model, free, test) {
  share <- stats::plogis(free)
  duration <- diff(range(test$time))
  ends <- log(c(duration / length(test$time), duration / 10))
  model$time_constants <- exp(ends[[1]] + diff(ends) * sort(utils::head(share, -2)))
  model$hysteresis_rate <- 10 * 100^utils::tail(share, 2)[[1]]
  model$efficiency <- 1 - 0.05 * utils::tail(share, 1)^3
  model
}

pair_columns <- function(model) sprintf("r%d_ohm", seq_along(model$time_constants))

core_cell <- function(model) {
  table <- model$table
  pairs <- matrix(0, nrow(table), 4)
  known <- which(pair_columns(model) %in% names(table))
  pairs[, known] <- as.matrix(table[pair_columns(model)[known]])
  list(
    table = t(cbind(table$voltage_v, table$r0_ohm, pairs, table$misfit)),
    time_constants = c(model$time_constants, rep(1, 4))[1:4],
    capacity_as = 3600 * model$capacity_ah, efficiency = model$efficiency,
    hysteresis_v = model$hysteresis_v %||% 0, hysteresis_rate = model$hysteresis_rate,
    offset_time = model$noise$offset_time %||% 1
  )
}

# A full cell has been charged, and an empty one discharged.
resting_state <- function(soc) c(soc, rep(0, 4), 2 * soc - 1, 1, 1, 0, 0)

run_cell <- function(model, series, soc, rows = seq_along(series$time)) {
  t(cell_run_cpp(core_cell(model), resting_state(soc), series$time, series$current, rows))
}

hat_functions <- function(knots, x) {
  vapply(seq_along(knots), function(k) interpolate(knots, as.numeric(knots == knots[[k]]), x), x)
}

# Closer towards empty, where resistance climbs.
soc_knots <- function(soc, vary) {
  if (!vary || diff(range(soc)) < 0.1) mean(soc) else min(soc) + diff(range(soc)) * (0:8 / 8)^1.7
}

fit_linear_part <- function(model, test, rows, vary) {
  states <- run_cell(model, test, model$initial_soc, rows)
  knots <- soc_knots(states[, 1], vary)
  hats <- hat_functions(knots, states[, 1])
  currents <- cbind(test$current[rows], states[, 1 + seq_along(model$time_constants)])
  blocks <- lapply(asplit(currents, 2), function(current) hats * as.vector(current))
  x <- do.call(cbind, c(blocks, list(states[, 6]), if (vary) list(hats)))
  y <- test$voltage[rows] - states[, 7]
  resistances <- seq_len(length(knots) * ncol(currents))
  # Neighbouring resistances are drawn together, and the curve's correction towards nothing.
  penalty <- diag(1e-3 * length(y), ncol(x))
  steps <- crossprod(
    diag(length(knots))[-1, , drop = FALSE] - diag(length(knots))[-length(knots), , drop = FALSE]
  )
  size <- mean(currents[, 1]^2) * length(y)
  penalty[resistances, resistances] <- diag(ncol(currents)) %x% steps * 2e-4 * size + diag(
    1e-7 * size, length(resistances)
  )
  products <- crossprod(x) + penalty
  target <- crossprod(x, y)[, 1]
  beta <- least_squares_above_zero(products, target, seq_len(ncol(x)) <= length(resistances) + 1)
  on_grid <- hat_functions(knots, model$table$soc)
  model$table[c("r0_ohm", pair_columns(model))] <- on_grid %*% matrix(
    beta[resistances], length(knots)
  )
  model$hysteresis_v <- beta[[length(resistances) + 1]]
  if (vary) {
    correction <- on_grid %*% utils::tail(beta, length(knots))
    model$table$voltage_v <- strictly_rising(model$table$voltage_v + correction[, 1])
  }
  list(model = model, loss = max(sum(y^2) - sum(beta * target), 1e-12) / length(y))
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

# The residuals set the filters' noise: its size along the curve, and with the current. A model
# errs more on another load than on its own, and slowly; that is the `offset`.
with_noise <- function(model, test) {
  states <- run_cell(model, test, model$initial_soc)
  known <- !is.na(test$voltage)
  squares <- (test$voltage - states[, 7])[known]^2 + 1e-3^2
  knots <- soc_knots(states[, 1], TRUE)
  hats <- hat_functions(knots, states[known, 1])
  local <- sqrt((colSums(hats * squares) + mean(squares)) / (colSums(hats) + 1))
  misfit <- pmax(interpolate(knots, local / stats::median(local), model$table$soc), 0.8)
  unseen <- pmax(min(knots) - model$table$soc, model$table$soc - max(knots), 0)
  model$table$misfit <- misfit * (1 + pmin(20 * unseen, 4) * (length(knots) > 1))
  variance <- stats::median(local)^2
  duration <- diff(range(test$time))
  model$noise <- list(
    floor = variance / 2, per_amp = variance / 2 / mean(test$current^2), memory = 20,
    offset = 2 * variance, offset_time = max(duration / 10, 60)
  )
  model$usual_current <- min(mean(test$current), -0.05 * model$capacity_ah)
  model
}
