capacities <- c(1, 0.9, 0.8)

test_that("running totals become each cycle's own, and a capacity that rises does not", {
  totals <- named(Cycle = 1:3, `Discharge Capacity (Ah)` = cumsum(capacities))
  found <- expect_read(totals, warning = "never reset")
  expect_equal(found$total_capacity_ah, cumsum(capacities))
  expect_read(named(cycle = 1:12, capacity_ah = 5 + 0.9 * 1:12), c(NA, rep(0.9, 11)), "never reset")
  expect_read(named(cycle = 50 * 1:8, capacity_ah = 45 * 1:8), c(NA, rep(0.9, 7)), "never reset")
  expect_read(named(cycle = c(1, 11, 21), capacity_ah = c(1, 10, 18)), warning = "never reset")
  for (rising in list(c(0.5, 0.8, 1), c(0.1, 0.95, 0.96, 0.97, 0.98), 1 + (1:30) / 200)) {
    expect_read(named(cycle = seq_along(rising), capacity_ah = rising), rising)
  }
})

test_that("a percentage is never taken for Ah", {
  expect_read(named(Cycle = 1:3, `Capacity (Ah)` = capacities, `Discharge capacity (%)` = 100))
  for (header in c("Capacity (%)", "SOH")) {
    shares <- setNames(named(1:3, 100 * capacities), c("Cycle", header))
    expect_equal(expect_read(shares, NULL, "is a share")$capacity_rel, capacities)
  }
  expect_read(named(Cycle = 1:3, Capacity = 100 * capacities), 100 * capacities, "percentage")
})

test_that("charge beside discharge is no second cell, and is checked against it", {
  pair <- function(...) setNames(named(1:3, capacities + 0.01, capacities), c("Cycle", ...))
  expect_read(pair("Q_chg", "Q_dis"))
  expect_read(pair("AH-IN", "AH-OUT"))
  expect_read(pair("CapC/Ah", "CapD/Ah"))
  expect_read(pair("Laden", "Entladen"), c(capacities + 0.01, capacities), "read as a cell's")
  expect_read(pair("C", "D"), c(capacities + 0.01, capacities), "read as a cell's")
  expect_read(pair("Discharge", "Capacity (Ah)"))
  specific <- as_lines(pair("Charge (mAh/g)", "Discharge (mAh/g)"))
  expect_refusal(read_cycles(saved(specific)), "no column of capacity")
  expect_read(
    pair("Charge capacity (Ah)", "Discharge capacity (mAh)"), capacities / 1000, "charges 0.91 Ah"
  )
  expect_read(
    named(cycle = 1:3, capacity_ah = capacities, discharge_energy_wh = 3700 * capacities),
    warning = "would take 3700 V"
  )
  expect_read(named(cycle = 1:3, capacity_ah = -capacities), message = "sign is dropped")
})

test_that("rows that were sorted above the header are reported", {
  lines <- c("Test 12,May", "1,1", "2,0.9", "cycle,capacity_ah", "3,0.8")
  expect_read(saved(lines), 0.8, "2 rows of numbers above its header")
})

test_that("a repeated name is numbered, unless the column is used", {
  found <- expect_read(named(Cycle = 1:3, `AH-OUT` = capacities, T1 = 25, T1 = 26))
  expect_equal(names(found)[4:5], c("t1", "t1_1"))
  twice <- as_lines(named(Cycle = 1:3, Capacity = capacities, Capacity = 1))
  expect_refusal(read_cycles(saved(twice)), "the\\s+same\\s+name")
})

