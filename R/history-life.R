#' The life that each cell showed
#'
#' Finds the time at which each cell's response passed the threshold for good, or at which its
#' test ended. [backtest()], [degradation_model()] and [fleet_model()] use the same definition.
#'
#' **With every cycle**, a cell fails at the first of `run` recorded cycles in a row past the
#' threshold, so a brief dip is not a failure. A shorter run at the very end of a record counts if
#' the cell faded into it, as when a test stops at the threshold. A sudden final drop (by more
#' than 1 % of the threshold and five times the steps before it) and final zeros do not count, as
#' a discharge that was cut short looks the same; see `sudden`.
#'
#' **With check-ups**, a cell has failed if its record ends past the threshold, however abruptly.
#' Its life is where the line between two check-ups last crosses the threshold. A spike that
#' crosses and comes back is passed over.
#'
#' Rows that are no measurements are set aside with a warning; see [histories]. A record that
#' starts past the threshold and stays there fails at its first row, with a warning.
#'
#' @param formula A formula with the response on its left, such as
#'   `capacity_ah / nominal_ah ~ 1`. Columns on its right are carried into the
#'   result, with their values at each cell's start.
#' @param data A data frame with a row for each cell and measurement, in any order.
#' @param threshold A number: the response at which a cell has failed.
#' @inheritParams atrp
#' @param run A whole number: how many cycles in a row make a failure. With 1,
#'   life is the first crossing.
#' @param direction A string: whether the response `"falls"` or `"rises"` to the threshold. With
#'   `NULL`, the data show which.
#' @param sudden A logical value: whether a sudden final drop, or final zeros, among every cycle is
#'   a failure.
#' @return A data frame with a row for each cell: `cell`; `life`, the time of failure, or else the
#'   last time; `failed`; the carried columns; and the times of the measurements on either side of
#'   the failure, `life_lower` and `life_upper`. An unfinished cell has its last time and `Inf`,
#'   and one that had failed by its first row has `NA` and that row's time. So they serve
#'   `survival::Surv(life_lower, life_upper, type = "interval2")`.
#' @examples
#' observed_life(capacity_ah / nominal_ah ~ discharge_c, simulated_test, threshold = 0.95)
#'
#' # Check-ups of a resistance, which rises
#' stored <- data.frame(cell = "A", days = c(0, 30, 90, 180), ohm = c(0.02, 0.022, 0.026, 0.034))
#' observed_life(ohm ~ 1, stored, threshold = 0.03, time = "days")
#' @export
observed_life <- function(formula, data, threshold, run = 5, unit = "cell", cycle = "cycle",
                          time = NULL, checkups = NULL, direction = NULL, sudden = FALSE) {
  check_threshold(threshold)
  if (!is.null(direction)) {
    direction <- c(falls = falls, rises = rises)[[check_choice(direction, c("falls", "rises"))]]
  }
  history <- as_history(formula, data, unit, cycle, time, checkups)
  if (!any(history$every_cycle)) warn_late_clock(history)
  stress <- take_rows(history_stress(history), first_rows(history))
  lives <- history_lives(
    drop_unmeasured(history), threshold, direction, check_count(run), check_flag(sudden),
    report = TRUE
  )
  lives$cell <- given_names(history, data)
  bind_stress(lives[c("cell", "life", "failed")], stress, lives[c("life_lower", "life_upper")])
}

# A row for each cell, as from observed_life(). Without `report`, the caller has already said which
# rows are set aside.
history_lives <- function(history, threshold, direction = NULL, run = lasting_cycles,
                          sudden = FALSE, report = FALSE) {
  # Readings from the field are too noisy to show a life.
  history <- keep_rows(history, !is.na(history$response) & !field_cells(history)[history$unit])
  courses <- cell_courses(history)
  direction <- direction %||% failing_direction(courses, threshold)
  screen_history(history, courses = courses, direction = direction) |>
    screened_lives(threshold, direction, run, sudden, if (report) courses)
}

# The same for a history that is screened already. With the cells' `courses`, it reports.
screened_lives <- function(history, threshold, direction, run = lasting_cycles, sudden = FALSE,
                           courses = NULL) {
  report <- !is.null(courses)
  history <- life_rows(history, threshold, direction, sudden, report)
  # Below zero is past the threshold. In floating point 0.88 / 1.1 is below 0.8, and the life must
  # not depend on the unit.
  margin <- direction * (threshold - history$response)
  margin[abs(margin) <= 1e-12 * abs(threshold)] <- 0
  cells <- cell_rows(history)
  least <- if (sudden) Inf else sudden_share * abs(threshold)
  failure <- as.integer(mapply(function(rows, every_cycle) {
    rows[if (every_cycle) first_failure(margin[rows], run, least) else last_crossing(margin[rows])]
  }, cells, history$every_cycle))
  never_working <- vapply(cells, function(rows) length(rows) > 0 && all(margin[rows] < 0), NA)
  # A specimen that is read once may well be past the threshold by then.
  if (anyDuplicated(history$unit) || all(never_working)) {
    warn_starts_past(history, never_working, threshold, direction)
  }
  if (report && !any(never_working)) warn_threshold_scale(courses, history$design, threshold)
  life_bounds(history, failure, margin)
}

