# The distinct questions in `newdata`. Cases have their `labels`, a function for each one's
# `schedule`, each row's `index` among them, and for cells of the test their `units`.
#
# A schedule has the `sites` that it visits, its `steps` among them, the clocks' `rates` after the
# last, and how many of its sites are `seen`, by the record of the fitted cell `unit`. It may name a
# `new_batch`. Rates have a column for each clock, as a multiple of the main one.

prediction_cases <- function(fit, newdata, profile, conditional, what) {
  if (conditional) {
    return(fitted_cases(fit, newdata, profile, what))
  }
  if (is.null(profile)) steady_cases(fit, newdata, what) else profile_cases(fit, newdata, profile)
}

# Numbers the distinct rows of `keys`, leaving out those that are not `known`.
distinct_cases <- function(keys, known) {
  keys <- as.data.frame(keys[known, , drop = FALSE])
  keys[is.na(keys)] <- -Inf
  level <- stress_levels(keys)$index
  first <- which(known)[match(seq_len(max(level, 0)), level)]
  check_prediction_size(length(first), predictive_draws)
  list(first = first, index = replace(rep(NA_integer_, length(known)), known, level))
}

steady_cases <- function(fit, newdata, what = "life", arg = "newdata") {
  newdata <- check_newdata(fit$design, newdata %||% tested_conditions(fit), TRUE, arg)
  rates <- use_rates(fit, newdata)
  sites <- stress_sites(fit, newdata, active = rates > 0 & !is.na(rates), arg)
  new_batch <- new_batches(fit, newdata, sites)
  keys <- cbind(
    hazard_terms(sites), sites$batch, match(new_batch, new_batch), if (what == "life") rates
  )
  cases <- distinct_cases(keys, sites$known & !is.na(rowSums(rates)))
  labels <- row_labels(fit, take_rows(newdata, cases$first))
  check_sites(fit, take_sites(sites, cases$first), labels, take_values(rates, cases$first) > 0)
  schedule <- function(case) {
    row <- cases$first[[case]]
    named <- if (!is.na(new_batch[[row]])) list(new_batch = new_batch[[row]])
    c(steady_schedule(take_sites(sites, row), rates[row, ]), named)
  }
  list(newdata = newdata, labels = labels, index = cases$index, schedule = schedule)
}

# Each row's batch, if it names one that the fit has not seen.
new_batches <- function(fit, newdata, sites) {
  column <- intersect(fit$design[["batch"]], names(newdata))
  names <- if (length(column) == 1) exact_labels(newdata[[column]]) else sites$batch * NA
  replace(names, !is.na(sites$batch), NA)
}

steady_schedule <- function(sites, rates, visit = 1) {
  steps <- list(visit = visit, start = matrix(0, 1, length(rates)))
  list(sites = sites, steps = steps, rates = rates, seen = 0)
}

# The same for one row of stresses and clocks, without any warning.
condition_schedule <- function(fit, condition, arg = "newdata") {
  rates <- use_rates(fit, condition)
  steady_schedule(stress_sites(fit, condition, rates > 0, arg), rates[1, ])
}

tested_conditions <- function(fit) {
  if (is.null(rate_columns(fit$design))) fit$tested else stress_levels(fit$stress)$table
}

# Adds the clocks after one unit of the main one.
with_use <- function(fit, stress, rates) {
  columns <- rate_columns(fit$design)
  for (k in seq_along(columns)) {
    stress[[columns[[k]]]] <- rates[, k] * fit$units[[k]] / fit$units[[1]]
  }
  stress
}

# Cells at one stress are of one condition unless a gap of 30 % parts their rates of use.
cell_conditions <- function(test, stress) {
  rates <- record_rates(test$records)
  level <- stress_levels(stress)$index
  for (loss in names(usage_clocks(test$design))) {
    rows <- order(level, rates[, loss])
    rate <- rates[rows, loss]
    parted <- diff(level[rows]) > 0 | diff(rate) > 0.3 * utils::head(rate, -1)
    rates[rows, loss] <- stats::ave(rate, cumsum(c(1, parted)))
  }
  stress <- with_use(test, stress, rates)
  replace(stress, usage_clocks(test$design), lapply(stress[usage_clocks(test$design)], signif, 3))
}

# The ratios of each row's clocks to its main one, in working units.
use_rates <- function(fit, newdata) {
  columns <- rate_columns(fit$design)
  if (is.null(columns)) {
    return(matrix(1, nrow(newdata), 1, dimnames = list(NULL, "main")))
  }
  hint <- paste0(
    "The ratio of the two clocks is the rate of use, as in ", columns[[1]], " = 1, ", columns[[2]],
    " = 2. For storage, give ", columns[[2]], " = 0."
  )
  check_columns(newdata, columns, "newdata", hint)
  for (column in columns) check_times(newdata, column)
  clocks <- row_clocks(fit, newdata)
  instant <- which(clocks[, 1] == 0 & rowSums(clocks) > 0)
  if (length(instant) > 0) {
    stop_cyclelife("Row {some(instant)} of {.arg newdata} has cycles in no time.", i = "{hint}")
  }
  rates <- replace(signif(clocks / clocks[, 1], 9), which(clocks == 0), 0)
  rates[, 1] <- 1
  rates
}

