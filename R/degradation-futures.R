# Draws the futures of some units outside the fit. The `job` has the `fit`, the `duties` that their
# table names, the `plan`, `what` is asked, the working `limit` of a life, and any `probs`.

# For each question, its `values`, which are quantiles or draws, and its `checks`.
forecast_task <- function(task, job) {
  case <- unit_cases(job, task$units)
  found <- lapply(split(seq_along(case), case), function(numbers) {
    rows <- which(task$asked$unit %in% numbers)
    rows <- rows[order(task$asked$unit[rows])]
    asked <- take_rows(task$asked, rows)
    asked$unit <- match(asked$unit, numbers)
    c(forecast_case(job, take_units(task$units, numbers), asked), list(rows = rows))
  })
  rows <- order(parts_of(found, "rows"))
  lapply(c(values = "values", checks = "checks"), function(part) {
    take_values(do.call(rbind, lapply(found, `[[`, part)), rows)
  })
}

# Units of one case visit the same sites. A plan of steps, a log that ends, and a duty without a
# rate of use also tie them to their own clocks.
unit_cases <- function(job, units) {
  steps <- begun_steps(units$records)
  visited <- vapply(split(steps$level, steps$cell), paste, "", collapse = " ")
  duties <- do.call(
    c, lapply(Filter(is_duty, c(job$duties, list(job$plan))), \(x) mix_parts(x)$duties)
  )
  is_stepped <- !is.null(job$plan) && !is_duty(job$plan)
  has_end <- is_stepped || is_duty(job$plan) && !all(parts_of(duties, "repeats"))
  rates <- if (is_stepped || !all(vapply(duties, sets_rates, NA))) units$rates else units$rates > 0
  stress_levels(data.frame(
    visited, units$last, is.na(units$records$cells$end_age[, 1]), signif(rates + 0, 3),
    has_end * units$records$cells$end
  ))$index
}

# The ways in which the first unit may be used: its `own` duty, its `plan`, and their `share`.
unit_duties <- function(job, units) {
  name <- units$table[["duty"]][units$last[[1]]]
  parts <- function(duty) {
    if (is_duty(duty)) mix_parts(duty) else list(duties = list(duty), shares = 1)
  }
  own <- parts(if (isTRUE(!is.na(name))) job$duties[[name]])
  plan <- parts(job$plan)
  pairs <- expand.grid(seq_along(own$shares), seq_along(plan$shares))
  Map(function(i, j) {
    list(own = own$duties[[i]], plan = plan$duties[[j]], share = own$shares[[i]] * plan$shares[[j]])
  }, pairs[[1]], pairs[[2]])
}

forecast_case <- function(job, units, asked) {
  ways <- unit_duties(job, units)
  found <- lapply(ways, drawn_futures, job = job, units = units, asked = asked)
  draws <- found[[1]]$draws
  checks <- found[[1]]$checks
  # Under a mix, a unit's readings say which of its duties is likely.
  for (row in if (length(ways) > 1) seq_len(nrow(asked))) {
    evidence <- vapply(found, function(x) x$checks[[row, "log_evidence"]], 0)
    shares <- parts_of(ways, "share") * exp(evidence - max(evidence))
    way <- drawn_parts(list(shares = shares / sum(shares)), unit_draws)
    for (k in unique(way)) draws[way == k, row] <- found[[k]]$draws[way == k, row]
    checks[row, ] <- found[[which.max(shares)]]$checks[row, ]
  }
  values <- if (is.null(job$probs)) {
    draws
  } else {
    apply(draws, 2, stats::quantile, job$probs, names = FALSE)
  }
  list(values = t(matrix(values, ncol = nrow(asked))), checks = checks)
}

