set.seed(1)
stored <- fit_storage(simulated_storage, draws = 400)
warm <- data.frame(temperature_c = 45)
limit_columns <- c("estimate", "conf.low", "conf.high")

# A fit whose draws are all one draw, so that its predictions are that draw's population. The drift
# of a level is drawn beside each draw, so it is held at 0.
with_one_draw <- function(fit, draw = 7) {
  fit$draws <- take_draws(fit$draws, rep(draw, ncol(fit$draws$shared)))
  fit$draws$scales["level_drift", ] <- 0
  if (!is.null(fit$sudden)) fit$sudden$draws[] <- fit$sudden$draws[, draw]
  fit
}

# The lives of many single cells, each found by its own crossing.
simulated_lives <- function(fit, newdata, threshold, profile = NULL, count = 40000) {
  schedule <- prediction_cases(fit, newdata, profile, FALSE, "life")$schedule(1)
  cells <- single_cells(fit, schedule, count)
  wear <- wear_lives(cells, to_working(fit$scale, threshold), new_executor())
  on_clock(fit, pmin(wear, drawn_deaths(fit, schedule, count)))
}

test_that("each draw's population is that of 40,000 simulated cells", {
  two_clocks <- two_clock_case()
  # One draw of each fit is used, so its few draws need not have mixed.
  knee <- with_seed(1, quietly(degradation_model(by_temperature, simulated_knee, draws = 100)))
  linear <- quietly(fit_storage(simulated_storage, curve = "linear", draws = 100))
  cases <- list(
    list(stored, warm, 0.8), list(stored, warm, 0.7),
    list(stored, NULL, 0.8, data.frame(days = c(0, 200), temperature_c = c(55, 35))),
    list(knee, simulated_knee[1, "temperature_c", drop = FALSE], 0.8),
    list(linear, warm, 0.8),
    list(fit_case(two_clocks), data.frame(days = 1, efc = 3, temperature_c = 40, dod = 1), 0.8)
  )
  for (case in cases) {
    fit <- with_one_draw(case[[1]])
    profile <- case[4][[1]]
    lives <- quietly(simulated_lives(fit, case[[2]], case[[3]], profile))
    p <- c(0.005, 0.1, 0.5, 0.9)
    found <- quietly(b_life(fit, case[[2]], p, case[[3]], profile = profile))
    # Four binomial errors, and a whole cycle.
    slack <- 4 * sqrt(p * (1 - p) / 40000) + 0.03 * pmin(p, 1 - p)
    expect_true(all(ecdf(lives)(found$estimate) > p - slack))
    expect_true(all(ecdf(lives)(found$estimate - !fit$checkups) < p + slack))
    # What is left of the interval is the quadrature's own noise.
    expect_lt(found$std.error[[2]], 0.1 * IQR(lives))
    working <- quietly(reliability(fit, case[[2]], found$estimate, case[[3]], profile = profile))
    expect_lt(max(abs(working$estimate - 1 + ecdf(lives)(found$estimate)) / slack), 1)
  }
})

test_that("the bound on B10 is below the predictive 10 % point, and agrees with the reliability", {
  use <- data.frame(temperature_c = 25)
  bound <- b_life(stored, use, threshold = 0.8, level = 0.9, side = "lower")
  expect_equal(bound$conf.high, Inf)
  expect_lt(bound$conf.low, predict(stored, use, threshold = 0.8, type = "quantile", probs = 0.1))
  expect_equal(b_life(stored, use, threshold = 0.8, level = 0.8)$conf.low, bound$conf.low)
  working <- reliability(stored, use, bound$conf.low, 0.8, level = 0.9, side = "lower")
  expect_equal(c(working$conf.low, working$conf.high), c(0.9, 1), tolerance = 2e-3)
  pack <- b_life(stored, use, threshold = 0.8, series = 12)
  expect_equal(pack[-2], b_life(stored, use, 1 - 0.9^(1 / 12), 0.8)[-2])
  cell <- reliability(stored, use, 1500, 0.8)
  expect_equal(
    reliability(stored, use, 1500, 0.8, series = 12)[limit_columns], cell[limit_columns]^12,
    tolerance = 1e-3
  )
})

