# Check-up studies of every kind, against the truth that they were drawn from.
set.seed(1)

typical_life <- function(fit, newdata = room, threshold = 0.8) {
  unlist(quietly(eop(fit, threshold, newdata, 0.9))[c("conf.low", "estimate", "conf.high")])
}
spread <- function(life) life[["conf.high"]] / life[["conf.low"]]
expect_covers <- function(life, truth) expect_between(truth, life[[1]], life[[3]])
warm <- data.frame(temperature_c = 45)
fit <- fit_storage(simulated_storage, draws = 1000)

test_that("a storage test gives its life, and every variable has mixed", {
  expect_covers(typical_life(fit), 2000)
  expect_close(typical_life(fit, warm)[["estimate"]], storage_life(45), 0.1)
  mixing <- posterior::summarise_draws(as_draws(fit), "rhat", "ess_bulk", "ess_tail")
  expect_equal(mixing$variable, names(coef(fit)))
  expect_gte(min(mixing$ess_bulk[1:2]), 400)
  expect_lte(max(mixing$rhat[1:2]), 1.02)
  expect_gte(min(mixing$ess_bulk), 100)
  expect_lte(max(mixing$rhat), 1.05)
  checks <- diagnose(fit)
  expect_true(all(checks$assumptions$holds, checks$approximations$holds))
  expect_equal(checks$sampling$ess_bulk[[2]], as.numeric(mixing$ess_bulk[[2]]))
})

test_that("the lack of fit widens the life and the coefficient, and 0 takes it out", {
  exact <- fit_storage(simulated_storage, prior = degradation_prior(lack_of_fit = 0), draws = 1000)
  expect_lte(spread(typical_life(exact)), 1.7)
  expect_gt(spread(typical_life(fit)), 1.3 * spread(typical_life(exact)))
  expect_gt(vcov(fit)[2, 2], 2 * vcov(exact)[2, 2])
  expect_false(any(grepl("sd_level", names(coef(exact)))))
  # The textbook analysis: a regression of log lives, which these cells give almost exactly.
  rates <- sapply(split(simulated_storage, ~cell), \(x) coef(lm(capacity ~ sqrt(days), x))[2])
  line <- lm(log((0.2 / rates)^2) ~ inverse_kt(rep(c(35, 45, 55), each = 4)))
  expect_lt(abs(coef(exact)[[2]] - coef(line)[[2]]), sqrt(vcov(line)[2, 2]))
})

test_that("two hot levels give a wide interval, and a warning", {
  hot <- simulated_storage[simulated_storage$temperature_c > 40, ]
  expect_unsupported(two <- fit_storage(hot, draws = 1000), "cannot be checked")
  expect_between(spread(typical_life(two)), spread(typical_life(fit)), 10)
})

test_that("a known activation energy makes one temperature useful", {
  cells <- storage_test(rep(45, 8))
  expect_refusal(fit_storage(cells), "one stress level")
  known <- function(x) {
    fit_storage(cells, prior = degradation_prior(list(`arrhenius(temperature_c)` = x)), draws = 400)
  }
  fixed <- known(0.4)
  expect_close(expect_silent(eop(fixed, 0.8, room))$estimate, 2000, 0.15)
  expect_identical(coef(fixed)[[2]], 0.4)
  expect_false("arrhenius(temperature_c)" %in% posterior::variables(as_draws(fixed)))
  expect_output(print(fixed), "0.4 eV \\(fixed\\)")
  # One level says nothing of the energy, so its posterior is its prior.
  rough <- known(distributional::dist_normal(0.4, 0.1))
  expect_close(tidy(rough)[2, c("estimate", "std.error")], c(0.4, 0.1), 0.15)
})

test_that("the unit of time or of the response does not change the answer", {
  hours <- transform(simulated_storage, days = 24 * days, capacity = 3000 * capacity)
  other <- fit_storage(hours, draws = 1000)
  expect_close(typical_life(other, threshold = 2400), 24 * typical_life(fit), 1e-4)
})

