set.seed(1)

curve <- ocv_curve(simulated_drive$slow)
model <- esc(simulated_drive$test, curve, order = 2)
use <- simulated_drive$use

test_that("the curve is the cell's own, also from branches of unequal length", {
  expect_close(attr(curve, "capacity_ah"), 2, 0.002)
  middle <- curve$soc > 0.1 & curve$soc < 0.95
  error <- function(records) max(abs(ocv_curve(records)$voltage_v - plain_ocv(curve$soc))[middle])
  slow <- simulated_drive$slow
  expect_lt(error(slow), 0.007)
  expect_lt(error(slow[1:1000, ]), 0.008)
  expect_lt(error(transform(slow, current_a = ifelse(current_a > 0, 0.087, current_a))), 0.007)
  expect_lt(error(slow[sort(c(1:1201, 1:100)), ]), 0.007)
  expect_true(all(diff(curve$voltage_v) > 0))
  expect_caution(ocv_curve(slow[1:600, ]), "no charge")
  expect_refusal(ocv_curve(transform(slow, current_a = -current_a)), "opposite sign")
  expect_draws(autoplot(curve))
})

test_that("the parameters are recovered, and the model runs as plain R does", {
  exact <- data.frame(soc = 0:200 / 200, voltage_v = plain_ocv(0:200 / 200))
  fit <- esc(simulated_drive$test, exact, 2, order = 2, vary = FALSE)
  expect_close(coef(fit)[1:6], c(0.04, 0.015, 0.025, 15, 200, 0.01), 0.2)
  expect_between(glance(fit)$rmse, 0.0019, 0.0022)
  expect_lt(sd(augment(fit, use, initial_soc = 0.95)$.resid), 0.0025)
  expect_between(mean(covers(predict(fit), simulated_drive$test$voltage_v)), 0.9, 0.99)
  expect_close(sd(simulate(fit, seed = 1)$sim_1 - fitted(fit)), 0.0022, 0.15)
  expect_length(coef(esc(use, curve, initial_soc = 0.95, order = 0)), 5)
  expect_match(printed(model), "that of the curve alone")
  expect_draws(autoplot(model))
  expect_refusal(esc(use, curve, capacity_ah = 1), "would take the state of charge")
})

for (filter in c("ckf", "dekf")) {
  test_that(paste("the", filter, "equals plain R, and resumes exactly"), {
    first <- estimate_soc(model, use[1:20, ], filter, 0.7)
    rest <- estimate_soc(model, use[21:400, ], filter, state = attr(first, "state"))
    expect_identical(
      c(first$.pred, rest$.pred), estimate_soc(model, use[1:400, ], filter, 0.7)$.pred
    )
    noise <- filter_settings(model, filter, NULL, c(bias = 0.02))$noise
    plain <- plain_filter(
      core_cell(model), noise, attr(first, "state")$belief, filter == "dekf", use[21:400, ]
    )
    expect_close(rest$.pred, plain, 1e-8)
    expect_refusal(estimate_soc(model, use, filter, state = attr(first, "state")), "from 38 s on")
  })

  test_that(paste("the", filter, "tracks a worn cell with a biased sensor and uneven steps"), {
    set.seed(1)
    time <- cumsum(runif(2500, 0.5, 3.5))
    worn <- plain_cell(time, drive_current(2500), 0.95, capacity = 1.85, resistance = 1.3)
    found <- estimate_soc(
      model, transform(worn, current_a = current_a + 0.04), filter, 0.5, details = TRUE
    )
    expect_lt(max(abs(found$.pred - worn$soc)[time > 300]), 0.025)
    expect_gt(mean(covers(found, worn$soc)), 0.8)
    expect_close(found$resistance[[2500]], 1.3, 0.1)
    covariance <- matrix(attr(found, "state")$belief$covariance, 10)[c(1, 7:10), c(1, 7:10)]
    expect_gt(min(eigen(cov2cor(covariance))$values), 0)
    expect_draws(autoplot(found, worn$soc))
  })
}

