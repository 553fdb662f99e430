# The degradation model in Stan, for the comparison and the benchmark.

compile_stan <- function(path) {
  bundled <- dir.exists(system.file("include", "boost", package = "BH"))
  rstan::stan_model(path, boost_lib = if (!bundled) "/usr/include")
}

stan_studies <- function() {
  stored <- cyclelife::simulated_storage
  cycled <- cyclelife::simulated_knee
  list(
    `check-ups` = list(
      formula = capacity ~ arrhenius(temperature_c), time = "days",
      prior = cyclelife::degradation_prior(date_error = 0.001, chamber_error = 0.001),
      data = stored[stored$days %% 150 == 0 & as.integer(factor(stored$cell)) %% 2 == 1, ]
    ),
    knee = list(
      formula = capacity_ah / nominal_ah ~ arrhenius(temperature_c), time = "cycle",
      prior = cyclelife::degradation_prior(),
      data = cycled[cycled$temperature_c > 30 & as.integer(factor(cycled$cell)) %% 2 == 1, ]
    )
  )
}

# The regression of each effect's pattern on those of the effects with vague priors.
absorption <- function(problem, vague) {
  patterns <- sapply(seq_along(vague), function(j) {
    outer(problem$directions[, problem$direction[[j]]], problem$features[j, ])
  })
  absorbed <- matrix(0, length(vague), length(vague))
  absorbed[vague, !vague] <- qr.coef(qr(patterns[, vague]), patterns[, !vague])
  absorbed
}

stan_data <- function(fit) {
  problem <- cyclelife:::core_problem(fit$hierarchy, fit$sites, fit$records)
  seen <- fit$records$observations
  scales <- problem$scales
  loss <- problem$losses$main
  dated <- matrix(0, nrow(seen), nrow(problem$centres))
  rows <- which(problem$parameters$role == "shared_error")
  for (row in rows) dated[, row] <- approx(problem$dates, rows == row, seen$time[, 1], rule = 2)$y
  c(seen[c("width", "count", "value")], problem[c("centres", "features", "loadings")], list(
    P = nrow(problem$centres), L = ncol(problem$centres), S = nrow(problem$features),
    O = ncol(problem$loadings), C = length(fit$cells), N = nrow(seen), F = sum(scales$sdlog > 0),
    K = length(loss$log_knots), M = nrow(scales), free = which(scales$sdlog > 0),
    shared_scale = match(problem$shared_scale, scales$scale),
    own_scale = match(problem$cell_scale, scales$scale), time = seen$time[, 1],
    directions = problem$directions[, problem$direction], medians = scales$median,
    spreads = scales$sdlog, knots = loss$log_knots, centring = ifelse(scales$sdlog < 1, 1, 0.7),
    absorbed = absorption(problem, problem$shared_scale == "known"),
    reference = loss$log_reference_wear, row_scatter = problem$row_scatter, dated = dated,
    level = fit$records$steps$level, first = c(fit$records$cells$first_observation, nrow(seen) + 1)
  ))
}

# `fit` with Stan's draws in place of its own. A dense metric and centred effects suit this
# posterior best; under the widest priors the effects are only partly centred, for their funnels.
refit_in_stan <- function(fit, model, draws = 1000, cores = 2) {
  found <- suppressWarnings(rstan::sampling(
    model, stan_data(fit), chains = 4, cores = cores, warmup = 1000, iter = 1000 + draws, seed = 1,
    init_r = 0.05, refresh = 0, control = list(metric = "dense_e", adapt_delta = 0.9)
  ))
  parts <- c(scales = "scales", shared = "shared", cells = "own")
  draws <- lapply(parts, function(part) unname(t(as.matrix(found, part))))
  fit$cell_draws <- cyclelife:::named_draws(fit, draws)
  fit$draws <- fit$cell_draws[c("scales", "shared")]
  cyclelife:::with_outline(fit)
}

# A column for each reported quantity, with the chains one after another: the coefficients, and
# the log lives at 25 C of the typical cell and of a new one, and that of the first cell itself.
reported_draws <- function(fit) {
  inside <- asNamespace("cyclelife")
  count <- ncol(fit$draws$shared)
  use <- suppressWarnings(inside$steady_cases(fit, data.frame(temperature_c = 25)))$schedule(1)
  log_life <- function(schedule, draw) {
    cells <- draw(fit, schedule, count)
    limit <- inside$to_working(fit$scale, 0.8)
    log(inside$wear_lives(cells, limit, inside$new_executor(1), inside$open_from(schedule)))
  }
  cbind(
    inside$posterior_coefficients(fit), typical = log_life(use, inside$typical_cells),
    new = log_life(use, inside$single_cells),
    first = log_life(inside$fitted_schedule(fit, 1), inside$single_cells)
  )
}

mixing_of <- function(draws) cyclelife:::mixing_table(draws)

least_ess <- function(draws) min(mixing_of(draws)[c("ess_bulk", "ess_tail")], na.rm = TRUE)
