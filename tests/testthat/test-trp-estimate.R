set.seed(1)

test_that("a tiny case agrees with the arithmetic", {
  # Under a constant trend with normal renewals, gaps are N(1 / a, sigma / a). These have mean 2
  # and root mean squared deviation sqrt(0.02 / 3).
  fit <- trp(y ~ 1, data.frame(cell = "A", cycle = 1:3, y = c(2.1, 2, 1.9)), trend = "constant")
  deviation <- sqrt(0.02 / 3)
  expect_equal(coef(fit), c(a = 0.5, sigma = deviation / 2))
  expect_equal(as.numeric(logLik(fit)), -1.5 * (log(2 * pi * deviation^2) + 1))
  expect_equal(residuals(fit), c(0.1, 0, -0.1))
})

test_that("every family's likelihood, maximum and covariance agree with plain R", {
  skip_if_not_installed("numDeriv")
  withr::local_seed(1)
  cell <- data.frame(cell = "A", cycle = 1:80, y = 3 * exp(-(1:80) / 90) * rgamma(80, 40, 40))
  for (i in seq_len(nrow(all_families))) {
    family <- all_families[i, ]
    fit <- trp(y ~ 1, cell, family$trend, family$renewal)
    plain <- function(relative) {
      at <- as.list(coef(fit) * relative)
      plain_log_likelihood(cell$y, family$trend, family$renewal, at$a, at$b, c(at$sigma, at$shape))
    }
    one <- rep(1, length(coef(fit)))
    relative_vcov <- unname(vcov(fit) / outer(coef(fit), coef(fit)))
    expect_equal(as.numeric(logLik(fit)), plain(one), tolerance = 1e-9)
    expect_lt(max(abs(numDeriv::grad(plain, one) * sqrt(diag(relative_vcov)))), 1e-5)
    hessian <- numDeriv::hessian(plain, one, method.args = list(d = 0.01))
    expect_equal(relative_vcov, solve(-hessian), tolerance = 1e-4)
  }
})

test_that("the core's derivatives agree with numDeriv away from the maximum", {
  skip_if_not_installed("numDeriv")
  withr::local_seed(2)
  noisy <- transform(simulated_test, capacity_ah = capacity_ah * rgamma(4160, 20, 20))
  families <- c(Map(trp_family, all_families$trend, all_families$renewal), lapply(1:2, atrp_family))
  for (family in families) {
    paths <- capacity_paths(as_history(by_rate, noisy, "cell", "cycle"), 10, 70)
    problem <- trp_problem(paths, family)
    # Each cell's last gap is censored, to take in the survival functions too.
    problem$status[cumsum(tabulate(problem$unit))] <- 2L
    at <- fit_paths(paths, family)$working$estimate * 1.01
    exact <- trp_log_likelihood_cpp(problem, at)
    part <- function(name) function(theta) trp_log_likelihood_cpp(problem, theta)[[name]]
    expect_close(exact$gradient, numDeriv::grad(part("value"), at), 1e-4)
    expect_equal(exact$hessian, numDeriv::jacobian(part("gradient"), at), tolerance = 1e-6)
  }
})

test_that("both widths of vector give the likelihood and the paths of plain R", {
  withr::defer(allow_wide_vectors_cpp(TRUE))
  withr::local_seed(5)
  family <- atrp_family(1)
  # Lengths that leave lanes empty or fill several blocks, and trends on both sides of the series.
  cases <- expand.grid(
    count = c(1:9, 64, 65, 150), b = c(0, 1e-4, 0.0105, 0.2), wide = c(TRUE, FALSE)
  )
  for (case in split(cases, seq_len(nrow(cases)))) {
    allow_wide_vectors_cpp(case$wide)
    trend <- if (case$b == 0) "constant" else "loglinear"
    draw <- function(b) {
      trp_simulate_cpp(family, cbind(a = 1, b, spread = 0.05), case$count, 1, FALSE)
    }
    gaps <- draw(case$b)
    reached <- plain_trends[[trend]]$cumulative(cumsum(gaps), 1, case$b)
    expect_equal(reached, cumsum(draw(0)), tolerance = 1e-12)
    used <- c(TRUE, runif(case$count - 1) < 0.8)
    problem <- list(
      family = family, link = "identity", design = list(a = diag(1), b = diag(1), c = diag(1)),
      unit = rep(1L, case$count), length = gaps, status = as.integer(used)
    )
    expect_equal(
      trp_log_likelihood_cpp(problem, c(1.01, case$b, 0.06))$value,
      plain_log_likelihood(gaps, trend, "normal", 1.01, case$b, 0.06, used),
      tolerance = 1e-10
    )
  }
})

