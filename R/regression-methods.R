#' Methods for models of early life
#'
#' The usual verbs for fits of [qrf()], [early_life()] and [conformal()].
#'
#' A flexible model fits its own rows too well to say anything, so these methods use
#' held-out predictions: out of bag for a forest, and by the model that did not see
#' the row for the others. After [recalibrate()], they describe the new batch's cells.
#' These models have no coefficients or likelihood.
#'
#' @param x,object A fit.
#' @param newdata A data frame, or `NULL` for the held-out predictions. For a plot, it
#'   needs the response.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param type A string: `"observed"` for predictions against observations, `"ranked"`
#'   for the intervals in order, or `"tuning"` for the trials of [tune_qrf()].
#' @param nsim A whole number of draws.
#' @param seed A number for [set.seed()], or `NULL`.
#' @param ... Must be empty.
#' @return
#' * `fitted()`, `residuals()`: a number for each row of the data.
#' * `augment()`: the rows, with their predictions.
#' * `glance()`: one row of held-out scores, with the RMSE of the mean as `rmse_naive`.
#' * `tidy()`: each `term` and its `importance`, as a share: of the forest's fall in
#'   squared error, or of the Gaussian process's relevances. For `conformal()`, it is
#'   `tidy()` of the model inside, or else its coefficients.
#' * `simulate()`: a data frame with a column for each draw.
#' * `autoplot()`: a ggplot.
#' @examples
#' fit <- qrf(mpg ~ ., mtcars, trees = 200)
#' summary(fit)
#' autoplot(fit, level = 0.8)
#' @name early-methods
NULL

#' @export
print.cyclelife_regression <- function(x, ...) {
  variables <- check_fit(x)$design$variables
  formula <- x$design$formula
  if (length(variables) > 5) formula[[3]] <- quote(.)
  scores <- suppressWarnings(glance(x), "cyclelife_warning")
  about <- describe_regression(x, scores)
  say_title(about$title, formula)
  say("Trained on ", counted(nobs(x), "row"), " of ", counted(length(variables), "feature"), ".")
  for (line in c(about$recalibration, about$unfinished)) say(line)
  say(
    "Held out, the RMSE is ", format_number(scores$rmse, 3), " (the mean alone: ",
    format_number(scores$rmse_naive, 3), ") and the MAPE ", format_percent(scores$mape, 2), "."
  )
  say(about$intervals)
  invisible(x)
}

#' @rdname early-methods
#' @export
summary.cyclelife_regression <- function(object, level = 0.95, ...) {
  check_no_dots(...)
  terms <- if (!is.null(feature_weights(check_fit(object)))) tidy(object)
  structure(
    list(fit = object, level = level, scores = glance(object, level), importance = terms),
    class = "cyclelife_regression_summary"
  )
}

#' @export
print.cyclelife_regression_summary <- function(x, ...) {
  print(x$fit)
  scores <- Filter(Negate(is.na), x$scores)
  show_table(scores, paste0("Held-out scores, at level ", format_percent(x$level), ":"), 3)
  if (!is.null(x$importance)) show_table(x$importance, "Shares of importance:", 2, most = 8)
  invisible(x)
}

#' @rdname early-methods
#' @export
glance.cyclelife_regression <- function(x, level = 0.95, ...) {
  check_no_dots(...)
  rows <- pointwise_scores(predict(x, level = level), response_values(x$design, x$data), level)
  rows <- take_rows(rows, attr(rows, "scored"))
  scores <- summarise_scores(rows, level)
  # Conformal intervals are calibrated on these rows, so their coverage here says nothing.
  if (!is.null(x$calibration)) scores$picp <- NA_real_
  data.frame(
    nobs = nobs(x), scores[c("rmse", "mape", "r_squared", "picp", "mpiw")],
    rmse_naive = stats::sd(rows$truth) * sqrt(nrow(rows) / (nrow(rows) - 1))
  )
}

