# Runs the chains, and says how far their draws can be trusted.

chain_count <- 4
warm_up_moves <- 120

# The chains run until they have mixed, or have taken this many gradients. A small study can afford
# more of them.
gradient_budget <- function(draws, observations) draws * min(max(1e6 / observations, 300), 2000)

# The chains have mixed when every quantity keeps to these limits. Scales enter an answer only
# through lives and coefficients, so less is asked of them. Fewer draws ask for less precision.
mixing_limits <- function(draws, is_scale) {
  fewer <- max(1000 / draws, 1)
  data.frame(
    rhat = 1 + ifelse(is_scale, 0.05, 0.02) * fewer^1.5,
    ess_bulk = ifelse(is_scale, 0.1, 0.4) * draws, ess_tail = ifelse(is_scale, 0, 0.2) * draws
  )
}

most_divergent <- 0.01

# Each cell's own effects are kept for fewer draws, and for a large fleet for fewer still.
cell_draw_count <- function(draws, cells) min(draws, max(200, 1e6 / cells))

# `test` is a fit without its draws. Chains that are not `watched` run for just the draws they keep.
sample_posterior <- function(test, draws, seed, executor, watched = TRUE) {
  order <- cell_order(test$records)
  each <- ceiling(draws / chain_count)
  settings <- list(
    chains = chain_count, warm_up = warm_up_moves, draws = each, seed = seed,
    cell_draws = ceiling(cell_draw_count(each * chain_count, length(order)) / chain_count),
    most_gradients = gradient_budget(draws, sum(observation_counts(test)))
  )
  mixing <- NULL
  shortfall <- function(found) {
    if (!watched) {
      return(1)
    }
    test$draws <- named_draws(test, found[c("scales", "shared")])
    mixing <<- mixing_table(watched_draws(test), colnames(reported_scales(test)))
    shortfalls <- mixing_shortfalls(test, mixing)
    # An intercept depends on the stresses' origins, so it decides only once all else has mixed.
    lacking <- max(shortfalls[!endsWith(mixing$term, "(Intercept)"), ], 0, na.rm = TRUE)
    if (lacking <= 1) lacking <- max(shortfalls, 0, na.rm = TRUE)
    # A margin saves another round.
    if (lacking > 1) 1.3 * lacking else 1
  }
  problem <- core_problem(
    test$hierarchy, test$sites, take_records(test$records, order), test[["axes"]]
  )
  found <- degradation_sample_cpp(problem, settings, shortfall, executor)
  if (is.null(found) || !all_finite(found$draws$shared)) {
    stop_cyclelife(
      "The fit did not converge: no curves of this kind follow the cells.",
      i = "Plot the data, and look for cells that jump or are in another unit.",
      class = "cyclelife_convergence"
    )
  }
  list(
    draws = named_draws(test, found$draws[c("scales", "shared")]),
    cell_draws = named_draws(test, found$cell_draws, order(order)),
    sampling = c(
      list(chains = chain_count, mixing = mixing),
      found[c("moves", "divergences", "gradients", "step")]
    ),
    log_likelihood = found$log_likelihood + likelihood_constant(test)
  )
}

# The sampler takes the cells in an order that does not depend on their names.
cell_order <- function(records) {
  count <- nrow(records$cells)
  seen <- records$observations
  order(
    group_sums(records$steps$level, records$steps$cell, count),
    group_sums(rowSums(seen$time) + seen$value, seen$cell, count)
  )
}

# Names the rows of the core's draws. The cells' effects, of which those of the fit's cells are at
# `units`, become an array by effect, cell and draw.
named_draws <- function(fit, draws, units = seq_along(fit$cells)) {
  rownames(draws$scales) <- fit$hierarchy$scales$scale
  rownames(draws$shared) <- shared_names(fit$hierarchy)
  if (!is.null(draws[["cells"]])) {
    effects <- names(fit$hierarchy$cell)
    dim(draws$cells) <- c(length(effects), length(units), ncol(draws$shared))
    draws$cells <- draws$cells[, units, , drop = FALSE]
    dimnames(draws$cells) <- list(effects, exact_labels(fit$cells), NULL)
  }
  draws
}

