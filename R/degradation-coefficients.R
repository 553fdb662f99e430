# The coefficients that a fit reports, from its draws of effects and scales.

# A row for each draw and a column for each coefficient, in the user's units.
posterior_coefficients <- function(fit) {
  relationships <- lapply(seq_along(fit$hierarchy$spaces), relationship_draws, fit = fit)
  others <- if (is.null(fit[["trend"]])) {
    list(common_draws(fit), scale_draws(fit))
  } else {
    list(htrp_scale_draws(fit), common_draws(fit))
  }
  do.call(cbind, c(relationships, others, list(hazard_draws(fit))))
}

# The parameters that all stresses share, from the blocks of the given `kinds`.
parameters_without_departure <- function(fit, points, kinds) {
  hierarchy <- fit$hierarchy
  places <- list(points = points, batch = rep(NA, nrow(points[[1]])))
  block <- shared_effects(hierarchy, places)$block
  counted <- block_parts(hierarchy$shared, "kind")[block] %in% kinds
  place_parameters(hierarchy, places, fit$draws$shared * counted)
}

middle_points <- function(hierarchy, count = 1) {
  lapply(hierarchy$spaces, function(space) matrix(0, count, length(space$span)))
}

relationship_draws <- function(clock, fit) {
  hierarchy <- fit$hierarchy
  space <- hierarchy$spaces[[clock]]
  terms <- length(space$span)
  points <- middle_points(hierarchy, terms + 1)
  points[[clock]][-1, ] <- diag(terms)
  rows <- life_row_of(hierarchy, clock) + (0:terms) * length(hierarchy$centre)
  lives <- t(parameters_without_departure(fit, points, c("common", "term"))[rows, , drop = FALSE])
  slopes <- t(t(lives[, -1, drop = FALSE] - lives[, 1]) / space$span)
  given <- fit$prior$coefficients
  names <- paste0(clock_prefixes[[clock]], clock_designs(fit$design)[[clock]]$columns)
  # A fixed coefficient is given back without the rounding of the arithmetic above.
  for (row in which(given$sd == 0 & given$term %in% names)) {
    slopes[, match(given$term[[row]], names) - 1] <- given$mean[[row]]
  }
  draws <- cbind(lives[, 1] + log(fit$units[[clock]]) - slopes %*% space$middle, slopes)
  colnames(draws) <- names
  draws
}

common_draws <- function(fit) {
  hierarchy <- fit$hierarchy
  parameters <- t(parameters_without_departure(fit, middle_points(hierarchy), "common"))
  colnames(parameters) <- names(hierarchy$centre)
  reports <- wear_curves[[hierarchy$form$curve]]$reports
  change <- from_working(fit$scale, exp(hierarchy$form$log_anchor)) - fit$scale$reference
  shapes <- lapply(seq_len(if (is.null(reports)) 0 else hierarchy$form$clocks), function(clock) {
    draws <- reports(parameters[, paste0("shape", clock)], change)
    colnames(draws) <- paste0(clock_prefixes[[clock]], colnames(draws))
    draws
  })
  do.call(cbind, c(shapes, list(parameters[, colnames(parameters) == "recovery", drop = FALSE])))
}

scale_draws <- function(fit) {
  priors <- fit$hierarchy$scales
  draws <- t(fit$draws$scales)
  name <- sub("lack_of_fit", "level_life", priors$scale)
  colnames(draws) <- ifelse(name %in% error_scales, name, paste0("sd_", name))
  draws[, "memory"] <- draws[, "memory"] * fit$units[[1]]
  shown <- which(priors$sdlog > 0)
  draws[, shown[order(priors$scale[shown] %in% error_scales)], drop = FALSE]
}