# The `past` schedule of the first unit, and what follows it.
future_schedule <- function(fit, units, past, way) {
  end <- units$records$cells$end[1, ]
  last <- take_rows(units$table, units$last[[1]])
  rates <- units$rates[1, ]
  goes_on <- function(schedule, visit) {
    schedule$steps <- list(
      visit = c(past$steps$visit, visit), start = rbind(past$steps$start, end, deparse.level = 0)
    )
    schedule
  }
  if (keeps_duty(way)) {
    return(goes_on(past, 1))
  }
  schedule <- c(past[c("sites", "steps", "seen")], list(rates = rates))
  schedule <- if (is_duty(way$plan)) {
    with_duty(fit, schedule, way$plan, last[fit$design$variables], rates, end)
  } else if (!is.null(way$plan)) {
    with_profile(fit, schedule, way$plan, end, rates)
  } else if (units$last[[1]] == utils::tail(begun_steps(take_records(units$records, 1))$level, 1)) {
    goes_on(schedule, utils::tail(past$steps$visit, 1))
  } else {
    schedule$sites <- join_sites(past$sites, stress_sites(fit, last, rates > 0, "history"))
    goes_on(schedule, length(schedule$sites$batch))
  }
  schedule$sites <- as_served(fit, schedule$sites)
  schedule$sites$batch[] <- past$sites$batch[[1]]
  schedule
}

keeps_duty <- function(way) {
  !is.null(way$own) && (is.null(way$plan) || identical(way$plan[["id"]], way$own$id))
}

# The `draws` of each question in the user's units, a column each, and its `checks`.
drawn_futures <- function(way, job, units, asked) {
  fit <- job$fit
  past <- past_schedule(fit, units, way$own)
  units <- served_units(fit, units, past)
  schedule <- future_schedule(fit, units, past, way)
  steps <- unit_steps(units, schedule, length(past$steps$visit))
  end <- units$records$cells$end
  rates <- units$rates
  if (!is.null(schedule[["timetable"]])) rates[] <- rep(schedule$rates, each = nrow(rates))
  clocks <- if (is.null(job$limit)) asked_clocks(asked, steps, rates, schedule)
  if (is.null(job$limit)) check_logged_times(fit, schedule, clocks[, 1])
  found <- degradation_units_cpp(
    unit_population(fit, schedule),
    c(core_units(units, steps), list(
      end = end[, 1], phase = keeps_duty(way) * end[, 1], rates = rates,
      seen = length(past$sites$batch)
    )),
    unit_drifts(served_draws(fit, schedule$sites)$scales),
    as.numeric(job$limit),
    lapply(
      if (is.null(job$limit)) split(seq_along(asked$unit), asked$unit), take_values, x = clocks
    ),
    new_executor()
  )
  deaths <- unit_deaths(fit, units, schedule)[, asked$unit, drop = FALSE]
  draws <- if (is.null(job$limit)) {
    unit_responses(fit, units, schedule, found$draws, asked, deaths)
  } else {
    lives <- logged_lives(fit, schedule, pmin(found$draws[, asked$unit, drop = FALSE], deaths))
    unit_lives(fit, units, lives, asked, job$what)
  }
  checks <- take_values(record_checks(fit, units$records, found$checks), asked$unit)
  value <- if (is.null(job$limit)) colMeans(pmin(found$draws, 1)) else 0
  list(draws = draws, checks = cbind(checks, value))
}

# A unit's own drift with that of its condition. They are much of an interval, so they are spread
# evenly, and in step with nothing else.
unit_drifts <- function(scales) {
  sds <- sqrt(colSums(take_values(scales, rownames(scales) %in% drift_scales)^2))
  rep_len(sds, unit_draws) * stats::qnorm(golden_shares(unit_draws, sqrt(2)))
}

# The nodes of a duty keep their posterior means, as they do in the units' ages.
unit_population <- function(fit, schedule) {
  normals <- fixed_source(ncol(fit$draws$shared))
  typical <- served_parameters(fit, schedule$sites, fit$draws, normals)
  blocks <- scatter_blocks(fit$hierarchy, schedule$sites)
  drawn_population(fit, schedule, typical, blocks, 0, shared = mean_draw(fit)$shared)
}

