#' Methods for the degradation model
#'
#' The usual verbs for fits from [degradation_model()] and [htrp()]. `coef()`, `vcov()`,
#' `confint()`, `logLik()`, `nobs()`, `fitted()`, `formula()` and `update()` work too.
#'
#' The coefficients are, in order:
#' * those of the life-stress relationship, for the log time to the wear that the
#'   printed fit names (on the saturating curve, the log time constant). That of
#'   [arrhenius()] is the activation energy in eV. Those of the second clock start with
#'   `cycling:`. Their intervals include the lack of fit;
#' * the curve's `exponent` or `limit`, and after steps the share of `recovery`;
#' * the scales of [degradation_prior()], as `sd_*`, with `sd_level_life` for the lack of fit,
#'   and those of the errors. `memory` is on the clock. Cells differ in life by more than
#'   `sd_cell_life`, as their shapes and slow errors count too;
#' * with sudden failures, `sudden_risk`, the share that fails so within the test's length at the
#'   middle of its stresses, and the Weibull `sudden_shape`;
#' * with cells under duties, `service_gap`: the part of the gap in log life that all duties share.
#'
#' Estimates are posterior means for the relationship and medians for the rest, and intervals
#' are credible intervals.
#'
#' An *observation* is a check-up, or the mean of neighbouring rows of a long record. `fitted()`
#' gives its value on the cell's own path. `logLik()` is a Laplace approximation, with every effect
#' and coefficient integrated out, at the posterior centre of the scales, which are its degrees of
#' freedom. It compares only fits of this model to the same rows, and nothing else rests on it.
#'
#' @param object,x A fit from [degradation_model()] or [htrp()].
#' @inheritParams trp-methods
#' @param type A string: `"response"`, or `"standardised"` for the errors of forecasting each
#'   observation from the cell's earlier ones. These are from one draw of the posterior, so that
#'   they are independent standard normals if the model holds.
#' @param newdata A data frame of stresses, or `NULL` for the tested levels. Its
#'   first row is the reference of the acceleration factors; without it, the
#'   level of longest life is.
#' @param variables A string: which draws to give. `"coefficients"` are those of `coef()`.
#'   `"shared"` adds the lack of fit and the other processes at each tested level, as in
#'   `lack_of_fit[2]` for the second row of `x$levels`, and the effects that all cells share.
#'   `"all"` adds each cell's effects, as in `cell_life[C01]`; a fit of over 1,000 cells has fewer
#'   draws of those. `vignette("degradation-model")` defines them.
#' @param ... For `anova()`, further fits to the same data. Otherwise empty.
#' @return
#' * `tidy()`: a data frame with `term`, `estimate`, `std.error`, `conf.low` and `conf.high`.
#' * `glance()`: one row with `logLik`, `AIC`, `BIC`, `df`, `nobs`, `cells`, the counts of rows
#'   `set_aside` and of `spikes`, `shared_errors` (the correlation of the residuals between cells at
#'   one stress), the count of `sudden` failures, the least effective sample size `ess`, the
#'   greatest `rhat`, and the share of the sampler's moves that were `divergent`.
#' * `augment()`: a row for each observation, with its cell, time and stresses, `.observed`,
#'   `.fitted`, `.resid` and `.std.resid`.
#' * `anova()`: a row for each fit, with its log-likelihood, AIC and BIC.
#' * `summary()`: a list with the `coefficients`, the `acceleration` factors, the
#'   `assumptions`, and the `life` if a threshold was given.
#' * `as_draws()`: a [posterior::draws_array()] of the `variables` that are not fixed.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' summary(fit, threshold = 0.8, newdata = data.frame(temperature_c = 25))
#' confint(fit, "arrhenius(temperature_c)")
#' posterior::summarise_draws(as_draws(fit), "median", "mcse_median", "rhat", "ess_bulk")
#' @name degradation-methods
#' @aliases htrp-methods
NULL

#' @export
formula.cyclelife_degradation <- function(x, ...) whole_formula(NextMethod(), x$design)

#' @export
vcov.cyclelife_degradation <- function(object, ...) {
  stats::cov(posterior_coefficients(check_fit(object)))
}

#' @export
nobs.cyclelife_degradation <- function(object, ...) sum(observation_counts(check_fit(object)))

