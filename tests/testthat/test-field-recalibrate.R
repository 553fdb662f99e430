# Claims and readings that update the gap to service, and the review of a new fit.
withr::local_seed(1)
test <- field_test()
fit <- fit_field(test, draws = 200)
duty <- duty_cycle(seasons)
learn <- function(...) suppressMessages(quietly(recalibrate(...)))
b10 <- function(fit, ..., profile = duty) {
  quietly(b_life(fit, ..., threshold = 0.8, level = 0.9, profile = profile))
}
claims <- first_claims(seasonal_life() / 1.6)
learnt <- learn(fit, claims, 0.8, duty)
warm <- data.frame(temperature_c = 30)

test_that("the field's chains draw from a known posterior, skewed and different for each draw", {
  centres <- rep(c(-2, 1), 500)
  prior <- list(
    start = matrix(0, 2, 1000, dimnames = list(c("gap", "log_scatter"))), gaps = "gap",
    scales = c(0.5, 0.4), log_density = function(x) 0
  )
  found <- sample_field(function(x) {
    shape <- x[2, ] - 3 * (x[1, ] - centres)
    dnorm(x[1, ], centres, 0.05, log = TRUE) + 3 * shape - exp(shape)
  }, prior)
  gaps <- found$draws[1, ] - centres
  expect_null(found$fault)
  expect_gt(ks.test(gaps, pnorm, 0, 0.05)$p.value, 0.001)
  expect_gt(ks.test(exp(found$draws[2, ] - 3 * gaps), pgamma, 3)$p.value, 0.001)
})

test_that("claims give the B10 of a lognormal fit to them, and the true one", {
  steady <- first_claims(field_life(30) / 1.6, clock = identity)
  peer <- survival::survreg(
    survival::Surv(life, failed) ~ 1, steady, weights = count, dist = "lognormal"
  )
  found <- b10(learn(fit, cbind(steady, warm), 0.8), warm, p = c(0.05, 0.1), profile = NULL)
  expect_equal(
    found$estimate, predict(peer, claims[1, ], type = "quantile", p = c(0.05, 0.1)),
    tolerance = 0.015, ignore_attr = TRUE
  )
  true <- function(life, scatter) in_seasons(life * exp(scatter * qnorm(0.1)))
  expect_equal(b10(learnt)$estimate, true(seasonal_life() / 1.6, 0.15), tolerance = 0.04)
  expect_lt(with(b10(learnt), conf.high - conf.low), 0.2 * with(b10(fit), conf.high - conf.low))
  varied <- learn(fit, first_claims(seasonal_life(), 0.6), 0.8, duty)
  expect_equal(b10(varied)$estimate, true(seasonal_life(), 0.6), tolerance = 0.12)
  expect_gt(median(varied$draws$field["log_scatter", ]), log(2))
})

test_that("a fleet that has shown nothing leaves the prior", {
  young <- learn(fit_field(test, draws = 1000), cbind(warm, life = 1, failed = FALSE), 0.8)
  expect_gt(ks.test(young$draws$field[1, ] / 0.4, pt, 4)$p.value, 0.001)
  expect_gt(ks.test(young$draws$field["log_scatter", ] / 0.4, pt, 4)$p.value, 0.001)
  sound <- learn(fit, data.frame(life = 1500, failed = FALSE, count = 500), 0.8, duty)
  expect_gt(b10(sound)$conf.low, 1500)
})

test_that("the laboratory's answers stay, and another duty gains a part", {
  expect_identical(b10(learnt, warm, profile = NULL), b10(fit, warm, profile = NULL))
  expect_identical(
    predict(learnt, threshold = 0.8, what = "remaining"),
    predict(fit, threshold = 0.8, what = "remaining")
  )
  expect_identical(laboratory_fit(learnt), fit)
  other <- duty_cycle(transform(seasons, temperature_c = temperature_c + 8))
  expect_between(
    b10(learnt, profile = other)$estimate / b10(fit, profile = other)$estimate, 0.7, 0.9
  )
  new <- quietly(predict(learnt, threshold = 0.8, profile = duty, type = "quantile", probs = 0.05))
  expect_equal(c(new), max(claims$life), tolerance = 0.03)
  drawn <- quietly(simulate(learnt, 200, profile = duty, times = b10(learnt, p = 0.5)$estimate))
  expect_between(mean(drawn[startsWith(names(drawn), "sim")] < 0.8), 0.38, 0.62)
})

