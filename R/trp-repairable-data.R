# Failure histories from a formula with Surv(time, event) or Surv(start, stop, event).

is_event_formula <- function(formula, data = NULL) {
  if (missing(formula) || !rlang::is_formula(formula, lhs = TRUE)) {
    return(FALSE)
  }
  left <- formula[[2]]
  if (is.name(left) && !missing(data) && is.list(data)) {
    stored <- data[[as.character(left)]] %||% get0(as.character(left), environment(formula))
    if (inherits(stored, "Surv")) {
      stop_cyclelife(
        "{.code {left}} is a stored {.cls Surv} object.",
        i = "Write {.fn Surv} in the formula itself, as in {.code Surv(time, event) ~ 1}."
      )
    }
  }
  rlang::is_call(left, "Surv", ns = c("", "survival"))
}

# The `design`, the `systems`' names and covariates (`stress`), and for each system the `times` of
# its failures and the `end` of its observation. If any came under observation late, it has each
# one's `entry`.
event_histories <- function(formula, data, unit) {
  wanted <- "a formula with Surv(time, event) on its left"
  check_that(is_event_formula(formula, data), formula, wanted, "formula")
  data <- check_table(data)
  systems <- rep("1", nrow(data))
  if (!is.null(unit)) {
    hint <- "Name the column of systems in `unit`, or give `unit = NULL` for a single system."
    systems <- check_complete_column(check_columns(data, check_string(unit), hint = hint), unit)
  }
  design <- new_design(formula, data, unit)
  design$unit <- unit %||% "system"
  data <- in_trained_units(design, data)
  response <- event_response(design, data)
  names <- sorted_names(systems)
  number <- match(systems, names)
  for (column in design$variables) check_complete_column(data, column)
  stress <- constant_stress(
    check_no_stray_text(data, design$variables)[design$variables], number, names, "system",
    "A covariate must be constant for a system."
  )
  rows <- unname(split(seq_len(nrow(data)), number))
  for (k in seq_along(rows)) check_history(lapply(response, `[`, rows[[k]]), names[[k]])
  if (!any(response$event)) stop_cyclelife("No system has failed, so there is nothing to estimate.")
  events <- list(
    design = train_design(design, stress), systems = names, stress = stress,
    times = lapply(rows, function(i) sort(response$time[i][response$event[i]])),
    end = vapply(rows, function(i) max(response$time[i]), numeric(1))
  )
  entry <- vapply(rows, function(i) min(response$start[i]), numeric(1))
  if (any(entry > 0)) events$entry <- entry
  warn_calendar_times(events)
  events
}

system_entries <- function(events) events[["entry"]] %||% numeric(length(events$end))

# Each row's `time` and `event`, and the `start` of the stretch that ends there.
event_response <- function(design, data) {
  arguments <- surv_arguments(design$formula[[2]])
  clocks <- setdiff(names(arguments), "event")
  for (column in setdiff(columns_of(arguments[clocks], data), names(design$measures))) {
    check_numeric_column(data, column)
  }
  values <- lapply(arguments, function(code) {
    rep(evaluate_terms(eval(code, data, formula_environment(design))), length.out = nrow(data))
  })
  for (clock in clocks) {
    dated <- inherits(values[[clock]], c("Date", "POSIXt"))
    if (dated) stop_not_numeric(values[[clock]], deparse1(arguments[[clock]]))
  }
  if (inherits(values$time, "difftime") && inherits(values$start, "difftime")) {
    units(values$start) <- units(values$time)
  }
  time <- as.numeric(values$time)
  start <- as.numeric(values$start %||% numeric(nrow(data)))
  row <- which(!(is.finite(time) & time > 0))[1]
  if (!is.na(row)) stop_cyclelife("Times must be positive, but row {row} holds {some(time[row])}.")
  row <- which(!(is.finite(start) & start >= 0 & start <= time * (1 + rounding_error)))[1]
  if (!is.na(row)) {
    stop_cyclelife("Row {row} starts at {some(start[row])}, which is not from 0 to its own time.")
  }
  row <- which(!(is.numeric(values$event) | is.logical(values$event)) | !values$event %in% 0:1)[1]
  if (!is.na(row)) {
    stop_cyclelife(
      "Row {row} has the event {some(values$event[row])}.",
      i = "Use 1 for a failure, and 0 for the end of observation."
    )
  }
  both <- matrix(without_rounding_error(c(start, time)), ncol = 2)
  list(start = both[, 1], time = both[, 2], event = values$event == 1)
}

