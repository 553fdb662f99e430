# The distinct questions in `newdata`. Cases have their `labels`, a function for each one's
# `schedule`, each row's `index` among them, `notes` on how far they extrapolate, and for cells of
# the test their `units`.
#
# A schedule has the `sites` that it visits, its `steps` among them, the clocks' `rates` after the
# last, and how many of its sites are `seen`, by the record of the fitted cell `unit`. It may name a
# `new_batch`. Rates have a column for each clock, as a multiple of the main one. For each loss
# it has a `stress` of each site, and its last step may have a `timetable`.

prediction_cases <- function(fit, newdata, profile, conditional, what, arg = "newdata") {
  check_profile(profile)
  if (conditional) {
    return(fitted_cases(fit, newdata, profile, what))
  }
  if (is_duty(profile)) {
    return(duty_cases(fit, newdata, profile, what, arg))
  }
  if (!is.null(profile)) {
    return(profile_cases(fit, newdata, profile, what, arg))
  }
  newdata <- check_table(newdata %||% tested_conditions(fit), TRUE, arg)
  steady <- function(rows) steady_cases(fit, rows, what, arg)
  if (names_duties(fit, newdata)) {
    named_duty_cases(fit, newdata, what, arg, steady)
  } else {
    steady(newdata)
  }
}

check_profile <- function(profile) {
  ok <- is.null(profile) || is.data.frame(profile) || is_duty(profile)
  check_that(ok, profile, "a data frame, or from duty_cycle() or duty_mix()", "profile")
}

names_duties <- function(fit, newdata) {
  !is.null(fit$design[["duty"]]) && !all(is.na(newdata[["duty"]]))
}

# A table of questions or a profile, in the fit's own units.
check_questions <- function(fit, table, allow_empty = TRUE, arg = "newdata") {
  table <- check_newdata(fit$design, table, allow_empty, arg)
  clock <- fit$design$cycle
  if (clock %in% names(table)) table[[clock]] <- on_fit_clock(fit, table[[clock]])
  check_unused_columns(fit, table, arg)
  table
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
  newdata <- check_questions(fit, newdata %||% tested_conditions(fit), TRUE, arg)
  rates <- use_rates(fit, newdata, what, arg)
  sites <- as_served(fit, stress_sites(fit, newdata, active = rates > 0 & !is.na(rates), arg))
  new_batch <- new_batches(fit, newdata, sites)
  keys <- cbind(
    hazard_terms(sites), sites$batch, match(new_batch, new_batch), if (what == "life") rates
  )
  cases <- distinct_cases(keys, sites$known & !is.na(rowSums(rates)))
  asked <- take_rows(newdata, cases$first)
  labels <- row_labels(fit, asked)
  active <- take_values(rates, cases$first) > 0
  notes <- c(
    check_conditions(fit, asked, take_sites(sites, cases$first), active, labels),
    check_row_rates(fit, newdata, rates, labels[cases$index], what)
  )
  schedule <- function(case) {
    row <- cases$first[[case]]
    named <- if (!is.na(new_batch[[row]])) list(new_batch = new_batch[[row]])
    stress <- list(stress = rep(list(take_rows(newdata, row)), ncol(rates)))
    c(steady_schedule(take_sites(sites, row), rates[row, ]), named, stress)
  }
  list(newdata = newdata, labels = labels, index = cases$index, schedule = schedule, notes = notes)
}

# For the response, the clocks are a moment, and early on their ratio says little of the use.
check_row_rates <- function(fit, newdata, rates, labels, what) {
  rows <- !is.na(labels)
  if (what == "response" && ncol(rates) > 1) {
    rows <- which(rows & apply(row_clocks(fit, newdata), 1, max) >= least_exposure)
  }
  check_rates(fit, take_values(rates, rows), labels[rows])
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
  rates <- use_rates(fit, condition, arg = arg)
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

# The ratios of each row's clocks to its main one, in working units. Only the response can be asked
# for when no time has passed.
use_rates <- function(fit, newdata, what = "life", arg = "newdata") {
  columns <- rate_columns(fit$design)
  if (is.null(columns)) {
    return(matrix(1, nrow(newdata), 1, dimnames = list(NULL, "main")))
  }
  hint <- paste0(
    "The ratio of the two clocks is the rate of use, as in ", columns[[1]], " = 1, ", columns[[2]],
    " = 2. For storage, give ", columns[[2]], " = 0."
  )
  check_columns(newdata, columns, arg, hint)
  for (column in columns) check_times(newdata, column)
  clocks <- row_clocks(fit, newdata)
  instant <- which(clocks[, 1] == 0 & rowSums(clocks) > 0)
  if (length(instant) > 0) {
    stop_cyclelife("Row {some(instant)} of {.arg {arg}} has cycles in no time.", i = "{hint}")
  }
  unused <- which(rowSums(clocks) == 0)
  if (what != "response" && length(unused) > 0) {
    stop_cyclelife(
      "Row {some(unused)} of {.arg {arg}} has both clocks at 0, and 0 / 0 is no rate of use.",
      i = "{hint}"
    )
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
  c(new_sites(fit$hierarchy, terms, active, batch), list(known = rowSums(missing & active) == 0))
}
