#' Enhanced self-correcting cell model
#'
#' Fits Plett's (2004) model of a cell's voltage to one dynamic test, or to several.
#'
#' With current \eqn{i} positive on charge, the voltage is
#' \deqn{OCV(c) + R_0(c) i + \sum_k R_k(c) z_k + M h.}
#' The state of charge \eqn{c} counts the current, times the coulombic efficiency on charge. Each
#' \eqn{z_k} follows the current with its own time constant, and the hysteresis \eqn{h} tends to the
#' sign of the current at a rate \eqn{\gamma} for each capacity passed.
#'
#' With `vary`, the resistances are piecewise linear in the state of charge, and a correction of the
#' same form is added to the curve, because a slow test and a dynamic one seldom agree. For given
#' time constants, rate and efficiency, the rest is penalised least squares with no negative
#' resistance, in which stretches that fit badly count less. The residuals tell the filters of
#' [estimate_soc()] how far to trust the voltage, and less beyond the charges that were visited.
#'
#' # Temperature
#'
#' With a column `temperature_c`, tests within 5 K of each other share a table of the curve and the
#' resistances. At a temperature \eqn{T} in kelvin, the resistances of a table for \eqn{T_0} are
#' multiplied by \eqn{\exp\{(E / k)(1 / T - 1 / T_0)\}}, and between two tables the results are
#' mixed in proportion to \eqn{1 / T}. So the model follows a cell that warms itself.
#'
#' With several tables, \eqn{E} is fitted to their total resistances. With one, \eqn{E / k} is
#' assumed to be 3000 K (0.26 eV), with a standard deviation of 1000 K. The fit also learns how
#' fast the cell warms and cools, for [end_of_discharge()].
#'
#' A warning says when a warmer test has the higher resistance, as when labels are swapped. A
#' temperature that jumps by over 10 K and comes back is taken for a loose sensor, with a warning.
#'
#' Tests without the column give a model of one unknown temperature, which reads no other.
#'
#' @param records A data frame of one test from rest, with `time_s`, `current_a`, `voltage_v` and,
#'   if it is known, `temperature_c`; or a list of such data frames.
#' @param ocv A data frame of `soc` and `voltage_v`, as from [ocv_curve()].
#' @param capacity_ah A positive number. By default it is the curve's.
#' @param initial_soc A number from 0 to 1, or one for each test: the state of charge at the first
#'   record. A warning says when the first voltage contradicts it.
#' @param order A whole number of RC pairs, from 0 to 4.
#' @param vary A logical value: whether the parameters depend on the state of charge.
#' @return A fit of class `cyclelife_esc`; see [esc-methods]. Its `table` has the curve and the
#'   resistances at each state of charge, for the tests nearest to 25 °C.
#' @references Plett, G. L. (2004). Extended Kalman filtering for battery management systems of
#'   LiPB-based HEV battery packs, parts 2 and 3. *Journal of Power Sources*, 134, 262-292.
#' @examples
#' model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 2)
#' model
#' autoplot(model)
#' @export
esc <- function(records, ocv, capacity_ah = attr(ocv, "capacity_ah"), initial_soc = 1, order = 3,
                vary = TRUE) {
  check_positive(check_given(capacity_ah, "Give the cell's capacity in Ah."), "capacity_ah")
  check_count(order, min = 0, max = 4)
  check_flag(vary)
  model <- list(table = ocv_table(ocv), capacity_ah = capacity_ah, initial_soc = initial_soc)
  tests <- dynamic_tests(records, model)
  groups <- temperature_groups(tests)
  model <- fit_dynamics(model, tests, groups, order, vary) |>
    with_noise(tests, groups) |>
    with_heating(tests) |>
    with_tests(tests)
  warn_reversed_resistance(model, tests, groups)
  new_fit(c(list(call = portable_call(match.call(), "esc")), model), "cyclelife_esc")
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

# Each test is a series, with its `initial_soc`, the range of charge that it `visited`, and the rows
# that are `fitted`.
dynamic_tests <- function(records, model) {
  check_given(records, "Give a data frame, or a list of them.")
  several <- is.list(records) && !is.data.frame(records) && length(records) > 0 &&
    all(vapply(records, is.list, logical(1)))
  tables <- if (several) records else list(records)
  args <- if (several) sprintf("records[[%d]]", seq_along(tables)) else "records"
  starts <- model$initial_soc
  if (!is.numeric(starts) || length(starts) != length(tables)) {
    starts <- rep(check_soc(starts, "initial_soc"), length(tables))
  }
  unname(Map(function(table, arg, start) {
    dynamic_test(table, arg, model, check_soc(start, "initial_soc"))
  }, tables, args, starts))
}

dynamic_test <- function(records, arg, model, initial_soc) {
  series <- record_series(check_table(records, arg = arg), arg)
  if (length(series) != 1) {
    stop_cyclelife(
      "{.arg {arg}} must be one test, and holds {length(series)}.",
      i = "Choose one, or {.fn split} them into a list."
    )
  }
  test <- check_series(series[[1]], model$capacity_ah, range(model$table$voltage_v))
  if (sum(!is.na(test$voltage)) < 50 || diff(range(test$current)) < 0.02 * model$capacity_ah) {
    stop_cyclelife("{.arg {arg}} needs 50 voltages, and a current that changes.")
  }
  warn_gaps(test, "the current is taken to have held")
  passed <- cumsum(c(0, diff(test$time) * test$current[-length(test$time)])) / 3600
  soc <- range(initial_soc + passed / model$capacity_ah)
  if (soc[[1]] < -0.1 || soc[[2]] > 1.1) {
    stop_cyclelife(
      "{.arg {arg}} would take the state of charge from {format_number(soc[[1]], 2)} to
       {format_number(soc[[2]], 2)}.",
      i = "Check {.arg capacity_ah}, {.arg initial_soc}, and the unit and sign of the current."
    )
  }
  warn_initial_soc(test, arg, model$table, initial_soc)
  test$temperature <- without_temperature_jumps(test)
  known <- which(!is.na(test$voltage))
  c(test, list(initial_soc = initial_soc, visited = soc, fitted = known[even_rows(known, 3000)]))
}

# The first voltage may be this far from the curve, for hysteresis and a short rest, at a state of
# charge that is this far from the one given.
start_tolerance <- c(voltage_v = 0.04, soc = 0.1)

# The fit would absorb a wrong start into its curve, and every later estimate would be off by it.
warn_initial_soc <- function(test, arg, table, initial_soc) {
  voltage <- resting_voltage(test)
  charges <- pmin(pmax(initial_soc + c(-1, 1) * start_tolerance[["soc"]], 0), 1)
  allowed <- interpolate(table$soc, table$voltage_v, charges) +
    c(-1, 1) * start_tolerance[["voltage_v"]]
  too_low <- voltage < allowed[[1]] && charges[[1]] > 0
  too_high <- voltage > allowed[[2]] && charges[[2]] < 1
  if (isTRUE(too_low || too_high)) {
    on_curve <- table$soc[which.min(abs(table$voltage_v - voltage))]
    warn_cyclelife(
      "{.arg {arg}} starts at about {format_number(voltage, 3)} V at rest, which is a state of
       charge of {format_number(on_curve, 2)} on the curve, but {.arg initial_soc} is
       {initial_soc}.",
      i = "Give each test's own {.arg initial_soc}, and start it from rest. Otherwise every estimate
           of the charge will be off by the difference."
    )
  }
}

# The first voltage, less the drop across the resistance that the first steps of the current show.
resting_voltage <- function(test) {
  known <- which(!is.na(test$voltage))
  current <- test$current[known]
  steps <- diff(current)
  large <- utils::head(which(abs(steps) > max(abs(steps)) / 10), 5)
  resistance <- stats::median(diff(test$voltage[known])[large] / steps[large])
  test$voltage[[known[[1]]]] - max(resistance, 0, na.rm = TRUE) * current[[1]]
}

# Time constants lie between the sampling and a tenth of the test; a slower pair would only bend
# the curve.
with_dynamics <- function(model, free, tests) {
  share <- stats::plogis(free)
  times <- lapply(tests, `[[`, "time")
  durations <- vapply(times, function(time) time[[length(time)]] - time[[1]], numeric(1))
  ends <- log(c(min(durations / lengths(times)), mean(durations) / 10))
  model$time_constants <- exp(ends[[1]] + diff(ends) * sort(utils::head(share, -2)))
  model$hysteresis_rate <- 10 * 100^utils::tail(share, 2)[[1]]
  model$efficiency <- 1 - 0.05 * utils::tail(share, 1)^3
  model
}

# The time constants, the hysteresis rate and the efficiency are searched for; the rest follows.
fit_dynamics <- function(model, tests, groups, order, vary) {
  solve <- function(free, known) {
    fit_tables(with_dynamics(model, free, tests), tests, groups, known, vary)
  }
  start <- c(stats::qlogis((seq_len(order) - 0.3) / (order + 0.2)), 0, 0)
  known <- solve(start, list(activation = usual_activation[["mean"]]))$known
  # The loss is nearly flat in some of these, so a weak prior holds them near the start.
  loss <- function(move) solve(start + move, known)$log_loss + sum(move^2) / 100
  control <- list(parscale = rep(10, order + 2), reltol = 1e-5)
  found <- start + stats::optim(0 * start, loss, control = control)$par
  solve(found, solve(found, known)$known["activation"])$model
}

# The `model` with a table for each group of tests, and the mean `log_loss`. What is `known` is the
# `activation` and the `trust` in each group; the result has them as these tables show them.
fit_tables <- function(model, tests, groups, known, vary) {
  celsius <- groups$temperature_c
  activation <- known$activation
  designs <- lapply(groups$tests, function(own) voltage_design(model, tests[own]))
  fits <- lapply(seq_along(designs), function(k) {
    design <- designs[[k]]
    colder <- coldness(design$temperature) - coldness(celsius[k])
    terms <- voltage_terms(design, if (is.null(celsius)) 1 else exp(activation * colder), vary)
    trust <- known$trust[[k]] %||% fitted_trust(terms, design$above)
    c(solve_table(terms, design$above, trust, model), list(trust = trust))
  })
  tables <- lapply(fits, `[[`, "table")
  model$table <- tables[[1]]
  model$hysteresis_v <- mean(vapply(fits, `[[`, numeric(1), "hysteresis_v"))
  if (!is.null(celsius)) {
    model$thermal <- list(
      temperature_c = celsius, other_tables = tables[-1], activation_k = activation
    )
  }
  visited <- vapply(designs, function(design) range(design$charge), numeric(2))
  if (length(tables) > 1) activation <- fitted_activation(tables, celsius, visited)
  list(
    model = model, log_loss = mean(log(vapply(fits, `[[`, numeric(1), "loss"))),
    known = list(activation = activation, trust = lapply(fits, `[[`, "trust"))
  )
}

# The residuals give the voltage's noise: its size along the curve, and with the current.
with_noise <- function(model, tests, groups) {
  sizes <- lapply(groups$tests, function(own) residual_sizes(model, tests[own]))
  usual <- sizes[[1]]$usual
  model$table$misfit <- sizes[[1]]$misfit
  for (k in seq_along(sizes[-1])) {
    other <- sizes[[k + 1]]
    model$thermal$other_tables[[k]]$misfit <- other$misfit * other$usual / usual
  }
  current <- unlist(lapply(tests[groups$tests[[1]]], `[[`, "current"))
  model$noise <- list(floor = usual^2 / 2, per_amp = usual^2 / 2 / mean(current^2))
  model$doubts <- model_doubts
  model$usual_current <- min(mean(current), -0.05 * model$capacity_ah)
  model
}

with_heating <- function(model, tests) {
  if (is.null(model$thermal)) {
    return(model)
  }
  heats <- lapply(tests, function(test) {
    heat_flow(test, run_cell(model, test, test$initial_soc)[, "curve"])
  })
  visited <- range(vapply(tests, held_temperatures, numeric(2)))
  model$thermal <- c(model$thermal, list(range = visited), fit_heating(tests, heats))
  model
}

# The fit keeps its `data` in order of time, and their `rows` in the records as they were given.
with_tests <- function(model, tests) {
  stacked <- function(part) unlist(lapply(tests, `[[`, part))
  model$initial_soc <- stacked("initial_soc")
  model$data <- data.frame(
    time_s = stacked("time"), current_a = stacked("current"), voltage_v = stacked("voltage")
  )
  model$data$temperature_c <- stacked("temperature")
  sizes <- lengths(lapply(tests, `[[`, "time"))
  if (length(tests) > 1) model$data$test <- rep(seq_along(tests), sizes)
  model$rows <- stacked("rows")
  model
}
