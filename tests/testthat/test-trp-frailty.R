frail_truth <- atrp_model(c(table_3, frailty = 0.03^2), group = 10, burn_in = 70)
frail_cells <- simulate(frail_truth, seed = 1, newdata = paper_layout, cycles = 370)
frail <- atrp(sim_1 ~ discharge_c, frail_cells, group = 10, burn_in = 70, frailty = TRUE)
cell_gaps <- split(frail_cells$sim_1, frail_cells$cell) |>
  lapply(function(y) colSums(matrix(y[-(1:70)], 10)))

# Integrates one cell's frailty out with stats::integrate(), about the integrand's peak.
plain_marginal <- function(gaps, trend, renewal, a, b, s, variance, moment = 0) {
  log_integrand <- Vectorize(function(z) {
    plain_log_likelihood(gaps, trend, renewal, a * z, b, s) +
      dgamma(z, 1 / variance, 1 / variance, log = TRUE)
  })
  peak <- optimize(log_integrand, c(0.7, 1.3), maximum = TRUE, tol = 1e-10)
  width <- sqrt(-1 / optimHess(peak$maximum, log_integrand, control = list(ndeps = 1e-5))[[1]])
  integrand <- function(z) z^moment * exp(log_integrand(z) - peak$objective)
  ends <- pmax(peak$maximum + c(-30, 30) * width, 0)
  peak$objective + log(integrate(integrand, ends[[1]], ends[[2]], rel.tol = 1e-11)$value)
}

plain_frail_atrp <- function(theta, model = 1, moment = 0) {
  mapply(function(gaps, stress) {
    at <- theta[c(1, 3, 5)] + theta[c(2, 4, 6)] * stress
    sigma <- if (model == 1) at[[3]] else exp(-at[[3]])
    a <- if (model == 1) at[[1]] else at[[1]] * sigma
    plain_marginal(gaps, "loglinear", "normal", a, at[[2]], sigma, theta[[7]], moment)
  }, cell_gaps, paper_layout$discharge_c)
}

test_that("both models' likelihoods are the plain integral, and the fit is its maximum", {
  for (model in 1:2) {
    fit <- update(frail, model = model)
    expect_equal(as.numeric(logLik(fit)), sum(plain_frail_atrp(coef(fit), model)), tolerance = 1e-9)
    expect_equal(attr(logLik(fit), "df"), 7)
    # Along each independent direction, a tenth of a standard error costs 0.005 on either side.
    # Model 2's ridge is curved, so there the step is shorter.
    step <- c(0.1, 0.002)[[model]]
    for (move in asplit(step * chol(vcov(fit)), 1)) {
      falls <- sapply(c(-1, 1), \(side) sum(plain_frail_atrp(coef(fit) + side * move, model)))
      expect_close(logLik(fit) - falls, rep(step^2 / 2, 2), 0.1)
    }
  }
})

test_that("every family's likelihood is the plain integral", {
  cells <- frail_cells[frail_cells$discharge_c < 4, ]
  for (family in split(all_families, seq_len(nrow(all_families)))) {
    fit <- trp(sim_1 ~ 1, cells, family$trend, family$renewal, 10, 70, frailty = TRUE)
    p <- modifyList(list(b = 0), as.list(coef(fit)))
    # Exponential renewals scatter so much that no cell stands out.
    expect_equal(p$frailty == 0, family$renewal == "exponential")
    if (p$frailty == 0) next
    expected <- sapply(
      cell_gaps[1:6], plain_marginal, family$trend, family$renewal, p$a, p$b, p$sigma %||% p$shape,
      p$frailty
    )
    expect_lt(abs(logLik(fit) - sum(expected)), 1e-6)
  }
})

test_that("the likelihood has its derivatives, from a tiny variance to a large one", {
  for (model in 1:2) {
    fit <- update(frail, model = model, frailty = FALSE)
    problem <- trp_problem(fit, fit$family)
    scale <- c(sqrt(diag(fit$working$vcov)), 1)
    for (variance in c(1e-8, 1e-4, 0.3)) {
      at <- function(u) {
        frailty_log_likelihood_cpp(problem, c(fit$working$estimate, log(variance)) + scale * u)
      }
      slopes <- function(f) sapply(1:7, central_difference, f = f, x = numeric(7), step = 1e-5)
      found <- at(0)
      expect_equal(scale * found$gradient, slopes(\(u) at(u)$value), tolerance = 1e-5)
      expect_equal(
        outer(scale, scale) * found$hessian, slopes(\(u) scale * at(u)$gradient), tolerance = 1e-5
      )
    }
  }
})

test_that("the test of a frailty halves its p-value, and alike cells have a variance of 0", {
  slight <- atrp_model(c(table_3, frailty = 0.001^2), group = 10, burn_in = 70)
  cells <- simulate(slight, seed = 1, newdata = paper_layout, cycles = 370)
  fit <- update(frail, data = cells)
  table <- anova(update(fit, frailty = FALSE), fit)
  expect_gt(table$Chisq[[2]], 0)
  expect_equal(table[2, "Pr(>Chisq)"], pchisq(table$Chisq[[2]], 1, lower.tail = FALSE) / 2)
  expect_match(printed(frail), "with a frailty.*standard deviation of .* p < 0.001")

  plain <- fit_example()
  alike <- fit_example(frailty = TRUE)
  expect_equal(coef(alike), c(coef(plain), frailty = 0), tolerance = 1e-6)
  expect_gte(anova(plain, alike)[2, "Pr(>Chisq)"], 0.5)
  expect_match(printed(summary(alike)), "variance is 0")
  bounds <- confint(alike)["frailty", ]
  expect_equal(bounds[[1]], 0)
  expect_gt(bounds[[2]], 0)
})

