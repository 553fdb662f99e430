cycles <- simulated_fleet$cycles
records <- simulated_fleet$records
records <- records[records$cell %in% unique(records$cell)[1:4], ]
known <- records[records$cell != "F01", ]
unseen <- records[records$cell == "F01", ]

# The fit that `code` gives, and what each of its networks was trained on. Only `epochs` are run.
watch_training <- function(code, epochs = 2) {
  original <- train_network
  calls <- list()
  watcher <- function(network, series, training, validation, schedule, ...) {
    calls[[length(calls) + 1]] <<- as.list(environment())
    original(network, series, training, validation, replace(schedule, "epochs", epochs), ...)
  }
  utils::assignInNamespace("train_network", watcher, "cyclelife")
  withr::defer(utils::assignInNamespace("train_network", original, "cyclelife"))
  fit <- with_seed(1, code)
  list(fit = fit, calls = calls)
}

plain_schedule <- list(anneal = FALSE, averaging = 0, largest_norm = Inf)

test_that("the published LSTM is one network on features over their largest size", {
  cells <- expand.grid(cycle = 1:40, cell = LETTERS[1:9])
  cells$y <- 2 - cells$cycle / 100
  cells$falling <- -cells$cycle^1.5 / 100 - 1
  cells$wave <- 5 + sin(cells$cycle / 9)
  seen <- watch_training(soh_lstm(y ~ ., cells, 5, 3, units = c(4, 4), published = TRUE))
  expect_length(seen$calls, 1)
  call <- seen$calls[[1]]
  features <- t(cells[c("falling", "wave")])
  expect_equal(call$series, features / c(1 + 40^1.5 / 100, max(cells$wave)), ignore_attr = TRUE)
  expect_equal(call$training$target, cells$y[call$training$start + 7] / 1.92)
  expect_equal(call$schedule[names(plain_schedule)], plain_schedule)
  expect_equal(call$schedule$patience, 500)
  expect_gt(call$schedule$epoch_size, 1e8)
  expect_gt(call$schedule$epochs, 5000)
  # Of nine cells, 20 in 84 is two.
  expect_equal(lengths(lapply(list(call$training$unit, call$validation$unit), unique)), c(7, 2))
  expect_length(intersect(call$training$unit, call$validation$unit), 0)
  expect_match(printed(seen$fit), "as published")

  short <- watch_training(
    soh_lstm(y ~ ., cells, 5, 3, units = c(4, 4), patience = 7, epoch_size = 9, published = TRUE)
  )
  given <- list(patience = 7, epoch_size = 9)
  expect_equal(short$calls[[1]]$schedule[names(given)], given)
  expect_refusal(soh_lstm(y ~ ., cells, published = "yes"), "published")
})

test_that("the published LSTM's scale comes from its training cells alone, and ignores a spike", {
  cells <- expand.grid(cycle = 1:40, cell = LETTERS[1:4])
  cells$x <- as.integer(cells$cell) + cells$cycle / 100
  cells$y <- cells$x
  cells$x[cells$cycle == 20] <- 1e4
  seen <- watch_training(soh_lstm(y ~ x, cells, 5, 3, units = c(4, 4), published = TRUE))
  greatest <- max(seen$calls[[1]]$training$unit) + 0.4
  expect_equal(seen$fit$models[[1]]$scaler$largest, greatest, ignore_attr = TRUE)
  expect_equal(seen$fit$models[[1]]$scaler$target, c(0, greatest))
})

test_that("selection trains the published LSTM without our additions", {
  seen <- watch_training(select_window_features(
    capacity_ah ~ internal_resistance_ohm, cycles, 5, 5,
    learner = "lstm", folds = 2, units = c(4, 4), published = TRUE
  ))
  expect_equal(attr(seen$fit, "path")$added, "internal_resistance_ohm")
  for (call in seen$calls) {
    expect_equal(call$schedule[names(plain_schedule)], plain_schedule)
    expect_between(call$series, 0.3, 1.5)
  }
  expect_length(seen$calls, 2)
})

