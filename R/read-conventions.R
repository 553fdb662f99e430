# Brings a cycler's conventions for the sign of current and for time to the package's.

with_direction <- function(table, format, label) {
  if (format$sign < 0) table$current_a <- -table$current_a
  states <- unique(table[["step"]])
  signs <- state_signs(states)
  if (any(signs %in% c(-1, 1))) {
    kind <- match(table$step, states)
    table$step <- ifelse(is.na(signs), states, c("discharge", "rest", "charge")[signs + 2])[kind]
    discharging <- which(signs[kind] < 0)
  } else {
    numbered <- !is.null(states) && !anyNA(suppressWarnings(as.numeric(states)))
    if (numbered && !"step_index" %in% names(table)) {
      table$step_index <- as.numeric(table$step)
    }
    if (format$name != "table" || "step_index" %in% names(table)) table$step <- NULL
    counter <- table[["discharge_capacity_ah"]]
    unsigned <- !isTRUE(min(table$current_a, 0, na.rm = TRUE) < 0)
    discharging <- rising_rows(
      if (unsigned) counter else utils::head(counter, 1e5), table[["step_index"]], unsigned
    )
  }
  if (sum(table$current_a[discharging], na.rm = TRUE) <= 0) {
    return(table)
  }
  if (min(table$current_a, na.rm = TRUE) < -0.05 * max(table$current_a, na.rm = TRUE)) {
    inform_cyclelife(
      "In {some(label)}, discharge is positive; the sign is turned."
    )
    table$current_a <- -table$current_a
  } else {
    table$current_a[discharging] <- -abs(table$current_a[discharging])
  }
  table
}

# The rows at which a counter rises. With `widen`, also the row before each run of them that starts
# from a counter at rest, which is the discharge's first.
rising_rows <- function(counter, step, widen) {
  rows <- which(diff(abs(as.numeric(counter))) > 0) + 1
  if (!widen || is.null(step)) {
    return(rows)
  }
  run <- data.table::rleid(step)
  which(run %in% which(tabulate(run[rows], max(run)) > 0.3 * tabulate(run)))
}

time_unit <- function(table, format) {
  part <- lapply(table[names(table) != "cell"], utils::head, 1e5)
  part$cycle <- numeric(length(part$time_s))
  found <- summarise_cycles(part)
  counted <- any(counter_columns %in% names(table))
  units <- c(1, 60, 3600, 86400)
  ratio <- (found$charge_in + found$charge_out) / found$integral
  fitting <- units[which(abs(log(ratio / units)) < 0.5)]
  if (counted && length(fitting) == 1) fitting else unname(format$units["time_s"] %||% 1)
}

running_time <- function(time) {
  known <- which(!is.na(time))
  back <- c(FALSE, diff(time[known]) < 0 & time[known][-1] <= time[known][-length(known)] / 2)
  time[known] <- time[known] + cumsum(back * c(0, time[known][-length(known)]))
  time
}
