# Tells whether the rows under a header are records, cycles or check-ups.

# Also adds the columns that only this kind of rows has. `can_be_records` is for read_records().
with_holdings <- function(layout, rows) {
  logged <- with_stamp_as_time(layout)
  table <- with_table_columns(layout)
  quantities <- list("time_s", "current_a", "voltage_v", counter_columns)
  logs <- sum(vapply(quantities, function(names) has_column(logged, names), NA)) >= 3
  if (logs && are_records(logged, table, rows)) {
    if (numbers_rows(logged, rows)) {
      logged$columns <- logged$columns[logged$columns$name != "cell", ]
    }
    return(c(logged, holds = "records", can_be_records = TRUE))
  }
  table$can_be_records <- logs && all(c("current_a", "voltage_v") %in% layout$columns$name)
  if (are_checkups(table, rows)) table$holds <- "check-ups"
  if (has_column(table, "cycle")) table$holds <- "cycles"
  table
}

with_stamp_as_time <- function(layout) {
  if (!has_column(layout, "time_s") && !is.na(layout$stamp) && has_column(layout, "current_a")) {
    layout$columns <- list2DF(Map(c, layout$columns, list("time_s", layout$stamp, NA)))
  }
  layout
}

with_table_columns <- function(layout) {
  keys <- header_key(layout$headers)
  wanted <- if (!has_column(layout, "capacity_ah", "discharge_capacity_ah")) "capacity_rel"
  if (!has_column(layout, "cycle")) {
    layout$columns <- layout$columns[layout$columns$name != "time_s", ]
    wanted <- c(wanted, "cell", "days", "other_clock")
  }
  layout$columns <- add_columns(layout$columns, table_columns[wanted], keys)
  layout
}

# Check-ups are at least this far apart, and records far closer.
least_checkup_days <- 0.25

# A cycler's summary may give each cycle's last current and voltage, and a table of check-ups those
# of each measurement, and still be no records.
are_records <- function(layout, table, rows) {
  is_whole <- all(c("current_a", "voltage_v") %in% layout$columns$name)
  if (!is_whole && has_row_for_each_step(layout, rows)) {
    return(FALSE)
  }
  if (has_column(layout, "cycle")) {
    places <- column_place(layout, c("cycle", if (!numbers_rows(layout, rows)) "cell"))
    return(isTRUE(mean(duplicated(rows[, stats::na.omit(places), drop = FALSE])) > 0.4))
  }
  spacing <- stats::median(diff(sort(unique(row_days(table, rows)))))
  measured <- has_column(table, "capacity_rel", counter_columns) && layout$format$name == "table"
  !(measured && isTRUE(spacing >= least_checkup_days))
}

# The rows' times in days, from numbers, durations or dates; or none.
row_days <- function(layout, rows) {
  clock <- layout$columns[layout$columns$name == "days", ]
  text <- rows[, clock$place]
  stamps <- rows[, stats::na.omit(layout$stamp)]
  readings <- list(
    clock$factor * suppressWarnings(as.numeric(chartr(",", ".", text))),
    parse_durations_cpp(text) / 86400, parse_moments_cpp(text, TRUE) / 86400,
    c(numeric(), date_readings(stamps)[1][[1]]) / 86400
  )
  Find(function(days) !all(is.na(days)), readings) %||% numeric()
}

# "Sample" may name a cell, or count the samples of a log.
numbers_rows <- function(layout, rows) {
  place <- column_place(layout, "cell")
  is_sample <- identical(header_key(layout$headers[place]), "sample") && nrow(rows) > 10
  is_sample && isTRUE(all(diff(suppressWarnings(as.numeric(rows[, place]))) == 1))
}

has_row_for_each_step <- function(layout, rows) {
  places <- stats::na.omit(column_place(layout, c("step_index", "step")))
  steps <- if (length(places) > 0) rows[, places[[1]]]
  length(steps) > 2 && mean(steps[-1] != steps[-length(steps)]) > 0.8
}

# A clock, and beside it a measure of health or a column for each cell.
are_checkups <- function(layout, rows) {
  has_clock <- has_column(layout, "days", "other_clock") || !is.na(layout$stamp)
  measured <- has_column(layout, "capacity_ah", "discharge_capacity_ah", "capacity_rel") ||
    has_resistance(layout)
  only_clock <- sum(nrow(layout$columns), !is.na(layout$stamp)) == 1
  is_wide <- only_clock && nrow(rows) > 1 && ncol(rows) > 2 && all(is_numeral(rows[1, -1]))
  has_clock && (measured || is_wide)
}
