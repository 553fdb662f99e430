#' Priors of the degradation model
#'
#' Prints and sets the priors of [degradation_model()]. `vignette("degradation-model")` gives the
#' reason for each default.
#'
#' A scale is a standard deviation, with a lognormal prior. Give it as a number, which is the
#' prior's median; as 0, which takes that part out of the model; or as a
#' `distributional::dist_lognormal()`, or a `dist_degenerate()` that fixes it. Scales of the start,
#' the break-in and the errors are shares of the starting response. Those of life and shape are on
#' the log scale, so that 0.1 is about 10 %.
#'
#' | Name | The standard deviation of |
#' |---|---|
#' | `lack_of_fit` | the log life's departure from the life-stress relationship |
#' | `level_start`, `level_shape`, `level_bend`, `level_break_in` | the like departures of those |
#' | `level_drift`, `cell_drift` | the log rate of ageing's change after the last check-up |
#' | `batch_life`, `batch_start` | batches, if the formula has them |
#' | `cell_life`, `cell_start`, `cell_shape`, `cell_bend` | cells at one stress |
#' | `cell_recovery`, `cell_carry_over` | how cells respond to a change of stress |
#' | `service_shape` | the shape's change under duties, in a fit that has cells under them |
#' | `bend` | the change of the common shape from knot to knot |
#' | `break_in` | the common break-in |
#' | `sigma_white` | the noise of a check-up, or of a mean of neighbouring rows |
#' | `sigma`, `sigma_wear` | the slow error's constant part, and its share of the wear |
#' | `date_error`, `chamber_error` | the errors that check-ups of one date, or chamber, share |
#'
#' `memory` and `wear_memory` are set in the same way. They are the time, as a share of the test's
#' length, and the wear over which the slow error fades.
#'
#' Some defaults follow the records, and a fit's `hierarchy$scales` has those that it used:
#' * If the response was divided by its first value, `cell_start` is only the error of that
#'   reading, and has a median of 0.002 and an sdlog of 0.5.
#' * `break_in` and `level_break_in` are wider if the cells show a large first loss.
#' * `date_error` and `chamber_error` are centred on what the check-ups show, and are left out if
#'   they show no shared error.
#'
#' @param coefficients A named list of priors for coefficients of the life-stress relationship, each
#'   a `distributional::dist_normal()`, or a number that fixes it. The names are those of `coef()`.
#'   A coefficient with such a prior needs only one tested level.
#' @param lack_of_fit A scale, or `NULL` for the default. With 0 the relationship is exact, and the
#'   other `level_*` scales and the drifts are 0 too, unless they are given: the textbook
#'   analysis.
#' @param ... The other scales, by name.
#' @param service A scale, or `NULL` for the default: that of the gap in log life between laboratory
#'   and service, which every answer under a [duty][duty_cycle()] includes. The gap multiplies the
#'   rate of every loss. It has a part that all duties share and a part for each, and by default
#'   their sum is about Student's t with 4 degrees of freedom and a scale of 0.4. Cells that were
#'   aged under duties narrow it. With 0 there is no gap.
#' @return A list of class `cyclelife_prior`, with the data frames `coefficients` (`term`, `mean`,
#'   `sd`) and `scales` (`scale`, `median`, `sdlog`).
#' @examples
#' degradation_prior()
#'
#' # A known activation energy, and an exact Arrhenius law
#' degradation_prior(
#'   list(`arrhenius(temperature_c)` = distributional::dist_normal(0.4, 0.03)),
#'   lack_of_fit = 0
#' )
#' @export
degradation_prior <- function(coefficients = list(), lack_of_fit = NULL, ..., service = NULL) {
  given <- Filter(Negate(is.null), list(lack_of_fit = lack_of_fit, ..., service = service))
  scales <- default_scales
  check_prior_names(given, "...")
  unknown <- setdiff(names(given), rownames(scales))
  if (length(unknown) > 0) {
    stop_cyclelife(
      "The model has no scale {some(unknown)}.", i = "Its scales are {some(rownames(scales), 30)}."
    )
  }
  for (name in names(given)) scales[name, ] <- scale_prior(given[[name]], name)
  scales <- with_defaults(scales[names(given), , drop = FALSE])
  check_that(is.list(coefficients), coefficients, "a named list", "coefficients")
  terms <- check_prior_names(coefficients, "coefficients")
  normals <- vapply(terms, function(term) coefficient_prior(coefficients[[term]], term), numeric(2))
  normals <- unname(normals)
  structure(
    list(
      coefficients = data.frame(term = terms, mean = normals[1, ], sd = normals[2, ]),
      scales = data.frame(scale = rownames(scales), scales, row.names = NULL)
    ),
    class = "cyclelife_prior"
  )
}

