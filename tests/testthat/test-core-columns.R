# Columns keep their meaning, in every model that takes a formula.
cases <- formula_cases()

for (name in names(cases)) {
  case <- cases[[name]]
  expected <- ask_formula(case, fit_formula(case, y ~ x))
  with_x <- function(convert) fit_formula(case, y ~ x, transform(case$data, x = convert(x)))
  at <- function(fit, x) ask_formula(case, fit, data.frame(x = x))

  test_that(paste(name, "converts durations, and refuses a date of another class"), {
    fit <- with_x(function(x) as.difftime(x, units = "mins"))
    expect_equal(at(fit, as.difftime(c(120, 240), units = "secs")), expected)
    expect_equal(at(fit, c(2, 4)), expected)
    fit <- with_x(function(x) as.Date("1970-01-01") + x)
    expect_equal(at(fit, as.Date("1970-01-01") + c(2, 4)), expected)
    expect_refusal(at(fit, as.POSIXct("1970-01-03", "UTC")), '"x" is of class <POSIXct>')
  })

  test_that(paste(name, "converts units"), {
    skip_if_not_installed("units")
    fit <- with_x(function(x) units::set_units(x, "A"))
    expect_equal(at(fit, units::set_units(c(2000, 4000), "mA")), expected)
    expect_refusal(at(fit, units::set_units(2, "V")), "does not convert to A")
    expect_output(print(quietly(summary(fit))))
    expect_draws(quietly(autoplot(fit)))
  })

  test_that(paste(name, "reads integer64, and keeps long serial numbers apart"), {
    skip_if_not_installed("bit64")
    data <- case$data
    data$cell <- bit64::as.integer64("202401010000000000") + match(data$cell, unique(data$cell))
    for (column in intersect(c("x", "cycle"), names(data))) {
      data[[column]] <- bit64::as.integer64(data[[column]])
    }
    expect_equal(at(fit_formula(case, y ~ x, data), bit64::as.integer64(c(2, 4))), expected)
  })

  test_that(paste(name, "refuses a matrix, a list and censored lives by name"), {
    data <- case$data
    data$m <- cbind(data$x, data$x^2)
    data$l <- as.list(data$x)
    expect_refusal(fit_formula(case, y ~ m, data), '"m" is a matrix')
    expect_refusal(fit_formula(case, y ~ l, data), '"l" is a list')
    expect_equal(ask_formula(case, fit_formula(case, y ~ x, data)), expected)
    if (!name %in% c("repairable", "life_model", "early_life")) {
      expect_refusal(fit_formula(case, survival::Surv(y, x > 1) ~ x), "censored")
    }
  })
}

life <- cases$htrp$data

test_that("16-digit serial numbers stay apart in predictions, tables and plots", {
  serial <- transform(life, cell = 2024010100000000 + match(cell, unique(cell)))
  fits <- lapply(list(life, serial), fit_formula, case = cases$htrp, formula = y ~ x)
  left <- lapply(fits, function(fit) quietly(predict(fit, threshold = 2, what = "remaining")))
  expect_equal(left[[2]][bounds], left[[1]][bounds])
  expect_identical(left[[2]]$cell, unique(serial$cell))
  given <- data.frame(cell = 2024010100000003, life = 999)
  checked <- backtest(fits[[2]], 2, folds = 2, lives = given)
  expect_equal(checked$cells$life == 999, 1:8 == 3)
  curves <- fade_curve(y ~ x, serial[serial$cycle < 150, ], "linear")
  expect_equal(anyDuplicated(names(coef(curves))), 0)
  expect_match(printed(curves), "2024010100000008")
  panels <- function(figure) nrow(ggplot2::ggplot_build(figure)$layout$layout)
  expect_equal(panels(autoplot(fits[[2]], type = "cells")), 8)
  expect_equal(panels(autoplot(compare_forecasts(curves, serial))), 8)
  expect_equal(panels(autoplot(check_cycles(serial, response = "y"))), 8)
  expect_equal(match_units(1e5, 100000L, "Cell", ""), 1)
})

test_that("lives come back under the names that were given", {
  skip_if_not_installed("bit64")
  names <- bit64::as.integer64("202401010000000000") + 1:8
  life$cell <- names[match(life$cell, unique(life$cell))]
  expect_identical(observed_life(y ~ 1, life, 2)$cell, names)
  cycles <- transform(simulated_early$cycles, cycle = bit64::as.integer64(cycle))
  features <- function(data) suppressMessages(early_features(data))
  expect_equal(features(cycles), features(simulated_early$cycles))
  values <- c(3, 9, 4, 7, 12)
  big <- bit64::as.integer64(values)
  expect_equal(kde_conformal(big, 0.5), kde_conformal(values, 0.5))
  expect_equal(score(big + 1L, big), score(values + 1, values))
  expect_refusal(observed_life(y ~ 1, life, bit64::as.integer64(2)), "integer64")
})

