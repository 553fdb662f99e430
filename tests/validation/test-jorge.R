tested <- c("B0005", "B0006", "B0007", "B0018")
records <- read_nasa_records(c(tested, "B0054", "B0055"))
capacities <- read_table("nasa", "capacity.csv")[c("cell", "cycle", "capacity_ah")]
largest <- max(capacities$capacity_ah[capacities$cell %in% tested])
with_health <- function(features) {
  cells <- merge(features, capacities)
  cells$capacity_ah <- cells$capacity_ah / largest
  cells
}
faults <- capture_warnings(all_features <- suppressMessages(cycle_features(records)))
published_features <- function(records, ...) {
  quietly(suppressMessages(cycle_features(records, published = TRUE, ...)))
}
ten_features <- with_health(published_features(records))

severson <- read_table("severson", "charge_features.csv.xz")
severson$discharge_capacity_ah <- severson$discharge_capacity_ah / 1.1
set.seed(1)
splits <- stratified_splits(severson, times = 2, train = 0.84)

paper_measures <- c("mae", "mae_sd", "rmse", "rmspe", "nmse")

forecasts <- function(fit, cells) {
  rows <- quietly(augment(fit, cells, level = 0.9))
  rows[!is.na(rows$.pred + rows$.observed + rows$.naive), ]
}

scored <- function(case, model, rows) {
  result_rows(case, model, score(rows, rows$.observed, 0.9)[c(paper_measures, "picp")])
}

unchanged <- function(case, rows) {
  result_rows(case, "no change", score(rows$.naive, rows$.observed)[paper_measures])
}

# The forecasts of one cell, for a figure.
curve <- function(model, rows, cell, every) {
  rows <- rows[rows$cell == cell, ]
  rows <- rows[seq(1, nrow(rows), by = every), ]
  data.frame(case = rows$.cycle, model, measure = cell, value = rows$.pred)
}

# The paper's patience would take hours for each network, so both forms stop after 40 epochs of
# 2,048 windows: about two passes over the training cells. Both validate on 1,024 windows.
fit_severson <- function(split, horizon, published, epochs = sized(15, 40), ...) {
  quietly(soh_lstm(
    discharge_capacity_ah ~ ., severson[splits[[split]]$train, ],
    horizon = horizon, units = sized(c(16, 32), c(64, 256)), epochs = epochs, epoch_size = 2048,
    validation_size = 1024, published = published, ...
  ))
}

severson_forecasts <- function(fit, split) forecasts(fit, severson[splits[[split]]$test, ])

test_that("NASA's records give 54 features, of which one is the capacity", {
  for (fault in c("no cycle", "missing value", "more than one charge", "no usable charge")) {
    expect_match(faults, fault, all = FALSE)
  }
  expect_equal(dim(all_features), c(841, 56))
  expect_lt(max(all_features$charge_voltage_max, na.rm = TRUE), 4.4)
  cells <- with_health(all_features[all_features$cell %in% tested, ])
  expect_lt(cor(cells$discharge_current_area, cells$capacity_ah), -0.99)
})

# These features and cycles are not the paper's, so its errors are no yardstick here.
test_that("both forms beat the forecast of no change on Severson's charging features", {
  # The small networks of a short run lose to no change 25 cycles ahead. The full ones do not.
  horizons <- sized(c(100, 200), c(25, 1:8 * 50))
  cases <- expand.grid(
    model = c("published", "default"), horizon = horizons, split = sized(1, 1:2),
    stringsAsFactors = FALSE
  )
  set.seed(1)
  rows <- each_result(cases, function(case) {
    fit <- fit_severson(case$split, case$horizon, case$model == "published")
    found <- severson_forecasts(fit, case$split)
    label <- paste(case$horizon, case$split)
    drawn <- if (case$split == 1) c(`25` = "b2", `300` = "b3")[format(case$horizon)] else NA
    rbind(
      scored(label, case$model, found), if (case$model == "default") unchanged(label, found),
      if (!is.na(drawn)) curve(case$model, found, min(grep(drawn, found$cell, value = TRUE)), 15)
    )
  })
  of_cell <- rows$measure %in% severson$cell
  keep_results("jorge figures 5 and 6", rows[of_cell, ])
  rows <- keep_results("jorge table 1", rows[!of_cell, ])
  rows$horizon <- sub(" .*", "", rows$case)
  for (horizon in as.character(horizons)) {
    errors <- sapply(c("published", "default", "no change"), function(model) {
      result_of(rows, horizon, model, measure = "rmse")
    })
    measured(paste("LSTM on Severson,", horizon, "ahead (published, default, no change)"), errors)
    expect_lt(max(errors[1:2]), errors[["no change"]])
  }
})

