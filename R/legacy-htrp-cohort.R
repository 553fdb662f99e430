# A cohort is a set of drawn cells on one schedule of stresses, ready for the core to age.

# The typical cell's parameters at each row of `x`, stacked, with a column for each draw. `normals`
# gives the standard normals for the part of the departure that the tested levels do not determine.
level_parameters <- function(fit, x, columns, normals) {
  hierarchy <- fit$hierarchy
  points <- stress_coordinates(hierarchy$space, x)
  loadings <- lapply(seq_len(nrow(x)), function(k) level_loadings(points[k, ], hierarchy))
  parameters <- hierarchy$centre + do.call(rbind, loadings) %*%
    fit$draws$shared[, columns, drop = FALSE]
  if (ncol(points) == 0) {
    return(parameters)
  }
  size <- length(hierarchy$centre)
  is_life <- seq_len(size) == life_row
  departs <- c(TRUE, hierarchy$life_departs, rep(hierarchy$shape_departs, size - 2))
  unseen <- function(anchors, rows) {
    unseen_root(hierarchy$space, points, anchors) %x% (cell_loadings(hierarchy) * (rows & departs))
  }
  root <- unseen(hierarchy$space$life_anchors, is_life) +
    unseen(hierarchy$space$other_anchors, !is_life)
  scales <- fit$draws$scales[rep(effect_scales(hierarchy, "level"), nrow(x)), columns, drop = FALSE]
  parameters + root %*% (scales * normals(nrow(root)))
}

# A root of the departure's covariance among `points`, given its values at the anchors. Where there
# are more levels than anchors, the cells' own effects already hold the levels' usual remainder.
unseen_root <- function(space, points, anchors) {
  left <- departure_kernel(points, points) - tcrossprod(departure_basis(points, anchors))
  origin <- points[1, , drop = FALSE]
  usual <- departure_kernel(origin, origin)[[1]] -
    mean(rowSums(departure_basis(space$tested, anchors)^2))
  parts <- eigen(left, symmetric = TRUE)
  kept <- pmax(parts$values - usual - 1e-8, 0)
  parts$vectors %*% (sqrt(kept) * t(parts$vectors))
}

# A schedule has the design matrix `x` of its levels, and each step's `start` and `curve`.
constant_schedule <- function(x) list(x = rbind(x), start = 0, curve = 1L)

new_cohort <- function(fit, schedule, parameters, noisiness, history = matrix(0, 0, 5)) {
  noisiness <- rep_len(noisiness, ncol(parameters))
  errors <- fit$state$errors * rbind(noisiness, 1, noisiness)
  list(
    trend = fit$hierarchy$trend, start = schedule$start, curve = schedule$curve,
    parameters = parameters, errors = errors, history = history
  )
}

add_own_effects <- function(fit, parameters, own) {
  shift <- cell_loadings(fit$hierarchy) %*% own
  parameters + shift[rep_len(seq_len(nrow(shift)), nrow(parameters)), , drop = FALSE]
}

typical_cohort <- function(fit, schedule, count = predictive_draws) {
  normals <- function(rows) fixed_normals(rows, count, 1)
  new_cohort(
    fit, schedule, level_parameters(fit, schedule$x, posterior_columns(fit, count), normals), 1
  )
}

new_cell_cohort <- function(fit, schedule, count = predictive_draws) {
  scales <- fit$draws$scales[effect_scales(fit$hierarchy, "cell"), posterior_columns(fit, count)]
  own <- scales * fixed_normals(nrow(scales), count, 2)
  parameters <- add_own_effects(fit, typical_cohort(fit, schedule, count)$parameters, own)
  # Sorted, so that the result does not depend on the cells' names.
  noisiness <- sort(fit$state$noisiness)
  new_cohort(
    fit, schedule, parameters, noisiness[ceiling(stats::ppoints(count) * length(noisiness))]
  )
}

# Fitted cell number `unit`, given its record. After that it follows `future`, or its last stress.
own_cohort <- function(fit, unit, future = NULL, count = predictive_draws) {
  record <- fit$records[[unit]]
  schedule <- join_schedules(record_schedule(fit, record), future, max(record$blocks[, "end"]))
  columns <- posterior_columns(fit, count)
  state <- fit$state
  state$own <- state$own[, unit, drop = FALSE]
  state$noisiness <- state$noisiness[unit]
  state$inflation <- state$inflation[unit]
  own <- htrp_own_effects_cpp(
    htrp_problem(fit$hierarchy, list(record)), state, fit$draws$shared[, columns, drop = FALSE],
    fit$draws$scales[, columns], fixed_normals(nrow(state$own), count, 2)
  )
  typical <- typical_cohort(fit, schedule, count)$parameters
  # The record was fitted without any unseen departure at its own levels, so it gets none here.
  seen <- seq_len(length(record$levels) * nrow(own))
  none <- function(rows) matrix(0, rows, count)
  typical[seen, ] <- level_parameters(fit, record_schedule(fit, record)$x, columns, none)
  new_cohort(fit, schedule, add_own_effects(fit, typical, own), state$noisiness, record$blocks)
}

record_schedule <- function(fit, record) {
  x <- design_matrix(fit$design, take_rows(fit$tested, record$levels))
  list(x = x, start = record$start, curve = record$curve)
}

join_schedules <- function(past, future, age) {
  if (is.null(future)) {
    return(past)
  }
  before <- past$start < age
  after <- seq_along(future$start) >= findInterval(age, future$start)
  list(
    x = rbind(past$x, future$x), start = c(past$start[before], pmax(future$start[after], age)),
    curve = c(past$curve[before], nrow(past$x) + future$curve[after])
  )
}

# The schedule of a stress profile, in which each row holds from its cycle on.
profile_schedule <- function(fit, profile, from_start = TRUE) {
  profile <- check_newdata(fit$design, profile, arg = "profile")
  columns <- c(fit$design$cycle, fit$design$variables)
  check_columns(profile, columns, "profile", "Each row gives a cycle, and the stress from then on.")
  for (column in columns) check_complete_column(profile, column)
  ages <- check_whole_times(check_times(profile, fit$design$cycle), fit$design$cycle) - fit$origin
  if (anyDuplicated(ages)) {
    stop_cyclelife(
      "{.arg profile} has two rows for cycle {ages[anyDuplicated(ages)] + fit$origin}."
    )
  }
  if (from_start && min(ages) > 1) {
    stop_cyclelife(
      "{.arg profile} does not say what the stress is before cycle {min(ages) + fit$origin}.",
      i = "Start it at cycle {fit$origin + 1}."
    )
  }
  rows <- order(ages)
  rows <- rows[seq_along(rows) >= findInterval(1, ages[rows])]
  levels <- stress_levels(take_rows(profile[fit$design$variables], rows))
  if (nrow(levels$table) > 100) {
    stop_cyclelife("{.arg profile} has more than 100 different stresses.", i = "Round them.")
  }
  steps <- stress_schedule(pmax(ages[rows] - 1, 0), levels$index)
  stress <- take_rows(levels$table, steps$levels)
  list(x = design_matrix(fit$design, stress, "profile"), start = steps$start, curve = steps$curve)
}
