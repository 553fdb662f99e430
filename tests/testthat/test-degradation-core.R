# The core against plain R that shares none of its code.
set.seed(1)

few_steps <- step_test(0.2, seq(0, 600, 75))
few_steps <- few_steps[few_steps$cell <= 4, ]
# One cell goes down and up again.
few_steps$temperature_c[few_steps$cell == 1 & few_steps$days > 450] <- 45
few_clocks <- two_clock_test()
few_clocks <- few_clocks[few_clocks$cell %in% c(1, 3, 4, 7, 15), ]
few_clocks$temperature_c[few_clocks$cell == 7 & few_clocks$days > 200] <- 25
few_cycles <- simulated_knee[simulated_knee$cell %in% c("K01", "K09", "K13"), ]
few_cycles <- few_cycles[!few_cycles$cycle %in% 200:260, ]
few_batches <- transform(storage_test(c(35, 45, 55, 55), 0:4 * 150), batch = cell > "C02")
# More dates than carry the shared errors, so that some are interpolated.
few_dates <- storage_test(c(35, 35, 55, 55), 0:10 * 60)[-c(4, 30), ]
sharing <- degradation_prior(date_error = 0.003, chamber_error = 0.002)

studies <- c(
  lapply(setNames(nm = names(wear_curves)), function(curve) {
    unsampled(by_storage, few_steps, curve = curve)
  }),
  list(
    `two clocks` = unsampled(by_storage, few_clocks, cycling = efc ~ dod),
    `means of cycles` = unsampled(by_temperature, few_cycles, "cycle"),
    `shared errors` = unsampled(by_storage, few_dates, prior = sharing),
    batches = unsampled(capacity ~ arrhenius(temperature_c) + (1 | batch), few_batches)
  )
)

density_of <- function(fit) {
  problem <- core_problem(fit$hierarchy, fit$sites, fit$records)
  free <- sum(problem$scales$sdlog > 0)
  list(
    free = seq_len(free),
    size = free + nrow(problem$features) + ncol(problem$loadings) * length(fit$cells),
    at = function(positions, scalar) degradation_density_cpp(problem, cbind(positions), scalar)
  )
}

for (name in names(studies)) {
  test_that(paste("the scalar density is the posterior, with its gradient:", name), {
    fit <- studies[[name]]
    density <- density_of(fit)
    free <- density$free
    size <- density$size
    gaps <- vapply(1:3, function(trial) {
      at <- rnorm(size, sd = 0.4)
      found <- density$at(at + cbind(0, diag(1e-6, size), diag(-1e-6, size)), scalar = TRUE)
      slopes <- function(part) {
        values <- do.call(cbind, lapply(found[-1], function(x) unlist(x[part])))
        (values[, 1:size, drop = FALSE] - values[, size + 1:size, drop = FALSE]) / 2e-6
      }
      expect_equal(found[[1]]$gradient, unname(drop(slopes("value"))), tolerance = 1e-4)
      jacobian <- determinant(slopes(c("shared", "cells"))[, -free])$modulus
      found[[1]]$value - jacobian -
        oracle_log_posterior(fit, at[free], found[[1]]$shared, found[[1]]$cells)
    }, 0)
    # The oracle averages the slow error over 120 points.
    expect_lt(diff(range(gaps)), if (name == "means of cycles") 0.02 else 0.002)
  })
}

# More cells than one vector holds, whose records differ in their lengths and their steps.
ragged <- step_test(0.2, seq(0, 600, 50))
ragged <- rbind(ragged, transform(ragged, cell = cell + 12, temperature_c = 90 - temperature_c))
ragged$temperature_c[ragged$cell %% 5 == 0 & ragged$days > 450] <- 45
ragged <- ragged[ragged$days <= 100 + 23 * ragged$cell, ]
single <- storage_test(rep(c(35, 45, 55), 7), 0:3 * 200)
single <- single[single$days == 200 * (as.integer(factor(single$cell)) %% 4), ]
forms <- c(studies, list(
  ragged = unsampled(by_storage, ragged), `single readings` = unsampled(by_storage, single),
  `stored and cycled` = unsampled(by_storage, two_clock_test(), cycling = efc ~ dod)
))

for (name in names(forms)) {
  test_that(paste("vectors of each width give the scalar density:", name), {
    withr::defer(allow_wide_vectors_cpp(TRUE))
    density <- density_of(forms[[name]])
    positions <- matrix(rnorm(5 * density$size, sd = 0.4), density$size)
    for (wide in c(TRUE, FALSE)) {
      allow_wide_vectors_cpp(wide)
      Map(function(vector, scalar) {
        # Single precision has about seven digits, of which the residuals lose three.
        expect_lt(abs(vector$value - scalar$value), 0.005)
        expect_equal(vector$gradient, scalar$gradient, tolerance = 1e-3)
        expect_equal(vector$cells, scalar$cells, tolerance = 1e-4)
      }, density$at(positions, scalar = FALSE), density$at(positions, scalar = TRUE))
    }
  })
}

