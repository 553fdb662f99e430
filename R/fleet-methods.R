#' Methods for fleet models
#'
#' The usual verbs for fits of [fleet_model()], and the fan chart.
#'
#' They describe the forecasts of life for each cell by the models that did not see it; after
#' [recalibrate()], for the new batch's cells, before their correction. The naive forecast is the
#' median life of the other cells that reached the same age.
#'
#' @param x,object A fit from [fleet_model()].
#' @param newdata A data frame of histories, or `NULL`.
#' @param level A number between 0 and 1: the level of the interval, and of the fan's outer band.
#' @param nsim A whole number of draws.
#' @param seed A number for [set.seed()], or `NULL`.
#' @param ... Must be empty.
#' @return
#' * `augment()`: a row for each cell and `cycle` at which it was forecast, with its `life`,
#'   whether it `failed` (if not, the life is [htrp()]'s), `.pred` and `.naive`. With `newdata`,
#'   the result of `predict()`.
#' * `fitted()`, `residuals()`: those forecasts, and the lives less them.
#' * `tidy()`, `summary()`: for several ages, the `cells` that reached it, the `mape` beside
#'   `mape_naive`, and the weights of the three experts.
#' * `glance()`: one row, over all ages.
#' * `simulate()`: drawn lives, with a row for each cell of `newdata`.
#' * `autoplot()`: the fan chart of at most twelve cells of `newdata`, or the fleet's curves.
#' @examples
#' cells <- simulated_fleet$cycles
#' fit <- fleet_model(capacity_ah ~ 1, cells[cells$cell > "F29", ], threshold = 1.6, folds = 2)
#' fit
#' autoplot(fit, cells[cells$cell <= "F02" & cells$cycle <= 80, ], level = 0.8)
#' @name fleet-methods
NULL

#' @export
print.cyclelife_fleet <- function(x, ...) {
  formula <- check_fit(x)$design$formula
  if (length(x$design$variables) > 3) formula[[3]] <- quote(.)
  say_title(paste("Fleet model of life to", x$threshold), formula)
  lives <- round(range(x$histories$life) + x$scale$origin)
  say(
    counted(length(x$cells), "cell"), ", of which ", sum(x$histories$failed),
    " have failed. Lives run from ",
    lives[[1]], " to ", lives[[2]], " ", clock_unit(x$design),
    if (!all(x$histories$failed)) ", counting the expected ones", "."
  )
  if (!is.null(x$batch)) say("Recalibrated on ", counted(length(x$batch$last), "new cell"), ".")
  show_table(
    tidy(x), "Held-out error of life by the length of the history, and the experts' weights:", 2
  )
  invisible(x)
}

#' @rdname fleet-methods
#' @export
augment.cyclelife_fleet <- function(x, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  if (!is.null(newdata)) {
    return(predict(x, newdata, level))
  }
  rows <- check_fit(x)$held_out
  rows$.naive <- stats::ave(rows$life, rows$cycle, FUN = median_of_others)
  rows
}

median_of_others <- function(x) {
  sorted <- c(sort(x), NA)
  place <- rank(x, ties.method = "first")
  middle <- function(k) sorted[k + (k >= place)]
  (middle(max(floor(length(x) / 2), 1)) + middle(ceiling(length(x) / 2))) / 2
}

life_errors <- function(rows) {
  data.frame(
    mape = mean(abs(rows$.pred / rows$life - 1)),
    mape_naive = mean(abs(rows$.naive / rows$life - 1), na.rm = TRUE)
  )
}

#' @rdname fleet-methods
#' @export
tidy.cyclelife_fleet <- function(x, ...) {
  rows <- augment(x, ...)
  cycles <- sort(unique(rows$cycle))
  wanted <- x$scale$origin + stats::median(x$histories$life) * c(0.05, 0.1, 0.25, 0.5, 0.75)
  do.call(rbind, lapply(unique(cycles[nearest_landmarks(cycles, wanted)]), function(cycle) {
    own <- take_rows(rows, rows$cycle == cycle)
    weights <- x$weights[match(cycle - x$scale$origin, x$landmarks), , drop = FALSE]
    data.frame(cycle, cells = nrow(own), life_errors(own), weights)
  }))
}

#' @rdname fleet-methods
#' @export
summary.cyclelife_fleet <- function(object, ...) new_overview(tidy(object, ...), object)

#' @rdname fleet-methods
#' @export
glance.cyclelife_fleet <- function(x, ...) {
  data.frame(nobs = nobs(x), failed = sum(x$histories$failed), life_errors(augment(x, ...)))
}

#' @export
nobs.cyclelife_fleet <- function(object, ...) length(check_fit(object)$cells)

