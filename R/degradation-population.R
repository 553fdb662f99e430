# The population of new cells, draw by draw of the posterior.

#' @export
has_population.cyclelife_degradation <- function(fit) TRUE # nolint: object_name_linter.

#' @export
life_population.cyclelife_degradation <- function(fit, newdata, # nolint: object_name_linter.
                                                  threshold, settings = list()) {
  check_threshold(threshold, positive = check_fit(fit)$scale$log)
  if (!is.null(settings$method)) check_choice(settings$method, "posterior", "method")
  if (suppressWarnings(has_only_begun_wrongly(fit, threshold))) {
    stop_cyclelife(
      "{.code {response_label(fit$design)}} has so far risen, so the fit cannot say when it will
       fall to {threshold}.",
      i = "Test for longer, or fit with {.code direction = \"falls\"}."
    )
  }
  found <- if (is.null(settings$profile)) {
    steady_cases(fit, newdata, arg = settings$arg %||% "newdata")
  } else {
    profile_cases(fit, newdata, settings$profile)
  }
  schedules <- lapply(seq_along(found$labels), found$schedule)
  limit <- unit_free(to_working(fit$scale, threshold))
  wear <- limit - vapply(schedules, typical_start, 0, fit)
  warn_about_lives(fit, found$labels, threshold, FALSE, wear <= 0, fit$scale$direction)
  check_wear_seen(fit, wear, found$labels)
  shown <- c(condition_columns(fit$design), fit$design[["batch"]])
  if (!is.null(settings$profile)) shown <- setdiff(shown, fit$design$variables)
  new_population(
    found$newdata[intersect(shown, names(found$newdata))], found$index, schedules, found$labels,
    function(schedules) draw_populations(fit, schedules, limit, settings$threads)
  )
}

typical_start <- function(schedule, fit) {
  first <- take_places(schedule$places, schedule$steps[[1, "level"]])
  place_parameters(fit$hierarchy, first, as.matrix(rowMeans(fit$draws$shared)))[[1]]
}

# The schedules are drawn together, as their departures from the relationship are correlated.
draw_populations <- function(fit, schedules, limit, threads) {
  hierarchy <- fit$hierarchy
  places <- Reduce(join_places, lapply(schedules, `[[`, "places"))
  count <- ncol(fit$draws$shared)
  size <- length(hierarchy$centre)
  check_memory(
    40 * length(places$batch) * (size * count + length(places$batch)),
    "Round the stresses, so that fewer differ."
  )
  normals <- fixed_source(count)
  parameters <- typical_parameters(hierarchy, places, fit$draws, normals)
  levels <- vapply(schedules, function(schedule) length(schedule$places$batch), 0L)
  rows <- split(seq_len(nrow(parameters)), rep(seq_along(schedules), size * levels))
  batches <- unique(unlist(lapply(schedules, `[[`, "new_batch")))
  is_batch <- block_parts(hierarchy$shared, "kind") == "batch"
  batch_normals <- sapply(batches, function(batch) normals(sum(is_batch)), simplify = FALSE)
  function(case, p = numeric(), times = numeric()) {
    schedule <- schedules[[case]]
    typical <- parameters[rows[[case]], , drop = FALSE]
    blocks <- scatter_blocks(hierarchy, schedule$places)
    # The cells of one new batch share its effect, which is unknown.
    if (!is.null(schedule[["new_batch"]])) {
      own <- function(rows) batch_normals[[match(schedule$new_batch, batches)]]
      typical <- add_scatter(typical, hierarchy, hierarchy$shared[is_batch], fit$draws, own)
      blocks <- hierarchy$own
    }
    if (!on_checkups(fit)) times <- floor(times)
    found <- degradation_population_cpp(
      drawn_population(fit, schedule, typical, blocks), limit, p,
      (times - fit$origin) / fit$units[[1]], new_executor(threads, "Simulating cells")
    )
    list(lives = on_clock(fit, found$lives), failed = found$failed)
  }
}

# Cells scatter along the `blocks` about the `typical` parameters.
drawn_population <- function(fit, schedule, typical, blocks) {
  hazard <- sudden_hazards(fit, schedule, seq_len(ncol(typical)))
  unmoved <- matrix(0, nrow(typical), length(blocks))
  c(drawn_cells(fit, schedule, typical, fit$draws$scales), list(
    directions = add_effects(unmoved, blocks, diag(length(blocks))),
    scales = fit$draws$scales[scale_numbers(fit$hierarchy, blocks), , drop = FALSE],
    rate = schedule$rate, sudden_rates = hazard$rates, sudden_shapes = hazard$shapes
  ))
}
