set.seed(1)
cells <- toy_cells(80)
test <- toy_cells(300, prefix = "N")
fit <- early_life(life ~ ., cells, folds = 5)

test_that("the Gaussian process has the right gradient and predictions", {
  skip_if_not_installed("numDeriv")
  x <- matrix(rnorm(45), 15)
  z <- rnorm(15)
  theta <- rnorm(7, -1, 0.5)
  expect_equal(
    process_objective(theta, x, z)$gradient,
    numDeriv::grad(function(theta) process_objective(theta, x, z)$value, theta),
    tolerance = 1e-5
  )
  further <- function(settings) process_objective(settings, x, z, 1:15 / 20, rep(1:5, 3))
  expect_equal(
    further(c(theta, -1))$gradient, numDeriv::grad(\(x) further(x)$value, c(theta, -1)),
    tolerance = 1e-5
  )
  relevance <- exp(theta[5:7]) / 3
  distance <- as.matrix(dist(x %*% diag(sqrt(3 * exp(theta[[2]]) * relevance))))
  kernel <- 1 + exp(theta[[1]]) * x %*% diag(relevance) %*% t(x) +
    exp(theta[[3]]) * (1 + distance) * exp(-distance) + diag(exp(theta[[4]]), 15)
  deviation <- (theta - c(-1, -2, -1, -3, 0, 0, 0)) / c(2, 1.5, 2, 2, 1.5, 1.5, 1.5)
  expect_close(
    2 * process_objective(theta, x, z)$value,
    sum(z * solve(kernel, z)) + log(det(kernel)) + sum(deviation^2), 1e-6
  )
  pull <- solve(kernel[-1, -1], kernel[-1, 1])
  expected <- list(
    mean = sum(pull * z[-1]), sd = sqrt(kernel[1, 1] - sum(pull * kernel[-1, 1]))
  )
  process <- function(rows) list(theta = theta, x = x[rows, ], z = z[rows], centre = 0, spread = 1)
  expect_equal(predict_process(process(-1), x[1, , drop = FALSE]), expected, tolerance = 1e-6)
  expect_equal(lapply(predict_process(process(1:15)), `[[`, 1), expected, tolerance = 1e-6)
})

test_that("it comes near the noise, covers, and beats the forest", {
  scores <- score(expect_silent(predict(fit, test, 0.9)), test$life, 0.9)
  expect_lt(scores$mape, 0.055)
  expect_between(scores$picp, 0.82, 0.98)
  expect_lt(scores$ais, 0.6 * score(predict(qrf(life ~ ., cells), test, 0.9), test$life, 0.9)$ais)
  expect_equal(tidy(fit)$term[[3]], "c")
})

test_that("a feature that always exceeded the life does not cap it", {
  fit <- early_life(life ~ a + bound, transform(cells, bound = life * runif(80, 1, 3)), 2)
  expect_gt(quietly(predict(fit, data.frame(a = 0.5, bound = 100)))$.pred, 300)
})

test_that("units of features and of life do not matter", {
  ask <- function(data) predict(with_seed(1, early_life(life ~ ., data, folds = 2)), data[1:5, ])
  expect_equal(
    ask(transform(cells, b = 1000 * b, life = life / 10)), ask(cells) / 10, tolerance = 1e-3
  )
})

test_that("a shifted batch is noticed, and recalibration mends it", {
  batch <- transform(test, c = c + 4, life = 1.4 * life)
  expect_warning(before <- predict(fit, batch, 0.9), "unlike", class = "cyclelife_shift")
  expect_lt(mean(covers(before, batch$life)), 0.3)
  after <- replicate(30, {
    known <- sample(300, 10)
    mended <- recalibrate(fit, batch[known, ])
    mean(covers(suppressWarnings(predict(mended, batch[-known, ], 0.9)), batch$life[-known]))
  })
  expect_between(mean(after), 0.85, 0.97)
  expect_silent(predict(recalibrate(fit, batch[1:30, ]), batch[31:60, ]))
  expect_warning(predict(fit, transform(test[3, ], b = 60)), '"N0003"', class = "cyclelife_shift")
})

test_that("too few cells give wide finite bounds and a warning, or an error", {
  small <- early_life(life ~ a, cells[1:12, ])
  expect_caution(wide <- predict(small, cells[1, ]), "needs 19.*has 12")
  expect_between(wide$.pred_upper, predict(small, cells[1, ], 0.92)$.pred_upper * 1.01, 1e4)
  expect_refusal(early_life(life ~ ., cells[1:5, ]), "needs 8 rows")
  expect_refusal(early_life(life ~ ., transform(cells, life = life * (a > 0.1))), "positive")
})

fits <- list(
  qrf = qrf(life ~ ., cells, 200), early_life = fit, conformal = conformal(life ~ ., cells, lm),
  recalibrated = recalibrate(qrf(life ~ ., cells, 200), test[1:40, ])
)

