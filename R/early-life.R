#' Cycle life from early cycles
#'
#' The recommended predictor of life from features of a cell's first cycles, such as
#' those of [early_features()]. Its intervals are conformal, and it warns when new
#' cells are unlike the training cells.
#'
#' Log life is predicted by a blend of two models. One is a Gaussian process, whose
#' kernel has a linear and a Matérn part, and which learns the relevance of each
#' feature; unlike a forest, it can extrapolate. The other is a forest, which takes
#' steps and outliers better. The blend is set by their leave-one-out errors.
#' All of this, and the scaling of the features, is repeated without each fold.
#' The intervals are CV+ on the held-out errors, each divided by a scale that grows with
#' the process's uncertainty and with the disagreement of the two models.
#'
#' `.pred` is the median life. With over 1,000 cells, the process uses an even sample
#' of them, and the forest all.
#'
#' `predict()` gives a warning of class `cyclelife_shift` if the new cells rank above
#' the training cells in their distance from the centre of the features
#' (\eqn{p < 0.005}), or if one lies far beyond them all. A batch can also differ in
#' ways that its features do not show; [recalibrate()] mends both.
#'
#' @section Unfinished cells:
#' With `survival::Surv(life, failed)` on the left, the process learns from each unfinished cell
#' that its life exceeds its age (by expectation propagation), and the forest takes the life that
#' the process then expects. In calibration such a cell only shows that its error is above a limit,
#' and counts by Kaplan and Meier's rule. Five cells must have failed, and a test must not have been
#' stopped because the cell was about to. The other verbs take an unfinished life as `NA`.
#'
#' @section Missing features:
#' A missing feature is estimated from the others, by a ridge regression on the training cells, with
#' a warning of class `cyclelife_missing`. The interval of such a cell is calibrated anew, on the
#' held-out cells with the same features hidden. A row without any feature is predicted as `NA`.
#'
#' @param formula A formula such as `cycle_life ~ .` or `survival::Surv(life, failed) ~ .`. The dot
#'   leaves out the columns `unit`, `cycle` and `group`; see [formulas].
#' @inheritParams qrf
#' @param folds A whole number of folds.
#' @param group A string or `NULL`: the column of each cell's protocol or batch. A group then stays
#'   in one fold, has an effect of its own in the process, and counts as one unit of calibration. So
#'   the intervals hold for a cell of a new group; nine groups support level 0.9.
#' @return A fit of class `cyclelife_early_life`; see [predict.cyclelife_calibrated()] and
#'   [early-methods].
#' @examples
#' features <- early_features(simulated_early$cycles, simulated_early$curves)
#' cells <- merge(features, simulated_early$cells[c("cell", "cycle_life")])
#' fit <- early_life(cycle_life ~ ., cells[-(1:3), ], folds = 5)
#' fit
#' predict(fit, cells[1:3, ])
#' @export
early_life <- function(formula, data, folds = 10, unit = "cell", cycle = "cycle", threads = NULL,
                       group = NULL) {
  if (!is.null(group)) check_columns(check_table(data), check_string(group))
  table <- feature_table(formula, data, fewest = 8, unit, cycle, lives = TRUE, group)
  warn_unmarked_lives(table$design, check_table(data))
  cases <- calibration_cases(table, group, check_count(folds, min = 2))
  warn_training_gaps(table$x)
  models <- map_tasks(
    seq_len(max(cases$model)), fit_blend, table$x, cases, !is.null(group), threads = threads
  )
  members <- held_out_members(models, table$x, cases$model, threads)
  new_fit(
    list(
      call = portable_call(match.call(), "early_life"), design = table$design, models = models,
      cases = cases, calibration = calibrate_cases(members, cases),
      held_out = held_out_rows(members, table$rows, nrow(table$data)),
      reference = new_reference(shift_features(models[[1]], table$x)), offset = 0, group = group,
      log = TRUE, stretch = TRUE, recalibrated = FALSE, rows = table$rows, data = table$data
    ),
    c("cyclelife_early_life", "cyclelife_calibrated", "cyclelife_regression")
  )
}

# A fold's model learns nothing of how lives differ from fewer failures.
fewest_failures <- 5

