lives <- read_table("severson", "cells.csv")
severson <- read_table("severson", "summary.csv.xz")
severson <- data.frame(
  severson[c("cell", "cycle")], capacity = severson$discharge_capacity_ah / 1.1
)
tbsi <- transform(read_tbsi(), capacity = capacity_ah / nominal_ah)

# A fit without each fold of cells, and the cells that it has not seen.
held_out_fits <- function(data, folds, used = folds, ...) {
  set.seed(5)
  parts <- split(sample(unique(data$cell)), rep_len(seq_len(folds), length(unique(data$cell))))
  each_of(parts[seq_len(used)], function(cells) {
    fit <- quietly(fleet_model(capacity ~ 1, data[!data$cell %in% cells, ], ...))
    list(fit = fit, test = data[data$cell %in% cells, ])
  })
}

life_at_300 <- function(label, parts, lives) {
  rows <- do.call(rbind, lapply(parts, function(part) {
    alive <- part$test$cell %in% lives$cell[lives$life > 300]
    found <- quietly(predict(part$fit, part$test[alive & part$test$cycle <= 300, ], 0.9))
    cbind(found, naive = median(lives$life[lives$life > 300 & !lives$cell %in% part$test$cell]))
  }))
  truth <- lives$life[match(rows$cell, lives$cell)]
  recorded("fleet lives", paste(label, "at 300"), life_scores(rows, truth))
}

# The forecasts from each of the `origins` that has a target, with the `truth` and the `last` value.
rolling_forecasts <- function(part, origins, horizon, smooth = identity, ...) {
  cells <- lapply(split(part$test, part$test$cell), function(cell) {
    truth <- smooth(cell$capacity)[match(origins + horizon, cell$cycle)]
    used <- !is.na(truth)
    # Each origin's history goes in as a cell of its own.
    rows <- sequence(match(origins[used], cell$cycle))
    copies <- data.frame(cell = cumsum(rows == 1), cell[rows, c("cycle", "capacity")])
    list(
      forecast = quietly(predict(part$fit, copies, what = "capacity", horizon = horizon, ...)),
      values = data.frame(
        truth = truth[used], last = cell$capacity[match(origins[used], cell$cycle)]
      )
    )
  })
  unname(cells)
}

parts <- held_out_fits(severson, 5, sized(2, 5), threshold = 0.8, lives = lives)

test_that("Severson's lives are forecast from 300 cycles", {
  found <- life_at_300("Severson", parts, transform(lives, life = cycle_life))
  expect_lte(found$mape, 0.1)
  expect_gte(found$picp, 0.85)
  expect_lte(found$width, 0.45)
})

severson_forecasts <- function(horizon, ...) {
  cells <- unlist(each_of(parts, function(part) {
    rolling_forecasts(part, seq(27, 2300, sized(30, 10)), horizon, \(x) runmed(x, 5), ...)
  }), recursive = FALSE)
  rows <- do.call(rbind, lapply(cells, `[[`, "values"))
  forecasts <- lapply(cells, `[[`, "forecast")
  rows$forecast <- do.call(rbind, forecasts)
  rows[rows$truth > 0.78, ]
}

test_that("Severson's capacities are forecast within the limit for the horizon", {
  limits <- c(`25` = 0.0025, `100` = 0.009, `200` = 0.017)
  for (horizon in sized("100", names(limits))) {
    rows <- severson_forecasts(as.numeric(horizon), level = 0.9)
    found <- score(rows$forecast, rows$truth, 0.9)
    naive <- score(rows$last, rows$truth)$rmse
    recorded("fleet capacities", horizon, c(found[c("rmse", "picp")], naive = naive))
    expect_lte(found$rmse, limits[[horizon]])
    expect_gte(found$picp, 0.85)
  }
})

# Records end at failure, so this far ahead only the cells that lasted have a truth. The median
# allows for the others too, and is scored beside that of the cells that still work.
test_that("400 cycles ahead they are covered, and near the median of the cells that work", {
  probs <- c(0.05, 0.5, 0.95, ppoints(100))
  rows <- severson_forecasts(400, type = "quantile", probs = probs)
  found <- score(setNames(as.data.frame(rows$forecast[, c(2, 1, 3)]), bounds), rows$truth, 0.9)
  working <- apply(
    rows$forecast[, -(1:3)], 1, function(x) median(c(x[x > 0.8], 0.8[all(x <= 0.8)]))
  )
  rmse <- function(guess) score(guess, rows$truth)$rmse
  recorded(
    "fleet capacities", 400,
    c(found[c("rmse", "picp")], naive = rmse(rows$last), working = rmse(working))
  )
  expect_gte(found$picp, 0.85)
  expect_lte(rmse(working), 0.033)
  expect_lt(found$rmse, rmse(rows$last))
})

test_that("TBSI's lives are forecast from 300 cycles", {
  parts <- held_out_fits(tbsi, sized(4, 32), threshold = 0.8)
  found <- life_at_300("TBSI", parts, observed_life(capacity ~ 1, tbsi, 0.8))
  expect_lte(found$mape, 0.04)
  expect_gte(found$picp, 0.85)
  expect_lte(found$width, 0.2)
})

test_that("NASA's next capacity is forecast", {
  nasa <- transform(read_table("nasa", "capacity.csv"), capacity = capacity_ah)
  parts <- held_out_fits(
    nasa[nasa$cell %in% c("B0005", "B0006", "B0007", "B0018"), ], 4, threshold = 1.4
  )
  scores <- sapply(parts, function(part) {
    cell <- rolling_forecasts(part, 31:167, 1, type = "distribution")[[1]]
    others <- nasa[nasa$cell %in% part$fit$cells, ]
    changes <- unlist(tapply(others$capacity, others$cell, diff))
    naive <- mean(sapply(cell$values$truth - cell$values$last, sample_crps, x = changes))
    c(unlist(score(cell$forecast, cell$values$truth)[c("crps", "picp")]), naive = naive)
  })
  # From cycle 31, as Alcibar et al. score.
  expect_lte(recorded("fleet capacities", "NASA", rowMeans(scores))[["crps"]], 0.0073)
})

test_that("the intervals hold on fleets that did not shape the model", {
  sandia <- transform(
    read_table("accelerated", "sandia_discharge_rate.csv.xz"), capacity = capacity_ah / nominal_ah
  )
  sandia <- sandia[sandia$chemistry != "LFP" & !duplicated(sandia[c("cell", "cycle")]), ]
  known <- suppressWarnings(observed_life(capacity ~ 1, sandia, 0.75), "cyclelife_screened")
  parts <- held_out_fits(sandia, sized(2, 8), threshold = 0.75)
  rows <- do.call(rbind, lapply(parts, function(part) {
    found <- quietly(predict(part$fit, part$test[part$test$cycle <= 150, ], 0.9))
    cbind(found, naive = median(known$life[known$failed & !known$cell %in% part$test$cell]))
  }))
  rows <- merge(rows, known[known$failed, ])
  found <- recorded("fleet lives", "Sandia at 150", life_scores(rows, rows$life))
  expect_gte(found$picp, 0.8)
})
