# What update() falls back on, when a name in the fit's call no longer exists.

#' @export
held_arguments.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  design <- fit$design
  c(NextMethod(), list(
    time = design$cycle, cycle = design$cycle, cycling = further_formulas(design)$cycling,
    curve = fit_curve(fit), prior = fit$prior, unit = design$unit, checkups = design$checkups,
    direction = fit[["direction"]], burn_in = fit$burn_in, draws = ncol(fit$draws$shared),
    threads = NULL, sudden = fit[["drops_fail"]], trend = fit[["trend"]],
    departure = fit[["departure"]], duties = fit[["duties"]], noise = design[["noise"]]$column
  ))
}

#' @export
update.cyclelife_degradation <- function(object, ...) {
  if (!is.null(object[["field"]])) {
    warn_cyclelife(
      "The new fit is not recalibrated.", i = "Give the field's data to {.fn recalibrate} again."
    )
  }
  NextMethod()
}
