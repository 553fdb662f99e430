# Input that contradicts a fit of early life, of a fleet or of a cell.
set.seed(1)

test_that("features of another window are refused, after any merge", {
  cells <- storage_test(rep(c(35, 45), 10), 0:6 * 50)
  lives <- data.frame(cell = unique(cells$cell), life = storage_life(c(35, 45)) * runif(20, 1, 1.1))
  features <- function(to) merge(lives, early_features(cells, to = to, time = "days"))
  fits <- list(
    expect_no_warning(early_life(life ~ ., features(300), folds = 2)),
    qrf(life ~ ., features(300)), conformal(life ~ capacity_slope, features(300))
  )
  for (fit in fits) {
    expect_refusal(predict(fit, features(200), level = 0.5), "up to 200, but .* up to 300")
    expect_equal(nrow(quietly(predict(fit, features(300), level = 0.5))), 20)
  }
  cycles <- function(to) {
    merge(suppressMessages(early_features(simulated_early$cycles, to = to)), simulated_early$cells)
  }
  fit <- qrf(cycle_life ~ capacity_ah_slope, cycles(100))
  expect_refusal(predict(fit, cycles(50)), "up to 50")
})

test_that("a fleet warns of a cell whose stress changed, if none of its own did", {
  cells <- storage_test(rep(c(45, 55), 8), 0:10 * 100)
  fit <- quietly(fleet_model(capacity ~ temperature_c, cells, 0.8, time = "days", folds = 2))
  young <- subset(cells, cell == "C01" & days <= 300)
  said <- function(rows) toString(capture_warnings(predict(fit, rows, level = 0.5)))
  moved <- function(day) within(young, temperature_c[days == day] <- 55)
  expect_match(said(moved(300)), "changes by 10 within cell \"C01\"")
  expect_no_match(said(young), "changes by")
  expect_no_match(said(moved(0)), "changes by")
})

test_that("a cell model warns of a wrong start, swapped temperatures and a loose sensor", {
  fit <- function(tests, ...) esc(tests, exact_curve(), ..., order = 1, vary = FALSE)
  drive <- function(...) plain_drive(..., count = 600)
  cold <- drive(ambient = 0, soc = 0.7)
  warm <- drive(ambient = 25)
  expect_no_warning(fit(list(cold, warm), initial_soc = c(0.7, 1)))
  expect_caution(fit(list(cold, warm)), "records\\[\\[1\\]\\].*state of charge of 0.7")
  expect_caution(fit(warm, initial_soc = 0.6), "`initial_soc` is 0.6")
  swapped <- list(transform(cold, temperature_c = 25), transform(warm, temperature_c = 0))
  expect_caution(fit(swapped, initial_soc = c(0.7, 1)), "resistance rises with temperature")
  warm$temperature_c[100:102] <- -40
  expect_caution(model <- fit(warm), "Row 100, 101, 102 has a temperature far")
  expect_caution(predict(model, drive(ambient = -25)), "fitted at 25 to")
})
