# Repairable systems on awkward records, with delayed entry, and without a model.
set.seed(1)
failures <- Surv(time, event) ~ 1
late <- Surv(entry, time, event) ~ 1

one_system <- function(times, end) {
  data.frame(system = 1, time = c(times, end), event = rep(1:0, c(length(times), 1)))
}

# Failures at even chances over the whole time, so many for each system.
even_fleet <- function(counts, end = 100) {
  do.call(rbind, lapply(seq_along(counts), function(k) {
    transform(one_system(runif(counts[[k]], 0, end), end), system = k)
  }))
}

test_that("a covariate far from zero predicts as Poisson regression does", {
  counts <- c(2, 3, 3, 7, 9, 15)
  for (step in list(c(2018, 1), c(20180101, 1e4))) {
    made <- step[[1]] + step[[2]] * 0:5
    fleet <- transform(even_fleet(counts), made = made[system])
    expect_caution(fit <- trp(Surv(time, event) ~ made, fleet, "constant", "exponential"), "centre")
    expected <- fitted(glm(counts ~ I(0:5), poisson))
    new <- data.frame(made = made[[4]])
    expect_equal(predict(fit, new, horizon = 100)$.pred, expected[[4]], tolerance = 0.03)
    expect_equal(mtbf(fit, new, 1)$estimate, 100 / expected[[4]], tolerance = 1e-6)
    expect_equal(sum(simulate(fit, 100, 1)$event) / 100, sum(counts), tolerance = 0.1)
  }
})

test_that("a system that has stopped failing is not predicted to explode", {
  for (times in list(c(2, 9, 14, 30, 41, 66), c(20, 50, 130))) {
    fit <- trp(failures, one_system(times, 400), "loglinear", "exponential")
    by_hand <- with(as.list(coef(fit)), a / b * (exp(800 * b) - exp(400 * b)))
    found <- predict(fit, horizon = 400, level = 0.98)
    expect_lt(found$.pred, 2 * by_hand + 0.002)
    expect_lt(found$.pred_upper, 30)
  }
})

test_that("a group without failures is flagged, whichever is the baseline, and gets a limit", {
  for (makes in list(c("A", "B"), c("B", "A"))) {
    fleet <- transform(even_fleet(c(4, 8, 6, 0, 0)), make = makes[1 + (system > 3)])
    expect_warning(
      fit <- trp(Surv(time, event) ~ make, fleet, "constant", "exponential"), "unbounded",
      class = "cyclelife_few_failures"
    )
    found <- predict(fit, data.frame(make = makes), horizon = 100)
    expect_equal(found$.pred, c(6, 0), tolerance = 0.05)
    expect_between(found$.pred_upper[[2]], 1, 3)
    bound <- mtbf(fit, data.frame(make = makes), 100, side = "lower")
    expect_equal(bound$estimate, c(300 / 18, NA), tolerance = 1e-6)
    expect_equal(bound$conf.low[[2]], 200 / -log(0.05), tolerance = 1e-3)
  }
})

test_that("ties and equal gaps are the same in any unit, whatever the rounding error", {
  tied <- one_system(c(7, 7, 7, 22, 38, 38, 61, 79, 79), 95)
  shape <- function(rows) coef(quietly(trp(failures, rows)))[["shape"]]
  for (factor in c(24, 86400, 0.1, 1 / 365.25, pi)) {
    converted <- transform(tied, time = factor * time * (1 + 1e-13 * seq_along(time)))
    expect_equal(shape(converted), shape(tied), tolerance = 1e-6)
    even <- one_system(factor * 1:9, factor * 9.5)
    tests <- trend_test(failures, rbind(even, transform(even, system = 2)))
    expect_equal(tests$p.value[2:3], c(NA_real_, NA))
    expect_equal(tests$statistic[[2]], NA_real_)
  }
  expect_equal(recorded_resolution(c(3, 12, 3000) * 0.25), 0.75)
  expect_null(recorded_resolution(runif(20)))
})

test_that("times in whole days do not fail a true Poisson model, and are named for other models", {
  days <- function() transform(even_fleet(rpois(6, 70), 300), time = ceiling(time))
  flagged <- replicate(10, {
    !all(diagnose(trp(failures, days(), "constant", "exponential"))$assumptions$holds)
  })
  expect_lte(sum(flagged), 2)
  regular <- one_system(1:80 * 4 + rbinom(80, 1, 0.5), 330)
  expect_false(diagnose(trp(failures, regular, "constant", "exponential"))$assumptions$holds[[1]])
  expect_match(printed(diagnose(trp(failures, regular, "constant"))), "rounded to 1")
})

test_that("a formula's groups, dates and stored objects are honoured or named", {
  rising <- one_system(100 * ppoints(12)^0.4, 100)
  falling <- transform(one_system(100 - rising$time[1:12], 100), system = 2)
  both <- transform(rbind(rising, falling), make = c("A", "B")[system])
  found <- trend_test(Surv(time, event) ~ make, both)
  expect_equal(found$make, rep(c("A", "B"), each = 2))
  expect_equal(found[1:5], rbind(trend_test(failures, rising), trend_test(failures, falling)))
  start <- as.Date("2022-05-01")
  dated <- transform(rising, start = start, date = start + time)
  expect_equal(trend_test(Surv(as.numeric(date - start), event) ~ 1, dated), found[1:2, 1:5])
  expect_refusal(trend_test(Surv(date, event) ~ 1, dated), "x - start")
  expect_caution(trend_test(Surv(as.numeric(date), event) ~ 1, dated), "dates\\?")
  both$y <- survival::Surv(both$time, both$event)
  expect_refusal(trp(y ~ 1, both), "in the formula itself")
  expect_refusal(trend_test(y ~ 1, both), "in the formula itself")
  expect_refusal(trp(Surv(time, event) ~ survival::cluster(system), both), "does not understand")
})

