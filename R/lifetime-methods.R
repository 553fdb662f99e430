#' Predictions and methods for a life model
#'
#' `predict()` gives the life of one new unit. `.pred` is its predictive median, and
#' the *prediction* interval holds both the scatter of lives and the uncertainty of
#' the fit, by 4,000 draws with fixed random numbers. [eop()] is the population's
#' median, and [b_life()] any other quantile.
#'
#' `coef()`, `vcov()`, `logLik()`, `nobs()` (the units), `formula()`, `update()`,
#' [diagnose()] and [acceleration_factor()] work too. `fitted()` is each row's median
#' life. `residuals()` are the standardised deviates of the rows' times, which are
#' censored as the lives are; an interval counts at its middle.
#'
#' | `type` of plot | Shows |
#' |---|---|
#' | `"probability"` | each condition's lives on the distribution's own paper, under the fit |
#' | `"life"` | B10, B50 and B90 along the first stress, on the relationship's own axes |
#' | `"reliability"` | the share that still works, against time |
#' | `"residuals"` | all lives on one probability plot, each over its fitted median |
#'
#' @param object,x A fit from [life_model()].
#' @param newdata A data frame of stresses, or `NULL`: the tested levels or, for
#'   `simulate()`, the fitted rows. A plot adds them to the tested levels.
#' @param level,conf.level A number between 0 and 1: the level of the intervals.
#' @param type A string. For `predict()` it is `"interval"`, `"distribution"` or
#'   `"quantile"`, and for `autoplot()` one from the table.
#' @param method A string: `"wald"`, `"likelihood"` or `"posterior"`; see [b_life()].
#' @param parm A character or numeric vector: the coefficients to give limits for.
#' @param ... For `anova()`, further fits to the same lives. Otherwise empty.
#' @inheritParams predict.cyclelife_trp
#' @inheritParams simulate.cyclelife_trp
#' @return
#' * `predict()`: a result for each row, as from [predict.cyclelife_trp()].
#' * `tidy()`: a data frame with `term`, `estimate`, `std.error`, `conf.low` and `conf.high`.
#' * `glance()`: one row with `logLik`, `AIC`, `BIC`, `df`, `nobs` and `failures`.
#' * `augment()`: each row's stresses, `life_lower`, `life_upper`, `count`, `.fitted`
#'   and `.resid`.
#' * `anova()`: a row for each fit, with a likelihood-ratio test against the one before
#'   where they are nested.
#' * `summary()`: a list with the `coefficients`, the `assumptions`, the other
#'   `distributions`, and the median `life`.
#' * `simulate()`: a data frame with a row for each row and a column of new lives for
#'   each simulation.
#' @examples
#' fit <- life_model(
#'   survival::Surv(time, status) ~ arrhenius(temperature) + log(voltage), survival::capacitor
#' )
#' summary(fit)
#' confint(fit, "log(voltage)", method = "likelihood")
#' anova(update(fit, . ~ log(voltage)), fit)
#' predict(fit, data.frame(temperature = 170, voltage = 150))
#' autoplot(fit, type = "life")
#' @name life-model-methods
#' @export
predict.cyclelife_life_model <- function(object, newdata = NULL, level = 0.95,
                                         type = c("interval", "distribution", "quantile"),
                                         probs = NULL, ...) {
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  analysis <- new_analysis(check_fit(object), NULL)
  found <- lifetime_cases(object, newdata)
  check_predictable(analysis, found$cases)
  check_prediction_size(length(found$cases), object$sampler$draws)
  samples <- lapply(found$cases, new_lives, analysis)
  known <- !is.na(found$index)
  shape_prediction(sample_predictive(samples, found$index[known]), known, form) |>
    with_notes(found$notes)
}

# One life from each draw. The golden ratio spreads the shares evenly over any run of draws.
new_lives <- function(case, analysis) {
  problem <- analysis$problem
  draws <- analysis$draws()
  count <- ncol(draws)
  shares <- (rank((seq_len(count) * (sqrt(5) - 1) / 2) %% 1) - 0.5) / count
  form <- function(weights) as.vector(weights %*% draws)
  scatter <- problem$family$quantile(shares) * form(on_kappa(problem, case$stratum))
  life_from_working(problem, (form(on_location(problem, case$x)) + scatter) / form(on_tau(problem)))
}

#' @rdname life-model-methods
#' @export
simulate.cyclelife_life_model <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  simulate_predictions(object, nsim, seed, newdata %||% check_fit(object)$stress, ...)
}

