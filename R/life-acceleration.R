#' Acceleration factors
#'
#' How many times longer the typical cell lasts at a reference condition than at
#' other stresses, with a credible interval that includes the lack of fit.
#'
#' @param fit A fit from [degradation_model()].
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
  check_enough_draws(predictive_draws, tail_probs(check_level(level)), "draw")
  drawn <- life_ratios(fit, reference, newdata, threshold)
  found <- matrix(NA_real_, nrow(drawn$newdata), 4)
  for (row in drawn$known) {
    factors <- unbounded_as_infinite(drawn$ratios(row))
    found[row, ] <- round(c(stats::median(factors), life_spread(factors, level)), 10)
  }
  life_table(fit, drawn$newdata, found[, 1], found[, 2], found[, 3:4, drop = FALSE])
}

# The checked `newdata`, its `known` rows, and a function for the draws of one row's `ratios`.
life_ratios <- function(fit, reference, newdata, threshold) UseMethod("life_ratios")

#' @export
life_ratios.default <- function(fit, reference, newdata, threshold) { # nolint: object_name_linter.
  check_that(FALSE, fit, "a fit from degradation_model() or htrp()", "fit")
}

stop_bad_reference <- function() stop_cyclelife("{.arg reference} must be one complete row.")
