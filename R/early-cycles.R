# The features that the paper takes from a table of cycles, and further ones of that kind.

early_columns <- c(
  "capacity_ah", "charge_capacity_ah", "internal_resistance_ohm", "charge_time_min",
  "temperature_avg_c", "temperature_min_c", "temperature_max_c"
)

# A matrix with a row for each cell, or NULL unless the clock is in whole numbers. These features
# name single cycles, which check-ups may happen to hit in a few cells only.
cycle_summaries <- function(history, cycles, to, clean) {
  times <- c(history$time, to)
  if (any(times != trunc(times)) || to < 6 || !"capacity_ah" %in% names(cycles)) {
    return(NULL)
  }
  history <- keep_rows(history, history$time >= 2 & !repeated_rows(history))
  near_end <- length(unique(history$unit[history$time >= to - 2]))
  if (!any(history$every_cycle) && near_end < length(history$names) / 2) {
    return(NULL)
  }
  # Each value is held as it was read and as it was cleaned.
  check_memory(32 * length(history$names) * to * length(early_columns), "Lower {.arg to}.")
  values <- lapply(
    stats::setNames(nm = early_columns), early_column, take_rows(cycles, history$row), clean
  )
  do.call(rbind, lapply(cell_rows(history), function(rows) {
    series_features(Map(function(x, column) {
      known <- rows[!is.na(x[rows])]
      time <- history$time[known]
      replace(
        rep(NA_real_, to), time, if (clean) without_spikes(time, x[known], column) else x[known]
      )
    }, values, early_columns), to)
  }))
}

# A column's values, with NA for what is no measurement.
early_column <- function(column, cycles, clean) {
  if (!column %in% names(cycles)) {
    return(rep(NA_real_, nrow(cycles)))
  }
  free <- inherits(cycles[[column]], "difftime") && !column %in% early_columns
  values <- if (free) as.numeric(cycles[[column]]) else check_numeric_column(cycles, column)
  positive <- c(
    "internal_resistance_ohm", if (clean) c("capacity_ah", "charge_capacity_ah", "charge_time_min")
  )
  replace(values, !is.finite(values) | (column %in% positive & values <= 0), NA)
}

# Replaces each spike by its neighbours' level.
without_spikes <- function(time, x, column, every_cycle = TRUE) {
  if (length(x) < 5 || all(x == x[[1]])) {
    return(x)
  }
  # What that kind of value ordinarily does: two degrees, or a share of its size.
  size <- abs(stats::median(x))
  ordinary <- switch(sub(".*_", "", column), ah = least_spike * size, c = 2, 0.05 * size)
  direction <- if (endsWith(column, "_ah")) falls else rises
  if (!column %in% early_columns) direction <- if (stats::cov(time, x) > 0) rises else falls
  found <- find_spikes(time, x, ordinary, direction, every_cycle)
  ifelse(found$spike, found$level, x)
}

# `series` has each of the early_columns for the cycles from 1 to `to`.
series_features <- function(series, to) {
  capacity <- series$capacity_ah
  resistance <- series$internal_resistance_ohm
  # A cell that stopped short must not pass off its last cycle as cycle `to`.
  at <- function(x, cycle) {
    near <- intersect(cycle + c(0, -1, 1, -2, 2), which(!is.na(x)))
    x[near[1]]
  }
  over <- function(f, x) if (all(is.na(x))) NA_real_ else f(x, na.rm = TRUE)
  line <- function(first) {
    cycles <- intersect(seq(max(first, 2), to), which(!is.na(capacity)))
    if (length(cycles) < 2) {
      return(c(NA, NA))
    }
    slope <- stats::cov(cycles, capacity[cycles]) / stats::var(cycles)
    c(slope, mean(capacity[cycles]) - slope * mean(cycles))
  }
  late_slope <- line(to %/% 2 + 1)[[1]]
  cycles_left <- max(at(capacity, to) - 0.8 * at(capacity, 2), 0) / max(-late_slope, 1e-300)
  features <- c(
    charge_time_2_6_min = over(mean, series$charge_time_min[2:6]),
    stats::setNames(line(2), c("fade_slope_2_TO_ah_per_cycle", "fade_intercept_2_TO_ah")),
    capacity_2_ah = at(capacity, 2), capacity_TO_ah = at(capacity, to),
    capacity_max_minus_2_ah = over(max, capacity) - at(capacity, 2),
    ir_min_ohm = over(min, resistance), ir_max_ohm = over(max, resistance),
    ir_2_ohm = at(resistance, 2), ir_TO_ohm = at(resistance, to),
    ir_TO_minus_2_ohm = at(resistance, to) - at(resistance, 2),
    stats::setNames(line(to - 9), c("fade_slope_last10_ah_per_cycle", "fade_intercept_last10_ah")),
    fade_slope_last_half_ah_per_cycle = late_slope,
    life_by_straight_fade = to + min(cycles_left, 100 * to),
    temperature_max_c = over(max, series$temperature_max_c),
    temperature_min_c = over(min, series$temperature_min_c),
    temperature_avg_c = over(mean, series$temperature_avg_c),
    efficiency = over(stats::median, capacity / series$charge_capacity_ah)
  )
  if (is.na(at(capacity, to))) features[] <- NA
  stats::setNames(features, sub("TO", to, names(features)))
}
