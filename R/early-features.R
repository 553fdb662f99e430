#' Features of a cell's first cycles
#'
#' Computes the 33 features of Zhang et al. (2023), as far as the input allows,
#' and further ones that predict life better. No cycle after `to` is read.
#'
#' With the default cycles, and \eqn{\Delta Q(V)} for the discharge curve of cycle
#' 100 less that of cycle 10, the paper's features are:
#'
#' | Columns | Meaning | Needs |
#' |---|---|---|
#' | `charge_time_2_6_min` | mean of cycles 2 to 6 | `charge_time_min` |
#' | `dq_min_ah`, `dq_var_ah2`, `dq_skewness`, `dq_kurtosis` | of \eqn{\Delta Q(V)} | `curves` |
#' | `dqdv_peak_change_ah_per_v`, `dqdv_peak_shift_v` | of the highest peak | `curves` |
#' | `fade_slope_2_100_ah_per_cycle`, `fade_intercept_2_100_ah` | least squares | capacity |
#' | `capacity_2_ah`, `capacity_100_ah`, `capacity_max_minus_2_ah` | | capacity |
#' | `dt_*`, `tv_10_*`, `tv_100_*`, `tv_change_*` | 16, of \eqn{T(V)} | `curves$temperature_c` |
#' | `ir_*_ohm` | least, greatest, first, last, change | `internal_resistance_ohm` |
#'
#' The further ones are the mean, end value and log sizes of \eqn{\Delta Q(V)}; its
#' log size and spread in each of ten bands of voltage, from the highest down
#' (`dq_band_*`); the log size of the change in the
#' later half of the window; the fade over the last 10 and the last 50 cycles; the cycle
#' at which the latter would reach 80 % of cycle 2's capacity (`life_by_straight_fade`); and the
#' temperatures and coulombic efficiency, if `cycles` has them. A message names the
#' groups that the input does not allow; they have no column. A cell that lacks
#' what others have gets `NA`, with a warning.
#'
#' Curves are compared at 1,000 even voltages, each at the moment when the
#' discharge first fell to it. Kurtosis is not in excess, and variances divide by
#' \eqn{n - 1}. A resistance of zero is missing. With `clean`, a spike (see [histories])
#' is replaced by the running median of its neighbours.
#'
#' @param cycles A data frame with a row for each cell and cycle: `capacity_ah` or
#'   `discharge_capacity_ah` and, where known, `charge_capacity_ah`,
#'   `internal_resistance_ohm`, `charge_time_min`, `temperature_avg_c`,
#'   `temperature_min_c` and `temperature_max_c`.
#' @param curves A data frame or `NULL`: the cell, the cycle, `voltage_v`, and
#'   either `discharge_capacity_ah` or, for raw records, `time_s` and `current_a`.
#'   It may have `temperature_c`.
#' @param from,to Whole numbers: the cycles whose curves are compared.
#' @param clean A logical value: whether to replace spikes.
#' @param voltage_range A numeric vector of the lowest and highest voltage to
#'   compare, or `NULL` for what both of a cell's curves cover.
#' @inheritParams atrp
#' @return A data frame with a row for each cell. Its attribute `paper` names the
#'   columns that are the paper's, and `spikes` counts the values replaced.
#' @references Zhang, H., Su, Y., Altaf, F., Wik, T. and Gros, S. (2023).
#'   Interpretable battery cycle life range prediction using early cell degradation
#'   data. *IEEE Transactions on Transportation Electrification*, 9, 2669-2682.
#' @examples
#' features <- early_features(simulated_early$cycles, simulated_early$curves)
#' features[1:3, c("cell", "log_dq_var", "capacity_100_ah")]
#' @export
early_features <- function(cycles, curves = NULL, from = 10, to = 100, clean = TRUE,
                           voltage_range = NULL, unit = "cell", cycle = "cycle", time = NULL) {
  cycle <- clock_column(cycle, time)
  check_count(to, min = max(check_count(from, min = 0) + 1, 6))
  check_flag(clean)
  cells <- early_series(cycles, to, clean, unit, cycle)
  if (!is.null(curves)) {
    shapes <- early_curves(curves, names(cells$series), from, to, voltage_range, unit, cycle)
  }
  rows <- lapply(seq_along(cells$series), function(k) {
    c(
      series_features(cells$series[[k]], to),
      if (!is.null(curves)) curve_features(shapes[[k]], from, to)
    )
  })
  features <- as.data.frame(do.call(rbind, rows))
  features[] <- lapply(features, function(x) replace(x, !is.finite(x), NA))
  features <- features[colSums(!is.na(features)) > 0]
  paper <- paper_features(from, to)
  report_features(features, paper, cells)
  structure(
    cbind(stats::setNames(data.frame(cells$names), unit), features),
    paper = intersect(unlist(paper), names(features)), spikes = cells$spikes
  )
}