test_that("the published features are ten of the 54", {
  few <- records[records$cycle < 6, ]
  few <- rbind(few, transform(few, current_a = 1, time_s = time_s + 1e4))
  few$step <- NULL
  all <- quietly(suppressMessages(cycle_features(few)))
  ten <- quietly(suppressMessages(cycle_features(few, published = TRUE)))
  expect_equal(ncol(ten), 12)
  same <- grep("area|max|highest", names(ten), value = TRUE)
  expect_equal(ten[same], all[same], ignore_attr = TRUE)
  whole <- quietly(suppressMessages(cycle_features(few, published = TRUE, selected = FALSE)))
  expect_equal(names(whole), names(all))
  expect_equal(ten, whole[names(ten)], ignore_attr = TRUE)
  expect_false("discharge_current_area" %in% names(ten))
  no_heat <- few[names(few) != "temperature_c"]
  expect_refusal(quietly(cycle_features(no_heat, published = TRUE)), "charge_temperature_max")
})

test_that("the published definitions weigh samples equally, and hold 95 % of the power", {
  features <- function(time_s, voltage_v, ...) {
    rows <- data.frame(cell = "A", cycle = 1, time_s, current_a = -1, voltage_v)
    found <- cycle_features(rows, FALSE, ..., selected = FALSE)
    unlist(found[paste0("discharge_voltage_", c("energy", "mean", "rms", "bandwidth_hz"))])
  }
  # By hand: the squares add up to 16 + 16 + 16 + 9 = 57, in ten seconds.
  uneven <- features(c(0, 1, 2, 10), c(4, 4, 4, 3), published = TRUE)
  expect_equal(unname(uneven[1:3]), c(5.7, 3.75, sqrt(57 / 4)))
  # Three waves with 4, 92 and 4 % of the power. Only the wider band reaches the outer two.
  time <- 0:199
  waves <- 3 + colSums(sqrt(c(4, 92, 4)) / 100 * sin(outer(2 * pi * c(5, 20, 45) / 200, time)))
  expect_equal(features(time, waves, published = TRUE)[[4]], 40 / 200)
  expect_equal(features(time, waves)[[4]], 0)
})

test_that("the published LSTM validates on every window, unless it is told otherwise", {
  cells <- transform(expand.grid(cycle = 1:1200, cell = 1:4), x = sin(cycle), y = cos(cycle))
  size <- function(...) {
    seen <- watch_training(soh_lstm(y ~ x, cells, 2, 1, units = c(2, 2), epoch_size = 9, ...), 1)
    nrow(seen$calls[[1]]$validation)
  }
  expect_equal(size(published = TRUE), 1198)
  expect_equal(size(), 1024)
  expect_equal(size(published = TRUE, validation_size = 50), 50)
})

test_that("the published Bayesian network reads samples under load, padded and between 0 and 1", {
  samples <- 5 + 1:24 %% 4
  discharges <- do.call(rbind, lapply(1:24, function(cycle) {
    time_s <- seq_len(samples[[cycle]] + 1)^2
    data.frame(
      cell = "A", cycle, step = "discharge", time_s, current_a = c(rep(-2, samples[[cycle]]), 0),
      voltage_v = 4 - time_s / 100 - cycle / 50
    )
  }))
  capacities <- data.frame(cell = "A", cycle = 1:25, capacity_ah = 2 - 1:25 / 100)
  seen <- watch_training(soh_bcnn(discharges, capacities, "none", published = TRUE))
  call <- seen$calls[[1]]
  unit_range <- function(x) (x - min(x)) / diff(range(x))
  loaded <- discharges[discharges$current_a < 0, ]
  padded <- function(x) unlist(tapply(x, loaded$cycle, \(own) own[pmin(1:9, length(own))]))
  expected <- rbind(padded(unit_range(loaded$time_s)), padded(unit_range(loaded$voltage_v)))
  expect_equal(call$series, rbind(expected, 0), ignore_attr = TRUE)
  expect_equal(call$training$target, unit_range(capacities$capacity_ah[-1]))
  chosen <- list(epochs = 300, anneal = FALSE, averaging = 0.99, largest_norm = 1)
  expect_equal(call$schedule[names(chosen)], chosen)
  expect_gt(call$schedule$epoch_size, 1e8)
  paper <- list(steps = 9, prior_weight = 1, noise = 0.1)
  expect_equal(call$network[names(paper)], paper)

  longer <- transform(discharges[discharges$cycle %in% c(3, 7), ], cycle = 1, time_s = 1:18)
  expect_caution(predict(seen$fit, longer), "more samples")
  expect_caution(predict(seen$fit, transform(discharges, voltage_v = 1e3 * voltage_v)), "voltage")
  expect_silent(predict(seen$fit, discharges))
})

