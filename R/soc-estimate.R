#' Track the state of charge
#'
#' Follows a cell's state of charge from its current, voltage and temperature, with a band that
#' includes the model's lasting error. With `published = TRUE` it runs Chen's (2013) filters.
#'
#' The records may begin anywhere: at rest, under load or mid-charge. Each cell is followed apart,
#' and so is each cycle if time starts again in it.
#'
#' # The default filter
#'
#' It is a mixture of Kalman filters, which start 2.5 points of charge apart, and from a rested cell
#' or a loaded one. Each is weighted by how well it has foreseen the voltage, and they are split and
#' joined as their spread changes. `"ckf"` linearises the curve by a cubature rule, and `"dekf"` by
#' its slope, as an extended filter does; they differ little.
#'
#' Along with the model's state, each estimates a factor on the resistances, a factor on the
#' capacity, the bias of the current sensor, and three errors of the model's voltage:
#'
#' * a lasting error of the curve, with a standard deviation of 8 mV;
#' * a lasting error under load, of 7 % of the voltage across the resistances;
#' * an error that wanders as the charge moves, from those two and the fit's residuals.
#'
#' Samples are averaged over up to 10 s, and those within a minute share their weight. So the band
#' does not shrink because samples are many: on a flat curve it stays wide until the cell nears an
#' end. The constants are in the fit's `doubts`.
#'
#' The resistances follow `temperature_c`, as [esc()] describes. Between the fitted temperatures the
#' band is wider, and beyond them much wider. Records without the column are taken to be at the
#' temperature of the fit's `table`.
#'
#' # Warnings
#'
#' * The temperature is over 5 K below the fitted ones, or over 10 K above.
#' * The voltage contradicts the counted charge or the model. The warning names the likely cause:
#'   the unit of time, the capacity, or another cell. A capacity that is off by less than twice its
#'   `doubt` passes, and so may any fault in records that move little charge, or that lie far
#'   beyond the fitted temperatures.
#' * A row has no voltage, and uses its current alone; or it goes back in time.
#' * There is a gap of over 300 s. The charge is then read from the voltage again.
#'
#' Current of the opposite sign or in mA is an error.
#'
#' # The published filters
#'
#' The state is section 4.1's: the charge, the pairs and the hysteresis. The efficiency, the
#' hysteresis rate and each pair's gain are tracked. `"ckf"` holds them in one vector, and `"dekf"`
#' has Plett's (2004) second filter for them. Nothing is clipped or down-weighted, there is no bias
#' or offset, and the temperature is not read. The paper's model is `esc(order = 4, vary = FALSE)`,
#' with a sample each second; of another fit, the resistances at half charge are used.
#'
#' The paper leaves the rest open, and we chose:
#'
#' * The cubature filter adapts the voltage's variance, as a mean of its expected squared noise that
#'   forgets by the paper's \eqn{1 - 0.05 \cdot 0.95^k}. It starts from the dual filter's, which is
#'   that of the paper's 5 mV plus that of the fit's residuals.
#' * The paper's 100 mA is taken as a standard deviation of 0.05C in the current.
#' * The charge starts with a standard deviation of 0.1, and drifts by 0.03 in an hour; without
#'   drift, the dual filter diverges on real drives. The pairs start at 0, give or take 0.05C. The
#'   hysteresis starts at 0, give or take 0.5, and drifts by 0.1 in an hour.
#' * The efficiency starts at 1, with the `doubt` of the capacity. The rate and the gains start as
#'   fitted, with the `doubt` of the resistance as a share of the rate and of the mean gain. Each
#'   drifts by as much in ten hours.
#'
#' @param model A fit from [esc()].
#' @param records A data frame with `time_s`, `current_a`, `voltage_v` and, if it is known,
#'   `temperature_c`.
#' @param filter A string: `"ckf"` for the cubature filter, or `"dekf"` for the extended one.
#' @param initial_soc A number from 0 to 1, as a rough guess, or `NULL` to read it from the voltage.
#' @param level A number between 0 and 1: the level of the band.
#' @param state The attribute `state` of an earlier result, to go on from there; or `NULL`.
#' @param doubt A named numeric vector: standard deviations of how far the cell may differ from the
#'   model in `resistance` and `capacity`, as shares, and of the sensor's `bias`, in units of C.
#' @param details A logical value: whether to add the `resistance` factor, `capacity_ah`, `bias_a`
#'   and the model's voltage, `expected_v`. The published filters also add the `efficiency`, the
#'   `hysteresis_rate`, and the gains in ohms.
#' @param published A logical value: whether to run the filter as the paper has it.
#' @param object A result of `estimate_soc()`.
#' @param reference A numeric vector of the true state of charge, or `NULL`.
#' @param ... Must be empty.
#' @return A data frame with `.pred`, `.pred_lower` and `.pred_upper` for each record. `.pred` is
#'   the filter's mean, which by default is kept between 0 and 1. Its attribute `state` can be
#'   saved; tracking in pieces gives what tracking at once does.
#' @inherit kde_conformal references
#' @examples
#' model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 2)
#' soc <- estimate_soc(model, simulated_drive$use, initial_soc = 0.6)
#' autoplot(soc, reference = simulated_drive$use$soc)
#' tail(estimate_soc(model, simulated_drive$use, details = TRUE, published = TRUE), 1)
#' @export
estimate_soc <- function(model, records, filter = "ckf", initial_soc = NULL, level = 0.95,
                         state = NULL, doubt = c(resistance = 0.2, capacity = 0.05, bias = 0.02),
                         details = FALSE, published = FALSE) {
  settings <- filter_settings(check_esc(model), filter, initial_soc, doubt, published)
  margin <- stats::qnorm((1 + check_level(level)) / 2)
  check_flag(details)
  records <- check_table(records, allow_empty = TRUE)
  all <- record_series(records)
  check_state(state, all, settings)
  runs <- once_each(lapply(all, function(series) {
    series <- check_series(series, model$capacity_ah, range(model$table$voltage_v))
    run_filter(series, settings, state$belief, if (details) seq_along(series$rows))
  }))
  rows <- unlist(lapply(all, `[[`, "rows"))
  in_place <- length(rows) == nrow(records) && !is.unsorted(rows)
  column <- function(part) {
    values <- as.numeric(unlist(lapply(runs, part), use.names = FALSE))
    if (in_place) values else replace(rep(NA_real_, nrow(records)), rows, values)
  }
  bound <- function(sign) {
    values <- column(function(run) run$charge + sign * margin * run$sd)
    if (published) values else pmin(pmax(values, 0), 1)
  }
  result <- data.frame(.pred = bound(0), .pred_lower = bound(-1), .pred_upper = bound(1))
  if (details) {
    part <- function(name) column(function(run) run$states[, name])
    result <- cbind(result, filter_details(part, model, published))
  }
  if (length(runs) > 0) {
    state <- with_outline(list(
      format_version = current_format, filter = settings$filter, published = published,
      belief = runs[[length(runs)]]$belief
    ))
  }
  new_table(result, "cyclelife_soc", state = state, time = records$time_s, level = level)
}

