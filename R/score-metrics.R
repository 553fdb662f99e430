#' Score predictions
#'
#' Measures how good predictions were: their points, their intervals and, if
#' they are distributions, their whole shape.
#'
#' With the error \eqn{e} = prediction less truth:
#'
#' | Column | Meaning |
#' |---|---|
#' | `n` | the number of rows scored |
#' | `rmse`, `mae`, `mae_sd` | root mean square of \eqn{e}; mean and spread of its size |
#' | `mape`, `rmspe` | mean size and root mean square of \eqn{e} over the truth, as proportions |
#' | `nmse`, `r_squared` | mean square of \eqn{e} over the truth's variance, and 1 less that |
#' | `picp`, `mpiw` | the proportion of intervals that hold the truth, and their mean width |
#' | `ais` | mean interval score: the width, plus \eqn{2 / \alpha} times any miss |
#' | `alw` | `mpiw` times \eqn{1 + \exp((level - picp) / \alpha)}, from Zhang et al. (2023) |
#' | `pinball` | mean quantile loss of the two bounds |
#' | `crps`, `nll` | mean continuous ranked probability score and negative log density |
#' | `miscalibration` | the area between the calibration curve and the diagonal |
#' | `sharpness` | root mean predictive variance |
#'
#' Here \eqn{\alpha} is `1 - level`. Smaller is better, except for `r_squared`
#' and for `picp`, which should be near `level`. What the prediction cannot give
#' is `NA`. The point of a distribution is its median, and the density of a
#' sample is a kernel estimate; for whole numbers, `nll` is of that kernel's probability of the
#' number. The calibration curve is the coverage of the central intervals at the levels 0, 1/99,
#' ..., 1, in which a count is shared among the levels that its probability spans. Rows with an
#' `NA` are left out of the summary, with a warning.
#'
#' @param prediction A result of `predict()`: a data frame with `.pred` or the
#'   bounds `.pred_lower` and `.pred_upper`, or a vector from the distributional
#'   package. Or a numeric vector of points.
#' @param truth A numeric vector of what happened, one for each prediction; or a `Surv()` of
#'   lives that all ended in failure.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param pointwise A logical value: `TRUE` for a row for each prediction.
#' @param object The result of `calibration_curve()`.
#' @param ... Must be empty.
#' @return
#' * `score()`: a data frame with one row. With `pointwise`, a row for each
#'   prediction: `truth`, `error`, `covered`, `width`, `interval_score`,
#'   `pinball`, `crps`, `nll`, `pit` (the distribution function at the truth) and
#'   `variance`.
#' * `calibration_curve()`: a data frame of the `nominal` and the `observed`
#'   coverage, which `autoplot()` draws.
#' @examples
#' forecasts <- distributional::dist_normal(c(0.5, 1, 0), c(1, 2, 1))
#' score(forecasts, truth = c(0, 1, 2))
#' autoplot(calibration_curve(forecasts, truth = c(0, 1, 2)))
#' @export
score <- function(prediction, truth, level = 0.95, pointwise = FALSE) {
  rows <- pointwise_scores(prediction, truth, check_level(level))
  if (check_flag(pointwise)) {
    return(structure(rows[names(rows) != "pit_step"], scored = NULL))
  }
  summarise_scores(scored_rows(rows), level)
}

scored_rows <- function(rows) {
  scored <- attr(rows, "scored")
  if (!any(scored)) stop_cyclelife("No row has both a prediction and a truth.")
  if (!all(scored)) {
    warn_cyclelife("Row {some(which(!scored))} has an NA prediction or truth, and is not scored.")
  }
  take_rows(rows, scored)
}

uncensored <- function(truth) {
  if (!inherits(truth, "Surv")) {
    return(truth)
  }
  values <- unclass(truth)
  open <- which(values[, ncol(values)] != 1)
  if (length(open) > 0 || attr(truth, "type") == "counting") {
    stop_cyclelife(
      "{.arg truth} must hold lives that are known, but {if (length(open) > 0) paste('row',
       some(open), 'is censored') else 'has times of entry'}.",
      i = "Scoring only the failed cells favours short predictions. {.fn backtest} judges unfinished
           cells too."
    )
  }
  replace(values[, 1], is.na(values[, ncol(values)]), NA)
}

