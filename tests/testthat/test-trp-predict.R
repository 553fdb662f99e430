set.seed(1)

test_that("the planner's cells first pass the threshold where the reference says", {
  expect_equal(planning_truth(published, 0.8, use)$mean_passage, 153.6, tolerance = 0.1 / 153.6)
})

test_that("long first passages, which go in strides, agree with plain simulation", {
  withr::local_seed(1)
  a <- 1
  b <- 5e-5
  plain <- replicate(400, {
    gaps <- diff(c(0, log1p(b / a * cumsum(rnorm(6000, 1, 0.01))) / b))
    which(gaps <= 0.8)[[1]]
  })
  cells <- cbind(a, b, spread = 0.01)[rep(1, 4000), ]
  found <- trp_first_passage_cpp(atrp_family(1), cells, 0.8, 1, new_executor())
  expect_close(quantile(found, 1:3 / 4), quantile(plain, 1:3 / 4), 0.006)
})

test_that("a life ends when the capacity expected from the throughput so far is at the threshold", {
  withr::local_seed(1)
  a <- 1
  b <- 2e-4
  plain <- replicate(2000, {
    throughput <- log1p(b / a * cumsum(c(0, rnorm(1400, 1, 0.2)))) / b
    which(log1p(b / (a * exp(b * throughput))) / b <= 0.8)[[1]]
  })
  model <- atrp_model(c(a, 0, b, 0, 0.2, 0))
  probs <- c(0.05, 0.5, 0.95)
  found <- predict(model, use, threshold = 0.8, type = "quantile", probs = probs)
  expect_lt(max(abs(found - quantile(plain, probs))), 1.6)
})

test_that("the predicted life is where the predicted capacity crosses, whatever the group", {
  life <- predict(published, use, threshold = 0.8)$.pred
  around <- predict(published, cbind(use, cycle = life - 2:-1), what = "capacity")$.pred
  expect_equal(around[c(1, 4)] > 0.8, c(TRUE, FALSE))
  lives <- vapply(c(1, 10, 50), function(group) {
    fit <- atrp(capacity_ah / nominal_ah ~ temperature_c, simulated_knee, group = group)
    quietly(predict(fit, data.frame(temperature_c = 40), threshold = 0.8))$.pred
  }, 0)
  expect_lt(max(lives) / min(lives), 1.03)
})

test_that("answers warn when the diagnostics reject the model, and name a knee if there is one", {
  knee <- atrp(capacity_ah / nominal_ah ~ temperature_c, simulated_knee, group = 10)
  warm <- data.frame(temperature_c = 40, cycle = 100)
  expect_rejected <- function(code) {
    expect_warning(code, "cannot follow such a knee", class = "cyclelife_rejected")
  }
  expect_rejected(eop(knee, 0.8, warm, replicates = 0))
  expect_rejected(predict(knee, warm, threshold = 0.8))
  expect_rejected(predict(knee, warm, what = "capacity"))
  expect_no_warning(summary(knee, 0.8, warm))
  unlike <- within(simulated_test, capacity_ah <- capacity_ah * ifelse(cell == "S1", 1.01, 1))
  found <- expect_caution(predict(fit_example(unlike), use, threshold = 0.8), "cells alike")
  expect_no_match(conditionMessage(found), "knee")
  expect_no_warning(eop(fit_example(), 0.8, use))
})

test_that("capacity is equation 4, per cycle", {
  at <- table_3[c(1, 3, 5)] + 0.5 * table_3[c(2, 4, 6)]
  ratio <- at[[1]] / at[[2]]
  i <- c(1, 30, 154)
  expected <- (log((i + ratio) / (i - 1 + ratio)) +
    at[[3]]^2 / 2 * ((i - 1) / (i - 1 + ratio)^2 - i / (i + ratio)^2)) / at[[2]]
  middles <- data.frame(discharge_c = 0.5, cycle = 70 + 10 * i - 4.5)
  expect_equal(predict(published, middles, what = "capacity")$.pred, expected / 10)
  expect_equal(predict(fit_example(), what = "capacity")$.pred, fitted(fit_example()))
})

test_that("every family simulates its own renewals, and its band holds them", {
  withr::local_seed(2)
  cell <- data.frame(cell = "A", cycle = 1:3000, y = exp(-(1:3000) / 9000) * rgamma(3000, 9, 9))
  for (i in seq_len(nrow(all_families))) {
    family <- all_families[i, ]
    fit <- trp(y ~ 1, cell, family$trend, family$renewal)
    at <- as.list(coef(fit))
    gaps <- simulate(fit)$sim_1
    x <- diff(c(0, plain_trends[[family$trend]]$cumulative(cumsum(gaps), at$a, at$b)))
    uniform <- plain_renewal("p", family$renewal, x, c(at$sigma, at$shape))
    expect_gt(ks.test(uniform, "punif")$p.value, 1e-4)
    band <- without_rejection(predict(fit, cell, level = 0.8, what = "capacity"))
    expect_between(mean(band$.pred_lower < gaps & gaps < band$.pred_upper), 0.77, 0.83)
  }
})

test_that("prediction intervals hold new cells, even after a short test", {
  skip_on_cran()
  withr::local_seed(3)
  tests <- simulate(published, 150, newdata = paper_layout, cycles = 320)
  fresh <- simulate(published, 150, newdata = use, cycles = 1800)
  covered <- vapply(paste0("sim_", 1:150), function(name) {
    fit <- fit_example(tests, reformulate("discharge_c", name))
    life <- without_rejection(predict(fit, use, level = 0.8, threshold = 0.8))
    truth <- expected_life(fresh[[name]], 0.8)
    life$.pred_lower <= truth && truth <= life$.pred_upper
  }, logical(1))
  expect_between(mean(covered), 0.72, 0.93)
})

test_that("the two ATRP models give nearly the same interval", {
  one <- predict(fit_example(), use, threshold = 0.8)
  expect_close(predict(fit_example(model = 2), use, threshold = 0.8), one, 0.01)
})

test_that("the burn-in is not predicted, and unseen levels are refused", {
  rows <- data.frame(discharge_c = 1, cycle = c(70, 71))
  expect_caution(found <- predict(fit_example(), rows, what = "capacity"), "from 71 on")
  expect_equal(is.na(found$.pred), c(TRUE, FALSE))
  fit <- fit_example(formula = capacity_ah ~ factor(discharge_c))
  expect_refusal(predict(fit, use, threshold = 1.6), 'discharge_c.*level "0.5"')
})

test_that("a seed given to simulate() leaves the caller's generator alone", {
  withr::local_seed(4)
  before <- .Random.seed
  cells <- simulate(fit_example(), 2, seed = 1)
  expect_identical(.Random.seed, before)
  expect_identical(cells, simulate(fit_example(), 2, seed = 1))
  expect_equal(cells[1:3], simulated_test[c("cell", "cycle", "discharge_c")])
  expect_refusal(simulate(published, newdata = use, cycles = 1e9), "GB of memory")
})
