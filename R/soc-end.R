#' When will the discharge end?
#'
#' At each record, forecasts the time at which the voltage will first fall to the cut-off.
#'
#' From the filter's state, the model runs on under the given load, or under loads put together from
#' blocks of the load so far; the estimate is their median. Until a minute of the discharge has
#' passed, or 0.25 % of the capacity, the load is the mean of the model's own test. From the cut-off
#' on, the result is the observed time. With `temperature_c`, the forecast starts from the cell's
#' temperature, and lets it warm and cool as it did in the tests of [esc()].
#'
#' **The paper's interval** (Chen, 2013) spans the fast [kde_conformal()] set of the estimates so
#' far. It covers the next estimate, and not the true end, which they may all miss on one side. So
#' unless `published` is set, it also spans the filter's band of the charge, as a time, and is
#' then not the paper's. At level
#' 0.99 it is unbounded until there are 99 estimates, and it is never much narrower than they have
#' wandered. The paper keeps to 20 to 90 % of charge; nearer to empty, its model's estimates are
#' late. Past 600, the set is renewed when their number has grown by 2 %.
#'
#' With `partition`, it is the local set of the paper's section 3.2: the lengths of a discharge are
#' cut into parts, and only the estimates in the latest one's part are ranked. The interval is that
#' whole part until it has enough. It is narrow by construction, and can miss the true end.
#' `partition = "tuned"` trains the parts' length on a subset of the estimates so far, as that
#' section proposes. The length starts at their range times \eqn{(\log k / k)^{2/5}}{(log k /
#' k)^(2/5)}, for \eqn{k} estimates. It doubles until the next estimate stays within its part as
#' often as the level says; this rule is ours, as the paper gives none. In every form, the kernel's
#' bandwidth is trained as in [kde_conformal()].
#'
#' **The calibrated interval** is conformal on `finished` discharges. Each gives one score: the
#' relative error of its estimate at the same progress. If the cell has an earlier finished
#' discharge, in `records` or in `finished`, the estimate is first corrected by that one's error,
#' which carries the cell's ageing; the scores are then of estimates corrected alike. Level 0.99
#' needs 99 discharges; with fewer, the interval is extended along a t distribution, with a warning.
#'
#' At temperatures that neither the model nor the `finished` discharges have seen, both intervals
#' are widened by the doubt of Arrhenius's law, with a warning.
#'
#' @inheritParams estimate_soc
#' @param records A data frame with `time_s`, `current_a`, `voltage_v` and perhaps `temperature_c`.
#'   The columns `cell` and `cycle` tell discharges apart. Rows whose `step` names a charge are
#'   given `NA`.
#' @param cutoff_v A positive number of volts.
#' @param level A number between 0 and 1: the level of the interval.
#' @param load `NULL` to resample the load so far; a negative number of amperes; or a data frame of
#'   `time_s` and `current_a` on the discharge's own clock, which repeats if it runs out.
#' @param finished A data frame like `records`, of discharges that reached the cut-off; or `NULL`.
#' @param method A string: `"calibrated"` or `"paper"`. The default is the first if there are
#'   `finished` discharges.
#' @param every A positive number of seconds between estimates, or `NULL`. The default is a second
#'   with `published`. Otherwise it is a minute or 0.25 % of the capacity, after enough estimates a
#'   second apart to bound the paper's interval.
#' @param partition A positive number of seconds, the length of the paper's local parts; the string
#'   `"tuned"`; or `NULL`.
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
                             threads = NULL, published = FALSE, every = NULL, partition = NULL) {
  settings <- filter_settings(check_esc(model), filter, initial_soc, doubt, published)
  check_level(level)
  method <- method %||% if (is.null(finished)) "paper" else "calibrated"
  method <- check_choice(method, c("calibrated", "paper"))
  check_partition(partition, method)
  plan <- list(
    settings = settings, cutoff = check_cutoff(cutoff_v, model), load = given_load(load, model),
    every = if (!is.null(every)) check_positive(every) else if (published) 1,
    at_first = if (method == "paper") units_needed(level) else 0, threads = threads
  )
  records <- check_table(records, allow_empty = TRUE)
  once_each({
    tracks <- discharge_tracks(records, plan, "records")
    done <- if (method == "calibrated") {
      check_given(finished, "Give discharges to calibrate on.")
      discharge_tracks(check_table(finished), plan, "finished")
    }
  })
  bounds <- switch(method,
    paper = paper_bounds(tracks, level, partition, published),
    calibrated = calibrated_bounds(tracks, done, level)
  )
  bounds <- widened_bounds(bounds, tracks, done, settings$model, level)
  result <- new_end(records, tracks, bounds, level, method)
  structure(result, band = describe_band(level, method, published, partition))
}

describe_band <- function(level, method, published, partition) {
  interval <- paste(format_percent(level), if (is.null(partition)) "interval" else "local interval")
  if (method == "calibrated") {
    paste("the calibrated", interval)
  } else if (published) {
    paste("the paper's", interval)
  } else if (is.null(partition)) {
    paste("our", interval, "(the set of our filter's estimates, widened by its error)")
  } else {
    paste("the paper's", interval, "on our filter's estimates")
  }
}

check_partition <- function(partition, method) {
  if (!is.null(partition) && method != "paper") {
    stop_cyclelife("{.arg partition} is for the paper's interval, and not the calibrated one.")
  }
  ok <- is.null(partition) || identical(partition, "tuned") || is_number(partition) && partition > 0
  check_that(ok, partition, 'a positive number, "tuned" or NULL', "partition")
}

# Each record takes the bounds of the latest moment.
new_end <- function(records, tracks, bounds, level, method) {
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
  check_positive(check_given(cutoff_v, "Give the voltage at which a discharge ends."), "cutoff_v")
  ends <- range(model$table$voltage_v)
  wanted <- paste(
    "in volts, and near the curve of", format_number(ends[[1]], 3), "to",
    format_number(ends[[2]], 3)
  )
  check_that(cutoff_v < ends[[2]] && cutoff_v > ends[[1]] - 1, cutoff_v, wanted, "cutoff_v")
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
  discharges <- stats::na.omit(unique(rows$discharge))
  shown <- rows$discharge %in% utils::head(discharges, most_panels)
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
      caption = caption_text(
        "Band: ", attr(object, "band") %||% "the interval",
        ", cut off at the frame. Dashes: what happened.",
        shown_note(length(discharges), "discharges")
      )
    )
}
