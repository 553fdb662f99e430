life_of <- function(y, ...) {
  unlist(observed_life(y ~ 1, data.frame(cell = "A", cycle = 10 + seq_along(y), y), 0.8, ...)[-1])
}

test_that("a brief dip is not a failure", {
  y <- c(0.9, 0.5, 0.9, 0.79, 0.79, 0.81, 0.79, 0.78, 0.77, 0.76, 0.75, 0.81)
  expect_equal(life_of(y), c(life = 17, failed = 1))
  expect_equal(life_of(y, run = 1), c(life = 12, failed = 1))
  expect_equal(life_of(y[1:6]), c(life = 16, failed = 0))
})

test_that("a test stopped at the threshold failed, but a cut-off last cycle did not", {
  expect_equal(life_of(c(0.83, 0.82, 0.81, 0.799)), c(life = 14, failed = 1))
  expect_equal(life_of(c(0.93, 0.92, 0.91, 0.4)), c(life = 14, failed = 0))
})

test_that("a capacity exactly at the threshold counts the same in any unit", {
  cell <- data.frame(cell = "A", cycle = 1:9, q = (90:82) / 100)
  expect_equal(observed_life(q / 1.1 ~ 1, cell, 0.8), observed_life(q ~ 1, cell, 0.88))
})

test_that("each cell gets a row, with its stress", {
  withr::local_seed(1)
  lives <- observed_life(by_rate, simulated_test[sample(4160), ], 0.96)
  expect_named(lives, c("cell", "life", "failed", "discharge_c"))
  expect_equal(lives$failed, lives$discharge_c > 1)
  expect_caution(observed_life(by_rate, simulated_test, 80), "scale")
})
