set.seed(1)

model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 2)
use <- simulated_drive$use

steady <- function(capacity, ...) {
  records <- plain_cell(
    seq(0, 1800 * capacity, 20), rep(-2, 90 * capacity + 1), capacity = capacity
  )
  cbind(records, ...)
}
true_end <- function(records, cutoff) records$time_s[records$voltage_v <= cutoff][[1]]

test_that("the end is found under a steady, a given and a resampled load", {
  half_way <- function(records, ...) {
    end_of_discharge(model, records, 3.2, 0.9, ...)$.pred[[nrow(records) %/% 2]]
  }
  expect_close(half_way(steady(2)), true_end(steady(2), 3.2), 0.015)
  expect_close(half_way(steady(2), load = -1) - 1780, 2 * (half_way(steady(2)) - 1780), 0.15)
  expect_close(half_way(use, load = use), true_end(use, 3.2), 0.02)
  expect_close(half_way(use), true_end(use, 3.2), 0.12)
  expect_refusal(half_way(use, load = 2), "negative current")
  expect_refusal(end_of_discharge(model, use, 3200), "in volts")
})

test_that("a forecast of the end reads no later record, and is exact once it has come", {
  whole <- end_of_discharge(model, use, 3.2, 0.9)
  expect_equal(end_of_discharge(model, use[1:700, ], 3.2, 0.9)[1:700, 1:3], whole[1:700, 1:3])
  expect_equal(unlist(whole[3001, ]), rep(true_end(use, 3.2), 3), ignore_attr = TRUE)
  expect_equal(is.finite(whole$.pred_upper[c(1, 700)]), c(FALSE, TRUE))
  expect_draws(autoplot(whole))
  expect_draws(autoplot(whole, "remaining"))
})

test_that("calibration holds the true end, and a cell's last discharge narrows it", {
  set.seed(1)
  ageing <- function(cell, start) {
    capacities <- round(start - 0.01 * 1:24 + rnorm(24, 0, 0.01), 2)
    do.call(
      rbind, lapply(1:24, function(k) steady(round(90 * capacities[[k]]) / 90, cell, cycle = k))
    )
  }
  new <- ageing("B", 1.9)
  found <- end_of_discharge(model, new, 3.2, 0.9, finished = ageing("A", 2))
  truth <- unsplit(lapply(split(new, new$cycle), true_end, 3.2), new$cycle)
  expect_gt(mean(covers(found, truth)[new$time_s < truth]), 0.8)
  widths <- (found$.pred_upper - found$.pred_lower)[new$time_s == 100]
  expect_lt(max(widths[-1]), widths[[1]] / 2)
  expect_caution(
    end_of_discharge(model, steady(2), 3.2, finished = new), "99 calibration discharges"
  )
})

pulses <- plain_cell(0:1500, ifelse(0:1500 %% 600 < 400, -2, 0), 0.5)

test_that("the paper's interval is bounded from 99 estimates, which take 99 seconds at most", {
  for (published in c(FALSE, TRUE)) {
    found <- end_of_discharge(model, pulses[1:200, ], 3.4, load = pulses, published = published)
    expect_between(pulses$time_s[is.finite(found$.pred_upper)][[1]], if (published) 98 else 85, 98)
  }
  sparse <- end_of_discharge(model, pulses, 3.4, 0.8, pulses, every = 100)
  expect_equal(pulses$time_s[is.finite(sparse$.pred_upper)][[1]], 300)
})

test_that("the published filter forecasts with its own gains and efficiency", {
  worn <- plain_cell(seq(0, 2700, 5), rep(-2, 541), 0.95, capacity = 1.6)
  found <- end_of_discharge(model, worn, 3.3, 0.9, published = TRUE, every = 100)
  errors <- abs(found$.pred[c(1, 400)] / true_end(worn, 3.3) - 1)
  expect_gt(errors[[1]], 0.15)
  expect_lt(errors[[2]], 0.04)
})

test_that("the local interval is kde_conformal()'s set in the part of the latest estimate", {
  found <- end_of_discharge(model, pulses, 3.4, 0.8, pulses, every = 5, partition = 40)
  estimates <- found$.pred[seq(1, 901, 5)]
  for (k in c(1, 90, 181)) {
    edges <- 40 * (estimates[[k]] %/% 40 + 0:1)
    own <- Filter(function(x) x >= edges[[1]] && x < edges[[2]], estimates[1:k])
    set <- range(quietly(kde_conformal(own, 0.8, "fast")), estimates[[k]])
    expected <- pmin(pmax(set, edges[[1]]), edges[[2]])
    expect_equal(unlist(found[5 * k - 4, 2:3]), expected, ignore_attr = TRUE)
  }
  expect_refusal(end_of_discharge(model, pulses, 3.4, finished = use, partition = 20), "paper's")
})

test_that("the tuned partition is the shortest, from the minimax rate up, that stays valid", {
  # Of the 200 pairs in the subset, the one from 151 to 152 jumps by 100.
  estimates <- 1000.5 + c(rep(0, 151), rep(100, 249))
  expect_equal(tuned_partition(estimates, 0.99), 100 * (log(400) / 400)^0.4)
  withr::local_seed(1)
  walk <- 3000 + cumsum(rnorm(4000))
  size <- tuned_partition(walk, 0.9)
  stays <- function(size) mean((diff(walk %/% size) == 0)[c(TRUE, FALSE)])
  expect_gte(stays(size), 0.9)
  expect_equal(log2(size / diff(range(walk)) / (log(4000) / 4000)^0.4) %% 1, 0)
  expect_equal(tuned_partition(3000 + rnorm(400), 0.99), Inf)
  expect_equal(tuned_partition(rep(5, 400), 0.9), Inf)

  ends <- tuned_sets(walk[1:600], 0.9)
  whole <- running_sets(walk[1:600], 0.9)
  expect_lt(mean(diff(ends[, 300:600])), 0.7 * mean(diff(whole[, 300:600])))
  expect_gt(mean(ends[1, 300:599] <= walk[301:600] & walk[301:600] <= ends[2, 300:599]), 0.8)
})

test_that("a plot calls the band the paper's only when it is", {
  caption <- function(...) {
    found <- end_of_discharge(model, pulses[1:200, ], 3.4, 0.9, pulses, ...)
    gsub("\\s+", " ", autoplot(found)$labels$caption)
  }
  expect_match(caption(), "Band: our 90 % interval")
  expect_match(caption(published = TRUE), "Band: the paper's 90 % interval,")
  expect_match(caption(published = TRUE, partition = "tuned"), "the paper's 90 % local interval,")
  expect_refusal(caption(partition = "best"), "tuned")
})
