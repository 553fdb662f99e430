# What planning needs of a model. The `target` has the `threshold`, the `use` condition, the share
# `p` (NULL for the typical life), a `lack_of_fit` in place of the model's own or NULL, and the
# `draws` of a refit.
#
# A planner has the model's `design` and `origin`, the target's `life`, and
# * the `usual` test: its `levels`, `counts`, `length`, interval `every`, and the `cells` a level,
#   `lengths` (in typical lives at the middle level) and `simulations` to try by default;
# * `check(levels)`, which stops unless the model could be fitted to a test at those levels;
# * `is_far(levels)`, whether each lies far outside the pilot's stresses, if there is a pilot;
# * `times(length, every)`, the times of such a test's measurements, or NULL if too few;
# * `draw(levels)`, one possible truth: the target's `life`, and `run(plan)` for a test of it. A
#   plan has the `rows` of `levels` to test at, their `counts` of cells, and the `times`;
# * `draw_future(levels, running)`, the same for the fit's own test: `run(more, every, plan)` goes
#   on with its running cells, beside the new ones of a plan;
# * `analyse(test, probs)`: the estimate, then two limits for each pair of probabilities, and
#   `now(probs)`, the same from the fit itself;
# * `describe(level, times, change)`, what one cell would tell there, and `variance(described,
#   counts, change)`, the large-sample variance of the target's log. A description has the level's
#   `terms`, a vector for each clock. A change has factors for the `scatter` and the `lack_of_fit`.
test_planner <- function(model, target) UseMethod("test_planner")

#' @export
test_planner.default <- function(model, target) { # nolint: object_name_linter.
  stop_cyclelife(
    "{.arg model} must be from {.fn degradation_model}, {.fn life_model} or {.fn planning_values},
     not {describe(model)}.",
    i = "{.fn plan_test} also takes {.fn atrp} and {.fn atrp_model}."
  )
}

# A published model plans by its own rules, and gives the table of plan_test(). Others give NULL.
published_plan <- function(model, ...) UseMethod("published_plan")

#' @export
published_plan.default <- function(model, ...) NULL # nolint: object_name_linter.

unchanged <- list(scatter = 1, lack_of_fit = 1)

# From `origin`, every so often and at the end.
planned_times <- function(length, every, origin = 0) {
  count <- ceiling((length - origin) / every - 1e-9)
  check_memory(200 * count, "Raise {.arg every}.")
  pmin(origin + every * seq_len(count), length)
}

# The cells of a plan as a table of records. `respond(row, count, rows)` gives the responses at one
# level, with a column for each cell, at the `rows` of one cell.
planned_records <- function(design, levels, plan, respond, has_ended) {
  tables <- Map(function(row, count) {
    rows <- at_times(design, take_rows(levels, rep(row, length(plan$times))), plan$times)
    responses <- respond(row, count, rows)
    table <- take_rows(rows, rep(seq_len(nrow(rows)), count))
    table[[design$unit]] <- paste("new", row, col(responses))
    table$.response <- as.vector(responses)
    take_rows(table, as.vector(apply(responses, 2, still_on_test, has_ended)))
  }, plan$rows, plan$counts)
  do.call(rbind, tables)
}

# A cell leaves the test after the first measurement at which it `has_ended`.
still_on_test <- function(responses, has_ended) {
  ended <- !is.finite(responses) | has_ended(responses)
  cumsum(ended) - ended == 0 & is.finite(responses)
}

# Laboratories take a cell off once it is half as far again as the threshold.
ending_rule <- function(start, threshold) {
  function(responses) (responses - start) / (threshold - start) > 1.5
}

# The covariance of the departures from a relationship at the rows of `x`, for a lack of fit of 1.
# It is that of degradation_model(), over the `spans` of the terms.
departures_among <- function(x, spans) {
  points <- t(t(x) / spans)
  matern_covariance(points, points, life_kernel)
}

# The spans of a design's terms over the `tested` stresses.
term_spans <- function(design, tested) {
  x <- design_matrix(design, tested, "stresses")[, -1, drop = FALSE]
  ranges <- vapply(seq_len(ncol(x)), function(k) diff(range(x[, k])), 0)
  pmax(ranges, stress_terms(design)$least_span, 1e-9)
}

# Departures at the rows of `x` after the first, which is the use condition and has none.
draw_departures <- function(x, spans, lack_of_fit) {
  parts <- eigen(departures_among(x, spans), symmetric = TRUE)
  found <- parts$vectors %*% (sqrt(pmax(parts$values, 0)) * stats::rnorm(nrow(x)))
  lack_of_fit * (found[-1] - found[[1]])
}
