# From records to a row for each cycle.

records_to_cycles <- function(parts, options) {
  if (is.na(parts[[1]]$name)) {
    stop_cyclelife(
      "{some(parts[[1]]$label)} has no cell in data row {some(parts[[1]]$table[['.row']] %||% 1)}.",
      i = "Fill it in, or remove those rows."
    )
  }
  finish_records(lapply(parts, without_uncycled_rows), c(options, for_cycles = TRUE), log_cycles)
}

without_uncycled_rows <- function(part) {
  warn <- function(column, remedy) {
    rows <- is.na(part$table[[column]])
    warn_records(rep(part$name, length(rows)), rows, paste("no", column), remedy)
  }
  if (anyNA(part$table[["cycle"]]) && !all(is.na(part$table$cycle))) {
    warn("cycle", "They are left out.")
    part$table <- take_rows(part$table, !is.na(part$table$cycle))
  }
  for (column in c("time_s", "current_a")) {
    if (anyNA(part$table[[column]])) warn(column, "They are bridged.")
  }
  part
}

# The least, or the `most`, known value of each of the groups 1, 2, ...
by_group <- function(x, group, most = FALSE) {
  rows <- order(group, if (most) -x else x)
  found <- x[rows][!duplicated(group[rows])]
  replace(found, is.nan(found), NA)
}

summarise_steps <- function(steps, time) {
  cycle <- data.table::rleid(steps$cycle)
  discharging <- steps$direction < 0
  on_discharge <- function(x) replace(x, !discharging, NA)
  flowing <- discharging * steps$flow_out
  found <- rowsum(data.frame(
    steps[c(names(amount_sides), "unlogged", "sum_c", "readings_c")], flowing,
    charge_s = steps$seconds * (steps$direction > 0),
    weighted_a = ifelse(flowing > 0, flowing * 3600 * steps$flow_out / steps$seconds, 0)
  ), cycle)
  first <- by_group(on_discharge(seq_along(cycle)), cycle)
  last <- by_group(on_discharge(seq_along(cycle)), cycle, most = TRUE)
  last[is.na(last)] <- which(!duplicated(cycle, fromLast = TRUE))[is.na(last)]
  data.frame(
    found, cycle = steps$cycle[last], first_v = steps$first_v[first],
    least_current = by_group(steps$least_current, cycle),
    least_v = by_group(on_discharge(steps$least_v), cycle),
    most_v = by_group(steps$most_v, cycle, most = TRUE), least_c = by_group(steps$least_c, cycle),
    most_c = by_group(steps$most_c, cycle, most = TRUE),
    seconds = time[steps$first[last] + steps$rows[last]],
    discharges = !is.na(first), step = ifelse(is.na(first), last, first), row.names = NULL
  )
}

# They follow all others, the user's conditions too.
clock_columns <- c("days", "throughput_ah", "discharge_current_a", "file_cycle")

# A time that starts this late is a date in seconds, and no time since the test began.
latest_start_s <- 1e9

log_cycles <- function(log) {
  found <- summarise_steps(log$steps, log$time)
  if (anyDuplicated(found$cycle)) {
    warn_cyclelife(
      "Cell {some(log$name)} comes back to cycle {found$cycle[anyDuplicated(found$cycle)]}.",
      i = "Each stretch has its own row. To number them anew, set {.code count = TRUE}."
    )
  }
  ratio <- function(x, y) ifelse(x > 0 & y > 0, x / y, NA_real_)
  origin <- if (log$time[[1]] > latest_start_s) log$time[[1]] else min(log$time[[1]], 0)
  table <- data.frame(
    cycle = found$cycle, capacity_ah = found$charge_out, charge_capacity_ah = found$charge_in,
    discharge_energy_wh = found$energy_out, charge_energy_wh = found$energy_in,
    efficiency = ratio(found$charge_out, found$charge_in),
    charge_time_min = if (log$timed) found$charge_s / 60 else NA_real_,
    min_current_a = found$least_current, min_voltage_v = found$least_v,
    max_voltage_v = found$most_v, temperature_avg_c = found$sum_c / found$readings_c,
    temperature_min_c = found$least_c, temperature_max_c = found$most_c,
    complete = whole_discharges(found, log$table$current_a),
    days = if (log$timed) (found$seconds - origin) / 86400 else NA_real_,
    throughput_ah = cumsum(found$charge_in + found$charge_out + found$unlogged),
    discharge_current_a = ratio(found$weighted_a, found$flowing)
  )
  table$temperature_avg_c[found$readings_c == 0] <- NA
  table$file_cycle <- log$steps[["file_cycle"]][found$step]
  if (!"temperature_c" %in% names(log$table)) table[grep("^temperature", names(table))] <- NULL
  warn_giant_cell(table, log$label)
  table
}

# Very few cells hold more Ah than this, and most hold more mAh.
largest_cell_ah <- 500

# A current and a counter that are both in milli-units agree with each other.
warn_giant_cell <- function(table, label) {
  capacity <- stats::median(table$capacity_ah)
  if (isTRUE(capacity > largest_cell_ah && max(table$max_voltage_v) < 5)) {
    warn_cyclelife(
      "{some(label)} has {format_number(capacity, 4)} Ah at the voltage of one cell.",
      i = "It is left as it is. If the file is in mA and mAh, {.fn cycler_format} sets the units."
    )
  }
}

# Only the ends of a log can cut a discharge short. There, it is judged by the voltages at which the
# others start and stop.
whole_discharges <- function(found, current) {
  least <- 1e-4 * max(found[c("charge_in", "charge_out")])
  whole <- found$charge_out > least & found$discharges
  rows <- which(whole)
  if (length(rows) == 0) {
    return(whole)
  }
  span <- max(found$most_v[rows]) - min(found$least_v[rows])
  last <- nrow(found)
  usual_end <- stats::median(found$least_v[utils::tail(setdiff(rows, last), 5)])
  running <- isTRUE(current[[length(current)]] < 0.02 * found$least_current[last])
  short <- found$least_v[last] > usual_end + span * if (running) 0.01 else 0.1
  whole[[last]] <- whole[[last]] && !(if (is.na(short)) running else short)
  usual_start <- stats::median(found$first_v[utils::head(setdiff(rows, 1), 5)])
  late <- current[[1]] < 0.02 * found$least_current[1] &&
    found$first_v[1] < usual_start - 0.05 * span
  whole[[1]] <- whole[[1]] && !isTRUE(late)
  whole
}
