# Record tables as the cell model reads them.

# A list with, for each unbroken series, its `rows` in order of time, and their `time`, `current`,
# `voltage` and, if there is one, `temperature`. Cells are apart, and so are cycles if time starts
# again in them, or `by_cycle`.
record_series <- function(records, arg = "records", by_cycle = FALSE, with_voltage = TRUE) {
  check_columns(records, c("time_s", "current_a", if (with_voltage) "voltage_v"), arg)
  time <- check_numeric_column(records, "time_s")
  current <- check_numeric_column(records, "current_a")
  voltage <- if (with_voltage) check_numeric_column(records, "voltage_v")
  celsius <- if ("temperature_c" %in% names(records)) record_temperatures(records)
  timed <- if (all_finite(time)) seq_along(time) else which(is.finite(time))
  if (!all_finite(time)) warn_rows(which(!is.finite(time)), "has no time, and is left out")
  groups <- if (length(timed) > 0) split_rows(records, "cell", timed)
  groups <- unlist(lapply(groups, function(rows) {
    cycles <- split_rows(records, "cycle", rows)
    spans <- if (length(cycles) > 1) vapply(cycles, function(i) range(time[i]), numeric(2))
    if (by_cycle || is.unsorted(spans)) cycles else list(rows)
  }), recursive = FALSE)
  whole <- function(x, rows) if (length(rows) == length(x) && !is.unsorted(rows)) x else x[rows]
  once_each(lapply(groups, function(rows) {
    if (is.unsorted(whole(time, rows))) rows <- in_time_order(rows, time[rows])
    list(
      rows = rows, time = whole(time, rows), current = known_current(whole(current, rows), rows),
      voltage = whole(voltage, rows), temperature = known_temperature(whole(celsius, rows), rows)
    )
  }))
}

split_rows <- function(records, column, rows) {
  if (!column %in% names(records)) {
    return(list(rows))
  }
  unname(split(rows, data.table::frankv(records[[column]][rows], ties.method = "dense")))
}

# Rows in no order are sorted, and so is a stray one. A clock that starts again is not.
in_time_order <- function(rows, time) {
  steps <- diff(time)
  back <- which(steps < 0)
  if (length(back) < 0.2 * length(steps)) {
    restart <- back[-steps[back] > 20 * stats::median(abs(steps))]
    if (length(restart) > 0) {
      stop_cyclelife(
        "Time goes back from {some(time[restart[[1]]])} to {some(time[restart[[1]] + 1])} s at row
         {rows[restart[[1]] + 1]}.",
        i = "Give one test at a time, tell tests apart by {.field cell} or {.field cycle}, or sort
             the rows by time."
      )
    }
    warn_rows(rows[back + 1], "goes back in time, and is put in its place")
  }
  rows[order(time)]
}

known_current <- function(current, rows) {
  if (!all_finite(current) && !any(is.finite(current))) {
    stop_cyclelife("Column {.field current_a} has no value.")
  }
  carried_on(current, rows, "has no current, and takes the last known")
}

known_temperature <- function(celsius, rows) {
  if (!all(is.na(celsius))) {
    carried_on(celsius, rows, "has no possible temperature, and takes the last known")
  }
}

carried_on <- function(values, rows, fault) {
  if (all_finite(values)) {
    return(values)
  }
  known <- which(is.finite(values))
  warn_rows(rows[-known], fault)
  values[known[pmax(findInterval(seq_along(values), known), 1)]]
}

# No cell works outside these, in Celsius. A loose sensor reads such values.
possible_c <- c(-70, 150)

record_temperatures <- function(records) {
  unused <- function(fault) {
    warn_cyclelife(
      "Column {.field temperature_c} {fault}, and is not used.",
      i = "Give it as numbers, in degrees Celsius."
    )
    NULL
  }
  if (is.character(records$temperature_c) || is.factor(records$temperature_c)) {
    return(unused("holds text"))
  }
  celsius <- check_numeric_column(records, "temperature_c")
  odd <- which(celsius < possible_c[[1]] | celsius > possible_c[[2]])
  if (length(odd) > sum(!is.na(celsius)) / 2) {
    return(unused(paste("has values that no cell works at, such as", some(celsius[odd[[1]]]))))
  }
  if (length(odd) > 0) celsius[odd] <- NA
  celsius
}

# Refuses wrong units and signs, and treats impossible voltages as missing.
check_series <- function(series, capacity_ah, ocv_range) {
  head <- seq_len(min(length(series$time), 1e5))
  current <- series$current[head]
  if (stats::quantile(abs(current), 0.99) > 40 * capacity_ah) {
    stop_cyclelife(
      "The current reaches {format_number(max(abs(current)))}, which is
       {round(max(abs(current)) / capacity_ah)} times the capacity.",
      i = "If it is in mA, divide it by 1000."
    )
  }
  if (is.null(series$voltage)) {
    return(series)
  }
  limits <- ocv_range + c(-1, 0.3)
  odd <- which(series$voltage < limits[[1]] | series$voltage > limits[[2]])
  absent <- if (anyNA(series$voltage)) which(is.na(series$voltage))
  if (length(odd) > (length(series$time) - length(absent)) / 2) {
    stop_cyclelife(
      "The voltage, such as {some(series$voltage[odd[[1]]])}, is outside the cell's curve of
       {format_number(ocv_range[[1]], 3)} to {format_number(ocv_range[[2]], 3)} V.",
      i = "Give one cell's voltage, in volts."
    )
  }
  warn_rows(series$rows[odd], "has a voltage far outside the curve, which is not used")
  warn_rows(series$rows[absent], "has no voltage, so only its current is used")
  if (length(odd) > 0) series$voltage[odd] <- NA
  check_current_sign(current, series$voltage[head], series$time[head], capacity_ah)
  series
}

# Voltage rises with current: at its steps or, if it has none, as charge flows.
check_current_sign <- function(current, voltage, time, capacity_ah) {
  known <- which(!is.na(voltage))
  steps <- diff(current[known])
  large <- abs(steps) > 0.1 * capacity_ah
  response <- (steps * diff(voltage[known]))[large]
  charge <- sum(current[-1] * diff(time)) / 3600 / capacity_ah
  change <- sum(diff(voltage[known]))
  opposite <- if (length(response) > 0) {
    sum(response) < -0.5 * sum(abs(response))
  } else {
    abs(charge) > 0.05 && charge * change < 0 && abs(change) > 0.02
  }
  if (opposite) stop_opposite_sign()
}

stop_opposite_sign <- function() {
  stop_cyclelife(
    "The voltage falls when the current rises, so the current has the opposite sign.",
    i = "Make it positive on charge and negative on discharge."
  )
}

# Beyond this, the current between two samples is not known.
gap_seconds <- 300

warn_gaps <- function(series, remedy) {
  steps <- if (length(series$time) > 1 && diff(range(series$time)) > gap_seconds) diff(series$time)
  warn_rows(
    series$rows[which(steps > gap_seconds) + 1],
    paste0("follows a gap of over ", gap_seconds, " s; ", remedy)
  )
}
