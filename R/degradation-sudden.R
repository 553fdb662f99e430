# Sudden failures, a second way to fail. Their cumulative hazard on the main clock is
# exp(x * coefficients) * time^shape, where x holds 1 and a level's coordinates. A fit in which none
# was seen has no such part.

hazard_terms <- function(places) {
  do.call(cbind, c(list(rep(1, length(places$batch))), places$points))
}

failed_suddenly <- function(records) !vapply(records, function(x) is.null(x[["sudden"]]), NA)

# The `draws` of the coefficients and the log shape, and the responses seen `after` a failure.
sample_sudden <- function(test, draws, seed, executor) {
  failed <- failed_suddenly(test$records)
  if (!any(failed)) {
    return(NULL)
  }
  stretches <- as.data.frame(do.call(rbind, lapply(test$records, record_stretches)))
  distinct <- stress_levels(stretches)
  stretches <- distinct$table
  x <- hazard_terms(test$places)[stretches$level, , drop = FALSE]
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
    after = sort(vapply(test$records[failed], function(record) record$sudden[["after"]], 0))
  )
}

# The stretches at one level that a cell survived, and the one in which it failed.
record_stretches <- function(record) {
  last <- record$end[["time"]]
  steps <- record$steps[record$steps[, "time"] <= last, , drop = FALSE]
  level <- record$levels[steps[, "level"]]
  survived <- cbind(level, start = steps[, "time"], end = c(steps[-1, "time"], last), failed = 0)
  if (is.null(record[["sudden"]])) {
    return(survived)
  }
  rbind(survived, c(level[[length(level)]], last, max(record$sudden[["time"]], 1e-9), 1))
}

# The Weibull shape, and the share that fails suddenly within the test's length at its middle.
hazard_draws <- function(fit) {
  draws <- fit[["sudden"]]$draws
  if (!is.null(draws)) {
    cbind(sudden_risk = -expm1(-exp(draws[1, ])), sudden_shape = exp(draws[nrow(draws), ]))
  }
}

# The `rates` at each of a schedule's places and the `shapes`, for the draws in `columns`.
sudden_hazards <- function(fit, schedule, columns) {
  if (is.null(fit[["sudden"]])) {
    return(list(rates = matrix(0, 0, length(columns)), shapes = rep(1, length(columns))))
  }
  draws <- fit$sudden$draws[, columns, drop = FALSE]
  list(
    rates = exp(hazard_terms(schedule$places) %*% draws[-nrow(draws), , drop = FALSE]),
    shapes = exp(draws[nrow(draws), ])
  )
}

# For each draw in `columns`, the time at which the hazard summed from `from` reaches `amount`.
sudden_times <- function(fit, schedule, columns, from, amount) {
  hazard <- sudden_hazards(fit, schedule, columns)
  shape <- hazard$shapes
  starts <- pmax(schedule$steps[, "time"], from)
  ends <- c(starts[-1], Inf)
  times <- rep(NA_real_, length(columns))
  for (step in which(ends > starts)) {
    rate <- hazard$rates[schedule$steps[step, "level"], ]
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
