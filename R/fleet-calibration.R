# The fleet's errors on cells that it has not seen, and the quantiles that they give.
#
# A table of scores has the `cell`, the `landmark`, the standardised `error`, and whether that is
# `censored`: an unfinished cell only shows that its error was greater.

# `judged` are landmark cases with their `forecast`, and the number of their `model` of
# `departures`.
with_scores <- function(fleet, paths, names, judged, departures, threads = NULL) {
  scale <- fleet$scale
  alive <- take_rows(judged, judged$working)
  remaining <- (paths$life[alive$cell] - alive$age) / scale$length
  fleet$scores <- list(life = data.frame(
    alive[c("cell", "landmark")], error = life_error(alive$forecast, remaining),
    censored = !paths$failed[alive$cell], row.names = NULL
  ))
  fleet$scores$margin <- margin_scores(fleet, paths, judged, departures, threads)
  held_out <- data.frame(
    cell = names[alive$cell], cycle = alive$landmark + scale$origin,
    life = paths$life[alive$cell] + scale$origin, failed = paths$failed[alive$cell],
    .pred = scale$origin + alive$age + alive$forecast$remaining * scale$length
  )
  fleet$held_out <- take_rows(held_out, order(alive$cell, alive$landmark))
  weights <- alive$forecast$weights
  mean_weights <- function(landmark) colMeans(weights[alive$landmark == landmark, , drop = FALSE])
  fleet$weights <- t(vapply(fleet$landmarks, mean_weights, numeric(3)))
  fleet
}

# More cells than this tell no more of a quantile that matters.
most_scored_cells <- 500

# Only measurements are scored, each against the forecast for its own side of the cell's failure.
margin_scores <- function(fleet, paths, judged, departures, threads) {
  cells <- even_rows(paths$life, most_scored_cells)
  judged <- take_rows(judged, judged$cell %in% cells)
  life <- calibrated_life(fleet, judged$forecast, judged$landmark, !judged$working)
  horizons <- matrix(fleet$horizons, nrow(judged), length(fleet$horizons), byrow = TRUE)
  pairs <- later_measurements(
    judged[c("cell", "landmark", "age", "model")], paths, fleet$scale, horizons
  )
  working <- is_working(paths, pairs$cell, pairs$age + pairs$ahead * fleet$scale$length)
  remaining <- given_remaining(life_rows_of(life, pairs$case), pairs$ahead, working)
  error <- numeric(nrow(pairs))
  for (rows in split(seq_along(error), pairs$model)) {
    forecast <- margin_forecast(
      fleet$scale, departures[[pairs$model[[rows[[1]]]]]],
      judged$x[pairs$case[rows], , drop = FALSE],
      remaining[rows, , drop = FALSE], pairs$ahead[rows], threads
    )
    error[rows] <- standard_errors(forecast, pairs$margin[rows])
  }
  data.frame(pairs[c("cell", "landmark", "rung")], working, error, row.names = NULL)
}

nearest_landmarks <- function(landmarks, ages) {
  findInterval(ages, (landmarks[-1] + landmarks[-length(landmarks)]) / 2) + 1
}

# A forecast of life with the `rules` of its errors, as failing_chance() describes it.
calibrated_life <- function(fleet, forecast, age, failed) {
  landmarks <- fleet$landmarks[nearest_landmarks(fleet$landmarks, age)]
  rules <- lapply(
    unique(landmarks), error_rule, scores = fleet$scores$life, recentre = !is.null(fleet$batch)
  )
  list(
    forecast = forecast, rules = rules, rule = match(landmarks, unique(landmarks)), failed = failed,
    errors = do.call(rbind, lapply(rules, function(rule) rule$quantile(chance_grid)))
  )
}