test_that("the records hold what plain R finds cell by cell", {
  fit <- studies$`means of cycles`
  rows <- few_cycles[few_cycles$cell == "K09", ]
  seen <- take_records(fit$records, 2)$observations
  means <- rep(seq_len(nrow(seen)), seen$count)
  values <- -log(rows$capacity_ah / rows$nominal_ah / fit$scale$reference)[seq_along(means)]
  expect_equal(seen$value, c(tapply(values, means, mean)), ignore_attr = TRUE, tolerance = 1e-6)
  times <- tapply(rows$cycle[seq_along(means)], means, mean)
  expect_equal(seen$time[, 1] * fit$units[[1]], c(times), ignore_attr = TRUE)
  stepped <- forms$ragged
  seen <- stepped$records$observations
  levels <- levels_at(stepped$records$steps, seen$cell, seen$time[, 1])
  expect_equal(stepped$levels$temperature_c[levels], ragged$temperature_c)
})

test_that("the prior of log life over the stresses has the covariance that is written down", {
  fit <- unsampled(by_storage, simulated_storage)
  problem <- core_problem(fit$hierarchy, fit$sites, fit$records)
  medians <- oracle_scales(fit, 0)[problem$shared_scale]
  on_life <- problem$directions[2, problem$direction] * unname(medians)
  x <- inverse_kt(c(35, 45, 55))
  x <- (x - mean(range(x))) / 3
  matern <- function(r) (1 + sqrt(3) * r) * exp(-sqrt(3) * r)
  apart <- abs(outer(x, x, "-"))
  slow <- (1 + sqrt(5) * apart + 5 * apart^2 / 3) * exp(-sqrt(5) * apart)
  lack_of_fit <- 0.15^2 * (1.2 * slow + 0.3 * matern(apart / 0.3)) + 0.02^2 * matern(apart / 0.02)
  expect_equal(
    crossprod(on_life * problem$features) - 25 - 25 * outer(x, x), lack_of_fit, tolerance = 1e-6
  )
})

test_that("the draws are those of a posterior that is integrated on a grid", {
  days <- c(100, 200, 300, 400)
  lives <- c(900, 1300, 1000, 760)
  losses <- outer(0.2 * days, 1 / lives) + rnorm(16, sd = 0.004)
  cells <- data.frame(
    cell = rep(1:4, each = 5), days = c(0, days), capacity = c(1 - rbind(0, losses))
  )
  prior <- degradation_prior(
    cell_start = 0, sigma = 0, sigma_wear = 0, level_drift = 0, cell_drift = 0, date_error = 0,
    chamber_error = 0
  )
  fit <- fit_storage(cells, capacity ~ 1, curve = "linear", prior = prior, draws = 4000)
  anchor <- median(losses[4, ])
  centre <- median(log(400 * anchor / losses[4, ]))
  log_life <- centre + seq(-2, 2, by = 0.004)
  sds <- list(life = 0.07 * exp(seq(-3, 4, by = 0.04)), white = 0.001 * exp(seq(-2, 4, by = 0.04)))
  squares <- apply(losses, 2, \(loss) colSums((loss - outer(anchor * days, exp(-log_life)))^2))
  means <- log_life[seq(1, length(log_life), by = 2)]
  variance <- sds$white^2 + 1e-8
  # Each cell's likelihood is convolved with the effects, padded so that the ends do not meet.
  size <- 2048
  spectra <- lapply(1:4, function(cell) {
    likelihood <- t((1 + outer(1 / variance, squares[, cell]) / 15)^-9.5 / variance^2)
    mvfft(rbind(likelihood, matrix(0, size - length(log_life), length(variance))))
  })
  density <- vapply(sds$life, function(sd) {
    effects <- fft(dnorm(0.004 * pmin(1:size - 1, size:1), sd = sd))
    cells <- lapply(spectra, function(spectrum) {
      pmax(Re(mvfft(spectrum * effects, inverse = TRUE))[match(means, log_life), ], 0)
    })
    Reduce(`*`, cells) * dnorm(log(sd / 0.07)) *
      outer(dnorm(means, centre, 5), dnorm(log(sds$white / 0.001)))
  }, matrix(0, length(means), length(sds$white)))
  grids <- list(`(Intercept)` = means, sigma_white = sds$white, sd_cell_life = sds$life)
  for (k in 1:3) {
    weights <- apply(density, k, sum) / sum(density)
    exact <- approx(cumsum(weights) - weights / 2, grids[[k]], c(0.05, 0.5, 0.95), ties = mean)$y
    draws <- posterior::extract_variable(as_draws(fit), names(grids)[[k]])
    expect_lt(max(abs(ecdf(draws)(exact) - c(0.05, 0.5, 0.95)) / c(0.02, 0.04, 0.02)), 1)
  }
  # A new cell's log life to the anchor is normal, given the mean and the sd.
  weights <- apply(density, c(1, 3), sum) / sum(density)
  risks <- vapply(c(260, 380, 560), function(day) {
    sum(weights * pnorm(outer(log(day) - means, sds$life, "/")))
  }, 0)
  life <- predict(fit, threshold = 1 - anchor, type = "distribution")
  expect_lt(max(abs(unlist(distributional::cdf(life, c(260, 380, 560))) - risks)), 0.025)
})

