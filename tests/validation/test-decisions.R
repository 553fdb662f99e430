textbook <- function(name) read_table("textbook", paste0(name, ".csv"))
limits <- function(found) unlist(found[c("estimate", "conf.low", "conf.high")])
energy_and_fit <- function(fit) c(energy = coef(fit)[[2]], log_likelihood = logLik(fit))

test_that("Device A has the textbook's fit, B10 and risk", {
  formula <- Surv(hours, failed) ~ arrhenius(temperature_c)
  fit <- life_model(formula, textbook("device_a"), "lognormal", count)
  expect_close(recorded("textbook", "Device A", energy_and_fit(fit)), c(0.6279, -321.703), 1e-4)
  use <- data.frame(temperature_c = 10)
  b10 <- recorded("textbook", "Device A, B10", limits(b_life(fit, use)))
  expect_close(b10, c(60536, 25583, 143245), 1e-4)
  working <- recorded("textbook", "Device A, reliability", limits(reliability(fit, use, 30000)))
  expect_equal(signif(1 - unname(working), c(3, 3, 2)), c(0.0228, 0.145, 0.0032))
})

test_that("the NiCd cells, the snubbers and the bearing cages have the textbook's values", {
  formula <- Surv(cycles, failed) ~ arrhenius(temperature_c) + discharge_depth
  cells <- life_model(formula, textbook("nicd_lives"))
  expect_close(recorded("textbook", "NiCd", energy_and_fit(cells)), c(0.4122, -716.871), 1e-4)

  snubbers <- transform(textbook("snubber"), design = factor(design, c("Old", "New")))
  apart <- life_model(Surv(cycles, failed) ~ design + strata(design), snubbers, "normal", count)
  gain <- recorded("textbook", "snubbers", limits(tidy(apart)[2, ]))
  expect_equal(round(unname(gain)), c(218, -65, 502))

  cages <- textbook("bearing_cage")
  fit <- life_model(Surv(hours, failed) ~ 1, cages, weights = count)
  fleet <- with(subset(cages, failed == 0), data.frame(age = hours, count))
  total <- attr(warranty(fit, fleet, 300, level = 0.9), "total")
  found <- c(coef(fit)["shape"], scale = exp(coef(fit)[[1]]), failures = total$.pred)
  expect_close(recorded("textbook", "bearing cages", found), c(2.035, 11792, 5.058), 2e-4)
})

# The share of simulated tests in which each of `one()`'s claims held.
held <- function(count, one) {
  rowMeans(do.call(cbind, each_of(seq_len(count), function(k) quietly(one()))))
}

record_bounds <- function(case, shares, methods, count) {
  names(shares) <- c(paste(rep(methods, each = 2), c(45, 25)), "warranty")
  recorded("bounds", case, c(shares, tests = count))
}

# A target for 300 tests, widened by two standard errors of a shorter run.
expect_share <- function(shares, low, high, count) {
  slack <- if (count < 300) 2 * sqrt(0.09 / count) else 0
  for (share in shares) expect_between(share, low - slack, high + slack)
}

# Whether the 90 % interval holds the failures of a fleet whose lives have this `distribution`.
holds_total <- function(fit, fleet, horizon, distribution, ...) {
  chance <- 1 - (1 - distribution(fleet$age + horizon)) / (1 - distribution(fleet$age))
  failures <- sum(rbinom(nrow(fleet), fleet$count, chance))
  total <- attr(warranty(fit, fleet, horizon, ..., level = 0.9), "total")
  failures >= total$.pred_lower && failures <= total$.pred_upper
}

storage_claims <- function(case, prior, count) {
  set.seed(1)
  new <- data.frame(temperature_c = c(45, 25))
  fleet <- data.frame(temperature_c = 45, age = seq(0, 700, 100), count = 200)
  found <- held(count, function() {
    fit <- degradation_model(by_storage, storage_test(), "days", prior = prior)
    bound <- b_life(fit, new, threshold = 0.8, level = 0.9, side = "lower")$conf.low
    c(
      bound < storage_life(new$temperature_c) * exp(0.12 * qnorm(0.1)),
      holds_total(fit, fleet, 100, function(t) plnorm(t, log(storage_life(45)), 0.12), 0.8)
    )
  })
  record_bounds(case, found, "posterior", count)
  expect_share(found[[1]], 0.85, 0.98, count)
  expect_share(found[[2]], 0.85, 1, count)
  found
}

test_that("told that stored cells do not drift, the bound on B10 and the warranty hold", {
  count <- sized(15, 300)
  steady <- degradation_prior(level_drift = 0, cell_drift = 0)
  expect_share(storage_claims("storage without drift", steady, count)[[3]], 0.85, 0.96, count)
})

test_that("target missed: by default the warranty allows for a drift they lack, and holds 99 %", {
  count <- sized(15, 300)
  expect_share(storage_claims("storage", degradation_prior(), count)[[3]], 0.97, 1, count)
})

test_that("from few failures, the posterior bound on B10 and the warranty's interval hold", {
  set.seed(1)
  count <- sized(40, 1000)
  new <- data.frame(temperature_c = c(45, 25))
  fleet <- data.frame(temperature_c = 45, age = seq(0, 700, 100), count = 200)
  truth <- qweibull(0.1, 3, storage_life(new$temperature_c))
  plans <- list(
    c(each = 4, failures = 10), c(each = 10, failures = 10), c(each = 12, failures = 30)
  )
  for (plan in sized(plans[1], plans)) {
    label <- paste(plan[["failures"]], "failures of", 3 * plan[["each"]])
    found <- held(count, function() {
      lives <- censored_lives(plan[["each"]], end = Inf)
      end <- sort(lives$days)[[plan[["failures"]]]]
      fit <- life_model(by_lives, transform(lives, failed = days <= end, days = pmin(days, end)))
      bounds <- sapply(limit_methods, function(method) {
        b_life(fit, new, level = 0.9, side = "lower", method = method)$conf.low
      })
      # With failures at one level there is no interval, which counts as a miss.
      covered <- !anyNA(coef(fit)) &&
        holds_total(fit, fleet, 100, function(t) pweibull(t, 3, storage_life(45)))
      c(bounds < truth, covered)
    })
    record_bounds(label, found, limit_methods, count)
    expect_share(found[5:6], 0.85, 0.98, count)
    expect_share(found[[7]], 0.85, 0.96, count)
  }
})

test_that("the checks of a life model seldom find fault with a true one", {
  set.seed(1)
  count <- sized(60, 1000)
  found <- held(count, function() {
    diagnose(life_model(by_lives, censored_lives(4, end = Inf)))$assumptions$p.value > 0.05
  })
  measured("checks that pass at 5 %, with four cells a level", found)
  expect_share(found, 0.92, 1, count)
})
