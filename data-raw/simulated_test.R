# Builds `simulated_test` and its CSV twin. Run from the project's root, with cyclelife installed.
library(cyclelife)
set.seed(2019)

# Table 3 of Wang et al. (2019).
published <- atrp_model(
  c(a0 = 9.14e-2, a1 = 1.02e-3, b0 = 2.10e-4, b1 = 1.12e-5, c0 = 2.92e-3, c1 = 4.42e-4),
  group = 10, burn_in = 70
)
layout <- data.frame(discharge_c = rep(c(1, 3, 5), c(3, 3, 2)))
cells <- simulate(published, newdata = layout, cycles = 520)

# Detail inside each ten cycles sums to zero, so that the groups are exactly the model's draws.
slope <- -2.3e-4 * cells$cycle * (cells$cycle > 70)
detail <- slope + rnorm(nrow(cells), sd = 1e-3)
detail <- detail - ave(detail, cells$cell, ceiling(cells$cycle / 10))
rise <- -0.025 * pmax(1 - cells$cycle / 70, 0)^2

nominal_ah <- 2
simulated_test <- data.frame(
  cell = cells$cell, cycle = as.numeric(cells$cycle),
  capacity_ah = round(nominal_ah * (cells$sim_1 + detail + rise), 5),
  nominal_ah = nominal_ah, discharge_c = cells$discharge_c
)

save(simulated_test, file = "data/simulated_test.rda", compress = "xz")
write.csv(
  simulated_test, gzfile("inst/extdata/simulated_test.csv.gz"),
  row.names = FALSE, quote = FALSE
)
