# Forecasts of units outside the fit, from their own readings.

unit_draws <- 2000
units_at_once <- 250

# `field` is as for read_readings().
predict_units <- function(fit, field, newdata, what, threshold, form, threads) {
  field$readings <- with_given_stresses(fit, check_table(field$readings, arg = "history"), newdata)
  read <- read_readings(fit, field, "history")
  units <- unit_records(read)
  warn_unread(read$history$names[!is.na(units$number)], units$records)
  asked <- unit_questions(read$fit, read$history, units, newdata, what)
  if (what != "response") units$rates[units$number[asked$unit], ] <- asked$rates
  probs <- if (form$type == "interval") c(tail_probs(form$level), 0.5) else form$probs
  if (form$type == "distribution") check_prediction_size(length(asked$unit), unit_draws)
  check_enough_draws(unit_draws, probs, "draw")
  job <- list(
    fit = without_cells(read$fit), duties = read$duties, what = what, probs = probs,
    plan = unit_plan(fit, read$plan, units$rates),
    limit = if (what != "response") unit_free(to_working(fit$scale, threshold))
  )
  asked$shown <- if (what != "response") shown_lives(fit, read$history, threshold)[asked$unit]
  asked$last <- last_times(read$history)[asked$unit]
  tasks <- unit_tasks(units, replace(asked, "unit", list(units$number[asked$unit])))
  found <- with_seed(integration_seed, map_tasks(
    tasks, forecast_task, job = job, threads = threads, label = "Forecasting units"
  ))
  rows <- order(as.integer(parts_of(tasks, "rows")))
  joined <- function(part) take_values(do.call(rbind, lapply(found, `[[`, part)), rows)
  known <- asked$known
  names <- read$history$names[asked$unit]
  values <- if (any(known)) joined("values")
  notes <- if (any(known)) check_units(job, units, names, joined("checks"), threshold)
  predictive <- list(
    quantile = function(probs) values, distribution = function() dist_draws(asplit(values, 1))
  )
  named_prediction(shape_prediction(predictive, known, form), asked$keys) |>
    with_notes(c(duty_note(read, field), read$note, notes))
}

warn_unread <- function(names, records) {
  unread <- records$cells$observations == 0 & !failed_suddenly(records)
  if (any(unread)) {
    warn_caveat(
      "Cell {some_names(names[unread])} has no reading after the start or the burn-in, so it
       is forecast as a new cell."
    )
  }
}

# What workers need not be sent.
without_cells <- function(fit) replace(fit, c("data", "cell_draws"), list(NULL))

# `newdata` gives the stresses that the readings lack: for all units, or for each by its name.
with_given_stresses <- function(fit, readings, newdata) {
  if (is.null(newdata)) {
    return(readings)
  }
  newdata <- check_questions(fit, newdata)
  unit <- fit$design$unit
  for (column in condition_stresses(fit, newdata)) {
    values <- newdata[[column]]
    if (column %in% names(readings)) {
      warn_unused_stress(column, unique(values[differs_from_all(values, readings[[column]])]))
      next
    }
    names <- exact_labels(newdata[[unit]] %||% rep("", length(values)))
    if (any(stress_changes(values, names), na.rm = TRUE)) {
      stop_cyclelife(
        "Column {some(column)} of {.arg newdata} must have one value for each unit.",
        i = "Put the units' stresses in {.arg history}, and any plan in {.arg profile}."
      )
    }
    place <- if (unit %in% names(newdata)) match(exact_labels(readings[[unit]]), names) else 1
    readings[[column]] <- values[place]
  }
  readings
}

warn_unused_stress <- function(column, values) {
  if (length(values) > 0) {
    warn_caveat(
      "Column {some(column)} of {.arg newdata} holds {some(values)}, which is not used: a unit keeps
       its own.",
      i = "To move it to another stress after its last reading, give that in {.arg profile}."
    )
  }
}

# The `keys` of the result's rows, and which are `known`. For each of those, its `unit`, and its
# `rates` of use or its working `clocks`, of which the second may be NA.
unit_questions <- function(fit, history, units, newdata, what) {
  design <- fit$design
  newdata <- check_questions(fit, newdata %||% data.frame(row.names = 1L))
  if (design$unit %in% names(newdata)) {
    hint <- "Give its readings in `history`."
    unit <- match_units(newdata[[design$unit]], history$names, "Cell", hint, "history")
  } else {
    if (what != "response" && nrow(newdata) != 1) {
      stop_cyclelife("{.arg newdata} needs one row for all units, or a column {some(design$unit)}.")
    }
    unit <- rep(seq_along(history$names), each = nrow(newdata))
    newdata <- take_rows(newdata, rep(seq_len(nrow(newdata)), length(history$names)))
  }
  keys <- stats::setNames(data.frame(history$names[unit]), design$unit)
  given <- any(usage_clocks(design) %in% names(newdata))
  if (what != "response") {
    rates <- if (given) use_rates(fit, newdata) else take_values(units$rates, units$number[unit])
    if (any(stress_changes(rowSums(rates), unit), na.rm = TRUE)) {
      stop_cyclelife("{.arg newdata} gives one unit two rates of use.", i = "Ask for each in turn.")
    }
    known <- !is.na(units$number[unit] + rowSums(rates))
    return(list(keys = keys, known = known, unit = unit[known], rates = take_values(rates, known)))
  }
  newdata[[design$cycle]] <- prediction_times(fit, newdata)
  keys[[design$cycle]] <- newdata[[design$cycle]]
  if (!given) newdata[usage_clocks(design)] <- list(rep(NA_real_, nrow(newdata)))
  clocks <- row_clocks(fit, newdata)
  known <- !is.na(units$number[unit] + clocks[, 1])
  list(keys = keys, known = known, unit = unit[known], clocks = take_values(clocks, known))
}

