# The features of a fleet that was saved in format 1, which put histories on a grid of whole ages.
# It holds none of these constants, so none may change.
#
# Its `scale` has the `origin`, the usual initial `capacity`, by which capacities are divided, the
# `threshold` on that scale, the `length` of a usual record, and a typical `curve`.

# For each of the `units` that have rows: its `first` and `last` age, and the `offset`
# after which its ages lie in `raw`, `clean`, `peak`, `covariates` and
# `latest`, which is the last age measured up to each.
age_grid <- function(rows, scale) {
  age <- pmax(rows$time - scale$origin, 1)
  x <- matrix(0, length(age), 0)
  if (length(rows$design$variables) > 0) x <- feature_matrix(rows$design, rows$data, "newdata")
  # Between check-ups a cell may move by any amount.
  steady <- if (isTRUE(scale$checkups)) identity else function(x) steady_values(x, 0.004)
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
  list(
    units = units, first = over(function(i) min(age[i])), last = last, offset = cumsum(last) - last,
    raw = over(function(i) fill(i, y)),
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

# The features of the `cells` that were still working at an age, and their `target`s.
grid_peers <- function(histories, scale, age, cells = seq_along(histories$last)) {
  working <- !histories$failed[cells] | histories$life[cells] > age
  cells <- cells[working & age >= histories$first[cells] & age <= histories$last[cells]]
  if (length(cells) == 0) {
    return(list(x = matrix(0, 0, 0)))
  }
  cells <- cells[even_rows(seq_along(cells), 400)]
  x <- grid_features(histories, scale, cells, histories$latest[histories$offset[cells] + age])
  list(x = lasting_features(x), target = grid_target(histories$life[cells], age))
}

lasting_features <- function(x) x[, !colnames(x) %in% c("age", "jump", "step"), drop = FALSE]

# Functions for the mean and the least-squares slope of `values` over the ages after `from` up to
# `to`, for each `cell`.
running_lines <- function(values, histories, cell) {
  cells <- unique(cell)
  sums <- lapply(cells, function(k) {
    own <- values[histories$offset[[k]] + seq_len(histories$last[[k]])]
    cbind(c(0, cumsum(own - own[[1]])), c(0, cumsum((own - own[[1]]) * seq_along(own))))
  })
  sizes <- histories$last[cells] + 1
  start <- (cumsum(sizes) - sizes + 1)[match(cell, cells)]
  sums <- do.call(rbind, sums)
  total <- function(k, from, to) sums[start + to, k] - sums[start + from, k]
  list(
    mean = function(from, to) values[histories$offset[cell] + 1] + total(1, from, to) / (to - from),
    slope = function(from, to) {
      count <- to - from
      moment <- total(2, from, to) - total(1, from, to) * (from + to + 1) / 2
      ifelse(count > 1, 12 * moment / (count^3 - count), 0)
    }
  )
}

# A matrix with a row for each `cell` and `age`. Its windows are shares of a usual record.
grid_features <- function(histories, scale, cell, age) {
  widths <- pmax(round(scale$length / c(80, 32, 16, 8, 4)), c(3, 5, 8, 12, 20))
  from <- function(k) pmax(age - widths[[k]], 0)
  each <- function(name, values, f) {
    matrix(
      vapply(values, f, as.numeric(age)), length(age), dimnames = list(NULL, paste0(name, values))
    )
  }
  at <- histories$offset[cell] + age
  capacity <- running_lines(histories$clean, histories, cell)
  slopes <- each("slope", 1:5, function(k) capacity$slope(from(k), age))
  half <- capacity$slope(age %/% 2, age)
  level <- capacity$mean(from(1), age) + slopes[, 2] * (age - from(1) - 1) / 2
  initial <- capacity$mean(0, pmin(age, widths[[1]]))
  peak <- histories$peak[at]
  steps <- running_lines(
    pmin(abs(c(0, diff(histories$clean))), 0.01) * (sequence(histories$last) > 1), histories, cell
  )
  left <- function(slope) {
    log1p(pmin(pmax(level - scale$threshold, 0) / pmax(-slope, 1e-12), 20 * scale$length))
  }
  limit <- function(x) pmin(pmax(x, -0.1), 0.1)
  covariates <- lapply(seq_len(ncol(histories$covariates)), function(k) {
    line <- running_lines(histories$covariates[, k], histories, cell)
    now <- line$mean(from(2), age)
    each(paste0("covariate", k, "_"), 1:3, function(part) {
      switch(part, now, now - line$mean(0, pmin(age, widths[[2]])), line$slope(from(5), age))
    })
  })
  cbind(
    age = log(age), jump = limit(histories$raw[at] - level),
    step = limit(histories$raw[at] - histories$raw[at - (age > 1)]),
    level, initial, loss = level - initial, drop = level - peak, rise = peak - initial, slopes,
    half,
    each("eighth", 1:8, function(k) capacity$slope(floor(age * (k - 1) / 8), ceiling(age * k / 8))),
    each("bend", 2:5, function(k) {
      before <- pmax(from(k), pmin(age, 2))
      (slopes[, k] - capacity$slope(pmax(before - widths[[k]], 0), before)) / widths[[k]]
    }),
    roughness = steps$mean(from(4), age), left_short = left(slopes[, 2]),
    left_long = left(slopes[, 4]), left_half = left(half),
    curve = grid_target(curve_life(scale, age, level, peak), age), do.call(cbind, covariates)
  )
}

# The life of a cell that follows the typical curve, at the pace that its loss so far shows.
curve_life <- function(scale, age, level, peak) {
  curve <- scale$curve
  age_at <- function(share) interpolate(curve$capacity / curve$capacity[[1]], curve$age, share)
  pmin(
    pmax(age * age_at(scale$threshold / peak) / age_at(level / peak), age + 1),
    age + 20 * scale$length
  )
}

# Errors in log life shrink with age, and those in log remaining life grow. With this share of the
# age taken off, they are about as large for a young cell as for an old one.
age_discount <- 0.85

grid_target <- function(life, age) log(life - age_discount * age)

grid_life <- function(target, age) pmax(exp(target) + age_discount * age, age + 1)