# Sites, with whether each row's stresses are `known`. A batch that the fit has not seen is new.
stress_sites <- function(fit, stress, active, arg = "newdata") {
  terms <- loss_terms(fit$design, stress, active, arg)
  batch <- NA
  if (isTRUE(fit$design[["batch"]] %in% names(stress))) {
    batch <- match(exact_labels(stress[[fit$design$batch]]), exact_labels(fit$hierarchy$batches))
  }
  missing <- do.call(cbind, lapply(terms, function(x) rowSums(is.na(x)) > 0))
  c(new_sites(fit$hierarchy, terms, batch), list(known = rowSums(missing & active) == 0))
}

profile_cases <- function(fit, newdata, profile) {
  newdata <- check_newdata(fit$design, newdata %||% data.frame(row.names = 1L), TRUE)
  future <- read_profile(fit, profile, from_start = TRUE)
  rates <- use_rates(fit, newdata)
  cases <- distinct_cases(rates, !is.na(rowSums(rates)))
  schedule <- function(case) {
    rates <- rates[cases$first[[case]], ]
    steps <- profile_steps(future, 0 * rates, rates)
    list(sites = future$sites, steps = steps, rates = rates, seen = 0)
  }
  labels <- rep("the profile", length(cases$first))
  list(newdata = newdata, labels = labels, index = cases$index, schedule = schedule)
}

most_profile_levels <- 100

# The `sites` of a profile, and for each of its rows the `time` from which it holds, its `visit`
# among the sites, and its `rates` of use, which are NA where the profile does not give them.
read_profile <- function(fit, profile, from_start) {
  design <- fit$design
  profile <- check_newdata(design, profile, arg = "profile")
  columns <- c(design$cycle, design$variables)
  check_columns(profile, columns, "profile", "Each row gives a time, and the stress from then on.")
  for (column in columns) check_complete_column(profile, column)
  times <- check_times(profile, design$cycle)
  if (!on_checkups(fit)) check_whole_times(times, design$cycle)
  if (anyDuplicated(times)) {
    stop_cyclelife(
      "{.arg profile} has two rows for {describe_time(design, times[anyDuplicated(times)])}."
    )
  }
  # A cycle begins when the one before it ends.
  first <- fit$origin + !on_checkups(fit)
  if (from_start && min(times) > first) {
    stop_cyclelife(
      "{.arg profile} does not say what the stress is before {describe_time(design, min(times))}.",
      i = "Start it at {describe_time(design, first)}."
    )
  }
  profile <- take_rows(profile, order(times))
  columns <- intersect(c(design$variables, design[["batch"]]), names(profile))
  levels <- stress_levels(profile[columns])
  if (nrow(levels$table) > most_profile_levels) {
    stop_cyclelife(
      "{.arg profile} has more than {most_profile_levels} different stresses.", i = "Round them."
    )
  }
  sites <- stress_sites(fit, levels$table, TRUE, "profile")
  check_sites(fit, sites, rep("the profile", nrow(levels$table)))
  time <- signif((sort(times) - first) / fit$units[[1]], 10)
  list(sites = sites, time = time, visit = levels$index, rates = profile_rates(fit, profile, time))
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

fitted_cases <- function(fit, newdata, profile, what) {
  newdata <- check_tested_cells(fit, newdata)
  unit <- match_tested_cells(fit, newdata)
  future <- if (!is.null(profile)) read_profile(fit, profile, from_start = FALSE)
  given <- any(usage_clocks(fit$design) %in% names(newdata))
  rates <- if (given) use_rates(fit, newdata) else take_values(record_rates(fit$records), unit)
  keys <- cbind(unit, if (what != "response" || !is.null(future)) rates)
  cases <- distinct_cases(keys, !is.na(unit + rowSums(rates)))
  units <- unit[cases$first]
  list(
    newdata = newdata, labels = paste("cell", exact_labels(fit$cells[units]), recycle0 = TRUE),
    index = cases$index, units = units,
    schedule = function(case) {
      fitted_schedule(fit, units[[case]], future, rates[cases$first[[case]], ])
    }
  )
}

# After its `record`, a cell follows `future`, or keeps its last stress. Its sites are the fit's
# `levels`, and then those of the future.
fitted_schedule <- function(fit, unit, future = NULL, rates = NULL) {
  record <- take_records(fit$records, unit)
  rates <- rates %||% record_rates(record)[1, ]
  end <- record$cells$end
  levels <- unique(record$steps$level)
  sites <- take_sites(fit$sites, levels)
  begun <- c(TRUE, record$steps$start[-1, 1] < end[[1]])
  visit <- record$steps$visit[begun]
  start <- rbind(take_values(record$steps$start, begun), end)
  visit <- c(visit, visit[[length(visit)]])
  if (!is.null(future)) {
    later <- profile_steps(future, end[1, ], rates)
    visit <- c(visit, later$visit + length(levels))
    start <- rbind(start, later$start)
    future$sites$batch[] <- sites$batch[[1]]
    sites <- join_sites(sites, future$sites)
  }
  list(
    sites = sites, steps = list(visit = visit, start = start), rates = rates,
    seen = length(levels), unit = unit, levels = levels, record = record
  )
}