unit_plan <- function(fit, plan, rates) {
  if (is.data.frame(plan)) read_profile(fit, plan, from_start = FALSE, rates) else plan
}

# The life of each unit whose own readings show one, or NA.
shown_lives <- function(fit, history, threshold) {
  past <- fit$scale$direction * (history$response - threshold) > 0
  history <- keep_rows(history, history$unit %in% history$unit[past])
  seen <- history_lives(history, threshold, fit$scale$direction)
  ifelse(seen$failed, seen$life, NA)
}

# Like units go together, since they share most of the work. A task has its `units`, and the `rows`
# of the questions that it has `asked`.
unit_tasks <- function(units, asked) {
  numbers <- unique(asked$unit)
  numbers <- numbers[order(first_levels(units)[numbers], units$last[numbers], numbers)]
  size <- max(units_at_once %/% ceiling(length(asked$unit) / max(length(numbers), 1) / 10), 1)
  chunk <- (seq_along(numbers) - 1) %/% size
  rows <- split(seq_along(asked$unit), chunk[match(asked$unit, numbers)])
  unname(Map(function(numbers, rows) {
    own <- take_rows(asked[intersect(c("clocks", "shown", "last"), names(asked))], rows)
    own$unit <- match(asked$unit[rows], numbers)
    list(units = with_own_levels(take_units(units, numbers)), asked = own, rows = rows)
  }, split(numbers, chunk), rows))
}

with_own_levels <- function(units) {
  used <- unique(c(units$records$steps$level, units$last))
  units$table <- take_rows(units$table, used)
  units$records$steps$level <- match(units$records$steps$level, used)
  replace(units, "last", list(match(units$last, used)))
}

named_prediction <- function(result, keys) {
  if (is.data.frame(result)) {
    return(cbind(keys, result))
  }
  if (is.matrix(result)) {
    return(`rownames<-`(result, exact_labels(keys[[1]])))
  }
  stats::setNames(result, exact_labels(keys[[1]]))
}

duty_note <- function(read, field) {
  if (is_duty(field$profile)) {
    if (is.null(read$plan)) {
      "The units are taken to have followed the duty from the start."
    } else {
      "The units start the duty at their last readings."
    }
  }
}

# A record is out of the model's reach if one in so many would be as far off.
rarest_record <- 1e-4

# Warns where a forecast cannot be trusted, and returns notes. `checks` has a row for each question.
check_units <- function(job, units, names, checks, threshold) {
  fit <- job$fit
  strays <- unique(names[checks[, "p_value"] < rarest_record | checks[, "wild"] > 0.5])
  if (length(strays) > 0) {
    warn_unsupported(
      "The model cannot follow the readings of cell {some_names(strays)}, so
       {if (length(strays) > 1) 'their forecasts' else 'its forecast'} may be far off.",
      i = "Check those readings and their stresses, and give their {.arg noise}."
    )
  }
  once_each({
    notes <- check_unit_conditions(fit, units)
    first <- take_units(units, 1)
    duties <- unit_duties(job, first)[[1]]
    schedule <- future_schedule(fit, first, past_schedule(fit, first, duties$own), duties)
    for (duty in Filter(is_duty, c(job$duties, list(job$plan)))) {
      for (one in mix_parts(duty)$duties) check_duty_reach(fit, one)
    }
  })
  wear <- (job$limit %||% max(checks[, "value"])) - first_starts(fit, list(schedule))
  if (!is.null(threshold)) {
    warn_about_lives(fit, "the units", threshold, FALSE, wear <= 0, fit$scale$direction)
  }
  cases <- list(labels = "the units", schedule = function(case) schedule)
  c(notes, if (!is_duty(job$plan)) job$plan$notes, check_cases(fit, cases, wear))
}

# Of the units that have no duty.
check_unit_conditions <- function(fit, units) {
  steady <- which(is.na(units$table[["duty"]][units$last] %||% rep(NA, length(units$last))))
  active <- take_values(units$rates, steady) > 0
  distinct <- !duplicated(stress_levels(data.frame(units$last[steady], active))$index)
  stress <- take_rows(units$table[fit$design$variables], units$last[steady][distinct])
  active <- take_values(active, distinct)
  if (length(steady) > 0) {
    c(
      check_conditions(
        fit, stress, stress_sites(fit, stress, active, "history"), active, stress_labels(stress)
      ),
      check_rates(fit, take_values(units$rates, steady), rep("the units", length(steady)))
    )
  }
}