paper_features <- function(from, to) {
  moments <- c("min_c", "max_c", "mean_c", "var_c2")
  groups <- list(
    `charge time` = "charge_time_2_6_min",
    `discharge curve` = c(
      "dq_min_ah", "dq_var_ah2", "dq_skewness", "dq_kurtosis", "dqdv_peak_change_ah_per_v",
      "dqdv_peak_shift_v"
    ),
    capacity = c(
      "fade_slope_2_TO_ah_per_cycle", "fade_intercept_2_TO_ah", "capacity_2_ah", "capacity_TO_ah",
      "capacity_max_minus_2_ah"
    ),
    `temperature curve` = c(
      "dt_min_c", "dt_var_c2", "dt_skewness", "dt_kurtosis",
      paste("tv", rep(c(from, to, "change"), each = 4), moments, sep = "_")
    ),
    resistance = c("ir_min_ohm", "ir_max_ohm", "ir_2_ohm", "ir_TO_ohm", "ir_TO_minus_2_ohm")
  )
  lapply(groups, sub, pattern = "TO", replacement = to)
}

report_features <- function(features, paper, cells) {
  absent <- vapply(paper, function(group) sum(!group %in% names(features)), integer(1))
  notes <- c(
    if (any(absent > 0)) {
      "The input allows {33 - sum(absent)} of the paper's 33 features. Not computed:
       {paste0(names(absent), ' (', absent, ')')[absent > 0]}."
    },
    if (cells$spikes > 0) "{counted(cells$spikes, 'spike')} replaced by a running median."
  )
  if (length(notes) > 0) inform_cyclelife(notes)
  incomplete <- !stats::complete.cases(features)
  if (any(incomplete)) {
    warn_cyclelife(
      "Cell {some_names(cells$names[incomplete])} lacks the cycles, curves or values for
       {some(names(features)[colSums(is.na(features)) > 0], 3)}.",
      i = "Those features are NA."
    )
  }
}

early_columns <- c(
  "capacity_ah", "charge_capacity_ah", "internal_resistance_ohm", "charge_time_min",
  "temperature_avg_c", "temperature_min_c", "temperature_max_c"
)

# For each cell, a matrix of its per-cycle values from cycle 2 on, with NA for what is absent.
early_series <- function(cycles, to, clean, unit, cycle) {
  given <- cycles
  cycles <- check_table(cycles)
  if (!"capacity_ah" %in% names(cycles)) {
    names(cycles)[names(cycles) == "discharge_capacity_ah"] <- "capacity_ah"
  }
  history <- as_history(capacity_ah ~ 1, cycles, unit, cycle, arg = "cycles")
  last <- max(check_no_repeats(check_whole_clock(history))$time)
  if (last < to) {
    stop_cyclelife(
      "No cell has reached cycle {to}; the furthest is at {last}.", i = "Lower {.arg to}."
    )
  }
  # Each value is held as it was read and as it was cleaned, and is copied to compare the two.
  check_memory(32 * length(history$names) * to * length(early_columns), "Lower {.arg to}.")
  history <- keep_rows(history, history$time >= 2 & history$time <= to)
  values <- early_values(take_rows(cycles, history$row), clean)
  raw <- lapply(cell_rows(history), function(rows) {
    series <- matrix(NA_real_, to, ncol(values), dimnames = dimnames(values))
    series[history$time[rows], ] <- values[rows, ]
    series
  })
  series <- if (clean) lapply(raw, clean_series) else raw
  list(
    names = given_names(history, given),
    series = stats::setNames(series, exact_labels(history$names)),
    spikes = sum(unlist(raw) != unlist(series), na.rm = TRUE)
  )
}

early_values <- function(cycles, clean) {
  values <- matrix(
    NA_real_, nrow(cycles), length(early_columns), dimnames = list(NULL, early_columns)
  )
  for (column in intersect(early_columns, names(cycles))) {
    values[, column] <- check_numeric_column(cycles, column)
  }
  positive <- c(
    "internal_resistance_ohm", if (clean) c("capacity_ah", "charge_capacity_ah", "charge_time_min")
  )
  values[!is.finite(values) | (values <= 0 & col(values) %in% match(positive, early_columns))] <- NA
  values
}

# Replaces each spike by its neighbours' level.
clean_series <- function(series) {
  for (column in early_columns) {
    known <- which(!is.na(series[, column]))
    if (length(known) < 5) next
    x <- series[known, column]
    # What that kind of value ordinarily does: two degrees, or a share of its size.
    ordinary <- switch(
      sub(".*_", "", column), ah = least_spike * stats::median(x), c = 2, 0.05 * stats::median(x)
    )
    direction <- if (endsWith(column, "_ah")) falls else rises
    found <- find_spikes(known, x, ordinary, direction)
    series[known[found$spike], column] <- found$level[found$spike]
  }
  series
}

series_features <- function(series, to) {
  series <- as.data.frame(series)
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
