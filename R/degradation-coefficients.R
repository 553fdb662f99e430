# The coefficients that a fit reports, from its draws of effects and scales.

# A row for each draw and a column for each coefficient, in the user's units.
posterior_coefficients <- function(fit) {
  relationships <- lapply(names(fit$hierarchy$losses), relationship_draws, fit = fit)
  others <- list(common_draws(fit), reported_scales(fit))
  if (!is.null(fit[["trend"]])) others <- rev(others)
  do.call(cbind, c(relationships, others, list(hazard_draws(fit), gap_draws(fit))))
}

# A row for each draw. Only the blocks of the given `kinds` count.
parameters_from <- function(fit, sites, kinds) {
  blocks <- names(blocks_of_kind(fit$hierarchy, kinds))
  t(site_parameters(fit$hierarchy, sites, fit$draws$shared, blocks))
}

relationship_draws <- function(loss, fit) {
  hierarchy <- fit$hierarchy
  terms <- hierarchy$losses[[loss]]$terms
  sites <- middle_sites(hierarchy, nrow(terms) + 1)
  sites$coordinates[[loss]][-1, ] <- diag(nrow(terms))
  rows <- site_rows(hierarchy, seq_along(sites$batch), parameter_rows(hierarchy, "life", loss))
  lives <- parameters_from(fit, sites, c("common", "term"))[, rows, drop = FALSE]
  slopes <- t(t(lives[, -1, drop = FALSE] - lives[, 1]) / terms$span)
  given <- fit$prior$coefficients
  names <- loss_coefficients(fit$design)[[loss]]
  # A fixed coefficient is given back without the rounding of the arithmetic above.
  for (row in which(given$sd == 0 & given$term %in% names)) {
    slopes[, match(given$term[[row]], names) - 1] <- given$mean[[row]]
  }
  draws <- cbind(lives[, 1] + log(fit$units[[loss]]) - slopes %*% terms$middle, slopes)
  colnames(draws) <- names
  draws
}

common_draws <- function(fit) {
  hierarchy <- fit$hierarchy
  parameters <- parameters_from(fit, middle_sites(hierarchy), "common")
  colnames(parameters) <- hierarchy$parameters$name
  change <- from_working(fit$scale, reference_wear(fit)) - fit$scale$reference
  shapes <- lapply(names(hierarchy$losses), function(loss) {
    reports <- wear_curves[[hierarchy$losses[[loss]]$curve]]$reports
    if (!is.null(reports)) {
      draws <- reports(parameters[, parameter_rows(hierarchy, "shape", loss)], change)
      colnames(draws) <- paste0(loss_prefix(loss), colnames(draws))
      draws
    }
  })
  recovery <- parameters[, parameter_rows(hierarchy, "recovery"), drop = FALSE]
  do.call(cbind, c(shapes, list(recovery)))
}

reported_scales <- function(fit) {
  priors <- fit$hierarchy$scales
  draws <- t(fit$draws$scales)
  name <- sub("lack_of_fit", "level_life", priors$scale)
  of_errors <- with_source_scales(fit$hierarchy)
  colnames(draws) <- ifelse(name %in% of_errors, name, paste0("sd_", name))
  draws[, "memory"] <- draws[, "memory"] * fit$units[[1]]
  shown <- which(priors$sdlog > 0)
  draws <- draws[, shown[order(priors$scale[shown] %in% of_errors)], drop = FALSE]
  if (is.null(fit[["trend"]])) draws else with_htrp_names(draws, fit$trend)
}

# Every draw that the fit holds beside its coefficients: each process at each of the fit's levels,
# the shared effects, and perhaps the cells' effects.
effect_draws <- function(fit) {
  hierarchy <- fit$hierarchy
  effects <- shared_effects(hierarchy, fit$sites)
  processes <- lapply(names(blocks_of_kind(hierarchy, "process")), function(name) {
    rows <- effects$block == name
    values <- crossprod(take_values(fit$draws$shared, rows), take_values(effects$features, rows))
    colnames(values) <- paste0(name, "[", seq_len(ncol(values)), "]")
    values
  })
  cells <- fit$draws[["cells"]]
  if (!is.null(cells)) {
    names <- outer(sub("\\[(.*)\\]", "_\\1", rownames(cells)), colnames(cells), paste, sep = "[")
    cells <- t(matrix(cells, ncol = dim(cells)[[3]], dimnames = list(paste0(names, "]"))))
  }
  do.call(cbind, c(processes, list(t(fit$draws$shared), cells)))
}
