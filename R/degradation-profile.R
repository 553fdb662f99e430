# The cases of a profile, whose stresses and rates of use change with time.

profile_cases <- function(fit, newdata, profile, what = "life", arg = "newdata") {
  newdata <- check_questions(fit, newdata %||% data.frame(row.names = 1L), TRUE, arg)
  rates <- use_rates(fit, newdata, what, arg)
  future <- read_profile(fit, profile, from_start = TRUE, rates)
  check_profile_overrides(fit, newdata, future$table)
  batch <- profile_batches(fit, newdata, future$table)
  cases <- distinct_cases(cbind(rates, match(batch, batch)), !is.na(rowSums(rates)))
  schedule <- function(case) {
    row <- cases$first[[case]]
    schedule <- with_profile(fit, list(seen = 0), future, 0 * rates[row, ], rates[row, ])
    schedule$sites <- as_served(fit, schedule$sites)
    in_batch(fit, schedule, batch[[row]])
  }
  named <- ifelse(is.na(batch), "", paste0(" and ", fit$design[["batch"]], " = ", batch))
  labels <- paste0("the profile", named, recycle0 = TRUE)[cases$first]
  notes <- c(future$notes, check_row_rates(fit, newdata, rates, labels[cases$index], what))
  list(
    newdata = newdata, labels = labels, index = cases$index, schedule = schedule, notes = notes,
    shown = c(rate_columns(fit$design), fit$design[["batch"]]), held_from = future$held_from
  )
}

# A profile with more stresses than this is not followed step by step, but reduced as a duty is. So
# is one with more steps, unless the fit knows of a recovery after them.
most_profile_levels <- 100
most_profile_steps <- 2000

# Adds the `profile` from read_profile() to a `schedule`, from the clocks `from` on.
with_profile <- function(fit, schedule, profile, from, rates) {
  steps <- profile_steps(profile, from, rates)
  is_long <- length(steps$visit) > most_profile_steps && !is_stepped(fit$records)
  if (is_long || length(profile$sites$batch) > most_profile_levels) {
    first <- steps$start[1, ]
    start <- t(t(steps$start) - first)
    ends <- rbind(take_values(start, -1), start[nrow(start), ] + 0.001 * rates)
    loads <- row_loads(take_rows(profile$stress, steps$visit), start, ends)
    return(with_timetable(fit, schedule, stats::setNames(loads, names(fit$units)), first, "held"))
  }
  before <- length(schedule$sites$batch)
  schedule$sites <- if (before > 0) join_sites(schedule$sites, profile$sites) else profile$sites
  schedule$steps <- list(
    visit = c(schedule$steps$visit, steps$visit + before),
    start = rbind(schedule$steps$start, steps$start)
  )
  c(
    replace(schedule, "rates", list(rates)),
    list(stress = rep(list(profile[["stress"]]), length(rates)))
  )
}

# Two rows are plainly a change and what follows it, but more may be a year that was meant to
# repeat. `time` is how far the answer reaches, in working time.
warn_held_row <- function(fit, cases, time, subject = "the life") {
  from <- cases[["held_from"]]
  if (!is.null(from) && any(is.finite(time) & time > 2 * from)) {
    warn_caveat(
      "Most of {subject} lies past the last row of {.arg profile}, at
       {describe_time(fit$design, fit$origin + from * fit$units[[1]])}, and that row holds for
       ever.",
      i = "If the rows repeat, as seasons do, give {.code profile = duty_cycle(rows)}. If the last
           row does hold, repeat it at a late time.",
      class = "cyclelife_held_profile"
    )
  }
}

# The name of each row's batch, or NA. One that the profile gives takes the place of the row's.
profile_batches <- function(fit, newdata, profile) {
  column <- fit$design[["batch"]]
  names <- NA
  if (isTRUE(column %in% names(profile))) {
    names <- unique(exact_labels(profile[[column]]))
    if (length(names) > 1) {
      stop_cyclelife(
        "Column {some(column)} changes within {.arg profile}.", i = "A cell belongs to one batch."
      )
    }
  }
  if (anyNA(names) && isTRUE(column %in% names(newdata))) names <- exact_labels(newdata[[column]])
  rep_len(names, nrow(newdata))
}

in_batch <- function(fit, schedule, name) {
  number <- match(name, exact_labels(fit$hierarchy$batches))
  schedule$sites$batch[] <- number
  c(schedule, if (is.na(number) && !is.na(name)) list(new_batch = name))
}

