# Work that runs through future, on worker processes.
skip_on_cran()

local_workers <- function(env = parent.frame()) {
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before), env)
}

test_that("workers give exactly the results of a sequential run", {
  cases <- model_cases()
  run <- function() {
    withr::with_seed(1, quietly(c(
      lapply(cases[c("early_life", "conformal", "lstm", "bcnn", "fleet")], fit_case),
      list(
        backtest = backtest(fit_case(cases$htrp), 0.97, folds = 2),
        lives = plan_test(
          adhesive(), stresses = c(95, 120), cells = 50, cycles = 183, simulations = 10
        ),
        plan = plan_test(published, 0.8, use, c(1, 5), 1:2, 370, simulations = 50),
        tuning = tune_qrf(life ~ ., cases$qrf$data, trials = 12, trees = c(20, 40)),
        selection = select_features(life ~ ., cases$qrf$data, folds = 2, trees = 20),
        next_draw = runif(1)
      )
    )))
  }
  expected <- run()
  local_workers()
  expect_identical(run(), expected)
})

test_that("a worker keeps to one thread, and a sequential task has them all", {
  threads <- function(task) c(thread_count(), probe_parallel_cpp(20, -1, new_executor())[[2]])
  expect_equal(map_tasks(1, threads, threads = 3)[[1]][[1]], 3)
  local_workers()
  expect_equal(map_tasks(1:2, threads, threads = 3), list(c(1, 1), c(1, 1)))
  expect_equal(map_tasks(1:2, function(task) data.table::getDTthreads()), list(1, 1))
  expect_length(setdiff(unlist(map_tasks(1:2, function(task) Sys.getpid())), Sys.getpid()), 2)
})

test_that("a worker's error arrives as it is, and its death is named", {
  local_workers()
  cells <- withr::with_seed(1, toy_cells(20))
  expect_refusal(conformal(life ~ ., cells, trees = -1), "`trees` must be")
  dies <- function(formula, data) tools::pskill(Sys.getpid(), tools::SIGKILL)
  environment(dies) <- globalenv()
  error <- expect_error(
    suppressWarnings(conformal(life ~ ., cells, dies)), "worker .* died", class = "cyclelife_worker"
  )
  expect_equal(conditionCall(error)[[1]], quote(conformal))
})
