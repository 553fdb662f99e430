lives <- read_table("severson", "cells.csv")
cycles <- read_table("severson", "summary.csv.xz")
curves <- read_table("severson", "curves_qv.csv.xz")
features <- suppressMessages(early_features(cycles, curves))
cells <- cbind(features[match(lives$cell, features$cell), ], cycle_life = lives$cycle_life)
paper <- attr(features, "paper")

test_that("without cleaning, the features are the reference's", {
  reference <- read_table("severson", "reference_features.csv")
  names(reference)[names(reference) == "dq_2v_ah"] <- "dq_end_ah"
  found <- suppressMessages(early_features(cycles, curves, clean = FALSE))
  found <- found[match(reference$cell, found$cell), ]
  # These three cells' least temperature falls in a row that the files lack.
  lacking <- reference$cell %in% c("b1c0", "b1c14", "b1c15")
  found$temperature_min_c[lacking] <- reference$temperature_min_c[lacking]
  for (column in names(reference)[-1]) {
    gap <- max(abs(found[[column]] - reference[[column]])) / max(abs(reference[[column]]))
    expect_lt(gap, if (grepl("skew|kurt|end", column)) 0.01 else 1e-3, label = column)
  }
})

test_that("NASA's raw records give the temperature features", {
  records <- read_table("nasa", "curves_B0005.csv.xz")
  capacities <- read_table("nasa", "capacity.csv")
  found <- suppressMessages(early_features(capacities[capacities$cell == "B0005", ], records))
  expect_length(attr(found, "paper"), 27)
  loaded <- function(number) subset(records, cycle == number & step == "discharge" & current_a < -1)
  expect_close(
    found[c("tv_10_max_c", "tv_100_max_c")],
    c(max(loaded(10)$temperature_c), max(loaded(100)$temperature_c)), 0.01
  )
  lost <- diff(capacities$capacity_ah[capacities$cell == "B0005"][c(10, 100)])
  expect_close(found$dq_end_ah, lost, 0.03)
})

set.seed(2023)
splits <- stratified_splits(cells, cut(cells$charge_time_2_6_min, c(0, 10.5, 11.7, Inf)), 30)

# The mean scores over splits, and how often there was a warning of a shift.
over_splits <- function(label, splits, fitter) {
  rows <- future.apply::future_lapply(splits, function(split) {
    withr::local_options(cyclelife.threads = 1)
    fit <- fitter(cells[split$train, ])
    test <- cells[split$test, ]
    warned <- inherits(tryCatch(predict(fit, test), cyclelife_shift = identity), "warning")
    scores <- score(quietly(predict(fit, test)), test$cycle_life)
    unlist(c(scores[c("rmse", "mape", "picp", "mpiw", "ais")], warned = warned))
  }, future.seed = TRUE)
  as.list(recorded("early splits", "30 splits", colMeans(do.call(rbind, rows)), label))
}

# The paper's pipeline with its better tuning. CI has time only for an untuned forest.
forest_on_all <- function(train) {
  if (sized(TRUE, FALSE)) {
    return(qrf(cycle_life ~ ., train))
  }
  kept <- select_features(cycle_life ~ ., train, trees = 300)
  tune_qrf(formula(kept), train, "ais", trials = 25, trees = c(100, 2000))
}

test_that("early_life() beats a forest on the same features, and rarely warns on a random split", {
  found <- over_splits("early_life()", splits, function(train) early_life(cycle_life ~ ., train))
  expect_lte(found$rmse, 110)
  expect_lte(found$mape, 0.085)
  expect_gte(found$picp, 0.93)
  expect_lte(found$mpiw, 380)
  expect_lte(found$ais, 520)
  expect_lte(found$warned, 0.2)
  recorded("early splits", "features", c(all = ncol(cells) - 2, paper = length(paper)))
  expect_lt(found$rmse, over_splits("forest", splits, forest_on_all)$rmse)
})

test_that("early_life() has the paper's error on the paper's features that the data allow", {
  formula <- reformulate(paper, "cycle_life")
  found <- over_splits("paper's features", sized(splits[1:5], splits), \(x) early_life(formula, x))
  expect_lte(found$rmse, 158)
})

test_that("it does well on the original split", {
  fit <- early_life(cycle_life ~ ., cells[lives$split == "train", ])
  limits <- c(primary_test = 95, secondary_test = 190)
  for (part in names(limits)) {
    test <- cells[lives$split == part & lives$cell != "b2c1", ]
    naive <- rep(median(cells$cycle_life[lives$split == "train"]), nrow(test))
    found <- recorded("original split", part, c(
      rmse = score(quietly(predict(fit, test)), test$cycle_life)$rmse,
      naive_rmse = score(naive, test$cycle_life)$rmse
    ))
    expect_lte(found[["rmse"]], limits[[part]])
  }
})

for (date in unique(lives$batch_date)) {
  test_that(paste("the batch of", date, "is noticed as new, and recalibrated"), {
    fit <- early_life(cycle_life ~ ., cells[lives$batch_date != date, ])
    batch <- cells[lives$batch_date == date, ]
    expect_warning(before <- predict(fit, batch, 0.9), "unlike", class = "cyclelife_shift")
    after <- replicate(sized(50, 200), {
      known <- sample(nrow(batch), 10)
      prediction <- quietly(predict(recalibrate(fit, batch[known, ]), batch[-known, ], 0.9))
      score(prediction, batch$cycle_life[-known], 0.9)$picp
    })
    covered <- score(before, batch$cycle_life, 0.9)$picp
    recorded("new batch", date, c(before = covered, after = mean(after)))
    expect_gte(mean(after), 0.85)
  })
}
