# Units outside the fit, and readings whose noise is told.
withr::local_seed(1)
test <- field_test()
fit <- fit_field(test, draws = 1000)
width <- function(x) x$.pred_upper - x$.pred_lower
lives <- function(readings, ..., model = fit) {
  quietly(predict(model, level = 0.9, threshold = 0.8, history = readings, ...))
}

expect_like <- function(found, expected, median = 0.05, wide = 0.12) {
  expect_lt(max(abs(found$.pred / expected$.pred - 1)), median)
  expect_lt(max(abs(width(found) / width(expected) - 1)), wide)
}

test_that("a unit's forecast is that of a fit that includes it, precise or noisy, steady or not", {
  stepped <- field_units(42, seq(0, 360, 45))
  stepped$temperature_c[stepped$days > 180] <- 43
  units <- list(
    cbind(field_units(36, seq(0, 270, 45)), sd = NA), cbind(stepped, sd = NA),
    cbind(field_units(42, 400, 0.015, harder = 1.2), sd = 0.015)
  )
  for (unit in units) {
    refit <- quietly(fit_field(rbind(cbind(test, sd = NA), unit), noise = "sd", draws = 1000))
    own <- function(...) quietly(predict(refit, ..., level = 0.9, conditional = TRUE))
    expect_like(lives(unit, noise = "sd"), own(unit[1, "cell", drop = FALSE], threshold = 0.8))
    times <- data.frame(cell = unit$cell[[1]], days = c(500, 900))
    expect_like(
      lives(unit, times, noise = "sd", what = "capacity"), own(times, what = "capacity"), 0.005
    )
  }
})

test_that("one reading weights the lives of new cells by its likelihood", {
  plain <- with_outline(without_drift(fit))
  cells <- single_cells(plain, condition_schedule(plain, data.frame(temperature_c = 42)), 40000)
  read <- function(what) {
    degradation_values_cpp(cells, cbind(60 / plain$units), what, new_executor())
  }
  variance <- colSums(cells$scales[c("sigma", "sigma_white"), ]^2) +
    (cells$scales["sigma_wear", ] * read("wear"))^2 + (0.002 / 0.9525)^2
  weights <- dnorm(to_working(plain$scale, 0.9525), read("path"), sqrt(variance))
  life <- plain$units * wear_lives(cells, to_working(plain$scale, 0.8), new_executor())
  expected <- as.list(weighted_quantile(life, weights, c(0.5, 0.05, 0.95)))
  reading <- data.frame(cell = "a", days = 60, temperature_c = 42, capacity = 0.9525)
  found <- lives(reading, model = plain, noise = 0.002)
  expect_lt(found$.pred, 0.95 * median(life))
  # The weights leave out what the slow error remembers of the reading.
  expect_like(found, setNames(expected, bounds), 0.07, 0.2)
})

test_that("noisy units are covered, and more readings narrow their intervals", {
  fleet <- field_units(rep(30, 120), 1:6 * 150, 0.01)
  found <- lives(fleet, noise = 0.01)
  life <- attr(fleet, "life")
  expect_between(mean(found$.pred_lower < life & life < found$.pred_upper), 0.85, 1)
  expect_gt(cor(found$.pred, life), 0.7)
  expect_lt(mean(width(found)), 0.8 * mean(width(lives(fleet[fleet$days == 150, ], noise = 0.01))))
  estimated <- lives(fleet)
  expect_match(attr(estimated, "notes")$text, "taken to be 0.[789]\\d? % to 1.[1-4] %", all = FALSE)
  expect_like(estimated, found, 0.06, 0.25)
})