test_that("a factor keeps its labels in every result, under any name", {
  lots <- c("z last", "b first")
  life$cell <- factor(life$cell, rev(unique(life$cell)))
  life$`the lot` <- factor(lots[1 + as.integer(life$cell) %% 2], lots)
  formula <- y ~ `the lot` + x
  for (name in c("atrp", "htrp", "fade_curve")) {
    fit <- fit_formula(cases[[name]], formula, life)
    results <- quietly(list(
      eop(fit, 2, replicates = 0), augment(fit), augment(backtest(fit, 2, folds = 4)),
      if (name != "fade_curve") simulate(fit), if (name != "fade_curve") diagnose(fit)$by_cell,
      observed_life(formula, life, 2)
    ))
    for (result in Filter(Negate(is.null), results)) {
      expect_setequal(as.character(result$`the lot`), lots)
      if (!is.null(result[["cell"]])) expect_setequal(as.character(result$cell), levels(life$cell))
    }
    expect_draws(quietly(plot_life_stress(fit, 2, NULL, 0.9)))
  }
  groups <- factor(rep(lots, 20), lots)
  expect_setequal(as.character(update(kde_conformal(1:40, 0.8, by = groups), 5, "z last")$by), lots)
})

test_that("a text column's name gives no false doubt, and is never read as code", {
  set.seed(1)
  typed <- simulated_test
  typed$`cell type` <- paste0("t", typed$discharge_c)
  expect_no_warning(htrp(capacity_ah ~ `cell type`, typed, "loglinear", burn_in = 70))
  names(life)[names(life) == "x"] <- "a`b"
  fit <- fade_curve(y ~ `a\`b`, life[life$cycle < 150, ], "linear")
  expect_equal(nrow(compare_forecasts(fit, life)), 16)
})

test_that("a column with units is put in those that its name promises, and never mixed", {
  skip_if_not_installed("units")
  records <- simulated_drive$slow
  converted <- transform(
    records,
    current_a = units::set_units(1000 * current_a, "mA"),
    time_s = as.difftime(time_s / 60, units = "mins")
  )
  expect_equal(ocv_curve(converted), ocv_curve(records))
  life$y <- units::set_units(1000 * life$y, "mA*h")
  life$nominal <- units::set_units(2, "A*h")
  expect_refusal(observed_life(y / nominal ~ 1, life, 0.8), "mixes units")
  life$x <- units::set_units(60 + life$x, "degF")
  expect_refusal(htrp(y ~ arrhenius(x), life), "Celsius or kelvins")
  expect_equal(arrhenius(units::set_units(77, "degF")), arrhenius(25))
})

test_that("the difference of two times keeps the unit that it had in the fit", {
  start <- as.POSIXct("2024-01-01", "UTC")
  data <- data.frame(y = 1:4, start = start + 1:4, end = start + 86401 * 1:4)
  design <- train_design(new_design(y ~ as.numeric(end - start), data), data)
  expect_equal(design_matrix(design, data.frame(start, end = start + 43200))[[2]], 0.5)
})

test_that("a stress, a threshold or a record on another scale is warned of", {
  for (case in cases[c("atrp", "htrp", "fade_curve")]) {
    fit <- fit_formula(case, y ~ x)
    warnings <- function(...) toString(capture_warnings(predict(fit, ...)))
    expect_match(warnings(data.frame(x = 278), threshold = 2), "far outside the tested")
    expect_match(warnings(data.frame(x = 3), threshold = 0.8), "far beyond|100 times")
  }
  expect_caution(predict(fit_formula(cases$qrf, y ~ x), data.frame(x = 2000)), "Check its unit")
  fleet <- fit_formula(cases$fleet, y ~ 1)
  for (factor in c(1000, 0.5)) {
    history <- transform(cases$fleet$data[1:5, ], y = factor * y)
    expect_match(capture_warnings(predict(fleet, history, 0.5)), "fleet's unit", all = FALSE)
  }
  case <- service_cases()$bcnn
  fit <- fit_case(case)
  expect_caution(predict(fit, transform(case$new, voltage_v = 1000 * voltage_v)), "`voltage_v`")
  expect_caution(predict(fit, transform(case$new, temperature_c = temperature_c + 273)), "its unit")
})