test_that("a comparison draws both conditions together", {
  use <- data.frame(temperature_c = 25)
  found <- compare_lives(stored, data.frame(temperature_c = c(25, 26, 45)), use, 0.8)
  expect_equal(unlist(found[1, limit_columns]), c(1, 1, 1), ignore_attr = TRUE, tolerance = 1e-6)
  factors <- acceleration_factor(stored, use, found[2:3, 1, drop = FALSE], 0.8)
  expect_close(
    1 / unlist(found[2:3, limit_columns[c(1, 3, 2)]]), unlist(factors[limit_columns]), 0.1
  )
  expect_refusal(compare_lives(stored, warm, rbind(use, use), 0.8), "one complete row")
  expect_refusal(compare_lives(stored, warm, data.frame(x = 1), 0.8), "`reference` has no column")
})

test_that("results keep the order of the rows and the place of an NA, for both models", {
  new <- data.frame(note = "x", temperature_c = c(50, NA, 40, 50))
  ask <- list(
    function(f, new, ...) f(stored, new, ..., threshold = 0.8),
    function(f, new, ...) f(life_model(by_lives, withr::with_seed(1, censored_lives())), new, ...)
  )
  for (decide in ask) {
    found <- decide(b_life, new, p = c(0.5, 0.1))
    expect_named(found, c("temperature_c", "p", "estimate", "std.error", "conf.low", "conf.high"))
    expect_equal(
      found[1:2], data.frame(temperature_c = rep(new$temperature_c, each = 2), p = c(0.5, 0.1))
    )
    expect_equal(is.na(found$conf.high), is.na(found$temperature_c))
    expect_equal(found[6, ], decide(b_life, new[3, ], p = 0.1), ignore_attr = TRUE)
    expect_equal(dim(decide(reliability, new[0, ], time = 1:2)), c(0, 6))
    expect_equal(decide(reliability, new[1, ], time = 0)$conf.low, 1)
    counts <- decide(warranty, cbind(new, age = 100, count = 10), horizon = 300)
    expect_equal(is.na(counts$.pred_upper), is.na(new$temperature_c))
    expect_equal(attr(counts, "total")$.pred_upper, NA_real_)
    expect_equal(dim(decide(warranty, cbind(new, age = 1, count = 1)[0, ], horizon = 3)), c(0, 3))
    expect_refusal(decide(b_life, new, p = 10), "0.1 for B10")
    expect_refusal(decide(b_life, new, side = "upper"), "`side`")
    expect_refusal(decide(reliability, new, time = -1), "`time`")
    expect_refusal(decide(reliability, new, time = 5, series = 0.5), "`series`")
  }
  expect_refusal(b_life(stored, warm), "`threshold` is missing")
  expect_refusal(b_life(stored, warm, threshold = 0.8, method = "wald"), "posterior")
  expect_refusal(b_life(lm(dist ~ speed, cars)), "life_model")
  expect_refusal(
    b_life(readRDS(test_path("saved", "format-1-htrp.rds"))$fit, threshold = 0.8), "update"
  )
  expect_unsupported(b_life(stored, data.frame(temperature_c = 0), threshold = 0.8), "far outside")
})

test_that("decisions do not depend on the threads, and leave the generator alone", {
  before <- .Random.seed
  units <- cbind(warm, age = 500, count = 100)
  ask <- function(threads) {
    list(
      b_life(stored, warm, 0.1, 0.8, threads = threads),
      warranty(stored, units, 100, 0.8, threads = threads)
    )
  }
  expect_identical(ask(1), ask(2))
  expect_identical(.Random.seed, before)
})

test_that("with a known population the warranty's counts are binomial, given survival so far", {
  # Ten thousand times the units leave no doubt about the fit.
  sure <- life_model(Surv(days, failed) ~ 1, cbind(censored_lives(), n = 1e4), weights = n)
  failed <- function(time) pweibull(time, coef(sure)[["shape"]], exp(coef(sure)[[1]]))
  units <- data.frame(age = c(0, 400, 800, 600), count = c(500, 300, 40, 0))
  chance <- (failed(units$age + 200) - failed(units$age)) / (1 - failed(units$age))
  found <- warranty(sure, units, 200, level = 0.9)
  expect_equal(found$.pred, units$count * chance)
  expect_lte(max(abs(found$.pred_lower - qbinom(0.05, units$count, chance))), 1)
  expect_lte(max(abs(found$.pred_upper - qbinom(0.95, units$count, chance))), 1)
  spread <- qnorm(0.95) * sqrt(sum(units$count * chance * (1 - chance)))
  expect_lte(max(abs(unlist(attr(found, "total")) - sum(found$.pred) - c(0, -spread, spread))), 1)
  expect_equal(warranty(sure, units, 200, series = 3)$.pred, units$count * (1 - (1 - chance)^3))
  expect_match(printed(found), "In all: .*90 % prediction interval")
  expect_null(attr(found[1:2, ], "total"))
  expect_unsupported(
    warranty(sure, data.frame(age = 24000, count = 1), 200), "reach the age in row 1"
  )
  expect_refusal(warranty(sure, units[2], 200), 'no column "age"')
  expect_refusal(warranty(sure, transform(units, count = count / 7), 200), "whole numbers")
  expect_message(warranty(sure, units[1], 200), "each row is one unit")
})