#' @export
logLik.cyclelife_degradation <- function(object, ...) {
  df <- sum(check_fit(object)$hierarchy$scales$sdlog > 0)
  new_log_likelihood(object, object$log_likelihood, df)
}

#' @rdname degradation-methods
#' @export
as_draws.cyclelife_degradation <- function(x, ..., # nolint: object_name_linter.
                                           variables = c("coefficients", "shared", "all")) {
  check_no_dots(...)
  x <- check_fit(x)
  variables <- check_choice(variables, c("coefficients", "shared", "all"))
  if (variables == "all") x <- with_cell_draws(x)
  draws <- cbind(posterior_coefficients(x), if (variables != "coefficients") effect_draws(x))
  draws <- draws[, apply(draws, 2, stats::sd) > 0, drop = FALSE]
  chains <- x$sampling$chains
  posterior::as_draws_array(
    array(draws, c(nrow(draws) / chains, chains, ncol(draws)), list(NULL, NULL, colnames(draws)))
  )
}

# The fit with only those draws for which it has the cells' effects. The hazard's draws are
# independent of the rest, so any of each chain's will do.
with_cell_draws <- function(fit) {
  chain <- matrix(seq_len(ncol(fit$draws$shared)), ncol = fit$sampling$chains)
  fit$draws <- fit$cell_draws
  columns <- chain[seq_len(ncol(fit$draws$shared) / ncol(chain)), ]
  if (!is.null(fit[["sudden"]])) fit$sudden$draws <- fit$sudden$draws[, columns]
  fit
}

#' @rdname degradation-methods
#' @export
tidy.cyclelife_degradation <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  draws <- posterior_coefficients(check_fit(x))
  probs <- tail_probs(tidy_level(conf.level, ...))
  check_enough_draws(nrow(draws), probs, "draw")
  bounds <- t(apply(draws, 2, stats::quantile, probs))
  cbind(term = colnames(draws), estimate_table(coef(x), apply(draws, 2, stats::sd), bounds))
}

#' @rdname degradation-methods
#' @export
glance.cyclelife_degradation <- function(x, ...) {
  x <- check_fit(x)
  cbind(
    likelihood_summary(x),
    cells = length(x$cells), set_aside = sum(x$screened) - x$screened[["spike"]],
    spikes = x$screened[["spike"]], shared_errors = shared_errors(x, augment(x)),
    sudden = sum(failed_suddenly(x$records)), sampling_summary(x$sampling)
  )
}

sampling_summary <- function(sampling) {
  data.frame(
    ess = min(sampling$mixing$ess_bulk, sampling$mixing$ess_tail, na.rm = TRUE),
    rhat = max(sampling$mixing$rhat, na.rm = TRUE),
    divergent = divergent_share(sampling)
  )
}

#' @rdname degradation-methods
#' @export
augment.cyclelife_degradation <- function(x, ...) {
  check_no_dots(...)
  x <- check_fit(x)
  observation_table(x, own_paths(x))
}

#' @rdname degradation-methods
#' @export
residuals.cyclelife_degradation <- function(object, type = c("response", "standardised"), ...) {
  path_residuals(augment(object, ...), type)
}

#' @rdname degradation-methods
#' @export
anova.cyclelife_degradation <- function(object, ...) {
  fits <- list(object, ...)
  rows <- function(fit) {
    list(model_history(fit)$response, as.numeric(check_fit(fit)$records$observations$count))
  }
  comparable <- function(fit) {
    inherits(fit, "cyclelife_degradation") && identical(rows(fit), rows(object))
  }
  if (length(fits) < 2 || !all(vapply(fits, comparable, logical(1)))) {
    stop_cyclelife("{.fn anova} compares two or more fits of this model to the same rows.")
  }
  models <- vapply(fits, function(fit) paste0(model_title(fit), ": ", deparse1(formula(fit))), "")
  structure(
    do.call(rbind, lapply(fits, likelihood_summary))[c("df", "logLik", "AIC", "BIC")],
    heading = paste0(seq_along(fits), ". ", models), class = c("anova", "data.frame")
  )
}

fit_curve <- function(fit) check_fit(fit)$hierarchy$losses$main$curve

model_title <- function(fit) {
  paste("Degradation model with a", wear_curves[[fit_curve(fit)]]$title, "curve")
}

