# The warning that goes with every answer from a fit whose diagnostics reject the model.

warn_rejected <- function(fit) {
  checks <- if (has_data(fit)) diagnose(fit, replicates = 0)
  failed <- if (has_data(fit)) failed_assumptions(checks$assumptions)$assumption
  if (length(failed) == 0) {
    return(invisible())
  }
  knee <- if (fit$family$trend == "loglinear" && has_knee(checks$residuals)) {
    " Many of the cells fade faster with age, and the trend cannot follow such a knee, so a life
     beyond the test is likely too long."
  }
  warn_caveat(
    paste0(
      "The diagnostics reject this model ({toString(failed)}), so its intervals are too narrow.",
      knee
    ),
    i = "{.fn diagnose} has the tests. For an answer to rely on, use {.fn degradation_model}.",
    class = "cyclelife_rejected"
  )
}

# Under a knee each cell's residuals form an arch. We say so if, on average over the cells, an arch
# explains a quarter of what a straight line leaves. A bowl counts against it.
has_knee <- function(residuals) {
  cell <- match(residuals$cell, unique(residuals$cell))
  age <- residuals$index
  total <- function(x) rowsum(x, cell)[, 1]
  arch <- detrended_within(-age^2, age, cell)
  left <- detrended_within(residuals$standardised, age, cell)
  correlation <- total(arch * left) / sqrt(total(arch^2) * total(left^2))
  isTRUE(mean(correlation * abs(correlation), na.rm = TRUE) > 0.25)
}
