#' A duty cycle from a log
#'
#' Turns a log of how a cell is used into a duty, for the argument `profile` of
#' [predict()][predict.cyclelife_degradation], [retention()], [b_life()], [warranty()], [verdict()]
#' and the rest, or for `duties` in [degradation_model()]. `vignette("service")` goes from a test to
#' a ten-year guarantee.
#'
#' @section The log:
#' It has a row for each sample, at any step, even or not. Its columns are a clock and any stresses,
#' under the model's names. A stress holds until the next sample, but `soc` is linear between
#' samples. The log's length is its span plus one usual step. Results of [read_records()] and
#' [estimate_soc()] are logs as they are.
#'
#' The clock's unit comes from its class (date-times, dates, durations) or from the end of its name,
#' as in `time_s`, `minutes`, `hours` or `days`.
#'
#' | In the log | What happens, with a message |
#' |---|---|
#' | `soc` above 1.5 | it is read as a percentage; beyond empty or full, the row is refused |
#' | unsorted times | the rows are sorted |
#' | a repeated time | the last such row counts |
#' | a missing value | `soc` is interpolated, and any other stress holds |
#' | a step of over 20 usual ones | the same, across the gap |
#' | an end far from the start | the way back counts as throughput, at the log's usual rate |
#' | a noisy or rounded `soc` | nothing, but a `min_depth` is suggested |
#'
#' @section The cycles:
#' Cycles are counted from `soc` by the rainflow method of ASTM E1049. A log that repeats is a
#' closed loop, and has no half cycles. Each cycle has its depth `dod`, its mean `soc`, and its
#' rates `charge_c` and `discharge_c`. A rate is the mean while charging or discharging, weighted by
#' throughput, so rests do not count. Equivalent full cycles, `efc`, are the sum of the depths. They
#' stay as logged while the cell fades: the same window of a smaller capacity would give fewer, and
#' the same energy deeper cycles. A log without `soc` may give a running count as a column `efc`.
#'
#' @section How a model reads a duty:
#' Each loss ages at the mean of its rates, not at its mean stress. The calendar loss follows the
#' log's time, and the cycling loss its throughput. `newdata` gives any stress that the duty lacks.
#'
#' A fit knows a cycled cell by its mean `soc`. So while the cell is being charged or discharged,
#' the calendar loss takes the mean `soc` of that cycle too, and at rest the logged one. A duty that
#' repeats a tested cycle then gets that condition's life. A rest is where the cell moves at under a
#' quarter of its cycle's rate.
#'
#' Every interval includes the gap between laboratory and service; see [degradation_prior()]. A
#' printed result says how the loss divides between calendar and cycling, and what share comes from
#' stresses outside the test. It warns if over a tenth comes from stresses that would by themselves.
#'
#' @param log A data frame with a row for each sample.
#' @param time A string: the column of the log's clock. If it is not given and there is no `time_s`,
#'   it is the one column with a known unit.
#' @param climate A data frame of further stresses with its own clock, such as a year of hourly
#'   temperatures, or `NULL`. It repeats on its own period. It starts with the log, or keeps its
#'   dates if both have dates.
#' @param repeats A logical value: whether the log repeats for ever. If not, a time past its end is
#'   refused.
#' @param capacity_ah A number: the cell's capacity, to find the state of charge from the column
#'   `current_a`, which is positive on charge. It starts at the log's first `soc`, or else reaches 1
#'   at its highest. `NULL` uses the column `soc`.
#' @param min_depth A number from 0 to 1: cycles of less depth are taken for noise, and ignored.
#' @return A list of class `cyclelife_duty`, with [methods][duty-methods] to print, plot and
#'   tabulate it. It keeps every cycle, but at most 20,000 moments of the log, so a prediction takes
#'   no longer for a long log.
#' @references ASTM E1049-85 (2017). *Standard Practices for Cycle Counting in Fatigue Analysis*.
#' @seealso [duty_mix()] for users who differ.
#' @examples
#' duty <- duty_cycle(simulated_service$log, climate = simulated_service$climate)
#' duty
#' head(tidy(duty))
#'
#' # Storage in a warehouse needs only the climate
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' predict(fit, threshold = 0.8, profile = duty_cycle(simulated_service$climate))
#' @export
duty_cycle <- function(log, time = "time_s", climate = NULL, repeats = TRUE, capacity_ah = NULL,
                       min_depth = 0) {
  time <- if (!missing(time)) check_string(time)
  check_flag(repeats)
  is_depth <- is_number(min_depth) && min_depth >= 0 && min_depth < 1
  check_that(is_depth, min_depth, "a depth from 0 to 1, such as 0.01", "min_depth")
  check_given(log, "Give a data frame with a row for each sample.")
  log <- with_charge(read_samples(log_table(log), time, "log"), capacity_ah)
  if (!is.null(climate)) climate <- read_climate(check_table(climate), log)
  log$stress[overridden_stresses(log, climate)] <- NULL
  if (length(log$stress) + length(climate$stress) == 0) {
    stop_cyclelife("{.arg log} has no stress beside its clock.", i = "Add a column such as soc.")
  }
  period <- if (repeats && !is.null(climate)) common_period(log, climate) else sample_days(log)
  dwell <- dwell_moments(log, climate, period)
  duty <- list(
    days = sample_days(log), period = period, repeats = repeats, samples = length(log$time)
  )
  parts <- if (!is.null(log$stress[["soc"]])) {
    cycled_parts(log, climate, duty, dwell, min_depth)
  } else {
    uncycled_parts(log, climate, duty, dwell)
  }
  new_duty(c(duty, parts))
}

