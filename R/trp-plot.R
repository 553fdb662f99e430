#' Plot a life model
#'
#' Draws the data under the fitted capacity and its prediction band, with a
#' panel for each tested stress and for each row of `newdata`. Given a
#' threshold, the curves run on to it, and each panel shows the life of a new
#' cell with its prediction interval. A step-stress fit of [atrp()] has a panel for
#' each tested schedule.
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
  note <- paste0(
    " The intervals are our extension of the published model.",
    if (doubtful) " Its assumptions fail on these data, so they are too narrow."
  )
  panels <- (if (is_step_test(object)) schedule_panels else plot_panels)(object, newdata)
  without_rejection(
    plot_capacity(object, threshold, newdata, level, describe_trp(object), note, panels = panels)
  )
}

# The panels of plot_capacity(): one for each tested schedule, and for each row of `newdata`.
schedule_panels <- function(fit, newdata) {
  alike <- tested_alike(fit)
  shown <- shown_places(length(alike$labels))
  cells <- match(shown, alike$index)
  steady <- if (!is.null(newdata)) plot_panels(replace(fit, "stress", list(NULL)), newdata)
  list(
    stress = rbind(take_rows(fit$stress, cells), steady$stress),
    label = in_order(c(alike$labels[shown], paste(steady$label, "throughout", recycle0 = TRUE))),
    profiles = c(lapply(cells, cell_profile, paths = fit), vector("list", length(steady$label))),
    of_cells = match(alike$index, shown),
    note = paste0("", shown_note(length(alike$labels), "tested schedules"))
  )
}