responses <- list(
  `rises` = list(function(x) 2 - x$capacity, 1.2),
  `is a loss from 0` = list(function(x) 100 * (1 - x$capacity), 20),
  `falls from 0` = list(function(x) x$capacity - 1, -0.2),
  `is divided by its start` = list(\(x) ave(x$capacity, x$cell, FUN = \(y) y / y[1]), 0.8),
  `first moves the wrong way` = list(function(x) x$capacity + 0.05 * (x$days > 0), 0.85)
)
for (name in names(responses)) {
  test_that(paste("a response that", name, "gives the same life"), {
    cells <- cbind(simulated_storage, y = responses[[name]][[1]](simulated_storage))
    other <- fit_storage(cells, y ~ arrhenius(temperature_c))
    expect_close(
      typical_life(other, warm, responses[[name]][[2]])[[2]], typical_life(fit, warm)[[2]], 0.06
    )
  })
}

sparse <- list(
  `three check-ups` = function(x) x$days %% 300 == 0,
  `no row at time 0` = function(x) x$days > 0,
  `one cell a condition` = function(x) x$cell %in% c("C01", "C05", "C09")
)
for (name in names(sparse)) {
  test_that(paste("a study with", name, "covers the truth"), {
    life <- typical_life(fit_storage(simulated_storage[sparse[[name]](simulated_storage), ]))
    expect_covers(life, 2000)
    expect_lt(spread(life), 5)
  })
}

test_that("a destructive test covers the truth", {
  cells <- storage_test(rep(c(35, 45, 55), each = 20), 0:4 * 150)
  cells <- cells[cells$days == 150 * (as.integer(factor(cells$cell)) %% 5), names(cells) != "cell"]
  once <- fit_storage(cells, unit = NULL)
  expect_covers(typical_life(once, warm), storage_life(45))
  expect_lt(spread(typical_life(once, warm)), 1.5)
  expect_equal(nobs(once), 60)
  expect_false(any(c("sd_cell_start", "sigma_white") %in% names(coef(once))))
  for (type in c("capacity", "residuals", "predictive")) expect_draws(autoplot(once, type = type))
})

test_that("replicates are like a test whose cells leave it as they fail", {
  set.seed(1)
  cells <- storage_test(rep(55, 40), 0:30 * 20)
  values <- replicated_values(fit_storage(cells[cells$capacity > 0.85, ], capacity ~ 1))
  last <- values[values$stage == "As cells leave it", ]
  spreads <- tapply(last$response, last$test, sd)
  expect_between(spreads[["0"]] / median(spreads[-1]), 0.6, 1.6)
})

test_that("batches differ, and a new one is less certain than a known one", {
  shifts <- c(-0.4, -0.2, 0, 0, 0.2, 0.4)
  cells <- storage_test(rep(c(35, 45, 55), 6), 0:4 * 150, shift = rep(shifts, each = 3))
  cells$lot <- rep(letters[1:6], each = 15)
  lots <- fit_storage(cells, capacity ~ arrhenius(temperature_c) + (1 | lot), draws = 1000)
  expect_covers(c(confint(lots, "sd_batch_life"))[c(1, 1, 2)], sd(shifts))
  life <- predict(lots, cbind(warm, lot = c("a", "f", "new")), 0.9, 0.8)
  expect_close(life$.pred[1:2], storage_life(45) * exp(c(-0.4, 0.4)), 0.2)
  expect_equal(which.max(life$.pred_upper / life$.pred_lower), 3)
  expect_equal(predict(lots, warm, 0.9, 0.8), life[3, ], ignore_attr = TRUE)
  expect_match(deparse1(formula(lots)), "(1 | lot)", fixed = TRUE)
  expect_equal(quietly(backtest(lots, 0.85, folds = 2))$summary$cells[[1]], 18)
  expect_refusal(fit_storage(cells, capacity ~ (days | lot)), "does not understand")
})

