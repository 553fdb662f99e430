#' Do stated intervals hold?
#'
#' Tests the intervals of any model against what happened.
#'
#' The forecasts of one discharge or cell miss together, so with `unit` each unit counts once: by
#' the share of its intervals that hold. The confidence interval is Clopper and Pearson's, for the
#' number of independent trials that the units' spread implies.
#'
#' @param prediction A data frame with `.pred_lower` and `.pred_upper`, or `lower` and `upper`.
#' @param unit A vector that gives each row's discharge or cell, or `NULL` if rows are independent.
#' @inheritParams score
#' @return A data frame with one row: the number of `units`; the `coverage`, with its 95 %
#'   `conf.low` and `conf.high`; the shares of outcomes `below` and `above` their intervals; and the
#'   `p.value` of the claim that the coverage is at least `level`.
#' @examples
#' stated <- data.frame(.pred_lower = rep(3, 272), .pred_upper = 5)
#' check_intervals(stated, faithful$eruptions, level = 0.9)
#' @export
check_intervals <- function(prediction, truth, level = 0.95, unit = NULL) {
  prediction <- check_table(prediction)
  names(prediction) <- sub("^(lower|upper)$", ".pred_\\1", names(prediction))
  bounds <- check_columns(prediction, c(".pred_lower", ".pred_upper"), "prediction")
  rows <- pointwise_scores(bounds[c(".pred_lower", ".pred_upper")], truth, check_level(level))
  truth <- rows$truth
  unit <- plain_vector(unit) %||% seq_along(truth)
  check_that(length(unit) == length(truth) && !anyNA(unit), unit, "a value for each row", "unit")
  rows[c("unit", "below")] <- list(match(unit, unique(unit)), truth < bounds$.pred_lower)
  rows <- scored_rows(rows)
  share <- function(x) as.vector(tapply(x, rows$unit, mean))
  covered <- share(rows$covered)
  coverage <- mean(covered)
  spread <- mean((covered - coverage)^2)
  trials <- length(covered)
  if (spread > 0) trials <- min(trials * coverage * (1 - coverage) / spread, nrow(rows))
  hits <- coverage * trials
  data.frame(
    units = length(covered), coverage, conf.low = stats::qbeta(0.025, hits, trials - hits + 1),
    conf.high = stats::qbeta(0.975, hits + 1, trials - hits), below = mean(share(rows$below)),
    above = mean(share(!rows$below & !rows$covered)),
    p.value = if (coverage < 1) 1 - stats::pbeta(level, hits + 1, trials - hits) else 1
  )
}