# A duty has the length of its log in `days`, and that of its log and climate together as `period`.
# Its `dwell` and its `throughput` divide that period into pieces, each with its `start` in days,
# its `amount` of days or of equivalent full cycles, and its `stress`. The `id` is the same for two
# duties of one log.
new_duty <- function(parts) {
  dwell <- parts$dwell
  # One number for each stress, which differs if its mean, its spread or its timing does.
  sums <- lapply(dwell$stress, function(x) {
    values <- if (is.numeric(x)) as.numeric(x) else match(x, sorted_names(x))
    stats::weighted.mean((values + 1 + dwell$start / parts$period)^2, dwell$amount)
  })
  labels <- lapply(Filter(Negate(is.numeric), dwell$stress), \(x) as.character(sorted_names(x)))
  summary <- list(signif(c(parts$period, parts$efc, unlist(sums)[sort(names(sums))]), 6), labels)
  new_result(
    c(list(format_version = current_format, id = rlang::hash(summary)), parts), "cyclelife_duty"
  )
}

# All that a model reads of it.
without_cycle_table <- function(duty) replace(duty, "cycles", list(NULL))

is_duty <- function(x) inherits(x, c("cyclelife_duty", "cyclelife_duty_mix"))

# The result of estimate_soc() keeps its times in an attribute. as.data.frame() would copy every
# column of a data.table.
log_table <- function(log) {
  check_that(is.data.frame(log), log, "a data frame", "log")
  times <- attr(log, "time", exact = TRUE)
  is_estimate <- ".pred" %in% names(log) && length(times) == nrow(log)
  columns <- if (is_estimate) list(time_s = times, soc = log$.pred) else lapply(log, identity)
  check_table(
    structure(columns, class = "data.frame", row.names = .set_row_names(nrow(log))), arg = "log"
  )
}

# It has the days by which the log starts later as its `lead`.
read_climate <- function(climate, log) {
  climate <- read_samples(climate, NULL, "climate")
  if (length(climate$stress) == 0 || any(c("soc", "efc", "current_a") %in% names(climate$stress))) {
    stop_cyclelife(
      "{.arg climate} must hold stresses such as {.code temperature_c}, and no charge or current."
    )
  }
  dated <- log$is_dated && climate$is_dated
  climate$lead <- if (dated) log$time[[1]] * log$days - climate$time[[1]] * climate$days else 0
  climate
}

climate_at <- function(climate, days) {
  if (!is.null(climate)) stresses_at(climate, days + climate$lead)
}

overridden_stresses <- function(log, climate) {
  counted <- if (!is.null(log$stress[["soc"]])) c(cycle_stresses, "efc")
  columns <- intersect(names(log$stress), c(names(climate$stress), counted))
  for (column in columns) {
    inform_cyclelife(
      "Column {some(column)} of {.arg log} is not used: it comes from
       {if (column %in% counted) 'the state of charge' else 'the climate'}."
    )
  }
  columns
}

