#' Score models on later cycles
#'
#' Compares fitted models by how well they forecast cycles that they have not
#' seen, as in Tables 7 and 8 of Wang et al.: the rest of the fitted cells'
#' lives, or other cells, such as some kept at the use condition.
#'
#' All models are scored on the same cycles: those after `after`, after every
#' model's burn-in, and after the last that any model saw of the same cell. A
#' cell of `newdata` is the same as a fitted one if it has the same name.
#'
#' A naive forecast, `"no change"`, is scored beside them. It carries forward the
#' cell's last capacity before the scored cycles; for a cell with none, the mean
#' last capacity of the first model's cells.
#'
#' @param fits A list of fitted life models with the same response, or one such
#'   model. Its names label the result.
#' @param newdata A data frame with a row for each cell and cycle. It may include
#'   the fitted cycles, which are plotted but not scored.
#' @param threshold A number, to compare lives as well, or `NULL`.
#' @param after A number: score only the rows after this time.
#' @param group A whole number: score the means of this many cycles. The paper's
#'   sums of squares for sums of ten are 100 times those for `group = 10`.
#' @param level A number between 0 and 1: the level of the prediction bands.
#' @param object The result of `compare_forecasts()`.
#' @param ... Must be empty.
#' @return A data frame of class `cyclelife_forecasts`, with a row for each model
#'   and cell: `model`, `cell`, the number `n` of values scored, their `sse` and
#'   `rmse`, and `picp`, the proportion inside the band. With a threshold, also
#'   the `predicted_life` from [eop()], and the `observed_life` and `failed` from
#'   [observed_life()].
#' @inherit atrp references
#' @examples
#' cell <- subset(simulated_test, cell == "S7")
#' early <- subset(cell, cycle <= 300)
#' capacity <- capacity_ah / nominal_ah ~ 1
#' fits <- list(
#'   trp = trp(capacity, early, burn_in = 70),
#'   quadratic = fade_curve(capacity, early, "quadratic", burn_in = 70)
#' )
#' scores <- compare_forecasts(fits, cell, threshold = 0.94)
#' scores
#' autoplot(scores)
#' @export
compare_forecasts <- function(fits, newdata, threshold = NULL, after = 0, group = 1, level = 0.95) {
  fits <- check_fits(fits)
  history <- new_history(joint_design(fits), check_table(newdata), "newdata")
  warn_changing_stress(history)
  history <- drop_unmeasured(without_repeats(history))
  check_that(is_number(after) && after >= 0, after, "a time from 0 up", "after")
  start <- unseen_after(fits, history$names, after)
  blocks <- scored_blocks(history, start, check_count(group))
  forecasts <- lapply(fits, predict, blocks$rows, check_level(level), what = "capacity") |>
    without_rejection()
  forecasts[["no change"]] <- data.frame(
    .pred = last_capacity(history, start, fits[[1]])[blocks$unit], .pred_lower = NA,
    .pred_upper = NA
  )
  scores <- do.call(rbind, Map(score_forecast, names(forecasts), forecasts, list(blocks)))
  unit <- scores$cell
  scores$cell <- history$names[unit]
  rownames(scores) <- NULL
  if (!is.null(threshold)) {
    scores <- cbind(scores, predicted_and_observed_lives(fits, history, threshold, scores, unit))
  }
  new_table(
    scores, "cyclelife_forecasts",
    picture = forecast_picture(history, blocks, forecasts, start, threshold)
  )
}

check_fits <- function(fits) {
  if (inherits(fits, "cyclelife_fit")) fits <- list(fits)
  ok <- is.list(fits) && length(fits) > 0 && all(vapply(fits, inherits, NA, "cyclelife_fit"))
  check_that(ok, fits, "a list of fitted life models", "fits")
  responses <- unique(vapply(Filter(function(fit) !is.null(fit$data), fits), function(fit) {
    response_label(fit$design)
  }, character(1)))
  if (length(responses) != 1 || is.null(fits[[1]]$data)) {
    stop_cyclelife("The models must share one response, and the first must be fitted to data.")
  }
  labels <- rlang::names2(fits)
  kinds <- vapply(fits, model_name, character(1))
  stats::setNames(fits, make.unique(c("no change", ifelse(nzchar(labels), labels, kinds)), " ")[-1])
}

# The first model's design, with the stresses of all.
joint_design <- function(fits) {
  design <- fits[[1]]$design
  design$variables <- unique(unlist(lapply(fits, function(fit) fit$design$variables)))
  for (fit in fits) {
    others <- setdiff(names(fit$design$measures), names(design$measures))
    design$measures[others] <- fit$design$measures[others]
  }
  design
}

warn_changing_stress <- function(history) {
  changes <- lapply(history_stress(history), stress_changes, history$unit)
  changed <- Reduce(`|`, changes, FALSE)
  if (any(changed)) {
    warn_cyclelife(
      "The stress changes within cell {cell_of(history, changed)}, but each forecast takes its
       row's stress to have held from the start.",
      i = "{.fn backtest} follows a cell's steps, and so does {.fn predict} with a {.arg profile}."
    )
  }
}

