# Plans for lives alone, and demonstration tests.
set.seed(1)

test_that("the best plan and the three-level plan are Meeker and Escobar's", {
  found <- plan_optimal(
    adhesive(), channels = 300, cycles = 183, p = 0.1, step = 0.05, simulations = 0
  )
  best <- subset(tidy(found), plan == "best")
  expect_equal(best$temperature_c, c(94.65, 120))
  expect_equal(best$cells, round(300 * c(0.706, 0.294)))
  expect_equal(round(found$plans$std.error[[1]], 4), 0.3797)
  expect_false(is.unsorted(found$plans$std.error))
  compromise <- subset(tidy(found), plan == "compromise")
  expect_equal(c(nrow(compromise), sum(compromise$cells), min(compromise$cells)), c(3, 300, 60))
  split <- data.frame(temperature_c = c(78, 98, 120), cells = c(156, 60, 84))
  three <- plan_test(adhesive(), stresses = split, cycles = 183, p = 0.1, simulations = 10)
  expect_equal(c(round(three$std.error, 4), three$cost), c(0.4378, 300 * 183))
  expect_draws(autoplot(found))
  expect_match(printed(found), "equal split.*if the planning values are wrong")
  # Wrong planning values are other planning values.
  longer <- adhesive()
  longer$life <- 2 * 183
  again <- plan_test(longer, stresses = best, cycles = 183, p = 0.1, simulations = 10)
  expect_equal(again$std.error, with(found$sensitivity, best[truth == "lives twice as long"]))
})

test_that("the large-sample error is that of survreg() on a large simulated test", {
  values <- adhesive()
  temperature_c <- rep(c(85, 120), each = 20000)
  scale <- 183 / (-log(0.999))^(1 / 1.667) * exp(
    0.726 * (inverse_kt(temperature_c) - inverse_kt(50))
  )
  lives <- rweibull(40000, 1.667, scale)
  for (every in list(NULL, 61)) {
    step <- every %||% 1e-4
    lower <- pmin(step * floor(lives / step), 183)
    seen <- survival::Surv(
      replace(lower, lower == 0, NA), ifelse(lives < 183, lower + step, NA), type = "interval2"
    )
    peer <- survival::survreg(seen ~ arrhenius(temperature_c))
    expected <- predict(peer, data.frame(temperature_c = 50), "uquantile", p = 0.1, se.fit = TRUE)
    found <- plan_test(
      values, stresses = c(85, 120), cells = 200, cycles = 183, every = every, p = 0.1,
      simulations = 10
    )
    expect_close(found$std.error / 10, expected$se.fit, 0.05)
  }
})

test_that("a lack of fit leaves an error that cells cannot remove, and that the intervals miss", {
  plan <- function(lack_of_fit) {
    plan_test(
      adhesive(lack_of_fit), stresses = c(100, 120), cells = 500, cycles = 2000, level = 0.9,
      simulations = 60
    )
  }
  exact <- plan(0)
  bent <- plan(0.15)
  expect_gt(exact$coverage, 0.8)
  expect_lt(bent$coverage, 0.6)
  expect_match(printed(bent), "hold less often than they say")
  life <- attr(bent, "about")$life
  expect_close(c(exact$rmse, bent$rmse) / life, c(exact$std.error, bent$std.error), 0.3)
  expect_close(exact$width / life, 2 * qnorm(0.95) * exact$std.error, 0.1)
})

test_that("two stresses get a design that no random one beats", {
  values <- planning_values(
    ~ arrhenius(temperature_c) + log(charge_c), data.frame(temperature_c = 25, charge_c = 0.5),
    data.frame(temperature_c = 60, charge_c = 3), life = 3000, slopes = c(0.4, -0.6), scatter = 0.3
  )
  found <- plan_optimal(values, channels = 24, cycles = 800, simulations = 0)
  expect_equal(as.vector(tapply(found$designs$cells, found$designs$plan, sum)), rep(24, 3))
  expect_equal(sum(found$designs$plan == "compromise"), 4)
  expect_true(all(found$designs$temperature_c <= 60 & found$designs$charge_c <= 3))
  planner <- new_planner(values, NULL, NULL, NULL, NULL, 100)
  random <- replicate(40, {
    levels <- data.frame(temperature_c = runif(4, 25, 60), charge_c = runif(4, 0.5, 3))
    plan <- list(
      rows = 1:4, counts = c(rmultinom(1, 20, runif(4))) + 1, times = planner$times(800, NULL)
    )
    plan_error(planner, levels, plan)
  })
  expect_lt(found$plans$std.error[[1]], min(random, found$plans$std.error[[3]]))
})