test_that("the adjusted statistics have mean 0 and variance 1 over every order of the gaps", {
  orders <- function(x) {
    if (length(x) == 1) list(x) else do.call(
      c, lapply(seq_along(x), \(k) lapply(orders(x[-k]), c, x[[k]]))
    )
  }
  first <- orders(c(3, 10, 4, 8))
  second <- orders(c(50, 20, 90))
  found <- mapply(
    function(a, b) exchangeable_statistics(list(a, b, 7)), rep(first, 6), rep(second, each = 24)
  )
  expect_equal(rowMeans(found), c(0, 0))
  expect_equal(mean(found[1, ]^2), 1)
  expect_true(all(exchangeable_statistics(list(9:5, c(8, 4, 1))) > 1))
})

test_that("the mean cumulative function has Lawless and Nadeau's errors, also with late entry", {
  fleet <- transform(even_fleet(rpois(12, 4)), time = ceiling(time))
  fleet <- transform(fleet, entry = 5 * (system %% 4), time = pmin(time, 100 - 3 * system))
  fleet <- subset(fleet, time > entry)
  found <- mean_cumulative(late, fleet)
  ends <- subset(fleet, event == 0)
  observed <- outer(ends$entry, found$time, "<") & outer(ends$time, found$time, ">=")
  counts <- with(subset(fleet, event == 1), table(factor(system, 1:12), time))
  mean <- colSums(counts) / colSums(observed)
  influence <- apply((t(counts) - mean) * t(observed) / colSums(observed), 2, cumsum)
  expect_equal(found$estimate, unname(cumsum(mean)))
  expect_equal(found$std.error, unname(sqrt(rowSums(influence^2))))
  expect_caution(mean_cumulative(late, subset(fleet, entry > 0)), "no system was under observation")
  expect_draws(
    autoplot(mean_cumulative(Surv(time, event) ~ odd, transform(fleet, odd = system %% 2)))
  )
  seats <- mean_cumulative(Surv(time, status) ~ 1, survival::valveSeat, "id")
  expect_equal(
    round(unlist(seats[seats$time == 653, 4:5]), 4), c(estimate = 1.5427, std.error = 0.3117)
  )
})

test_that("late entry gives the Poisson likelihood of the windows, in either layout", {
  fleet <- transform(renewal_fleet(15, 8, 1, rise = 4), entry = (system %% 3) / 4)
  fleet <- subset(fleet, time > entry)
  fit <- trp(late, fleet, "power", "exponential")
  ends <- subset(fleet, event == 0)
  plain <- function(p) {
    sum(log(p[[1]] * p[[2]] * fleet$time[fleet$event == 1]^(p[[2]] - 1))) -
      p[[1]] * sum(ends$time^p[[2]] - ends$entry^p[[2]])
  }
  best <- optim(c(8, 1), plain, control = list(fnscale = -1, reltol = 1e-13))
  expect_equal(
    c(coef(fit), logLik(fit)), c(best$par, best$value), tolerance = 1e-4, ignore_attr = TRUE
  )
  fleet$start <- pmax(
    ave(fleet$time, fleet$system, FUN = function(x) c(0, head(x, -1))), fleet$entry
  )
  chained <- Surv(start, time, event) ~ 1
  expect_equal(coef(trp(chained, fleet, "power", "exponential")), coef(fit))
  expect_refusal(trp(chained, fleet[-3, ]), "gap or an overlap")
  again <- simulate(fit, seed = 1)
  expect_true(all(again$time > again$entry))
  expect_draws(autoplot(fit))
  expect_refusal(anova(fit, update(fit, renewal = "weibull")), "cannot be compared")
})

test_that("with late entry, regular gaps are recovered, and an unseen last repair is averaged", {
  fleet <- subset(transform(renewal_fleet(60, 10, 4), entry = 0.55), time > entry)
  fleet <- rbind(fleet, data.frame(system = 61, time = 1, event = 0, entry = 0.999))
  fit <- trp(late, fleet, "constant")
  expect_lt(max(abs(coef(fit) - c(10, 4)) / tidy(fit)$std.error), 3)
  expect_equal(sum(is.na(residuals(fit))), 60)
  # In its steady state a renewal process fails at its mean rate, however short the horizon.
  unseen <- predict(fit, data.frame(system = 61), horizon = 0.03)
  expect_equal(unseen$.pred, 0.03 * coef(fit)[["a"]], tolerance = 0.1)
  expect_true(all(diagnose(fit)$assumptions$holds, na.rm = TRUE))
})

test_that("the current MTBF has the power law's closed form, and a frail system its own", {
  times <- c(4, 11, 23, 42, 70, 106, 160, 230)
  fit <- trp(failures, one_system(times, 300), "power", "exponential")
  b <- 8 / sum(log(300 / times))
  # The log rate is log(n b / T), and the two parts each have variance 1 / n.
  expected <- 300 / (8 * b) * exp(c(0, -1, 1) * qnorm(0.975) * sqrt(2 / 8))
  expect_equal(unlist(mtbf(fit)[c(3, 5, 6)]), expected, tolerance = 1e-5, ignore_attr = TRUE)
  expect_refusal(mtbf(fit, data.frame(x = 1)), "age of the new")
  counts <- c(1, 3, 25, 9, 2, 14)
  frail <- trp(failures, even_fleet(counts), "constant", "exponential", frailty = TRUE)
  rates <- with(as.list(coef(frail)), a * (1 / frailty + counts) / (1 / frailty + 100 * a))
  expect_equal(mtbf(frail)$estimate, 1 / rates, tolerance = 1e-5)
})