test_that("a bootstrap refit is the maximum of its own test's likelihood", {
  stress <- c(0, 1, 0.5, 1, 0, 0)
  x <- cbind(1, stress)
  unit <- rep(seq_along(stress), 31:36)
  problem <- list(
    family = atrp_family(1), link = "identity", design = list(a = x, b = x, c = x), unit = unit,
    length = 0 * unit + 1, status = as.integer(seq_along(unit) %% 7 > 0)
  )
  # A steady process draws the normals of the replicate with its number.
  steady <- cbind(a = rep(1, 20), b = 0, spread = 0.01)
  drawn <- trp_simulate_cpp(problem$family, steady, rep(length(unit), 20), 3, logical(20))
  normals <- matrix((drawn - 1) / 0.01, ncol = 20)
  # One pass serves at the least scatter and none at the greatest; without a trend, some b fall.
  for (sigma in c(0.001, 0.01, 0.1)) for (b in c(1e-6, 0.02)) {
    truth <- c(1, 0.2, b, b / 2, sigma, sigma / 2)
    at <- x[unit, ] %*% matrix(truth, 2)
    refits <- trp_bootstrap_cpp(problem, truth, 20, FALSE, 3, new_executor(1, ""))
    misses <- vapply(1:20, function(k) {
      amounts <- ave(1 + at[, 3] * normals[, k], unit, FUN = cumsum)
      ends <- log1p(at[, 2] * amounts / at[, 1]) / at[, 2]
      problem$length <- ave(ends, unit, FUN = function(end) diff(c(0, end)))
      best <- trp_fit_cpp(problem, truth)
      max(abs(refits[k, ] - best$parameters) / sqrt(diag(solve(-best$at$hessian))))
    }, 0)
    expect_lt(max(misses), 1e-3)
  }
})

test_that("both ATRP models reach the maximum of the paper's likelihood", {
  for (model in 1:2) {
    fit <- fit_example(model = model)
    expect_named(coef(fit), names(table_3))
    expect_equal(as.numeric(logLik(fit)), plain_atrp(coef(fit), model), tolerance = 1e-9)
    root <- chol(vcov(fit))
    other <- optim(rep(0.5, 6), function(z) -plain_atrp(coef(fit) + drop(z %*% root), model),
      method = "BFGS"
    )
    expect_between(logLik(fit) + other$value, -1e-6, 0.01)
  }
})

test_that("life does not depend on units, row order, labels or cycle numbering", {
  withr::local_seed(3)
  life <- function(fit, threshold = 0.8, at = use) {
    withr::local_seed(4)
    c(eop(fit, threshold, at, replicates = 100)[-1], predict(fit, at, threshold = threshold))
  }
  for (model in 1:2) {
    fit <- fit_example(model = model)
    for (scale in c(2, 2000, 100)) {
      other <- transform(simulated_test, y = capacity_ah / 2 * scale)[sample(4160), ]
      refit <- fit_example(other, y ~ discharge_c, model = model)
      expect_equal(life(refit, 0.8 * scale), life(fit))
      expect_equal(as.numeric(logLik(refit)), as.numeric(logLik(fit)) - 360 * log(scale))
    }
  }
  fit <- fit_example()
  kelvin <- fit_example(transform(simulated_test, discharge_c = discharge_c + 273.15))
  expect_equal(life(kelvin, at = use + 273.15), life(fit))
  renamed <- with(simulated_test, data.frame(
    id = 9 - as.integer(factor(cell)), n = cycle + 1000, discharge_c, y = capacity_ah / 2
  ))
  refit <- fit_example(renamed, y ~ ., unit = "id", cycle = "n")
  expect_equal(coef(refit), coef(fit))
  expect_equal(life(refit)$estimate, life(fit)$estimate + 1000)
})

