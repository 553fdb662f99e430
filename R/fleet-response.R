# The distribution of a cell's future response, from that of its life.

# The probabilities at which a distribution of life is tabulated.
chance_grid <- (seq_len(400) - 0.5) / 400

# A `life` is a forecast with a row of `errors` at chance_grid for each of its `rule`s. A cell that
# has `failed` has none left.
failing_chance <- function(life, ahead) {
  limit <- life_error(life$forecast, ahead)
  chance <- numeric(length(limit))
  for (rows in split(seq_along(limit), life$rule)) {
    chance[rows] <- findInterval(
      limit[rows], life$errors[life$rule[[rows[[1]]]], ]
    ) / length(chance_grid)
  }
  replace(chance, life$failed, 1)
}

# The 10, 50 and 90 % points of the remaining life, given that a cell is `working` so far `ahead` or
# not.
given_remaining <- function(life, ahead, working) {
  chance <- failing_chance(life, ahead)
  working <- rep_len(working, length(ahead))
  probs <- ifelse(working, chance, 0) + outer(ifelse(working, 1 - chance, chance), c(0.1, 0.5, 0.9))
  places <- pmin(pmax(ceiling(probs * length(chance_grid)), 1), length(chance_grid))
  errors <- matrix(life$errors[cbind(life$rule, as.vector(places))], length(ahead))
  remaining <- pmin(remaining_at(life$forecast, errors), remaining_range[[2]] + ahead)
  remaining <- ifelse(
    array(working, dim(remaining)), pmax(remaining, ahead), pmin(remaining, ahead)
  )
  remaining * !life$failed
}

life_rows_of <- function(life, rows) {
  list(
    forecast = take_rows(life$forecast, rows), errors = life$errors, rule = life$rule[rows],
    failed = life$failed[rows]
  )
}

# The response is past the threshold at just those probabilities at which the life has ended. On
# either side, it has the distribution of the cells on that side.
response_predictive <- function(fleet, life, x, age, horizon, form, threads) {
  scale <- fleet$scale
  ahead <- horizon / scale$length
  chance <- failing_chance(life, ahead)
  sides <- lapply(c(failed = FALSE, working = TRUE), function(working) {
    remaining <- given_remaining(life, ahead, working)
    c(
      margin_forecast(scale, fleet$departures, x, remaining, ahead, threads),
      margin_rules(fleet, age, horizon, working)
    )
  })
  warn_few_scores(sides$working, chance < 1, form_level(form))
  margins <- function(probs) {
    failed <- remaining_quantiles(fleet, life, probs) <= horizon
    probs <- matrix(probs, length(age), length(probs), byrow = TRUE)
    # The chance is known to half a step of the grid.
    half <- 0.5 / length(chance_grid)
    below <- side_quantiles(
      sides$failed, pmin(probs / pmax(chance, half), 1 - half * (probs < 1)), -1
    )
    above <- side_quantiles(
      sides$working, 1 - pmin((1 - probs) / pmax(1 - chance, half), 1 - half * (probs > 0)), 1
    )
    ifelse(failed, below, above)
  }
  warn_past_records(scale, margins(0.5) < least_margin(scale, x) - floor_margin / 5)
  quantile_predictive(function(probs) {
    found <- margin_response(scale, margins(if (scale$span > 0) probs else 1 - probs))
    if (scale$size && scale$threshold > 0) pmax(found, 0) else found
  })
}

# Margins at `probs`, which ease towards zero so as to keep their `sign`.
side_quantiles <- function(side, probs, sign) {
  errors <- rule_quantiles(side, probs)
  distance <- sign * (side$centre + errors * ifelse(errors > 0, side$up, side$down))
  edge <- pmax(pmin(side$down, side$up), 1e-6) / 10
  sign * pmax(ifelse(distance < edge, edge * exp(distance / edge - 1), distance), 1e-9)
}

warn_past_records <- function(scale, beyond) {
  if (any(beyond)) {
    warn_cyclelife(
      "A forecast is {if (scale$span > 0) 'below' else 'above'}
       {format_number(margin_response(scale, scale$lowest), 3)}, where the fleet's records end.",
      i = "It only says that the cell will have failed by then.", class = "cyclelife_unsupported"
    )
  }
}
