# Reduces a screened history to what the likelihood needs. Clocks count from the origin, in units of
# the test's length, and values are on the working scale. A cell's record has
# * the `levels` that it visited, and its `steps` among them;
# * its `observations`, which are measurements, or means of neighbouring ones, and the `scatter`
#   of the rows within those;
# * the clocks at its `end`, and how many `rows` were used and were `collapsed`;
# * if it failed suddenly, `sudden`: the time by which it had, and the response then.

# Errors are correlated in time, so more observations would add work but hardly any information.
most_observations <- c(every_cycle = 24, checkups = 40)

# Past this wear a capacity is collapsing, in a way that says little about any usual end of life.
collapse_wear <- -log(0.6)

# A sudden failure is a lasting step of this much, at this many times the rate before it.
sudden_step <- 0.1
sudden_rate <- 10

# A matrix of both clocks for each row.
row_clocks <- function(design, data, origin, units) {
  cycling <- if (has_cycling(design)) clock_values(data, design$cycling$cycle) else 0
  time <- clock_values(data, design$cycle) - origin
  signif(cbind(time = time / units[[1]], cycling = rep_len(cycling, nrow(data)) / units[[2]]), 10)
}

clock_units <- function(history, origin) {
  length_of <- function(values) {
    ends <- values[!duplicated(history$unit, fromLast = TRUE)]
    if (any(ends > 0)) stats::median(ends[ends > 0]) else 1
  }
  c(length_of(history$time - origin), length_of(cycling_counts(history)))
}

cycling_counts <- function(history) {
  if (!has_cycling(history$design)) {
    return(numeric(length(history$time)))
  }
  column <- history$design$cycling$cycle
  counts <- clock_values(history$data, column)
  back <- which(diff(counts) < 0 & diff(history$unit) == 0) + 1
  if (length(back) > 0) {
    stop_cyclelife(
      "Column {some(column)} runs backwards in cell {cell_of(history, back)}, at
       {time_of(history, back[[1]])}.",
      i = "A clock counts from the start of ageing. Sum it over each cell's rows."
    )
  }
  counts
}

# `level` is each row's, and `test` has the origin, the units and the working scale.
cell_records <- function(history, level, test, burn_in, trim) {
  clocks <- row_clocks(history$design, history$data, test$origin, test$units)
  value <- unit_free(to_working(test$scale, history$response))
  usable <- is.na(history$flag) & (burn_in == 0 | history$time - test$origin > burn_in)
  # These rows are no measurements of the start: the others are relative to them.
  if (test$scale$start == "fixed") usable <- usable & history$time > 0
  Map(function(rows, every_cycle) {
    schedule <- step_schedule(rbind(0, clocks[rows[-length(rows)], , drop = FALSE]), level[rows])
    end <- clocks[rows[[length(rows)]], ]
    rows <- rows[usable[rows]]
    step <- findInterval(clocks[rows, "time"], schedule$steps[-1, "time"], left.open = TRUE)
    failure <- sudden_failure(clocks[rows, "time"], value[rows], step, test$scale$start)
    sudden <- NULL
    if (!is.na(failure)) {
      sudden <- c(time = clocks[[rows[[failure]], "time"]], after = history$response[rows[failure]])
      end <- rbind(0, clocks[rows, , drop = FALSE])[failure, ]
      rows <- rows[seq_len(failure - 1)]
    }
    kept <- seq_along(rows)
    if (trim) kept <- seq_len(before_collapse(value[rows], step[kept], test$scale$start))
    means <- mean_observations(
      clocks[rows[kept], , drop = FALSE], value[rows[kept]], step[kept],
      if (every_cycle) signif(1 / test$units[[1]], 10) else 0
    )
    c(schedule, means, list(
      end = end, rows = length(kept), collapsed = length(rows) - length(kept), sudden = sudden
    ))
  }, cell_rows(history), history$every_cycle)
}

# Each `level` holds from its row of `since` on.
step_schedule <- function(since, level) {
  first <- c(1, which(diff(level) != 0) + 1)
  visited <- unique(level)
  steps <- cbind(since[first, , drop = FALSE], level = match(level[first], visited))
  dimnames(steps) <- list(NULL, c("time", "cycling", "level"))
  list(levels = visited, steps = steps)
}

