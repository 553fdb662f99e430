#' Features of a cell's first cycles
#'
#' Computes the level, slope and bend of every numeric column of a history, on any clock; the 33
#' features of Zhang et al. (2023), as far as the input allows; and further ones of their kind. No
#' row after `to` is read.
#'
#' The columns `*_level`, `*_slope` and `*_bend` come from the least-squares parabola through a
#' cell's rows: its mean over the times from 0 to `to`, its slope half way, and its second
#' derivative. So cells that were checked on other days are comparable. Two rows give no bend. A
#' column that is constant within each cell, such as a stress, only has a level. Leave out any
#' column that tells of the cell's future; one named like `life`, `rul`, `eol` or `failed` is left
#' out with a message. Every-cycle rows count from cycle 2, and `discharge_capacity_ah` is called
#' `capacity_ah`.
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
#' discharge first fell to it. Among check-ups, a cell's last curve stands for `to`, and its nearest
#' earlier one for `from`. The features that name single cycles need a clock of whole numbers, and
#' rows within two of `to`. Kurtosis is not in excess, and variances divide by
#' \eqn{n - 1}. A resistance of zero is missing. With `clean`, a spike (see [histories])
#' is replaced by the running median of its neighbours.
#'
#' @param cycles A data frame with a row for each cell and measurement; see [histories]. The paper's
#'   features read `capacity_ah` or `discharge_capacity_ah`, `charge_capacity_ah`,
#'   `internal_resistance_ohm`, `charge_time_min`, `temperature_avg_c`, `temperature_min_c` and
#'   `temperature_max_c`.
#' @param curves A data frame or `NULL`: the cell, the clock, `voltage_v`, and
#'   either `discharge_capacity_ah` or, for raw records, `time_s` and `current_a`.
#'   It may have `temperature_c`.
#' @param from,to Numbers: the times whose curves are compared. `to` ends the early rows.
#' @param clean A logical value: whether to replace spikes.
#' @param voltage_range A numeric vector of the lowest and highest voltage to
#'   compare, or `NULL` for what both of a cell's curves cover.
#' @inheritParams atrp
#' @return A data frame with a row for each cell. Its attribute `paper` names the
#'   columns that are the paper's, and `spikes` counts the values replaced. Where no
#'   feature's name holds `to`, a last column `features_to` does. A formula's dot leaves
#'   it out, and a model refuses to predict from features of another `to`.
#' @references Zhang, H., Su, Y., Altaf, F., Wik, T. and Gros, S. (2023).
#'   Interpretable battery cycle life range prediction using early cell degradation
#'   data. *IEEE Transactions on Transportation Electrification*, 9, 2669-2682.
#' @examples
#' features <- early_features(simulated_early$cycles, simulated_early$curves)
#' features[1:3, c("cell", "log_dq_var", "capacity_100_ah")]
#'
#' # Check-ups on a clock of days
#' head(early_features(simulated_storage, to = 200, time = "days"))
#' @export
early_features <- function(cycles, curves = NULL, from = 10, to = 100, clean = TRUE,
                           voltage_range = NULL, unit = "cell", cycle = "cycle", time = NULL,
                           checkups = NULL) {
  cycle <- clock_column(cycle, time)
  check_flag(clean)
  table <- check_table(cycles)
  if (!"capacity_ah" %in% names(table)) {
    names(table)[names(table) == "discharge_capacity_ah"] <- "capacity_ah"
  }
  check_history_columns(table, check_string(unit), cycle, "cycles")
  columns <- trend_columns(table, c(unit, cycle))
  history <- early_history(
    table, c(intersect("capacity_ah", columns), columns)[[1]], unit, cycle, time, checkups
  )
  check_early_window(history, from, to, !is.null(curves))
  early <- keep_rows(
    history, history$time <= to & (history$time >= 2 | !history$every_cycle[history$unit])
  )
  reached <- check_reached(reached_end(history, history$time <= to, to), history, to)
  trends <- trend_features(early, table, columns, to, clean, reached)
  features <- cbind(
    cycle_summaries(early, table, to, clean),
    if (!is.null(curves)) curve_summaries(curves, history, from, to, voltage_range), trends$features
  )
  features <- as.data.frame(replace(features, !is.finite(features), NA))
  features <- features[colSums(!is.na(features)) > 0]
  paper <- paper_features(from, to)
  report_features(features, paper, history$names, trends$spikes)
  cells <- stats::setNames(data.frame(given_names(history, cycles)), unit)
  structure(
    cbind(cells, with_window(features, to)),
    paper = intersect(unlist(paper), names(features)), spikes = trends$spikes
  )
}

# The `column` shows which rows are measurements, and so whether they are every cycle.
early_history <- function(table, column, unit, cycle, time, checkups) {
  formula <- rlang::new_formula(as.name(column), 1)
  history <- as_history(formula, table, unit, cycle, time, checkups, "cycles")
  check_no_repeats(history, history$every_cycle[history$unit])
}

check_early_window <- function(history, from, to, with_curves) {
  if (all(history$every_cycle)) {
    return(check_count(to, min = max(if (with_curves) check_count(from, min = 0) + 1, 6)))
  }
  check_that(is_number(to) && to > 0, to, "a positive time", "to")
  if (with_curves) check_that(is_number(from) && from < to, from, "a time before `to`", "from")
}

check_reached <- function(reached, history, to) {
  last <- max(history$time, 0)
  if (last < to && (all(history$every_cycle) || !any(reached))) {
    stop_cyclelife(
      "No cell has reached {describe_time(history$design, to)}; the furthest is at {some(last)}.",
      i = "Lower {.arg to}."
    )
  }
  if (!any(reached)) {
    stop_cyclelife(
      "No cell was measured shortly before {describe_time(history$design, to)}.",
      i = "Set {.arg to} to the time of a measurement."
    )
  }
  reached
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

report_features <- function(features, paper, names, spikes) {
  absent <- vapply(paper, function(group) sum(!group %in% names(features)), integer(1))
  notes <- c(
    # A history with none of the paper's columns is not of its kind.
    if (any(absent > 0) && sum(absent) < 33) {
      "The input allows {33 - sum(absent)} of the paper's 33 features. Not computed:
       {paste0(names(absent), ' (', absent, ')')[absent > 0]}."
    },
    if (spikes > 0) "{counted(spikes, 'spike')} replaced by a running median."
  )
  if (length(notes) > 0) inform_cyclelife(notes)
  incomplete <- !stats::complete.cases(features)
  if (any(incomplete)) {
    warn_cyclelife(
      "Cell {some_names(names[incomplete])} lacks the cycles, curves or values for
       {some(names(features)[colSums(is.na(features)) > 0], 3)}.",
      i = "Those features are NA."
    )
  }
}
