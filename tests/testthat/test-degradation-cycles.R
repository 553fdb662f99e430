# Every-cycle data, through htrp().
set.seed(1)

fit <- htrp(by_temperature, simulated_knee)
life <- function(fit, newdata = room, threshold = 0.8, ...) {
  predict(fit, newdata, 0.9, threshold, ...)
}

test_that("it recovers the truth behind the bundled cells", {
  truth <- with(knee_truth, c(`arrhenius(temperature_c)` = energy, sd_cell_life = sd_life))
  bounds <- confint(fit, names(truth), level = 0.99)
  expect_true(all(bounds[, 1] < truth & truth < bounds[, 2]))
  expect_close(eop(fit, 0.8)$estimate, knee_life(c(30, 40, 50, 60)), 0.08)
  expect_close(
    acceleration_factor(fit, data.frame(temperature_c = 30), threshold = 0.8)$estimate,
    knee_life(30) / knee_life(c(30, 40, 50, 60)), 0.1
  )
  expect_true(all(diagnose(fit)$assumptions$holds))
})

test_that("htrp() keeps its class, its coefficients and its columns", {
  saved <- readRDS(test_path("saved", "format-1-htrp.rds"))
  today <- quietly(htrp(formula(saved$fit), saved$fit$data, burn_in = 70, draws = 100))
  starts_alike <- function(part) {
    old <- names(quietly(part(saved$fit)))
    expect_equal(head(names(quietly(part(today))), length(old)), old)
  }
  expect_s3_class(today, c("cyclelife_htrp", "cyclelife_degradation", "cyclelife_fit"), TRUE)
  for (verb in c(coef, tidy, glance, augment, diagnose, summary, simulate)) starts_alike(verb)
  for (table in c("by_level", "by_cell")) starts_alike(function(x) diagnose(x)[[table]])
  expect_equal(coef(fit)[["rho"]], exp(-1 / coef(fit)[["memory"]]), tolerance = 1e-6)
})

test_that("htrp() and degradation_model() agree", {
  same <- degradation_model(by_temperature, simulated_knee)
  warm <- data.frame(temperature_c = 40)
  expect_close(life(same, warm), life(fit, warm), 0.015)
})

test_that("units, row order and threads do not matter", {
  set.seed(1)
  other <- simulated_knee[sample(nrow(simulated_knee)), ]
  other <- transform(other, mah = 1000 * capacity_ah, kelvin = temperature_c + 273.15)
  refitted <- htrp(mah ~ arrhenius(kelvin, "K"), other, threads = 1)
  expect_close(life(refitted, data.frame(kelvin = 298.15), 1600), life(fit), 0.002)
  expect_identical(htrp(by_temperature, simulated_knee, threads = 1)$draws, fit$draws)
})

test_that("intervals widen away from the tested levels, and are wider than the typical life's", {
  at <- data.frame(temperature_c = c(40, 45, 25, 15))
  expect_unsupported(found <- life(fit, at), "15 is beyond the tested temperatures")
  expect_false(is.unsorted(found$.pred_upper / found$.pred_lower))
  typical <- without_support_warnings(eop(fit, 0.8, at, level = 0.9))
  expect_true(all(typical$conf.high / typical$conf.low < found$.pred_upper / found$.pred_lower))
  # At 15 C the lack of fit rules both, and each bound differs by about its Monte Carlo error.
  inside <- typical$conf.low > found$.pred_lower & typical$conf.high < found$.pred_upper
  expect_true(all(inside[at$temperature_c >= 25]))
})

test_that("faulty rows are counted, and hardly move the answer", {
  dirty <- simulated_knee
  dirty$capacity_ah[c(100, 900)] <- 0
  dirty$capacity_ah[2000] <- 2 * dirty$capacity_ah[2000]
  checks <- dirty$cycle %% 100 %in% 50:52
  dirty$capacity_ah[checks] <- 1.05 * dirty$capacity_ah[checks]
  dirty <- rbind(dirty, dirty[3333, ])
  expect_caution(
    refitted <- htrp(by_temperature, dirty), "2 of zero capacity, 1 of merged cycles, 1 repeated"
  )
  expect_equal(glance(refitted)$set_aside, 4)
  expect_gte(glance(refitted)$spikes, sum(checks) - 1)
  expect_close(eop(refitted, 0.8)$estimate, eop(fit, 0.8)$estimate, 0.01)
})

test_that("errors that the cells share are found", {
  shared <- simulated_knee
  level <- (shared$temperature_c - 20) / 10
  wander <- matrix(arima.sim(list(ar = 0.97), 2800, sd = 0.0012), 700)
  shared$capacity_ah <- shared$capacity_ah * exp(wander[cbind(shared$cycle, level)])
  expect_lt(glance(fit)$shared_errors, 0.1)
  expect_between(glance(htrp(by_temperature, shared, draws = 400))$shared_errors, 0.4, 0.85)
})

