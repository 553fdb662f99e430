#' Predict life or the response from the degradation model
#'
#' Predicts for a new cell, or for any cell or unit given its own record. The
#' *prediction* interval includes how cells differ, their errors, sudden failures,
#' the lack of fit, the uncertainty of every parameter, and a drift of the rate of
#' ageing after the last check-up.
#'
#' `.pred` is the median of 4,000 simulated cells. The random numbers are fixed,
#' so a fit always predicts the same. A cell of the test that has already failed
#' gets the life that it showed; see [observed_life()].
#'
#' With `cycling`, `newdata` has both clocks. For a life, their ratio is the rate
#' of use, as in `days = 1, efc = 2`; a cell of the test keeps its own rate unless
#' it is given one. It also keeps its own stress, unless `profile` gives another.
#' With `(1 | batch)`, a cell is of a new batch unless `newdata`
#' names one of the test.
#'
#' @section Profiles and duties:
#' A data frame as `profile` is a plan of laboratory stresses. Its last row holds for ever, and it
#' has no gap to service. If it has more than two rows and most of the life lies past them, a
#' warning of class `cyclelife_held_profile` says so. With over 100 different stresses it is
#' followed as a duty is, and nothing comes back after a step down. So too with over 2,000 rows, if
#' the test had no steps.
#'
#' A [duty][duty_cycle()] repeats, and its intervals include the gap between laboratory and service.
#' A cell of the test starts it at the end of its record, or goes on with it if it is its own.
#'
#' Where the response depends on the stress, as a capacity does on the season, a life is the time
#' from which it stays past the threshold.
#'
#' @section Units that are not in the fit:
#' With `history`, each unit is forecast from its own readings, of which one is enough. The result
#' is close to that of a fit that includes the unit, but units do not inform one another;
#' [recalibrate()] does that. `.pred` is the median of 2,000 draws. Large fleets go to the workers
#' of [future::plan()].
#'
#' | The units' use | Give |
#' |---|---|
#' | stresses that they keep | those columns in `history`, or in `newdata` |
#' | stresses so far, and a plan | those columns in `history`, and the plan as `profile` |
#' | one duty or mix all their life | it as `profile`, and leave what it gives out of `history` |
#' | each its own duty | `duties`, a column `duty`, and any plan as `profile` |
#'
#' A unit keeps its last stress and its mean rate of use, unless `newdata` gives both clocks.
#' `newdata` may name the units, and for the response it has the times; without names, every unit
#' gets every time.
#'
#' Readings have the `noise` that you give. Without it they have that of the fit's own column or
#' its recalibration; failing those the laboratory's, unless they are plainly noisier, when it is
#' estimated. The printed result says which. Noisy readings cannot show a failure, so a unit that
#' is already past the threshold has the life of its last reading, and none remaining. A warning
#' of class `cyclelife_unsupported` names the units whose readings the model cannot follow.
#'
#' @section How far the answer extrapolates:
#' A printed table says how far its stresses lie outside the tested ones, and how
#' many times the observed fade it needs. The observed fade is what a quarter of
#' the cells reached, of all or of that condition. A part or a changed copy of the
#' table has no such note. [eop()], [b_life()] and the other decisions do the same.
#'
#' A warning of class `cyclelife_unsupported` says that the interval itself cannot
#' be trusted. It is never raised at a tested condition within the observed fade.
#'
#' | In | The warning is raised |
#' |---|---|
#' | fade | beyond 2.5 times that observed, or 1.25 times past a loss of 40 % |
#' | any stress | outside the tested range by over three quarters of that range |
#' | any stress | outside it at all, if the levels are too few to check the relationship |
#' | temperature | above the levels, or for cycled cells below both them and 20 C |
#' | temperature | beyond the levels of either clock, if there are two |
#' | temperature | beyond the levels, if heat does not clearly shorten life |
#' | rate of use | beyond a factor of 2 of the tested rates, or 1.3 if they are all alike |
#' | `soc` and `dod` | for a cycle that would pass empty or full |
#' | a condition that the model does not use | outside its tested values |
#'
#' Cells that have only just been loaded do not count as testing their condition.
#'
#' A warning of class `cyclelife_sudden` names the cells that failed suddenly, if
#' such failures shorten a life or its lower limit by a fifth, or raise the
#' cumulative hazard by half.
#'
#' @param object A fit from [degradation_model()] or [htrp()].
#' @param newdata A data frame. For new cells it holds their stresses, and for
#'   cells of the test their names; for the response it holds times too. `NULL`
#'   means the tested levels, or all cells of the test.
#' @param what A string: `"life"`, `"remaining"` (life after the last row, for
#'   cells of the test or of `history`) or `"response"` (also `"capacity"`).
#' @param conditional A logical value: `TRUE` to predict for cells of the test,
#'   given their own records, and `FALSE` for new cells.
#' @param profile A data frame of times and stresses, in which each row holds
#'   from its time on, or `NULL`. It takes the place of the stresses in
#'   `newdata`. Cells of the test follow it once their records end; without it,
#'   they keep their last stress. With `cycling` it may give the second clock at
#'   each row; after the last, the rate of use is that of `newdata`. While that
#'   clock stands still, its stresses may be `NA`. Or it is a duty, from [duty_cycle()] or
#'   [duty_mix()]; `newdata` then gives only what that lacks.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param threshold A number: the response at which a cell has failed.
#' @param threads A whole number of threads, or `NULL` for the option `cyclelife.threads`.
#' @param history A data frame with a row for each reading of units that are not in the fit, or
#'   `NULL`. It has their names, the clock and the response, as the fit's data had.
#' @param noise A number: the standard error of each reading in `history`. Or a string that names
#'   its column of those, or of the labels of their sources, as in [degradation_model()]. Or `NULL`.
#' @param duties A named list of results of [duty_cycle()], which the column `duty` of `history`
#'   names; or `NULL` for the fit's own.
#' @inheritParams predict.cyclelife_trp
#' @return A data frame with `.pred`, `.pred_lower` and `.pred_upper`, a `distributional` vector, or
#'   a matrix of quantiles, with a row for each row of `newdata`. Remaining lives of the test's
#'   cells are followed by their names. With `history`, the table is led by the units' names and
#'   any times, and the other forms are named by the units.
#' @aliases predict.cyclelife_htrp
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' use <- data.frame(temperature_c = 25)
#' predict(fit, use, threshold = 0.8)
#'
#' # The chance that one new cell fails within five years; b_life() has bounds for all cells
#' life <- predict(fit, use, threshold = 0.8, type = "distribution")
#' distributional::cdf(life, 1826)
#'
#' # A cell that is still on test
#' predict(fit, data.frame(cell = "C01"), threshold = 0.8, what = "remaining")
#'
#' # A unit that is not in the fit, from one noisy reading
#' reading <- data.frame(cell = "car", days = 700, temperature_c = 25, capacity = 0.91)
#' predict(fit, threshold = 0.8, what = "remaining", history = reading, noise = 0.01)
#'
#' # 100 days at 45 C, and then 25 C
#' shipped <- data.frame(days = c(0, 100), temperature_c = c(45, 25))
#' predict(fit, threshold = 0.8, profile = shipped)
#' @export
predict.cyclelife_degradation <- function(object, newdata = NULL, level = 0.95, threshold = NULL,
                                          what = c("life", "remaining", "response"),
                                          type = c("interval", "distribution", "quantile"),
                                          probs = NULL, conditional = identical(what, "remaining"),
                                          profile = NULL, ..., threads = NULL, history = NULL,
                                          noise = NULL, duties = NULL) {
  check_no_dots(...)
  object <- check_fit(object)
  form <- prediction_form(type, level, probs)
  if (identical(what, c("life", "remaining", "response"))) what <- "life"
  what <- sub("capacity", "response", check_target(what, c("life", "remaining", "capacity")))
  if (what != "response") check_threshold(threshold, positive = object$scale$log)
  if (what == "response") check_given(newdata, "Give the times to predict at.")
  if (!is.null(history)) {
    field <- list(readings = history, profile = profile, noise = noise, duties = duties)
    return(predict_units(object, field, newdata, what, threshold, form, threads))
  }
  if (!is.null(noise) || !is.null(duties)) {
    stop_cyclelife("{.arg noise} and {.arg duties} describe the readings in {.arg history}.")
  }
  if (!check_flag(conditional) && what == "remaining") {
    stop_cyclelife(
      "Remaining life is for cells of the test.",
      i = "Use {.code conditional = TRUE}, or give other units' readings as {.arg history}."
    )
  }
  cases <- prediction_cases(object, newdata, profile, conditional, what)
  executor <- new_executor(threads, "Simulating cells")
  if (what == "response") {
    return(predict_responses(object, cases, form, executor))
  }
  found <- if (conditional) {
    lives_of_fitted_cells(object, cases, threshold, what, executor)
  } else {
    lives_of_cases(object, cases, threshold, single_lives, executor)
  }
  known <- !is.na(cases$index)
  result <- shape_prediction(sample_predictive(found$lives, cases$index[known]), known, form)
  if (what == "remaining" && is.data.frame(result)) {
    result[[object$design$unit]] <- object$cells[cases$units[cases$index]]
  }
  with_notes(result, c(cases$notes, found$notes))
}