#' @rdname fleet-methods
#' @export
fitted.cyclelife_fleet <- function(object, ...) augment(object, ...)$.pred

#' @rdname fleet-methods
#' @export
residuals.cyclelife_fleet <- function(object, ...) object$held_out$life - fitted(object, ...)

#' @rdname fleet-methods
#' @export
simulate.cyclelife_fleet <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  simulate_predictions(object, nsim, seed, check_given(newdata, "Give the histories."), ...)
}

history_table <- function(fleet, histories, names, cells = seq_along(histories$last)) {
  cell <- rep(cells, histories$last[cells])
  age <- sequence(histories$last[cells])
  at <- histories$offset[cell] + age
  rows <- data.frame(
    cell = names[match(cell, cells)], cycle = age + fleet$scale$origin,
    capacity = histories$raw[at] * fleet$scale$capacity
  )
  take_rows(rows, histories$latest[at] == age)
}

#' @rdname fleet-methods
#' @export
autoplot.cyclelife_fleet <- function(object, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  design <- check_fit(object)$design
  axes <- ggplot2::labs(x = clock_label(design), y = axis_label(response_label(design)))
  if (is.null(newdata)) {
    cells <- even_rows(object$histories$life, 200)
    curves <- history_table(object, object$histories, cells, cells)
    return(
      new_plot(curves, .data$cycle, .data$capacity, group = .data$cell) + axes +
        ggplot2::geom_line(colour = ink$data, alpha = 0.6) +
        threshold_line(object$threshold) + ggplot2::labs(title = "The fleet")
    )
  }
  fan <- fan_chart_data(object, newdata, level)
  bands <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper, group = .data$band)
  marks <- ggplot2::aes(
    .data$.pred, object$threshold, xmin = .data$.pred_lower, xmax = .data$.pred_upper
  )
  new_plot(fan$seen, .data$cycle, .data$capacity) + axes +
    ggplot2::geom_ribbon(bands, fan$bands, fill = ink$band, alpha = 0.3) +
    ggplot2::geom_line(data = fan$bands[fan$bands$band == 1, ], colour = ink$fit) +
    ggplot2::geom_line(colour = "grey25") +
    threshold_line(object$threshold) +
    ggplot2::geom_pointrange(marks, fan$lives, colour = ink$mark, size = 0.3, linewidth = 1) +
    ggplot2::facet_wrap(~ .data$cell, scales = "free_x") +
    ggplot2::coord_cartesian(ylim = range(fan$seen$capacity, 0.95 * object$threshold)) +
    ggplot2::labs(
      title = "Forecast of capacity and life",
      caption = caption_text(
        "Bands: ", toString(format_percent(fan$levels)),
        " prediction intervals. Point and bar: life, with its ",
        format_percent(level), " interval. The line follows similar cells that still worked, so ",
        "it is optimistic near the end of life."
      )
    )
}

fan_chart_data <- function(fleet, newdata, level) {
  unit <- fleet$design$unit
  newdata <- check_columns(check_table(newdata), unit, "newdata")
  newdata <- newdata[newdata[[unit]] %in% utils::head(unique(newdata[[unit]]), 12), , drop = FALSE]
  lives <- stats::setNames(
    predict(fleet, newdata, level), c("cell", ".pred", ".pred_lower", ".pred_upper")
  )
  new <- suppressWarnings(new_cells(fleet, newdata), "cyclelife_warning")
  known <- !is.na(new$cell)
  if (!any(known)) stop_cyclelife("No cell of {.arg newdata} has a usable history.")
  lives <- take_rows(lives, known)
  lives$cell <- cell_factor(lives$cell)
  age <- new$histories$last[new$cell[known]]
  cell <- rep(seq_along(age), each = 30)
  span <- pmax(lives$.pred_upper - fleet$scale$origin - age, 10)
  horizon <- ceiling(span[cell] * (1:30 / 30)^1.5)
  x <- history_features(new$histories, fleet$scale, new$cell[known][cell], age[cell])
  levels <- unique(c(0.5, 0.8, level)[c(0.5, 0.8, level) <= level])
  form <- prediction_form("interval", level, NULL)
  found <- suppressWarnings(
    predict_fleet_capacity(fleet, x, age[cell], horizon, form, NULL), "cyclelife_warning"
  )
  bands <- lapply(seq_along(levels), function(band) {
    ends <- found$quantile(tail_probs(levels[[band]]))
    data.frame(
      cell = lives$cell[cell], cycle = fleet$scale$origin + age[cell] + horizon,
      capacity = found$point, lower = ends[, 1], upper = ends[, 2], band
    )
  })
  list(
    seen = history_table(fleet, new$histories, lives$cell, new$cell[known]), lives = lives,
    bands = do.call(rbind, bands), levels = levels
  )
}
