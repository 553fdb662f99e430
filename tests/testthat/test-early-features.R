set.seed(1)

quiet_features <- function(...) suppressMessages(early_features(...))

cycles <- data.frame(
  cell = "A", cycle = 1:100, capacity_ah = 1.1 - 1e-4 * 1:100,
  internal_resistance_ohm = 0.02 + 1e-6 * 1:100, charge_time_min = 10 + 1:100 / 100
)

# Voltage falls evenly from 4 to 3 under 1 A, so Q(V) and T(V) are straight lines.
discharge <- function(cycle, capacity, heat) {
  share <- seq(0, 1, by = 0.01)
  data.frame(
    cell = "A", cycle, time_s = 3600 * capacity * share, current_a = -1, voltage_v = 4 - share,
    temperature_c = 30 + heat * share, discharge_capacity_ah = capacity * share
  )
}
records <- rbind(discharge(10, 1, 4), discharge(100, 0.9, 6))
curves <- records[setdiff(names(records), c("time_s", "current_a"))]

test_that("all 33 features have their hand-worked values", {
  features <- expect_silent(early_features(cycles, curves))
  expect_length(attr(features, "paper"), 33)
  ramp <- var(seq(0, 1, length.out = 1000))
  expected <- c(
    charge_time_2_6_min = 10.04, dq_min_ah = -0.1, dq_var_ah2 = 0.01 * ramp, dq_kurtosis = 1.8,
    dqdv_peak_change_ah_per_v = -0.1, fade_slope_2_100_ah_per_cycle = -1e-4,
    fade_intercept_2_100_ah = 1.1, capacity_2_ah = 1.0998, capacity_100_ah = 1.09,
    dt_var_c2 = 4 * ramp, tv_10_max_c = 34, tv_100_mean_c = 33, tv_change_var_c2 = 20 * ramp,
    life_by_straight_fade = 2201.6, ir_min_ohm = 0.020002, ir_100_minus_2_ohm = 98e-6
  )
  expect_close(features[names(expected)], expected, 1e-5)
})

test_that("raw records, repeated voltages and shuffled rows give the same features", {
  columns <- c("dq_min_ah", "dq_var_ah2", "tv_change_max_c", "dq_band_log_sd_4")
  expected <- quiet_features(cycles, curves)[columns]
  charge <- transform(records[1:20, ], time_s = time_s - 1000, current_a = 1, voltage_v = 3.2)
  raw <- rbind(charge, records)[names(records) != "discharge_capacity_ah"]
  expect_equal(quiet_features(cycles, raw)[columns], expected)
  set.seed(1)
  expect_equal(quiet_features(cycles[sample(100), ], raw[sample(nrow(raw)), ])[columns], expected)
  expect_equal(quiet_features(cycles, curves[sample(rep(1:202, 2)), ])[columns], expected)
})

test_that("spikes, zero resistances and later cycles do not reach the features", {
  expected <- quiet_features(cycles, to = 50)
  cycles$capacity_ah[c(20, 51:100)] <- 2.9
  cycles$internal_resistance_ohm[[12]] <- 0
  expect_message(found <- early_features(cycles, to = 50), "1 spike replaced")
  expect_equal(found, expected, tolerance = 1e-3, ignore_attr = TRUE)
  expect_equal(quiet_features(cycles, to = 50, clean = FALSE)$capacity_max_minus_2_ah, 1.8002)
})

test_that("what cannot be computed is named, and no cell vanishes", {
  expect_message(early_features(cycles[1:3]), "5 of the paper's 33.*discharge curve")
  both <- rbind(cycles, transform(cycles[1:60, ], cell = "B"))
  expect_caution(features <- quiet_features(both, curves), 'Cell "B" lacks')
  expect_equal(is.na(features$capacity_100_ah), c(FALSE, TRUE))
  expect_refusal(early_features(cycles[1:60, ]), "No cell has reached cycle 100")
  expect_refusal(early_features(cycles, curves, from = 20), "no cycle 20")
})

checkups <- data.frame(cell = rep(c("A", "B"), c(5, 4)), days = c(0, 9.5, 21, 29, 44, 0, 7, 7, 26))
checkups <- transform(
  checkups, ohm = 2 + 0.1 * days + 0.003 * days^2, soc = 0.5 + (cell == "B") / 4
)

test_that("any column has the level, slope and bend of its parabola, whenever it was measured", {
  found <- expect_silent(early_features(checkups, to = 30, time = "days"))
  expected <- data.frame(
    cell = c("A", "B"), ohm_level = 2 + 1.5 + 0.9, ohm_slope = 0.1 + 0.09, ohm_bend = 0.006,
    soc_level = c(0.5, 0.75), features_to = 30
  )
  expect_equal(found, expected, ignore_attr = c("paper", "spikes"))
  weeks <- early_features(transform(checkups, days = days / 7), to = 30 / 7, time = "days")
  expect_equal(weeks$ohm_bend, 49 * found$ohm_bend)
  later <- transform(checkups, ohm = ohm + (days > 30), soc = soc + (days > 30))
  expect_equal(early_features(later, to = 30, time = "days"), found)
  extra <- quiet_features(transform(cycles, swelling = 3 * cycle))
  expect_equal(c(extra$swelling_level, extra$swelling_slope), c(150, 3))
})

test_that("sparse cycles have features, a cell that stopped has none, and outcomes are left out", {
  sparse <- quiet_features(cycles[cycles$cycle %% 30 == 1, ], to = 95)
  expect_equal(sparse$capacity_ah_slope, -1e-4)
  expect_caution(short <- early_features(checkups[-9, ], to = 30, time = "days"), 'Cell "B" lacks')
  expect_equal(is.na(short$ohm_level), c(FALSE, TRUE))
  expect_message(
    found <- early_features(transform(checkups, cycle_life = 900), to = 30, time = "days"),
    "outcome"
  )
  expect_false(any(grepl("life", names(found))))
  expect_refusal(early_features(checkups, time = "days"), "No cell has reached days = 100")
})

test_that("among check-ups, the curves nearest to the two times are compared", {
  dated <- transform(curves, days = ifelse(cycle == 10, 0, 29))
  found <- quiet_features(checkups[1:5, ], dated, from = 0, to = 30, time = "days")
  expect_equal(found$dq_min_ah, -0.1)
})