# The `sites` of a profile and their `stress`, and for each row of its `table` the `time` from which
# it holds, its `visit` among the sites, and its `rates` of use. Those are NA where the profile does
# not give them, and the `usual` ones then hold.
read_profile <- function(fit, profile, from_start, usual) {
  design <- fit$design
  profile <- check_questions(fit, profile, FALSE, "profile")
  check_profile_columns(design, profile)
  time <- profile_times(fit, profile, from_start)
  profile <- take_rows(profile, order(time))
  time <- sort(time)
  rates <- profile_rates(fit, profile, time)
  running <- colSums(usual > 0, na.rm = TRUE) > 0
  active <- ifelse(is.na(rates), running[col(rates)], rates > 0)
  active[, 1] <- TRUE
  check_profile_stresses(design, profile, active)
  stress <- with_idle_spells(fit, profile[condition_stresses(fit, profile)], active)
  levels <- stress_levels(stress)
  active <- group_sums(active + 0, levels$index) > 0
  # An idle loss keeps its stresses, since its wear must carry over.
  sites <- stress_sites(fit, levels$table, TRUE, "profile")
  sites$clocks <- rowSums(active)
  notes <- c(
    check_conditions(fit, levels$table, sites, active, rep("the profile", nrow(active))),
    check_rates(fit, rates, rep("the profile", nrow(rates)))
  )
  list(
    sites = sites, table = profile, time = time, visit = levels$index, rates = rates, notes = notes,
    stress = levels$table, held_from = if (length(time) > 2) time[[length(time)]]
  )
}

# A spell of storage needs no stress of cycling.
check_profile_stresses <- function(design, profile, active) {
  designs <- loss_designs(design)
  for (k in seq_along(designs)) {
    for (column in loss_variables(design, k)) {
      absent <- which(is.na(profile[[column]]) & active[, k])
      if (length(absent) > 0) {
        stop_cyclelife(
          "Column {some(column)} of {.arg profile} is missing from
           {describe_time(design, clock_values(profile, design$cycle)[[absent[[1]]]])} on.",
          i = if (k > 1) "It may be missing only while {designs[[k]]$cycle} stands still."
        )
      }
    }
  }
}

# Where such a spell has no usable stress of cycling, it keeps that of the spell before it, or else
# takes the next. So there is no step in that stress, from which the cell would recover.
with_idle_spells <- function(fit, stress, active) {
  designs <- loss_designs(fit$design)
  for (k in seq_along(designs)[-1]) {
    columns <- setdiff(designs[[k]]$variables, all.vars(fit$design$formula[[3]]))
    usable <- active[, k]
    usable[!usable] <- has_terms(designs[[k]], take_rows(stress, !usable))
    source <- which(usable)[pmax(cumsum(usable), 1)]
    if (any(usable)) {
      stress[columns] <- take_rows(stress[columns], source)
    } else {
      stress[columns] <- take_rows(tested_stresses(fit, tested_ageing(fit), k)[columns], 1)
    }
  }
  stress
}

has_terms <- function(design, stress) {
  levels <- stress_levels(stress[design$variables])
  vapply(seq_len(nrow(levels$table)), function(row) {
    x <- tryCatch(design_matrix(design, take_rows(levels$table, row)), cyclelife_error = \(e) NA)
    !anyNA(x)
  }, NA)[levels$index]
}

# In working time, and in the order of the rows.
profile_times <- function(fit, profile, from_start) {
  signif(profile_ages(fit, profile, from_start) / fit$units[[1]], 10)
}

profile_rates <- function(fit, profile, time) {
  columns <- loss_clocks(fit$design)
  rates <- matrix(NA_real_, length(time), length(columns))
  for (k in setdiff(which(columns %in% names(profile)), 1)) {
    column <- columns[[k]]
    check_complete_column(profile, column)
    rates[, k] <- c(diff(check_times(profile, column)) / fit$units[[k]] / diff(time), NA)
    if (any(rates[, k] < 0, na.rm = TRUE)) {
      stop_cyclelife("Column {some(column)} runs backwards in {.arg profile}.")
    }
  }
  rates
}

# The profile's steps from the clocks `from` on. Where it gives no rates, the clocks have `rates`.
profile_steps <- function(profile, from, rates) {
  rows <- seq(max(findInterval(from[[1]], profile$time), 1), length(profile$time))
  time <- pmax(profile$time[rows], from[[1]])
  before <- rbind(rates, take_values(profile$rates, utils::head(rows, -1)), deparse.level = 0)
  before[is.na(before)] <- rates[col(before)[is.na(before)]]
  start <- diff(c(from[[1]], time)) * before
  start[] <- rep(from, each = length(time)) + apply(start, 2, cumsum)
  start[, 1] <- time
  list(visit = profile$visit[rows], start = start)
}
