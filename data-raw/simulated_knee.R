# Builds `simulated_knee`. Run from the project's root.
source("tests/testthat/helper-htrp.R")
set.seed(2003)

cells <- knee_test(rep(c(30, 40, 50, 60), each = 4), cycles = 700)
simulated_knee <- data.frame(
  cell = cells$cell, cycle = as.numeric(cells$cycle), capacity_ah = round(2 * cells$capacity, 4),
  nominal_ah = 2, temperature_c = cells$temperature_c
)
simulated_knee <- simulated_knee[ave(cells$capacity, cells$cell, FUN = cummin) > 0.74, ]
rownames(simulated_knee) <- NULL
save(simulated_knee, file = "data/simulated_knee.rda", compress = "xz")
