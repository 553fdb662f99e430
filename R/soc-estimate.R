#' Track the state of charge
#'
#' Follows a cell's state of charge from its current and voltage, by either of the filters that
#' Chen (2013) compares.
#'
#' Both estimate, along with the model's state, a factor on its resistances, a factor on its
#' capacity, the bias of the current sensor, and a slow voltage that the model misses. The adaptive
#' cubature filter keeps them in one vector, and re-estimates the voltage's noise with the
#' forgetting factor \eqn{1 - 0.05 \cdot 0.95^k}. The dual extended filter has one filter for the
#' state and one for the parameters. Samples less than 20 s apart share their weight, because the
#' model's errors are alike over that time.
#'
#' Each cell is followed apart, and so is each cycle if time starts again in it. A row without a
#' voltage uses its current alone. Across a gap of over 300 s, the charge is read from the voltage
#' again. Both give a warning, as does a row that goes back in time. Current of the opposite sign or
#' in mA is an error.
#'
#' @param model A fit from [esc()].
#' @param records A data frame with `time_s`, `current_a` and `voltage_v`.
#' @param filter A string: `"ckf"` for the cubature filter, or `"dekf"` for the dual one.
#' @param initial_soc A number from 0 to 1, as a rough guess, or `NULL` to read it from the voltage.
#' @param level A number between 0 and 1: the level of the band.
#' @param state The attribute `state` of an earlier result, to go on from there; or `NULL`.
#' @param doubt A named numeric vector: standard deviations of how far the cell may differ from the
#'   model in `resistance` and `capacity`, as shares, and of the sensor's `bias`, in units of C.
#' @param details A logical value: whether to add the `resistance` factor, `capacity_ah`, `bias_a`
#'   and the `expected_v`.
#' @param object A result of `estimate_soc()`.
#' @param reference A numeric vector of the true state of charge, or `NULL`.
#' @param ... Must be empty.
#' @return A data frame with `.pred`, `.pred_lower` and `.pred_upper` for each record. `.pred` is
#'   the filter's mean, kept between 0 and 1. Its attribute `state` can be saved.
#' @inherit kde_conformal references
#' @examples
#' model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 2)
#' soc <- estimate_soc(model, simulated_drive$use, initial_soc = 0.6)
#' autoplot(soc, reference = simulated_drive$use$soc)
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
