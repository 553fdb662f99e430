# The clock of a table of check-ups, in days or dates.

# The clock's `place`, whether it is `dated` or a `duration` such as 720:00:00, and its `factor` to
# days. `text` has the table's columns.
checkup_clock <- function(layout, text) {
  if (layout$holds != "check-ups") {
    return(list(place = NULL, dated = FALSE, duration = FALSE, factor = NA))
  }
  factor <- layout$columns$factor[match("days", layout$columns$name)]
  is_given <- "days" %in% names(layout$format$given)
  stamp <- if (is.na(factor) && !is_given) layout$stamp
  place <- stats::na.omit(c(stamp, column_place(layout, c("days", "other_clock"))))[[1]]
  first <- Find(nzchar, text[[place]]) %||% ""
  dated <- place %in% stamp || (!is_numeral(first) && length(date_readings(first)) > 0)
  duration <- !dated && !is.na(parse_durations_cpp(first))
  if (duration) factor <- 1 / 86400
  if (is_given && is.na(factor)) factor <- 1
  list(place = place, dated = dated, duration = duration, factor = if (dated) NA else factor)
}

# Durations become seconds, and what is no duration stays, to be refused as no number.
with_clock_in_numbers <- function(text, clock) {
  if (clock$duration) {
    seconds <- parse_durations_cpp(text[[clock$place]])
    text[[clock$place]][!is.na(seconds)] <- format_whole(seconds[!is.na(seconds)])
  }
  text
}

# The clock as a row of a layout's columns, or NULL.
clock_column_row <- function(clock) {
  name <- if (clock$dated) "date" else if (is.na(clock$factor)) "clock" else "days"
  if (!is.null(clock$place)) data.frame(name, place = clock$place, factor = clock$factor)
}

# Dates wait as text in `.date`, since a cell's first may be in another file.
with_checkup_clock <- function(table, name, clock) {
  if (clock$dated) {
    table$.date <- table[[name]]
    table[[name]] <- NULL
  } else if (!is.na(clock$factor)) {
    days <- table[[name]] * clock$factor
    if (clock$factor == 1 || clock$duration) table[[name]] <- NULL
    table$days <- days
  }
  table
}

with_days <- function(table, order, label) {
  text <- table[[".date"]]
  if (is.null(text)) {
    return(table)
  }
  readings <- date_readings(text, order)
  if (length(readings) > 1) stop_unclear_dates(text, readings, label)
  if (length(readings) == 0) stop_bad_date(text, order, label)
  seconds <- readings[[1]]
  cell <- match(table$cell, unique(table$cell))
  days <- (seconds - by_group(seconds, cell)[cell]) / 86400
  table$days <- ifelse(is.na(days), table[["days"]] %||% NA_real_, days)
  table$.date <- NULL
  has_clock <- any(seconds %% 86400 != 0, na.rm = TRUE)
  table$date <- if (has_clock) .POSIXct(seconds, "UTC") else .Date(seconds / 86400)
  inform_cyclelife(
    "{.field days} counts from each cell's first date. If its ageing began before that, add the
     difference."
  )
  table
}

stop_bad_date <- function(text, order, label) {
  failures <- lapply(order %||% c("mdy", "dmy"), function(order) {
    which(is.na(parse_moments_cpp(text, order == "dmy")) & !is.na(text))
  })
  row <- c(failures[[which.min(lengths(failures))]], 1)[[1]]
  stop_cyclelife(
    "The date in data row {row} of {some(label)} is {some(text[[row]])}.",
    i = "Write all dates in one way, such as 2024-03-14."
  )
}
