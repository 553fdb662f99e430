# What the plans share: their target, and the simulation of tests.

new_planner <- function(model, threshold, newdata, p, lack_of_fit, draws) {
  if (!is.null(p)) check_level(p)
  if (!is.null(lack_of_fit)) check_from_zero(lack_of_fit)
  if (missing(newdata)) newdata <- NULL
  target <- list(
    threshold = if (!missing(threshold)) threshold, use = newdata, p = p,
    lack_of_fit = lack_of_fit, draws = check_count(draws, 100, 1e5)
  )
  planner <- test_planner(model, target)
  if (!isTRUE(is.finite(planner$life) && planner$life > planner$origin)) {
    stop_cyclelife(
      "A test cannot be planned for a life of {format_number(planner$life)} at the use condition.",
      i = "Check {.arg threshold} and {.arg newdata}."
    )
  }
  planner$pilot <- planner$pilot %||% model
  planner$target <- planner$target %||% target
  planner$target$use <- planner$target$use %||% planner$usual$levels
  planner
}

check_from_zero <- function(x, arg = rlang::caller_arg(x)) {
  check_that(is_number(x) && x >= 0, x, "a number from 0 up", arg)
}

# A table of complete conditions. For a single stress, a vector will do.
as_conditions <- function(design, conditions, arg) {
  columns <- condition_columns(design)
  if (is.numeric(conditions) && length(columns) == 1) {
    conditions <- stats::setNames(data.frame(conditions), columns)
  }
  conditions <- check_columns(check_newdata(design, conditions, arg = arg), columns, arg)
  for (column in design$variables) {
    # A stored cell has no stress of cycling.
    if (is.null(rate_columns(design))) check_complete_column(conditions, column)
  }
  take_rows(conditions[columns], seq_len(nrow(conditions)))
}

# A plan is only as good as the pilot's knowledge of its levels.
warn_far_levels <- function(planner, levels) {
  if (!is.null(planner[["is_far"]])) {
    warn_far_stress(stress_labels(levels)[which(planner$is_far(levels))], "The planned level")
  }
}

# Draws of the `lives` by which a share `p` fails at some conditions, with a column for each.
joint_lives <- function(planner, conditions, p = 0.5) {
  population <- without_support_warnings(
    life_population(planner$pilot, conditions, planner$target$threshold)
  )
  if (anyNA(population$index)) stop_cyclelife("A planned level has a missing stress.")
  drawn <- population$draw(population$cases)
  do.call(cbind, lapply(population$index, function(case) drawn(case, p = p)$lives))
}

typical_at <- function(planner, conditions) {
  apply(joint_lives(planner, conditions), 2, stats::median)
}

checked_times <- function(planner, length, every, arg = "cycles") {
  times <- if (length > planner$origin) planner$times(length, every)
  if (is.null(times)) {
    stop_cyclelife(
      "A test of {length} {clock_unit(planner$design)} is too short for three measurements.",
      i = "Raise {.arg {arg}}, or lower {.arg every}."
    )
  }
  times
}

# Of the target's log, in a large sample.
plan_error <- function(planner, levels, plan, change = unchanged, pace = 1) {
  described <- Map(function(row, pace) {
    times <- plan$times
    times[] <- planner$origin + pace * (times - planner$origin)
    planner$describe(take_rows(levels, row), times, change)
  }, plan$rows, rep_len(pace, length(plan$rows)))
  sqrt(planner$variance(described, plan$counts, change))
}

# `draw()` gives a truth, and `runs` are functions that test it. All runs of one simulation share
# their truth and their cells, so that the differences between them are not lost in noise.
#
# For each run, a matrix with a row for each simulation: the `truth`, the `estimate` and the limits.
# The limits of an analysis that failed are NA.
simulate_tests <- function(planner, draw, runs, probs, simulations, threads) {
  found <- map_tasks(
    seq_len(simulations), simulate_once,
    analyse = planner$analyse, draw = draw, runs = runs, probs = probs, threads = threads
  )
  if (all(vapply(found, function(one) all(is.na(one[3, ])), NA))) {
    stop_cyclelife(
      "No simulated test could be analysed.", x = "{attr(found[[1]], 'error')}",
      i = "Plan for more cells, more time or a higher stress."
    )
  }
  lapply(seq_along(runs), function(run) t(vapply(found, function(one) one[, run], found[[1]][, 1])))
}

simulate_once <- function(task, analyse, draw, runs, probs) {
  reason <- NULL
  failed <- function(error) {
    reason <<- cli::ansi_strip(error$message[[1]])
    rep(NA_real_, 1 + 2 * length(probs))
  }
  found <- suppressWarnings(classes = "cyclelife_warning", {
    truth <- draw()
    seed <- sample.int(.Machine$integer.max, 1)
    vapply(runs, function(run) {
      c(truth$life, tryCatch(with_seed(seed, analyse(run(truth), probs)), cyclelife_error = failed))
    }, numeric(2 + 2 * length(probs)))
  })
  structure(found, error = reason)
}

run_of <- function(plan) {
  force(plan)
  function(truth) truth$run(plan)
}

# The columns of plan_test() from one run's matrix. A test without an estimate, or whose analysis
# failed, has an endless interval.
summarise_tests <- function(found, life) {
  analysed <- !is.na(found[, 3])
  truth <- found[analysed, 1]
  estimate <- unbounded_as_infinite(found[analysed, 2])
  width <- stats::median(unbounded_as_infinite(found[, 4] - found[, 3]))
  error <- ifelse(estimate == truth, 0, estimate - truth)
  data.frame(
    bias = mean(error), relative_bias = mean(error / truth), rmse = sqrt(mean(error^2)),
    width = width, precision = width / 2 / life,
    coverage = mean(found[analysed, 3] <= truth & truth <= found[analysed, 4]),
    failed = sum(!analysed)
  )
}

target_name <- function(p) if (is.null(p)) "the typical life" else b_name(p)
