# How the model takes part in backtests.

#' @export
model_history.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  fitted_history(fit)
}
