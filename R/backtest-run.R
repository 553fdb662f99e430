#' Backtest a life model
#'
#' Refits a model without some of its data, predicts the lives that it has not
#' seen, and counts how often the intervals held.
#'
#' A cell's life is as in [observed_life()]. A cell that has not failed is a
#' miss if it has outlived its upper bound, and otherwise *undecided*. Coverage is
#' the share of the decided cells that were covered. That errs on the low side,
#' as an unfinished cell can miss but can hardly hit. Errors and the interval
#' score are over the cells that failed. The binomial interval (Clopper-Pearson,
#' 95 %) takes cells as independent, which those of one left-out level are not.
#'
#' A cell that had failed by its first reading has no known life either. It is a miss if that
#' reading came before its lower bound, and otherwise undecided. In a destructive test every
#' specimen is read once, so the coverage is `NA`, and the intervals fail if more readings
#' contradict them than the level allows.
#'
#' The usual two-step analysis, `"pseudo lives"`, is scored beside the model. It
#' extends each unfinished training cell along a straight line through the last
#' half of its record, and regresses the log lives on the formula's terms.
#'
#' Refits run on the workers of `future::plan()`, and report to
#' `progressr::with_progress()`. One that fails is counted in a warning, and its
#' cells have no prediction. A refit of [degradation_model()] keeps at most 400 draws.
#'
#' @param fit A fit from [degradation_model()], [atrp()], [trp()], [lrwtse()] or
#'   [fade_curve()].
#' @param threshold A number: the response at which a cell has failed.
#' @param leave_out A string: `"cell"` to leave cells out, `"level"` to leave out
#'   whole stress levels, or `"none"`. With `"none"`, the cells still working at
#'   `stop_at` are predicted, by [degradation_model()] from their own records.
#' @param stop_at A positive number: the last time that the refits see, as if the
#'   test had stopped there. `NULL` shows them all rows.
#' @param level A number between 0 and 1: the level of the prediction intervals.
#' @param at A data frame of stresses, or `NULL`. If given, only the cells that
#'   start at these stresses are predicted.
#' @param folds A whole number of groups in which to leave the cells or levels
#'   out, or `NULL` for one at a time.
#' @param lives A data frame with the columns `cell`, `life` and, if some are
#'   unfinished, `failed`, or `NULL`. It replaces the observed lives of its
#'   cells, for tests that stop just before failure. Refits never see it.
#' @inheritParams eop
#' @param object,x The result of `backtest()`.
#' @param ... Must be empty.
#' @return A list of class `cyclelife_backtest`, with two data frames:
#' * `summary`, which `tidy()` returns, has a row for the model and one for the
#'   baseline: `model`, the counts `cells`, `covered`, `missed` and `undecided`,
#'   the coverage `picp` with `conf.low` and `conf.high`, the share of all cells
#'   `not_missed` (the most that the coverage can turn out to be), the median
#'   `relative_width` (width over prediction), `mpiw`, `rmse`, `mape` and the mean
#'   interval score `ais`.
#' * `cells`, which `augment()` returns, has a row for each predicted cell:
#'   `cell`, its stresses, `life`, `failed`, `.pred`, `.pred_lower`,
#'   `.pred_upper` and `outcome`.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ temperature_c, simulated_knee, group = 10)
#' checked <- backtest(fit, threshold = 0.8, level = 0.9, folds = 3)
#' checked
#' autoplot(checked)
#' @export
backtest <- function(fit, threshold, leave_out = c("cell", "level", "none"), stop_at = NULL,
                     level = 0.95, at = NULL, folds = NULL, lives = NULL, threads = NULL) {
  history <- model_history(fit)
  plan <- list(
    threshold = check_threshold(threshold), level = check_level(level),
    leave_out = check_choice(leave_out, c("cell", "level", "none")),
    stop_at = if (!is.null(stop_at)) check_positive(stop_at)
  )
  truth <- known_lives(history, threshold, lives)
  overdue <- failed_before_reading(history, truth)
  destructive <- !anyDuplicated(history$unit) && is.null(lives)
  tasks <- backtest_folds(fit, truth$life, plan, at, folds)
  seen <- history$time <= (plan$stop_at %||% Inf) & is_modelled(fit, history$time)
  pseudo <- pseudo_lives(keep_rows(history, seen), threshold)
  results <- map_tasks(
    tasks, backtest_fold, fit = fit, pseudo = pseudo, plan = plan, threads = threads
  )
  units <- unlist(lapply(tasks, `[[`, "predicted"))
  judged <- lapply(c(model = "model", baseline = "baseline"), function(part) {
    predictions <- do.call(rbind, lapply(results, `[[`, part))
    cells <- judge_lives(cbind(take_rows(truth, units), predictions), overdue[units])
    take_rows(cells, order(units))
  })
  report_refit_failures(unlist(lapply(results, `[[`, "failure")), length(tasks))
  summary <- do.call(rbind, lapply(unname(judged), summarise_backtest, level))
  if (destructive) summary[c("picp", "conf.low", "conf.high")] <- NA_real_
  cells <- bind_stress(
    judged$model[names(truth)], take_rows(fit$stress, sort(units)), judged$model[-seq_along(truth)]
  )
  new_result(
    c(plan, list(
      summary = cbind(model = c(model_name(fit), "pseudo lives"), summary), cells = cells,
      stresses = setdiff(names(cells), names(judged$model)), refits = length(tasks),
      unsupported = sum(vapply(results, `[[`, NA, "unsupported")),
      clock = fit$design[intersect(c("cycle", "measures"), names(fit$design))],
      destructive = destructive, coefficients = fit[["coefficients"]]
    )),
    "cyclelife_backtest"
  )
}

