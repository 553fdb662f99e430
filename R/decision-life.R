#' B-lives, reliability and comparisons, with their limits
#'
#' `b_life()` gives the time by which a share `p` of all cells has failed, as B10
#' does for a tenth. `reliability()` gives the share that still works at a time.
#' `compare_lives()` gives the ratio of a B-life to that at a reference condition.
#'
#' "B10 is above 800 cycles, with 90 % confidence" holds if `conf.low` is 800 or
#' more with `level = 0.9` and `side = "lower"`. [report()] turns that into a verdict.
#'
#' @section A bound is not a predictive quantile:
#' For [degradation_model()], each draw of the posterior is one possible population,
#' with its own B10. The estimate is the median of those, and the limits are their
#' quantiles: a *credible* interval, which includes the lack of fit and sudden failures.
#'
#' `quantile(predict(fit, type = "distribution"), 0.1)` is another quantity. It mixes
#' all those populations, and is the time that *one* new cell outlives with a chance
#' of 90 %. It has no confidence level, and the true B10 may well lie below it.
#'
#' With `(1 | batch)`, the population is that of all batches, unless `newdata` names
#' one. A name that the test does not have is one new batch, whose effect is unknown.
#'
#' @section Limits from a life model:
#' | `method` | Limits |
#' |---|---|
#' | `"wald"` | normal, for the log of a life or a ratio, and for the logit of a share |
#' | `"likelihood"` | from the likelihood ratio |
#' | `"posterior"` | credible, under a prior that gives them the stated confidence, or nearly |
#'
#' Late in life the logit's upper limit turns back towards 1. So once most have failed, Wald's
#' upper limit is the lesser of that and the one for the standardised log life.
#'
#' The default is `"wald"`, as in textbooks. Its lower bounds can be too high when
#' failures are few, so it warns with under 20, or under 50 for a one-sided bound. Use
#' `"posterior"` to sign off, as [report()] does; `vignette("decisions")` has its prior,
#' and how often each method holds. The estimate is the same in all three.
#'
#' Where no estimate exists, as without failures, it is `NA`, and every method gives
#' the one bound that the likelihood allows; see [life_model()].
#'
#' @param fit A fit from [degradation_model()], [life_model()] or [competing_risks()].
#' @param newdata A data frame with a row for each condition, or `NULL` for the
#'   tested levels, or for one row under a `profile`.
#' @param p A numeric vector of shares that have failed, between 0 and 1.
#' @param time A numeric vector of times on the fit's clock, or a `difftime` vector if
#'   the clock's unit is known.
#' @param reference A data frame with one row: the condition to compare with. If it lacks some
#'   of the model's stresses, it follows `profile` too. Or it is a duty, which takes what it lacks
#'   from `newdata`.
#' @param threshold A number: the response at which a cell has failed. A
#'   [life_model()] needs none, nor do competing risks.
#' @param level A number between 0 and 1: the level of the interval or the bound.
#' @param side A string: `"both"` for an interval, or `"lower"` for a lower bound.
#' @param series A whole number of cells in a pack that fails with the first of them.
#'   They are taken to fail independently, each at the pack's stress.
#' @param method A string from the table, or `NULL` for the default.
#' @param profile A result of [duty_cycle()] or [duty_mix()]; a data frame of times and stresses,
#'   as in [predict()][predict.cyclelife_degradation]; or `NULL`.
#' @param pack A result of [battery_pack()], if the units are packs, in place of `series`. Or
#'   `NULL`.
#' @inheritParams eop
#' @return A data frame with a row for each row of `newdata` and, within that, each
#'   `p` or `time`. It has the stresses, `p` or `time`, `estimate`, `std.error`,
#'   `conf.low` and `conf.high`. With a lower bound, `conf.high` is `Inf`, or 1 for
#'   a reliability. In print it says how far it extrapolates; see
#'   [predict()][predict.cyclelife_degradation].
#' @seealso [retention()], [warranty()], and `vignette("decisions")`.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' use <- data.frame(temperature_c = 25)
#'
#' # With 90 % confidence, nine cells in ten outlive conf.low
#' b_life(fit, use, threshold = 0.8, level = 0.9, side = "lower")
#'
#' # The predictive 10 % point is later than that bound, and promises less
#' predict(fit, use, threshold = 0.8, type = "quantile", probs = 0.1)
#'
#' # Packs of 12 cells, after two and three years
#' reliability(fit, use, time = c(730, 1095), threshold = 0.8, series = 12)
#' compare_lives(fit, data.frame(temperature_c = 35), reference = use, threshold = 0.8)
#'
#' # Lives alone: motor insulation at 130 C
#' motors <- life_model(survival::Surv(time, status) ~ arrhenius(temp), survival::imotor)
#' b_life(motors, data.frame(temp = 130), p = c(0.01, 0.1), method = "likelihood")
#' @export
b_life <- function(fit, newdata = NULL, p = 0.1, threshold = NULL, level = 0.95, side = "both",
                   series = 1, method = NULL, profile = NULL, threads = NULL, pack = NULL) {
  probs <- limit_probs(level, side)
  units <- asked_units(fit, series, pack)
  shares <- cell_share(check_shares(p), units$series)
  settings <- list(
    method = method, profile = profile, pack = units$pack, threads = threads, p = shares
  )
  population <- life_population(fit, newdata, threshold, settings)
  found <- limits_by_row(population, p, function(case) population$limits$life(case, shares, probs))
  warn_endless(population, p, found)
  decision_table(population, "p", p, found, probs, c(0, Inf))
}

