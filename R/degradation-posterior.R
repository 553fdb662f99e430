# Runs the chains, and says how far their draws can be trusted.

chain_count <- 4
warm_up_moves <- 120

# The chains run until every reported quantity has the effective sample size and the R-hat that are
# aimed at, or until they are this many times as long as the draws that they keep.
greatest_thinning <- 8

# Fewer draws than the default ask for as much less precision.
aimed_ess <- function(draws) 0.4 * draws
aimed_rhat <- function(draws) 1 + max(0.05, 50 / draws)

# Each cell's own effects are kept for fewer draws, and for a large fleet for fewer still.
cell_draw_count <- function(draws, cells) min(draws, max(200, 1e6 / cells))

# `test` is a fit without its draws. Chains that are not `watched` run for just the draws they keep.
sample_posterior <- function(test, draws, seed, executor, watched = TRUE) {
  # In an order of their own, so that the draws do not depend on the cells' names.
  key <- function(part) vapply(test$records, function(record) sum(record[[part]]), 0)
  order <- order(key("levels"), key("observations"))
  each <- ceiling(draws / chain_count)
  draws <- each * chain_count
  settings <- list(
    chains = chain_count, warm_up = min(warm_up_moves, each), draws = each, seed = seed,
    cell_draws = ceiling(cell_draw_count(draws, length(order)) / chain_count),
    most_moves = greatest_thinning * each
  )
  mixing <- NULL
  shortfall <- function(found) {
    if (!watched) {
      return(1)
    }
    test$draws <- found
    mixing <<- mixing_table(watched_draws(test))
    lacking <- aimed_ess(draws) / min(mixing$ess_bulk, mixing$ess_tail, Inf, na.rm = TRUE)
    # A margin saves another round.
    apart <- any(mixing$rhat >= aimed_rhat(draws), na.rm = TRUE)
    if (lacking > 1 || apart) 1.3 * max(lacking, 1) else 1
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
    sampling = c(list(chains = chain_count, mixing = mixing), found[c("moves", "divergences")]),
    log_likelihood = found$log_likelihood + likelihood_constant(test)
  )
}

# What the core leaves out of Student's density, and the change from the working scale.
likelihood_constant <- function(test) {
  freedom <- test$hierarchy$constants$error_freedom
  count <- observation_counts(test)
  values <- unlist(lapply(test$records, function(record) record$observations[, "value"]))
  units <- if (test$scale$log) from_working(test$scale, values) else test$scale$unit
  sum(lgamma((freedom + count) / 2) - lgamma(freedom / 2) - count / 2 * log(freedom * pi)) -
    sum(count) * mean(log(units))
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

# A statistic of each column's chains. posterior warns when it caps an effective sample size that is
# above the number of draws, which is no fault.
of_each <- function(draws, statistic) {
  suppressWarnings(unname(apply(draws, 2, function(x) statistic(matrix(x, ncol = chain_count)))))
}

# NA for a quantity that is fixed.
mixing_table <- function(draws) {
  data.frame(
    term = colnames(draws), rhat = of_each(draws, posterior::rhat),
    ess_bulk = of_each(draws, posterior::ess_bulk), ess_tail = of_each(draws, posterior::ess_tail)
  )
}

# In words, or NULL if the chains have mixed.
mixing_doubt <- function(fit) {
  mixing <- fit$sampling$mixing
  ess <- pmin(mixing$ess_bulk, mixing$ess_tail)
  draws <- ncol(fit$draws$shared)
  poor <- which(ess < aimed_ess(draws) | mixing$rhat >= aimed_rhat(draws))
  if (length(poor) > 0) {
    worst <- poor[[which.min(ess[poor])]]
    paste0(
      "The chains have not mixed well: ", mixing$term[[worst]], " has an effective sample size of ",
      round(ess[[worst]]), " and an R-hat of ", format_number(mixing$rhat[[worst]], 3),
      ". The intervals are rough; more draws, or a simpler curve, would settle them."
    )
  }
}