for (name in c("two clocks", names(wear_curves)[-5])) {
  test_that(paste("lives are where the oracle's paths cross, through steps and drift:", name), {
    withr::defer(allow_wide_vectors_cpp(TRUE))
    hierarchy <- studies[[name]]$hierarchy
    clocks <- seq_along(hierarchy$losses)
    start <- cbind(c(0, 0.3, 0.5), c(0, 0.6, 0.6))[, clocks, drop = FALSE]
    schedule <- list(steps = list(visit = c(1, 2, 1), start = start), rates = c(1, 1.5)[clocks])
    table <- hierarchy$parameters
    sds <- ifelse(table$role %in% c("start", "break_in", "recovery"), 0.002, 0.3)
    drawn <- table$centre + matrix(rnorm(22 * nrow(table), sd = sds), ncol = 11)
    # The rate of ageing drifts from within the second step on.
    schedule$record$cells$end <- 0.4
    drifts <- c(0, rnorm(10, sd = 0.4))
    cells <- errorless_cells(studies[[name]], schedule, drawn, drifts)
    from <- clocks_along(schedule, 0.4)
    # At the lower threshold the draws of one vector fail in different steps.
    for (threshold in c(0.06, 0.3)) {
      allow_wide_vectors_cpp(threshold < 0.1)
      lives <- wear_lives(cells, threshold, new_executor(1))
      values <- vapply(seq_along(lives), function(k) {
        parameters <- matrix(drawn[, k], ncol = 2)
        times <- clocks_along(schedule, lives[[k]] * c(1 - 1e-6, 1 + 1e-6))
        step <- findInterval(times[, 1], start[-1, 1], left.open = TRUE) + 1
        aged <- function(x) x + expm1(drifts[[k]]) * pmax(sweep(x, 2, from), 0)
        steps <- list(visit = schedule$steps$visit, start = aged(start))
        parameters[1, steps$visit[step]] + Reduce(`+`, lapply(clocks, function(clock) {
          oracle_loss(hierarchy, parameters, steps, aged(times), clock)[, "loss"]
        }))
      }, c(0, 0))
      expect_lt(max(values[1, ] / threshold), 1 + 1e-4)
      expect_gt(min(values[2, ] / threshold), 1 - 1e-4)
    }
  })
}

test_that("the planner's information is that of the oracle's covariance", {
  fit <- studies$`means of cycles`
  record <- take_records(fit$records, 1)
  scales <- oracle_scales(fit, 0)
  centre <- setNames(fit$hierarchy$parameters$centre, fit$hierarchy$parameters$name)
  moments <- function(parameters) oracle_moments(fit, record, cbind(parameters), scales)
  moved <- c("start", "life", "shape[3]", "break_in")
  slopes <- sapply(moved, function(name) {
    step <- 0.01 * (names(centre) == name)
    (moments(centre + step)$mean - moments(centre - step)$mean) / 0.02
  })
  schedule <- list(steps = record$steps, rates = 1)
  cell <- drawn_cells(fit, schedule, cbind(centre), cbind(scales), record$observations)
  rows <- match(moved, names(centre))
  expected <- crossprod(slopes, solve(moments(centre)$covariance, slopes))
  expect_close(diag(degradation_information_cpp(cell))[rows], diag(expected), 0.01)
})

test_that("the hazard's draws are those of a posterior that is integrated on a grid", {
  # Nine cells survive to time 1. Three fail, each within an interval.
  rows <- rbind(c(0, 1, 9, 0), c(0, 0.2, 3, 0), c(0.2, 0.4, 2, 1), c(0.2, 0.9, 1, 1))
  priors <- cbind(c(log(0.1), 0), c(2, 0.5))
  draws <- degradation_hazard_cpp(matrix(1, 4), rows, priors, 1000, 4, 1, new_executor(1))
  grid <- expand.grid(rate = seq(-6, 2, by = 0.02), shape = seq(-2.5, 2.5, by = 0.02))
  cdf <- function(time) pweibull(time, exp(grid$shape), exp(-grid$rate / exp(grid$shape)))
  weights <- (1 - cdf(1))^9 * (cdf(0.4) - cdf(0.2))^2 * (cdf(0.9) - cdf(0.2)) *
    dnorm(grid$rate, log(0.1), 2) * dnorm(grid$shape, 0, 0.5)
  exact <- cov.wt(grid, weights / sum(weights), method = "ML")
  expect_lt(max(abs(rowMeans(draws) - exact$center) / sqrt(diag(exact$cov))), 0.08)
  expect_close(apply(draws, 1, sd), sqrt(diag(exact$cov)), 0.06)
})
