#' @rdname diagnose
#' @export
diagnose.cyclelife_htrp <- function(fit, ...) { # nolint: object_name_linter.
  rows <- augment(fit, ...)
  counts <- block_counts(fit)
  blocks <- data.frame(unit = rep(seq_along(counts), counts), index = sequence(counts))
  errors <- rows$.std.resid
  by_cell <- test_series(errors, blocks)
  levels <- stress_levels(fit$stress)
  # Cells that share their errors repeat each other's evidence.
  design_effect <- mean(fit$state$inflation^2)
  stage <- ceiling(10 * blocks$index / counts[blocks$unit])
  drift <- rowsum(errors, stage)^2 / rowsum(errors^0, stage)
  follows <- which(blocks$index > 1)
  lag_z <- sum(errors[follows] * errors[follows - 1]) / sqrt(length(follows) * design_effect)
  effects <- fit$state$own[life_row, ]
  p_values <- c(
    shapiro_p(errors), pooled_chi_squared(drift / design_effect, 1), 2 * stats::pnorm(-abs(lag_z)),
    shapiro_p(effects)
  )
  new_diagnosis(
    assumptions = assumption_table(
      htrp_assumptions, p_values, "Whether that harms the life intervals, backtest() shows."
    ),
    by_level = bind_stress(NULL, levels$table, data.frame(
      cells = tabulate(levels$index),
      sd_life_effect = as.vector(tapply(effects, levels$index, stats::sd))
    )),
    by_cell = bind_stress(
      data.frame(cell = fit$cells), fit$stress,
      cbind(by_cell, life_effect = effects, noisiness = fit$state$noisiness)
    ),
    residuals = data.frame(
      cell = rows[[fit$design$unit]], cycle = rows[[fit$design$cycle]], index = blocks$index,
      level = panel_labels(levels)[blocks$unit], standardised = errors, normal_score = errors
    ),
    clock = clock_label(fit$design)
  )
}

htrp_assumptions <- data.frame(
  assumption = c("normal errors", "trend", "autocorrelation", "normal cell effects"),
  test = c("Shapiro-Wilk", "chi-squared", "lag-1", "Shapiro-Wilk"),
  meaning = c(
    "The errors are not normal, as when capacity jumps after rests.",
    "The residuals drift with age: the fade has details that the trend does not follow.",
    "The errors are not an autoregression of order one.",
    "Some cells differ from the rest by more than normal effects would."
  )
)

# The test takes 5,000 values at most, so a larger sample is thinned evenly.
shapiro_p <- function(x) {
  x <- x[unique(round(seq(1, length(x), length.out = 5000)))]
  if (length(x) < 5 || stats::sd(x) < 1e-9) NA_real_ else stats::shapiro.test(x)$p.value
}
