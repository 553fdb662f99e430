#' @export
point_predictions.cyclelife_calibrated <- function(fit, newdata) { # nolint: object_name_linter.
  new <- member_predictions(fit, newdata, first = TRUE)
  points <- working_scale(fit)$back(new$members$point[, 1] + fit$offset)
  replace(rep(NA_real_, nrow(newdata)), new$known, points)
}

#' @export
describe_regression.cyclelife_conformal <- function(fit, scores) { # nolint: object_name_linter.
  model <- class(fit$models[[1]])[[1]]
  describe_calibrated(fit, paste0("Conformal intervals (", fit$method, ") around <", model, ">"))
}

describe_calibrated <- function(fit, title) {
  units <- min(tapply(fit$calibration$weight, fit$calibration$group, sum))
  highest <- floor(1000 * units / (units + 1) + 1e-6) / 1000
  censored <- sum(fit$cases$censored)
  batch <- if (censored > 0) max(fit$cases$units) else calibration_units(fit$calibration)
  recalibration <- if (fit$recalibrated) {
    paste0(
      "Recalibrated on ", counted(batch, "new cell"), ": predictions ",
      if (fit$log) "are multiplied by " else "move by ",
      format_number(working_scale(fit)$back(fit$offset), 3), "."
    )
  }
  list(
    title = title, recalibration = recalibration,
    unfinished = paste(censored, "had not failed; the errors are of the others.")[censored > 0],
    intervals = paste0("The calibration supports levels up to ", format_percent(highest), ".")
  )
}

#' @export
tidy.cyclelife_conformal <- function(x, ...) tidy_inner_model(check_fit(x)$models[[1]], ...)

# Most packages leave tidy() to broom, which may not be loaded.
tidy_inner_model <- function(model, ...) {
  methods <- lapply(class(model), utils::getS3method, f = "tidy", optional = TRUE, envir = topenv())
  if (length(unlist(methods)) > 0) {
    return(tidy(model, ...))
  }
  estimate <- tryCatch(coef(model), error = function(error) NULL)
  if (!is.numeric(estimate) || is.null(names(estimate))) {
    stop_cyclelife(
      "The model inside has no {.fn tidy} method, and no coefficients.",
      i = "{.fn permutation_importance} shows what any model uses."
    )
  }
  data.frame(term = names(estimate), estimate = unname(estimate))
}
