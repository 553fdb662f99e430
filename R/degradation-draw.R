# Draws cells on a schedule, for the core to age. Predictions use fixed random numbers, so that a
# fit always predicts the same.

# A source of standard normals: it gives so many rows, with a column for each of `count` cells.
fixed_source <- function(count, first = 1) {
  stream <- first - 1
  function(rows) {
    stream <<- stream + 1
    fixed_normals(rows, count, stream)
  }
}

random_normals <- function(rows) matrix(stats::rnorm(rows), rows, 1)

take_draws <- function(draws, columns) {
  lapply(draws, function(x) {
    if (is.matrix(x)) x[, columns, drop = FALSE] else x[, , columns, drop = FALSE]
  })
}

# The fit with at most `count` of its draws of what cells share, evenly spaced along the chains.
thinned_fit <- function(fit, count) {
  columns <- even_rows(seq_len(ncol(fit$draws$shared)), count)
  fit$draws <- take_draws(fit$draws, columns)
  if (!is.null(fit[["sudden"]])) fit$sudden$draws <- fit$sudden$draws[, columns, drop = FALSE]
  fit
}

# The posterior means, as one draw.
mean_draw <- function(fit) lapply(fit$draws, function(x) as.matrix(rowMeans(x)))

# The effects of the fitted cell `unit`, with a column for each of the `draws`.
cell_effects <- function(draws, unit) matrix(draws$cells[, unit, ], ncol = ncol(draws$shared))

block_scales <- function(blocks, draws) {
  draws$scales[as.character(parts_of(blocks, "scale")), , drop = FALSE]
}

# The typical cell's parameters under the `columns` of the draws, with the part of each process that
# the tested levels leave open. The first `seen` sites were fitted without that part, and at the
# `field`'s sites the draws have it as their `departures`.
typical_parameters <- function(hierarchy, sites, draws, normals, seen = 0,
                               columns = seq_len(ncol(draws$shared)), field = NULL) {
  parameters <- site_parameters(hierarchy, sites, draws$shared)[, columns, drop = FALSE]
  unseen <- seq_along(sites$batch) > seen
  blocks <- if (any(unseen)) blocks_of_kind(hierarchy, "process")
  fixed <- seq_along(field$batch)
  if (length(fixed) > 0) sites <- join_sites(field, sites)
  along <- Map(function(block, name) {
    process <- block_process(block, hierarchy)
    root <- site_root(process, sites, block$loss, c(fixed > 0, unseen))
    # They are drawn even if they are not used, so that the later random numbers stay the same.
    deviates <- normals(nrow(root))
    if (any(root != 0)) {
      known <- if (length(fixed) > 0) {
        draws$departures[rownames(draws$departures) == name, columns, drop = FALSE]
      }
      values <- given_first(root, root %*% deviates, known)
      values * rep(draws$scales[block$scale, columns], each = nrow(values))
    }
  }, blocks, names(blocks))
  open <- lengths(along) > 0
  if (!any(open)) {
    return(parameters)
  }
  directions <- block_directions(hierarchy, blocks[open])
  parameters + shifts_along(directions, along[open], length(unseen), length(columns))
}

# From normal `values` with the covariance of a `root`, those of the later rows given that the first
# are `known` (Matheron's rule). A small ridge keeps sites that are close from magnifying it.
given_first <- function(root, values, known) {
  if (is.null(known)) {
    return(values)
  }
  first <- seq_len(nrow(known))
  covariance <- tcrossprod(root, take_values(root, first))
  own <- take_values(covariance, first)
  misses <- solve(
    own + diag(1e-4 * max(own) + 1e-12, nrow(own)), known - take_values(values, first)
  )
  take_values(values, -first) + take_values(covariance, -first) %*% misses
}

# The typical cell's parameters with the gap to service, and with what the field has shown of both.
served_parameters <- function(fit, sites, draws, normals, seen = 0,
                              columns = seq_len(ncol(draws$shared))) {
  field <- if (!is.null(draws[["departures"]]) && is_served(sites)) fit$field$sites
  own <- take_draws(draws[intersect(c("scales", "field"), names(draws))], columns)
  typical_parameters(fit$hierarchy, sites, draws, normals, seen, columns, field) |>
    with_gaps(fit, sites, own, normals)
}

# The effects in which new cells differ: their own, and those of a batch unless it is a known one.
scatter_blocks <- function(hierarchy, sites) {
  c(hierarchy$cell, if (anyNA(sites$batch)) blocks_of_kind(hierarchy, "batch"))
}

add_scatter <- function(parameters, hierarchy, blocks, draws, normals) {
  add_effects(parameters, hierarchy, blocks, block_scales(blocks, draws) * normals(length(blocks)))
}

no_observations <- list(
  cell = integer(), time = matrix(0, 0, 1), width = numeric(), count = numeric(), value = numeric()
)

