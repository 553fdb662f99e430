# The cases of a duty or a mix of duties. The schedule of a mix has its `parts` and their `shares`.
# That of a duty has its mean `use`, and is `known_until` a working time unless it repeats.

# Rows of `newdata` give what the duty lacks. Unless the duty is `named` by those rows, any stress
# that it overrides gets a warning.
duty_cases <- function(fit, newdata, duty, what, arg = "newdata", named = FALSE) {
  newdata <- check_questions(fit, newdata %||% data.frame(row.names = 1L), TRUE, arg)
  design <- fit$design
  service_clock(design)
  duties <- mix_parts(duty)$duties
  has_rates <- all(vapply(duties, sets_rates, NA))
  rates <- if (has_rates) {
    matrix(0, nrow(newdata), length(fit$units))
  } else {
    use_rates(fit, newdata, what, arg)
  }
  needed <- lacking_stresses(fit, duties, colSums(rates > 0, na.rm = TRUE) > 0)
  check_columns(
    newdata, needed, arg, "The duty does not give it. Add it here, or to the duty's log or climate."
  )
  if (!named) check_duty_overrides(fit, newdata, duty, has_rates)
  batch <- profile_batches(fit, newdata, NULL)
  given <- newdata[needed]
  keys <- cbind(stress_levels(given)$index, rates, match(batch, batch))
  cases <- distinct_cases(keys, !is.na(rowSums(rates)) & rowSums(is.na(given)) == 0)
  schedules <- lapply(cases$first, function(row) {
    for_each_duty(duty, function(one) {
      schedule <- with_duty(fit, list(seen = 0), one, take_rows(given, row), rates[row, ])
      in_batch(fit, schedule, batch[[row]])
    })
  })
  shown <- c(
    needed, if (!has_rates) rate_columns(design), intersect(design[["batch"]], names(newdata))
  )
  labels <- service_labels(
    take_rows(newdata[shown], cases$first), if (named) newdata$duty[cases$first]
  )
  if (has_rates && what == "response") newdata <- with_usage(fit, newdata, rates)
  list(
    newdata = newdata, labels = labels, index = cases$index, shown = shown,
    schedule = function(case) schedules[[case]]
  )
}

# The response under a duty is asked for on the main clock alone. Up to the duty's start, the others
# run at their `rates`.
with_usage <- function(fit, newdata, rates) {
  clocks <- loss_clocks(fit$design)
  for (k in if (clocks[[1]] %in% names(newdata)) which(!clocks %in% names(newdata))) {
    time <- pmax(clock_values(newdata, clocks[[1]]) - fit$origin, 0) / fit$units[[1]]
    newdata[[clocks[[k]]]] <- replace(time * rates[, k] * fit$units[[k]], !is.finite(time), 0)
  }
  newdata
}

service_labels <- function(stress, name = NULL) {
  duty <- if (is.null(name)) "the duty" else paste("duty", exact_labels(name), recycle0 = TRUE)
  if (ncol(stress) == 0) {
    rep_len(duty, nrow(stress))
  } else {
    paste(duty, "at", stress_labels(stress), recycle0 = TRUE)
  }
}

for_each_duty <- function(duty, make) {
  mix <- mix_parts(duty)
  parts <- lapply(mix$duties, make)
  if (length(parts) == 1) parts[[1]] else list(parts = parts, shares = mix$shares)
}

schedule_parts <- function(schedule) schedule[["parts"]] %||% list(schedule)

# Which part of a schedule each of `count` drawn cells follows.
drawn_parts <- function(schedule, count = predictive_draws) {
  findInterval(golden_shares(count), utils::head(cumsum(schedule[["shares"]] %||% 1), -1)) + 1
}

# The stresses that some of the `duties` lack, of the losses that run. Without the duty's own word
# on that, those that are `running` do.
lacking_stresses <- function(fit, duties, running) {
  lacking <- lapply(duties, function(duty) {
    active <- if (sets_rates(duty)) rep(duty$efc > 0, length(running)) else running
    used <- unlist(lapply(union(1, which(active)), loss_variables, design = fit$design))
    setdiff(used, duty_stresses(duty))
  })
  intersect(fit$design$variables, unlist(lacking))
}

check_duty_overrides <- function(fit, newdata, duty, has_rates) {
  given <- c(
    intersect(fit$design$variables, duty_stresses(duty)), if (has_rates) usage_clocks(fit$design)
  )
  ignored <- Filter(function(column) !all(is.na(newdata[[column]])), c(given, fit$design[["duty"]]))
  if (length(ignored) > 0) {
    warn_caveat(
      "Column {some(ignored)} of {.arg newdata} is not used: the duty takes its place.",
      i = "Leave it out of {.arg newdata}, or out of the duty."
    )
  }
  for (one in mix_parts(duty)$duties) check_duty_reach(fit, one)
}

# What a duty holds that the model cannot answer for.
check_duty_reach <- function(fit, duty) {
  design <- fit$design
  means <- mean_stresses(duty$dwell)
  # A cycle's swing of charge is no departure from its mean.
  unused <- intersect(names(means), names(fit[["unused"]]))
  usual <- lapply(stats::setNames(nm = unused), function(column) {
    values <- duty$dwell$stress[[column]]
    if (column == "soc" || !is.numeric(values)) {
      return(means[[column]])
    }
    weighted_quantile(as.numeric(values), duty$dwell$amount, c(warned_share, 1 - warned_share))
  })
  usual <- lapply(usual, function(x) if (is.numeric(x)) signif(x, 3) else x)
  check_unused_columns(
    fit, in_tested_units(usual, lapply(fit[["unused"]], `[[`, "values")), "profile"
  )
  is_cycled <- isTRUE(duty[["efc"]] > 0)
  if (length(design$variables) > 0 && !any(design$variables %in% names(means)) && !is_cycled) {
    warn_cyclelife(
      "The duty has none of the model's stresses, which are {some(design$variables)}.",
      i = "Its columns are {some(names(means))}. Give them the model's names."
    )
  }
  has_clock <- any(counts_cycling(design$cycle), length(usage_clocks(design)) > 0)
  if (is_cycled && !has_clock && is.null(design[["duty"]])) {
    warn_unsupported(
      "The duty has cycles, but the fit has no clock for them, so their number does not count.",
      i = "To allow for it, test cycled and stored cells, and give {.arg cycling} to
           {.fn degradation_model}."
    )
  }
}

