#' Plot the heterogeneous model
#'
#' `"capacity"` draws the cells under the capacity band of a new cell, as
#' [autoplot.cyclelife_trp()] does. `"life"` is the life-stress plot: the lives of
#' the cells, under the prediction band of a new cell, along the first stress.
#' `"cells"` draws each cell (the first 36) with the forecast from its own record,
#' and is the default for a step-stress test.
#'
#' @param object A fit from [htrp()].
#' @param type A string: `"capacity"`, `"life"` or `"cells"`; or `NULL` for the
#'   default.
#' @inheritParams autoplot.cyclelife_trp
#' @return A ggplot. `plot()` draws it as well.
#' @examples
#' fit <- htrp(capacity_ah / nominal_ah ~ arrhenius(temperature_c), simulated_knee)
#' autoplot(fit, threshold = 0.8, newdata = data.frame(temperature_c = 25), type = "life")
#' @export
autoplot.cyclelife_htrp <- function(object, threshold = NULL, newdata = NULL, level = 0.95,
                                    type = NULL, ...) {
  check_no_dots(...)
  type <- type %||% if (has_steps(check_fit(object))) "cells" else "capacity"
  switch(check_choice(type, c("capacity", "life", "cells")),
    capacity = plot_capacity(object, threshold, newdata, level, htrp_title(object)),
    life = plot_life_stress(object, check_threshold(threshold), newdata, level),
    cells = plot_own_forecasts(object, threshold, level)
  )
}

plot_own_forecasts <- function(fit, threshold, level) {
  history <- model_history(fit)
  cells <- utils::head(fit$cells, 36)
  points <- history_points(measured_rows(keep_rows(history, history$unit <= length(cells))))
  last <- max(points$time)
  named <- stats::setNames(data.frame(cells), fit$design$unit)
  if (!is.null(threshold)) {
    lives <- predict(fit, named, level, threshold, conditional = TRUE)$.pred
    last <- max(last, 1.1 * lives[is.finite(lives)])
  }
  times <- seq(fit$origin + 1, last, length.out = 60)
  rows <- take_rows(named, rep(seq_along(cells), each = length(times)))
  rows[[fit$design$cycle]] <- rep(times, length(cells))
  curves <- without_support_warnings(
    predict(fit, rows, level, what = "capacity", conditional = TRUE)
  )
  curves <- cbind(curves, time = times, cell = cell_factor(rows[[1]], fit$cells))
  new_plot(curves, .data$time) +
    prediction_band() +
    cell_lines(points, width = 1.5) +
    ggplot2::geom_line(ggplot2::aes(y = .data$.pred), colour = ink$fit) +
    threshold_line(threshold) +
    ggplot2::facet_wrap("cell") +
    ggplot2::coord_cartesian(ylim = capacity_range(points$response, curves, threshold)) +
    ggplot2::labs(
      x = clock_label(fit$design), y = axis_label(response_label(fit$design)),
      title = htrp_title(fit),
      caption = paste0(
        "Grey: the cell. Line and band: its own curve, with ", format_percent(level),
        " prediction intervals."
      )
    )
}