# For each `row` of the data that calibrates the fit: its log life `y` and whether that is
# `censored`, the `model` that does not see it, its cell or group as `units`, and the `shift` of a
# recalibration. Model 1 sees all.
calibration_cases <- function(table, group, folds) {
  if (length(unique(table$y)) == 1) {
    stop_cyclelife("Every cell has the same {.code {response_label(table$design)}}.")
  }
  rows <- take_rows(table$data, table$rows)
  cells <- row_units(rows, table$design$unit)
  if (max(cells) < 8) stop_cyclelife("The model needs 8 cells, and there are {max(cells)}.")
  failures <- length(unique(cells[!table$censored]))
  if (failures < fewest_failures) {
    stop_cyclelife(
      "The model needs {fewest_failures} cells that have failed, and there are {failures}.",
      i = "Use a threshold that more cells have passed, or {.fn degradation_model} on their
           histories."
    )
  }
  if (!is.null(group)) check_complete_column(table$data, group)
  units <- cells
  if (!is.null(group)) units <- check_groups(row_units(rows, group), cells, rows, table$design$unit)
  data.frame(
    row = table$rows, y = log(table$y), censored = table$censored,
    model = random_folds(max(units), folds)[units] + 1L, units, shift = 0
  )
}

check_groups <- function(groups, cells, rows, unit) {
  torn <- groups != groups[match(cells, cells)]
  if (any(torn)) {
    stop_cyclelife("{.arg group} differs between the rows of {name_rows(rows, torn, unit)}.")
  }
  if (max(groups) < 3) {
    stop_cyclelife(
      "{.arg group} needs 3 groups to leave out in turn, and has {max(groups)}.",
      i = "Leave it out; the intervals then hold for cells of the same groups."
    )
  }
  groups
}

warn_training_gaps <- function(x) {
  if (anyNA(x)) {
    warn_cyclelife(
      "Feature {some(unique(colnames(x)[colSums(is.na(x)) > 0]))} is NA in
       {counted(sum(rowSums(is.na(x)) > 0), 'training row')}.",
      i = "It is estimated there from the other features.", class = "cyclelife_missing"
    )
  }
}

# Each row of `x` as its own `model` predicts it.
held_out_members <- function(models, x, model, threads) {
  members <- lapply(sort(unique(model)), function(k) {
    blend_members(models[[k]], x[model == k, , drop = FALSE], threads)
  })
  member_rows(bind_members(members, rbind), order(order(model)))
}

calibrate_cases <- function(members, cases, group = "") {
  new_calibration(
    members, cases$y, cases$model, cases$units, group, cases$shift, censored = cases$censored
  )
}

shift_features <- function(model, x) {
  if (anyNA(x)) x <- filled_features(model$filler, x)
  scale_features(model$scaler, with_sizes(model$sizes, x))
}

#' @export
member_predictions.cyclelife_early_life <- function(fit, # nolint: object_name_linter.
                                                    newdata, first = FALSE, threads = NULL) {
  new <- new_features(fit$design, newdata, partial = !is.null(fit$cases))
  if (!any(new$known)) {
    return(c(new, list(members = new_members(numeric()))))
  }
  members <- lapply(if (first) fit$models[1] else fit$models, blend_members, new$x, threads)
  list(
    known = new$known, members = bind_members(members), x = shift_features(fit$models[[1]], new$x),
    gaps = missing_patterns(new$x)
  )
}

# Hiding the same features from the held-out cells makes them exchangeable with the new one.
#' @export
gap_calibration.cyclelife_early_life <- function(fit, gaps, threads) { # nolint: object_name_linter.
  cases <- take_rows(fit$cases, even_rows(fit$cases$y, 500))
  x <- feature_matrix(fit$design, take_rows(fit$data, cases$row))
  do.call(rbind, lapply(gaps, function(label) {
    x[, as.integer(strsplit(label, ", ", fixed = TRUE)[[1]])] <- NA
    calibrate_cases(held_out_members(fit$models, x, cases$model, threads), cases, label)
  }))
}

#' @export
describe_regression.cyclelife_early_life <- function(fit, scores) { # nolint: object_name_linter.
  describe_calibrated(fit, paste0(
    "Early life: Gaussian process and forest (", format_percent(fit$models[[1]]$weight, 2),
    ") on log life, with conformal intervals"
  ))
}

#' @export
feature_weights.cyclelife_early_life <- function(fit) { # nolint: object_name_linter.
  model <- fit$models[[1]]
  tapply(process_scales(model$process$theta)$linear, names(model$scaler$centre), sum)
}
