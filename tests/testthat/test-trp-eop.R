set.seed(1)

test_that("Table 3's parameters give 154 groups, which is 1610 cycles", {
  expect_equal(eop(published, 0.8, use)$estimate, 1610)
  process <- process_parameters(published$family, table_3, cbind(1, 0.5))
  expect_equal(round(trp_crossing_cpp(published$family, process, 8), 2), 153.98)
  expect_equal(coef(atrp_model(rev(table_3))), table_3)
})

test_that("bootstrap standard errors are those of the reference", {
  withr::local_seed(1)
  # The bootstrap starts from the estimate, so the fit is moved onto Table 3's parameters.
  fit <- fit_example()
  fit$working$estimate <- solve(coefficient_jacobian(fit$family, fit$working), table_3)
  reference <- c(7.1e-5, 2.8e-5, 2.9e-6, 1.1e-6, 2.7e-4, 1.0e-4)
  expect_close(tidy(fit, method = "bootstrap", replicates = 2000)$std.error, reference, 0.15)
  expect_close(eop(fit, 0.8, use, replicates = 2000)$std.error, 15.7, 0.15)
})

test_that("the seed decides the result, and the threads do not", {
  fit <- fit_example()
  run <- function(seed, threads) {
    withr::local_seed(seed)
    list(
      eop(fit, 0.8, use, threads = threads), confint(fit, method = "bootstrap", threads = threads),
      diagnose(fit, 50, threads = threads), predict(fit, use, threshold = 0.8, threads = threads)
    )
  }
  expect_identical(run(1, 1), run(1, 2))
  expect_false(identical(run(1, 2)[[2]], run(2, 2)[[2]]))
})

test_that("rows keep their places, and the tested levels are the default", {
  fit <- fit_example()
  lives <- eop(fit, 0.8, data.frame(other = 1:3, discharge_c = c(5, NA, 1)), replicates = 50)
  expect_named(lives, c("discharge_c", "estimate", "std.error", "conf.low", "conf.high"))
  expect_true(all(is.na(lives[2, ])))
  expect_equal(lives$estimate[c(3, 1)], eop(fit, 0.8, replicates = 0)$estimate[c(1, 3)])
  expect_equal(dim(eop(fit, 0.8, use[0, , drop = FALSE])), c(0, 5))
})

test_that("questions that the fit cannot answer say so", {
  fit <- fit_example()
  rising <- trp(y ~ 1, transform(first_cell, y = rev(capacity_ah)))
  expect_caution(life <- without_rejection(eop(rising, 1.6, replicates = 40)), "never falls")
  expect_equal(c(life$estimate, life$conf.low), c(Inf, Inf))
  expect_caution(life <- without_rejection(predict(rising, threshold = 1.6)), "never falls")
  expect_equal(life$.pred, Inf)
  expect_caution(eop(fit, 80, use, replicates = 0), "starts at or below")
  expect_caution(eop(fit, 0.008, use, replicates = 0), "100 times")
  expect_refusal(eop(fit, 0.8, data.frame(discharge_c = -15)), "sigma extrapolates to .* = -15")
  expect_refusal(eop(fit, 0.8, data.frame(rate = 1)), 'no column "discharge_c"')
  expect_refusal(eop(fit), "`threshold` is missing")
  expect_refusal(eop(fit, 0.8, level = 95), "proportion")
  expect_refusal(eop(fit, 0.8, new_data = use), "Unknown argument")
  expect_refusal(eop(published, 0.8), "`newdata` is missing")
})

test_that("refits that fail are counted", {
  # Capacity rises so fast that the trend of many simulated cells dies out.
  withr::local_seed(2)
  cell <- data.frame(cell = "A", cycle = 1:8, y = c(1, 1.6, 0.9, 2.5, 1.5, 4, 3, 14))
  fit <- trp(y ~ 1, cell)
  expect_caution(refits <- bootstrap_coefficients(fit, 200, 1), "of 200 bootstrap refits failed")
  expect_equal(nrow(refits) + attr(refits, "failed"), 200)
})

test_that("too few refits for the level are warned of, in every bootstrap interval", {
  fit <- fit_example()
  expect_caution(eop(fit, 0.8, use, 0.999, replicates = 20), "needs 1,999 refits, and has 20")
  expect_caution(confint(fit, method = "bootstrap", replicates = 38), "needs 39 refits")
  expect_silent(confint(fit, method = "bootstrap", replicates = 39))
  expect_caution(predict(fit, use, 0.9999, 0.8), "needs 19,999 draws")
})

test_that("the chance of failing by a cycle includes that cycle", {
  life <- predict(published, use, threshold = 0.8, type = "distribution")
  draws <- distributional::parameters(life)$x[[1]]
  expect_gt(mean(draws == median(life)), 0.05)
  expect_equal(distributional::cdf(life, median(life)), mean(draws <= median(life)))
  expect_equal(family(life), "sample")
})
