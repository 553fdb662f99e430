# The large-sample precision of a planned test. With the paths replaced by their tangents at the
# pilot's estimates, and its scales taken as known, the target's posterior is normal. That is quick
# enough to search among thousands of designs. It leaves out sudden failures.

linearised_planner <- function(fit, target) {
  centre <- replace(mean_draw(fit), "scales", list(as.matrix(sqrt(rowMeans(fit$draws$scales^2)))))
  use <- condition_schedule(fit, target$use)
  slopes <- life_slopes(fit, centre, use, target$limit)
  priors <- prior_components(fit$hierarchy, centre)
  # The scatter at the use condition is estimated too, with an error of 1 / sqrt(2 n) of itself.
  deviate <- if (!is.null(target$p)) stats::qnorm(target$p) * life_scatter(fit) else 0
  typical <- errorless_cells(fit, use, site_parameters(fit$hierarchy, use$sites, centre$shared))
  life <- wear_lives(typical, target$limit, new_executor(1))
  drift <- sum(centre$scales[rownames(centre$scales) == "level_drift", ])
  list(
    describe = function(level, times, change) {
      level_information(fit, centre, target, level, times, change)
    },
    variance = function(described, counts, change) {
      sites <- do.call(join_sites, c(list(use$sites), lapply(described, `[[`, "sites")))
      prior <- prior_covariance(priors, sites, change)
      unseen <- max(1 - max(parts_of(described, "end")) / life, 0)
      target_variance(prior, slopes, described, counts) + (unseen * drift)^2 +
        (change$scatter * deviate)^2 / (2 * max(sum(counts) - length(counts), 1))
    }
  )
}

# Of the log life, in the parameters at the use condition.
life_slopes <- function(fit, centre, use, limit) {
  step <- 1e-5
  typical <- site_parameters(fit$hierarchy, use$sites, centre$shared)[, 1]
  moved <- errorless_cells(fit, use, typical + cbind(0, diag(step, length(typical))))
  lives <- log(wear_lives(moved, limit, new_executor(1)))
  (lives[-1] - lives[[1]]) / step
}

# A level's `sites` and free `terms`, the `information` of one cell on its parameters, and the
# working time at the `end` of its test.
level_information <- function(fit, centre, target, level, times, change) {
  hierarchy <- fit$hierarchy
  schedule <- condition_schedule(fit, level, "stresses")
  typical <- site_parameters(hierarchy, schedule$sites, centre$shared)
  cell <- drawn_cells(fit, schedule, typical, centre$scales)
  time <- (times - fit$origin) / fit$units[[1]]
  time <- time[time > fit$burn_in / fit$units[[1]] | fit$burn_in == 0 & fit$scale$start == "free"]
  kept <- time[even_rows(time, 200)]
  path <- degradation_values_cpp(cell, outer(kept, schedule$rates), "path", new_executor(1))
  ended <- test_ending(fit, target)(from_working(fit$scale, path[, 1]))
  time <- time[time <= max(kept[!ended], kept[1], 0, na.rm = TRUE)]
  # A long record is reduced to means, as in a fit.
  count <- max(length(time) / most_observations[["checkups"]], 1)
  time <- time[even_rows(time, most_observations[["checkups"]])]
  each <- rep(1, length(time))
  cell$observations <- list(
    cell = each, time = outer(time, schedule$rates), width = 0 * each, count = count * each,
    value = 0 * each
  )
  # Student's errors hold this much less information than normal ones of their scale.
  freedom <- hierarchy$constants$error_freedom
  information <- degradation_information_cpp(cell) * (freedom + 1) / (freedom + 3)
  # The cell's own effects take up a part of it.
  blocks <- scatter_blocks(hierarchy, schedule$sites)
  sds <- change$scatter * c(block_scales(blocks, centre))
  scatter <- crossprod(t(block_directions(hierarchy, blocks)) * sds)
  information <- solve(diag(nrow(scatter)) + information %*% scatter, information, tol = 0)
  free <- Map(function(x, coefficients, rate) {
    c(1, x[, !coefficients[-1] %in% fit$prior$coefficients$term]) * (rate > 0)
  }, schedule$sites$coordinates, loss_coefficients(fit$design), schedule$rates)
  list(
    sites = schedule$sites, terms = unname(free), information = information,
    end = (max(times) - fit$origin) / fit$units[[1]]
  )
}

# The shared blocks, each with the `covariance` that it gives the parameters at one site.
prior_components <- function(hierarchy, centre) {
  lapply(blocks_of_kind(hierarchy, c("common", "term", "process")), function(block) {
    if (block$kind == "process") block$kernel <- block_process(block, hierarchy)$kernel
    c(block, list(covariance = centre$scales[[block$scale, 1]]^2 * tcrossprod(block$directions)))
  })
}

# Of the parameters at the `sites`, stacked.
prior_covariance <- function(components, sites, change) {
  count <- length(sites$batch)
  size <- nrow(components[[1]]$covariance)
  among <- vapply(components, function(block) {
    x <- if (block$kind != "common") sites$coordinates[[block$loss]]
    as.vector(switch(block$kind,
      common = matrix(1, count, count),
      term = crossprod(t(x) * block$sds),
      process = change$lack_of_fit^2 * matern_covariance(x, x, block$kernel)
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
