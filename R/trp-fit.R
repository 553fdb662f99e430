#' Accelerated trend-renewal process
#'
#' Fits the model of Wang et al. (2019) to cells cycled at several
#' stresses, constant or in steps, by maximum likelihood. [eop()] and
#' [predict()][predict.cyclelife_trp] then give life at the use condition.
#'
#' The capacity summed over `group` cycles is one gap of a recurrent process
#' whose clock \eqn{t} is cumulative throughput. At stress \eqn{S} the trend is
#' \eqn{\lambda(t) = a e^{bt}}{lambda(t) = a exp(b t)}, with
#' \eqn{a = a_0 + a_1 S} and \eqn{b = b_0 + b_1 S}. Its integrals over the gaps
#' are independent and normal:
#'
#' * in model 1, with mean 1 and standard deviation \eqn{c_0 + c_1 S};
#' * in model 2, with mean \eqn{\exp(c_0 + c_1 S)} and standard deviation 1.
#'
#' Further stress terms add `a2`, `b2`, `c2` and so on, in the order of the
#' formula. Only `coef()`, its standard errors and `logLik()` are on this
#' grouped scale. All else is per cycle, in the data's own cycle numbers.
#'
#' The model assumes that cells at one stress are alike, that errors are
#' independent and that fade slows with age. Real cells often break all three,
#' and the intervals are then too narrow: see [diagnose()], and prefer
#' [degradation_model()].
#'
#' @section Step stress:
#' A cell's stress may change during the test; this is the paper's open problem (b), and the
#' solution is ours. The trend is then \eqn{a(S) \exp(\int_0^t b(S(u)) du)}{a(S) exp(integral of b
#' up to t)}. The level \eqn{a} and the renewals follow the present stress at once, so the capacity
#' that a higher rate costs comes back when the rate is lowered. The wear, which is the integral of
#' \eqn{b}, carries over (cumulative exposure). At constant stress this is the paper's model.
#'
#' A group in which the stress changes takes the mean of its cycles' stress terms. Changes within
#' the burn-in do not count. Give the set points: a measured stress is taken to change in every
#' cycle. [diagnose()] and the plots take the cells with one schedule together. To ask about a
#' schedule, give it as `profile` to [eop()], `predict()` or `simulate()`.
#'
#' @section A frailty:
#' With `frailty = TRUE`, each cell's trend is multiplied by a gamma variable of its own, with mean
#' 1 (Lindqvist et al., 2003); this is the paper's open problem (a). Its variance is the coefficient
#' `frailty`. The factor sets how much capacity a cell starts with, and so how soon it fails, but
#' hardly how fast it fades.
#'
#' The printed fit and `anova()` test it by a likelihood ratio, allowing for a variance that cannot
#' be negative. [eop()] is for a cell whose factor is 1, and `predict()` and `simulate()` draw a new
#' cell's. `fitted()` and `residuals()` take each cell's expected factor, given its data.
#'
#' Few cells tell the variance poorly. It has a chi-squared interval, on as many degrees of freedom
#' as there are cells beyond the coefficients of \eqn{a}. The bootstrap and `predict()` draw it from
#' that distribution, and Wald intervals use Student's t.
#'
#' @section Unequal lengths and missing cycles:
#' Cells may differ in length. The test starts at the lowest cycle number in
#' `data`. A later cycle without a row, or with an `NA` capacity, is
#' interpolated so that throughput keeps count, and its group adds no term to
#' the likelihood. An incomplete last group is left out. The printed fit counts
#' both. The model needs nearly every cycle: on check-ups, or if a cell lacks over
#' a tenth of its cycles, it warns. Use [fade_curve()] or [lrwtse()] there.
#'
#' @param formula A formula with the capacity on its left and the stress on its
#'   right, such as `capacity_ah / nominal_ah ~ discharge_c`; see [formulas].
#' @param data A data frame with a row for each cell and cycle, in any order.
#' @param model A number, 1 or 2: which of the paper's models to fit.
#' @param group A whole number: how many cycles to sum into one gap.
#' @param burn_in A whole number: how many cycles at the start of the test to
#'   leave out, such as those in which capacity still rises.
#' @param unit,cycle Strings: the columns of cell names and of cycle numbers.
#' @param time A string: the column of the clock, such as `"days"`; `cycle` is its
#'   older name. See [histories].
#' @param checkups A logical value: whether the rows are check-ups, and not every
#'   cycle. With `NULL`, the clock shows which.
#' @param frailty A logical value: whether cells, or repairable systems, differ at random.
#' @return A fit of class `cyclelife_atrp` and `cyclelife_trp`. See
#'   [trp-methods] for what it can do.
#' @references Wang, Y.-F., Tseng, S.-T., Lindqvist, B. H. and Tsui, K.-L.
#'   (2019). End of performance prediction of lithium-ion batteries. *Journal of
#'   Quality Technology*, 51, 198-213.
#'
#'   Lindqvist, B. H., Elvebakk, G. and Heggland, K. (2003). The trend-renewal process for
#'   statistical analysis of repairable systems. *Technometrics*, 45, 31-44.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' fit
#' eop(fit, threshold = 0.8, newdata = data.frame(discharge_c = 0.5))
#'
#' # Four simulated cells go from 1C to 3C and then to 5C
#' steps <- data.frame(cycle = c(1, 221, 371), discharge_c = c(1, 3, 5))
#' cells <- simulate(fit, seed = 1, newdata = data.frame(cell = 1:4), profile = steps)
#' stepped <- atrp(sim_1 ~ discharge_c, cells, group = 10, burn_in = 70)
#' eop(stepped, threshold = 0.8, newdata = data.frame(discharge_c = 0.5))
#' @export
atrp <- function(formula, data, model = 1, group = 1, burn_in = 0, unit = "cell", cycle = "cycle",
                 time = NULL, checkups = NULL, frailty = FALSE) {
  model <- check_choice(model, c(1, 2))
  history <- as_history(formula, data, unit, cycle, time, checkups)
  paths <- capacity_paths(history, group, burn_in, steps = TRUE)
  if (length(paths$design$variables) == 0) {
    stop_cyclelife(
      "{.arg formula} names no stress.",
      i = "Put the stress on its right, or use {.fn trp} for cells at one condition."
    )
  }
  estimate <- fit_paths(paths, atrp_family(model), check_flag(frailty))
  new_trp(estimate, paths, portable_call(match.call(), "atrp"))
}

