known <- known_records()
log <- known$log
bare <- known$bare
counted <- known$counted
second <- which(log$direction < 0 & log$cycle == 2)
with_reading <- function(rows, value) changed(counted, 7, function(x) replace(x, rows, value))

test_that("one test in random dialects of records reads back the same", {
  expected <- "counted from 1|has no sign"
  set.seed(1)
  for (run in seq_len(if (nzchar(Sys.getenv("LONG"))) 2000 else 50)) {
    dialect <- random_dialect()
    capacities <- c(1, 0.9, 0.8) * dialect$amperes
    steps <- known_steps(capacities, dialect$amperes, dialect$discharge_first)
    lines <- dialect_lines(known_log(steps, dialect$opens, dialect$rows), dialect)
    found <- suppressMessages(suppressWarnings(
      read_cycles(saved(lines, dialect$end, dialect$encoding))
    ))
    remarks <- how_read(found)$remarks
    info <- deparse1(dialect)
    expect_equal(found$capacity_ah[found$complete], capacities, tolerance = 1e-4, info = info)
    expect_true(all(grepl(expected, remarks$text[remarks$level == "warning"])), info = info)
  }
})

test_that("a counter is known by how it moves, whatever its name", {
  kinds <- list(
    `net, never reset` = 5 + cumsum(log$flow), `net, reset by step` = log$direction * log$passed,
    `both directions, reset by step` = log$passed,
    `both directions, reset by cycle` = ave(abs(log$flow), log$cycle, FUN = cumsum),
    `discharge alone, never reset` = cumsum(pmin(log$flow, 0)),
    `its cycle's total` = c(1, 0.9, 0.8)[log$cycle]
  )
  for (kind in names(kinds)) {
    for (header in c("Capacity (Ah)", "Discharge Capacity (Ah)")) {
      # A hundredth more than the current says shows that the counter was read.
      found <- expect_read(replace(bare, header, 1.01 * kinds[[kind]]), 1.01 * c(1, 0.9, 0.8))
      expect_equal(how_read(found)$cells$counter, kind)
      expect_equal(how_read(found)$cells$worst_cycle, 0.01)
    }
  }
})

test_that("a net counter's rise at the first row of a discharge is charge", {
  flow <- replace(log$flow, second[[1]], 0.01)
  found <- expect_read(named(bare, `Capacity (Ah)` = cumsum(flow)), c(1, 0.9 - 0.045, 0.8))
  expect_equal(found$charge_capacity_ah, c(1, 0.91, 0.8))
})

test_that("a counter's dropouts and leaps are passed over", {
  for (rows in list(second[[8]], second[5:7], second[[1]], second[[20]], second[[20]] + 4)) {
    expect_read(with_reading(rows, 0), message = "drops out or leaps 1 time")
  }
  expect_read(with_reading(second[[5]], 9999), message = "drops out or leaps")
  expect_read(with_reading(second[c(1, 5, 20)], NA))
  expect_read(named(bare, `Capacity (Ah)` = replace(log$passed, second[[2]], 0)))
})

test_that("a counter that the current contradicts is kept, and both numbers are named", {
  expect_read(
    changed(counted, 7, \(x) 1.05 * x), 1.05 * c(1, 0.9, 0.8), "1.05 Ah of discharge.*gives 1 Ah"
  )
  expect_read(
    named(bare, `Capacity (mAh)` = log$passed), c(1, 0.9, 0.8) / 1000, "0.001 Ah.*1 Ah.*A unit"
  )
  expect_read(changed(counted, 3, \(x) x / 3600), warning = "1 Ah.*0.0002778 Ah")
  expect_read(counted[-second[1:10], ], warning = "0.9 Ah of discharge in cycle 2.*0.45 Ah")
  expect_read(changed(counted, 6, \(x) 2 * x), warning = "2 Ah of charge")
})

test_that("a column that does not count the discharge is not used", {
  expect_read(changed(counted, 7, \(x) 0 * x), warning = "does not count the 2.7 Ah")
  expect_read(named(bare, `Capacity (Ah)` = 2), warning = "from current times time")
  expect_read(setNames(counted, names(counted)[c(1:5, 7, 6)]), warning = 'from "Charge Capacity')
  found <- expect_read(
    named(counted, `Energy (Wh)` = 3700 * log$passed), warning = "energy counter"
  )
  expect_close(found$discharge_energy_wh, 3.5 * c(1, 0.9, 0.8), 0.01)
})

