# The records and schedules of units outside the fit. Units have
# * the `table` of their levels, and `records` whose steps are among those;
# * for each, its `last` level, its `rates` of use, and whether its usage was `logged`;
# * if their stresses kept changing, one level and the `age` of each observation and at their
#   `end_age`: each loss's clock, weighted by its rate of ageing over the rate at that level;
# * the `number` among them of each cell of the history, which is NA if it has no reading.

# A unit with more steps than this goes by its ages.
most_unit_steps <- 4

# `read` is from read_readings(). With `most_levels`, every unit has one level, and like units share
# it.
unit_records <- function(read, most_levels = NULL) {
  fit <- read$fit
  course <- list(
    start = fit$scale$reference, direction = fit$scale$direction, size = fit$scale$size
  )
  screened <- with_deaths(screen_rows(read$history, course), course, fit[["drops_fail"]])
  history <- set_aside(screened)
  is_read <- !is.na(first_rows(history))
  if (!any(is_read)) stop_cyclelife("No unit has a reading that can be used.")
  history <- renumbered_cells(history, is_read)
  check_reading_scale(history$response, history$design, fit$scale)
  carried <- history$data[c(history$design[["batch"]], history$design[["duty"]])]
  stress <- cbind(history_stress(history), carried)
  clocks <- row_clocks(fit, history$data)
  gained <- clocks - previous_in_cell(clocks, history$unit)
  steps <- tabulate(
    history$unit[!duplicated(data.table::rleid(history$unit, stress_levels(stress)$index))]
  )
  has_duty <- !is.na(stress[["duty"]][first_rows(history)] %||% NA)
  aged <- steps > most_unit_steps | has_duty | !is.null(most_levels)
  placed <- placed_stresses(fit, stress, history$unit, gained, aged & steps > 1, most_levels)
  last <- !duplicated(history$unit, fromLast = TRUE)
  levels <- stress_levels(stack_rows(placed, take_rows(stress, last)))
  records <- cell_records(history, levels$index[seq_along(last)], fit)
  units <- list(
    table = levels$table, records = without_bias(records, fit),
    last = levels$index[-seq_along(last)],
    rates = record_rates(records), logged = read$logged[is_read],
    number = replace(cumsum(is_read), !is_read, NA)
  )
  with_ages(units, history, gained * relative_rates(fit, stress, placed, gained), clocks, aged)
}

# Each row's stress as the unit's level has it: the mean over time, if the unit `varies`.
placed_stresses <- function(fit, stress, unit, gained, varies, most_levels) {
  rows <- varies[unit]
  weights <- gained[, 1] + 1e-12
  last <- cumsum(tabulate(unit))
  for (column in if (any(varies)) names(stress)) {
    values <- stress[[column]]
    usual <- if (is.numeric(values) && column %in% fit$design$variables) {
      signif(group_sums(values * weights, unit)[, 1] / group_sums(weights, unit)[, 1], 6)
    } else {
      values[last]
    }
    stress[[column]][rows] <- usual[unit[rows]]
  }
  if (is.null(most_levels) || nrow(stress_levels(stress)$table) <= most_levels) {
    return(stress)
  }
  take_rows(stress, last[nearest_peers(fit, take_rows(stress, last), most_levels)][unit])
}

# For each row of `stress`, the row at the centre of its cluster.
nearest_peers <- function(fit, stress, most) {
  points <- do.call(
    cbind, lapply(seq_along(fit$units), loss_coordinates, fit = fit, stress = stress)
  )
  group <- stress_levels(stress[setdiff(names(stress), fit$design$variables)])$index
  rows <- order(group)
  points <- take_values(points, rows)
  bins <- clustered(points, rep(1, length(rows)), max(most %/% max(group), 1), group[rows])
  nearest <- order(rowSums((points - take_values(bins$centre, bins$cluster))^2))
  rows[nearest[match(bins$cluster, bins$cluster[nearest])]][order(rows)]
}

# Each loss's rate at each row's `stress`, over that at its `placed` one, at the posterior mean.
relative_rates <- function(fit, stress, placed, gained) {
  index <- stress_levels(stack_rows(stress, placed))
  level <- matrix(index$index, ncol = 2)
  rates <- 0 * gained + 1
  for (k in seq_len(ncol(gained))) {
    rows <- which(level[, 1] != level[, 2] & gained[, k] > 0)
    if (length(rows) > 0) {
      used <- unique(c(level[rows, ]))
      points <- loss_coordinates(fit, k, take_rows(index$table, used), "history")
      surface <- mean_life_surface(fit, k)
      log_life <- surface$linear(points) + surface$departure(points)
      rates[rows, k] <- exp(
        log_life[match(level[rows, 2], used)] - log_life[match(level[rows, 1], used)]
      )
    }
  }
  rates
}

