# Life against the first stress, for any life model, with a panel for each setting of the others.
plot_life_stress <- function(fit, threshold, newdata, level, settings = list()) {
  if (length(fit$design$variables) == 0) {
    stop_cyclelife("This model has no stress to draw life against.")
  }
  layout <- stress_grid(fit, newdata, if (has_population(fit)) 7 else 19)
  seen <- seen_lives(fit, threshold)
  fitted <- without_support_warnings(
    if (has_population(fit)) {
      quantile_layers(fit, layout, seen, threshold, level, settings)
    } else {
      prediction_layers(fit, layout, threshold, level)
    }
  )
  states <- c("failed", "still working")
  cells <- cbind(
    layout$place(seen$stress), life = plotted_times(seen),
    state = factor(states[1 + is.infinite(seen$upper)], states)
  )
  axis <- stress_axis(fit, layout)
  new_plot(cells[!is.na(cells$panel) & cells$life > 0, ], .data$stress) +
    fitted$layers +
    ggplot2::geom_point(ggplot2::aes(y = .data$life, shape = .data$state)) +
    ggplot2::scale_shape_manual(values = c(failed = 16, `still working` = 2), drop = FALSE) +
    axis$scale +
    (if (seen$paper == "normal") ggplot2::scale_y_continuous else ggplot2::scale_y_log10)(
      labels = time_labels, breaks = if (seen$paper == "normal") ggplot2::waiver() else log_breaks
    ) +
    (if (layout$panelled) stress_panels("panel")) +
    ggplot2::labs(
      x = paste0(axis_label(layout$along), axis$note), y = life_axis_label(fit, threshold),
      shape = NULL, linetype = NULL, title = "Life against stress",
      caption = caption_text(
        fitted$caption, if (anyNA(cells$panel)) " Only some of the tested conditions are shown."
      )
    )
}

# The `grid` of conditions to draw at, which runs `along` one stress, in so many steps if that is
# `smooth`. `place()` gives any conditions' `stress` on the axis, and their `panel`.
stress_grid <- function(fit, newdata, steps) {
  conditions <- plot_panels(fit, newdata)$stress
  # A duty has stresses of its own, which no axis can vary.
  if (!is.null(fit$design[["duty"]])) {
    conditions$duty <- if (anyNA(conditions$duty)) conditions$duty else NA
    conditions <- take_rows(conditions, is.na(conditions$duty))
  }
  along <- c(fit$design$numeric, fit$design$variables)[[1]]
  in_factors <- unlist(lapply(factor_variables(fit$design), all.vars))
  smooth <- is.numeric(conditions[[along]]) && !along %in% c(in_factors, fit$design[["strata"]])
  others <- setdiff(condition_columns(fit$design), along)
  settings <- stress_levels(conditions[others])$table
  settings <- take_rows(settings, shown_places(nrow(settings), 9))
  values <- unique(conditions[[along]])
  if (smooth) values <- sort(unique(c(values, seq(min(values), max(values), length.out = steps))))
  grid <- take_rows(settings, rep(seq_len(nrow(settings)), each = length(values)))
  grid[[along]] <- rep(values, nrow(settings))
  place <- function(stress) {
    data.frame(
      stress = stress[[along]],
      panel = factor(stress_labels(stress[others]), stress_labels(settings))
    )
  }
  list(grid = grid, along = along, smooth = smooth, place = place, panelled = length(others) > 0)
}

