set.seed(1)

cycles <- simulated_fleet$cycles
lives <- observed_life(capacity_ah ~ 1, cycles, 1.6)
train <- cycles[cycles$cell > "F11", ]
test <- cycles[cycles$cell %in% lives$cell[lives$failed & lives$cell <= "F11"], ]
truth <- lives$life[match(unique(test$cell), lives$cell)]
young <- test[test$cycle <= 80, ]
fit <- with_seed(1, fleet_model(capacity_ah ~ 1, train, 1.6, folds = 3))

test_that("features are least squares on the past alone", {
  features <- function(data, age) {
    paths <- fleet_paths(usable_rows(new_history(fit$design, data), 1.6), fit$scale)
    path_features(paths, fit$scale, rep(2, length(age)), age)
  }
  own <- test[test$cell == "F02", ]
  joined <- approx(own$cycle, own$capacity_ah, seq(40.5, 80, length.out = 1e4))
  expect_close(
    features(test, 80)[, "slope6"] * fit$scale$span / fit$scale$length,
    coef(lm(y ~ x, joined))[[2]], 1e-4
  )
  spiked <- transform(test, capacity_ah = capacity_ah + 0.3 * (cycle %in% c(40, 79)))
  altered <- transform(spiked, capacity_ah = capacity_ah - 0.2 * (cycle > 80))
  expect_identical(features(altered, 1:80), features(spiked[spiked$cycle <= 80, ], 1:80))
  expect_true(all(is.finite(features(test, 1:3))))
})

test_that("life is near the truth, covered, and surer with age", {
  found <- expect_silent(predict(fit, young, 0.9))
  expect_named(found, c("cell", ".pred", ".pred_lower", ".pred_upper"))
  scores <- score(found, truth, 0.9)
  expect_lt(scores$mape, 0.07)
  expect_gte(scores$picp, 0.7)
  expect_equal(predict(fit, young, 0.9, "remaining")[-1], found[-1] - 80)
  expect_gt(score(predict(fit, test[test$cycle <= 5, ], 0.9), truth, 0.9)$mpiw, 1.5 * scores$mpiw)
  expect_equal(quantile(predict(fit, young, 0.9, type = "distribution"), 0.05), found$.pred_lower)
  expect_equal(
    predict(fit, young[rev(seq_len(nrow(young))), ], 0.9), found[10:1, ], ignore_attr = TRUE
  )
})

test_that("capacity beats no change at any horizon", {
  for (horizon in c(7, 40)) {
    later <- test$capacity_ah[test$cycle == 80 + horizon]
    scores <- score(predict(fit, young, 0.9, "capacity", horizon), later, 0.9)
    expect_lt(scores$rmse, score(test$capacity_ah[test$cycle == 80], later)$rmse / 2)
    expect_gte(scores$picp, 0.7)
  }
  several <- predict(fit, young, 0.9, "capacity", c(7, 40))
  expect_equal(several$.pred[several$horizon == 40], predict(fit, young, 0.9, "capacity", 40)$.pred)
  expect_caution(far <- predict(fit, young, 0.9, "capacity", 1000), "will have failed")
  expect_lt(max(far$.pred), 1.4)
  expect_lt(max(far$.pred_upper), 1.6)
  expect_gt(min(far$.pred_upper - far$.pred_lower), 0.5)
  expect_refusal(predict(fit, young, what = "capacity"), "`horizon` is missing")
})

test_that("gaps, spikes, short, late and failed histories have defined results", {
  ask <- function(data, ...) predict(fit, data, 0.9, ...)
  expected <- ask(young)$.pred
  expect_close(ask(young[!young$cycle %in% 30:36, ])$.pred, expected, 0.03)
  expect_close(
    ask(transform(young, capacity_ah = capacity_ah - 0.2 * (cycle == 70)))$.pred, expected, 0.03
  )
  expect_caution(zeroed <- ask(transform(young, capacity_ah = capacity_ah * (cycle != 9))), "zero")
  expect_close(zeroed$.pred, expected, 0.03)
  expect_between(quietly(ask(test[1, ]))$.pred, 120, 320)
  expect_match(capture_warnings(ask(young[young$cycle > 50, ])), "starts late", all = FALSE)
  expect_equal(unlist(quietly(ask(test))[-1]), rep(truth, 3), ignore_attr = TRUE)
  expect_equal(quietly(ask(test, "remaining"))$.pred_upper, rep(0, 10))
  young$capacity_ah[young$cell == "F02"] <- NA
  expect_equal(is.na(quietly(ask(young))$.pred), 1:10 == 2)
  expect_equal(nrow(ask(young[0, ])), 0)
})

