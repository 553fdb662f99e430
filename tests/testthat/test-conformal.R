# A model that always predicts 0, so that the scores are the responses.
set.seed(1)

zero_conformal <- function(data, method = "jackknife+", ...) {
  conformal(
    y ~ 1, data, function(formula, data) 0, method,
    predictor = function(model, newdata) rep(0, nrow(newdata)), ...
  )
}
anywhere <- data.frame(x = 1)

test_that("the ranks are exact", {
  upper <- function(count, level) predict(zero_conformal(data.frame(y = 1:count)), anywhere, level)
  expect_equal(upper(99, 0.55)$.pred_upper, 55)
  expect_equal(unlist(upper(19, 0.95)), c(0, -19, 19), ignore_attr = TRUE)
  expect_caution(few <- upper(18, 0.95), "needs 19 calibration cells, and has 18")
  expect_equal(unlist(few), c(0, -Inf, Inf), ignore_attr = TRUE)
})

test_that("jackknife+ equals its definition", {
  new <- data.frame(speed = c(3, 17))
  fits <- lapply(1:50, function(i) lm(dist ~ speed, cars[-i, ]))
  errors <- abs(cars$dist - mapply(predict, fits, split(cars, 1:50)))
  centres <- sapply(fits, predict, new)
  found <- predict(conformal(dist ~ speed, cars, lm, "jackknife+"), new, 0.9)
  expect_equal(found$.pred, unname(predict(lm(dist ~ speed, cars), new)))
  expect_equal(found$.pred_upper, unname(apply(t(centres) + errors, 2, sort)[46, ]))
  expect_equal(found$.pred_lower, unname(apply(t(centres) - errors, 2, sort)[5, ]))
})

test_that("coverage matches the theory", {
  set.seed(1)
  draw <- function(count) transform(data.frame(x = runif(count)), y = 3 * x + x * rt(count, 3))
  coverage <- function(method, runs) {
    mean(replicate(runs, {
      test <- draw(100)
      fit <- conformal(y ~ x, draw(38), lm, method, folds = 5, level = 0.8)
      mean(covers(predict(fit, test, 0.8), test$y))
    }))
  }
  # With 19 calibration rows it is 16 / 20; one run's standard deviation is 0.096.
  expect_between(c(coverage("split", 200), coverage("cqr", 200)), 0.78, 0.82)
  expect_between(c(coverage("cv+", 60), coverage("jackknife+", 25)), 0.77, 0.87)
})

test_that("a cell counts once, however many rows it has", {
  data <- data.frame(cell = c(1:8, rep(9, 100)), y = c(1:8, seq(100, 199)))
  upper <- function(level, ...) predict(zero_conformal(data, ...), anywhere, level)$.pred_upper
  expect_equal(c(upper(0.8), upper(0.85), upper(0.85, cover = "cell")), c(8, 149, 199))
  expect_caution(upper(0.95), "has 9")
  seen <- list()
  spy <- function(formula, data) (seen[[length(seen) + 1]] <<- sum(data$cell == 9))
  conformal(y ~ 1, data, spy, folds = 3, predictor = function(model, newdata) 0 * newdata$y)
  expect_setequal(unlist(seen), c(0, 100))
})

test_that("groups are calibrated apart", {
  data <- data.frame(kind = rep(c("calm", "wild"), each = 9), y = c(1:9, 101:109))
  fit <- zero_conformal(data, by = "kind")
  expect_equal(
    predict(fit, data.frame(kind = c("wild", NA, "calm")), 0.8)$.pred_upper, c(108, NA, 8)
  )
  expect_caution(other <- predict(fit, data.frame(kind = "odd"), 0.8), "kind = odd")
  expect_equal(other$.pred_upper, Inf)
})

test_that("crossed quantiles and a negative correction leave the bounds in order", {
  set.seed(1)
  data <- data.frame(x = runif(60, 5, 6), y = rnorm(60, 0, 0.1))
  fit <- conformal(y ~ x, data, lm, "cqr", predictor = \(model, new) cbind(new$x, -new$x))
  found <- predict(fit, data.frame(x = c(-8, 0.1, 8)), 0.8)
  expect_lt(max(fit$calibration$score), 0)
  expect_equal(sign(found$.pred_upper - found$.pred_lower), c(1, 0, 1))
})