# For each cell, the last time that is not to be scored.
unseen_after <- function(fits, cells, after) {
  start <- rep(after, length(cells))
  for (fit in fits) {
    start <- pmax(start, fit$origin)
    if (is.null(fit$data)) next
    seen <- model_history(fit)
    same <- match(exact_labels(cells), exact_labels(seen$names))
    start <- pmax(start, last_times(seen)[same], na.rm = TRUE)
  }
  as.vector(start)
}

scored_blocks <- function(history, start, group) {
  later <- keep_rows(history, history$time > start[history$unit])
  place <- if (group == 1) later$time else ceiling((later$time - start[later$unit]) / group)
  block <- data.table::rleid(later$unit, place)
  whole <- which(tabulate(block) == group)
  if (length(whole) == 0) {
    stop_cyclelife(
      "{.arg newdata} has no cycles, or no whole {.arg group} of them, that the models have not
       seen.",
      i = "Fit the models to the earlier cycles only, or give other cells under other names."
    )
  }
  first <- match(whole, block)
  rows <- take_rows(later$data, first)
  rows[[history$design$cycle]] <- later$time[first] + (group - 1) / 2
  list(rows = rows, unit = later$unit[first], truth = rowsum(later$response, block)[whole] / group)
}

last_capacity <- function(history, start, fit) {
  last_of <- function(history) history$response[!duplicated(history$unit, fromLast = TRUE)]
  fitted <- measured_rows(model_history(fit))
  fitted_cells <- exact_labels(fitted$names[unique(fitted$unit)])
  capacity <- last_of(fitted)[match(exact_labels(history$names), fitted_cells)]
  capacity[is.na(capacity)] <- mean(last_of(fitted))
  earlier <- keep_rows(history, history$time <= start[history$unit])
  replace(capacity, unique(earlier$unit), last_of(earlier))
}

score_forecast <- function(model, forecast, blocks) {
  inside <- forecast$.pred_lower <= blocks$truth & blocks$truth <= forecast$.pred_upper
  sums <- rowsum(cbind(1, (forecast$.pred - blocks$truth)^2, inside), blocks$unit)
  data.frame(
    model = model, cell = unique(blocks$unit), n = as.integer(sums[, 1]), sse = sums[, 2],
    rmse = sqrt(sums[, 2] / sums[, 1]), picp = sums[, 3] / sums[, 1]
  )
}

predicted_and_observed_lives <- function(fits, history, threshold, scores, unit) {
  stress <- take_rows(history_stress(history), first_rows(history))
  predicted <- Map(function(fit, name) {
    withCallingHandlers(
      without_rejection(eop(fit, threshold, stress, replicates = 0))$estimate,
      cyclelife_warning = function(warning) {
        warn_cyclelife("Model {some(name)}: {warning$message}")
        invokeRestart("muffleWarning")
      }
    )
  }, fits, names(fits))
  predicted <- do.call(cbind, c(predicted, NA))
  observed <- history_lives(history, threshold)
  data.frame(
    predicted_life = predicted[cbind(unit, match(scores$model, unique(scores$model)))],
    observed_life = observed$life[unit], failed = observed$failed[unit]
  )
}

forecast_picture <- function(history, blocks, forecasts, start, threshold) {
  cells <- cell_factor(history$names, history$names)
  list(
    points = data.frame(
      cell = cells[history$unit], cycle = history$time, capacity = history$response
    ),
    lines = data.frame(
      cell = cells[blocks$unit], cycle = blocks$rows[[history$design$cycle]],
      capacity = unlist(lapply(forecasts, `[[`, ".pred"), use.names = FALSE),
      model = rep(in_order(names(forecasts)), each = length(blocks$unit))
    ),
    starts = data.frame(cell = cells, cycle = start + 0.5 * history$every_cycle),
    threshold = threshold, label = axis_label(response_label(history$design)),
    clock = clock_label(history$design)
  )
}

#' @export
print.cyclelife_forecasts <- function(x, ...) {
  show_table(x, most = 60)
  invisible(x)
}

#' @rdname compare_forecasts
#' @export
autoplot.cyclelife_forecasts <- function(object, ...) {
  check_no_dots(...)
  picture <- kept_attribute(object, "picture", "compare_forecasts")
  cells <- unique(picture$lines$cell)
  shown <- cells[shown_places(length(cells))]
  parts <- c("points", "lines", "starts")
  picture[parts] <- lapply(picture[parts], function(rows) rows[rows$cell %in% shown, ])
  limits <- range(picture$points$capacity, picture$threshold)
  new_plot(picture$lines, .data$cycle, .data$capacity) +
    ggplot2::geom_point(data = picture$points, colour = ink$data, size = 0.5) +
    ggplot2::geom_vline(
      ggplot2::aes(xintercept = .data$cycle), picture$starts, linetype = "dotted"
    ) +
    threshold_line(picture$threshold) +
    ggplot2::geom_line(
      ggplot2::aes(colour = .data$model, linetype = .data$model), linewidth = 0.7
    ) +
    series_scales(nlevels(picture$lines$model)) +
    panels_by("cell") +
    ggplot2::coord_cartesian(ylim = limits + c(-0.15, 0) * diff(limits)) +
    ggplot2::labs(
      x = picture$clock %||% "Cycle", y = picture$label, colour = NULL, linetype = NULL,
      title = "Forecasts",
      caption = caption_text(
        "Grey: the data. The models have not seen the rows right of the dotted line.",
        shown_note(length(cells), "cells")
      )
    )
}
