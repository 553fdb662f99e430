# Reduces a screened history to what the likelihood needs. Clocks count from the origin, in units of
# the test's length, with a column for each loss. Values are on the working scale. The records are
# three tables, in the order of the cells:
# * the `steps`: from their `start` on, a `cell` is at a `level` of the fit, which is number `visit`
#   among its own;
# * the `observations`: a `value` at a `time`, which is the mean of `count` rows over a `width`,
#   and perhaps its `noise`;
# * the `cells`: the clocks at their `end`, how many `rows` were used and were `collapsed`, and the
#   `scatter` of rows within means. If one failed suddenly, it has the `sudden_time` by which it
#   had, and the response then as `sudden_after`. Some may be marked `is_field`.
# If the stresses of some cells kept changing, there is also a list of `exposures`.

# Errors are correlated in time, so more observations would add work but hardly any information.
most_observations <- c(every_cycle = 24, checkups = 40)

# Past this wear a capacity is collapsing, in a way that says little about any usual end of life.
collapse_wear <- -log(0.6)

new_records <- function(cells, steps, observations) {
  cells$steps <- tabulate(steps$cell, nrow(cells))
  cells$first_step <- cumsum(cells$steps) - cells$steps + 1L
  cells$observations <- tabulate(observations$cell, nrow(cells))
  cells$first_observation <- cumsum(cells$observations) - cells$observations + 1L
  list(cells = cells, steps = steps, observations = observations)
}

# A table that may have matrices among its columns.
record_table <- function(...) take_rows(list(...), seq_len(NROW(..1)))

# The records of some cells, which are numbered anew.
take_records <- function(records, units) {
  cells <- take_rows(records$cells, units)
  take <- function(table, counts, first) {
    replace(take_rows(table, sequence(counts, first)), "cell", list(rep(seq_along(units), counts)))
  }
  taken <- new_records(
    cells, take(records$steps, cells$steps, cells$first_step),
    take(records$observations, cells$observations, cells$first_observation)
  )
  taken$exposures <- records[["exposures"]][units]
  taken
}

# Each row's clocks in the user's units.
clock_counts <- function(history) {
  counts <- clock_matrix(history$design, history$data)
  back <- which(counts < previous_in_cell(counts, history$unit), arr.ind = TRUE)
  if (nrow(back) > 0) {
    rows <- back[, "row"]
    stop_cyclelife(
      "Column {some(loss_clocks(history$design)[[back[[1, 2]]]])} runs backwards in cell
       {cell_of(history, rows)}, at {time_of(history, rows[[1]])}.",
      i = "A clock counts from the start of ageing. Sum it over each cell's rows."
    )
  }
  counts
}

clock_matrix <- function(design, data) {
  do.call(cbind, lapply(loss_clocks(design), clock_values, data = data))
}

# The same in working units.
row_clocks <- function(test, data) {
  clocks <- clock_matrix(test$design, data)
  clocks[, 1] <- clocks[, 1] - test$origin
  signif(clocks / rep(test$units, each = nrow(clocks)), 10)
}

# The columns of a user's table for working `clocks`.
user_clocks <- function(fit, clocks) {
  clocks <- clocks * rep(fit$units, each = nrow(clocks))
  clocks[, 1] <- clocks[, 1] + fit$origin
  stats::setNames(as.data.frame(unname(clocks)), loss_clocks(fit$design))
}

clock_units <- function(history, origin) {
  ends <- clock_counts(history)[!duplicated(history$unit, fromLast = TRUE), , drop = FALSE]
  ends[, 1] <- ends[, 1] - origin
  apply(ends, 2, function(end) if (any(end > 0)) stats::median(end[end > 0]) else 1)
}

# The row before each row of a matrix, or 0 for a cell's first.
previous_in_cell <- function(x, cell) {
  rbind(0, x)[ifelse(duplicated(cell), seq_along(cell), 1), , drop = FALSE]
}

