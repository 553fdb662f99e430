# The process under a stress that changes. The trend is a exp(wear), with the a of the present
# stress, and the wear is the integral of b over the throughput. A renewal X then adds X b / a to
# exp(wear), so that factor is normal, and a step is a new process with its a multiplied by it.

# The steps of gap_steps() for a new cell under a user's `profile`. They need not hold whole groups,
# and the last goes on for ever. `start` counts the groups before each.
profile_of_steps <- function(fit, newdata, profile) {
  schedule <- checked_schedule(fit, newdata, profile)
  x <- design_matrix(fit$design, schedule$stress, "profile")
  check_path_support(fit, x, schedule$stress)
  start <- (schedule$from - fit$origin - 1) / fit$group
  list(
    x = x, unit = schedule$unit, count = diff(c(start, Inf)), start = start, schedule = schedule,
    processes = checked_processes(fit, x, schedule$stress)
  )
}

checked_schedule <- function(fit, newdata, profile, cells = 1) {
  if (length(fit$design$variables) == 0) {
    stop_cyclelife("This fit has no stress, so it cannot follow a {.arg profile}.")
  }
  if (!is.data.frame(profile)) {
    stop_cyclelife(
      "{.arg profile} must be a data frame of cycles and stresses, not {describe(profile)}.",
      i = "For a duty cycle, use {.fn degradation_model}."
    )
  }
  profile <- check_profile_columns(fit$design, check_newdata(fit$design, profile, arg = "profile"))
  for (column in fit$design$variables) check_complete_column(profile, column)
  check_profile_overrides(fit, newdata, profile)
  planned_schedule(fit, profile, cells)
}

# A profile has one answer, which is repeated for each row of `newdata`.
profile_rows <- function(fit, newdata) {
  rep(1, if (is.null(newdata)) 1 else nrow(check_newdata(fit$design, newdata, allow_empty = TRUE)))
}

# The `mean` of exp(wear) as each step starts, and its squared coefficient of `variation`.
carried_wear <- function(processes, steps) {
  later <- duplicated(steps$unit)
  if (!any(later)) {
    return(list(mean = rep(1, length(later)), variation = numeric(length(later))))
  }
  rate <- processes[, "b"] / processes[, "a"]
  so_far <- function(x) {
    stats::ave(ifelse(later, data.table::shift(x * steps$count), 0), steps$unit, FUN = cumsum)
  }
  mean <- 1 + so_far(rate)
  list(mean = mean, variation = so_far((rate * processes[, "spread"])^2) / mean^2)
}

# Equation 4 of Wang et al. at some `places`: each has the `steps`, its own `step` among them, and
# its `index` within that. There is a row of `processes` for each step.
expected_gaps <- function(family, processes, places) {
  wear <- carried_wear(processes, places$steps)
  processes[, "a"] <- processes[, "a"] * wear$mean
  own <- processes[places$step, , drop = FALSE]
  trp_mean_gap_cpp(family, own, places$index) * (1 + wear$variation[places$step])
}

# The places of all the fitted gaps, or of those that are `kept`.
gap_places <- function(fit, kept = TRUE) {
  steps <- gap_steps(fit)
  list(steps = steps, step = step_of_gaps(steps)[kept], index = sequence(steps$count)[kept])
}

# The real number of the gap whose expectation, given the throughput before it, is at `gap` for
# good. `processes_of(k)` gives step k's processes, a row for each cell, and the `normals` say how
# far each cell's throughput runs ahead of its expectation.
stepped_crossing <- function(processes_of, steps, gap, normals = 0) {
  wear <- 1
  variance <- 0
  crossing <- NA
  for (k in seq_along(steps$count)) {
    at <- as.data.frame(processes_of(k))
    rate <- at$b / at$a
    failing_wear <- ifelse(at$b == 0, 1 / gap, at$b / expm1(at$b * gap)) / at$a
    left <- (failing_wear - wear) / rate
    spread <- sqrt(variance / rate^2 + at$spread^2 * pmax(left, 0))
    # In groups from the step's start. A gap stands at its middle.
    reached <- ifelse(
      rate > 0, pmax(0.5 + left - normals * spread, 0), ifelse(wear < failing_wear, Inf, 0)
    )
    reached[at$a <= 0] <- Inf
    found <- ifelse(reached < steps$count[[k]], steps$start[[k]] + reached + 0.5, NA)
    crossing <- ifelse(reached == 0 & !is.na(crossing), crossing, found)
    wear <- wear + rate * steps$count[[k]]
    variance <- variance + (rate * at$spread)^2 * steps$count[[k]]
  }
  pmax(unbounded_as_infinite(crossing), 1)
}

# Each step's rough a and b, as in rough_processes(), from one regression: a gap is about 1 / trend.
rough_steps <- function(problem) {
  x <- problem$design$a
  own <- x[problem$unit, , drop = FALSE]
  cell <- cumsum(!problem$continues)[problem$unit]
  wear <- apply(own * problem$length, 2, function(x) stats::ave(x, cell, FUN = cumsum) - x / 2)
  kept <- problem$status == 1
  line <- stats::lm.fit(cbind(own, wear)[kept, ], -log(problem$length[kept]))
  if (anyNA(line$coefficients)) {
    stop_cyclelife(
      "These steps cannot tell the stress's effect on capacity from its effect on fade.",
      i = "Lower {.arg group}, or hold each stress for several groups."
    )
  }
  lines <- x %*% matrix(line$coefficients, ncol = 2)
  cbind(a = exp(lines[, 1]), b = lines[, 2], scatter = sqrt(mean(line$residuals^2)))
}

# A cell is predicted under the steps that it went through.
#' @export
predict_cells.cyclelife_atrp <- function(fit, refitted, # nolint: object_name_linter.
                                         units, seen, ...) {
  if (!is_step_test(fit)) {
    return(NextMethod())
  }
  profiles <- lapply(units, cell_profile, paths = fit)
  distinct <- unique(profiles)
  found <- lapply(distinct, function(profile) predict(refitted, profile = profile, ...))
  take_rows(do.call(rbind, found), match(profiles, distinct))
}
