sampling <- function(clock, y = 1 - seq_along(clock) / 100, ..., name = "cycle") {
  rows <- setNames(one_cell(y, clock), c("cell", name, "y"))
  as_history(y ~ 1, rows, "cell", ...)$every_cycle
}

test_that("rows are every cycle only on a count of cycles with a usual step of 1", {
  expect_true(sampling(c(1:5, 20:22), cycle = "cycle"))
  expect_false(sampling(1:8 * 2, cycle = "cycle"))
  expect_false(sampling(1:8 + 0.5, cycle = "cycle"))
  expect_false(sampling(1:8, c(1, NA, NA, 0.9, NA, NA, 0.8, NA), cycle = "cycle"))
  expect_false(sampling(1:8, name = "days", cycle = "cycle", time = "days"))
  expect_true(sampling(1:8, name = "Cycle_Index", cycle = "cycle", time = "Cycle_Index"))
  expect_true(sampling(1:8, name = "n", cycle = "n"))
  expect_false(sampling(1:8, cycle = "cycle", checkups = TRUE))
  expect_true(sampling(1:8 / 3, name = "hours", cycle = "cycle", time = "hours", checkups = FALSE))
})

test_that("a cell's life does not depend on how the other cells were measured", {
  sparse <- one_cell(c(1, 0.93, 0.7), 0:2 * 100)
  dense <- one_cell(1 - 1:300 / 1000, name = "B")
  lives <- function(data) observed_life(y ~ 1, data, 0.8)
  expect_equal(lives(rbind(sparse, dense)), rbind(lives(sparse), lives(dense)))
})

stored <- data.frame(cell = "A", days = c(0, 10, 20), y = c(1, 0.9, 0.7))
life_in <- function(rows, ...) observed_life(y ~ 1, rows, 0.8, time = "days", ...)$life

test_that("a duration is a clock, and a date gets a message that says what to write", {
  expect_equal(life_in(transform(stored, days = as.difftime(days / 7, units = "weeks"))), 15 / 7)
  start <- as.Date("2024-03-01")
  expect_refusal(life_in(transform(stored, days = start + days)), "as.numeric\\(date - start")
  expect_refusal(life_in(transform(stored, days = as.POSIXct(start + days))), "holds dates")
})

test_that("a bad clock is named, with its row and its remedy", {
  expect_refusal(life_in(transform(stored, days = days - 5)), "row 1 holds -5")
  expect_refusal(life_in(transform(stored, days = factor(days))), "as.numeric\\(as.character")
  expect_refusal(life_in(stored, cycle = "y"), "not as both")
  expect_refusal(observed_life(y ~ 1, stored, 0.8), "another clock in `time`")
  expect_caution(found <- life_in(transform(stored, days = c(0, NA, 20))), "1 row with no days")
  expect_equal(found, 20 * 2 / 3)
  expect_caution(life_in(transform(stored, days = 0, y = y + 0.2)), "clock stands still")
})

test_that("a row's stress is that of the interval that ends at it", {
  cells <- subset(simulated_knee, cycle %% 50 == 0 & cycle <= 400)
  cells$temperature_c[cells$cell == "K01" & cells$cycle > 200] <- 60
  fit <- unsampled(by_temperature, cells, "cycle")
  steps <- data.frame(temperature_c = c(30, 60), cycle = c(0, 200))
  expect_equal(followed_profile(fit, 1), steps)
  withr::local_seed(1)
  rows <- checkup_test()
  first <- transform(rows, temperature_c = ifelse(days == 0, NA, temperature_c))
  ask <- function(data) eop(fade_curve(loss ~ temperature_c, data, "linear", time = "days"), 0.2)
  expect_equal(ask(first), ask(rows))
})

few <- subset(simulated_knee, cell %in% sprintf("K%02d", c(1, 2, 5, 9, 10, 13)) & cycle <= 250)
readers <- list(
  htrp = function(data) htrp(capacity_ah ~ temperature_c, data),
  atrp = function(data) atrp(capacity_ah ~ temperature_c, data, group = 10),
  fade_curve = function(data) fade_curve(capacity_ah ~ temperature_c, data, "linear"),
  fleet = function(data) fleet_model(capacity_ah ~ 1, data, 1.9, folds = 2)
)