# The rules for the margins of cells of an `age`, so far `ahead` on the clock, and each one's
# `rule`.
margin_rules <- function(fleet, age, ahead, working) {
  scores <- fleet$scores$margin
  # Few fleets are measured long past failure. The cells that still worked stand in for them.
  own <- scores$working == working
  if (length(unique(scores$cell[own])) >= 3) scores <- take_rows(scores, own)
  rungs <- sort(unique(scores$rung))
  cases <- stress_levels(data.frame(
    landmark = fleet$landmarks[nearest_landmarks(fleet$landmarks, age)],
    rung = rungs[nearest_landmarks(log(fleet$horizons[rungs]), log(ahead))]
  ))
  rules <- Map(function(landmark, rung) {
    trials <- max(fleet$scale$length / (4 * fleet$horizons[[rung]]), 1)
    error_rule(landmark, take_rows(scores, scores$rung == rung), !is.null(fleet$batch), trials)
  }, cases$table$landmark, cases$table$rung)
  list(rules = rules, rule = cases$index)
}

# As many as support level 0.9.
fewest_ranked_cells <- 9

# The `quantile` function of the errors at a landmark, and the `units` that it rests on. It is
# conformal if enough cells reached the landmark. One cell's record is worth so many `trials`.
error_rule <- function(landmark, scores, recentre, trials = 1) {
  scores$censored <- scores$censored %||% logical(nrow(scores))
  own <- take_rows(scores, scores$landmark == landmark)
  failures <- sum(!own$censored)
  if (failures < fewest_ranked_cells) {
    return(list(quantile = pooled_quantile(scores, trials), units = failures))
  }
  offsets <- list(all = 0, without = 0)
  if (recentre) {
    # A record that ends at the landmark has a limit of minus infinity.
    limits <- pmax(own$error, min(own$error[!own$censored]))
    completed <- censored_normal(limits, own$censored)$completed
    offsets <- jackknife_offsets(completed, seq_along(completed))
  }
  calibration <- new_calibration(
    new_members(numeric(nrow(own))), own$error, shift = offsets$without, censored = own$censored
  )
  quantile <- function(probs) {
    found <- conformal_bounds(
      new_members(0), calibration, abs(2 * probs - 1), offsets$all, TRUE, threads = 1
    )
    ifelse(probs < 0.5, found$lower, found$upper)
  }
  list(quantile = quantile, units = calibration_units(calibration))
}

# From the errors at all ages. One cell's errors move together, so few cells understate the spread
# as a small sample does.
pooled_quantile <- function(scores, trials) {
  failures <- length(unique(scores$cell[!scores$censored]))
  if (failures < 2) {
    return(function(probs) stats::qt(probs, unscored_df))
  }
  errors <- censored_errors(scores$error, scores$censored, scores$cell)
  count <- max(failures * trials, if (any(scores$censored)) 3)
  centre <- weighted_quantile(errors$error, errors$weight, 0.5)
  function(probs) {
    heavier <- ifelse(probs == 0.5, 1, stats::qt(probs, count - 1) / stats::qnorm(probs))
    widening <- heavier * sqrt(1 + 1 / count)
    seen <- weighted_quantile(errors$error, errors$weight, probs) - centre
    ifelse(probs %in% 0:1, stats::qnorm(probs), centre + seen * widening)
  }
}

# Without errors to go by, the forecast's own scale is all that there is, with the heavy tail that
# conformal_bounds() extends by.
unscored_df <- 4

# The errors at a matrix of `probs`, whose rows have the given `rule`s.
rule_quantiles <- function(found, probs) {
  for (rows in split(seq_along(found$rule), found$rule)) {
    probs[rows, ] <- found$rules[[found$rule[[rows[[1]]]]]]$quantile(as.vector(probs[rows, ]))
  }
  probs
}

warn_few_scores <- function(found, needed, level) {
  units <- vapply(found$rules, `[[`, numeric(1), "units")[found$rule][needed]
  if (any(units < units_needed(level))) {
    warn_cyclelife(
      "Level {format_number(level)} needs {units_needed(level)} calibration cells, and has
       {min(units)}.",
      i = "The intervals draw on other ages or on a heavy tail, and carry no guarantee per cell.",
      class = "cyclelife_few_cells"
    )
  }
}
