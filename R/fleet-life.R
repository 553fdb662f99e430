# The fleet's three experts on life, and their blend. Times here count in usual records.

# Errors in log life shrink with age, and those in log remaining life grow. With this share of the
# age added to the remaining life, they are about as large for a young cell as for an old one.
age_share <- 0.15

life_target <- function(remaining, x) log(remaining + age_share * x[, "age"])

# The Gaussian process needs so many peers, learns from so many, and keeps so many.
peer_counts <- c(fewest = 8, learnt = 120, kept = 300)

# The experts of the `cells`, from which alone their unfinished ones get their `lives`. The `spread`
# is that of such a life, and 0 for a known one. `cases` are from training_cases(), with
# only these cells at the landmarks.
fit_life_experts <- function(fleet, cells, cases) {
  pool <- take_rows(cases$pool, cases$pool$cell %in% cells & cases$pool$working)
  experts <- list(cells = cells, medians = usual_features(pool$x))
  pool$x <- with_usual_features(experts, pool$x)
  experts <- c(experts, fit_pace(pool, fleet$paths, fleet$scale, cases$last))
  target <- expected_target(fleet, experts, pool)
  table <- list(x = pool$x[, fleet$columns, drop = FALSE], y = target$y)
  experts$forest <- grow_forest(table, forest_settings(table, 50, NULL, 3), draw_seed())
  experts$doubts <- sqrt(target$doubt)[order(target$y)]
  with_process_settings(experts, fleet, cases$landmarks)
}

usual_features <- function(x) {
  if (anyNA(x)) column_quantiles(with_medians(x), 0.5)[1, ] else colMeans(x)
}

# For a training cell that lacks a covariate.
with_usual_features <- function(experts, x) {
  if (anyNA(x)) x[is.na(x)] <- experts$medians[col(x)[is.na(x)]]
  x
}

# The target `y` of training cases, and its `doubt` where the life is not known.
expected_target <- function(fleet, experts, cases) {
  remaining <- (experts$lives[cases$cell] - cases$age) / fleet$scale$length
  y <- life_target(remaining, cases$x)
  list(y = y, doubt = (experts$spread[cases$cell] / fleet$scale$length / exp(y))^2)
}

# Learning the settings is the costly part, so of many landmarks only six are `anchors` for it.
with_process_settings <- function(experts, fleet, cases) {
  peers <- split(seq_along(cases$landmark), match(cases$landmark, fleet$landmarks))
  peers <- unname(peers[lengths(peers) >= peer_counts[["fewest"]]])
  if (length(peers) > 10) peers <- peers[ceiling(length(peers) * (1:6 - 0.5) / 6)]
  theta <- c(process_prior$mean, rep(0, length(lasting_columns(fleet))))
  experts$anchors <- vapply(peers, function(rows) cases$landmark[[rows[[1]]]], numeric(1))
  experts$thetas <- lapply(peers, function(rows) {
    process <- peer_process(fleet, experts, take_rows(cases, rows), theta)
    with_best_settings(process, 1e11, peer_counts[["learnt"]])$theta
  })
  experts
}

lasting_columns <- function(fleet) setdiff(fleet$columns, c("jump", "step"))

peer_process <- function(fleet, experts, peers, theta) {
  peers <- spaced_rows(peers, peer_counts[["kept"]])
  x <- with_usual_features(experts, peers$x)[, lasting_columns(fleet), drop = FALSE]
  scaler <- new_scaler(x)
  target <- expected_target(fleet, experts, peers)
  c(new_process(process_features(scaler, x), target$y, theta, target$doubt), list(scaler = scaler))
}

# The cells of `paths` at each of the `ages`, as cases with features. Where their check-ups all miss
# an age by far, they move to it together, along the lines that join them.
peer_cases <- function(paths, scale, ages, cells = seq_along(paths$ends)) {
  cases <- landmark_cases(paths, scale, ages, cells)
  by_age <- split(seq_along(cases$cell), match(cases$landmark, ages))
  by_age <- lapply(by_age, function(rows) rows[even_rows(rows, peer_counts[["kept"]])])
  miss <- vapply(by_age, function(rows) stats::median(cases$age[rows] - cases$landmark[rows]), 0)
  miss[abs(miss) <= scale$step / 4] <- 0
  cases <- take_rows(cases, unlist(by_age, use.names = FALSE))
  moved <- cases$age - rep(unname(miss), lengths(by_age))
  cases$age <- pmin(pmax(moved, paths$first[cases$cell]), paths$last[cases$cell])
  with_features(take_rows(cases, is_working(paths, cases$cell, cases$age)), paths, scale)
}

