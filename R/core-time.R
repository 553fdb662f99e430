# Units of time, as a clock's name or class gives them.

days_in_year <- 365.25

calendar_units <- data.frame(
  unit = c("seconds", "minutes", "hours", "days", "weeks", "months", "years"),
  pattern = c(
    "s|secs?|seconds?", "mins?|minutes?", "h|hrs?|hours?", "d|days?", "weeks?", "months?",
    "yrs?|years?"
  ),
  days = c(1 / 86400, 1 / 1440, 1 / 24, 1, 7, days_in_year / 12, days_in_year)
)

# The days in one unit of a clock, or NA. A name has its unit at its end, as in `time_s` or
# `Time (h)`. A `measure` is from measure_of().
unit_days <- function(name, measure = NULL) {
  if (isTRUE(measure$kind %in% c("Date", "POSIXct"))) {
    return(if (measure$kind == "Date") 1 else 1 / 86400)
  }
  endings <- paste0("(^|[^a-z])(", calendar_units$pattern, ")[^a-z]*$")
  named <- vapply(endings, grepl, NA, tolower(measure$unit %||% name))
  calendar_units$days[named][1]
}

clock_days <- function(design) unit_days(design$cycle, design$measures[[design$cycle]])

names_efc <- function(column) {
  grepl("(^|[^a-z])(efc|fec|fce)s?$|equivalent.*cycles", column, ignore.case = TRUE)
}

# Such as "7 days" or "3.2 hours", in the largest usual unit of which there are at least two.
describe_days <- function(days) {
  usual <- calendar_units[!calendar_units$unit %in% c("weeks", "months"), ]
  row <- max(which(days >= 2 * usual$days), 1)
  paste(format_number(days / usual$days[[row]], 3), usual$unit[[row]])
}
