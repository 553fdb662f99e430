#' Cycle life from early cycles
#'
#' The recommended predictor of life from features of a cell's first cycles, such as
#' those of [early_features()]. Its intervals are conformal, and it warns when new
#' cells are unlike the training cells.
#'
#' Log life is predicted by a blend of two models. One is a Gaussian process, whose
#' kernel has a linear and a Matérn part, and which learns the relevance of each
#' feature; unlike a forest, it can extrapolate. The other is a forest, which takes
#' steps and outliers better. The blend is set by their leave-one-out errors. A feature that
#' rises with life and exceeds it in every training cell also caps the prediction.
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
#' @inheritSection qrf Factors and missing values
#' @inheritParams qrf
#' @param folds A whole number of folds.
#' @return A fit of class `cyclelife_early_life`; see [predict.cyclelife_calibrated()] and
#'   [early-methods].
#' @examples
#' features <- early_features(simulated_early$cycles, simulated_early$curves)
#' cells <- merge(features, simulated_early$cells[c("cell", "cycle_life")])
#' fit <- early_life(cycle_life ~ ., cells[-(1:3), ], folds = 5)
#' fit
#' predict(fit, cells[1:3, ])
#' @export
early_life <- function(formula, data, folds = 10, unit = "cell", cycle = "cycle", threads = NULL) {
  table <- feature_table(formula, data, fewest = 8, unit, cycle, positive = TRUE)
  y <- log(table$y)
  if (length(unique(y)) == 1) {
    stop_cyclelife("Every cell has the same {.code {response_label(table$design)}}.")
  }
  units <- row_units(take_rows(table$data, table$rows), unit)
  if (max(units) < 8) stop_cyclelife("The model needs 8 cells, and there are {max(units)}.")
  fold <- random_folds(max(units), check_count(folds, min = 2))[units]
  models <- map_tasks(c(0, seq_len(max(fold))), fit_blend, table$x, y, fold, threads = threads)
  members <- bind_members(lapply(seq_len(max(fold)), function(k) {
    blend_members(models[[k + 1]], table$x[fold == k, , drop = FALSE], threads)
  }), rbind)
  scored <- order(fold)
  new_fit(
    list(
      call = portable_call(match.call(), "early_life"), design = table$design, models = models,
      calibration = new_calibration(members, y[scored], fold[scored] + 1L, units[scored]),
      held_out = held_out_rows(members, table$rows[scored], nrow(table$data)),
      reference = new_reference(scale_features(models[[1]]$scaler, table$x)), offset = 0,
      log = TRUE, stretch = TRUE, recalibrated = FALSE, rows = table$rows, data = table$data
    ),
    c("cyclelife_early_life", "cyclelife_calibrated", "cyclelife_regression")
  )
}

fit_blend <- function(left_out, x, y, fold) {
  table <- list(x = x[fold != left_out, , drop = FALSE], y = y[fold != left_out])
  scaler <- new_scaler(table$x)
  process <- fit_process(process_features(scaler, table$x), table$y)
  settings <- forest_settings(table, 300, min_leaf = ceiling(length(table$y) / 500))
  forest <- grow_forest(table, settings, draw_seed())
  out_of_bag <- forest_means(forest, table$x, most_trees = settings$trees)
  list(
    scaler = scaler, process = process, forest = forest, ceilings = ceiling_features(table),
    weight = blend_weight(
      table$y[process$rows], predict_process(process)$mean, out_of_bag[process$rows]
    )
  )
}

# The forest's share, by least squares. That is noisy on few cells, so each model keeps a tenth.
blend_weight <- function(y, process, forest) {
  gap <- forest - process
  best <- sum(gap * (y - process), na.rm = TRUE) / max(sum(gap^2, na.rm = TRUE), 1e-300)
  min(max(best, 0.1), 0.9)
}

# Features that rise with life and have always exceeded it, as a straight continuation of the fade
# does in cells that end in a knee. They bound a cell far worse than any in the training.
ceiling_features <- function(table) {
  above <- which(colSums(table$x < exp(table$y)) == 0 & apply(table$x, 2, stats::sd) > 0)
  Filter(function(k) isTRUE(stats::cor(table$x[, k], table$y, method = "spearman") > 0.3), above)
}

blend_members <- function(model, x, threads) {
  process <- predict_process(model$process, process_features(model$scaler, x))
  gap <- forest_means(model$forest, x, threads = threads) - process$mean
  point <- process$mean + model$weight * gap
  for (k in model$ceilings) point <- ifelse(x[, k] > 0, pmin(point, log(abs(x[, k]))), point)
  new_members(point, sqrt(process$sd^2 + gap^2 / 8))
}

#' @export
member_predictions.cyclelife_early_life <- function(fit, # nolint: object_name_linter.
                                                    newdata, first = FALSE, threads = NULL) {
  new <- new_features(fit$design, newdata)
  if (!any(new$known)) {
    return(c(new, list(members = new_members(numeric()))))
  }
  members <- lapply(if (first) fit$models[1] else fit$models, blend_members, new$x, threads)
  list(
    known = new$known, members = bind_members(members),
    x = scale_features(fit$models[[1]]$scaler, new$x)
  )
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