test_that("a unit's result depends on neither the others, the order, the threads nor the workers", {
  fleet <- field_units(c(30, 42, 36, 30), c(100, 300))
  found <- lives(fleet, what = "remaining")
  expect_named(found, c("cell", bounds))
  expect_equal(found$.pred, lives(fleet)$.pred - 300)
  expect_equal(lives(fleet[5:6, ], what = "remaining"), found[3, ], ignore_attr = TRUE)
  before <- .Random.seed
  expect_identical(lives(fleet[8:1, ], what = "remaining", threads = 1), found)
  expect_identical(.Random.seed, before)
  asked <- data.frame(cell = c("U00004", NA, "U00001", "U00004"))
  expect_equal(lives(fleet, asked, what = "remaining")$.pred, found$.pred[c(4, NA, 1, 4)])
  unread <- transform(fleet, capacity = replace(capacity, cell == "U00002", NA))
  expect_equal(lives(unread, what = "remaining")$.pred, replace(found$.pred, 2, NA))
  expect_equal(nrow(lives(fleet, asked[0, , drop = FALSE])), 0)
  expect_equal(median(lives(fleet, type = "distribution")), lives(fleet)$.pred, ignore_attr = TRUE)
  expect_equal(rownames(lives(fleet, type = "quantile", probs = 0.1)), found$cell)
  capacities <- lives(fleet, data.frame(days = c(300, 900)), what = "capacity")
  expect_equal(capacities[1:2], data.frame(cell = rep(found$cell, each = 2), days = c(300, 900)))
  expect_equal(
    capacities$.pred[c(TRUE, FALSE)], fleet$capacity[fleet$days == 300], tolerance = 0.003
  )
  skip_on_cran()
  skip_if_not(future::supportsMulticore())
  withr::defer(future::plan(future::sequential))
  future::plan(future::multicore, workers = 2)
  expect_identical(lives(fleet, what = "remaining"), found)
})

test_that("the remaining lives of the test's cells are followed by their names", {
  found <- predict(fit, data.frame(cell = c("L00002", NA, "L00001")), 0.9, 0.8, "remaining")
  expect_named(found, c(bounds, "cell"))
  expect_equal(found$cell, c("L00002", NA, "L00001"))
})

test_that("a duty that holds one stress is that stress, as the units' own or as their plan", {
  exact <- with_outline(replace(fit, "prior", list(degradation_prior(service = 0))))
  at <- function(celsius) duty_cycle(data.frame(days = 0:1, temperature_c = celsius))
  unit <- field_units(42, 1:4 * 90)
  ask <- function(rows, ...) lives(rows, ..., model = exact)
  expect_like(ask(unit[-3], profile = at(42)), ask(unit), 0.02, 0.08)
  expect_like(ask(unit[-3], data.frame(temperature_c = 42)), ask(unit), 1e-9, 1e-9)
  moved <- ask(unit, profile = data.frame(days = 0, temperature_c = 30))
  expect_like(ask(unit, profile = at(30)), moved, 0.02, 0.08)
  expect_like(
    ask(cbind(unit[-3], duty = "a"), duties = list(a = at(42)), profile = at(30)), moved, 0.02, 0.08
  )
  expect_equal(
    (moved$.pred - 360) / (ask(unit)$.pred - 360), field_life(30) / field_life(42), tolerance = 0.15
  )
  # Its readings show which of two duties a unit has.
  either <- duty_mix(list(at(30), at(55)), c(0.9, 0.1))
  hot <- field_units(55, 1:3 * 60)
  expect_like(ask(hot[-3], profile = either), ask(hot), 0.03, 0.15)
})

test_that("a unit under seasons has its true life, from its rows' stresses or from its duty", {
  duty <- duty_cycle(seasons)
  unit <- data.frame(
    cell = "a", days = 1:30 * 30, temperature_c = rep_len(seasons$temperature_c, 30)
  )
  unit$capacity <- field_capacity(cumsum(30 / field_life(unit$temperature_c)), 1)
  expect_equal(lives(unit, profile = duty)$.pred, seasonal_life(), tolerance = 0.1)
  own <- lives(unit[-3], profile = duty)
  expect_equal(own$.pred, seasonal_life(), tolerance = 0.08)
  expect_match(attr(own, "notes")$text, "followed the duty from the start", all = FALSE)
  later <- lives(unit[-3], data.frame(days = 900 + 1:4 * 90), what = "capacity", profile = duty)
  ages <- cumsum(30 / field_life(rep_len(seasons$temperature_c, 42)))[30 + 1:4 * 3]
  expect_lt(max(abs(later$.pred - field_capacity(ages, 1))), 0.003)
})

test_that("a unit whose stress keeps changing ages by its rates, and not by its mean stress", {
  unit <- data.frame(cell = "a", days = 1:12 * 30, temperature_c = c(55, 30))
  ages <- cumsum(30 / field_life(unit$temperature_c))
  unit$capacity <- field_capacity(ages, 1)
  left <- (1 - ages[[12]]) * field_life(30)
  expect_equal(lives(unit, what = "remaining")$.pred, left, tolerance = 0.08)
})

