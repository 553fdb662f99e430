# Where the cells' responses start and which way they go, and what does not fit that picture.

falls <- -1
rises <- 1

# A row for each cell: the level at its `start` and its `end`, a robust `change` between them, and
# the `noise` about a smooth path. NA for a cell without measurements.
cell_courses <- function(history) {
  # Among every cycle, zeros are rows without a discharge.
  empty <- history$response == 0 & history$every_cycle[history$unit]
  rows <- cell_rows(history, which(is.finite(history$response) & !empty & !repeated_rows(history)))
  found <- mapply(function(i, every_cycle) {
    cell_course(history$response[i], every_cycle)
  }, rows, history$every_cycle)
  courses <- matrix(as.numeric(found), ncol = 4, byrow = TRUE)
  stats::setNames(as.data.frame(courses), c("start", "end", "change", "noise"))
}

cell_course <- function(values, every_cycle) {
  n <- length(values)
  if (n < 2) {
    return(c(values[1], values[1], NA, NA))
  }
  # A median of five resists two stray rows. Sparse check-ups have only their first and last.
  ends <- seq_len(min(5, if (every_cycle) ceiling(n / 3) else max(n %/% 10, 1)))
  half <- n %/% 2
  c(
    stats::median(values[ends]), stats::median(values[n + 1 - ends]),
    stats::median(diff(values, lag = half)) * (n - 1) / half,
    stats::median(abs(diff(values, differences = 2)))
  )
}

typical <- function(x) stats::median(x, na.rm = TRUE)

response_direction <- function(courses) if (isTRUE(typical(courses$change) > 0)) rises else falls

# A size, such as a capacity or a resistance, starts well clear of zero and stays positive. A loss
# or a change in decibels does not. A size is judged by ratios, and a zero is no reading of it.
is_size <- function(courses) {
  start <- typical(courses$start)
  clear <- start > max(typical(courses$change), 0, na.rm = TRUE) / 2
  isTRUE(clear) && !any(courses$end < 0, na.rm = TRUE)
}

# A capacity may rise at first, but not by this share of itself; nor may a loss go the wrong way by
# this share of its way to the threshold.
early_share <- 0.1

# The direction in which the response passes the threshold. That is the way it goes, unless it has
# only begun the wrong way, or a cell has in fact crossed the other way.
failing_direction <- function(courses, threshold) {
  trend <- response_direction(courses)
  start <- typical(courses$start)
  towards <- sign(threshold - start)
  if (!towards %in% -trend) {
    return(trend)
  }
  crossed <- towards * (courses$start - threshold) < 0 & towards * (courses$end - threshold) > 0
  allowed <- if (is_size(courses)) (trend == rises) * start else abs(threshold - start)
  slight <- abs(typical(courses$change)) < early_share * allowed
  if (any(crossed, slight, na.rm = TRUE)) towards else trend
}

# No usual end of life lies below half of a size's start, or above ten times it.
usual_thresholds <- c(0.5, 10)

warn_threshold_scale <- function(courses, design, threshold) {
  if (is.null(courses) || !is_size(courses)) {
    return(invisible())
  }
  start <- typical(courses$start)
  reached <- range(courses$start, courses$end, na.rm = TRUE)
  # A test that went half of the way there has shown that the threshold is meant.
  too_low <- threshold < min(usual_thresholds[[1]] * start, 2 * reached[[1]] - start)
  too_high <- threshold > max(usual_thresholds[[2]] * start, 2 * reached[[2]] - start)
  if (too_low || too_high) {
    warn_cyclelife(
      "The threshold of {threshold} is far beyond the data, which run from
       {format_number(reached[[1]], 3)} to {format_number(reached[[2]], 3)}.",
      i = "Check that {.arg threshold} is on the scale of {.code {response_label(design)}}.",
      class = "cyclelife_unsupported"
    )
  }
}

# Warns of cells that would carry a fit away in silence.
check_cells <- function(history, courses = cell_courses(history)) {
  check_interleaved_cells(history)
  warn_contrary_cells(history, courses)
  warn_cells_off_scale(history, courses)
  warn_stray_times(history)
  history
}

warn_cells <- function(history, cells, fault, hint) {
  if (any(cells, na.rm = TRUE)) {
    warn_cyclelife("Cell {some_names(history$names[which(cells)])} {fault}.", i = "{hint}")
  }
}

warn_contrary_cells <- function(history, courses) {
  direction <- response_direction(courses)
  # By a quarter of what the others do, and well beyond the cell's own noise.
  least <- pmax(abs(typical(courses$change)) / 4, 5 * courses$noise)
  # Among cells that have hardly moved, some go the other way by chance.
  moved <- abs(typical(courses$change)) > 0.02 * abs(typical(courses$start))
  warn_cells(
    history, moved & -direction * courses$change > least,
    if (direction == falls) "rises, while the others fall" else "falls, while the others rise",
    "Check the order and the meaning of its rows, or leave it out."
  )
}

# Another unit is at least a hundred times off, as percent is; another make of cell seldom thirty.
other_unit <- 30

warn_cells_off_scale <- function(history, courses) {
  if (is_size(courses)) {
    usual <- sort(courses$start)[[ceiling(sum(!is.na(courses$start)) / 2)]]
    highest <- pmax(courses$start, courses$end)
    warn_cells(
      history, courses$start > other_unit * usual | highest < usual / other_unit,
      paste("starts far from the others, which start near", format_number(usual, 3)),
      "Check that all cells are in one unit."
    )
  }
}

# A gap of several times the whole rest of the record is most likely a mistyped time. Check-ups that
# thin out, as at 1, 10 and 100, have too few rows before such a gap.
warn_stray_times <- function(history) {
  first <- first_rows(history)[history$unit]
  later <- which(seq_along(first) - first >= 10)
  gap <- history$time[later] - history$time[later - 1]
  record <- last_times(history)[history$unit[later]] - history$time[first[later]]
  stray <- later[gap > 3 * (record - gap)]
  if (length(stray) > 0) {
    row <- stray[[1]]
    warn_cyclelife(
      "Row {history$row[[row]]}, of cell {cell_of(history, row)}, is at {time_of(history, row)},
       but the rows before it end at {some(history$time[[row - 1]])}.",
      i = "Check column {some(history$design$cycle)}: the fit leans heavily on such a row."
    )
  }
}
