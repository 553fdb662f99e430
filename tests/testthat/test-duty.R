hourly <- function(soc, ...) data.frame(hours = seq_along(soc) - 1, soc, ...)

# Two cycles of depth 0.8 in a day, each charged in two hours and discharged in four.
two_cycles <- hourly(rep(c(0.1, 0.5, 0.9, 0.9, 0.9, 0.7, 0.5, 0.3, 0.1, 0.1, 0.1, 0.1), 2))

by_depth <- function(cycles) c(tapply(cycles$count, round(cycles$dod, 9), sum))

test_that("rainflow counts are those of the example in ASTM E1049", {
  load <- c(-2, 1, -3, 5, -1, 3, -4, 4, -2)
  cycles <- tidy(duty_cycle(hourly(0.5 + load / 10), repeats = FALSE))
  expect_equal(by_depth(cycles), c(`0.3` = 0.5, `0.4` = 1.5, `0.6` = 0.5, `0.8` = 1, `0.9` = 0.5))
  expect_equal(cycles$soc[cycles$count == 1], 0.6)
  # The standard's repeating history has four whole cycles.
  expect_equal(
    by_depth(tidy(duty_cycle(hourly(0.5 + load / 10)))),
    c(`0.3` = 1, `0.4` = 1, `0.7` = 1, `0.9` = 1)
  )
})

test_that("random traces have the cycles of a plain three-point count, and all their throughput", {
  set.seed(1)
  for (size in c(3, 10, 50, 400)) {
    soc <- round(runif(size), 1 + size %% 3)
    log <- data.frame(days = cumsum(runif(size, 1, 3)), soc)
    cycles <- tidy(duty_cycle(log, repeats = FALSE))
    expect_equal(by_depth(cycles), by_depth(oracle_rainflow(soc)))
    expect_equal(sum(cycles$soc * cycles$count), with(oracle_rainflow(soc), sum(soc * count)))
    closed <- suppressMessages(duty_cycle(log))
    expect_equal(glance(closed)$efc, sum(abs(diff(c(soc, soc[[1]])))) / 2)
    expect_true(all(tidy(closed)$count == 1))
    # A loop has no start.
    turned <- suppressMessages(duty_cycle(transform(log, soc = c(soc[-1], soc[[1]]))))
    expect_equal(by_depth(tidy(turned)), by_depth(tidy(closed)))
  }
})

test_that("a cycle's rates and stresses are means over its own throughput", {
  expect_equal(
    glance(duty_cycle(two_cycles))[1:6],
    data.frame(days = 1, efc = 1.6, cycles = 2, dod = 0.8, charge_c = 0.4, discharge_c = 0.2)
  )
  # The dip from 0.6 to 0.4 takes the first half of the rise from 0.4 to 0.8, at 40 C.
  log <- hourly(c(0, 0.6, 0.4, 0.8, 0.8), temperature_c = c(10, 20, 40, 99, 30), site = "roof")
  expect_equal(tidy(duty_cycle(log)), data.frame(
    dod = c(0.2, 0.8), soc = c(0.5, 0.4), count = 1,
    charge_c = c(0.4, (0.6 * 0.6 + 0.2 * 0.4) / 0.8),
    discharge_c = c(0.2, 0.8), temperature_c = c(30, (0.6 * 10 + 0.2 * 40 + 0.8 * 30) / 1.6),
    site = "roof"
  ))
})

test_that("a log gives one duty in any unit, order or class of clock", {
  expected <- glance(duty_cycle(two_cycles))
  start <- as.POSIXct("2024-03-01", tz = "UTC")
  clocks <- list(
    time_s = 3600L * 0:23 + 500L, `Time (min)` = 60 * 0:23, when = start + 3600 * 0:23,
    elapsed = as.difftime(0:23 / 24, units = "days")
  )
  for (name in names(clocks)) {
    log <- setNames(data.frame(clocks[[name]], two_cycles$soc), c(name, "soc"))
    expect_equal(glance(duty_cycle(log)), expected)
    expect_equal(duty_cycle(log, name)$id, duty_cycle(two_cycles)$id)
  }
  same <- function(log, pattern) {
    expect_message(duty <- duty_cycle(log), pattern, class = "cyclelife_message")
    expect_equal(glance(duty)[1:6], expected[1:6])
  }
  same(transform(two_cycles, soc = 100 * soc), "percentage")
  same(two_cycles[24:1, ], "sorted")
  same(two_cycles[c(1:5, 5:24), ], "Row 5 .* later row")
  same(replace(two_cycles, cbind(7, 2), NA), "missing in row 7")
  same(cbind(two_cycles, humidity = NA), "is empty")
  same(replace(two_cycles, cbind(4, 1), NA), "Row 4 .* no hours")
})

