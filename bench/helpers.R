library(cyclelife)
source("tools/release.R")
options(cli.progress_show_after = Inf)

data_file <- function(...) file.path(Sys.getenv("CYCLELIFE_DATA", "../shared/data"), ...)

# The median time of several runs.
seconds <- function(code, runs = 5) {
  code <- substitute(code)
  env <- parent.frame()
  median(replicate(runs, {
    started <- Sys.time()
    eval(code, env)
    as.numeric(Sys.time() - started, units = "secs")
  }))
}

# Runs a function in a new process. Returns its result and the process's peak memory, on Linux.
in_new_process <- function(work, ...) {
  worker <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(worker))
  parallel::clusterEvalQ(worker, source("bench/helpers.R"))
  result <- parallel::clusterCall(worker, work, ...)[[1]]
  status <- parallel::clusterEvalQ(worker, readLines("/proc/self/status"))[[1]]
  c(result, peak_mb = as.numeric(gsub("\\D", "", grep("^VmHWM", status, value = TRUE))) / 1024)
}

# A process that has loaded a released commit, or with NULL the installed package.
release_worker <- function(release) {
  worker <- parallel::makePSOCKcluster(1)
  parallel::clusterCall(worker, function(folder) {
    library(cyclelife, lib.loc = folder)
    options(cli.progress_show_after = Inf)
  }, if (!is.null(release)) release_library(release))
  worker
}

show <- function(title, table) {
  cat("\n", title, "\n", sep = "")
  print(table, digits = 3, row.names = FALSE)
}

# Adds rows to one of the tables that run.R writes into the docs.
record <- function(table, rows) {
  folder <- Sys.getenv("BENCH_RESULTS")
  path <- file.path(folder, table)
  if (nzchar(folder)) saveRDS(rbind(if (file.exists(path)) readRDS(path), rows), path)
}

short <- function(x, digits = 2) {
  trimws(formatC(signif(x, digits), digits, format = "fg", big.mark = ","))
}

# `ours` and `theirs` take a number of threads, and give the seconds that they took. They take
# turns, so that a change in the machine's load falls on both. The ratio is the median of the turns.
race <- function(ours, theirs, runs = 5, threads = 1:2) {
  found <- vapply(threads, function(count) {
    times <- replicate(runs, c(ours = ours(count), theirs = theirs(count)))
    c(apply(times, 1, median), ratio = median(times["theirs", ] / times["ours", ]))
  }, numeric(3))
  data.frame(threads, t(found))
}

# Shows a race(), and adds it to the table of speed.
record_race <- function(task, peer, found) {
  show(paste(task, "against", peer), found)
  both <- function(seconds) paste(toString(short(seconds)), "s")
  ratios <- replace(c("", ""), found$threads, short(found$ratio, 3))
  record("speed", data.frame(
    Task = task, Peer = peer, cyclelife = both(found$ours), `Peer's time` = both(found$theirs),
    `Ratio, one thread` = ratios[[1]], Two = ratios[[2]], check.names = FALSE
  ))
}

with_version <- function(package) paste(package, packageVersion(package))

# The data of the benchmarks of scale: cells with a knee, and features of which four matter.
many_histories <- function(cells, cycles) {
  source("tests/testthat/helper-htrp.R", local = TRUE)
  temperature_c <- rep_len(c(45, 50, 55, 60), cells)
  data.frame(
    cell = rep(sprintf("C%05d", seq_len(cells)), each = cycles), cycle = seq_len(cycles),
    temperature_c = rep(temperature_c, each = cycles),
    capacity_ah = as.vector(vapply(temperature_c, knee_cell, numeric(cycles), cycles))
  )
}

many_features <- function(cells) {
  x <- matrix(rnorm(cells * 30), cells)
  data.frame(x, life = 800 * exp(0.1 * rowSums(x[, 1:4]) + rnorm(cells, 0, 0.05)))
}
