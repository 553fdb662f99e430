#' Methods for trend-renewal fits
#'
#' The usual verbs for fits from [trp()] and [atrp()]. `coef()`, `vcov()`,
#' `logLik()`, `AIC()`, `nobs()`, `fitted()`, `formula()` and `update()` work
#' too.
#'
#' An observation is one group of cycles. `fitted()` gives its expected
#' capacity per cycle, and `residuals()` what was seen less that.
#'
#' Wald intervals for the positive parameters of [trp()] are formed on the log
#' scale. Bootstrap intervals are percentile intervals. For a frailty, see [atrp()].
#'
#' @param object,x A fit from [trp()] or [atrp()].
#' @param parm A character or numeric vector that picks coefficients; by default
#'   all.
#' @param level,conf.level A number between 0 and 1: the level of the interval.
#' @param method A string, `"wald"` or `"bootstrap"`. `NULL` means Wald, except
#'   for ATRP model 2: its likelihood has a curved ridge, on which Wald intervals
#'   for `a1` and `c1` are too narrow.
#' @param replicates A whole number of bootstrap refits.
#' @param type A string: `"response"` for capacity per cycle; `"renewal"` for the
#'   transformed gaps, which should be independent with mean 1;
#'   `"standardised"` for those less 1, in standard deviations; or `"arrival"` for a cell's summed
#'   capacity so far less its expectation, as in the paper's Figure 7.
#' @param threshold A positive number, to add the typical life to the summary,
#'   or `NULL`.
#' @inheritParams eop
#' @param ... For `anova()`, further fits to the same data. Otherwise empty.
#' @return
#' * `tidy()`: a data frame with `term`, `estimate`, `std.error`, `conf.low` and
#'   `conf.high`.
#' * `glance()`: one row with `logLik`, `AIC`, `BIC`, `df`, `nobs`, `cells` and
#'   `missing_cycles`.
#' * `augment()`: a row for each group, with its cell, last cycle and stresses,
#'   `.observed`, `.fitted`, `.resid` and `.std.resid`.
#' * `anova()`: a row for each fit, with a likelihood-ratio test against the
#'   one before it where that one is a special case.
#' * `summary()`: a list with the `coefficients`, the `assumptions` as judged by
#'   [diagnose()], and the `life` if a threshold was given.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' summary(fit, threshold = 0.8, newdata = data.frame(discharge_c = 0.5))
#' confint(fit, method = "bootstrap")
#'
#' # Does the discharge rate matter?
#' anova(trp(capacity_ah / nominal_ah ~ 1, simulated_test, group = 10, burn_in = 70), fit)
#' @name trp-methods
NULL

#' @export
vcov.cyclelife_trp <- function(object, ...) check_has_data(object)$vcov

#' @export
nobs.cyclelife_trp <- function(object, ...) sum(check_has_data(object)$gaps$observed)

#' @export
logLik.cyclelife_trp <- function(object, ...) {
  new_log_likelihood(object, check_has_data(object)$log_likelihood)
}

#' @rdname trp-methods
#' @export
confint.cyclelife_trp <- function(object, parm, level = 0.95, method = NULL,
                                  replicates = 1000, ..., threads = NULL) {
  check_no_dots(...)
  bounds <- trp_limits(object, check_level(level), method, replicates, threads)$bounds
  label_bounds(bounds, names(coef(object)), level, parm)
}

#' @rdname trp-methods
#' @export
tidy.cyclelife_trp <- function(x, conf.level = 0.95, # nolint: object_name_linter. As in broom.
                               method = NULL, replicates = 1000, ...,
                               threads = NULL) {
  found <- trp_limits(x, tidy_level(conf.level, ...), method, replicates, threads)
  std_error <- sqrt(diag(vcov(x)))
  if (!is.null(found$refits)) std_error[colnames(found$refits)] <- apply(found$refits, 2, stats::sd)
  cbind(term = names(coef(x)), estimate_table(coef(x), std_error, found$bounds))
}