test_that("the rows of a warranty share the uncertainty of the fit", {
  one <- data.frame(temperature_c = 30, age = 600, count = 20000)
  split_up <- transform(one[rep(1, 10), ], temperature_c = 30 + 1:10 / 1000, count = 2000)
  # The two are drawn apart, so their limits differ by their Monte Carlo errors.
  stored <- fit_storage(simulated_storage, draws = 4000)
  total <- function(units) unlist(attr(warranty(stored, units, 700, 0.8, level = 0.8), "total"))
  expect_equal(total(split_up), total(one), tolerance = 0.1)
  life <- predict(stored, one, threshold = 0.8, type = "distribution")
  expect_equal(total(one)[[".pred"]] / 20000, distributional::cdf(life, 1300), tolerance = 0.1)
})

test_that("the cells of one new batch share its effect, and those of all batches average it", {
  cells <- storage_test(rep(45, 24), shift = rep(c(-0.4, -0.1, 0.1, 0.4), each = 6))
  cells$lot <- rep(1:4, each = 6 * 13)
  fit <- fit_storage(cells, capacity ~ 1 + (1 | lot))
  all <- b_life(fit, NULL, 0.5, 0.8)
  named <- b_life(fit, data.frame(lot = c(1, 4, 9)), 0.5, 0.8)
  expect_equal(named$estimate[[2]] / named$estimate[[1]], exp(0.8), tolerance = 0.15)
  expect_gt(named$std.error[[3]], 1.5 * all$std.error)
  others <- compare_lives(fit, data.frame(lot = 8:9), data.frame(lot = 9), 0.8)
  expect_equal(others$conf.high > 1.5, c(TRUE, FALSE))
})

test_that("a response that levels off gives an infinite B-life, and no ratio", {
  cells <- simulated_storage
  cells$capacity <- 1 + 0.1 * expm1(
    -cells$days * cells$temperature_c / 5000
  ) + rnorm(156, sd = 0.001)
  fit <- fit_storage(cells, curve = "saturating", draws = 100)
  expect_caution(found <- without_support_warnings(b_life(fit, warm, 0.1, 0.7)), "levels off")
  expect_equal(found$estimate, Inf)
  expect_refusal(quietly(compare_lives(fit, warm, warm, 0.7)), "no ratio")
})

test_that("the degradation model draws its probability and reliability plots", {
  for (type in c("probability", "reliability", "life")) {
    expect_draws(autoplot(stored, 0.8, type = type))
  }
  expect_match(autoplot(stored, 0.8, type = "life")$labels$x, "Arrhenius scale")
})

test_that("a warranty works out each age once, whatever the order of its rows", {
  fleet <- data.frame(age = rep(0:249, 4), end = rep(0:249, 4) + 365)
  blocks <- row_blocks(rep(1, 1000), fleet)
  expect_setequal(unlist(blocks), 1:1000)
  expect_lte(sum(lengths(lapply(blocks, function(rows) unique(fleet$age[rows])))), 253)
})

test_that("limits are R's own quantiles, and an undefined draw counts against both", {
  draws <- cbind(rexp(1000), c(rep(NA, 10), rexp(990)), c(rep(NaN, 30), rep(Inf, 470), rexp(500)))
  expected <- apply(draws, 2, function(x) {
    limit <- function(x, p) quantile(replace(x, is.na(x), -Inf), p, type = 1, names = FALSE)
    c(median(x, na.rm = TRUE), limit(x, 0.025), -limit(-x, 1 - 0.975))
  })
  expect_equal(summarise_drawn(draws, c(0.025, 0.975))[, -2], t(expected))
})
