# Forecasts from a fleet that was saved in format 1, as that release made them. Nothing is fitted
# here, and no number may change.

#' @export
path_scale.cyclelife_gridded <- function(fleet) { # nolint: object_name_linter.
  scale <- fleet$scale
  share <- 1 - scale$threshold
  list(
    origin = scale$origin, threshold = fleet$threshold, span = scale$capacity * share,
    checkups = isTRUE(scale$checkups), length = scale$length, step = 1, size = TRUE,
    least = 0.004 / share, lowest = (scale$lowest - scale$threshold) / share
  )
}

#' @export
trained_paths.cyclelife_gridded <- function(fleet, # nolint: object_name_linter.
                                            cells = fleet$histories) {
  rows <- which(cells$latest == sequence(cells$last))
  margin <- function(x) (x[rows] - fleet$scale$threshold) / (1 - fleet$scale$threshold)
  list(
    first = cells$first, last = cells$last, ends = findInterval(cumsum(cells$last), rows),
    age = cells$latest[rows], raw = margin(cells$raw), clean = margin(cells$clean),
    peak = margin(cells$peak), covariates = cells$covariates[rows, , drop = FALSE],
    life = ifelse(cells$failed, cells$life, cells$last), failed = cells$failed
  )
}

# Its calibration scored guessed lives, so recalibrate() starts from today's model of its cells.
#' @export
calibratable_fleet.cyclelife_gridded <- function(fleet) { # nolint: object_name_linter.
  inform_cyclelife("This fleet is of an earlier release, and is trained again on its own cells.")
  paths <- trained_paths(fleet)
  scale <- path_scale(fleet)
  scale$step <- stats::median(diff(paths$age)[diff(path_cells(paths)) == 0])
  scale$checkups <- scale$step > 1
  parts <- c(fleet[c("call", "design", "threshold", "cells")], list(scale = scale, paths = paths))
  new_fit(with_seed(integration_seed, train_fleet(parts, 5, NULL)), "cyclelife_fleet")
}

#' @export
new_forecaster.cyclelife_gridded <- function(fleet, rows, paths, # nolint: object_name_linter.
                                             late) {
  scale <- fleet$scale
  histories <- age_grid(check_whole_clock(rows), scale)
  features <- function(cell, age) grid_features(histories, scale, cell, age)
  list(
    life = function(cell, age, failed, what, form, threads) {
      answer <- ask_grid_experts(fleet, features(cell, age), age, threads)
      cases <- data.frame(age, rung = 0, trials = 1, settled = failed)
      grid_predictive(fleet, grid_life_forecast(fleet, answer, age), cases, form, function(target) {
        life <- grid_life(target, age)
        over <- rep_len(failed, length(life))
        life[over] <- paths$life[cell][failed]
        if (what == "life") life + scale$origin else replace(life - age, over, 0)
      })
    },
    response = function(cell, age, horizon, form, threads) {
      x <- features(cell, age)
      forecast <- grid_capacity_forecast(fleet, x, horizon, threads)
      warn_past_records(
        path_scale(fleet), forecast$centre < pmin(scale$lowest, x[, "level"]) - 0.02
      )
      cases <- data.frame(
        age, rung = nearest_landmarks(log(fleet$horizons), log(horizon)),
        trials = pmax(scale$length / (4 * horizon), 1), settled = FALSE
      )
      grid_predictive(fleet, forecast, cases, form, function(y) pmax(y, 0) * scale$capacity)
    },
    features = function(cell, age) lasting_features(features(cell, age)),
    peers = function(ages, of = fleet$histories) {
      lapply(ages, function(age) grid_peers(of, scale, age)$x)
    }
  )
}

