test_that("polynomial curves agree with lm(), bands included", {
  cell <- transform(first_cell, i = cycle - 70)
  later <- data.frame(cycle = c(100, 900), i = c(30, 830))
  peers <- list(linear = capacity_ah ~ i, quadratic = capacity_ah ~ i + I(i^2))
  for (model in names(peers)) {
    fit <- fade_curve(capacity_ah ~ 1, cell, model)
    peer <- lm(peers[[model]], cell)
    expect_close(confint(fit), confint(peer), 1e-6)
    expect_equal(AIC(fit), AIC(peer))
    expect_close(
      unlist(predict(fit, later, what = "capacity")),
      c(predict(peer, later, interval = "prediction")), 1e-8
    )
  }
})

test_that("exponential curves reach the optimum that nls() finds from the truth", {
  withr::local_seed(1)
  cases <- list(
    double_exponential = list(
      y ~ alpha0 * exp(alpha1 * i) + alpha2 * exp(alpha3 * i), c(-0.01, 0.015, 2, -0.001)
    ),
    exponential_quadratic = list(
      y ~ alpha0 + alpha1 * i^2 + alpha2 * exp(alpha3 * i), c(1.8, -1e-5, 0.2, -0.04)
    )
  )
  for (model in names(cases)) {
    truth <- setNames(as.list(cases[[model]][[2]]), paste0("alpha", 0:3))
    cell <- data.frame(cell = "A", cycle = 1:200, i = 1:200)
    cell$y <- eval(cases[[model]][[1]][[3]], c(truth, cell)) + rnorm(200, sd = 0.002)
    peer <- nls(cases[[model]][[1]], cell, truth)
    fit <- fade_curve(y ~ 1, cell, model)
    expect_close(coef(fit), coef(peer), 1e-3)
    expect_close(diag(vcov(fit)), diag(vcov(peer)), 1e-2)
    expect_close(fitted(fade_curve(1000 * y ~ 1, cell, model)), 1000 * fitted(fit), 1e-6)
  }
})

test_that("one bad last cycle cannot make a forecast explode", {
  first_cell$capacity_ah[[450]] <- 2.3
  fit <- fade_curve(capacity_ah ~ 1, first_cell, "double_exponential")
  expect_between(predict(fit, data.frame(cycle = 700), what = "capacity")$.pred, 1, 3)
})

test_that("lrwtse() agrees with arima() on one cell", {
  withr::local_seed(2)
  cell <- data.frame(cell = "A", cycle = 1:150)
  cell$y <- 100 - 0.1 * cell$cycle + as.numeric(arima.sim(list(ar = 0.7, ma = 0.3), 150))
  fit <- lrwtse(y ~ 1, cell[-40, ], order = c(1, 1))
  peer <- arima(replace(cell$y, 40, NA), c(1, 0, 1), xreg = 1:150, method = "ML")
  expect_close(coef(fit), coef(peer)[c(3, 4, 1, 2)], 2e-3)
  expect_equal(AIC(fit), AIC(peer), tolerance = 1e-6)
  expect_close(
    predict(fit, data.frame(cycle = 151:160), what = "capacity")$.pred,
    as.numeric(predict(peer, 10, newxreg = 151:160)$pred), 1e-4
  )
  expect_equal(tail(residuals(fit), 50), as.numeric(tail(residuals(peer), 50)), tolerance = 0.01)
})

test_that("lrwtse() regresses the cells' forecasts on the stress", {
  fit <- lrwtse(by_rate, simulated_test, group = 10, burn_in = 70)
  thirtieth <- subset(augment(fit), cycle == 370)
  expected <- predict(lm(.fitted ~ discharge_c, thirtieth), use)
  expect_equal(predict(fit, cbind(use, cycle = 365.5), what = "capacity")$.pred, unname(expected))
  # A straight line falls short of a convex fade; the paper finds 13.6 % on its cells.
  expect_between(eop(fit, 0.8, use)$estimate / 1610, 0.75, 0.9)
})

test_that("life is where the curve crosses, or infinite", {
  fit <- fade_curve(capacity_ah ~ 1, first_cell, "linear")
  expect_equal(eop(fit, 1.6)$estimate, 70 + ceiling((1.6 - coef(fit)[[1]]) / coef(fit)[[2]]))
  rising <- fade_curve(rev(capacity_ah) ~ 1, first_cell, "linear")
  expect_caution(life <- predict(rising, threshold = 1.6), "never falls")
  expect_equal(life$.pred, Inf)
  expect_refusal(fade_curve(capacity_ah ~ 1, first_cell), "`model` is missing")
  expect_refusal(lrwtse(nominal_ah ~ 1, first_cell), 'cell "S1"')
})
