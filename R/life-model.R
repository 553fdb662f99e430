# What the models of life share. Such a fit has its `design`, the `data` that it was fitted to, the
# `cells`' names, each cell's first `stress`, and the `origin`: the time at which its curves start.
# With methods for the generics here, and for predict(), eop(), summary() and autoplot(), a class
# works in backtest(), compare_forecasts() and report().

# The conditions to predict at: the user's, or else the tested levels.
conditions_or_levels <- function(paths, newdata) {
  if (is.null(newdata) && !is.null(paths$stress)) {
    return(stress_levels(paths$stress)$table)
  }
  check_given(newdata, "Give a data frame of the stresses to predict at.")
  check_table(newdata, allow_empty = TRUE)
}

# The cycles to predict capacity at. The model says nothing of the burn-in, so those become NA.
prediction_cycles <- function(paths, newdata) {
  column <- paths$design$cycle
  check_columns(newdata, column, "newdata", "Capacity is predicted at each row's cycle.")
  cycles <- check_numeric_column(newdata, column)
  outside <- which(cycles <= paths$origin | is.infinite(cycles))
  if (length(outside) > 0) {
    warn_cyclelife(
      "The model covers cycles from {some(paths$origin + 1)} on, so the prediction is NA in row
       {some(outside)} of {.arg newdata}."
    )
  }
  replace(cycles, outside, NA)
}

# The history of the fitted cells.
model_history <- function(fit) UseMethod("model_history")

#' @export
model_history.default <- function(fit) { # nolint: object_name_linter.
  stop_cyclelife(
    "{.arg fit} must be a life model fitted to cells, such as from {.fn htrp}, not
     {describe(fit)}."
  )
}

# The same model for other rows. The call cannot serve: its arguments may no longer exist.
refit <- function(fit, data) UseMethod("refit")

refit_by <- function(fitter, fit, data, ...) {
  design <- fit$design
  fitter(design$formula, data, burn_in = fit$burn_in, unit = design$unit, cycle = design$cycle, ...)
}

# The lives that `refitted` predicts for the cells of `fit` with the numbers `units`. With `seen`,
# it was fitted to the start of their records.
predict_cells <- function(fit, refitted, units, seen, ...) UseMethod("predict_cells")

#' @export
predict_cells.default <- function(fit, refitted, units, seen, ...) { # nolint: object_name_linter.
  predict(refitted, take_rows(fit$stress, units), ...)
}