test_that("a unit that is left open is found from the counter, or is said to be assumed", {
  expect_read(named(bare, Capacity = 1000 * log$passed), message = "counters are in mAh")
  in_ma <- renamed(changed(counted, 4, \(x) 1000 * x), 4, "Current")
  expect_equal(expect_read(in_ma, message = "current is in mA")$min_current_a, rep(-1, 3))
  in_minutes <- renamed(changed(counted, 3, \(x) x / 60), 3, "Time")
  expect_equal(expect_read(in_minutes)$charge_time_min, expect_read(bare)$charge_time_min)
  expect_read(in_minutes[1:5], c(1, 0.9, 0.8) / 60, "taken to have its time in s")
  dates <- format(as.POSIXct("2024-03-14", "UTC") + log$time)
  expect_read(named(in_minutes[1:5], `Date Time` = dates))
})

test_that("millivolts under a header of volts are found, and a pack's volts are left", {
  millivolts <- changed(counted, 5, \(x) 1000 * x)
  expect_close(expect_read(millivolts, warning = "millivolts")$max_voltage_v[[1]], 4.2, 1e-3)
  energy <- ave(abs(log$flow) * log$volts, log$number, FUN = cumsum)
  expect_read(named(millivolts, `Energy (Wh)` = energy), message = "millivolts, as the counters")
  pack <- named(changed(counted, 5, \(x) 400 * x), `Energy (Wh)` = 400 * energy)
  expect_close(expect_read(pack)$max_voltage_v[[1]], 1680, 1e-3)
})

test_that("an integral that cannot be right gets a warning", {
  expect_read(changed(bare, 4, \(x) 1000 * x), c(1000, 900, 800), "voltage of one cell")
  expect_read(changed(bare, 3, \(x) x / 3600), c(1, 0.9, 0.8) / 3600, "V in 1 s")
  spiked <- changed(bare, 4, function(x) replace(x, second[[3]], -1001))
  expect_read(spiked, c(1, 45.9, 0.8), "-1001 A in one row")
})

test_that("no gap is integrated, in a discharge or at either end of it", {
  paused <- function(table) changed(table, 3, \(x) x + 5e4 * (seq_along(x) > second[[10]]))
  expect_read(paused(bare), warning = "1 gap in or beside a discharge")
  expect_read(paused(counted))
  # Rests shorter than one interval before a step, and of two inside it, where the voltage recovers.
  expect_read(changed(bare, 3, \(x) x + 100 * log$number))
  later <- seq_len(nrow(log)) > second[[10]]
  recovering <- changed(changed(bare, 3, \(x) x + 350 * later), 5, \(x) x + 0.1 * later)
  expect_read(recovering, warning = "1 gap")
  expect_read(
    changed(bare, 3, \(x) x + 7200 * (log$number - 1))[log$direction != 0, ], warning = "gaps"
  )
  expect_read(bare[-second[1:10], ], c(1, 0.45, 0.8), "1 gap")
  expect_read(bare[-second[11:20], ], c(1, 0.45, 0.8), "1 gap")
  expect_read(counted[-second[3:18], ])
})

test_that("cycles that a file leaves out add to the throughput, and to no capacity", {
  found <- expect_read(counted[log$cycle != 2, ], c(1, 0.8))
  expect_equal(found$throughput_ah, c(2, 5.4))
  expect_equal(found$days * 86400, log$time[log$kind == "dc"][c(20, 60)])
  expect_equal(found$discharge_current_a, c(1, 1))
})

test_that("the direction comes from the best witness, and a contradiction is reported", {
  expect_read(changed(bare, 4, `-`), message = "sign is turned")
  expect_read(changed(bare, 4, abs), warning = "taken from the voltage")
  expect_read(changed(counted, 4, abs))
  expect_read(changed(counted, 5, \(x) 7 - x), warning = "rises on what its file calls discharge")
  # A counter of discharge may tick as a charge begins.
  tick <- named(
    `Time (s)` = c(30, 60, 60.5, 61), `Step Index` = c(1, 1, 2, 2), `Current (A)` = c(0, 0, 2, 2),
    `Voltage (V)` = c(3.5, 3.5, 3.6, 3.61), `Charge Capacity (Ah)` = c(0, 0, 1, 2) / 3600,
    `Discharge Capacity (Ah)` = c(0, 0, 1e-5, 1e-5)
  )
  expect_equal(read_records(saved(as_lines(tick)))$current_a, c(0, 0, 2, 2))
})

