set.seed(1)

model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 2)
use <- simulated_drive$use
half_width <- function(found) (found$.pred_upper - found$.pred_lower) / 2

in_pieces <- function(records, ends, ...) {
  state <- NULL
  pieces <- lapply(split(records, findInterval(seq_len(nrow(records)) - 1, ends)), function(piece) {
    found <- estimate_soc(model, piece, state = state, ...)
    state <<- unserialize(serialize(attr(found, "state"), NULL))
    as.matrix(found)
  })
  unname(do.call(rbind, pieces))
}

for (filter in c("ckf", "dekf")) {
  test_that(paste("the", filter, "in pieces equals the whole, published or not"), {
    set.seed(1)
    records <- use[300:900, ]
    records$voltage_v[[77]] <- NA
    for (published in c(FALSE, TRUE)) {
      asked <- list(filter = filter, initial_soc = 0.5, details = TRUE, published = published)
      whole <- quietly(do.call(estimate_soc, c(list(model, records), asked)))
      ends <- sort(c(1:3, sample(4:600, 8)))
      expect_identical(
        quietly(do.call(in_pieces, c(list(records, ends), asked))), unname(as.matrix(whole))
      )
    }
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
    expect_lt(sd((found$expected_v - worn$voltage_v)[time > 300]), 0.005)
    expect_draws(autoplot(found, worn$soc))
  })

  test_that(paste("the published", filter, "equals the paper's equations in plain R"), {
    for (order in c(0, 4)) {
      fit <- esc(simulated_drive$test[1:1500, ], exact_curve(), order = order, vary = FALSE)
      found <- estimate_soc(fit, use[1:400, ], filter, 0.8123, details = TRUE, published = TRUE)
      plain <- paper_filter(fit, use[1:400, ], filter, 0.8123)
      expect_close(found$.pred, plain$soc, 1e-6)
      expect_close(half_width(found), qnorm(0.975) * plain$sd, 1e-6)
      expect_close(found$efficiency, plain$efficiency, 1e-6)
    }
  })
}

test_that("the published filter neither clips nor reads the temperature", {
  full <- plain_cell(0:300, rep(2, 301), 0.97)
  found <- estimate_soc(model, full, initial_soc = 0.97, published = TRUE)
  expect_gt(found$.pred[[301]], 1.03)
  cold <- cbind(full, temperature_c = -20)
  expect_identical(estimate_soc(model, cold, initial_soc = 0.97, published = TRUE), found)
})

test_that("a state goes on only with its own filter, and later records", {
  state <- attr(estimate_soc(model, use[1:20, ]), "state")
  expect_refusal(estimate_soc(model, use, state = state), "from 38 s on")
  expect_refusal(estimate_soc(model, use[21:30, ], "dekf", state = state), 'filter "ckf"')
  expect_refusal(estimate_soc(model, use[21:30, ], state = state, published = TRUE), "Go on with")
  state$outline <- NULL
  state$belief$values <- head(state$belief$values, -1)
  expect_error(estimate_soc(model, use[21:30, ], state = state), class = "cyclelife_damaged")
})

test_that("a model and a state of format 1 go on tracking", {
  saved <- readRDS(test_path("saved", "states", "format-1.rds"))
  for (filter in c("ckf", "dekf")) {
    found <- estimate_soc(saved$model, use[1001:3001, ], filter, state = saved[[filter]])
    expect_lt(max(abs(found$.pred - use$soc[1001:3001])), 0.015)
    expect_lt(max(half_width(found)), 0.05)
  }
})

test_that("a start under load or mid-charge is held by the band, with any guess or none", {
  set.seed(1)
  charging <- plain_cell(seq(0, 2400, 2), rep(2, 1201), 0.1)
  for (trial in 1:12) {
    whole <- if (trial %% 3 == 0) charging else plain_drive(count = 2000)
    records <- whole[sample(200:700, 1):nrow(whole), ]
    records$current_a <- records$current_a + rnorm(1, 0, 0.03)
    found <- estimate_soc(model, records, initial_soc = if (trial %% 2 == 0) runif(1))
    late <- records$time_s > records$time_s[[1]] + 300
    expect_gt(mean(covers(found, records$soc)), 0.95)
    # A steady current cannot tell the resistance from the charge; a drive can.
    expect_lt(max(abs(found$.pred - records$soc)[late]), if (trial %% 3 == 0) 0.1 else 0.04)
  }
})

