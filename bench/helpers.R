library(cyclelife)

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

# A row of the table of speed. `ours` and `theirs` are seconds, and then perhaps peak megabytes.
record_race <- function(task, peer, ours, theirs) {
  cost <- function(x) toString(paste(c(short(x[[1]]), round(x[-1])), c("s", "MB")[seq_along(x)]))
  record("speed", data.frame(
    Task = task, Peer = peer, cyclelife = cost(ours), `Peer's time` = cost(theirs),
    Ratio = short(theirs[[1]] / ours[[1]], 3), check.names = FALSE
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

# The release of format 1, and a library that holds it.
release <- "7666e7e"
release_library <- function() {
  folder <- Sys.getenv("RELEASE_LIBRARY", file.path("build", release))
  if (!dir.exists(file.path(folder, "cyclelife"))) {
    source_folder <- tempfile()
    for (path in c(folder, source_folder)) dir.create(path, recursive = TRUE, showWarnings = FALSE)
    archive <- tempfile(fileext = ".tar")
    stopifnot(system2("git", c("archive", "-o", shQuote(archive), release)) == 0)
    untar(archive, exdir = source_folder)
    install.packages(source_folder, folder, repos = NULL, type = "source", quiet = TRUE)
  }
  folder
}
