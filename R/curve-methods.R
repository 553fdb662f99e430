#' Methods for regression models of fade
#'
#' Predictions and the usual verbs for fits from [lrwtse()] and [fade_curve()].
#' `coef()`, `vcov()`, `confint()`, `logLik()`, `nobs()`, `fitted()`,
#' `residuals()`, `glance()`, `augment()`, `summary()`, `update()`, [diagnose()] and
#' [autoplot()][autoplot.cyclelife_trp] work too.
#'
#' Each cell has its own curve, with coefficients on the grouped scale; with
#' several cells their names start with the cell's. At any cycle the cells'
#' curves are regressed on the stress (for `~ 1`, averaged), which gives
#' `.pred`. With more cells than stress terms, the interval comes from the
#' scatter of the curves about that regression. Otherwise it comes from the
#' curves' own standard errors, and leaves out how cells differ.
#'
#' Life is where the predicted response first reaches the threshold, and its
#' interval is where the band does. A life beyond 1,000 times the test's length
#' is infinite. `eop()` uses the confidence band, and so needs no `replicates`.
#'
#' @param object,fit,x A fit from [lrwtse()] or [fade_curve()].
#' @inheritParams predict.cyclelife_trp
#' @param replicates A whole number. With 0, `eop()` gives no interval.
#' @param conf.level A number between 0 and 1: the level of the interval.
#' @inherit predict.cyclelife_trp return
#' @examples
#' fit <- lrwtse(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' head(tidy(fit))
#' eop(fit, threshold = 0.8, newdata = data.frame(discharge_c = 0.5))
#' @name curve-methods
NULL

#' @rdname curve-methods
#' @export
predict.cyclelife_curves <- function(object, newdata = NULL, level = 0.95, threshold = NULL,
                                     what = c("life", "capacity"),
                                     type = c("interval", "distribution", "quantile"),
                                     probs = NULL, ...) {
  check_no_dots(...)
  check_fit(object)
  form <- prediction_form(type, level, probs)
  if (check_target(what, c("life", "capacity")) == "life") {
    lives <- curve_lives(object, conditions_or_levels(object, newdata), threshold, new_cell = TRUE)
    return(shape_prediction(lives, lives$known, form))
  }
  newdata <- rows_or_groups(object, newdata)
  x <- design_matrix(object$design, newdata)
  check_path_support(object, x, newdata)
  index <- group_position(object, prediction_times(object, newdata))
  known <- !is.na(index + x[, 1])
  band <- if (any(known)) curve_band(object, x[known, , drop = FALSE], index[known], TRUE)
  shape_prediction(student_predictive(band$location, band$scale, band$df), known, form)
}

#' @rdname curve-methods
#' @export
eop.cyclelife_curves <- function(fit, threshold, newdata = NULL, # nolint: object_name_linter.
                                 level = 0.95, replicates = 1000, ...) {
  check_no_dots(...)
  newdata <- conditions_or_levels(check_fit(fit), newdata)
  lives <- curve_lives(fit, newdata, threshold, new_cell = FALSE)
  probs <- c(0.5, tail_probs(check_level(level)), stats::pnorm(c(-1, 1)))
  found <- shape_prediction(lives, lives$known, list(type = "quantile", probs = probs))
  if (check_count(replicates, min = 0) == 0) found[, -1] <- NA
  std_error <- ifelse(is.infinite(found[, 5]), Inf, (found[, 5] - found[, 4]) / 2)
  life_table(fit, newdata, found[, 1], std_error, found[, 2:3, drop = FALSE])
}

curve_field <- function(fit, name) lapply(check_fit(fit)$curves, `[[`, name)

#' @export
coef.cyclelife_curves <- function(object, ...) {
  values <- unlist(curve_field(object, "coefficients"))
  if (length(object$cells) > 1) {
    cells <- rep(exact_labels(object$cells), each = length(values) / length(object$cells))
    names(values) <- paste0(cells, ":", names(values))
  }
  values
}

