# The fit with one draw repeated, so that its population is known and can be simulated cell by cell.
known <- function(fit) {
  fit$draws <- take_draws(fit$draws, rep(1, 100))
  fit <- without_drift(fit)
  if (!is.null(fit[["sudden"]])) fit$sudden$draws <- fit$sudden$draws[, rep(1, 100)]
  with_outline(fit)
}

# New cells' responses without their noise, from the equations of the power curve. Those of one
# `pack` share a batch.
brute_responses <- function(fit, temperature_c, days, pack) {
  scale <- function(name) {
    if (name %in% rownames(fit$draws$scales)) fit$draws$scales[[name, 1]] else 0
  }
  own <- function(name) rnorm(length(pack), sd = scale(name))
  shared <- function(name) rnorm(max(pack), sd = scale(name))[pack]
  sites <- stress_sites(fit, data.frame(temperature_c), TRUE)
  typical <- matrix(
    site_parameters(fit$hierarchy, sites, fit$draws$shared[, 1, drop = FALSE]), ncol = length(pack)
  )
  log_age <- log(days / fit$units[[1]]) - typical[2, ] - own("cell_life") - shared("batch_life")
  wear <- reference_wear(fit) * exp(log_age * exp(-typical[3, ] - own("cell_shape")))
  error <- sqrt(scale("sigma")^2 + (scale("sigma_wear") * wear)^2) * rt(length(pack), 15)
  from_working(fit$scale, typical[1, ] + own("cell_start") + shared("batch_start") + wear + error)
}

textbook <- degradation_prior(lack_of_fit = 0, date_error = 0, chamber_error = 0)
use <- data.frame(temperature_c = 35)

test_that("packs agree with brute force, for capacity and resistance, with batches and a spread", {
  set.seed(1)
  cells <- do.call(rbind, lapply(1:4, function(lot) {
    transform(
      storage_test(rep(c(35, 55), each = 3), shift = rnorm(1, sd = 0.2)), cell = paste(lot, cell),
      lot = lot
    )
  }))
  cells$ohm <- 0.02 * (1 + 5 * (1 - cells$capacity))
  fits <- list(
    capacity = capacity ~ arrhenius(temperature_c),
    batches = capacity ~ arrhenius(temperature_c) + (1 | lot),
    resistance = ohm ~ arrhenius(temperature_c)
  )
  for (name in names(fits)) {
    fit <- known(
      quietly(fit_storage(cells, fits[[name]], curve = "power", prior = textbook, draws = 100))
    )
    for (shape in list(c(12, 1, 0), c(5, 4, 3))) {
      pack <- rep(1:5000, each = shape[[1]] * shape[[2]])
      responses <- matrix(
        brute_responses(fit, rnorm(length(pack), 35, shape[[3]]), 900, pack), shape[[2]]
      )
      sign <- if (name == "resistance") -1 else 1
      groups <- matrix(colMeans(responses^sign)^sign, shape[[1]])
      expected <- sign * quantile(apply(sign * groups, 2, min), c(0.05, 0.5), names = FALSE)
      packs <- battery_pack(shape[[1]], shape[[2]], c(temperature_c = shape[[3]]))
      found <- quietly(retention(fit, use, 900, c(0.05, 0.5), pack = packs))$estimate
      start <- fit$scale$reference
      expect_lt(max(abs((found - start) / (expected - start) - 1)), 0.015)
      life <- quietly(b_life(fit, use, 0.05, threshold = expected[[1]], pack = packs))$estimate
      expect_equal(life, 900, tolerance = 0.03)
    }
  }
})

test_that("a cell that dies fails a group of one, and not a large one", {
  set.seed(1)
  cells <- storage_test(rep(c(35, 55), each = 10))
  cells$capacity[cells$cell %in% c("C02", "C07", "C15") & cells$days >= 300] <- 0.02
  fit <- known(quietly(fit_storage(cells, curve = "power", prior = textbook, draws = 100)))
  working <- function(...) quietly(reliability(fit, use, 300, threshold = 0.8, ...))$estimate
  dead <- 1 - working()
  expect_gt(dead, 0.02)
  expect_equal(working(pack = battery_pack(4)), working(series = 4))
  # At a capacity of 0.9, ten cells in parallel can spare one.
  expect_equal(working(pack = battery_pack(1, 12)), pbinom(1, 12, dead), tolerance = 0.01)
  expect_warning(kept <- retention(fit, use, 300, p = dead / 2), "C07", class = "cyclelife_sudden")
  expect_equal(kept$estimate, 0.02)
  expect_no_warning(retention(fit, use, 300))
})