# The `scale` on which the stress's one term is straight, and a `note` for the axis that says so.
stress_axis <- function(fit, layout) {
  terms <- Filter(function(term) layout$along %in% all.vars(term), term_variables(fit$design$terms))
  ends <- if (layout$smooth) range(layout$grid[[layout$along]])
  if (length(terms) != 1 || !is.call(terms[[1]]) || !isTRUE(ends[[1]] < ends[[2]])) {
    return(NULL)
  }
  values <- seq(ends[[1]], ends[[2]], length.out = 200)
  rows <- take_rows(layout$grid, rep(1, length(values)))
  rows[[layout$along]] <- values
  term <- value_or_null(terms[[1]], rows, formula_environment(fit$design))
  steps <- if (is.numeric(term) && length(term) == length(values)) diff(as.vector(term))
  if (is.null(steps) || !isTRUE(all(steps * steps[[1]] > 0))) {
    return(NULL)
  }
  # The stress still rises to the right.
  places <- as.vector(term) * sign(steps[[1]])
  between <- function(from, to) stats::splinefun(from, to, method = "natural")
  name <- describe_term(terms[[1]], fit$design)$axis
  if (is.na(name)) name <- deparse1(terms[[1]])
  transformation <- scales::trans_new(name, between(values, places), between(places, values))
  list(
    scale = ggplot2::scale_x_continuous(trans = transformation),
    note = paste0(", on the ", name, " scale")
  )
}

band_layer <- function(band, smooth) {
  bounds <- ggplot2::aes(y = .data$.pred, ymin = .data$.pred_lower, ymax = .data$.pred_upper)
  if (smooth) {
    ggplot2::geom_ribbon(bounds, band, fill = ink$band, alpha = 0.35, na.rm = TRUE)
  } else {
    ggplot2::geom_crossbar(
      bounds, band, colour = NA, fill = ink$band, alpha = 0.35, width = 0.3, na.rm = TRUE
    )
  }
}

line_layer <- function(lines, smooth, ...) {
  if (smooth) {
    lines <- with_lines(lines, lines$.pred, paste(lines$panel, lines[["share"]]))
    return(
      ggplot2::geom_line(ggplot2::aes(y = .data$.pred, ...), lines, colour = ink$fit, na.rm = TRUE)
    )
  }
  ggplot2::geom_errorbar(
    ggplot2::aes(ymin = .data$.pred, ymax = .data$.pred, ...), lines,
    colour = ink$fit, width = 0.3, na.rm = TRUE
  )
}

prediction_layers <- function(fit, layout, threshold, level) {
  band <- cbind(layout$place(layout$grid), predict(fit, layout$grid, level, threshold))
  list(
    layers = list(band_layer(band, layout$smooth), line_layer(band, layout$smooth)),
    caption = paste0(
      "Line and band: life of a new cell, with its ", format_percent(level), " prediction interval."
    )
  )
}

quantile_layers <- function(fit, layout, seen, threshold, level, settings) {
  shares <- c(B10 = 0.1, B50 = 0.5, B90 = 0.9)
  probs <- tail_probs(check_level(level))
  population <- life_population(fit, layout$grid, threshold, for_plots(settings, level))
  found <- limits_by_row(population, shares, function(case) {
    population$limits$life(case, shares, probs, banded = shares[["B10"]])
  })
  lines <- cbind(
    take_rows(layout$place(layout$grid), rep(seq_len(nrow(layout$grid)), each = length(shares))),
    share = names(shares), .pred = found$estimate, .pred_lower = found$conf.low,
    .pred_upper = found$conf.high
  )
  # A band without a lower limit runs out below all else, as a log axis has no 0.
  limits <- c(lines$.pred_lower, lines$.pred, lines$.pred_upper, plotted_times(seen))
  lines$.pred_lower[lines$.pred_lower %in% 0] <- min(limits[limits > 0], na.rm = TRUE) / 10
  list(
    layers = list(
      band_layer(lines[lines$share == "B10", ], layout$smooth),
      line_layer(lines, layout$smooth, linetype = .data$share),
      ggplot2::scale_linetype_manual(values = c(B10 = "solid", B50 = "42", B90 = "11"))
    ),
    caption = paste0(
      "Lines: the times by which 10, 50 and 90 % fail. Band: the ", format_percent(level), " ",
      interval_kind(fit), " interval of B10."
    )
  )
}
