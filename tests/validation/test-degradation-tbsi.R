test_that("the intervals hold on TBSI, where the published model's do not", {
  set.seed(1)
  fit <- fit_cycles(by_temperature, read_tbsi())
  each <- backtested("TBSI, each cell out", fit, 0.8, folds = sized(8, NULL))$summary[1, ]
  expect_gte(each$covered, 26)
  expect_lte(each$relative_width, 0.2)
  stopped <- backtested("TBSI, stopped at 700", fit, 0.8, stop_at = 700, folds = sized(8, NULL))
  expect_gte(stopped$summary$covered[[1]], 26)
  expect_lte(stopped$summary$relative_width[[1]], 0.45)
  coolest <- backtested("TBSI, 25 C out", fit, 0.8, "level", at = room)$cells
  expect_gte(sum(coolest$outcome == "covered"), 7)
  expect_lte(measured("upper / lower", coolest$.pred_upper[[1]] / coolest$.pred_lower[[1]]), 2.5)
  paper <- atrp(capacity_ah / nominal_ah ~ temperature_c, read_tbsi(), group = 10)
  # These also replace the baseline's rows. It does better on this line than on Arrhenius's.
  checks <- list(
    backtested("TBSI, each cell out", paper, 0.8),
    backtested("TBSI, stopped at 700", paper, 0.8, stop_at = 700),
    backtested("TBSI, 25 C out", paper, 0.8, "level", at = room)
  )
  expect_lt(checks[[1]]$summary$covered[[1]], 16)
  for (checked in checks) expect_lt(checked$summary$conf.high[[1]], 0.9)
})

test_that("TBSI's activation energy without 25 C agrees with that without 55 C", {
  set.seed(1)
  cells <- read_tbsi()
  bounds <- sapply(c(25, 55), function(left_out) {
    confint(fit_cycles(by_temperature, cells[cells$temperature_c != left_out, ]), 2)
  })
  measured("the two 95 % intervals", bounds)
  expect_lt(max(bounds[1, ]), min(bounds[2, ]))
})
