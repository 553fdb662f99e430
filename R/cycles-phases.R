# Cuts a record table into each cycle's charge and discharge.

# The `records` in order; the `keys` (cell and cycle) of every cycle; and `segments`, a row for each
# phase that a cycle has: its `key` (a row of `keys`), its `phase` and the `end` of its rows.
record_phases <- function(records, phases, unit, cycle, arg = "records") {
  records <- check_table(records, arg = arg)
  if (!unit %in% names(records)) records[[unit]] <- "1"
  check_columns(records, c(cycle, "time_s", "current_a", "voltage_v"), arg)
  check_complete_column(records, unit)
  columns <- intersect(c("time_s", "current_a", "voltage_v", "temperature_c"), names(records))
  for (column in c(cycle, columns)) records[[column]] <- check_numeric_column(records, column)
  phase <- record_phase(records)
  wanted <- phase %in% phases
  placed <- is.finite(records[[cycle]] + records$time_s)
  absent <- rowSums(!is.finite(as.matrix(records[columns]))) > 0
  warn_records(records[[unit]], wanted & !placed, "no cycle or no time", "They are left out.")
  warn_records(records[[unit]], wanted & placed & absent, "a missing value", "It is interpolated.")
  rows <- which(wanted & placed)
  if (length(rows) == 0) {
    stop_cyclelife(
      "{.arg {arg}} has no {paste(phases, collapse = ' or ')} with a cycle number.",
      i = "Current must be positive on charge and negative on discharge."
    )
  }
  keys <- stress_levels(take_rows(records[c(unit, cycle)], rows))
  segment <- 2L * keys$index + (phase[rows] == "discharge")
  kept <- main_pieces(segment, records$time_s[rows], records$current_a[rows])
  warn_cycles(
    keys$table, kept$several %/% 2L, "more than one charge or discharge", "The largest is used."
  )
  runs <- rle(segment[kept$rows])
  list(
    records = take_rows(records[columns], rows[kept$rows]), keys = keys$table,
    segments = data.frame(
      key = runs$values %/% 2L, phase = c("charge", "discharge")[runs$values %% 2L + 1L],
      end = cumsum(runs$lengths)
    )
  )
}

# By the step's name if it tells, and otherwise by the sign of the current.
record_phase <- function(records) {
  steps <- unique(records[["step"]])
  named <- ifelse(
    grepl("disch|dch", steps, ignore.case = TRUE), "discharge",
    ifelse(grepl("charge|chg", steps, ignore.case = TRUE), "charge", NA)
  )
  if ("discharge" %in% named) {
    return(named[match(records$step, steps)])
  }
  current <- records$current_a
  least <- 0.005 * stats::quantile(abs(current), 0.99, na.rm = TRUE, names = FALSE)
  ifelse(abs(current) > least, ifelse(current > 0, "charge", "discharge"), NA)
}

# Time that starts again marks another piece of a segment, unless the rows are in no order at all.
# Returns the `rows` of each segment's largest piece, and the segments that have `several`.
main_pieces <- function(segment, time, current) {
  rows <- order(segment)
  shuffled <- mean(diff(time[rows]) < 0) > 0.2
  if (isTRUE(shuffled)) rows <- order(segment, time)
  step <- c(0, diff(time[rows]))
  fresh <- step < 0 | c(TRUE, diff(segment[rows]) != 0)
  piece <- cumsum(fresh)
  passed <- rowsum(abs(current[rows]) * step * !fresh, piece, na.rm = TRUE)[, 1]
  owner <- segment[rows][fresh]
  largest <- order(owner, -passed)[!duplicated(owner)]
  list(rows = rows[piece %in% largest], several = unique(owner[duplicated(owner)]))
}

warn_records <- function(cells, rows, fault, remedy) {
  if (any(rows)) {
    warn_cyclelife(
      "Cell {some(as.character(unique(cells[rows])))} has {counted(sum(rows), 'row')} with
       {fault}.",
      i = remedy
    )
  }
}

warn_cycles <- function(keys, rows, fault, remedy) {
  labels <- paste("cycle", keys[[2]][rows], "of cell", keys[[1]][rows], recycle0 = TRUE)
  if (length(labels) > 0) {
    warn_cyclelife(
      "There is {fault} in {counted(length(unique(labels)), 'cycle')}: {some_labels(labels)}.",
      i = remedy
    )
  }
}