pointwise_scores <- function(prediction, truth, level) {
  truth <- plain_vector(uncensored(truth))
  prediction <- (if (is.data.frame(prediction)) plain_columns else plain_vector)(prediction)
  check_that(is.numeric(truth) && !any(is.infinite(truth)), truth, "finite numbers or NA", "truth")
  if (NROW(prediction) != length(truth)) {
    stop_cyclelife(
      "There are {NROW(prediction)} predictions, but {length(truth)} values of {.arg truth}."
    )
  }
  truth <- as.vector(truth)
  parts <- prediction_parts(prediction, truth, level)
  alpha <- 1 - level
  width <- ifelse(parts$upper == parts$lower, 0, parts$upper - parts$lower)
  interval_score <- width + 2 / alpha *
    (pmax(parts$lower - truth, 0) + pmax(truth - parts$upper, 0))
  rows <- data.frame(
    truth = truth, error = parts$point - truth,
    covered = parts$lower <= truth & truth <= parts$upper, width = width,
    interval_score = interval_score, pinball = interval_score * alpha / 4,
    parts[c("crps", "nll", "pit", "variance", "pit_step")]
  )
  structure(rows, scored = !is.na(truth) & parts$given)
}

prediction_parts <- function(prediction, truth, level) {
  names <- c("point", "lower", "upper", "crps", "nll", "pit", "pit_step", "variance")
  parts <- as.data.frame(matrix(NA_real_, length(truth), 8, dimnames = list(NULL, names)))
  if (inherits(prediction, "distribution")) {
    given <- !is.na(prediction)
    for (i in which(given & !is.na(truth))) {
      parts[i, ] <- distribution_parts(prediction[i], truth[[i]], level)
    }
    return(cbind(parts, given = given))
  }
  if (is.numeric(prediction) && NCOL(prediction) == 1) {
    prediction <- data.frame(.pred = as.vector(prediction))
  }
  columns <- c(point = ".pred", lower = ".pred_lower", upper = ".pred_upper")
  columns <- columns[columns %in% names(prediction)]
  wanted <- "a result of predict(), with .pred or both bounds, or a numeric vector"
  complete <- "point" %in% names(columns) || length(columns) == 2
  check_that(is.data.frame(prediction) && complete, prediction, wanted, "prediction")
  parts[names(columns)] <- lapply(columns, check_numeric_column, data = prediction)
  crossed <- which(parts$lower > parts$upper)
  if (length(crossed) > 0) {
    stop_cyclelife("The lower bound is above the upper in row {some(crossed)}.")
  }
  cbind(parts, given = rowSums(is.na(parts[names(columns)])) == 0)
}

distribution_parts <- function(distribution, truth, level) {
  element <- unclass(distribution)[[1]]
  # The distribution functions of counts take anything within 1e-7 of a whole number for it.
  nudge <- max(1e-12 * abs(truth), if (truth == round(truth)) 2e-7)
  sides <- unlist(distributional::cdf(distribution, truth + c(-nudge, nudge)))
  c(
    unlist(stats::quantile(distribution, c(0.5, tail_probs(level)))),
    distribution_crps(distribution, element, truth), -log_density(distribution, element, truth),
    mean(sides), diff(sides), distributional::variance(distribution)
  )
}

distribution_crps <- function(distribution, element, truth) {
  if (inherits(element, "dist_normal") && element$sigma > 0) {
    z <- (truth - element$mu) / element$sigma
    return(element$sigma * (z * (2 * stats::pnorm(z) - 1) + 2 * stats::dnorm(z) - 1 / sqrt(pi)))
  }
  if (inherits(element, "dist_normal_mixture")) {
    return(mixture_crps(element, truth))
  }
  if (inherits(element, c("dist_sample", "dist_weighted"))) {
    return(sample_crps(element$x, truth, element[["w"]]))
  }
  sample_crps(unlist(stats::quantile(distribution, (seq_len(2000) - 0.5) / 2000)), truth)
}

# Twice the quantile loss, integrated over the levels. It is exact for a discrete distribution.
sample_crps <- function(x, truth, weights = NULL) {
  rows <- order(x)
  weights <- (weights %||% rep(1 / length(x), length(x)))[rows]
  middle <- cumsum(weights) - weights / 2
  2 * sum(weights * (x[rows] - truth) * ((x[rows] > truth) - middle))
}

log_density <- function(distribution, element, truth) {
  if (inherits(element, "dist_normal")) {
    return(stats::dnorm(truth, element$mu, element$sigma, log = TRUE))
  }
  if (inherits(element, "dist_normal_mixture")) {
    return(mixture_at(mixture_log_density, element, truth))
  }
  if (inherits(element, c("dist_sample", "dist_weighted"))) {
    whole <- all(c(element$x, truth) == round(c(element$x, truth)))
    return(kernel_log_density(element$x, element[["w"]], truth, whole))
  }
  unlist(stats::density(distribution, truth, log = TRUE))
}

