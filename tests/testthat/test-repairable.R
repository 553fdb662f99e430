set.seed(1)

failures <- Surv(time, event) ~ 1

# Power-law Poisson systems with a gamma frailty, drawn in plain R.
poisson_fleet <- function(systems, variance = 0.5, effect = 0) {
  do.call(rbind, lapply(seq_len(systems), function(k) {
    end <- runif(1, 20, 100)
    load <- k %% 3
    count <- rpois(1, rgamma(1, 1 / variance, 1 / variance) * 0.01 * end^1.4 * exp(effect * load))
    data.frame(
      system = k, load, time = c(end * runif(count)^(1 / 1.4), end), event = rep(1:0, c(count, 1))
    )
  }))
}

set.seed(1)
fleet <- poisson_fleet(40, effect = 0.4)
pump <- data.frame(
  system = "P", time = c(31, 58, 74, 93, 101, 112, 118, 120), event = c(rep(1, 7), 0)
)

test_that("the power-law Poisson process has its closed form", {
  b <- 7 / sum(log(120 / pump$time[1:7]))
  fit <- trp(failures, pump[8:1, ], "power", "exponential")
  expect_equal(coef(fit), c(a = 7 / 120^b, b = b))
  expect_equal(sqrt(vcov(fit)[2, 2]), b / sqrt(7), tolerance = 1e-5)
  expect_equal(fitted(fit), 7 * (pump$time[1:7] / 120)^b)
})

test_that("a constant trend is the Weibull regression of the censored gaps", {
  gaps <- fleet[order(fleet$system, fleet$time), ]
  gaps$gap <- ave(gaps$time, gaps$system, FUN = function(x) diff(c(0, x)))
  peer <- survival::survreg(survival::Surv(gap, event) ~ load, gaps)
  fit <- trp(survival::Surv(time, event) ~ load, fleet, "constant")
  expect_equal(as.numeric(logLik(fit)), peer$loglik[[2]])
  expect_equal(coef(fit)[-1], c(shape = 1 / peer$scale, load = -coef(peer)[[2]]), tolerance = 1e-6)
  expect_equal(vcov(fit)[3, 3], vcov(peer)[2, 2], tolerance = 1e-4)
})

test_that("a Poisson process with a frailty has the negative binomial likelihood", {
  fit <- trp(Surv(time, event) ~ load, fleet, "power", "exponential", frailty = TRUE)
  ends <- fleet[fleet$event == 0, ]
  events <- fleet[fleet$event == 1, ]
  counts <- tabulate(events$system, 40)
  expect_true(any(counts == 0))
  plain <- function(p) {
    expected <- p[[1]] * ends$time^p[[2]] * exp(p[[3]] * ends$load)
    sum(dnbinom(counts, 1 / p[[4]], mu = expected, log = TRUE) + lfactorial(counts)) +
      sum(log(p[[2]] * events$time^(p[[2]] - 1) / ends$time[events$system]^p[[2]]))
  }
  expect_equal(as.numeric(logLik(fit)), plain(coef(fit)), tolerance = 1e-7)
  skip_if_not_installed("numDeriv")
  expect_close(diag(vcov(fit)), diag(solve(-numDeriv::hessian(plain, coef(fit)))), 1e-3)
  expect_lt(anova(update(fit, frailty = FALSE), fit)[2, "Pr(>Chisq)"], 0.001)

  # Given its count, a system's frailty is gamma again.
  p <- as.list(coef(fit))
  trend <- function(time) p$a * time^p$b * exp(p$load * ends$load)
  expected <- (1 / p$frailty + counts) / (1 / p$frailty + trend(ends$time)) *
    (trend(ends$time + 40) - trend(ends$time))
  expect_equal(predict(fit, horizon = 40)$.pred, expected, tolerance = 0.04)
  expect_equal(is.na(predict(fit, data.frame(load = c(1, NA)), horizon = 9)$.pred), c(FALSE, TRUE))
  expect_draws(autoplot(fit))
})

test_that("the forecast knows how long the system has waited", {
  set.seed(2)
  times <- cumsum(rgamma(200, 100, 10))
  after <- function(wait) {
    history <- data.frame(time = c(times, max(times) + wait), event = rep(1:0, c(200, 1)))
    predict(trp(failures, history, "constant", "gamma", unit = NULL), horizon = 5)$.pred
  }
  expect_lt(after(1), 0.01)
  expect_gt(after(9), 0.99)
})

test_that("every family recovers the parameters that it simulates", {
  for (renewal in c("lognormal", "weibull", "gamma")) {
    fit <- trp(failures, fleet, "power", renewal, frailty = TRUE)
    fit$end <- 3 * fit$end
    again <- update(fit, data = simulate(fit, seed = 1))
    expect_lt(max(abs(coef(again) - coef(fit))[-1] / tidy(again)$std.error[-1]), 3.5)
    expect_match(printed(summary(again)), "Lewis-Robinson")
    expect_draws(autoplot(diagnose(again)))
  }
})

test_that("the trend tests match a hand calculation", {
  laplace <- (mean(pump$time[1:7]) - 60) / (120 / sqrt(12 * 7))
  gaps <- diff(c(0, pump$time[1:7]))
  expect_equal(trend_test(failures, pump)$statistic, laplace / c(1, sd(gaps) / mean(gaps)))
})

test_that("ties get their stated treatment", {
  tied <- pump[c(1:3, 3:8), ]
  expect_equal(coef(trp(failures, tied, "constant", "exponential")), c(a = 8 / 120))
  expect_caution(spread <- trp(failures, tied), "spread over")
  expect_equal(augment(spread)$time[3:4], c(73.5, 74))
  expect_caution(merged <- trp(failures, tied, ties = "merge"), "one failure")
  expect_equal(coef(merged), coef(trp(failures, pump)))
})

test_that("bad histories are refused by name", {
  expect_refusal(trp(failures, transform(pump, event = 0)), 'System "P" has a row after')
  expect_refusal(trp(failures, pump[8, ]), "No system has failed")
  expect_refusal(trp(failures, transform(pump, time = time - 31)), "row 1 holds 0")
  expect_refusal(trp(failures, transform(pump, event = event + 1)), "Use 1 for a failure")
  expect_refusal(trp(failures, pump[-1]), "unit = NULL")
  expect_refusal(trp(failures, pump, frailty = TRUE), "three or more")
  expect_refusal(trp(Surv(time, event) ~ age, cbind(pump, age = 1:8)), "changes within system")
  alike <- do.call(rbind, lapply(1:4, function(k) transform(pump, system = k)))
  expect_caution(fit <- trp(failures, alike, frailty = TRUE), "variance is 0")
  expect_equal(predict(fit, horizon = 9), predict(update(fit, frailty = FALSE), horizon = 9))
})
