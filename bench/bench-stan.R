# degradation_model() against the same model in Stan, by the time for 400 effective draws.
source("bench/helpers.R")
source("tests/validation/helper-stan.R")
set.seed(1)

# Both run four chains with their warm-up, on one thread. Stan's compile time is left out.
model <- compile_stan("tests/validation/degradation.stan")
cost <- function(fitting) {
  time <- sum(system.time(fit <- fitting)[1:2])
  400 * time / least_ess(reported_draws(fit))
}
for (name in names(stan_studies())) {
  study <- stan_studies()[[name]]
  fit_with <- function(draws) {
    degradation_model(
      study$formula, study$data, study$time, prior = study$prior, draws = draws, threads = 1
    )
  }
  pilot <- fit_with(100)
  theirs <- cost(refit_in_stan(pilot, model, cores = 1))
  # Stan keeps 4,000 draws, and the default is 1,000.
  for (draws in c(1000, 4000)) {
    task <- paste0("`degradation_model()`, 400 effective draws of ", short(draws), ": ", name)
    record_race(task, "rstan", race(\(threads) cost(fit_with(draws)), \(threads) theirs, 5, 1))
  }
}
