#' The life that each cell showed
#'
#' Finds the cycle at which each cell failed, or at which its test ended.
#'
#' A cell fails at the first of `run` recorded cycles in a row below the
#' threshold, so a brief dip is not a failure. A shorter run at the very end of
#' a record counts if the cell faded into it, as when a test stops at the
#' threshold. It does not count if the capacity dropped suddenly (by more than
#' 1 % of the threshold and five times the usual step), as when the last
#' discharge was cut short.
#'
#' @param formula A formula with the capacity on its left, such as
#'   `capacity_ah / nominal_ah ~ 1`. Columns on its right are carried into the
#'   result, with their values at each cell's first cycle.
#' @inheritParams atrp
#' @inheritParams eop
#' @param run A whole number: how many cycles in a row make a failure. With 1,
#'   life is the first crossing.
#' @return A data frame with a row for each cell: `cell`; `life`, the cycle of
#'   failure, or else the last cycle; and `failed`.
#' @examples
#' observed_life(capacity_ah / nominal_ah ~ discharge_c, simulated_test, threshold = 0.95)
#' @export
observed_life <- function(formula, data, threshold, run = 5, unit = "cell", cycle = "cycle") {
  check_threshold(threshold)
  check_count(run)
  table <- drop_unmeasured(cycle_table(formula, data, unit, cycle))
  lives <- table_lives(table, threshold, run)
  if (length(table$response) > 0 && all(table$response <= threshold)) {
    warn_cyclelife(
      "No cell is ever above the threshold of {threshold}.",
      i = "Give {.arg threshold} on the scale of {.code {response_label(table$design)}}."
    )
  }
  first <- match(seq_along(table$names), table$unit)
  cbind(lives, take_rows(table$data[table$design$variables], first))
}

table_lives <- function(table, threshold, run = 5) {
  rows <- unname(split(seq_along(table$unit), factor(table$unit, seq_along(table$names))))
  failure <- vapply(rows, function(i) i[first_failure(table$response[i], threshold, run)], 0L)
  last <- vapply(rows, function(i) rev(i)[1], 0L)
  failed <- !is.na(failure)
  data.frame(
    cell = table$names, life = table$cycle[ifelse(failed, failure, last)],
    failed = replace(failed, is.na(last), NA)
  )
}

# In floating point 0.88 / 1.1 is below 0.8, and the life must not depend on the unit.
is_below <- function(capacity, threshold) capacity < threshold * (1 - 1e-12)

first_failure <- function(capacity, threshold, run) {
  runs <- rle(is_below(capacity, threshold))
  starts <- cumsum(runs$lengths) - runs$lengths + 1L
  lasting <- which(runs$values & runs$lengths >= run)
  if (length(lasting) > 0) {
    return(starts[[lasting[[1]]]])
  }
  last <- length(starts)
  if (last > 0 && runs$values[[last]] && faded_into(capacity, starts[[last]], threshold)) {
    return(starts[[last]])
  }
  NA_integer_
}

faded_into <- function(capacity, position, threshold) {
  if (position <= 2) {
    return(TRUE)
  }
  usual_step <- stats::median(abs(diff(capacity[max(1, position - 11):(position - 1)])))
  capacity[[position - 1]] - capacity[[position]] <= max(5 * usual_step, 0.01 * threshold)
}

known_truth <- function(table, threshold, lives) {
  truth <- table_lives(keep_rows(table, !is.na(table$response)), threshold)
  if (is.null(lives)) {
    return(truth)
  }
  lives <- check_lives(lives, table$design$unit)
  row <- match(as.character(truth$cell), lives$cell)
  if (all(is.na(row))) stop_cyclelife("{.arg lives} names none of the fitted cells.")
  truth[!is.na(row), c("life", "failed")] <- lives[row[!is.na(row)], c("life", "failed")]
  truth
}

# A user's table of lives, with the columns cell (as text), life and failed.
check_lives <- function(lives, unit) {
  lives <- check_table(lives)
  if (!"cell" %in% names(lives)) names(lives)[names(lives) == unit] <- "cell"
  if (!"life" %in% names(lives)) names(lives)[names(lives) == "cycle_life"] <- "life"
  check_columns(lives, c("cell", "life"), "lives")
  lives$failed <- lives[["failed"]] %||% TRUE
  for (column in c("cell", "life", "failed")) check_complete_column(lives, column)
  life <- check_numeric_column(lives, "life")
  check_that(all(life > 0 & is.finite(life)), life, "positive numbers of cycles", "lives$life")
  check_that(all(lives$failed %in% 0:1), lives$failed, "TRUE or FALSE", "lives$failed")
  if (anyDuplicated(lives$cell)) {
    stop_cyclelife("{.arg lives} has two rows for cell {some(lives$cell[duplicated(lives$cell)])}.")
  }
  data.frame(cell = as.character(lives$cell), life = life, failed = lives$failed == 1)
}
