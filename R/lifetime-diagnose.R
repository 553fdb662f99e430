#' Compare distributions of life
#'
#' Fits a [life_model()]'s formula to its lives under each distribution, and ranks
#' them by AIC. Distributions that fit alike can still differ far in a tail, so each
#' one's B-life is given too. No interval allows for the differences between those.
#'
#' @param fit A fit from [life_model()].
#' @param newdata A data frame with one row: the condition of the B-life. With `NULL`
#'   it is left out, unless the model has no stress.
#' @param p A number between 0 and 1: the share that has failed at the B-life.
#' @return A data frame with a row for each `distribution`, best first: `logLik`, `df`,
#'   `AIC`, the difference `delta_AIC` from the best, and perhaps `b_life`. One that
#'   has no estimate on these lives is `NA`.
#' @examples
#' fans <- life_model(survival::Surv(hours, status) ~ 1, survival::genfan)
#' compare_distributions(fans)
#' @export
compare_distributions <- function(fit, newdata = NULL, p = 0.1) {
  check_that(inherits(fit, "cyclelife_life_model"), fit, "a fit from life_model()", "fit")
  check_level(p)
  wanted <- !is.null(newdata) || length(check_fit(fit)$design$variables) == 0
  case <- if (wanted) lifetime_cases(fit, newdata)
  if (wanted && !identical(case$index, 1L)) stop_bad_use()
  names <- setdiff(names(life_distributions), if (length(fit$design$strata) > 0) "exponential")
  found <- vapply(names, distribution_scores, numeric(3), fit, case$cases[[1]], p)
  aic <- 2 * (found[2, ] - found[1, ])
  table <- data.frame(
    distribution = names, logLik = found[1, ], df = found[2, ], AIC = aic,
    delta_AIC = aic - min(aic, Inf, na.rm = TRUE)
  )
  if (wanted) table$b_life <- found[3, ]
  take_rows(table, order(aic))
}

# The log-likelihood, its degrees of freedom, and the B-life of a `case`.
distribution_scores <- function(distribution, fit, case, p) {
  other <- tryCatch(fit_lives(fit, distribution, NULL), cyclelife_error = function(error) NULL)
  if (is.null(other) || failure_count(fit$lives) == 0) {
    return(rep(NA_real_, 3))
  }
  problem <- fitted_problem(other)
  quantity <- if (!is.null(case)) quantile_quantity(problem, case, p)
  known <- !is.null(case) && is_estimable(other$best, quantity)
  life <- if (known) quantity_values(quantity, other$best$parameters) else NA
  c(other$log_likelihood, sum(problem$free), life_from_working(problem, life))
}

# A known shape settles the distribution. The normal's negative lives make it no rival unasked.
#' @export
rival_fits.cyclelife_life_model <- function(fit) { # nolint: object_name_linter.
  if (!is.null(fit[["shape"]]) || anyNA(coef(fit))) {
    return(list())
  }
  found <- compare_distributions(fit)
  close <- found$distribution[which(found$AIC <= stats::AIC(fit) + 2)]
  names <- setdiff(close, c(fit$distribution, "normal", "exponential"))
  rivals <- lapply(names, function(name) new_life_model(fit_lives(fit, name, NULL), fit$call))
  stats::setNames(rivals, paste(distribution_name(names), "distribution", recycle0 = TRUE))
}

distribution_name <- function(distribution) sub("weibull", "Weibull", distribution)

#' @rdname diagnose
#' @export
diagnose.cyclelife_life_model <- function(fit, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  distributions <- compare_distributions(fit)[1:5]
  found <- list(
    assumptions = form_checks(fit, distributions),
    by_level = bind_stress(NULL, stress_levels(fit$stress)$table, data.frame(
      units = level_totals(fit), failures = level_totals(fit, failed = TRUE)
    )),
    distributions = distributions, residuals = standardised_lives(fit)
  )
  new_result(found, c("cyclelife_life_diagnosis", "cyclelife_diagnosis")) |>
    with_agreement(agreement_parts(life_agreement(check_fit(fit), NULL), fit$design))
}

#' @export
form_checks.cyclelife_life_model <- function(fit, # nolint: object_name_linter.
                                             distributions = compare_distributions(fit), ...) {
  p_values <- c(test_distribution_of_life(fit, distributions), test_shape(fit), test_line(fit))
  assumptions <- data.frame(
    assumption = c("distribution", "common shape", "life-stress relationship"),
    test = "likelihood ratio",
    meaning = c(
      paste0(
        "The ", distribution_name(distributions$distribution[[1]]),
        " distribution fits the lives better."
      ),
      "The conditions differ in shape, which may mean another mechanism of failure.",
      "The conditions depart from the life-stress relationship."
    )
  )
  assumption_table(
    assumptions, p_values, "Its limits do not allow for that, least of all in an extrapolation."
  )
}

