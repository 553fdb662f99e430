set.seed(1)

test_that("distribution scores match their reference values", {
  found <- score(distributional::dist_normal(c(0.5, 1, 0), c(1, 2, 1)), c(0, 1, 2))
  expect_close(
    found[c("sharpness", "nll", "crps", "miscalibration")],
    c(1.414214, 1.858321, 0.7505284, 0.1397306), 1e-6
  )
})

test_that("point and interval scores match a hand calculation", {
  prediction <- data.frame(.pred = c(110, 170), .pred_lower = c(90, 150), .pred_upper = c(130, 190))
  found <- score(prediction, c(100, 200), level = 0.8)
  # Errors 10 and -30; the truth's variance is 2500; the second interval misses by 10.
  expect_close(
    found[1:13],
    c(2, sqrt(500), 20, 10, 0.125, sqrt(0.01625), 0.2, 0.8, 0.5, 40, 90, 40 * (1 + exp(1.5)), 4.5),
    1e-12
  )
  expect_true(is.na(found$crps))
  expect_equal(score(prediction, c(100, 200), 0.8, pointwise = TRUE)$interval_score, c(40, 140))
  expect_equal(score(prediction$.pred, c(100, 200))$rmse, sqrt(500))
})

test_that("the CRPS of a sample and of any distribution is the energy form", {
  set.seed(1)
  x <- rexp(50)
  energy <- mean(abs(x - 2)) - mean(abs(outer(x, x, "-"))) / 2
  expect_equal(score(distributional::dist_sample(list(x)), 2)$crps, energy)
  expect_equal(
    score(distributional::dist_exponential(1), 2)$crps, 2 + 2 * exp(-2) - 1.5, tolerance = 1e-3
  )
})

test_that("no row vanishes, and mistakes are named", {
  expect_caution(found <- score(c(1, NA, 3), c(1, 2, 4)), "Row 2 has an NA")
  expect_equal(found$n, 2)
  expect_equal(nrow(score(c(1, NA, 3), c(1, 2, 4), pointwise = TRUE)), 3)
  expect_equal(score(data.frame(.pred_lower = -Inf, .pred_upper = Inf), 1)$ais, Inf)
  expect_refusal(score(1:3, 1:2), "3 predictions")
  expect_refusal(score(data.frame(.pred_lower = 2, .pred_upper = 1), 1), "above the upper")
})

test_that("the calibration curve tells narrow intervals from right ones", {
  truth <- qnorm(ppoints(200))
  curve <- function(sd) calibration_curve(distributional::dist_normal(rep(0, 200), sd), truth)
  expect_lt(max(abs(curve(1)$observed - curve(1)$nominal)), 0.02)
  expect_lt(curve(0.5)$observed[[90]], 0.65)
  expect_draws(autoplot(curve(0.5)))
  expect_draws(autoplot(curve(0.5), "sharpness"))
})

test_that("counts are scored by their probabilities, and their true law is calibrated", {
  truth <- qpois(ppoints(100), 0.3)
  exact <- score(rep(distributional::dist_poisson(0.3), 100), truth)
  drawn <- score(rep(distributional::dist_sample(list(qpois(ppoints(2000), 0.3))), 100), truth)
  expect_close(c(exact$nll, drawn$nll), rep(-mean(dpois(truth, 0.3, log = TRUE)), 2), 0.01)
  expect_lt(max(exact$miscalibration, drawn$miscalibration), 0.01)
  expect_gt(score(rep(distributional::dist_poisson(2), 100), truth)$miscalibration, 0.2)
  expect_equal(score(distributional::dist_sample(list(rep(3, 9))), 3)$nll, 0)
})

test_that("a far tail has a finite log score", {
  found <- score(
    c(distributional::dist_lognormal(7, 0.01), distributional::dist_gamma(900, 1)), c(500, 9),
    pointwise = TRUE
  )
  expect_equal(found$nll, -c(dlnorm(500, 7, 0.01, TRUE), dgamma(9, 900, 1, log = TRUE)))
})

test_that("Surv() is a truth only if every life is known", {
  stated <- data.frame(
    .pred = 1:3 * 100, .pred_lower = 1:3 * 100 - 15, .pred_upper = 1:3 * 100 + 30
  )
  lives <- c(120, 180, 310)
  expect_equal(score(stated, survival::Surv(lives)), score(stated, lives))
  expect_equal(check_intervals(stated, survival::Surv(lives))$coverage, 2 / 3)
  expect_refusal(score(stated, survival::Surv(lives, c(1, 0, 1))), "row 2 is censored")
})

test_that("pseudo-BMA weights are those of a hand calculation, and of loo", {
  # The products of the densities are 0.12 and 0.04.
  log_density <- log(cbind(a = c(0.4, 0.3), b = c(0.1, 0.4))) - 1000
  plain <- stack_weights(log_density, method = "pseudo_bma", replicates = 0)
  expect_equal(plain, c(a = 0.75, b = 0.25))
  expect_equal(stack_weights(cbind(c(0, 0), c(-Inf, 5)), method = "pseudo_bma"), c(1, 0))
  expect_refusal(stack_weights(log_density, 1, method = "pseudo_bma"), "penalty")
  expect_refusal(stack_weights(log(diag(2)), method = "pseudo_bma"), "rules out")
  skip_if_not_installed("loo")
  withr::local_seed(1)
  y <- rnorm(40)
  log_density <- sapply(c(0.8, 1, 1.4), function(sd) dnorm(y, 0, sd, TRUE))
  found <- stack_weights(log_density, method = "pseudo_bma", replicates = 5000)
  expect_lt(max(abs(found - loo::pseudobma_weights(log_density, BB_n = 5000))), 0.02)
})
