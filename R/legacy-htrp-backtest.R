# How a saved fit takes part in backtests. Its refits are by today's htrp().

#' @export
model_history.cyclelife_htrp <- function(fit) fitted_history(fit) # nolint: object_name_linter.

#' @export
refit.cyclelife_htrp <- function(fit, data) { # nolint: object_name_linter.
  if (is_current(fit)) {
    return(NextMethod())
  }
  hierarchy <- fit$hierarchy
  refit_by(htrp, fit, data, trend = hierarchy$trend$kind, departure = hierarchy$shape_departs)
}

#' @export
predict_cells.cyclelife_htrp <- function(fit, refitted, units, # nolint: object_name_linter.
                                         seen, ...) {
  if (is_current(fit) || (!seen && !has_steps(fit))) {
    return(NextMethod())
  }
  do.call(rbind, lapply(units, function(unit) {
    cell <- stats::setNames(data.frame(fit$cells[unit]), fit$design$unit)
    profile <- if (has_steps(fit)) record_profile(fit, unit)
    predict(refitted, cell, conditional = seen, profile = profile, ...)
  }))
}