lives <- life_model(
  survival::Surv(life, failed) ~ 1,
  data.frame(life = qweibull(ppoints(4000), 2, 1000), failed = TRUE)
)

test_that("a life model takes a pack in series, and refuses one in parallel", {
  expect_identical(b_life(lives, pack = battery_pack(8)), b_life(lives, series = 8))
  expect_error(
    b_life(lives, pack = battery_pack(8, 2)), "need `degradation_model", class = "cyclelife_error"
  )
  expect_error(
    b_life(lives, series = 2, pack = battery_pack(8)), "not both", class = "cyclelife_error"
  )
})

test_that("claims by period, with later sales and replacements, agree with brute force", {
  fleet <- data.frame(age = c(600, 0), count = c(40, 60))
  delay <- c(0, 700)
  cost <- c(10, 30)
  group <- rep(rep(1:2, fleet$count), 3000)
  run <- rep(1:3000, each = 100)
  for (replace in c(FALSE, TRUE)) {
    set.seed(1)
    first <- 1000 * sqrt((fleet$age[group] / 1000)^2 + rexp(length(group))) - fleet$age[group] +
      delay[group]
    times <- cbind(
      first,
      if (replace) first + t(apply(matrix(rweibull(6 * length(group), 2, 1000), 6), 2, cumsum))
    )
    period <- factor(ceiling(replace(times, times > 1800, NA) / 500), 1:4)
    counts <- table(rep(run, ncol(times)), period, rep(group, ncol(times)))
    found <- warranty(
      lives, fleet, 1800, level = 0.9, every = 500, cost = cost, replace = replace, delay = delay
    )
    expect_equal(
      found[c("group", "from", "to")],
      data.frame(group = rep(1:2, each = 4), from = 0:3 * 500, to = c(1:3 * 500, 1800)),
      ignore_attr = TRUE
    )
    expect_like <- function(table, draws, unit = 1) {
      expect_lt(max(abs(table[[1]] - colMeans(draws))), 0.3 * unit)
      limits <- t(apply(draws, 2, quantile, c(0.05, 0.95), type = 1))
      expect_lte(max(abs(as.matrix(table[2:3]) - limits)), unit)
    }
    expect_like(found, matrix(counts, 3000))
    expect_like(attr(found, "periods"), counts[, , 1] + counts[, , 2])
    expect_like(attr(found, "total"), cbind(rowSums(counts)))
    expect_like(
      attr(found, "total")[4:6], cbind(10 * rowSums(counts[, , 1]) + 30 * rowSums(counts[, , 2])),
      30
    )
  }
})

test_that("periods leave the total as it was, and a large fleet keeps its chance", {
  fleet <- data.frame(age = c(0, 500, NA), count = c(1e6, 20, 5))
  whole <- warranty(lives, fleet[1:2, ], 900)
  split <- warranty(lives, fleet[1:2, ], 900, every = 200)
  expect_equal(attr(split, "total"), attr(whole, "total"))
  expect_equal(sum(split$.pred), sum(whole$.pred))
  expect_s3_class(ggplot2::ggplot_build(autoplot(split)), "ggplot_built")
  expect_identical(
    is.na(warranty(lives, fleet, 900, every = 450)$.pred), rep(c(FALSE, TRUE), c(4, 2))
  )
  cover <- list(
    edges = 0:2, period = 1:2, ages = numeric(),
    kinds = list(list(first_failures = cbind(c(0.3, 0.7)), renewals = matrix(0, 0, 1)))
  )
  draws <- drawn_claims_cpp(cover, rep(1e5, 4000), 1, new_executor(1))[1, ]
  expect_gt(ks.test(draws + runif(4000) - 0.5, "pnorm", 3e4, sqrt(2.1e4))$p.value, 0.001)
})

test_that("in a mix, a replacement has the user of the unit that failed", {
  set.seed(1)
  fit <- known(
    fit_storage(
      storage_test(), curve = "power", prior = degradation_prior(lack_of_fit = 0, service = 0),
      draws = 100
    )
  )
  duties <- lapply(c(35, 55), function(x) duty_cycle(data.frame(days = 0:1, temperature_c = x)))
  claims <- function(profile) {
    warranty(
      fit, data.frame(age = 0, count = 100), 1000, 0.85, profile = profile, replace = TRUE
    )$.pred
  }
  each <- sapply(duties, claims)
  expect_gt(each[[2]], 250)
  expect_equal(claims(duty_mix(duties, c(0.7, 0.3))), sum(c(0.7, 0.3) * each), tolerance = 0.005)
})
