#' End of performance: the typical life
#'
#' Estimates the time at which the expected response reaches a threshold, with
#' a *confidence* interval. Single cells vary around it: for those, use
#' [predict()][predict.cyclelife_degradation].
#'
#' For [trp()] and [atrp()] fits the estimate is the last cycle of the first
#' group whose expected sum is at most `group * threshold` (equation 5 of Wang
#' et al.). The interval is the percentile interval of a parametric bootstrap.
#' Refits that fail are counted in a warning and in the attribute `failed`. If [diagnose()] rejects
#' the model, a warning of class `cyclelife_rejected` says what fails. For [atrp()], a `profile` is
#' a data frame of cycles and stresses, and the answer is for a new cell.
#'
#' For [degradation_model()] it is the posterior median of the time at which the
#' path of a cell without random effects reaches the threshold, or by which half
#' of all cells fail suddenly, if that comes first. The interval is a *credible*
#' interval from the fit's own draws; `replicates` matters only if it is 0.
#'
#' For [life_model()] it is the median life, and there is no `threshold`.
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
  stress <- take_rows(given_conditions(fit, newdata), seq_len(nrow(newdata)))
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

given_conditions <- function(fit, newdata) {
  newdata[intersect(condition_columns(fit$design), names(newdata))]
}

row_labels <- function(fit, newdata) stress_labels(given_conditions(fit, newdata))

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

# The result of eop() from each case's drawn `lives`. A profile has no stresses to show.
typical_life_table <- function(fit, cases, lives, level, replicates, profile) {
  found <- vapply(lives, function(x) c(stats::median(x), life_spread(x, level)), numeric(4))
  found <- t(found)[cases$index, , drop = FALSE]
  if (check_count(replicates, min = 0) == 0) found[, -1] <- NA
  if (!is.null(profile)) {
    return(estimate_table(found[, 1], found[, 2], found[, 3:4, drop = FALSE]))
  }
  life_table(fit, cases$newdata, found[, 1], found[, 2], found[, 3:4, drop = FALSE])
}