# `level` is each row's, and `test` has the origin, the units and the working scale.
cell_records <- function(history, level, test) {
  clocks <- row_clocks(test, history$data)
  step <- data.table::rleid(history$unit, level)
  begins <- !duplicated(step)
  steps <- step_table(
    history$unit[begins], level[begins], take_values(previous_in_cell(clocks, history$unit), begins)
  )
  rows <- record_rows(history, level, step, clocks, test)
  precise <- which(!rows$is_field)
  drops <- find_drops(take_rows(rows, precise), test$scale, test[["drops_fail"]])
  drops$row <- precise[drops$row]
  warn_drops(drops, rows, history)
  warn_rebounds(take_rows(rows, precise), history, test$scale)
  rows$value <- without_offsets(rows, drops)

  count <- length(history$names)
  failure <- first_drops(drops, rows, "failure", count)
  failed <- which(!is.na(failure))
  end <- take_values(clocks, !duplicated(history$unit, fromLast = TRUE))
  end[failed, ] <- previous_in_cell(rows$time, rows$cell)[failure[failed], ]
  cells <- record_table(
    sudden_time = rows$time[failure, 1], sudden_after = rows$response[failure], end = end
  )
  ended <- seq_along(rows$cell) >= first_drops(drops, rows, ending_drops, count)[rows$cell]
  rows <- take_rows(rows, rows$usable & !ended %in% TRUE)
  trim <- test$scale$log && test$scale$direction == falls
  kept <- if (trim) before_collapse(rows, test$scale$start) else rep(TRUE, nrow(rows))
  kept <- kept | rows$is_field
  warn_unseen_collapse(rows, kept, history, test$scale)
  cells$rows <- tabulate(rows$cell[kept], count)
  cells$collapsed <- tabulate(rows$cell[!kept], count)
  widths <- history$every_cycle * signif(1 / test$units[[1]], 10)
  means <- mean_observations(take_rows(rows, kept), widths)
  cells$scatter <- means$scatter
  if (any(field_cells(history))) cells$is_field <- field_cells(history)
  new_records(cells, steps, means$observations)
}

# The rows that are `usable`, with each one's `source` in the history. The spikes that end a record
# of every cycle on its worse side are not usable, but are there since they may be its death.
record_rows <- function(history, level, step, clocks, test) {
  usable <- is.na(history$flag)
  last_usable <- rev(which(usable))[match(history$unit, rev(history$unit[usable]))]
  every_cycle <- history$every_cycle[history$unit]
  noises <- row_noises(history, test$scale)
  value <- unit_free(to_working(test$scale, history$response) + noises$shift %||% 0)
  final <- every_cycle & seq_along(usable) > last_usable & value > value[last_usable]
  read <- usable | final %in% TRUE
  if (test$burn_in > 0) read <- read & history$time - test$origin > test$burn_in
  # These rows are no measurements of the start: the others are relative to them.
  first_time <- test$scale[["first_time"]] %||% 0
  if (test$scale$start == "fixed") read <- read & history$time > first_time
  rows <- list(
    cell = history$unit, step = step, level = level, time = clocks, response = history$response,
    value = value, usable = usable, every_cycle = every_cycle, source = seq_along(usable),
    is_field = field_rows(history)
  )
  rows$noise <- noises$noise
  take_rows(rows, read)
}

step_table <- function(cell, level, start) {
  pair <- stress_levels(data.frame(cell, level))$index
  is_new <- !duplicated(pair)
  visit <- data.table::rowid(cell[is_new])[match(pair, pair[is_new])]
  record_table(cell = cell, level = level, visit = visit, start = start)
}

# Whether each row is kept. The jump at a change of stress is no wear, so it must not end a record.
before_collapse <- function(rows, start) {
  place <- data.table::rowid(rows$cell)
  jumps <- ifelse(place > 1 & !duplicated(rows$step), rows$value - data.table::shift(rows$value), 0)
  if (!all(jumps %in% 0)) jumps <- stats::ave(jumps, rows$cell, FUN = cumsum)
  first <- if (start == "free") rows$value[match(rows$cell, rows$cell)] else 0
  sound <- rev(which(rows$value - jumps - first <= collapse_wear))
  place <= pmax(place[sound][match(rows$cell, rows$cell[sound])], 3, na.rm = TRUE)
}

