set.seed(1)

curve <- ocv_curve(simulated_drive$slow)
model <- esc(simulated_drive$test, curve, order = 2)
use <- simulated_drive$use

test_that("the curve is the cell's own, also from branches of unequal length", {
  expect_close(attr(curve, "capacity_ah"), 2, 0.002)
  middle <- curve$soc > 0.1 & curve$soc < 0.95
  error <- function(records) max(abs(ocv_curve(records)$voltage_v - plain_ocv(curve$soc))[middle])
  slow <- simulated_drive$slow
  expect_lt(error(slow), 0.007)
  expect_lt(error(slow[1:1000, ]), 0.008)
  expect_lt(error(transform(slow, current_a = ifelse(current_a > 0, 0.087, current_a))), 0.007)
  expect_lt(error(slow[sort(c(1:1201, 1:100)), ]), 0.007)
  expect_true(all(diff(curve$voltage_v) > 0))
  expect_caution(ocv_curve(slow[1:600, ]), "no charge")
  expect_refusal(ocv_curve(transform(slow, current_a = -current_a)), "opposite sign")
  expect_draws(autoplot(curve))
})

test_that("the parameters are recovered, and the model runs as plain R does", {
  fit <- esc(simulated_drive$test, exact_curve(), 2, order = 2, vary = FALSE)
  expect_close(coef(fit)[1:6], c(0.04, 0.015, 0.025, 15, 200, 0.01), 0.2)
  expect_between(glance(fit)$rmse, 0.0019, 0.0022)
  expect_lt(sd(augment(fit, use, initial_soc = 0.95)$.resid), 0.0025)
  expect_between(mean(covers(predict(fit), simulated_drive$test$voltage_v)), 0.9, 0.99)
  expect_close(sd(simulate(fit, seed = 1)$sim_1 - fitted(fit)), 0.0022, 0.15)
  expect_length(coef(esc(use, curve, initial_soc = 0.95, order = 0)), 5)
  expect_match(printed(model), "that of the curve alone")
  expect_draws(autoplot(model))
  expect_refusal(esc(use, curve, capacity_ah = 1), "would take the state of charge")
})

test_that("several tests without a temperature share a table, each from its own start", {
  both <- esc(list(simulated_drive$test, use), curve, initial_soc = c(1, 0.95), order = 2)
  rows <- augment(both)
  expect_named(rows, c("time_s", "current_a", "voltage_v", ".soc", ".fitted", ".resid", "test"))
  expect_lt(max(abs(rows$.soc[rows$test == 2] - use$soc)), 0.005)
  expect_lt(glance(both)$rmse, 0.003)
  expect_equal(nrow(predict(both)), nobs(both))
  expect_draws(autoplot(both))
  expect_refusal(esc(list(use, use[1:10, ]), curve), "2]]` needs 50")
  expect_refusal(esc(list(use, use), curve, initial_soc = c(1, 1, 1)), "initial_soc")
  expect_refusal(esc(list(), curve), "a data frame")
})