# In working time. `cells` are drawn on the schedule, and `threshold` is on the working scale.
wear_lives <- function(cells, threshold, executor, from = 0) {
  degradation_lives_cpp(cells, threshold, from, executor)[1, ]
}

# The drawn `lives`, the same `by_wear` alone, and the `start` of the drawn cells' paths.
single_lives <- function(fit, schedule, threshold, executor) {
  if (!is.null(schedule[["parts"]])) {
    found <- lapply(
      schedule$parts, single_lives, fit = fit, threshold = threshold, executor = executor
    )
    own <- cbind(seq_len(predictive_draws), drawn_parts(schedule))
    pick <- function(part) do.call(cbind, lapply(found, `[[`, part))[own]
    return(list(lives = pick("lives"), by_wear = pick("by_wear"), start = found[[1]]$start))
  }
  cells <- single_cells(fit, schedule)
  lives <- wear_lives(cells, threshold, executor, open_from(schedule))
  deaths <- drawn_deaths(fit, schedule)
  list(lives = pmin(lives, deaths), by_wear = lives, start = drawn_start(fit, cells))
}

# Each case's drawn `lives` on the user's clock, and `notes` on the fade that they need. `draw` is a
# function such as single_lives().
lives_of_cases <- function(fit, cases, threshold, draw, executor) {
  limit <- unit_free(to_working(fit$scale, threshold))
  unreachable <- unreachable_threshold(fit, threshold)
  if (!is.null(unreachable)) {
    warn_unsupported("{unreachable}", i = "In this fit the life is infinite.")
    return(list(lives = rep(list(rep(Inf, predictive_draws)), length(cases$labels))))
  }
  found <- lapply(seq_along(cases$labels), function(case) {
    schedule <- cases$schedule(case)
    found <- draw(fit, schedule, limit, executor)
    replace(found, "lives", list(logged_lives(fit, schedule, found$lives)))
  })
  if (!is.null(cases[["held_from"]])) {
    warn_held_row(fit, cases, vapply(found, function(x) stats::median(x$lives), 0))
  }
  lives <- lapply(found, function(x) on_clock(fit, x$lives))
  wear <- limit - vapply(found, `[[`, 0, "start")
  never <- vapply(lives, function(x) is.infinite(stats::median(x)), NA)
  warn_about_lives(fit, cases$labels, threshold, never, wear <= 0, fit$scale$direction)
  if (!is.null(fit[["sudden"]])) {
    decided <- vapply(found, function(x) shortens_life(x$lives, x$by_wear), NA)
    warn_sudden_decides(fit, cases$labels[decided])
  }
  list(lives = lives, notes = check_cases(fit, cases, wear))
}

