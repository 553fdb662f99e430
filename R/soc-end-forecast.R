# Point forecasts of the cut-off, and the loads that they run under.

steady_load <- function(current, model) {
  list(
    mean = current, peak = current, seconds = 3600 * model$capacity_ah / abs(current) / 2000,
    start = 0
  )
}

given_load <- function(load, model) {
  if (is.null(load)) {
    return(NULL)
  }
  if (is.data.frame(load)) {
    series <- record_series(check_table(load), "load", with_voltage = FALSE)
    check_that(
      length(series) == 1 && nrow(load) > 1, load, "one series of two rows or more", "load"
    )
    steps <- load_steps(check_series(series[[1]], model$capacity_ah), model)
  } else {
    check_that(is_number(load) && load < 0, load, "a negative current, or a data frame", "load")
    check_series(list(time = 0, current = load), model$capacity_ah)
    steps <- steady_load(load, model)
  }
  if (mean(steps$mean) >= 0) {
    stop_cyclelife("{.arg load} does not discharge the cell; discharge is negative.")
  }
  steps
}

# A series' current in even steps, of a second for a 1C load and longer for a gentler one.
load_steps <- function(series, model, typical = mean(abs(series$current))) {
  seconds <- min(max(model$capacity_ah / max(typical, 1e-9), 1), 60)
  time <- series$time - series$time[[1]]
  check_memory(50 * max(time) / seconds, "The times span too long; check their unit.")
  edges <- seq(0, max(max(time), seconds), by = seconds)
  charge <- c(0, cumsum(diff(time) * series$current[-length(time)]))
  final <- charge[[length(time)]] + seconds * series$current[[length(time)]]
  mean <- diff(interpolate(c(time, max(time) + seconds), c(charge, final), edges)) / seconds
  lowest <- order(series$current)
  peak <- series$current[lowest][match(seq_along(mean), findInterval(time[lowest], edges))]
  list(
    mean = mean, peak = pmin(mean, peak, na.rm = TRUE), seconds = seconds, start = series$time[[1]]
  )
}

# For each discharge: its `rows` and their `time`, its `cell` and `cycle`, its `end` if it has one,
# and at each of the `moments`, which are places among the rows: the `estimate`, the `sd` that the
# doubt of the charge gives it, and any `temperature`.
discharge_tracks <- function(records, plan, arg) {
  steps <- records[["step"]] %||% character(nrow(records))
  rows <- which(!steps %in% unique(steps)[which(state_signs(unique(steps)) > 0)])
  all <- record_series(take_rows(records, rows), arg, by_cycle = TRUE)
  once_each(lapply(cli::cli_progress_along(all, "Forecasting"), function(k) {
    series <- all[[k]]
    series$rows <- rows[series$rows]
    keys <- take_rows(records[intersect(c("cell", "cycle"), names(records))], series$rows[[1]])
    c(
      discharge_track(series, plan),
      list(
        cell = exact_labels(keys[["cell"]] %||% ""), cycle = keys[["cycle"]] %||% NA,
        label = if (ncol(keys) > 0) stress_labels(keys) else "discharge"
      )
    )
  }))
}

# A forecast is due when this share of the capacity has passed, or so many seconds.
renewal <- c(charge = 0.0025, seconds = 60)

# For each step, whether the load up to it discharges the cell, and is long enough to go by.
telling_load <- function(load, model) {
  drawn <- -cumsum(load$mean) * load$seconds / (3600 * model$capacity_ah)
  long <- seq_along(drawn) * load$seconds >= renewal[["seconds"]]
  drawn > 0 & (long | drawn >= renewal[["charge"]])
}

# The rows at which the forecast is renewed: `every` so many seconds, or else as the charge moves,
# each minute, and each second `at_first`, until there are estimates enough for the paper's set.
forecast_moments <- function(series, plan, capacity_ah) {
  time <- series$time
  # A logger's ticks may come a little early.
  each <- function(seconds) !duplicated(floor((time - time[[1]] + min(seconds, 1) / 4) / seconds))
  if (!is.null(plan$every)) {
    return(which(each(plan$every)))
  }
  amounts <- c(0, diff(time) * abs(series$current[-length(time)]))
  passed <- cumsum(amounts) / (3600 * capacity_ah)
  usual <- which(!duplicated(floor(passed / renewal[["charge"]])) | each(renewal[["seconds"]]))
  sort(union(usual, utils::head(which(each(1)), plan$at_first)))
}

# A column for each moment: the filter's state, the temperature, and the heat that the cell holds.
forecast_origins <- function(series, model, run, moments) {
  celsius <- stored <- NA_real_
  if (!is.null(model$thermal) && !is.null(series$temperature)) {
    curve <- run$states[findInterval(seq_along(series$time), moments), "curve"]
    heat <- heat_flow(series, curve)
    stored <- stored_heat(series$time, heat, model$thermal$cooling_time)[moments]
    celsius <- series$temperature[moments]
  }
  t(cbind(run$states[, state_parts, drop = FALSE], celsius, stored))
}

discharge_track <- function(series, plan) {
  model <- plan$settings$model
  time <- series$time
  plausible <- series$voltage > min(model$table$voltage_v) - 1
  end <- time[which(series$voltage <= plan$cutoff & plausible & series$current < 0)[1]]
  series <- check_series(series, model$capacity_ah, range(model$table$voltage_v))
  moments <- forecast_moments(series, plan, model$capacity_ah)
  moments <- moments[moments == 1 | is.na(end) | time[moments] < end]
  run <- run_filter(series, plan$settings, kept = moments)
  origins <- forecast_origins(series, model, run, moments)
  body <- if (anyNA(origins["celsius", ])) list(heating = 0, cooling_time = 1) else model$thermal
  left <- function(load, which, places, resample = FALSE) {
    cell_cutoff_cpp(
      core_cell(model), body, origins[, which, drop = FALSE], load, as.integer(places), resample,
      plan$cutoff, integration_seed, new_executor(plan$threads, "Forecasting")
    )
  }
  load <- plan$load %||% steady_load(model$usual_current, model)
  place <- floor((time[moments] - load$start) / load$seconds + 1e-9) %% length(load$mean) + 1
  past <- if (is.null(plan$load)) past_load(series, model, time[moments])
  own <- seq_along(moments) %in% which(past$seen > 0)
  remaining <- numeric(length(moments))
  current <- rep(mean(load$mean), length(moments))
  remaining[!own] <- left(load, !own, place[!own])
  if (any(own)) {
    remaining[own] <- left(past, own, past$seen[own], TRUE)
    current[own] <- cumsum(past$mean)[past$seen[own]] / past$seen[own]
  }
  list(
    rows = series$rows, time = time, end = end, moments = moments,
    estimate = time[moments] + remaining, temperature = series$temperature[moments],
    sd = run$sd[moments] * 3600 * model$capacity_ah / abs(current)
  )
}

# The load since the discharge began, and the steps of it that can be `seen` and gone by at `times`.
past_load <- function(series, model, times) {
  begun <- which(series$current < -0.02 * model$capacity_ah)[1]
  if (is.na(begun)) {
    return(NULL)
  }
  since <- lapply(series[c("time", "current")], function(x) x[begun:length(x)])
  past <- load_steps(since, model, max(abs(model$usual_current), abs(since$current[[1]])))
  seen <- pmin(floor((times - past$start) / past$seconds + 1e-9), length(past$mean))
  seen[seen > 0][!telling_load(past, model)[seen[seen > 0]]] <- 0
  c(past, list(seen = seen))
}