test_that("units without a duty make the answers at their condition those of service", {
  cool <- data.frame(temperature_c = 18)
  own <- cbind(first_claims(field_life(18) / 1.6, clock = identity), cool)
  steady <- learn(fit, own, 0.8)
  found <- b10(steady, cool, p = 0.05, profile = NULL)
  expect_equal(c(found$conf.low, found$conf.high), rep(max(own$life), 2), tolerance = 0.03)
  expect_match(attr(found, "notes")$text, "for service, as recalibrated on 50 claims", all = FALSE)
  # What the laboratory left open there must be the same in any question.
  new <- quietly(predict(steady, cool, threshold = 0.8, type = "quantile", probs = 0.05))
  expect_equal(c(new), max(own$life), tolerance = 0.03)
  expect_equal(diagnose(steady, 0.8)$lives, diagnose(fit, 0.8)$lives)
})

test_that("the same claims do not count twice", {
  expect_message(
    expect_message(again <- recalibrate(learnt, claims, 0.8, duty), "replace the earlier 50"),
    "moved by -"
  )
  expect_identical(again, learnt)
  expect_warning(
    suppressMessages(recalibrate(learnt, claims[-(1:3), ], 0.8, duty)), "not only the new ones"
  )
  expect_refusal(learn(fit, cbind(claims, cell = "a"), 0.8, duty), "count twice")
  expect_warning(update(learnt, draws = 100), "not recalibrated")
})

test_that("a field that contradicts the laboratory, or whose claims are not wear, is warned of", {
  expect_false("field" %in% names(learnt$warnings))
  expect_warning(
    far <- suppressMessages(recalibrate(fit, transform(claims, life = life / 6), 0.8, duty)),
    "contradicts the laboratory", class = "cyclelife_field"
  )
  expect_equal(b10(far)$estimate, b10(learnt)$estimate / 6, tolerance = 0.05)
  needed <- list(life = 50, p = 0.1, confidence = 0.9)
  expect_match(quietly(verdict(far, NULL, needed, 0.8, duty))$reasons, "contradicts the laboratory")
  early <- function(count) {
    rbind(data.frame(life = seq(5, 200, length.out = count), failed = TRUE, count = 1), claims)
  }
  expect_equal(
    b10(learn(fit, early(1), 0.8, duty))$estimate, b10(learnt)$estimate, tolerance = 0.01
  )
  expect_match(learn(fit, early(25), 0.8, duty)$warnings[["field"]], "not those of wear")
})

test_that("claims may be of packs, of a mix, of named duties, or on another clock", {
  reached <- function(fit, ...) b10(fit, p = 0.05, ...)$estimate / max(claims$life)
  pack <- battery_pack(12)
  expect_equal(
    reached(learn(fit, claims, 0.8, duty, pack = pack), pack = pack), 1, tolerance = 0.02
  )
  hot <- duty_cycle(transform(seasons, temperature_c = temperature_c + 8))
  mix <- duty_mix(list(duty, hot), c(0.7, 0.3))
  expect_equal(reached(learn(fit, claims, 0.8, mix), profile = mix), 1, tolerance = 0.02)
  two <- rbind(cbind(claims, duty = "mild"), transform(claims, life = life / 2, duty = "hot"))
  named <- learn(fit, two, 0.8, duties = list(mild = duty, hot = hot))
  expect_equal(c(reached(named), reached(named, profile = hot)), c(1, 0.5), tolerance = 0.02)
  yearly <- convert_clock(learnt, "years")
  expect_equal(reached(yearly) * 365.25, reached(learnt), tolerance = 1e-3)
  expect_draws(autoplot(yearly, type = "field"))
})

test_that("a fit with cells under duties has the B5 that the claims showed", {
  driven <- cbind(field_units(rep(30, 3), seq(0, 540, 90), name = "D"), duty = "year")
  taught <- quietly(
    fit_field(rbind(cbind(test, duty = NA), driven), duties = list(year = duty), draws = 200)
  )
  found <- b10(learn(taught, claims, 0.8, duty), p = 0.05)
  expect_equal(found$estimate, max(claims$life), tolerance = 0.01)
})

test_that("readings find the gap, their noise and their bias, and add to claims", {
  readings <- field_units(runif(150, 25, 35), c(20, 200, 500, 900), 0.012, harder = 1.6)
  readings$capacity <- replace(pmin(round(readings$capacity + 0.01, 2), 1), 1:10 * 7, 0.4)
  read <- learn(fit, readings, 0.8)
  found <- b10(read, warm, p = 0.5, profile = NULL)
  expect_between(field_life(30) / 1.6, found$conf.low, found$conf.high)
  expect_lt(found$conf.high, field_life(30) / 1.2)
  expect_equal(median(read$draws$field["sigma_white_field", ]), 0.013, tolerance = 0.15)
  expect_between(median(read$draws$field["bias", ]), -0.016, -0.002)
  expect_output(print(read), "600 readings of 150 units.*too high")
  expect_draws(autoplot(read, type = "field"))
  own <- quietly(predict(read, threshold = 0.8, history = readings[readings$cell > "U00100", ]))
  expect_equal(median(own$.pred / attr(readings, "life")[-(1:100)]), 1, tolerance = 0.08)

  few <- readings[readings$cell <= "U00030", c("cell", "days", "capacity")]
  both <- learn(learnt, few, profile = duty, noise = 0.012)
  expect_output(print(both), "50 claims among 1,000 units and 120 readings")
  expect_equal(b10(both)$estimate, b10(learnt)$estimate, tolerance = 0.03)
})

