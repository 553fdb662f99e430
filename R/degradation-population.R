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
  found <- population_cases(fit, newdata, settings)
  schedules <- found$schedules
  limit <- unit_free(to_working(fit$scale, threshold))
  wear <- limit - first_starts(fit, schedules)
  warn_about_lives(fit, found$labels, threshold, FALSE, wear <= 0, fit$scale$direction)
  notes <- c(found$notes, check_cases(fit, found, wear))
  times <- as.numeric(settings[["times"]])
  p <- settings[["p"]] %||% if (length(times) == 0) 0.1 else numeric()
  if (!is.null(found[["held_from"]]) && length(times) > 0) {
    warn_held_row(fit, found, working_times(fit, times), "the time that is asked for")
  } else if (!is.null(found[["held_from"]])) {
    lives <- vapply(schedules, \(x) wear_lives(mean_cell(fit, x), limit, new_executor(1)), 0)
    warn_held_row(fit, found, lives)
  }
  if (is.null(settings[["bands"]])) {
    check_sudden_population(fit, schedules, found$labels, limit, p, times, settings)
  } else {
    fit <- thinned_fit(fit, settings$draws)
  }
  population <- new_population(
    found$conditions, found$index, schedules, found$labels,
    function(schedules) draw_populations(fit, schedules, limit, settings)
  )
  uses <- lapply(schedules, function(x) do.call(rbind, lapply(schedule_parts(x), `[[`, "use")))
  c(population, list(notes = notes, uses = uses))
}

#' @export
response_population.cyclelife_degradation <- function(fit, newdata, # nolint: object_name_linter.
                                                      times, settings = list()) {
  fit <- check_fit(fit)
  found <- population_cases(fit, newdata, settings)
  times <- working_times(fit, times)
  warn_held_row(fit, found, max(times), "the time that is asked for")
  wear <- vapply(found$schedules, function(schedule) {
    check_logged_times(fit, schedule, times)
    parts <- vapply(schedule_parts(schedule), function(part) {
      degradation_values_cpp(
        mean_cell(fit, part), clocks_along(part, max(times)), "wear", new_executor(1)
      )
    }, 0)
    sum(parts * schedule[["shares"]] %||% 1)
  }, 0)
  if (!is.null(settings[["bands"]])) fit <- thinned_fit(fit, settings$draws)
  executor <- new_executor(settings$threads, "Simulating cells")
  draw <- function(schedule, p) {
    values <- population_answers(
      fit, list(schedule), settings$pack, executor
    )(1, numeric(), p, times)
    responses <- from_working(fit$scale, values)
    if (!is.null(fit[["sudden"]])) {
      responses[values == Inf] <- stats::median(fit$sudden$after)
      if (any(colMeans(values == Inf) > 0.025)) warn_sudden_decides(fit, schedule$label)
    }
    responses
  }
  list(
    conditions = found$conditions, index = found$index,
    cases = Map(c, found$schedules, label = found$labels),
    labels = found$labels, draw = draw, notes = c(found$notes, check_cases(fit, found, wear)),
    direction = fit$scale$direction, is_size = fit$scale$size
  )
}

# Cases with all their `schedules`, and the `conditions` to show.
population_cases <- function(fit, newdata, settings) {
  check_pack_spread(fit, settings$pack)
  found <- prediction_cases(
    fit, newdata, settings$profile, FALSE, "life", settings$arg %||% "newdata"
  )
  shown <- found[["shown"]] %||% c(condition_columns(fit$design), fit$design[["batch"]])
  schedules <- lapply(seq_along(found$labels), found$schedule)
  found$schedule <- function(case) schedules[[case]]
  c(
    found,
    list(schedules = schedules, conditions = found$newdata[intersect(shown, names(found$newdata))])
  )
}

working_times <- function(fit, times) {
  ((if (on_checkups(fit)) times else floor(times)) - fit$origin) / fit$units[[1]]
}

first_starts <- function(fit, schedules) {
  first <- lapply(schedules, function(schedule) {
    part <- schedule_parts(schedule)[[1]]
    take_sites(part$sites, part$steps$visit[[1]])
  })
  if (length(first) > 0) typical_starts(fit, do.call(join_sites, first))
}

