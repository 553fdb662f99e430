life_of <- function(y, ...) {
  unlist(observed_life(y ~ 1, one_cell(y, 10 + seq_along(y)), 0.8, ...)[c("life", "failed")])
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
  expect_named(lives, c("cell", "life", "failed", "discharge_c", "life_lower", "life_upper"))
  expect_equal(lives$failed, lives$discharge_c > 1)
  expect_caution(observed_life(by_rate, simulated_test, 80), "scale")
})

test_that("a knee that ends just past the threshold failed, however fast it steepens", {
  expect_equal(life_of(0.95 - 1e-4 * 2^(0:11)), c(life = 22, failed = 1))
})

test_that("a sudden end among every cycle is a failure only if asked for", {
  expect_equal(life_of(c(0.93, 0.92, 0.91, 0.82, 0.4), sudden = TRUE), c(life = 15, failed = 1))
  expect_equal(life_of(c(0.922, 0.921, 0.92, 0.82, 0.6)), c(life = 15, failed = 0))
  zeros <- c(1 - 1:20 / 1000, rep(0, 8))
  expect_caution(found <- life_of(zeros), "8 of zero capacity.*sudden = TRUE")
  expect_equal(found, c(life = 30, failed = 0))
  expect_equal(expect_silent(life_of(zeros, sudden = TRUE)), c(life = 31, failed = 1))
})

checked <- function(y, threshold = 0.8, time = 100 * (seq_along(y) - 1), ...) {
  unlist(observed_life(y ~ 1, one_cell(y, time), threshold, ...)[-1])
}

test_that("check-ups fail on the line between two of them, however abruptly", {
  # 0.13 of the fall of 0.23 lies above the threshold.
  expect_equal(
    checked(c(1, 0.97, 0.93, 0.7)),
    c(life = 200 + 100 * 13 / 23, failed = 1, life_lower = 200, life_upper = 300)
  )
  expect_equal(checked(c(1, 0.95, 0.9, 0))[1:2], c(life = 200 + 100 / 9, failed = 1))
  expect_equal(checked(c(1, 0.9, 0.85)), c(200, FALSE, 200, Inf), ignore_attr = TRUE)
})

test_that("check-ups fail when they pass the threshold for good", {
  expect_equal(checked(c(1, 0.78, 0.85, 0.82))[["failed"]], 0)
  expect_equal(checked(c(1, 0.78, 0.85, 0.75))[["life"]], 250)
  spiked <- replace(seq(1, 0.6, by = -0.02) + 0.01, 18, 1)
  expect_caution(found <- checked(spiked), "1 in spikes")
  expect_equal(found[["life"]], 1050)
  expect_caution(found <- checked(c(1, 0.95, 0, 0.85, 0.75)), "1 of zero")
  expect_equal(found[["life"]], 350)
})

test_that("any path that crosses once has its plain crossing, on any scale of time and response", {
  withr::local_seed(1)
  for (trial in 1:40) {
    rows <- sample(2:30, 1)
    time <- c(0, cumsum(rexp(rows - 1))) * 10^runif(1, -3, 4)
    share <- c(0, cumsum(rexp(rows - 1)^2))
    start <- sample(c(0, -3, 1, 50), 1)
    direction <- sample(c(-1, 1), 1)
    y <- start + direction * 0.4 * max(abs(start), 1) * share / max(share)
    threshold <- start + (y[[rows]] - start) * runif(1, 0.1, 1.2)
    found <- observed_life(y ~ 1, one_cell(y, time)[sample(rows), ], threshold)
    expect_equal(found$life, plain_crossing(time, y, threshold))
    expect_equal(found$failed, abs(threshold - start) < abs(y[[rows]] - start))
    expect_true(found$life_lower <= found$life && found$life <= found$life_upper)
  }
})

test_that("a response that rises every cycle fails at the first of its run", {
  y <- c(0, 2, 9, 3, 4, 4.5, 5.5, 6, 7, 8, 9)
  expect_equal(checked(y, 5, seq_along(y)), c(life = 7, failed = 1, life_lower = 6, life_upper = 7))
})

