# What the fits of conformal() and early_life() share: prediction and recalibration.

# The rows of `newdata` that are `known`, their `members`, and the features `x` that show a shift.
# With `first`, only the model of the point prediction is asked. A fit that takes rows with missing
# features also gives each row's `gaps`, as a label.
member_predictions <- function(fit, newdata, first = FALSE, threads = NULL) {
  UseMethod("member_predictions")
}

# Further rows of calibration for those `gaps`, each in a group of that name.
gap_calibration <- function(fit, gaps, threads) UseMethod("gap_calibration")

# The scale on which a fit's scores add.
working_scale <- function(fit) {
  if (fit$log) list(to = log, back = exp) else list(to = identity, back = identity)
}

#' Predict with conformal intervals
#'
#' Predicts from a fit of [early_life()] or [conformal()].
#'
#' A level needs at least `level / (1 - level)` calibration cells: 19 for 0.95.
#' With fewer there is a warning; `conformal()` then gives infinite bounds, and
#' `early_life()` extends the widest supported interval along a t distribution
#' of at most four degrees of freedom. A quantile is an end of the central interval
#' at the matching level. A distribution has 401 such quantiles as its values,
#' with extended tails.
#'
#' Without `newdata`, each training row is predicted by the model that did not see
#' it. The intervals were calibrated on those very errors, so judge their coverage
#' on other cells.
#'
#' @param object A fit from [early_life()], [conformal()] or [recalibrate()].
#' @param newdata A data frame of features, or `NULL`.
#' @inheritParams predict.cyclelife_trp
#' @inheritParams atrp
#' @inherit predict.cyclelife_trp return
#' @examples
#' fit <- conformal(dist ~ speed, cars, lm)
#' predict(fit, data.frame(speed = c(10, 20)), level = 0.9)
#' @export
predict.cyclelife_calibrated <- function(object, newdata = NULL, level = 0.95,
                                         type = c("interval", "distribution", "quantile"),
                                         probs = NULL, ..., threads = NULL) {
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  calibration <- check_fit(object)$calibration
  if (is.null(newdata)) {
    new <- object$held_out
    calibration$model <- 1L
    calibration$shift <- 0
    centre <- new$members$point[, 1]
  } else {
    newdata <- check_table(newdata, allow_empty = TRUE)
    new <- member_predictions(object, newdata, all(calibration$model == 1), threads)
    new$group <- row_groups(newdata, object$by, "newdata")[new$known]
    known <- placed_rows(newdata, new$known)
    check_shift(object$reference, new$x, known, object$design$unit)
    if (any(nzchar(new$gaps))) {
      warn_cyclelife(
        "A feature is NA in {name_rows(known, nzchar(new$gaps), object$design$unit)}.",
        i = "It is estimated from the others, and the interval is calibrated on cells from which the
             same features were hidden.", class = "cyclelife_missing"
      )
      calibration <- rbind(calibration, gap_calibration(object, setdiff(new$gaps, ""), threads))
    }
    centre <- new$members$point[, 1] + object$offset
  }
  check_calibration_size(calibration, new$group, form, object$stretch)
  bounds <- grouped_bounds(new$members, calibration, centre, new$gaps %||% new$group, threads)
  predictive <- central_predictive(centre, bounds, object$stretch, working_scale(object)$back)
  shape_prediction(predictive, new$known, form)
}

row_groups <- function(data, by, arg) {
  if (is.null(by)) {
    return(rep("", nrow(data)))
  }
  stress_labels(check_columns(data, by, arg)[by])
}

# `members` are for the given `rows` of a table of `count` rows, in any order.
held_out_rows <- function(members, rows, count, group = "") {
  sorted <- order(rows)
  list(
    known = seq_len(count) %in% rows, members = member_rows(members, sorted),
    group = rep_len(group, length(rows))[sorted]
  )
}

