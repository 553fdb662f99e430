# The population of new cells, draw by draw of the posterior. It has `notes` on how far it
# extrapolates. The shares `p` and the `times` that will be asked for may be among the `settings`,
# to tell whether sudden failures decide them; without either, B10 stands in.

#' @export
has_population.cyclelife_degradation <- function(fit) TRUE # nolint: object_name_linter.

#' @export
life_population.cyclelife_degradation <- function(fit, newdata, # nolint: object_name_linter.
                                                  threshold, settings = list()) {
  fit <- check_fit(fit)
  check_threshold(threshold, positive = fit$scale$log)
  if (!is.null(settings$method)) check_choice(settings$method, "posterior", "method")
  unreachable <- unreachable_threshold(fit, threshold)
  if (!is.null(unreachable)) stop_cyclelife("{unreachable}")
  found <- if (is.null(settings$profile)) {
    steady_cases(fit, newdata, arg = settings$arg %||% "newdata")
  } else {
    profile_cases(fit, newdata, settings$profile)
  }
  schedules <- lapply(seq_along(found$labels), found$schedule)
  limit <- unit_free(to_working(fit$scale, threshold))
  first <- lapply(schedules, function(x) take_sites(x$sites, x$steps$visit[[1]]))
  wear <- limit - if (length(first) > 0) typical_starts(fit, do.call(join_sites, first))
  warn_about_lives(fit, found$labels, threshold, FALSE, wear <= 0, fit$scale$direction)
  notes <- c(found$notes, check_fade_needed(fit, found, wear))
  times <- as.numeric(settings[["times"]])
  p <- settings[["p"]] %||% if (length(times) == 0) 0.1 else numeric()
  if (is.null(settings[["bands"]])) {
    check_sudden_population(fit, schedules, found$labels, limit, p, times, settings$threads)
  } else {
    fit <- thinned_fit(fit, settings$draws)
  }
  shown <- c(condition_columns(fit$design), fit$design[["batch"]])
  if (!is.null(settings$profile)) shown <- setdiff(shown, fit$design$variables)
  population <- new_population(
    found$newdata[intersect(shown, names(found$newdata))], found$index, schedules, found$labels,
    function(schedules) draw_populations(fit, schedules, limit, settings$threads)
  )
  c(population, list(notes = notes))
}

# The schedules are drawn together, as their lacks of fit are correlated.
draw_populations <- function(fit, schedules, limit, threads) {
  hierarchy <- fit$hierarchy
  sites <- do.call(join_sites, lapply(schedules, `[[`, "sites"))
  count <- ncol(fit$draws$shared)
  size <- nrow(hierarchy$parameters)
  check_memory(
    40 * length(sites$batch) * (size * count + length(sites$batch)),
    "Round the stresses, so that fewer differ."
  )
  normals <- fixed_source(count)
  parameters <- typical_parameters(hierarchy, sites, fit$draws, normals)
  levels <- vapply(schedules, function(schedule) length(schedule$sites$batch), 0L)
  rows <- split(seq_len(nrow(parameters)), rep(seq_along(schedules), size * levels))
  batches <- unique(parts_of(schedules, "new_batch"))
  of_batch <- blocks_of_kind(hierarchy, "batch")
  batch_normals <- sapply(batches, function(batch) normals(length(of_batch)), simplify = FALSE)
  drifts <- level_drifts(schedules, fit$draws$scales, normals)
  function(case, p = numeric(), times = numeric()) {
    schedule <- schedules[[case]]
    typical <- parameters[rows[[case]], , drop = FALSE]
    blocks <- scatter_blocks(hierarchy, schedule$sites)
    # The cells of one new batch share its effect, which is unknown.
    if (!is.null(schedule[["new_batch"]])) {
      own <- function(rows) batch_normals[[match(schedule$new_batch, batches)]]
      typical <- add_scatter(typical, hierarchy, of_batch, fit$draws, own)
      blocks <- hierarchy$cell
    }
    if (!on_checkups(fit)) times <- floor(times)
    found <- t(degradation_population_cpp(
      drawn_population(fit, schedule, typical, blocks, drifts[case, ]), limit, p,
      (times - fit$origin) / fit$units[[1]], new_executor(threads, "Simulating cells")
    ))
    list(
      lives = on_clock(fit, found[, seq_along(p), drop = FALSE]),
      failed = found[, length(p) + seq_along(times), drop = FALSE]
    )
  }
}

# Cells scatter along the `blocks` about the `typical` parameters, and about their level's `drifts`.
drawn_population <- function(fit, schedule, typical, blocks, drifts) {
  scales <- fit$draws$scales
  hazard <- sudden_hazards(fit, schedule, seq_len(ncol(typical)))
  c(drawn_cells(fit, schedule, typical, scales, drifts = drifts), list(
    directions = block_directions(fit$hierarchy, blocks, length(schedule$sites$batch)),
    scatter = rbind(block_scales(blocks, fit$draws), scales[rownames(scales) == "cell_drift", ]),
    sudden_rates = hazard$rates, sudden_shapes = hazard$shapes
  ))
}
