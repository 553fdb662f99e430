tested <- c("B0005", "B0006", "B0007", "B0018")
capacities <- read_table("nasa", "capacity.csv")
records <- do.call(rbind, lapply(c(tested, "B0054", "B0055"), function(cell) {
  read_table("nasa", paste0("curves_", cell, ".csv.xz"))
}))

test_that("NASA's records give 54 features, and the LSTM the published error", {
  warnings <- capture_warnings(features <- suppressMessages(cycle_features(records)))
  for (fault in c("no cycle", "missing value", "more than one charge", "no usable charge")) {
    expect_match(warnings, fault, all = FALSE)
  }
  expect_equal(dim(features), c(841, 56))
  expect_lt(max(features$charge_voltage_max, na.rm = TRUE), 4.4)
  cells <- merge(features, capacities[c("cell", "cycle", "capacity_ah")])
  cells$capacity_ah <- cells$capacity_ah / max(cells$capacity_ah)
  set.seed(1)
  errors <- simplify2array(each_of(tested, function(cell) {
    fit <- quietly(soh_lstm(
      capacity_ah ~ ., cells[cells$cell != cell, ],
      horizon = 12, units = sized(c(16, 48), c(64, 256))
    ))
    rows <- quietly(augment(fit, cells[cells$cell == cell, ]))
    rows <- rows[!is.na(rows$.pred + rows$.observed), ]
    unlist(
      c(score(rows, rows$.observed)[c("rmse", "picp")], score(rows$.naive, rows$.observed)$rmse)
    )
  }))
  expect_lte(measured("LSTM on NASA (RMSE, coverage, no change)", rowMeans(errors))[[1]], 0.033)
})

test_that("the LSTM has the published error on Severson's charging features", {
  cells <- read_table("severson", "charge_features.csv.xz")
  cells$discharge_capacity_ah <- cells$discharge_capacity_ah / 1.1
  set.seed(1)
  split <- stratified_splits(cells, times = 1)[[1]]
  limits <- sized(c(`25` = 0.015, `100` = 0.021), c(`25` = 0.015, `100` = 0.021, `400` = 0.037))
  errors <- each_of(as.numeric(names(limits)), function(horizon) {
    fit <- quietly(soh_lstm(
      discharge_capacity_ah ~ ., cells[split$train, ],
      horizon = horizon, units = sized(c(16, 32), c(64, 256))
    ))
    rows <- quietly(augment(fit, cells[split$test, ], 0.9))
    rows <- rows[!is.na(rows$.pred + rows$.observed), ]
    c(score(rows, rows$.observed, 0.9)[c("rmse", "picp")], score(rows$.naive, rows$.observed)$rmse)
  })
  for (k in seq_along(limits)) {
    label <- paste("LSTM on Severson,", names(limits)[[k]], "ahead (RMSE, coverage, no change)")
    expect_lte(measured(label, errors[[k]])$rmse, limits[[k]])
  }
})

test_that("the stacked networks have the published score, and beat one network", {
  discharges <- records[records$cell %in% tested & records$step == "discharge", ]
  set.seed(1)
  scores <- simplify2array(each_of(tested, function(cell) {
    parts <- split(discharges, discharges$cell == cell)
    sapply(c("log_score", "none"), function(stacking) {
      fit <- soh_bcnn(parts[[1]], capacities, stacking)
      rows <- augment(fit, parts[[2]], cycles = capacities)
      known <- !is.na(rows$.observed)
      forecasts <- predict(fit, parts[[2]], type = "distribution")[known]
      unlist(score(forecasts, rows$.observed[known])[c("crps", "picp")])
    })
  }))
  found <- measured("BCNN (CRPS and coverage, stacked and single)", apply(scores, 1:2, mean))
  expect_lte(found[1, 1], 0.02)
  expect_lt(found[1, 1], found[1, 2])
})