test_that("a missing cycle carries interpolated throughput and adds no term", {
  absent <- c(20, 21, 300)
  expect_message(fit <- trp(capacity_ah ~ 1, first_cell[-absent, ]), "3 missing cycles interp")
  filled <- approx(first_cell$cycle[-absent], first_cell$capacity_ah[-absent], first_cell$cycle)$y
  at <- coef(fit)
  expect_equal(
    as.numeric(logLik(fit)),
    plain_log_likelihood(filled, "loglinear", "normal", at[[1]], at[[2]], at[[3]], -absent)
  )
  expect_equal(glance(fit)[c("nobs", "missing_cycles")], data.frame(nobs = 447, missing_cycles = 3))
  expect_match(printed(fit), "3 missing cycles")
  expect_equal(nobs(suppressMessages(update(fit, group = 10))), 42)

  first_cell$capacity_ah[absent] <- NA
  expect_caution(same <- trp(capacity_ah ~ 1, first_cell), "NA in 3 rows")
  expect_equal(coef(same), at)
})

test_that("cells may differ in length, and an incomplete last group is left out", {
  fit <- fit_example(subset(simulated_test, cell != "S2" | cycle <= 307))
  expect_equal(coef(fit), coef(fit_example(subset(simulated_test, cell != "S2" | cycle <= 300))))
  expect_equal(nobs(fit), 7 * 45 + 23)
  expect_match(printed(fit), "incomplete last groups: 7 cycles")
})

test_that("several stresses and factors are recovered", {
  model <- atrp_model(c(0.09, 1e-3, 2e-4, 2e-4, 1e-5, 3e-6, 3e-3, 2e-4, 0), c("rate", "heat"))
  cells <- simulate(model, seed = 5, newdata = expand.grid(rate = 1:3, heat = c(0, 9)), cycles = 90)
  fit <- atrp(sim_1 ~ rate + heat, cells)
  expect_lt(max(abs(coef(fit) - coef(model)) / sqrt(diag(vcov(fit)))), 4)
  expect_equal(logLik(atrp(sim_1 ~ rate + factor(heat), cells)), logLik(fit))
})

test_that("bad input names the cell or column", {
  changed <- function(column, row, value) {
    simulated_test[[column]][row] <- value
    fit_example(simulated_test)
  }
  expect_refusal(fit_example(simulated_test[-3]), 'no column "capacity_ah"')
  expect_refusal(fit_example(simulated_test[-1]), 'no column "cell"')
  expect_refusal(changed("capacity_ah", 7, "n.a."), 'Row 7 holds "n.a."')
  expect_refusal(changed("discharge_c", 7, "1C"), 'Row 7 holds "1C"')
  expect_refusal(changed("cycle", 213, 212), '"S1" has two rows for cycle 212')
  expect_refusal(changed("cycle", 5, 4.5), "row 5 holds 4.5")
  expect_caution(expect_refusal(changed("cycle", 5, 1e9), "almost none"), "Row 5")
  expect_refusal(changed("cell", 5, NA), "missing in row 5")
  expect_refusal(changed("capacity_ah", 620, 0), '"S2" has a capacity of 0 at cycle 100')
  expect_match(printed(changed("discharge_c", 620, 2)), "stress changes in 1 cell")
  expect_refusal(changed("discharge_c", 620, NA), 'missing values for cell "S2"')
  expect_refusal(changed("capacity_ah", TRUE, 2), "flat")
  expect_refusal(fit_example(subset(simulated_test, discharge_c == 1)), "one stress level")
  expect_refusal(fit_example(subset(simulated_test, cell != "S4" | cycle < 95)), '"S4" has too few')
  expect_refusal(fit_example(simulated_test[0, ]), "no rows")
  expect_refusal(fit_example(formula = capacity_ah ~ 1), "names no stress")
  expect_refusal(fit_example(formula = capacity_ah ~ log(discharge_c - 1)), "not finite")
  expect_refusal(fit_example(formula = capacity_ah ~ discharge_c + I(2 * discharge_c)), "tell")
  expect_refusal(fit_example(model = 3), "`model` must be one of")
  expect_refusal(atrp(by_rate, simulated_test, group = 0), "`group` must be")
  expect_refusal(trp(by_rate, simulated_test), "one condition")
  expect_refusal(atrp_model(table_3[-1]), "6 finite numbers")
})

test_that("a fit that cannot converge says why", {
  problem <- trp_problem(fit_example(), atrp_family(1))
  start <- fit_example()$working$estimate
  climb <- function(at) trp_fit_cpp(problem, at)
  expect_refusal(best_maximum(list(-start), climb), "starting values")
  problem$design$b[, 2] <- 1
  expect_refusal(best_maximum(list(start), climb), "Hessian is singular")
})