with_features <- function(cases, paths, scale) {
  cases$x <- path_features(paths, scale, cases$cell, cases$age)
  cases
}

# A forecast for each row of `x`: the median `remaining` life, the `added` share of the age, the
# `scale` of the target's error, and each expert's `weights`. The process compares a row with the
# `peers` that have its `landmark`.
life_forecast <- function(fleet, experts, x, landmark, peers, threads = NULL) {
  x <- with_usual_features(experts, x)
  process <- ask_process(fleet, experts, x, landmark, peers)
  forest <- forest_spread(experts$forest, x[, fleet$columns, drop = FALSE], c(0.1, 0.9), threads)
  pace <- ask_pace(experts$pace, x)
  paced <- life_target(exp(pace$mean), x)
  points <- cbind(process = process$mean, forest = forest[, 1], pace = paced)
  variances <- least_life_error^2 + cbind(
    process$sd^2, ((forest[, 3] - forest[, 2]) / (2 * stats::qnorm(0.9)))^2,
    pace$variance * exp(2 * (pace$mean - paced))
  )
  # The process counts as much as the two that pool all ages, which know much the same.
  weights <- t(c(2, 1, 1) / t(variances))
  weights <- array(weights / rowSums(weights), dim(points), dimnames(points))
  centre <- rowSums(weights * points)
  added <- age_share * x[, "age"]
  remaining <- pmax(exp(centre) - added, exp(pace$mean) / 4)
  # The lives that were given to similar unfinished cells err together, so their doubt does not
  # average out. It counts twice: for the error that they share, and for the scatter that they lack.
  common <- 0
  if (any(experts$doubts > 0)) {
    doubts <- replace(experts$forest, "sorted", list(experts$doubts))
    common <- forest_means(doubts, x[, fleet$columns, drop = FALSE], threads = threads)
  }
  own <- rowSums(weights * (replace(variances, weights == 0, 0) + (points - centre)^2))
  forecast <- data.frame(remaining, added, scale = sqrt(own + 2 * common^2), row.names = NULL)
  forecast$weights <- weights
  forecast
}

# Keeps an expert whose few cases happen to agree from taking all the weight.
least_life_error <- 0.01

ask_process <- function(fleet, experts, x, landmark, peers) {
  found <- list(mean = numeric(nrow(x)), sd = rep(Inf, nrow(x)))
  ages <- if (length(experts$anchors) > 0) unique(landmark)
  asked <- split(seq_along(landmark), factor(match(landmark, ages), seq_along(ages)))
  known <- split(seq_along(peers$cell), factor(match(peers$landmark, ages), seq_along(ages)))
  for (k in which(lengths(known) >= peer_counts[["fewest"]])) {
    # The settings with which the errors at the nearest landmark were scored.
    nearest <- fleet$landmarks[nearest_landmarks(fleet$landmarks, ages[[k]])]
    theta <- experts$thetas[[which.min(abs(experts$anchors - nearest))]]
    process <- peer_process(fleet, experts, take_rows(peers, known[[k]]), theta)
    new <- process_features(process$scaler, x[asked[[k]], lasting_columns(fleet), drop = FALSE])
    found <- Map(replace, found, asked[k], predict_process(process, new))
  }
  found
}

# A forecast's standardised error moves the target. Below this share of the median, the remaining
# life falls exponentially instead, so that it never reaches zero.
soft_share <- 1 / 3

life_bend <- function(forecast) {
  remaining <- soft_share * forecast$remaining
  list(
    remaining = remaining, rate = forecast$scale * (remaining + forecast$added) / remaining,
    error = log(
      (remaining + forecast$added) / (forecast$remaining + forecast$added)
    ) / forecast$scale
  )
}

# `error` is a vector or a matrix, with a row for each forecast.
remaining_at <- function(forecast, error) {
  bend <- life_bend(forecast)
  ifelse(
    error < bend$error, bend$remaining * exp(bend$rate * (error - bend$error)),
    (forecast$remaining + forecast$added) * exp(forecast$scale * error) - forecast$added
  )
}

life_error <- function(forecast, remaining) {
  bend <- life_bend(forecast)
  ifelse(
    remaining < bend$remaining, bend$error + log(remaining / bend$remaining) / bend$rate,
    log((remaining + forecast$added) / (forecast$remaining + forecast$added)) / forecast$scale
  )
}