# What the core leaves out of Student's density, and the change from the working scale.
likelihood_constant <- function(test) {
  freedom <- test$hierarchy$constants$error_freedom
  count <- observation_counts(test)
  values <- test$records$observations$value
  units <- if (test$scale$log) from_working(test$scale, values) else test$scale$unit
  sum(lgamma((freedom + count) / 2) - lgamma(freedom / 2) - count / 2 * log(freedom * pi)) -
    sum(count) * mean(log(units))
}

# What users read: the coefficients, and the typical log life at the corners of the test, on which
# every prediction rests.
watched_draws <- function(fit) {
  conditions <- tested_conditions(fit)
  rates <- use_rates(fit, conditions)
  sites <- stress_sites(fit, conditions, rates > 0)
  points <- do.call(cbind, c(sites$coordinates, list(rates)))
  corners <- sort(unique(c(apply(points, 2, which.min), apply(points, 2, which.max))))
  lives <- reference_lives(
    fit, take_sites(sites, corners), take_values(rates, corners), fit$draws$shared, "start"
  )
  colnames(lives) <- paste("life at", row_labels(fit, take_rows(conditions, corners)))
  cbind(posterior_coefficients(fit), log(pmin(pmax(lives, 1e-12), 1e12)))
}

# A statistic of each column's chains. posterior warns when it caps an effective sample size that is
# above the number of draws, which is no fault.
of_each <- function(draws, statistic) {
  suppressWarnings(unname(apply(draws, 2, function(x) statistic(matrix(x, ncol = chain_count)))))
}

# NA for a quantity that is fixed, and for the tails of those in `bulk_only`.
mixing_table <- function(draws, bulk_only = NULL) {
  table <- data.frame(
    term = colnames(draws), rhat = of_each(draws, posterior::rhat),
    ess_bulk = of_each(draws, posterior::ess_bulk), ess_tail = NA_real_
  )
  tails <- !table$term %in% bulk_only
  table$ess_tail[tails] <- of_each(draws[, tails, drop = FALSE], posterior::ess_tail)
  table
}

fit_limits <- function(fit, mixing) {
  scales <- colnames(reported_scales(fit))
  mixing_limits(ncol(fit$draws$shared), mixing$term %in% scales)
}

# For each quantity and diagnostic, about how many times longer the chains would have to be.
mixing_shortfalls <- function(fit, mixing) {
  limits <- fit_limits(fit, mixing)
  # In a short run, an intercept's noisy diagnostics would tie the draws to the stresses' origins.
  if (ncol(fit$draws$shared) < 1000) limits[endsWith(mixing$term, "(Intercept)"), ] <- NA
  cbind(
    rhat = (mixing$rhat - 1) / (limits$rhat - 1), ess_bulk = limits$ess_bulk / mixing$ess_bulk,
    ess_tail = limits$ess_tail / mixing$ess_tail
  )
}

divergent_share <- function(sampling) sampling$divergences / (sampling$chains * sampling$moves)

sampling_warnings <- function(fit) {
  share <- divergent_share(fit$sampling)
  as.character(c(mixing_warning(fit), if (share > most_divergent) {
    paste0(
      format_percent(share, 2), " of the sampler's moves diverged, where the limit is ",
      format_percent(most_divergent), ", so the draws may miss a part of the posterior. Look for ",
      "cells that no curve follows with autoplot(fit, type = \"cells\"), or fit a simpler curve."
    )
  }))
}

mixing_warning <- function(fit) {
  mixing <- fit$sampling$mixing
  shortfalls <- mixing_shortfalls(fit, mixing)
  if (!any(shortfalls > 1, na.rm = TRUE)) {
    return(NULL)
  }
  worst <- arrayInd(which.max(shortfalls), dim(shortfalls))
  diagnostic <- colnames(shortfalls)[[worst[[2]]]]
  shown <- function(table) format_number(table[[diagnostic]][[worst[[1]]]], 3)
  titles <- c(
    rhat = "R-hat", ess_bulk = "bulk effective sample size", ess_tail = "tail effective sample size"
  )
  paste0(
    "The chains have not mixed: the ", titles[[diagnostic]], " of ", mixing$term[[worst[[1]]]],
    " is ", shown(mixing), ", and should be at ", if (diagnostic == "rhat") "most " else "least ",
    shown(fit_limits(fit, mixing)), ". Estimates and intervals may change with the seed. Raise ",
    "`draws` to ", 4 * ncol(fit$draws$shared), ", or fit a simpler curve; diagnose() lists every ",
    "quantity."
  )
}
