#' Simulate cells from the degradation model
#'
#' Draws new tests. Each takes one draw of the posterior, and new cells, which are
#' measured with the laboratory's noise.
#'
#' @param object A fit from [degradation_model()] or [htrp()].
#' @param newdata A data frame of conditions with a row for each cell to simulate,
#'   or `NULL` for the fitted cells' stresses, steps and rates of use.
#' @param cycles A numeric vector: the last time of all cells, or of each. `NULL`
#'   takes the fitted cells' own, or with `newdata` the greatest. The rows are every
#'   cycle, or check-ups at the test's usual interval.
#' @param times A numeric vector: the times at which to measure every cell, in place
#'   of `cycles`. Or `NULL`.
#' @param profile A data frame or a duty, as in [predict()][predict.cyclelife_degradation], or
#'   `NULL`. Every row of `newdata` follows it, and without `newdata` one cell does. Under a
#'   [duty_mix()], each cell of each test draws its duty.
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
                                           cycles = NULL, ..., times = NULL, profile = NULL) {
  check_no_dots(...)
  check_count(nsim)
  object <- check_fit(object)
  if (is.null(newdata) && is.null(profile)) object <- laboratory_fit(object)
  test <- simulated_cells(object, newdata, check_profile(profile))
  times <- simulated_times(object, test, nsim, cycles, times)
  working <- lapply(times, function(x) signif((x - object$origin) / object$units[[1]], 10))
  invisible(Map(check_logged_times, list(object), test$schedules, working))
  clocks <- Map(\(x, time) lapply(schedule_parts(x), clocks_along, time), test$schedules, working)
  # The users of a mix have no one second clock, so the rows have their mean.
  means <- Map(function(schedule, own) {
    Reduce(`+`, Map(`*`, own, schedule[["shares"]] %||% 1))
  }, test$schedules, clocks)
  rows <- cbind(
    stats::setNames(data.frame(rep(test$names, lengths(times))), object$design$unit),
    replace(user_clocks(object, do.call(rbind, means)), 1, unlist(times)), test$stress(working)
  )
  add_simulations(rows, nsim, seed, function() simulate_responses(object, test, clocks))
}

# The level that a schedule is at up to each row of `clocks`.
schedule_levels <- function(schedule, clocks) {
  step <- findInterval(clocks[, 1], schedule$steps$start[-1, 1], left.open = TRUE) + 1
  schedule$levels[schedule$steps$visit[step]]
}

# The cells' `names`, and their `schedules`, whose `levels` are among the test's `sites`. So many of
# those were `seen` by the fit. `stress(times)` gives the stresses to show for the cells' rows.
simulated_cells <- function(fit, newdata, profile) {
  if (is.null(newdata) && is.null(profile)) {
    return(own_simulated_cells(fit))
  }
  newdata <- check_newdata(fit$design, newdata %||% data.frame(row.names = 1L))
  if (!is.null(profile) || names_duties(fit, newdata)) {
    return(simulated_users(fit, newdata, profile))
  }
  check_columns(newdata, fit$design$variables, "newdata")
  for (column in intersect(c(fit$design$variables, rate_columns(fit$design)), names(newdata))) {
    check_complete_column(newdata, column)
  }
  rates <- use_rates(fit, newdata)
  levels <- stress_levels(newdata[intersect(names(fit$levels), names(newdata))])
  check_prediction_size(nrow(levels$table), nrow(levels$table))
  sites <- as_served(fit, stress_sites(fit, levels$table, group_sums(rates, levels$index) > 0))
  list(
    names = simulated_names(nrow(newdata)), sites = sites, seen = 0,
    stress = function(times) take_rows(levels$table, rep(levels$index, lengths(times))),
    schedules = lapply(seq_len(nrow(newdata)), function(row) {
      level <- levels$index[[row]]
      c(steady_schedule(take_sites(sites, level), rates[row, ]), list(levels = level))
    })
  )
}

own_simulated_cells <- function(fit) {
  test <- with_joint_sites(
    lapply(seq_along(fit$cells), fitted_schedule, fit = fit), path_sites(fit)
  )
  stress <- function(times) {
    cell <- rep(seq_along(times), lengths(times))
    rows <- take_rows(fit$levels, unlist(Map(function(schedule, time) {
      if (is_varying(schedule$record)) {
        rep(schedule$levels[[1]], length(time))
      } else {
        schedule_levels(schedule, cbind(time))
      }
    }, test$schedules, times)))
    for (unit in which(is_varying(fit$records))) {
      profile <- row_profile(fit, unit)
      rows[cell == unit, fit$design$variables] <- profile_stresses(
        fit, profile, times[[unit]]
      )[fit$design$variables]
    }
    rows
  }
  c(test, list(names = fit$cells, stress = stress))
}

simulated_users <- function(fit, newdata, profile) {
  cases <- prediction_cases(fit, newdata, profile, FALSE, "life")
  if (anyNA(cases$index)) {
    stop_cyclelife("Row {some(which(is.na(cases$index)))} of {.arg newdata} has a missing value.")
  }
  test <- with_joint_sites(lapply(seq_along(cases$labels), cases$schedule))
  shown <- setdiff(
    intersect(cases[["shown"]] %||% names(fit$levels), names(newdata)), loss_clocks(fit$design)
  )
  stress <- function(times) {
    rows <- take_rows(newdata[shown], rep(seq_along(times), lengths(times)))
    if (is.data.frame(profile)) {
      rows[fit$design$variables] <- profile_stresses(
        fit, profile, unlist(times)
      )[fit$design$variables]
    }
    rows
  }
  list(
    names = simulated_names(nrow(newdata)), schedules = test$schedules[cases$index],
    sites = test$sites, seen = 0, stress = stress
  )
}