test_that("each curve recovers its own truth", {
  days <- 0:10 * 60
  wears <- list(
    power = function(u) 0.2 * u^0.7, linear = function(u) 0.2 * u,
    loglinear = function(u) 1 - 1 / (1 + u / 4), saturating = function(u) 0.3 * (1 - 3^-u)
  )
  reported <- list(power = c(exponent = 0.7), saturating = c(limit = -0.3))
  for (curve in names(wears)) {
    used <- outer(days, exp(qnorm(ppoints(6), sd = 0.05)) / 800)
    cells <- data.frame(cell = c(col(used)), days, capacity = 1 - c(wears[[curve]](used)))
    cells$capacity <- cells$capacity + rnorm(66, sd = 5e-4)
    found <- fit_storage(cells, capacity ~ 1, curve = curve)
    expect_close(typical_life(found, NULL)[[2]], 800, 0.05)
    for (term in names(reported[[curve]])) expect_close(coef(found)[term], reported[[curve]], 0.08)
  }
  expect_warning(never <- predict(found, threshold = 0.5), "infinite") |> quietly()
  expect_equal(never$.pred, Inf)
})

test_that("a temperature at which cells were only cycled fixes their life, not that in storage", {
  withr::local_seed(1)
  cells <- subset(two_clock_test(), rate > 0 | temperature_c != 40)
  fit <- fit_storage(cells, cycling = efc ~ log(dod), draws = 400)
  expect_equal(nrow(fit$hierarchy$losses$main$processes$life$inducing), 2)
  use <- data.frame(temperature_c = c(40, 40, 55), dod = 0.7, days = 1, efc = c(1, 0, 0))
  life <- quietly(eop(fit, 0.92, use, 0.9))
  truth <- mapply(function(celsius, rate) {
    uniroot(function(t) two_clock_loss(t, rate * t, celsius, 0.7) - 0.08, c(1, 1e4))$root
  }, use$temperature_c, use$efc)
  expect_true(all(life$conf.low < truth & truth < life$conf.high))
  widths <- log(life$conf.high / life$conf.low)
  expect_lt(widths[[1]], 0.2)
  expect_gt(widths[[2]], 2 * widths[[3]])
  stored <- data.frame(days = 0, temperature_c = 40, dod = 0.7)
  expect_equal(
    quietly(eop(fit, 0.92, use[2, ], 0.9, profile = stored))$conf.low, life$conf.low[[2]],
    tolerance = 0.03
  )
})

test_that("two clocks give the life at any rate of use", {
  cells <- two_clock_test()
  both <- fit_storage(cells, cycling = efc ~ log(dod), draws = 1000)
  use <- data.frame(temperature_c = 40, dod = 0.7, days = 1, efc = c(0, 0.5, 2, 5))
  truth <- vapply(use$efc, function(rate) {
    uniroot(function(t) two_clock_loss(t, rate * t, 40, 0.7) - 0.08, c(1, 1e4))$root
  }, 0)
  life <- eop(both, 0.92, use)
  expect_close(life$estimate, truth, 0.12)
  expect_true(all(life$conf.low < truth & truth < life$conf.high))
  expect_equal(eop(both, 0.92, transform(use, days = 7, efc = 7 * efc))$estimate, life$estimate)
  stored <- transform(use[1, ], dod = NA)
  expect_equal(eop(both, 0.92, stored)$estimate, life$estimate[[1]], tolerance = 0.01)
  expect_refusal(eop(both, 0.92, use[1:2]), "rate of use")
  factors <- acceleration_factor(both, use[1, ], use, 0.92)
  expect_close(factors$estimate, truth[[1]] / truth, 0.12)
  # Stored until day 100, and then cycled twice a day.
  profile <- data.frame(days = c(0, 100), efc = 0, temperature_c = 40, dod = 0.7)
  loss <- function(t) two_clock_loss(t, 2 * (t - 100), 40, 0.7) - 0.08
  life <- eop(both, 0.92, use[3, ], profile = profile)$estimate
  expect_close(life, uniroot(loss, c(100, 999))$root, 0.1)
  again <- simulate(both, seed = 1)
  expect_equal(again[c("cell", "days", "efc")], cells[names(again)[1:3]], ignore_attr = TRUE)
  expect_lt(sd(again$sim_1 - cells$capacity), 0.015)
  path <- withr::local_tempfile(fileext = ".html")
  brief <- quietly(fit_storage(cells, cycling = efc ~ log(dod)))
  checked <- quietly(backtest(brief, 0.92, folds = 2))
  expect_gte(checked$summary$not_missed[[1]], 0.8)
  quietly(report(brief, path, 0.92, use[3, ], backtest = checked))
  expect_match(report_text(path), "credible interval")
  alike <- cells[cells$rate == 1, ]
  quietly(expect_unsupported(fit_storage(alike, capacity ~ 1, cycling = efc ~ 1), "one rate"))
})

