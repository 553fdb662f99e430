# How the degradation model takes part in planning: it simulates tests, and analyses them.

#' @export
test_planner.cyclelife_degradation <- function(model, target) { # nolint: object_name_linter.
  fit <- laboratory_fit(check_fit(model))
  if (!is.null(fit$design[["noise"]])) {
    stop_cyclelife(
      "Tests are planned with one laboratory's noise, and this pilot has {.arg noise}.",
      i = "Fit the pilot again to the laboratory's cells alone."
    )
  }
  if (!is.null(fit[["duties"]]) || any(is_varying(fit$records))) {
    stop_cyclelife(
      "Tests are planned at constant stresses, and this pilot has duties, or stresses that keep
       changing.",
      i = "Fit the pilot again to its cells at constant stresses."
    )
  }
  population <- life_population(fit, target$use, target$threshold, list(p = target$p %||% 0.5))
  if (max(observation_counts(fit)) == 1) {
    stop_cyclelife("Tests with one reading a specimen cannot be planned; this pilot is one.")
  }
  if (!is.null(target$lack_of_fit)) {
    stop_cyclelife(
      "This pilot has its own {.arg lack_of_fit}.", i = "Set its prior by {.fn degradation_prior}."
    )
  }
  if (length(population$index) != 1 || is.na(population$index)) stop_bad_use()
  target$use <- given_conditions(fit, population$conditions)
  target$limit <- unit_free(to_working(fit$scale, target$threshold))
  history <- model_history(fit)
  tested <- stress_levels(fit$stress)
  lives <- target_draws(fit, target)
  at_zero <- on_checkups(fit) && fit$scale$start != "zero"
  c(list(
    design = fit$design, origin = fit$origin, life = stats::median(lives),
    usual = list(
      levels = tested$table, counts = tabulate(tested$index), length = max(history$time),
      every = if (on_checkups(fit)) usual_step(history$time) else 1,
      cells = 1:5, lengths = 1:4 / 4, simulations = 30
    ),
    check = function(levels) check_planned_levels(fit, levels),
    is_far = function(levels) is_far_level(fit, levels),
    times = function(length, every) {
      times <- planned_times(length, every, fit$origin)
      if (sum(times > fit$origin + fit$burn_in) >= 3) c(if (at_zero) fit$origin, times)
    },
    draw = function(levels) draw_new_test(fit, target, levels),
    draw_future = function(levels, running) draw_continuation(fit, target, levels, running),
    analyse = function(test, probs) analyse_records(fit, target, test, probs),
    now = function(probs) drawn_target(lives, probs)
  ), linearised_planner(fit, target))
}

check_planned_levels <- function(fit, levels) {
  active <- use_rates(fit, levels, arg = "stresses") > 0
  terms <- loss_terms(fit$design, levels, active, "stresses")
  if (any(colSums(active) == 0)) stop_cyclelife("No planned level cycles its cells.")
  check_identified(active_terms(terms, active), fit$prior)
}

is_far_level <- function(fit, levels) {
  active <- use_rates(fit, levels) > 0
  sites <- stress_sites(fit, levels, active, "stresses")
  rowSums(site_gaps(fit, tested_ageing(fit), sites, active) > 1) > 0
}

# The target under each draw of a fit, on its clock.
target_draws <- function(fit, target) {
  schedule <- condition_schedule(fit, target$use)
  normals <- fixed_source(ncol(fit$draws$shared))
  typical <- typical_parameters(fit$hierarchy, schedule$sites, fit$draws, normals)
  drifts <- level_drifts(list(schedule), fit$draws$scales, normals)
  target_lives(fit, target, schedule, typical, drifts)
}

# The same for the `typical` parameters at the use condition.
target_lives <- function(fit, target, schedule, typical, drifts = 0) {
  limit <- unit_free(to_working(fit$scale, target$threshold))
  if (is.null(target$p)) {
    cells <- errorless_cells(fit, schedule, typical, drifts)
    return(on_clock(fit, typical_lives(fit, schedule, limit, new_executor(), cells)$lives))
  }
  blocks <- scatter_blocks(fit$hierarchy, schedule$sites)
  drawn <- drawn_population(fit, schedule, typical, blocks, drifts)
  lives <- degradation_population_cpp(
    list(drawn), limit, target$p, numeric(), core_pack(fit), new_executor()
  )
  on_clock(fit, lives[1, ])
}

