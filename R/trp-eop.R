#' End of performance: the typical life
#'
#' Estimates the cycle at which the expected capacity reaches a threshold, with
#' a *confidence* interval. Single cells vary around it: for those, use
#' [predict()][predict.cyclelife_trp].
#'
#' For [trp()] and [atrp()] fits the estimate is the last cycle of the first
#' group whose expected sum is at most `group * threshold` (equation 5 of Wang
#' et al.). The interval is the percentile interval of a parametric bootstrap.
#' Refits that fail are counted in a warning and in the attribute `failed`.
#' Where capacity does not fade, the life is infinite, with a warning.
#'
#' @param fit A fitted life model.
#' @param threshold A positive number: the capacity at which a cell has failed,
#'   per cycle and on the scale of the formula's left side.
#' @param newdata A data frame with a row for each condition, or `NULL` for the
#'   tested levels.
#' @param level A number between 0 and 1: the level of the interval.
#' @param replicates A whole number of bootstrap refits. With 0, only the
#'   estimate is computed.
#' @param threads A whole number of threads, or `NULL` for the option
#'   `cyclelife.threads`, which is 2 by default.
#' @param ... Passed to methods. An argument that none knows is an error.
#' @return A data frame with a row for each condition: its stresses, then
#'   `estimate`, `std.error`, `conf.low` and `conf.high`, in cycles.
#' @inherit atrp references
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' set.seed(1)
#' eop(fit, threshold = 0.8, newdata = data.frame(discharge_c = c(0.5, 1)))
#' @export
eop <- function(fit, threshold, newdata = NULL, level = 0.95, replicates = 1000, ...) {
  UseMethod("eop")
}

#' @export
eop.default <- function(fit, threshold, newdata = NULL, level = 0.95, replicates = 1000, ...) {
  stop_cyclelife("{.arg fit} must be a life model, such as from {.fn atrp}, not {describe(fit)}.")
}

#' @rdname eop
#' @export
eop.cyclelife_trp <- function(fit, threshold, newdata = NULL, level = 0.95, replicates = 1000, ...,
                              threads = NULL) {
  check_no_dots(...)
  check_fit(fit)
  check_level(level)
  check_count(replicates, min = 0)
  newdata <- conditions_or_levels(fit, newdata)
  x <- design_matrix(fit$design, newdata)
  estimate <- typical_life(fit, x, newdata, check_threshold(threshold))
  spread <- matrix(NA_real_, nrow(x), 3)
  failed <- 0L
  if (replicates > 0 && has_data(fit)) {
    coefficients <- bootstrap_coefficients(fit, replicates, threads)
    failed <- attr(coefficients, "failed")
    for (row in which(!is.na(estimate))) {
      processes <- drawn_processes(fit$family, coefficients, x[row, , drop = FALSE])
      lives <- group_end(
        fit, ceiling(trp_crossing_cpp(fit$family, processes, threshold * fit$group))
      )
      spread[row, ] <- life_spread(unbounded_as_infinite(lives), level)
    }
  }
  result <- life_table(fit, newdata, estimate, spread[, 1], spread[, 2:3, drop = FALSE])
  structure(result, failed = failed)
}

life_table <- function(fit, newdata, estimate, std_error, bounds) {
  stress <- take_rows(newdata[fit$design$variables], seq_len(nrow(newdata)))
  cbind(stress, estimate_table(estimate, std_error, bounds))
}

# A draw whose level `a` passes zero has unbounded capacity, and so never fails.
unbounded_as_infinite <- function(lives) replace(lives, is.na(lives), Inf)

# The standard deviation and percentile interval. The bounds are lives that occurred.
life_spread <- function(lives, level) {
  probs <- tail_probs(level)
  bounds <- c(
    stats::quantile(lives, probs[[1]], names = FALSE, type = 1),
    -stats::quantile(-lives, probs[[1]], names = FALSE, type = 1)
  )
  c(if (all(is.finite(lives))) stats::sd(lives) else Inf, bounds)
}

typical_life <- function(fit, x, newdata, threshold) {
  groups <- trp_crossing_cpp(fit$family, checked_processes(fit, x, newdata), threshold * fit$group)
  groups[is.na(groups)] <- NA
  warn_about_lives(fit, newdata, threshold, never = is.infinite(groups), at_once = groups == 1)
  span <- max(fit$gaps$index, -Inf)
  far <- which(is.finite(groups) & groups > 100 * span)
  if (has_data(fit) && length(far) > 0) {
    warn_cyclelife(
      "The life is over 100 times the length of the test, for {conditions_at(fit, newdata, far)}.",
      i = "Check that {.arg threshold} is on the scale of {.code {response_label(fit$design)}}."
    )
  }
  group_end(fit, ceiling(groups))
}

conditions_at <- function(fit, newdata, rows) {
  labels <- unique(stress_labels(take_rows(newdata[fit$design$variables], rows)))
  paste(c(utils::head(labels, 3), if (length(labels) > 3) "and others"), collapse = "; ")
}

warn_about_lives <- function(fit, newdata, threshold, never, at_once) {
  if (any(never, na.rm = TRUE)) {
    warn_cyclelife(
      "The fitted {.code {response_label(fit$design)}} never falls to {threshold} for
       {conditions_at(fit, newdata, which(never))}, so the life is infinite.",
      i = "If capacity rises at first, set {.arg burn_in}. Otherwise test for longer, or predict
           nearer to the tested stresses."
    )
  }
  if (any(at_once, na.rm = TRUE)) {
    warn_cyclelife(
      "The fitted capacity starts at or below the threshold of {threshold} for
       {conditions_at(fit, newdata, which(at_once))}.",
      i = "Check that {.arg threshold} is on the scale of {.code {response_label(fit$design)}}."
    )
  }
}
