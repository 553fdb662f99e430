# The figure of any model that predicts life and capacity from stresses.
plot_capacity <- function(fit, threshold, newdata, level, title, note = NULL, profile = NULL,
                          panels = plot_panels(fit, newdata, profile)) {
  under <- function(rows, profile, ...) {
    if (is.null(profile)) {
      predict(fit, rows, level, ...)
    } else {
      predict(fit, rows, level, ..., profile = profile)
    }
  }
  # Each panel has as many of the `rows`, and may have one of the `profiles` of its own.
  ask <- function(rows, ...) {
    if (is.null(panels[["profiles"]])) {
      return(under(rows, profile, ...))
    }
    panel <- sort(rep_len(seq_along(panels$label), nrow(rows)))
    answer <- function(rows, profile) under(rows, profile, ...)
    do.call(rbind, Map(answer, split(rows, panel), panels$profiles))
  }
  points <- if (!is.null(fit$data) && is.null(profile)) plot_points(fit, panels)
  first <- fit$origin + if (on_checkups(fit)) 0 else 1
  last <- if (is.null(points)) first + 1 else max(points$time)
  if (!is.null(profile)) last <- max(model_history(fit)$time)
  lives <- NULL
  if (!is.null(threshold)) {
    lives <- cbind(ask(panels$stress, threshold), panel = panels$label)
    reach <- c(1.2 * lives$.pred, pmin(1.03 * lives$.pred_upper, 2 * lives$.pred))
    last <- max(last, reach[is.finite(reach)])
    lives <- lives[is.finite(lives$.pred), ]
  }
  last <- min(last, logged_until(fit, profile))
  # Wear is fastest at first, and seasons need more points.
  times <- first + (last - first) * seq(0, 1, length.out = if (is.null(profile)) 80 else 240)^1.3
  # The fast levels' curves run far past their data, out of the picture.
  curves <- without_support_warnings(
    capacity_curves(fit, panels, times[is_modelled(fit, times)], ask)
  )
  figure <- new_plot(curves, .data$time) + prediction_band()
  if (!is.null(points)) figure <- figure + cell_lines(points)
  figure +
    ggplot2::geom_line(ggplot2::aes(y = .data$.pred), colour = ink$fit, linewidth = 0.7,
                       na.rm = TRUE) +
    threshold_line(threshold) +
    life_marks(lives, threshold, fit$design) +
    stress_panels("panel") +
    ggplot2::coord_cartesian(
      c(min(points$time, fit$origin), last), capacity_range(points$response, curves, threshold)
    ) +
    ggplot2::labs(
      x = clock_label(fit$design), y = axis_label(response_label(fit$design)), title = title,
      caption = caption_text(
        if (!is.null(points)) "Grey: the cells. ", "Line and band: fitted response",
        if (!is.null(threshold)) "; point and bar: life of a new cell", "; ",
        format_percent(level), " prediction intervals.",
        if (is.null(profile)) panels[["note"]] %||% panels_note(fit), note
      )
    )
}

# Few measurements are drawn as points too, as a specimen that was measured once has no line.
cell_lines <- function(points, width = 0.25) {
  mapping <- ggplot2::aes(y = .data$response, group = .data$cell)
  cells <- length(unique(points$cell))
  list(
    if (nrow(points) > cells) {
      repeated <- points[points$cell %in% points$cell[duplicated(points$cell)], ]
      ggplot2::geom_line(mapping, repeated, colour = ink$data, linewidth = width, na.rm = TRUE)
    },
    if (nrow(points) <= 15 * cells) {
      ggplot2::geom_point(mapping, points, colour = ink$data, size = 0.6, na.rm = TRUE)
    }
  )
}

panels_note <- function(fit) {
  count <- if (!is.null(fit$stress)) nrow(stress_levels(fit$stress)$table) else 0
  shown_note(count, "tested conditions; `newdata` adds others")
}

# The time at which a duty that does not repeat ends.
logged_until <- function(fit, profile) {
  duties <- if (is_duty(profile)) Filter(function(x) !x$repeats, mix_parts(profile)$duties)
  days <- unit_days(fit$design$cycle, fit$design$measures[[fit$design$cycle]])
  min(if (is.na(days)) parts_of(duties, "efc") else parts_of(duties, "period") / days, Inf)
}