for (name in names(fits)) {
  test_that(paste(name, "keeps rows in place, in every form"), {
    fit <- fits[[name]]
    rows <- test[1:4, ]
    rows[2, if (name == "early_life") c("a", "b", "c") else "a"] <- NA
    interval <- predict(fit, rows, 0.8)
    expect_equal(is.na(interval$.pred), 1:4 == 2)
    expect_equal(predict(fit, rev(rows)[3, ], 0.8), interval[3, ], ignore_attr = TRUE)
    expect_equal(predict(fit, rows[0, ]), interval[0, ])
    expect_true(is.na(predict(fit, rows[2, ])$.pred))
    quantiles <- predict(fit, rows, type = "quantile", probs = c(0.9, 0.1))
    expect_equal(quantiles, as.matrix(interval[3:2]), ignore_attr = TRUE)
    distribution <- predict(fit, rows, type = "distribution")
    expect_equal(quantile(distribution, 0.1), interval$.pred_lower)
    expect_equal(quantile(distribution, 0.9), interval$.pred_upper)
    expect_refusal(predict(fit, rows[-2]), 'no column "a"')
  })

  test_that(paste(name, "has the usual verbs"), {
    fit <- fits[[name]]
    expect_equal(augment(fit)$life, fitted(fit) + residuals(fit))
    expect_lt(glance(fit)$rmse, 0.7 * glance(fit)$rmse_naive)
    expect_match(printed(summary(fit)), "the mean alone")
    expect_equal(dim(simulate(fit, 3, newdata = test[1:2, ])), 2:3)
    expect_draws(autoplot(fit))
    expect_draws(autoplot(fit, test[1:30, ], type = "ranked"))
  })

  test_that(paste(name, "is interpreted"), {
    importance <- permutation_importance(fits[[name]], test, repeats = 3)
    expect_equal(importance$feature, c("a", "b", "c"))
    expect_lt(abs(importance$importance[[3]]), 0.05)
    dependence <- partial_dependence(fits[[name]], "a", values = c(0.1, 0.9))
    expect_between(dependence$.pred[[2]] / dependence$.pred[[1]], 1.4, 2.5)
    expect_true(all(covers(dependence, dependence$.pred_median)))
    expect_draws(autoplot(importance))
    expect_draws(autoplot(dependence))
  })
}

test_that("importance has its closed form for a line", {
  line <- transform(data.frame(a = rnorm(400), b = rnorm(400)), y = 2 * a + b)
  found <- permutation_importance(conformal(y ~ ., line, lm), repeats = 50)
  expect_close(found$importance, with(line, 2 * c(4 * var(a), var(b)) / var(y)), 0.03)
})

test_that("the tests of width are Pearson's", {
  tests <- width_tests(fit, test)
  prediction <- predict(fit, test)
  peer <- cor.test(
    prediction$.pred_upper - prediction$.pred_lower, abs(prediction$.pred - test$life)
  )
  expect_equal(c(tests$estimate[[1]], tests$p.value[[1]]), unname(c(peer$estimate, peer$p.value)))
  expect_draws(autoplot(tests))
  expect_refusal(width_tests(conformal(life ~ a, cells, lm, "split")), "one width")
})

test_that("protocols are ranked as in the paper's Table VI", {
  table <- data.frame(
    .pred = c(884, 989, 860, 879, 845, 1008), .pred_lower = c(718, 785, 481, 712, 711, 787),
    .pred_upper = c(1128, 1229, 1152, 1104, 1069, 1282)
  )
  ranking <- rank_protocols(table, data.frame(protocol = rep(c("A", "B"), each = 3)), "protocol")
  expect_equal(round(ranking$ebcl), c(911, 911))
  expect_equal(ranking$ebclr, c(434, 392))
  expect_draws(autoplot(ranking))
})

test_that("the chance of being best is that of a difference of normals", {
  centre <- rep(c(10, 9), each = 4)
  table <- data.frame(.pred = centre, .pred_lower = centre - 1.96, .pred_upper = centre + 1.96)
  for (correlation in c(0, 0.5, 1)) {
    found <- rank_protocols(table, data.frame(p = -centre), "p", correlation = correlation)
    spread <- sqrt(2 * (correlation + (1 - correlation) / 4))
    expect_close(found$p_best[[1]], pnorm(1 / spread), 0.015)
  }
  ranking <- rank_protocols(fit, transform(test[1:40, ], high = a > 0.5), "high")
  expect_equal(ranking$high, c(TRUE, FALSE))
  expect_gt(ranking$p_best[[1]], 0.95)
})

test_that("splits keep each stratum's share, and each cell whole", {
  data <- data.frame(cell = rep(1:50, 2), kind = rep(c("x", "y", "z"), c(25, 15, 10)))
  splits <- stratified_splits(data, "kind", times = 20)
  for (split in splits) {
    expect_equal(as.vector(table(data$kind[split$test])), c(10, 6, 4))
    expect_length(intersect(data$cell[split$train], data$cell[split$test]), 0)
  }
  expect_length(unique(splits), 20)
  expect_equal(tabulate(unlist(lapply(splits, `[[`, "test"))), rep(4, 100))
})

test_that("a hint is plain text", {
  expect_refusal(rank_protocols(data.frame(), toy_cells(3)), "column of `newdata` that")
})
