# The fleet's three experts on life, which all predict life_target().

fewest_peers <- 8

# The features of the `cells` that were still working at an age, and their `target`s.
peer_features <- function(fleet, cells, age) {
  histories <- fleet$histories
  rows <- landmark_rows(histories, age, cells)
  rows <- take_rows(rows, alive_rows(histories, rows))
  if (nrow(rows) < fewest_peers) {
    return(NULL)
  }
  rows <- spaced_rows(rows, 400)
  x <- lasting_features(history_features(histories, fleet$scale, rows$cell, rows$age))
  list(x = x, scaler = new_scaler(x), target = life_target(histories$life[rows$cell], age))
}

lasting_features <- function(x) x[, !colnames(x) %in% c("age", "jump", "step"), drop = FALSE]

# A forest on all ages, and the Gaussian process's settings at a few `anchors`.
fit_life_experts <- function(fleet, cells, rows, x) {
  table <- list(x = x, y = life_target(fleet$histories$life[rows$cell], rows$age))
  anchors <- unique(fleet$landmarks[ceiling(length(fleet$landmarks) * (1:8 - 0.5) / 8)])
  thetas <- lapply(anchors, function(age) {
    peers <- peer_features(fleet, cells, age)
    if (!is.null(peers)) fit_process(process_features(peers$scaler, peers$x), peers$target)$theta
  })
  list(
    cells = cells, forest = grow_forest(table, forest_settings(table, 100, NULL, 3), draw_seed()),
    anchors = anchors[lengths(thetas) > 0], thetas = thetas[lengths(thetas) > 0]
  )
}

# Each expert's `points` for rows with features `x`, and their own idea of the `variance`. The
# process compares a cell with its peers at the same age; without enough, the forest stands in.
ask_life_experts <- function(fleet, experts, x, ages, threads = NULL) {
  forest <- forest_spread(experts$forest, x, c(0.1, 0.9), threads)
  points <- cbind(process = forest[, 1], forest = forest[, 1], htrp = x[, "curve"])
  variance <- ((forest[, 3] - forest[, 2]) / 2.56)^2
  for (rows in if (length(experts$anchors) > 0) split(seq_along(ages), ages)) {
    age <- ages[[rows[[1]]]]
    peers <- peer_features(fleet, experts$cells, age)
    if (is.null(peers)) next
    theta <- experts$thetas[[which.min(abs(experts$anchors - age))]]
    process <- new_process(process_features(peers$scaler, peers$x), peers$target, theta)
    new <- process_features(peers$scaler, lasting_features(x[rows, , drop = FALSE]))
    found <- predict_process(process, new)
    points[rows, "process"] <- found$mean
    variance[rows] <- (variance[rows] + found$sd^2) / 2
  }
  list(points = points, variance = as.matrix(variance))
}

# A row of weights for each landmark, from the held-out errors at ages near it.
stack_life_experts <- function(fleet, rows, points) {
  errors <- points - life_target(fleet$histories$life[rows$cell], rows$age)
  t(vapply(fleet$landmarks, function(age) {
    distance <- abs(log(rows$landmark / age))
    near <- distance <= min(distance) + 0.5
    size <- max(sqrt(min(colMeans(errors[near, , drop = FALSE]^2))), 1e-6)
    stack_weights(NULL, 5 / length(unique(rows$cell[near])), errors[near, , drop = FALSE] / size)
  }, numeric(3)))
}

nearest_landmarks <- function(landmarks, ages) {
  findInterval(ages, (landmarks[-1] + landmarks[-length(landmarks)]) / 2) + 1
}

# A forecast has a `centre`, and the scales of its errors `down` and `up`.
life_forecast <- function(fleet, answer, ages) {
  weights <- fleet$weights[nearest_landmarks(fleet$landmarks, ages), , drop = FALSE]
  centre <- rowSums(weights * answer$points)
  scale <- sqrt(answer$variance[, 1] + rowSums(weights * (answer$points - centre)^2) + 0.01^2)
  data.frame(centre, down = scale, up = scale)
}

standard_errors <- function(forecast, truth) {
  (truth - forecast$centre) / ifelse(truth > forecast$centre, forecast$up, forecast$down)
}

# An unfinished cell has a row for each of several quantiles of its life.
life_scores <- function(histories, rows, forecast) {
  lives <- histories$lives[rows$cell, , drop = FALSE]
  kept <- col(lives) == 1 | lives[, 1] != lives[, ncol(lives)]
  copies <- row(lives)[kept]
  truth <- life_target(lives[kept], rows$age[copies])
  cbind(
    take_rows(rows[c("cell", "landmark")], copies),
    z = standard_errors(take_rows(forecast, copies), truth)
  )
}