test_that("bad claims are refused by their cause", {
  refused <- function(claims, pattern, ...) {
    expect_refusal(learn(fit, claims, 0.8, duty, ...), pattern)
  }
  expect_refusal(learn(fit, claims, profile = duty), "`threshold`")
  expect_refusal(learn(fit, claims, 80, duty), "another scale")
  expect_refusal(learn(fit, claims, 0.8), "temperature_c")
  refused(claims[-2], "Claims have the columns")
  refused(transform(claims, count = 0.5), "whole numbers")
  refused(transform(claims, life = replace(life, 3, NA)), "row 3")
  refused(transform(claims, life = replace(life, 2, 0)), "dead on arrival")
  refused(transform(claims, failed = "perhaps"), "failed")
  refused(claims, "`noise`", noise = 0.01)
  expect_refusal(
    learn(fit, cbind(claims[rep(1:51, 2), ], temperature_c = 1:102 / 3), 0.8), "Round their"
  )
  exact <- with_outline(replace(fit, "prior", list(degradation_prior(service = 0))))
  expect_refusal(learn(exact, claims, 0.8, duty), "no gap")
  expect_warning(suppressMessages(recalibrate(fit, claims[1:50, ], 0.8, duty)), "Every unit")
})

test_that("a review names the new failures, the cells that strayed, and the move in the bound", {
  last <- fit_field(test[test$days <= 360 & test$cell != "L00001", ])
  test$capacity <- test$capacity - 0.03 * (test$cell == "L00007" & test$days == 540)
  test$capacity[test$cell == "L00003" & test$days == 90] <- 0.96
  now <- quietly(fit_field(test))
  found <- review(now, last, warm, 0.8)
  life <- function(rows) quietly(observed_life(capacity ~ 1, rows, 0.8, time = "days"))
  failed <- setdiff(with(life(test), cell[failed]), with(life(last$data), cell[failed]))
  expect_gt(length(failed), 0)
  expect_equal(found$failures$cell, failed)
  expect_equal(
    found$failures[bounds], predict(last, data.frame(cell = failed), 0.9, 0.8, conditional = TRUE),
    ignore_attr = TRUE
  )
  expect_equal(found$readings$outcome[found$readings$cell == "L00007"], "worse")
  expect_gt(mean(found$readings$outcome == "inside"), 0.7)
  expect_equal(
    found$cells, data.frame(cell = c("L00001", "L00003"), change = c("added", "revised"))
  )
  bound <- function(fit) b10(fit, warm, side = "lower", profile = NULL)$conf.low
  expect_equal(found$bounds$change, bound(now) / bound(last) - 1)
  expect_output(print(found), "lower bound on B10.*new failure.*L00007.*worse.*1 cell revised")
  expect_output(print(review(now, now, warm, 0.8)), "No cell has failed")
  expect_refusal(review(now, convert_clock(last), warm, 0.8), "same clock")
})

test_that("a review counts new claims beside those that were expected", {
  lives <- 1000 * exp(rnorm(2000, sd = 0.2))
  by <- function(day, lives) cbind(warm, life = pmin(lives, day), failed = lives < day)
  last <- learn(fit, by(700, lives), 0.8)
  counts <- function(lives) {
    quietly(review(learn(last, by(740, lives), 0.8), last, warm, 0.8))$counts
  }
  found <- counts(lives)
  expect_equal(c(found$previous, found$new), c(sum(lives < 700), sum(lives >= 700 & lives < 740)))
  expect_equal(found$.pred, 2000 * diff(plnorm(c(700, 740), log(1000), 0.2)), tolerance = 0.3)
  expect_equal(counts(replace(lives, which(lives > 740)[1:200], 720))$outcome, "worse")
  fitted <- function(day) life_model(survival::Surv(life, failed) ~ 1, by(day, lives), "lognormal")
  expect_equal(review(fitted(740), fitted(700))$counts$.pred, found$.pred, tolerance = 0.2)
})
