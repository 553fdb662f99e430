table_3 <- c(a0 = 9.14e-2, a1 = 1.02e-3, b0 = 2.10e-4, b1 = 1.12e-5, c0 = 2.92e-3, c1 = 4.42e-4)
published <- atrp_model(table_3, group = 10, burn_in = 70)
paper_layout <- data.frame(discharge_c = rep(c(1, 3, 5), c(3, 3, 2)))
use <- data.frame(discharge_c = 0.5)
by_rate <- capacity_ah / nominal_ah ~ discharge_c
first_cell <- simulated_test[simulated_test$cell == "S1" & simulated_test$cycle > 70, ]

fit_example <- function(data = simulated_test, formula = by_rate, ...) {
  atrp(formula, data, group = 10, burn_in = 70, ...)
}

expect_refusal <- function(code, pattern) expect_error(code, pattern, class = "cyclelife_error")

expect_caution <- function(code, pattern) expect_warning(code, pattern, class = "cyclelife_warning")

expect_between <- function(x, low, high) {
  expect_gte(min(x), low)
  expect_lte(max(x), high)
}

# Element by element, where expect_equal() would let the largest values hide the others.
expect_close <- function(x, y, tolerance) {
  expect_length(x, length(y))
  expect_lt(max(abs(unlist(x) / unlist(y) - 1)), tolerance)
}

expect_draws <- function(figure) {
  withr::local_pdf(NULL)
  expect_s3_class(figure, "ggplot")
  expect_silent(ggplot2::ggplotGrob(figure))
}

printed <- function(x) gsub("\\s+", " ", paste(capture.output(print(x)), collapse = " "))

# Without the bytes of its images, which testthat is slow to quote.
report_text <- function(path) {
  page <- paste(readLines(path, encoding = "UTF-8"), collapse = "\n")
  gsub("(?<=;base64,)[A-Za-z0-9+/=]+", "", page, perl = TRUE)
}

# The textbook formulas in plain R, sharing nothing with the core.
plain_trends <- list(
  loglinear = list(
    cumulative = function(t, a, b) a / b * expm1(b * t), rate = function(t, a, b) a * exp(b * t)
  ),
  power = list(cumulative = function(t, a, b) a * t^b, rate = function(t, a, b) a * b * t^(b - 1)),
  constant = list(cumulative = function(t, a, b) a * t, rate = function(t, a, b) a + 0 * t)
)

# `kind` is "d" for the density or "p" for the distribution function.
plain_renewal <- function(kind, renewal, x, s, ...) {
  call <- function(name, ...) match.fun(paste0(kind, name))(x, ...)
  switch(renewal,
    normal = call("norm", 1, s, ...),
    lognormal = call("lnorm", -s^2 / 2, s, ...),
    weibull = call("weibull", s, 1 / gamma(1 + 1 / s), ...),
    exponential = call("exp", ...),
    gamma = call("gamma", s, s, ...)
  )
}

plain_log_likelihood <- function(gaps, trend, renewal, a, b, s, used = TRUE) {
  times <- cumsum(gaps)
  x <- diff(c(0, plain_trends[[trend]]$cumulative(times, a, b)))
  terms <- plain_renewal("d", renewal, x, s, log = TRUE) + log(
    plain_trends[[trend]]$rate(times, a, b)
  )
  sum(terms[used])
}

plain_atrp <- function(theta, model = 1) {
  cells <- split(simulated_test, simulated_test$cell)
  sum(vapply(cells, function(cell) {
    times <- cumsum(colSums(matrix((cell$capacity_ah / cell$nominal_ah)[71:520], 10)))
    at <- theta[c(1, 3, 5)] + theta[c(2, 4, 6)] * cell$discharge_c[[1]]
    x <- diff(c(0, at[[1]] / at[[2]] * expm1(at[[2]] * times)))
    density <- if (model == 1) dnorm(x, 1, at[[3]], TRUE) else dnorm(x, exp(at[[3]]), 1, TRUE)
    sum(density + log(at[[1]]) + at[[2]] * times)
  }, numeric(1)))
}

all_families <- expand.grid(
  trend = names(plain_trends),
  renewal = c("normal", "lognormal", "weibull", "exponential", "gamma"),
  stringsAsFactors = FALSE
)

# Systems with Weibull renewals, so many `failures` each by time 1. Over that time their rate grows
# to `rise` times its start.
renewal_fleet <- function(systems, failures, shape, rise = 1) {
  do.call(rbind, lapply(seq_len(systems), function(system) {
    gaps <- rweibull(8 * failures + 20, shape, 1 / gamma(1 + 1 / shape))
    share <- Filter(function(x) x < 1, cumsum(gaps) / failures)
    times <- if (rise == 1) share else log1p(share * (rise - 1)) / log(rise)
    data.frame(system, time = c(times, 1), event = c(times^0, 0))
  }))
}

# Three schedules of discharge rates. The last changes inside groups of ten, and goes down again.
rate_steps <- list(
  up = data.frame(cycle = c(1, 221, 371), discharge_c = c(1, 3, 5)),
  down = data.frame(cycle = c(1, 271), discharge_c = c(5, 1)),
  uneven = data.frame(cycle = c(1, 184, 187, 333), discharge_c = c(3, 1, 5, 2))
)

# So many cells under `each` of the `schedules`, with the capacity `sim_1`.
step_cells <- function(truth = published, each = 3, schedules = rate_steps, cycles = 520) {
  do.call(rbind, lapply(names(schedules), function(name) {
    cells <- data.frame(cell = seq_len(each))
    cells <- simulate(truth, newdata = cells, cycles = cycles, profile = schedules[[name]])
    replace(cells, "cell", list(paste(name, cells$cell)))
  }))
}

# One cell's log-likelihood under any stresses, gap by gap. Its trend is multiplied by each
# `frailty` in turn.
plain_steps <- function(cell, theta, model = 1, frailty = 1) {
  cell <- cell[cell$cycle > 70, ]
  gaps <- colSums(matrix(cell$sim_1, 10))
  stress <- colMeans(matrix(cell$discharge_c, 10))
  at <- function(k) theta[[k]] + theta[[k + 1]] * stress
  wear <- cumsum(at(3) * gaps)
  x <- outer(at(1) / at(3) * diff(exp(c(0, wear))), frailty)
  density <- if (model == 1) dnorm(x, 1, at(5), TRUE) else dnorm(x, exp(at(5)), 1, TRUE)
  colSums(density + log(outer(at(1), frailty)) + wear)
}

# The life at 0.5C of a cell with these simulated capacities: the first cycle at which its trend,
# which is known, is at the reciprocal of a failing group's sum.
expected_life <- function(capacity, threshold) {
  at <- table_3[c(1, 3)] + 0.5 * table_3[c(2, 4)]
  capacity <- capacity[-(1:70)]
  trend <- at[[1]] * exp(at[[2]] * (cumsum(capacity) - capacity / 2))
  70 + which(1 / trend <= 10 * threshold)[1]
}
