# What all fits share: a plain list with a format version, and tables of estimates.

current_format <- 1L

new_fit <- function(fields, class) {
  structure(c(list(format_version = current_format), fields), class = c(class, "cyclelife_fit"))
}

check_fit <- function(fit) {
  version <- fit$format_version
  if (!is_number(version)) {
    stop_cyclelife("This fit has no format version; it may be damaged.", i = "Fit the model again.")
  }
  if (version > current_format) {
    stop_cyclelife(
      "This fit has format {version}, but this version of cyclelife reads up to {current_format}.",
      i = "Update cyclelife."
    )
  }
  fit
}

# The call as update() needs it. do.call() would otherwise leave environments in it.
portable_call <- function(call, name) {
  if (is.function(call[[1]])) call[[1]] <- as.name(name)
  if (inherits(call$formula, "formula")) attributes(call$formula) <- NULL
  call
}

#' @export
formula.cyclelife_fit <- function(x, ...) x$design$formula

#' @export
plot.cyclelife_fit <- function(x, ...) draw_plot(x, ...)

tail_probs <- function(level) c(1 - level, 1 + level) / 2

estimate_table <- function(estimate, std_error, bounds) {
  data.frame(
    estimate = unname(estimate), std.error = unname(std_error),
    conf.low = unname(bounds[, 1]), conf.high = unname(bounds[, 2])
  )
}

wald_bounds <- function(estimate, std_error, level, df = Inf, positive = FALSE) {
  margin <- stats::qt((1 + level) / 2, df) * std_error
  bounds <- cbind(estimate - margin, estimate + margin)
  positive <- rep_len(positive, length(estimate))
  bounds[positive, ] <- (estimate * exp(outer(margin / estimate, c(-1, 1))))[positive, ]
  bounds
}

# The matrix that confint() returns.
label_bounds <- function(bounds, terms, level, parm) {
  dimnames(bounds) <- list(terms, paste(format_number(100 * tail_probs(level)), "%"))
  if (missing(parm)) {
    return(bounds)
  }
  known <- if (is.numeric(parm)) seq_along(terms) else terms
  check_that(all(parm %in% known), parm, paste("among", some(terms, 12)), "parm")
  bounds[parm, , drop = FALSE]
}

likelihood_summary <- function(fit) {
  value <- logLik(fit)
  data.frame(
    logLik = as.numeric(value), AIC = stats::AIC(value), BIC = stats::BIC(value),
    df = attr(value, "df"), nobs = nobs(fit)
  )
}

# tidy() always gives intervals, but takes broom's `conf.int` and the package's `level` as well.
tidy_level <- function(default, ..., level = default,
                       conf.int = TRUE) { # nolint: object_name_linter. As in broom.
  check_no_dots(...)
  check_level(level)
}
