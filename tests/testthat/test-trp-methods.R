set.seed(1)

test_that("Wald intervals are the estimate and so many standard errors", {
  fit <- fit_example()
  expect_equal(confint(fit, level = 0.9), confint.default(fit, level = 0.9))
  expect_equal(rownames(confint(fit, "b1")), "b1")
  expect_equal(tidy(fit, conf.int = TRUE, conf.level = 0.9), tidy(fit, level = 0.9))
  expect_refusal(confint(fit, "d"), "parm")
  expect_refusal(vcov(published), "no data")
})

test_that("anova() tests nested fits, and only those", {
  full <- fit_example()
  pooled <- trp(capacity_ah / nominal_ah ~ 1, simulated_test, group = 10, burn_in = 70)
  table <- anova(pooled, full, fit_example(model = 2))
  expect_equal(table$Chisq, c(NA, 2 * as.numeric(logLik(full) - logLik(pooled)), NA))
  expect_equal(table$df, c(3, 6, 6))
  expect_true(is.na(anova(update(pooled, trend = "power"), full)$Chisq[[2]]))
  expect_refusal(anova(update(pooled, group = 5), full), "same data")
})

test_that("compare_trends() holds the fits of trp() by level and by cell", {
  trends <- compare_trends(by_rate, simulated_test, group = 10, burn_in = 70)
  expect_equal(c(nrow(tidy(trends)), nrow(tidy(trends, "cell"))), c(18, 48))
  one <- function(data, ...) trp(capacity_ah / nominal_ah ~ 1, data, ..., group = 10, burn_in = 70)
  row <- subset(trends$by_level, discharge_c == 3 & trend == "power" & renewal == "weibull")
  expected <- one(subset(simulated_test, discharge_c == 3), "power", "weibull")
  expect_close(row[c("a", "b", "spread", "logLik")], c(coef(expected), logLik(expected)), 1e-8)
  row <- subset(trends$by_cell, cell == "S8" & trend == "loglinear" & renewal == "normal")
  expect_equal(row$logLik, as.numeric(logLik(one(subset(simulated_test, cell == "S8")))))
  expect_match(printed(trends), "Best: .* log-linear")
  expect_draws(autoplot(trends))
})
