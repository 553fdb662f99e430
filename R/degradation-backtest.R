# How the model takes part in backtests.

#' @export
model_history.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  fitted_history(fit)
}

#' @export
refit.cyclelife_degradation <- function(fit, data) { # nolint: object_name_linter.
  fit <- check_fit(fit)
  # More draws serve one precise bound, which no check of the model needs.
  draws <- min(ncol(fit$draws$shared), 400)
  if (!is.null(fit[["trend"]])) {
    return(refit_by(htrp, fit, data, trend = fit$trend, departure = fit$departure, draws = draws))
  }
  design <- fit$design
  rlang::exec(
    degradation_model, whole_formula(refit_formula(design), design), data, design$cycle,
    !!!further_formulas(design), curve = fit_curve(fit), prior = fit$prior, unit = design$unit,
    checkups = design$checkups, direction = fit[["direction"]], burn_in = fit$burn_in,
    draws = draws, sudden = fit[["drops_fail"]]
  )
}

# A cell is predicted in its batch, under the steps and at the rate of use that it went through.
#' @export
predict_cells.cyclelife_degradation <- function(fit, refitted, # nolint: object_name_linter.
                                                units, seen, ...) {
  fit <- check_fit(fit)
  records <- take_records(fit$records, units)
  first <- records$steps$level[records$cells$first_step]
  cells <- with_use(fit, take_rows(fit$levels, first), record_rates(records))
  cells[[fit$design$unit]] <- fit$cells[units]
  if (!is_stepped(records)) {
    return(predict(refitted, cells, conditional = seen, ...))
  }
  do.call(rbind, lapply(seq_along(units), function(k) {
    profile <- followed_profile(fit, units[[k]])
    predict(refitted, take_rows(cells, k), conditional = seen, profile = profile, ...)
  }))
}

followed_profile <- function(fit, unit) {
  steps <- take_records(fit$records, unit)$steps
  steps <- take_rows(steps, !duplicated(steps$start[, 1], fromLast = TRUE))
  clocks <- user_clocks(fit, steps$start)
  if (!on_checkups(fit)) clocks[[1]] <- round(clocks[[1]]) + 1
  replace(take_rows(fit$levels, steps$level), names(clocks), clocks)
}
