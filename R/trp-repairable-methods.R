#' Predictions and methods for repairable systems
#'
#' `predict()` gives the number of failures in the coming `horizon`. `.pred` is
#' its expectation, and the interval is a *prediction* interval. A fitted system
#' goes on from the end of its observation, given its history, which also tells of
#' its frailty. A new system starts at time 0. The counts come from 4,000
#' simulations with fixed random numbers, each with parameters from their normal
#' approximation.
#'
#' `coef()`, `vcov()`, `confint()`, `logLik()`, `nobs()` (the failures), `tidy()`,
#' `glance()`, `summary()`, `update()`, `anova()` and [diagnose()] work as for
#' [trp-methods]. A likelihood-ratio test of the frailty allows for its variance
#' being at the edge. `fitted()` is the cumulative trend at each failure, and
#' `residuals()` its increments, which should be independent with mean 1.
#' `autoplot()` draws the count of failures under its expectation.
#'
#' @param object A fit from [trp()] to `Surv(time, event)`.
#' @param newdata A data frame, or `NULL` for all fitted systems. With the column
#'   that names the systems, its rows are fitted systems; otherwise they are new
#'   ones, with their covariates.
#' @param horizon A numeric vector: the length of time to predict for, one for all
#'   rows or one for each.
#' @inheritParams predict.cyclelife_trp
#' @inheritParams simulate.cyclelife_trp
#' @return `predict()` returns a result for each row, as
#'   [predict.cyclelife_trp()] does. `simulate()` returns new histories of the
#'   fitted systems: a data frame with `sim`, the system, its covariates, `time`
#'   and `event`.
#' @examples
#' pump <- data.frame(time = c(31, 58, 74, 93, 101, 112, 118, 120), event = c(rep(1, 7), 0))
#' fit <- trp(survival::Surv(time, event) ~ 1, pump, trend = "power", unit = NULL)
#' predict(fit, horizon = 30)
#' autoplot(fit)
#' @name repairable-methods
#' @export
predict.cyclelife_repairable <- function(object, newdata = NULL, level = 0.95, horizon = NULL,
                                         type = c("interval", "distribution", "quantile"),
                                         probs = NULL, ..., threads = NULL) {
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  cases <- system_cases(check_fit(object), newdata)
  check_given(horizon, "Give the length of time in which to count failures.")
  ok <- is.numeric(horizon) && all(is.finite(horizon) & horizon >= 0) &&
    length(horizon) %in% c(1, nrow(cases$x))
  check_that(ok, horizon, "one time of 0 or more, or one a row", "horizon")
  horizon <- rep_len(horizon, nrow(cases$x))
  known <- !is.na(cases$x[, 1])
  check_prediction_size(sum(known), predictive_draws)
  coefficients <- repairable_draws(object)
  executor <- new_executor(threads, "Simulating failures")
  counts <- vector("list", length(known))
  same <- stress_levels(data.frame(cases$x, cases$unit)[known, , drop = FALSE])$index
  for (rows in split(which(known), same)) {
    unit <- cases$unit[[rows[[1]]]]
    found <- failure_counts_cpp(
      object$family, system_processes(object, coefficients, cases$x[rows[[1]], ]),
      frailty_variances(object, coefficients),
      if (unit > 0) system_gaps(object)[[unit]] else numeric(),
      horizon[rows], integration_seed + 1, executor
    )
    counts[rows] <- lapply(seq_along(rows), function(k) found[, k])
  }
  predictive <- sample_predictive(counts[known], type = 1)
  predictive$point <- vapply(counts[known], mean, numeric(1))
  shape_prediction(predictive, known, form)
}

# Each row's design matrix, and its fitted system's number, or 0 for a new system.
system_cases <- function(fit, newdata) {
  column <- fit$design$unit
  newdata <- check_table(
    newdata %||% stats::setNames(data.frame(fit$systems), column), allow_empty = TRUE
  )
  if (!column %in% names(newdata)) {
    return(list(x = design_matrix(fit$design, newdata), unit = rep(0, nrow(newdata))))
  }
  hint <- paste("For new systems, leave column", some(column), "out of `newdata`.")
  unit <- match_units(newdata[[column]], fit$systems, "System", hint)
  list(x = design_matrix(fit$design, fit$stress)[unit, , drop = FALSE], unit = unit)
}

