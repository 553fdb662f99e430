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
    times <- replicate(if (count < 1e7) 5 else 1, system.time(estimate_soc(model, records))[[3]])
    1e6 * median(times) / count
  }, libraries, block, count, step)[[1]]
}

race <- data.frame(count = c(1e5, 1e6, 1e7, 1e6, 1e6), step = c(1, 1, 1, 0.1, 10))
libraries <- list(release = c(release_library(), .libPaths()), ours = .libPaths())
for (version in names(libraries)) {
  race[[version]] <- mapply(sample_cost, libraries[version], race$count, race$step)
}
show("Microseconds a sample", transform(race, ratio = release / ours))
record_race(
  "`estimate_soc()`, for each million samples", paste("cyclelife at", release), race$ours[[3]],
  race$release[[3]]
)

model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 4, vary = FALSE)
records <- data.frame(time_s = seq_len(20000), lapply(balanced_block(1)[2:3], rep_len, 20000))
rows <- lapply(c("ckf", "dekf"), function(filter) {
  plain <- seconds(paper_filter(model, records, filter, 0.6), 3)
  ours <- seconds(estimate_soc(model, records, filter, 0.6, published = TRUE))
  name <- c(ckf = "cubature", dekf = "dual")[[filter]]
  record_race(paste("Published", name, "filter, 20,000 samples"), "plain R", ours, plain)
  data.frame(filter, plain, ours, ratio = plain / ours)
})
show("Seconds for the published filters", do.call(rbind, rows))
