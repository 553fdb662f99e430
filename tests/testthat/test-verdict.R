set.seed(1)

needs <- function(life, p = 0.1, confidence = 0.9, ...) {
  list(life = life, p = p, confidence = confidence, ...)
}
at <- function(temperature_c, ...) data.frame(temperature_c, ...)
judged <- function(fit, newdata, life, threshold = 0.8, ...) {
  quietly(verdict(fit, newdata, needs(life), threshold, ...))
}
judged_lives <- function(fit, newdata, ...) quietly(verdict(fit, newdata, needs(...)))

# Units that fail at the quantiles of a Weibull of shape 6, so that no seed is involved.
even_lives <- function(each = 30, temperatures = c(35, 45, 55)) {
  temperature_c <- rep(temperatures, each = each)
  data.frame(temperature_c, days = qweibull(ppoints(each), 6, storage_life(temperature_c)))
}
by_days <- Surv(days) ~ arrhenius(temperature_c)

stored <- fit_storage(simulated_storage)

test_that("a verdict has the bounds of b_life(), and only its own row's reasons", {
  found <- judged(stored, at(c(35, 55, -10)), 650)
  columns <- c("temperature_c", "estimate", "std.error", "conf.low", "conf.high")
  bounds <- quietly(b_life(stored, at(c(35, 55, -10)), threshold = 0.8, level = 0.8))
  expect_equal(as.list(found)[columns], as.list(bounds)[columns])
  expect_equal(found$verdict[1:2], c("met", "not met"))
  expect_equal(found$reasons[[1]], "")
  expect_match(found$reasons[[3]], "temperature_c = -10")
  expect_match(printed(found), "B10 is at least 650 days.*Row 3: ")
  expect_equal(judged(stored, NULL, 650)$temperature_c, c(35, 45, 55))
  shipped <- data.frame(days = c(0, 100), temperature_c = c(55, 35))
  expect_equal(
    judged(stored, NULL, 100, profile = shipped)$conf.low,
    quietly(b_life(stored, threshold = 0.8, level = 0.8, profile = shipped))$conf.low
  )
  expect_refusal(verdict(stored, at(35), needs(650), 0.8, pack = 12), "battery_pack")
  expect_refusal(verdict(stored, at(35), threshold = 0.8), "`requirement`")
  expect_refusal(verdict(stored, at(35), needs(650)), "`threshold`")
  expect_refusal(verdict(stored, at(NA_real_), needs(650), 0.8), "missing values")
  expect_refusal(verdict(lm(dist ~ speed, cars), NULL, needs(650)), "must be from")
})

test_that("a margin within the Monte Carlo error is undecided, and asks for more draws", {
  bound <- judged(stored, at(30), 100)$conf.low
  found <- judged(stored, at(30), 0.995 * bound)
  expect_equal(found$verdict, "undecided")
  expect_gt(as.numeric(sub(".*draws = ([0-9]+).*", "\\1", found$reasons)), 200)
  expect_equal(judged(stored, at(30), 0.7 * bound)$verdict, "met")
  # Only the lower bound decides a requirement that is met.
  bounds <- data.frame(
    conf.low = 900, conf.high = 2000, error_low = 0.01, error_high = 5, verdict = "met"
  )
  expect_null(monte_carlo_objection(stored, bounds, needs(100)))
})

test_that("a threshold on another scale is refused, or decides nothing", {
  expect_refusal(verdict(stored, at(35), needs(650), 80), "on the scale of `capacity`")
  expect_refusal(report(stored, tempfile(), 80, backtest = FALSE), "on the scale of `capacity`")
  found <- judged(stored, at(35), 650, threshold = 0.2)
  expect_equal(found$verdict, "undecided")
  expect_match(found$reasons, "on the scale of `capacity`")
  loss <- quietly(fit_storage(transform(simulated_storage, capacity = 1 - capacity), draws = 100))
  expect_match(judged(loss, at(35), 650, threshold = 20)$reasons, "on the scale of `capacity`")
})

test_that("the test of early failures has the gamma probabilities, worked by hand", {
  # Three units with residuals of 0.01 and 0.02, which failed, and 0.5, which did not. The times on
  # test are 0.03 and 0.05, and the weights of the correction 1 and 1/2 over 1 + 1/2 + 1/3.
  seen <- list(
    lives = data.frame(failed = c(FALSE, TRUE, TRUE), count = 1),
    most = cbind(c(0.5, 0.02, 0.01)) / hazard_tolerance
  )
  found <- test_too_short(seen, 1:3)
  expect_equal(found$p_values, 2 * 11 / 6 * (1 - exp(-0.05) * 1.05))
  expect_equal(found$rows, 3:2)
  expect_equal(test_too_short(seen, 1:3, c(0, 1))$p_values, 11 / 6 * (1 - exp(-0.03)))
})

