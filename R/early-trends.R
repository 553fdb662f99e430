# The level, slope and bend of every numeric column, on any clock.

# A column with such a name is the outcome, which would give every life away.
outcome_pattern <- "(^|[_. ])(life|lifetime|rul|eol|failed|last_cycle)($|[_. ])"

trend_columns <- function(cycles, keys) {
  numeric <- vapply(cycles, function(x) is.numeric(x) || inherits(x, "difftime"), NA)
  plain <- vapply(cycles, function(x) is.null(dim(x)), NA)
  columns <- setdiff(
    union(names(cycles)[numeric & plain], intersect(early_columns, names(cycles))), keys
  )
  outcomes <- grepl(outcome_pattern, columns, ignore.case = TRUE)
  if (any(outcomes)) {
    inform_cyclelife("Column {some(columns[outcomes])} is named like an outcome, and is not used.")
  }
  if (all(outcomes)) stop_cyclelife("{.arg cycles} has no numeric column besides its clock.")
  columns[!outcomes]
}

# The `features` as a matrix with a row for each cell, and how many `spikes` were replaced.
# `history` has the rows in use, and `cycles` is the table that it came from.
trend_features <- function(history, cycles, columns, to, clean, reached) {
  cycles <- take_rows(cycles, history$row)
  cells <- cell_rows(history)
  spikes <- 0
  blocks <- lapply(columns, function(column) {
    values <- early_column(column, cycles, clean)
    found <- mapply(function(rows, every_cycle) {
      rows <- rows[!is.na(values[rows])]
      own <- values[rows]
      if (clean) own <- without_spikes(history$time[rows], own, column, every_cycle)
      spikes <<- spikes + sum(own != values[rows])
      c(quadratic_trend(history$time[rows], own, to), varies = any(own != own[1]))
    }, cells, history$every_cycle)
    # A column that is the same throughout each cell, such as a stress, only has a level.
    parts <- if (any(found["varies", ] > 0)) c("level", "slope", "bend") else "level"
    block <- t(found[parts, , drop = FALSE])
    structure(block, dimnames = list(NULL, paste(column, parts, sep = "_")))
  })
  features <- do.call(cbind, blocks)
  features[!reached, ] <- NA
  list(features = features, spikes = spikes)
}

# The least-squares parabola's mean over the times from 0 to `to`, its slope half way, and its
# second derivative. So cells that were measured at other times are comparable. Two times give a
# line.
quadratic_trend <- function(time, value, to) {
  terms <- min(length(unique(time)), 3)
  found <- c(level = NA_real_, slope = NA, bend = NA)
  if (terms > 0) {
    place <- 2 * time / to - 1
    basis <- cbind(1, place, place^2 - 1 / 3)[, seq_len(terms), drop = FALSE]
    # About the first value, so that a constant has no slope at all.
    found[seq_len(terms)] <- qr.coef(qr(basis), value - value[[1]])
    found <- found * c(1, 2 / to, 8 / to^2) + c(value[[1]], 0, 0)
  }
  found
}

# Whether each cell's record goes on to `to`: to within two cycles, or to a last check-up from which
# the next would have fallen beyond it, if it came a little later than usual.
reached_end <- function(history, measured, to) {
  gaps <- diff(history$time)[diff(history$unit) == 0]
  usual <- if (any(gaps > 0)) stats::quantile(gaps[gaps > 0], 0.9, names = FALSE) else 0
  last <- last_times(keep_rows(history, measured))
  (last >= to - ifelse(history$every_cycle, 2, 1.25 * usual)) %in% TRUE
}