test_that("on NASA's cells the default with all features beats the forecast of no change", {
  models <- c("published", "default", "default, 54 features")
  cases <- expand.grid(cell = tested, model = sized(models[-2], models), stringsAsFactors = FALSE)
  set.seed(1)
  rows <- each_result(cases, function(case) {
    cells <- if (case$model == models[[3]]) with_health(all_features) else ten_features
    published <- case$model == "published"
    fit <- quietly(soh_lstm(
      capacity_ah ~ ., cells[cells$cell != case$cell, ],
      horizon = 12, units = sized(c(16, 48), c(64, 256)), published = published,
      epochs = if (published) sized(20, 10000) else 100
    ))
    found <- forecasts(fit, cells[cells$cell == case$cell, ])
    rbind(
      scored(case$cell, case$model, found), if (published) unchanged(case$cell, found),
      result_rows(case$cell, case$model, c(epochs = max(tidy(fit)$epoch))),
      if (case$cell == "B0005" && case$model != models[[3]]) curve(case$model, found, "B0005", 2)
    )
  })
  keep_results("jorge figure 8", rows[rows$measure == "B0005", ])
  keep_results("jorge table 3", rows[rows$measure != "B0005", ])
  errors <- sapply(unique(rows$model), function(model) result_of(rows, model, measure = "rmse"))
  measured(paste0("LSTM on NASA (", paste(names(errors), collapse = "; "), ")"), errors)
  expect_lt(errors[[models[[3]]]], errors[["no change"]])
})

test_that("the published bidirectional network beats the mean", {
  set.seed(1)
  rows <- each_result(sized(100, c(25, 1:8 * 50)), function(horizon) {
    fit <- fit_severson(1, horizon, TRUE, epochs = sized(4, 40), bidirectional = TRUE)
    scored(paste(horizon, 1), "published, bidirectional", severson_forecasts(fit, 1))
  })
  keep_results("jorge table 2", rows)
  expect_lt(max(measured("Bidirectional LSTM, NMSE", rows$value[rows$measure == "nmse"])), 1)
})

test_that("forward selection by the published LSTM finds features that lower its error", {
  cells <- with_health(published_features(records[records$cell != "B0005", ], selected = FALSE))
  offered <- sized(names(ten_features)[3:6], setdiff(names(all_features), c("cell", "cycle")))
  set.seed(1)
  chosen <- quietly(select_window_features(
    reformulate(offered, "capacity_ah"), cells,
    horizon = 12, most = sized(2, 10), learner = "lstm", folds = 2, units = c(8, 16),
    epochs = sized(30, 60), published = TRUE
  ))
  path <- attr(chosen, "path")
  keep_results("jorge table 5", result_rows("B0005", "published", setNames(path$rmse, path$added)))
  expect_lt(min(measured("RMSE along the selection", path$rmse)), sd(cells$capacity_ah))
})

test_that("each of our changes is scored in turn, and together they lower the error", {
  changes <- list(
    `scaling by spread` = "scaler", emphasis = "emphasis", `weight averaging` = "averaging",
    clipping = "largest_norm"
  )
  forms <- Reduce(
    function(form, part) replace(form, part, lstm_form(FALSE)[part]), changes, lstm_form(TRUE),
    accumulate = TRUE
  )
  names(forms) <- c("published", paste("and", names(changes)))
  forms <- sized(forms[c(1, 5)], c(list(`published, five times as long` = forms[[1]]), forms))
  rows <- each_result(names(forms), function(model) {
    local_form("lstm_form", forms[[model]])
    epochs <- sized(4, 40) * (if (grepl("long", model)) 5 else 1)
    # One seed gives every form the same cells, first weights and order of windows.
    fit <- withr::with_seed(1, fit_severson(1, 100, TRUE, epochs), .rng_kind = "Mersenne-Twister")
    scored("100 1", model, severson_forecasts(fit, 1))
  })
  errors <- keep_results("jorge changes", rows)$value[rows$measure == "rmse"]
  measured("RMSE after each change", errors)
  expect_lt(errors[[length(errors)]], result_of(rows, model = "published", measure = "rmse"))
})
