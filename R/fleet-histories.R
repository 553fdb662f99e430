# Cells' histories on a grid of ages.
#
# `scale` has what a fleet fixes: the `origin` before its first cycle, the usual initial `capacity`,
# by which capacities are divided, the `threshold` on that scale, the `length` of a usual
# record, the typical `curve` of htrp(), and whether the fleet is of `checkups`.

# The usable rows of a history, with each cell's `lives` to the threshold.
usable_rows <- function(history, threshold) {
  history <- check_no_repeats(check_whole_clock(history), history$every_cycle[history$unit])
  lives <- history_lives(history, threshold, falls)
  screened <- screen_history(drop_unmeasured(history), capacity = TRUE)
  # Spikes among every cycle are held back later, without a look ahead.
  odd_checkup <- screened$flag %in% "spike" & !screened$every_cycle[screened$unit]
  rows <- set_aside(screened, screened$flag %in% faulty_flags | odd_checkup)
  rows$lives <- lives
  rows
}

# For each of the `units` that have rows: its `first` and `last` age, its `life` as an age if it has
# `failed`, and the `offset` after which its ages lie in `raw`, `clean`, `peak`, `covariates` and
# `latest`, which is the last age measured up to each.
age_grid <- function(rows, scale, arg = "data") {
  age <- pmax(rows$time - scale$origin, 1)
  x <- matrix(0, length(age), 0)
  if (length(rows$design$variables) > 0) x <- feature_matrix(rows$design, rows$data, arg)
  # Between check-ups a cell may move by any amount.
  steady <- if (isTRUE(scale$checkups)) identity else steady_capacity
  cells <- split(seq_along(age), rows$unit)
  over <- function(f) unlist(lapply(cells, f), use.names = FALSE)
  last <- over(function(i) max(age[i]))
  check_memory(100 * (4 + ncol(x)) * sum(last), "The cycle numbers are enormous; check them.")
  fill <- function(i, values, prepare = identity) {
    known <- i[!is.na(values[i])]
    interpolate(age[known], prepare(values[known]), seq_len(max(age[i])))
  }
  y <- rows$response / scale$capacity
  clean <- over(function(i) fill(i, y, steady) * missed_start(scale, age[i]))
  covariates <- lapply(seq_len(ncol(x)), function(k) {
    values <- x[, k]
    over(function(i) fill(i, values, function(known) trailing_median(known, recent_cycles)))
  })
  units <- as.integer(names(cells))
  lives <- rows$lives[units, ]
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

# A lasting step is the majority of these after two more cycles.
recent_cycles <- 5

# Capacities, as shares of the usual initial one, with each spike replaced by the recent trend.
steady_capacity <- function(x) {
  found <- find_past_spikes(x, recent_cycles, least = 0.004, steps = 10)
  ifelse(found$spike, found$level + c(0, diff(found$level)), x)
}