# Among every cycle, a life is the first cycle past the threshold.
on_clock <- function(fit, lives) {
  lives <- lives * fit$units[[1]]
  fit$origin + if (on_checkups(fit)) lives else pmax(ceiling(lives), 1)
}

# A cell that has failed has the life that it showed, and one that has not outlives its record.
lives_of_fitted_cells <- function(fit, cases, threshold, what, executor) {
  units <- cases$units
  history <- model_history(fit)
  history <- keep_rows(history, history$unit %in% units)
  seen <- history_lives(history, threshold, fit$scale$direction)[units, ]
  last <- last_times(measured_rows(history))[units]
  open <- which(!seen$failed %in% TRUE)
  unfailed <- list(labels = cases$labels[open], schedule = \(case) cases$schedule(open[[case]]))
  unfailed$held_from <- cases[["held_from"]]
  drawn <- lives_of_cases(fit, unfailed, threshold, single_lives, executor)
  earliest <- ifelse(failed_suddenly(fit$records)[units], -Inf, last + !on_checkups(fit))
  samples <- lapply(as.numeric(seen$life), rep, predictive_draws)
  samples[open] <- Map(pmax, drawn$lives, earliest[open])
  if (what == "remaining") samples <- Map(\(lives, last) pmax(lives - last, 0), samples, last)
  list(lives = samples, notes = drawn$notes)
}

