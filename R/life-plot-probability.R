# Probability plots and reliability against time, for any model with a population.

# The nonparametric estimate from `lives`, Kaplan and Meier's or Turnbull's: the share `failed` at
# each `time` at which it jumps, and the `middle` of that jump, at which it is plotted.
failure_steps <- function(lives) {
  if (!any(is.finite(lives$upper))) {
    return(data.frame(time = numeric(), failed = numeric(), middle = numeric()))
  }
  # survfit() starts its intervals' clock at 0, and deviates may be negative.
  shift <- 1 - min(0, lives$lower[is.finite(lives$lower)], lives$upper)
  open_as_missing <- function(time) replace(time + shift, is.infinite(time), NA)
  times <- if (all(lives$lower == lives$upper | is.infinite(lives$upper))) {
    survival::Surv(lives$lower + shift, is.finite(lives$upper))
  } else {
    survival::Surv(open_as_missing(lives$lower), open_as_missing(lives$upper), type = "interval2")
  }
  curve <- survival::survfit(times ~ 1, weights = lives$count, se.fit = FALSE)
  jump <- -diff(c(1, curve$surv))
  steps <- data.frame(
    time = curve$time - shift, failed = 1 - curve$surv, middle = 1 - curve$surv - jump / 2
  )
  # Turnbull's iteration leaves crumbs where the estimate is flat.
  steps[jump > 0.05 / sum(lives$count), ]
}

# The conditions to draw, as `panels`, and at each the `steps` of its lives and the times of those
# that are `censored`. `reach` holds all their times.
lives_by_condition <- function(fit, threshold, newdata, settings) {
  panels <- plot_panels(fit, newdata, settings$profile)
  seen <- seen_lives(fit, threshold)
  lives <- data.frame(seen[c("lower", "upper", "count")])
  lives$panel <- panels$label[match(stress_labels(seen$stress), stress_labels(panels$stress))]
  # The cells of the test are no packs, and followed no profile.
  if (is_service(settings)) lives$panel[] <- NA
  lives <- lives[!is.na(lives$panel) & (lives$lower > 0 | is.finite(lives$upper)), ]
  steps <- lapply(split(lives, lives$panel), failure_steps)
  censored <- lives[is.infinite(lives$upper), ]
  list(
    panels = panels, paper = life_distributions[[seen$paper]], reach = plotted_times(lives),
    steps = cbind(do.call(rbind, steps), panel = rep(panels$label, vapply(steps, nrow, 0L))),
    censored = unique(data.frame(time = censored$lower, panel = censored$panel))
  )
}

# `find(population, case, probs)` gives limits for each of the `values`, at each of the `panels`.
panel_limits <- function(fit, panels, threshold, level, settings, values, find) {
  probs <- tail_probs(check_level(level))
  population <- life_population(fit, panels$stress, threshold, for_plots(settings, level))
  found <- limits_by_row(population, values, function(case) find(population$limits, case, probs))
  cbind(found, at = values, panel = rep(panels$label, each = length(values)))
}

paper_shares <- c(1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99)

# The shares on a paper's axis: from B1, or from below the first of the points.
shown_shares <- function(points) {
  paper_shares[seq(max(findInterval(min(points, 0.01), paper_shares), 1), length(paper_shares))]
}

paper_axis <- function(paper, shares) {
  ggplot2::scale_y_continuous(
    "Failed (%)", breaks = paper$quantile(shares), labels = format_number(100 * shares),
    guide = ggplot2::guide_axis(check.overlap = TRUE)
  )
}

time_labels <- function(times) {
  vapply(times, format, "", big.mark = ",", scientific = 4, trim = TRUE)
}

# Few conditions share a panel, where their slopes can be compared.
most_in_a_panel <- 5

