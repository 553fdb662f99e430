#' Methods for the cell model
#'
#' The usual verbs for fits of [esc()]. They run the model on the current alone; to correct it by
#' the voltage, use [estimate_soc()].
#'
#' @param x,object A fit from [esc()].
#' @param newdata A data frame with `time_s`, `current_a` and perhaps `temperature_c`, or `NULL` for
#'   the fitted tests.
#' @param initial_soc A number from 0 to 1, or `NULL` for that of the first fitted test.
#' @param level A number between 0 and 1: the level of the band, which is as wide as the fitted
#'   test's residuals suggest.
#' @param nsim A whole number of draws.
#' @param seed A number for [set.seed()], or `NULL`.
#' @inheritParams predict.cyclelife_trp
#' @return
#' * `predict()`: the voltage at each record, as in [predict.cyclelife_trp()].
#' * `simulate()`: a column of voltages for each draw, with independent errors.
#' * `augment()`: the records, with `.soc`, `.fitted` and, where there is a voltage, `.resid`.
#' * `coef()`, `tidy()`: the parameters, with the resistances at half charge and at
#'   `temperature_c`. They have no standard errors, because the residuals are the model's own
#'   misfit and not noise.
#' * `glance()`, `summary()`: the `rmse` in volts, beside that of the curve alone.
#' * `autoplot()`: the voltage, the fit and the residuals.
#' @examples
#' model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 1, vary = FALSE)
#' coef(model)
#' predict(model, data.frame(time_s = c(0, 60, 600), current_a = -2))
#' @name esc-methods
NULL

check_esc <- function(model) {
  check_fit(check_that(inherits(model, "cyclelife_esc"), model, "a fit from esc()", "model"))
}

#' @rdname esc-methods
#' @export
augment.cyclelife_esc <- function(x, newdata = NULL, initial_soc = NULL, ...) {
  check_no_dots(...)
  rows <- modelled_records(check_fit(x), newdata, initial_soc)
  rows[names(rows) != ".sd"]
}

# The records with the model's `.soc`, `.fitted`, `.resid` and the voltage's `.sd`.
modelled_records <- function(model, newdata, initial_soc) {
  if (!is.null(newdata)) {
    rows <- check_table(newdata, allow_empty = TRUE, "newdata")
    return(run_records(model, rows, initial_soc %||% model$initial_soc[[1]]))
  }
  places <- split(seq_along(model$rows), model$data[["test"]] %||% 1)
  tests <- Map(function(own, start) {
    run_records(model, model$data[own[order(model$rows[own])], ], initial_soc %||% start)
  }, places, model$initial_soc)
  rows <- do.call(rbind, unname(tests))
  last <- intersect(c("temperature_c", "test"), names(rows))
  rows[c(setdiff(names(rows), last), last)]
}

run_records <- function(model, rows, initial_soc) {
  found <- matrix(NA_real_, nrow(rows), 3, dimnames = list(NULL, c("charge", "voltage", "misfit")))
  once_each(for (series in record_series(rows, "newdata", with_voltage = FALSE)) {
    check_series(series, model$capacity_ah)
    if (!is.null(model$thermal)) warn_temperature(model, series, "voltages may be far off")
    states <- run_cell(model, series, check_soc(initial_soc, "initial_soc"))
    found[series$rows, ] <- states[, colnames(found)]
  })
  past <- which(abs(found[, "charge"] - 0.5) > 0.6)
  warn_rows(utils::head(past, 1), "takes the cell past full or empty")
  rows[c(".soc", ".fitted")] <- list(unname(found[, "charge"]), unname(found[, "voltage"]))
  if ("voltage_v" %in% names(rows)) {
    rows$.resid <- check_numeric_column(rows, "voltage_v") - rows$.fitted
  }
  current <- check_numeric_column(rows, "current_a")
  variance <- model$noise$floor + model$noise$per_amp * ifelse(is.finite(current), current, 0)^2
  rows$.sd <- unname(found[, "misfit"]) * sqrt(variance)
  rows
}

#' @rdname esc-methods
#' @export
predict.cyclelife_esc <- function(object, newdata = NULL, level = 0.95, initial_soc = NULL,
                                  type = c("interval", "distribution", "quantile"), probs = NULL,
                                  ...) {
  form <- prediction_form(type, level, probs)
  check_no_dots(...)
  rows <- modelled_records(check_fit(object), newdata, initial_soc)
  known <- !is.na(rows$.fitted)
  predictive <- moment_predictive("normal", rows$.fitted[known], rows$.sd[known]^2)
  shape_prediction(predictive, known, form)
}