test_that("duties with one mean are told apart", {
  logs <- list(c(35, 35), c(25, 45), c(45, 25))
  ids <- sapply(logs, function(x) duty_cycle(data.frame(days = 0:1, temperature_c = x))$id)
  expect_length(unique(ids), 3)
})

test_that("the current, records and estimates of charge work as logs", {
  log <- data.frame(hours = 0:23, current_a = 5 * diff(c(two_cycles$soc, 0.1)))
  expect_message(duty <- duty_cycle(log, capacity_ah = 5), "full at the log's highest")
  expect_equal(tidy(duty)[1:5], transform(tidy(duty_cycle(two_cycles)), soc = soc + 0.1))
  expect_equal(tidy(duty_cycle(cbind(log, soc = 0.1), capacity_ah = 5))$soc, c(0.5, 0.5))
  expect_error(duty_cycle(log), "needs `capacity_ah`", class = "cyclelife_error")
  expect_error(suppressMessages(duty_cycle(log, capacity_ah = 2)), "-100 % in row 1")

  model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 1)
  path <- withr::local_tempfile(fileext = ".csv")
  write.csv(simulated_drive$use[c("time_s", "current_a", "voltage_v")], path, row.names = FALSE)
  records <- read_records(c(A1 = path))
  efc <- function(log, ...) {
    glance(suppressMessages(duty_cycle(log, repeats = FALSE, min_depth = 0.02, ...)))$efc
  }
  truth <- efc(simulated_drive$use[c("time_s", "soc")])
  expect_equal(efc(records, capacity_ah = model$capacity_ah), truth, tolerance = 0.05)
  estimate <- estimate_soc(model, records, initial_soc = simulated_drive$use$soc[[1]])
  expect_equal(efc(estimate), truth, tolerance = 0.05)
  expect_equal(efc(cbind(records, estimate)), efc(estimate))
})

test_that("a log that does not close counts its way back at its usual rate", {
  log <- hourly(c(0.5, 0.6, 0.7, 0.8, 0.9, 0.7, 0.5, 0.3, 0.1))
  expect_message(duty <- duty_cycle(log), "does not close")
  expect_equal(tidy(duty)[c("dod", "charge_c")], data.frame(dod = 0.8, charge_c = 0.1))
  expect_no_message(open <- duty_cycle(log, repeats = FALSE))
  expect_equal(glance(open)$efc, 0.6)
  expect_message(
    duty_cycle(transform(two_cycles, hours = hours + 100 * (hours > 3))), "1 gap.* after row\\s+4"
  )
})

test_that("noise and rounding get a suggested depth, which gives back the cycles and their rates", {
  set.seed(1)
  minutes <- seq(0, 1439.9, 0.1)
  smooth <- approx(60 * 0:24, c(two_cycles$soc, 0.1), minutes)$y
  expect_no_message(duty_cycle(data.frame(minutes, soc = smooth)))
  for (soc in list(smooth + rnorm(length(smooth), sd = 0.001), round(smooth, 2))) {
    log <- data.frame(minutes, soc)
    told <- expect_message(raw <- duty_cycle(log), "min_depth = ")
    expect_gt(glance(raw)$charge_c, 1)
    depth <- as.numeric(sub(".*min_depth = ([0-9.]+[0-9]).*", "\\1", conditionMessage(told)))
    cleaned <- glance(duty_cycle(log, min_depth = 1.5 * depth))
    expect_equal(cleaned$cycles, 2)
    expect_equal(cleaned$efc, 1.6, tolerance = 0.02)
    expect_equal(c(cleaned$charge_c, cleaned$discharge_c), c(0.4, 0.2), tolerance = 0.06)
  }
  expect_equal(glance(duty_cycle(two_cycles, min_depth = 0.9))$efc, 0)
})

