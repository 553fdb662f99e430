set.seed(1)

test_that("the tests agree with those of stats", {
  fit <- fit_example()
  checks <- diagnose(fit, replicates = 0)
  rows <- augment(fit)
  series <- rows$.std.resid[rows$cell == "S4"]
  expect_equal(checks$by_cell$ljung_box_p[[4]], Box.test(series, 9, "Ljung-Box")$p.value)
  expect_equal(
    checks$by_level$ks_p[[2]], ks.test(rows$.std.resid[rows$discharge_c == 3], "pnorm")$p.value
  )
  lines <- anova(
    lm(.std.resid ~ factor(discharge_c) * cycle, rows), lm(.std.resid ~ cell * cycle, rows)
  )
  expect_equal(checks$assumptions$p.value[[4]], lines$`Pr(>F)`[[2]])
})

test_that("Mann-Kendall allows for ties", {
  # 1, 2, 2, 3 has five rising pairs and one tie: the variance is (4 * 3 * 13 - 2 * 1 * 9) / 18.
  expect_equal(mann_kendall_cpp(c(1, 2, 2, 3)), c(5, 138 / 18))
  withr::local_seed(1)
  for (i in 1:20) {
    x <- round(rnorm(60) + seq(0, runif(1, -1, 1), length.out = 60))
    peer <- cor.test(1:60, x, method = "kendall", exact = FALSE, continuity = TRUE)
    expect_equal(mann_kendall(x), unname(c(peer$statistic, peer$p.value)))
  }
})

test_that("a right model is rarely flagged, and the bootstrap mends the K-S p-value", {
  skip_on_cran()
  withr::local_seed(2)
  tests <- simulate(published, 150, newdata = paper_layout, cycles = 520)
  found <- vapply(paste0("sim_", 1:150), function(name) {
    checks <- diagnose(fit_example(tests, reformulate("discharge_c", name)), 99)
    c(all(checks$assumptions$holds), colMeans(checks$by_level[c("ks_p", "ks_p_bootstrap")]))
  }, numeric(3))
  expect_gt(mean(found[1, ]), 0.9)
  expect_gt(mean(found[2, ]), 0.6)
  expect_between(mean(found[3, ]), 0.44, 0.56)
})

test_that("each broken assumption is found, and said in words", {
  withr::local_seed(3)
  group <- ceiling(simulated_test$cycle / 10) + 52 * (as.integer(factor(simulated_test$cell)) - 1)
  faults <- with(simulated_test, list(
    `renewal distribution` = 0.05 * (runif(416) < 0.05)[group],
    trend = -0.4 * ((cycle - 295) / 450)^3 - 0.05 * (cycle / 520)^8,
    `independent errors` = 0.008 * arima.sim(list(ar = 0.8), 416)[group],
    `cells alike` = 0.01 * (cell == "S2"),
    `stress link` = 0.01 * (discharge_c == 3)
  ))
  faults$trend <- faults$trend + 1e-4 * simulated_test$cycle * (simulated_test$discharge_c == 3)
  for (name in names(faults)) {
    fit <- fit_example(transform(simulated_test, capacity_ah = capacity_ah + 2 * faults[[name]]))
    expect_true(name %in% failed_assumptions(tidy(diagnose(fit, 0)))$assumption, label = name)
    expect_match(printed(summary(fit)), "assumptions fail.*too narrow")
    expect_match(printed(fit), "assumptions fail")
  }
  expect_match(printed(summary(fit_example())), "No test finds fault")
})

test_that("diagnostics draw, also for one cell", {
  for (fit in list(fit_example(), trp(capacity_ah ~ 1, first_cell, renewal = "weibull"))) {
    checks <- diagnose(fit, 20)
    for (type in c("residuals", "qq", "acf")) expect_draws(autoplot(checks, type))
  }
  expect_equal(is.na(checks$assumptions$holds), c(FALSE, FALSE, FALSE, TRUE, TRUE))
})

test_that("the best pair is chosen on the levels at which all pairs could be fitted", {
  cells <- subset(simulated_test, cell %in% c("S1", "S4", "S7"))
  compared <- function(data) printed(quietly(compare_trends(by_rate, data, 10, 70)))
  best <- function(text) sub("(renewals[.]).*", "\\1", text)
  stuck <- within(cells, capacity_ah[cell == "S1"] <- 2)
  expect_equal(best(compared(stuck)), best(compared(cells[cells$cell != "S1", ])))
  expect_match(compared(stuck), "lognormal renewals. The totals leave out 1 level")
  expect_match(compared(transform(cells, capacity_ah = 2)), "No pair can be called best")
})
