set.seed(1)
lives <- censored_lives()
fit <- life_model(by_lives, lives)
use <- data.frame(temperature_c = 30)
Surv <- survival::Surv # nolint: object_name_linter.

# The same lives, seen only every 150 days, with a count for each distinct row.
inspected <- function(lives) {
  lower <- 150 * floor(lives$days / 150)
  rows <- data.frame(
    temperature_c = lives$temperature_c, lower = replace(lower, lower == 0, NA),
    upper = ifelse(lives$failed, lower + 150, NA)
  )
  key <- do.call(paste, rows)
  cbind(rows, count = as.vector(table(key)[key]))[!duplicated(key), ]
}

test_that("every distribution and kind of censoring agrees with survreg() on the raw scale", {
  mixed <- transform(inspected(censored_lives(20, 1.2)), upper = replace(upper, 2, lower[[2]]))
  mixed <- mixed[!is.na(mixed$lower) | !is.na(mixed$upper), ]
  tables <- list(
    list(by_lives, cbind(lives, count = 1:3)),
    list(Surv(days, failed, type = "left") ~ temperature_c, cbind(lives, count = 1)),
    list(Surv(lower, upper, type = "interval2") ~ arrhenius(temperature_c), mixed)
  )
  for (table in tables) {
    for (distribution in names(life_distributions)) {
      ours <- life_model(table[[1]], table[[2]], distribution, count)
      peer <- survival::survreg(
        table[[1]], table[[2]], weights = count, dist = sub("^normal", "gaussian", distribution)
      )
      expect_equal(coef(ours)[1:2], coef(peer), tolerance = 1e-5)
      expect_equal(vcov(ours)[1:2, 1:2], vcov(peer)[1:2, 1:2], tolerance = 1e-4)
      expect_equal(c(logLik(ours), AIC(ours)), c(logLik(peer), AIC(peer)))
      b10 <- predict(peer, use, type = "quantile", p = 0.1, se.fit = TRUE)
      # The wrong distributions leave the slope unclear.
      found <- without_support_warnings(b_life(ours, use, method = "wald"))
      expect_equal(c(found$estimate, found$std.error), unname(unlist(b10)), tolerance = 1e-4)
    }
  }
})

test_that("the motors have 0.8553 eV, and strata have survreg()'s own scales", {
  motors <- life_model(Surv(time, status) ~ arrhenius(temp), survival::imotor, "lognormal")
  expect_equal(round(coef(motors)[[2]], 4), 0.8553)
  strata <- survival::strata
  formula <- Surv(time, status) ~ log(voltage) + strata(temperature)
  ours <- life_model(formula, survival::capacitor)
  peer <- survival::survreg(formula, survival::capacitor)
  expect_equal(unname(coef(ours)), unname(c(coef(peer), 1 / peer$scale)), tolerance = 1e-6)
  on_log <- diag(c(1, 1, -1 / coef(ours)[3:4]))
  expect_equal(on_log %*% vcov(ours) %*% on_log, vcov(peer), tolerance = 1e-5, ignore_attr = TRUE)
  common <- update(ours, . ~ log(voltage))
  expect_equal(anova(common, ours)$Chisq[[2]], 2 * c(logLik(ours) - logLik(common)))
  expect_equal(anova(common, update(common, distribution = "lognormal"))$Chisq[[2]], NA)
  expect_equal(coef(update(ours)), coef(ours))
  expect_refusal(b_life(ours, data.frame(voltage = 200, temperature = 1)), "has not seen")
})

test_that("the derivatives are those of the log-likelihood, away from its maximum too", {
  skip_if_not_installed("numDeriv")
  rows <- data.frame(
    lower = c(1, 2, -Inf, 3, 4, 2, 6), upper = c(1, 5, 2, Inf, 4, 3, Inf), count = 1:7
  )
  for (family in life_distributions[1:3]) {
    problem <- lifetime_problem(family, cbind(1, c(1:6, 2)), rows, c(1, 2, 1, 2, 2, 1, 1))
    at <- c(0.3, -0.2, 0.7, 1.1, 0.8)
    value <- function(at) lifetime_log_likelihood(problem, at)
    found <- lifetime_derivatives(problem, at)
    expect_equal(found$gradient, numDeriv::grad(value, at), tolerance = 1e-6)
    expect_equal(found$hessian, numDeriv::hessian(value, at), tolerance = 1e-5)
  }
})