# From what each row of the history `gained` in age. Units that are not `aged` have NA.
with_ages <- function(units, history, gained, clocks, aged) {
  ages <- gained
  for (k in seq_len(ncol(ages))) {
    total <- cumsum(gained[, k])
    ages[, k] <- total - (total - gained[, k])[first_rows(history)][history$unit]
  }
  # Observations may lie between rows, so it is the ages' share of the clocks that is read off.
  shares <- ifelse(clocks > 0, ages / clocks, 1)
  span <- 2 * max(clocks[, 1]) + 1
  at <- function(unit, time) {
    row <- findInterval(unit * span + time[, 1] + 1e-7, history$unit * span + clocks[, 1])
    time * take_values(shares, pmax(row, first_rows(history)[unit])) * ifelse(aged[unit], 1, NA)
  }
  seen <- units$records$observations
  units$records$observations$age <- at(seen$cell, seen$time)
  units$records$cells$end_age <- at(seq_along(aged), units$records$cells$end)
  units
}

# A recalibration has estimated by how much readings from the field are off.
without_bias <- function(records, fit) {
  noise <- records$observations[["noise"]]
  if ("bias" %in% rownames(fit$draws[["field"]]) && !is.null(noise)) {
    bias <- mean(fit$draws$field["bias", ])
    records$observations$value <- records$observations$value - bias * noise[, "is_field"]
  }
  records
}

take_units <- function(units, numbers) {
  c(
    list(table = units$table, records = take_records(units$records, numbers)),
    lapply(units[c("last", "rates", "logged")], take_values, numbers)
  )
}

first_levels <- function(units) units$records$steps$level[units$records$cells$first_step]

# The steps that began before their records ended.
begun_steps <- function(records) {
  steps <- records$steps
  take_rows(steps, !duplicated(steps$cell) | steps$start[, 1] < records$cells$end[steps$cell, 1])
}

# The schedule of the first unit's record, under its `duty` if it has one.
past_schedule <- function(fit, units, duty) {
  steps <- begun_steps(take_records(units$records, 1))
  stress <- take_rows(units$table, unique(steps$level))
  rates <- units$rates[1, ]
  if (is.null(duty)) {
    sites <- as_served(
      fit, stress_sites(fit, stress, rep(rates > 0, each = nrow(stress)), "history")
    )
    return(
      list(sites = sites, steps = as.list(steps[c("visit", "start")]), rates = rates, seen = 0)
    )
  }
  schedule <- with_duty(fit, list(seen = 0), duty, stress[fit$design$variables], rates)
  in_batch(fit, schedule, profile_batches(fit, stress, NULL))
}

# Under a timetable, the ages are those that it gives, in proportion to any clock that was measured.
served_units <- function(fit, units, schedule) {
  if (is.null(schedule[["timetable"]])) {
    return(units)
  }
  cell <- mean_cell(fit, schedule)
  clocks <- seq_along(fit$units)
  serve <- function(time, age, logged) {
    served <- degradation_served_cpp(cell, time[, 1])
    run <- served[, 2 + clocks, drop = FALSE]
    share <- ifelse(time > 0, age / time, 1)
    time[logged, -1] <- run[logged, -1]
    age <- share * time * ifelse(run > 0, served[, clocks, drop = FALSE] / run, 1)
    list(time = time, age = age, offset = served[, 5])
  }
  seen <- units$records$observations
  found <- serve(seen$time, seen$age, units$logged[seen$cell])
  units$records$observations[c("time", "age", "value")] <- list(
    found$time, found$age, seen$value - found$offset
  )
  ends <- serve(units$records$cells$end, units$records$cells$end_age, units$logged)
  units$records$cells[c("end", "end_age")] <- ends[c("time", "age")]
  units
}

# The core's input, with these `steps`.
core_units <- function(units, steps = units$records$steps) {
  list(
    steps = steps, observations = units$records$observations, exposures = list(),
    end_age = units$records$cells$end_age
  )
}
