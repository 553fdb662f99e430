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
  found <- c(
    c(1, variation) / p$a, trend_test(failures, history("lhd_single"))$statistic,
    trend_test(failures, history("lhd_hydraulic"))$p.published[2:3]
  )
  measures <- c("mean", "sd", "laplace", "lewis", "lewis p", "laplace p")
  recorded("repairable", "machines", setNames(found, measures))
  expect_equal(round(found, c(2, 2, 3, 3, 3, 3)), c(55.46, 47.22, 0.605, 0.681, 0.019, 0.062))
})

test_that("the valve seats have the mean cumulative function of Lawless and Nadeau", {
  last <- tail(mean_cumulative(failures, history("valve_seats")), 1)
  found <- recorded("repairable", "valve seats", unlist(last[c("time", "estimate", "std.error")]))
  expect_equal(round(found, 4), c(time = 653, estimate = 1.5427, std.error = 0.3117))
})

test_that("the renewal tests hold their size on short records, and find a threefold rise", {
  set.seed(1)
  rejected <- function(label, ...) {
    arguments <- list(...)
    found <- each_of(seq_len(sized(400, 2000)), function(k) {
      fleet <- do.call(renewal_fleet, arguments)
      tests <- suppressWarnings(trend_test(failures, fleet))
      c(tests$p.value[2:3], tests$p.published[2:3]) < 0.05
    })
    shares <- rowMeans(do.call(cbind, found), na.rm = TRUE)
    names(shares) <- c("lewis", "laplace", "published lewis", "published laplace")
    recorded("trend tests", label, c(shares, fleets = length(found)))[1:2]
  }
  expect_lte(max(rejected("40 systems without a trend", 40, 5, 2)), 0.08)
  expect_gte(min(rejected("40 systems with a threefold rise", 40, 5, 2, rise = 3)), 0.8)
  expect_lte(rejected("one system of ten regular gaps", 1, 10, 4)[[1]], 0.08)
})

test_that("every family fits real systems, and beats the Poisson process that it contains", {
  for (name in c("grampus", "lhd_hydraulic", sized(NULL, c("proschan", "valve_seats")))) {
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
