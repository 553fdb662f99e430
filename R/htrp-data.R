# Reduces a screened history to what the likelihood needs: each cell's schedule of stress
# levels, and its mean log capacity in blocks of cycles. Ages count from `origin`.

# Errors are correlated over many cycles, so more blocks would add time but hardly any information.
blocks_per_cell <- 40

# Past this loss a cell is collapsing, in a way that says little about any usual end of life.
greatest_loss <- -log(0.6)

htrp_records <- function(history, burn_in) {
  origin <- test_origin(history)
  levels <- stress_levels(history_stress(history))
  age <- history$time - origin
  usable <- is.na(history$flag) & age > burn_in
  rows <- cell_rows(history)
  counts <- vapply(rows, function(i) sum(usable[i]), integer(1))
  if (any(counts < 3)) {
    stop_cyclelife(
      "Cell {some_names(history$names[counts < 3])} has too few cycles.",
      x = "The model needs 3 usable cycles after a burn-in of {burn_in}, and finds {min(counts)}.",
      i = "Lower {.arg burn_in}, or leave the cell out."
    )
  }
  records <- lapply(rows, function(i) {
    schedule <- stress_schedule(c(0, age[i])[seq_along(i)], levels$index[i])
    i <- i[usable[i]]
    c(schedule, block_means(age[i], log(history$response[i]), schedule$start))
  })
  check_schedules(records, history)
  list(origin = origin, tested = levels$table, records = records)
}

# The cycle before the first. A record of every fiftieth cycle that starts at 50 began at 0.
test_origin <- function(history) {
  first <- min(history$time)
  spacing <- stats::median(diff(history$time)[diff(history$unit) == 0])
  if (first >= 1 && isTRUE(first <= 2 * spacing)) 0 else first - 1
}

# Each `level` holds from its age `since` on: for a history's row, the age of the row before.
stress_schedule <- function(since, level) {
  first <- c(1, which(diff(level) != 0) + 1)
  visited <- unique(level)
  list(levels = visited, start = since[first], curve = match(level[first], visited))
}

check_schedules <- function(records, history) {
  restless <- vapply(records, function(record) length(record$levels) > 30, logical(1))
  if (any(restless)) {
    stop_cyclelife(
      "Cell {some_names(history$names[restless])} has more than 30 different stresses.",
      i = "Use the set points of {some(history$design$variables)}, or round the measured values."
    )
  }
}

# Blocks are short at first, where fade can be fast, and never straddle a change of stress.
block_means <- function(age, value, step_starts) {
  start <- stats::median(utils::head(value, 5))
  step <- findInterval(age - 0.5, step_starts)
  # The jump at a change of stress is no loss, so it must not end the record.
  jumps <- cumsum(c(0, diff(value) * (diff(step) != 0)))
  healthy <- seq_len(max(which(start - value + jumps <= greatest_loss), 3))
  collapsed <- length(age) - length(healthy)
  age <- age[healthy]
  span <- (age - age[[1]] + 1) / (max(age) - age[[1]] + 1)
  block <- data.table::rleid(ceiling(blocks_per_cell * span^(2 / 3) - 1e-9), step[healthy])
  sums <- rowsum(cbind(1, age - 0.5, value[healthy]), block)
  last <- cumsum(sums[, 1])
  blocks <- cbind(
    start = age[last - sums[, 1] + 1] - 1, end = age[last], age = sums[, 2] / sums[, 1],
    count = sums[, 1], value = sums[, 3] / sums[, 1]
  )
  rownames(blocks) <- NULL
  list(blocks = blocks, collapsed = collapsed)
}

# Each cell's first log capacity, the loss that it reached and the age at which it ended.
record_extent <- function(records) {
  extent <- vapply(records, function(record) {
    value <- record$blocks[, "value"]
    start <- stats::median(utils::head(value, 3))
    c(start = start, loss = start - value[[length(value)]], age = max(record$blocks[, "end"]))
  }, numeric(3))
  as.data.frame(t(extent))
}

# The log age at the anchor loss, read off the record or extended from it in a straight line.
rough_log_lives <- function(records, extent, anchor) {
  mapply(function(record, start, loss, age) {
    reached <- which(start - record$blocks[, "value"] < anchor)
    if (loss >= anchor) {
      return(log(record$blocks[max(reached, 1), "age"]))
    }
    log(age * anchor / max(loss, anchor / 10))
  }, records, extent$start, extent$loss, extent$age, USE.NAMES = FALSE)
}

has_steps <- function(fit) any(lengths(lapply(fit[["records"]], `[[`, "start")) > 1)

# The stress profile that fitted cell number `unit` followed.
record_profile <- function(fit, unit) {
  record <- fit$records[[unit]]
  profile <- take_rows(fit$tested, record$levels[record$curve])
  profile[[fit$design$cycle]] <- fit$origin + record$start + 1
  profile
}