test_that("sudden failures are counted, and are in every life and risk", {
  warm <- data.frame(temperature_c = 40)
  risk <- function(fit) {
    lives <- suppressWarnings(life(fit, warm, type = "distribution"), classes = "cyclelife_sudden")
    distributional::cdf(lives, 400)
  }
  expect_equal(risk(fit), 0)
  for (capacity_ah in c(1.3, 0.6)) {
    sudden <- htrp(by_temperature, with_sudden_drops(capacity_ah), draws = 400)
    expect_between(risk(sudden), 0.1, 0.5)
    expect_equal(glance(sudden)$sudden, 4)
  }
  expect_output(print(sudden), "4 of 16 cells failed suddenly")
  expect_equal(life(sudden, data.frame(cell = "K05"), conditional = TRUE)$.pred_upper, 181)
  expect_equal(predict(sudden, cbind(warm, cycle = 400), what = "capacity")$.pred_lower, 0.3)
  # The dead cells do not drag the wear of the others.
  expect_close(eop(sudden, 0.8, warm)$estimate, knee_life(40), 0.08)
  cells <- simulate(sudden, 200, seed = 1, newdata = warm[c(1, 1), , drop = FALSE], times = 400)
  expect_lt(abs(mean(cells[-(1:3)] < 0.8) - risk(sudden)), 0.06)
})

test_that("a cell's own record narrows its life, and a failed cell keeps its life", {
  own <- life(fit, NULL, conditional = TRUE)
  seen <- observed_life(by_temperature, simulated_knee, 0.8)
  expect_equal(own$.pred_upper[seen$failed], seen$life[seen$failed])
  expect_gt(min(own$.pred_lower[!seen$failed]), 700)
  # No record narrows the drift, which widens a longer life more, so it is held at 0.
  steady <- fit
  steady$draws$scales[drift_scales, ] <- steady$cell_draws$scales[drift_scales, ] <- 0
  width <- function(...) with(life(steady, ...), .pred_upper - .pred_lower)
  expect_true(all(width(NULL, conditional = TRUE) < width(seen)))
  left <- life(fit, data.frame(cell = "K01"), what = "remaining")
  expect_equal(left, cbind(own[1, ] - 700, cell = "K01"))
  expect_refusal(life(fit, data.frame(cell = "Z"), conditional = TRUE), "not in the fit")
  expect_draws(autoplot(fit, 0.8, type = "cells"))
})

test_that("a profile follows cumulative exposure", {
  ends <- eop(fit, 0.8, data.frame(temperature_c = c(60, 30)))$estimate
  profile <- data.frame(cycle = c(201, 1), temperature_c = c(30, 60))
  expect_close(
    eop(fit, 0.8, profile = profile)$estimate, 200 + ends[[2]] * (1 - 200 / ends[[1]]), 0.05
  )
  expect_equal(life(fit, NULL, profile = cbind(room, cycle = 1)), life(fit))
  expect_refusal(life(fit, NULL, profile = profile[1, ]), "before cycle 201")
})

test_that("factors, several stresses and a single condition fit", {
  cells <- transform(simulated_knee, maker = ifelse(as.integer(factor(cell)) %% 2 == 0, "a", "b"))
  both <- htrp(capacity_ah / nominal_ah ~ arrhenius(temperature_c) + maker, cells, draws = 400)
  expect_lt(abs(coef(both)[["makerb"]]), 0.1)
  expect_refusal(life(both, cbind(room, maker = "c")), "has not seen")
  expect_draws(autoplot(both, 0.8, type = "life"))
  hot <- cells[cells$temperature_c == 60, ]
  one <- htrp(capacity_ah / nominal_ah ~ 1, hot)
  expect_close(life(one, NULL)$.pred, mean(observed_life(by_temperature, hot, 0.8)$life), 0.02)
})

test_that("it warns where the data cannot support the question", {
  expect_unsupported(life(fit, data.frame(temperature_c = -5)), "far outside")
  expect_unsupported(life(fit, threshold = 0.5), "far beyond the observed fade")
  two <- simulated_knee[simulated_knee$temperature_c > 45, ]
  expect_unsupported(htrp(by_temperature, two, draws = 200), "relationship cannot be checked")
  reversed <- transform(simulated_knee, temperature_c = 90 - temperature_c)
  expect_unsupported(htrp(by_temperature, reversed, draws = 200), "does not clearly shorten")
  expect_refusal(htrp(by_temperature, transform(simulated_knee, capacity_ah = 2)), "flat or rising")
  expect_refusal(arrhenius(300), "Check `unit`")
})

test_that("simulated cells last as predicted, and a knee is preferred", {
  cells <- simulate(
    fit, 20, seed = 1, newdata = data.frame(temperature_c = rep(50, 5)), cycles = 900
  )
  lives <- unlist(lapply(cells[-(1:3)], function(x) tapply(x < 0.8, cells$cell, which.max)))
  expect_close(quantile(lives, c(0.5, 0.05, 0.95)), life(fit, data.frame(temperature_c = 50)), 0.05)
  expect_gt(diff(anova(fit, update(fit, trend = "loglinear"))$AIC), 100)
})

test_that("a damaged fit is an error", {
  fit$cell_draws$cells <- fit$cell_draws$cells[, 1:3, ]
  expect_error(augment(fit), "damaged")
})
