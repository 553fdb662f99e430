# The usual two-step analysis, against which every model is scored.

# An unfinished cell goes on along a line through the last half of its record.
pseudo_lives <- function(history, threshold) {
  direction <- failing_direction(cell_courses(history), threshold)
  seen <- suppressWarnings(history_lives(history, threshold, direction), "cyclelife_warning")
  history <- measured_rows(history)
  extended <- vapply(cell_rows(history), function(rows) {
    rows <- utils::tail(rows, max(2, length(rows) %/% 2))
    time <- history$time[rows]
    slope <- stats::cov(time, history$response[rows]) / stats::var(time)
    life <- mean(time) + (threshold - mean(history$response[rows])) / slope
    if (isTRUE(direction * slope > 0)) max(life, time) else NA_real_
  }, numeric(1))
  ifelse(seen$failed, seen$life, extended)
}

# From each cell's pseudo `life`. NULL if the training cells cannot support the regression.
pseudo_life_prediction <- function(fit, life, task, plan) {
  x <- design_matrix(fit$design, fit$stress)
  x <- x %*% standardiser(x)
  used <- setdiff(which(life > 0), task$removed)
  if (length(used) <= ncol(x) || qr(x[used, , drop = FALSE])$rank < ncol(x)) {
    return(NULL)
  }
  line <- stats::lm.fit(x[used, , drop = FALSE], log(life[used]))
  new <- x[task$predicted, , drop = FALSE]
  variance <- (1 + quadratic_form(new, chol2inv(qr.R(line$qr)))) * sum(line$residuals^2)
  centre <- drop(new %*% line$coefficients)
  bounds <- wald_bounds(centre, sqrt(variance / line$df.residual), plan$level, line$df.residual)
  data.frame(.pred = exp(centre), .pred_lower = exp(bounds[, 1]), .pred_upper = exp(bounds[, 2]))
}
