# Histories as series without gaps. Nothing here lets a later cycle change an earlier one.

# A history with each row's `place` on a grid of every cycle from its cell's first. For each place
# on the grid, `first` is the first place of its cell.
on_grid <- function(history) {
  grid <- check_no_repeats(check_whole_clock(history))
  fresh <- !duplicated(grid$unit)
  grid$place <- cumsum(ifelse(fresh, 1, c(0, diff(grid$time))))
  size <- max(grid$place, 0)
  check_memory(800 * (size - length(fresh)), "The cycle numbers have enormous gaps; check them.")
  grid$first <- rep(grid$place[fresh], diff(c(grid$place[fresh], size + 1)))
  grid
}

# Each column's last known value at each place of the grid, or NA before its cell has one.
carry_forward <- function(grid, x) {
  filled <- matrix(NA_real_, length(grid$first), ncol(x))
  for (column in seq_len(ncol(x))) {
    known <- which(!is.na(x[, column]))
    latest <- c(NA, known)[findInterval(seq_along(grid$first), grid$place[known]) + 1]
    filled[, column] <- ifelse(grid$place[latest] >= grid$first, x[latest, column], NA)
  }
  filled
}

# Features by their median and their central range, which a few wild cycles do not move.
window_scaler <- function(x) {
  ends <- apply(x, 2, stats::quantile, c(0.02, 0.5, 0.98), na.rm = TRUE, names = FALSE)
  spread <- pmax((ends[3, ] - ends[1, ]) / 4, apply(x, 2, stats::sd, na.rm = TRUE) / 10)
  list(
    centre = replace(ends[2, ], is.na(spread), 0),
    spread = ifelse(spread > 0 & !is.na(spread), spread, Inf)
  )
}

# A row for each feature and a column for each place. A scaler that knows each feature's `largest`
# size divides by that alone; any other standardises, and draws in the tails.
window_series <- function(grid, x, scaler) {
  if (!is.null(scaler$largest)) {
    return(cleaned_features(grid, x, scaler) / scaler$largest)
  }
  (scaler$emphasis %||% 1) * 3 * asinh(standard_features(grid, x, scaler) / 3)
}

standard_features <- function(grid, x, scaler) {
  z <- (t(carry_forward(grid, x)) - scaler$centre) / scaler$spread
  z[is.na(z)] <- 0
  steady_features(z, grid$first)
}

# In their own units, without gaps or spikes.
cleaned_features <- function(grid, x, scaler) {
  spread <- replace(scaler$spread, is.infinite(scaler$spread), 0)
  scaler$centre + spread * standard_features(grid, x, scaler)
}

# A feature that is 1.5 of its spreads from the median of itself and the two before it is a spike,
# and that median stands in for it.
steady_features <- function(z, first) {
  # Each cell's first value comes three times, so that no median reaches into the cell before.
  padded <- rep(seq_along(first), ifelse(first == seq_along(first), 3, 1))
  own <- !duplicated(padded, fromLast = TRUE)
  for (feature in seq_len(nrow(z))) {
    values <- z[feature, padded]
    found <- find_past_spikes(values, width = 3, least = 1.5)
    z[feature, ] <- ifelse(found$spike, found$level, values)[own]
  }
  z
}

# The sorted rows that end a full window and have a feature.
window_ends <- function(grid, x, window) {
  which(grid$place - grid$first[grid$place] + 1 >= window & rowSums(!is.na(x)) > 0)
}

# For each sorted row, the value of `y` in the same cell `horizon` cycles later.
later_values <- function(grid, y, horizon) {
  later <- match(grid$place + horizon, grid$place)
  ifelse(grid$unit[later] == grid$unit, y[later], NA)
}

# The sorted features `x` and response `y` of a training table, its `grid` and `design`, and the
# `windows` that have a target: their `row`, `unit`, `start` and `target`.
window_table <- function(history, window, horizon) {
  grid <- on_grid(history)
  design <- train_features(grid$design, given_order(history))
  x <- window_features(design, grid, "data")
  y <- grid$response
  faulty <- screen_history(grid)$flag %in% faulty_flags
  warn_records(
    grid$names[grid$unit], faulty, "a capacity of zero or of merged cycles", "They are no targets."
  )
  y[faulty] <- NA
  target <- later_values(grid, y, check_count(horizon, min = 0))
  rows <- intersect(window_ends(grid, x, check_count(window, max = 1e4)), which(!is.na(target)))
  windows <- data.frame(
    row = rows, unit = grid$unit[rows], start = as.integer(grid$place[rows] - window + 1),
    target = target[rows]
  )
  short <- setdiff(seq_along(grid$names), windows$unit)
  if (length(grid$names) - length(short) < 2) {
    stop_cyclelife(
      "Training needs two cells of at least {window + horizon} cycles, and has
       {length(grid$names) - length(short)}.",
      i = "Shorten {.arg window} or {.arg horizon}, or add cells."
    )
  }
  if (length(short) > 0) {
    warn_cyclelife(
      "Cell {some_names(grid$names[short])} is too short for the window and the horizon,
       and is not used."
    )
  }
  grid$data <- NULL
  list(design = design, grid = grid, x = x, y = y, windows = windows)
}

window_features <- function(design, grid, arg) {
  x <- feature_matrix(design, grid$data, arg)
  gaps <- length(grid$first) - length(grid$place)
  incomplete <- sum(rowSums(is.na(x)) > 0)
  if (gaps + incomplete > 0) {
    warn_cyclelife(
      "{.arg {arg}} lacks {counted(gaps, 'cycle')}, and has an NA feature in
       {counted(incomplete, 'row')}.",
      i = "The cell's last known values stand in for them.", class = "cyclelife_gaps"
    )
  }
  x
}
