# The summary of any life model.
new_summary <- function(fit, title, data, threshold, newdata, level, ...) {
  structure(
    list(
      title = title, formula = fit$design$formula, data = data,
      threshold = threshold, level = check_level(level), time_unit = clock_unit(fit$design),
      life = if (!is.null(threshold)) eop(fit, threshold, newdata, level),
      coefficients = tidy(fit, level), likelihood = likelihood_summary(fit), ...,
      interval = interval_kind(fit)
    ),
    class = "cyclelife_summary"
  )
}

#' @export
print.cyclelife_summary <- function(x, ...) {
  say_title(x$title, x$formula)
  say(x$data)
  intervals <- paste(format_percent(x$level), x[["interval"]] %||% "confidence", "intervals:")
  if (!is.null(x$life)) {
    title <- paste("Typical life in", x$time_unit %||% "cycles")
    if (!is.null(x$threshold)) title <- paste(title, "to", x$threshold)
    show_table(x$life, paste0(title, ", with ", intervals))
    if (!is.null(x[["shown"]])) say(x$shown)
  }
  show_table(x$coefficients, paste("Coefficients, with", intervals), most = 40)
  if (!is.null(x$legend)) say(x$legend)
  if (!is.null(x$acceleration)) {
    show_table(x$acceleration, paste0("Acceleration against ", x$reference, ", with ", intervals))
  }
  if (!is.null(x$trend_tests)) show_table(x$trend_tests, "Tests for a trend:", 3)
  if (!is.null(x$distributions)) show_table(x$distributions, "Distributions:", 5)
  for (note in x$notes) say(note)
  show_table(x$likelihood, "Likelihood:", digits = 7)
  if (!is.null(x$assumptions)) {
    cat("\n")
    say_verdict(x$assumptions)
  }
  invisible(x)
}

describe_energy <- function(fit, level) {
  terms <- lapply(loss_designs(fit$design), stress_terms)
  loss <- rep(names(terms), vapply(terms, nrow, 0L))
  terms <- cbind(do.call(rbind, terms), loss)
  table <- tidy(fit, level)
  rows <- match(paste0(loss_prefix(loss), terms$term), table$term)
  table <- cbind(terms[-1], take_rows(table, rows))
  table <- table[!is.na(table$coefficient) & !is.na(table$estimate), ]
  interval <- paste0(
    format_percent(level), " ", interval_kind(fit), " interval ", format_number(table$conf.low, 3),
    " to ", format_number(table$conf.high, 3)
  )
  paste0(
    table$coefficient, ifelse(table$loss == "main", "", paste(" of", table$loss)), ": ",
    format_number(table$estimate, 3), " ", table$coefficient_unit, " (",
    ifelse(table$std.error > 0, interval, "fixed"), ").",
    recycle0 = TRUE
  )
}
