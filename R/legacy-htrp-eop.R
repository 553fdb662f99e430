#' @export
eop.cyclelife_htrp <- function(fit, threshold, newdata = NULL, # nolint: object_name_linter.
                               level = 0.95, replicates = 1000, ..., profile = NULL,
                               threads = NULL) {
  if (is_current(fit)) {
    return(NextMethod())
  }
  check_no_dots(...)
  check_threshold(threshold, positive = TRUE)
  check_enough_draws(predictive_draws, tail_probs(check_level(level)), "draw")
  cases <- stress_cases(fit, newdata, profile, typical_cohort)
  lives <- case_lives(fit, cases, threshold, run = 0, new_executor(threads))
  typical_life_table(fit, cases, lives, level, replicates, profile)
}

#' @export
life_ratios.cyclelife_htrp <- function(fit, reference, newdata, # nolint: object_name_linter.
                                       threshold) {
  if (is_current(fit)) {
    return(NextMethod())
  }
  base <- design_matrix(fit$design, check_table(reference), "reference")
  if (nrow(base) != 1 || anyNA(base)) stop_bad_reference()
  if (!is.null(threshold)) check_threshold(threshold, positive = TRUE)
  newdata <- check_newdata(fit$design, newdata %||% fit$tested, allow_empty = TRUE)
  x <- design_matrix(fit$design, newdata)
  known <- which(!is.na(x[, 1]))
  labels <- row_labels(fit, take_rows(newdata, known))
  check_support(fit, rbind(base, x[known, , drop = FALSE]), c("the reference", labels))
  ratios <- function(row) {
    # One cohort holds both curves, so that their unseen departures are drawn together.
    cohort <- typical_cohort(fit, constant_schedule(rbind(base, x[row, ])))
    life <- function(curve) {
      if (is.null(threshold)) {
        return(exp(cohort$parameters[(curve - 1) * length(fit$hierarchy$centre) + life_row, ]))
      }
      htrp_lives_cpp(replace(cohort, "curve", curve), log(threshold), 0, 0, new_executor()) + 0.5
    }
    life(1L) / life(2L)
  }
  list(newdata = newdata, known = known, ratios = ratios)
}

#' @export
has_population.cyclelife_htrp <- function(fit) is_current(fit) # nolint: object_name_linter.

#' @export
life_population.cyclelife_htrp <- function(fit, newdata, threshold, # nolint: object_name_linter.
                                           settings = list()) {
  if (is_current(fit)) {
    return(NextMethod())
  }
  stop_cyclelife(
    "This fit was saved by an earlier model, which gives no limits for a population.",
    i = "Fit today's with {.code update(fit, data = fit$data)}."
  )
}
