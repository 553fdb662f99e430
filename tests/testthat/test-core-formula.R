# What a formula may hold, in every model that takes one.
cases <- formula_cases()
logged <- lapply(cases, function(case) ask_formula(case, fit_formula(case, y ~ log(x))))

# A closure that calls another, with the name of one of the package's own functions.
own_formula <- function() {
  power <- c(1, 0)
  inner <- function(x) log(x)^power[[1]]
  growth <- function(x) inner(x)
  unrelated <- numeric(1e5)
  y ~ growth(x)
}
own_fits <- lapply(cases, fit_formula, own_formula())

for (name in names(cases)) {
  case <- cases[[name]]
  answer <- function(formula, ..., data = case$data) {
    ask_formula(case, fit_formula(case, formula, data), ...)
  }

  test_that(paste(name, "keeps the user's own functions, and nothing else of their place"), {
    expect_equal(ask_formula(case, own_fits[[name]]), logged[[name]])
    expect_named(own_fits[[name]]$design$scope, "growth")
    expect_lt(length(serialize(own_fits[[name]]$design, NULL)), 2e4)
  })

  test_that(paste(name, "fixes a summary at the fit"), {
    fit <- fit_formula(case, y ~ I(log(x) - mean(log(x))))
    expect_equal(ask_formula(case, fit), logged[[name]], tolerance = 0.02)
    expect_equal(ask_formula(case, fit, data.frame(x = 2)), ask_formula(case, fit)[1, ])
  })

  test_that(paste(name, "refuses a term that depends on other rows, or that it cannot know"), {
    centred <- function(x) x - mean(x)
    for (formula in c(y ~ centred(x), y ~ rank(x), y ~ cut(x, 2), y ~ as.numeric(factor(x)))) {
      expect_refusal(fit_formula(case, formula), "depends on\\s+the\\s+other\\s+rows")
    }
    expect_refusal(fit_formula(case, y ~ x + (x | x)), "does not understand")
    if (name != "degradation") {
      expect_refusal(fit_formula(case, y ~ x + (1 | x)), "does not understand")
    }
    outside <- case$data$x
    expect_refusal(fit_formula(case, y ~ outside), 'no column "outside"')
    if (name == "conformal") {
      return()
    }
    expect_refusal(fit_formula(case, y ~ I(x / date)), 'no column "date"')
    for (formula in c(y ~ x + offset(x), y ~ cluster(x), y ~ survival::frailty(x), y ~ s(x))) {
      expect_refusal(fit_formula(case, formula), "does not understand")
    }
  })

  test_that(paste(name, "takes any text as the name of a column or a cell"), {
    odd <- "Pr\u00fcf `strom` {a}"
    data <- setNames(case$data, replace(names(case$data), names(case$data) == "x", odd))
    # As read.csv() leaves them: in the native encoding, and not marked.
    data$cell <- enc2native(paste0("\u00fc", formatC(data$cell, width = 3)))
    Encoding(data$cell) <- "unknown"
    formula <- rlang::new_formula(quote(y), call("log", as.name(odd)))
    found <- answer(formula, setNames(data.frame(c(2, 4)), odd), data = data)
    expect_equal(found, logged[[name]])
  })
}

test_that("a fit with the user's functions predicts the same in a new process", {
  skip_on_cran()
  fits <- own_fits[c("atrp", "htrp", "repairable", "qrf", "early_life", "conformal")]
  ns <- splines::ns
  knots <- c(2, 4)
  fits$spline <- fit_formula(cases$conformal, y ~ ns(x, knots = knots))
  asks <- lapply(cases[c(names(fits)[-7], "conformal")], function(case) {
    rlang::set_env(case$ask, globalenv())
  })
  ask <- function(x) suppressWarnings(Map(\(fit, f) f(fit, data.frame(x = 2)), x$fits, x$asks))
  saved <- list(fits = fits, asks = asks)
  expect_identical(ask_new_process(saved, ask), ask(saved))
})

test_that("workers get the user's functions, and the package's options", {
  skip_on_cran()
  rlang::local_bindings(formula_test_link = function(x) 1 / x, .env = globalenv())
  formula <- rlang::new_formula(quote(y), quote(formula_test_link(x)), globalenv())
  run <- function() {
    list(
      augment(backtest(fit_formula(cases$fade_curve, formula), 2.05, folds = 2)),
      ask_formula(cases$conformal, fit_formula(cases$conformal, formula))
    )
  }
  expected <- run()
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before))
  expect_identical(run(), expected)
  withr::local_options(cyclelife.max_gb = 1e-9)
  expect_refusal(conformal(y ~ x, cases$qrf$data), "the limit\\s+is\\s+1e-09")
})