# The code of the `time`, the `event` and perhaps the `start`.
surv_arguments <- function(call) {
  given <- tryCatch(
    as.list(match.call(function(time, time2, event) NULL, call))[-1], error = function(error) list()
  )
  if (!length(given) %in% 2:3 || names(given)[[1]] != "time") {
    stop_cyclelife(
      "The formula's left side must be {.code Surv(time, event)}, with two arguments, or
       {.code Surv(start, stop, event)}."
    )
  }
  stats::setNames(given, c(if (length(given) == 3) "start", "time", "event"))
}

# Times that differ by less than this share of themselves are one time.
rounding_error <- sqrt(.Machine$double.eps)

without_rounding_error <- function(times) {
  distinct <- sort(unique(times))
  leading <- distinct[c(TRUE, diff(distinct) > rounding_error * distinct[-1])]
  leading[findInterval(times, leading)]
}

check_history <- function(history, name) {
  rows <- order(history$time, !history$event, history$start)
  history <- lapply(history, `[`, rows)
  entry <- min(history$start)
  if (any(history$event & history$time == entry)) {
    stop_cyclelife(
      "System {some_names(name)} fails at {some(entry)}, just as its observation starts.",
      i = "Start it earlier, or leave that failure out."
    )
  }
  # Each row starts where the one before it stops, unless all give the one time of entry.
  if (any(history$start != entry)) {
    broken <- which(history$start != c(entry, utils::head(history$time, -1)))
    if (length(broken) == 0) {
      return()
    }
    stop_cyclelife(
      "System {some_names(name)} has a gap or an overlap before {some(history$time[broken[[1]]])}.",
      i = "Each row must start where the one before it stops. Give stretches of observation that lie
           apart a system's name each."
    )
  }
  ends <- history$time[!history$event]
  if (length(ends) > 1 || any(ends < max(history$time))) {
    stop_cyclelife(
      "System {some_names(name)} has a row after the end of its
       observation, at {some(min(ends))}.",
      i = "Give each system at most one row with event 0, and times since its start, not gaps."
    )
  }
}

# Dates that were turned into numbers count from 1970 or 1900, which looks like decades without a
# failure and then a steep trend.
warn_calendar_times <- function(events) {
  first <- min(unlist(events$times), events$end)
  idle <- first - max(system_entries(events))
  if (max(lengths(events$times)) >= 3 && idle > 3 * (max(events$end) - first)) {
    warn_cyclelife(
      "Nothing happens before time {some(first)}, and all is over by {some(max(events$end))}. Are
       the times dates?",
      i = "They must count from each system's start, as {.code as.numeric(date - start)} does. For
           systems that were observed late, write {.code Surv(start, stop, event)}."
    )
  }
}

break_ties <- function(events, ties) {
  tied <- vapply(events$times, function(times) sum(duplicated(times)), integer(1))
  if (sum(tied) == 0) {
    return(events$times)
  }
  times <- unlist(events$times)
  resolution <- events[["resolution"]] %||% min(diff(c(0, sort(unique(times)))))
  treatment <- c(
    merge = "Each tie counts as one failure.",
    spread = "They are spread over the last {format_number(resolution)} of time before it."
  )[[ties]]
  warn_cyclelife(
    "{counted(sum(tied), 'failure')} of system {some_names(events$systems[tied > 0])}
     came at the same time as another.",
    i = treatment, class = "cyclelife_ties"
  )
  Map(function(times, entry) {
    if (ties == "merge") {
      return(unique(times))
    }
    runs <- rle(times)
    room <- pmin(resolution, diff(c(entry, runs$values)))
    times - rep(room / runs$lengths, runs$lengths) * sequence(runs$lengths, runs$lengths - 1, -1)
  }, events$times, system_entries(events))
}

# The longest step of which all the times are multiples, in whatever unit; NULL if there is none. It
# divides the shortest distance between two of them.
recorded_resolution <- function(times) {
  times <- sort(unique(times))
  steps <- min(diff(c(0, times))) / seq_len(1e4)
  steps <- steps[steps > 1e-7 * max(times)]
  for (time in times) {
    if (length(steps) == 0) break
    multiples <- time / steps
    fits <- abs(multiples - round(multiples)) < 1e-4
    # The longer time gives the step more digits.
    steps <- time / round(multiples[fits])
  }
  if (length(steps) > 0) steps[[1]]
}