#' @rdname eop
#' @param method A string: how a [life_model()] finds its limits; see [b_life()].
#' @export
eop.cyclelife_life_model <- function(fit, threshold = NULL, # nolint: object_name_linter.
                                     newdata = NULL, level = 0.95, replicates = 1000, ...,
                                     method = NULL) {
  check_no_dots(...)
  probs <- tail_probs(check_level(level))
  population <- life_population(fit, newdata, threshold, list(method = method))
  found <- limits_by_row(population, 0.5, function(case) population$limits$life(case, 0.5, probs))
  if (check_count(replicates, min = 0) == 0) found[-1] <- list(rep(NA_real_, nrow(found)))
  bind_stress(NULL, take_rows(population$conditions, seq_len(nrow(found))), found) |>
    with_notes(population$notes)
}

#' @export
acceleration_table.cyclelife_life_model <- function(fit, reference, # nolint: object_name_linter.
                                                    newdata, threshold, level) {
  base <- lifetime_cases(check_fit(fit), check_table(reference), "reference")
  if (length(base$index) != 1 || is.na(base$index)) stop_bad_reference()
  population <- life_population(fit, newdata, threshold)
  found <- limits_by_row(population, 0.5, function(case) {
    population$limits$ratio(base$cases[[1]], case, 0.5, tail_probs(level))
  })
  with_notes(bind_stress(NULL, population$conditions, found), c(base$notes, population$notes))
}

#' @export
formula.cyclelife_life_model <- function(x, ...) {
  formula <- NextMethod()
  if (length(x$design$strata) > 0) {
    strata <- as.call(c(quote(strata), lapply(x$design$strata, as.name)))
    formula[[3]] <- call("+", formula[[3]], strata)
  }
  formula
}

#' @export
nobs.cyclelife_life_model <- function(object, ...) sum(check_fit(object)$lives$count)

#' @export
vcov.cyclelife_life_model <- function(object, ...) {
  estimate <- coef(object)
  parameters <- object$best$parameters
  slopes <- do.call(rbind, Map(function(quantity, value) {
    quantity_gradient(quantity, parameters) * if (quantity$log) value else quantity$factor
  }, coefficient_quantities(object), estimate))
  slopes[is.na(estimate), ] <- NA
  slopes %*% object$best$covariance %*% t(slopes)
}

#' @rdname life-model-methods
#' @export
tidy.cyclelife_life_model <- function(x, conf.level = 0.95, ..., # nolint: object_name_linter.
                                      method = "wald") {
  found <- coefficient_limits(check_fit(x), method, tail_probs(tidy_level(conf.level, ...)))
  cbind(term = rownames(found), estimate_table(found[, 1], found[, 2], found[, 3:4, drop = FALSE]))
}

#' @rdname life-model-methods
#' @export
confint.cyclelife_life_model <- function(object, parm, level = 0.95, ..., method = "wald") {
  table <- tidy(object, level, ..., method = method)
  label_bounds(cbind(table$conf.low, table$conf.high), table$term, level, parm)
}

#' @rdname life-model-methods
#' @export
glance.cyclelife_life_model <- function(x, ...) {
  cbind(likelihood_summary(x), failures = failure_count(x$lives))
}

#' @rdname life-model-methods
#' @export
augment.cyclelife_life_model <- function(x, ...) {
  check_no_dots(...)
  found <- row_distributions(x)
  family <- life_distributions[[x$distribution]]
  lives <- x$lives
  bind_stress(NULL, x$stress, data.frame(
    life_lower = replace(lives$lower, is.infinite(lives$lower), NA), life_upper = lives$upper,
    count = lives$count, .fitted = from_location_scale(family, found$median),
    .resid = (to_location_scale(family, plotted_times(lives)) - found$location) / found$scale
  ))
}

# Each fitted row's `location`, `scale` and `median`, for (log) life. NA where they have no
# estimate.
row_distributions <- function(fit) {
  problem <- fitted_problem(check_fit(fit))
  found <- without_support_warnings(lifetime_cases(fit, fit$stress))
  estimate <- function(over) {
    quantity <- new_quantity(problem$scales$spread * over, on_tau(problem))
    if (is_estimable(fit$best, quantity)) quantity_values(quantity, fit$best$parameters) else NA
  }
  location <- vapply(found$cases, function(case) estimate(on_location(problem, case$x)), 0)
  scale <- vapply(found$cases, function(case) estimate(on_kappa(problem, case$stratum)), 0)
  median <- location + scale * problem$family$quantile(0.5)
  take_rows(data.frame(location, scale, median), found$index)
}

