#' Plot the degradation model
#'
#' | `type` | Shows |
#' |---|---|
#' | `"capacity"` or `"response"` | the cells at up to 12 conditions, under the band of a new cell |
#' | `"life"` | the lives under B10, B50 and B90, on the axes of the first stress's term |
#' | `"probability"` | each condition's lives on lognormal paper, under the fit and its band |
#' | `"reliability"` | the share that still works against time, with its band |
#' | `"cells"` | up to 24 cells, each with the forecast from its own record |
#' | `"residuals"` | the standardised residuals, as [diagnose()] draws them |
#' | `"predictive"` | the test beside 40 replicates of it from the posterior |
#' | `"field"` | the claims or readings of [recalibrate()], under the fit before and after them |
#'
#' The default is `"cells"` for a test in steps, and otherwise `"capacity"`. Bands of life and of
#' reliability are drawn from 400 of the fit's draws, or more above a level of 0.95. For a figure to
#' quote, use [b_life()] or [reliability()], which use them all.
#'
#' With a `profile`, the plots of capacity, probability and reliability are for cells that follow
#' it. With a `pack`, the last two are for packs. [convert_clock()] draws any of them in years.
#' Without either, the plots of a recalibrated fit show the laboratory, but for the last.
#'
#' @param object A fit from [degradation_model()] or [htrp()].
#' @param type A string from the table, or `NULL` for the default.
#' @inheritParams autoplot.cyclelife_trp
#' @inheritParams b_life
#' @return A ggplot. `plot()` draws it as well.
#' @aliases autoplot.cyclelife_htrp
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' autoplot(fit, threshold = 0.8, newdata = data.frame(temperature_c = 25), type = "life")
#' autoplot(fit, type = "predictive")
#' @export
autoplot.cyclelife_degradation <- function(object, threshold = NULL, newdata = NULL, level = 0.95,
                                           type = NULL, ..., profile = NULL, pack = NULL) {
  check_no_dots(...)
  object <- with_outline(with_repeating_duties(check_fit(object)))
  service <- list(profile = check_profile(profile), pack = check_pack(pack))
  if (identical(type, "field")) {
    return(plot_field(object, check_level(level)))
  }
  # The test's cells are drawn under the laboratory's own fit.
  if (!is_service(service)) object <- laboratory_fit(object)
  title <- model_title(object)
  has_steps <- is_stepped(object$records) || any(is_varying(object$records)) &&
    is.null(object[["duties"]])
  type <- type %||% if (!is.null(pack)) {
    "reliability"
  } else {
    if (has_steps && is.null(profile)) "cells" else "capacity"
  }
  types <- c(
    "capacity", "response", "life", "probability", "reliability", "cells", "residuals", "predictive"
  )
  allowed <- c(if (is.null(pack)) c("capacity", "response"), "probability", "reliability")
  if (is_service(service) && !check_choice(type, types) %in% allowed) {
    stop_cyclelife(
      "The plot of type {some(type)} takes no {.arg {if (is.null(pack)) 'profile' else 'pack'}}.",
      i = "Use type {some(allowed)}, or plot the result of {.fn retention}."
    )
  }
  switch(check_choice(type, types),
    capacity = ,
    response = plot_capacity(object, threshold, newdata, level, title, profile = profile),
    life = plot_life_stress(object, check_threshold(threshold), newdata, level),
    probability = plot_probability(object, check_threshold(threshold), newdata, level, service),
    reliability = plot_reliability(object, check_threshold(threshold), newdata, level, service),
    cells = plot_own_forecasts(object, threshold, level, title),
    residuals = autoplot(diagnose(object)),
    predictive = plot_replicates(object)
  )
}

# A record that ends because its cell has faded would not be like a replicate there. So a cell's
# observations count only while nine in ten of the cells at its stresses were still on test.
shared_counts <- function(fit) {
  seen <- fit$records$observations
  count <- length(fit$cells)
  ends <- replace(numeric(count), seen$cell, seen$time[, 1])
  visited <- visited_levels(fit$records)
  ends <- stats::ave(ends, match(visited, visited), FUN = \(x) stats::quantile(x, 0.1, type = 1))
  counts <- tabulate(seen$cell[seen$time[, 1] <= ends[seen$cell]], count)
  pmin(observation_counts(fit), pmax(counts, 1))
}

# A replicate has new cells at the same stresses and times. Test 0 is the real one.
replicated_values <- function(fit) {
  stages <- c(`A third into the test` = 1, `Two thirds into it` = 2, `As cells leave it` = 3) / 3
  counts <- shared_counts(fit)
  if (max(counts) < 3) stages <- stages[3]
  units <- which(counts > 0 & !in_field(fit$records))
  units <- units[even_rows(units, 500)]
  executor <- new_executor(1)
  do.call(rbind, each_fitted_cell(fit, units = units, own = FALSE, function(cells, record, unit) {
    seen <- take_rows(record$observations, ceiling(stages * counts[[unit]]))
    cells$row_scatter <- cells$row_scatter / sqrt(mean(seen$count))
    values <- cbind(seen$value, degradation_values_cpp(cells, seen$time, "series", executor))
    data.frame(
      stage = in_order(names(stages))[row(values)], test = as.vector(col(values)) - 1,
      response = from_working(fit$scale, as.vector(values))
    )
  }))
}

plot_replicates <- function(fit) {
  values <- replicated_values(fit)
  values <- values[is.finite(values$response), ]
  real <- values[values$test == 0, ]
  # A replicate past a knee must not squash the rest.
  for (stage in levels(values$stage)) {
    ends <- range(real$response[real$stage == stage])
    ends <- ends + c(-0.5, 0.5) * diff(ends)
    rows <- values$stage == stage
    values$response[rows] <- pmin(pmax(values$response[rows], ends[[1]]), ends[[2]])
  }
  new_plot(values[values$test > 0, ], .data$response, group = .data$test) +
    ggplot2::stat_ecdf(colour = ink$band, linewidth = 0.25, pad = FALSE) +
    ggplot2::stat_ecdf(data = real, colour = "black", linewidth = 0.8, pad = FALSE) +
    ggplot2::facet_wrap("stage", scales = "free_x") +
    ggplot2::labs(
      x = axis_label(response_label(fit$design)), y = "Share of cells at or below",
      title = "Posterior predictive check",
      caption = caption_text(
        "Black: the test. Blue: ", fitted_draws, " replicates with new cells. If the model holds, ",
        "the black line looks like one of them."
      )
    )
}
