test_that("the TBSI fit is the reference's, and its assumptions fail", {
  fit <- atrp(capacity_ah / nominal_ah ~ temperature_c, read_tbsi(), group = 10)
  expect_equal(round(as.numeric(logLik(fit)), 4), -164.1905)
  expect_close(coef(fit), c(0.093739, 1.2791e-4, 1.4113e-4, 5.5843e-6, 0.017887, 3.2845e-4), 2e-4)
  expect_equal(without_rejection(eop(fit, 0.8, replicates = 0))$estimate, c(1010, 810, 660, 550))
  expect_false(any(diagnose(fit, 99)$assumptions$holds))
  expect_match(printed(summary(fit)), "assumptions fail")
})

test_that("TBSI's first crossings are those of its description", {
  lives <- observed_life(capacity_ah / nominal_ah ~ temperature_c, read_tbsi(), 0.8, run = 1)
  expect_equal(
    unname(unlist(tapply(lives$life, lives$temperature_c, range))),
    c(893, 1025, 806, 929, 659, 716, 481, 521)
  )
})

test_that("Table 8 follows from NASA's cells after a burn-in of 30", {
  nasa <- read_cycles(data_file("nasa", "capacity.csv"))
  reference <- read.table(header = TRUE, text = "
    cell  n   a        b          sigma     logLik   trp    life truth quadratic linear m4    m2
    B0005 90  0.540230 0.00187461 0.0106705 238.4207 0.0230 153  162   0.0384    0.0768 0.038 0.044
    B0005 110 0.540868 0.00185281 0.0101098 300.3631 0.0259 154  162   0.0213    0.0683 0.021 0.027
    B0006 90  0.542056 0.00227881 0.0235494 169.9309 0.0288 131  140   0.1424    0.0916 0.038 0.090
    B0006 110 0.545857 0.00214534 0.0230111 213.3385 0.0204 135  140   0.1022    0.0467 0.028 0.075
  ")
  for (row in split(reference, 1:4)) {
    cell <- nasa[nasa$cell == row$cell, ]
    early <- cell[cell$cycle <= 30 + row$n, ]
    fit <- trp(capacity_ah ~ 1, early, burn_in = 30)
    expect_close(c(coef(fit), logLik(fit)), row[c("a", "b", "sigma", "logLik")], 1e-5)
    curves <- lapply(
      c("quadratic", "linear", "exponential_quadratic", "double_exponential"),
      function(model) fade_curve(capacity_ah ~ 1, early, model, burn_in = 30)
    )
    rmse <- compare_forecasts(c(list(fit), curves), cell)$rmse
    measured(paste("Table 8,", row$cell, row$n, "(M1, M3, M5, M4, M2, no change)"), rmse)
    expect_lt(max(abs(rmse[1:3] - unlist(row[c("trp", "quadratic", "linear")]))), 6e-5)
    expect_lt(abs(rmse[[4]] - row$m4), 0.0015)
    # The paper's double exponential is a local optimum, so only its size can be compared.
    expect_lt(rmse[[5]], 1.5 * row$m2)
    lives <- compare_forecasts(fit, cell, threshold = 1.3)
    expect_equal(c(lives$predicted_life[[1]], lives$observed_life[[1]]), c(row$life, row$truth))
    expect_between(round(diagnose(fit, 0)$by_cell$autocorrelation, 2), 0.64, 0.77)
  }
})

test_that("Table 5's pattern appears", {
  withr::local_seed(1)
  plan <- plan_test(published, 0.8, use, c(1, 3, 5), 1:5, 70 + 100 * 1:5, simulations = 10000)
  found <- matrix(100 * plan$relative_bias, 5, byrow = TRUE)
  for (cells in 1:5) measured(paste("Table 5,", cells, "cells a level"), found[cells, ])
  expect_close(found[, 1], c(4.83, 2.28, 1.80, 1.32, 1.31), 0.25)
  expect_between(found[-1, 2], 0.55, 1)
  expect_between(found[, 4:5], 0.45, 0.7)
})

test_that("95 % intervals cover at least 93 % on data from the model", {
  withr::local_seed(2)
  local_undiagnosed()
  truths <- list(published, atrp_model(coef(fit_example(model = 2)), "discharge_c", 10, 70, 2))
  for (model in sized(1, 1:2)) {
    truth <- truths[[model]]
    life <- eop(truth, 0.8, use)$estimate
    inside <- function(bounds, value) bounds[, 1] <= value & value <= bounds[, 2]
    covered <- replicate(c(2000, 1000)[[model]], suppressWarnings(classes = "cyclelife_warning", {
      cells <- simulate(truth, newdata = paper_layout, cycles = 520)
      fit <- fit_example(cells, sim_1 ~ discharge_c, model = model)
      c(
        if (model == 1) inside(confint(fit), coef(truth)),
        inside(confint(fit, method = "bootstrap", replicates = 400), coef(truth)),
        inside(eop(fit, 0.8, use, replicates = 200)[c("conf.low", "conf.high")], life)
      )
    }))
    expect_gte(min(measured(paste("Coverage, model", model), rowMeans(covered))), 0.93)
  }
})

test_that("Table 3's life and standard errors follow from its estimates", {
  withr::local_seed(3)
  local_undiagnosed()
  life <- c(life = eop(published, 0.8, use)$estimate)
  expect_equal(recorded("wang table 3", "estimate", life), c(life = 1610))
  refits <- replicate(1000, {
    fit <- fit_example(
      simulate(published, newdata = paper_layout, cycles = 520), sim_1 ~ discharge_c
    )
    c(coef(fit), life = eop(fit, 0.8, use, replicates = 0)$estimate / 10)
  })
  found <- recorded("wang table 3", "standard error", apply(refits, 1, sd))
  expect_close(found, c(7.05e-5, 2.65e-5, 2.87e-6, 1.08e-6, 2.76e-4, 1.03e-4, 1.54), 0.15)
})

test_that("on TBSI the predicted life hardly depends on the group", {
  cells <- read_tbsi()
  lives <- vapply(c(1, 10, 50), function(group) {
    fit <- atrp(capacity_ah / nominal_ah ~ temperature_c, cells, group = group)
    life <- without_rejection(predict(fit, room, threshold = 0.8))$.pred
    checked <- backtest(fit, 0.8, level = 0.9, folds = sized(4, NULL))$summary[1, ]
    recorded(
      "wang groups", group, c(life = life, checked[c("covered", "missed", "relative_width")])
    )
    life
  }, numeric(1))
  expect_lt(max(lives) / min(lives), 1.1)
})

test_that("under step stress, 95 % bootstrap intervals cover 92 to 98 %", {
  set.seed(4)
  local_undiagnosed()
  truth <- c(table_3, life = eop(published, 0.8, use)$estimate)
  tests <- sized(150, 2000)
  covered <- rowMeans(simplify2array(each_of(seq_len(tests), function(test) {
    fit <- fit_example(step_cells(), sim_1 ~ discharge_c)
    bounds <- rbind(
      confint(fit, method = "bootstrap", replicates = sized(200, 1000)),
      unlist(quietly(eop(fit, 0.8, use, replicates = sized(200, 1000)))[c("conf.low", "conf.high")])
    )
    setNames(bounds[, 1] <= truth & truth <= bounds[, 2], names(truth))
  })))
  recorded("wang steps", "coverage", c(covered, tests = tests))
  # A short run measures each coverage only to 2 points, but their mean far better.
  expect_between(sized(mean(covered), covered), 0.92, 0.98)
})