# The input of the core's forecasts. `drawn` has the parameters, and `scales` those of the errors.
# The cells took the columns of the `shared` effects in turn.
drawn_cells <- function(fit, schedule, drawn, scales, observations = no_observations,
                        seed = integration_seed, drifts = 0, shared = fit$draws$shared) {
  steps <- schedule$steps
  # The slow error of an older fit fades with time alone.
  if (!"wear_memory" %in% rownames(scales)) scales <- rbind(scales, wear_memory = Inf)
  c(core_form(fit$hierarchy), list(
    timetable = core_timetable(fit, schedule, shared),
    exposures = as.list(schedule[["record"]][["exposures"]]),
    drawn = drawn, scales = take_values(scales, with_source_scales(fit$hierarchy)),
    steps = list(cell = rep(1L, length(steps$visit)), visit = steps$visit, start = steps$start),
    rates = rbind(schedule$rates), observations = observations, seed = seed,
    drifts = rep_len(drifts, ncol(drawn)), drift_from = drift_start(fit, schedule)
  ))
}

# Cells that follow their paths exactly.
errorless_cells <- function(fit, schedule, drawn, drifts = 0, shared = fit$draws$shared) {
  is_memory <- sapply(with_source_scales(fit$hierarchy), endsWith, "memory")
  scales <- outer(is_memory, rep(1, ncol(drawn)))
  drawn_cells(fit, schedule, drawn, scales, drifts = drifts, shared = shared)
}

# The typical cell under the posterior means. The parameters with the roles `left_out` do not count.
mean_cell <- function(fit, schedule, left_out = NULL) {
  shared <- mean_draw(fit)$shared
  drawn <- without_parameters(fit, site_parameters(fit$hierarchy, schedule$sites, shared), left_out)
  if (!is.null(schedule[["timetable"]])) {
    schedule$timetable$alike <- c(schedule$timetable$alike, left_out)
  }
  errorless_cells(fit, schedule, drawn, shared = shared)
}

# The first few of some drawn cells.
first_cells <- function(cells, count) {
  columns <- seq_len(min(count, ncol(cells$drawn)))
  cells[c("drawn", "scales")] <- lapply(
    cells[c("drawn", "scales")], function(x) x[, columns, drop = FALSE]
  )
  replace(cells, "drifts", list(cells$drifts[columns]))
}

drawn_start <- function(fit, cells) {
  stats::median(cells$drawn[parameter_rows(fit$hierarchy, "start"), ])
}

typical_cells <- function(fit, schedule, count = predictive_draws) {
  normals <- fixed_source(count)
  columns <- posterior_columns(fit, count)
  drawn <- served_parameters(fit, schedule$sites, fit$draws, normals, 0, columns)
  scales <- fit$draws$scales[, columns, drop = FALSE]
  errorless_cells(fit, schedule, drawn, level_drifts(list(schedule), scales, normals))
}

# New cells or, if the schedule has a `unit`, that cell given its record.
single_cells <- function(fit, schedule, count = predictive_draws) {
  hierarchy <- fit$hierarchy
  normals <- fixed_source(count)
  is_new <- is.null(schedule[["unit"]])
  draws <- if (is_new) served_draws(fit, schedule$sites) else fit$cell_draws
  columns <- rep_len(seq_len(ncol(draws$shared)), count)
  scales <- draws$scales[, columns, drop = FALSE]
  blocks <- if (is_new) scatter_blocks(hierarchy, schedule$sites) else hierarchy$cell
  effects <- if (length(blocks) == 0) {
    matrix(0, 0, count)
  } else if (is_new) {
    block_scales(blocks, list(scales = scales)) * normals(length(blocks))
  } else {
    cell_effects(draws, schedule$unit)[, columns, drop = FALSE]
  }
  drawn <- served_parameters(fit, schedule$sites, draws, normals, schedule$seen, columns) |>
    add_effects(hierarchy, blocks, effects)
  drifts <- level_drifts(list(schedule), scales, normals) + cell_drifts(scales, normals)
  seen <- schedule[["record"]]$observations %||% no_observations
  drawn_cells(fit, schedule, drawn, scales, seen, drifts = drifts, shared = draws$shared)
}

# The working time from which a case's future is open.
open_from <- function(schedule) schedule[["record"]]$cells$end[1] %||% 0

# When each of the drawn cells fails suddenly, in working time.
drawn_deaths <- function(fit, schedule, count = predictive_draws) {
  seen <- schedule[["record"]]$cells$sudden_time %||% NA
  if (is.null(fit[["sudden"]]) || !is.na(seen)) {
    return(rep(min(seen, Inf, na.rm = TRUE), count))
  }
  amount <- -stats::pnorm(fixed_normals(1, count, 0)[1, ], log.p = TRUE)
  sudden_times(fit, schedule, posterior_columns(fit, count), open_from(schedule), amount)
}

# The response of each drawn cell once it has failed suddenly.
responses_after <- function(fit, schedule, count = predictive_draws) {
  seen <- schedule[["record"]]$cells$sudden_after %||% NA
  rep_len(if (is.na(seen)) fit$sudden$after else seen, count)
}
