# Plans for tests that degradation_model() analyses.
skip_on_cran()
set.seed(1)
pilot <- fit_storage(simulated_storage, draws = 400)
use <- data.frame(temperature_c = 25)
planner_of <- function(fit, newdata = use, threshold = 0.8, p = NULL) {
  quietly(new_planner(fit, threshold, newdata, p, NULL, 100))
}

test_that("a plan from a pilot has the released columns, and narrows with its size", {
  found <- plan_test(
    pilot, 0.8, data.frame(temperature_c = 35), cells = c(1, 4), cycles = 400, every = 100,
    precision = 0.43, level = 0.9, simulations = 10, draws = 100
  )
  expect_named(found, c(
    "cells", "cycles", "cost", "bias", "relative_bias", "rmse", "width", "precision", "coverage",
    "failed", "chosen", "std.error"
  ))
  expect_equal(c(found$cost, found$failed, found$chosen), c(1200, 4800, 0, 0, 0, 1))
  expect_close(found$precision[[2]], qnorm(0.95) * found$std.error[[2]], 0.35)
  expect_match(printed(found), "4 cells per level, for 400 days")
  expect_draws(autoplot(found))
})

test_that("simulated tests carry the pilot's uncertainty, its lack of fit, scatter and noise", {
  planner <- planner_of(pilot)
  levels <- data.frame(temperature_c = c(45, 70))
  plan <- list(rows = 1:2, counts = c(6, 1), times = planner$times(1000, 50))
  truths <- replicate(120, planner$draw(levels), simplify = FALSE)
  lives <- vapply(truths, `[[`, 0, "life")
  expect_close(quantile(lives, c(0.1, 0.9)), unlist(eop(pilot, 0.8, use, 0.8)[4:5]), 0.12)
  tests <- lapply(truths, function(truth) truth$run(plan))
  at_300 <- sapply(
    tests, function(test) test$.response[test$days == 300 & test$temperature_c == 45]
  )
  band <- predict(pilot, data.frame(temperature_c = 45, days = 300), 0.8, what = "response")
  expect_between(mean(at_300 > band$.pred_lower & at_300 < band$.pred_upper), 0.72, 0.88)
  # The hot cell leaves at its first check-up below 0.7.
  hot <- subset(tests[[1]], temperature_c == 70)$.response
  expect_equal(which(hot < 0.7), length(hot))
  smaller <- truths[[1]]$run(list(rows = 1, counts = 2, times = planner$times(200, 50)))
  expect_equal(nrow(merge(smaller, tests[[1]])), 10)
})

test_that("a running cell goes on from its own record, without drift", {
  planner <- planner_of(pilot)
  futures <- replicate(150, {
    test <- planner$draw_future(NULL, c("C01", "C05"))$run(50, 50)
    test$.response[test$days == 650]
  })
  own <- data.frame(cell = c("C01", "C05"), days = 650)
  pilot$cell_draws$scales[drift_scales, ] <- 0
  band <- predict(pilot, own, 0.8, what = "response", conditional = TRUE)
  inside <- futures > band$.pred_lower & futures < band$.pred_upper
  expect_between(mean(inside), 0.72, 0.88)
})

test_that("when the lack of fit rules, it says so, and a level near use helps most", {
  requirement <- list(life = 1700, p = 0.1, confidence = 0.9)
  found <- plan_extension(pilot, 0.8, use, 300, requirement, simulations = 10, draws = 100)
  expect_equal(found$option, c("now", "more time", "more time", "more cells", "another level"))
  expect_equal(found$cost, c(0, 12 * 300, Inf, 18 * 300, 18 * 300))
  expect_gt(min(found$narrowing[2:4]), 0.75)
  expect_lt(found$narrowing[[5]], 0.7)
  expect_match(
    printed(found), "most with another level \\(temperature_c = 25\\).*lack of fit rules"
  )
  planner <- planner_of(pilot, data.frame(temperature_c = 45))
  expect_lt(lack_of_fit_share(planner, 1.2, c(0.025, 0.975)), 0.01)
})