test_that("a shifted batch is noticed, and recalibration mends it", {
  # These cells begin as usual but for their level, and then age twice as fast.
  batch <- subset(cycles, cell %in% lives$cell[lives$failed] & (cycle <= 60 | cycle %% 2 == 0))
  batch <- transform(
    batch, cycle = pmin(cycle, 30 + cycle / 2), capacity_ah = capacity_ah + 0.06 * (cycle <= 60)
  )
  ends <- observed_life(capacity_ah ~ 1, batch, 1.6)
  batch$cell <- sub("F", "G", batch$cell)
  ends$cell <- sub("F", "G", ends$cell)
  rest <- batch[batch$cell > "G14" & batch$cycle <= 55, ]
  expect_warning(
    before <- without_support_warnings(predict(fit, rest, 0.9)), class = "cyclelife_shift"
  )
  after <- expect_silent(predict(recalibrate(fit, batch[batch$cell <= "G14", ]), rest, 0.9))
  expect_lt(mean(covers(before, ends$life[ends$cell > "G14"])), 0.4)
  expect_gt(mean(covers(after, ends$life[ends$cell > "G14"])), 0.7)
})

test_that("cells of the fleet do not recalibrate it, under any name", {
  expect_refusal(recalibrate(fit, rbind(test, train[train$cell == "F20", ])), 'on cell "F20",')
  expect_refusal(recalibrate(fit, transform(train, cell = tolower(cell))), "trained on")
})

test_that("a fleet of format 1 is trained again for a recalibration", {
  old <- readRDS(test_path("saved", "format-1-fleet.rds"))$fit
  batch <- train[train$cycle <= 30, ]
  expect_message(mended <- quietly(recalibrate(old, batch)), "trained again")
  known <- quietly(
    observed_life(capacity_ah ~ 1, cycles[cycles$cell <= "F04" & cycles$cycle <= 30, ], 1.975)
  )
  expect_equal(mended$paths$life, known$life)
  expect_equal(
    margin_response(mended$scale, mended$paths$raw),
    cycles$capacity_ah[cycles$cell <= "F04" & cycles$cycle <= 30]
  )
  expect_true(all(is.finite(unlist(quietly(predict(mended, young[young$cycle <= 5, ], 0.8))[-1]))))
  expect_draws(quietly(autoplot(old, batch[batch$cell == "F12" & batch$cycle <= 8, ])))
})

test_that("three cells give a forecast, and say that it has no guarantee", {
  few <- fleet_model(capacity_ah ~ internal_resistance_ohm, train[train$cell <= "F14", ], 1.6)
  expect_caution(found <- without_support_warnings(predict(few, young)), "no guarantee per cell")
  expect_lt(score(found, truth)$mape, 0.2)
  young$internal_resistance_ohm[young$cell == "F03"] <- NA
  expect_equal(is.na(quietly(predict(few, young))$.pred), 1:10 == 3)
  expect_refusal(fleet_model(capacity_ah ~ 1, train[train$cell <= "F13", ], 1.6), "needs 3 cells")
  expect_refusal(fleet_model(capacity_ah ~ 1, test, 80), "not above the threshold")
})

test_that("unfinished cells get lives near their own", {
  stopped <- rbind(train, test[test$cycle <= 0.8 * truth[match(test$cell, unique(test$cell))], ])
  fit <- fleet_model(capacity_ah ~ 1, stopped, 1.6, folds = 2)
  expect_close(fit$experts$lives[1:10], truth, 0.05)
})

test_that("the prognostic measures follow their definitions", {
  rows <- data.frame(
    cell = "A", cycle = 1:4 * 20, remaining = 4:1 * 20, span = 100, .pred = c(75, 90, 46, 21)
  )
  found <- cell_measures(
    transform(rows, .pred_lower = .pred - 5, .pred_upper = .pred + 5), 0.1, 1:4 == 3
  )
  expect_equal(unlist(found[-1]), c(100, 40, FALSE, 0.85, 0.5), ignore_attr = TRUE)
  measures <- quietly(prognostic_measures(fit, test[test$cell <= "F02", ], level = 0.9))
  expect_equal(measures$life, truth[1:2])
  expect_gt(min(measures$horizon / measures$life), 0.5)
  expect_draws(autoplot(measures))
  expect_draws(autoplot(measures, "horizon"))
})

test_that("a fleet has the usual verbs", {
  expect_lt(glance(fit)$mape, glance(fit)$mape_naive / 2)
  expect_equal(median_of_others(c(5, 1, 9, 2)), c(2, 5, 2, 5))
  expect_match(printed(fit), "25 cells, of which 20 have failed")
  expect_equal(dim(simulate(fit, 3, newdata = young)), c(10, 3))
  expect_draws(autoplot(fit))
  expect_draws(autoplot(fit, young, 0.9))
})