test_that("the intervals are those of a regression of the cells' levels", {
  # Paths this long measure each cell's factor almost exactly.
  factors <- exp(plain_frail_atrp(coef(frail), moment = 1) - plain_frail_atrp(coef(frail)))
  expect_close(own_processes(frail)[, "a"] / step_processes(frail)[, "a"], factors, 1e-8)
  line <- lm(own_processes(frail)[, "a"] ~ discharge_c, paper_layout)
  widths <- function(bounds) bounds[1:2, 2] - bounds[1:2, 1]
  expect_close(widths(confint(frail)), widths(confint(line)), 0.05)
  resampled <- with_seed(1, confint(frail, method = "bootstrap", replicates = 2000))
  expect_close(widths(resampled), widths(confint(line)), 0.1)
  squares <- sum((residuals(line) / fitted(line))^2)
  expect_close(confint(frail)["frailty", ], squares / qchisq(c(0.975, 0.025), 6), 0.05)
  expect_equal(resampled["frailty", ], confint(frail)["frailty", ])
})

test_that("a new cell's life and capacity spread as its factor does", {
  # A gap is about 1 / (a z + b i), so z moves life by a / b groups.
  a <- table_3[["a0"]] + 0.5 * table_3[["a1"]]
  b <- table_3[["b0"]] + 0.5 * table_3[["b1"]]
  spread <- function(model) {
    sd(predict(model, use, threshold = 0.8, type = "quantile", probs = ppoints(500)))
  }
  expect_close(spread(frail_truth)^2, (10 * 0.03 * a / b)^2 + spread(published)^2, 0.1)
  row <- cbind(use, cycle = 75.5)
  band <- predict(frail_truth, row, what = "capacity")
  cells <- simulate(frail_truth, seed = 1, newdata = use[rep(1, 4000), , drop = FALSE], cycles = 80)
  expect_between(mean(covers(band, cells$sim_1[cells$cycle == 80])), 0.94, 0.96)
  width <- function(fit) diff(unlist(predict(fit, use, threshold = 0.8)[2:3]))
  expect_gt(width(frail), width(atrp_model(coef(frail), group = 10, burn_in = 70)))
})

test_that("a frailty fit is checked given each cell's factor, on any threads and in any unit", {
  expect_true(all(with_seed(1, diagnose(frail, 50))$assumptions$holds))
  expect_false(diagnose(update(frail, frailty = FALSE), 0)$assumptions$holds[[4]])
  offset <- function(fit) max(abs(tapply(residuals(fit), augment(fit)$cell, mean)))
  expect_lt(offset(frail), 0.02 * offset(update(frail, frailty = FALSE)))
  lives <- lapply(1:2, \(n) with_seed(1, eop(frail, 0.8, use, replicates = 100, threads = n)))
  expect_identical(lives[[1]], lives[[2]])
  milli <- update(frail, 1000 * sim_1 ~ .)
  expect_close(coef(milli)[["frailty"]], coef(frail)[["frailty"]], 1e-5)
  expect_equal(predict(milli, use, threshold = 800), predict(frail, use, threshold = 0.8))
  expect_equal(coef(refit(frail, frail_cells)), coef(frail))
})

test_that("a frailty is refused where it cannot serve", {
  three <- frail_cells[frail_cells$cell %in% c("S1", "S4", "S7"), ]
  expect_refusal(update(frail, data = three), "4 or more cells")
  expect_refusal(trp(capacity_ah ~ 1, first_cell, frailty = TRUE), "3 or more cells")
  expect_refusal(update(frail, frailty = NA), "frailty")
  expect_refusal(atrp_model(c(table_3, frailty = -1)), "negative")
  expect_refusal(plan_test(frail, 0.8, use), "has a frailty")
})

test_that("residuals of arrival times are the summed capacity less the expected arrival", {
  fit <- fit_example()
  at <- coef(fit)[c(1, 3, 5)] + coef(fit)[c(2, 4, 6)]
  names(at) <- c("a", "b", "sigma")
  expected <- with(as.list(at), (log1p(1:45 * b / a) - 1:45 * sigma^2 / (1:45 + a / b)^2 / 2) / b)
  arrivals <- cumsum(colSums(matrix(first_cell$capacity_ah / first_cell$nominal_ah, 10)))
  expect_equal(residuals(fit, "arrival")[1:45], arrivals - expected)
  gappy <- quietly(fit_example(simulated_test[-100, ]))
  expect_length(residuals(gappy, "arrival"), nobs(gappy))
  expect_lt(max(abs(residuals(gappy, "arrival") - residuals(fit, "arrival")[-3])), 0.05)
  expect_draws(autoplot(diagnose(fit, 0), "arrival"))
})

test_that("model 2's parameters by cell are those of its own likelihood", {
  trends <- compare_trends(by_rate, simulated_test, group = 10, burn_in = 70)
  points <- autoplot(trends, model = 2)$data
  p <- points$value[!duplicated(points$parameter)]
  times <- cumsum(colSums(matrix(first_cell$capacity_ah / first_cell$nominal_ah, 10)))
  x <- diff(c(0, p[[1]] / p[[2]] * expm1(p[[2]] * times)))
  expected <- sum(dnorm(x, exp(p[[3]]), 1, TRUE) + log(p[[1]]) + p[[2]] * times)
  expect_equal(tidy(trends, "cell")$logLik[[1]], expected)
})
