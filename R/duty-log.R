# Checks and cleans a log or a climate. The result has the rising `time` of each sample and the
# `end` of the last, in a unit of so many `days`; the `stress`es; and the user's `rows`, unless
# those are all in their order. `is_dated` says whether the times are dates.

read_samples <- function(table, time, arg) {
  check_one_cell(table, arg)
  clock <- sample_clock(table, time, arg)
  values <- table[[clock$column]]
  times <- if (is.object(values) && !is.factor(values)) unclass(values) else values
  if (!is.numeric(times)) stop_not_numeric(values, clock$column)
  samples <- list(
    time = as.vector(times), days = clock$days, stress = sample_stresses(table, clock$column),
    is_dated = inherits(values, c("Date", "POSIXct")), arg = arg
  )
  samples <- with_steps(samples)
  steps <- diff_at(samples$time, samples$odd)
  if (!all(is.finite(steps) & steps > 0) || !is.finite(samples$end) || anyNA(samples$time[1])) {
    samples <- with_steps(sorted_samples(samples, clock$column))
  }
  if (length(samples$time) < if (arg == "log") 2 else 1) {
    stop_cyclelife("{.arg {arg}} needs two samples or more, at different times.")
  }
  for (column in names(samples$stress)) samples <- without_missing(samples, column)
  report_gaps(samples)
  samples
}

# A step of more than this many usual ones is a gap.
steps_in_gap <- 20

# Adds the `end`, and the rows after which the step is `odd`: a gap, or not forwards.
with_steps <- function(samples) {
  count <- length(samples$time)
  steps <- diff_at(samples$time, spread_rows(max(count - 1, 0)))
  step <- if (count > 1) stats::median(steps) else 1 / samples$days
  samples$end <- samples$time[max(count, 1)] + step
  samples$odd <- odd_steps_cpp(samples$time, steps_in_gap * step)
  samples
}

# A long log is judged by an even share of its rows.
spread_rows <- function(count, most = 1e5) {
  if (count <= most) {
    seq_len(count)
  } else {
    floor((seq_len(most) - golden_shares(most)) * count / most) + 1
  }
}

diff_at <- function(x, rows) as.numeric(x[rows + 1]) - x[rows]

user_rows <- function(samples, rows) if (is.null(samples$rows)) rows else samples$rows[rows]

sample_days <- function(samples) (samples$end - samples$time[[1]]) * samples$days

check_one_cell <- function(table, arg) {
  cells <- table[["cell"]]
  if (!is.null(cells) && any(cells != cells[[1]], na.rm = TRUE)) {
    stop_cyclelife(
      "{.arg {arg}} holds more than one cell: {some_names(unique(cells))}.",
      i = "Make a duty of each cell's rows. {.fn duty_mix} joins several into one population."
    )
  }
}

# The clock's `column`, and the `days` in its unit. Without a name, it is the one with a known unit.
sample_clock <- function(table, time, arg) {
  days <- vapply(names(table), function(name) unit_days(name, measure_of(table[[name]])), 0)
  hint <- "Name the clock for its unit, as time_s, hours or days, or give date-times or durations."
  time <- time %||% if ("time_s" %in% names(table)) "time_s" else names(days)[!is.na(days)]
  if (length(time) != 1) {
    stop_cyclelife(
      if (length(time) == 0) {
        "{.arg {arg}} has no clock with a known unit."
      } else {
        "{.arg {arg}} has more than one clock: {some(time)}."
      },
      i = if (length(time) == 0) hint else "Keep one, or name a log's in {.arg time}.",
      i = "Its columns are {some(names(table), 12)}."
    )
  }
  check_vector_columns(check_columns(table, time, arg, "Name its clock in `time`."), time)
  if (is.na(days[[time]])) {
    stop_cyclelife("The unit of the clock {some(time)} in {.arg {arg}} is not known.", i = hint)
  }
  list(column = time, days = days[[time]])
}

