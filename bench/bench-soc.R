# The default filter against the release of format 1 and on long records, and the published filters
# against plain R.
source("bench/helpers.R")
source("tests/testthat/helper-soc.R")
source("tests/testthat/helper-soc-published.R")

# A load with no net charge, which is repeated.
balanced_block <- function(step) {
  set.seed(1)
  current <- drive_current(2000)
  plain_cell(step * 0:1999, (current - mean(current)) / sqrt(max(step, 1)), soc = 0.6)
}

# Microseconds for each sample, `step` seconds apart. Each version runs in a process of its own.
sample_cost <- function(libraries, count, step) {
  worker <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(worker))
  block <- balanced_block(step)
  parallel::clusterCall(worker, function(libraries, block, count, step) {
    library(cyclelife, lib.loc = libraries)
    model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 4)
    records <- data.frame(time_s = step * seq_len(count), lapply(block[2:3], rep_len, count))
    times <- replicate(if (count < 1e7) 3 else 1, system.time(estimate_soc(model, records))[[3]])
    1e6 * median(times) / count
  }, libraries, block, count, step)[[1]]
}

costs <- data.frame(count = c(1e5, 1e6, 1e7, 1e6, 1e6), step = c(1, 1, 1, 0.1, 10))
costs$microseconds <- mapply(sample_cost, list(.libPaths()), costs$count, costs$step)
show("The cost of a sample", costs)
libraries <- c(release_library(releases[[1]]), .libPaths())
record_race("`estimate_soc()`, a million samples", paste("cyclelife at", releases[[1]]), race(
  function(threads) sample_cost(.libPaths(), 1e6, 1),
  function(threads) sample_cost(libraries, 1e6, 1), 1, threads = 1
))

model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 4, vary = FALSE)
records <- data.frame(time_s = seq_len(20000), lapply(balanced_block(1)[2:3], rep_len, 20000))
for (filter in c("ckf", "dekf")) {
  name <- c(ckf = "cubature", dekf = "dual")[[filter]]
  record_race(paste("Published", name, "filter, 20,000 samples"), "plain R", race(
    function(threads) seconds(estimate_soc(model, records, filter, 0.6, published = TRUE)),
    function(threads) seconds(paper_filter(model, records, filter, 0.6), 1), 3, threads = 1
  ))
}