test_that("at rest the band settles at the lasting error over the curve's slope", {
  line <- function(soc) 3.3 + 0.8 * soc
  fit <- esc(plain_drive(ocv = line), exact_curve(line), order = 2, vary = FALSE)
  fit$hysteresis_v <- 0
  fit$table$misfit <- 1
  volts <- sqrt(0.008^2 * (1 + 0.7^2) + 2 * fit$noise$floor)
  expected <- qnorm(0.975) * sqrt((volts / 0.8)^2 + 0.005^2)
  for (seconds in c(0.1, 30)) {
    rest <- data.frame(time_s = seq(0, 7200, seconds), current_a = 0, voltage_v = line(0.6))
    found <- tail(estimate_soc(fit, rest, doubt = c(bias = 0)), 1)
    expect_close(half_width(found), expected, 0.05)
    expect_close(found$.pred, 0.6, 0.002)
  }
})

test_that("sampling a load a hundred times as often leaves the band as wide", {
  set.seed(1)
  current <- rep(drive_current(200), each = 100)
  fine <- plain_cell(seq_along(current) / 10, current, 0.8)
  widths <- vapply(c(1, 100), function(each) {
    tail(half_width(estimate_soc(model, fine[seq(1, 20000, each), ])), 1)
  }, numeric(1))
  expect_close(widths[[1]], widths[[2]], 0.1)
})

test_that("a pair far faster than the sampling follows each sample's own current", {
  set.seed(1)
  quick <- model
  quick$time_constants[[1]] <- 0.1
  quick$table$r1_ohm <- 0.04
  seconds <- rep(0:3000, each = 2) + c(0, 0.9)
  fine <- data.frame(time_s = seconds, current_a = rep(drive_current(3001), each = 2))
  sparse <- augment(quick, fine, initial_soc = 0.9)[seq(2, 6002, 10), ]
  sparse$voltage_v <- sparse$.fitted
  found <- estimate_soc(quick, sparse, details = TRUE)
  expect_close(median(found$resistance), 1, 0.05)
})

test_that("on a plateau the band stays wide, and it narrows at the end", {
  set.seed(1)
  fit <- esc(plain_drive(ocv = flat_ocv, count = 3200), exact_curve(flat_ocv), order = 2)
  drive <- subset(plain_drive(ocv = flat_ocv, count = 3200), soc < 0.75)
  found <- estimate_soc(fit, drive, initial_soc = 0.45)
  expect_gt(min(half_width(found)[drive$soc > 0.6]), 0.15)
  expect_lt(tail(half_width(found), 1), 0.02)
  expect_gt(mean(covers(found, drive$soc)), 0.95)
})

test_that("a voltage that contradicts the count names the likely cause, and a sound one does not", {
  clock <- function(seconds) estimate_soc(model, transform(use, time_s = time_s / seconds))
  expect_caution(found <- clock(60), "in minutes")
  expect_lt(tail(found$.pred, 1), 0.25)
  expect_caution(estimate_soc(model, transform(use[800:2000, ], time_s = time_s / 60)), "minutes")
  expect_caution(clock(3600), "in hours")
  expect_caution(expect_caution(clock(0.001), "in milliseconds"), "gap")
  sized <- function(capacity) {
    estimate_soc(model, plain_drive(capacity = capacity, count = 1500 * capacity))
  }
  expect_caution(sized(1), "nearer (0.9|1)[0-9.]* Ah than 2")
  expect_caution(sized(2.6), "nearer 2.[3-7] Ah than 2")
  expect_caution(estimate_soc(model, plain_drive(resistance = 0.25)), "another cell")
  expect_caution(estimate_soc(model, plain_drive(ocv = function(soc) 3.6)), "another cell")
  expect_no_warning(sized(1.9))
  spiked <- transform(use, voltage_v = replace(voltage_v, 1500:1503, 4.3))
  expect_no_warning(found <- estimate_soc(model, spiked))
  expect_gt(mean(covers(found, use$soc)), 0.95)
})

test_that("two days of cycling with a biased sensor stay in the band, without a warning", {
  set.seed(1)
  current <- rep_len(rep(c(-1, 0, 1, 0), c(150, 30, 150, 30)), 5760)
  cycled <- plain_cell(30 * seq_along(current), current, 0.9)
  expect_no_warning(found <- estimate_soc(model, transform(cycled, current_a = current_a + 0.03)))
  expect_gt(mean(covers(found, cycled$soc)), 0.95)
  expect_between(tail(half_width(found), 1), 0.01, 0.04)
})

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