# The function that new_population() describes.
draw_populations <- function(fit, schedules, limit, settings) {
  answer <- population_answers(
    fit, schedules, settings$pack, new_executor(settings$threads, "Simulating cells")
  )
  function(case, p = numeric(), times = numeric(), by_kind = FALSE) {
    schedule <- schedules[[case]]
    times <- working_times(fit, times)
    check_logged_times(fit, schedule, times)
    if (by_kind) {
      shares <- schedule[["shares"]] %||% 1
      return(
        list(
          kinds = lapply(seq_along(shares), \(k) answer(case, limit, numeric(), times, k)),
          shares = shares
        )
      )
    }
    found <- answer(case, limit, p, times)
    list(
      lives = on_clock(fit, logged_lives(fit, schedule, found[, seq_along(p), drop = FALSE])),
      failed = found[, length(p) + seq_along(times), drop = FALSE]
    )
  }
}

# A function that gives the core's answers for a case, or for one `part` of it, with a row for each
# draw. The schedules are drawn together, as their lacks of fit and their gaps are correlated.
population_answers <- function(fit, schedules, pack, executor) {
  drawn <- drawn_populations(fit, schedules, pack)
  function(case, limit, p, times = numeric(), part = NULL) {
    populations <- drawn(case, part)
    t(degradation_population_cpp(populations, limit, p, times, core_pack(fit, pack), executor))
  }
}

# A function that gives the populations of a case, or of one `part` of it.
drawn_populations <- function(fit, schedules, pack = NULL) {
  hierarchy <- fit$hierarchy
  by_case <- lapply(schedules, schedule_parts)
  parts <- do.call(c, by_case)
  numbers <- split(seq_along(parts), rep(seq_along(by_case), lengths(by_case)))
  sites <- do.call(join_sites, lapply(parts, `[[`, "sites"))
  count <- ncol(fit$draws$shared)
  size <- nrow(hierarchy$parameters)
  check_memory(
    40 * length(sites$batch) * (size * count + length(sites$batch)),
    "Round the stresses, so that fewer differ."
  )
  normals <- fixed_source(count)
  parameters <- served_parameters(fit, sites, fit$draws, normals)
  levels <- vapply(parts, function(schedule) length(schedule$sites$batch), 0L)
  rows <- split(seq_len(nrow(parameters)), rep(seq_along(parts), size * levels))
  batches <- unique(parts_of(parts, "new_batch"))
  of_batch <- blocks_of_kind(hierarchy, "batch")
  batch_normals <- sapply(batches, function(batch) normals(length(of_batch)), simplify = FALSE)
  drifts <- level_drifts(parts, fit$draws$scales, normals)
  drawn <- function(number, share) {
    schedule <- parts[[number]]
    typical <- parameters[rows[[number]], , drop = FALSE]
    blocks <- scatter_blocks(hierarchy, schedule$sites)
    # The cells of one new batch share its effect, which is unknown.
    if (!is.null(schedule[["new_batch"]])) {
      own <- function(rows) batch_normals[[match(schedule$new_batch, batches)]]
      typical <- add_scatter(typical, hierarchy, of_batch, fit$draws, own)
      blocks <- hierarchy$cell
    }
    drawn_population(fit, schedule, typical, blocks, drifts[number, ], pack, share)
  }
  function(case, part = NULL) {
    shares <- if (is.null(part)) schedules[[case]][["shares"]] %||% 1 else 1
    Map(drawn, numbers[[case]][part %||% TRUE], shares)
  }
}

# Cells scatter along the `blocks` about the `typical` parameters, and about their level's `drifts`.
drawn_population <- function(fit, schedule, typical, blocks, drifts, pack = NULL, share = 1,
                             shared = fit$draws$shared) {
  draws <- served_draws(fit, schedule$sites)
  scales <- draws$scales
  hazard <- sudden_hazards(fit, schedule, seq_len(ncol(typical)))
  has_peers <- !is.null(pack) && pack$series * pack$parallel > 1
  c(drawn_cells(fit, schedule, typical, scales, drifts = drifts, shared = shared), list(
    directions = block_directions(fit$hierarchy, blocks, length(schedule$sites$batch)),
    scatter = rbind(
      block_scales(blocks, draws), take_values(scales, rownames(scales) == "cell_drift")
    ),
    sudden_rates = hazard$rates, sudden_shapes = hazard$shapes, share = share,
    spreads = spread_directions(fit, schedule, pack$spread),
    shared_directions = has_peers * sum(parts_of(blocks, "kind") == "batch")
  ))
}