#' @rdname b_life
#' @export
reliability <- function(fit, newdata = NULL, time, threshold = NULL, level = 0.95, side = "both",
                        series = 1, method = NULL, profile = NULL, threads = NULL, pack = NULL) {
  probs <- limit_probs(level, side)
  check_given(time, "Give the times at which to count the cells that work.")
  time <- check_durations(on_fit_clock(fit, time), "time")
  units <- asked_units(fit, series, pack)
  settings <- list(
    method = method, profile = profile, pack = units$pack, threads = threads, times = time
  )
  population <- life_population(fit, newdata, threshold, settings)
  found <- limits_by_row(population, time, function(case) {
    population$limits$working(case, time, units$series, probs)
  })
  decision_table(population, "time", time, found, probs, c(0, 1))
}

#' @rdname b_life
#' @export
compare_lives <- function(fit, newdata = NULL, reference, threshold = NULL, p = 0.5, level = 0.95,
                          side = "both", series = 1, method = NULL, threads = NULL,
                          profile = NULL, pack = NULL) {
  probs <- limit_probs(level, side)
  units <- asked_units(fit, series, pack)
  shares <- cell_share(check_shares(p), units$series)
  check_given(reference, "Give the condition to compare with, as a data frame of one row.")
  settings <- list(method = method, pack = units$pack, threads = threads, p = shares)
  once_each({
    base <- reference_population(fit, reference, newdata, profile, threshold, settings)
    population <- life_population(fit, newdata, threshold, c(settings, list(profile = profile)))
  })
  if (length(base$index) != 1 || is.na(base$index)) stop_bad_reference()
  population$notes <- c(base$notes, population$notes)
  found <- limits_by_row(population, p, function(case) {
    population$limits$ratio(case, base$cases[[1]], shares, probs)
  })
  found$conf.low <- pmax(found$conf.low, 0)
  endless <- which(has_records(fit) & is.na(found$estimate) & !is.na(found$conf.low))
  if (length(endless) > 0) {
    stop_cyclelife(
      "The life is infinite at the reference and for
       {some_labels(result_labels(population, p)[endless])}, so there is no ratio.",
      i = "Check {.arg threshold}, or test for longer."
    )
  }
  decision_table(population, "p", p, found, probs, c(0, Inf))
}

# A reference follows the `profile` too, unless it is a whole condition that the profile would
# change.
reference_population <- function(fit, reference, newdata, profile, threshold, settings) {
  if (is_duty(reference)) {
    given <- intersect(
      setdiff(condition_columns(fit$design), duty_stresses(reference)), names(newdata)
    )
    shared <- if (length(given) > 0) unique(check_table(newdata)[given])
    if (NROW(shared) > 1) {
      stop_cyclelife(
        "The duty in {.arg reference} takes {some(given)} from {.arg newdata}, whose rows differ.",
        i = "Compare one row at a time, or put that stress into the duty."
      )
    }
    return(life_population(fit, shared, threshold, c(settings, list(profile = reference))))
  }
  is_whole <- all(c(fit$design$variables, rate_columns(fit$design)) %in% names(reference))
  settings$profile <- if (!is_whole) profile
  life_population(fit, reference, threshold, c(settings, arg = "reference"))
}

check_shares <- function(p) {
  ok <- are_numbers(p) && length(p) > 0 && all(p > 0 & p < 1)
  check_that(ok, p, "one or more shares between 0 and 1, such as 0.1 for B10", "p")
}

check_durations <- function(x, arg) {
  ok <- are_numbers(x) && length(x) > 0 && all(is.finite(x) & x >= 0)
  check_that(ok, x, "one or more times from 0 up, as plain numbers", arg)
}

# Labels for the rows of a result with so many `values` for each row of `newdata`.
result_labels <- function(population, values) {
  rep(population$labels[population$index], each = length(values))
}

warn_endless <- function(population, p, found) {
  endless <- which(found$estimate == Inf)
  if (length(endless) > 0) {
    warn_cyclelife(
      "The fitted response levels off before that share of cells fails, for
       {some_labels(result_labels(population, p)[endless])}, so the life is infinite.",
      i = "Check {.arg threshold}, or test for longer."
    )
  }
}

# `ends` are the least and the most that the quantity can be.
decision_table <- function(population, name, values, found, probs, ends) {
  if (probs[[2]] == 1) found$conf.high[!is.na(found$conf.low)] <- ends[[2]]
  open <- which(is.na(found$estimate) & found$conf.low <= ends[[1]] & found$conf.high >= ends[[2]])
  if (length(open) > 0) {
    (if (length(open) == nrow(found)) stop_cyclelife else warn_cyclelife)(
      "The failures are too few to give any bound at this level, for
       {some_labels(result_labels(population, values)[open])}.",
      i = "If the shape is known, give {.arg shape} to {.fn life_model}; if a slope is, it needs
           failures at two levels. Otherwise test more cells, or for longer."
    )
  }
  rows <- rep(seq_along(population$index), each = length(values))
  asked <- stats::setNames(data.frame(rep_len(values, length(rows))), name)
  bind_stress(NULL, take_rows(population$conditions, rows), cbind(asked, found)) |>
    with_notes(population$notes)
}
