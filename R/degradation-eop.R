# The typical cell's life, and ratios of it.

#' @rdname eop
#' @inheritParams predict.cyclelife_degradation
#' @aliases eop.cyclelife_htrp
#' @export
eop.cyclelife_degradation <- function(fit, threshold, # nolint: object_name_linter.
                                      newdata = NULL, level = 0.95, replicates = 1000, ...,
                                      profile = NULL, threads = NULL) {
  check_no_dots(...)
  fit <- check_fit(fit)
  check_threshold(threshold, positive = fit$scale$log)
  check_enough_draws(predictive_draws, tail_probs(check_level(level)), "draw")
  cases <- prediction_cases(fit, newdata, profile, conditional = FALSE, "life")
  found <- lives_of_cases(fit, cases, threshold, typical_lives, new_executor(threads))
  if (is_duty(profile)) cases$newdata <- cases$newdata[cases$shown]
  typical_life_table(fit, cases, found$lives, level, replicates, if (!is_duty(profile)) profile) |>
    with_notes(c(cases$notes, found$notes))
}

# As single_lives(). A cell without random effects has one life of wear, so its median life is that
# or the median time to a sudden failure.
typical_lives <- function(fit, schedule, threshold, executor,
                          cells = typical_cells(fit, schedule)) {
  # Users who differ have no typical cell, so theirs is the median life of all.
  if (!is.null(schedule[["parts"]])) {
    lives <- population_answers(fit, list(schedule), NULL, executor)(1, threshold, 0.5)[, 1]
    return(list(lives = lives, by_wear = lives, start = first_starts(fit, list(schedule))))
  }
  lives <- by_wear <- wear_lives(cells, threshold, executor)
  if (!is.null(fit[["sudden"]])) {
    columns <- posterior_columns(fit, length(lives))
    lives <- pmin(lives, sudden_times(fit, schedule, columns, from = 0, amount = log(2)))
  }
  list(lives = lives, by_wear = by_wear, start = drawn_start(fit, cells))
}

#' @export
life_ratios.cyclelife_degradation <- function(fit, reference, # nolint: object_name_linter.
                                              newdata, threshold) {
  fit <- check_fit(fit)
  reference <- check_newdata(fit$design, reference, arg = "reference")
  if (!is.null(threshold)) check_threshold(threshold, positive = fit$scale$log)
  refuse_named_duties(fit, reference, newdata)
  base <- steady_cases(fit, reference, arg = "reference")
  if (nrow(reference) != 1 || anyNA(base$index)) stop_bad_reference()
  cases <- steady_cases(fit, newdata %||% constant_conditions(fit))
  notes <- c(base$notes, cases$notes)
  base <- base$schedule(1)
  ratios <- function(row) {
    other <- cases$schedule(cases$index[[row]])
    # Both are drawn together, as their lacks of fit are correlated.
    sites <- join_sites(base$sites, other$sites)
    drawn <- typical_cells(fit, steady_schedule(sites, base$rates))$drawn
    limit <- if (is.null(threshold)) reference_wear(fit) else to_working(fit$scale, threshold)
    if (is.null(threshold)) drawn <- without_parameters(fit, drawn, c("start", "break_in"))
    life <- function(visit, rates) {
      schedule <- steady_schedule(sites, rates, visit)
      cells <- errorless_cells(fit, schedule, drawn)
      typical_lives(fit, schedule, limit, new_executor(), cells)$lives
    }
    life(1, base$rates) / life(2, other$rates)
  }
  list(newdata = cases$newdata, known = which(!is.na(cases$index)), ratios = ratios, notes = notes)
}

refuse_named_duties <- function(fit, ...) {
  if (any(vapply(list(...), names_duties, NA, fit = fit))) {
    stop_cyclelife(
      "An acceleration factor compares constant conditions.",
      i = "For a duty, use {.fn compare_lives}."
    )
  }
}

# Those of the test at which no duty ran.
constant_conditions <- function(fit) {
  conditions <- tested_conditions(fit)
  if (is.null(fit$design[["duty"]])) conditions else take_rows(conditions, is.na(conditions$duty))
}

reference_wear <- function(fit) exp(fit$hierarchy$losses$main$log_reference_wear)

# Sets the parameters with the given `roles` to 0.
without_parameters <- function(fit, drawn, roles) drawn * !fit$hierarchy$parameters$role %in% roles

# The typical cell's working time to the reference wear, with a row for each column of `shared` and
# a column for each site. The parameters with the roles `left_out` do not count.
reference_lives <- function(fit, sites, rates, shared, left_out) {
  drawn <- without_parameters(fit, site_parameters(fit$hierarchy, sites, shared), left_out)
  lives <- lapply(seq_len(nrow(rates)), function(site) {
    own <- take_values(drawn, site_rows(fit$hierarchy, site))
    cells <- errorless_cells(fit, steady_schedule(NULL, rates[site, ]), own)
    wear_lives(cells, reference_wear(fit), new_executor(1))
  })
  do.call(cbind, lives)
}

# The typical cell's start at each site, under the posterior means.
typical_starts <- function(fit, sites) {
  rows <- site_rows(fit$hierarchy, seq_along(sites$batch), parameter_rows(fit$hierarchy, "start"))
  site_parameters(fit$hierarchy, sites, mean_draw(fit)$shared)[rows]
}

# The typical cell's start, and its time to the reference wear, at some of the tested `conditions`.
typical_at_levels <- function(fit, conditions = tested_conditions(fit)) {
  rates <- use_rates(fit, conditions)
  sites <- stress_sites(fit, conditions, rates > 0)
  lives <- reference_lives(fit, sites, rates, mean_draw(fit)$shared, c("start", "break_in"))
  for (row in if (names_duties(fit, conditions)) which(!is.na(conditions$duty))) {
    condition <- take_rows(conditions, row)
    schedule <- with_duty(
      fit, list(seen = 0), fit$duties[[condition$duty]], condition, rates[row, ]
    )
    cells <- mean_cell(fit, schedule, c("start", "break_in"))
    lives[, row] <- wear_lives(cells, reference_wear(fit), new_executor(1))
  }
  bind_stress(NULL, conditions, data.frame(
    cells = cells_at_levels(
      fit
    )[match(stress_labels(conditions), stress_labels(tested_conditions(fit)))],
    at_start = from_working(fit$scale, typical_starts(fit, sites)),
    life = on_clock(fit, lives[1, ])
  ))
}

cells_at_levels <- function(fit) {
  if (!is.null(rate_columns(fit$design))) {
    return(tabulate(stress_levels(fit$stress)$index))
  }
  level <- stress_levels(fit$levels[names(fit$tested)])$index
  tabulate(level[unlist(visited_levels(fit$records))], nrow(fit$tested))
}

# The sd of new cells' log lives about the typical one, from all their effects and slow errors, at
# the first cell's condition.
life_scatter <- function(fit) {
  fit <- without_drift(fit)
  schedule <- condition_schedule(fit, take_rows(fit$stress, 1))
  typical <- typical_cells(fit, schedule)
  limit <- drawn_start(fit, typical) + reference_wear(fit)
  life <- function(cells) wear_lives(cells, limit, new_executor(1))
  stats::mad(log(life(single_cells(fit, schedule)) / life(typical)), na.rm = TRUE)
}
