# The field's data at its most usual condition, under the fit before and after it.

plot_field <- function(fit, level) {
  if (is.null(fit[["field"]])) {
    stop_cyclelife("The plot of the field needs a fit from {.fn recalibrate}.")
  }
  asked <- field_question(fit)
  asked$profile <- with_repeats(asked$profile)
  fits <- list(`Laboratory alone` = laboratory_fit(fit), `With the field` = fit)
  shown <- if (is.null(fit$field[["claims"]])) field_readings_layers else field_claims_layers
  shown <- suppressWarnings(shown(fit, asked, level), "cyclelife_warning")
  bands <- do.call(rbind, Map(function(fit, name) {
    cbind(suppressWarnings(shown$band(fit), "cyclelife_warning"), fit = name)
  }, fits, names(fits)))
  new_plot(bands, .data$time) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$lower, ymax = .data$upper, fill = .data$fit), alpha = 0.2
    ) +
    ggplot2::geom_point(ggplot2::aes(y = .data$value), shown$points, size = 0.8, alpha = 0.6) +
    ggplot2::geom_line(ggplot2::aes(y = .data$middle, colour = .data$fit, linetype = .data$fit)) +
    series_scales(2, name = NULL, fill = TRUE) +
    ggplot2::scale_x_continuous(labels = time_labels) +
    ggplot2::coord_cartesian(ylim = shown$reach) +
    ggplot2::labs(
      x = paste0("Age (", clock_unit(fit$design), ")"), y = shown$axis,
      title = paste("The field, for", fit$field$moved$label), caption = caption_text(shown$caption)
    )
}

# Each gives the `points`, a fit's `band`, the `reach` and the title of the `axis`, and a `caption`.
field_claims_layers <- function(fit, asked, level) {
  claims <- take_rows(fit$field$claims$data, asked$rows)
  steps <- failure_steps(
    data.frame(
      lower = claims$life, upper = ifelse(claims$failed, claims$life, Inf), count = claims$count
    )
  )
  times <- 1.3 * max(claims$life) * 0:40 / 40
  list(
    points = data.frame(time = steps$time, value = 100 * steps$failed), axis = "Failed (%)",
    reach = c(0, min(300 * max(steps$failed, 1 / sum(claims$count)), 100)),
    band = function(fit) {
      population <- life_population(
        fit, asked$newdata, asked$threshold, asked[c("profile", "pack")]
      )
      working <- population$limits$working(population$cases[[1]], times, 1, tail_probs(level))
      failed <- 100 * (1 - working)
      data.frame(time = times, middle = failed[, 1], lower = failed[, 4], upper = failed[, 3])
    },
    caption = paste0(
      "Points: the claims, by Kaplan and Meier's estimate. Lines and bands: the share that has ",
      "failed, with pointwise ", format_percent(level), " credible intervals."
    )
  )
}

field_readings_layers <- function(fit, asked, level) {
  design <- fit$design
  design[c("variables", "carried", "noise")] <- list(character(), NULL, NULL)
  history <- new_history(design, take_rows(fit$field$readings$data, asked$rows))
  times <- fit$origin + 1.3 * (max(history$time) - fit$origin) * (1:40 / 40)^1.5
  grid <- at_times(design, take_rows(asked$newdata, rep(1, length(times))), times)
  reach <- stats::quantile(history$response, c(0.01, 0.99), names = FALSE, na.rm = TRUE)
  reach <- range(reach, fit$scale$reference)
  list(
    points = data.frame(time = history$time, value = history$response),
    axis = axis_label(response_label(design)), reach = reach + c(-0.3, 0.3) * diff(reach),
    band = function(fit) {
      found <- predict(fit, grid, level, what = "response", profile = asked$profile)
      data.frame(
        time = times, middle = found$.pred, lower = found$.pred_lower, upper = found$.pred_upper
      )
    },
    caption = paste0(
      "Points: the readings. Lines and bands: a new unit, with ", format_percent(level),
      " prediction intervals, which leave out the readings' own noise and bias."
    )
  )
}
