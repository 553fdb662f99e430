#' Conformal intervals around any model
#'
#' Refits a model on parts of the data, and turns its errors on the other parts
#' into prediction intervals that need no assumption about their distribution.
#'
#' | `method` | Fits | Coverage at level \eqn{1 - \alpha} |
#' |---|---|---|
#' | `"cv+"` | one a fold, and one of all | near the level; at worst about \eqn{1 - 2\alpha} |
#' | `"jackknife+"` | one a cell, and one of all | the same |
#' | `"split"` | one, without the calibration cells | at least the level |
#' | `"cqr"` | the same; it corrects the model's own intervals | at least the level |
#'
#' These hold on average over cells that are exchangeable with the training cells.
#' If `data` has the column `unit`, the rows of a cell stay together, and every cell
#' has the same weight however many rows it has. `.pred` is the model's own point
#' prediction, and the interval always holds it. Rows with a missing value are left
#' out, with a warning. The refits run through the future framework.
#'
#' @inheritParams qrf
#' @param data A data frame.
#' @param fitter A function of a formula and `data`, such as [qrf()] or [lm()], whose
#'   result has a `predict()` method.
#' @param method A string: `"cv+"`, `"split"`, `"jackknife+"` or `"cqr"`.
#' @param ... Passed to `fitter`. The arguments `weights`, `case.weights`, `offset` and `subset`
#'   have a value for each row, and may name a column; each model gets those of its rows.
#' @param folds A whole number of folds, for CV+.
#' @param calibration A number between 0 and 1: the share of cells that the split
#'   methods hold back.
#' @param level A number between 0 and 1: the level of the model's own intervals, for
#'   `"cqr"`. `predict()` is valid at any level, and sharpest at this one.
#' @param by A character vector of columns, or `NULL`. Each of their groups is
#'   calibrated apart, so that the coverage holds within it.
#' @param cover A string: whether the level applies to a random `"row"` of a new
#'   cell, or to all rows of the `"cell"` at once.
#' @param predictor A function of a model and a data frame, or `NULL` for `predict()`.
#'   It returns the predictions or, for `"cqr"`, columns of lower and upper bounds.
#' @return A fit of class `cyclelife_conformal`; see [predict.cyclelife_calibrated()],
#'   [recalibrate()] and [early-methods].
#' @references Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021).
#'   Predictive inference with the jackknife+. *Annals of Statistics*, 49, 486-507.
#'
#'   Romano, Y., Patterson, E. and Candès, E. J. (2019). Conformalized quantile
#'   regression. *Advances in Neural Information Processing Systems*, 32.
#' @examples
#' fit <- conformal(dist ~ speed, cars, fitter = lm, method = "jackknife+")
#' fit
#' predict(fit, data.frame(speed = 15), level = 0.9)
#' @export
conformal <- function(formula, data, fitter = qrf, method = "cv+", ..., folds = 10,
                      calibration = 0.5, level = 0.95, by = NULL, cover = c("row", "cell"),
                      predictor = NULL, unit = "cell", cycle = "cycle") {
  method <- check_choice(method, c("cv+", "split", "jackknife+", "cqr"))
  cover <- check_choice(cover, c("row", "cell"))
  check_that(is.function(fitter), fitter, "a function, such as qrf or lm", "fitter")
  check_that(is.null(predictor) || is.function(predictor), predictor, "a function", "predictor")
  data <- check_table(data)
  arguments <- fitter_arguments(rlang::enquos(...), data)
  design <- fitter_design(formula, data, unit, cycle, names(arguments[["start"]]))
  data <- in_trained_units(design, data)
  rows <- conformal_rows(design, data, by)
  train <- placed_rows(data, rows)
  units <- row_units(train, unit)
  fold <- conformal_folds(units, method, folds, calibration, row_groups(train, by, "data"))
  fold <- with_levels_trained(fold, units, design, train)
  models <- fit_without_folds(fitter, design, train, fold, method, argument_rows(arguments, rows))

  call <- portable_call(match.call(), "conformal")
  fit <- new_conformal(design, models, method, call, predictor, check_level(level))
  scored <- order(fold)[sort(fold) > 0]
  model <- fold[scored] + (length(models) > 1)
  members <- bind_members(lapply(unique(model), function(k) {
    ask_model(fit, k, placed_rows(train, scored[model == k]))
  }), rbind)
  group <- row_groups(train, by, "data")[scored]
  y <- response_values(design, train)[scored]
  fit$calibration <- new_calibration(members, y, model, units[scored], group, 0, cover == "cell")
  fit$held_out <- held_out_rows(members, rows[scored], nrow(data), group)
  fit[c("by", "cover", "rows", "data")] <- list(by, cover, rows, model_columns(design, data, by))
  with_outline(fit)
}

