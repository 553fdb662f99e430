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
  named <- c("discharge", NA, "charge")[state_signs(steps) + 2]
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

# Of the unbroken runs of `flowing` rows, the one that passes most charge: its `rows`, and the `ah`
# so far at each. Time that starts again breaks a run.
largest_run <- function(time, flow, flowing) {
  steps <- c(0, diff(time))
  fresh <- steps < 0 | flowing != c(FALSE, flowing[-length(flow)])
  amounts <- (flowing & !fresh) * steps * (flow + c(0, flow[-length(flow)])) / 7200
  run <- cumsum(fresh)
  totals <- rowsum(amounts, run)
  rows <- which(flowing & run == as.numeric(rownames(totals))[which.max(totals)][1])
  list(rows = rows, ah = cumsum(amounts[rows]))
}

# -1, 0 or 1 for a word or letter that names a discharge, a rest or a charge; otherwise NA.
state_signs <- function(states) {
  signs <- rep(NA_real_, length(states))
  says <- function(pattern) grepl(pattern, states, ignore.case = TRUE)
  signs[says("^([ro]|pau|idle)$|rest|pause|ocv|\u6401\u7f6e|\u9759\u7f6e")] <- 0
  signs[says("^(c|cha|lad|ccc)$|^c_|charg|chr?g|\u5145\u7535")] <- 1
  signs[says("^(d|ela|ccd)$|^d_|disch|dch|\u653e\u7535")] <- -1
  signs
}