#' Trend-renewal process
#'
#' Fits a trend-renewal process (Lindqvist et al., 2003) to the capacity of one
#' or more cells at a single condition, which share all parameters; or to the
#' failure times of repairable systems.
#'
#' The gaps are as in [atrp()]. The trend is \eqn{a e^{bt}}{a exp(b t)}
#' (`"loglinear"`), \eqn{a b t^{b - 1}}{a b t^(b - 1)} (`"power"`) or \eqn{a}
#' (`"constant"`). The renewal distribution has mean 1. Its parameter is `sigma`
#' for the normal and the lognormal (on the log scale), and `shape` for the
#' Weibull and the gamma. The exponential has none.
#'
#' @section Repairable systems:
#' With `Surv(time, event)` on the formula's left, each row is a failure (`event`
#' 1) or the end of observation (`event` 0) of the system that `unit` names, at a
#' time since its start. A system without an end row is observed to its last
#' failure, and one with only an end row never failed. `unit` is then `"system"`
#' by default, or `NULL` for a single system, and `renewal` is `"weibull"`.
#' Exponential renewals give a Poisson process, and the constant trend a renewal
#' process.
#'
#' Covariates, which must be constant for a system, multiply its trend by
#' \eqn{\exp(x'\beta)}. With `frailty`, so does a gamma variable with mean 1, whose
#' variance is the coefficient `frailty`.
#'
#' Tied failures are gaps of zero, which only exponential renewals allow.
#' Otherwise they are, with a warning, either spread evenly over the last step of
#' the recorded times, such as a day, or merged into one. Times that differ only by
#' rounding error are ties.
#'
#' For a system that came under observation late, write `Surv(start, stop, event)`.
#' Each row starts where the one before it stops, or all give the age at entry. Its
#' last repair before that is unknown, so except under exponential renewals its
#' likelihood begins at its first observed failure.
#'
#' @inheritSection atrp A frailty
#' @inheritSection atrp Unequal lengths and missing cycles
#' @param formula A formula such as `capacity_ah ~ 1`, or
#'   `Surv(time, event) ~ covariates`.
#' @param ties A string, `"spread"` or `"merge"`: what to do with tied failures.
#' @inheritParams atrp
#' @param trend A string: `"loglinear"`, `"power"` or `"constant"`.
#' @param renewal A string: `"normal"`, `"lognormal"`, `"weibull"`,
#'   `"exponential"` or `"gamma"`.
#' @return A fit of class `cyclelife_trp`, or for repairable systems
#'   `cyclelife_repairable`. See [trp-methods] and [repairable-methods].
#' @references Lindqvist, B. H., Elvebakk, G. and Heggland, K. (2003). The
#'   trend-renewal process for statistical analysis of repairable systems.
#'   *Technometrics*, 45, 31-44.
#' @examples
#' one_rate <- subset(simulated_test, discharge_c == 1)
#' fit <- trp(capacity_ah / nominal_ah ~ 1, one_rate, group = 10, burn_in = 70)
#' eop(fit, threshold = 0.8)
#'
#' pump <- data.frame(time = c(31, 58, 74, 93, 101, 112, 118, 120), event = c(rep(1, 7), 0))
#' trp(survival::Surv(time, event) ~ 1, pump, trend = "power", unit = NULL)
#' @export
trp <- function(formula, data, trend = "loglinear", renewal = "normal", group = 1, burn_in = 0,
                unit = "cell", cycle = "cycle", frailty = FALSE, ties = c("spread", "merge"),
                time = NULL, checkups = NULL) {
  if (is_event_formula(formula, data)) {
    if (!missing(group) || !missing(burn_in) || !is.null(c(time, checkups))) {
      stop_cyclelife(
        "{.arg group}, {.arg burn_in}, {.arg time} and {.arg checkups} are for capacity, not for
         failure times."
      )
    }
    family <- trp_family(trend, if (missing(renewal)) "weibull" else renewal)
    events <- event_histories(formula, data, if (missing(unit)) "system" else unit)
    return(fit_repairable(events, family, frailty, ties, portable_call(match.call(), "trp")))
  }
  family <- trp_family(trend, renewal)
  paths <- capacity_paths(as_history(formula, data, unit, cycle, time, checkups), group, burn_in)
  if (length(paths$design$variables) > 0) {
    stop_cyclelife(
      "{.fn trp} fits capacity at one condition, but {.arg formula} names a stress.",
      i = "Write {.code ~ 1}, or use {.fn atrp}."
    )
  }
  new_trp(fit_paths(paths, family, check_flag(frailty)), paths, portable_call(match.call(), "trp"))
}

