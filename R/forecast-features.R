#' Features of each cycle's curves
#'
#' Summarises current, voltage and temperature, in charge and in discharge, by the nine
#' features of Jorge et al. (2023): 54 in all, or 36 without temperature.
#'
#' Columns are named like `discharge_voltage_area`, and end in:
#'
#' | Feature | Meaning |
#' |---|---|
#' | `energy` | the sum of the squared samples, over the duration |
#' | `area` | the integral over time |
#' | `mean`, `rms`, `max`, `min` | as usual |
#' | `fundamental_hz` | the lowest spectral peak of at least 0.3 of the highest, without the mean |
#' | `highest_hz` | where the cumulative magnitude of the spectrum passes 95 % |
#' | `bandwidth_hz` | the width of the band that holds most of the power, without the mean |
#'
#' The energy grows with the rate of sampling, as it does in the paper. The spectrum is always that
#' of the curve at even times. Two definitions depart from the paper, unless `published = TRUE`:
#'
#' | | Default | Published (section 2.1) |
#' |---|---|---|
#' | `energy`, `mean`, `rms` | at even times, so dense sampling weighs no more | of the samples |
#' | `bandwidth_hz` | holds the central 90 % of the power | the central 95 % |
#'
#' `selected = TRUE` keeps the ten features that the paper selected (its Table 5):
#'
#' | Curve | In charge | In discharge |
#' |---|---|---|
#' | `current` | `energy` | `energy` |
#' | `voltage` | `area` | `area`, `mean`, `bandwidth_hz` |
#' | `temperature` | `max`, `highest_hz` | `max`, `bandwidth_hz` |
#'
#' Some features are past capacity under another name. `discharge_current_area` is the capacity
#' itself, and at a constant current `discharge_voltage_area` is nearly proportional to it.
#'
#' Charge and discharge are told by the column `step` if it names them, and otherwise by
#' the sign of the current. With a warning, rows without a cycle are left out, missing samples
#' are interpolated, the largest of several charges in a cycle is used, and a cycle without
#' a charge has `NA` for it. Several charges are told by time that starts again, so they
#' need their rows in order.
#'
#' @param records A data frame with `cell`, `cycle`, `time_s`, `current_a`, `voltage_v` and,
#'   where known, `temperature_c` and `step`.
#' @param clean A logical value: whether to drop samples that lie outside the central 98 % of
#'   their curve by more than half its size.
#' @param threads A whole number of threads, or `NULL` for the option `cyclelife.threads`.
#' @param published A logical value: whether to use the paper's definitions.
#' @param selected A logical value: whether to keep only the paper's ten features.
#' @inheritParams atrp
#' @return A data frame with a row for each cell and cycle. Its attribute `outliers` counts
#'   the samples dropped.
#' @references Jorge, I., Mesbahi, T., Samet, A. and Boné, R. (2023). Time series feature
#'   extraction for lithium-ion batteries state-of-health prediction. *Journal of Energy
#'   Storage*, 59, 106436.
#' @examples
#' features <- cycle_features(simulated_fleet$records)
#' features[1:3, c("cell", "cycle", "discharge_voltage_area")]
#' @export
cycle_features <- function(records, clean = TRUE, unit = "cell", cycle = "cycle", threads = NULL,
                           published = FALSE, selected = published) {
  check_flag(clean)
  check_flag(published)
  check_flag(selected)
  parts <- record_phases(records, c("charge", "discharge"), unit, cycle)
  signals <- c(current = "current_a", voltage = "voltage_v", temperature = "temperature_c")
  found <- lapply(signals[signals %in% names(parts$records)], function(column) {
    signal_features_cpp(
      parts$records$time_s, parts$records[[column]], parts$segments$end, clean, published,
      new_executor(threads, "Computing features")
    )
  })
  kinds <- c(
    "energy", "area", "mean", "rms", "max", "min", "fundamental_hz", "highest_hz", "bandwidth_hz"
  )
  features <- parts$keys
  for (phase in sort(unique(parts$segments$phase))) {
    own <- which(parts$segments$phase == phase)
    segment <- own[match(seq_len(nrow(features)), parts$segments$key[own])]
    for (signal in names(found)) {
      values <- t(found[[signal]][1:9, segment, drop = FALSE])
      features[paste(phase, signal, kinds, sep = "_")] <- replace(values, is.na(values), NA)
    }
  }
  if (selected) features <- keep_published_features(features, names(parts$keys))
  incomplete <- !stats::complete.cases(features)
  warn_cycles(parts$keys, incomplete, "no usable charge or discharge", "Its features are NA.")
  outliers <- sum(vapply(found, function(x) sum(x[10, ]), numeric(1)))
  if (outliers > 0) {
    inform_cyclelife("{counted(outliers, 'outlying sample')} dropped.")
  }
  structure(features, outliers = outliers)
}

keep_published_features <- function(features, keys) {
  selected <- c(
    "charge_current_energy", "discharge_current_energy", "charge_voltage_area",
    "discharge_voltage_area", "discharge_voltage_mean", "discharge_voltage_bandwidth_hz",
    "charge_temperature_max", "charge_temperature_highest_hz", "discharge_temperature_max",
    "discharge_temperature_bandwidth_hz"
  )
  lacking <- setdiff(selected, names(features))
  if (length(lacking) > 0) {
    stop_cyclelife(
      "{.arg records} cannot give the published feature {some_names(lacking)}.",
      i = "The ten need charges, discharges and {.field temperature_c}."
    )
  }
  features[c(keys, selected)]
}