# A smaller drop than this share of the threshold is never sudden.
sudden_share <- 0.01

# The rows that decide a life. Spikes among every cycle stay, since `run` deals with them.
life_rows <- function(history, threshold, direction, sudden, report) {
  deaths <- if (direction == falls) final_zeros(history, history$flag %in% "zero")
  if (sudden) history$flag[deaths] <- NA
  faulty <- history$flag %in% faulty_flags
  past <- direction * (history$response - threshold) > 0
  # A stretch of check-ups on one side of the threshold that is nothing but spikes.
  stretch <- data.table::rleid(history$unit[!faulty], past[!faulty])
  ordinary <- !(history$flag %in% "spike" & !history$every_cycle[history$unit])[!faulty]
  faulty[!faulty] <- !stretch %in% stretch[ordinary]
  if (!report) {
    return(keep_rows(history, !faulty))
  }
  hint <- if (!sudden && length(deaths) > 0) {
    "Final zeros are no failure; if those cells died, give {.code sudden = TRUE}."
  }
  set_aside(history, faulty, hint)
}

# Among every cycle, the first row of the failure, or NA.
first_failure <- function(margin, run, least) {
  runs <- rle(margin < 0)
  starts <- cumsum(runs$lengths) - runs$lengths + 1L
  lasting <- starts[runs$values & runs$lengths >= run]
  if (length(lasting) > 0) {
    return(lasting[[1]])
  }
  final <- last_crossing(margin)
  if (isTRUE(final >= sudden_drop(margin, run, least))) NA_integer_ else final
}

# The first of the rows past the threshold in which a record ends, or NA.
last_crossing <- function(margin) {
  row <- max(which(margin >= 0), 0L) + 1L
  if (row <= length(margin)) row else NA_integer_
}

life_bounds <- function(history, failure, margin) {
  last <- last_times(history)
  failed <- !is.na(failure)
  before <- replace(failure - 1L, which(failure == first_rows(history)), NA)
  lower <- history$time[before]
  upper <- history$time[failure]
  crossing <- lower + (upper - lower) * margin[before] / (margin[before] - margin[failure])
  life <- ifelse(history$every_cycle | is.na(before), upper, crossing)
  data.frame(
    cell = history$names, life = ifelse(failed, life, last),
    failed = replace(failed, is.na(last), NA), life_lower = ifelse(failed, lower, last),
    life_upper = ifelse(failed, upper, last + Inf)
  )
}

warn_starts_past <- function(history, cells, threshold, direction) {
  if (any(cells)) {
    start <- history$response[first_rows(history)[cells]][[1]]
    warn_cyclelife(
      "Cell {some_names(history$names[cells])} starts {if (direction == falls) 'below' else 'above'}
       the threshold of {threshold}, at {format_number(start, 3)}, and stays there.",
      i = "It counts as failed at its first row. Check that its rows and {.arg threshold} are on
           the same scale of {.code {response_label(history$design)}}."
    )
  }
}

# Each fitted cell's `life` and whether it `failed`, from its history or from the user's `lives`.
known_lives <- function(history, threshold, lives = NULL) {
  known <- history_lives(history, threshold)[c("cell", "life", "failed")]
  if (is.null(lives)) {
    return(known)
  }
  lives <- check_lives(lives, history$design)
  row <- match(exact_labels(known$cell), lives$cell)
  if (all(is.na(row))) stop_cyclelife("{.arg lives} names none of the fitted cells.")
  known[!is.na(row), c("life", "failed")] <- lives[row[!is.na(row)], c("life", "failed")]
  known
}

# A user's table of lives, with the columns cell (as text), life and failed.
check_lives <- function(lives, design) {
  lives <- check_table(lives)
  unit <- if (design$unit %in% names(lives)) design$unit else "cell"
  life <- if (!"life" %in% names(lives) && "cycle_life" %in% names(lives)) "cycle_life" else "life"
  check_columns(lives, c(unit, life), "lives")
  lives$failed <- lives[["failed"]] %||% TRUE
  for (column in c(unit, life, "failed")) check_complete_column(lives, column)
  clock <- design$measures[[design$cycle]]
  if (!is.null(clock)) lives[[life]] <- as.numeric(in_measure(lives[[life]], clock, life))
  times <- check_numeric_column(lives, life)
  check_that(all(times > 0 & is.finite(times)), times, "positive times", "lives$life")
  check_that(all(lives$failed %in% 0:1), lives$failed, "TRUE or FALSE", "lives$failed")
  cells <- exact_labels(lives[[unit]])
  if (anyDuplicated(cells)) {
    stop_cyclelife("{.arg lives} has two rows for cell {some(cells[duplicated(cells)])}.")
  }
  data.frame(cell = cells, life = times, failed = lives$failed == 1)
}