test_that("on two clocks a unit keeps its rate of use, is given another, or takes its duty's", {
  both <- fit_service()
  unit <- data.frame(cell = "a", days = 1:5 * 100, temperature_c = 25, soc = 0.5, dod = 0.5)
  unit$efc <- 2 * unit$days
  truth <- function(days, efc) {
    service_capacity(days * calendar_rate(25, 0.5), efc * cycling_rate(25, 0.5))
  }
  unit$capacity <- truth(unit$days, unit$efc)
  ask <- function(rows, ...) lives(rows, ..., model = both)
  expect_equal(
    ask(unit, data.frame(days = 1000), what = "capacity")$.pred, truth(1000, 2000), tolerance = 0.01
  )
  expect_equal(truth(ask(unit)$.pred, 2 * ask(unit)$.pred), 0.8, tolerance = 0.03)
  expect_lt(ask(unit, data.frame(days = 1, efc = 6))$.pred, 0.7 * ask(unit)$.pred)
  stored <- transform(unit, efc = 0, dod = NULL, capacity = truth(days, 0))
  expect_gt(ask(stored)$.pred, 2 * ask(unit)$.pred)
  cycles <- duty_cycle(data.frame(hours = c(0, 3), soc = c(0.25, 0.75)))
  logged <- ask(unit[c("cell", "days", "temperature_c", "capacity")], profile = cycles)
  expect_equal(logged$.pred, ask(unit)$.pred, tolerance = 0.1)
})

test_that("a unit that has failed has its life, and one that cannot be followed is named", {
  failed <- field_units(55, 0:9 * 90)
  expect_equal(
    unlist(lives(failed)[bounds]),
    rep(observed_life(capacity ~ 1, failed, 0.8, time = "days")$life, 3), ignore_attr = TRUE
  )
  dead <- field_units(42, 0:5 * 45)
  dead$capacity[5:6] <- 0
  expect_lte(lives(dead)$.pred_upper, 180)
  readings <- data.frame(cell = c("a", "b"), days = 300, temperature_c = 42, capacity = c(0.9, 0.2))
  expect_warning(
    found <- predict(fit, threshold = 0.8, history = readings, noise = 0.01), 'readings of cell "b"'
  )
  expect_equal(
    found$.pred[[2]], predict(fit, readings[1, ], threshold = 0.8)$.pred, tolerance = 0.05
  )
})

test_that("fits of earlier releases read a unit's record too", {
  for (form in c("relative", "loss", "batches")) {
    saved <- readRDS(test_path("saved", paste0("format-2-form_", form, ".rds")))
    ask <- function(...) quietly(predict(saved$fit, ..., threshold = saved$ask$threshold))
    own <- subset(saved$fit$data, cell == "C01" & days < 400)
    expect_lt(width(ask(history = transform(own, cell = "new"))), 0.7 * width(ask(own[2, ])))
  }
})

test_that("bad readings are refused by their cause", {
  unit <- field_units(42, c(100, 200))
  expect_refusal(lives(unit[-3]), "temperature_c")
  expect_refusal(lives(transform(unit, capacity = 100 * capacity)), "laboratory's unit")
  expect_refusal(lives(unit, noise = -1), "`noise`")
  expect_refusal(lives(cbind(unit, sd = -1), noise = "sd"), "standard errors")
  expect_refusal(lives(unit, data.frame(cell = "other")), "not in the history")
  expect_refusal(lives(transform(unit, capacity = NA)), "No unit has a reading")
  expect_refusal(predict(fit, threshold = 0.8, noise = 0.01), "`history`")
  expect_warning(predict(fit, threshold = 0.8, history = test[1:5, ]), "count twice")
  expect_warning(
    predict(fit, threshold = 0.8, history = rbind(unit, unit), noise = 0.01), "2 repeated"
  )
})

test_that("the likelihood of a sound, a wild and a capped reading is that of the vignette", {
  errors <- c(0.01, -0.4, -0.005)
  cells <- mean_cell(fit, condition_schedule(fit, data.frame(temperature_c = 42)))
  times <- cbind(c(0.3, 0.3, 0.3))
  path <- degradation_values_cpp(cells, times, "path", new_executor())[, 1]
  noise <- cbind(0.012^2, 0, 1, 1, c(0, 0, 1))
  units <- list(
    steps = list(cell = 1:3, visit = rep(1, 3), start = 0 * times), exposures = list(),
    end_age = times,
    observations = list(
      cell = 1:3, time = times, width = numeric(3), count = rep(1, 3), value = path + errors,
      noise = noise, age = times
    )
  )
  cells[c("directions", "scatter", "sudden_rates")] <- list(
    matrix(0, nrow(cells$drawn), 0), matrix(0, 0, 1), matrix(0, 0, 1)
  )
  cells <- c(cells, list(sudden_shapes = 1, share = 1, spreads = list(), shared_directions = 0))
  expected <- c(
    0.97 * dnorm(errors[1:2], 0, 0.012) + 0.03 * dt(errors[1:2] / 0.1, 2) / 0.1,
    0.97 * pnorm(errors[[3]], 0, 0.012) + 0.03 * pt(errors[[3]] / 0.1, 2)
  )
  expect_equal(
    c(degradation_field_cpp(cells, units, new_executor())), log(expected), tolerance = 1e-3
  )
})

