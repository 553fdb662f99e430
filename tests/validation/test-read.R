expected <- rbind(read_table("cyclers", "expected.csv"), read_table("cyclers", "expected-more.csv"))

# Every warning that a real file may give, each for something that is in it.
known_warnings <- list(
  arbin_CS2_33_1_28_11_Statistics.csv = "never reset",
  landt_LiGrR2032.bdf.csv = c("no cycle numbers", "0.0063 Ah of discharge.*0.007144 Ah"),
  maccor_anl_testdata18.csv.gz = c("has no sign", "3 discharges in cycle 900", "one cell"),
  maccor_xTESLADIAG_000019_CH70.070.gz = "30 discharges in cycle 1",
  neware_uio.csv = "2 discharges in cycle 3"
)

read_checked <- function(file, ...) {
  found <- suppressWarnings(suppressMessages(read_cycles(data_file("cyclers", file), ...)))
  remarks <- how_read(found)$remarks
  structure(found, warnings = as.character(remarks$text[remarks$level == "warning"]))
}

unlisted <- c(
  "arbin_pyprobe_mits8.csv", "maccor_anl_testdata18.csv.gz", "novonix_beep_Form_CH01.csv"
)

for (file in c(unique(expected$file), unlisted)) {
  test_that(paste(file, "gives the expected cycles, and only the known warnings"), {
    wanted <- expected[expected$file == file, ]
    found <- read_checked(file)
    expect_length(attr(found, "warnings"), length(known_warnings[[file]]))
    expect_true(all(as.logical(Map(grepl, known_warnings[[file]], attr(found, "warnings")))))
    if (file == "neware_uio.csv") {
      expect_equal(found$capacity_ah[3:4], c(0.004332, 0.003642), tolerance = 1e-3)
      found <- read_checked(file, count = FALSE)
    }
    rows <- match(wanted$cycle, found$cycle)
    gap <- abs(found$capacity_ah[rows] - wanted$discharge_ah) / pmax(wanted$discharge_ah, 1e-9)
    recorded("real files", file, c(known = nrow(wanted), gap = max(gap, 0)))
    expect_lt(max(gap, 0), 1e-3)
    if ("complete" %in% names(found)) expect_equal(found$complete[rows], wanted$complete == 1)
    if (!grepl("novonix_prep", file) && nrow(wanted) > 0) {
      expect_equal(sum(found[["complete"]] %||% rep(TRUE, nrow(found))), sum(wanted$complete))
    }
  })
}

test_that("real records give their capacities by the voltage, with sign, steps and counter gone", {
  for (file in c("maccor_xTESLADIAG_000038.078", "maccor_xTESLADIAG_000019_CH70.070.gz")) {
    records <- suppressWarnings(read_records(data_file("cyclers", file)))
    for (change in c("abs", "-")) {
      bare <- transform(
        records[c("time_s", "current_a", "voltage_v")], current_a = get(change)(current_a)
      )
      data.table::fwrite(bare, path <- withr::local_tempfile(fileext = ".csv"))
      found <- suppressWarnings(suppressMessages(read_cycles(path)))
      gap <- abs(found$capacity_ah / expected$discharge_ah[expected$file == file] - 1)
      recorded("stripped files", file, c(known = length(gap), gap = max(gap)), change)
      expect_lt(max(gap), 1e-3)
    }
  }
})

test_that("real tables of check-ups without cycles are read as they stand", {
  for (file in c("naumann.csv", "isu.csv", "uconn.csv")) {
    found <- read_cycles(data_file("checkups", file))
    wanted <- read_table("checkups", file)
    columns <- intersect(c("cell", "days", "capacity_ah", "capacity_rel"), names(wanted))
    expect_equal(found[columns], wanted[columns], ignore_attr = TRUE)
  }
})

test_that("Sandia's raw file has each oddity flagged, and goes on to a fit", {
  expect_caution(
    cells <- read_cycles(data_file("accelerated", "sandia_discharge_rate.csv.xz")), "repeated"
  )
  flags <- check_cycles(cells)
  measured(toString(names(table(flags$flag))), as.vector(table(flags$flag)))
  expect_equal(sum(flags$flag == "zero"), 373)
  expect_true(all(which(cells$capacity_ah > 1.2 * cells$nominal_ah) %in% flags$row))
  expect_true("88 cycles absent" %in% flags$reason)
  gentle <- which(cells$discharge_c >= 1 & -cells$min_current_a < 0.6 * cells$nominal_ah)
  expect_gt(recorded("screening", "Sandia", c(checks = mean(gentle %in% flags$row))), 0.95)
  fast <- cells[cells$discharge_c >= 1, ]
  checkups <- suppressWarnings(suppressMessages(pick_checkups(fast)))
  expect_setequal(checkups$cell, fast$cell)
  rates <- measured("Check-ups' C-rates", range(-checkups$min_current_a / checkups$nominal_ah))
  expect_true(all(abs(rates - 0.5) < 0.05))
  clean <- suppressMessages(clean_cycles(cells))
  expect_equal(anyDuplicated(clean[c("cell", "cycle")]), 0)
  expect_gt(nrow(clean), 0.9 * nrow(cells))
  # These cells' posterior has several modes, of which the fit warns. It must cover them anyway.
  set.seed(1)
  fit <- aloud(htrp(
    capacity_ah / nominal_ah ~ arrhenius(temperature_c), clean[clean$chemistry == "NMC", ],
    draws = sized(200, 1000)
  ))
  lives <- observed_life(
    capacity_ah / nominal_ah ~ temperature_c, clean[clean$chemistry == "NMC", ], 0.8
  )
  expect_gte(mean(covers(quietly(predict(fit, lives, threshold = 0.8)), lives$life)), 0.8)
})