test_that("each published member lacks one cell, and the weights come from cycles held back", {
  many <- do.call(rbind, lapply(1:2, function(copy) transform(records, cell = paste(cell, copy))))
  both <- do.call(rbind, lapply(1:2, function(copy) transform(cycles, cell = paste(cell, copy))))
  fit <- function(capacities) watch_training(soh_bcnn(many, capacities, published = TRUE), 1)
  first <- fit(both)
  expect_equal(names(first$fit$models), paste("without", sort(unique(many$cell))))
  held <- with(first$fit$held_out, paste(both$cell, both$cycle) %in% paste(cell, .cycle))
  both$capacity_ah[held] <- 1.3 * both$capacity_ah[held]
  second <- fit(both)
  trained_on <- function(seen) lapply(seen$calls, `[`, c("series", "training", "schedule"))
  expect_identical(trained_on(second)[1:8], trained_on(first)[1:8])
  expect_false(isTRUE(all.equal(second$fit$weights, first$fit$weights)))
  # The members that are kept have seven whole cells each.
  sizes <- vapply(first$calls[9:16], function(call) nrow(call$training), 0)
  expect_equal(sum(sizes), 7 * nobs(first$fit))
})

test_that("the standardised start is the network that the core then runs", {
  withr::local_seed(1)
  network <- bcnn_network(3, 0.1, 1, 12)
  series <- rbind(matrix(runif(2 * 12 * 30), 2), 0)
  windows <- data.frame(start = discharge_starts(30, 12), target = runif(30))
  start <- standardised_start(network, series, windows)
  dense <- replace(network, c("layers", "variational"), list(network$layers[1:4], FALSE))
  dense$layers[[4]] <- convolution_layer(2)
  # Two of the dense layer's 16 units, before they are rectified.
  before <- 16 * 3 * 3 + 16 + 8 * 16 * 2 + 8
  units <- matrix(start[before + seq_len(16 * 9)], 16)[1:2, ]
  found <- run_network(dense, list(parameters = c(start[1:before], units)), series, windows$start)
  expect_equal(c(sapply(found, mean), sapply(found, sd)), c(0.1, 0.1, 0.2, 0.2), tolerance = 1e-4)
})

ensemble <- with_seed(1, soh_bcnn(known, cycles, "squared_error", epochs = 10, published = TRUE))

test_that("stacking of points averages the members' predictions, and a member can be asked", {
  weights <- ensemble$weights$squared_error
  stacked <- predict(ensemble, unseen)
  points <- sapply(names(weights), \(member) predict(ensemble, unseen, member = member)$.pred)
  expect_equal(stacked$.pred, as.vector(points %*% weights))
  expect_equal(predict(ensemble, unseen, member = 2)$.pred, points[, 2])
  expect_refusal(predict(ensemble, unseen, member = "B7"), "member")
  expect_refusal(predict(ensemble, unseen, member = 4), "member")

  # By hand: a quarter of N(0, 4^2) and three quarters of N(8, 4^2) add up to N(6, 10).
  normals <- lapply(c(0, 8), function(mean) list(mean = cbind(mean), sd = cbind(4)))
  halves <- replace(ensemble, "weights", list(list(squared_error = c(0.25, 0.75))))
  expect_equal(unlist(combine_members(halves, normals)), c(6, sqrt(10), 1), ignore_attr = TRUE)
  halves$published <- NULL
  expect_equal(as.vector(combine_members(halves, normals)$mean), c(0, 8))

  table <- compare_members(ensemble, unseen, cycles)
  rows <- augment(ensemble, unseen, cycles = cycles)
  covered <- mean(covers(rows, rows$.observed), na.rm = TRUE)
  expect_equal(table$picp[table$model == "stacked by squared error"], covered, tolerance = 0.02)
  expect_equal(table$rmse[[2]], sqrt(mean((points[, 2] - rows$.observed)^2, na.rm = TRUE)))
})

