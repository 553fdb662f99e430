# The verbs that work alike for every class, or say why they cannot.

#' @export
formula.cyclelife_fit <- function(x, ...) {
  design <- check_fit(x)$design
  if (!is.null(design$formula)) with_scope(design$formula, design)
}

#' @export
coef.cyclelife_fit <- function(object, ...) check_fit(object)$coefficients

#' @export
vcov.cyclelife_fit <- function(object, ...) check_fit(object)[["vcov"]] %||% stop_no_likelihood()

#' @export
logLik.cyclelife_fit <- function(object, ...) {
  value <- check_fit(object)[["log_likelihood"]] %||% stop_no_likelihood()
  new_log_likelihood(object, value)
}

new_log_likelihood <- function(fit, value, df = length(coef(fit))) {
  structure(value, df = df, nobs = nobs(fit), class = "logLik")
}

#' @export
confint.cyclelife_fit <- function(object, parm, level = 0.95, ...) {
  # A model without a likelihood says so here, before tidy() gives something else.
  logLik(object)
  table <- tidy(object, level, ...)
  label_bounds(cbind(table$conf.low, table$conf.high), names(coef(object)), level, parm)
}

stop_no_likelihood <- function() {
  stop_cyclelife(
    "This model has no likelihood, and no coefficients with standard errors.",
    i = "{.fn predict} gives its intervals, and {.fn glance} its errors."
  )
}

#' @export
fitted.cyclelife_fit <- function(object, ...) augment(object, ...)$.fitted

#' @export
residuals.cyclelife_fit <- function(object, ...) augment(object, ...)$.resid

#' @export
plot.cyclelife_fit <- function(x, ...) {
  figure <- autoplot(x, ...)
  print(figure)
  invisible(figure)
}

#' @export
plot.cyclelife_result <- plot.cyclelife_fit