test_that("models of other packages work, also in a new process", {
  skip_on_cran()
  skip_if_not_installed("ranger")
  skip_if_not_installed("kernlab")
  set.seed(1)
  cells <- toy_cells(60)
  fits <- list(
    conformal(life ~ ., cells, ranger::ranger, num.trees = 30, num.threads = 1),
    conformal(life ~ ., cells, ranger::ranger, "cqr", quantreg = TRUE, num.threads = 1),
    conformal(life ~ ., cells, glm, family = Gamma("log")),
    conformal(life ~ ., cells, kernlab::ksvm, "split"),
    conformal(life ~ ., cells, method = "cqr", trees = 30)
  )
  ask <- function(x) lapply(x$fits, predict, x$cells)
  here <- ask(list(fits = fits, cells = cells))
  for (found in here) expect_lt(score(found, cells$life)$mape, 0.25)
  expect_identical(ask_new_process(list(fits = fits, cells = cells), ask), here)
})

test_that("workers get what the user's fitter needs, and give the same result", {
  skip_on_cran()
  rlang::local_bindings(conformal_test_trees = 20, .env = globalenv())
  fitter <- function(formula, data) cyclelife::qrf(formula, data, conformal_test_trees)
  environment(fitter) <- globalenv()
  ask <- function() predict(with_seed(1, conformal(dist ~ speed, cars, fitter)), cars)
  expected <- ask()
  future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(future::sequential))
  expect_identical(ask(), expected)
})

test_that("failures of the model, and missing values, are named", {
  expect_refusal(conformal(dist ~ speed, cars, \(formula, data) stop("no luck")), "fitted: no luck")
  expect_refusal(conformal(dist ~ speed, cars, lm, predictor = \(...) 1), "a number for each row")
  expect_refusal(conformal(dist ~ speed, cars[1:2, ], lm), "need 3 cells")
  cars$speed[[4]] <- NA
  expect_caution(fit <- conformal(dist ~ speed, cars, lm), "NA in row 4")
  expect_equal(which(is.na(fitted(fit))), 4)
})

test_that("recalibration is jackknife+ on the new cells' mean error", {
  fit <- recalibrate(zero_conformal(data.frame(y = 1:5)), data.frame(y = c(10, 12, 20)))
  # Without each: means 16, 15, 11 and errors 6, 3, 9.
  expect_equal(unlist(predict(fit, anywhere, 0.75)), c(14, 2, 22), ignore_attr = TRUE)
  expect_equal(unlist(predict(fit, anywhere, 0.5)), c(14, 10, 20), ignore_attr = TRUE)
  expect_match(printed(fit), "Recalibrated on 3 new cells: predictions move by 14")
  expect_refusal(recalibrate(fit, data.frame(y = 1:2)), "needs 3 finished cells")
  expect_refusal(recalibrate(lm(dist ~ speed, cars), cars), "Wrap its model")
})

test_that("a rare level is in the model of every fold", {
  rows <- data.frame(x = runif(30), lot = c("c", rep(c("a", "b"), length.out = 29)), y = rnorm(30))
  rows$code <- match(rows$lot, letters)
  for (method in c("cv+", "jackknife+")) {
    expect_message(fit <- conformal(y ~ x + lot, rows, lm, method), "trains on row 1,")
    expect_equal(which(is.na(fitted(fit))), 1)
    expect_true(all(is.finite(unlist(predict(fit, rows[1, ], 0.8)))))
  }
  expect_message(conformal(y ~ x + factor(code), rows, lm), "trains on row 1,")
  expect_message(conformal(y ~ x + lot, rows, trees = 10, folds = 3), "trains on row 1,")
  expect_refusal(conformal(y ~ lot, transform(rows, lot = paste0("L", 1:30)), lm), "in a fold")
})

test_that("a row that a model cannot predict is named by its place in the user's table", {
  rows <- data.frame(x = c(2:18, 40, 19:30), y = 30:1)
  blind <- function(model, newdata) ifelse(newdata$x >= 40, NA_real_, 1)
  expect_refusal(conformal(y ~ x, rows, lm, "jackknife+", predictor = blind), "row 18[.]")
  fit <- conformal(y ~ x, rows[-18, ], lm, predictor = blind)
  expect_refusal(predict(fit, data.frame(x = c(NA, 3, 50))), "row 3[.]")
})
