#' Predict life or capacity from a trend-renewal process
#'
#' Predicts the life of a new cell, or its capacity at a cycle, with a
#' *prediction* interval that includes the uncertainty of the parameters.
#'
#' Wang et al. give no interval for a new cell, so these intervals are our extension of their model.
#' A cell's life is the cycle at which its expected capacity, given its throughput so far, reaches
#' the threshold. So a single noisy group does not end it, and it hardly depends on `group`.
#' `.pred` is its median, which lies up to a group and a half before [eop()], as that is rounded up
#' to the end of a group. The distribution comes from 4,000 cells, each with a throughput and
#' parameters from their normal approximations. The random numbers are fixed, so a fit always
#' predicts the same.
#'
#' Without a frailty, the model's cells differ only by their renewals, and the interval is narrow.
#' It leaves out the noise of the readings, which moves the crossing that [observed_life()] finds.
#' It holds only if the model does: when [diagnose()] rejects that, a warning of class
#' `cyclelife_rejected` says what fails.
#'
#' For capacity, `.pred` is the mean (equation 4 of Wang et al.), per cycle. With
#' `group` above 1, the interval is for the mean of the `group` cycles around the
#' given one. Cycles in the burn-in give `NA`, with a warning.
#'
#' @param object A fit from [trp()] or [atrp()], or a model from [atrp_model()].
#' @param newdata A data frame of stresses and, for capacity, cycles. With
#'   `NULL`, life is predicted at the tested levels, and capacity at the fitted
#'   groups.
#' @inheritParams eop
#' @param what A string: `"life"` or `"capacity"`, for which `"response"` is another name.
#' @param type A string: `"interval"`, `"distribution"` or `"quantile"`.
#' @param probs A numeric vector of probabilities, for `type = "quantile"`.
#' @param profile A data frame of steps in stress, or `NULL`. Each row has a cycle, and the stresses
#'   from that cycle on; the last row holds for ever. It takes the place of the stresses in
#'   `newdata`. See [atrp()].
#' @param ... Must be empty.
#' @return One result for each row of `newdata`, in order, and `NA` where that
#'   row has one: a data frame with `.pred`, `.pred_lower` and `.pred_upper`; a
#'   vector from the distributional package; or a matrix with a column for each
#'   of `probs`.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' use <- data.frame(discharge_c = 0.5)
#' predict(fit, use, threshold = 0.8)
#'
#' # B10 life, and the chance of failing by cycle 1600
#' life <- predict(fit, use, threshold = 0.8, type = "distribution")
#' quantile(life, 0.1)
#' distributional::cdf(life, 1600)
#'
#' predict(fit, data.frame(discharge_c = 0.5, cycle = c(500, 1000)), what = "capacity")
#' @export
predict.cyclelife_trp <- function(object, newdata = NULL, level = 0.95, threshold = NULL,
                                  what = c("life", "capacity"),
                                  type = c("interval", "distribution", "quantile"), probs = NULL,
                                  ..., threads = NULL, profile = NULL) {
  check_no_dots(...)
  check_fit(object)
  form <- prediction_form(type, level, probs)
  if (!is.null(threads)) check_count(threads)
  result <- if (check_target(what, c("life", "capacity")) == "life") {
    predict_trp_life(object, trp_cases(object, newdata, profile, threshold), threshold, form)
  } else {
    predict_trp_capacity(object, capacity_places(object, newdata, profile), form)
  }
  warn_rejected(object)
  result
}

predict_trp_life <- function(fit, cases, threshold, form) {
  check_prediction_size(length(cases$steps), predictive_draws)
  drawn <- draw_cells(fit, predictive_draws)
  processes_at <- function(x) {
    slopes <- matrix(as.numeric(unlist(process_slopes(fit, x))), ncol = 3, byrow = TRUE)
    processes <- process_parameters(fit$family, fit$coefficients, x) |>
      shift_processes(drawn$normals %*% slopes)
    processes[, "a"] <- processes[, "a"] * drawn$factors
    processes
  }
  samples <- lapply(cases$steps, function(steps) {
    groups <- gap_crossing(fit, steps, processes_at, threshold, drawn$throughput)
    ceiling(group_middle(fit, groups))
  })
  known <- !is.na(cases$index)
  shape_prediction(sample_predictive(samples, cases$index[known]), known, form)
}

