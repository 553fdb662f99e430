#' @rdname eop
#' @inheritParams predict.cyclelife_htrp
#' @export
eop.cyclelife_htrp <- function(fit, threshold, newdata = NULL, # nolint: object_name_linter.
                               level = 0.95, replicates = 1000, ..., profile = NULL,
                               threads = NULL) {
  check_no_dots(...)
  check_threshold(threshold, positive = TRUE)
  check_enough_draws(predictive_draws, tail_probs(check_level(level)), "draw")
  cases <- stress_cases(check_fit(fit), newdata, profile, typical_cohort)
  lives <- case_lives(fit, cases, threshold, run = 0, new_executor(threads))
  found <- vapply(lives, function(x) c(stats::median(x), life_spread(x, level)), numeric(4))
  found <- t(found)[cases$index, , drop = FALSE]
  if (check_count(replicates, min = 0) == 0) found[, -1] <- NA
  if (!is.null(profile)) {
    return(estimate_table(found[, 1], found[, 2], found[, 3:4, drop = FALSE]))
  }
  life_table(fit, cases$newdata, found[, 1], found[, 2], found[, 3:4, drop = FALSE])
}

#' Acceleration factors
#'
#' How many times longer the typical cell lasts at a reference condition than at
#' other stresses, with a confidence interval that includes the departure from
#' the link.
#'
#' @param fit A fit from [htrp()].
#' @param reference A data frame with one row, usually the use condition.
#' @inheritParams eop
#' @param threshold A positive number: the capacity at which a cell has failed.
#'   With `NULL`, the factors compare characteristic lives (see [htrp()]).
#' @return A data frame with a row for each condition: its stresses, then
#'   `estimate`, `std.error`, `conf.low` and `conf.high`.
#' @examples
#' fit <- htrp(capacity_ah / nominal_ah ~ arrhenius(temperature_c), simulated_knee)
#' acceleration_factor(fit, reference = data.frame(temperature_c = 25), threshold = 0.8)
#' @export
acceleration_factor <- function(fit, reference, newdata = NULL, threshold = NULL, level = 0.95) {
  check_that(inherits(fit, "cyclelife_htrp"), fit, "a fit from htrp()", "fit")
  base <- design_matrix(check_fit(fit)$design, check_table(reference), "reference")
  if (nrow(base) != 1 || anyNA(base)) stop_cyclelife("{.arg reference} must be one complete row.")
  if (!is.null(threshold)) check_threshold(threshold, positive = TRUE)
  newdata <- check_newdata(fit$design, newdata %||% fit$tested, allow_empty = TRUE)
  x <- design_matrix(fit$design, newdata)
  known <- which(!is.na(x[, 1]))
  labels <- stress_labels(take_rows(newdata[fit$design$variables], known))
  check_support(fit, rbind(base, x[known, , drop = FALSE]), c("the reference", labels))
  check_enough_draws(predictive_draws, tail_probs(check_level(level)), "draw")
  found <- matrix(NA_real_, nrow(x), 4)
  for (row in known) {
    # One cohort holds both curves, so that their unseen departures are drawn together.
    cohort <- typical_cohort(fit, constant_schedule(rbind(base, x[row, ])))
    life <- function(curve) {
      if (is.null(threshold)) {
        return(exp(cohort$parameters[(curve - 1) * length(fit$hierarchy$centre) + life_row, ]))
      }
      htrp_lives_cpp(replace(cohort, "curve", curve), log(threshold), 0, 0, new_executor()) + 0.5
    }
    factors <- unbounded_as_infinite(life(1L) / life(2L))
    found[row, ] <- round(c(stats::median(factors), life_spread(factors, level)), 10)
  }
  life_table(fit, newdata, found[, 1], found[, 2], found[, 3:4, drop = FALSE])
}