test_that("a response that begins the wrong way has not failed", {
  expect_equal(expect_silent(checked(c(1, 1.01, 1.015)))[["failed"]], 0)
  expect_equal(expect_silent(checked(c(0, -0.002, -0.001), 0.2))[["failed"]], 0)
  expect_equal(expect_silent(checked(c(0, 0, 0), 5))[["failed"]], 0)
  falling <- rbind(
    one_cell(c(1, 0.97, 0.96), 0:2 * 50), one_cell(c(1, 0.98, 0.97), 0:2 * 50, "B"),
    one_cell(c(1, 1.1, 1.3), 0:2 * 50, "C")
  )
  expect_equal(observed_life(y ~ 1, falling, 1.2)$life, c(100, 100, 75))
  expect_equal(checked(c(1, 0.97, 0.96), 1.2, direction = "rises")[["failed"]], 0)
})

test_that("a record that starts past the threshold, and a threshold far away, are warned of", {
  cells <- rbind(one_cell(c(1, 0.9, 0.7), 0:2 * 50), one_cell(c(0.5, 0.45, 0.4), 0:2 * 50, "B"))
  expect_caution(found <- observed_life(y ~ 1, cells, 0.8), 'Cell "B" starts below.*scale')
  expect_equal(unlist(found[2, -1]), c(life = 0, failed = 1, life_lower = NA, life_upper = 0))
  expect_caution(checked(c(20, 25, 30), 1.5), "starts above.*scale")
  expect_caution(checked(c(100, 95, 90)), "far beyond the data")
})

test_that("the bounds serve survreg() as they are", {
  skip_if_not_installed("survival")
  withr::local_seed(2)
  lives <- observed_life(loss ~ temperature_c, checkup_test(), 0.15, time = "days")
  expect_setequal(lives$failed, c(TRUE, FALSE))
  bounds <- survival::Surv(lives$life_lower, lives$life_upper, type = "interval2")
  expect_equal(unname(bounds[, "status"]), ifelse(lives$failed, 3, 0))
})

test_that("observed lives, backtests, htrp() and fleets agree on a cell with final zeros", {
  cells <- subset(simulated_fleet$cycles, cell <= "F05")
  cells$capacity_ah[cells$cell == "F01" & cells$cycle > 100] <- 0
  lives <- quietly(observed_life(capacity_ah ~ 1, cells, 1.6))[c("cell", "life", "failed")]
  expect_equal(lives[1, -1], data.frame(life = 100, failed = FALSE))
  fit <- quietly(htrp(capacity_ah ~ 1, cells))
  expect_equal(augment(backtest(fit, 1.6, folds = 2))[names(lives)], lives)
  expect_warning(
    own <- predict(fit, threshold = 1.6, conditional = TRUE)$.pred,
    "F01", class = "cyclelife_sudden"
  )
  expect_equal(own[lives$failed], lives$life[lives$failed])
  remaining <- quietly(predict(fit, threshold = 1.6, what = "remaining"))
  expect_equal(remaining$.pred[[1]], own[[1]] - 100)
  fleet <- quietly(fleet_model(capacity_ah ~ 1, cells, 1.6, folds = 2))
  expect_equal(fleet$paths$failed, lives$failed)
  expect_equal(quietly(predict(fleet, cells))$.pred[lives$failed], lives$life[lives$failed])
})

test_that("observed lives, backtests, htrp() and fleets agree on check-ups", {
  cells <- subset(simulated_fleet$cycles, cell <= "F05" & cycle %% 12 == 0)
  lives <- observed_life(capacity_ah ~ 1, cells, 1.7)[c("cell", "life", "failed")]
  expect_true(all(lives$failed & lives$life != round(lives$life)))
  fit <- htrp(capacity_ah ~ 1, cells)
  expect_equal(augment(backtest(fit, 1.7, folds = 2))[names(lives)], lives)
  expect_equal(predict(fit, threshold = 1.7, conditional = TRUE)$.pred, lives$life)
  fleet <- quietly(fleet_model(capacity_ah ~ 1, cells, 1.7, folds = 2))
  expect_equal(quietly(predict(fleet, cells))$.pred, lives$life)
  expect_equal(quietly(predict(fleet, cells, what = "remaining"))$.pred_upper, rep(0, 5))
})
