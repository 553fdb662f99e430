#' Forecast cells in service from a fleet
#'
#' The recommended forecaster. It learns from the histories of other cells, finished or not, and for
#' a history of any length gives one distribution of its life and of its future response. The rows
#' may be every cycle or a few uneven check-ups, on any clock, and the response may fall or rise.
#'
#' A history is summarised by its margin to the threshold, and by the slopes and bends of that over
#' several spans. Each covariate, such as a stress, adds its level, change and slope; the forecast
#' takes it to go on as it did in similar cells. No summary reads a later row. Among every cycle, a
#' spike gives way to the median of the last five; see [histories]. A line bridges each gap.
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
#' at their age, or on another scale; see [recalibrate()]. A cell that has failed has its
#' [observed_life()]. A history that starts late is taken to have followed the typical curve until
#' then, with a warning.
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
#' fit <- fleet_model(internal_resistance_ohm ~ 1, checked[checked$cell > "F01", ], 0.062, folds =
#' 2, time = "days") predict(fit, checked[1:3, ], level = 0.8)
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

train_fleet <- function(fleet, folds, threads) {
  paths <- fleet$paths
  fleet$scale$noise <- max(stats::median(abs(diff(paths$raw, differences = 2))) / 2, 1e-4)
  fleet$landmarks <- fleet_landmarks(paths, fleet$scale)
  rungs <- ceiling(log(max(paths$last - paths$first) / fleet$scale$step, rung_ratio))
  fleet$horizons <- fleet$scale$step * rung_ratio^seq(0, rungs)
  cases <- training_cases(fleet)
  varies <- !column_sds(with_medians(cases$pool$x)) < 1e-9
  fleet$columns <- union(c("age", "level"), colnames(cases$pool$x)[varies])
  fold <- fleet_folds(paths, cases$pool, folds, fleet$threshold)
  parts <- map_tasks(
    c(0, seq_len(max(fold))), fit_fleet_part, fleet, cases, fold, threads = threads
  )
  fleet[c("experts", "departures")] <- parts[[1]]
  warn_unfinished_fleet(fleet)
  judged <- cases$landmarks
  judged$model <- fold[judged$cell]
  forecasts <- do.call(rbind, lapply(parts[-1], `[[`, "forecast"))
  judged$forecast <- take_rows(forecasts, order(order(judged$model)))
  with_scores(fleet, paths, fleet$cells, judged, lapply(parts[-1], `[[`, "departures"), threads)
}

# The ages at which forecasts are scored: closer for the young, and for a small fleet. Each is an
# age at which cells were in fact measured.
fleet_landmarks <- function(paths, scale) {
  count <- min(max(600 / length(paths$ends), 24), 200)
  shift <- scale$length / 3
  ends <- log(range(paths$age) + shift)
  wanted <- exp(seq(ends[[1]], ends[[2]], length.out = count)) - shift
  cases <- landmark_cases(paths, scale, wanted, working = FALSE)
  middle <- function(ages) sort(ages)[[ceiling(length(ages) / 2)]]
  ages <- sort(unique(vapply(split(cases$age, match(cases$landmark, wanted)), middle, numeric(1))))
  Reduce(function(kept, age) c(kept, age[age - max(kept) > scale$step / 2]), ages[-1], ages[[1]])
}

# The models that pool all ages learn from at most so many rows, and as many pairs of rows.
pool_sizes <- c(rows = 3000, pairs = 8000)

# The cases with their features, which no fold changes: a `pool` of measurements, `pairs` of those
# with later ones, the `landmarks`, and the features at each cell's `last` age.
training_cases <- function(fleet) {
  paths <- fleet$paths
  cell <- path_cells(paths)
  working <- is_working(paths, cell, paths$age)
  drawn <- function(rows, most) rows[sort(sample.int(length(rows), min(length(rows), most)))]
  rows <- c(
    drawn(which(working), pool_sizes[["rows"]]),
    drawn(which(!working), pool_sizes[["rows"]] * mean(!working))
  )
  pool <- data.frame(cell = cell[rows], age = paths$age[rows], working = working[rows])
  pool <- with_features(pool, paths, fleet$scale)
  horizons <- outer(rung_ratio^stats::runif(nrow(pool), -0.25, 0.5), fleet$horizons)
  pairs <- later_measurements(pool[c("cell", "age")], paths, fleet$scale, horizons)
  pairs <- take_rows(pairs, drawn(seq_len(nrow(pairs)), pool_sizes[["pairs"]]))
  pairs$x <- pool$x[pairs$case, , drop = FALSE]
  list(
    pool = pool, pairs = pairs, landmarks = scored_cases(fleet, paths),
    last = path_features(paths, fleet$scale, seq_along(paths$ends), paths$last)
  )
}

scored_cases <- function(fleet, paths) {
  cases <- landmark_cases(paths, fleet$scale, fleet$landmarks, working = FALSE)
  cases$working <- is_working(paths, cases$cell, cases$age)
  with_features(cases, paths, fleet$scale)
}

# The cells that ever worked are dealt out first, so that every fold's model has some.
fleet_folds <- function(paths, pool, folds, threshold) {
  cell <- seq_along(paths$ends)
  useful <- cell %in% pool$cell[pool$working] & paths$last > paths$first
  if (sum(useful) < 3) {
    stop_cyclelife("Fewer than 3 cells ever work before the threshold of {threshold}.")
  }
  queue <- order(!useful, stats::runif(length(cell)))
  replace(cell, queue, rep_len(seq_len(min(folds, sum(useful))), length(cell)))
}

# The models without a fold's cells, and their forecasts of those.
fit_fleet_part <- function(left_out, fleet, cases, fold) {
  judged <- take_rows(cases$landmarks, fold[cases$landmarks$cell] == left_out)
  peers <- take_rows(
    cases$landmarks, fold[cases$landmarks$cell] != left_out & cases$landmarks$working
  )
  experts <- fit_life_experts(
    fleet, which(fold != left_out), replace(cases, "landmarks", list(peers))
  )
  departures <- fit_departures(
    fleet, experts, take_rows(cases$pairs, fold[cases$pairs$cell] != left_out)
  )
  if (left_out == 0) {
    return(list(experts, departures))
  }
  list(
    forecast = life_forecast(fleet, experts, judged$x, judged$landmark, peers),
    departures = departures
  )
}

warn_unfinished_fleet <- function(fleet) {
  paths <- fleet$paths
  reach <- fleet$experts$lives / paths$last
  if (stats::median(reach, na.rm = TRUE) > 1.5) {
    warn_cyclelife(
      "Most cells are far from the threshold, so their lives rest on an extrapolation.",
      i = "A knee that no cell has begun cannot be foreseen.", class = "cyclelife_unsupported"
    )
  }
  # Calibration takes a record's end to say nothing of when the cell would have failed.
  nearly <- !paths$failed & reach < 1.01
  if (sum(nearly) >= max(3, length(nearly) / 5)) {
    warn_cyclelife(
      "The records of {counted(sum(nearly), 'cell')} stop just short of the threshold. They count as
       unfinished, which makes the intervals too wide.",
      i = "Give their {.arg lives}, or a threshold that they have passed."
    )
  }
}
