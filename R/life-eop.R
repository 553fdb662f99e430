#' End of performance: the typical life
#'
#' Estimates the time at which the expected response reaches a threshold, with
#' a *confidence* interval. Single cells vary around it: for those, use
#' [predict()][predict.cyclelife_trp].
#'
#' For [trp()] and [atrp()] fits the estimate is the last cycle of the first
#' group whose expected sum is at most `group * threshold` (equation 5 of Wang
#' et al.). The interval is the percentile interval of a parametric bootstrap.
#' Refits that fail are counted in a warning and in the attribute `failed`.
#'
#' For [htrp()] fits it is the cycle at which the trend of a cell without random
#' effects reaches the threshold, and the interval comes from the fit's own
#' draws; `replicates` matters only if it is 0.
#'
#' Where capacity does not fade, the life is infinite, with a warning.
#'
#' @param fit A fitted life model.
#' @param threshold A number: the response at which a cell has failed,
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
#'   `estimate`, `std.error`, `conf.low` and `conf.high`, on the fit's clock.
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

life_table <- function(fit, newdata, estimate, std_error, bounds) {
  stress <- take_rows(newdata[fit$design$variables], seq_len(nrow(newdata)))
  bind_stress(NULL, stress, estimate_table(estimate, std_error, bounds))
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

row_labels <- function(fit, newdata) stress_labels(newdata[fit$design$variables])

warn_about_lives <- function(fit, labels, threshold, never, at_once, direction = falls) {
  words <- if (direction == falls) c("falls", "below") else c("rises", "above")
  if (any(never, na.rm = TRUE)) {
    warn_cyclelife(
      "The fitted {.code {response_label(fit$design)}} never {words[[1]]} to {threshold} for
       {some_labels(labels[which(never)])}, so the life is infinite.",
      i = "If it first moves the other way, set {.arg burn_in}. Otherwise test for longer, or
           predict nearer to the tested stresses."
    )
  }
  if (any(at_once, na.rm = TRUE)) {
    warn_cyclelife(
      "The fitted response starts at or {words[[2]]} the threshold of {threshold} for
       {some_labels(labels[which(at_once)])}.",
      i = "Check that {.arg threshold} is on the scale of {.code {response_label(fit$design)}}."
    )
  }
}
