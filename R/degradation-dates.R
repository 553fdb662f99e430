# The errors that check-ups share, because they were made on one date or in one chamber.

shared_error_scales <- c("date_error", "chamber_error")

# Numbers each observation's date, which is NA for one that shares none. Check-ups are of one date
# unless a gap of a tenth of the usual interval parts them. NULL if the test had no timetable.
observation_dates <- function(test) {
  seen <- test$records$observations
  if (!test$checkups || !anyDuplicated(seen$cell)) {
    return(NULL)
  }
  time <- seen$time[, 1]
  usual <- stats::median(diff(time)[diff(seen$cell) == 0])
  rows <- order(time)
  date <- cumsum(c(TRUE, diff(time[rows]) > usual / 10))
  sizes <- tabulate(date)
  spans <- time[rows][cumsum(sizes)] - time[rows][cumsum(sizes) - sizes + 1]
  shared <- which(sizes > 1 & spans < usual / 2)
  # Where cells keep their own timetables, those that meet do so by chance.
  if (length(shared) > 2 && sum(sizes[shared]) >= 0.8 * length(time)) {
    match(date, shared)[order(rows)]
  }
}

# The working times of the dates. Between two of them the error is interpolated, so a long test
# needs only the `most`.
shared_dates <- function(test, most) {
  date <- observation_dates(test)
  if (!is.null(date)) {
    dates <- signif(as.vector(tapply(test$records$observations$time[, 1], date, mean)), 9)
    dates[even_rows(dates, most)]
  }
}

# The sd of the shared errors, where no curve is assumed. Left free, such errors would take up any
# misfit of the curves, so it is 0 unless it is over `least`, and over half the cells' own noise.
shared_error_shown <- function(test, least) {
  date <- observation_dates(test)
  sds <- if (!is.null(date)) roughness_sds(test, date)
  if (isTRUE(sds$shared > max(least, sds$own / 2))) sds$shared else 0
}

# Third differences in the root of time leave little of a smooth path. These are the sds of the part
# of them that is `shared` by the cells of one date and chamber, and of each cell's `own`. Medians
# over the dates keep a knee out of both.
roughness_sds <- function(test, date) {
  seen <- test$records$observations
  level <- levels_at(test$records$steps, seen$cell, seen$time[, 1])
  last <- which(data.table::rowid(seen$cell, level) >= 4 & !is.na(date))
  rows <- outer(last, 3:0, "-")
  roots <- matrix(sqrt(seen$time[rows, 1]), ncol = 4)
  apart <- function(k) Reduce(`*`, lapply(setdiff(1:4, k), function(j) roots[, k] - roots[, j]))
  weights <- 1 / do.call(cbind, lapply(1:4, apart))
  differences <- rowSums(weights * seen$value[rows]) / sqrt(rowSums(weights^2))
  group <- paste(date[last], level_temperatures(test)[level[last]])
  sums <- rowsum(cbind(rep(1, length(last)), differences, differences^2), group)
  sums <- sums[sums[, 1] > 1, , drop = FALSE]
  means <- sums[, 2] / sums[, 1]
  variances <- pmax(sums[, 3] - sums[, 1] * means^2, 0) / (sums[, 1] - 1)
  shared <- stats::median(means^2) / stats::qchisq(0.5, 1) - stats::median(variances / sums[, 1])
  list(shared = signif(sqrt(max(shared, 0)), 4), own = sqrt(stats::median(variances)))
}

level_temperatures <- function(test) {
  term <- match("1/eV", stress_terms(test$design)$unit)
  is_main <- rep(names(loss_designs(test$design)) == "main", each = nrow(test$levels))
  if (!is.na(term)) loss_terms(test$design, test$levels, is_main)$main[, term]
}

# The coordinates of the chambers: the main loss's tested temperatures, if there are a few.
shared_chambers <- function(loss, most) {
  term <- match("1/eV", loss$terms$unit)
  settings <- if (!is.na(term)) sort(unique(loss$tested[, term]))
  if (length(settings) %in% 2:most) list(term = term, settings = settings)
}

chamber_features <- function(chambers, sites) {
  outer(sites$coordinates$main[, chambers$term], chambers$settings, "==") + 0
}

date_blocks <- function(hierarchy) {
  if (length(hierarchy$dates) == 0) {
    return(NULL)
  }
  chambers <- shared_chambers(hierarchy$losses$main, hierarchy$constants$most_chambers)
  weights <- date_directions(hierarchy$dates)
  block <- function(...) new_block(hierarchy, ..., role = "shared_error", weights = weights)
  c(
    block("common", scale = "date_error"),
    if (!is.null(chambers)) block("chamber", scale = "chamber_error", chambers = chambers)
  )
}

# A date's error has a part of its own, as from the rest before it, and a part that stays, as from a
# recalibration. A trend that all cells share is wear, so the errors are what a line leaves.
date_directions <- function(dates) {
  covariance <- diag(length(dates)) + outer(dates, dates, pmin) / date_spacing(dates)
  off_line <- qr.Q(qr(cbind(1, dates)), complete = TRUE)[, -(1:2), drop = FALSE]
  unit_free(off_line %*% t(chol(crossprod(off_line, covariance %*% off_line))))
}

date_spacing <- function(dates) max(dates) / length(dates)

# The error that each of single_cells() shares with others, as a function of a check-up's time.
drawn_shared_errors <- function(fit, schedule, count = predictive_draws) {
  dates <- fit$hierarchy[["dates"]]
  if (length(dates) == 0) {
    return(function(time) 0)
  }
  scales <- (if (is.null(schedule[["unit"]])) fit$draws else fit$cell_draws)$scales
  variances <- colSums(take_values(scales, rownames(scales) %in% shared_error_scales)^2)
  errors <- sqrt(rep_len(variances, count)) * fixed_normals(1, count, 1000)[1, ]
  function(time) errors * sqrt(2 + max(time - max(dates), 0) / date_spacing(dates))
}

# The shared errors of a simulated test, for rows at the working `times` and at `sites`.
simulated_shared_errors <- function(hierarchy, draws, times, sites) {
  distinct <- sort(unique(times))
  one_series <- function(scale) {
    steps <- sqrt(diff(c(0, distinct)) / date_spacing(hierarchy$dates))
    errors <- stats::rnorm(length(distinct)) + cumsum(stats::rnorm(length(distinct), 0, steps))
    draws$scales[[scale, 1]] * errors[match(times, distinct)]
  }
  total <- numeric(length(times))
  for (block in Filter(function(x) x$scale %in% shared_error_scales, hierarchy$shared)) {
    chamber <- if (block$kind == "chamber") sites$coordinates$main[, block$chambers$term] else 0
    for (setting in unique(chamber)) total <- total + (chamber == setting) * one_series(block$scale)
  }
  total
}
