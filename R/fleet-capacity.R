# The fleet's forecasts of capacity: a forest for each of a ladder of horizons.

# Capacity at ages that may be past a record's end. An unfinished cell bends so as to reach the
# threshold at its expected life; after that, every cell goes straight on, down to the `floor`.
completed_capacity <- function(histories, scale, cell, age) {
  last <- histories$last
  end <- history_features(histories, scale, seq_along(last), last)
  span <- pmax(histories$life - last, 0)
  fall <- pmin(scale$threshold - end[, "level"], 0)
  slope <- pmin(pmax(end[, "slope3"], 2 * fall / pmax(span, 1)), 0)
  slope[span == 0] <- pmin(end[span == 0, "slope3"], 0)
  bend <- ifelse(span > 0, (fall - slope * span) / span^2, 0)
  ahead <- age - last[cell]
  curved <- pmin(ahead, span[cell])
  beyond <- end[cell, "level"] + slope[cell] * ahead + bend[cell] * curved * (2 * ahead - curved)
  ifelse(
    ahead > 0, pmax(beyond, scale$floor),
    histories$raw[histories$offset[cell] + pmin(age, last[cell])]
  )
}

# For the rows, the `capacity` at each horizon, and whether the cell's record has `ended` in failure
# by then.
capacity_targets <- function(fleet, histories, rows) {
  cell <- rep(rows$cell, length(fleet$horizons))
  age <- outer(rows$age, fleet$horizons, "+")
  list(
    capacity = matrix(completed_capacity(histories, fleet$scale, cell, as.vector(age)), nrow(rows)),
    ended = age > pmax(histories$last, histories$life)[cell]
  )
}

# The latest cycle's departure from the level lasts for a while, in proportion. That part is a line,
# by least absolute errors; a forest takes the rest.
fit_capacity_step <- function(x, capacity, ended) {
  recent <- x[, c("jump", "step"), drop = FALSE]
  change <- capacity - x[, "level"]
  trend <- cbind(recent, 1, x[, c("slope2", "slope4"), drop = FALSE])
  weights <- rep(1, length(change))
  for (step in 1:20) {
    line <- stats::lm.wfit(trend, change, weights)
    weights <- 1 / pmax(abs(line$residuals), 1e-5)
  }
  slopes <- line$coefficients[1:2]
  lasting <- ifelse(is.na(slopes), 0, pmin(pmax(slopes, c(0, -1)), 1))
  table <- list(x = x, y = change - as.vector(recent %*% lasting))
  forest <- grow_forest(table, forest_settings(table, 60, ncol(x) %/% 5, 4), draw_seed())
  list(
    lasting = unname(lasting), forest = forest, working = as.numeric(!ended[order(table$y)]),
    least = max(stats::median(abs(line$residuals)) / 4, 1e-5)
  )
}

# Continued records are far less certain than measured ones, so the centre comes from the similar
# cells that still worked. It is held within the bulk of all similar cells, failed or not.
ask_capacity_step <- function(step, x, threads = NULL) {
  mean_of <- function(values) {
    step$forest$sorted <- values
    forest_means(step$forest, x, threads = threads)
  }
  all <- forest_spread(step$forest, x, c(0.05, 0.2, 0.8, 0.95), threads)
  change <- all[, 1]
  if (any(step$working == 0)) {
    share <- mean_of(step$working)
    change <- ifelse(share > 1e-9, mean_of(step$working * step$forest$sorted) / share, change)
  }
  change <- pmin(pmax(change, all[, 3]), all[, 4])
  least <- step$least + (all[, 5] - all[, 2]) / 10
  lasting <- as.vector(x[, c("jump", "step"), drop = FALSE] %*% step$lasting)
  data.frame(
    centre = x[, "level"] + lasting + change,
    down = change - all[, 2] + least, up = all[, 5] - change + least
  )
}

# Between two rungs of the ladder, the change for each cycle is interpolated.
capacity_forecast <- function(fleet, x, horizon, threads = NULL) {
  ladder <- fleet$horizons
  place <- interpolate(log(ladder), seq_along(ladder), log(horizon))
  sum <- matrix(0, nrow(x), 3)
  for (rung in unique(c(floor(place), ceiling(place)))) {
    rows <- which(abs(place - rung) < 1)
    found <- as.matrix(ask_capacity_step(fleet$steps[[rung]], x[rows, , drop = FALSE], threads))
    found[, 1] <- found[, 1] - x[rows, "level"]
    share <- (1 - abs(place[rows] - rung)) * horizon[rows] / ladder[[rung]]
    sum[rows, ] <- sum[rows, ] + share * found
  }
  centre <- pmax(x[, "level"] + sum[, 1], pmin(fleet$scale$floor, x[, "level"]))
  data.frame(centre, down = sum[, 2], up = sum[, 3])
}

# A matrix of standardised errors, with a column for each horizon.
capacity_scores <- function(steps, x, capacity) {
  scores <- lapply(
    seq_along(steps), function(k) standard_errors(ask_capacity_step(steps[[k]], x), capacity[, k])
  )
  do.call(cbind, scores)
}