test_that("counts are copies of rows, however they are given", {
  counted <- cbind(lives, n = c(2, 0, 1))
  copies <- life_model(by_lives, lives[rep(seq_len(36), counted$n), ])
  for (found in list(
    life_model(by_lives, counted, weights = n), life_model(by_lives, counted, weights = "n"),
    life_model(by_lives, counted, weights = counted$n)
  )) {
    expect_equal(glance(found), glance(copies))
    expect_equal(tidy(found, method = "posterior"), tidy(copies, method = "posterior"))
  }
  expect_named(
    coef(life_model(Surv(days, failed) ~ ., counted, weights = n))[2:3], c("temperature_c", "shape")
  )
})

test_that("observed_life()'s bounds serve as they are, and so does a stored Surv", {
  seen <- observed_life(capacity ~ temperature_c, simulated_storage, 0.87, time = "days")
  formula <- Surv(life_lower, life_upper, type = "interval2") ~ .
  found <- life_model(formula, seen, "lognormal")
  seen$y <- with(seen, Surv(life_lower, life_upper, type = "interval2"))
  peer <- survival::survreg(y ~ temperature_c, seen, dist = "lognormal")
  expect_equal(coef(found)[1:2], coef(peer), tolerance = 1e-5)
  expect_equal(coef(life_model(y ~ temperature_c, seen, "lognormal")), coef(found))
  expect_draws(autoplot(found))
})

test_that("a life does not depend on the unit of time", {
  for (distribution in c("weibull", "normal")) {
    ask <- function(factor, method) {
      other <- life_model(by_lives, transform(lives, days = factor * days), distribution)
      b_life(other, use, method = method)[-(1:2)] / factor
    }
    for (method in limit_methods) {
      expect_equal(ask(86400e3, method), ask(1e-4, method), tolerance = 1e-4)
    }
  }
})

test_that("likelihood limits are where a plain profile falls by half of chi-squared", {
  # Log life is the `offset`, less the quantile's own deviate, plus a slope from the use condition.
  x <- arrhenius(lives$temperature_c) - arrhenius(30)
  profile <- function(life, p, slope = NULL) {
    -optim(c(0.4, 1), function(at) {
      shape <- exp(at[[2]])
      scale <- exp(log(life) - log(-log(1 - p)) / shape + at[[1]] * x)
      -sum(ifelse(
        lives$failed, dweibull(lives$days, shape, scale, log = TRUE), -(lives$days / scale)^shape
      ))
    }, control = list(reltol = 1e-12))$value
  }
  fall <- function(lives, p) 2 * (c(logLik(fit)) - mapply(profile, lives, p))
  both <- b_life(fit, use, method = "likelihood")
  expect_equal(
    fall(c(both$conf.low, both$conf.high), 0.1), rep(qchisq(0.95, 1), 2), tolerance = 1e-4
  )
  lower <- reliability(fit, use, 700, level = 0.9, side = "lower", method = "likelihood")
  expect_equal(
    c(fall(700, 1 - lower$conf.low), lower$conf.high), c(qnorm(0.9)^2, 1), tolerance = 1e-4
  )
  for (shape in confint(fit, "shape", method = "likelihood")) {
    expect_equal(
      2 * c(logLik(fit) - logLik(update(fit, shape = shape))), qchisq(0.95, 1), tolerance = 1e-4
    )
  }
})

test_that("complete lognormal lives get the exact tolerance and prediction limits", {
  logs <- 7 + 0.3 * rnorm(8)
  small <- life_model(Surv(life) ~ 1, data.frame(life = exp(logs)), "lognormal")
  factor <- qt(0.9, 7, ncp = qnorm(0.9) * sqrt(8)) / sqrt(8)
  bound <- b_life(small, level = 0.9, side = "lower", method = "posterior")$conf.low
  expect_equal((mean(logs) - log(bound)) / sd(logs), factor, tolerance = 0.03)
  expected <- predict(lm(logs ~ 1), data.frame(row = 1), interval = "prediction", level = 0.9)
  expect_lt(max(abs(log(unlist(predict(small, level = 0.9))) - expected)) / sd(logs), 0.06)
  expect_warning(b_life(small), "Wald limits", class = "cyclelife_few_failures")
  expect_warning(b_life(fit, use, side = "lower"), class = "cyclelife_few_failures")
  expect_no_warning(b_life(fit, use))
})