# The rows of a profile that hold up to the working `times`.
profile_stresses <- function(fit, profile, times) {
  profile <- without_support_warnings(check_questions(fit, profile, FALSE, "profile"))
  from <- profile_times(fit, profile, from_start = FALSE)
  take_rows(profile, order(from)[pmax(findInterval(times, sort(from), left.open = TRUE), 1)])
}

# All `sites` of the `schedules`, after those that the fit has `seen`.
with_joint_sites <- function(schedules, seen = NULL) {
  sites <- list(seen)
  count <- length(seen$batch)
  numbered <- function(schedule) {
    added <- which(seq_along(schedule$sites$batch) > schedule$seen)
    schedule$levels <- c(schedule[["levels"]], count + seq_along(added))
    if (length(added) > 0) sites <<- c(sites, list(take_sites(schedule$sites, added)))
    count <<- count + length(added)
    schedule
  }
  schedules <- lapply(schedules, function(x) {
    if (is.null(x[["parts"]])) numbered(x) else replace(x, "parts", list(lapply(x$parts, numbered)))
  })
  check_prediction_size(count - length(seen$batch), count)
  list(
    schedules = schedules, sites = do.call(join_sites, Filter(length, sites)),
    seen = length(seen$batch)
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
  if (test$seen > 0 && is.null(cycles) && on_checkups(fit)) {
    return(fitted)
  }
  ends <- vapply(fitted, max, 0, first)
  cycles <- cycles %||% if (test$seen > 0) ends else max(ends)
  check_from_first(cycles, "cycles")
  check_that(length(cycles) %in% c(1, count), cycles, "one number, or one a cell", "cycles")
  step <- if (on_checkups(fit)) usual_step(unlist(lapply(fitted, union, x = first))) else 1
  check_size(sum(rep_len(cycles, count) - first + step) / step)
  lapply(rep_len(cycles, count), function(end) seq(first, end, by = step))
}

# All clocks at each working `time` of the main one. The others run evenly from step to step.
clocks_along <- function(schedule, time) {
  start <- schedule$steps$start
  gained <- take_values(start, -1) - take_values(start, -nrow(start))
  rates <- rbind(gained / gained[, 1], schedule$rates)
  step <- findInterval(time, start[-1, 1]) + 1
  clocks <- take_values(start, step) + take_values(rates, step) * (time - start[step, 1])
  timetable <- schedule[["timetable"]]
  last <- which(step == nrow(start))
  for (k in if (!is.null(timetable) && length(last) > 0) seq_len(ncol(clocks))[-1]) {
    clocks[last, k] <- start[[nrow(start), k]] +
      timetable_clock(timetable, k, time[last] - start[[nrow(start), 1]])
  }
  clocks[, 1] <- time
  unname(clocks)
}

simulate_responses <- function(fit, test, clocks) {
  hierarchy <- fit$hierarchy
  column <- sample.int(ncol(fit$draws$shared), 1)
  draws <- take_draws(fit$draws, column)
  typical <- served_parameters(fit, test$sites, draws, random_normals, test$seen)
  parts <- vapply(test$schedules, function(x) {
    if (is.null(x[["parts"]])) 1L else sample.int(length(x$shares), 1, prob = x$shares)
  }, 0L)
  test$schedules <- Map(function(x, part) schedule_parts(x)[[part]], test$schedules, parts)
  clocks <- Map(`[[`, clocks, parts)
  executor <- new_executor(1)
  drifts <- simulated_drifts(test, draws)
  cell_of_row <- rep(seq_along(clocks), vapply(clocks, nrow, 0L))
  sites <- take_sites(test$sites, unlist(Map(schedule_levels, test$schedules, clocks)))
  shared <- simulated_shared_errors(hierarchy, draws, do.call(rbind, clocks)[, 1], sites)
  unlist(Map(function(schedule, clocks, drift, shared) {
    draws <- served_draws(fit, schedule$sites, draws)
    drawn <- take_values(typical, site_rows(hierarchy, schedule$levels)) |>
      add_scatter(hierarchy, scatter_blocks(hierarchy, schedule$sites), draws, random_normals)
    cell <- drawn_cells(
      fit, schedule, drawn, draws$scales, seed = draw_seed(), drifts = drift, shared = draws$shared
    )
    values <- degradation_values_cpp(cell, clocks, "series", executor)[, 1] + shared
    # The rest were divided by the measurement at time 0.
    if (fit$scale$start == "fixed") values[clocks[, 1] == 0] <- 0
    responses <- from_working(fit$scale, values)
    if (!is.null(fit[["sudden"]])) {
      dead <- clocks[, 1] >= sudden_times(fit, schedule, column, 0, stats::rexp(1))
      responses[dead] <- fit$sudden$after[[sample.int(length(fit$sudden$after), 1)]]
    }
    responses
  }, test$schedules, clocks, drifts, split(shared, cell_of_row)))
}

simulated_drifts <- function(test, draws) {
  last <- vapply(test$schedules, function(x) x$levels[[utils::tail(x$steps$visit, 1)]], 0)
  distinct <- !duplicated(last)
  of_levels <- level_drifts(test$schedules[distinct], draws$scales, random_normals)
  own <- replicate(length(last), cell_drifts(draws$scales, random_normals))
  of_levels[match(last, last[distinct])] + own
}
