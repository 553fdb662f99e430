#' Tune a quantile forest
#'
#' Searches for the number of trees, `mtry` and leaf size with the best leave-one-out
#' intervals, as Zhang et al. (2023) do.
#'
#' The paper searches with Optuna. A Gaussian-process search takes its place here, over the same
#' three settings and by the same criterion. The first trials are spread at random. After them, a
#' Gaussian process of the criterion's rank proposes five at a time, which run through the future
#' framework. All trials share one random seed, so they differ by their settings alone. The best
#' trial's criterion is optimistic; judge the result on other cells.
#'
#' @inheritParams qrf
#' @param criterion A string: `"alw"` or `"ais"`; see [score()].
#' @param trials A whole number of settings to try.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param trees,mtry,min_leaf Numeric vectors: the least and greatest value to try. By
#'   default, `mtry` goes up to the number of features.
#' @return The best forest, as from [qrf()]. Its element `tuning` is a data frame of
#'   all trials, which `autoplot(fit, type = "tuning")` draws.
#' @examples
#' fit <- tune_qrf(mpg ~ ., mtcars, trials = 15, level = 0.8, trees = c(50, 200))
#' fit$settings
#' @export
tune_qrf <- function(formula, data, criterion = "alw", trials = 100, level = 0.95,
                     trees = c(100, 2000), mtry = NULL, min_leaf = c(1, 10), unit = "cell",
                     cycle = "cycle", threads = NULL) {
  criterion <- check_choice(criterion, c("alw", "ais"))
  check_count(trials, max = 1e4)
  table <- feature_table(formula, data, fewest = 3, unit, cycle)
  features <- length(table$design$features)
  ranges <- list(
    trees = range(check_counts(trees, max = 1e6)),
    mtry = range(check_counts(mtry %||% c(1, features), max = features, arg = "mtry")),
    min_leaf = range(check_counts(min_leaf))
  )
  seed <- draw_seed()
  form <- prediction_form("interval", level, NULL)
  tried <- NULL
  while (NROW(tried) < trials) {
    proposed <- propose_settings(ranges, tried, tried[[criterion]], trials - NROW(tried))
    if (nrow(proposed) == 0) break
    settings <- lapply(seq_len(nrow(proposed)), function(k) as.list(proposed[k, ]))
    scores <- map_tasks(settings, score_settings, table, seed, form, threads = threads)
    tried <- rbind(tried, cbind(proposed, do.call(rbind, scores)))
  }
  best <- as.list(tried[which.min(tried[[criterion]]), names(ranges)])
  fit <- new_qrf(table, best, seed, portable_call(match.call(), "tune_qrf"), threads)
  fit$tuning <- data.frame(trial = seq_len(nrow(tried)), tried, row.names = NULL)
  fit$criterion <- criterion
  with_outline(fit)
}

score_settings <- function(settings, table, seed, form) {
  forests <- unseen_forests(table, settings, seed)
  answer <- forest_answer(forests, table$x, form, settings$trees, NULL)
  prediction <- data.frame(
    .pred = answer[, 1], .pred_lower = answer[, 2], .pred_upper = answer[, 3]
  )
  score(prediction, table$y, form$level)[c("rmse", "picp", "mpiw", "ais", "alw")]
}

# Untried settings: at first at random, then those of least lower confidence bound, each with its
# own appetite for uncertainty so that a batch does not crowd one place.
propose_settings <- function(ranges, tried, values, most) {
  draw <- function(range) floor(exp(stats::runif(500, log(range[[1]]), log(range[[2]] + 1))))
  candidates <- unique(rbind(tried[names(ranges)], list2DF(lapply(ranges, draw))))
  fresh <- which(seq_len(nrow(candidates)) > NROW(tried))
  if (is.null(tried) || length(fresh) == 0) {
    return(take_rows(candidates, utils::head(fresh, min(most, 10))))
  }
  x <- mapply(function(values, range) {
    4 * (log(values) - mean(log(range))) / max(diff(log(range)), 1e-9)
  }, candidates, ranges)
  process <- fit_process(
    x[-fresh, , drop = FALSE], stats::qnorm(rank(values) / (length(values) + 1))
  )
  guess <- predict_process(process, x[fresh, , drop = FALSE])
  chosen <- integer()
  for (appetite in stats::rexp(min(most, 5, length(fresh)), 0.5)) {
    chosen <- c(chosen, which.min(replace(guess$mean - appetite * guess$sd, chosen, Inf)))
  }
  take_rows(candidates, fresh[chosen])
}
