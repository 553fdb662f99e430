# Random seeds, threads and worker processes.

process <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  process$id <- Sys.getpid()
}

# The seed of a call's streams in the core, taken from R's generator so that set.seed() rules.
draw_seed <- function() sum(floor(stats::runif(2) * 2^26) * c(2^26, 1))

# Predictions integrate over one fixed set of draws, so a fit always predicts the same.
integration_seed <- 1

# Rows of standard normals in mirrored pairs, which centres them exactly.
integration_normals <- function(draws, dimensions) {
  half <- matrix(standard_normals_cpp(draws / 2 * dimensions, integration_seed), draws / 2)
  rbind(half, -half)
}

random_state <- function(...) get(".Random.seed", globalenv())

# R also keeps the kind of generator by itself, and would fall back on a task's if the seed went.
set_random_state <- function(state) {
  rlang::env_poke(globalenv(), ".Random.seed", state)
  invisible(RNGkind())
}

# What simulate() promises: a given seed leaves the caller's generator as it was.
with_seed <- function(seed, code) {
  if (is.null(seed)) {
    return(code)
  }
  check_that(is_number(seed), seed, "NULL or one number", "seed")
  if (!exists(".Random.seed", globalenv())) stats::runif(1)
  saved <- random_state()
  on.exit(set_random_state(saved))
  set.seed(seed)
  code
}

thread_count <- function(threads = NULL) {
  threads <- check_count(threads %||% getOption("cyclelife.threads", 2), 1, 1024, "threads")
  # A forked child inherits the thread pool's state but not its threads, and would wait for ever.
  if (Sys.getpid() != process$id) 1 else threads
}

# Settings for the core's parallel loop. The bar appears only if the work takes a few seconds.
new_executor <- function(threads = NULL, label = "Working", env = parent.frame()) {
  force(env)
  bar <- NULL
  progress <- function(done, total) {
    if (is.null(bar) && done < total) {
      bar <<- cli::cli_progress_bar(label, total = total, current = FALSE, .envir = env)
    }
    if (!is.null(bar)) cli::cli_progress_update(id = bar, set = done, .envir = env)
    if (done == total) bar <<- NULL
  }
  list(threads = thread_count(threads), progress = progress)
}

# lapply() on the workers of future::plan(), with one random stream for each task. The workers also
# get the globals and packages that the user's function `uses` needs.
map_tasks <- function(tasks, work, ..., uses = NULL, threads = NULL, label = "Fitting") {
  job <- list(
    work = work, arguments = list(...), tick = progressr::progressor(length(tasks)),
    threads = thread_count(threads), parent = process_name(), options = package_options()
  )
  if (inherits(future::plan(), "sequential")) {
    return(map_here(tasks, job, label))
  }
  needs <- if (!is.null(uses) && !isNamespace(environment(uses))) {
    future::getGlobalsAndPackages(quote(uses), environment())
  }
  tryCatch(
    future.apply::future_lapply(
      tasks, run_task,
      job = job, future.seed = TRUE, future.globals = needs$globals %||% FALSE,
      future.packages = c("cyclelife", needs$packages)
    ),
    FutureError = stop_lost_worker
  )
}

# A sequential future would hold back progress, and turn an interrupt into an error. So it only
# deals out the streams, which are then those that workers would get.
map_here <- function(tasks, job, label) {
  streams <- future.apply::future_lapply(
    seq_along(tasks), random_state, future.seed = TRUE, future.globals = FALSE
  )
  saved <- random_state()
  on.exit(set_random_state(saved))
  results <- stats::setNames(vector("list", length(tasks)), names(tasks))
  bar <- cli::cli_progress_bar(label, total = length(tasks))
  for (k in seq_along(tasks)) {
    set_random_state(streams[[k]])
    results[k] <- list(run_task(tasks[[k]], job))
    cli::cli_progress_update(id = bar)
  }
  results
}

stop_lost_worker <- function(error) {
  stop_cyclelife(
    "A worker of {.code future::plan()} died or could not be reached, so there is no result.",
    x = "{conditionMessage(error)}",
    i = "It may have run out of memory or time. Set the plan again, with fewer workers or more
         memory for each.",
    class = "cyclelife_worker"
  )
}

package_options <- function() {
  all <- options()
  all[startsWith(names(all), "cyclelife.") | names(all) == "contrasts"]
}

process_name <- function() paste(Sys.info()[["nodename"]], Sys.getpid())

# Workers share the cores among themselves, so each keeps to one thread.
run_task <- function(task, job) {
  on_worker <- process_name() != job$parent
  job$options$cyclelife.threads <- if (on_worker) 1 else job$threads
  saved <- options(job$options)
  on.exit(options(saved))
  if (on_worker) {
    table_threads <- data.table::setDTthreads(1)
    on.exit(data.table::setDTthreads(table_threads), add = TRUE)
  }
  result <- rlang::exec(job$work, task, !!!job$arguments)
  job$tick()
  result
}

# Standard normals from one of the fixed streams, a column for each draw.
fixed_normals <- function(rows, draws, stream) {
  matrix(standard_normals_cpp(rows * draws, integration_seed + stream), rows, draws, byrow = TRUE)
}