#' @export
print.cyclelife_life_diagnosis <- function(x, ...) {
  NextMethod()
  show_table(x$distributions, "Distributions:", 5)
  invisible(x)
}

#' @export
autoplot.cyclelife_life_diagnosis <- function(object, ..., type = c("residuals", "lives")) {
  check_no_dots(...)
  switch(check_choice(type, c("residuals", "lives")),
    residuals = plot_standardised_lives(object$residuals), lives = plot_agreement(object)
  )
}

# Any two distributions lie in a family with one more parameter, whose maximum is at least the
# better one's. So the test errs on the safe side.
test_distribution_of_life <- function(fit, distributions) {
  gain <- max(distributions$logLik, -Inf, na.rm = TRUE) - fit$log_likelihood
  if (is.finite(gain)) stats::pchisq(2 * gain, 1, lower.tail = FALSE) else NA_real_
}

# The tests fit a location to each condition, and are left out beyond this many.
most_conditions <- 60

# The greatest log-likelihood, up to a constant, of the `rows` with these terms and strata.
highest_likelihood <- function(fit, rows, x, stratum) {
  own <- fitted_problem(fit)
  sigma <- known_sigma(own)
  stratum <- match(stratum, unique(stratum))
  problem <- lifetime_problem(own$family, x, fit$lives[rows, ], stratum, sigma)
  best <- tryCatch(check_spread(problem, maximise_lifetime(problem)), cyclelife_error = \(e) NULL)
  (best$value %||% NA_real_) - sum(problem$count[problem$exact]) * log(problem$scales$spread)
}

one_for_each <- function(level) cbind(1, outer(level, unique(level)[-1], "=="))

# The mean of log(S / n), for a sum of squares of `count` normals that have lost some freedom. With
# few failures the likelihood ratio is too large, and these means give Bartlett's correction of it.
mean_log_variance <- function(count, lost) digamma((count - lost) / 2) - log(count / 2)

corrected_p_value <- function(gain, df, expected) {
  stats::pchisq(2 * gain * df / expected, df, lower.tail = FALSE)
}

# A shape for each condition against one for each stratum, among conditions with two failure times.
test_shape <- function(fit) {
  level <- stress_levels(fit$stress)$index
  failed <- is.finite(fit$lives$upper)
  distinct <- failed & !duplicated(data.frame(level, fit$lives$upper))
  used <- which(tabulate(level[distinct]) >= 2)
  rows <- level %in% used
  stratum <- stratum_numbers(fit$design, fit$stress)[rows]
  df <- length(used) - length(unique(stratum))
  known <- !is.null(fit[["shape"]]) || fit$distribution == "exponential"
  if (df < 1 || known || length(used) > most_conditions) {
    return(NA_real_)
  }
  x <- one_for_each(level[rows])
  gain <- highest_likelihood(fit, rows, x, level[rows]) - highest_likelihood(fit, rows, x, stratum)
  own <- level_totals(fit, failed = TRUE)[used]
  pooled <- rowsum(cbind(own, 1), stratum[match(used, level[rows])])
  expected <- sum(pooled[, 1] * mean_log_variance(pooled[, 1], pooled[, 2])) -
    sum(own * mean_log_variance(own, 1))
  corrected_p_value(gain, df, expected)
}

# A location for each condition against the formula's terms.
test_line <- function(fit) {
  level <- stress_levels(fit$stress)$index
  x <- design_matrix(fit$design, fit$stress)
  failures <- level_totals(fit, failed = TRUE)
  df <- max(level) - ncol(x)
  lost <- sum(failures > 0)
  if (df < 1 || max(level) > most_conditions || sum(failures) < lost + 2 || lost <= ncol(x)) {
    return(NA_real_)
  }
  stratum <- stratum_numbers(fit$design, fit$stress)
  gain <- highest_likelihood(fit, TRUE, one_for_each(level), stratum) -
    highest_likelihood(fit, TRUE, x, stratum)
  count <- sum(failures)
  inflation <- count * diff(mean_log_variance(count, c(lost, ncol(x)))) / (lost - ncol(x))
  corrected_p_value(gain, df, df * inflation)
}

# As seen_lives(), for the deviates of the lives.
standardised_lives <- function(fit) {
  found <- row_distributions(fit)
  family <- life_distributions[[fit$distribution]]
  deviate <- function(time) (to_location_scale(family, time) - found$location) / found$scale
  lives <- data.frame(
    lower = deviate(fit$lives$lower), upper = deviate(fit$lives$upper), count = fit$lives$count
  )
  structure(lives[is.finite(lives$lower) | is.finite(lives$upper), ], paper = fit$distribution)
}
