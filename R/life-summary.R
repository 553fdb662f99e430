# The summary of any life model.
new_summary <- function(fit, title, data, threshold, newdata, level, ...) {
  structure(
    list(
      title = title, formula = fit$design$formula, data = data,
      threshold = threshold, level = check_level(level), time_unit = clock_unit(fit$design),
      life = if (!is.null(threshold)) eop(fit, threshold, newdata, level),
      coefficients = tidy(fit, level), likelihood = likelihood_summary(fit), ...
    ),
    class = "cyclelife_summary"
  )
}

#' @export
print.cyclelife_summary <- function(x, ...) {
  say_title(x$title, x$formula)
  say(x$data)
  intervals <- paste(format_percent(x$level), "confidence intervals:")
  if (!is.null(x$life)) {
    title <- paste("Typical life in", x$time_unit %||% "cycles", "to", x$threshold)
    show_table(x$life, paste0(title, ", with ", intervals))
  }
  show_table(x$coefficients, paste("Coefficients, with", intervals), most = 24)
  if (!is.null(x$legend)) say(x$legend)
  if (!is.null(x$acceleration)) {
    show_table(x$acceleration, paste0("Acceleration against ", x$reference, ", with ", intervals))
  }
  if (!is.null(x$trend_tests)) show_table(x$trend_tests, "Tests for a trend:", 3)
  for (note in x$notes) say(note)
  show_table(x$likelihood, "Likelihood:", digits = 7)
  if (!is.null(x$assumptions)) {
    cat("\n")
    say_verdict(x$assumptions)
  }
  invisible(x)
}
