isu <- transform(read_table("checkups", "isu.csv"), y = capacity_rel)
baumhofer <- transform(read_table("checkups", "baumhofer.csv"), y = capacity_ah)
baumhofer <- baumhofer[!is.na(baumhofer$y), ]

# Scores each cell's life from its rows up to each of `ages`, in five folds. The training records
# stop when the share `unfinished` of the cells still works.
held_out_lives <- function(label, data, formula, threshold, time, ages, unfinished = 0) {
  set.seed(5)
  lives <- quietly(observed_life(y ~ 1, data, threshold, time = time))
  end <- if (unfinished > 0) quantile(lives$life, 1 - unfinished) else Inf
  folds <- split(sample(lives$cell), rep_len(1:5, nrow(lives)))
  rows <- do.call(rbind, each_of(folds, function(cells) {
    train <- data[!data$cell %in% cells & data[[time]] <= end, ]
    fit <- quietly(fleet_model(formula, train, threshold, time = time))
    do.call(rbind, lapply(ages, function(age) {
      working <- lives[lives$failed & lives$life > age, ]
      test <- data[data$cell %in% intersect(cells, working$cell) & data[[time]] <= age, ]
      naive <- median(working$life[!working$cell %in% cells])
      cbind(merge(quietly(predict(fit, test, 0.9)), working), age, naive)
    }))
  }))
  lapply(split(rows, rows$age), function(own) {
    recorded("fleet lives", paste(label, "at", own$age[[1]]), life_scores(own, own$life))
  })
}

expect_forecasts <- function(found, mape) {
  expect_lte(found$mape, mape)
  expect_gte(found$picp, 0.85)
  expect_lte(found$width, 6 * mape)
}

test_that("ISU's lives are forecast from day 50", {
  if (sized(FALSE, TRUE)) {
    expect_forecasts(held_out_lives("ISU", isu, y ~ 1, 0.7, "days", 50)[[1]], 0.17)
  }
  stresses <- y ~ charge_c + discharge_c + dod
  expect_forecasts(held_out_lives("ISU with stresses", isu, stresses, 0.7, "days", 50)[[1]], 0.17)
})

test_that("Baumhofer's lives are forecast before the knee", {
  found <- held_out_lives("Baumhofer", baumhofer, y ~ 1, 1.48, "cycle", c(500, 1000))
  expect_forecasts(found[[1]], 0.06)
  expect_forecasts(found[[2]], 0.03)
})

test_that("four intervals in five hold when 40 % of the fleet is unfinished", {
  found <- c(
    held_out_lives("ISU, 40 % unfinished", isu, y ~ 1, 0.7, "days", 50, 0.4),
    held_out_lives("Baumhofer, 40 % unfinished", baumhofer, y ~ 1, 1.48, "cycle", 500, 0.4)
  )
  for (own in found) expect_gte(own$picp, 0.8)
  if (nzchar(Sys.getenv("LONG"))) {
    held_out_lives("ISU, 80 % unfinished", isu, y ~ 1, 0.7, "days", 50, 0.8)
  }
})
