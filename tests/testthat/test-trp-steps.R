set.seed(1)
cells <- step_cells()
fit_steps <- function(data = cells, ...) fit_example(data, sim_1 ~ discharge_c, ...)
fit <- fit_steps()
plain_total <- function(theta, data = cells, ...) {
  sum(vapply(split(data, data$cell), plain_steps, 0, theta, ...))
}

# The gaps of cells under a profile that changes between groups, one renewal at a time.
plain_gaps <- function(profile, groups, count, theta = table_3) {
  stress <- profile$discharge_c[findInterval(70 + 10 * seq_len(groups), profile$cycle)]
  wear <- numeric(count)
  sapply(stress, function(rate) {
    at <- theta[c(1, 3, 5)] + rate * theta[c(2, 4, 6)]
    gap <- log1p(at[[2]] * rnorm(count, 1, at[[3]]) / (at[[1]] * exp(wear))) / at[[2]]
    wear <<- wear + at[[2]] * gap
    gap
  })
}

# The slopes and curvatures of `f` at a fit's estimate, in its standard errors.
expect_maximum <- function(fit, f) {
  root <- t(chol(vcov(fit)))
  standard <- function(z) f(coef(fit) + as.vector(root %*% (z - 1)))
  at <- rep(1, nrow(root))
  expect_equal(as.numeric(logLik(fit)), standard(at), tolerance = 1e-8)
  expect_lt(max(abs(numDeriv::grad(standard, at, method.args = list(d = 0.01, r = 2)))), 2e-3)
  curvature <- numDeriv::hessian(standard, at, method.args = list(d = 0.01, r = 2))
  expect_lt(max(abs(curvature + diag(nrow(root)))), 0.01)
}

test_that("the step-stress likelihood, its maximum and its curvature are those of plain R", {
  skip_if_not_installed("numDeriv")
  expect_maximum(fit, plain_total)
  expect_maximum(fit_steps(model = 2), function(theta) plain_total(theta, model = 2))
})

test_that("so they are with a frailty, which a cell keeps through its steps", {
  skip_if_not_installed("numDeriv")
  skip_on_cran()
  withr::local_seed(2)
  frail <- step_cells(atrp_model(c(table_3, frailty = 1e-5), group = 10, burn_in = 70), 2)
  found <- fit_steps(frail, frailty = TRUE)
  each <- split(frail, frail$cell)
  expect_maximum(found, function(theta) {
    factors <- 1 + seq(-0.015, 0.015, 2e-4)
    sum(vapply(each, function(cell) {
      terms <- plain_steps(cell, theta, frailty = factors) +
        dgamma(factors, 1 / theta[[7]], 1 / theta[[7]], log = TRUE)
      max(terms) + log(2e-4 * sum(exp(terms - max(terms))))
    }, 0))
  })
  expect_between(sd(residuals(found, "standardised")), 0.9, 1.1)
  expect_lt(anova(fit_steps(frail), found)[2, "Pr(>Chisq)"], 1e-4)
})

test_that("simulated cells, and the predicted band, follow the recursion of plain R", {
  withr::local_seed(3)
  plain <- plain_gaps(rate_steps$up, 45, 4000) / 10
  middles <- data.frame(cycle = 70 + 10 * 1:45 - 4.5)
  band <- predict(published, middles, 0.8, what = "capacity", profile = rate_steps$up)
  expect_close(band$.pred, colMeans(plain), 4e-4)
  expect_close(band$.pred_upper - band$.pred, qnorm(0.9) * apply(plain, 2, sd), 0.05)
  drawn <- step_cells(each = 300, schedules = rate_steps["up"])
  drawn <- drawn[drawn$cycle > 70 & drawn$cycle %% 10 == 0, ]
  expect_close(tapply(drawn$sim_1, drawn$cycle, mean), colMeans(plain), 1.5e-3)
  expect_equal(drawn$discharge_c[1:45], rep(c(1, 3, 5), each = 15))
})

test_that("a life under steps is where the plain recursion crosses the threshold", {
  withr::local_seed(4)
  for (profile in rate_steps[1:2]) {
    expected <- colMeans(plain_gaps(profile, 170, 4000, replace(table_3, 5:6, c(1e-6, 0))))
    expect_equal(eop(published, 0.8, profile = profile)$estimate, 70 + 10 * which(expected <= 8)[1])
    crossing <- approx(tail(expected, 100), 70 + 10 * 71:170 - 4.5, 8)$y
    expect_lt(abs(predict(published, threshold = 0.8, profile = profile)$.pred - crossing), 1.5)
  }
})

test_that("steps that change nothing give the answers of a constant stress", {
  same <- data.frame(cycle = c(1, 50, 204, 777), discharge_c = 0.5)
  expect_equal(
    predict(fit, threshold = 0.8, profile = same), predict(fit, use, threshold = 0.8),
    tolerance = 1e-3
  )
  rows <- data.frame(cycle = c(100, 204, 1000), discharge_c = 0.5)
  expect_equal(
    predict(fit, rows, what = "capacity", profile = same), predict(fit, rows, what = "capacity"),
    tolerance = 1e-6
  )
  expect_equal(
    withr::with_seed(1, eop(fit, 0.8, profile = same))[1:4],
    withr::with_seed(1, eop(fit, 0.8, use))[2:5]
  )
})