# An sdlog of 1 allows a factor of seven either way.
default_scales <- rbind(
  sigma_white = c(median = 0.001, sdlog = 1),
  sigma = c(0.002, 1),
  sigma_wear = c(0.07, 0.2),
  memory = c(2, 0.05),
  wear_memory = c(0.4, 0),
  date_error = c(0.002, 0.3),
  chamber_error = c(0.002, 0.3),
  bend = c(0.25, 0.2),
  break_in = c(0.012, 0),
  lack_of_fit = c(0.15, 0.6),
  level_rough = c(0.02, 1),
  level_start = c(0.005, 1),
  level_shape = c(0.1, 0.5),
  level_bend = c(0.1, 0.25),
  level_break_in = c(0.002, 0.2),
  level_drift = c(0.25, 0),
  batch_life = c(0.1, 1),
  batch_start = c(0.005, 1),
  cell_life = c(0.07, 1),
  cell_start = c(0.005, 1),
  cell_shape = c(0.1, 0.7),
  cell_bend = c(0.1, 0.3),
  cell_recovery = c(0.05, 0.7),
  cell_carry_over = c(0.1, 0.7),
  cell_drift = c(0.1, 0),
  service = c(0.4, 0.55),
  service_shape = c(0.1, 0.7)
)

# The rows that are `given`, and the defaults for the rest. Without a lack of fit, levels do not
# depart in any other way either, and nothing drifts.
with_defaults <- function(given) {
  scales <- default_scales
  if (isTRUE(given[rownames(given) == "lack_of_fit", "median"] == 0)) {
    scales[startsWith(rownames(scales), "level_") | rownames(scales) %in% drift_scales, ] <- 0
  }
  scales[rownames(given), ] <- given
  scales
}

check_prior_names <- function(priors, arg) {
  names <- rlang::names2(priors)
  if (!all(nzchar(names)) || anyDuplicated(names)) {
    stop_cyclelife("Each prior in {.arg {arg}} needs a name of its own.")
  }
  names
}

# A number counts as a degenerate distribution. NULL for anything else.
prior_parameters <- function(prior) {
  if (is_number(prior)) {
    return(list(family = "number", x = prior))
  }
  if (inherits(prior, "distribution") && length(prior) == 1 && !is.na(prior)) {
    c(list(family = stats::family(prior)), distributional::parameters(prior))
  }
}

scale_prior <- function(prior, name) {
  given <- prior_parameters(prior)
  found <- switch(given$family %||% "none",
    number = c(given$x, if (given$x > 0) default_scales[name, "sdlog"] else 0),
    degenerate = c(given$x, 0),
    lognormal = c(exp(given$mu), given$sigma)
  )
  positive <- endsWith(name, "memory")
  ok <- is.numeric(found) && all(is.finite(found) & found >= 0) && (!positive || found[[1]] > 0)
  wanted <- if (positive) "a positive number" else "a number from 0 up"
  check_that(ok, prior, paste(wanted, "or a dist_lognormal()"), name)
  found
}

coefficient_prior <- function(prior, term) {
  given <- prior_parameters(prior)
  found <- switch(given$family %||% "none",
    number = ,
    degenerate = c(given$x, 0),
    normal = c(given$mu, given$sigma)
  )
  ok <- is.numeric(found) && all(is.finite(found))
  check_that(ok, prior, "a number or a dist_normal()", paste0("coefficients$", term))
  found
}

#' @export
print.cyclelife_prior <- function(x, ...) {
  say("Priors of degradation_model()")
  if (nrow(x$coefficients) > 0) {
    show_table(x$coefficients, "Coefficients, normal (fixed where sd is 0):", most = Inf)
  }
  scales <- x$scales
  scales[c("5 %", "95 %")] <- scales$median * exp(outer(scales$sdlog, stats::qnorm(c(0.05, 0.95))))
  show_table(scales, "Scales, lognormal (left out where the median is 0):", 2, most = Inf)
  cat("\n")
  say(
    "Any other coefficient is normal about 0, with an sd of ", model_constants$slope_sd,
    " in log life over its tested range."
  )
  invisible(x)
}

# Every other constant of vignette("degradation-model"). A fit keeps its own copy.
model_constants <- list(
  knots = c(0.01, 0.025, 0.05, 0.08, 0.12, 0.17, 0.24, 0.35),
  further_knots = c(0.5, 0.7),
  knee_from = 0.1,
  cell_waves = 2,
  knee_drift = -0.14,
  exponent_sd = 0.7,
  limit_sd = 1.5,
  life_sd = 5,
  slope_sd = 5,
  start_sd = 0.2,
  start_slope_sd = 0.1,
  zero_start_sd = 0.005,
  divided_start = c(median = 0.002, sdlog = 0.5),
  large_first_loss = 0.024,
  settling_time = 0.05,
  recovery_time_sd = 1,
  recovery_sd = 0.3,
  most_dates = 8,
  least_shared_error = 0.001,
  most_chambers = 6,
  error_floor = 1e-4,
  error_freedom = 15,
  wild = c(share = 0.03, scale = 0.1),
  source_noise = rbind(laboratory = c(median = 0.001, sdlog = 1), field = c(0.01, 1)),
  kernels = rbind(
    life = c(
      slow_variance = 1.2, slow_length = 1, quick_variance = 0.3, quick_length = 0.3,
      inducing_points = 40
    ),
    rough = c(0, 1, 1, 0.02, 40),
    other = c(0.7, 0.5, 0.3, 0.03, 64)
  ),
  hazard = c(median = 0.1, sdlog = 2, slope_sd = 1, shape_sdlog = 0.5)
)