# Each expert's `points` for rows with features `x`, and their own idea of the `variance`. The
# process compares a cell with its peers at the same age; without enough, the forest stands in.
ask_grid_experts <- function(fleet, x, ages, threads) {
  experts <- fleet$experts
  forest <- forest_spread(experts$forest, x, c(0.1, 0.9), threads)
  points <- cbind(process = forest[, 1], forest = forest[, 1], htrp = x[, "curve"])
  variance <- ((forest[, 3] - forest[, 2]) / 2.56)^2
  for (rows in if (length(experts$anchors) > 0) split(seq_along(ages), ages)) {
    age <- ages[[rows[[1]]]]
    peers <- grid_peers(fleet$histories, fleet$scale, age, experts$cells)
    if (nrow(peers$x) < 8) next
    scaler <- new_scaler(peers$x)
    theta <- experts$thetas[[which.min(abs(experts$anchors - age))]]
    process <- new_process(process_features(scaler, peers$x), peers$target, theta)
    new <- process_features(scaler, lasting_features(x[rows, , drop = FALSE]))
    found <- predict_process(process, new)
    points[rows, "process"] <- found$mean
    variance[rows] <- (variance[rows] + found$sd^2) / 2
  }
  list(points = points, variance = as.matrix(variance))
}

# A forecast has a `centre`, and the scales of its errors `down` and `up`.
grid_life_forecast <- function(fleet, answer, ages) {
  weights <- fleet$weights[nearest_landmarks(fleet$landmarks, ages), , drop = FALSE]
  centre <- rowSums(weights * answer$points)
  scale <- sqrt(answer$variance[, 1] + rowSums(weights * (answer$points - centre)^2) + 0.01^2)
  data.frame(centre, down = scale, up = scale)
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
grid_capacity_forecast <- function(fleet, x, horizon, threads = NULL) {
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

# Each of the `cases` has its `age`, its `rung` of the horizons (0 for life), the independent
# `trials` that one cell's record gives, and whether it is `settled` already.
grid_predictive <- function(fleet, forecast, cases, form, back) {
  cases$landmark <- fleet$landmarks[nearest_landmarks(fleet$landmarks, cases$age)]
  groups <- stress_levels(cases[c("landmark", "rung", "trials")])
  rules <- lapply(seq_len(nrow(groups$table)), function(k) {
    grid_rule(fleet, groups$table[k, ], units_needed(form_level(form)))
  })
  units <- vapply(rules, `[[`, numeric(1), "units")[groups$index][!cases$settled]
  if (any(units < units_needed(form_level(form)))) warn_no_guarantee(form_level(form), min(units))
  bounds <- function(levels, stretch) {
    found <- bind_members(lapply(rules, function(rule) rule$bounds(levels)), rbind)
    member_rows(found, groups$index)
  }
  central_predictive(
    vapply(rules, `[[`, numeric(1), "centre")[groups$index], bounds, TRUE,
    function(z) back(forecast$centre + z * ifelse(z > 0, forecast$up, forecast$down))
  )
}

# The `centre` and the `bounds` of a standardised error, and the `units` that reached the age.
grid_rule <- function(fleet, case, needed) {
  scores <- fleet$scores$life
  if (case$rung > 0) scores <- cbind(fleet$scores$rows, z = fleet$scores$capacity[, case$rung])
  own <- take_rows(scores, scores$landmark == case$landmark)
  units <- match(own$cell, unique(own$cell))
  if (max(units, 0) < max(needed, 3)) {
    return(c(grid_rule_by_cycle(scores, case$trials), units = max(units, 0)))
  }
  offsets <- list(all = 0, without = 0)
  if (!is.null(fleet$batch)) offsets <- jackknife_offsets(own$z, units)
  calibration <- new_calibration(new_members(0 * own$z), own$z, 1L, units, shift = offsets$without)
  list(
    centre = offsets$all, units = max(units),
    bounds = function(levels) {
      conformal_bounds(new_members(0), calibration, levels, offsets$all, TRUE, threads = 1)
    }
  )
}

# One cell's errors move together, so few cells understate the spread as a small sample does.
grid_rule_by_cycle <- function(scores, trials) {
  count <- length(unique(scores$cell)) * trials
  centre <- stats::median(scores$z)
  reach <- function(p) {
    widening <- ifelse(p == 0.5, 1, stats::qt(p, count - 1) / stats::qnorm(p)) * sqrt(1 + 1 / count)
    found <- centre + (stats::quantile(scores$z, p, names = FALSE) - centre) * widening
    rbind(ifelse(p %in% 0:1, stats::qnorm(p), found))
  }
  list(
    centre = centre,
    bounds = function(levels) list(lower = reach((1 - levels) / 2), upper = reach((1 + levels) / 2))
  )
}
