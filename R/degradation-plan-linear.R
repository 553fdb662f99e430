# The large-sample precision of a planned test. With the paths replaced by their tangents at the
# pilot's estimates, and its scales taken as known, the target's posterior is normal. That is quick
# enough to search among thousands of designs. It leaves out sudden failures.

linearised_planner <- function(fit, target) {
  centre <- list(
    shared = as.matrix(rowMeans(fit$draws$shared)),
    scales = as.matrix(sqrt(rowMeans(fit$draws$scales^2)))
  )
  use <- condition_schedule(fit, target$use)
  slopes <- life_slopes(fit, centre, use, target$limit)
  priors <- prior_components(fit$hierarchy, centre$scales)
  # The scatter at the use condition is estimated too, with an error of 1 / sqrt(2 n) of itself.
  deviate <- if (!is.null(target$p)) stats::qnorm(target$p) * life_scatter(fit) else 0
  list(
    describe = function(level, times, change) {
      level_information(fit, centre, target, level, times, change)
    },
    variance = function(described, counts, change) {
      points <- lapply(seq_along(use$places$points), function(clock) {
        rows <- lapply(described, function(level) level$points[[clock]])
        do.call(rbind, c(list(use$places$points[[clock]]), rows))
      })
      prior <- prior_covariance(priors, points, change)
      target_variance(prior, slopes, described, counts) +
        (change$scatter * deviate)^2 / (2 * max(sum(counts) - length(counts), 1))
    }
  )
}

tangent_step <- 1e-5

# The typical cell on a schedule, and then the same with each parameter moved in turn.
moved_cells <- function(fit, centre, schedule) {
  typical <- as.vector(place_parameters(fit$hierarchy, schedule$places, centre$shared))
  parameters <- typical + cbind(0, diag(tangent_step, length(typical)))
  errors <- without_errors(centre$scales)[, rep(1, ncol(parameters))]
  drawn_cells(fit, schedule, parameters, errors)
}

# Of the log life, in the parameters at the use condition.
life_slopes <- function(fit, centre, use, limit) {
  lives <- log(wear_lives(fit, use, moved_cells(fit, centre, use), limit, new_executor(1)))
  (lives[-1] - lives[[1]]) / tangent_step
}

# A level's `points` and free `terms`, and the `information` of one cell on its parameters.
level_information <- function(fit, centre, target, level, times, change) {
  hierarchy <- fit$hierarchy
  schedule <- condition_schedule(fit, level, "stresses")
  time <- (times - fit$origin) / fit$units[[1]]
  time <- time[time > fit$burn_in / fit$units[[1]] | fit$burn_in == 0 & fit$scale$start == "free"]
  cells <- moved_cells(fit, centre, schedule)
  values <- function(time, what) {
    degradation_values_cpp(cells, cbind(time, schedule$rate * time), what, new_executor(1))
  }
  # A long record is reduced to means, as in a fit.
  kept <- time[even_rows(time, 200)]
  ended <- test_ending(fit, target)(from_working(fit$scale, values(kept, "path")[, 1]))
  time <- time[time <= max(kept[!ended], kept[1], 0, na.rm = TRUE)]
  count <- max(length(time) / most_observations[["checkups"]], 1)
  time <- time[even_rows(time, most_observations[["checkups"]])]
  free <- Map(function(points, clock) {
    columns <- paste0(clock_prefixes[[clock]], clock_designs(fit$design)[[clock]]$columns)[-1]
    c(1, points[, !columns %in% fit$prior$coefficients$term]) * (clock == 1 || schedule$rate > 0)
  }, schedule$places$points, seq_along(schedule$places$points))
  found <- list(points = schedule$places$points, terms = free)
  if (length(time) == 0) {
    return(c(found, list(information = diag(0, length(hierarchy$centre)))))
  }
  paths <- values(time, "path")
  tangents <- (paths[, -1, drop = FALSE] - paths[, 1]) / tangent_step
  blocks <- scatter_blocks(hierarchy, schedule$places)
  effects <- diag(change$scatter * centre$scales[scale_numbers(hierarchy, blocks)], length(blocks))
  scatter <- tangents %*% add_effects(matrix(0, ncol(tangents), length(blocks)), blocks, effects)
  errors <- error_covariance(hierarchy, centre$scales, time, values(time, "wear")[, 1], count)
  whitened <- backsolve(chol(errors + tcrossprod(scatter)), tangents, transpose = TRUE)
  c(found, list(information = crossprod(whitened)))
}

# Of observations at working times that are each the mean of `count` rows.
error_covariance <- function(hierarchy, scales, time, wear, count) {
  scale <- stats::setNames(as.list(scales[seq_along(error_scales)]), error_scales)
  constants <- hierarchy$constants
  size <- sqrt(scale$sigma^2 + (scale$sigma_wear * wear)^2)
  white <- scale$sigma_white^2 + constants$row_scatter^2 / count + constants$error_floor^2
  slow <- outer(size, size) * exp(-abs(outer(time, time, "-")) / scale$memory)
  # Student's errors hold this much less information than normal ones of their scale.
  (slow + diag(white, length(time))) * (constants$error_freedom + 3) / (constants$error_freedom + 1)
}

# The shared blocks, each with the `covariance` that it gives the parameters at one place.
prior_components <- function(hierarchy, scales) {
  blocks <- Filter(function(block) block$kind != "batch", hierarchy$shared)
  Map(function(block, scale) {
    if (block$kind == "departure") block$kernel <- hierarchy$constants$kernels[block$kernel, ]
    c(block, list(covariance = scale^2 * tcrossprod(block$directions)))
  }, blocks, scales[scale_numbers(hierarchy, blocks)])
}

# Of the parameters at the `points`, stacked.
prior_covariance <- function(components, points, change) {
  count <- nrow(points[[1]])
  size <- nrow(components[[1]]$covariance)
  among <- vapply(components, function(block) {
    own <- if (!is.null(block[["clock"]])) points[[block$clock]]
    as.vector(switch(block$kind,
      common = matrix(1, count, count),
      term = crossprod(t(own) * block$sds),
      departure = change$lack_of_fit^2 * departure_covariance(own, own, block$kernel)
    ))
  }, numeric(count^2))
  within <- vapply(components, function(block) as.vector(block$covariance), numeric(size^2))
  sums <- array(tcrossprod(within, among), c(size, size, count, count))
  matrix(aperm(sums, c(1, 3, 2, 4)), size * count)
}

# The `prior` is for the use condition's parameters, and then for those of the levels.
target_variance <- function(prior, slopes, described, counts) {
  use <- seq_along(slopes)
  information <- matrix(0, nrow(prior) - length(use), nrow(prior) - length(use))
  for (k in seq_along(described)) {
    rows <- (k - 1) * length(use) + use
    information[rows, rows] <- counts[[k]] * described[[k]]$information
  }
  shared <- prior[-use, use] %*% slopes
  gain <- solve(
    diag(nrow(information)) + information %*% prior[-use, -use], information %*% shared, tol = 0
  )
  max(sum(slopes * prior[use, use] %*% slopes) - sum(shared * gain), 0)
}