# `part()` gives a part of the state at each record.
filter_details <- function(part, model, published) {
  found <- data.frame(
    resistance = part("resistance"), capacity_ah = model$capacity_ah / part("rate"),
    bias_a = part("bias"), expected_v = part("voltage")
  )
  if (published) {
    found$efficiency <- part("rate")
    found$hysteresis_rate <- model$hysteresis_rate * part("hysteresis_rate")
    found[pair_columns(model)] <- lapply(gain_parts[seq_along(model$time_constants)], part)
  }
  found
}

check_state <- function(state, series, settings) {
  if (is.null(state)) {
    return(invisible())
  }
  ok <- is.list(state) && is.list(state$belief) && all_finite(unlist(state$belief))
  check_fit(check_that(ok, state, "the attribute `state` of a result of estimate_soc()", "state"))
  if (!identical(state$filter, settings$filter) || isTRUE(state$published) != settings$published) {
    stop_cyclelife(
      "{.arg state} is from the {if (isTRUE(state$published)) 'published ' else ''}filter
       {some(state$filter)}.",
      i = "Go on with that one."
    )
  }
  if (length(series) > 1 || (length(series) == 1 && series[[1]]$time[[1]] < state$belief$time)) {
    stop_cyclelife(
      "With {.arg state}, the records must be one series from {state$belief$time} s on."
    )
  }
}

#' @rdname estimate_soc
#' @export
autoplot.cyclelife_soc <- function(object, reference = NULL, ...) {
  check_no_dots(...)
  whole <- length(attr(object, "time")) == nrow(object)
  check_that(whole, object, "the whole result of estimate_soc()", "object")
  rows <- cbind(
    as.data.frame(object)[1:3], time = attr(object, "time"), truth = NA_real_,
    panel = "State of charge"
  )
  if (!is.null(reference)) {
    check_that(
      is.numeric(reference) && length(reference) == nrow(rows), reference,
      "a number for each record", "reference"
    )
    rows$truth <- reference
  }
  rows <- spaced_rows(rows, 5000)
  if (!is.null(reference)) {
    errors <- cbind(
      rows[1:3] - rows$truth, time = rows$time, truth = 0, panel = "Less the reference"
    )
    rows <- rbind(rows, errors)
  }
  new_plot(rows, .data$time) +
    prediction_band() +
    ggplot2::geom_line(ggplot2::aes(y = .data$.pred), colour = ink$fit, na.rm = TRUE) +
    ggplot2::geom_line(ggplot2::aes(y = .data$truth), linetype = "dashed", na.rm = TRUE) +
    ggplot2::facet_grid(ggplot2::vars(in_order(.data$panel)), scales = "free_y", switch = "y") +
    ggplot2::labs(
      x = "Time (s)", y = NULL, title = "State of charge",
      caption = paste0(
        "Band: ", format_percent(attr(object, "level")), " interval.",
        if (!is.null(reference)) " Dashes: the reference."
      )
    )
}