#' An accelerated model from known parameters
#'
#' Builds the model of [atrp()] from published or assumed parameters, for
#' [eop()], `predict()`, `simulate()` and [plan_test()]. The parameters count as
#' exact, so `eop()` gives no interval and `predict()` shows only how cells vary.
#'
#' @param coef A numeric vector with the names `a0`, `a1`, `b0`, `b1`, `c0` and
#'   `c1`, or without names and in that order, on the grouped scale. A named vector may also
#'   give the variance of a `frailty`.
#' @param stress A character vector: the name of each stress column. A second
#'   stress needs `a2`, `b2` and `c2`, and so on.
#' @inheritParams atrp
#' @return A model of class `cyclelife_atrp` and `cyclelife_trp`, without data.
#' @examples
#' published <- atrp_model(
#'   c(a0 = 9.14e-2, a1 = 1.02e-3, b0 = 2.10e-4, b1 = 1.12e-5, c0 = 2.92e-3, c1 = 4.42e-4),
#'   group = 10, burn_in = 70
#' )
#' eop(published, threshold = 0.8, newdata = data.frame(discharge_c = 0.5))
#' @export
atrp_model <- function(coef, stress = "discharge_c", group = 1, burn_in = 0, model = 1) {
  ok <- is.character(stress) && length(stress) > 0 && !anyDuplicated(stress)
  check_that(ok && all(nzchar(stress) & !is.na(stress)), stress, "column names", "stress")
  frailty <- "frailty" %in% names(coef)
  terms <- c(atrp_terms(length(stress) + 1), if (frailty) "frailty")
  ok <- is.numeric(coef) && length(coef) == length(terms) && all(is.finite(coef))
  if (!ok || !setequal(names(coef) %||% terms, terms)) {
    stop_cyclelife("{.arg coef} must be {length(terms)} finite numbers named {some(terms, 12)}.")
  }
  coef <- stats::setNames(as.numeric(if (is.null(names(coef))) coef else coef[terms]), terms)
  if (frailty && coef[["frailty"]] < 0) stop_cyclelife("The frailty's variance cannot be negative.")
  formula <- sum_formula(quote(capacity), lapply(stress, as.name))
  example <- list2DF(sapply(c("capacity", stress), function(name) c(0, 1), simplify = FALSE))
  design <- train_design(new_design(formula, example, "cell", "cycle"), example)
  paths <- list(
    design = design, group = check_count(group), burn_in = check_count(burn_in, min = 0),
    origin = burn_in
  )
  estimate <- list(family = atrp_family(check_choice(model, c(1, 2))), coefficients = coef)
  if (frailty) estimate$frailty <- TRUE
  new_trp(estimate, paths, portable_call(match.call(), "atrp_model"))
}

new_trp <- function(estimate, paths, call) {
  class <- c(if (estimate$family$link != "log") "cyclelife_atrp", "cyclelife_trp")
  new_fit(c(list(call = call), estimate, paths), class)
}

check_has_data <- function(fit) {
  if (!has_data(check_fit(fit))) {
    stop_cyclelife(
      "This model was built from known parameters, and has no data.",
      i = "Use {.fn plan_test} to see how well a test would estimate it, or fit {.fn atrp} to
           the result of {.fn simulate}."
    )
  }
  fit
}