test_that("Wald limits of a reliability are on the logit, and a pack multiplies", {
  peer <- survival::survreg(by_lives, lives)
  logit <- function(at) {
    qlogis(exp(-exp((log(700) - at[[1]] - at[[2]] * arrhenius(30)) / exp(at[[3]]))))
  }
  at <- c(coef(peer), log(peer$scale))
  error <- sqrt(quadratic_form(numeric_jacobian(logit, at), vcov(peer)))
  expected <- plogis(logit(at) + c(0, -1, 1) * qnorm(0.975) * error)
  columns <- c("estimate", "conf.low", "conf.high")
  expect_equal(
    unlist(reliability(fit, use, 700)[columns]), expected, tolerance = 1e-4, ignore_attr = TRUE
  )
  pack <- reliability(fit, use, c(0, 700), series = 5)
  expect_equal(as.matrix(pack[columns]), rbind(1, expected^5), tolerance = 1e-4, ignore_attr = TRUE)
  # The first of 8 Weibull lives is Weibull again.
  ratio <- b_life(fit, use, series = 8)$estimate / b_life(fit, use)$estimate
  expect_equal(ratio, 8^(-1 / coef(fit)[["shape"]]))
})

test_that("Wald's upper limit of a reliability keeps falling late in life", {
  hot <- data.frame(temperature_c = 55)
  found <- reliability(fit, hot, seq(100, 3000, 100))
  expect_true(all(diff(found$conf.high) <= 0))
  peer <- survival::survreg(by_lives, lives)
  z <- function(at) (log(1000) - at[[1]] - at[[2]] * arrhenius(55)) / exp(at[[3]])
  at <- c(coef(peer), log(peer$scale))
  error <- sqrt(quadratic_form(numeric_jacobian(z, at), vcov(peer)))
  expect_close(log(found$conf.high[[10]]), -exp(z(at) - qnorm(0.975) * error), 1e-4)
})

test_that("a ratio of lives is the Arrhenius factor, and with strata depends on the share", {
  hot <- data.frame(temperature_c = 55)
  gap <- arrhenius(30) - arrhenius(55)
  for (method in c("wald", "likelihood")) {
    found <- compare_lives(fit, use, hot, p = 0.02, method = method)
    expect_equal(
      c(found$conf.low, found$conf.high), c(exp(gap * confint(fit, 2, method = method))),
      tolerance = 1e-5
    )
  }
  expect_equal(acceleration_factor(fit, use, hot)$estimate, exp(gap * coef(fit)[[2]]))
  expect_equal(
    unlist(compare_lives(fit, use, use, method = "likelihood")[-(1:2)]), c(1, 0, 1, 1),
    ignore_attr = TRUE
  )
  two <- data.frame(supplier = rep(c("A", "B"), 30), life = rweibull(60, c(2, 8), 1000))
  apart <- life_model(Surv(life) ~ supplier + strata(supplier), two)
  own <- lapply(
    split(two, two$supplier), function(x) b_life(life_model(Surv(life) ~ 1, x), p = c(0.1, 0.6))
  )
  found <- compare_lives(apart, two[2, ], two[1, ], p = c(0.1, 0.6))
  expect_equal(found$estimate, own$B$estimate / own$A$estimate, tolerance = 1e-6)
  relative <- lapply(c(own, list(found)), function(x) (x$std.error / x$estimate)^2)
  expect_equal(relative[[3]], relative$A + relative$B, tolerance = 1e-5)
  expect_false(diagnose(life_model(Surv(life) ~ supplier, two))$assumptions$holds[[2]])
})