# The first warning or error. The fit that would follow it is of no interest.
first_complaint <- function(code) {
  tryCatch(code, cyclelife_warning = conditionMessage, cyclelife_error = conditionMessage)
}

for (name in names(readers)) {
  complaint <- function(data) gsub("\\s+", " ", first_complaint(readers[[name]](data)))

  test_that(paste(name, "names a cell or a row that would carry the fit away"), {
    own <- few$cell == "K09"
    expect_match(
      complaint(within(few, capacity_ah[own] <- rev(capacity_ah[own]))), '"K09" rises, while'
    )
    expect_match(
      complaint(within(few, capacity_ah[own] <- 1000 * capacity_ah[own])), '"K09" starts far'
    )
    expect_match(complaint(within(few, cycle[250] <- 9000)), "Row 250.*K01.*cycle 9000")
    expect_match(complaint(within(few, cell[own] <- "K01")), '"K01" has two')
    expect_match(complaint(within(few, cell[cell == "K02"] <- "K01")), '"K01" has two')
  })
}

test_that("a model of capacity says when the response is none, or the clock no count", {
  for (fit in readers[c("htrp", "atrp")]) {
    expect_refusal(fit(transform(few, capacity_ah = -capacity_ah)), "never positive")
    expect_refusal(fit(transform(few, cycle = cycle / 8)), "must count cycles.*fade_curve")
  }
})

test_that("the trend-renewal models warn of check-ups, and name the alternative", {
  sparse <- few[few$cycle %% 25 == 0, ]
  expect_warning(
    atrp(capacity_ah ~ temperature_c, sparse), "fade_curve", class = "cyclelife_interpolated"
  )
  expect_warning(trp(capacity_ah ~ 1, few[-(20:80), ]), '"K01"', class = "cyclelife_interpolated")
  expect_warning(compare_trends(capacity_ah ~ 1, sparse), class = "cyclelife_interpolated")
})

test_that("a column called cell or cycle is an ordinary one if it is not the unit or the clock", {
  withr::local_seed(1)
  rows <- checkup_test()
  ask <- function(formula, data, ...) {
    fit <- fade_curve(formula, data, "linear", time = "days", ...)
    checked <- backtest(fit, 0.1)
    expect_draws(autoplot(checked))
    expect_draws(autoplot(fit, 0.1))
    lives <- observed_life(formula, data, 0.1, time = "days", ...)
    lapply(list(eop(fit, 0.1), augment(checked), lives, augment(fit)), function(table) {
      expect_equal(anyDuplicated(names(table)), 0)
      unname(table)
    })
  }
  expected <- ask(loss ~ temperature_c, rows)
  for (name in c("cell", "cycle", "life", "estimate")) {
    renamed <- setNames(rows, c("id", "days", name, "loss"))
    expect_equal(ask(loss ~ ., renamed, unit = "id"), expected)
  }
})

test_that("`time` is another name for `cycle` in the models that count cycles", {
  renamed <- function(data) setNames(data, sub("^cycle$", "Cycle_Index", names(data)))
  features <- function(...) suppressMessages(early_features(...))
  cycles <- simulated_early$cycles
  expect_equal(features(renamed(cycles), time = "Cycle_Index"), features(cycles))
  models <- list(
    function(...) atrp(capacity_ah ~ temperature_c, ..., group = 10),
    function(...) htrp(capacity_ah ~ temperature_c, ..., trend = "power"),
    function(...) soh_lstm(capacity_ah ~ temperature_c, ..., units = c(2, 2), epochs = 1)
  )
  for (model in models) {
    ask <- function(...) with_seed(1, fitted(quietly(model(...))))
    expect_equal(ask(renamed(few), time = "Cycle_Index"), ask(few))
  }
})
