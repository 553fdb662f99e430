# Discharges as inputs of the Bayesian networks. The default reads a discharge at even times. The
# published form reads its samples as they were logged, and its scaler has their `steps`.

discharge_steps <- 371L

discharge_starts <- function(count, steps = discharge_steps) (seq_len(count) - 1L) * steps + 1L

# The `keys` of the discharges, the number of `samples` in their logs, and their `curves`: NULL
# where there is none to speak of. A curve is the `whole` log, or only its part under load.
loaded_discharges <- function(records, design, arg, whole = FALSE) {
  parts <- record_phases(records, "discharge", design$unit, design$cycle, arg)
  ends <- parts$segments$end
  values <- as.matrix(parts$records)
  curves <- Map(function(first, last) {
    rows <- values[first:last, , drop = FALSE]
    loaded <- which(-rows[, "current_a"] > 0.05 * max(abs(rows[, "current_a"]), 0, na.rm = TRUE))
    if (length(loaded) < 5) {
      return(NULL)
    }
    kept <- if (whole) seq_len(nrow(rows)) else min(loaded):max(loaded)
    rows <- rows[kept, colnames(rows) != "current_a"]
    rows[, "time_s"] <- rows[, "time_s"] - rows[1, "time_s"]
    rows <- replace(rows, !is.finite(rows), NA)[!duplicated(rows[, "time_s"]), , drop = FALSE]
    if (all(colSums(!is.na(rows)) >= 5)) rows
  }, c(0, ends[-length(ends)]) + 1, ends)
  warn_cycles(parts$keys, lengths(curves) == 0, "no usable discharge", "It has no forecast.")
  list(keys = parts$keys, curves = curves, samples = diff(c(0L, ends)))
}

# Discharges differ little from their mean curve, so it is that difference which is standardised.
# The scaler's `target` is what to subtract from a capacity, and what to divide it by.
discharge_scaler <- function(curves, capacities) {
  ranges <- apply(do.call(rbind, curves), 2, range, na.rm = TRUE)
  scaler <- list(range = ranges[2, ] - ranges[1, ], duration = 1.1 * ranges[2, "time_s"])
  even <- discharge_channels(curves, scaler)
  scaler$centre <- lapply(even, rowMeans)
  spread <- mapply(function(x, centre) sqrt(mean((x - centre)^2)), even, scaler$centre)
  scaler$spread <- ifelse(spread > 0, spread, 1)
  c(scaler, list(target = centre_and_spread(capacities)))
}

# Puts the channels and the capacities between 0 and 1.
unit_range_scaler <- function(curves, capacities, steps) {
  centre_and_spread(capacities)
  ranges <- apply(do.call(rbind, curves), 2, range, na.rm = TRUE)
  widths <- ranges[2, ] - ranges[1, ]
  list(
    range = widths, steps = steps, centre = as.list(ranges[1, ]),
    spread = ifelse(widths > 0, widths, 1), target = c(min(capacities), diff(range(capacities)))
  )
}

series_steps <- function(scaler) scaler[["steps"]] %||% discharge_steps

# For each channel, a matrix with a column for each discharge, whose last value is repeated.
discharge_channels <- function(curves, scaler) {
  steps <- series_steps(scaler)
  check_memory(100 * steps * length(curves), "Use fewer discharges at a time.")
  times_of <- if (is.null(scaler[["steps"]])) {
    function(curve) seq(0, scaler$duration, length.out = steps)
  } else {
    function(curve) curve[pmin(seq_len(steps), nrow(curve)), "time_s"]
  }
  lapply(stats::setNames(nm = names(scaler$range)), function(name) {
    read <- function(x) stats::approx(x[, "time_s"], x[, name], times_of(x), rule = 2)$y
    vapply(curves, read, numeric(steps))
  })
}

# A row for each channel, the last for the noise, and a column for each time of each discharge.
discharge_series <- function(curves, scaler) {
  standardise <- function(x, centre, spread) as.vector(x - centre) / spread
  channels <- Map(standardise, discharge_channels(curves, scaler), scaler$centre, scaler$spread)
  do.call(rbind, c(unname(channels), 0))
}

# The network extrapolates wildly, so a channel may be off by no more than three times its range.
check_discharge_units <- function(curves, scaler) {
  for (channel in setdiff(names(scaler$range), "time_s")) {
    usual <- vapply(curves, function(x) stats::median(x[, channel], na.rm = TRUE), numeric(1))
    seen <- range(scaler$centre[[channel]])
    if (!is.null(scaler[["steps"]])) seen <- seen + c(0, scaler$range[[channel]])
    distance <- pmax(seen[[1]] - usual, usual - seen[[2]])
    far <- which(distance > 3 * scaler$range[[channel]])
    if (length(far) > 0) warn_other_unit(channel, usual[[far[[1]]]], seen)
  }
}

warn_long_discharges <- function(curves, scaler) {
  if (is.null(scaler[["steps"]])) {
    long <- vapply(curves, function(x) max(x[, "time_s"]), 0) > scaler$duration
    fault <- "outlasted all those of the training by over a tenth"
  } else {
    long <- vapply(curves, nrow, 0L) > scaler$steps
    fault <- "had more samples than any of the training"
  }
  if (any(long)) {
    warn_cyclelife(
      "{counted(sum(long), 'discharge')} {fault}.",
      i = "The network cannot see that part, so those forecasts may be too low.",
      class = "cyclelife_shift"
    )
  }
}

# The `keys` of new discharges, which are `known`, and the `series` and `starts` of those.
new_discharges <- function(fit, records, arg) {
  design <- check_fit(fit)$design
  check_columns(check_table(records, allow_empty = TRUE, arg), names(fit$scaler$centre), arg)
  if (nrow(records) == 0) {
    keys <- stats::setNames(data.frame(character(), numeric()), c(design$unit, design$cycle))
    return(list(keys = keys, known = logical()))
  }
  # A published fit of format 2 read the rest too, and does not say so.
  whole <- fit$scaler[["with_rest"]] %||% !is.null(fit$scaler[["steps"]])
  found <- loaded_discharges(records, design, arg, whole)
  known <- lengths(found$curves) > 0
  curves <- found$curves[known]
  warn_long_discharges(curves, fit$scaler)
  if (any(known)) check_discharge_units(curves, fit$scaler)
  list(
    keys = found$keys, known = known, series = discharge_series(curves, fit$scaler),
    starts = discharge_starts(length(curves), fit$network$steps)
  )
}