test_that("early failures are named, and bar a verdict on the tail unless they are too few", {
  lives <- even_lives()
  expect_true(all(diagnose(life_model(by_days, lives))$agreement$holds))
  expect_equal(judged_lives(life_model(by_days, lives), at(30), 100, 0.01)$verdict, "met")
  lives$days[c(61, 62)] <- c(1, 2)
  fit <- life_model(by_days, lives)
  checks <- diagnose(fit)
  expect_equal(checks$lives$row[checks$lives$outlier == "early"], c(61, 62))
  expect_equal(checks$by_condition$holds, c(TRUE, TRUE, FALSE))
  expect_match(printed(checks), "early failures .* row 61 failed by 1, row 62 failed by 2")
  expect_match(printed(summary(fit)), "early failures")
  expect_draws(autoplot(checks, type = "lives"))
  found <- judged_lives(fit, at(30), 100, 0.01)
  expect_gt(found$conf.low, 100)
  expect_equal(found$verdict, "undecided")
  expect_match(found$reasons, "row 61")
  # Two in ninety leave room in a B30 far from where they failed, but not near there.
  expect_equal(judged_lives(fit, at(c(35, 54)), 100, 0.3)$verdict, c("met", "undecided"))
})

test_that("a row of several units counts as that many rows", {
  grouped <- data.frame(days = c(2, 400, 500, 600, 700), failed = c(1, 1, 1, 1, 0), count = 2:6 * 3)
  single <- grouped[rep(1:5, grouped$count), ]
  p_values <- function(...) {
    diagnose(life_model(Surv(days, failed) ~ 1, ..., shape = 4))$agreement$p.value[1:3]
  }
  expect_equal(log(p_values(grouped, weights = count)), log(p_values(single)), tolerance = 0.02)
})

test_that("cells that outlive the fit bar a verdict near them", {
  lives <- even_lives(10, seq(25, 65, 5))
  lives$days <- lives$days * ifelse(lives$temperature_c == 45, 2, 1)
  fit <- life_model(by_days, lives, "lognormal")
  found <- judged_lives(fit, at(45), 1000)
  expect_lt(found$conf.high, 1000)
  expect_equal(found$verdict, "undecided")
  expect_match(found$reasons, "At temperature_c = 45, the lives are longer")
})

test_that("a cell that fails long before the rest is never signed off in silence", {
  cells <- storage_test(rep(c(25, 45, 55), each = 4))
  knee <- 0.2 * (pmax(cells$days - 300, 0) / 300)^2
  cells$capacity <- cells$capacity - knee * (cells$cell == "C01")
  fit <- quietly(fit_storage(cells))
  found <- judged(fit, at(25), 1000)
  expect_false(found$verdict == "met")
  expect_match(found$reasons, "Of 4 cells .* 1 fell short .*\"C01\"")
  checks <- diagnose(fit, 0.8)
  expect_equal(checks$lives$life, observed_life(capacity ~ 1, cells, 0.8, time = "days")$life)
  expect_draws(autoplot(checks))
  expect_null(diagnose(fit)[["lives"]])
  expect_refusal(autoplot(diagnose(fit), "lives"), "threshold")
})

test_that("enough cells that fall short refute a requirement, whatever the fit says", {
  lives <- rbind(even_lives(), at(40, days = c(20, 25, 30)))
  fit <- life_model(by_days, lives, shape = 6)
  found <- judged_lives(fit, at(c(40, 40.5)), 100)
  expect_true(all(found$conf.low > 100))
  expect_equal(found$verdict, c("not met", "undecided"))
  expect_match(found$reasons[[2]], "Of 3 units tested next to this condition, 3 fell short")
})

test_that("cells on two clocks and in steps are judged under their own use", {
  both <- quietly(fit_storage(two_clock_test(), cycling = efc ~ log(dod), draws = 100))
  checks <- diagnose(both, 0.92)
  expect_true(all(checks$by_condition$holds))
  failed <- checks$lives[checks$lives$failed, ]
  expect_close(failed$.pred, failed$life, 0.25)
  use <- at(c(55, 25), days = 10, efc = c(0, 30), dod = c(NA, 1))
  expect_match(judged(both, use, 470, 0.96)$reasons, "Of 1 cell tested at this condition")
  steps <- diagnose(quietly(fit_storage(step_test(), draws = 100)), 0.84)
  expect_true(all(steps$by_condition$holds))
  failed <- steps$lives[steps$lives$failed, ]
  expect_close(failed$.pred, failed$life, 0.25)
})