#' @rdname esc-methods
#' @export
simulate.cyclelife_esc <- function(object, nsim = 1, seed = NULL, newdata = NULL,
                                   initial_soc = NULL, ...) {
  check_no_dots(...)
  rows <- modelled_records(check_fit(object), newdata, initial_soc)
  check_memory(16 * nrow(rows) * check_count(nsim), "Lower {.arg nsim}.")
  errors <- with_seed(seed, matrix(stats::rnorm(nrow(rows) * nsim), nrow(rows), nsim))
  stats::setNames(
    as.data.frame(rows$.fitted + rows$.sd * errors), paste0("sim_", seq_len(nsim))
  )
}

#' @export
nobs.cyclelife_esc <- function(object, ...) sum(!is.na(check_fit(object)$data$voltage_v))

#' @rdname esc-methods
#' @export
coef.cyclelife_esc <- function(object, ...) {
  half <- check_fit(object)$table[101, c("r0_ohm", pair_columns(object)), drop = FALSE]
  constants <- object$time_constants
  c(
    unlist(half), stats::setNames(constants, sprintf("tau%d_s", seq_along(constants))),
    unlist(object[c("hysteresis_v", "hysteresis_rate", "efficiency", "capacity_ah")]),
    temperature_c = object$thermal$temperature_c[1],
    activation_ev = if (!is.null(object$thermal)) object$thermal$activation_k * boltzmann_ev
  )
}

#' @rdname esc-methods
#' @export
tidy.cyclelife_esc <- function(x, ...) data.frame(term = names(coef(x)), estimate = unname(coef(x)))

#' @rdname esc-methods
#' @export
glance.cyclelife_esc <- function(x, ...) {
  rows <- augment(x, ...)
  rmse <- function(errors) sqrt(mean(errors^2, na.rm = TRUE))
  data.frame(
    nobs = nobs(x), rmse = rmse(rows$.resid),
    rmse_naive = rmse(rows$voltage_v - interpolate(x$table$soc, x$table$voltage_v, rows$.soc)),
    soc_min = min(rows$.soc), soc_max = max(rows$.soc)
  )
}

#' @rdname esc-methods
#' @export
summary.cyclelife_esc <- function(object, ...) new_overview(glance(object, ...), object)

#' @export
print.cyclelife_esc <- function(x, ...) {
  fit <- glance(x)
  say("Enhanced self-correcting model with ", counted(length(x$time_constants), "RC pair"))
  say(
    counted(fit$nobs, "record"), ", from ", format_percent(fit$soc_min, 2), " to ",
    format_percent(fit$soc_max), " of charge. The RMSE is ", format_number(1000 * fit$rmse, 3),
    " mV; that of the curve alone is ", format_number(1000 * fit$rmse_naive, 3), " mV."
  )
  say(describe_temperatures(x$thermal))
  show_table(tidy(x), "Parameters, at half charge:", 3, most = 20)
  invisible(x)
}

#' @rdname esc-methods
#' @export
autoplot.cyclelife_esc <- function(object, newdata = NULL, initial_soc = NULL, ...) {
  rows <- check_columns(augment(object, newdata, initial_soc, ...), "voltage_v", "newdata")
  several <- is.null(newdata) && "test" %in% names(rows)
  rows$test <- if (several) paste("Test", rows$test) else ""
  rows <- spaced_rows(rows[order(rows$time_s), ], 10000)
  panels <- c("Voltage (V)", "Residual (mV)")
  lines <- data.frame(
    test = rows$test, time = rows$time_s,
    value = c(rows$voltage_v, rows$.fitted, 1000 * rows$.resid),
    part = rep(c("measured", "model", "measured"), each = nrow(rows)),
    width = rep(c(1.2, 0.3, 0.3), each = nrow(rows)),
    panel = factor(rep(panels, c(2, 1) * nrow(rows)), panels)
  )
  new_plot(lines, .data$time, .data$value, colour = .data$part) +
    ggplot2::geom_line(ggplot2::aes(linewidth = I(.data$width)), na.rm = TRUE) +
    ggplot2::scale_colour_manual(values = c("grey70", ink$fit)) +
    ggplot2::facet_grid(
      ggplot2::vars(.data$panel), if (several) ggplot2::vars(.data$test),
      scales = "free", switch = "y"
    ) +
    ggplot2::labs(x = "Time (s)", y = NULL, colour = NULL, title = "Enhanced self-correcting model")
}