test_that("capacity that comes back after a step down is learnt, and forecast for another cell", {
  cells <- step_test(regained = 0.2)
  unseen <- cells$cell == 1 & cells$days > 300
  stepped <- fit_storage(cells[!unseen, ], draws = 400)
  expect_gt(confint(stepped, "recovery")[[1]], 0.1)
  profile <- data.frame(days = 0, temperature_c = 35)
  later <- predict(
    stepped, cells[unseen, ], what = "response", conditional = TRUE, profile = profile
  )
  expect_gt(later$.pred[[3]], cells$capacity[cells$cell == 1 & cells$days == 300] + 0.01)
  expect_lt(max(abs(later$.pred - cells$capacity[unseen])), 0.012)
  plain <- confint(fit_storage(step_test()), "recovery")
  expect_between(0, plain[[1]], plain[[2]])
  expect_draws(autoplot(stepped, 0.8))
})

test_that("with hardly any fade it warns, and a life is never negative", {
  cells <- storage_test(days = c(0, 0.1, 0.2, 0.3))
  young <- quietly(fit_storage(cells))
  expect_unsupported(life <- predict(young, warm, threshold = 0.8), "far beyond") |> quietly()
  expect_gt(life$.pred_lower, 0)
  expect_gt(life$.pred_upper / life$.pred_lower, 10)
  expect_warning(past <- predict(fit, warm, threshold = 1.05), "starts at or below")
  expect_equal(unlist(past), c(0, 0, 0), ignore_attr = TRUE)
})

test_that("the warning on mixing names the diagnostic, its limit and a remedy", {
  expect_length(sampling_warnings(fit), 0)
  with_value <- function(term, diagnostic, value) {
    fit$sampling$mixing[startsWith(fit$sampling$mixing$term, term), diagnostic] <- value
    sampling_warnings(fit)
  }
  expect_match(
    with_value("life at temperature_c = 35", "rhat", 1.03),
    "R-hat of life at temperature_c = 35 is 1.03, and should be at most 1.02.*`draws` to 4000"
  )
  expect_length(with_value("sigma_white", "rhat", 1.03), 0)
  expect_match(with_value("sigma_white", "ess_bulk", 90), "size of sigma_white is 90.*at least 100")
  expect_match(with_value("arrhenius", "ess_bulk", 390), "is 390, and should be at least 400")
  fit$draws$scales["sigma", ] <- sort(fit$draws$scales["sigma", ])
  fit$sampling$mixing <- mixing_table(watched_draws(fit))
  expect_match(sampling_warnings(fit), "not mixed.* of sigma is")
})

test_that("divergences in over 1 % of the moves raise a warning", {
  fit$sampling$divergences <- 0.01 * chain_count * fit$sampling$moves
  expect_length(sampling_warnings(fit), 0)
  fit$sampling$divergences <- 2 * fit$sampling$divergences
  fit$warnings <- c(convergence = sampling_warnings(fit))
  expect_warning(
    raise_fit_warnings(fit, "convergence"), "2 ?% of the sampler's moves diverged",
    class = "cyclelife_convergence"
  )
})

