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
