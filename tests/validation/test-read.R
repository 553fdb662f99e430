expected <- read_table("cyclers", "expected.csv")

for (file in unique(expected$file)) {
  test_that(paste(file, "gives the expected cycles"), {
    wanted <- expected[expected$file == file, ]
    found <- suppressWarnings(read_cycles(data_file("cyclers", file)), "cyclelife_counted")
    expect_equal(found$cycle, wanted$cycle)
    gap <- abs(found$capacity_ah - wanted$discharge_ah) / pmax(wanted$discharge_ah, 1e-9)
    expect_lt(measured(file, max(gap)), 1e-3)
    if (!grepl("batteryarchive", file)) expect_equal(found$complete, wanted$complete == 1)
  })
}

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
  expect_gt(measured("Share of 0.5C checks flagged", mean(gentle %in% flags$row)), 0.95)
  clean <- suppressMessages(clean_cycles(cells))
  expect_equal(anyDuplicated(clean[c("cell", "cycle")]), 0)
  expect_gt(nrow(clean), 0.9 * nrow(cells))
  # These cells' posterior has several modes, of which the fit warns. It must cover them anyway.
  set.seed(1)
  fit <- htrp(
    capacity_ah / nominal_ah ~ arrhenius(temperature_c), clean[clean$chemistry == "NMC", ]
  ) |>
    suppressWarnings(c("cyclelife_unsupported", "cyclelife_convergence"))
  lives <- observed_life(
    capacity_ah / nominal_ah ~ temperature_c, clean[clean$chemistry == "NMC", ], 0.8
  )
  expect_gte(mean(covers(quietly(predict(fit, lives, threshold = 0.8)), lives$life)), 0.8)
})
