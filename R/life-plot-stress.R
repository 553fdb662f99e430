# Life against the first stress, for any life model, with a panel for each setting of the others.
plot_life_stress <- function(fit, threshold, newdata, level) {
  variables <- fit$design$variables
  if (length(variables) == 0) stop_cyclelife("This model has no stress to draw life against.")
  conditions <- plot_panels(fit, newdata)$stress
  along <- c(fit$design$numeric, variables)[[1]]
  in_factors <- unlist(lapply(factor_variables(fit$design), all.vars))
  smooth <- is.numeric(conditions[[along]]) && !along %in% in_factors
  others <- setdiff(condition_columns(fit$design), along)
  settings <- stress_levels(conditions[others])$table
  settings <- take_rows(settings, unique(round(seq(1, nrow(settings), length.out = 9))))
  values <- unique(conditions[[along]])
  if (smooth) values <- sort(unique(c(values, seq(min(values), max(values), length.out = 19))))
  grid <- take_rows(settings, rep(seq_len(nrow(settings)), each = length(values)))
  grid[[along]] <- rep(values, nrow(settings))
  place <- function(stress) {
    data.frame(
      stress = stress[[along]],
      panel = factor(stress_labels(stress[others]), stress_labels(settings))
    )
  }
  band <- cbind(place(grid), without_support_warnings(predict(fit, grid, level, threshold)))
  # A cell that changed its stress has no place on the axis.
  history <- model_history(fit)
  changed <- stress_changes(stress_levels(history_stress(history))$index, history$unit)
  steady <- !seq_along(history$names) %in% history$unit[changed]
  cells <- cbind(place(fit$stress), known_lives(history, threshold))
  partial <- any(steady & is.na(cells$panel))
  cells <- cells[steady & !is.na(cells$panel), ]
  cells$state <- factor(
    ifelse(cells$failed, "failed", "still working"), c("failed", "still working")
  )
  bounds <- ggplot2::aes(y = .data$.pred, ymin = .data$.pred_lower, ymax = .data$.pred_upper)
  new_plot(band, .data$stress) +
    (if (smooth) {
      list(prediction_band(), ggplot2::geom_line(ggplot2::aes(y = .data$.pred), colour = ink$fit))
    } else {
      ggplot2::geom_crossbar(bounds, colour = ink$fit, fill = ink$band, alpha = 0.35, width = 0.3)
    }) +
    ggplot2::geom_point(ggplot2::aes(y = .data$life, shape = .data$state), cells) +
    ggplot2::scale_shape_manual(values = c(failed = 16, `still working` = 2), drop = FALSE) +
    ggplot2::scale_y_log10() +
    (if (length(others) > 0) stress_panels("panel")) +
    ggplot2::labs(
      x = axis_label(along), y = paste0("Life to ", threshold, " (", clock_unit(fit$design), ")"),
      shape = NULL, title = "Life against stress",
      caption = caption_text(
        "Line and band: life of a new cell, with its ", format_percent(level),
        " prediction interval.", if (partial) " Only some of the tested conditions are shown."
      )
    )
}