test_that("a prior is named as an assumption, and bars a verdict if the data contradict it", {
  with_energy <- function(energy, cells = simulated_storage) {
    prior <- degradation_prior(list(`arrhenius(temperature_c)` = energy), lack_of_fit = 0)
    quietly(fit_storage(cells, prior = prior))
  }
  right <- judged(with_energy(distributional::dist_normal(0.4, 0.05)), at(30), 500)
  expect_equal(right$verdict, "met")
  expect_match(right$reasons, "assumed: a coefficient of arrhenius.*0.4.*lack_of_fit = 0")
  fit <- with_energy(0.9)
  state <- .Random.seed
  wrong <- judged(fit, at(30), 500)
  expect_identical(.Random.seed, state)
  expect_equal(wrong$verdict, "undecided")
  expect_match(wrong$reasons, "fixed at 0.9, but the data alone give 0.[34]")
  one_level <- with_energy(0.9, subset(simulated_storage, temperature_c == 45))
  expect_match(judged(one_level, at(35), 500)$reasons, "fixed at 0.9. That was not checked")
  known <- function(x) judged_lives(life_model(by_days, even_lives(), shape = x), at(30), 50)
  expect_equal(known(6)$verdict, "met")
  wrong <- known(3)
  expect_equal(wrong$verdict, "undecided")
  expect_match(wrong$reasons, "assumes a shape of 3, but the data alone give 6")
})

test_that("a life that peaks among the levels is not extrapolated", {
  temperatures <- rep(c(10, 25, 45, 55), each = 3)
  fit <- quietly(fit_storage(storage_test(temperatures, shift = -2 * (temperatures == 10))))
  found <- judged(fit, at(c(0, 45)), 50)
  expect_equal(found$verdict, c("undecided", "met"))
  expect_match(found$reasons[[1]], "contradict the life-stress relationship towards .* = 10")
})

test_that("a demonstration that passes its plan is met, and one with a unit fewer is not", {
  passed <- function(cells, hours, reliability, ...) {
    units <- data.frame(hours, failed = 0, cells)
    fit <- quietly(life_model(Surv(hours, failed) ~ 1, units, weights = cells, ...))
    judged_lives(fit, NULL, 800, 1 - reliability)$verdict
  }
  # 0.9^22 and 0.99^230 are the first powers under 0.1.
  expect_equal(c(passed(22, 800, 0.9), passed(21, 800, 0.9)), c("met", "undecided"))
  expect_equal(c(passed(230, 800, 0.99), passed(229, 800, 0.99)), c("met", "undecided"))
  hours <- 800 * (log(0.1) / 12 / log(0.9))^(1 / 5)
  expect_equal(passed(12, hours, 0.9, shape = 5), "met")
  expect_equal(passed(12, 0.999 * hours, 0.9, shape = 5), "undecided")
})

test_that("without a maximum, a bound is where the likelihood has fallen to a tenth", {
  # Four units fail between two inspections. A grid finds the least B10 that is likely enough.
  units <- data.frame(lower = 400, upper = 500, count = 4)
  fit <- quietly(life_model(Surv(lower, upper, type = "interval2") ~ 1, units, weights = count))
  grid <- expand.grid(b10 = seq(300, 500, 0.5), shape = exp(seq(1, 6, 0.02)))
  working <- function(time) 0.9^((time / grid$b10)^grid$shape)
  allowed <- (working(400) - working(500))^4 >= 0.1
  expect_close(b_life(fit, level = 0.9, side = "lower")$conf.low, min(grid$b10[allowed]), 0.003)
})

test_that("a report refuses the backtest of another fit or threshold", {
  fit_to <- function(cells) atrp(capacity_ah / nominal_ah ~ temperature_c, cells, group = 10)
  fit <- fit_to(simulated_knee)
  checked <- backtest(fit, 0.8, folds = 2)
  expect_refusal(report(fit, tempfile(), 0.85, backtest = checked), "threshold of 0.8,")
  other <- fit_to(subset(simulated_knee, cycle < 300))
  expect_refusal(report(other, tempfile(), 0.8, backtest = checked), "another fit")
})

test_that("a specimen that is past the threshold at its one reading has no known life", {
  cells <- storage_test(rep(c(35, 45, 55), each = 16), 0:3 * 300)
  cells <- cells[cells$days == 300 * (as.integer(factor(cells$cell)) %% 4), ]
  checked <- quietly(backtest(quietly(fit_storage(cells, draws = 100)), 0.85, folds = 2))
  overdue <- subset(checked$cells, failed & life > .pred_upper)
  expect_gt(nrow(overdue), 10)
  expect_true(all(overdue$outcome == "undecided"))
  expect_no_match(printed(checked), "do not hold")
  checked$summary$missed[[1]] <- 10
  expect_match(printed(checked), "10 contradicted it. That is too many")
})
