known <- known_records()
log <- known$log
current <- log$direction * log$amperes
state <- function(discharge, rest, charge) c(discharge, rest, charge)[log$direction + 2]
stamps <- function(format) format(as.POSIXct("2024-03-04 20:00", "UTC") + log$time, format)
total <- function(x, by = 1) ave(x, by, FUN = cumsum)
gained <- pmax(log$flow, 0)
lost <- pmax(-log$flow, 0)

novonix <- as_lines(named(
  `Cycle Number` = log$cycle, `Step Type` = state(1, 0, 7), `Run Time (h)` = log$time / 3600,
  `Current (A)` = current, `Potential (V)` = log$volts, `Capacity (Ah)` = total(log$flow),
  `Temperature (C)` = -9999
))
chinese <- setNames(
  named(
    log$cycle, state("\u6052\u6d41\u653e\u7535", "\u6401\u7f6e", "\u6052\u6d41\u5145\u7535"),
    format_duration(log$time), 1000 * log$amperes, log$volts, 1000 * log$passed
  ),
  c(
    "\u5faa\u73af\u53f7", "\u5de5\u6b65\u7c7b\u578b", "\u603b\u65f6\u95f4", "\u7535\u6d41(mA)",
    "\u7535\u538b(V)", "\u5bb9\u91cf(mAh)"
  )
)
pec <- function(id, slot = 1) {
  named(
    Test = 7, Cell = slot, Rack = "R", `Cell ID` = id, Step = log$step, Cycle = log$cycle,
    `Total Time (Hours in hh:mm:ss.xxx)` = format_duration(log$time),
    `Voltage (mV)` = 1000 * log$volts, `Current (mA)` = 1000 * current,
    `Discharge Capacity (mAh)` = 1000 * total(lost, log$cycle)
  )
}

exports <- list(
  Novonix = c("[Protocol]", sprintf("[%d: Repeat, time, cycle]", 1:2000), "[Data]", novonix),
  Novonix = c("[Data]", paste0('"', novonix, '"')),
  PEC = c("Test:,7", "Number Of Cells:,1", as_lines(pec(""))),
  Bitrode = c(as_lines(named(
    `"Total Time, S"` = sprintf('="%s"', format_duration(log$time)), Cycle = log$cycle,
    `Loop Counter #1` = 1, Step = log$step, Current = current, Voltage = log$volts,
    `Amp-Hours` = log$direction * log$passed, Mode = state("DCHG", "REST", "CHRG")
  )), "", "Total lines exported: 204"),
  Digatron = as_lines(named(
    Step = log$step, Status = state("DCH", "PAU", "CHA"), `Program Duration#s` = log$time,
    Cycle = log$cycle, `Voltage#V` = log$volts, `Current#A` = current, `AhCha#AH` = total(gained),
    `AhDch#Ah` = total(lost)
  )),
  Landt = as_lines(named(
    `Cycle-Index` = log$cycle, TestTime = paste0("0-", format_duration(log$time)),
    `Voltage/V` = log$volts, `Current/mA` = 1000 * log$amperes, `Capacity/mAh` = 1000 * log$passed,
    `SpeCap/mAh/g` = 150 * log$passed, `Step-State` = state("D_CC", "R", "C_CC")
  )),
  PyBaMM = as_lines(named(
    `Time [s]` = log$time, `Current [A]` = -current, `Voltage [V]` = log$volts,
    `Discharge capacity [A.h]` = -total(log$flow), Cycle = log$cycle
  )),
  Neware = as_lines(named(
    `Record Index` = seq_along(current), Status = state("CC_DChg", "Rest", "CC_Chg"),
    Cycle = log$cycle, Step = log$number, `Cur(uA)` = 1e6 * current, `Voltage(V)` = log$volts,
    `CapaCity(mAs)` = 3.6e6 * log$passed,
    `Relative Time(h:min:s.ms)` = format_duration(log$step_time)
  )),
  `Neware or Landt, in Chinese` = as_lines(chinese),
  Maccor = as_lines(separator = "\t", named(
    `Cyc#` = log$cycle, `Test (Sec)` = log$time, `mAmp-hr` = 1000 * log$passed,
    mAmps = 1000 * log$amperes, Volts = log$volts, State = state("D", "R", "C"), `Aux #1` = 0.1,
    Units = "V"
  )),
  BioLogic = as_lines(separator = "\t", named(
    `time/s` = stamps("%m/%d/%Y %H:%M:%OS4"), `Ecell/V` = log$volts, `|I|/A` = 0,
    `I/mA` = 1000 * current, `Q discharge/mA.h` = 1000 * total(lost, log$cycle),
    `cycle number` = log$cycle
  )),
  Basytec = c("~Resultfile from Basytec", as_lines(separator = " ", named(
    `~Time[h]` = log$time / 3600, DataSet = seq_along(current), `U[V]` = log$volts,
    `I[A]` = current, `Ah[Ah]` = total(log$flow), `Cyc-Count` = log$cycle
  )))
)