repairable_draws <- function(fit) {
  estimate <- fit$working$estimate
  shifts <- integration_normals(500, length(estimate)) %*% chol(fit$working$vcov)
  draws <- sweep(shifts, 2, estimate, "+")
  # The exponent is positive, and the variance's log is far from normal where the variance is small.
  b <- length(fit$design$columns) + 1
  if (fit$family$trend == "power") draws[, b] <- estimate[[b]] * exp(shifts[, b] / estimate[[b]])
  last <- length(estimate)
  if (frailty_variances(fit) > 0) {
    draws[, last] <- estimate[[last]] + log(pmax(1 + shifts[, last], 1e-4))
  }
  repairable_coefficients(fit, draws)
}

#' @rdname repairable-methods
#' @export
simulate.cyclelife_repairable <- function(object, nsim = 1, seed = NULL, ...) {
  check_no_dots(...)
  processes <- fitted_processes(check_fit(object))
  rows <- nobs(object) + length(object$systems)
  check_memory(100 * rows * check_count(nsim, max = 1e5), "Lower {.arg nsim}.")
  with_seed(seed, do.call(rbind, lapply(seq_len(nsim), function(sim) {
    times <- failure_times_cpp(
      object$family, processes, frailty_variances(object), object$end, draw_seed()
    )
    unit <- rep(seq_along(times), lengths(times) + 1)
    event <- replace(rep(1, length(unit)), cumsum(lengths(times) + 1), 0)
    cbind(
      sim = sim, system_rows(object, unit), time = unlist(Map(c, times, object$end)), event = event
    )
  })))
}

system_rows <- function(fit, unit) {
  systems <- stats::setNames(data.frame(fit$systems[unit]), fit$design$unit)
  stress <- take_rows(fit$stress, unit)
  names(stress) <- names_beside(names(stress), c(names(systems), "sim", "time", "event"))
  cbind(systems, stress)
}

#' @export
nobs.cyclelife_repairable <- function(object, ...) sum(lengths(check_fit(object)$times))

#' @export
tidy.cyclelife_repairable <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  estimate <- coef(x)
  std_error <- ifelse(diag(vcov(x)) > 0, sqrt(diag(vcov(x))), NA)
  own <- trp_terms(x$family)
  positive <- c(
    own != "b" | x$family$trend == "power", rep(FALSE, length(x$design$columns) - 1),
    if (has_frailty(x)) FALSE
  )
  bounds <- wald_bounds(estimate, std_error, tidy_level(conf.level, ...), positive = positive)
  if (has_frailty(x)) bounds[length(estimate), 1] <- max(bounds[length(estimate), 1], 0)
  cbind(term = names(estimate), estimate_table(estimate, std_error, bounds))
}

#' @export
glance.cyclelife_repairable <- function(x, ...) {
  cbind(likelihood_summary(x), systems = length(x$systems))
}

#' @export
augment.cyclelife_repairable <- function(x, ...) {
  check_no_dots(...)
  unit <- rep(seq_along(check_fit(x)$times), lengths(x$times))
  renewals <- repairable_renewals(x)$gap
  cbind(
    system_rows(x, unit),
    time = unlist(x$times), .observed = sequence(lengths(x$times)),
    .fitted = stats::ave(renewals, unit, FUN = cumsum), .resid = renewals
  )
}

#' @export
anova.cyclelife_repairable <- function(object, ...) {
  fits <- list(object, ...)
  comparable <- function(fit) {
    inherits(fit, "cyclelife_repairable") && identical(fit$end, object$end) &&
      isTRUE(all.equal(unlist(fit$times), unlist(object$times), 0.01, countEQ = TRUE))
  }
  if (length(fits) < 2 || !all(vapply(fits, comparable, logical(1)))) {
    stop_cyclelife("{.fn anova} compares two or more fits to the same failures.")
  }
  compare_nested(fits, halve = c(FALSE, diff(vapply(fits, has_frailty, NA)) != 0))
}

