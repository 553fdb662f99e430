rows <- withr::with_seed(1, checkup_test())
first <- rows[rows$cell == "C1", ]

test_that("a curve on check-ups is lm() on the clock, and its life is where the line crosses", {
  fit <- fade_curve(loss ~ 1, first, "linear", time = "days")
  peer <- lm(loss ~ days, first)
  expect_equal(confint(fit), confint(peer), ignore_attr = TRUE)
  at <- data.frame(days = c(0, 12.5, 700))
  expect_equal(
    as.matrix(predict(fit, at, what = "response")), predict(peer, at, interval = "prediction"),
    ignore_attr = TRUE
  )
  life <- predict(fit, threshold = 0.2)
  expect_equal(life$.pred, (0.2 - coef(peer)[[1]]) / coef(peer)[[2]], tolerance = 1e-6)
  ends <- predict(peer, data.frame(days = unlist(life[-1])), interval = "prediction")
  expect_equal(c(ends[1, "upr"], ends[2, "lwr"]), c(0.2, 0.2), tolerance = 1e-6)
})

test_that("autocorrelation counts in the data's own step, as arima() does", {
  withr::local_seed(1)
  y <- 1 - 0.001 * 1:60 + 0.001 * c(arima.sim(list(ar = 0.85), 60))
  peer <- arima(replace(1000 * y, 30, NA), c(1, 0, 0), xreg = 1:60, method = "ML")
  for (step in c(1, 25, 0.37)) {
    fit <- lrwtse(y ~ 1, one_cell(y, step * 1:60)[-30, ])
    expect_close(coef(fit)[3:2], coef(peer)[-2] / c(1, 1000 * step), 1e-3)
    expect_close(
      predict(fit, data.frame(cycle = step * 61:63), what = "response")$.pred,
      predict(peer, 3, newxreg = 61:63)$pred / 1000, 1e-5
    )
  }
  independence <- function(step) {
    tidy(diagnose(quietly(trp(y ~ 1, one_cell(y, step * 1:60))), 0))$p.value[[3]]
  }
  expect_close(independence(25), independence(1), 0.01)
})

test_that("lrwtse() finds the maximum of a smooth curve, and not a unit root", {
  for (power in c(2.5, 3, 4, 6)) {
    for (count in c(20, 45, 80)) {
      time <- seq_len(count)
      y <- 1 - 0.1 * sqrt(time / count) - 0.4 * (time / count)^power
      likelihood <- function(rho) {
        whiten <- function(x) rbind(sqrt(1 - rho^2) * x[1, ], x[-1, ] - rho * x[-count, ])
        white <- whiten(cbind(y, 1, time))
        misfit <- mean(lm.fit(white[, -1], white[, 1])$residuals^2)
        log(1 - rho^2) / 2 - count / 2 * (log(2 * pi * misfit) + 1)
      }
      best <- optimize(likelihood, c(0, 1), maximum = TRUE, tol = 1e-9)$objective
      expect_equal(c(logLik(lrwtse(y ~ 1, one_cell(y, 7 * time)))), best, tolerance = 1e-4)
    }
  }
})

test_that("life is the same in any unit of time, and for the response turned over", {
  models <- list(
    function(...) fade_curve(..., model = "quadratic", time = "days"),
    function(...) lrwtse(..., time = "days")
  )
  for (model in models) {
    ask <- function(formula, data, threshold) {
      predict(model(formula, data), data.frame(temperature_c = 50), 0.8, threshold)
    }
    expected <- ask(loss ~ temperature_c, rows, 0.15)
    years <- transform(rows, days = days / 365)
    expect_close(365 * ask(loss ~ temperature_c, years, 0.15), expected, 1e-4)
    expect_close(ask(-loss ~ temperature_c, rows, -0.15), expected, 1e-4)
    expect_close(ask(100 * (1 - loss) ~ temperature_c, rows, 85), expected, 1e-4)
  }
})

test_that("a fit on check-ups is printed, drawn, backtested and reported on its own clock", {
  fit <- fade_curve(loss ~ temperature_c, rows, "linear", time = "days")
  expect_match(printed(summary(fit, 0.1)), "84 check-ups.*life in days")
  expect_equal(autoplot(fit, 0.1)$labels$x, "days")
  checked <- backtest(fit, 0.1, stop_at = 200.5)
  expect_match(printed(checked), "stopped at days = 200.5")
  expect_equal(checked$cells$life, observed_life(loss ~ 1, rows, 0.1, time = "days")$life)
  expect_lt(max(checked$summary$mape), 0.2)
  early <- update(fit, data = rows[rows$days < 200, ])
  expect_equal(sum(compare_forecasts(early, rows)$n), 2 * sum(rows$days >= 200))
  path <- withr::local_tempfile()
  expect_match(readLines(report(fit, path, 0.1, backtest = FALSE)), "Life, in days", all = FALSE)
  expect_refusal(report(fit, path), "`threshold` is missing")
  expect_refusal(update(fit, group = 2), "has check-ups")
  expect_equal(nobs(update(fit, burn_in = 0.5)), 78)
  expect_caution(update(fit, data = rows[c(1:84, 5), ]), "1 repeated")
})

test_that("a clock of durations converts the times that it is asked at", {
  fit <- fade_curve(
    loss ~ 1, transform(first, age = as.difftime(days, units = "days")), "linear", time = "age"
  )
  ask <- function(age) predict(fit, data.frame(age), what = "response")
  expect_equal(ask(as.difftime(2, units = "weeks")), ask(14))
  expect_equal(autoplot(fit)$labels$x, "age in days")
})
