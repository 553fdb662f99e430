# Unfinished cells, groups and missing features.
set.seed(1)
cells <- toy_cells(80)
test <- toy_cells(400, prefix = "N")
stop_at <- function(cells, end) transform(cells, failed = life <= end, life = pmin(life, end))
by_surv <- survival::Surv(life, failed) ~ .
fit <- early_life(life ~ ., cells, folds = 4)

test_that("the tools for censored values agree with survival and with quadrature", {
  y <- rnorm(40, 3, 2)
  limit <- rnorm(40, 4, 2)
  response <- survival::Surv(pmin(y, limit), y <= limit)
  peer <- survival::survreg(response ~ 1, dist = "gaussian", init = c(3, 0.7))
  found <- censored_normal(pmin(y, limit), y > limit)
  # Ours divides by n - 1.
  expect_close(c(found$mean, found$sd), c(coef(peer), peer$scale), 0.03)
  curve <- survival::survfit(response ~ 1)
  weights <- redistributed_weights(pmin(y, limit), y > limit)[order(pmin(y, limit))]
  expect_equal(1 - cumsum(weights)[-40] / 40, curve$surv[-40])
  moment <- function(k) integrate(function(x) (x - 1.5)^k * dnorm(x), 1.5, Inf)$value / pnorm(-1.5)
  expect_close(normal_tail(1.5), c(moment(1), moment(2) - moment(1)^2), 1e-5)
})

test_that("one censored row moves the process as rejection sampling does", {
  x <- matrix(c(-1, 0, 1))
  process <- new_process(x, c(-1, 0.2, 0.8), c(-1, -1, -1, -2, 0))
  kernel <- crossprod(process_root(process))
  limit <- process$z[[3]] + 1
  pull <- solve(kernel[1:2, 1:2], kernel[1:2, 3])
  draws <- rnorm(4e5, sum(pull * process$z[1:2]), sqrt(kernel[3, 3] - sum(pull * kernel[1:2, 3])))
  weights <- solve(kernel, process_kernel(process_scales(process$theta), x, matrix(2)))
  expected <- sum(weights * c(process$z[1:2], mean(draws[draws > limit])))
  found <- predict_process(with_censoring(process, 3, limit), matrix(2))$mean
  expect_close((found - process$centre) / process$spread, expected, 0.01)
})

test_that("unfinished cells keep the long lives covered, which dropping them does not", {
  stopped <- stop_at(cells, quantile(cells$life, 0.6))
  fit <- early_life(by_surv, stopped, folds = 4)
  long <- test[test$life > max(stopped$life), ]
  found <- score(quietly(predict(fit, long, 0.9)), long$life, 0.9)
  expect_gt(found$picp, 0.8)
  expect_lt(found$mape, 0.07)
  expect_caution(ignored <- early_life(life ~ a + b, stopped, folds = 2), "had not failed")
  expect_lt(mean(covers(quietly(predict(ignored, long, 0.9)), long$life)), 0.5)
  expect_equal(is.na(residuals(fit)), !stopped$failed)
  expect_match(printed(fit), "32 had not failed")
  expect_draws(autoplot(fit, level = 0.8))
  mended <- recalibrate(fit, stop_at(transform(test[1:60, ], life = 1.3 * life), 1300))
  expect_close(exp(mended$offset), 1.3, 0.04)
})

test_that("Surv() without censoring is the plain fit, and other kinds are refused", {
  ask <- function(formula, data) {
    predict(with_seed(1, early_life(formula, data[1:30, ], folds = 2)), test[1:3, ], 0.8)
  }
  expect_equal(ask(by_surv, transform(cells, failed = "True")), ask(life ~ ., cells))
  expect_refusal(early_life(by_surv, stop_at(cells, sort(cells$life)[[4]])), "5 cells that have")
  expect_refusal(
    early_life(survival::Surv(life, life + 9, type = "interval2") ~ a, cells), "right-censored"
  )
})

test_that("a group stays in one fold, and the intervals hold for new groups", {
  protocols <- function(count, prefix) {
    rows <- toy_cells(count, 0.15, prefix)
    rows <- transform(rows, protocol = cell)[rep(seq_len(count), each = 4), ]
    jitter <- function() rnorm(4 * count, 0, 0.01)
    transform(rows, cell = seq_along(a), a = a + jitter(), life = life * exp(jitter()))
  }
  train <- protocols(24, "P")
  new <- protocols(200, "Q")
  grouped <- early_life(life ~ ., train, folds = 4, group = "protocol")
  expect_equal(grouped$design$variables, c("a", "b", "c"))
  folds <- tapply(grouped$cases$model, train$protocol[grouped$cases$row], unique)
  expect_true(is.numeric(folds))
  coverage <- function(fit) mean(covers(quietly(predict(fit, new, 0.9)), new$life))
  expect_gt(coverage(grouped), 0.8)
  expect_lt(coverage(early_life(life ~ a + b + c, train, folds = 4)), coverage(grouped))
  expect_refusal(early_life(life ~ a, transform(cells, g = a > 0.5), group = "g"), "needs 3 groups")
  expect_refusal(early_life(life ~ a, cells, group = "lot"), '"lot"')
})

test_that("a missing feature widens the interval by as much as it mattered", {
  whole <- predict(fit, test, 0.9)
  without <- function(column, fit) {
    test[[column]] <- NA
    expect_warning(found <- predict(fit, test, 0.9), "N0001", class = "cyclelife_missing")
    score(found, test$life, 0.9)
  }
  width <- score(whole, test$life, 0.9)$mpiw
  needed <- without("a", fit)
  expect_between(needed$picp, 0.8, 0.98)
  expect_gt(needed$mpiw, 3 * width)
  expect_lt(without("c", fit)$mpiw, 1.2 * width)
  expect_between(without("a", recalibrate(fit, toy_cells(60, prefix = "R")))$picp, 0.8, 0.98)
  test$b[[2]] <- NA
  expect_equal(quietly(predict(fit, test, 0.9))[-2, ], whole[-2, ])
})

test_that("a missing feature is estimated from one that goes with it", {
  twin <- function(cells) transform(cells, twin = exp(3 * a))
  train <- twin(cells)
  train$a[1:8] <- NA
  expect_caution(fit <- early_life(life ~ ., train, folds = 2), "NA in 8 training rows")
  expect_lt(score(quietly(predict(fit, transform(twin(test), a = NA))), test$life)$mape, 0.07)
})

test_that("cells that trained a model do not recalibrate it", {
  forest <- qrf(life ~ ., cells, 50)
  for (model in list(fit, forest, conformal(life ~ ., cells, lm), recalibrate(forest, test))) {
    expect_refusal(recalibrate(model, rbind(test[1:20, ], cells[7, ])), 'trained on cell "T0007",')
  }
  expect_refusal(recalibrate(fit, cells[-1]), "trained on row 1, 2")
  expect_refusal(recalibrate(fit, transform(cells, life = life + 1)), "trained on")
  expect_caution(recalibrate(fit, toy_cells(20)), "with other values")
  split <- conformal(life ~ ., cells, lm, "split")
  expect_silent(recalibrate(split, cells[!is.na(fitted(split)), ]))
})
