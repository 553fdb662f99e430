# Builds `simulated_early`. Run from the project's root.
set.seed(2019)

rates <- c(3.6, 4.4, 5.2, 6, 7, 8)
cells <- data.frame(cell = sprintf("S%02d", 1:60), protocol = paste0(rep(rates, each = 10), "C"))
rate <- rep(rates, each = 10)
damage <- exp(1.3 * log(rate / 5) + rnorm(60, 0, 0.18))
cells$cycle_life <- round(850 / damage * exp(rnorm(60, 0, 0.07)))
start <- rnorm(60, 1.07, 0.01)

capacity <- function(k, cycle) {
  start[k] + 0.004 * (1 - exp(-cycle / 15)) - 4e-5 * damage[k]^1.5 * cycle
}
grid <- expand.grid(cycle = 1:100, k = 1:60)
cycles <- with(grid, data.frame(
  cell = cells$cell[k], cycle = as.numeric(cycle),
  capacity_ah = round(capacity(k, cycle) + rnorm(length(k), 0, 4e-4), 4),
  internal_resistance_ohm = round(
    rnorm(60, 0.0165, 4e-4)[k] + 2e-6 * damage[k] * cycle + rnorm(length(k), 0, 4e-5), 5
  ),
  charge_time_min = round(48 / rate[k] + rnorm(length(k), 0, 0.02), 2)
))

# Damage lowers the plateau long before it costs much capacity.
grid <- expand.grid(voltage_v = seq(3.5, 2, by = -0.025), cycle = c(10, 50, 100), k = 1:60)
curves <- with(grid, {
  plateau <- rnorm(60, 3.15, 0.01)[k] - 7e-5 * damage[k] * cycle
  share <- 0.85 * plogis((plateau - voltage_v) / 0.05) + 0.15 * (3.5 - voltage_v) / 1.5
  data.frame(
    cell = cells$cell[k], cycle, voltage_v,
    discharge_capacity_ah = round(capacity(k, cycle) * share + rnorm(length(k), 0, 1e-4), 4)
  )
})

simulated_early <- list(cells = cells, cycles = cycles, curves = curves)
save(simulated_early, file = "data/simulated_early.rda", compress = "xz")
