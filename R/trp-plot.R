#' Plot a life model
#'
#' Draws the data under the fitted capacity and its prediction band, with a
#' panel for each tested stress and for each row of `newdata`. Given a
#' threshold, the curves run on to it, and each panel shows the life of a new
#' cell with its prediction interval.
#'
#' @param object A fitted life model.
#' @param threshold A number: the response at which a cell has failed.
#'   With `NULL`, the curves end with the test.
#' @param newdata A data frame of further stresses to draw, such as the use
#'   condition, or `NULL`.
#' @inheritParams eop
#' @param ... Must be empty.
#' @return A ggplot. `plot()` draws it as well.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' autoplot(fit, threshold = 0.8, newdata = data.frame(discharge_c = 0.5))
#' @export
autoplot.cyclelife_trp <- function(object, threshold = NULL, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  if (!has_data(check_fit(object))) {
    check_given(newdata, "This model has no data: give the stresses to draw.")
    check_threshold(threshold, positive = TRUE)
  }
  doubtful <- has_data(object) &&
    nrow(failed_assumptions(diagnose(object, replicates = 0)$assumptions)) > 0
  plot_capacity(
    object, threshold, newdata, level, describe_trp(object),
    if (doubtful) " The model's assumptions fail on these data, so the intervals are too narrow."
  )
}