# The places of expected_gaps() that a question about capacity is at, with the steps' `processes`.
capacity_places <- function(fit, newdata, profile) {
  if (is.null(newdata) && is.null(profile) && is_step_test(fit)) {
    return(c(gap_places(fit, fit$gaps$observed), list(processes = step_processes(fit))))
  }
  if (!is.null(profile)) {
    check_given(newdata, "Give a data frame of the cycles to predict at.")
    cycles <- prediction_times(fit, check_newdata(fit$design, newdata, allow_empty = TRUE))
    steps <- profile_of_steps(fit, newdata, profile)
    step <- spell_at(steps$schedule, 1, cycles)
    index <- group_position(fit, cycles) - steps$start[step]
    return(list(steps = steps, step = step, index = index, processes = steps$processes))
  }
  newdata <- rows_or_groups(fit, newdata)
  x <- design_matrix(fit$design, newdata)
  check_path_support(fit, x, newdata)
  index <- group_position(fit, prediction_times(fit, newdata))
  # The power law has no past before its first group.
  if (fit$family$trend == "power") index <- pmax(index, 1)
  rows <- seq_along(index)
  list(
    steps = list(x = x, unit = rows), step = rows, index = index,
    processes = checked_processes(fit, x, newdata)
  )
}

predict_trp_capacity <- function(fit, places, form) {
  processes <- places$processes
  mean <- expected_gaps(fit$family, processes, places)
  # A gap varies by its own renewal, and through the throughput that earlier renewals gave.
  following <- replace(places, "index", list(places$index + 1))
  slope <- expected_gaps(fit$family, processes, following) - mean
  slopes <- process_slopes(fit, places$steps$x)
  renewals <- trp_variance_cpp(fit$family, processes)[places$step]
  variance <- renewals * (mean^2 + pmax(places$index - 1, 0) * slope^2) +
    carried_wear(processes, places$steps)$variation[places$step] * mean^2 +
    mean_gap_variance(fit, slopes, places, mean)
  known <- is.finite(variance)
  lost <- which(!known & !is.na(places$index + places$steps$x[places$step, 1]))
  if (length(lost) > 0) {
    warn_cyclelife(
      "The fitted capacity rises without bound, so the prediction is NA in row {some(lost)}.",
      i = "If capacity rises at first, set {.arg burn_in}."
    )
  }
  predictive <- if (has_frailty(fit)) {
    error <- frailty_gap_error(fit, slopes, places, mean, variance)
    student_predictive(mean[known] / fit$group, error$scale[known] / fit$group, error$df[known])
  } else {
    moment_predictive(fit$family$renewal, mean[known] / fit$group, variance[known] / fit$group^2)
  }
  shape_prediction(predictive, known, form)
}

# Adds a new cell's frailty to the `variance` of its gap.
frailty_gap_error <- function(fit, slopes, places, mean, variance) {
  along <- function(slopes) mean_gap_variance(fit, slopes, places, mean)
  own <- along(list(cbind(sqrt(cell_variance(fit)), 0, 0)))
  shared <- along(slopes[between_cells(fit)])
  small_sample_error(fit, variance - shared, own + shared)
}

# The delta method, by a small step along each of the `slopes`.
mean_gap_variance <- function(fit, slopes, places, mean) {
  step <- 0.01
  Reduce(function(variance, slope) {
    moved <- expected_gaps(fit$family, shift_processes(places$processes, step * slope), places)
    variance + ((moved - mean) / step)^2
  }, slopes, 0)
}
