set.seed(1)

cycles <- simulated_fleet$cycles
records <- simulated_fleet$records
test <- cycles[cycles$cell == "F01", ]

small_lstm <- function(data = cycles[cycles$cell != "F01", ], epochs = 8, ...) {
  with_seed(1, soh_lstm(
    capacity_ah ~ internal_resistance_ohm, data, 8, 20,
    units = c(8, 16), epochs = epochs, learning_rate = 0.01, ...
  ))
}
lstm <- small_lstm()

test_that("the features of a sine are the textbook's, however it is sampled", {
  wave <- function(time) {
    voltage_v <- 3 + sin(2 * pi * time / 100) + 0.5 * sin(2 * pi * time / 20)
    cycle_features(data.frame(cell = "A", cycle = 1, time_s = time, current_a = -2, voltage_v))
  }
  expected <- c(
    energy = 9625 / 999, area = 2997, mean = 3, rms = sqrt(9.625), fundamental_hz = 0.01,
    highest_hz = 0.05, bandwidth_hz = 0.04
  )
  columns <- paste0("discharge_voltage_", names(expected))
  expect_close(wave(0:999)[columns], expected, 1e-3)
  expect_close(wave(999 * (0:999 / 999)^1.3)[columns], expected, 2e-3)
  expect_equal(wave(0:999)$discharge_current_fundamental_hz, 0)
})

test_that("odd records give defined features, with warnings", {
  one <- records[records$cell == "F01" & records$cycle <= 3, ]
  charge <- transform(one, time_s = time_s + 5000, current_a = 1)
  expected <- cycle_features(rbind(one, charge))
  expect_length(expected, 56)
  expect_equal(cycle_features(rbind(one, charge)[with_seed(1, sample(150)), ]), expected)
  expect_caution(found <- cycle_features(rbind(one, charge, charge[1:9, ])), "cycle 1 of cell F01")
  expect_equal(found, expected)
  expect_caution(found <- cycle_features(rbind(one, charge[1:50, ])), "no usable charge")
  expect_equal(is.na(found$charge_voltage_max), c(FALSE, FALSE, TRUE))
  expect_caution(cycle_features(transform(one, cycle = replace(cycle, 1, NA))), "no cycle")
  expect_caution(
    cycle_features(transform(one, voltage_v = replace(voltage_v, 5, NaN))), "interpolated"
  )
  one$voltage_v[[5]] <- 8.4
  expect_message(found <- cycle_features(one), "1 outlying sample")
  expect_equal(found$discharge_voltage_max, expected$discharge_voltage_max)
})

test_that("the LSTM beats no change on a new cell, for the cycle a horizon later", {
  rows <- augment(lstm, test, level = 0.8)
  expect_equal(which(is.na(rows$.pred)), 1:7)
  expect_equal(rows$.observed[[10]], test$capacity_ah[[30]])
  error <- function(x) sqrt(mean((x - rows$.observed)^2, na.rm = TRUE))
  expect_lt(error(rows$.pred), error(rows$.naive) / 2)
  expect_lt(glance(small_lstm(bidirectional = TRUE))$rmse, glance(lstm)$rmse_naive / 2)
  expect_match(printed(lstm), "that of no change is")
  expect_draws(autoplot(lstm, test, 0.8))
  expect_draws(autoplot(lstm))
  expect_draws(autoplot(lstm, type = "loss"))
})

test_that("an LSTM's forecast never sees a later cycle, another cell or the order of rows", {
  expected <- predict(lstm, test, 0.8)
  altered <- transform(test, internal_resistance_ohm = internal_resistance_ohm + (cycle > 50))
  expect_caution(found <- predict(lstm, altered, 0.8), "Check its unit")
  expect_identical(found[1:50, ], expected[1:50, ])
  expect_equal(predict(lstm, test[50:1, ], 0.8), expected[50:1, ], ignore_attr = TRUE)
  expect_equal(predict(lstm, cycles[cycles$cell < "F03", ], 0.8)[1:50, ], expected[1:50, ])
  expect_equal(nrow(predict(lstm, test[0, ], 0.8)), 0)
  expect_caution(gapped <- predict(lstm, test[-(20:22), ], 0.8), "lacks 3 cycles")
  expect_equal(gapped$.pred[[47]], expected$.pred[[50]])
  expect_caution(predict(lstm, test), "no guarantee per cell")
})

