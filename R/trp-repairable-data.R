# Failure histories from a formula with Surv(time, event), which is read without the survival
# package.

is_event_formula <- function(formula) {
  !missing(formula) && rlang::is_formula(formula, lhs = TRUE) &&
    rlang::is_call(formula[[2]], "Surv", ns = c("", "survival"))
}

# The `design`, the systems' `names` and covariates (`stress`), and for each system the `times` of
# its failures and the `end` of its observation.
event_histories <- function(formula, data, unit) {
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
  for (k in seq_along(rows)) check_history(response[rows[[k]], ], names[[k]])
  if (!any(response$event)) stop_cyclelife("No system has failed, so there is nothing to estimate.")
  list(
    design = train_design(design, stress), systems = names, stress = stress,
    times = lapply(rows, function(i) sort(response$time[i][response$event[i]])),
    end = vapply(rows, function(i) max(response$time[i]), numeric(1))
  )
}

event_response <- function(design, data) {
  arguments <- tryCatch(
    as.list(match.call(function(time, event) NULL, design$formula[[2]]))[-1],
    error = function(error) list()
  )
  if (length(arguments) != 2) {
    stop_cyclelife("The formula's left side must be {.code Surv(time, event)}, with two arguments.")
  }
  for (column in setdiff(columns_of(arguments["time"], data), names(design$measures))) {
    check_numeric_column(data, column)
  }
  values <- lapply(arguments, function(code) {
    rep(evaluate_terms(eval(code, data, formula_environment(design))), length.out = nrow(data))
  })
  dated <- inherits(values$time, c("Date", "POSIXt"))
  if (dated) stop_not_numeric(values$time, deparse1(arguments$time))
  values$time <- as.numeric(values$time)
  rows <- which(!(is.finite(values$time) & values$time > 0))
  if (length(rows) > 0) {
    stop_cyclelife(
      "Times must be positive, but row {rows[[1]]} holds {some(values$time[rows[[1]]])}."
    )
  }
  rows <- which(!(is.numeric(values$event) | is.logical(values$event)) | !values$event %in% 0:1)
  if (length(rows) > 0) {
    stop_cyclelife(
      "Row {rows[[1]]} has the event {some(values$event[rows[[1]]])}.",
      i = "Use 1 for a failure, and 0 for the end of observation."
    )
  }
  data.frame(time = values$time, event = values$event == 1)
}

check_history <- function(history, name) {
  ends <- history$time[!history$event]
  if (length(ends) > 1 || any(ends < max(history$time))) {
    stop_cyclelife(
      "System {some_names(name)} has a row after the end of its
       observation, at {some(min(ends))}.",
      i = "Give each system at most one row with event 0, and times since its start, not gaps."
    )
  }
}

break_ties <- function(events, ties) {
  tied <- vapply(events$times, function(times) sum(duplicated(times)), integer(1))
  if (sum(tied) == 0) {
    return(events$times)
  }
  resolution <- recorded_resolution(unlist(events$times))
  treatment <- c(
    merge = "Each tie counts as one failure.",
    spread = "They are spread over the last {resolution} of time before it."
  )[[ties]]
  warn_cyclelife(
    "{counted(sum(tied), 'failure')} of system {some_names(events$systems[tied > 0])}
     came at the same time as another.",
    i = treatment, class = "cyclelife_ties"
  )
  lapply(events$times, function(times) {
    if (ties == "merge") {
      return(unique(times))
    }
    runs <- rle(times)
    room <- pmin(resolution, diff(c(0, runs$values)))
    times - rep(room / runs$lengths, runs$lengths) * sequence(runs$lengths, runs$lengths - 1, -1)
  })
}

# The last decimal place in use; for times that were converted, the shortest gap that is not zero.
recorded_resolution <- function(times) {
  places <- 10^-(0:6)
  exact <- vapply(places, function(place) all(abs(times / place - round(times / place)) < 1e-6), NA)
  if (any(exact)) places[exact][[1]] else min(diff(c(0, sort(unique(times)))))
}

#' Tests for a trend in failure times
#'
#' Tests whether the failures of repairable systems come more or less often with
#' age. A positive statistic means more often.
#'
#' The Laplace test assumes a Poisson process. The Lewis-Robinson test divides by
#' the gaps' coefficient of variation, so it holds for any renewal process. For
#' several systems, each has its failure times compared with the middle of its
#' own observation, and has its own coefficient (the pooled one, if it has fewer
#' than three gaps). The generalised Laplace test then estimates the variance from
#' the differences between the systems. If observation ends at a failure, that
#' failure only marks the end.
#'
#' @param formula A formula, `Surv(time, event) ~ 1`, as in [trp()].
#' @param data A data frame with a row for each failure and end of observation.
#' @param unit A string: the column that names the systems. `NULL` means one
#'   system.
#' @return A data frame with a row for each `test`: its standard normal
#'   `statistic` and two-sided `p.value`.
#' @references Kvaløy, J. T. and Lindqvist, B. H. (2020). A class of tests for
#'   trend in time censored recurrent event data. *Technometrics*, 62, 101-115.
#' @examples
#' pump <- data.frame(time = c(31, 58, 74, 93, 101, 112, 118, 120), event = c(rep(1, 7), 0))
#' trend_test(survival::Surv(time, event) ~ 1, pump, unit = NULL)
#' @export
trend_test <- function(formula, data, unit = "system") {
  check_that(is_event_formula(formula), formula, "a formula with Surv(time, event)", "formula")
  test_trends(event_histories(formula, data, unit))
}

test_trends <- function(events) {
  times <- Map(function(x, end) if (end %in% x) x[-length(x)] else x, events$times, events$end)
  excess <- vapply(times, sum, numeric(1)) - lengths(times) * events$end / 2
  variance <- lengths(times) * events$end^2 / 12
  gaps <- lapply(times, function(x) diff(c(0, x)))
  variation <- function(x) stats::sd(x) / mean(x)
  own <- ifelse(lengths(gaps) >= 3, vapply(gaps, variation, numeric(1)), variation(unlist(gaps)))
  statistic <- sum(excess) / sqrt(c(
    Laplace = sum(variance), `Lewis-Robinson` = sum(own^2 * variance),
    `generalised Laplace` = if (length(times) > 1) sum(excess^2)
  ))
  statistic[!is.finite(statistic)] <- NA
  data.frame(
    test = names(statistic), statistic = statistic, p.value = 2 * stats::pnorm(-abs(statistic)),
    row.names = NULL
  )
}
