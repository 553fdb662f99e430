# Trains a fleet's models, with all cells and without each fold, and scores the folds.

train_fleet <- function(fleet, folds, threads) {
  paths <- fleet$paths
  fleet$scale$noise <- max(stats::median(abs(diff(paths$raw, differences = 2))) / 2, 1e-4)
  fleet$landmarks <- fleet_landmarks(paths, fleet$scale)
  rungs <- ceiling(log(max(paths$last - paths$first) / fleet$scale$step, rung_ratio))
  fleet$horizons <- fleet$scale$step * rung_ratio^seq(0, rungs)
  cases <- training_cases(fleet)
  varies <- !column_sds(with_medians(cases$pool$x)) < 1e-9
  fleet$columns <- union(c("age", "level"), colnames(cases$pool$x)[varies])
  fold <- fleet_folds(paths, cases$pool, folds, fleet$threshold)
  parts <- map_tasks(
    c(0, seq_len(max(fold))), fit_fleet_part, fleet, cases, fold, threads = threads
  )
  fleet[c("experts", "departures")] <- parts[[1]]
  warn_unfinished_fleet(fleet)
  judged <- cases$landmarks
  judged$model <- fold[judged$cell]
  forecasts <- do.call(rbind, lapply(parts[-1], `[[`, "forecast"))
  judged$forecast <- take_rows(forecasts, order(order(judged$model)))
  with_scores(fleet, paths, fleet$cells, judged, lapply(parts[-1], `[[`, "departures"), threads)
}

# The ages at which forecasts are scored: closer for the young, and for a small fleet. Each is an
# age at which cells were in fact measured.
fleet_landmarks <- function(paths, scale) {
  count <- min(max(600 / length(paths$ends), 24), 200)
  shift <- scale$length / 3
  ends <- log(range(paths$age) + shift)
  wanted <- exp(seq(ends[[1]], ends[[2]], length.out = count)) - shift
  cases <- landmark_cases(paths, scale, wanted, working = FALSE)
  middle <- function(ages) sort(ages)[[ceiling(length(ages) / 2)]]
  ages <- sort(unique(vapply(split(cases$age, match(cases$landmark, wanted)), middle, numeric(1))))
  Reduce(function(kept, age) c(kept, age[age - max(kept) > scale$step / 2]), ages[-1], ages[[1]])
}

# The models that pool all ages learn from at most so many rows, and as many pairs of rows.
pool_sizes <- c(rows = 3000, pairs = 8000)

# The cases with their features, which no fold changes: a `pool` of measurements, `pairs` of those
# with later ones, the `landmarks`, and the features at each cell's `last` age.
training_cases <- function(fleet) {
  paths <- fleet$paths
  cell <- path_cells(paths)
  working <- is_working(paths, cell, paths$age)
  drawn <- function(rows, most) rows[sort(sample.int(length(rows), min(length(rows), most)))]
  rows <- c(
    drawn(which(working), pool_sizes[["rows"]]),
    drawn(which(!working), pool_sizes[["rows"]] * mean(!working))
  )
  pool <- data.frame(cell = cell[rows], age = paths$age[rows], working = working[rows])
  pool <- with_features(pool, paths, fleet$scale)
  horizons <- outer(rung_ratio^stats::runif(nrow(pool), -0.25, 0.5), fleet$horizons)
  pairs <- later_measurements(pool[c("cell", "age")], paths, fleet$scale, horizons)
  pairs <- take_rows(pairs, drawn(seq_len(nrow(pairs)), pool_sizes[["pairs"]]))
  pairs$x <- pool$x[pairs$case, , drop = FALSE]
  list(
    pool = pool, pairs = pairs, landmarks = scored_cases(fleet, paths),
    last = path_features(paths, fleet$scale, seq_along(paths$ends), paths$last)
  )
}

scored_cases <- function(fleet, paths) {
  cases <- landmark_cases(paths, fleet$scale, fleet$landmarks, working = FALSE)
  cases$working <- is_working(paths, cases$cell, cases$age)
  with_features(cases, paths, fleet$scale)
}

# The cells that ever worked are dealt out first, so that every fold's model has some.
fleet_folds <- function(paths, pool, folds, threshold) {
  cell <- seq_along(paths$ends)
  useful <- cell %in% pool$cell[pool$working] & paths$last > paths$first
  if (sum(useful) < 3) {
    stop_cyclelife("Fewer than 3 cells ever work before the threshold of {threshold}.")
  }
  queue <- order(!useful, stats::runif(length(cell)))
  replace(cell, queue, rep_len(seq_len(min(folds, sum(useful))), length(cell)))
}

# The models without a fold's cells, and their forecasts of those.
fit_fleet_part <- function(left_out, fleet, cases, fold) {
  judged <- take_rows(cases$landmarks, fold[cases$landmarks$cell] == left_out)
  peers <- take_rows(
    cases$landmarks, fold[cases$landmarks$cell] != left_out & cases$landmarks$working
  )
  experts <- fit_life_experts(
    fleet, which(fold != left_out), replace(cases, "landmarks", list(peers))
  )
  departures <- fit_departures(
    fleet, experts, take_rows(cases$pairs, fold[cases$pairs$cell] != left_out)
  )
  if (left_out == 0) {
    return(list(experts, departures))
  }
  list(
    forecast = life_forecast(fleet, experts, judged$x, judged$landmark, peers),
    departures = departures
  )
}

warn_unfinished_fleet <- function(fleet) {
  paths <- fleet$paths
  reach <- fleet$experts$lives / paths$last
  if (stats::median(reach, na.rm = TRUE) > 1.5) {
    warn_cyclelife(
      "Most cells are far from the threshold, so their lives rest on an extrapolation.",
      i = "A knee that no cell has begun cannot be foreseen.", class = "cyclelife_unsupported"
    )
  }
  # Calibration takes a record's end to say nothing of when the cell would have failed.
  nearly <- !paths$failed & reach < 1.01
  if (sum(nearly) >= max(3, length(nearly) / 5)) {
    warn_cyclelife(
      "The records of {counted(sum(nearly), 'cell')} stop just short of the threshold. They count as
       unfinished, which makes the intervals too wide.",
      i = "Give their {.arg lives}, or a threshold that they have passed."
    )
  }
}
