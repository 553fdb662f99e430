#' Linear regression with time-series errors
#'
#' The comparison model of Wang et al. (section 6.1): a straight line with ARMA
#' errors for each cell, fitted by [stats::arima()]. The cells' forecasts for a
#' cycle are then regressed on the stress, to extrapolate to another.
#'
#' @section Check-ups:
#' The rows may be check-ups on any clock, of a response that falls or rises; see
#' [histories]. The curves then run on that clock from the end of `burn_in`, which
#' is a time, and `group` must be 1. A lag of the ARMA errors is the cell's usual
#' time between check-ups, to whole multiples of which its other gaps are rounded.
#'
#' @inheritParams atrp
#' @param formula A formula with the response on its left, and on its right the
#'   stress, or 1 for a single condition; see [formulas].
#' @param data A data frame with a row for each cell and measurement, in any order.
#' @param order A numeric vector of two whole numbers: the autoregressive and
#'   moving-average orders.
#' @return A fit of class `cyclelife_lrwtse` and `cyclelife_curves`. See
#'   [curve-methods] for what it can do.
#' @inherit atrp references
#' @examples
#' fit <- lrwtse(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' predict(fit, data.frame(discharge_c = 0.5), threshold = 0.8)
#' @export
lrwtse <- function(formula, data, order = c(1, 0), group = 1, burn_in = 0, unit = "cell",
                   cycle = "cycle", time = NULL, checkups = NULL) {
  check_that(length(order) == 2, order, "two whole numbers, such as c(1, 0)", "order")
  check_counts(order, min = 0, max = 20)
  history <- as_history(formula, data, unit, cycle, time, checkups)
  paths <- curve_paths(history, group, burn_in, fewest = sum(order) + 4)
  title <- paste0("Linear regression with ARMA(", order[[1]], ", ", order[[2]], ") errors")
  fields <- list(call = portable_call(match.call(), "lrwtse"), order = order, title = title)
  fit_cell <- function(index, y) fit_arma_line(index, y, order, on_checkups(paths))
  new_curves(paths, fit_cell, fields, "cyclelife_lrwtse")
}

#' Empirical fade curves
#'
#' Fits one of the four curves that Wang et al. compare with (section 6.3) to
#' each cell, by least squares. With \eqn{i} the number of the cycle or group
#' after the burn-in (on check-ups, the time since it), they are:
#'
#' | `model` | In the paper | Curve |
#' |---|---|---|
#' | `"linear"` | M5 | `alpha0 + alpha1 * i` |
#' | `"quadratic"` | M3 | `alpha0 + alpha1 * i + alpha2 * i^2` |
#' | `"double_exponential"` | M2 | `alpha0 * exp(alpha1 * i) + alpha2 * exp(alpha3 * i)` |
#' | `"exponential_quadratic"` | M4 | `alpha0 + alpha1 * i^2 + alpha2 * exp(alpha3 * i)` |
#'
#' The exponential curves have several local optima, and an unbounded term can
#' fit the last cycle alone and then explode. So the linear coefficients are
#' projected out, the rates are searched from the best points of a grid, and no
#' term may grow more than \eqn{e^5}{exp(5)} times, or shrink more than
#' \eqn{e^{50}}{exp(50)} times, over the cell's record. The printed fit says if
#' a rate ended at its bound.
#'
#' @inheritSection lrwtse Check-ups
#' @inheritParams lrwtse
#' @param model A string that names the curve.
#' @return A fit of class `cyclelife_fade_curve` and `cyclelife_curves`. See
#'   [curve-methods] for what it can do.
#' @inherit atrp references
#' @examples
#' one_cell <- subset(simulated_test, cell == "S1")
#' fit <- fade_curve(capacity_ah / nominal_ah ~ 1, one_cell, "linear", burn_in = 70)
#' predict(fit, threshold = 0.8)
#' @export
fade_curve <- function(formula, data, model, group = 1, burn_in = 0, unit = "cell",
                       cycle = "cycle", time = NULL, checkups = NULL) {
  check_given(model, paste("Give one of", some(names(fade_shapes))))
  model <- check_choice(model, names(fade_shapes))
  shape <- fade_shapes[[model]]
  history <- as_history(formula, data, unit, cycle, time, checkups)
  paths <- curve_paths(history, group, burn_in, fewest = length(shape$powers) + 2)
  title <- paste("Fade curve,", sub("_", " ", model))
  fields <- list(call = portable_call(match.call(), "fade_curve"), model = model, title = title)
  new_curves(paths, function(index, y) fit_fade(index, y, shape), fields, "cyclelife_fade_curve")
}

new_curves <- function(paths, fit_cell, fields, class) {
  check_estimable(design_matrix(paths$design, paths$stress, "data"))
  gaps <- observed_gaps(paths)
  curves <- Map(function(rows, cell) {
    tryCatch(fit_cell(gaps$index[rows], gaps$length[rows]), error = function(error) {
      stop_cyclelife(
        "The curve cannot be fitted to cell {some(cell)}.",
        i = "Check that its response varies, or try a model with fewer parameters.",
        class = "cyclelife_convergence"
      )
    })
  }, unname(split(seq_len(nrow(gaps)), gaps$unit)), exact_labels(paths$cells))
  new_fit(c(fields, list(curves = curves), paths), c(class, "cyclelife_curves"))
}

# A cell's curve at the real group numbers `index`: its `mean`, the variance of that as an estimate
# (`uncertainty`) and the variance of new data about it (`noise`).
forecast_curve <- function(fit, curve, index) {
  if (is.null(fit$order)) {
    forecast_fade(curve, index, fade_shapes[[fit$model]])
  } else {
    forecast_arma_line(curve, index)
  }
}