new_conformal <- function(design, models, method, call, predictor = NULL, level = 0.95) {
  new_fit(
    list(
      call = call, design = design, method = method, models = models, predictor = predictor,
      level = level, packages = predict_packages(models[[1]]), offset = 0, log = FALSE,
      stretch = FALSE, recalibrated = FALSE
    ),
    c("cyclelife_conformal", "cyclelife_calibrated", "cyclelife_regression")
  )
}

# The complete rows, in the order of their values, so that the data's order does not matter.
conformal_rows <- function(design, data, by) {
  y <- known_response(design, data)
  for (column in by) check_complete_column(check_columns(data, by), column)
  complete <- complete_rows(design, data, "data")
  warn_unusable(data, !complete & !is.na(y), design$unit)
  keys <- c(list(y), data[design$variables])
  intersect(do.call(radix_order, unname(keys)), which(complete & !is.na(y)))
}

complete_rows <- function(design, data, arg) {
  features <- formula_data(design, data, design$variables, arg)
  for (column in design$numeric) {
    infinite <- which(is.infinite(features[[column]]))
    if (length(infinite) > 0) stop_infinite(column, data, infinite, design$unit, arg)
  }
  rowSums(is.na(features)) == 0
}

# Each row's fold. The split methods train on fold 0 and calibrate on fold 1.
conformal_folds <- function(units, method, folds, calibration, group) {
  count <- max(units, 0)
  if (count < 3) stop_cyclelife("Conformal intervals need 3 cells, and there are {count}.")
  if (method == "jackknife+") {
    return(units)
  }
  if (method == "cv+") {
    return(random_folds(count, check_count(folds, min = 2))[units])
  }
  size <- min(max(round(check_level(calibration) * count), 1), count - 2)
  as.integer(units %in% stratified_sample(group[!duplicated(units)], size))
}

# Every model must know every level of a factor. So where a fold holds all the cells of one, the
# first of them moves to fold -1, which is never left out.
with_levels_trained <- function(fold, units, design, data) {
  env <- formula_environment(design)
  terms <- lapply(ordinary_leaves(design, data, env), eval, data, env)
  factors <- Filter(
    function(x) is.character(x) || is.factor(x) || is.logical(x), c(data[design$variables], terms)
  )
  for (values in factors) {
    for (rows in split(seq_along(fold), values, drop = TRUE)) {
      if (all(fold[rows] == max(fold[rows[[1]]], 1))) fold[units == units[[rows[[1]]]]] <- -1L
    }
  }
  if (!any(fold > 0)) {
    stop_cyclelife(
      "No cell can be left out in a fold, as each has a level of a factor that no other has.",
      i = "Leave that column out of {.arg formula}."
    )
  }
  if (any(fold < 0)) {
    inform_cyclelife(
      "The model of every fold trains on {name_rows(data, fold < 0, design$unit)}, as it would
       lack a level of a factor otherwise. The intervals are calibrated on the other cells."
    )
  }
  replace(fold, fold > 0, match(fold[fold > 0], sort(unique(fold[fold > 0]))))
}

#' @export
member_predictions.cyclelife_conformal <- function(fit, # nolint: object_name_linter.
                                                   newdata, first = FALSE, threads = NULL) {
  newdata <- in_trained_units(fit$design, check_window(fit$design, newdata))
  known <- complete_rows(fit$design, newdata, "newdata") &
    rowSums(is.na(check_columns(newdata, fit$by, "newdata")[fit$by])) == 0
  if (!any(known)) {
    return(list(known = known, members = new_members(numeric())))
  }
  for (package in fit$packages) need_package(package, "to predict from this fit.")
  saved <- options(cyclelife.threads = thread_count(threads))
  on.exit(options(saved))
  models <- if (first) 1 else seq_along(fit$models)
  check_prediction_size(sum(known), 4 * length(models))
  members <- once_each(lapply(models, ask_model, fit = fit, newdata = placed_rows(newdata, known)))
  list(known = known, members = bind_members(members))
}