# Each unit's own steps, and then those of the `schedule` after its `past` ones, from its own end.
unit_steps <- function(units, schedule, past) {
  end <- units$records$cells$end
  later <- seq_along(schedule$steps$visit)[-seq_len(past)]
  cell <- rep(seq_len(nrow(end)), each = length(later))
  later <- rep(later, nrow(end))
  since <- take_values(schedule$steps$start, later) - rep(end[1, ], each = length(later))
  own <- begun_steps(units$records)
  steps <- list(
    cell = c(own$cell, cell), visit = c(own$visit, schedule$steps$visit[later]),
    start = rbind(own$start, take_values(end, cell) + since)
  )
  take_rows(steps, order(steps$cell))
}

# A clock of usage that was not given runs as the unit's steps have it.
asked_clocks <- function(asked, steps, rates, schedule) {
  clocks <- asked$clocks
  open <- which(is.na(rowSums(clocks)))
  for (rows in split(open, asked$unit[open])) {
    unit <- asked$unit[[rows[[1]]]]
    start <- take_values(steps$start, steps$cell == unit)
    own <- list(steps = list(start = start), rates = rates[unit, ])
    clocks[rows, ] <- clocks_along(own, clocks[rows, 1])
  }
  clocks
}

# When each draw of each unit fails suddenly, in working time.
unit_deaths <- function(fit, units, schedule) {
  cells <- units$records$cells
  deaths <- matrix(cells$sudden_time, unit_draws, nrow(cells), byrow = TRUE)
  deaths[is.na(deaths)] <- Inf
  if (is.null(fit[["sudden"]])) {
    return(deaths)
  }
  hazard <- sudden_hazards(fit, schedule, posterior_columns(fit, unit_draws))
  amount <- -log(golden_shares(unit_draws, sqrt(3)))
  later <- schedule$steps$start[, 1] >= cells$end[[1, 1]]
  steps <- take_rows(schedule$steps, later)
  for (unit in which(is.na(cells$sudden_time))) {
    starts <- steps$start[, 1] - cells$end[[1, 1]] + cells$end[[unit, 1]]
    deaths[, unit] <- hazard_times(hazard, starts, steps$visit, amount)
  }
  deaths
}

# As lives_of_fitted_cells().
unit_lives <- function(fit, units, lives, asked, what) {
  by_row <- function(x) rep(x, each = unit_draws)
  has_died <- failed_suddenly(units$records)[asked$unit]
  lives <- pmax(
    on_clock(fit, lives), by_row(ifelse(has_died, -Inf, asked$last + !on_checkups(fit)))
  )
  lives[, !is.na(asked$shown)] <- by_row(asked$shown[!is.na(asked$shown)])
  if (what == "remaining") pmax(lives - by_row(asked$last), 0) else lives
}

unit_responses <- function(fit, units, schedule, values, asked, deaths) {
  shared <- drawn_shared_errors(fit, schedule, unit_draws)
  after <- units$records$cells$sudden_after[asked$unit]
  for (row in seq_len(ncol(values))) {
    time <- asked$clocks[[row, 1]]
    values[, row] <- from_working(fit$scale, values[, row] + shared(time))
    dead <- deaths[, row] <= time
    if (any(dead)) {
      values[dead, row] <- rep_len(
        if (is.na(after[[row]])) fit$sudden$after else after[[row]], sum(dead)
      )
    }
  }
  values
}

# For each unit, from the core's `checks`: its `log_evidence`, the `p_value` of its misfit, and the
# share of its readings that are `wild`.
record_checks <- function(fit, records, checks) {
  count <- pmax(records$cells$observations, 1)
  freedom <- fit$hierarchy$constants$error_freedom
  cbind(
    log_evidence = checks[, 1], wild = checks[, 3] / count,
    p_value = stats::pf(checks[, 2] / count, count, freedom, lower.tail = FALSE)
  )
}
