#' Forecast cells in service from a fleet
#'
#' The recommended forecaster. It learns from the histories of other cells, finished or not, and for
#' a history of any length gives one distribution of its life and of its future response. The rows
#' may be every cycle or a few uneven check-ups, on any clock, and the response may fall or rise.
#'
#' A history is summarised by its margin to the threshold, and by the slopes and bends of that over
#' several spans. Each covariate, such as a stress, adds its level, change and slope; the forecast
#' takes it to go on as it did in similar cells, so give a stress at time 0 too. No summary reads a
#' later row. Among every cycle, a spike gives way to the median of the last five; see [histories].
#' A line bridges each gap.
#'
#' @section Life:
#' Three experts predict \eqn{\log(R + 0.15 t)}, for the remaining life \eqn{R} at age \eqn{t}:
#' * `process`, a Gaussian process on the peers that worked at the same age, if there are eight;
#' * `forest`, a forest on all ages;
#' * `pace`, the cell's own slope, corrected by how that fared for other cells at the same margin.
#'
#' Each is weighted by its precision, and the process twice. `pace` also gives the unfinished
#' training cells their expected lives, whose doubt widens the forecasts that rest on them.
#'
#' @section The response:
#' The chance that the response is past the threshold at a time is the chance of failing by then.
#' Given the life, the margin follows an exponential curve from its present level and slope to zero,
#' and then a straight line. A regression and a forest learn how measurements departed from that.
#' `.pred` is the median, so it crosses the threshold at the median life. `predict()` warns of a
#' forecast beyond all that the fleet has shown.
#'
#' @section Intervals:
#' They are conformal, on whole cells. Everything is fitted again without each fold, the expected
#' lives too, and each held-out cell of about the same age gives one score. An unfinished cell only
#' shows that its score is above a limit, and counts by Kaplan and Meier's rule. So a record must
#' not have been stopped because the cell was about to fail; give such cells' `lives`. The response
#' is scored on measurements alone.
#'
#' With under nine failures at an age, the errors at all ages are used, widened by a t factor. With
#' under two in all, the experts' own spread is. Where the cells are too few for the level, or a
#' life is beyond the longest record of an unfinished fleet, a warning says that there is no
#' guarantee.
#'
#' `predict()` gives a warning of class `cyclelife_shift` if the histories are unlike the fleet's
#' at their age, or on another scale, or if a covariate has changed twice as much as in any cell of
#' the fleet; see [recalibrate()]. A cell that has failed has its [observed_life()]. A history that
#' starts late is taken to have followed the typical curve until then, with a warning.
#'
#' @param formula A formula such as `capacity_ah ~ 1`, with any stresses or other covariates on the
#'   right.
#' @param data A data frame with a row for each cell and measurement, of three cells or more.
#' @param threshold A number: the response at which a cell has failed.
#' @param lives A data frame of `cell` and `life` (or `cycle_life`) for cells whose records stop
#'   short of it, or `NULL`.
#' @param folds A whole number of folds.
#' @param object A fit from `fleet_model()`.
#' @param newdata A data frame of histories, like `data`.
#' @param what A string: the total `"life"`, the `"remaining"` life, or the `"response"`, which is
#'   also called `"capacity"`.
#' @param horizon A numeric vector: for the response, the times after each cell's last row.
#' @inheritParams atrp
#' @inheritParams predict.cyclelife_trp
#' @return `fleet_model()` returns a fit of class `cyclelife_fleet`; see [fleet-methods].
#'   `predict()` has a result for each cell, in the order of their first rows, and for each
#'   horizon if there are several. Intervals are led by those keys. `.pred` is the median.
#' @examples
#' cells <- simulated_fleet$cycles
#' fit <- fleet_model(capacity_ah ~ 1, cells[cells$cell > "F29", ], threshold = 1.6, folds = 2)
#' young <- cells[cells$cell <= "F02" & cells$cycle <= 80, ]
#' predict(fit, young, level = 0.8)
#' predict(fit, young, level = 0.8, what = "capacity", horizon = 40)
#'
#' # Check-ups of a resistance, which rises
#' checked <- transform(cells[cells$cycle %% 25 == 1, ], days = (cycle - 1) / 2)
#' others <- checked[checked$cell > "F01", ]
#' fit <- fleet_model(internal_resistance_ohm ~ 1, others, 0.062, folds = 2, time = "days")
#' predict(fit, checked[1:3, ], level = 0.8)
#' @export
fleet_model <- function(formula, data, threshold, lives = NULL, folds = 5, unit = "cell",
                        cycle = "cycle", threads = NULL, time = NULL, checkups = NULL) {
  check_threshold(threshold)
  check_count(folds, min = 2)
  history <- as_history(formula, data, unit, cycle, time, checkups)
  if (length(history$design$variables) > 0) {
    history$design <- train_features(history$design, given_order(history))
  }
  rows <- usable_rows(history, threshold, check_fleet_direction(history, threshold))
  check_cells(check_fleet_size(rows), rows$courses)
  scale <- fleet_scale(rows, threshold)
  paths <- fleet_paths(rows, scale)
  cells <- rows$names[paths$units]
  warn_uncovered(paths, cells)
  fleet <- list(
    call = portable_call(match.call(), "fleet_model"), design = history$design,
    threshold = threshold,
    cells = cells, scale = scale,
    paths = with_known_lives(paths, cells, scale$origin, lives, history$design)
  )
  new_fit(train_fleet(fleet, folds, threads), "cyclelife_fleet")
}

# The way in which the response passes the threshold, which must lie ahead of the cells.
check_fleet_direction <- function(history, threshold) {
  courses <- cell_courses(history)
  start <- typical(courses$start)
  if (is.na(start)) stop_cyclelife("{.code {response_label(history$design)}} has no measurements.")
  direction <- failing_direction(courses, threshold)
  if (direction * (threshold - start) <= 0) {
    stop_cyclelife(
      "The cells start at {format_number(start)}, which is not
       {if (direction == falls) 'above' else 'below'} the threshold of {threshold}.",
      i = "Give {.arg threshold} on the scale of the formula's left side, which
           {if (direction == falls) 'falls' else 'rises'}."
    )
  }
  direction
}

check_fleet_size <- function(rows) {
  count <- sum(tabulate(rows$unit) >= 2)
  if (count < 3) {
    stop_cyclelife(
      "A fleet needs 3 cells with two measurements or more, and has {count}.",
      i = "For fewer cells, use {.fn degradation_model}."
    )
  }
  rows
}

warn_uncovered <- function(paths, names) {
  if (any(uncovered_cells(paths))) {
    warn_cyclelife(
      "A covariate is always NA in cell {some_names(names[uncovered_cells(paths)])}.",
      i = "The fleet's median stands in for training. In prediction, such a cell gives NA."
    )
  }
}
