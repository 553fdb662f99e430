flagged <- function(y, time = seq_along(y), ...) {
  flags <- check_cycles(one_cell(y, time), response = "y", ...)
  setNames(flags$flag, flags$row)[!is.na(flags$row)]
}
none <- setNames(character(), character())

test_that("no row of a knee or a lasting drop is flagged, wherever and however steep it is", {
  withr::local_seed(1)
  for (trial in 1:60) {
    every_cycle <- trial %% 2 == 0
    rows <- if (every_cycle) sample(30:200, 1) else sample(4:60, 1)
    left <- sample(if (every_cycle) 5:20 else seq_len(rows - 2), 1)
    since <- pmax(seq_len(rows) - (rows - left), 0)
    shape <- if (trial %% 3 == 0) since > 0 else (since / left)^runif(1, 1, 4)
    loss <- 0.05 * seq_len(rows) / rows + runif(1, 0.05, 0.8) * shape + rnorm(rows, sd = 2e-4)
    time <- if (every_cycle) seq_len(rows) else cumsum(runif(rows, 5, 9))
    expect_equal(flagged(1 - loss, time), none)
    expect_equal(flagged(1 + loss, time), none)
    expect_equal(flagged(-loss, time), none)
  }
})

test_that("a collapse that rebounds a little, and a fast start, are no spikes", {
  slow <- 1 - 0:11 / 100
  expect_equal(flagged(c(slow, 0.29, 0.4, 0.2), 0:14 * 7), none)
  expect_equal(flagged(c(1.3, slow), 0:12 * 7), none)
  expect_equal(flagged(c(slow, 0, 0), 0:13 * 7), none)
})

test_that("what comes back is flagged, among every cycle and among check-ups", {
  y <- 1 - 1:60 / 1000
  faulty <- replace(y, c(2, 20, 30, 58), c(0.8, 2, 0, 0.7))
  expect_equal(flagged(faulty), c(`2` = "spike", `20` = "merged", `30` = "zero", `58` = "spike"))
  expect_equal(
    flagged(faulty, 1:60 * 7.5), c(`2` = "spike", `20` = "spike", `30` = "zero", `58` = "spike")
  )
  expect_equal(flagged(replace(1:60, 30, 90) - 1, 0:59 * 7.5), c(`30` = "spike"))
})

test_that("a sudden end is flagged among every cycle, and not among check-ups", {
  y <- c(1 - 1:40 / 1000, 0.5, 0.5)
  expect_equal(flagged(y), c(`41` = "spike", `42` = "spike"))
  expect_equal(flagged(y, checkups = TRUE), none)
})

test_that("a row is judged by how near its neighbours are in time", {
  y <- replace(1 - 1:41 / 1000, 21, 1)
  expect_equal(flagged(y), c(`21` = "spike"))
  expect_equal(flagged(y, c(1:20, 60, 100:119)), none)
})

test_that("the flags do not depend on the units of time and response", {
  withr::local_seed(2)
  y <- replace(1 - 1:50 / 500 + rnorm(50, sd = 0.001), c(3, 17, 40), c(0.7, 1.1, 0.5))
  time <- cumsum(runif(50, 5, 9))
  expect_length(flagged(y, time), 3)
  expect_equal(flagged(1000 * y, time / 365), flagged(y, time))
})

test_that("zeros are readings of a response that starts there, but not of a capacity", {
  expect_equal(flagged(c(0, 0, 0.4, 0.9, 1.3, 1.8), 0:5 * 250), none)
  empty <- data.frame(cell = 1, cycle = 1:3, capacity_ah = 0)
  expect_equal(check_cycles(empty)$flag, rep("zero", 3))
  expect_equal(flagged(c(0, -0.1, -0.25, -0.3, -0.42), 0:4 * 250), none)
})

test_that("the flags take the names of the clock and the response, and no gap is a missing cycle", {
  rows <- data.frame(cell = "A", days = 0:19 * 30, ohm = replace(20 + 0:19 / 10, 9, 30))
  flags <- check_cycles(rows, time = "days", response = "ohm")
  expect_equal(as.list(flags[1:5]), list(row = 9, cell = "A", days = 240, ohm = 30, flag = "spike"))
  expect_draws(autoplot(flags))
  expect_message(kept <- clean_cycles(rows, time = "days", response = "ohm"), "1 row of 20")
  expect_equal(kept$days, rows$days[-9])
})

test_that("the rule for forecasts reads no later row, and lets a lasting step through", {
  x <- c(rep(1, 6), 5, rep(1, 5), rep(2, 6))
  found <- find_past_spikes(x, width = 5, least = 0.5)
  expect_equal(which(found$spike), c(7, 13, 14))
  for (rows in seq_along(x)) {
    expect_equal(find_past_spikes(x[1:rows], 5, 0.5), lapply(found, head, rows))
  }
})
