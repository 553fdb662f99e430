# Runs the chains, and says how far their draws can be trusted.

chain_count <- 4
warm_up_moves <- 120

# The chains run until every reported quantity has this effective sample size, and an R-hat below
# this, or until they are this many times as long as the draws that they keep.
wanted_ess <- 400
wanted_rhat <- 1.05
greatest_thinning <- 8

# Each cell's own effects are kept for fewer draws, and for a large fleet for fewer still.
cell_draw_count <- function(draws, cells) min(draws, max(200, 1e6 / cells))

# Fewer draws than the default ask for as much less precision.
aimed_ess <- function(draws) draws * wanted_ess / 1000

# `test` is a fit without its draws.
sample_posterior <- function(test, draws, seed, executor) {
  # In an order of their own, so that the draws do not depend on the cells' names.
  key <- function(part) vapply(test$records, function(record) sum(record[[part]]), 0)
  order <- order(key("levels"), key("observations"))
  each <- ceiling(draws / chain_count)
  settings <- list(
    chains = chain_count, warm_up = min(warm_up_moves, each), draws = each, seed = seed,
    cell_draws = ceiling(cell_draw_count(draws, length(order)) / chain_count),
    most_moves = getOption("most", greatest_thinning) * each
  )
  mixing <- NULL
  shortfall <- function(found) {
    test$draws <- found
    mixing <<- mixing_table(watched_draws(test))
    if (nzchar(Sys.getenv("DBG"))) print(head(mixing[order(mixing$ess_bulk), ], 4))
    lacking <- aimed_ess(draws) / min(mixing$ess_bulk, mixing$ess_tail, Inf, na.rm = TRUE)
    # A margin saves another round.
    if (lacking > 1 || any(mixing$rhat >= wanted_rhat, na.rm = TRUE)) 1.3 * max(lacking, 1) else 1
  }
  problem <- core_problem(test$hierarchy, test$places, test$records[order])
  found <- degradation_sample_cpp(problem, settings, shortfall, executor)
  if (is.null(found) || !all_finite(found$draws$shared)) {
    stop_cyclelife(
      "The fit did not converge: no curves of this kind follow the cells.",
      i = "Plot the data, and look for cells that jump or are in another unit.",
      class = "cyclelife_convergence"
    )
  }
  effects <- length(test$hierarchy$own)
  rows <- rep((order(order) - 1) * effects, each = effects) + seq_len(effects)
  found$cell_draws$own <- found$cell_draws$own[rows, , drop = FALSE]
  list(
    draws = found$draws[c("scales", "shared")], cell_draws = found$cell_draws,
    sampling = list(chains = chain_count, moves = found$moves, divergences = found$divergences, mixing = mixing),
    log_likelihood = found$log_likelihood + likelihood_constant(test)
  )
}

# What the core leaves out of Student's density.
likelihood_constant <- function(test) {
  freedom <- test$hierarchy$constants$error_freedom
  count <- vapply(test$records, function(record) nrow(record$observations), 0)
  total <- freedom + count
  sum(lgamma(total / 2) - lgamma(freedom / 2) - count / 2 * log(freedom * pi))
}

# The coefficients, and the life at the corners of the test, which every prediction rests on.
watched_draws <- function(fit) {
  main <- fit$places$points[[1]]
  corners <- unique(c(1, apply(main, 2, which.min), apply(main, 2, which.max)))
  hierarchy <- fit$hierarchy
  parameters <- place_parameters(hierarchy, take_places(fit$places, corners), fit$draws$shared)
  rows <- life_row_of(hierarchy, 1) + (seq_along(corners) - 1) * length(hierarchy$centre)
  lives <- t(parameters[rows, , drop = FALSE])
  colnames(lives) <- paste("life at level", corners)
  cbind(posterior_coefficients(fit), lives)
}

by_chain <- function(draws) matrix(draws, ncol = chain_count)

# NA for a quantity that is fixed.
mixing_table <- function(draws) {
  measure <- function(statistic) {
    suppressWarnings(unname(apply(draws, 2, function(x) statistic(by_chain(x)))))
  }
  data.frame(
    term = colnames(draws), rhat = measure(posterior::rhat),
    ess_bulk = measure(posterior::ess_bulk), ess_tail = measure(posterior::ess_tail)
  )
}

# In words, or NULL if the chains have mixed.
mixing_doubt <- function(fit) {
  mixing <- fit$sampling$mixing
  ess <- pmin(mixing$ess_bulk, mixing$ess_tail)
  least <- aimed_ess(ncol(fit$draws$shared))
  poor <- which(ess < least | mixing$rhat >= wanted_rhat)
  if (length(poor) > 0) {
    worst <- poor[[which.min(ess[poor])]]
    paste0(
      "The chains have not mixed well: ", mixing$term[[worst]], " has an effective sample size of ",
      round(ess[[worst]]), " and an R-hat of ", format_number(mixing$rhat[[worst]], 3),
      ". The intervals are rough; more draws, or a simpler curve, would settle them."
    )
  }
}

# A row for each draw and a column for each coefficient, in the user's units.
posterior_coefficients <- function(fit) {
  relationships <- lapply(seq_along(fit$hierarchy$spaces), relationship_draws, fit = fit)
  do.call(cbind, c(relationships, list(common_draws(fit), scale_draws(fit), hazard_draws(fit))))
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
  shown <- which(priors$scale != "known" & priors$median > 0)
  draws[, shown[order(priors$scale[shown] %in% error_scales)], drop = FALSE]
}
