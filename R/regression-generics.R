# What each model with one row for each cell supplies to the verbs that they share.

# The point predictions alone, which are much cheaper than the intervals.
point_predictions <- function(fit, newdata) UseMethod("point_predictions")

# Text for print(): the `title`, any lines on `recalibration` and on `unfinished` cells, and a
# verdict on the `intervals`. `scores` is the fit's glance().
describe_regression <- function(fit, scores) UseMethod("describe_regression")

# Each feature's weight, by name; NULL for a model that does not tell.
feature_weights <- function(fit) UseMethod("feature_weights")

#' @export
feature_weights.default <- function(fit) NULL # nolint: object_name_linter.

check_regression <- function(fit) {
  wanted <- "a fit from qrf(), early_life() or conformal()"
  check_fit(check_that(inherits(fit, "cyclelife_regression"), fit, wanted, "fit"))
}
