# fleet_model() against the release of format 1, on HUST's capacities. bench-scale.R has its growth
# with the cells.
source("bench/helpers.R")

folder <- release_library(releases[[1]])

# Each version runs in a process of its own.
fit_seconds <- function(libraries, threads) {
  worker <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(worker))
  parallel::clusterCall(worker, function(libraries, path, threads) {
    library(cyclelife, lib.loc = libraries)
    cells <- read.csv(path)
    set.seed(1)
    system.time(fleet_model(capacity_ah ~ 1, cells, 0.91, threads = threads))[["elapsed"]]
  }, libraries, data_file("tables", "hust_cycles.csv.xz"), threads)[[1]]
}

record_race("`fleet_model()` on 77 cells", paste("cyclelife at", releases[[1]]), race(
  function(threads) fit_seconds(.libPaths(), threads),
  function(threads) fit_seconds(c(folder, .libPaths()), threads), 1
))
