# What real studies do, and clean ones do not: drift, shared errors, first losses and odd knees.
set.seed(1)
at <- function(temperature_c, ...) data.frame(temperature_c, ...)

test_that("the drift multiplies the life that lies beyond the test, and no other", {
  fit <- fit_storage(storage_test(), curve = "power")
  lives <- function(fit, temperature_c, draw) {
    schedule <- condition_schedule(fit, at(temperature_c))
    wear_lives(draw(fit, schedule), to_working(fit$scale, 0.84), new_executor(1))
  }
  # The test ends at a working time of 1.
  for (draw in list(list(typical_cells, 0.25), list(single_cells, sqrt(0.25^2 + 0.1^2)))) {
    steady <- lives(without_drift(fit), 35, draw[[1]])
    drifting <- lives(fit, 35, draw[[1]])
    beyond <- steady > 1.05
    expect_gt(mean(beyond), 0.5)
    expect_close(sd(log((drifting[beyond] - 1) / (steady[beyond] - 1))), draw[[2]], 0.05)
    expect_equal(lives(fit, 55, draw[[1]]), lives(without_drift(fit), 55, draw[[1]]))
  }
  textbook <- fit_storage(storage_test(), curve = "power", prior = degradation_prior(list(), 0))
  expect_false(any(drift_scales %in% textbook$hierarchy$scales$scale))
})

test_that("a stopped test covers cells whose rate of ageing then changes by a third", {
  cells <- storage_test(days = seq(0, 300, 50))
  fit <- fit_storage(cells)
  last <- cells[cells$days == 300, ]
  band <- predict(fit, transform(last, days = 700), 0.9, what = "response", conditional = TRUE)
  for (rate in c(3 / 4, 4 / 3)) {
    truth <- 1 - (1 - last$capacity) * sqrt(1 + rate * 400 / 300)
    expect_gte(mean(band$.pred_lower < truth & truth < band$.pred_upper), 0.9)
  }
})

test_that("errors that a date's check-ups share are found, and are not taken for a knee", {
  clean <- storage_test(rep(c(25, 35), each = 6), seq(0, 400, 40))
  expect_null(unsampled(by_storage, clean)$hierarchy$dates)
  errors <- c(0, 0.003, -0.004, 0.002, 0.004, -0.003, 0.001, -0.002, 0.004, -0.005, -0.008)
  fit <- quietly(fit_storage(transform(clean, capacity = capacity + errors)))
  expect_between(coef(fit)[["sd_date_error"]], 0.001, 0.008)
  band <- quietly(predict(fit, at(25, days = 900), 0.9, what = "response"))
  truth <- 1 - 0.2 * sqrt(900 / storage_life(25))
  expect_between(truth, band$.pred_lower, band$.pred_upper)
  expect_lt(abs(band$.pred - truth), 0.03)
  # Simulated cells share their errors too: third differences of two cells go together.
  tests <- quietly(simulate(fit, 40, seed = 1))
  rough <- function(cell) c(diff(as.matrix(tests[tests$cell == cell, -(1:3)])[-1:-3, ], 1, 3))
  expect_gt(cor(rough("C01"), rough("C02")), 0.5)
})

test_that("cells on timetables of their own share no errors", {
  cells <- storage_test(days = seq(0, 400, 40))
  cells$days <- cells$days * rep(runif(12, 0.7, 1.3), each = 11)
  asked <- degradation_prior(date_error = 0.003)
  expect_null(unsampled(by_storage, cells, prior = asked)$hierarchy$dates)
})

test_that("a large first loss that differs by condition is in each condition's path", {
  first <- c(`35` = 0.02, `45` = 0.15, `55` = 0.08)
  cells <- storage_test(days = seq(0, 400, 40))
  path <- function(x) 1 - first[format(x$temperature_c)] * -expm1(-x$days / 15) - x$days / 8000
  cells$capacity <- path(cells) + rnorm(nrow(cells), sd = 0.001)
  asked <- expand.grid(temperature_c = c(35, 45, 55), days = c(80, 400))
  found <- predict(quietly(fit_storage(cells)), asked, what = "response")
  expect_lt(max(abs(found$.pred - path(asked))), 0.01)
})

test_that("a knee at one level only is in that level's path", {
  cells <- merge(
    data.frame(cell = 1:24, temperature_c = c(25, 35, 45), knee = runif(24, 220, 280)),
    data.frame(cycle = 1:500)
  )
  loss <- with(cells, 0.03 * -expm1(-cycle / 40) + cycle * temperature_c / 150000)
  knee <- with(cells, (temperature_c == 25) * (pmax(cycle - knee, 0) / 600)^2)
  cells$capacity <- 1 - loss - knee + rnorm(nrow(cells), sd = 5e-5)
  fit <- with_seed(1, quietly(degradation_model(by_storage, cells, draws = 100)))
  seen <- aggregate(capacity ~ temperature_c + cycle, cells[cells$cycle %in% c(150, 480), ], median)
  expect_lt(max(abs(predict(fit, seen, what = "response")$.pred - seen$capacity)), 0.012)
})

test_that("one cell that is far worse than the rest widens the distribution of life", {
  cells <- storage_test(rep(c(25, 45, 55), each = 4), seq(0, 360, 30))
  b10 <- function(cells) quietly(b_life(fit_storage(cells), at(25), threshold = 0.8))$estimate
  sound <- b10(cells)
  knee <- (cells$cell == "C01") * (pmax(cells$days - 150, 0) / 470)^2
  expect_lt(b10(transform(cells, capacity = capacity - knee)), 0.6 * sound)
})

test_that("a rising response may have a knee beyond any wear that a capacity reaches", {
  cells <- merge(data.frame(cell = 1:6, rate = exp(rnorm(6, sd = 0.03))), data.frame(days = 0:20))
  rise <- function(age) age / 25 + (pmax(age - 15, 0) / 6)^2
  cells$resistance <- 1 + rise(cells$rate * cells$days) + rnorm(nrow(cells), sd = 0.003)
  fit <- quietly(fit_storage(cells, resistance ~ 1))
  expect_close(predict(fit, data.frame(days = c(14, 19)), what = "response")$.pred,
               1 + rise(c(14, 19)), 0.04)
})

test_that("division by a first check-up that counts a cycle or two still fixes the start", {
  cells <- storage_test(days = c(1.5, 1:6 * 100))
  cells$capacity <- ave(cells$capacity, cells$cell, FUN = function(x) x / x[[1]])
  test <- unsampled(by_storage, cells)
  expect_equal(test$scale$start, "fixed")
  expect_equal(observation_counts(test), rep(6, 12))
})
