# Each cell has a weather of its own, and ages `harder` than that implies.
weather_test <- function(count, harder = 1, names = sprintf("W%02d", seq_len(count))) {
  logs <- lapply(setNames(nm = names), function(name) {
    season <- 12 * sin(2 * pi * (0:599 / 365 + runif(1)))
    data.frame(days = 0:599, temperature_c = runif(1, 30, 45) + season + rnorm(600, sd = 4))
  })
  cells <- do.call(rbind, Map(function(log, name) {
    age <- c(0, cumsum(harder / storage_life(log$temperature_c))) * exp(rnorm(1, sd = 0.05))
    days <- seq(0, 600, 50)
    data.frame(
      cell = name, days, duty = name,
      capacity = 1 - 0.2 * sqrt(age[days + 1]) + rnorm(13, sd = 0.001)
    )
  }, logs, names))
  list(cells = cells, logs = logs, duties = lapply(logs, duty_cycle, repeats = FALSE))
}

set.seed(1)
field <- weather_test(8, harder = 2)
laboratory <- cbind(storage_test(rep(c(25, 40, 55), each = 3)), duty = NA)
both <- rbind(laboratory, cbind(field$cells, temperature_c = NA))
fit <- fit_storage(both, duties = field$duties)

test_that("cells under duties teach the gap, and narrow the interval of a new duty", {
  expect_equal(coef(fit)[["service_gap"]], -log(2), tolerance = 0.25)
  expect_equal(coef(fit)[["arrhenius(temperature_c)"]], 0.4, tolerance = 0.1)
  expect_output(print(fit), "8 under changing stress.*as long under a duty")
  new <- duty_cycle(data.frame(days = 0:1, temperature_c = c(30, 40)))
  truth <- 0.5 / mean(1 / storage_life(c(30, 40)))
  taught <- predict(fit, threshold = 0.8, profile = new)
  untaught <- predict(fit_storage(laboratory), threshold = 0.8, profile = new)
  expect_lt(abs(log(taught$.pred / truth)), 0.2)
  expect_gt(untaught$.pred / truth, 1.7)
  expect_lt(
    taught$.pred_upper / taught$.pred_lower, 0.5 * untaught$.pred_upper / untaught$.pred_lower
  )
})

test_that("weather alone shows the activation energy, and the fitted paths follow its seasons", {
  alone <- fit_storage(field$cells, duties = field$duties)
  expect_lt(abs(coef(alone)[["arrhenius(temperature_c)"]] - 0.4), 0.04)
  expect_lt(sd(residuals(alone)), 0.002)
  # The same cells at their mean temperatures are not followed.
  means <- transform(
    field$cells, temperature_c = sapply(field$logs, \(x) mean(x$temperature_c))[cell]
  )
  expect_gt(sd(residuals(quietly(fit_storage(means)))), 2 * sd(residuals(alone)))
})

test_that("a fitted path under a duty is that of stepping through its log", {
  exact <- fit_storage(
    field$cells, duties = field$duties, curve = "power", prior = degradation_prior(lack_of_fit = 0),
    draws = 100
  )
  record <- take_records(exact$records, 1)
  shared <- mean_draw(exact)$shared
  drawn <- site_parameters(
    exact$hierarchy, take_sites(path_sites(exact), own_sites(exact, record)), shared
  )
  cell <- errorless_cells(exact, list(steps = record$steps, rates = 1, record = record), drawn)
  found <- degradation_values_cpp(cell, record$observations$time, "wear", new_executor(1))[, 1]
  energy <- coef(exact)[["arrhenius(temperature_c)"]]
  kt <- inverse_kt(field$logs[[1]]$temperature_c)
  ages <- c(0, cumsum(exp(-energy * (kt - mean(kt)))))[seq(1, 601, 50)] / exact$units[[1]]
  expect_equal(
    found, oracle_curve(exact$hierarchy$losses$main, drawn[[2]], drawn[[3]])$wear(ages),
    tolerance = 0.002
  )
})

test_that("the sampler's gradient under duties is right, in lanes too", {
  problem <- core_problem(fit$hierarchy, fit$sites, fit$records, fit$axes)
  size <- sum(problem$scales$sdlog > 0) + nrow(problem$features) +
    ncol(problem$loadings) * length(fit$cells)
  set.seed(1)
  position <- rnorm(size, sd = 0.3)
  direction <- rnorm(size)
  found <- degradation_density_cpp(problem, position + outer(direction, c(0, -1e-5, 1e-5)), TRUE)
  expect_equal(
    sum(found[[1]]$gradient * direction), (found[[3]]$value - found[[2]]$value) / 2e-5,
    tolerance = 1e-4
  )
  expect_equal(
    degradation_density_cpp(problem, cbind(position), FALSE)[[1]], found[[1]], tolerance = 0.01
  )
})

