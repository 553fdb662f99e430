# The diagnosis of a model in which each cell has a path of its own.

# `rows` are those of augment(), of which each cell has `counts`. `cells` has each one's
# `life_effect` and `noisiness`, and `effects` are the former as they are to be tested. Cells that
# share their errors repeat each other's evidence by the `design_effect`.
# `lag_p` turns the z-score of the lag-1 correlation into a p-value.
diagnose_paths <- function(fit, rows, counts, cells, effects, design_effect, lag_p, ...) {
  places <- data.frame(unit = rep(seq_along(counts), counts), index = sequence(counts))
  errors <- rows$.std.resid
  by_cell <- take_rows(test_series(errors, places), match(seq_along(counts), which(counts > 0)))
  levels <- stress_levels(fit$stress)
  stage <- ceiling(10 * places$index / counts[places$unit])
  drift <- rowsum(errors, stage)^2 / rowsum(errors^0, stage)
  follows <- which(places$index > 1)
  lag_z <- sum(errors[follows] * errors[follows - 1]) / sqrt(length(follows) * design_effect)
  p_values <- c(
    shapiro_p(errors), pooled_chi_squared(drift / design_effect, 1),
    if (length(follows) > 0) lag_p(lag_z) else NA, shapiro_p(effects)
  )
  new_diagnosis(
    assumptions = assumption_table(
      path_assumptions, p_values, "Whether that harms the life intervals, backtest() shows."
    ),
    by_level = bind_stress(NULL, levels$table, data.frame(
      cells = tabulate(levels$index),
      sd_life_effect = as.vector(tapply(cells$life_effect, levels$index, stats::sd))
    )),
    by_cell = bind_stress(data.frame(cell = fit$cells), fit$stress, cbind(by_cell, cells)),
    residuals = data.frame(
      cell = rows[[fit$design$unit]], cycle = rows[[fit$design$cycle]], index = places$index,
      level = panel_labels(levels)[places$unit], standardised = errors, normal_score = errors
    ),
    clock = clock_label(fit$design), ...
  )
}

path_assumptions <- data.frame(
  assumption = c("normal errors", "trend", "autocorrelation", "normal cell effects"),
  test = c("Shapiro-Wilk", "chi-squared", "lag-1", "Shapiro-Wilk"),
  meaning = c(
    "The errors are not normal, as when capacity jumps after rests.",
    "The residuals drift with age: the fade has details that the trend does not follow.",
    "The errors are correlated in time in a way that the model does not allow for.",
    "Some cells differ from the rest by more than normal effects would."
  )
)

# The test takes 5,000 values at most, so a larger sample is thinned evenly.
shapiro_p <- function(x) {
  x <- x[unique(round(seq(1, length(x), length.out = 5000)))]
  if (length(x) < 5 || stats::sd(x) < 1e-9) NA_real_ else stats::shapiro.test(x)$p.value
}

path_residuals <- function(rows, type) {
  columns <- c(response = ".resid", standardised = ".std.resid")
  rows[[columns[[check_choice(type, names(columns), "type")]]]]
}