# Means are over few rows at first, where wear can be fast, and never straddle a change of stress.
# `widths` has each cell's width of a row, which is 0 among check-ups.
mean_observations <- function(rows, widths) {
  most <- unname(most_observations[ifelse(widths > 0, "every_cycle", "checkups")])[rows$cell]
  count <- tabulate(rows$cell, length(widths))[rows$cell]
  place <- data.table::rowid(rows$cell)
  place[count > most] <- ceiling(most * (place / count)^(2 / 3) - 1e-9)[count > most]
  source <- if (is.null(rows[["noise"]])) rows$step else rows$noise[, "source"]
  mean <- data.table::rleid(rows$step, place, rows$is_field, source)
  sizes <- tabulate(mean, max(mean, 0))
  time <- group_sums(rows$time, mean) / sizes
  value <- group_sums(rows$value, mean)[, 1] / sizes
  # A span lies evenly about its mean time, and must not reach into its neighbours'.
  last <- cumsum(sizes)
  reach <- pmin(rows$time[last, 1] - time[, 1], time[, 1] - rows$time[last - sizes + 1, 1])
  cell <- rows$cell[last]
  # The sd of rows about the line through each mean.
  x <- rows$time[, 1] - time[mean, 1]
  y <- rows$value - value[mean]
  sums <- group_sums(cbind(x^2, x * y, y^2), mean)
  squares <- ifelse(sizes > 2, sums[, 3] - sums[, 2]^2 / sums[, 1], 0)
  totals <- group_sums(cbind(squares, pmax(sizes - 2, 0)), cell, length(widths))
  observations <- record_table(
    cell = cell, time = time, width = 2 * pmax(reach, 0) + widths[cell], count = sizes,
    value = value
  )
  if (!is.null(rows[["noise"]])) observations <- with_noises(observations, rows, mean)
  list(observations = observations, scatter = sqrt(pmax(totals[, 1], 0) / pmax(totals[, 2], 1)))
}

# Of the median cell. It is 0 among check-ups, where the white noise is that of a row.
row_scatter <- function(records) round(stats::median(records$cells$scatter), 7)

# For each observed cell, the `wear` that it reached and its clocks' `time` by then.
record_reach <- function(records, scale) {
  cells <- take_rows(records$cells, records$cells$observations > 0)
  values <- records$observations$value
  last <- cells$first_observation + cells$observations - 1
  first <- values[cells$first_observation] * (scale$start == "free" & cells$observations > 1)
  list(wear = values[last] - first, time = take_values(records$observations$time, last))
}

is_stepped <- function(records) any(records$cells$steps > 1)

observation_counts <- function(fit) fit$records$cells$observations

# For each cell, the fit's levels in the order in which it first came to them.
visited_levels <- function(records) {
  steps <- records$steps
  first <- !duplicated(steps$cell + nrow(records$cells) * as.numeric(steps$visit))
  unname(split(steps$level[first], steps$cell[first]))
}

# The level that each `cell` was at up to each `time` of the main clock.
levels_at <- function(steps, cell, time) {
  is_step <- rep(c(TRUE, FALSE), c(nrow(steps), length(cell)))
  # A time at which the stress changes belongs to the step that ends there.
  starts <- replace(steps$start[, 1], !duplicated(steps$cell), -Inf)
  sorted <- order(c(steps$cell, cell), c(starts, time), is_step)
  steps$level[cumsum(is_step[sorted])[order(sorted)][!is_step]]
}

# Each cell's clocks as multiples of its main one.
record_rates <- function(records) {
  end <- records$cells$end
  rates <- end / ifelse(end[, 1] > 0, end[, 1], Inf)
  rates[, 1] <- 1
  rates
}
