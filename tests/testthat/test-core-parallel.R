test_that("every task runs, within the limit on threads, on both back ends", {
  for (backend in c("tbb", "tinythread")) {
    withr::local_envvar(RCPP_PARALLEL_BACKEND = backend)
    expect_equal(probe_parallel_cpp(50, -1, new_executor(1)), c(50, 1))
    found <- probe_parallel_cpp(50, -1, new_executor(2))
    expect_equal(found[[1]], 50)
    expect_lte(found[[2]], 2)
  }
})

test_that("a task's exception reaches R, and the host can stop the loop", {
  expect_error(probe_parallel_cpp(50, 20, new_executor(2)), "The task failed")
  stop_early <- list(threads = 2, progress = function(done, total) stop("stopped at ", done))
  expect_error(probe_parallel_cpp(1e6, -1, stop_early), "stopped at [0-9]{1,4}$")
})

test_that("threads come from the argument, then the option, then 2", {
  withr::local_options(cyclelife.threads = NULL)
  expect_equal(thread_count(), 2)
  withr::local_options(cyclelife.threads = 1)
  expect_equal(c(thread_count(), thread_count(2)), c(1, 2))
  expect_refusal(thread_count(0), "`threads` must be")
})

test_that("the core's normal variates are normal and independent", {
  z <- standard_normals_cpp(1e5, 7)
  expect_gt(ks.test(z, "pnorm")$p.value, 1e-3)
  expect_lt(abs(cor(z[-1], z[-1e5])), 0.012)
  expect_lt(abs(cor(z, standard_normals_cpp(1e5, 8))), 0.012)
})

test_that("an error names the function that the user called, and leaves their text alone", {
  cells <- data.frame(cell = "{stop('no')}", cycle = 1, y = 1:2)
  error <- expect_refusal(trp(y ~ 1, cells), "\\{stop\\('no'\\)\\}")
  expect_equal(conditionCall(error)[[1]], quote(trp))
})

test_that("tasks leave the kind of generator as it was, even if the seed is then removed", {
  withr::local_seed(1, .rng_kind = "Mersenne-Twister")
  map_tasks(1:2, function(task) runif(1))
  rm(".Random.seed", envir = globalenv())
  expect_equal(RNGkind()[[1]], "Mersenne-Twister")
})
