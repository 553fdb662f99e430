# Builds `simulated_storage`. Run from the project's root.
source("tests/testthat/helper-degradation.R")
set.seed(1993)

simulated_storage <- storage_test()
simulated_storage$capacity <- round(simulated_storage$capacity, 4)
save(simulated_storage, file = "data/simulated_storage.rda", compress = "xz")
