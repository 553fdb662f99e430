test_that("a plan agrees with simulating and fitting one test at a time", {
  withr::local_seed(1)
  plan <- plan_test(published, 0.8, use, c(1, 3, 5), cells = 2, cycles = 370, simulations = 2000)
  tests <- simulate(published, 100, newdata = data.frame(discharge_c = c(1, 1, 3, 3, 5, 5)),
    cycles = 370
  )
  lives <- do.call(rbind, lapply(paste0("sim_", 1:100), function(name) {
    fit <- fit_example(tests, reformulate("discharge_c", name))
    without_rejection(eop(fit, 0.8, use, replicates = 200))
  }))
  expect_close(plan$rmse, sqrt(mean((lives$estimate - 1610)^2)), 0.2)
  expect_close(plan$width, median(lives$conf.high - lives$conf.low), 0.1)
  expect_gt(plan$coverage, 0.93)
})

test_that("the cheapest design that is precise enough is chosen", {
  withr::local_seed(2)
  plan <- function(...) {
    plan_test(fit_example(), 0.8, use, cells = c(1, 4), cycles = c(270, 370, 570), ...)
  }
  found <- plan(precision = 0.035)
  expect_equal(found$cost, 3 * found$cells * found$cycles)
  expect_equal(found$cost[found$chosen], min(found$cost[found$precision <= 0.035]))
  expect_match(printed(found), "1 cell per level, for 570 cycles")
  expect_draws(autoplot(found))
  expect_caution(none <- plan(precision = 0.001, simulations = 50), "No design")
  expect_false(any(none$chosen))
})

test_that("a plan that cannot be simulated is refused", {
  expect_refusal(plan_test(published, 0.8, use), "`stresses` is missing")
  expect_refusal(plan_test(published, 0.8, use, 3), "cannot tell")
  expect_refusal(plan_test(published, 0.8, use, 1:2, cycles = 80), "`cycles` must be")
  expect_refusal(plan_test(published, 0.8, paper_layout, 1:2), "one complete row")
})