describe_test <- function(fit) {
  total <- function(part) sum(fit$records$cells[[part]])
  further <- lapply(loss_designs(fit$design)[-1], function(design) deparse1(design$formula))
  titles <- sub("(.)", "\\U\\1", names(further), perl = TRUE)
  unused <- c(
    describe_flags(fit$screened),
    if (total("collapsed") > 0) paste(total("collapsed"), "after a loss of 40 %")
  )
  batches <- length(fit$hierarchy$batches)
  paste0(
    counted(length(fit$cells), "cell"), if (batches > 0) paste(" of", batches, "batches"),
    if (nrow(fit$tested) > 1) paste(" at", nrow(fit$tested), "stress levels"),
    if (is_stepped(fit$records)) ", in steps",
    if (any(is_varying(fit$records))) {
      paste0(", ", sum(is_varying(fit$records)), " under changing stress")
    },
    "; ", counted(total("rows"), "row"),
    if (fit$scale$start == "fixed") " after time 0",
    if (fit$burn_in > 0) paste(" after a burn-in of", fit$burn_in), ". ",
    if (length(unused) > 0) paste0("Rows not used: ", toString(unused), ". "),
    paste(sprintf("%s: %s. ", titles, further), collapse = ""),
    describe_sudden(fit)
  )
}

describe_scatter <- function(fit) {
  spread <- life_scatter(fit)
  lack_of_fit <- coef(fit)["sd_level_life"]
  paste0(
    "New cells differ in life", if (is.finite(spread)) {
      paste0(" by about ", format_percent(spread, 2), " (sd)")
    }, ".",
    if (!is.na(lack_of_fit)) {
      paste0(" The lack of fit has a scale of ", format_percent(lack_of_fit, 2), ".")
    }
  )
}

describe_sampling <- function(fit) {
  found <- sampling_summary(fit$sampling)
  paste0(
    counted(ncol(fit$draws$shared), "draw"), ": effective sample sizes from ", round(found$ess),
    ", R-hat up to ", format(round(found$rhat, 2), nsmall = 2), "."
  )
}

# The warnings about the data can be many and long, and summary() has them in full.
brief_warnings <- function(fit) {
  about_data <- names(fit$warnings) == "data"
  c(
    if (any(about_data)) {
      paste0("The data gave ", counted(sum(about_data), "warning"), "; see summary().")
    },
    fit$warnings[!about_data]
  )
}

#' @export
print.cyclelife_degradation <- function(x, ...) {
  given <- x
  x <- check_fit(x)
  say_title(model_title(x), formula(x))
  say(describe_test(x))
  show_table(typical_at_levels(x), paste0(
    "Typical ", clock_unit(x$design), " to a wear of ",
    describe_change(x$scale, reference_wear(x)), "; predict() and eop() take any threshold:"
  ), most = 6)
  cat("\n")
  lines <- c(
    describe_scatter(x), describe_noise(x), describe_gap(x), describe_energy(x, 0.95),
    describe_sampling(x), field_notes(x)
  )
  for (line in c(lines, brief_warnings(x))) say(line)
  invisible(given)
}

#' @rdname degradation-methods
#' @export
summary.cyclelife_degradation <- function(object, threshold = NULL, newdata = NULL, level = 0.95,
                                          ...) {
  check_no_dots(...)
  reference <- acceleration <- NULL
  object <- check_fit(object)
  conditions <- constant_conditions(object)
  if (nrow(conditions) > 1) {
    reference <- if (NROW(newdata) > 0 && !names_duties(object, newdata)) {
      take_rows(check_newdata(object$design, newdata), 1)
    } else {
      take_rows(conditions, which.max(typical_at_levels(object, conditions)$life))
    }
    acceleration <- without_support_warnings(
      acceleration_factor(object, reference, spaced_rows(conditions, 60), threshold, level)
    )
  }
  new_summary(
    object, model_title(object), describe_test(object), threshold, newdata, level,
    acceleration = acceleration, reference = if (!is.null(reference)) row_labels(object, reference),
    legend = paste(
      "Coefficients are on the scale of log life. sd_level_* and sd_cell_* say how stress levels",
      "and cells differ, and sigma* and memory describe the errors; see ?degradation_prior."
    ),
    notes = c(
      describe_energy(object, level), describe_noise(object), describe_sampling(object),
      field_notes(object), fit_warnings(object)
    ),
    assumptions = diagnose(object)$assumptions
  )
}