#' Recalibrate a fit on a new batch
#'
#' Updates a fit from a few finished cells of a batch that it has not seen, so
#' that its intervals hold for the rest of that batch.
#'
#' The model stays as it is. Its predictions move by the new cells' mean error (a
#' factor, for [early_life()]; by age, for [fleet_model()]), and the intervals come
#' from those cells alone, by jackknife+ on that mean. So nine cells support level
#' 0.9, and nineteen 0.95. Groups are pooled. Choose the cells at random: the first
#' to fail are not typical of their batch. A second call replaces the first. A fleet, and a fit of
#' `Surv(life, failed)`, also take unfinished cells beside three that have failed.
#'
#' Cells that trained the model are refused. They are known by their values; a name that is merely
#' used again gives a warning.
#'
#' @param fit A fit from [early_life()], [fleet_model()], [conformal()] or [qrf()]. For one from
#'   [degradation_model()], see [its own page][recalibrate.cyclelife_degradation].
#' @param newdata A data frame of new cells, with their features and response; for a fleet,
#'   their histories.
#' @param ... Must be empty.
#' @return A fit for the new batch, of the same class; a forest becomes a
#'   [conformal()] fit.
#' @examples
#' fit <- conformal(mpg ~ wt, mtcars[mtcars$am == 0, ], lm)
#' manual <- mtcars[mtcars$am == 1, ]
#' predict(recalibrate(fit, manual[1:10, ]), manual[11:13, ], level = 0.9)
#' @export
recalibrate <- function(fit, newdata, ...) UseMethod("recalibrate")

#' @export
recalibrate.default <- function(fit, newdata, ...) {
  stop_cyclelife(
    "{.arg fit} cannot be recalibrated: it is {describe(fit)}.",
    i = "Wrap its model in {.fn conformal}."
  )
}

#' @export
recalibrate.cyclelife_qrf <- function(fit, newdata, ...) {
  wrapped <- new_conformal(check_fit(fit)$design, list(fit), "split", fit$call)
  wrapped[c("rows", "data")] <- fit[c("rows", "data")]
  recalibrate(wrapped, newdata, ...)
}

#' @export
recalibrate.cyclelife_calibrated <- function(fit, newdata, ...) {
  check_no_dots(...)
  newdata <- check_table(newdata)
  design <- check_fit(fit)$design
  y <- known_response(design, newdata, "newdata", positive = fit$log)
  new <- member_predictions(fit, newdata, first = TRUE)
  warn_unusable(newdata, !new$known & !is.na(y), design$unit)
  kept <- !is.na(y[new$known])
  rows <- which(new$known)[kept]
  units <- row_units(take_rows(newdata, rows), design$unit)
  censored <- response_lives(design, newdata, "newdata")$censored[rows]
  finished <- length(unique(units[!censored]))
  if (finished < 3) stop_cyclelife("Recalibration needs 3 finished cells, and has {finished}.")
  fit["trained"] <- list(trained_rows(fit))
  if (!is.null(fit$trained)) {
    check_not_trained(design, placed_rows(in_trained_units(design, newdata), rows), fit$trained)
  }
  members <- member_rows(new$members, kept)
  y <- working_scale(fit)$to(y[rows])
  offsets <- jackknife_offsets(censored_normal(y - members$point[, 1], censored)$completed, units)
  fit$calibration <- new_calibration(
    members, y, 1L, units,
    shift = offsets$without, whole = identical(fit$cover, "cell"), censored = censored
  )
  if (!is.null(fit$cases)) {
    fit$cases <- data.frame(row = rows, y, censored, model = 1L, units, shift = offsets$without)
  }
  moved <- c("point", "lower", "upper")
  members[moved] <- lapply(members[moved], `+`, offsets$without)
  fit$held_out <- held_out_rows(members, rows, nrow(newdata))
  fit$offset <- offsets$all
  fit$recalibrated <- TRUE
  fit["by"] <- list(NULL)
  fit$data <- model_columns(design, newdata)
  if (!is.null(fit$reference)) {
    fit$reference <- recentre_reference(fit$reference, new$x[kept, , drop = FALSE])
  }
  with_outline(fit)
}

# The rows that trained the model of the point prediction. A recalibrated fit of format 1 has lost
# them.
trained_rows <- function(fit) {
  if (fit$recalibrated) {
    return(fit[["trained"]])
  }
  held_back <- if (length(fit$models) == 1 && !is.null(fit$held_out)) which(fit$held_out$known)
  take_rows(fit$data, setdiff(fit$rows, held_back))
}

# The mean over units of the errors: of `all`, and for each row `without` its own unit.
jackknife_offsets <- function(errors, units) {
  means <- as.vector(rowsum(errors, units)) / tabulate(units)
  list(all = mean(means), without = ((sum(means) - means) / (length(means) - 1))[units])
}