# Draws are summarised this many times at once, so that memory does not grow with the rows.
times_at_once <- 250

predict_responses <- function(fit, cases, form, executor) {
  newdata <- cases$newdata
  newdata[[fit$design$cycle]] <- prediction_times(fit, newdata)
  use_rates(fit, newdata, "response")
  clocks <- row_clocks(fit, newdata)
  known <- !is.na(rowSums(clocks) + cases$index)
  clocks <- clocks[known, , drop = FALSE]
  index <- cases$index[known]
  warn_held_row(fit, cases, max(clocks[, 1], 0), "the time that is asked for")
  fade_note <- NULL
  summarise <- function(summary) {
    results <- vector("list", length(index))
    wear <- numeric(length(cases$labels))
    for (rows in split(seq_along(index), index)) {
      case <- index[[rows[[1]]]]
      times <- stress_levels(as.data.frame(clocks[rows, , drop = FALSE]))
      found <- case_responses(fit, cases$schedule(case), as.matrix(times$table), summary, executor)
      results[rows] <- found$summaries[times$index]
      wear[[case]] <- found$wear
    }
    fade_note <<- check_cases(fit, cases, wear)
    results
  }
  predictive <- list(
    quantile = function(probs) {
      check_enough_draws(predictive_draws, probs, "draw")
      do.call(rbind, summarise(function(draws) stats::quantile(draws, probs, names = FALSE)))
    },
    distribution = function() {
      check_prediction_size(length(index), predictive_draws)
      dist_draws(summarise(identity))
    }
  )
  result <- shape_prediction(predictive, known, form)
  with_notes(result, c(cases$notes, fade_note))
}

# The `summaries` of the drawn responses at each of the rising `times`, and the `wear` at the last.
case_responses <- function(fit, schedule, times, summary, executor) {
  check_logged_times(fit, schedule, times[, 1])
  parts <- lapply(schedule_parts(schedule), drawn_responses, fit = fit, executor = executor)
  part <- drawn_parts(schedule)
  read <- function(rows, what) {
    found <- parts[[1]](take_values(times, rows), what)
    for (k in seq_along(parts)[-1]) {
      found[, part == k] <- parts[[k]](take_values(times, rows), what)[, part == k]
    }
    found
  }
  rows <- seq_len(nrow(times))
  summaries <- lapply(split(rows, (rows - 1) %/% times_at_once), function(chunk) {
    responses <- read(chunk, "measurement")
    lapply(seq_along(chunk), function(k) summary(responses[k, ]))
  })
  list(summaries = do.call(c, unname(summaries)), wear = stats::median(read(nrow(times), "wear")))
}

# A function that gives the drawn cells' responses or their wear, with a row for each of the
# `times`.
drawn_responses <- function(schedule, fit, executor) {
  cells <- single_cells(fit, schedule)
  deaths <- drawn_deaths(fit, schedule)
  shared <- drawn_shared_errors(fit, schedule)
  function(times, what) {
    # A few cells show how far the answer extrapolates.
    if (what == "wear") {
      return(
        matrix(
          degradation_values_cpp(first_cells(cells, 500), times, what, executor), 1,
          predictive_draws
        )
      )
    }
    values <- degradation_values_cpp(cells, times, what, executor)
    for (k in seq_len(nrow(times))) {
      responses <- from_working(fit$scale, values[k, ] + shared(times[[k, 1]]))
      dead <- deaths <= times[[k, 1]]
      if (any(dead)) responses[dead] <- responses_after(fit, schedule)[dead]
      values[k, ] <- responses
    }
    values
  }
}
