#' When will the discharge end?
#'
#' At each record, forecasts the time at which the voltage will first fall to the cut-off.
#'
#' From the filter's state, the model runs on under the given load, or under loads put together from
#' blocks of the load so far; the estimate is their median. It is renewed whenever 0.25 % of the
#' capacity has passed, or a minute. Until the discharge begins, the load is the mean of the model's
#' own test. From the cut-off on, the result is the observed time.
#'
#' **The paper's interval** (Chen, 2013) spans the fast [kde_conformal()] set of the estimates so
#' far. It covers the next estimate, and not the true end, which they may all miss on one side. At
#' level 0.99 it is unbounded until there are 99 of them. Past 600, the set is renewed when their
#' number has grown by 2 %.
#'
#' **The calibrated interval** is conformal on `finished` discharges. Each gives one score: the
#' relative error of its estimate at the same progress. If the cell has an earlier finished
#' discharge, in `records` or in `finished`, the estimate is first corrected by that one's error,
#' which carries the cell's ageing; the scores are then of estimates corrected alike. Level 0.99
#' needs 99 discharges; with fewer, the interval is extended along a t distribution, with a warning.
#'
#' @inheritParams estimate_soc
#' @param records A data frame with `time_s`, `current_a` and `voltage_v`. The columns `cell` and
#'   `cycle` tell discharges apart. Rows whose `step` names a charge are given `NA`.
#' @param cutoff_v A positive number of volts.
#' @param level A number between 0 and 1: the level of the interval.
#' @param load `NULL` to resample the load so far; a negative number of amperes; or a data frame of
#'   `time_s` and `current_a` on the discharge's own clock, which repeats if it runs out.
#' @param finished A data frame like `records`, of discharges that reached the cut-off; or `NULL`.
#' @param method A string: `"calibrated"` or `"paper"`. The default is the first if there are
#'   `finished` discharges.
#' @param object A result of `end_of_discharge()`.
#' @param what A string: `"end"` draws the time of the end, and `"remaining"` the time left.
#' @param threads A whole number of threads, or `NULL` for the option `cyclelife.threads`.
#' @return A data frame with `.pred`, `.pred_lower` and `.pred_upper` for each record: times on the
#'   clock of `time_s`. `autoplot()` draws the first twelve discharges, as the paper's Figures 2
#'   and 3.
#' @inherit kde_conformal references
#' @examples
#' model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 1)
#' end <- end_of_discharge(model, simulated_drive$use, cutoff_v = 3.6, level = 0.9)
#' autoplot(end, "remaining")
#' @export
end_of_discharge <- function(model, records, cutoff_v, level = 0.99, load = NULL, finished = NULL,
                             method = NULL, filter = "ckf", initial_soc = NULL,
                             doubt = c(resistance = 0.2, capacity = 0.15, bias = 0.02),
                             threads = NULL) {
  plan <- list(
    settings = filter_settings(check_esc(model), filter, initial_soc, doubt),
    cutoff = check_cutoff(cutoff_v, model), load = given_load(load, model), threads = threads
  )
  check_level(level)
  method <- check_choice(
    method %||% if (is.null(finished)) "paper" else "calibrated", c("calibrated", "paper")
  )
  records <- check_table(records, allow_empty = TRUE)
  tracks <- discharge_tracks(model, records, plan, "records")
  bounds <- if (method == "paper") {
    paper_bounds(tracks, level, threads)
  } else {
    check_given(finished, "Give discharges to calibrate on.")
    calibrated_bounds(
      tracks, discharge_tracks(model, check_table(finished), plan, "finished"), level
    )
  }
  result <- matrix(
    NA_real_, nrow(records), 3, dimnames = list(NULL, c(".pred", ".pred_lower", ".pred_upper"))
  )
  about <- data.frame(
    discharge = rep(NA_character_, nrow(records)),
    time = check_numeric_column(records, "time_s"), end = rep(NA_real_, nrow(records))
  )
  for (k in seq_along(tracks)) {
    track <- tracks[[k]]
    found <- pmax(
      bounds[[k]][findInterval(seq_along(track$rows), track$moments), , drop = FALSE], track$time
    )
    found[which(track$time >= track$end), ] <- track$end
    result[track$rows, ] <- found
    about$discharge[track$rows] <- track$label
    about$end[track$rows] <- track$end
  }
  new_table(as.data.frame(result), "cyclelife_end", about = about, level = level, method = method)
}