test_that("without failures the bounds are the exact ones, or there are none", {
  passed <- data.frame(hours = 1000, failed = 0, count = 29)
  unfailed <- function(...) {
    expect_warning(
      found <- life_model(Surv(hours, failed) ~ 1, passed, weights = count, ...), "No unit"
    )
    found
  }
  free <- unfailed()
  expect_equal(
    reliability(free, time = 800, side = "lower")$conf.low, 0.05^(1 / 29), tolerance = 1e-5
  )
  expect_equal(b_life(free, side = "lower")$conf.low, 1000, tolerance = 1e-3)
  expect_refusal(b_life(free, p = 0.01), "too few to give any bound")
  expect_caution(reliability(free, time = c(900, 1100)), "too few to give any bound")
  expect_refusal(predict(free), "give a bound")
  expect_refusal(warranty(free, data.frame(age = 0, count = 5), 100), "too few")
  weibayes <- b_life(unfailed(shape = 2), p = 0.01, level = 0.9, side = "lower")
  expect_equal(weibayes$conf.low, 1000 * sqrt(29 * log(0.99) / log(0.1)), tolerance = 1e-5)
  expect_equal(c(weibayes$estimate, weibayes$conf.high), c(NA, Inf))
  mean_life <- exp(confint(unfailed("exponential"))[[1]])
  expect_equal(mean_life, 2 * 29000 / qchisq(0.975, 2), tolerance = 1e-5)
})

test_that("failures at one level bound the slope, and leave that level its own estimate", {
  cool <- subset(survival::imotor, temp <= 170)
  formula <- Surv(time, status) ~ arrhenius(temp)
  expect_warning(
    one <- life_model(formula, cool), "too few levels", class = "cyclelife_few_failures"
  )
  alone <- life_model(Surv(time, status) ~ 1, subset(cool, temp == 170))
  found <- b_life(one, data.frame(temp = c(170, 140)), side = "lower", method = "likelihood")
  expect_equal(found[1, -1], b_life(alone, side = "lower", method = "likelihood"), tolerance = 1e-4)
  expect_equal(predict(one, data.frame(temp = 170)), predict(alone), tolerance = 0.1)
  expect_equal(is.na(found$estimate), c(FALSE, TRUE))
  # At the bound on the slope, a fit with that slope is down to 0.025 of the highest likelihood.
  cool$known <- confint(one)[2, 1] * arrhenius(cool$temp)
  peer <- survival::survreg(Surv(time, status) ~ offset(known), cool)
  expect_equal(exp(c(logLik(peer) - logLik(one))), 0.025, tolerance = 1e-3)
  expect_refusal(life_model(formula, subset(cool, temp == 170)), "one stress level")
  expect_refusal(
    life_model(Surv(c, e) ~ 1, data.frame(c = c(5, 4, 4), e = c(1, 0, 0))), "no scatter"
  )
  current <- data.frame(lower = c(NA, 10, NA, 20), upper = c(10, NA, 20, NA), n = c(6, 4, 3, 7))
  expect_refusal(
    life_model(Surv(lower, upper, type = "interval2") ~ 1, current, weights = n), "does not rise"
  )
})

test_that("units that all end at one time, in several groups, get bounds", {
  # Left to find its own start on these, survreg() corrupts R's memory.
  alike <- data.frame(lot = c("A", "B", "C"), hours = 500, failed = 0, count = 10)
  for (distribution in c("weibull", "exponential")) {
    fit <- quietly(life_model(Surv(hours, failed) ~ lot, alike, distribution, count))
    found <- reliability(fit, time = 500, side = "lower")
    expect_equal(found$conf.low, rep(0.05^(1 / 10), 3), tolerance = 1e-4)
  }
})

test_that("the comparison finds the true distribution, and the checks a bent relationship", {
  many <- censored_lives(100, end = 1500)
  found <- compare_distributions(life_model(by_lives, many, "lognormal"), use)
  expect_equal(found$distribution[[1]], "weibull")
  expect_equal(found$b_life[[1]], b_life(life_model(by_lives, many), use)$estimate)
  holds <- function(...) diagnose(life_model(by_lives, ...))$assumptions$holds
  expect_equal(holds(many), c(TRUE, TRUE, TRUE))
  expect_false(holds(many, "lognormal")[[1]])
  bent <- transform(many, days = days * (1 + (temperature_c == 45)))
  expect_equal(holds(bent)[2:3], c(TRUE, FALSE))
})

