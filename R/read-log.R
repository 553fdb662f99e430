# Checks a cell's records against physics. They state the charge twice, in the counters and in
# current times time, and the voltage shows which way it flowed.

# A log is a part (see new_part()) to which the steps below add:
# - `time`, a clock that never falls, and whether the log is `timed` by more than its rows' order;
# - `steps`, the runs of rows with one cycle, step and direction, and the rows' `amounts` of charge;
# - `moves`, how each counter moves in each step, and `meters`, the counters chosen;
# - `facts`, what was found, in words.
check_log <- function(log, options) {
  log$for_cycles <- isTRUE(options$for_cycles)
  log$table$voltage_v <- log$table[["voltage_v"]] %||% NA_real_
  log <- log |>
    with_rows_in_order() |>
    with_clock() |>
    with_current() |>
    cut_log() |>
    with_direction() |>
    with_units() |>
    with_storage() |>
    with_counts() |>
    with_cycle_numbers(options$count)
  check_agreement(log)
  log
}

# In a log, the time falls only now and then. A sorted spreadsheet's falls at half of its rows.
with_rows_in_order <- function(log) {
  time <- log$table[["time_s"]]
  falls <- diff(c(numeric(), time[seq_len(min(length(time), 1e4))]))
  falls <- falls[which(falls != 0)] < 0
  if (length(falls) < 3 || mean(falls) < 0.4) {
    return(log)
  }
  keys <- log$table[intersect(c("cycle", "time_s"), names(log$table))]
  if (mean(falls) < 0.9 && mean(duplicated(keys)) > 0.2) {
    return(log)
  }
  inform_cyclelife("The records of cell {some(log$name)} are put in the order of their time.")
  rows <- if (mean(falls) >= 0.9) rev(seq_along(time)) else do.call(order, unname(keys))
  log$table$.row <- log$table[[".row"]] %||% as.numeric(seq_along(time))
  log$table <- take_rows(log$table, rows)
  log$stamps <- NULL
  log
}

step_numbers <- function(table) {
  steps <- table[["step"]]
  if (is.factor(steps)) {
    numbers <- suppressWarnings(as.numeric(levels(steps)))
    steps <- if (length(numbers) > 0 && !anyNA(numbers)) numbers[steps]
  }
  table[["step_index"]] %||% if (is.numeric(steps)) as.numeric(steps)
}

with_clock <- function(log) {
  log$table$step_index <- step_numbers(log$table)
  time <- log$table[["time_s"]]
  log$timed <- !is.null(time) && !anyNA(column_ends(log$table, "time_s"))
  log$time <- if (log$timed) time else as.numeric(seq_len(nrow(log$table)))
  if (isFALSE(is.unsorted(log$time)) && all(is.finite(log$time[c(1, length(log$time))]))) {
    return(log)
  }
  steps <- if ("step_index" %in% names(log$table)) as.numeric(log$table$step_index)
  mended <- mend_clock_cpp(log$time, steps)
  log$time <- mended$time
  if (mended$restarts > 0) log$facts$time <- paste("starts again", counted(mended$restarts, "time"))
  slips <- mended$slips + sum(is.infinite(time))
  if (slips > 0) {
    inform_cyclelife(
      "The time of cell {some(log$name)} is out of line in {counted(slips, 'single row')},
       and is taken from the rows around."
    )
  }
  if (mended$setbacks > 0) {
    row <- mended$first_setback
    warn_cyclelife(
      "The time of cell {some(log$name)} goes back from {some(time[[row - 1]])} to
       {some(time[[row]])} s at its row {row}, and is made to run on.",
      i = "If rows are repeated there, remove them."
    )
  }
  log
}