#' @rdname life-model-methods
#' @export
anova.cyclelife_life_model <- function(object, ...) {
  fits <- list(object, ...)
  comparable <- function(fit) {
    inherits(fit, "cyclelife_life_model") && identical(check_fit(fit)$lives, object$lives)
  }
  if (length(fits) < 2 || !all(vapply(fits, comparable, NA))) {
    stop_cyclelife(
      "{.fn anova} compares two or more fits to the same lives.",
      i = "{.fn diagnose} tests one fit, and {.fn compare_distributions} tries the others."
    )
  }
  titles <- vapply(
    fits, function(fit) paste0(lifetime_title(fit), ": ", deparse1(formula(fit))), ""
  )
  nested_table(fits, titles, is_nested_lifetime)
}

is_nested_lifetime <- function(small, large) {
  problems <- lapply(list(small, large), fitted_problem)
  x <- lapply(list(small, large), function(fit) design_matrix(fit$design, fit$stress))
  x <- lapply(x, function(x) x %*% standardiser(x))
  strata <- lapply(list(small, large), function(fit) stratum_numbers(fit$design, fit$stress))
  known <- lapply(problems, known_sigma)
  all(
    identical(problems[[1]]$family[c("survreg", "log")], problems[[2]]$family[c("survreg", "log")]),
    qr(cbind(x[[2]], x[[1]]))$rank == ncol(x[[2]]),
    is.null(known[[2]]) || identical(known[[1]], known[[2]]),
    nrow(unique(do.call(cbind, strata))) == max(strata[[2]])
  )
}

lifetime_title <- function(fit) {
  family <- life_distributions[[fit$distribution]]
  known <- if (!is.null(fit[["shape"]])) paste(" with a known", family$spread, "of", fit$shape)
  paste0(family$title, " life model", known)
}

describe_lives <- function(fit) {
  lives <- fit$lives
  total <- function(rows) sum(lives$count[rows])
  counts <- c(
    `failed at a known time` = total(lives$lower == lives$upper),
    `failed between inspections` = total(lives$lower < lives$upper & is.finite(lives$upper)),
    `still working` = total(is.infinite(lives$upper))
  )
  levels <- nrow(stress_levels(fit$stress)$table)
  paste0(
    counted(nobs(fit), "unit"), if (levels > 1) paste(" at", levels, "conditions"), ": ",
    toString(paste(format_whole(counts), names(counts))[counts > 0]), "."
  )
}

#' @export
print.cyclelife_life_model <- function(x, ...) {
  say_title(lifetime_title(check_fit(x)), formula(x))
  say(describe_lives(x))
  found <- row_distributions(x)
  family <- life_distributions[[x$distribution]]
  levels <- stress_levels(x$stress)
  first <- match(seq_len(nrow(levels$table)), levels$index)
  life <- function(p) {
    from_location_scale(family, found$location + found$scale * family$quantile(p))[first]
  }
  lives <- data.frame(
    units = level_totals(x), failures = level_totals(x, TRUE), B10 = life(0.1), B50 = life(0.5)
  )
  title <- paste0("Lives in ", clock_unit(x$design), "; b_life() gives their limits:")
  show_table(bind_stress(NULL, levels$table, lives), title, most = 6)
  show_table(tidy(x), "Coefficients, with 95 % Wald intervals:", most = 6)
  for (line in c(describe_energy(x, 0.95), missing_maximum(x), x$doubts)) say(line)
  invisible(x)
}

# The units at each tested level, or those that have `failed`.
level_totals <- function(fit, failed = FALSE) {
  counted <- fit$lives$count * (!failed | is.finite(fit$lives$upper))
  as.vector(rowsum(counted, stress_levels(fit$stress)$index))
}

#' @rdname life-model-methods
#' @export
summary.cyclelife_life_model <- function(object, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  checks <- diagnose(object)
  about <- new_summary(
    object, lifetime_title(object), describe_lives(object), NULL, newdata, level,
    notes = c(describe_energy(object, level), missing_maximum(object), object$doubts),
    assumptions = checks$assumptions, distributions = checks$distributions
  )
  about$formula <- formula(object)
  tested <- stress_levels(object$stress)$table
  conditions <- newdata %||% spaced_rows(tested, most_panels)
  if (is.null(newdata)) about$shown <- shown_note(nrow(tested), "conditions; eop() has any")
  about$life <- eop(object, newdata = conditions, level = level, method = "wald")
  about
}

#' @rdname life-model-methods
#' @export
autoplot.cyclelife_life_model <- function(object, type = "probability", newdata = NULL,
                                          level = 0.95, ..., method = "wald") {
  check_no_dots(...)
  settings <- list(method = method)
  switch(check_choice(type, c("probability", "life", "reliability", "residuals")),
    probability = plot_probability(check_fit(object), NULL, newdata, level, settings),
    life = plot_life_stress(check_fit(object), NULL, newdata, level, settings),
    reliability = plot_reliability(check_fit(object), NULL, newdata, level, settings),
    residuals = plot_standardised_lives(standardised_lives(object))
  )
}