# Each task has the cells that it `removed` from the data, and those that it has `predicted`.
backtest_folds <- function(fit, lives, plan, at, folds) {
  wanted <- !field_cells(model_history(fit))
  if (!is.null(at)) {
    at <- check_newdata(fit$design, at, arg = "at")
    columns <- intersect(fit$design$variables, names(at))
    tested <- stress_labels(fit$stress[columns])
    wanted <- wanted & length(columns) > 0 & tested %in% stress_labels(at[columns])
    if (!any(wanted)) stop_cyclelife("No cell was tested at the stresses in {.arg at}.")
  }
  if (plan$leave_out == "none") {
    check_given(plan$stop_at, "With no cell left out, the test must be stopped early.", "stop_at")
    wanted <- wanted & lives > plan$stop_at
    if (!any(wanted)) {
      stop_cyclelife("No cell is still working after {describe_time(fit$design, plan$stop_at)}.")
    }
    return(list(list(removed = integer(), predicted = which(wanted))))
  }
  level <- stress_levels(fit$stress)$index
  # Dealt out in order of stress, so that each fold leaves every level as full as it can be.
  group <- if (plan$leave_out == "level") level else order(order(level))
  if (max(group) < 2) stop_cyclelife("There is only one {plan$leave_out}, so none can be left out.")
  if (!is.null(folds)) group <- group %% check_count(folds, min = 2)
  groups <- unname(split(seq_along(group), group))
  tasks <- lapply(groups, function(units) list(removed = units, predicted = units[wanted[units]]))
  Filter(function(task) length(task$predicted) > 0, tasks)
}

backtest_fold <- function(task, fit, pseudo, plan) {
  history <- model_history(fit)
  training <- keep_rows(
    history, !history$unit %in% task$removed & history$time <= (plan$stop_at %||% Inf)
  )
  blank <- data.frame(.pred = rep(NA_real_, length(task$predicted)))
  blank[c(".pred_lower", ".pred_upper")] <- NA_real_
  result <- list(unsupported = FALSE, baseline = pseudo_life_prediction(fit, pseudo, task, plan))
  result$baseline <- result$baseline %||% blank
  model <- withCallingHandlers(
    tryCatch(
      predict_cells(
        fit, refit(fit, training$data), task$predicted, seen = plan$leave_out == "none",
        level = plan$level, threshold = plan$threshold
      ),
      cyclelife_error = identity
    ),
    cyclelife_warning = function(warning) {
      if (inherits(warning, "cyclelife_unsupported")) result$unsupported <<- TRUE
      invokeRestart("muffleWarning")
    }
  )
  failed <- inherits(model, "error")
  c(result, list(model = if (failed) blank else model, failure = if (failed) model$message[[1]]))
}

# Whether each cell's life is left-censored: it had failed by its first reading, at an unknown time.
failed_before_reading <- function(history, truth) {
  history <- measured_rows(history)
  first <- history$time[match(seq_along(history$names), history$unit)]
  (truth$failed & truth$life == first & !history$every_cycle) %in% TRUE
}

judge_lives <- function(cells, overdue = FALSE) {
  early <- cells$life < cells$.pred_lower
  # An unfinished cell's life is later than its last row.
  late <- ifelse(cells$failed, cells$life > cells$.pred_upper, cells$life >= cells$.pred_upper)
  outcome <- ifelse(
    cells$failed | (!early & is.infinite(cells$.pred_upper)), "covered", "undecided"
  )
  outcome[which(late | (early & cells$failed))] <- "missed"
  outcome[which(overdue & !early)] <- "undecided"
  outcome[is.na(early)] <- NA
  cbind(cells, outcome = factor(outcome, c("covered", "missed", "undecided")))
}

summarise_backtest <- function(cells, level) {
  counts <- c(table(cells$outcome))
  decided <- counts[["covered"]] + counts[["missed"]]
  coverage <- rep(NA_real_, 3)
  if (decided > 0) {
    coverage <- c(counts[["covered"]] / decided, stats::binom.test(counts[[1]], decided)$conf.int)
  }
  width <- ifelse(is.infinite(cells$.pred_upper), Inf, cells$.pred_upper - cells$.pred_lower)
  finished <- cells[cells$failed & cells$outcome %in% c("covered", "missed"), ]
  data.frame(
    cells = nrow(cells), as.list(counts),
    picp = coverage[[1]], conf.low = coverage[[2]], conf.high = coverage[[3]],
    not_missed = 1 - counts[["missed"]] / sum(counts),
    relative_width = stats::median(ifelse(is.finite(width), width / cells$.pred, width), TRUE),
    summarise_scores(pointwise_scores(finished, finished$life, level), level)[
      c("mpiw", "rmse", "mape", "ais")
    ]
  )
}

report_refit_failures <- function(messages, total) {
  if (length(messages) == total) {
    stop_cyclelife("Every refit of the backtest failed.", x = "{messages[[1]]}")
  }
  if (length(messages) > 0) {
    warn_cyclelife(
      "{length(messages)} of {total} refits failed, so their cells have no prediction.",
      x = "{messages[[1]]}"
    )
  }
}
