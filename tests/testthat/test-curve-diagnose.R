# Straight lines in the rate, with AR(1) errors.
ar_cells <- function(phi = 0.7, bend = 0, rates = rep(c(1, 3, 5), each = 3), link = identity) {
  do.call(rbind, lapply(seq_along(rates), function(cell) {
    errors <- as.vector(arima.sim(list(ar = phi), 60, sd = 0.001))
    y <- 1 + rnorm(1, 0, 0.002) - link(rates[[cell]]) * 1:60 / 2000 - bend * (1:60 / 60)^2 + errors
    data.frame(cell, cycle = 1:60, rate = rates[[cell]], y)
  }))
}

failing <- function(fit) failed_assumptions(tidy(diagnose(fit, 0)))$assumption

test_that("the residuals and tests of lrwtse() are those of arima(), ks.test() and Box.test()", {
  withr::local_seed(1)
  cells <- ar_cells()
  cells$y[30:31] <- NA
  checks <- diagnose(quietly(lrwtse(y ~ rate, cells)), 0)
  plain <- lapply(split(cells$y, cells$cell), function(y) {
    fit <- arima(1000 * y, c(1, 0, 0), xreg = 1:60, method = "ML")
    as.vector(na.omit(as.vector(residuals(fit)))) / sqrt(fit$sigma2)
  })
  expect_equal(checks$residuals$standardised, unname(unlist(plain)), tolerance = 1e-3)
  box <- Box.test(plain[[2]], 10, "Ljung-Box", fitdf = 1)
  expect_equal(checks$by_cell$ljung_box_p[[2]], box$p.value, tolerance = 1e-2)
  ks <- ks.test(unlist(plain[4:6]), "pnorm")
  expect_equal(checks$by_level$ks_p[[2]], ks$p.value, tolerance = 1e-2)
  for (type in c("residuals", "qq", "acf")) expect_draws(autoplot(checks, type = type))
})

test_that("each fault of a regression model fails its own test", {
  withr::local_seed(2)
  expect_equal(failing(lrwtse(y ~ rate, ar_cells())), character())
  expect_fails <- function(found, fault) expect_true(fault %in% found)
  expect_fails(failing(lrwtse(y ~ rate, ar_cells(), c(0, 0))), "independent errors")
  expect_fails(failing(fade_curve(y ~ rate, ar_cells(), "linear")), "independent errors")
  expect_fails(failing(lrwtse(y ~ rate, ar_cells(bend = 0.1))), "trend")
  expect_equal(failing(lrwtse(y ~ rate, ar_cells(link = \(x) x^2))), "stress link")
  spiky <- within(ar_cells(), y <- y + 0.02 * (cycle %% 20 == 0))
  expect_fails(failing(lrwtse(y ~ rate, spiky)), "normal errors")
  expect_match(
    printed(diagnose(lrwtse(y ~ 1, ar_cells(rates = 1)), 19)), "cannot test: stress link"
  )
})

test_that("under the model the bootstrap's p-values average a half, and the usual ones more", {
  skip_on_cran()
  withr::local_seed(3)
  found <- replicate(60, {
    unlist(diagnose(lrwtse(y ~ 1, ar_cells(rates = c(1, 1))), 49)$by_level[-(1:2)])
  })
  expect_between(mean(found["ks_p_bootstrap", ]), 0.38, 0.62)
  expect_gt(mean(found["ks_p", ]), 0.7)
})

test_that("a Q-Q plot's envelope holds 95 % of the points of normal samples", {
  withr::local_seed(4)
  rows <- quantile_envelope(data.frame(level = rep(1:500, 20), normal_score = rnorm(10000)))
  expect_between(mean(covers(rows, rows$normal_score)), 0.935, 0.965)
})
