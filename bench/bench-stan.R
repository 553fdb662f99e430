# degradation_model() against the same model in Stan, by the time for 400 effective draws.
source("bench/helpers.R")
source("tests/validation/helper-stan.R")
set.seed(1)

# Both run four chains, with their warm-up. Stan's compile time is left out.
model <- compile_stan("tests/validation/degradation.stan")
cost <- function(time, fit) 400 * time / least_ess(reported_draws(fit))
for (name in names(stan_studies())) {
  study <- stan_studies()[[name]]
  fit_on <- function(threads, draws) {
    set.seed(1)
    degradation_model(study$formula, study$data, study$time, draws = draws, threads = threads)
  }
  peer <- refit_in_stan(fit_on(1, 1000), model)
  # Stan keeps 4,000 draws, and the default is 1,000.
  for (draws in c(1000, 4000)) {
    fit <- fit_on(1, draws)
    task <- paste0("`degradation_model()`, 400 effective draws of ", short(draws), ": ", name)
    # Stan reports each chain's own time. Their sum is that on one core, and at best halves on two.
    record_race(task, "rstan", race(
      function(threads) cost(seconds(fit_on(threads, draws), 1), fit),
      function(threads) cost(peer$stan_seconds / threads, peer), 3
    ))
  }
}
