#' Acceleration factors
#'
#' How many times longer the typical cell lasts at a reference condition than at
#' other stresses. For [degradation_model()] the credible interval includes the lack
#' of fit; for [life_model()] it is Wald's, for the medians. See also [compare_lives()].
#'
#' @param fit A fit from [degradation_model()] or [life_model()].
#' @param reference A data frame with one row, usually the use condition.
#' @inheritParams eop
#' @param threshold A number: the response at which a cell has failed. With
#'   `NULL`, the factors compare the times to the wear that the printed fit names.
#' @return A data frame with a row for each condition: its stresses, then
#'   `estimate`, `std.error`, `conf.low` and `conf.high`.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' acceleration_factor(fit, reference = data.frame(temperature_c = 25), threshold = 0.8)
#' @export
acceleration_factor <- function(fit, reference, newdata = NULL, threshold = NULL, level = 0.95) {
  acceleration_table(fit, reference, newdata, threshold, check_level(level))
}

acceleration_table <- function(fit, reference, newdata, threshold, level) {
  UseMethod("acceleration_table")
}

#' @export
acceleration_table.default <- function(fit, reference, newdata, # nolint: object_name_linter.
                                       threshold, level) {
  check_enough_draws(predictive_draws, tail_probs(level), "draw")
  drawn <- life_ratios(fit, reference, newdata, threshold)
  found <- matrix(NA_real_, nrow(drawn$newdata), 4)
  for (row in drawn$known) {
    factors <- unbounded_as_infinite(drawn$ratios(row))
    found[row, ] <- round(c(stats::median(factors), life_spread(factors, level)), 10)
  }
  life_table(fit, drawn$newdata, found[, 1], found[, 2], found[, 3:4, drop = FALSE]) |>
    with_notes(drawn$notes)
}

# The checked `newdata`, its `known` rows, a function for the draws of one row's `ratios`, and any
# `notes` on how far they extrapolate.
life_ratios <- function(fit, reference, newdata, threshold) UseMethod("life_ratios")

#' @export
life_ratios.default <- function(fit, reference, newdata, threshold) { # nolint: object_name_linter.
  check_that(FALSE, fit, "a fit from degradation_model() or life_model()", "fit")
}

stop_bad_reference <- function() stop_cyclelife("{.arg reference} must be one complete row.")

stop_bad_use <- function() stop_cyclelife("{.arg newdata} must be one complete row.")