test_that("each cycler's records give the known cycles, and its name", {
  for (k in seq_along(exports)) {
    path <- saved(exports[[k]])
    found <- expect_read(path)
    expect_equal(how_read(found)$files$format, names(exports)[[k]])
    expect_equal(found$complete, rep(TRUE, 3))
    expect_true(all(is.na(found[["temperature_avg_c"]])))
    expect_equal(suppressMessages(read_records(path))$current_a, current)
  }
  expect_read(saved(as_lines(chinese), encoding = "GB18030"))
})

test_that("a unit can be set for a format that is known", {
  format <- cycler_format(units = c(current_a = 1, capacity_ah = 1))
  expect_read(saved(exports$Maccor), c(1000, 900, 800), "one cell", format = format)
  expect_output(print(format), "capacity_ah")
})

test_that("a column that only its cycler's name identifies stays under that name too", {
  records <- suppressMessages(read_records(saved(exports$Landt)))
  expect_equal(records$specap_mah_g, 150 * log$passed)
  in_mah <- read_records(saved(as_lines(named(known$bare, mAh = 1000 * log$passed))))
  expect_equal(
    in_mah[c("capacity_ah", "mah")], named(capacity_ah = log$passed, mah = 1000 * log$passed)
  )
})

test_that("PEC's cells are its serial numbers, or else its files and slots", {
  folder <- saved_folder(list(T1.csv = pec("X"), T2.csv = pec("Y"), T3.csv = pec("X")))
  found <- expect_read(folder, rep(c(1, 0.9, 0.8), 3), message = "continues cell")
  expect_equal(paste0(found$cell, found$cycle), paste0(rep(c("X", "Y"), c(6, 3)), c(1:6, 1:3)))
  folder <- saved_folder(list(T1.csv = pec(""), T2.csv = rbind(pec("", 1), pec("", 2))))
  expect_equal(unique(read_cycles(folder)$cell), c("T1", "T2 1", "T2 2"))
})

test_that("Maccor's extension is a channel, unless one file goes on where the other ends", {
  found <- read_cycles(saved_folder(list(A.001 = exports$Maccor, A.002 = exports$Maccor)))
  expect_equal(found$cell, rep(c("A.001", "A.002"), each = 3))
  halves <- list(A.001 = exports$Maccor[1:50], A.002 = exports$Maccor[-(2:50)])
  expect_equal(expect_read(saved_folder(halves))$cell, rep("A", 3))
})

test_that("Arbin's export folder is one cell, and what is not read is named", {
  records <- named(`Data Point` = seq_along(current), known$counted)
  folder <- saved_folder(list(
    T_Channel_1_Wb_1.CSV = records[1:90, ], T_Channel_1_Wb_2.CSV = records[-(1:90), ],
    T_Channel_1_StatisticByCycle.CSV = records[!duplicated(log$cycle, fromLast = TRUE), ],
    T_Channel_1_StatisticByStep.CSV = records[!duplicated(log$number, fromLast = TRUE), ],
    T_Channel_1_GlobalInfo.CSV = c("Test Name,Start DateTime", "T,03/14/2024 09:00:00")
  ))
  found <- expect_read(folder, message = "GlobalInfo.*StatisticByCycle.*StatisticByStep")
  expect_equal(unique(found$cell), "T_Channel_1")
  expect_equal(how_read(found)$files$rows, c(90, 114))
  expect_equal(nrow(how_read(found)$skipped), 3)
})

test_that("Parquet is read, with durations, within the limits", {
  skip_if_not_installed("nanoparquet")
  path <- withr::local_tempfile(fileext = ".parquet")
  table <- renamed(known$bare, 3, "Time")
  nanoparquet::write_parquet(changed(table, 3, \(x) as.difftime(x, units = "secs")), path)
  expect_equal(expect_read(path)$cell[[1]], sub(".parquet", "", basename(path)))
  withr::with_options(list(cyclelife.max_columns = 4), expect_refusal(read_cycles(path), "max_col"))
  writeBin(readBin(path, "raw", 500), path)
  expect_refusal(read_cycles(path), "as Parquet")
})
