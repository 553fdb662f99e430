#' A model of lives alone
#'
#' Fits an accelerated failure time model to censored lives, by maximum likelihood
#' through [survival::survreg()]. [b_life()], [reliability()], [compare_lives()],
#' [warranty()] and [report()] then lead from it to a decision. If you have the
#' cells' records, [degradation_model()] learns more from unfinished cells.
#'
#' The model is \eqn{\log T = x'\beta + \sigma Z}{log T = x'beta + sigma Z}. \eqn{Z} is
#' a smallest extreme value for the Weibull and the exponential, normal for the
#' lognormal, and logistic for the loglogistic. The normal distribution is for
#' \eqn{T} itself, and so can give negative lives. The last coefficient is the
#' `shape` \eqn{1 / \sigma} of the Weibull or the loglogistic, or else `sigma`. The
#' coefficient of [arrhenius()] is the activation energy in eV.
#'
#' The life-stress relationship is taken as exact, and the shape as common to all
#' conditions; [diagnose()] tests both. `+ strata(supplier)` gives each supplier a
#' shape of its own.
#'
#' A warning of class `cyclelife_unsupported` says when life rises with temperature, and
#' when a question lies far outside the tested stresses, or outside the tested values of a
#' condition that the formula leaves out.
#'
#' @section Censoring:
#' | Left side | Lives |
#' |---|---|
#' | `Surv(life, failed)` | exact, or right-censored where `failed` is 0 |
#' | `Surv(life, failed, type = "left")` | exact, or left-censored where `failed` is 0 |
#' | `Surv(life_lower, life_upper, type = "interval2")` | between check-ups; see [observed_life()] |
#'
#' An open end of an interval is `NA` or `Inf`. A lower end of 0 is open too, but for the normal.
#'
#' @section Few failures:
#' With no failures, or failures only at the highest stress, the likelihood has no
#' maximum. The fit then warns, and what has no estimate is `NA`. [b_life()] and
#' [reliability()] still give a bound where one exists: the point at which the
#' likelihood has fallen to one minus the confidence, as a share of its highest. With
#' no failures that is the exact bound. For an unknown shape it holds whatever the
#' shape is, and so does not reach past the test; with `shape` it is the Weibayes
#' bound. With failures at one level it errs on the safe side.
#'
#' @param formula A formula with `survival::Surv()` on its left. On its right are the
#'   terms in which log life is linear, or 1, and perhaps `strata()`; see [formulas].
#' @param data A data frame with a row for each unit, or each group of like units.
#' @param distribution A string: `"weibull"`, `"lognormal"`, `"loglogistic"`,
#'   `"normal"` or `"exponential"`.
#' @param weights The number of units in each row: a column of `data`, with or without
#'   quotes, or a numeric vector. `NULL` means one.
#' @param shape A number: the `shape` or `sigma`, if it is known. `NULL` estimates it.
#' @param time_unit A string for the unit of time in print and in plots, such as
#'   `"hours"`. `NULL` tells it from the column's name, if that names one.
#' @return A fit of class `cyclelife_life_model`. See [life-model-methods].
#' @references Meeker, W. Q. and Escobar, L. A. (1998). *Statistical Methods for
#'   Reliability Data*. Wiley.
#' @examples
#' # Motor insulation at four temperatures
#' motors <- life_model(
#'   survival::Surv(time, status) ~ arrhenius(temp), survival::imotor, "lognormal",
#'   time_unit = "hours"
#' )
#' motors
#' b_life(motors, data.frame(temp = 130), level = 0.9, side = "lower", method = "posterior")
#'
#' # Cells whose failures lie between check-ups
#' lives <- observed_life(capacity ~ temperature_c, simulated_storage, 0.85, time = "days")
#' life_model(
#'   survival::Surv(life_lower, life_upper, type = "interval2") ~ arrhenius(temperature_c), lives,
#'   time_unit = "days"
#' )
#' @export
life_model <- function(formula, data, distribution = "weibull", weights = NULL, shape = NULL,
                       time_unit = NULL) {
  distribution <- check_choice(distribution, names(life_distributions))
  table <- read_lives(formula, data, rlang::enquo(weights), time_unit)
  if (!is.null(shape)) check_positive(shape)
  if (distribution == "exponential" && !is.null(shape)) {
    stop_cyclelife("The exponential distribution has no {.arg shape}.", i = "Use the Weibull.")
  }
  table$design <- train_strata(table, known = !is.null(shape) || distribution == "exponential")
  call <- portable_call(match.call(), "life_model")
  fit <- new_life_model(fit_lives(table, distribution, shape), call)
  for (note in missing_maximum(fit)) warn_cyclelife("{note}", class = "cyclelife_few_failures")
  for (text in reversed_lifetimes(fit)) warn_unsupported("{text}")
  fit
}

new_life_model <- function(fit, call) {
  fit$call <- call
  fit$doubts <- c(unchecked_relationship(fit), reversed_lifetimes(fit))
  found <- coefficient_limits(fit, "wald", NULL)
  fit$coefficients <- stats::setNames(found[, 1], rownames(found))
  new_fit(fit, "cyclelife_life_model")
}

