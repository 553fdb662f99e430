# Reduces a screened cycle table to what the likelihood needs: each cell's schedule of stress
# levels, and its mean log capacity in blocks of cycles. Ages count from `origin`.

# Errors are correlated over many cycles, so more blocks would add time but hardly any information.
blocks_per_cell <- 40

# Past this loss a cell is collapsing, in a way that says little about any usual end of life.
greatest_loss <- -log(0.6)

htrp_records <- function(table, burn_in) {
  origin <- test_origin(table)
  levels <- stress_levels(table$data[table$design$variables])
  age <- table$cycle - origin
  usable <- !table$spike & age > burn_in
  rows <- split(seq_along(age), factor(table$unit, seq_along(table$names)))
  counts <- vapply(rows, function(i) sum(usable[i]), integer(1))
  if (any(counts < 3)) {
    stop_cyclelife(
      "Cell {some(as.character(table$names[counts < 3]))} has too few cycles.",
      x = "The model needs 3 usable cycles after a burn-in of {burn_in}, and finds {min(counts)}.",
      i = "Lower {.arg burn_in}, or leave the cell out."
    )
  }
  records <- lapply(unname(rows), function(i) {
    schedule <- stress_schedule(age[i], levels$index[i])
    i <- i[usable[i]]
    c(schedule, block_means(age[i], log(table$response[i]), schedule$start))
  })
  check_schedules(records, table)
  list(origin = origin, tested = levels$table, records = records)
}

# The cycle before the first. A record of every fiftieth cycle that starts at 50 began at 0.
test_origin <- function(table) {
  first <- min(table$cycle)
  spacing <- stats::median(diff(table$cycle)[diff(table$unit) == 0])
  if (first >= 1 && isTRUE(first <= 2 * spacing)) 0 else first - 1
}

# A step begins with its first recorded cycle; cycles without a row keep the stress before them.
stress_schedule <- function(age, level) {
  first <- c(1, which(diff(level) != 0) + 1)
  visited <- unique(level)
  list(levels = visited, start = c(0, age[first[-1]] - 1), curve = match(level[first], visited))
}

check_schedules <- function(records, table) {
  restless <- vapply(records, function(record) length(record$levels) > 30, logical(1))
  if (any(restless)) {
    stop_cyclelife(
      "Cell {some(as.character(table$names[restless]))} has more than 30 different stresses.",
      i = "Use the set points of {some(table$design$variables)}, or round the measured values."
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