test_that("far or unchecked extrapolations warn", {
  expect_unsupported(b_life(fit, data.frame(temperature_c = 5)), "far outside")
  two <- life_model(by_lives, subset(lives, temperature_c > 35))
  expect_unsupported(predict(two, data.frame(temperature_c = 40)), "cannot be checked")
  expect_no_warning(predict(two, data.frame(temperature_c = 45)))
})

test_that("bad tables of lives are refused by name", {
  with_row <- function(column, value) replace(lives, column, replace(lives[[column]], 4, value))
  expect_refusal(life_model(by_lives, with_row("days", NA)), "row 4")
  expect_refusal(life_model(by_lives, with_row("days", -3)), "positive, but are not in row 4")
  expect_refusal(life_model(by_lives, with_row("days", "lost")), 'Row 4 holds "lost"')
  expect_refusal(life_model(by_lives, with_row("failed", 7)), "row 4")
  expect_refusal(life_model(by_lives, with_row("temperature_c", NA)), "missing in row 4")
  expect_refusal(life_model(days ~ 1, lives), "which units failed")
  expect_refusal(life_model(Surv(days / 2, days, failed) ~ 1, lives), "counting")
  expect_refusal(life_model(by_lives, lives, weights = days), "count units")
  expect_refusal(life_model(by_lives, lives, weights = number), "cannot be evaluated")
  expect_refusal(life_model(by_lives, lives, "gamma"), "`distribution`")
  expect_refusal(life_model(Surv(days, failed) ~ strata(cell), lives), "two failures")
  expect_caution(b_life(fit, use, threshold = 0.8), "not used")
})

test_that("the probability plot has Kaplan and Meier's steps, on Weibull paper", {
  rows <- data.frame(life = c(10, 20, 30, 40, 50), failed = c(1, 0, 1, 1, 0))
  points <- ggplot2::layer_data(autoplot(life_model(Surv(life, failed) ~ 1, rows)), 3)
  # The share that works falls to 4/5, 4/5 * 2/3 and 4/5 * 1/3.
  working <- c(1, 4 / 5, 8 / 15, 4 / 15)
  expect_equal(10^points$x, c(10, 30, 40))
  expect_equal(points$y, log(-log((working[-1] + working[-4]) / 2)))
  for (type in c("life", "reliability", "residuals")) expect_draws(autoplot(fit, type, use))
})

test_that("the life-stress lines are straight on the relationship's own axes", {
  for (formula in c(by_lives, Surv(days, failed) ~ log(temperature_c - 20))) {
    lines <- ggplot2::layer_data(autoplot(life_model(formula, lives), "life", use), 2)
    expect_equal(length(unique(lines$group)), 3)
    expect_lt(max(abs(resid(lm(y ~ x + factor(group), lines)))), 1e-5)
  }
})

test_that("without a maximum, a plot's bands are near the exact limits, and not inside them", {
  seen <- data.frame(
    temperature_c = rep(c(35, 45, 55), each = 4), lower = rep(c(600, 400, 200), each = 4),
    upper = rep(c(NA, 500, 300), each = 4)
  )
  fit <- quietly(life_model(
    survival::Surv(lower, upper, type = "interval2") ~ arrhenius(temperature_c), seen
  ))
  limits_of <- function(settings) {
    population <- life_population(fit, data.frame(temperature_c = 45), NULL, settings)
    case <- population$cases[[1]]
    list(
      life = population$limits$life(case, c(0.03, 0.1, 0.7), c(0.05, 0.95))[, 3:4],
      working = population$limits$working(case, c(0, 300, 380, 600), 1, c(0.05, 0.95))[, 3:4]
    )
  }
  exact <- limits_of(list())
  plotted <- limits_of(for_plots(list(), 0.95))
  expect_close(plotted$life, exact$life, 0.05)
  expect_lt(max(t(plotted$life / exact$life - 1) * c(1, -1)), 0.003)
  expect_lt(max(abs(plotted$working - exact$working)), 0.1)
  expect_lt(max(t(plotted$working - exact$working) * c(1, -1)), 0.003)
})