test_that("a life ends at the step that takes a cell past the threshold, if it stays there", {
  # Near cycle 500 a cell holds 0.98 at 1C, and 0.94 at 5C.
  up <- data.frame(cycle = c(1, 501), discharge_c = c(1, 5))
  expect_equal(predict(published, threshold = 0.96, profile = up)$.pred, 501)
  expect_equal(eop(published, 0.96, profile = up)$estimate, 510)
  back <- rbind(up, data.frame(cycle = 521, discharge_c = 1))
  expect_gt(predict(published, threshold = 0.96, profile = back)$.pred_lower, 550)
})

test_that("a fit reports each schedule, and its fitted values follow the steps", {
  expect_match(printed(fit), "9 cells at 4 stress levels.*changes in 9 cells")
  expect_match(printed(fit), "discharge_c = 5, discharge_c = 1 from 271")
  rows <- augment(fit)
  expect_equal(rows$discharge_c[rows$cell == "down S1"], rep(c(5, 1), c(20, 25)))
  expect_lt(max(abs(rows$.resid)), 0.025)
  expect_equal(predict(fit, what = "capacity")$.pred, fitted(fit))
  expect_equal(eop(fit, 0.8, replicates = 0)$discharge_c, c(1, 2, 3, 5))
  expect_equal(simulate(fit, seed = 1)$discharge_c, fit$data$discharge_c)
  expect_draws(autoplot(fit, 0.9, use))
  expect_draws(autoplot(diagnose(fit, 19), type = "arrival"))
})

test_that("the diagnostics pass steps from the model, and fail wear that does not carry over", {
  expect_true(all(tidy(diagnose(fit, 99))$holds))
  steady <- simulate(published, seed = 5, newdata = data.frame(discharge_c = c(1, 5)), cycles = 520)
  forgetful <- step_cells(schedules = rate_steps[1:2])
  later <- startsWith(forgetful$cell, "down") & forgetful$cycle > 270
  forgetful$sim_1[later] <- forgetful$sim_1[later] + 0.01
  checks <- tidy(diagnose(fit_steps(rbind(forgetful, steady)), 0))
  expect_false(checks$holds[checks$assumption == "stress link"])
})

test_that("a backtest predicts each cell under its own steps", {
  checked <- backtest(fit, 0.955, folds = 3)
  expect_equal(sum(checked$cells$failed & startsWith(checked$cells$cell, "up")), 3)
  failed <- checked$cells[checked$cells$failed, ]
  expect_lt(max(abs(failed$.pred / failed$life - 1)), 0.12)
})

test_that("one cell in steps is enough, in any order of rows and with cycles missing", {
  one <- cells[cells$cell == "up S1", ]
  whole <- fit_steps(one)
  expect_lt(max(abs(coef(whole) - table_3) / sqrt(diag(vcov(whole)))), 4)
  expect_equal(coef(fit_steps(one[520:1, ])), coef(whole))
  # The missing cycles 221 to 223 take the stress of the row that ends their interval.
  expect_message(gappy <- fit_steps(one[!one$cycle %in% 221:223, ]), "3 missing")
  expect_equal(gappy$schedule, whole$schedule)
})

test_that("a stress that changes every cycle is fitted, and one in the burn-in does not count", {
  withr::local_seed(6)
  restless <- data.frame(cycle = 1:520, discharge_c = 3 + 2 * sin(1:520 / 25))
  drawn <- step_cells(schedules = list(restless = restless))
  found <- fit_steps(drawn)
  expect_equal(as.numeric(logLik(found)), plain_total(coef(found), drawn))
  expect_match(printed(found), "448 more steps")
  formed <- within(simulated_test, discharge_c[cycle <= 5] <- 0.1)
  expect_equal(coef(fit_example(formed)), coef(fit_example()))
})

test_that("steps and profiles that cannot be followed are refused by name", {
  late <- rate_steps$up[-1, ]
  expect_refusal(eop(fit, 0.8, profile = late), "before cycle 221")
  expect_refusal(eop(fit, 0.8, profile = rate_steps$up[1]), "discharge_c")
  expect_refusal(
    eop(fit, 0.8, profile = within(rate_steps$up, discharge_c[2] <- NA)), "discharge_c"
  )
  expect_refusal(eop(fit, 0.8, profile = 3), "must be a data frame")
  expect_refusal(eop(trp(capacity_ah ~ 1, first_cell), 1.6, profile = late), "no stress")
  expect_caution(eop(fit, 0.8, use, replicates = 0, profile = rate_steps$up), "0.5, which is not")
  expect_refusal(compare_trends(sim_1 ~ discharge_c, cells), "changes within cell")
  last <- within(cells[cells$cell == "up S1", ], discharge_c <- 1 + (cycle > 510))
  expect_refusal(fit_steps(last), "cannot tell")
  other <- transform(cells, cell = paste("new", cell))
  expect_caution(compare_forecasts(fit, other), "to have held from the start")
})