# The first value after a sudden failure, or NA.
sudden_failure <- function(time, value, step, start) {
  known <- as.integer(start != "free")
  time <- c(rep(0, known), time)
  value <- c(rep(0, known), value)
  step <- c(step[seq_len(known)], step)
  jump <- diff(value)
  for (k in which(jump > sudden_step & diff(step) == 0)) {
    lasts <- min(value[-seq_len(k)]) > value[[k]] + min(jump[[k]] / 2, collapse_wear)
    if (lasts && is_abrupt(time[seq_len(k + 1)], value[seq_len(k + 1)])) {
      return(k + 1 - known)
    }
  }
  if (length(value) > 0 && is.infinite(value[[1]])) 1 else NA
}

# Whether the last step is far steeper than the one before it, and than the record so far. A first
# step has nothing to compare with, and may be a break-in.
is_abrupt <- function(time, value) {
  last <- length(value)
  rate <- function(from, to) (value[[to]] - value[[from]]) / (time[[to]] - time[[from]])
  if (last == 2) {
    return(value[[2]] - value[[1]] > collapse_wear)
  }
  rate(last - 1, last) > sudden_rate * max(rate(last - 2, last - 1), rate(1, last - 1))
}

# The jump at a change of stress is no wear, so it must not end the record.
before_collapse <- function(value, step, start) {
  jumps <- cumsum(c(0, diff(value) * (diff(step) != 0)))
  first <- if (start == "free") value[1] else 0
  max(which(value - jumps - first <= collapse_wear), min(length(value), 3))
}

# Means are over few rows at first, where wear can be fast, and never straddle a change of stress.
# Among every cycle, a row has the `width` of one.
mean_observations <- function(clocks, value, step, width) {
  most <- most_observations[[if (width > 0) "every_cycle" else "checkups"]]
  count <- length(value)
  block <- seq_len(count)
  if (count > most) block <- data.table::rleid(ceiling(most * (block / count)^(2 / 3) - 1e-9), step)
  sums <- rowsum(cbind(rep(1, count), clocks, value), block)
  last <- cumsum(sums[, 1])
  means <- sums[, -1, drop = FALSE] / sums[, 1]
  # A span lies evenly about its mean time, and must not reach into its neighbours'.
  first <- last - sums[, 1] + 1
  reach <- pmin(clocks[last, "time"] - means[, 1], means[, 1] - clocks[first, "time"])
  spans <- 2 * pmax(reach, 0) + width
  observations <- cbind(means[, 1:2, drop = FALSE], spans, sums[, 1], means[, 3])
  dimnames(observations) <- list(NULL, c("time", "cycling", "width", "count", "value"))
  scatter <- scatter_about_lines(clocks[, "time"] - means[block, 1], value - means[block, 3], block)
  list(observations = observations, scatter = scatter)
}

# The sd of rows about the line through each block. Times and values are centred in their blocks.
scatter_about_lines <- function(time, value, block) {
  sums <- rowsum(cbind(time^0, time^2, time * value, value^2), block)
  sums <- sums[sums[, 1] > 2, , drop = FALSE]
  sqrt(max(sum(sums[, 4] - sums[, 3]^2 / sums[, 2]), 0) / max(sum(sums[, 1] - 2), 1))
}

# Of the median cell. It is 0 among check-ups, where the white noise is that of a row.
row_scatter <- function(records) round(stats::median(vapply(records, `[[`, 0, "scatter")), 7)

# A row for each observed cell: the `wear` that it reached and the `time` and `cycling` by then.
record_reach <- function(records, scale) {
  found <- vapply(Filter(function(record) record$rows > 0, records), function(record) {
    seen <- record$observations
    last <- nrow(seen)
    first <- if (scale$start == "free" && last > 1) seen[[1, "value"]] else 0
    c(wear = seen[[last, "value"]] - first, seen[last, c("time", "cycling")])
  }, c(wear = 0, time = 0, cycling = 0))
  as.data.frame(t(found))
}

is_stepped <- function(records) any(vapply(records, function(x) nrow(x$steps) > 1, NA))

observation_counts <- function(fit) vapply(fit$records, function(x) nrow(x$observations), 0L)

# The number, among the fit's levels, of the one that a record was at up to each `time`.
levels_at <- function(record, time) {
  step <- findInterval(time, record$steps[-1, "time"], left.open = TRUE) + 1
  record$levels[record$steps[step, "level"]]
}