summarise_scores <- function(rows, level) {
  average <- function(x) if (length(x) > 0) mean(x) else NA_real_
  mean_square <- function(x) average((x - average(x))^2)
  nmse <- average(rows$error^2) / mean_square(rows$truth)
  relative <- ifelse(rows$error == 0, 0, rows$error / rows$truth)
  picp <- average(rows$covered)
  data.frame(
    n = nrow(rows), rmse = sqrt(average(rows$error^2)), mae = average(abs(rows$error)),
    mae_sd = sqrt(mean_square(abs(rows$error))), mape = average(abs(relative)),
    rmspe = sqrt(average(relative^2)), nmse = nmse, r_squared = 1 - nmse, picp = picp,
    mpiw = average(rows$width), ais = average(rows$interval_score),
    alw = average(rows$width) * (1 + exp((level - picp) / (1 - level))),
    pinball = average(rows$pinball), crps = average(rows$crps), nll = average(rows$nll),
    miscalibration = miscalibration_area(rows), sharpness = sqrt(average(rows$variance))
  )
}

# Where the distribution function steps at the truth, the row is spread evenly over the step
# (Czado, Gneiting and Held, 2009). So the true distribution of a count is calibrated.
coverage_by_level <- function(rows) {
  nominal <- seq(0, 99) / 99
  step <- rows[["pit_step"]] %||% numeric(nrow(rows))
  stepped <- step > 1e-5
  observed <- vapply(nominal / 2, function(reach) {
    off <- abs(rows$pit - 0.5)
    overlap <- pmin(off + step / 2, reach) - pmax(off - step / 2, -reach)
    mean(ifelse(stepped, pmax(overlap, 0) / step, off <= reach + 5e-10))
  }, numeric(1))
  data.frame(nominal, observed)
}

miscalibration_area <- function(rows) {
  if (nrow(rows) == 0 || anyNA(rows$pit)) {
    return(NA_real_)
  }
  curve <- coverage_by_level(rows)
  gap <- curve$observed - curve$nominal
  left <- gap[-100]
  right <- gap[-1]
  # Where the curve crosses the diagonal, the area is two triangles.
  height <- ifelse(left * right < 0, (left^2 + right^2) / abs(left - right), abs(left + right))
  sum(height) / 2 / 99
}

#' @rdname score
#' @export
calibration_curve <- function(prediction, truth) {
  wanted <- "distributions, from predict(type = \"distribution\")"
  check_that(inherits(prediction, "distribution"), prediction, wanted, "prediction")
  rows <- scored_rows(pointwise_scores(prediction, truth, 0.5))
  new_table(
    coverage_by_level(rows), "cyclelife_calibration", rows = rows[c("pit", "variance", "pit_step")]
  )
}

#' @rdname score
#' @param type A string: `"calibration"` for the curve, or `"sharpness"` for a
#'   histogram of the predictive standard deviations.
#' @export
autoplot.cyclelife_calibration <- function(object, type = c("calibration", "sharpness"), ...) {
  check_no_dots(...)
  rows <- kept_attribute(object, "rows", "calibration_curve")
  if (check_choice(type, c("calibration", "sharpness")) == "sharpness") {
    sharpness <- sqrt(mean(rows$variance))
    return(
      new_plot(rows, sqrt(.data$variance)) +
        ggplot2::geom_histogram(bins = 30, fill = ink$band, na.rm = TRUE) +
        ggplot2::geom_vline(xintercept = sharpness, linetype = "dashed", na.rm = TRUE) +
        ggplot2::scale_y_continuous(breaks = whole_breaks) +
        ggplot2::labs(
          x = "Predictive standard deviation", y = "Predictions", title = "Sharpness",
          caption = paste0("Dashes: the root mean variance, ", format_number(sharpness, 3), ".")
        )
    )
  }
  new_plot(as.data.frame(object), .data$nominal, .data$observed) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$nominal, ymax = .data$observed), fill = ink$band, alpha = 0.35
    ) +
    ggplot2::geom_abline(linetype = "dashed") +
    ggplot2::geom_line(colour = ink$fit) +
    ggplot2::coord_equal() +
    ggplot2::labs(
      x = "Level of the interval", y = "Proportion covered", title = "Calibration",
      caption = paste0(
        "Below the dashes, intervals are too narrow. Shaded area: ",
        format_number(miscalibration_area(rows), 2), "."
      )
    )
}
