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
    draws = draws, sudden = fit[["drops_fail"]], duties = fit[["duties"]],
    noise = design[["noise"]]$column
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
  refitted <- with_outline(with_repeating_duties(refitted))
  profiles <- lapply(units, followed_profile, fit = fit)
  if (all(lengths(profiles) == 0)) {
    return(predict(refitted, cells, conditional = seen, ...))
  }
  do.call(rbind, lapply(seq_along(units), function(k) {
    cell <- take_rows(cells, k)
    if (is_varying(records)[[k]] && !is.null(profiles[[k]])) cell[fit$design$variables] <- NULL
    suppressWarnings(
      predict(refitted, cell, conditional = seen, profile = profiles[[k]], ...),
      "cyclelife_held_profile"
    )
  }))
}

# The stresses that a cell went through, or NULL if its condition says all.
followed_profile <- function(fit, unit) {
  if (length(fit$records[["exposures"]][[unit]]) > 0 && is.null(cell_duty(fit, unit))) {
    return(row_profile(fit, unit))
  }
  if (fit$records$cells$steps[[unit]] == 1) {
    return(NULL)
  }
  steps <- take_records(fit$records, unit)$steps
  steps <- take_rows(steps, !duplicated(steps$start[, 1], fromLast = TRUE))
  clocks <- user_clocks(fit, steps$start)
  if (!on_checkups(fit)) clocks[[1]] <- round(clocks[[1]]) + 1
  replace(take_rows(fit$levels, steps$level), names(clocks), clocks)
}

# The same from the cell's own rows.
row_profile <- function(fit, unit) {
  history <- model_history(fit)
  history <- keep_rows(history, history$unit == unit)
  clocks <- row_clocks(fit, history$data)
  before <- previous_in_cell(clocks, history$unit)
  aged <- clocks[, 1] > before[, 1]
  clocks <- user_clocks(fit, take_values(before, aged))
  if (!on_checkups(fit)) clocks[[1]] <- round(clocks[[1]]) + 1
  replace(take_rows(history_stress(history), aged), names(clocks), clocks)
}