test_that("with their noise, rounded, capped or wild readings leave the laboratory's B10", {
  b10 <- function(fit) {
    quietly(b_life(fit, data.frame(temperature_c = 30), threshold = 0.8))$estimate
  }
  field <- field_units(rep(30, 40), c(10, 60, 300), 0.015)
  spoilt <- transform(
    field, capacity = replace(pmin(round(capacity, 2), 1), 1:4 * 9, c(0.3, 0, 1.4, 0.6))
  )
  joined <- function(field) {
    rbind(cbind(test, source = "lab", sd = NA), cbind(field, source = "car", sd = 0.015))
  }
  for (readings in list(field, spoilt)) {
    labelled <- quietly(fit_field(joined(readings), noise = "source"))
    expect_equal(b10(labelled), b10(fit), tolerance = 0.06)
    expect_equal(coef(labelled)[["sigma_white_car"]], 0.015, tolerance = 0.2)
    expect_equal(
      b10(quietly(fit_field(joined(readings), noise = "sd"))), b10(fit), tolerance = 0.06
    )
  }
  expect_lt(b10(quietly(fit_field(joined(spoilt)))), 0.85 * b10(fit))
  expect_output(print(labelled), "119 readings, of which \\d+ at a cap")
  expect_null(labelled$sudden)
  expect_equal(labelled$hierarchy$parameters, fit$hierarchy$parameters)
  expect_setequal(diagnose(labelled, 0.8)$lives$cell, test$cell)
  expect_setequal(quietly(backtest(labelled, 0.8, folds = 2))$cells$cell, test$cell)
  expect_equal(
    lives(cbind(field[1:3, ], source = "car")[-1, ], model = labelled)$.pred,
    lives(field[2:3, ], model = labelled)$.pred
  )
})

test_that("a second laboratory keeps its lives, and has a noise of its own", {
  second <- field_units(rep(55, 5), seq(0, 540, 45), 0.0015, name = "B")
  both <- fit_field(rbind(cbind(test, cycler = "A"), cbind(second, cycler = "B")), noise = "cycler")
  expect_false(any(in_field(both$records)))
  expect_lt(coef(both)[["sigma_white_B"]], 0.002)
  expect_refusal(plan_test(both, 0.8, data.frame(temperature_c = 30)), "`noise`")
  expect_refusal(fit_field(test, noise = "absent"), "absent")
  many <- cbind(field_units(rep(30, 9), 100), source = letters[1:9])
  expect_refusal(
    fit_field(rbind(cbind(test, source = "lab"), many), noise = "source"), "limit is 8"
  )
})

test_that("the sampler's gradient is right with readings from the field", {
  field <- field_units(rep(30, 6), c(5, 60, 300), 0.015)
  field$capacity <- replace(pmin(field$capacity, 1), c(1, 4, 9), c(1, 1, 0.5))
  noisy <- quietly(
    fit_field(
      rbind(cbind(test, source = "lab"), cbind(field, source = "car")), noise = "source",
      draws = 100
    )
  )
  expect_gt(sum(noisy$records$observations$noise[, "capped"]), 1)
  problem <- core_problem(noisy$hierarchy, noisy$sites, noisy$records)
  size <- sum(problem$scales$sdlog > 0) + nrow(problem$features) + 21 * ncol(problem$loadings)
  at <- rnorm(size, sd = 0.3)
  way <- rnorm(size)
  found <- degradation_density_cpp(problem, cbind(at, at + 1e-5 * way, at - 1e-5 * way), TRUE)
  expect_equal(
    sum(found[[1]]$gradient * way), (found[[2]]$value - found[[3]]$value) / 2e-5, tolerance = 1e-5
  )
  in_lanes <- degradation_density_cpp(problem, cbind(at), FALSE)[[1]]
  expect_equal(in_lanes$gradient, found[[1]]$gradient, tolerance = 1e-2)
})
