log <- test_log()
by_cycle <- function(x) ave(x, log$cycle, FUN = cumsum)
gained <- pmax(log$flow, 0)
lost <- pmax(-log$flow, 0)
clock <- function(s) sprintf("%d:%02d:%02d", s %/% 3600, s %/% 60 %% 60, s %% 60)

exports <- with(log, list(
  `Arbin, never reset` = as_lines(named(
    Data_Point = seq_along(time), `Test_Time(s)` = time, Step_Index = step, Cycle_Index = cycle,
    `Current(A)` = current, `Voltage(V)` = voltage, `Charge_Capacity(Ah)` = cumsum(gained),
    `Discharge_Capacity(Ah)` = 5 + cumsum(lost)
  )),
  `Arbin, in hours without a unit` = as_lines(named(
    Data_Point = seq_along(time), Test_Time = time / 3600, Cycle_Index = cycle, Current = current,
    Voltage = voltage, Charge_Capacity = by_cycle(gained), Discharge_Capacity = by_cycle(lost)
  )),
  Maccor = c("Today's Date\t01/02/2020", as_lines(separator = "\t", named(
    `Rec#` = seq_along(time), `Cyc#` = cycle, Step = step, TestTime = paste("0d", clock(time)),
    `Amp-hr` = passed, Amps = abs(current), Volts = voltage, State = c("C", "R", "D", "D")[step]
  ))),
  `Neware, with step times` = as_lines(named(
    `Record ID` = seq_along(time), `Cycle ID` = cycle, `Step ID` = step,
    `Time(h:min:s.ms)` = clock(step_time), `Voltage(mV)` = 1000 * voltage,
    `Current(mA)` = 1000 * abs(current), `Capacitance_Chg(mAh)` = 1000 * passed * (step == 1),
    `Capacitance_DChg(mAh)` = 1000 * passed * (step > 2)
  )),
  `Neware, nested` = c(
    "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)", ",Step ID,Step Name",
    ",,Record ID,Time(h:min:s.ms),Vol(V),Cur(mA),Cap(mAh)",
    unlist(strsplit(paste0(
      ifelse(step_time == 60 & step == 1, paste0('"\t', cycle, '",1,1\n'), ""),
      ifelse(
        step_time == 60,
        paste0(",", step, ",", c("CC_Chg", "Rest", "CC_DChg", "CC_DChg")[step], "\n"), ""
      ),
      paste(
        "", "", seq_along(time), clock(step_time), voltage, 1000 * current, 1000 * passed, sep = ","
      )
    ), "\n"))
  ),
  `BioLogic, with decimal commas` = c("EC-Lab ASCII FILE", as_lines(separator = "\t", named(
    mode = 1, Ns = step, `time/s` = time, `Ewe/V` = chartr(".", ",", voltage),
    `<I>/mA` = 1000 * current,
    `(Q-Qo)/mA.h` = chartr(".", ",", 1000 * cumsum(flow)), `cycle number` = cycle
  ))),
  Basytec = c("~Resultfile from Basytec", as_lines(separator = "\t", named(
    `~Time[h]` = time / 3600, DataSet = seq_along(time), Line = step,
    Command = c("Charge", "Pause", "Discharge", "Discharge")[step], `U[V]` = voltage,
    `I[A]` = current,
    `Ah[Ah]` = cumsum(flow), `Ah-Step` = sign(current) * passed, `Cyc-Count` = cycle
  ))),
  `a table without counters` = as_lines(named(
    cycle, `Time (min)` = time / 60, `Current (A)` = current, `Voltage (V)` = voltage, step
  ))
))

for (name in names(exports)) {
  test_that(paste(name, "gives the hand-worked cycles and records"), {
    path <- c(A = saved(exports[[name]]))
    cycles <- cycles_of(path)
    expect_close(cycles$capacity_ah, c(0.95, 0.9, 0.3), 1e-9)
    expect_close(cycles$charge_capacity_ah[2:3], c(1, 1), 1e-9)
    expect_equal(cycles$complete, c(TRUE, TRUE, FALSE))
    expect_close(cycles$discharge_energy_wh[[1]], 0.5 * 3.75 + 0.45 * 3.25, 0.01)
    records <- records_of(path)
    expect_equal(
      records[c("time_s", "current_a", "voltage_v")], log[c("time", "current", "voltage")],
      ignore_attr = TRUE
    )
  })
}

plain <- with(log, data.frame(time_s = time, current_a = current, voltage_v = voltage, step))

test_that("discharges are counted where cycles are not, and brief reversals are not", {
  for (table in list(plain, cbind(plain, cycle = 7))) {
    expect_caution(found <- cycles_of(saved(as_lines(table))), "counted from 1")
    expect_equal(found$capacity_ah, c(0.95, 0.9, 0.3))
  }
  plain$current_a[[80]] <- 1
  expect_equal(suppressWarnings(cycles_of(saved(as_lines(plain))))$cycle, 1:3)
})

test_that("a test that is split in mid-discharge is put together", {
  lines <- exports[[1]]
  parts <- c(A = saved(lines[1:190]), A = saved(lines[-(2:190)]))
  expect_equal(cycles_of(parts), cycles_of(c(A = saved(lines))))
})

test_that("a user's format sets names, units and the sign", {
  path <- saved(
    as_lines(with(log, data.frame(N = cycle, t = time, I = -1000 * current, U = voltage, step)))
  )
  format <- cycler_format(
    c(cycle = "N", time_s = "t", current_a = "I", voltage_v = "U"), c(current_a = 1e-3), "positive"
  )
  expect_equal(cycles_of(path, format = format)$capacity_ah, c(0.95, 0.9, 0.3))
  expect_refusal(cycles_of(path), "cycler_format")
})

test_that("a damaged export is never misread in silence", {
  lines <- exports[[1]]
  expect_refusal(cycles_of(saved(replace(lines, 100, "99,5940"))), "do not match")
  expect_refusal(cycles_of(saved(c(lines, "999,1"))), "do not match")
  expect_refusal(cycles_of(saved(sub("^(99,)5940", "\\1oops", lines))), "oops")
  expect_equal(
    cycles_of(c(A = saved(append(lines, lines[[1]], 150)))), cycles_of(c(A = saved(lines)))
  )
})

test_that("empty rows, a repeated unit and a row of totals do not pass for records", {
  header <- "cell,time_s,current_a,Voltage (mV)"
  rows <- c("A,0,-2,4100", "A,10,-2,4000", "A,20,-2,3900")
  read <- function(...) records_of(withr::local_tempfile(lines = c(...), fileext = ".csv"))
  clean <- read(header, rows)
  expect_equal(clean$voltage_v, c(4.1, 4, 3.9))
  expect_equal(read(header, rows[1], ",,,", rows[-1], ",,,", '"","","",""'), clean)
  expect_equal(read(header, rows, '"","","",""'), clean)
  expect_equal(read(header, ",s,A,mV", rows), clean)
  expect_warning(read(header, rows, "Total,30,-6,12000"), "row 4 looks like a summary")
})
