#' @rdname diagnose
#' @export
diagnose.cyclelife_curves <- function(fit, replicates = 999, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  gaps <- observed_gaps(check_fit(fit))
  levels <- stress_levels(fit$stress)
  level <- levels$index[gaps$unit]
  errors <- unlist(Map(standardised_errors, fit$curves, split(gaps, gaps$unit), list(fit)))
  by_level <- ks_by_level(levels, level, stats::pnorm(errors))
  if (check_count(replicates, min = 0) > 0) {
    beyond <- replicate(replicates, null_distances(gaps, level) >= by_level$ks)
    by_level$ks_p_bootstrap <- (1 + rowSums(rbind(beyond))) / (1 + replicates)
  }
  by_cell <- test_series(errors, gaps)
  df <- by_cell$ljung_box_df - sum(fit[["order"]])
  by_cell$ljung_box_df <- replace(df, df < 1, NA)
  by_cell$ljung_box_p <- stats::pchisq(by_cell$ljung_box, by_cell$ljung_box_df, lower.tail = FALSE)
  tested <- !is.na(by_cell$ljung_box_df)
  p_values <- c(
    pooled_ks_p(by_level), pooled_chi_squared(by_cell$mann_kendall_z^2, 1),
    pooled_chi_squared(by_cell$ljung_box[tested], by_cell$ljung_box_df[tested]),
    test_curve_link(fit, levels)
  )
  new_diagnosis(
    assumptions = assumption_table(
      curve_assumptions, p_values, "Its forecasts and their intervals may therefore mislead."
    ),
    by_level = by_level,
    by_cell = bind_stress(data.frame(cell = fit$cells), fit$stress, by_cell),
    residuals = data.frame(
      cell = fit$cells[gaps$unit], cycle = group_end(fit, gaps$index), index = gaps$index,
      level = panel_labels(levels)[gaps$unit], standardised = errors, normal_score = errors
    ),
    clock = clock_label(fit$design)
  )
}

curve_assumptions <- data.frame(
  assumption = c("normal errors", "trend", "independent errors", "stress link"),
  test = c("Kolmogorov-Smirnov", "Mann-Kendall", "Ljung-Box", "F"),
  meaning = c(
    "The errors are not normal.",
    "The residuals drift with age: the fade has another shape than the curve.",
    "The errors are autocorrelated in a way that the model does not allow for.",
    "The levels depart from the life-stress relationship, so an extrapolation will be biased."
  )
)

# One cell's errors, which the model takes to be independent and standard normal. The filter allows
# for the larger variance of a first row, and of one after a gap.
standardised_errors <- function(curve, gaps, fit) {
  if (is.null(fit[["order"]])) {
    return((gaps$length - forecast_curve(fit, curve, gaps$index)$mean) / curve$sigma)
  }
  places <- curve[["checkups"]]$places %||% gaps$index
  errors <- gaps$length - curve$coefficients[[1]] - curve$coefficients[[2]] * gaps$index
  state_space <- stats::makeARIMA(curve$final$phi, curve$final$theta, numeric())
  series <- replace(rep(NA_real_, max(places)), places, errors)
  stats::KalmanRun(series, state_space)$resid[places] / curve$sigma
}

# Each level's Kolmogorov-Smirnov distance for normal errors, after a line and a scale for each
# cell.
null_distances <- function(gaps, level) {
  errors <- detrended_within(stats::rnorm(nrow(gaps)), gaps$index, gaps$unit)
  scale <- sqrt(rowsum(errors^2, gaps$unit)[, 1] / tabulate(gaps$unit))
  vapply(split(stats::pnorm(errors / scale[gaps$unit]), level), function(p) {
    ahead <- seq_along(p) / length(p) - sort(p)
    max(ahead, 1 / length(p) - ahead)
  }, numeric(1))
}

test_curve_link <- function(fit, levels) {
  end <- min(tapply(fit$gaps$index, fit$gaps$unit, max))
  values <- vapply(fit$curves, function(curve) forecast_curve(fit, curve, end)$mean, numeric(1))
  x <- design_matrix(fit$design, fit$stress)
  df <- c(nrow(levels$table) - ncol(x), length(values) - nrow(levels$table))
  if (min(df) < 1) {
    return(NA_real_)
  }
  within <- sum(centred_within(values, levels$index)^2)
  misfit <- sum(qr.resid(qr(x %*% standardiser(x)), values)^2) - within
  stats::pf(misfit / df[[1]] / (within / df[[2]]), df[[1]], df[[2]], lower.tail = FALSE)
}