# The parts of a fit that its likelihood needs, and the maximum as `best`.
fit_lives <- function(table, distribution, shape) {
  check_positive_lives(table, life_distributions[[distribution]])
  check_estimable(design_matrix(table$design, table$stress, "data"))
  fit <- c(
    table[c("design", "stress", "lives", "rows")],
    if (length(table[["unused"]]) > 0) table["unused"],
    list(distribution = distribution, shape = shape, sampler = lifetime_sampler)
  )
  problem <- fitted_problem(fit)
  fit$best <- check_spread(problem, maximise_lifetime(problem))
  # The density of a life is that of its working value, times the slope between the two.
  exact <- fit$lives[fit$lives$lower == fit$lives$upper, ]
  log_slopes <- -log(problem$scales$spread) - if (problem$family$log) log(exact$lower) else 0
  fit$log_likelihood <- fit$best$value + sum(exact$count * log_slopes)
  fit
}

fitted_problem <- function(fit) {
  family <- life_distributions[[fit$distribution]]
  sigma <- if (fit$distribution == "exponential") 1 else if (!is.null(fit[["shape"]])) {
    fit$shape^family$power
  }
  x <- design_matrix(fit$design, fit$stress, "data")
  lifetime_problem(family, x, fit$lives, stratum_numbers(fit$design, fit$stress), sigma)
}

# Failures that lie exactly on a line let the likelihood grow without limit, and inspections that
# find no rise with time let the scale do so.
check_spread <- function(problem, best) {
  scales <- best$parameters[-seq_len(ncol(problem$x))]
  sigmas <- scales[-1] / scales[[1]]
  if (any(problem$exact) && any(sigmas < 100 / scale_range[[2]])) {
    stop_cyclelife(
      "The failures show no scatter about the model, so its shape has no estimate.",
      i = "If the shape is known, give {.arg shape}. Otherwise it needs more failures than there
           are coefficients, at different times.", class = "cyclelife_convergence"
    )
  }
  if (ncol(best$flat) == 0 && any(sigmas > 0.01 / scale_range[[1]])) {
    stop_cyclelife(
      "The share that has failed does not rise with time, so the shape has no estimate.",
      i = "If the shape is known, give {.arg shape}.", class = "cyclelife_convergence"
    )
  }
  best
}

# Adds the labels of the strata to the design.
train_strata <- function(table, known) {
  design <- table$design
  if (length(design$strata) == 0) {
    return(design)
  }
  if (known) stop_cyclelife("{.fn strata} estimates a shape for each group, but this one is known.")
  groups <- stress_levels(table$stress[design$strata])
  design$stratum_labels <- stress_labels(groups$table)
  failures <- rowsum(table$lives$count * is.finite(table$lives$upper), groups$index)
  if (any(failures < 2)) {
    stop_cyclelife(
      "A shape of its own needs two failures or more, and there are fewer for
       {some_labels(design$stratum_labels[failures < 2])}.",
      i = "Leave {.fn strata} out, or join groups."
    )
  }
  design
}

stratum_numbers <- function(design, stress) {
  if (length(design$strata) == 0) {
    return(rep(1L, nrow(stress)))
  }
  labels <- stress_labels(stress[design$strata])
  as.integer(known_factor(labels, design$stratum_labels, "strata()"))
}

missing_maximum <- function(fit) {
  open <- names(which(is.na(fit$coefficients)))
  if (length(open) == 0) {
    return(NULL)
  }
  count <- failure_count(fit$lives)
  paste0(
    if (count == 0) "No unit has failed" else "The failures are too few, or at too few levels",
    ", so there is no estimate of ", toString(open), ". b_life() and reliability() give a bound ",
    "where one exists."
  )
}

# For each coefficient, by name: its quantity, and the `factor` that turns that, or its exponential,
# into the coefficient.
coefficient_quantities <- function(fit, problem = fitted_problem(fit)) {
  spread <- problem$scales$spread
  terms <- diag(ncol(problem$x))
  slopes <- lapply(seq_len(nrow(terms)), function(k) {
    form <- on_location(problem, terms[k, ])
    size <- sqrt(sum(form[seq_len(nrow(terms))]^2))
    c(new_quantity(form / size, on_tau(problem)), factor = spread * size)
  })
  labels <- fit$design[["stratum_labels"]]
  estimated <- problem$free[[ncol(problem$x) + 1]]
  shapes <- lapply(seq_len(estimated * max(problem$stratum)), function(stratum) {
    forms <- list(on_kappa(problem, stratum), on_tau(problem))
    if (problem$family$power < 0) forms <- rev(forms)
    quantity <- new_quantity(forms[[1]], forms[[2]], log = TRUE, reach = 8)
    c(quantity, factor = spread^problem$family$power)
  })
  names <- paste0(problem$family$spread, if (!is.null(labels)) paste0("[", labels, "]"))
  stats::setNames(c(slopes, shapes), c(fit$design$columns, names[seq_along(shapes)]))
}

# A row for each coefficient, as from quantity_limits(). Without `probs`, no limits are sought.
coefficient_limits <- function(fit, method, probs) {
  analysis <- new_analysis(fit, method)
  t(vapply(coefficient_quantities(fit, analysis$problem), function(quantity) {
    found <- quantity_limits(analysis, quantity, probs %||% c(0, 1))
    quantity$factor * if (quantity$log) exp_limits(found) else found
  }, numeric(4)))
}
