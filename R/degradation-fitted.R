# The cases of cells of the test, which go on from their own records.

fitted_cases <- function(fit, newdata, profile, what) {
  newdata <- check_questions(fit, check_tested_cells(fit, newdata))
  unit <- match_tested_cells(fit, newdata)
  given <- any(usage_clocks(fit$design) %in% names(newdata))
  rates <- take_values(record_rates(fit$records), unit)
  if (given) rates <- given_rates(fit, newdata, rates)
  if (is_duty(profile)) {
    return(fitted_duty_cases(fit, newdata, unit, rates, profile))
  }
  if (what == "response" && !given && keep_duty_rates(fit, unit)) {
    newdata <- with_usage(fit, newdata, rates)
  }
  future <- if (!is.null(profile)) read_profile(fit, profile, from_start = FALSE, rates)
  check_record_overrides(fit, newdata, unit, future$table)
  keys <- cbind(unit, if (what != "response" || !is.null(future)) rates)
  cases <- distinct_cases(keys, !is.na(unit + rowSums(rates)))
  units <- unit[cases$first]
  labels <- paste("cell", exact_labels(fit$cells[units]), recycle0 = TRUE)
  notes <- c(
    if (is.null(future)) check_last_conditions(fit, units, take_values(rates, cases$first), labels),
    future$notes, if (given) check_row_rates(fit, newdata, rates, labels[cases$index], what)
  )
  list(
    newdata = newdata, labels = labels, index = cases$index, units = units, notes = notes,
    held_from = future$held_from, schedule = function(case) {
      fitted_schedule(fit, units[[case]], future, rates[cases$first[[case]], ])
    }
  )
}

# What the duty lacks comes from `newdata`, or else is the cell's own.
fitted_duty_cases <- function(fit, newdata, unit, rates, duty) {
  duties <- mix_parts(duty)$duties
  check_duty_overrides(fit, newdata, duty, all(vapply(duties, sets_rates, NA)))
  given <- newdata[intersect(lacking_stresses(fit, duties, rep(TRUE, ncol(rates))), names(newdata))]
  keys <- cbind(unit, stress_levels(given)$index, rates)
  cases <- distinct_cases(keys, !is.na(unit + rowSums(rates)) & rowSums(is.na(given)) == 0)
  schedules <- lapply(cases$first, function(row) {
    schedule <- own_schedule(fit, unit[[row]], rates[row, ])
    stress <- replace(last_stress(fit, schedule), names(given), take_rows(given, row))
    for_each_duty(duty, function(one) continued_under(fit, schedule, one, stress))
  })
  units <- unit[cases$first]
  list(
    newdata = with_usage(fit, newdata, rates),
    labels = paste("cell", exact_labels(fit$cells[units]), recycle0 = TRUE),
    index = cases$index, units = units, schedule = function(case) schedules[[case]]
  )
}

last_stress <- function(fit, schedule) {
  record <- schedule$record
  record[["exposures"]][[1]]$last %||%
    take_rows(fit$levels[fit$design$variables], utils::tail(record$steps$level, 1))
}

# A cell's own duty goes on where its record ends, and any other starts there.
continued_under <- function(fit, schedule, duty, stress) {
  end <- schedule$record$cells$end[1, ]
  phase <- if (duty$id %in% site_duties(schedule$sites)) end[[1]] else 0
  schedule <- with_duty(fit, schedule, duty, stress, schedule$rates, end, phase)
  schedule$sites$batch[] <- schedule$sites$batch[[1]]
  schedule
}

# A row at time 0 gives no rate of use, so its cell keeps its `own`.
given_rates <- function(fit, newdata, own) {
  rates <- use_rates(fit, newdata, "response")
  unused <- which(rowSums(row_clocks(fit, newdata)) == 0)
  rates[unused, ] <- own[unused, ]
  rates
}

# A cell's own condition is untested if it was just loaded, or if it was stored and is to be cycled.
check_last_conditions <- function(fit, units, rates, labels) {
  steps <- fit$records$steps
  last <- steps$level[!duplicated(steps$cell, fromLast = TRUE)][units]
  check_conditions(fit, take_rows(fit$levels, last), take_sites(fit$sites, last), rates > 0, labels)
}

# A cell's `record`, after which it stays at its last level. Its sites are the `levels` among those
# of path_sites().
own_schedule <- function(fit, unit, rates = NULL) {
  record <- take_records(fit$records, unit)
  end <- record$cells$end
  levels <- own_sites(fit, record)
  begun <- c(TRUE, record$steps$start[-1, 1] < end[[1]])
  visit <- record$steps$visit[begun]
  start <- rbind(take_values(record$steps$start, begun), end)
  list(
    sites = take_sites(path_sites(fit), levels),
    steps = list(visit = c(visit, visit[[length(visit)]]), start = start),
    rates = rates %||% record_rates(record)[1, ], seen = length(levels), unit = unit,
    levels = levels, record = record
  )
}

# After its record, a cell follows the profile `future`, or keeps its duty or its last stress.
fitted_schedule <- function(fit, unit, future = NULL, rates = NULL) {
  schedule <- own_schedule(fit, unit, rates)
  end <- schedule$record$cells$end[1, ]
  if (is.null(future) && is_varying(schedule$record)) {
    stress <- last_stress(fit, schedule)
    duty <- cell_duty(fit, unit)
    if (!is.null(duty)) {
      return(continued_under(fit, schedule, duty, stress))
    }
    future <- list(
      sites = stress_sites(fit, stress, schedule$rates > 0), time = 0, visit = 1,
      rates = rbind(schedule$rates)
    )
  }
  if (!is.null(future)) {
    schedule <- with_profile(fit, schedule, future, end, schedule$rates)
    schedule$sites$batch[] <- schedule$sites$batch[[1]]
  }
  schedule
}

keep_duty_rates <- function(fit, units) {
  !is.null(fit[["duties"]]) &&
    all(vapply(unique(units[!is.na(units)]), function(unit) sets_rates(cell_duty(fit, unit)), NA))
}

cell_duty <- function(fit, unit) {
  if (!is.null(fit$design[["duty"]]) && !is.na(fit$stress$duty[[unit]])) {
    fit$duties[[fit$stress$duty[[unit]]]]
  }
}