condition_layout <- function(panels) {
  labels <- function(text) gsub("\n", ", ", stress_labeller(list(text))[[1]])
  count <- length(panels$label)
  if (count == 1 || count > most_in_a_panel) {
    plain <- lapply(c(colour = ink$fit, fill = ink$band), rep, count)
    return(list(
      if (count > 1) stress_panels("panel"), ggplot2::theme(legend.position = "none"),
      ggplot2::scale_colour_manual(values = plain$colour),
      ggplot2::scale_fill_manual(values = plain$fill),
      ggplot2::scale_linetype_manual(values = rep("solid", count)),
      ggplot2::scale_shape_manual(values = rep(16, count))
    ))
  }
  list(
    series_scales(count, name = NULL, labels = labels, limits = levels(panels$label), fill = TRUE),
    ggplot2::guides(colour = ggplot2::guide_legend(nrow = 1 + (count > 3), byrow = TRUE))
  )
}

condition_plot <- function(data, ...) {
  new_plot(data, ..., colour = .data$panel, fill = .data$panel, group = .data$panel)
}

# Marks along the top, where no estimate runs. Conditions that end together differ in their length.
censoring_marks <- function(censored) {
  groups <- split(censored, censored$panel, drop = TRUE)
  lengths <- if (nlevels(censored$panel) > most_in_a_panel) 1 else rev(seq_along(groups))
  Map(function(group, length) {
    ggplot2::geom_rug(
      ggplot2::aes(.data$time, colour = .data$panel), group, sides = "t",
      length = ggplot2::unit(1 + length, "mm"), linewidth = 0.7, inherit.aes = FALSE,
      show.legend = FALSE
    )
  }, unname(groups), rep_len(lengths, length(groups)))
}

# The rows of those `groups` that have two estimates or more, and so a line.
with_lines <- function(lines, estimate, groups) {
  lines[stats::ave(is.finite(estimate), groups, FUN = sum) > 1, ]
}

is_service <- function(settings) !is.null(settings$profile) || !is.null(settings[["pack"]])

lives_caption <- function(fit, level, settings) {
  if (is_service(settings)) {
    units <- if (is.null(settings[["pack"]])) "new cells" else describe_packs(settings$pack)
    return(caption_text(
      "The fit for ", units,
      if (!is.null(settings$profile)) paste(", under", profile_labels(fit, NULL, settings$profile)),
      ", with pointwise ", format_percent(level), " ", interval_kind(fit), " intervals."
    ))
  }
  caption_text(
    "Points: the failures, allowing for censoring. ",
    "Lines and bands: the fit, with pointwise ", format_percent(level), " ", interval_kind(fit),
    " intervals. Marks at the top: times at which units still worked.", panels_note(fit)
  )
}

life_axis_label <- function(fit, threshold) {
  paste0(
    "Life", if (!is.null(threshold)) paste(" to", threshold), " (", clock_unit(fit$design), ")"
  )
}

plot_probability <- function(fit, threshold, newdata, level, settings = list()) {
  seen <- lives_by_condition(fit, threshold, newdata, settings)
  paper <- seen$paper
  shares <- shown_shares(seen$steps$middle)
  lines <- panel_limits(
    fit, seen$panels, threshold, level, settings, shares,
    function(limits, case, probs) limits$life(case, shares, probs)
  )
  # A line for a condition without failures may run on for decades.
  early <- lines$at >= 0.01 & lines$at <= 0.1
  if (is_service(settings)) early <- TRUE
  reach <- c(seen$reach, lines$estimate[early], lines$conf.low[lines$at == 0.1])
  reach <- range(reach[reach > 0], finite = TRUE)
  reach <- if (paper$log) reach * c(1 / 1.5, 2) else reach + c(-0.1, 0.2) * diff(reach)
  far <- if (paper$log) reach * c(1e-6, 1e6) else reach + c(-1e3, 1e3) * diff(reach)
  times <- c("estimate", "conf.low", "conf.high")
  lines[times] <- lapply(lines[times], function(x) pmin(pmax(x, far[[1]]), far[[2]]))
  condition_plot(lines, y = paper$quantile(.data$at)) +
    ggplot2::geom_ribbon(
      ggplot2::aes(xmin = .data$conf.low, xmax = .data$conf.high),
      alpha = 0.17, colour = NA, orientation = "y", na.rm = TRUE
    ) +
    ggplot2::geom_path(ggplot2::aes(.data$estimate, linetype = .data$panel), na.rm = TRUE) +
    ggplot2::geom_point(
      ggplot2::aes(.data$time, paper$quantile(.data$middle), shape = .data$panel), seen$steps
    ) +
    censoring_marks(seen$censored) +
    (if (paper$log) ggplot2::scale_x_log10 else ggplot2::scale_x_continuous)(labels = time_labels) +
    paper_axis(paper, shares) +
    ggplot2::coord_cartesian(reach) +
    condition_layout(seen$panels) +
    ggplot2::labs(
      x = life_axis_label(fit, threshold), title = paste(paper$title, "probability plot"),
      caption = lives_caption(fit, level, settings)
    )
}