test_that("rows whose stress changes daily are fitted as a duty without a gap", {
  set.seed(2)
  daily <- do.call(rbind, Map(function(log, name) {
    age <- cumsum(1 / storage_life(log$temperature_c[1:200])) * exp(rnorm(1, sd = 0.05))
    data.frame(
      cell = name, days = 1:200, temperature_c = log$temperature_c[1:200],
      capacity = 1 - 0.2 * sqrt(age) + rnorm(200, sd = 0.001)
    )
  }, field$logs, names(field$logs)))
  own <- fit_storage(daily)
  expect_lt(abs(coef(own)[["arrhenius(temperature_c)"]] - 0.4), 0.05)
  expect_false("service_gap" %in% names(coef(own)))
  expect_equal(
    predict(own, data.frame(temperature_c = 40), threshold = 0.9)$.pred, storage_life(40) / 4,
    tolerance = 0.15
  )
  expect_equal(simulate(own, seed = 1)$temperature_c, daily$temperature_c)
  expect_true(all(is.finite(quietly(predict(own, threshold = 0.8, what = "remaining"))$.pred)))
  expect_true(all(quietly(diagnose(own, 0.93))$agreement$holds, na.rm = TRUE))
})

test_that("a duty gives the stresses, and the second clock unless that was measured", {
  cycle <- duty_cycle(data.frame(hours = 0:11, soc = 0.5 + 0.4 * cos(0:11 * pi / 6)))
  set.seed(1)
  driven <- expand.grid(
    days = seq(0, 540, 45), cell = paste0("D", 1:4), temperature_c = 25, soc = 0.1, dod = NA,
    duty = "cycle"
  )
  driven$efc <- ifelse(driven$cell == "D1", NA, 3.2 * driven$days)
  driven$capacity <- rnorm(52, sd = 0.001) + service_capacity(
    driven$days * calendar_rate(25, 0.5),
    ifelse(is.na(driven$efc), 1.6 * driven$days, driven$efc) * cycling_rate(25, 0.8)
  )
  cells <- rbind(cbind(service_test(1), duty = NA), driven)
  two <- fit_service(cells, duties = list(cycle = cycle, unused = field$duties[[1]]), draws = 100)
  rows <- subset(augment(two), days == 540 & !is.na(duty))
  expect_equal(rows$efc, 540 * c(1.6, 3.2, 3.2, 3.2), tolerance = 0.001)
  expect_equal(
    unique(rows[c("soc", "dod")]), data.frame(soc = 0.5, dod = 0.8), tolerance = 0.01,
    ignore_attr = TRUE
  )
  expect_lt(max(abs(rows$.resid)), 0.004)
  by_name <- predict(two, data.frame(duty = "cycle", temperature_c = 25), threshold = 0.85)
  expect_identical(
    by_name$.pred,
    predict(two, data.frame(temperature_c = 25), threshold = 0.85, profile = cycle)$.pred
  )
  truth <- uniroot(
    \(x) service_capacity(x * calendar_rate(25, 0.5), 1.6 * x * cycling_rate(25, 0.8)) - 0.85,
    c(1, 1e4)
  )$root
  expect_equal(by_name$.pred, truth, tolerance = 0.15)
})

test_that("a fit with duties is saved, refitted, checked, simulated and drawn as any other", {
  cells <- data.frame(cell = c("W01", "C01"), days = 575)
  found <- predict(fit, cells, what = "response", conditional = TRUE)
  expect_identical(
    predict(unserialize(serialize(fit, NULL)), cells, what = "response", conditional = TRUE), found
  )
  last <- both$capacity[both$cell == "W01" & both$days >= 550]
  expect_equal(found$.pred[[1]], mean(last), tolerance = 0.005)
  expect_error(
    predict(fit, transform(cells, days = 700), what = "response", conditional = TRUE),
    "past the end"
  )
  tested <- quietly(backtest(fit, 0.88, folds = 2))
  expect_lte(tested$summary$missed[[1]], 2)
  expect_gt(tested$summary$covered[[1]], 10)
  expect_true(all(diagnose(fit, 0.88)$agreement$holds, na.rm = TRUE))
  again <- simulate(fit, seed = 1)
  expect_identical(again$duty, fit$data$duty)
  expect_gt(cor(again$sim_1, fit$data$capacity), 0.95)
  for (type in c("capacity", "life", "cells")) {
    expect_s3_class(
      ggplot2::ggplot_build(quietly(autoplot(fit, 0.85, type = type))), "ggplot_built"
    )
  }
  expect_equal(nrow(summary(fit)$acceleration), 3)
})

test_that("duties that do not fit the data are refused by name", {
  refused <- function(data, pattern, duties = field$duties) {
    expect_error(fit_storage(data, duties = duties), pattern, class = "cyclelife_error")
  }
  refused(both[names(both) != "duty"], "no column \"duty\"")
  refused(both, "\"W01\", which is not among", field$duties[-1])
  refused(both, "name of its own", unname(field$duties))
  refused(transform(both, duty = replace(duty, nrow(both), "W01")), "changes within cell \"W08\"")
  refused(transform(both, days = 2 * days), "ends at 600")
  expect_error(plan_test(fit, data.frame(temperature_c = 25), threshold = 0.8), "has duties")
})