# Adds a duty to a `schedule`, from the clocks `from` on, when it has already run for its `phase`.
with_duty <- function(fit, schedule, duty, given, rates, from = 0 * rates, phase = 0) {
  if (sets_rates(duty)) rates[] <- 0
  # A loss that does not run needs some stress all the same.
  idle <- setdiff(fit$design$variables, c(names(given), duty_stresses(duty)))
  if (length(idle) > 0) {
    given[idle] <- take_rows(tested_stresses(fit, tested_ageing(fit), length(rates))[idle], 1)
  }
  loads <- duty_loads(fit, duty, given, rates)
  schedule <- with_timetable(
    fit, schedule, loads, from, if (duty$repeats) "repeating" else "once", phase
  )
  schedule$sites$duty <- c(utils::head(site_duties(schedule$sites), -1), duty$id)
  setting <- setting_key(duty, given[intersect(fit$design$variables, names(given))])
  schedule$sites$setting <- c(utils::head(site_settings(schedule$sites), -1), setting)
  schedule$use <- mean_use(fit, loads, schedule$rates, duty)
  if (!duty$repeats) schedule$known_until <- from[[1]] - phase + loads[[1]]$period
  schedule
}

# The one condition that is most like a duty.
mean_use <- function(fit, loads, rates, duty) {
  use <- mean_stresses(loads[[1]])
  for (k in setdiff(which(rates > 0), 1)) {
    own <- setdiff(loss_variables(fit$design, k), loss_variables(fit$design, 1))
    use[own] <- mean_stresses(loads[[k]])[own]
  }
  if (!is.null(fit$design[["duty"]])) {
    use$duty <- c(names(fit$duties)[parts_of(fit$duties, "id") == duty$id], "another")[[1]]
  }
  with_use(fit, use, rbind(rates))
}

# The rows of `newdata` that name one of the fit's duties follow it, and the others are `steady()`.
named_duty_cases <- function(fit, newdata, what, arg, steady) {
  newdata <- check_questions(fit, newdata, TRUE, arg)
  names <- duty_names(newdata$duty, fit$duties, arg)
  groups <- split(seq_along(names), match(names, unique(names)))
  found <- lapply(groups, function(rows) {
    own <- take_rows(newdata, rows)
    name <- names[[rows[[1]]]]
    if (is.na(name)) {
      steady(own)
    } else {
      duty_cases(fit, own, fit$duties[[name]], what, arg, named = TRUE)
    }
  })
  counts <- lengths(lapply(found, `[[`, "labels"))
  index <- unsplit(
    Map(function(x, before) x$index + before, found, cumsum(counts) - counts),
    match(names, unique(names))
  )
  for (clock in if (what == "response") usage_clocks(fit$design)) {
    newdata[[clock]] <- unsplit(
      lapply(found, function(x) x$newdata[[clock]]), match(names, unique(names))
    )
  }
  list(
    newdata = newdata, labels = parts_of(found, "labels"), index = index,
    notes = parts_of(found, "notes"),
    schedule = function(case) {
      found[[rep(seq_along(found), counts)[[case]]]]$schedule(sequence(counts)[[case]])
    }
  )
}

# As text, with NA for none.
duty_names <- function(values, duties, arg) {
  names <- exact_labels(values)
  names[names %in% ""] <- NA
  unknown <- setdiff(names, c(NA, names(duties)))
  if (length(unknown) > 0) {
    stop_cyclelife(
      "Column {.code duty} of {.arg {arg}} names {some(unknown)}, which is not among the duties.",
      i = "Those are {some(names(duties), 10)}. A cell at a constant condition has NA."
    )
  }
  names
}

# The working time up to which all of a schedule's duties are logged.
known_until <- function(schedule) min(parts_of(schedule_parts(schedule), "known_until"), Inf)

stop_past_log <- function(fit, schedule, subject) {
  stop_past_duty(fit$design, fit$origin + known_until(schedule) * fit$units[[1]], subject)
}

check_logged_times <- function(fit, schedule, times) {
  if (any(times > known_until(schedule) * (1 + 1e-7), na.rm = TRUE)) {
    stop_past_log(fit, schedule, "A time that is asked for")
  }
}

# Draws of working `lives`, with a column for each quantity. Those past the log's end are not known.
logged_lives <- function(fit, schedule, lives) {
  past <- lives > known_until(schedule)
  shares <- colMeans(as.matrix(past))
  if (any(shares >= 0.5)) stop_past_log(fit, schedule, "The life")
  if (any(shares > 0.005)) {
    warn_caveat(
      "There is a chance of {format_percent(max(shares), 2)} that the life lies past the end of the
       duty, where it counts as infinite.",
      i = "Give a longer log, or {.code repeats = TRUE} if it repeats."
    )
  }
  replace(lives, past, Inf)
}

# For the checks and plots of a fit's own cells, which look past their logs.
with_repeating_duties <- function(fit) {
  if (is.null(fit[["duties"]])) {
    return(fit)
  }
  fit$duties <- lapply(fit$duties, with_repeats)
  fit
}
