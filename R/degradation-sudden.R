# Sudden failures, a second way to fail. Their cumulative hazard on the main clock is
# exp(x * coefficients) * time^shape, where x holds 1 and a level's coordinates. A fit in which none
# was seen has no such part.

hazard_terms <- function(sites) {
  do.call(cbind, c(list(rep(1, length(sites$batch))), unname(sites$coordinates)))
}

failed_suddenly <- function(records) !is.na(records$cells$sudden_time)

# The `draws` of the coefficients and the log shape, and the responses seen `after` a failure.
sample_sudden <- function(test, draws, seed, executor) {
  failed <- failed_suddenly(test$records)
  if (!any(failed)) {
    return(NULL)
  }
  distinct <- stress_levels(record_stretches(laboratory_records(test$records)))
  stretches <- distinct$table
  x <- hazard_terms(test$sites)[stretches$level, , drop = FALSE]
  prior <- test$hierarchy$constants$hazard
  priors <- cbind(
    mean = c(log(prior[["median"]]), rep(0, ncol(x))),
    sd = c(prior[["sdlog"]], rep(prior[["slope_sd"]], ncol(x) - 1), prior[["shape_sdlog"]])
  )
  rows <- cbind(stretches$start, stretches$end, tabulate(distinct$index), stretches$failed)
  list(
    draws = degradation_hazard_cpp(
      x, rows, priors, ceiling(draws / chain_count), chain_count, seed + 1, executor
    ),
    after = sort(test$records$cells$sudden_after)
  )
}

# The stretches at one level that the cells survived, and those in which they failed.
record_stretches <- function(records) {
  cells <- records$cells
  steps <- take_rows(records$steps, records$steps$start[, 1] <= cells$end[records$steps$cell, 1])
  is_last <- !duplicated(steps$cell, fromLast = TRUE)
  start <- steps$start[, 1]
  end <- ifelse(is_last, cells$end[steps$cell, 1], c(start[-1], 0))
  fatal <- which(is_last & failed_suddenly(records)[steps$cell])
  data.frame(
    level = c(steps$level, steps$level[fatal]), start = c(start, end[fatal]),
    end = c(end, pmax(cells$sudden_time[steps$cell[fatal]], 1e-9)),
    failed = rep(0:1, c(length(start), length(fatal)))
  )
}

# The Weibull shape, and the share that fails suddenly within the test's length at its middle.
hazard_draws <- function(fit) {
  draws <- fit[["sudden"]]$draws
  if (!is.null(draws)) {
    cbind(sudden_risk = -expm1(-exp(draws[1, ])), sudden_shape = exp(draws[nrow(draws), ]))
  }
}

# The `rates` at each of a schedule's sites and the `shapes`, for the draws in `columns`.
sudden_hazards <- function(fit, schedule, columns) {
  if (is.null(fit[["sudden"]])) {
    return(list(rates = matrix(0, 0, length(columns)), shapes = rep(1, length(columns))))
  }
  draws <- fit$sudden$draws[, columns, drop = FALSE]
  coefficients <- draws[-nrow(draws), , drop = FALSE]
  rates <- exp(hazard_terms(schedule$sites) %*% coefficients)
  if (!is.null(schedule[["timetable"]])) {
    rates[nrow(rates), ] <- mean_hazard(schedule$timetable$sites$blends[[1]], coefficients)
  }
  list(rates = rates, shapes = exp(draws[nrow(draws), ]))
}

# Over the nodes of a timetable. Each loss's stresses vary by themselves, and so give a factor.
mean_hazard <- function(blends, coefficients) {
  loss <- c(0, rep(seq_along(blends), vapply(blends, function(x) ncol(x$points), 0L)))
  factors <- Map(function(blend, k) {
    blend$time_shares %*% exp(blend$points %*% take_values(coefficients, loss == k))
  }, blends, seq_along(blends))
  Reduce(`*`, factors, exp(coefficients[1, ]))
}

# For each draw in `columns`, the time at which the hazard summed from `from` reaches `amount`.
sudden_times <- function(fit, schedule, columns, from, amount) {
  starts <- pmax(schedule$steps$start[, 1], from)
  hazard_times(sudden_hazards(fit, schedule, columns), starts, schedule$steps$visit, amount)
}

# The same for a `hazard` that is at each of the sites in `visits` from one of the `starts` on.
hazard_times <- function(hazard, starts, visits, amount) {
  shape <- hazard$shapes
  ends <- c(starts[-1], Inf)
  times <- rep(NA_real_, length(shape))
  for (step in which(ends > starts)) {
    rate <- hazard$rates[visits[[step]], ]
    reached <- (starts[[step]]^shape + amount / rate)^(1 / shape)
    times <- ifelse(is.na(times) & reached <= ends[[step]], reached, times)
    amount <- pmax(amount - rate * (ends[[step]]^shape - starts[[step]]^shape), 0)
  }
  times
}

describe_sudden <- function(fit) {
  cells <- fit$cells[failed_suddenly(fit$records)]
  if (length(cells) == 0) {
    return("No cell failed suddenly, so lives allow for wear alone.")
  }
  paste0(
    length(cells), " of ", counted(length(fit$cells), "cell"), " failed suddenly (",
    some_names(cells), "). Lives allow for that, beside wear."
  )
}