#' @rdname early-methods
#' @export
tidy.cyclelife_regression <- function(x, ...) {
  check_no_dots(...)
  weights <- sort(feature_weights(check_fit(x)), decreasing = TRUE)
  data.frame(term = names(weights), importance = as.vector(weights) / max(sum(weights), 1e-300))
}

#' @rdname early-methods
#' @export
augment.cyclelife_regression <- function(x, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  prediction <- predict(x, newdata, level)
  rows <- as.data.frame(newdata %||% x$data)
  rows[names(prediction)] <- prediction
  if (all(response_columns(x$design) %in% names(rows))) {
    rows$.resid <- response_values(x$design, rows) - rows$.pred
  }
  rows
}

#' @rdname early-methods
#' @export
fitted.cyclelife_regression <- function(object, ...) {
  check_no_dots(...)
  suppressWarnings(predict(object)$.pred, "cyclelife_few_cells")
}

#' @rdname early-methods
#' @export
residuals.cyclelife_regression <- function(object, ...) {
  response_values(object$design, object$data) - fitted(object, ...)
}

#' @export
nobs.cyclelife_regression <- function(object, ...) length(check_fit(object)$rows)

#' @rdname early-methods
#' @export
simulate.cyclelife_regression <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  simulate_predictions(object, nsim, seed, newdata, ...)
}

#' @rdname early-methods
#' @export
autoplot.cyclelife_regression <- function(object, newdata = NULL, level = 0.95,
                                          type = c("observed", "ranked", "tuning"), ...) {
  check_no_dots(...)
  type <- check_choice(type, c("observed", "ranked", "tuning"))
  if (type == "tuning") {
    return(plot_tuning(object))
  }
  rows <- predict(object, newdata, level)
  rows$truth <- response_values(object$design, newdata %||% object$data, "newdata")
  rows <- rows[stats::complete.cases(rows), ]
  inside <- rows$.pred_lower <= rows$truth & rows$truth <= rows$.pred_upper
  rows$outcome <- factor(ifelse(inside, "covered", "missed"), c("covered", "missed"))
  label <- axis_label(response_label(object$design))
  inline <- if (label == response_label(object$design)) label else lower_first(label)
  ranked <- type == "ranked"
  rows$place <- if (ranked) rank(rows$.pred, ties.method = "first") else rows$truth
  marks <- ggplot2::aes(
    y = .data[[if (ranked) "truth" else ".pred"]], colour = .data$outcome, shape = .data$outcome
  )
  new_plot(rows, .data$place) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$.pred_lower, ymax = .data$.pred_upper), colour = ink$band
    ) +
    (if (ranked) ggplot2::geom_line(ggplot2::aes(y = .data$.pred), colour = ink$data)) +
    (if (!ranked) ggplot2::geom_abline(linetype = "dashed")) +
    ggplot2::geom_point(marks) +
    series_scales(2) +
    ggplot2::labs(
      x = if (ranked) "Rank of the prediction" else paste("Observed", inline),
      y = if (ranked) label else paste("Predicted", inline), colour = NULL, shape = NULL,
      title = if (is.null(newdata)) "Held-out predictions" else "Predictions for new cells",
      caption = caption_text(
        "Bars: ", format_percent(level), " prediction intervals, which hold ", sum(inside), " of ",
        length(inside), ".", if (ranked) " Line: the predictions. Points: the observations."
      )
    )
}

plot_tuning <- function(fit) {
  if (is.null(fit$tuning)) {
    stop_cyclelife("This fit is not from {.fn tune_qrf}, so it has no trials.")
  }
  trials <- data.frame(trial = fit$tuning$trial, value = fit$tuning[[fit$criterion]])
  new_plot(trials, .data$trial, .data$value) +
    ggplot2::geom_point(colour = ink$data) +
    ggplot2::geom_step(ggplot2::aes(y = cummin(.data$value)), colour = ink$fit) +
    ggplot2::scale_x_continuous(breaks = whole_breaks) +
    ggplot2::scale_y_log10() +
    ggplot2::labs(
      x = "Trial", y = paste("Leave-one-out", toupper(fit$criterion)), title = "Tuning",
      caption = "Line: the best so far."
    )
}
