# What all fits share: a plain list with a format version, and tables of estimates.

# Format 2 only adds parts: where one is read, its absence stands for what format 1 assumed. Format
# 3 does the same, and changes the degradation model.
current_format <- 3L

new_fit <- function(fields, class) {
  fit <- c(list(format_version = current_format), fields)
  with_outline(structure(fit, class = c(class, "cyclelife_fit")))
}

# A digest of each part's sizes and missing values, by which check_fit() finds damage. It leaves out
# the values themselves, so that a parameter may still be changed on purpose.
with_outline <- function(fit) {
  parts <- setdiff(names(fit), c("format_version", "call", "outline"))
  fit$outline <- stats::setNames(outlines_cpp(unclass(fit)[parts]), parts)
  fit
}

# Returns the fit in the form that today's code reads.
check_fit <- function(fit) {
  version <- if (is.list(fit)) fit[["format_version"]]
  if (!is_number(version) || version < 1) stop_damaged_fit("It has no format version.")
  if (version > current_format) {
    stop_cyclelife(
      "This fit has format {version}, but this version of cyclelife reads up to {current_format}.",
      i = "Update cyclelife."
    )
  }
  parts <- names(fit[["outline"]])
  changed <- parts[!(outlines_cpp(unclass(fit)[parts]) == fit[["outline"]]) %in% TRUE]
  if (length(changed) > 0) {
    stop_damaged_fit(paste("Its part", some(changed), "is absent, resized or has missing values."))
  }
  if (version < current_format) upgrade_fit(fit) else fit
}

# The area `legacy` has the methods.
upgrade_fit <- function(fit) UseMethod("upgrade_fit")

#' @export
upgrade_fit.default <- function(fit) fit # nolint: object_name_linter.

# The core calls this too, for a size or an index that it cannot trust.
stop_damaged_fit <- function(fault = "Its parts do not match.") {
  stop_cyclelife(
    "This fit is damaged.", x = "{fault}", i = "Read it from its file again, or fit it again.",
    class = "cyclelife_damaged"
  )
}

# The call as update() needs it. do.call() would otherwise leave environments in it.
portable_call <- function(call, name) {
  if (is.function(call[[1]])) call[[1]] <- as.name(name)
  for (arg in intersect(c("formula", "cycling"), names(call))) {
    if (inherits(call[[arg]], "formula")) attributes(call[[arg]]) <- NULL
  }
  call
}

tail_probs <- function(level) c(1 - level, 1 + level) / 2

# The same for an interval or, with a second probability of 1, for a lower bound.
limit_probs <- function(level, side) {
  check_level(level)
  if (check_choice(side, c("both", "lower")) == "both") tail_probs(level) else c(1 - level, 1)
}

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

# tidy() always gives intervals, but takes broom's `conf.int` and the package's `level` as well.
tidy_level <- function(default, ..., level = default,
                       conf.int = TRUE) { # nolint: object_name_linter. As in broom.
  check_no_dots(...)
  check_level(level)
}

model_name <- function(fit) sub("cyclelife_", "", class(fit)[[1]])

likelihood_summary <- function(fit) {
  value <- logLik(fit)
  data.frame(
    logLik = as.numeric(value), AIC = stats::AIC(value), BIC = stats::BIC(value),
    df = attr(value, "df"), nobs = nobs(fit)
  )
}

# The result of anova(). Each fit is tested against the one before it, if either `is_nested` in the
# other. Where a variance is at the edge, `halve` mixes two chi-squared laws.
nested_table <- function(fits, titles, is_nested, halve = FALSE) {
  table <- do.call(rbind, lapply(fits, likelihood_summary))[c("df", "logLik", "AIC", "BIC")]
  later <- seq_along(fits)[-1]
  nested <- c(FALSE, mapply(function(small, large) {
    is_nested(small, large) || is_nested(large, small)
  }, fits[later - 1], fits[later]))
  extra <- c(NA, diff(table$df))
  table$Chisq <- ifelse(
    nested & extra != 0, pmax(2 * sign(extra) * c(NA, diff(table$logLik)), 0), NA
  )
  table$`Pr(>Chisq)` <- stats::pchisq(table$Chisq, abs(extra), lower.tail = FALSE)
  fewer <- stats::pchisq(table$Chisq, abs(extra) - 1, lower.tail = FALSE)
  table$`Pr(>Chisq)`[halve] <- ((table$`Pr(>Chisq)` + fewer) / 2)[halve]
  structure(
    table, heading = paste0(seq_along(fits), ". ", titles), class = c("anova", "data.frame")
  )
}
