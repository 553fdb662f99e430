#' Predict life or capacity from a trend-renewal process
#'
#' Predicts the life of a new cell, or its capacity at a cycle, with a
#' *prediction* interval that includes the uncertainty of the parameters.
#'
#' Life is the last cycle of the first group whose mean capacity is at or below
#' the threshold, and `.pred` is its median. The distribution comes from 4,000
#' simulated cells, each with parameters from their normal approximation. The
#' random numbers are fixed, so a fit always predicts the same.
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
                                  ..., threads = NULL) {
  check_no_dots(...)
  check_fit(object)
  form <- prediction_form(type, level, probs)
  if (check_target(what, c("life", "capacity")) == "life") {
    check_threshold(threshold, positive = TRUE)
    predict_trp_life(object, conditions_or_levels(object, newdata), threshold, form, threads)
  } else {
    predict_trp_capacity(object, rows_or_groups(object, newdata), form)
  }
}

predict_trp_life <- function(fit, newdata, threshold, form, threads) {
  x <- design_matrix(fit$design, newdata)
  known <- !is.na(typical_life(fit, x, newdata, threshold))
  cases <- stress_levels(as.data.frame(x[known, , drop = FALSE]))
  check_prediction_size(nrow(cases$table), predictive_draws)
  drawn <- if (has_frailty(fit)) {
    draw_frailties(fit, predictive_draws)
  } else {
    list(normals = integration_normals(predictive_draws, length(fit$working$estimate)), factors = 1)
  }
  executor <- new_executor(threads, "Simulating cells")
  samples <- lapply(seq_len(nrow(cases$table)), function(case) {
    row <- as.matrix(cases$table[case, , drop = FALSE])
    slopes <- matrix(as.numeric(unlist(process_slopes(fit, row))), ncol = 3, byrow = TRUE)
    processes <- process_parameters(fit$family, fit$coefficients, row) |>
      shift_processes(drawn$normals %*% slopes)
    processes[, "a"] <- processes[, "a"] * drawn$factors
    groups <- trp_first_passage_cpp(
      fit$family, processes, threshold * fit$group, integration_seed + 1, executor
    )
    group_end(fit, unbounded_as_infinite(groups))
  })
  shape_prediction(sample_predictive(samples, cases$index), known, form)
}

predict_trp_capacity <- function(fit, newdata, form) {
  x <- design_matrix(fit$design, newdata)
  check_path_support(fit, x, newdata)
  index <- group_position(fit, prediction_times(fit, newdata))
  # The power law has no past before its first group.
  if (fit$family$trend == "power") index <- pmax(index, 1)
  processes <- checked_processes(fit, x, newdata)
  mean <- trp_mean_gap_cpp(fit$family, processes, index)
  # A gap varies by its own renewal, and through the throughput that earlier renewals gave.
  slope <- trp_mean_gap_cpp(fit$family, processes, index + 1) - mean
  slopes <- process_slopes(fit, x)
  variance <- trp_variance_cpp(fit$family, processes) * (mean^2 + pmax(index - 1, 0) * slope^2) +
    mean_gap_variance(fit, slopes, processes, index, mean)
  known <- is.finite(variance)
  lost <- which(!known & !is.na(index + x[, 1]))
  if (length(lost) > 0) {
    warn_cyclelife(
      "The fitted capacity rises without bound, so the prediction is NA in row {some(lost)}.",
      i = "If capacity rises at first, set {.arg burn_in}."
    )
  }
  predictive <- if (has_frailty(fit)) {
    error <- frailty_gap_error(fit, slopes, processes, index, mean, variance)
    student_predictive(mean[known] / fit$group, error$scale[known] / fit$group, error$df[known])
  } else {
    moment_predictive(fit$family$renewal, mean[known] / fit$group, variance[known] / fit$group^2)
  }
  shape_prediction(predictive, known, form)
}

# Adds a new cell's frailty to the `variance` of its gap.
frailty_gap_error <- function(fit, slopes, processes, index, mean, variance) {
  along <- function(slopes) mean_gap_variance(fit, slopes, processes, index, mean)
  own <- along(list(cbind(sqrt(cell_variance(fit)), 0, 0)))
  shared <- along(slopes[between_cells(fit)])
  small_sample_error(fit, variance - shared, own + shared)
}

# The delta method, by a small step along each of the `slopes`.
mean_gap_variance <- function(fit, slopes, processes, index, mean) {
  step <- 0.01
  Reduce(function(variance, slope) {
    moved <- trp_mean_gap_cpp(fit$family, shift_processes(processes, step * slope), index)
    variance + ((moved - mean) / step)^2
  }, slopes, 0)
}

#' Simulate cells from a trend-renewal process
#'
#' Draws new tests from a fit or from known parameters.
#'
#' The model describes sums over groups of cycles, so each cycle gets an equal
#' share of its group's sum. Cycles in the burn-in get the first group's
#' expected capacity. The result can therefore be fitted with the same `group`
#' and `burn_in`.
#'
#' @inheritParams predict.cyclelife_trp
#' @param nsim A whole number of tests to simulate.
#' @param seed A number to seed this call alone, or `NULL` to use R's generator
#'   as it stands.
#' @param newdata A data frame of stresses with a row for each cell to simulate,
#'   or `NULL` for the fitted cells.
#' @param cycles A numeric vector: the last cycle of all cells, or of each.
#'   `NULL` takes the fitted cells' last whole groups, or with `newdata` the
#'   longest of them.
#' @return A data frame with a row for each cell and cycle: the cell, the cycle,
#'   the stresses, and the capacities `sim_1`, `sim_2` and so on, on the scale
#'   of the formula's left side.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' cells <- simulate(fit, seed = 1, newdata = data.frame(discharge_c = c(1, 2, 4)), cycles = 400)
#' atrp(sim_1 ~ discharge_c, cells, group = 10, burn_in = 70)
#' @export
simulate.cyclelife_trp <- function(object, nsim = 1, seed = NULL, newdata = NULL, cycles = NULL,
                                   ...) {
  check_no_dots(...)
  check_fit(object)
  first <- object$origin - object$burn_in + 1
  ends <- if (has_data(object)) group_end(object, tabulate(object$gaps$unit))
  layout <- simulation_layout(object, nsim, newdata, cycles, ends, first, object$origin + 1)
  x <- design_matrix(object$design, layout$stress)
  processes <- checked_processes(object, x, layout$stress)
  counts <- ceiling((layout$ends - object$origin) / object$group)
  index <- ceiling((layout$rows[[object$design$cycle]] - object$origin) / object$group)
  position <- (cumsum(counts) - counts)[layout$unit] + pmax(index, 1)
  add_simulations(layout$rows, nsim, seed, function() {
    if (has_frailty(object)) {
      factors <- frailty_quantiles(stats::runif(nrow(x)), cell_variance(object))
      processes[, "a"] <- processes[, "a"] * factors
    }
    initial <- trp_mean_gap_cpp(object$family, processes, rep(1, nrow(x)))[layout$unit]
    gaps <- trp_simulate_cpp(object$family, processes, counts, draw_seed())
    if (!all(is.finite(gaps))) {
      stop_cyclelife("The capacity rises without bound.", i = "Simulate fewer {.arg cycles}.")
    }
    ifelse(index < 1, initial, gaps[position]) / object$group
  })
}