# As degradation_model() would, but for the checks on its chains, which take most of a short run. A
# test without the column of batches has each cell of a batch of its own.
analyse_records <- function(fit, target, test, probs) {
  design <- fit$design
  formula <- refit_formula(design)
  formula[[2]] <- quote(.response)
  if (isTRUE(design[["batch"]] %in% names(test))) formula <- whole_formula(formula, design)
  test[[design$cycle]] <- test[[design$cycle]] - fit$origin
  history <- degradation_history(
    formula, test, design$unit, design$cycle, if (on_checkups(fit)) TRUE, further_formulas(design)
  )
  course <- response_course(history, fit$scale$direction)
  refit <- degradation_test(
    history, course, fit_curve(fit), fit$prior, fit$burn_in, sudden = fit[["drops_fail"]]
  )
  seed <- draw_seed()
  refit$sudden <- sample_sudden(refit, target$draws, seed, new_executor())
  refit$draws <- sample_posterior(refit, target$draws, seed, new_executor(), watched = FALSE)$draws
  drawn_target(fit$origin + target_draws(refit, target), probs)
}

# These quantiles are not drawn inwards by having few draws.
drawn_target <- function(lives, probs) {
  stats::quantile(lives, c(0.5, unlist(probs)), names = FALSE, type = 8)
}

# The fit with one random draw of its `draws` as the truth. It does not drift, so that a
# longer test sees what a shorter one forecasts.
with_truth <- function(fit, draws) {
  fit$draws <- take_draws(draws, sample.int(ncol(draws$shared), 1))
  fit <- without_drift(fit)
  if (!is.null(fit[["sudden"]])) {
    fit$sudden$draws <- fit$sudden$draws[, sample.int(ncol(fit$sudden$draws), 1), drop = FALSE]
  }
  fit
}

# The target's `life`, and the `typical` parameters with a column for each of the `sites` that were
# `seen`, then for each of the `levels`. The latter have `schedules`.
true_state <- function(truth, target, levels, seen = NULL) {
  use <- condition_schedule(truth, target$use)
  schedules <- lapply(seq_len(NROW(levels)), function(row) {
    condition_schedule(truth, take_rows(levels, row), "stresses")
  })
  sites <- do.call(join_sites, lapply(c(schedules, list(use)), `[[`, "sites"))
  if (!is.null(seen)) sites <- join_sites(seen, sites)
  typical <- typical_parameters(
    truth$hierarchy, sites, truth$draws, random_normals, length(seen$batch)
  )
  typical <- matrix(typical, ncol = length(sites$batch))
  life <- target_lives(truth, target, use, typical[, ncol(typical), drop = FALSE])
  list(life = as.vector(life), typical = typical, schedules = schedules)
}

draw_new_test <- function(fit, target, levels) {
  truth <- with_truth(fit, fit$draws)
  state <- true_state(truth, target, levels)
  blocks <- scatter_blocks(fit$hierarchy, list(batch = NA))
  seed <- draw_seed()
  list(life = state$life, run = function(plan) {
    new_cell_records(truth, target, levels, state$schedules, state$typical, blocks, plan, seed)
  })
}

# Each level has its own streams, so that a larger plan holds a smaller one's cells.
new_cell_records <- function(truth, target, levels, schedules, typical, blocks, plan, seed) {
  respond <- function(row, count, rows) {
    draws <- take_draws(truth$draws, rep(1, count))
    own <- seed + 3 * row
    normals <- function(size) matrix(standard_normals_cpp(size * count, own), size, count)
    parameters <- add_scatter(
      typical[, rep(row, count), drop = FALSE], truth$hierarchy, blocks, draws, normals
    )
    cells <- drawn_cells(truth, schedules[[row]], parameters, draws$scales, seed = own + 1)
    clocks <- row_clocks(truth, rows)
    measured_series(truth, schedules[[row]], cells, clocks, 0, own + 2)
  }
  planned_records(truth$design, levels, plan, respond, test_ending(truth, target))
}

test_ending <- function(fit, target) ending_rule(fit$scale$reference, target$threshold)