test_that("design matrices are those of lm(), for one row or many", {
  withr::local_seed(1)
  data <- data.frame(
    y = rnorm(40), x = runif(40, 1, 5), z = runif(40), lot = c("b", "a"),
    grade = ordered(rep(c("low", "mid", "high", "mid"), each = 10), c("low", "mid", "high"))
  )
  ns <- splines::ns
  lookup <- approxfun(c(0, 6), c(1, 9))
  settings <- list(edge = 3, rate = c(a = 1, b = 4))
  halve <- function(x, times) if (times == 0) x else halve(x / 2, times - 1)
  formulas <- c(
    y ~ ns(x, 3) + splines::bs(z, 4), y ~ poly(x, z, degree = 2), y ~ scale(x) * lot + grade,
    y ~ poly(x, 2, raw = T), # nolint: T_and_F_symbol_linter.
    y ~ lookup(x) + I(x > settings$edge) + I(settings$rate[lot]), y ~ halve(x, 2),
    y ~ sapply(x, function(value) value^2) + cut(z, c(0, 0.5, 1))
  )
  for (formula in formulas) {
    design <- train_design(new_design(formula, data), data)
    expected <- model.matrix(formula, data)
    expect_equal(design_matrix(design, data), expected, ignore_attr = TRUE)
    expect_equal(design_matrix(design, data[7, ])[1, ], expected[7, ])
  }
})

test_that("summaries and bases inside a term are fixed too", {
  data <- data.frame(y = 1:20, x = (1:20)^2, lot = c("a", "b"))
  formulas <- c(
    y ~ I(scale(x)^2), y ~ I(x / max(x) - x[1]), y ~ I(tapply(x, lot, mean)[lot]),
    y ~ cut(x, quantile(x), include.lowest = TRUE)
  )
  for (formula in formulas) {
    design <- train_design(new_design(formula, data), data)
    expect_equal(design_matrix(design, data[14, ])[1, ], model.matrix(formula, data)[14, ])
  }
})

test_that("the left side may use its own cell's rows, and fixes what it takes from all", {
  case <- cases$fade_curve
  shuffled <- withr::with_seed(1, case$data[sample(nrow(case$data)), ])
  relative <- y / ave(y, cell, FUN = function(x) x[1]) ~ 1
  by_hand <- transform(case$data, y = y / y[match(cell, cell)])
  expect_equal(observed_life(relative, shuffled, 0.99), observed_life(y ~ 1, by_hand, 0.99))
  expect_refusal(observed_life(rank(y) ~ 1, shuffled, 5), "depends on\\s+other\\s+cells")
  fit <- fade_curve(y / max(y) ~ x, case$data, "linear")
  plain <- fade_curve(y ~ x, case$data, "linear")
  expect_equal(augment(backtest(fit, 2.05 / max(case$data$y))), augment(backtest(plain, 2.05)))
  fleet <- withr::with_seed(1, quietly(fleet_model(y / max(y) ~ 1, cases$fleet$data, 0.98)))
  one <- cases$fleet$data[1:10, ]
  both <- rbind(one, transform(one, cell = "B", y = 1.03 * y))
  expect_equal(quietly(predict(fleet, both))[1, ], quietly(predict(fleet, one)))
})

test_that("formula() and update() work where the user's function is not defined", {
  fit <- fade_curve(own_formula(), cases$fade_curve$data, "linear")
  expect_equal(formula(fit)[[3]], quote(growth(x)))
  expect_equal(eop(update(fit, 2 * . ~ .), 4.1), eop(fit, 2.05))
})

test_that("conformal() leaves parameters, weights and offsets to its fitter", {
  data <- transform(cases$conformal$data, w = rep(c(1, 9), 15))
  new <- data.frame(x = 2.5)
  start <- list(a = 900, b = -0.2)
  a <- 3
  point <- function(...) predict(conformal(..., folds = 3), new, 0.8)$.pred
  expect_equal(
    point(y ~ a * exp(b * x), data, nls, start = start),
    predict(nls(y ~ a * exp(b * x), data, start), new), tolerance = 1e-5
  )
  expected <- unname(predict(lm(y ~ x, data, weights = w), new))
  expect_equal(point(y ~ x, data, lm, weights = data$w), expected)
  expect_equal(point(y ~ x, data, lm, weights = w), expected)
  expect_equal(point(y ~ offset(-90 * x), data, lm), mean(data$y + 90 * data$x) - 225)
  expect_refusal(point(y ~ x, data, lm, weights = 1:3), "a value for each row")
})

test_that("a dot leaves out a life's bounds and what is subtracted, and keeps a bar's brackets", {
  data <- data.frame(y = 1:4, x = 4:1, lot = c("a", "b"))
  data$m <- cbind(1:4, 1:4)
  data[c("life_lower", "life_upper")] <- list(0:3, Inf)
  expect_equal(new_design(y ~ . - m - lot, data)$variables, "x")
  design <- fitter_design(y ~ . - m - lot + (1 | lot), data, "cell", "cycle", NULL)
  expect_equal(design$formula[[3]], quote(x + (1 | lot)))
})