test_that("records without a current, a time or a voltage are read by what they have", {
  for (absent in 3:5) expect_read(counted[-absent])
  expect_read(named(bare[-4], `Capacity (Ah)` = cumsum(log$flow)), message = "unchecked")
  expect_read(named(bare[-4], `Capacity (Ah)` = log$passed), warning = "from the voltage")
  expect_read(named(bare[-4], `Discharge Capacity (Ah)` = -cumsum(log$flow)))
})

test_that("a clock that slips, wraps or is set back is made to run on", {
  slipped <- changed(bare, 3, function(x) replace(x, second[c(3, 9)], c(0, 1e9)))
  expect_read(slipped, message = "2 single rows")
  opening <- withr::with_seed(1, known_log(known_steps(c(1, 0.9, 0.8), 1, FALSE), TRUE, 20))
  zeroed <- with(opening, named(
    Cycle = cycle, `Time (s)` = time * (step_time > 0), `Current (A)` = direction * amperes,
    `Voltage (V)` = volts
  ))
  expect_read(zeroed, message = "14 single rows")
  expect_read(changed(bare, 3, function(x) sprintf("%02d:%09.6f", x %/% 60 %% 60, x %% 60)))
  expect_read(
    counted[c(1:second[[12]], second[[4]]:nrow(log)), ], warning = "goes back from 22143.27"
  )
  expect_read(bare[rev(seq_len(nrow(log))), ], message = "order of their time")
  expect_read(counted[order(log$volts), ], message = "order of their time")
})

test_that("whole discharges that share a number are counted, in both readers", {
  looped <- changed(counted, 1, function(x) c(40, 41, 41)[x])
  found <- expect_read(looped, warning = "2 discharges in cycle 41")
  expect_equal(found[c("cycle", "file_cycle")], named(cycle = 40:42, file_cycle = c(40, 41, 41)))
  expect_caution(records <- read_records(saved(as_lines(looped))), "counted from 40")
  expect_equal(records$cycle, log$cycle + 39)
  expect_read(looped, c(1, 1.7), "recharged between discharges.*1.7 Ah.*0.9 Ah", count = FALSE)
  expect_equal(expect_read(looped, count = TRUE)$cycle, 1:3)
  expect_equal(read_records(saved(as_lines(bare[-1])), count = TRUE)$cycle, log$cycle)
  partial <- changed(known_records(c(0.3, 1, 0.9))$counted, 1, function(x) c(1, 1, 2)[x])
  expect_read(partial, c(1.3, 0.9), "recharged between discharges within cycle 1")
})

test_that("the small cycles of a cell that dies are counted apart", {
  dying <- c(1, 0.9, 0.5, 0.15, 0.06, 0.03, 0.01)
  records <- known_records(dying)$counted
  expect_read(records[-1], dying, "counted from 1")
  expect_read(replace(records, 1, 1), dying, "counted from 1")
})

test_that("discharges with no charge logged between them are told apart", {
  only <- counted[log$direction < 0, c(3:5, 7)]
  expect_read(only, warning = "counted from 1")
})

test_that("logs of a row or two, or of rest alone, give no capacity and no error", {
  expect_read(counted[1, ], 0)
  expect_read(bare[log$direction == 0, -1], 0, "no cycle numbers")
  expect_read(bare[log$direction == 0, ], 0, count = TRUE)
})

test_that("a log that is shared among threads gives the hand-worked cycles", {
  capacities <- 1 - (1:12) / 100
  long <- withr::with_seed(1, known_log(known_steps(capacities, 1, FALSE), TRUE, 4000))
  path <- withr::local_tempfile(fileext = ".csv")
  data.table::fwrite(with(long, named(
    `Cyc#` = cycle, TestTime = format_duration(time), Amps = amperes, Volts = volts,
    `Amp-hr` = passed, State = c("D", "R", "C")[direction + 2]
  )), path)
  found <- expect_read(path, capacities)
  withr::local_options(cyclelife.threads = 1)
  expect_identical(read_cycles(path), found)
})