test_that("a running test of lives narrows as its expected failures say", {
  # So few of the exponential lives end that the failures grow in step with the time.
  lives <- rexp(3000, 1 / 1e5)
  seen <- data.frame(hours = pmin(lives, 1000), failed = lives <= 1000)
  fit <- life_model(Surv(hours, failed) ~ 1, seen, "exponential")
  requirement <- list(life = b_life(fit)$estimate / 1.15, p = 0.1, confidence = 0.9)
  found <- plan_extension(fit, more = c(1000, 3000), requirement = requirement, simulations = 40)
  expect_equal(found$option, c("now", rep("more time", 3), "more cells"))
  expect_close(found$narrowing[c(2, 3, 5)], 1 / sqrt(c(2, 4, 5.5)), 0.08)
  expect_equal(found$decided[[1]], 0)
  expect_gt(found$met[[4]], max(found$not_met[[4]], found$met[[2]]))
  expect_draws(autoplot(found))
})

test_that("impossible plans are refused by name", {
  values <- adhesive()
  optimal <- function(...) plan_optimal(values, ..., simulations = 0)
  expect_refusal(optimal(channels = 2, cycles = 183), "cannot fill the 3 levels")
  expect_refusal(optimal(channels = 30, cycles = 0.01), "no design fixes the life")
  expect_refusal(optimal(channels = 30, cycles = 183, highest = 50), "must differ")
  expect_refusal(optimal(channels = 30, cycles = 183, step = 100), "too few set points")
  expect_refusal(optimal(cycles = 183), "`channels` is missing")
  expect_refusal(plan_test(values, stresses = 100), "cannot tell")
  expect_refusal(plan_test(values, 0.8), "their own `threshold`")
  expect_refusal(plan_test(lm(dist ~ speed, cars)), "planning_values")
  expect_refusal(plan_test(published, 0.8, use, 1:2, every = 10), "takes no `every`")
  expect_refusal(plan_extension(values), "`fit` must be")
  ends <- list(data.frame(x = 1), data.frame(x = 3))
  expect_refusal(planning_values(~x, ends[[1]], ends[[2]], 100, c(1, 2), 0.2), "`slopes`")
  expect_refusal(planning_values(~x, ends[[1]], ends[[1]], 100, 1, 0.2), "two values")
  expect_refusal(planning_values(y ~ x, ends[[1]], ends[[2]], 100, 1, 0.2), "one-sided")
  finished <- life_model(Surv(life) ~ 1, data.frame(life = 1:9))
  expect_refusal(plan_extension(finished), "No cell is still on test")
})

test_that("demonstrations have the textbook's sizes, and are the least that suffice", {
  expect_equal(plan_demonstration(0.9)$cells, 29)
  expect_equal(plan_demonstration(0.999)$cells, 2995)
  expect_equal(plan_demonstration(0.999, time = 3, shape = 1)$cells, 999)
  for (trial in 1:20) {
    risk <- runif(1, 0.01, 0.3)
    confidence <- runif(1, 0.6, 0.99)
    shape <- runif(1, 0.7, 4)
    found <- plan_demonstration(1 - risk, confidence, 0:3, 800, 300, NULL, 4, shape, good = 0.995)
    failing <- function(reliability) 1 - reliability^((300 * 4 / 800)^shape)
    expect_true(all(pbinom(0:3, found$cells, failing(1 - risk)) <= 1 - confidence))
    expect_true(all(pbinom(0:3, found$cells - 1, failing(1 - risk)) > 1 - confidence))
    expect_equal(found$pass, pbinom(0:3, found$cells, failing(0.995)))
  }
  expect_draws(autoplot(found))
})

test_that("a passed demonstration gives life_model() just the bound that was planned", {
  for (distribution in c("weibull", "lognormal")) {
    plan <- plan_demonstration(
      0.9, 0.9, life = 800, cells = 6, acceleration = 2, shape = 0.8, distribution = distribution
    )
    passed <- data.frame(cycles = rep(2 * plan$time, 6), failed = 0)
    fit <- quietly(life_model(Surv(cycles, failed) ~ 1, passed, distribution, shape = 0.8))
    expect_equal(b_life(fit, level = 0.9, side = "lower")$conf.low, 800, tolerance = 1e-4)
    expect_equal(plan$confidence, 0.9)
  }
  expect_refusal(plan_demonstration(0.9, cells = 5), "`shape` is missing")
  expect_refusal(plan_demonstration(0.9, time = 2), "`shape` is missing")
  expect_refusal(plan_demonstration(0.9, failures = 5, cells = 5, shape = 2), "fewer than 5")
  expect_refusal(plan_demonstration(90), "`reliability`")
  expect_refusal(plan_demonstration(0.9, time = 1e-9, shape = 3), "so short")
})
