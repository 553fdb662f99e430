# Cells' histories on a grid of ages.
#
# `scale` has what a fleet fixes: the `origin` before its first cycle, the usual initial `capacity`,
# by which capacities are divided, the `threshold` on that scale, the `length` of a usual
# record, and the typical `curve` of htrp().

# Reads a table of cycles. The result has the cells' `names`, and for the usable rows their `unit`,
# `cycle`, response `y` and covariates `x`.
history_rows <- function(design, data, arg) {
  grid <- cycle_grid(data, design$unit, design$cycle, arg)
  y <- response_values(design, data, arg)[grid$rows]
  x <- matrix(0, nrow(data), 0)
  if (length(design$variables) > 0) x <- feature_matrix(design, data, arg)
  usable <- is.finite(y) & y > 0
  level <- stats::ave(y[usable], grid$unit[usable], FUN = trailing_median)
  usable[usable] <- y[usable] < 1.5 * level
  fault <- "a capacity that is missing, zero or of merged cycles"
  warn_records(grid$names[grid$unit], !usable, fault, "They count as missing cycles.")
  list(
    names = grid$names, unit = grid$unit[usable], cycle = grid$cycle[usable],
    response = y[usable], x = x[grid$rows[usable], , drop = FALSE]
  )
}

# For each of the `units` that have rows: its `first` and `last` age, its `life` as an age if it has
# `failed`, and the `offset` after which its ages lie in `raw`, `clean`, `peak`, `covariates` and
# `latest`, which is the last age measured up to each.
new_histories <- function(rows, scale) {
  age <- pmax(rows$cycle - scale$origin, 1)
  cells <- split(seq_along(age), rows$unit)
  over <- function(f) unlist(lapply(cells, f), use.names = FALSE)
  last <- over(function(i) max(age[i]))
  check_memory(100 * (4 + ncol(rows$x)) * sum(last), "The cycle numbers are enormous; check them.")
  fill <- function(i, values, prepare = identity) {
    known <- i[!is.na(values[i])]
    interpolate(age[known], prepare(values[known]), seq_len(max(age[i])))
  }
  y <- rows$response / scale$capacity
  clean <- over(function(i) fill(i, y, without_spikes) * missed_start(scale, age[i]))
  covariates <- lapply(seq_len(ncol(rows$x)), function(k) {
    values <- rows$x[, k]
    over(function(i) fill(i, values, trailing_median))
  })
  units <- as.integer(names(cells))
  lives <- table_lives(rows, scale$threshold * scale$capacity)[units, ]
  list(
    units = units, first = over(function(i) min(age[i])), last = last, offset = cumsum(last) - last,
    life = lives$life - scale$origin, failed = lives$failed, raw = over(function(i) fill(i, y)),
    clean = clean, peak = stats::ave(clean, rep(units, last), FUN = cummax),
    covariates = matrix(as.numeric(unlist(covariates)), sum(last)),
    latest = over(function(i) c(0, age[i])[findInterval(seq_len(max(age[i])), age[i]) + 1])
  )
}

# Before a history's first cycle, it is taken to have followed the typical curve.
missed_start <- function(scale, ages) {
  typical <- function(age) interpolate(scale$curve$age, scale$curve$capacity, age)
  typical(pmin(seq_len(max(ages)), min(ages))) / typical(min(ages))
}

# A row for each of the `cells` that had begun and not ended at each of the `landmarks`, with the
# `age` at which it was last measured by then.
landmark_rows <- function(histories, landmarks, cells = seq_along(histories$last)) {
  rows <- data.frame(cell = cells, landmark = rep(landmarks, each = length(cells)))
  rows <- take_rows(
    rows, rows$landmark >= histories$first[rows$cell] & rows$landmark <= histories$last[rows$cell]
  )
  rows$age <- histories$latest[histories$offset[rows$cell] + rows$landmark]
  rows
}

alive_rows <- function(histories, rows) {
  !histories$failed[rows$cell] | histories$life[rows$cell] > rows$landmark
}

# The median of each value and the four before it, of which the first few have fewer.
trailing_median <- function(x) {
  start <- vapply(seq_len(min(length(x), 4)), function(k) stats::median(x[seq_len(k)]), numeric(1))
  if (length(x) < 5) start else c(start, stats::runmed(x, 5)[3:(length(x) - 2)])
}

# A lasting step passes after two cycles. The limit follows the cell's own recent steps.
without_spikes <- function(x) {
  level <- trailing_median(x)
  steps <- abs(diff(c(x[1], level)))
  usual <- as.vector(stats::filter(0.1 * steps, 0.9, "recursive"))
  ifelse(abs(x - level) > pmax(10 * usual, 0.004), level + c(0, diff(level)), x)
}