# A cycler's numbering and counters, and an estimate's limits, are no stresses.
sample_stresses <- function(table, clock) {
  if (!"soc" %in% names(table)) names(table)[names(table) == ".pred"] <- "soc"
  table <- check_columns(table, names(table))
  others <- grepl("^(cell|cycle|step|[.]pred.*|)$|_[aw]h$", names(table)) | names(table) == clock
  stress <- Filter(function(x) {
    is.atomic(x) && is.null(dim(x)) && !inherits(x, c("Date", "POSIXct"))
  }, as.list(table)[!others])
  for (column in intersect(c("soc", "efc", names(promised_units)), names(stress))) {
    stress[[column]] <- check_numeric_column(stress, column)
  }
  stress
}

keep_samples <- function(samples, rows) {
  samples$rows <- user_rows(samples, rows)
  samples$time <- samples$time[rows]
  samples$stress <- lapply(samples$stress, `[`, rows)
  samples
}

sorted_samples <- function(samples, clock) {
  tell <- function(rows, fault) {
    if (length(rows) > 0) {
      inform_cyclelife(
        "Row {some(sort(user_rows(samples, rows)))} of {.arg {samples$arg}} {fault}."
      )
    }
  }
  tell(which(!is.finite(samples$time)), paste("has no", clock, "and is left out"))
  samples <- keep_samples(samples, which(is.finite(samples$time)))
  tell(which(diff(samples$time) < 0) + 1, "goes back in time, so the rows are sorted")
  samples <- keep_samples(samples, order(samples$time))
  repeated <- c(diff(samples$time) == 0, FALSE)[seq_along(samples$time)]
  if (isTRUE(mean(repeated) > 0.4 && is.unsorted(samples$rows))) {
    stop_cyclelife(
      "The clock {some(clock)} of {.arg {samples$arg}} starts again, and runs over the same times.",
      i = "Give a clock that keeps rising, or a duty for each run of it."
    )
  }
  tell(which(repeated), "has the time of a later row, and gives way to it")
  keep_samples(samples, which(!repeated))
}

# A missing value is as if that column had no sample there.
without_missing <- function(samples, column) {
  values <- samples$stress[[column]]
  if (if (is.double(values)) !anyNA(finite_range_cpp(values)) else !anyNA(values)) {
    return(samples)
  }
  missing <- is.na(values) | is.infinite(values)
  known <- which(!missing)
  if (length(known) == 0) {
    inform_cyclelife("Column {some(column)} of {.arg {samples$arg}} is empty, and is left out.")
    samples$stress[[column]] <- NULL
    return(samples)
  }
  is_linear <- column %in% c("soc", "efc")
  inform_cyclelife(
    "Column {some(column)} of {.arg {samples$arg}} is missing in row
     {some(sort(user_rows(samples, which(missing))))}. There it
     {if (is_linear) 'is interpolated' else 'holds its last value'}."
  )
  values[missing] <- if (is_linear) {
    interpolate(samples$time[known], values[known], samples$time[missing])
  } else {
    values[known[pmax(cumsum(!missing)[missing], 1)]]
  }
  samples$stress[[column]] <- values
  samples
}

report_gaps <- function(samples) {
  rows <- samples$odd
  if (length(rows) > 0) {
    days <- diff_at(samples$time, rows) * samples$days
    inform_cyclelife(
      "{.arg {samples$arg}} has {counted(length(rows), 'gap')}, which make{if (length(rows) == 1)
       's' else ''} up {format_percent(sum(days) / sample_days(samples), 2)} of its length. The
       longest is {describe_days(max(days))}, after row
       {format_whole(user_rows(samples, rows[[which.max(days)]]))}.",
      i = "Across a gap, every stress holds and {.code soc} is linear."
    )
  }
}

# The stresses that hold at the `days` since the first sample. The samples repeat.
stresses_at <- function(samples, days) {
  rows <- rows_at_cpp(own_times(samples, days), samples$time)
  lapply(samples$stress, `[`, rows)
}

own_times <- function(samples, days) {
  samples$time[[1]] + (days / samples$days) %% (samples$end - samples$time[[1]])
}
