# How the model takes part in backtests.

#' @export
model_history.cyclelife_htrp <- function(fit) fitted_history(fit) # nolint: object_name_linter.

#' @export
refit.cyclelife_htrp <- function(fit, data) { # nolint: object_name_linter.
  hierarchy <- fit$hierarchy
  refit_by(htrp, fit, data, trend = hierarchy$trend$kind, departure = hierarchy$shape_departs)
}

# A cell is predicted under the steps that it went through, and from what was seen of it.
#' @export
predict_cells.cyclelife_htrp <- function(fit, refitted, units, # nolint: object_name_linter.
                                         seen, ...) {
  stepped <- has_steps(fit)
  if (!seen && !stepped) {
    return(NextMethod())
  }
  do.call(rbind, lapply(units, function(unit) {
    cell <- stats::setNames(data.frame(fit$cells[unit]), fit$design$unit)
    profile <- if (stepped) record_profile(fit, unit)
    predict(refitted, cell, conditional = seen, profile = profile, ...)
  }))
}
