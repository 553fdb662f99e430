# Discharge curves on a grid of voltages, and the features of their change.

grid_size <- 1000

# A matrix of the features, with a row for each cell of the `history`.
curve_summaries <- function(curves, history, from, to, voltage_range) {
  shapes <- early_curves(curves, history, from, to, voltage_range)
  do.call(rbind, lapply(shapes, curve_features, from, to))
}

# For each cell, its `voltage` grid and on it the matrices `charge` and `temperature`. Their columns
# are the cycle `from`, a cycle in the middle if there is one, and `to`.
early_curves <- function(curves, history, from, to, voltage_range) {
  unit <- history$design$unit
  cycle <- history$design$cycle
  curves <- check_columns(check_table(curves), c(unit, cycle, "voltage_v"), "curves")
  raw <- all(c("time_s", "current_a") %in% names(curves))
  if (!raw) {
    check_columns(curves, "discharge_capacity_ah", "curves", "Give it, or time_s and current_a.")
  }
  if (!is.null(voltage_range)) {
    ok <- is.numeric(voltage_range) && length(voltage_range) == 2 && diff(voltage_range) != 0
    check_that(ok, voltage_range, "two different voltages", "voltage_range")
  }
  numbers <- clock_values(in_trained_units(history$design, curves), cycle)
  absent <- setdiff(c(from, to), numbers)
  if (length(absent) > 0 && all(history$every_cycle)) {
    stop_cyclelife(
      "{.arg curves} has no cycle {some(absent)}.",
      i = "Choose {.arg from} and {.arg to} among {some(sort(unique(numbers)), 12)}."
    )
  }
  columns <- intersect(
    c("voltage_v", "temperature_c", if (raw) c("time_s", "current_a") else "discharge_capacity_ah"),
    names(curves)
  )
  values <- list2DF(lapply(stats::setNames(nm = columns), check_numeric_column, data = curves))
  wanted <- which(numbers <= to)
  rows <- split(wanted, factor(exact_labels(curves[[unit]][wanted]), exact_labels(history$names)))
  Map(function(i, every_cycle) {
    picked <- compared_times(sort(unique(numbers[i])), from, to, every_cycle)
    found <- lapply(
      picked, function(number) discharge_curve(take_rows(values, i[numbers[i] %in% number]), raw)
    )
    grid_curves(found, voltage_range)
  }, unname(rows), history$every_cycle)
}

# Among check-ups, the last one stands for `to`, and the nearest earlier one for `from`.
compared_times <- function(times, from, to, every_cycle) {
  nearest <- function(times, wanted) times[which.min(abs(times - wanted))][1]
  if (!every_cycle) {
    to <- nearest(times, to)
    from <- nearest(times[times < to], from)
  }
  c(from, nearest(times[times > from & times < to], (from + to) / 2), to)
}

# One cycle's discharge, at each voltage that is lower than all before it.
discharge_curve <- function(rows, raw) {
  rows <- take_rows(rows, rowSums(!is.finite(as.matrix(rows[names(rows) != "temperature_c"]))) == 0)
  if (raw) {
    rows <- main_discharge(rows)
  } else {
    # A table may run either way in voltage, and noise may turn its charge back.
    rows <- take_rows(rows, order(-rows$voltage_v, rows$discharge_capacity_ah))
  }
  rows <- take_rows(rows, rows$voltage_v < c(Inf, cummin(rows$voltage_v))[seq_len(nrow(rows))])
  if (nrow(rows) >= 5) rows
}

# The unbroken discharge that delivers most, with its charge so far. Time may restart in each step.
main_discharge <- function(records) {
  if (nrow(records) < 2) {
    return(cbind(records, discharge_capacity_ah = records$time_s))
  }
  if (!anyDuplicated(records$time_s) && mean(diff(records$time_s) < 0) > 0.2) {
    records <- take_rows(records, order(records$time_s))
  }
  flow <- -records$current_a
  run <- largest_run(records$time_s, flow, flow > 0.02 * max(abs(flow)))
  cbind(take_rows(records, run$rows), discharge_capacity_ah = run$ah)
}

grid_curves <- function(found, voltage_range) {
  limits <- vapply(
    found[c(1, 3)], function(x) if (is.null(x)) c(NA, NA) + 0 else range(x$voltage_v), numeric(2)
  )
  limits <- c(max(limits[1, ]), min(limits[2, ]))
  usable <- isTRUE(limits[[1]] < limits[[2]])
  limits <- sort(voltage_range %||% if (usable) limits else 0:1)
  voltage <- seq(limits[[2]], limits[[1]], length.out = grid_size)
  on_grid <- function(column) {
    vapply(found, function(curve) {
      if (!usable || sum(!is.na(curve[[column]])) < 2) {
        return(rep(NA_real_, grid_size))
      }
      stats::approx(curve$voltage_v, curve[[column]], voltage, rule = 2)$y
    }, numeric(grid_size))
  }
  list(
    voltage = voltage, charge = on_grid("discharge_capacity_ah"),
    temperature = on_grid("temperature_c")
  )
}

curve_features <- function(curves, from, to) {
  charge <- curves$charge
  change <- charge[, 3] - charge[, 1]
  heat <- curves$temperature
  moments <- function(x) c(min_c = min(x), max_c = max(x), mean_c = mean(x), var_c2 = stats::var(x))
  named <- function(prefix, x) stats::setNames(x, paste0(prefix, "_", names(x) %||% seq_along(x)))
  bands <- matrix(change, ncol = 10)
  size <- sqrt(mean(change^2))
  c(
    dq_min_ah = min(change), dq_var_ah2 = stats::var(change), named("dq", shape_moments(change)),
    stats::setNames(
      highest_peak(charge[, 3], curves$voltage) - highest_peak(charge[, 1], curves$voltage),
      c("dqdv_peak_change_ah_per_v", "dqdv_peak_shift_v")
    ),
    named("dt", c(moments(heat[, 3] - heat[, 1])[c(1, 4)], shape_moments(heat[, 3] - heat[, 1]))),
    named(paste0("tv_", from), moments(heat[, 1])), named(paste0("tv_", to), moments(heat[, 3])),
    named("tv_change", moments(heat[, 3]) - moments(heat[, 1])),
    dq_mean_ah = mean(change), dq_end_ah = change[[grid_size]],
    log_dq_var = log(stats::var(change)), log_dq_range = log(diff(range(change))),
    log_dq_size = log(size),
    log_dq_late_var = log(stats::var(charge[, 3] - charge[, 2])),
    named("dq_band_log_size", log(colMeans(bands^2)) / 2),
    # A band can be flat by chance, and its logarithm would then be noise.
    named("dq_band_log_sd", log(apply(bands, 2, stats::sd) + 0.03 * stats::sd(change)))
  )
}

shape_moments <- function(x) {
  z <- (x - mean(x)) / sqrt(mean((x - mean(x))^2))
  c(skewness = mean(z^3), kurtosis = mean(z^4))
}

# The height and voltage of the greatest slope, over a window of 2 % of the grid.
highest_peak <- function(charge, voltage, lag = 20) {
  slope <- -diff(charge, lag) / diff(voltage, lag)
  if (anyNA(slope)) c(NA, NA) else c(max(slope), voltage[[which.max(slope) + lag / 2]])
}