test_that("online weights come from the cell's own earlier forecasts, and from nothing later", {
  few <- records[records$cell %in% c("F01", "F02") & records$cycle <= 8, ]
  by_score <- replace(ensemble, "stacking", "log_score")
  online <- function(known, ...) predict(by_score, few, weights = "online", cycles = known, ...)
  found <- online(cycles)
  first <- !duplicated(found$cell)
  expect_equal(found[first, ], predict(by_score, few)[first, ])

  truth <- augment(by_score, few, cycles = cycles)$.observed
  members <- lapply(1:3, function(k) predict(by_score, few, type = "distribution", member = k))
  earlier <- 9:13
  densities <- sapply(members, \(x) mapply(density, as.list(x[earlier]), truth[earlier]))
  weights <- stack_weights(log(densities), penalty = 1)
  expect_equal(found$.pred[[14]], sum(weights * sapply(members, \(x) mean(x[14]))))
  mixture <- online(cycles, type = "distribution")[14]
  expect_equal(distributional::cdf(mixture, found$.pred_upper[[14]]), 0.975)

  later <- within(cycles, capacity_ah[cycle > 5] <- 1.5)
  expect_equal(online(later)[found$cycle <= 5, ], found[found$cycle <= 5, ])
  expect_false(isTRUE(all.equal(online(later)$.pred, found$.pred)))
  expect_refusal(online(NULL), "need the capacities")
  expect_refusal(predict(by_score, few, cycles = cycles), "only with")

  table <- compare_members(ensemble, few, cycles, weights = "online")
  points <- predict(ensemble, few, weights = "online", cycles = cycles)$.pred
  expect_equal(table$rmse[4:5], sqrt(c(mean((found$.pred - truth)^2), mean((points - truth)^2))))
})

test_that("an ensemble can be averaged by pseudo-BMA", {
  fit <- with_seed(1, soh_bcnn(known, cycles, "pseudo_bma", epochs = 10, published = TRUE))
  expect_match(printed(fit), "averaged by pseudo-BMA")
  points <- sapply(1:3, function(member) predict(fit, unseen, member = member)$.pred)
  expect_equal(predict(fit, unseen)$.pred, as.vector(points %*% fit$weights$pseudo_bma))
})

test_that("Figure 9 varies the channel of noise, and leaves the measurements alone", {
  found <- noise_sensitivity(ensemble, unseen, cycles)
  expect_equal(found$sd, c(0, 0.1, 0.2, 0.5, 1))
  table <- compare_members(ensemble, unseen, cycles)
  expect_equal(found$crps[[2]], table$crps[table$model == "stacked by squared error"])
  expect_equal(anyDuplicated(found$crps), 0)
  expect_identical(noise_sensitivity(ensemble, unseen, cycles), found)
  expect_match(autoplot(found)$labels$title, "channel")
  inputs <- noise_sensitivity(ensemble, unseen, cycles, 0, of = "inputs")
  expect_equal(inputs$crps, found$crps[[2]])
  expect_refusal(noise_sensitivity(ensemble, unseen, cycles, of = "weights"), "of")
})

test_that("one wild epoch is no divergence, and a lasting one is", {
  original <- network_train_cpp
  withr::defer(utils::assignInNamespace("network_train_cpp", original, "cyclelife"))
  with_wild <- function(epochs) {
    utils::assignInNamespace("network_train_cpp", function(...) {
      trained <- original(...)
      trained$training_loss[epochs] <- 1e4
      trained
    }, "cyclelife")
    with_seed(1, soh_bcnn(known, cycles, "none", epochs = 6))
  }
  expect_equal(tidy(with_wild(6))$training[[6]], 1e4)
  expect_refusal(with_wild(3:6), "diverged")
})
