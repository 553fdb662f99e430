# The rule for a spike: a value that lies further from the running median of its neighbours in time
# than several of the series' usual steps, and that does not last.

# A running median follows a monotone series exactly, so the scale is taken from the steps. `least`
# keeps a very smooth or a rounded series from having every wrinkle flagged.
stands_out <- function(departure, usual_step, least, steps = 8) {
  abs(departure) > pmax(steps * usual_step, least)
}

# Seven rows on either side outvote a round's six or seven capacity checks. Check-ups are far apart,
# so an excursion among them is brief only if it takes under a twentieth of the record.
neighbour_count <- function(rows, every_cycle) {
  min(7, (rows - 1) %/% 2, if (!every_cycle) max(rows %/% 20, 1))
}

# For one cell's values in order of time: whether each is a `spike`, and its neighbours' `level`.
find_spikes <- function(time, value, least, direction, every_cycle = TRUE) {
  reach <- neighbour_count(length(value), every_cycle)
  if (reach < 1) {
    return(list(spike = logical(length(value)), level = value))
  }
  level <- running_level(time, value, reach)
  step <- stats::median(abs(diff(value))) * isolation(time)
  spike <- stands_out(value - level, step, least)
  if (any(spike)) {
    # From here on, the series falls as the cell ages.
    height <- -direction * value
    kept <- -direction * lasting_level(height, -direction * level, reach, if (every_cycle) least)
    # A row is excused if what lasts has left the level too, and the row is near that.
    excused <- stands_out(kept - level, step, least) & !stands_out(value - kept, step, least)
    spike <- spike & !excused
  }
  list(spike = spike, level = level)
}

# How many usual steps lie between each row and its nearest neighbour.
isolation <- function(time) {
  gaps <- diff(time)
  pmax(pmin(c(Inf, gaps), c(gaps, Inf)) / usual_step(time), 1)
}

# A running median, whose ends are continued along a robust line in time.
running_level <- function(time, value, reach) {
  n <- length(value)
  level <- as.vector(stats::runmed(value, 2 * reach + 1, endrule = "keep"))
  continue <- function(rows) {
    slopes <- diff(value[rows], lag = reach) / diff(time[rows], lag = reach)
    slope <- if (any(is.finite(slopes))) stats::median(slopes[is.finite(slopes)]) else 0
    line <- slope * (time[rows] - time[rows[[1]]])
    (stats::median(value[rows] - line) + line)[seq_len(reach)]
  }
  window <- seq_len(min(max(2 * reach + 1, 5), n))
  level[seq_len(reach)] <- continue(window)
  level[n + 1 - seq_len(reach)] <- continue(n + 1 - window)
  level
}

# What a falling series would be without its excursions: a knee or a drop stays as it is. With
# `least`, which is for every cycle, a sudden step just before either end is an excursion too.
lasting_level <- function(height, level, reach, least) {
  n <- length(height)
  kept <- level
  kept[n - reach + seq_len(reach)] <- lasting_end(height, level[[n - reach]], reach, least)
  kept[rev(seq_len(reach))] <- -lasting_end(-rev(height), -level[[reach + 1]], reach, least)
  # A dip that is no deeper than the fall across it is part of that fall. So is a rebound, but for
  # the capacity checks among every cycle, which come where the capacity steps down.
  inner <- seq(reach + 1, n - reach)
  dip <- level[inner] - height[inner]
  in_fall <- abs(dip) <= kept[inner - reach] - kept[inner + reach] & (dip > 0 | is.null(least))
  replace(kept, inner[in_fall], height[inner[in_fall]])
}

# The last `reach` rows may fall from the level `before` them by any amount, if they stay down.
lasting_end <- function(height, before, reach, least) {
  n <- length(height)
  rows <- n - reach + seq_len(reach)
  later <- vapply(rows, function(row) if (row < n) stats::median(height[(row + 1):n]) else -Inf, 0)
  kept <- cummin(pmin(pmax(height[rows], later), before))
  sudden <- if (is.null(least)) NA else sudden_drop(height, lasting_cycles, least)
  if (is.na(sudden)) {
    return(kept)
  }
  # A drop that goes on with steps of its own size is a collapse.
  steps <- -diff(height[(sudden - 1):n])
  if (sudden < n && all(steps >= steps[[1]] / 2)) kept else replace(kept, rows >= sudden, before)
}

# So many cycles in a row are no accident of one discharge.
lasting_cycles <- 5

# The row at which a falling series drops suddenly, if that is fewer than `run` rows from its end
# and it stays down; or NA. A knee is not sudden: each of its steps is like the one before.
sudden_drop <- function(height, run, least) {
  n <- length(height)
  for (row in Filter(function(row) row >= 3, utils::tail(seq_len(n), run - 1))) {
    steps <- -diff(height[max(1, row - 11):(row - 1)])
    usual <- max(stats::median(abs(steps)), steps[[length(steps)]])
    drop <- height[[row - 1]] - height[[row]]
    stays <- all(height[row:n] < height[[row - 1]] - drop / 2)
    if (drop > 0 && stays && stands_out(drop, usual, least, steps = 5)) {
      return(row)
    }
  }
  NA_integer_
}

# The rule for the input of a forecast, which may not read a later row: a value's neighbours are
# itself and those before it, `width` in all. A lasting step then passes once it is their majority.
find_past_spikes <- function(value, width, least, steps = 0) {
  level <- trailing_median(value, width)
  # The usual step is a running mean with a memory of ten rows.
  recent <- stats::filter(0.1 * abs(diff(c(value[1], level))), 0.9, "recursive")
  list(spike = stands_out(value - level, as.vector(recent), least, steps), level = level)
}

# The median of each value and those before it, of which the first few have fewer.
trailing_median <- function(x, width) {
  start <- vapply(seq_len(min(length(x), width - 1)), function(k) stats::median(x[seq_len(k)]), 0)
  if (length(x) < width) {
    return(start)
  }
  centred <- stats::runmed(x, width, endrule = "keep")
  c(start, centred[seq(width %/% 2 + 1, length(x) - width %/% 2)])
}
