# The verdict on a guaranteed curve, which has a threshold for each life of the requirement.

# As judge_life().
judge_curve <- function(fit, newdata, requirement, threshold, profile, cautions) {
  lives <- requirement$life
  if (!has_records(fit) || length(threshold) != length(lives)) {
    stop_cyclelife(
      "{.arg requirement} has {length(lives)} lives, so it is a curve, and needs a
       {.arg threshold} for each.",
      i = if (!has_records(fit)) "Only {.fn degradation_model} can judge a curve."
    )
  }
  points <- Map(function(life, threshold) {
    judge_life(fit, newdata, replace(requirement, "life", life), threshold, profile, cautions)
  }, lives, threshold)
  c(worst_points(points), list(requirement = requirement, threshold = threshold))
}

# Of a curve's `points`, each row takes the one with the worst verdict, and then the least margin.
worst_points <- function(points) {
  rows <- seq_along(points[[1]]$verdict)
  worst <- lapply(rows, function(row) {
    ranks <- vapply(points, function(x) match(x$verdict[[row]], verdicts), 0L)
    margins <- vapply(points, function(x) x$bounds$conf.low[[row]] / x$bounds$life[[row]], 0)
    points[[order(ranks, margins)[[1]]]]
  })
  pick <- function(part) Map(function(x, row) x[[part]][[row]], worst, rows)
  list(
    conditions = points[[1]]$conditions, verdict = unlist(pick("verdict")),
    bounds = do.call(rbind, Map(function(x, row) x$bounds[row, ], worst, rows)),
    reasons = Map(curve_reasons, pick("reasons"), rows, list(points)),
    overruled = unlist(pick("overruled")),
    cautions = unique(parts_of(points, "cautions"))
  )
}

# The `own` reasons of the point that decides a `row`, and then any more of the other `points`.
curve_reasons <- function(own, row, points) {
  others <- lapply(points, function(point) {
    reasons <- setdiff(point$reasons[[row]], own)
    paste0("At the threshold of ", point$threshold, ": ", lower_first(reasons), recycle0 = TRUE)
  })
  unique(c(own, unlist(others)))
}