plot_reliability <- function(fit, threshold, newdata, level, settings = list()) {
  seen <- lives_by_condition(fit, threshold, newdata, settings)
  ends <- panel_limits(
    fit, seen$panels, threshold, level, settings, c(0.05, 0.95),
    function(limits, case, probs) limits$life(case, c(0.05, 0.95), probs, banded = NULL)
  )
  # As far as the slowest condition's first failures, and the others' last if those are near.
  reach <- max(seen$reach, ends$estimate[ends$at == 0.05 & is.finite(ends$estimate)], 0)
  if (reach == 0) reach <- max(plotted_times(seen_lives(fit, threshold)), 1)
  last <- min(max(reach, ends$estimate, na.rm = TRUE), 3 * reach)
  if (is_service(settings)) last <- min(1.3 * last, logged_until(fit, settings$profile))
  times <- last * seq(0, 1, length.out = 71)^2
  lines <- without_support_warnings(panel_limits(
    fit, seen$panels, threshold, level, settings, times,
    function(limits, case, probs) limits$working(case, times, 1, probs)
  ))
  condition_plot(lines, .data$at) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high),
      alpha = 0.17, colour = NA, na.rm = TRUE
    ) +
    ggplot2::geom_line(
      ggplot2::aes(y = .data$estimate, linetype = .data$panel),
      with_lines(lines, lines$estimate, lines$panel), na.rm = TRUE
    ) +
    ggplot2::geom_point(
      ggplot2::aes(.data$time, 1 - .data$middle, shape = .data$panel), seen$steps
    ) +
    censoring_marks(seen$censored) +
    ggplot2::scale_x_continuous(labels = time_labels) +
    ggplot2::scale_y_continuous(labels = function(share) 100 * share, limits = c(0, 1)) +
    condition_layout(seen$panels) +
    ggplot2::labs(
      x = paste0("Age (", clock_unit(fit$design), ")"), y = "Still working (%)",
      title = paste0("Reliability", if (!is.null(threshold)) paste(", with failure at", threshold)),
      caption = lives_caption(fit, level, settings)
    )
}

# `lives` are deviates, with their `paper` as an attribute.
plot_standardised_lives <- function(lives) {
  paper <- life_distributions[[attr(lives, "paper")]]
  steps <- failure_steps(lives)
  if (nrow(steps) == 0) {
    stop_cyclelife(
      "The fit has no estimate, and so no residuals.", class = "cyclelife_few_failures"
    )
  }
  shares <- shown_shares(steps$middle)
  new_plot(steps, .data$time, paper$quantile(.data$middle)) +
    ggplot2::geom_abline(colour = ink$fit) +
    ggplot2::geom_point() +
    ggplot2::geom_rug(
      ggplot2::aes(.data$lower), lives[is.infinite(lives$upper), ], sides = "t", inherit.aes = FALSE
    ) +
    paper_axis(paper, shares) +
    ggplot2::labs(
      x = "Standardised residual", title = paste(paper$title, "probability plot of the residuals"),
      caption = "If the model holds, the points follow the line. Marks at the top: censored units."
    )
}