test_that("a climate keeps its own period, and its dates", {
  climate <- data.frame(days = 0:9, temperature_c = c(rep(10, 8), 30, 50))
  duty <- duty_cycle(two_cycles, climate = climate)
  expect_equal(c(duty$days, duty$period, glance(duty)$temperature_c), c(1, 10, 16))
  expect_equal(sum(duty$throughput$amount), 16)
  expect_equal(tidy(duty)$temperature_c, c(16, 16))
  # Four days of the log and ten of the climate come round together after twenty.
  expect_equal(duty_cycle(data.frame(days = 0:3, soc = 0.5), climate = climate)$period, 20)
  dated <- duty_cycle(
    data.frame(date = as.Date("2025-01-09") + 0:1, soc = 0.5), repeats = FALSE,
    climate = data.frame(date = as.Date("2025-01-01") + 0:9, temperature_c = climate$temperature_c)
  )
  expect_equal(glance(dated)$temperature_c, 40)
  expect_message(
    duty_cycle(cbind(two_cycles, temperature_c = 0), climate = climate), "from\\s+the climate"
  )
})

test_that("a long log keeps a bounded number of moments, with its means", {
  set.seed(1)
  log <- data.frame(time_s = 60 * seq_len(2e5), soc = 0.5 + 0.4 * sin(seq_len(2e5) * pi / 100))
  log$temperature_c <- 25 + 10 * (seq_len(2e5) %% 10 == 0)
  duty <- duty_cycle(log)
  expect_equal(lengths(list(duty$dwell$start, duty$throughput$start)), c(20000, 20000))
  expect_equal(
    unlist(glance(duty)[c("efc", "soc", "temperature_c")]),
    c(efc = 800, soc = 0.5, temperature_c = 26), tolerance = 0.002
  )
})

test_that("logs, mixes and packs that make no sense are refused by name", {
  refused <- function(code, pattern) {
    expect_error(suppressMessages(code), pattern, class = "cyclelife_error")
  }
  refused(duty_cycle(data.frame(t = 1:3, soc = 0.5)), "no clock with a known unit")
  refused(duty_cycle(data.frame(t = 1:3, soc = 0.5), "t"), "unit of the clock \"t\"")
  refused(duty_cycle(two_cycles[1, ]), "two samples")
  refused(duty_cycle(two_cycles["hours"]), "no stress")
  refused(duty_cycle(replace(two_cycles, cbind(3, 2), -0.4)), "row 3")
  refused(duty_cycle(replace(two_cycles, cbind(3, 2), "high")), "Row 3 holds")
  refused(duty_cycle(cbind(two_cycles, cell = rep(c("A", "B"), 12))), "more than one cell")
  refused(duty_cycle(rbind(two_cycles, two_cycles)), "starts again")
  refused(duty_cycle(two_cycles, climate = two_cycles), "no charge")
  refused(duty_cycle(two_cycles, min_depth = 5), "min_depth")
  duty <- duty_cycle(two_cycles)
  refused(duty_mix(list(duty, duty), c(70, 30)), "sum to 100")
  refused(duty_mix(duty, 1), "list of results")
  refused(duty_mix(list(a = duty, b = duty), c(a = 0.5, c = 0.5)), "but the duties are")
  expect_equal(tidy(duty_mix(list(a = duty, b = duty), c(b = 0.9, a = 0.1)))$share, c(0.1, 0.9))
  refused(battery_pack(2.5), "series")
  refused(battery_pack(spread = 2), "named")
})

test_that("a duty prints its yearly use, and its plot's panels each hold all of it", {
  duty <- duty_cycle(two_cycles, climate = simulated_service$climate)
  expect_output(print(duty), "A year has 584 equivalent full cycles, in 730")
  mix <- duty_mix(list(duty, duty_cycle(transform(two_cycles, temperature_c = 30))), c(0.4, 0.6))
  expect_output(print(mix), "duty 2")
  for (x in list(duty, mix)) {
    bars <- autoplot(x)$data
    expect_equal(unname(c(tapply(bars$share, bars$panel, sum))), rep(1, 5))
  }
})