test_that("odd records give the right charge or a message", {
  expected <- estimate_soc(model, use)$.pred
  near <- function(records, pattern, rows = seq_len(nrow(use))) {
    expect_caution(found <- estimate_soc(model, records), pattern)
    expect_lt(max(abs(found$.pred - expected[rows])), 0.02)
  }
  altered <- function(column, rows, value) {
    use[rows, column] <- value
    use
  }
  near(altered("voltage_v", 100:200, NA), "no voltage")
  near(altered("voltage_v", 100, 0), "far outside")
  near(altered("current_a", 100, NA), "no current")
  near(use[c(1:50, 53, 51, 52, 54:3001), ], "goes back", c(1:50, 53, 51, 52, 54:3001))
  expect_caution(gapped <- estimate_soc(model, use[-(1000:1400), ]), "gap")
  expect_lt(abs(gapped$.pred[[1300]] - use$soc[[1701]]), 0.02)
  expect_caution(untimed <- estimate_soc(model, altered("time_s", 7, NA)), "no time")
  expect_equal(which(is.na(untimed$.pred)), 7)
  expect_equal(estimate_soc(model, use[3001:1, ])$.pred, rev(expected))
  expect_equal(
    estimate_soc(model, use[rep(1:3001, each = 2), ])$.pred[2 * 1:3001], expected, tolerance = 1e-3
  )
  expect_equal(
    estimate_soc(model, rbind(cbind(use, cell = "A"), cbind(use, cell = "B")))$.pred,
    rep(expected, 2)
  )
  expect_equal(nrow(estimate_soc(model, use[0, ])), 0)
  expect_refusal(estimate_soc(model, rbind(use, use)), "goes back from 6000 to 0")
  expect_refusal(estimate_soc(model, transform(use, current_a = -current_a)), "opposite sign")
  expect_refusal(estimate_soc(model, transform(use, current_a = 1000 * current_a)), "in mA")
  expect_refusal(
    estimate_soc(model, transform(use, voltage_v = 2 * voltage_v)), "outside the cell's curve"
  )
})

steady <- function(capacity, ...) {
  records <- plain_cell(
    seq(0, 1800 * capacity, 20), rep(-2, 90 * capacity + 1), capacity = capacity
  )
  cbind(records, ...)
}
true_end <- function(records, cutoff) records$time_s[records$voltage_v <= cutoff][[1]]

test_that("the end is found under a steady, a given and a resampled load", {
  half_way <- function(records, ...) {
    end_of_discharge(model, records, 3.2, 0.9, ...)$.pred[[nrow(records) %/% 2]]
  }
  expect_close(half_way(steady(2)), true_end(steady(2), 3.2), 0.015)
  expect_close(half_way(steady(2), load = -1) - 1780, 2 * (half_way(steady(2)) - 1780), 0.15)
  expect_close(half_way(use, load = use), true_end(use, 3.2), 0.02)
  expect_close(half_way(use), true_end(use, 3.2), 0.12)
  expect_refusal(half_way(use, load = 2), "negative current")
  expect_refusal(end_of_discharge(model, use, 3200), "in volts")
})

test_that("a forecast of the end reads no later record, and is exact once it has come", {
  whole <- end_of_discharge(model, use, 3.2, 0.9)
  expect_equal(end_of_discharge(model, use[1:700, ], 3.2, 0.9)[1:700, 1:3], whole[1:700, 1:3])
  expect_equal(unlist(whole[3001, ]), rep(true_end(use, 3.2), 3), ignore_attr = TRUE)
  expect_equal(is.finite(whole$.pred_upper[c(1, 700)]), c(FALSE, TRUE))
  expect_draws(autoplot(whole))
  expect_draws(autoplot(whole, "remaining"))
})

test_that("calibration holds the true end, and a cell's last discharge narrows it", {
  set.seed(1)
  ageing <- function(cell, start) {
    capacities <- round(start - 0.01 * 1:24 + rnorm(24, 0, 0.01), 2)
    do.call(
      rbind, lapply(1:24, function(k) steady(round(90 * capacities[[k]]) / 90, cell, cycle = k))
    )
  }
  new <- ageing("B", 1.9)
  found <- end_of_discharge(model, new, 3.2, 0.9, finished = ageing("A", 2))
  truth <- unsplit(lapply(split(new, new$cycle), true_end, 3.2), new$cycle)
  expect_gt(mean(covers(found, truth)[new$time_s < truth]), 0.8)
  widths <- (found$.pred_upper - found$.pred_lower)[new$time_s == 100]
  expect_lt(max(widths[-1]), widths[[1]] / 2)
  expect_caution(
    end_of_discharge(model, steady(2), 3.2, finished = new), "99 calibration discharges"
  )
})
