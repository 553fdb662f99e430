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

# A function that gives the core's Causes for one of the `cases`, which are drawn together. With
# `best`, it has the estimates as its one draw.
core_causes <- function(fit, populations, cases, settings, best) {
  tables <- lapply(stats::setNames(nm = names(populations)), function(name) {
    cause_tables(populations[[name]], lapply(cases, function(x) lapply(x$kinds, `[[`, name)), best)
  })
  worn <- names(fit[["threshold"]])
  order <- once(function() paired_draws(fit, lapply(tables, function(x) x(1, 1)), settings$draws))
  function(case) {
    kinds <- lapply(seq_along(cases[[case]]$shares), function(kind) {
      causes <- Map(function(table, population, columns) {
        list(deviates = population$deviates, log_lives = table(case, kind)[, columns, drop = FALSE])
      }, tables, populations, order())
      list(share = cases[[case]]$shares[[kind]], causes = causes)
    })
    columns <- rep_len(seq_len(ncol(fit$correlations)), length(order()[[1]]))
    list(
      kinds = kinds, correlated = length(worn), series = settings[["pack"]]$series %||% 1,
      correlations = fit$correlations[, columns, drop = FALSE]
    )
  }
}

# The core takes this for the log of an infinite life.
endless_log_life <- 60

# A function that gives a cause's log lives, with a row for each share and a column for each draw.
# `parts` has its case for each case and kind of user.
cause_tables <- function(population, parts, best) {
  flat <- do.call(c, parts)
  cases <- do.call(c, lapply(flat, `[[`, "cases"))
  counts <- lengths(lapply(flat, `[[`, "cases"))
  drawn <- if (!best) population$draw(cases)
  lives <- function(number) {
    if (best) {
      return(t(population$limits$life(cases[[number]], population$shares, c(0, 1))[, 1]))
    }
    drawn(number, p = population$shares)$lives
  }
  latest <- list()
  function(case, kind) {
    part <- sum(lengths(parts)[seq_len(case - 1)]) + kind
    if (!identical(latest$case, case)) latest <<- list(case = case)
    key <- paste(kind)
    latest[[key]] <<- latest[[key]] %||% {
      numbers <- sum(counts[seq_len(part - 1)]) + seq_len(counts[[part]])
      rates <- Reduce(`+`, Map(\(k, share) share / pmax(lives(k), 0), numbers, flat[[part]]$shares))
      logs <- pmin(pmax(log(population$ratio / t(rates)), -endless_log_life), endless_log_life)
      for (row in seq_len(nrow(logs))[-1]) logs[row, ] <- pmax(logs[row, ], logs[row - 1, ])
      logs
    }
    latest[[key]]
  }
}

# Which draw of each cause goes with which. The first keeps its order, so that its chains can be
# told apart. Those of wear follow it as closely as their cells do, and the rest are shuffled.
paired_draws <- function(fit, tables, most = NULL) {
  worn <- length(fit[["threshold"]])
  counts <- vapply(tables, ncol, 0L)
  count <- if (worn > 0) max(counts[seq_len(worn)]) else min(counts, most)
  medians <- lapply(tables, function(x) rep_len(x[nrow(x) %/% 2, ], count))
  scores <- fixed_normals(length(tables), count, 300)
  scores[1, ] <- stats::qnorm(rank(medians[[1]], ties.method = "first") / (count + 1))
  if (worn > 1) {
    root <- chol(nearest_correlation(matrix(rowMeans(fit$correlations), worn)))
    scores[seq_len(worn), ] <- crossprod(root, scores[seq_len(worn), ])
  }
  lapply(seq_along(tables), function(k) {
    (order(medians[[k]])[rank(scores[k, ], ties.method = "first")] - 1) %% counts[[k]] + 1
  })
}

# Time 0 lies far before every life.
log_times <- function(times) pmax(log(times), -1e6)

# The function that new_population() describes.
draw_first_failures <- function(fit, modelled, cases, executor) {
  function(case, p = numeric(), times = numeric(), by_kind = FALSE) {
    model <- modelled(case)
    check_logged(fit, cases[[case]], times, "A time that is asked for")
    failed <- function(model) first_failed_cpp(model, log_times(times), executor)
    if (by_kind) {
      alone <- lapply(
        model$kinds, \(kind) replace(model, "kinds", list(list(replace(kind, "share", 1))))
      )
      return(list(kinds = lapply(alone, failed), shares = cases[[case]]$shares))
    }
    shares <- matrix(rep(p, each = ncol(model$correlations)), ncol(model$correlations))
    list(lives = first_lives(fit, model, cases[[case]], shares, executor), failed = failed(model))
  }
}

# `shares` has a row for each draw. Lives past the end of a log are not known.
first_lives <- function(fit, model, case, shares, executor) {
  lives <- exp(first_log_lives_cpp(model, shares, executor))
  if (is.finite(case$logged) && ncol(lives) > 0) {
    check_logged(fit, case, apply(lives, 2, stats::median), "The life")
  }
  lives <- replace(lives, lives > case$logged, Inf)
  if (fit$checkups) lives else ceiling(lives * (1 - 1e-5))
}

check_logged <- function(fit, case, times, subject) {
  if (any(times > case$logged * (1 + 1e-7), na.rm = TRUE)) {
    stop_past_duty(fit$design, case$logged, subject)
  }
}

# Life models have estimates of their own, which the medians of their draws only come near to.
with_best_estimates <- function(population) {
  drawn <- population$limits
  best <- function(...) population$draw(list(...), best = TRUE)
  with_estimate <- function(found, estimate) replace(found, seq_along(estimate), estimate)
  population$limits <- list(
    life = function(case, p, probs, banded = p) {
      with_estimate(drawn$life(case, p, probs), best(case)(1, p)$lives)
    },
    working = function(case, times, series, probs) {
      working <- (1 - best(case)(1, times = times)$failed)^series
      with_estimate(drawn$working(case, times, series, probs), working)
    },
    ratio = function(case, reference, p, probs) {
      ratio <- best(case)(1, p)$lives / best(reference)(1, p)$lives
      with_estimate(drawn$ratio(case, reference, p, probs), ratio)
    }
  )
  population$best_failed <- function(case, times) best(case)(1, times = times)$failed[1, ]
  population
}