# The `bounds` of the coefficients and, from the bootstrap, its `refits`.
trp_limits <- function(fit, level, method, replicates, threads) {
  force(level)
  estimate <- coef(check_has_data(fit))
  method <- method %||% if (fit$family$link == "mean") "bootstrap" else "wald"
  positive <- names(estimate) %in% c("a", "sigma", "shape")
  refits <- NULL
  if (check_choice(method, c("wald", "bootstrap")) == "bootstrap") {
    refits <- bootstrap_coefficients(fit, replicates, threads)
    check_enough_draws(nrow(refits), tail_probs(level), "refit")
    bounds <- t(apply(refits, 2, stats::quantile, tail_probs(level), names = FALSE))
  } else if (has_frailty(fit)) {
    bounds <- frailty_wald_bounds(fit, level, positive)
  } else {
    bounds <- wald_bounds(estimate, sqrt(diag(vcov(fit))), level, positive = positive)
  }
  if (has_frailty(fit)) bounds <- rbind(bounds, plausible_variances(fit, tail_probs(level)))
  list(bounds = bounds, refits = refits)
}

#' @rdname trp-methods
#' @export
glance.cyclelife_trp <- function(x, ...) glance_paths(x)

# A row for each step, which at constant stress is a cell.
step_processes <- function(fit) process_parameters(fit$family, fit$coefficients, gap_steps(fit)$x)

# The variance of each gap's renewal.
renewal_variances <- function(fit) {
  trp_variance_cpp(fit$family, step_processes(fit))[step_of_gaps(gap_steps(fit))]
}

#' @export
fitted.cyclelife_trp <- function(object, ...) {
  places <- gap_places(check_has_data(object), object$gaps$observed)
  expected_gaps(object$family, own_processes(object), places) / object$group
}

#' @rdname trp-methods
#' @export
residuals.cyclelife_trp <- function(object, type = c("response", "renewal", "standardised"), ...) {
  check_no_dots(...)
  offered <- c("response", "renewal", "standardised")
  type <- check_choice(type, c(offered, "arrival"), offered = offered)
  gaps <- observed_gaps(check_has_data(object))
  if (type == "response") {
    return(gaps$length / object$group - fitted(object))
  }
  if (type == "arrival") {
    return(arrival_residuals(object)$arrival)
  }
  renewals <- trp_transform_cpp(fitted_trp_problem(object), object$working$estimate)$gap
  if (type == "renewal") {
    return(renewals)
  }
  (renewals - 1) / sqrt(renewal_variances(object)[object$gaps$observed])
}

# For each observed group, the `arrival` time less its expectation, and its standard deviation.
arrival_residuals <- function(fit) {
  gaps <- fit$gaps
  expected <- expected_gaps(fit$family, own_processes(fit), gap_places(fit))
  rows <- data.frame(
    arrival = stats::ave(gaps$length - expected, gaps$unit, FUN = cumsum),
    arrival_sd = expected * sqrt(stats::ave(renewal_variances(fit), gaps$unit, FUN = cumsum))
  )
  take_rows(rows, gaps$observed)
}

#' @rdname trp-methods
#' @export
augment.cyclelife_trp <- function(x, ...) {
  check_no_dots(...)
  rows <- grouped_data(check_has_data(x))
  rows$.fitted <- fitted(x)
  rows$.resid <- rows$.observed - rows$.fitted
  rows$.std.resid <- residuals(x, "standardised")
  rows
}

#' @rdname trp-methods
#' @export
anova.cyclelife_trp <- function(object, ...) {
  fits <- list(object, ...)
  comparable <- function(fit) {
    inherits(fit, "cyclelife_trp") && isTRUE(all.equal(check_has_data(fit)$gaps, object$gaps))
  }
  if (length(fits) < 2 || !all(vapply(fits, comparable, logical(1)))) {
    stop_cyclelife(
      "{.fn anova} compares two or more trend-renewal fits to the same data.",
      i = "Give them the same cells, response, {.arg group} and {.arg burn_in}."
    )
  }
  compare_nested(fits)
}

