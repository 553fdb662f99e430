# Each cell's observed life against the fit's median life at its condition.
plot_agreement <- function(diagnosis) {
  lives <- diagnosis[["lives"]]
  if (is.null(lives)) {
    stop_cyclelife(
      "This diagnosis has no lives to plot.",
      i = "For a {.fn degradation_model}, give {.fn diagnose} a {.arg threshold}."
    )
  }
  lives$.name <- paste0(if (names(lives)[[1]] == "row") "row ", exact_labels(lives[[1]]))
  lives <- lives[is.finite(lives$.pred) & lives$.pred > 0 & lives$life > 0, ]
  if (nrow(lives) == 0) {
    stop_cyclelife(
      "The fit has no finite estimate of these lives.", class = "cyclelife_few_failures"
    )
  }
  states <- c("failed", "still working")
  lives$.state <- factor(states[2 - lives$failed], states)
  bars <- unique(lives[c(".pred", ".pred_lower", ".pred_upper")])
  bars$.pred_lower <- pmax(bars$.pred_lower, min(lives$life, lives$.pred) / 10)
  outliers <- lives[lives$outlier != "no", ]
  unit <- paste0(" (", diagnosis$life_unit, ")")
  new_plot(lives, .data$.pred) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$.pred_lower, ymax = .data$.pred_upper), bars,
      colour = ink$band, linewidth = if (nrow(bars) > 30) 1 else 3, alpha = 0.6
    ) +
    ggplot2::geom_abline(colour = ink$fit) +
    ggplot2::geom_point(ggplot2::aes(y = .data$life, shape = .data$.state)) +
    outlier_marks(outliers) +
    ggplot2::scale_shape_manual(values = c(failed = 16, `still working` = 2), drop = FALSE) +
    ggplot2::scale_x_log10(labels = time_labels, expand = ggplot2::expansion(c(0.05, 0.12))) +
    ggplot2::scale_y_log10(labels = time_labels) +
    ggplot2::labs(
      x = paste0("Fitted median life", unit), y = paste0("Observed life", unit), shape = NULL,
      title = "Observed against fitted lives",
      caption = caption_text(
        "Bars: the fitted B5 to B95. If the fit holds, nine failures in ten lie on their bar, and ",
        "units that still work lie on it or below.",
        if (nrow(outliers) > 0) " Rings: lives that the fit does not allow for."
      )
    )
}

outlier_marks <- function(outliers) {
  if (nrow(outliers) > 0) {
    list(
      ggplot2::geom_point(
        ggplot2::aes(y = .data$life), outliers, shape = 1, size = 4, colour = ink$mark
      ),
      ggplot2::geom_text(
        ggplot2::aes(y = .data$life, label = paste0("   ", .data$.name)), outliers,
        hjust = 0, size = 3, colour = ink$mark, check_overlap = TRUE
      )
    )
  }
}