#' @rdname diagnose
#' @export
diagnose.cyclelife_repairable <- function(fit, ...) { # nolint: object_name_linter.
  rows <- augment(fit, ...)
  probability <- repairable_renewals(fit)$probability
  gaps <- data.frame(unit = rep(seq_along(fit$times), lengths(fit$times)), index = rows$.observed)
  scores <- stats::qnorm(pmin(pmax(probability, 1e-16), 1 - 1e-16))
  by_system <- test_series(scores, gaps)
  # The finished gaps of a short history are the short ones, so only long histories are a fair
  # sample.
  long <- lengths(fit$times)[gaps$unit] >= 10
  p_values <- c(
    if (any(long)) suppressWarnings(stats::ks.test(probability[long], "punif"))$p.value else NA,
    pooled_chi_squared(by_system$mann_kendall_z[by_system$n >= 10]^2, 1),
    pooled_chi_squared(by_system$ljung_box, by_system$ljung_box_df)
  )
  assumptions <- trp_assumptions[1:3, ]
  assumptions$meaning <- c(
    "The gaps do not follow the renewal distribution.",
    "The gaps drift in a way that the trend does not follow.",
    "Successive gaps are correlated."
  )
  new_diagnosis(
    assumptions = assumption_table(
      assumptions, p_values, "Try another trend or renewal distribution."
    ),
    residuals = data.frame(
      cell = fit$systems[gaps$unit], cycle = rows$time, index = gaps$index, level = "all systems",
      standardised = scores, normal_score = scores
    ),
    clock = "Time"
  )
}

describe_systems <- function(fit) {
  idle <- sum(lengths(fit$times) == 0)
  paste0(
    counted(nobs(fit), "failure"), " of ", counted(length(fit$systems), "system"),
    if (idle > 0) paste0(", ", idle, " of them without any"), "."
  )
}

#' @export
print.cyclelife_repairable <- function(x, ...) {
  say_title(describe_family(check_fit(x)$family), x$design$formula)
  say(describe_systems(x))
  show_table(tidy(x), "Coefficients, with 95 % confidence intervals:")
  show_table(
    test_trends(x), "Tests for a trend; a positive statistic means more failures with age:", 3
  )
  invisible(x)
}

#' @export
summary.cyclelife_repairable <- function(object, level = 0.95, ...) {
  check_no_dots(...)
  new_summary(
    object, describe_family(object$family), describe_systems(object), NULL, NULL, level,
    trend_tests = test_trends(object), assumptions = diagnose(object)$assumptions
  )
}

#' @rdname repairable-methods
#' @export
autoplot.cyclelife_repairable <- function(object, level = 0.95, ...) {
  check_no_dots(...)
  levels <- stress_levels(check_fit(object)$stress)
  shown <- seq_len(min(nrow(levels$table), 12))
  labels <- in_order(if (ncol(levels$table) == 0) "all systems" else stress_labels(levels$table))
  panel <- rep(shown, each = 60)
  times <- rep(seq(0, max(object$end), length.out = 60), length(shown))
  band <- cbind(
    predict(object, take_rows(levels$table, panel), level, times), time = times,
    panel = labels[panel]
  )
  counts <- lengths(object$times)
  unit <- rep(seq_along(counts), counts + 2)
  steps <- data.frame(
    system = unit, time = unlist(Map(c, 0, object$times, object$end)),
    count = pmin(sequence(counts + 2, 0), counts[unit]), panel = labels[levels$index[unit]]
  )
  new_plot(band, .data$time) +
    prediction_band() +
    ggplot2::geom_step(
      ggplot2::aes(y = .data$count, group = .data$system), steps[levels$index[unit] %in% shown, ],
      colour = "grey35", linewidth = 0.35
    ) +
    ggplot2::geom_line(ggplot2::aes(y = .data$.pred), colour = ink$fit, linewidth = 0.7) +
    (if (ncol(levels$table) > 0) stress_panels("panel")) +
    ggplot2::labs(
      x = "Time", y = "Failures so far", title = describe_family(object$family),
      caption = paste0(
        "Grey: the systems. Line and band: a new system, with ", format_percent(level),
        " prediction intervals."
      )
    )
}
