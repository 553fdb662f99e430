# The population of a model of the first failure. A case has the `shares` of its kinds of user, the
# time up to which their duties are `logged`, and for each of the `kinds` and each cause the
# `cases` of that cause's own population, with the share of the time that is spent in each.

# The normal deviates of the shares at which each cause's lives are tabulated.
cause_deviates <- list(worn = seq(-4.2, 3.15, by = 0.35), lives = seq(-6, 4.5, by = 0.15))

#' @export
life_population.cyclelife_competing <- function(fit, newdata, # nolint: object_name_linter.
                                                threshold, settings = list()) {
  fit <- check_fit(fit)
  if (!is.null(settings$method)) check_choice(settings$method, "posterior", "method")
  if (!is.null(threshold)) {
    warn_cyclelife("{.arg threshold} is not used: {.fn competing_risks} has those of its causes.")
  }
  profile <- settings$profile
  newdata <- newdata %||% if (is.null(profile) && !is.null(fit[["stress"]])) {
    stress_levels(fit$stress)$table
  }
  newdata <- check_table(newdata %||% data.frame(row.names = 1L), TRUE, settings$arg %||% "newdata")
  users <- if (is_duty(profile)) {
    mix_parts(with_repeats(profile))
  } else {
    list(duties = list(profile), shares = 1)
  }
  causes <- causes_of(fit)
  causes <- causes[order(!vapply(causes, function(x) has_records(x$fit), NA))]
  kinds <- once_each(lapply(users$duties, function(profile) {
    lapply(causes, cause_population, newdata, replace(settings, "profile", list(profile)))
  }))
  all <- do.call(c, kinds)
  index <- do.call(cbind, lapply(all, `[[`, "index"))
  known <- which(!is.na(rowSums(index)))
  level <- stress_levels(as.data.frame(unname(take_values(index, known))))$index
  first <- known[match(seq_len(max(level, 0)), level)]
  conditions <- do.call(cbind, unname(lapply(all, `[[`, "conditions")))
  conditions <- conditions[!duplicated(names(conditions))]
  cases <- lapply(first, function(row) {
    list(
      shares = users$shares, logged = logged_until(fit, profile),
      kinds = lapply(kinds, lapply, function(found) found$case(row))
    )
  })
  shown <- take_rows(conditions, first)
  labels <- if (is.null(profile)) stress_labels(shown) else profile_labels(fit, shown, profile)
  modelled <- remembering(function(cases, best) {
    core_causes(fit, kinds[[1]], cases, settings, best)
  })
  executor <- new_executor(settings$threads, "Joining the causes")
  draw <- function(cases, best = FALSE) {
    draw_first_failures(fit, modelled(cases, best), cases, executor)
  }
  population <- new_population(
    conditions, replace(rep(NA_integer_, nrow(index)), known, level), cases,
    labels[seq_along(first)], draw
  )
  if (is.null(fit[["sampling"]])) population <- with_best_estimates(population)
  c(population, list(
    notes = unique(parts_of(all, "notes")), modelled = modelled, causes = names(causes),
    uses = lapply(first, function(row) {
      if (is_duty(profile)) do.call(rbind, lapply(kinds, joined_use, row))
    })
  ))
}

# A verdict asks several things of one case in turn, and its tables are most of the work.
remembering <- function(work) {
  latest <- list()
  function(...) {
    if (!identical(latest$input, list(...))) latest <<- list(input = list(...), result = work(...))
    latest$result
  }
}

# The condition that is most like a duty, with the stresses of all causes.
joined_use <- function(found, row) {
  use <- do.call(cbind, unname(lapply(found, function(x) x$use(row))))
  use[!duplicated(names(use))]
}

# A cause's own population, with each row's `index`, its `case(row)` and its `use(row)`, and the
# `shares` of its lives to tabulate. Those have the `deviates` at which the core joins them: of a
# group in series for wear, and else of the whole unit.
cause_population <- function(cause, newdata, settings) {
  pack <- settings[["pack"]] %||% battery_pack()
  if (!has_records(cause$fit)) {
    cells <- if (cause$per_pack) 1 else pack$series * pack$parallel
    return(c(
      lives_population(cause, newdata, settings),
      list(
        deviates = cause_deviates$lives,
        shares = cell_share(stats::pnorm(cause_deviates$lives), cells)
      )
    ))
  }
  found <- naming_cause(cause$name, life_population(cause$fit, newdata, cause$threshold, settings))
  shares <- stats::pnorm(cause_deviates$worn)
  c(found[c("index", "conditions", "draw")], list(
    notes = about_cause(cause$name, found$notes), ratio = 1, shares = shares,
    deviates = stats::qnorm(cell_share(shares, pack$series)),
    case = function(row) list(cases = found$cases[found$index[[row]]], shares = 1),
    use = function(row) found$uses[[found$index[[row]]]]
  ))
}

# A duty is so many conditions for a life model, each for an equal share of the time.
duty_conditions <- 24

lives_population <- function(cause, newdata, settings) {
  variables <- cause$fit$design$variables
  profile <- settings$profile
  if (is.data.frame(profile) && any(variables %in% names(profile))) {
    stop_cyclelife(
      "The life model of {some(cause$name)} cannot follow a data frame as {.arg profile}.",
      i = "Give a duty from {.fn duty_cycle}."
    )
  }
  varied <- if (is_duty(profile)) intersect(variables, duty_stresses(profile))
  dwell <- list(table = data.frame(row.names = 1L), index = 1L)
  if (length(varied) > 0) {
    level <- stress_levels(profile$dwell$stress[varied])
    chosen <- weighted_quantile(
      level$index, profile$dwell$amount, stats::ppoints(duty_conditions, 0.5)
    )
    dwell <- stress_levels(take_rows(level$table, chosen))
  }
  count <- nrow(dwell$table)
  rows <- take_rows(newdata, rep(seq_len(nrow(newdata)), each = count))
  rows[varied] <- take_rows(dwell$table, rep(seq_len(count), nrow(newdata)))
  found <- naming_cause(cause$name, life_population(cause$fit, rows, NULL, settings["arg"]))
  index <- matrix(found$index, count)
  conditions <- take_rows(
    found$conditions[setdiff(variables, varied)], seq_len(nrow(newdata)) * count
  )
  list(
    index = index[1, ], conditions = conditions, draw = found$draw, limits = found$limits,
    notes = about_cause(cause$name, found$notes), ratio = cause$ratio,
    case = function(row) {
      list(cases = found$cases[index[, row]], shares = tabulate(dwell$index) / length(dwell$index))
    },
    use = function(row) {
      given <- take_rows(conditions, row)
      if (length(varied) > 0) cbind(given, mean_stresses(profile$dwell)[varied]) else given
    }
  )
}
