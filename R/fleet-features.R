# What a path shows by a given age. At the age of a measurement, no feature reads a later one.

# The widths of the windows: shares of a usual record, but of enough steps to outweigh the noise.
feature_windows <- function(scale) {
  steps <- if (scale$checkups) c(1, 1.5, 2, 3, 4) else c(2, 4, 7, 11, 19)
  pmax(scale$length / c(80, 32, 16, 8, 4), steps * scale$step)
}

# A matrix with a row for each `cell` and `age`. Times count in usual records.
path_features <- function(paths, scale, cell, age) {
  widths <- feature_windows(scale)
  lines <- function(values, from, to = age) {
    from <- as.matrix(from)
    found <- path_lines_cpp(paths$age, values, paths$ends, cell, from, array(to, dim(from)))
    list(mean = found$mean, slope = found$slope * scale$length)
  }
  named <- function(x, name) structure(x, dimnames = list(NULL, paste0(name, seq_len(ncol(x)))))
  first <- paths$first[cell]
  starts <- pmax(outer(age, widths, "-"), first)
  recent <- lines(paths$clean, cbind(starts, (first + age) / 2))
  slopes <- recent$slope
  trend <- slopes[, if (scale$checkups) 1 else 2]
  level <- recent$mean[, 1] + trend * (age - starts[, 1]) / 2 / scale$length
  opening <- if (scale$checkups) first else pmin(first + widths[[1]], age)
  initial <- lines(paths$clean, first, opening)$mean[, 1]
  before <- pmax(starts[, -1, drop = FALSE], pmin(age, first + scale$step))
  earlier <- lines(paths$clean, before - rep(widths[-1], each = length(age)), before)$slope
  parts <- lines(
    paths$clean, first + outer(age - first, 0:7 / 8), first + outer(age - first, 1:8 / 8)
  )
  row <- latest_rows(paths, cell, age)
  steps <- replace(c(0, diff(paths$raw)), first_path_rows(paths), 0)
  wobble <- abs(diff(paths$clean)) / pmax(diff(paths$age) / scale$step, 1)
  wobble <- replace(c(0, wobble), first_path_rows(paths), 0)
  if (!scale$checkups) wobble <- pmin(wobble, 2.5 * scale$least)
  covariates <- lapply(seq_len(ncol(paths$covariates)), function(k) {
    found <- lines(paths$covariates[, k], cbind(starts[, c(2, 5), drop = FALSE], first))
    early <- lines(paths$covariates[, k], first, pmin(first + widths[[2]], age))$mean[, 1]
    named(
      cbind(found$mean[, 1], found$mean[, 1] - early, found$slope[, 2]), paste0("covariate", k, "_")
    )
  })
  cbind(
    age = age / scale$length, jump = paths$raw[row] - level, step = steps[row], level, initial,
    loss = initial - level, drop = paths$peak[row] - level, rise = paths$peak[row] - initial,
    named(slopes, "slope"), named(parts$slope, "eighth"),
    named(slopes[, 2:5, drop = FALSE] - earlier, "bend"),
    roughness = lines(wobble, starts[, 4])$mean[, 1],
    named(log(straight_remaining(level, slopes[, c(2, 4, 6), drop = FALSE])), "straight"),
    do.call(cbind, covariates)
  )
}

# Nothing is forecast to be left for less or more than these shares of a usual record.
remaining_range <- c(1e-3, 20)

# The time in which a `slope` would use up the margin.
straight_remaining <- function(level, slope) {
  remaining_range[[1]] + pmin(pmax(level, 0) / pmax(-slope, 1e-12), remaining_range[[2]])
}