# For each row of `newdata`, which gives what the `profile` lacks.
profile_labels <- function(fit, newdata, profile) {
  name <- if (is_duty(profile)) "the duty" else "the profile"
  given <- if (!is.null(newdata)) given_conditions(fit, newdata)
  if (length(given) == 0) {
    rep(name, max(NROW(newdata), 1))
  } else {
    paste(name, "at", stress_labels(given))
  }
}

# The conditions to draw, and their labels. No cell of the test is drawn under a `profile`.
plot_panels <- function(fit, newdata, profile = NULL) {
  if (!is.null(profile)) {
    stress <- if (!is.null(newdata)) given_conditions(fit, check_newdata(fit$design, newdata))
    stress <- stress_levels(stress %||% data.frame())$table
    return(
      list(
        stress = stress,
        label = in_order(sub("^the", "Under the", profile_labels(fit, stress, profile)))
      )
    )
  }
  tested <- if (!is.null(fit$stress)) stress_levels(fit$stress)$table
  columns <- condition_columns(fit$design)
  if (length(columns) == 0) {
    return(list(stress = tested, label = factor("all cells")))
  }
  if (!is.null(newdata)) {
    newdata <- check_newdata(fit$design, newdata)
    needed <- setdiff(columns, fit$design[["duty"]])
    newdata <- take_rows(
      newdata, rowSums(is.na(check_columns(newdata, needed, "newdata")[needed])) == 0
    )
    for (column in setdiff(columns, names(newdata))) newdata[[column]] <- rep(NA, nrow(newdata))
    newdata <- newdata[columns]
  }
  if (NROW(tested) > most_panels) tested <- take_rows(tested, shown_places(nrow(tested)))
  stress <- stress_levels(rbind(tested, newdata))$table
  label <- stress_labels(stress)
  untested <- !is.null(tested) & !label %in% stress_labels(fit$stress %||% stress)
  list(stress = stress, label = in_order(paste0(label, ifelse(untested, " (not tested)", ""))))
}

plot_points <- function(fit, panels) {
  history <- measured_rows(model_history(fit))
  level <- panels[["of_cells"]] %||% match(stress_labels(fit$stress), stress_labels(panels$stress))
  points <- cbind(history_points(history), panel = panels$label[level[history$unit]])
  points[!is.na(points$panel), ]
}

history_points <- function(history) {
  cells <- cell_factor(history$names, history$names)
  data.frame(cell = cells[history$unit], time = history$time, response = history$response)
}

capacity_curves <- function(fit, panels, times, ask) {
  panel <- rep(seq_along(panels$label), each = length(times))
  grid <- at_times(fit$design, take_rows(panels$stress, panel), rep(times, length(panels$label)))
  cbind(ask(grid, what = "capacity"), time = times, panel = panels$label[panel])
}

# Stray rows and far extrapolations must not squash the part that matters.
capacity_range <- function(capacity, curves, threshold) {
  seen <- if (length(capacity) > 0) stats::quantile(capacity, c(0.002, 0.998), na.rm = TRUE)
  start <- curves$.pred[curves$time == min(curves$time)]
  if (is.null(seen) && is.null(threshold)) seen <- c(curves$.pred_lower, curves$.pred_upper)
  limits <- range(seen, start, threshold, finite = TRUE)
  # With a threshold, the life is written above the curves.
  limits + c(-0.1, if (is.null(threshold)) 0.03 else 0.15) * diff(limits)
}

life_marks <- function(lives, threshold, design) {
  if (NROW(lives) == 0) {
    return(NULL)
  }
  # In four columns of panels, one line would lose its first digits to the frame.
  crowded <- nlevels(lives$panel) > 9
  lives$text <- paste0(
    format_life(design, lives$.pred), " ", clock_unit(design), if (crowded) "\n(" else " (",
    format_life(design, lives$.pred_lower), " to ", format_life(design, lives$.pred_upper), ")"
  )
  list(
    ggplot2::geom_pointrange(
      ggplot2::aes(x = .data$.pred, xmin = .data$.pred_lower, xmax = .data$.pred_upper),
      lives, y = threshold, colour = ink$mark, linewidth = 1, size = 0.3, orientation = "y",
      inherit.aes = FALSE
    ),
    ggplot2::geom_text(
      ggplot2::aes(label = .data$text), lives,
      x = Inf, y = Inf, hjust = 1.05, vjust = if (crowded) 1.2 else 1.6,
      size = if (crowded) 2.6 else 3.2, lineheight = 0.9, inherit.aes = FALSE
    )
  )
}
