# Clocks and dates, from text and to it.

format_duration <- function(seconds) {
  seconds <- round(seconds, 6)
  text <- sprintf("%.0f:%02.0f:%09.6f", seconds %/% 3600, seconds %/% 60 %% 60, seconds %% 60)
  replace(sub("[.]?0*$", "", text), is.na(seconds), NA)
}

format_moment <- function(seconds) {
  # format() cuts off a fraction where it should round it.
  text <- format(.POSIXct(round(seconds, 3) + 5e-4, "UTC"), "%F %H:%M:%OS3")
  sub("( 00:00:00)?[.]000$", "", text)
}

# The ways in which all of `text` can be read as dates, each in seconds since 1970: none, one, or
# two if the day and the month can change places. `order` is "dmy", "mdy" or NULL.
date_readings <- function(text, order = NULL) {
  given <- !is.na(text) & nzchar(text)
  readings <- lapply(order %||% c("mdy", "dmy"), function(x) parse_moments_cpp(text, x == "dmy"))
  numbers <- if (anyNA(readings[[1]][given])) numbered_moments(text)
  unique(Filter(function(x) any(given) && !anyNA(x[given]), c(readings, list(numbers %||% NA))))
}

# Dates as spreadsheets count them (days since 1900), as 20240314, or in seconds since 1970.
numbered_moments <- function(text) {
  x <- suppressWarnings(as.numeric(chartr(",", ".", text)))
  within <- function(least, most) all(x >= least & x <= most, na.rm = TRUE)
  if (within(longest_duration_days, 1e5)) {
    return(86400 * (x - 25569))
  }
  if (within(19000101, 21001231)) {
    return(86400 * as.numeric(as.Date(format_whole(x), "%Y%m%d")))
  }
  if (within(1e8, 1e10)) x
}

stop_unclear_dates <- function(text, readings, label) {
  example <- text[which(readings[[1]] != readings[[2]])[[1]]]
  stop_cyclelife(
    "In {some(label)}, the date {some(example)} may have its day first or its month first.",
    i = "Say which, with {.code dates = \"dmy\"} or {.code dates = \"mdy\"}."
  )
}

# Seconds from a column of durations, or of dates, which then count from the first.
parse_clock <- function(text, order, label) {
  first <- text[[which.max(!is.na(text) & nzchar(text))]]
  is_date <- length(date_readings(first)) > 0 && is.na(parse_durations_cpp(first))
  seconds <- if (is_date) {
    readings <- date_readings(text, order)
    # A log runs on without a break, so the right reading is the one without leaps of a month.
    travel <- vapply(readings, function(x) sum(abs(diff(x[!is.na(x)]))), 0)
    if (length(readings) > 0) readings[[which.min(travel)]] else parse_moments_cpp(text, FALSE)
  } else {
    parse_durations_cpp(text)
  }
  missing <- if (anyNA(seconds)) which(is.na(seconds))
  row <- missing[!is.na(text[missing]) & nzchar(trimws(text[missing]))][1]
  if (isTRUE(row > 0)) {
    stop_cyclelife(
      "The time in data row {row} of {some(label)} is {some(text[[row]])}.",
      i = "Give seconds, a clock such as 1:02:03, or dates with a clock."
    )
  }
  if (is_date) from_first(seconds) else unwrap_clock(seconds)
}

from_first <- function(x) x - x[[which.max(!is.na(x))]]

# A time of day starts again at midnight, and a spreadsheet's mm:ss at each hour.
unwrap_clock <- function(seconds) {
  if (anyNA(seconds) || !is.unsorted(seconds) || max(seconds) >= 86400) {
    return(seconds)
  }
  period <- if (max(seconds) < 3600) 3600 else 86400
  steps <- diff(seconds)
  in_rhythm <- all(steps[steps < 0] + period <= max(steps) * 1.01)
  if (in_rhythm) seconds + period * cumsum(c(0, steps < 0)) else seconds
}