test_that("every draw has a name, and the named parts add up to a level's life", {
  draws <- posterior::as_draws_matrix(as_draws(fit, variables = "all"))
  expect_equal(anyDuplicated(colnames(draws)), 0)
  expect_true(all(rownames(fit$draws$shared) %in% colnames(draws)))
  expect_equal(c(draws[, "cell_life[C03]"]), fit$cell_draws$cells["cell_life", "C03", ])
  expect_false("cell_life[C03]" %in% posterior::variables(as_draws(fit, variables = "shared")))
  x <- inverse_kt(fit$levels$temperature_c[[2]])
  rebuilt <- draws[, "(Intercept)"] + x * draws[, "arrhenius(temperature_c)"] +
    draws[, "lack_of_fit[2]"] + draws[, "level_rough[2]"]
  lives <- reference_lives(
    fit, take_sites(fit$sites, 2), cbind(1), fit$draws$shared, c("start", "break_in")
  )
  expect_equal(c(rebuilt), log(c(lives) * fit$units[[1]]), tolerance = 1e-6)
  expect_refusal(as_draws(fit, variables = "cells"), "variables")
})

test_that("a term is known by its function, whatever that is called", {
  inverse_temperature <- arrhenius
  renamed <- fit_storage(simulated_storage, capacity ~ inverse_temperature(round(temperature_c)))
  expect_equal(renamed$hierarchy$losses$main$terms[-1], fit$hierarchy$losses$main$terms[-1])
  expect_output(print(renamed), "Activation energy: 0[.]")
  by_hand <- fit_storage(simulated_storage, capacity ~ I(1 / (temperature_c + 273.15)))
  expect_equal(by_hand$hierarchy$losses$main$terms$span, 3 * 8.617333262e-5, tolerance = 1e-6)
  expect_false(any(grepl("Activation", capture.output(print(by_hand)))))
})

test_that("division by the first value leaves little to the cells' starts, unless a prior is set", {
  relative <- transform(simulated_storage, capacity = ave(capacity, cell, FUN = \(y) y / y[[1]]))
  start_prior <- function(...) {
    scales <- unsampled(by_storage, relative, prior = degradation_prior(...))$hierarchy$scales
    unlist(scales[scales$scale == "cell_start", -1])
  }
  expect_equal(start_prior(), c(median = 0.002, sdlog = 0.5))
  expect_equal(start_prior(cell_start = 0.02), c(median = 0.02, sdlog = 1))
})

test_that("the diagnosis sees a wrong curve, and every plot draws", {
  wrong <- quietly(fit_storage(simulated_storage, curve = "linear"))
  expect_false(all(diagnose(wrong)$assumptions$holds))
  expect_gt(diff(anova(fit, wrong)$AIC), 100)
  for (type in c("response", "life", "cells", "residuals", "predictive")) {
    expect_draws(autoplot(fit, 0.8, room, type = type))
  }
})

test_that("priors print, and bad ones are refused by name", {
  prior <- degradation_prior(cell_life = distributional::dist_lognormal(log(0.2), 0.1))
  expect_output(print(prior), "cell_life +0.2")
  expect_close(coef(fit_storage(simulated_storage, prior = prior))[["sd_cell_life"]], 0.2, 0.1)
  expect_refusal(degradation_prior(cel_life = 1), "cel_life")
  expect_refusal(degradation_prior(lack_of_fit = -1), "lack_of_fit")
  expect_refusal(degradation_prior(list(0.4)), "name")
  expect_refusal(degradation_prior(list(x = distributional::dist_gamma(1, 1))), "dist_normal")
  unknown <- degradation_prior(list(temperature_c = 0.4))
  expect_refusal(fit_storage(simulated_storage, prior = unknown), "no term of this model")
})

test_that("real cracks that rise on a clock of fractions give their median life", {
  skip_if_not_installed("nlme")
  cracks <- degradation_model(relLength ~ 1, nlme::Fatigue, time = "cycles", unit = "Path")
  expect_close(eop(cracks, 1.6 / 0.9)$estimate, 0.115, 0.07)
})
