#' Open-circuit voltage from a slow test
#'
#' Builds a rising curve of voltage against state of charge from the largest unbroken discharge and
#' the largest unbroken charge in the records.
#'
#' The discharge defines the capacity and the scale. Half the gap to the charge is added to it,
#' which cancels most resistance and hysteresis. If the charge ends at the voltage where the
#' discharge began, any difference in their lengths is taken as the counter's, and it is stretched
#' to fit. Otherwise it is placed by its own count from empty, and the usual gap serves beyond it.
#' Near the ends, where the branches part widely, the gap is limited to twice the usual one.
#' Without a charge, the discharge serves alone, with a warning.
#'
#' @param records A data frame with `time_s`, `current_a` and `voltage_v`, in the order logged.
#'   Time may start again between the steps.
#' @param object A result of `ocv_curve()`.
#' @param ... Must be empty.
#' @return A data frame of 201 rows: `soc`, `voltage_v`, and the branches `discharge_v` and
#'   `charge_v`. Its attribute `capacity_ah` is the charge that the discharge delivered.
#' @examples
#' curve <- ocv_curve(simulated_drive$slow)
#' attr(curve, "capacity_ah")
#' autoplot(curve)
#' @export
ocv_curve <- function(records) {
  columns <- c("time_s", "current_a", "voltage_v")
  records <- check_columns(check_table(records), columns, "records")
  records <- list2DF(lapply(stats::setNames(nm = columns), check_numeric_column, data = records))
  complete <- is.finite(rowSums(records))
  warn_rows(which(!complete), "has a missing value, and is left out")
  records <- take_rows(records, complete)
  if (isTRUE(mean(diff(records$time_s) < 0) > 0.2)) {
    records <- take_rows(records, order(records$time_s))
  }
  down <- slow_branch(records, -1)
  up <- slow_branch(records, 1)
  if (is.null(down %||% up)) stop_cyclelife("{.arg records} has no discharge of ten samples.")
  rising <- function(branch) !is.null(branch) && stats::cor(branch$ah, branch$voltage) > 0
  if (is.null(down) && rising(up)) stop_cyclelife("{.arg records} has a charge, but no discharge.")
  if (is.null(down) || rising(down)) stop_opposite_sign()
  soc <- seq(0, 1, length.out = 201)
  capacity <- max(down$ah)
  discharge_v <- interpolate(1 - down$ah / capacity, down$voltage, soc)
  charge_v <- charge_branch(up, capacity, max(down$voltage), soc)
  half_gap <- (charge_v - discharge_v) / 2
  usual <- max(stats::median(half_gap, na.rm = TRUE), 0, na.rm = TRUE)
  half_gap <- ifelse(is.na(half_gap), usual, pmin(pmax(half_gap, 0), 2 * usual))
  new_table(
    data.frame(soc, voltage_v = strictly_rising(discharge_v + half_gap), discharge_v, charge_v),
    "cyclelife_ocv",
    capacity_ah = capacity
  )
}

strictly_rising <- function(voltage) stats::isoreg(voltage)$yf + 1e-6 * seq_along(voltage)

# The `ah` so far and the `voltage` along the largest run of current of one sign.
slow_branch <- function(records, sign) {
  flow <- sign * records$current_a
  run <- largest_run(records$time_s, flow, flow > 0.2 * stats::median(abs(flow[flow != 0])))
  if (length(run$rows) >= 10) list(ah = run$ah, voltage = records$voltage_v[run$rows])
}

charge_branch <- function(up, capacity, full_v, soc) {
  if (is.null(up) || max(up$ah) < 0.3 * capacity) {
    warn_cyclelife(
      "{.arg records} has no charge to speak of, so the curve is the discharge's alone.",
      i = "It lies too low by the resistance and the hysteresis, which {.fn esc} partly corrects."
    )
    return(rep(NA_real_, length(soc)))
  }
  complete <- max(up$voltage) >= full_v || max(up$ah) > capacity
  stats::approx(up$ah / if (complete) max(up$ah) else capacity, up$voltage, soc, ties = mean)$y
}

#' @rdname ocv_curve
#' @export
autoplot.cyclelife_ocv <- function(object, ...) {
  check_no_dots(...)
  parts <- c(`open circuit` = "voltage_v", discharge = "discharge_v", charge = "charge_v")
  rows <- data.frame(
    soc = object$soc, voltage = unlist(object[parts], use.names = FALSE),
    part = in_order(rep(names(parts), each = nrow(object)))
  )
  new_plot(rows, .data$soc, .data$voltage, colour = .data$part, linetype = .data$part) +
    ggplot2::geom_line(na.rm = TRUE) +
    series_scales(3) +
    ggplot2::labs(
      x = "State of charge", y = "Voltage (V)", colour = NULL, linetype = NULL,
      title = "Open-circuit voltage"
    )
}