check_cutoff <- function(cutoff_v, model) {
  check_positive(check_given(cutoff_v, "Give the voltage at which a discharge ends."))
  ends <- range(model$table$voltage_v)
  wanted <- paste(
    "in volts, and near the curve of", format_number(ends[[1]], 3), "to",
    format_number(ends[[2]], 3)
  )
  check_that(cutoff_v < ends[[2]] && cutoff_v > ends[[1]] - 1, cutoff_v, wanted, "cutoff_v")
}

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
# and the `estimate` at each of the `moments`, which are places among the rows.
discharge_tracks <- function(model, records, plan, arg) {
  steps <- records[["step"]] %||% character(nrow(records))
  rows <- which(!steps %in% unique(steps)[which(state_signs(unique(steps)) > 0)])
  all <- record_series(take_rows(records, rows), arg, by_cycle = TRUE)
  once_each(lapply(cli::cli_progress_along(all, "Forecasting"), function(k) {
    series <- all[[k]]
    series$rows <- rows[series$rows]
    keys <- take_rows(records[intersect(c("cell", "cycle"), names(records))], series$rows[[1]])
    c(
      discharge_track(model, series, plan),
      list(
        cell = exact_labels(keys[["cell"]] %||% ""), cycle = keys[["cycle"]] %||% NA,
        label = if (ncol(keys) > 0) stress_labels(keys) else "discharge"
      )
    )
  }))
}

discharge_track <- function(model, series, plan) {
  time <- series$time
  plausible <- series$voltage > min(model$table$voltage_v) - 1
  end <- time[which(series$voltage <= plan$cutoff & plausible & series$current < 0)[1]]
  amounts <- c(0, diff(time) * abs(series$current[-length(time)]))
  passed <- cumsum(amounts) / (3600 * model$capacity_ah)
  begun <- which(series$current < -0.02 * model$capacity_ah)[1]
  fresh <- !duplicated(floor(passed / 0.0025)) | !duplicated(floor((time - time[[1]]) / 60))
  moments <- sort(unique(c(1, which(fresh & (is.na(end) | time < end)))))
  states <- run_filter(model, series, plan$settings, kept = moments)$states
  left <- function(load, which, places, resample = FALSE) {
    cell_cutoff_cpp(
      core_cell(model), states[, which, drop = FALSE], load, as.integer(places), resample,
      plan$cutoff, integration_seed, new_executor(plan$threads, "Forecasting")
    )
  }
  load <- plan$load %||% steady_load(model$usual_current, model)
  place <- function(load) floor((time[moments] - load$start) / load$seconds + 1e-9)
  seen <- rep(0, length(moments))
  if (is.null(plan$load) && !is.na(begun)) {
    since <- lapply(series[c("time", "current")], function(x) x[begun:length(x)])
    past <- load_steps(since, model, max(abs(model$usual_current), abs(since$current[[1]])))
    seen <- pmin(place(past), length(past$mean))
    # So far the load may only have charged the cell.
    seen[seen > 0][cumsum(past$mean)[seen[seen > 0]] >= 0] <- 0
  }
  estimate <- numeric(length(moments))
  estimate[seen <= 0] <- left(load, seen <= 0, place(load)[seen <= 0] %% length(load$mean) + 1)
  if (any(seen > 0)) estimate[seen > 0] <- left(past, seen > 0, seen[seen > 0], TRUE)
  list(
    rows = series$rows, time = time, end = end, moments = moments,
    estimate = time[moments] + estimate
  )
}

#' @rdname end_of_discharge
#' @export
autoplot.cyclelife_end <- function(object, what = c("end", "remaining"), ...) {
  check_no_dots(...)
  about <- attr(object, "about")
  check_that(
    NROW(about) == nrow(object), object, "the whole result of end_of_discharge()", "object"
  )
  remaining <- check_choice(what, c("end", "remaining")) == "remaining"
  rows <- cbind(as.data.frame(object), about)
  shown <- rows$discharge %in% utils::head(stats::na.omit(unique(rows$discharge)), 12)
  rows <- spaced_rows(rows[shown & (is.na(rows$end) | rows$time <= rows$end), ], 10000)
  times <- c(".pred", ".pred_lower", ".pred_upper", "end")
  if (remaining) rows[times] <- rows[times] - rows$time
  settled <- stats::quantile(rows$.pred[is.finite(rows$.pred)], c(0.02, 0.98), names = FALSE)
  usual_upper <- stats::median(rows$.pred_upper[is.finite(rows$.pred_upper)])
  limits <- range(settled, usual_upper, rows$end, na.rm = TRUE)
  new_plot(rows, .data$time) +
    prediction_band() +
    ggplot2::geom_line(ggplot2::aes(y = .data$.pred), colour = ink$fit) +
    ggplot2::geom_line(ggplot2::aes(y = .data$end), linetype = "dashed", na.rm = TRUE) +
    (if (length(unique(rows$discharge)) > 1) ggplot2::facet_wrap(~ in_order(.data$discharge))) +
    ggplot2::coord_cartesian(
      ylim = if (remaining) c(0, 1.1 * limits[[2]]) else limits + c(-1, 1) * (diff(limits) / 2 + 1)
    ) +
    ggplot2::labs(
      x = "Time of the forecast (s)",
      y = if (remaining) "Time left (s)" else "End of discharge (s)",
      title = "Forecast of the cut-off",
      caption = paste0(
        "Band: the ", c(paper = "paper's ", calibrated = "calibrated ")[[attr(object, "method")]],
        format_percent(attr(object, "level")),
        " interval, cut off at the frame. Dashes: what happened."
      )
    )
}