test_that("an LSTM is the same on any threads, and its calibration cells do not shape it", {
  expect_identical(small_lstm(threads = 1)$models, lstm$models)
  data <- cycles[cycles$cell != "F01", ]
  held <- data$cell %in% augment(lstm)$cell
  data[held, 3:4] <- 1.2 * data[held, 3:4]
  expect_identical(small_lstm(data)$models, lstm$models)
  expect_length(small_lstm(cycles[cycles$cell <= "F03", ], 1)$models, 3)
  expect_refusal(small_lstm(test), "needs two cells")
})

test_that("sequential selection finds the feature that tells", {
  set.seed(1)
  data <- cbind(cycles[cycles$cell <= "F06", ], noise = 0)
  data$noise <- rnorm(nrow(data))
  expect_equal(select_window_features(capacity_ah ~ ., data, 5, 5)[[1]], "internal_resistance_ohm")
  by_network <- select_window_features(
    capacity_ah ~ ., data, 5, 5, 1, "lstm", 2, units = c(4, 8), epochs = 10
  )
  expect_equal(as.vector(by_network), "internal_resistance_ohm")
})

trained <- records[records$cell != "F01", ]
unseen <- records[records$cell == "F01", ]
bcnn <- with_seed(1, soh_bcnn(trained, cycles, epochs = 80))

test_that("the Bayesian ensemble has the paper's size, and learns", {
  expect_equal(unlist(glance(bcnn)[c("networks", "parameters")]), c(3, 1300), ignore_attr = TRUE)
  rows <- augment(bcnn, unseen, cycles = cycles)
  expect_named(rows[1:5], c("cell", "cycle", ".pred", ".pred_lower", ".pred_upper"))
  expect_equal(rows$.observed, test$capacity_ah[2:101])
  expect_gt(score(rows, rows$.observed)$r_squared, 0.8)
  expect_equal(
    predict(bcnn, unseen[unseen$cycle == 7, ]), rows[7, 1:5], ignore_attr = TRUE, tolerance = 1e-6
  )
  expect_equal(mean(predict(bcnn, unseen, type = "distribution")), rows$.pred)
  expect_equal(nrow(predict(bcnn, unseen[0, ])), 0)
  expect_warning(predict(bcnn, transform(unseen, time_s = 2 * time_s)), class = "cyclelife_shift")
  expect_refusal(predict(bcnn, unseen[-6]), "temperature_c")
  expect_match(printed(bcnn), "without F02")
  expect_draws(autoplot(bcnn, unseen, cycles = cycles))
})

test_that("members and noise are examined", {
  few <- unseen[unseen$cycle %% 10 == 0, ]
  members <- compare_members(bcnn, few, cycles)
  expect_equal(sum(members$weight[1:3]), 1)
  expect_lte(members$crps[[4]], sum(members$weight[1:3] * members$crps[1:3]))
  noise <- noise_sensitivity(bcnn, few, cycles, c(0, 0.3))
  expect_equal(noise$crps[[1]], members$crps[[4]])
  expect_gt(noise$crps[[2]], noise$crps[[1]])
  expect_draws(autoplot(members))
  expect_draws(autoplot(noise))
})

test_that("the ensemble's forms and refusals are as documented", {
  quick <- function(...) soh_bcnn(records, cycles, epochs = 1, ...)
  expect_named(quick(folds = 2)$models, c("without fold 1", "without fold 2"))
  expect_length(quick(stacking = "none")$models, 1)
  expect_refusal(quick(learning_rate = 1e6), "diverged")
  expect_refusal(soh_bcnn(unseen, cycles), "needs two cells")
  expect_refusal(soh_bcnn(records, transform(cycles, cell = tolower(cell))), "name the cells")
})