uncycled_parts <- function(log, climate, duty, dwell) {
  counter <- log$stress[["efc"]]
  log$stress$efc <- NULL
  parts <- list(dwell = duty_pieces(log, climate, dwell, diff(c(dwell$start, duty$period))))
  if (is.null(counter)) {
    return(parts)
  }
  back <- which(diff(counter) < 0)
  if (length(back) > 0) {
    stop_cyclelife(
      "Column {.code efc} runs backwards in row {user_rows(log, back[[1]] + 1)} of {.arg log}."
    )
  }
  # The last step goes on at the mean rate.
  counter <- c(
    counter, counter[[1]] + diff(range(counter)) * (log$end - log$time[[1]]) / diff(range(log$time))
  )
  trace <- list(
    time = c(log$time, log$end), soc = counter, end = log$end, closed = FALSE, jumps = FALSE
  )
  moments <- throughput_moments(log, trace, duty)
  parts$efc <- moments$total
  parts$throughput <- throughput_pieces(log, climate, duty, moments, parts$efc)
  parts
}

# A cell rests while it moves at under this share of its cycle's rate.
resting_share <- 0.25

# The dwell also has the `cycle_soc` of each piece's cycle, and whether the cell is `moving` then.
cycled_parts <- function(log, climate, duty, dwell, min_depth) {
  trace <- charge_trace(log, duty$repeats, min_depth)
  used <- throughput_moments(log, trace, duty)
  times <- own_times(log, c(dwell$at, used$at))
  found <- rainflow(
    trace, trace_stresses(log, climate, duty, trace$rows), times, log$days, min_depth
  )
  cycles <- found$table
  efc <- sum(crossprod(cycles$dod, cycles$count))
  of_cycles <- c(
    "soc", Filter(function(x) nrow(cycles) > 0 && !is.na(cycles[[x]][[1]]), cycle_stresses)
  )
  # A moment in a stretch that was too shallow to count goes with the first cycle.
  own <- take_rows(cycles[of_cycles], replace(found$at, is.na(found$at), 1))
  rows <- seq_along(dwell$at)
  dwell <- duty_pieces(log, climate, dwell, diff(c(dwell$start, duty$period)))
  logged <- replace(trace, c("time", "soc", "end"), list(log$time, log$stress$soc, log$end))
  dwell$stress$soc <- charge_at(logged, times[rows], log$days)$soc
  throughput <- throughput_pieces(log, climate, duty, used, efc)
  if (!is.null(throughput)) {
    throughput$stress[of_cycles] <- take_rows(own, -rows)
    dwell$stress[of_cycles[-1]] <- lapply(own[-1], `[`, rows)
    dwell$cycle_soc <- own$soc[rows]
    rate <- charge_at(trace, times[rows], log$days)$rate
    usual <- ifelse(rate > 0, cycles$charge_c[found$at[rows]], cycles$discharge_c[found$at[rows]])
    dwell$moving <- (abs(rate) > resting_share * usual) %in% TRUE
  }
  list(dwell = dwell, throughput = throughput, efc = efc, cycles = cycles)
}

# The stresses beside `soc` at the `rows` that a trace keeps. A number from the climate is its mean
# over some of the log's rounds.
trace_stresses <- function(log, climate, duty, rows) {
  stress <- log$stress[names(log$stress) != "soc"]
  time <- log$time
  if (!is.null(rows)) {
    stress <- lapply(stress, `[`, c(rows[-1] - 1, rows[[length(rows)]]))
    time <- time[rows]
  }
  if (is.null(climate)) {
    return(stress)
  }
  rounds <- max(floor(duty$period / duty$days), 1)
  rounds <- spread_rows(rounds, min(ceiling(2e5 / length(time)), 400)) - 1
  days <- (time - log$time[[1]]) * log$days
  in_rounds <- climate_at(climate, outer(days, rounds * duty$days, "+"))
  c(stress, lapply(in_rounds, function(x) {
    if (is.numeric(x) && !is.object(x)) rowMeans(matrix(x, length(days))) else x[seq_along(days)]
  }))
}
