# What a history shows by a given age. No feature reads a later age.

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
history_features <- function(histories, scale, cell, age) {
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
    curve = life_target(curve_life(scale, age, level, peak), age), do.call(cbind, covariates)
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

life_target <- function(life, age) log(life - age_discount * age)

target_life <- function(target, age) pmax(exp(target) + age_discount * age, age + 1)