test_that("check-ups that take time are made fewer, and no design made by hand beats the best", {
  optimal <- function(checkup_time) {
    plan_optimal(
      pilot, 0.8, use, 12, 400, 60, every = c(10, 40, 90), checkup_time = checkup_time,
      simulations = 0
    )
  }
  free <- optimal(0)
  slow <- optimal(20)
  expect_equal(c(free$plans$every[[1]], slow$plans$every[[1]]), c(10, 90))
  expect_equal(slow$plans$cycles[[1]], 400 - 4 * 20)
  planner <- planner_of(pilot)
  by_hand <- vapply(list(c(11, 0, 1), c(9, 0, 3), c(6, 0, 6), c(8, 2, 2), c(2, 8, 2)), function(n) {
    plan <- list(rows = which(n > 0), counts = n[n > 0], times = planner$times(400, 10))
    plan_error(planner, data.frame(temperature_c = c(26, 40, 60)), plan)
  }, 0)
  expect_lte(free$plans$std.error[[1]], min(by_hand) * (1 + 1e-9))
  expect_gt(free$sensitivity$best[[7]], free$sensitivity$best[[1]])
  expect_refusal(optimal(200), "no room")
  expect_refusal(plan_test(pilot, 0.8, use, cycles = 60), "too short")
  expect_refusal(plan_test(pilot, 0.8), "one complete row")
  levelling <- fit_storage(
    transform(
      simulated_storage,
      capacity = 1 - 0.1 * -expm1(-days * temperature_c / 5000) + rnorm(156, sd = 0.001)
    ), curve = "saturating"
  )
  expect_refusal(quietly(plan_test(levelling, 0.5, use)), "life of Inf")
})

test_that("planning values give the cells that they describe", {
  values <- planning_values(
    ~ arrhenius(temperature_c), use, data.frame(temperature_c = 55), life = 2000, slopes = 0.4,
    scatter = 0.12, lack_of_fit = 0, threshold = 1.5, exponent = 0.7, time = "days"
  )
  planner <- planner_of(values, NULL, NULL, p = 0.1)
  expect_equal(planner$life, 2000 * exp(0.12 * qnorm(0.1)))
  plan <- list(rows = 1, counts = 300, times = planner$times(1200, 50))
  test <- planner$draw(data.frame(temperature_c = 45))$run(plan)
  lives <- log(observed_life(.response ~ 1, test, 1.5, time = "days")$life)
  expect_close(c(exp(mean(lives)), sd(lives)), c(storage_life(45), 0.12), 0.1)
  expect_match(printed(values), "from 1 to 1.5")
})

test_that("pilots of every kind can be simulated, continued and analysed", {
  late <- transform(simulated_knee, cycle = cycle + 500)
  cases <- list(
    list(
      fit_case(two_clock_case()), data.frame(days = 1, efc = 2, temperature_c = 30, dod = 0.8), 480
    ),
    list(htrp(by_temperature, late, draws = 100), data.frame(temperature_c = 40), 900),
    list(fit_storage(step_test()), data.frame(temperature_c = 40), 600),
    list(fit_storage(storage_test(rep(45, 6)), capacity ~ 1), NULL, 600)
  )
  for (case in cases) {
    planner <- planner_of(case[[1]], case[[2]], p = 0.1)
    usual <- planner$usual
    rows <- seq_len(nrow(usual$levels))
    plan <- list(
      rows = rows, counts = rep(2, length(rows)), times = planner$times(case[[3]], usual$every)
    )
    for (truth in list(planner$draw(usual$levels), planner$draw_future(usual$levels, NULL))) {
      test <- if (is.null(truth$running)) truth$run(plan) else truth$run(120, usual$every, plan)
      found <- quietly(planner$analyse(test, list(c(0.001, 0.999))))
      expect_between(truth$life, found[[2]], found[[3]])
    }
    expect_between(plan_error(planner, usual$levels, plan), 0.005, 0.5)
  }
})