# Without a column of current, the counters tell it, and nothing is left to check them by.
with_current <- function(log) {
  table <- log$table
  if ("current_a" %in% names(table)) {
    return(log)
  }
  inform_cyclelife(
    "Cell {some(log$name)} has no current, so its counters are taken as they stand, unchecked."
  )
  change <- function(name) counter_changes(table[[name]] %||% numeric(nrow(table)))
  main <- intersect(c("net_ah", counter_columns), names(table))[[1]]
  is_net <- abs(vote(change(main))) < 0.8
  flow <- if (main != "discharge_capacity_ah") {
    change(main)
  } else if (is_net) {
    -change(main)
  } else {
    abs(change("charge_capacity_ah")) - abs(change(main))
  }
  seconds <- c(0, diff(log$time))
  log$table$current_a <- carried(ifelse(seconds > 0, 3600 * flow / seconds, NA))
  log$derived <- TRUE
  log
}

# A counter that falls to under half has started again; unless it is a net one, which also falls by
# degrees, and falls no faster than usual.
counter_changes <- function(x) {
  x <- carried(replace(x, is.infinite(x), NA))
  change <- c(0, diff(x))
  collapses <- abs(x) < abs(lagged(x, 0)) / 2
  is_net <- abs(vote(change[!collapses])) < 0.8
  pace <- if (is_net) sampled_quantile(abs(change[change != 0]), 0.75) else 0
  ifelse(collapses & abs(change) > 2 * pace, x, change)
}

# Fills each missing value from the last known one, and any at the start from the first.
carried <- function(x) {
  x <- data.table::nafill(data.table::nafill(as.numeric(x), "locf", nan = NA), "nocb", nan = NA)
  replace(x, is.na(x), 0)
}

# Enough evenly spread rows to tell the size of a column.
sampled_quantile <- function(x, probs) {
  # Steps of the golden ratio fall in with no rhythm of the test.
  if (length(x) > 5000) x <- x[ceiling(length(x) * (seq_len(5000) * (sqrt(5) - 1) / 2) %% 1)]
  found <- stats::quantile(x[is.finite(x)], probs, names = FALSE)
  replace(found, is.na(found), 0)
}

# A cycler at rest reads up to about this share of the currents that it runs.
rest_share <- 5e-4

log_executor <- function(log) {
  new_executor(if (nrow(log$table) < 1e5) 1, "Checking", parent.frame(2))
}

cut_log <- function(log, labels = NULL) {
  table <- log$table
  states <- if (is.factor(table[["step"]])) table[["step"]]
  log$span <- diff(sampled_quantile(table$voltage_v, c(0.001, 0.999)))
  found <- cut_steps_cpp(
    list(
      time = log$time, current = table$current_a, voltage = table$voltage_v,
      temperature = table[["temperature_c"]], cycle = table[["cycle"]],
      step = table[["step_index"]], label = labels %||% states
    ),
    rest_share * max(abs(sampled_quantile(table$current_a, c(0.01, 0.99)))), log$span / 2,
    log_executor(log)
  )
  log$amounts <- found$amounts
  log$steps <- list2DF(found$steps)
  rows <- log$steps$first + 1
  log$steps$rows <- diff(c(rows, nrow(table) + 1))
  log$steps$state <- if (is.null(states)) NA else state_signs(levels(states))[states[rows]]
  if ("cycle" %in% names(table)) log$steps$cycle <- as.numeric(table$cycle[rows])
  counters <- intersect(c(counter_columns, energy_columns), names(table))
  log$moves <- lapply(stats::setNames(nm = counters), function(name) {
    survey_counter_cpp(counted_rows(log), counter_view(log, name), log_executor(log))
  })
  log
}

counted_rows <- function(log, ...) list(amounts = log$amounts, first = log$steps$first, ...)

counter_view <- function(log, name, ...) {
  steps <- log$steps
  is_energy <- name %in% energy_columns
  passed <- if (is_energy) {
    abs(steps$work_in + steps$work_out) - steps$lead * abs(carried(steps$first_v))
  } else {
    steps$flow_in + steps$flow_out - steps$lead
  }
  list(
    values = log$table[[name]], weights = if (is_energy) log$table$voltage_v,
    passed = pmax(passed, 0) * (steps$rows > 1), ...
  )
}

# Each step's value before, and `first` for the first.
lagged <- function(x, first = NA) c(first, x[-length(x)])
