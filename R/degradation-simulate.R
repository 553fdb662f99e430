#' Simulate cells from the degradation model
#'
#' Draws new tests. Each takes one draw of the posterior, and new cells.
#'
#' @param object A fit from [degradation_model()] or [htrp()].
#' @param newdata A data frame of conditions with a row for each cell to simulate,
#'   or `NULL` for the fitted cells' stresses, steps and rates of use.
#' @param cycles A numeric vector: the last time of all cells, or of each. `NULL`
#'   takes the fitted cells' own, or with `newdata` the greatest. The rows are every
#'   cycle, or check-ups at the test's usual interval.
#' @param times A numeric vector: the times at which to measure every cell, in place
#'   of `cycles`. Or `NULL`.
#' @inheritParams simulate.cyclelife_trp
#' @inherit simulate.cyclelife_trp return
#' @aliases simulate.cyclelife_htrp
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' simulate(fit, 2, newdata = data.frame(temperature_c = 25), times = c(0, 365, 730))
#' @export
simulate.cyclelife_degradation <- function(object, nsim = 1, seed = NULL, newdata = NULL,
                                           cycles = NULL, ..., times = NULL) {
  check_no_dots(...)
  check_count(nsim)
  test <- simulated_cells(check_fit(object), newdata)
  times <- simulated_times(object, test, nsim, cycles, times)
  clocks <- Map(clocks_along, test$schedules, lapply(times, function(x) {
    signif((x - object$origin) / object$units[[1]], 10)
  }))
  rows <- data.frame(rep(test$names, lengths(times)), unlist(times))
  names(rows) <- c(object$design$unit, object$design$cycle)
  if (has_cycling(object$design)) {
    rows[[object$design$cycling$cycle]] <- do.call(rbind, clocks)[, 2] * object$units[[2]]
  }
  levels <- Map(function(schedule, at) levels_at(schedule, at[, 1]), test$schedules, clocks)
  rows <- cbind(rows, take_rows(test$levels, unlist(levels)))
  add_simulations(rows, nsim, seed, function() simulate_responses(object, test, clocks))
}

# The cells' `names` and `schedules`, whose `levels` are among the test's `levels` and `places`.
simulated_cells <- function(fit, newdata) {
  if (is.null(newdata)) {
    schedules <- lapply(seq_along(fit$cells), function(unit) {
      c(fitted_schedule(fit, unit)[c("steps", "rate")], fit$records[[unit]]["levels"])
    })
    return(list(
      names = fit$cells, schedules = schedules, levels = fit$levels, places = fit$places, own = TRUE
    ))
  }
  newdata <- check_columns(check_newdata(fit$design, newdata), fit$design$variables, "newdata")
  for (column in names(given_conditions(fit, newdata))) check_complete_column(newdata, column)
  rate <- use_rates(fit, newdata)
  levels <- stress_levels(newdata[intersect(names(fit$levels), names(newdata))])
  check_prediction_size(nrow(levels$table), nrow(levels$table))
  list(
    names = simulated_names(nrow(newdata)), levels = levels$table, own = FALSE,
    places = stress_places(fit, levels$table, tapply(rate > 0, levels$index, any)),
    schedules = Map(function(level, rate) {
      c(steady_schedule(NULL, rate), list(levels = level))
    }, levels$index, rate)
  )
}

# For each cell, on the user's clock.
simulated_times <- function(fit, test, nsim, cycles, times) {
  count <- length(test$names)
  first <- fit$origin + !on_checkups(fit)
  check_size <- function(rows) {
    check_memory(rows * (100 + 16 * nsim), "Lower {.arg nsim} or {.arg cycles}.")
  }
  check_from_first <- function(x, arg) {
    ok <- is.numeric(x) && length(x) > 0 && all(is.finite(x) & x >= first)
    check_that(ok, x, paste("times from", first, "on"), arg)
  }
  if (!is.null(times)) {
    if (!is.null(cycles)) stop_cyclelife("Give {.arg cycles} or {.arg times}, not both.")
    check_from_first(times, "times")
    check_size(count * length(times))
    return(rep(list(sort(unique(times))), count))
  }
  history <- model_history(fit)
  fitted <- lapply(cell_rows(history), function(rows) unique(history$time[rows]))
  if (test$own && is.null(cycles) && on_checkups(fit)) {
    return(fitted)
  }
  ends <- vapply(fitted, max, 0, first)
  cycles <- cycles %||% if (test$own) ends else max(ends)
  check_from_first(cycles, "cycles")
  check_that(length(cycles) %in% c(1, count), cycles, "one number, or one a cell", "cycles")
  step <- if (on_checkups(fit)) usual_step(unlist(lapply(fitted, union, x = first))) else 1
  check_size(sum(rep_len(cycles, count) - first + step) / step)
  lapply(rep_len(cycles, count), function(end) seq(first, end, by = step))
}

# Both clocks at each working `time`. The second runs evenly from step to step.
clocks_along <- function(schedule, time) {
  steps <- schedule$steps
  rates <- c(diff(steps[, "cycling"]) / diff(steps[, "time"]), schedule$rate)
  step <- findInterval(time, steps[-1, "time"]) + 1
  unname(cbind(time, steps[step, "cycling"] + rates[step] * (time - steps[step, "time"])))
}

simulate_responses <- function(fit, test, clocks) {
  hierarchy <- fit$hierarchy
  column <- sample.int(ncol(fit$draws$shared), 1)
  draws <- take_draws(fit$draws, column)
  normals <- function(rows) matrix(stats::rnorm(rows), rows, 1)
  typical <- if (test$own) {
    place_parameters(hierarchy, test$places, draws$shared)
  } else {
    typical_parameters(hierarchy, test$places, draws, normals)
  }
  typical <- matrix(typical, length(hierarchy$centre))
  executor <- new_executor(1)
  unlist(Map(function(schedule, clocks) {
    schedule$places <- take_places(test$places, schedule$levels)
    parameters <- matrix(typical[, schedule$levels]) |>
      add_scatter(hierarchy, scatter_blocks(hierarchy, schedule$places), draws, normals)
    cell <- drawn_cells(fit, schedule, parameters, draws$scales, seed = draw_seed())
    values <- degradation_values_cpp(cell, clocks, "series", executor)[, 1]
    # The rest were divided by the measurement at time 0.
    if (fit$scale$start == "fixed") values[clocks[, 1] == 0] <- 0
    responses <- from_working(fit$scale, values)
    if (!is.null(fit[["sudden"]])) {
      dead <- clocks[, 1] >= sudden_times(fit, schedule, column, 0, stats::rexp(1))
      responses[dead] <- fit$sudden$after[[sample.int(length(fit$sudden$after), 1)]]
    }
    responses
  }, test$schedules, clocks))
}