test_that("check-ups on a clock of days, weeks or dates are one history", {
  wanted <- named(cell = c("A", "A", "B"), days = c(0, 28, 0), capacity_ah = capacities)
  clocks <- list(
    Days = wanted$days, `Storage time (weeks)` = c(0, 4, 0), `Time (h)` = 24 * wanted$days,
    Date = c("2024-02-14", "2024-03-13", "2024-06-01"), Date = c("14.2.24", "13.3.24", "1.6.24"),
    Date = c("2/14/2024", "3/13/2024", "6/1/2024"), Date = c(45336, 45364, 45444),
    Time = c("0:00:00", "672:00:00", "0:00:00"), Time = c("14 Feb 24", "13 Mar 24", "1 Jun 24")
  )
  for (k in seq_along(clocks)) {
    table <- named(Cell = wanted$cell, clock = clocks[[k]], `Capacity (mAh)` = 1000 * capacities)
    table <- named(renamed(table, 2, names(clocks)[[k]]), `Voltage (V)` = 3.7, `Current (A)` = 1)
    expect_equal(expect_read(table)[1:3], wanted)
  }
  wide <- expect_read(named(Days = c(0, 28), A = c(1, 0.9), B = c(0.8, NA)))
  expect_equal(wide[1:3], wanted)
  lives <- observed_life(capacity_ah ~ 1, wide[1:2, ], 0.95, time = "days")
  expect_equal(lives$life, 14)
})

test_that("a date that can be read two ways, or none, is refused", {
  table <- named(Date = c("01/02/2024", "01/03/2024"), `Capacity (Ah)` = c(1, 0.9))
  expect_refusal(read_cycles(saved(as_lines(table))), "dates =")
  expect_equal(expect_read(table, c(1, 0.9), dates = "dmy")$days, c(0, 29))
  expect_equal(expect_read(table, c(1, 0.9), dates = "mdy")$days, c(0, 1))
  table$Date <- c("2024-02-01", "2024-02-30")
  expect_refusal(read_cycles(saved(as_lines(table))), "row 2.*2024-02-30")
})

test_that("the reference cycles of an ageing test's records are picked out", {
  amperes <- c(0.2, 0.2, 1, 1, 1, 1, 0.2, 0.05, 1, 1, 1, 1, 0.2, 1)
  steps <- do.call(rbind, lapply(seq_along(amperes), function(cycle) {
    replace(known_steps(1 - cycle / 100, amperes[[cycle]], FALSE), "cycle", cycle)
  }))
  log <- withr::with_seed(1, known_log(steps, TRUE, 12))
  records <- with(
    log, named(cycle, time_s = time, current_a = direction * amperes, voltage_v = volts)
  )
  cycles <- expect_read(records, 1 - seq_along(amperes) / 100)
  picked <- function(...) suppressMessages(pick_checkups(...))
  expect_equal(picked(cycles)[c("cycle", "checkup")], named(cycle = c(2, 7, 13), checkup = 1:3))
  expect_equal(picked(cycles)$throughput_ah, cumsum(2 * cycles$capacity_ah)[c(2, 7, 13)])
  expect_equal(picked(cycles[14:1, ], keep = "first")$cycle, c(13, 7, 1))
  expect_equal(picked(cycles, keep = "all")$checkup, c(1, 1, 2, 3))
  expect_equal(picked(cycles, current_a = 0.05)$cycle, 8)
  expect_equal(picked(changed(cycles, "capacity_ah", \(x) replace(x, 2, 0.1)))$cycle, c(1, 7, 13))

  slow <- named(cell = "B", cycle = 1:3, capacity_ah = 1, discharge_current_a = 0.2)
  both <- rbind(cycles[names(slow)], slow)
  expect_caution(picked(both), '"B" has no reference')
  expect_equal(picked(both, current_a = 0.2)$cycle, c(2, 7, 13, 1:3))
  expect_refusal(pick_checkups(slow), "current_a")
})

test_that("the user's conditions stand before the columns derived from records, or replace them", {
  path <- c(A = saved(as_lines(known_records()$bare)))
  found <- read_cycles(path, conditions = named(cell = "A", discharge_current_a = 2))
  expect_equal(tail(names(found), 4), c("complete", "discharge_current_a", "days", "throughput_ah"))
  expect_equal(found$discharge_current_a, rep(2, 3))
})