# The responses of drawn `cells` that have not failed suddenly by the time `from`.
measured_series <- function(truth, schedule, cells, clocks, from, seed) {
  values <- if (on_checkups(truth)) {
    degradation_values_cpp(cells, clocks, "series", new_executor(1))
  } else {
    every_cycle_series(cells, clocks, seed + 0.5e6)
  }
  # The rest were divided by the measurement at time 0.
  if (truth$scale$start == "fixed") values[clocks[, 1] == 0, ] <- 0
  responses <- from_working(truth$scale, values)
  if (!is.null(truth[["sudden"]])) {
    amount <- -stats::pnorm(standard_normals_cpp(ncol(values), seed), log.p = TRUE)
    deaths <- sudden_times(truth, schedule, rep(1, ncol(values)), from, amount)
    responses[outer(clocks[, 1], deaths, ">=")] <- stats::median(truth$sudden$after)
  }
  responses
}

# Among every cycle, the white noise is that of a mean of neighbouring rows. Drawn for each row it
# would average away, so the rows of such a stretch share it.
every_cycle_series <- function(cells, clocks, seed) {
  white <- cells$scales["sigma_white", ]
  cells$scales["sigma_white", ] <- 0
  stretch <- ceiling(most_observations[["every_cycle"]] * clocks[, 1]^(2 / 3))
  noise <- vapply(seq_along(white), function(cell) {
    white[[cell]] * standard_normals_cpp(max(stretch), seed + 1e6 * cell)[stretch]
  }, stretch)
  degradation_values_cpp(cells, clocks, "series", new_executor(1)) + noise
}

draw_continuation <- function(fit, target, levels, running) {
  truth <- with_truth(fit, fit$cell_draws)
  state <- true_state(truth, target, levels, fit$sites)
  history <- measured_rows(model_history(fit))
  seen <- records_so_far(fit, history)
  units <- running_units(fit, target, history, running)
  seed <- draw_seed()
  # New cells are of one new batch.
  added <- state$typical[, -seq_along(fit$sites$batch), drop = FALSE]
  added[] <- add_scatter(
    matrix(added), fit$hierarchy, blocks_of_kind(fit$hierarchy, "batch"), truth$draws,
    random_normals
  )
  run <- function(more, every, plan = NULL) {
    later <- lapply(units, function(unit) {
      times <- max(history$time[history$unit == unit]) + planned_times(more, every)
      continued_record(truth, target, unit, state$typical, times, seed - 2 * unit)
    })
    new <- if (!is.null(plan)) {
      own <- fit$hierarchy$cell
      new_cell_records(truth, target, levels, state$schedules, added, own, plan, seed)
    }
    if (!is.null(new) && !is.null(fit$design[["batch"]])) {
      new[[fit$design$batch]] <- names_beside("new", unique(seen[[fit$design$batch]]))
    }
    do.call(rbind, c(list(seen), later, list(new)))
  }
  list(life = state$life, run = run, running = length(units))
}

# As plain columns, to which simulated rows can be added.
records_so_far <- function(fit, history) {
  design <- fit$design
  table <- history$data[unique(c(design$variables, design[["carried"]]))]
  table[[design$unit]] <- paste("cell", history$unit)
  table[loss_clocks(design)] <- as.data.frame(clock_counts(history))
  for (batch in design[["batch"]]) table[[batch]] <- exact_labels(table[[batch]])
  table$.response <- history$response
  table
}

running_units <- function(fit, target, history, running) {
  last <- !duplicated(history$unit, fromLast = TRUE)
  working <- history$unit[last][!test_ending(fit, target)(history$response[last])]
  named <- match_units(running %||% fit$cells, fit$cells, "Cell", "Correct it in `running`.")
  setdiff(intersect(working, named), which(failed_suddenly(fit$records)))
}

continued_record <- function(truth, target, unit, typical, times, seed) {
  design <- truth$design
  hierarchy <- truth$hierarchy
  schedule <- fitted_schedule(truth, unit)
  drawn <- matrix(typical[, schedule$levels]) |>
    add_effects(hierarchy, hierarchy$cell, cell_effects(truth$draws, unit))
  seen <- schedule$record$observations
  cell <- drawn_cells(truth, schedule, drawn, truth$draws$scales, seen, seed)
  clocks <- clocks_along(schedule, (times - truth$origin) / truth$units[[1]])
  responses <- measured_series(truth, schedule, cell, clocks, open_from(schedule), seed + 1)[, 1]
  rows <- take_rows(truth$levels, schedule_levels(schedule, clocks))
  for (batch in design[["batch"]]) rows[[batch]] <- exact_labels(rows[[batch]])
  rows[loss_clocks(design)] <- user_clocks(truth, clocks)
  rows[c(design$unit, design$cycle, ".response")] <- list(paste("cell", unit), times, responses)
  take_rows(rows, still_on_test(responses, test_ending(truth, target)))
}