#' @export
vcov.cyclelife_curves <- function(object, ...) {
  terms <- names(coef(object))
  check_memory(8 * length(terms)^2, "{.fn tidy} gives the standard errors without the matrix.")
  covariance <- matrix(0, length(terms), length(terms), dimnames = list(terms, terms))
  blocks <- curve_field(object, "vcov")
  for (cell in seq_along(blocks)) {
    at <- (cell - 1) * nrow(blocks[[1]]) + seq_len(nrow(blocks[[1]]))
    covariance[at, at] <- blocks[[cell]]
  }
  covariance
}

#' @rdname curve-methods
#' @export
tidy.cyclelife_curves <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  estimate <- unlist(curve_field(x, "coefficients"))
  unit <- rep(seq_along(x$cells), each = length(estimate) / length(x$cells))
  variance <- unlist(lapply(curve_field(x, "vcov"), diag))
  std_error <- sqrt(replace(variance, variance < 0, NA))
  df <- unlist(curve_field(x, "df"))[unit]
  bounds <- wald_bounds(estimate, std_error, tidy_level(conf.level, ...), df)
  cbind(cell = x$cells[unit], term = names(estimate), estimate_table(estimate, std_error, bounds))
}

#' @export
glance.cyclelife_curves <- function(x, ...) glance_paths(x)

#' @export
nobs.cyclelife_curves <- function(object, ...) sum(check_fit(object)$gaps$observed)

#' @export
logLik.cyclelife_curves <- function(object, ...) {
  value <- sum(unlist(curve_field(object, "log_likelihood")))
  new_log_likelihood(object, value, length(coef(object)) + length(object$cells))
}

#' @export
fitted.cyclelife_curves <- function(object, ...) {
  gaps <- observed_gaps(check_fit(object))
  means <- Map(function(curve, index) {
    forecast_curve(object, curve, index)$mean
  }, object$curves, split(gaps$index, gaps$unit))
  unlist(means, use.names = FALSE) / object$group
}

#' @export
augment.cyclelife_curves <- function(x, ...) {
  check_no_dots(...)
  rows <- cbind(grouped_data(check_fit(x)), .fitted = fitted(x))
  cbind(rows, .resid = rows$.observed - rows$.fitted)
}

#' @export
print.cyclelife_curves <- function(x, ...) {
  say_title(check_fit(x)$title, x$design$formula)
  say(describe_paths(x))
  estimates <- data.frame(
    do.call(rbind, curve_field(x, "coefficients")), sigma = unlist(curve_field(x, "sigma"))
  )
  scale <- if (on_checkups(x)) paste("in", clock_unit(x$design)) else "on the grouped scale"
  show_table(
    bind_stress(data.frame(cell = x$cells), x$stress, estimates),
    paste0("Coefficients, ", scale, "; eop() gives the life at any threshold:")
  )
  at_bound <- unlist(curve_field(x, "at_bound"))
  if (any(at_bound)) say("A rate is at its bound for cell ", some_names(x$cells[at_bound]), ".")
  invisible(x)
}

#' @export
summary.cyclelife_curves <- function(object, threshold = NULL, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  new_summary(check_fit(object), object$title, describe_paths(object), threshold, newdata, level)
}

#' @rdname autoplot.cyclelife_trp
#' @export
autoplot.cyclelife_curves <- function(object, threshold = NULL, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  plot_capacity(check_fit(object), threshold, newdata, level, object$title)
}

#' @export
model_history.cyclelife_curves <- function(fit) fitted_history(fit) # nolint: object_name_linter.

#' @export
refit.cyclelife_lrwtse <- function(fit, data) { # nolint: object_name_linter.
  refit_by(lrwtse, fit, data, order = fit$order, group = fit$group)
}

#' @export
refit.cyclelife_fade_curve <- function(fit, data) { # nolint: object_name_linter.
  refit_by(fade_curve, fit, data, model = fit$model, group = fit$group)
}
