failures <- Surv(time, event) ~ 1
history <- function(name) read_table("recurrent", paste0(name, ".csv"))

test_that("halfbeak has the closed-form power-law Poisson estimates", {
  times <- with(history("halfbeak"), time[event == 1])
  end <- max(history("halfbeak")$time)
  b <- length(times) / sum(log(end / times))
  fit <- trp(failures, history("halfbeak"), "power", "exponential")
  expect_close(measured("halfbeak", coef(fit)), c(length(times) / end^b, b), 1e-7)
})

test_that("the load-haul-dump machines give Kvaloy and Lindqvist's values", {
  p <- as.list(coef(trp(failures, history("lhd_single"), "constant", "weibull")))
  variation <- sqrt(gamma(1 + 2 / p$shape) / gamma(1 + 1 / p$shape)^2 - 1)
  expect_equal(round(measured("Weibull mean and sd", c(1, variation) / p$a), 2), c(55.46, 47.22))
  expect_equal(round(trend_test(failures, history("lhd_single"))$statistic, 3), c(0.605, 0.681))
  several <- measured("hydraulic p", trend_test(failures, history("lhd_hydraulic"))$p.value)
  expect_equal(round(several[[3]], 3), 0.062)
})

test_that("every family fits every data set, and beats the Poisson process that it contains", {
  for (name in c("grampus", "proschan", "lhd_hydraulic", "valve_seats")) {
    values <- mapply(function(trend, renewal) {
      fit <- suppressWarnings(
        trp(failures, history(name), trend, renewal, frailty = name != "grampus"),
        "cyclelife_warning"
      )
      logLik(fit)
    }, all_families$trend, all_families$renewal)
    values <- matrix(values, 3, dimnames = lapply(all_families, unique))
    expect_true(all(values[, c("weibull", "gamma")] > values[, "exponential"] - 0.01))
  }
})
