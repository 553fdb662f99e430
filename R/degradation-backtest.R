# How the model takes part in backtests.

#' @export
model_history.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  fitted_history(fit)
}

#' @export
refit.cyclelife_degradation <- function(fit, data) { # nolint: object_name_linter.
  draws <- ncol(fit$draws$shared)
  if (!is.null(fit[["trend"]])) {
    return(refit_by(htrp, fit, data, trend = fit$trend, departure = fit$departure, draws = draws))
  }
  design <- fit$design
  degradation_model(
    whole_formula(refit_formula(design), design), data, design$cycle,
    if (has_cycling(design)) refit_formula(design$cycling), fit$hierarchy$form$curve, fit$prior,
    design$unit, design$checkups, fit[["direction"]], fit$burn_in, draws
  )
}

# A cell is predicted in its batch, under the steps and at the rate of use that it went through.
#' @export
predict_cells.cyclelife_degradation <- function(fit, refitted, # nolint: object_name_linter.
                                                units, seen, ...) {
  records <- fit$records[units]
  first <- vapply(records, function(record) record$levels[[1]], 0)
  cells <- with_use(fit, take_rows(fit$levels, first), vapply(records, record_rate, 0))
  cells[[fit$design$unit]] <- fit$cells[units]
  if (!is_stepped(records)) {
    return(predict(refitted, cells, conditional = seen, ...))
  }
  do.call(rbind, lapply(seq_along(units), function(k) {
    profile <- followed_profile(fit, records[[k]])
    predict(refitted, take_rows(cells, k), conditional = seen, profile = profile, ...)
  }))
}

followed_profile <- function(fit, record) {
  steps <- record$steps[!duplicated(record$steps[, "time"], fromLast = TRUE), , drop = FALSE]
  profile <- take_rows(fit$levels, record$levels[steps[, "level"]])
  times <- fit$origin + steps[, "time"] * fit$units[[1]]
  profile[[fit$design$cycle]] <- if (on_checkups(fit)) times else round(times) + 1
  if (has_cycling(fit$design)) {
    profile[[fit$design$cycling$cycle]] <- steps[, "cycling"] * fit$units[[2]]
  }
  profile
}
