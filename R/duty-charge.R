# A log's state of charge, and the trace of it whose cycles are counted.

# An estimate of the state of charge may stray this far past empty or full.
charge_margin <- 0.05

# The samples with `soc` among their stresses, if the log tells it, from 0 to 1.
with_charge <- function(samples, capacity_ah) {
  stress <- samples$stress
  ends <- if (!is.null(stress[["soc"]])) finite_range_cpp(stress$soc)
  if (isTRUE(ends[2] > 1.5)) {
    inform_cyclelife("Column {.code soc} goes above 1, so it is read as a percentage.")
    stress$soc <- stress$soc / 100
    ends <- ends / 100
  }
  if (!is.null(capacity_ah)) {
    stress$soc <- integrated_charge(samples, check_positive(capacity_ah), stress[["soc"]][1])
    ends <- finite_range_cpp(stress$soc)
  } else if (is.null(stress[["soc"]]) && !is.null(stress[["current_a"]])) {
    stop_cyclelife(
      "{.arg log} has a current but no {.code soc}, so it needs {.arg capacity_ah}.",
      i = "Give the cell's capacity. To use the log's other stresses alone, leave out
           {.code current_a}."
    )
  }
  soc <- stress[["soc"]]
  if (any(abs(ends - 0.5) > 0.5 + charge_margin)) {
    row <- which(abs(soc - 0.5) > 0.5 + charge_margin)[[1]]
    stop_cyclelife(
      "The state of charge is {format_percent(soc[[row]])} in row
       {format_whole(user_rows(samples, row))} of {.arg log}, which is beyond empty or full.",
      i = if (is.null(capacity_ah)) {
        "Correct that row, or make it NA."
      } else {
        "Check {.arg capacity_ah}, and that {.code current_a} is positive on charge. If the sum of
         the current drifts, give the log a column {.code soc} from {.fn estimate_soc}."
      }
    )
  }
  replace(samples, "stress", list(stress))
}

integrated_charge <- function(samples, capacity_ah, first) {
  current <- samples$stress[["current_a"]]
  if (is.null(current)) {
    stop_cyclelife("{.arg capacity_ah} is for a log of the current, but {.arg log} has no column
                    {.code current_a}.")
  }
  hours <- diff(samples$time) * samples$days * 24
  soc <- cumsum(c(0, current[-length(current)] * hours)) / capacity_ah
  if (is.null(first)) {
    inform_cyclelife(
      "The cell is taken to be full at the log's highest charge.",
      i = "To start at another state of charge, give that as a column {.code soc}."
    )
  }
  soc + (first %||% (1 - max(soc)))
}

# What the core counts. `rows` are the samples that it keeps, or NULL for all.
charge_trace <- function(samples, repeats, min_depth) {
  soc <- samples$stress$soc
  trace <- list(
    time = samples$time, soc = soc, end = samples$end, closed = repeats,
    jumps = repeats && ends_apart(soc)
  )
  if (min_depth == 0) {
    suggest_min_depth(soc)
    return(trace)
  }
  rows <- without_noise_cpp(soc, min_depth)
  trace$end <- trace$end + repeats * (trace$time[[rows[[1]]]] - trace$time[[1]])
  c(replace(trace, c("time", "soc"), list(trace$time[rows], soc[rows])), list(rows = rows))
}

# Whether the log ends further from its start than it moves in any step.
ends_apart <- function(soc) {
  ends <- soc[c(1, length(soc))]
  steps <- abs(diff_at(soc, spread_rows(length(soc) - 1)))
  apart <- abs(diff(ends)) > 1.5 * max(steps) + 1e-9
  if (apart && abs(diff(ends)) > 0.01) {
    inform_cyclelife(
      "{.arg log} starts at a state of charge of {format_percent(ends[[1]])} and ends at
       {format_percent(ends[[2]])}, so it does not close on itself.",
      i = "The way back is counted as a {if (diff(ends) > 0) 'discharge' else 'charge'} that takes
           no time, at the log's usual rate. With {.code repeats = FALSE} it is left out."
    )
  }
  apart
}

# Noise zigzags from sample to sample. Rounding gives small steps between equal samples.
suggest_min_depth <- function(soc) {
  rows <- spread_rows(max(length(soc) - 3, 0))
  before <- diff_at(soc, rows)
  step <- diff_at(soc, rows + 1)
  after <- diff_at(soc, rows + 2)
  size <- abs(step)
  carries <- function(steps, share) sum(steps) >= 20 && sum(size[steps]) > share * sum(size)
  zigzags <- step * before < 0 & step * after < 0 & size < 0.03
  stairs <- size > 0 & before == 0 & after == 0 & size < 0.03
  if (carries(zigzags, 0.2)) {
    fault <- "looks noisy, and every flicker counts as a cycle"
    depth <- 6 * stats::median(size[zigzags])
  } else if (carries(stairs, 0.3)) {
    fault <- "looks rounded, so its steps make the rates far too high"
    depth <- 1.5 * stats::median(size[stairs])
  } else {
    return(invisible())
  }
  inform_cyclelife(
    "The state of charge {fault}.", i = "Consider {.code min_depth = {signif(depth, 2)}}."
  )
}

# The state of charge at the `times`, and how fast it changes there, per hour.
charge_at <- function(trace, times, days) {
  count <- length(trace$time)
  if (trace$closed) times <- times + (times < trace$time[[1]]) * (trace$end - trace$time[[1]])
  row <- rows_at_cpp(times, trace$time)
  is_last <- row == count
  following <- replace(row + 1, is_last, if (trace$closed && !trace$jumps) 1 else count)
  slope <- (trace$soc[following] - trace$soc[row]) /
    (replace(trace$time[following], is_last, trace$end) - trace$time[row])
  list(soc = trace$soc[row] + slope * (times - trace$time[row]), rate = slope / (24 * days))
}

cycle_stresses <- c("dod", "charge_c", "discharge_c")

# The `table` of cycles, the `time` of each, and the cycle `at` each of the `asked` times. Each of
# the further `stresses` has a value for every sample of the trace.
rainflow <- function(trace, stresses, asked, days, min_depth) {
  numeric <- vapply(stresses, function(x) is.numeric(x) && !is.object(x), NA)
  sorted <- order(asked)
  found <- rainflow_cpp(trace, lapply(stresses[numeric], as.numeric), asked[sorted], days)
  stresses[numeric] <- found$stresses
  rows <- if (!all(numeric)) rows_at_cpp(found$time, trace$time)
  stresses[!numeric] <- lapply(stresses[!numeric], `[`, rows)
  table <- list2DF(c(found[c("dod", "soc", "count", "charge_c", "discharge_c")], stresses))
  at <- replace(found$cycle_at, sorted, found$cycle_at)
  if (min_depth > 0) {
    deep <- which(table$dod >= min_depth)
    table <- take_rows(table, deep)
    at <- match(at, deep)
  }
  list(table = with_usual_rates(table), at = replace(at, at == 0, NA))
}

# A half cycle goes only one way, so it takes the log's mean rate for the other.
with_usual_rates <- function(cycles) {
  for (column in Filter(function(x) anyNA(cycles[[x]]), c("charge_c", "discharge_c"))) {
    missing <- is.na(cycles[[column]])
    usual <- stats::weighted.mean(cycles[[column]], cycles$dod * cycles$count, na.rm = TRUE)
    cycles[[column]][missing] <- if (is.nan(usual)) NA else usual
  }
  cycles
}
