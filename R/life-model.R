# What the models of life share. Such a fit has its `design`, the `data` that it was fitted to, the
# `cells`' names, each cell's first `stress`, and the `origin`: the time at which its curves start.
# With methods for the generics here, and for predict(), eop(), summary() and autoplot(), a class
# works in backtest() and report().

# The conditions to predict at: the user's, or else the tested levels.
conditions_or_levels <- function(paths, newdata) {
  if (is.null(newdata) && !is.null(paths$stress)) {
    levels <- stress_levels(tested_stress(paths))$table
    # A measured stress may differ in every row.
    return(take_rows(levels, shown_places(nrow(levels), max(nrow(paths$stress), 30))))
  }
  check_given(newdata, "Give a data frame of the stresses to predict at.")
  check_newdata(paths$design, newdata, allow_empty = TRUE)
}

# Every stress that a cell had, for a model whose cells may follow a `schedule`.
tested_stress <- function(fit) fit[["schedule"]]$stress %||% fit$stress

# Whether the fit is to the cells' records, and not to their lives alone.
has_records <- function(fit) !is.null(fit[["data"]])

# The design of each loss, by name. The main loss runs on the main clock, and every other on a clock
# of usage, such as the cycles.
loss_designs <- function(design) c(list(main = design), design[intersect("cycling", names(design))])

# The names of a loss's coefficients and parameters begin with this.
loss_prefix <- function(loss) ifelse(loss == "main", "", paste0(loss, ":"))

# The column of each loss's clock.
loss_clocks <- function(design) vapply(loss_designs(design), `[[`, "", "cycle")

usage_clocks <- function(design) loss_clocks(design)[-1]

# The clocks that are part of a condition: with several, their ratios are the rates of use.
rate_columns <- function(design) {
  if (length(usage_clocks(design)) > 0) unname(loss_clocks(design))
}

condition_columns <- function(design) {
  c(design$variables, rate_columns(design), design[["duty"]])
}

# Each condition at one of the `times`, and still at its rates of use.
at_times <- function(design, conditions, times) {
  for (column in intersect(usage_clocks(design), names(conditions))) {
    count <- clock_values(conditions, column)
    rate <- ifelse(count == 0, 0, count / clock_values(conditions, design$cycle))
    conditions[[column]] <- rate * times
  }
  conditions[[design$cycle]] <- times
  conditions
}

# The warnings that were raised when the model was fitted.
fit_warnings <- function(fit) {
  fit <- check_fit(fit)
  unname(c(fit[["warnings"]], fit[["doubts"]]))
}

# The fit without what recalibrate() has added to it.
laboratory_fit <- function(fit) {
  if (is.null(fit[["field"]])) {
    return(fit)
  }
  fit$field <- NULL
  fit$draws[c("field", "departures")] <- NULL
  warnings <- fit$warnings[names(fit$warnings) != "field"]
  fit$warnings <- if (length(warnings) > 0) warnings
  with_outline(fit)
}

# What recalibrate() has learnt, in sentences.
field_notes <- function(fit) UseMethod("field_notes")

#' @export
field_notes.default <- function(fit) NULL # nolint: object_name_linter.

interval_kind <- function(fit) if (is.null(fit[["sampling"]])) "confidence" else "credible"

on_checkups <- function(fit) isTRUE(fit[["checkups"]])

# Cycle 1 follows an origin of 0, but a check-up may lie at the origin itself.
is_modelled <- function(fit, times) {
  if (on_checkups(fit) && fit$burn_in == 0) times >= fit$origin else times > fit$origin
}

# The times to predict the response at. The model says nothing of the burn-in, so those become NA.
prediction_times <- function(fit, newdata) {
  column <- fit$design$cycle
  check_columns(newdata, column, "newdata", "The response is predicted at each row's time.")
  times <- clock_values(newdata, column)
  outside <- which(!is_modelled(fit, times) | is.infinite(times))
  if (length(outside) > 0) {
    first <- fit$origin + !on_checkups(fit)
    warn_cyclelife(
      "The model covers {clock_unit(fit$design)} from {some(first)} on, so the prediction is NA in
       row {some(outside)} of {.arg newdata}."
    )
  }
  replace(times, outside, NA)
}

# Durations become numbers in the unit of the fit's clock, where that is known.
on_fit_clock <- function(fit, times) {
  design <- if (inherits(fit, "cyclelife_fit")) fit[["design"]]
  clock <- design[["cycle"]] %||% "cycle"
  unit <- design$measures[[clock]]$unit %||% clock
  if (inherits(times, "difftime") && !is.na(unit_days(unit))) {
    return(as.numeric(times, units = "secs") / round(86400 * unit_days(unit)))
  }
  is_measured <- inherits(times, "units") && identical(design$measures[[clock]]$kind, "units")
  if (is_measured) in_units(times, unit, clock) else times
}

# The history of the fitted cells.
model_history <- function(fit) UseMethod("model_history")

#' @export
model_history.default <- function(fit) { # nolint: object_name_linter.
  stop_cyclelife(
    "{.arg fit} must be a life model fitted to cells, such as from {.fn degradation_model}, not
     {describe(fit)}."
  )
}

# The same model for other rows. The call cannot serve: its arguments may no longer exist.
refit <- function(fit, data) UseMethod("refit")

refit_by <- function(fitter, fit, data, ...) {
  design <- fit$design
  fitter(
    refit_formula(design), data, ...,
    burn_in = fit$burn_in, unit = design$unit, cycle = design$cycle, checkups = design$checkups
  )
}

# The lives that `refitted` predicts for the cells of `fit` with the numbers `units`. With `seen`,
# it was fitted to the start of their records.
predict_cells <- function(fit, refitted, units, seen, ...) UseMethod("predict_cells")

#' @export
predict_cells.default <- function(fit, refitted, units, seen, ...) { # nolint: object_name_linter.
  predict(refitted, take_rows(fit$stress, units), ...)
}

# Which posterior draw each of `count` cells takes.
posterior_columns <- function(fit, count) rep_len(seq_len(ncol(fit$draws$shared)), count)

# Rows that name cells of the fit's own test; by default, all of them.
check_tested_cells <- function(fit, newdata) {
  column <- fit$design$unit
  newdata <- newdata %||% stats::setNames(data.frame(fit$cells), column)
  check_newdata(fit$design, newdata, allow_empty = TRUE) |>
    check_columns(column, "newdata", "It names the cells of the test to predict for.")
}

match_tested_cells <- function(fit, newdata) {
  hint <- "Add its record to the data and fit again, or predict for a new cell."
  match_units(newdata[[fit$design$unit]], fit$cells, "Cell", hint)
}
