lives <- read_table("severson", "cells.csv")
features <- suppressMessages(early_features(
  read_table("severson", "summary.csv.xz"), read_table("severson", "curves_qv.csv.xz")
))
cells <- cbind(features[match(lives$cell, features$cell), ], cycle_life = lives$cycle_life)
paper <- attr(features, "paper")
set.seed(2023)
splits <- stratified_splits(cells, cut(cells$charge_time_2_6_min, c(0, 10.5, 11.7, Inf)), 30)

tuned_forest <- function(train, kept, criterion) {
  fit <- tune_qrf(
    formula(kept), train, criterion, trials = sized(15, 25), trees = c(100, sized(500, 2000))
  )
  list(predict = function(test) predict(fit, test), settings = fit$settings)
}

split_results <- function(number, baselines) {
  train <- cells[splits[[number]]$train, ]
  test <- cells[splits[[number]]$test, ]
  kept <- select_features(reformulate(paper, "cycle_life"), train, trees = sized(100, 300))
  models <- list(`QRF + ALW` = tuned_forest(train, kept, "alw"))
  if (baselines) {
    models <- c(
      zhang_baselines(train, kept), list(`QRF + AIS` = tuned_forest(train, kept, "ais")), models
    )
  }
  predictions <- lapply(models, function(model) quietly(model$predict(test)))
  measures <- c("rmse", "mape", "r_squared", "picp", "mpiw", "ais")
  rows <- function(values) do.call(rbind, Map(result_rows, number, names(models), values))
  list(
    scores = rows(lapply(predictions, function(x) score(x, test$cycle_life)[measures])),
    settings = rows(lapply(models, `[[`, "settings")), test = cbind(test, predictions$`QRF + ALW`)
  )
}

# The correlation of the intervals' width with the error and with each feature.
width_results <- function(pooled) {
  width <- pooled$.pred_upper - pooled$.pred_lower
  against <- c(list(`absolute error` = abs(pooled$.pred - pooled$cycle_life)), pooled[paper])
  do.call(rbind, Map(function(term, x) {
    found <- cor.test(x, width)
    result_rows(term, "QRF + ALW", c(correlation = found$estimate[[1]], p = found$p.value))
  }, names(against), against))
}

test_that("the paper's pipeline does as well as the paper, and wider intervals err more", {
  found <- each_of(seq_along(splits), \(number) split_results(number, sized(number == 1, TRUE)))
  gather <- function(part, numbers) do.call(rbind, lapply(found[numbers], `[[`, part))
  settings <- gather("settings", 1:5)
  keep_results("zhang table 2", settings[settings$model != "naive", ])
  scores <- gather("scores", seq_along(splits))
  means <- aggregate(value ~ measure + model, scores, mean)
  keep_results("zhang tables 3 and 4", cbind(case = "30 splits", means[c(2, 1, 3)]))
  widths <- keep_results("zhang table 5", width_results(gather("test", 1:5)))

  forest <- sapply(c("rmse", "mape", "picp"), function(measure) {
    result_of(means, model = "QRF + ALW", measure)
  })
  measured("The paper's pipeline (RMSE, MAPE, PICP)", forest)
  expect_lte(forest[["rmse"]], 158)
  expect_lte(forest[["mape"]], 0.12)
  expect_gte(forest[["picp"]], 0.9)
  errors <- means[means$measure == "rmse", ]
  expect_equal(errors$model[[which.max(errors$value)]], "naive")
  expect_gt(result_of(widths, case = "absolute error", measure = "correlation"), 0)
  expect_lt(result_of(widths, case = "absolute error", measure = "p"), 0.05)
})

test_that("the Gaussian process's shortcut is leave-one-out", {
  set.seed(1)
  x <- matrix(rnorm(24), 12)
  z <- rnorm(12)
  covariance <- 2 * rbf_kernel(0.3, x) + diag(0.1, 12)
  each <- vapply(1:12, function(k) {
    pull <- solve(covariance[-k, -k], covariance[-k, k])
    dnorm(z[[k]], sum(pull * z[-k]), sqrt(covariance[k, k] - sum(pull * covariance[-k, k])), TRUE)
  }, numeric(1))
  expect_equal(held_out_log_density(covariance, z), sum(each))
})

test_that("the relevance vector machine agrees with kernlab's", {
  set.seed(1)
  x <- cbind(runif(80, -3, 3))
  z <- sin(2 * x[, 1]) + rnorm(80, 0, 0.1)
  peer <- kernlab::rvm(x, z, kpar = list(sigma = 1), verbosity = 0)
  basis <- rbf_kernel(1, x)
  fit <- sparse_regression(basis, z)
  expect_lt(max(abs(basis[, fit$kept] %*% fit$weights - kernlab::predict(peer, x))), 0.05)
  expect_close(fit$noise, kernlab::nvar(peer), 0.05)
})