describe_trp <- function(fit) {
  joined <- if (fit$family$link == "log") " and" else ", with"
  paste0(describe_family(fit$family), if (has_frailty(fit)) paste(joined, "a frailty"))
}

compare_nested <- function(fits) {
  titles <- vapply(fits, \(fit) paste0(describe_trp(fit), ": ", deparse1(fit$design$formula)), "")
  at_edge <- c(FALSE, diff(vapply(fits, has_frailty, NA)) != 0)
  nested_table(fits, titles, is_special_case, halve = at_edge)
}

is_special_case <- function(small, large) {
  stepped <- is_step_test(small) || is_step_test(large)
  x <- lapply(list(small, large), function(fit) {
    if (!stepped) {
      return(design_matrix(fit$design, fit$stress))
    }
    steps <- gap_steps(fit)
    take_values(steps$x, step_of_gaps(steps))
  })
  inner <- small$family
  outer <- large$family
  all(
    qr(cbind(x[[2]], x[[1]]))$rank == qr(x[[2]])$rank,
    inner$link %in% c("log", outer$link), has_frailty(small) <= has_frailty(large),
    inner$trend %in% c("constant", outer$trend),
    inner$renewal == outer$renewal ||
      inner$renewal == "exponential" && outer$renewal %in% c("weibull", "gamma")
  )
}

#' @export
print.cyclelife_trp <- function(x, ...) {
  say_title(describe_trp(check_fit(x)), x$design$formula)
  if (!has_data(x)) {
    say("Known parameters, for groups of ", x$group, " after a burn-in of ", x$burn_in, " cycles.")
    show_table(t(coef(x)), "Coefficients:")
    return(invisible(x))
  }
  say(describe_paths(x))
  if (has_frailty(x)) say(describe_frailty(x))
  show_table(fade_by_level(x), "Fitted capacity; eop() gives the life at any threshold:")
  show_table(t(coef(x)), "Coefficients, on the grouped scale:")
  failed <- failed_assumptions(diagnose(x, replicates = 0)$assumptions)
  if (nrow(failed) > 0) {
    cat("\n")
    say(
      "The model's assumptions fail (", paste(failed$assumption, collapse = "; "),
      "), so its intervals are too narrow. See summary(), and try degradation_model()."
    )
  }
  invisible(x)
}

fade_by_level <- function(fit) {
  levels <- tested_alike(fit)
  level <- levels$index[fit$gaps$unit]
  rows <- order(level, fit$gaps$index)
  last <- rows[!duplicated(level[rows], fromLast = TRUE)]
  capacity <- function(rows) {
    expected_gaps(fit$family, step_processes(fit), gap_places(fit, rows)) / fit$group
  }
  bind_stress(NULL, levels$table, data.frame(
    cells = tabulate(levels$index), at_start = capacity(rows[!duplicated(level[rows])]),
    at_end = capacity(last), end_cycle = group_end(fit, fit$gaps$index[last])
  ))
}

#' @rdname trp-methods
#' @export
summary.cyclelife_trp <- function(object, threshold = NULL, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  if (!has_data(check_fit(object))) {
    return(object)
  }
  about <- describe_paths(object)
  if (has_frailty(object)) about <- paste(about, describe_frailty(object))
  without_rejection(new_summary(
    object, describe_trp(object), about, threshold, newdata, level,
    assumptions = diagnose(object, replicates = 0)$assumptions
  ))
}

#' @export
model_history.cyclelife_trp <- function(fit) { # nolint: object_name_linter.
  if (has_data(check_fit(fit))) fitted_history(fit) else NextMethod()
}

#' @export
refit.cyclelife_trp <- function(fit, data) { # nolint: object_name_linter.
  family <- fit$family
  refit_by(
    trp, fit, data,
    group = fit$group, trend = family$trend, renewal = family$renewal, frailty = has_frailty(fit)
  )
}

#' @export
refit.cyclelife_atrp <- function(fit, data) { # nolint: object_name_linter.
  model <- 1 + (fit$family$link == "mean")
  refit_by(atrp, fit, data, group = fit$group, model = model, frailty = has_frailty(fit))
}
