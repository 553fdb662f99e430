# A history's clock: its column, its values, its step, and what it is called.

clock_column <- function(cycle, time) {
  check_string(cycle)
  if (!is.null(time) && !cycle %in% c("cycle", check_string(time))) {
    stop_cyclelife("Give the clock as {.arg time} or as {.arg cycle}, not as both.")
  }
  time %||% cycle
}

# As cyclers and people name a count of cycles.
names_cycles <- function(column) {
  pattern <- "^(n[_.]?)?cyc(le)?s?[_. ]?(index|number|no|num|count|id)?$"
  grepl(pattern, column, ignore.case = TRUE)
}

# A duration counts in its own unit. A date does not say when ageing began.
clock_values <- function(data, column) {
  values <- data[[column]]
  if (inherits(values, c("Date", "POSIXt"))) {
    stop_cyclelife(
      "Column {some(column)} holds dates, but the clock counts from the start of ageing.",
      i = "Subtract the date on which each cell started, as in
           {.code data$days <- as.numeric(date - start, units = \"days\")}, and give
           {.code time = \"days\"}."
    )
  }
  if (inherits(values, "difftime")) as.numeric(values) else check_numeric_column(data, column)
}

check_times <- function(data, column) {
  times <- clock_values(data, column)
  rows <- which(times < 0 | is.infinite(times))
  if (length(rows) > 0) {
    stop_cyclelife(
      "Column {some(column)} is the clock, but row {rows[[1]]} holds {times[[rows[[1]]]]}.",
      i = "Use finite numbers from 0, which is the start of ageing."
    )
  }
  times
}

# Whole numbers stay exact in the core's integers up to about here.
last_cycle <- 1e9

# For a model that counts cycles. `rows` says where each time is in the user's table.
check_whole_times <- function(times, column, rows = seq_along(times)) {
  wrong <- which(times != trunc(times) | times > last_cycle)
  if (length(wrong) > 0) {
    first <- wrong[[which.min(rows[wrong])]]
    stop_cyclelife(
      "In this model column {some(column)} must count cycles, but row {rows[[first]]} holds
       {times[[first]]}.",
      i = "Use whole numbers from 0 up. {.fn degradation_model}, {.fn fade_curve}, {.fn lrwtse},
           {.fn fleet_model} and {.fn observed_life} take any clock."
    )
  }
  times
}

check_whole_clock <- function(history) {
  check_whole_times(history$time, history$design$cycle, history$row)
  history
}

# Whole numbers, and most steps between measurements of 1. A cell with one row goes with the rest.
is_every_cycle <- function(history) {
  cells <- length(history$names)
  if (!is.null(history$design$checkups)) {
    return(rep(!history$design$checkups, cells))
  }
  measured <- if (anyNA(history$response)) !is.na(history$response) else TRUE
  time <- history$time[measured]
  unit <- history$unit[measured]
  gaps <- diff(time)
  stepped <- gaps > 0 & diff(unit) == 0
  steps <- tabulate(unit[-1][stepped], cells)
  single <- tabulate(unit[-1][stepped & gaps == 1], cells)
  mostly_single <- ifelse(steps > 0, single > steps / 2, sum(single) >= sum(steps) / 2)
  mostly_single & tabulate(unit[time != trunc(time)], cells) == 0
}

usual_step <- function(times) {
  gaps <- diff(times)
  if (any(gaps > 0)) stats::median(gaps[gaps > 0]) else 1
}

# The places of one cell's times, counted in its usual step. A missed check-up leaves a place empty.
step_places <- function(times) {
  cumsum(c(1, pmax(round(signif(diff(times) / usual_step(times), 8)), 1)))
}

# An axis title, a unit after a number, and a moment in a sentence.
clock_label <- function(design) if (names_cycles(design$cycle)) "Cycle" else clock_unit(design)

clock_unit <- function(design) {
  clock <- design$cycle %||% "cycle"
  unit <- design$measures[[clock]]$unit
  if (names_cycles(clock)) "cycles" else paste(unique(c(clock, unit)), collapse = " in ")
}

describe_time <- function(design, time) {
  clock <- design$cycle %||% "cycle"
  paste(if (names_cycles(clock)) "cycle" else paste(clock, "="), format_number(time, 7))
}

time_of <- function(history, row) describe_time(history$design, history$time[[row]])

# Cycles are whole, but a life in years or in millions of cycles is not.
format_life <- function(design, life) {
  whole_from <- if (names_cycles(design$cycle)) 10 else 100
  ifelse(abs(life) >= whole_from, format_whole(life), format_number(life, 3))
}

# Dates that were turned into numbers, or a counter that was never reset, begin long after 0.
warn_late_clock <- function(history, origin = 0) {
  times <- range(history$time, if (length(history$time) == 0) origin)
  if (diff(times) > 0 && times[[1]] - origin > 2 * diff(times)) {
    warn_cyclelife(
      "No row lies near time 0: the clock {some(history$design$cycle)} runs only from
       {some(times[[1]])} to {some(times[[2]])}.",
      i = "Lives count from 0 as the start of ageing. If these are dates or a counter's readings,
           subtract each cell's start."
    )
  }
}

# Other packages put time among the terms. Here it would make each row a stress level of its own.
check_no_clock_stress <- function(variables, clocks) {
  clock <- intersect(variables, clocks)
  if (length(clock) > 0) {
    stop_cyclelife(
      "Column {some(clock[[1]])} is a clock, so it cannot be a stress in the formula too.",
      i = "Take it out: {.arg time} names the clock, and the model has its own curve in time. A
           stress that changes during the test needs a column of its own."
    )
  }
}

# The same for a clock that the model was not given: in every cell it starts at 0, and keeps rising.
warn_clock_like_stress <- function(history) {
  later <- duplicated(history$unit)
  for (column in numeric_columns(history$data, history$design$variables)) {
    values <- as.numeric(history$data[[column]])
    rising <- diff(values)[later[-1]] > 0
    if (sum(later) >= 3 * sum(!later) && isTRUE(all(values[!later] == 0) && mean(rising) > 0.9)) {
      warn_cyclelife(
        "Column {some(column)} rises from 0 in every cell, like a clock, but is used as a stress.",
        i = "If it is a clock, take it out of the formula, and name it in {.arg time} or on the left
             of {.arg cycling}."
      )
    }
  }
}
