# The first of several ways to fail.
withr::local_seed(1)

wear <- rweibull(300, 4, 1500)
seal <- rweibull(300, 0.9, 6000)
modes <- data.frame(
  days = pmin(wear, seal, 1700),
  mode = factor(
    ifelse(pmin(wear, seal) > 1700, 0, 1 + (seal < wear)), 0:2, c("none", "wear", "seal")
  )
)
by_mode <- list(
  wear = survival::Surv(days, mode == "wear") ~ 1, seal = survival::Surv(days, mode == "seal") ~ 1
)
table_fit <- competing_risks(!!!lapply(by_mode, life_model, modes))
cells <- two_limits(60, 0.7, 0.3)
limits <- quietly(fit_two_limits(cells, draws = 200))
stored <- fit_field(draws = 200)
duty <- duty_cycle(seasons)

test_that("two modes of one table agree with survreg() by mode, and with Aalen and Johansen", {
  times <- c(100, 800, 1300, 1650)
  peers <- lapply(by_mode, survival::survreg, modes)
  working <- function(time, peer) pweibull(time, 1 / peer$scale, exp(coef(peer)), FALSE)
  both <- function(time) working(time, peers$wear) * working(time, peers$seal)
  expect_equal(
    reliability(table_fit, time = c(0, times))$estimate, both(c(0, times)), tolerance = 1e-3
  )
  expect_equal(both(b_life(table_fit, p = c(0.01, 0.5))$estimate), c(0.99, 0.5), tolerance = 1e-3)
  found <- cause_shares(table_fit, time = times)
  of_seal <- function(time) {
    dweibull(time, 1 / peers$seal$scale, exp(coef(peers$seal))) * working(time, peers$wear)
  }
  expected <- sapply(times, function(time) integrate(of_seal, 0, time)$value)
  expect_equal(found$estimate[found$cause == "seal"], expected, tolerance = 0.003)
  expect_equal(c(rowsum(found$estimate, found$time)), 1 - both(times), tolerance = 1e-3)
  states <- summary(survival::survfit(survival::Surv(days, mode) ~ 1, modes), times)
  expect_true(
    all(
      abs(found$estimate - c(t(states$pstate[, -1]))) < pmax(2 * c(t(states$std.err[, -1])), 0.002)
    )
  )
  expect_output(print(table_fit), "Independence is assumed for all causes")
  expect_equal(nrow(seen_lives(table_fit)$stress), 300)
})

test_that("the core's first failure among correlated lives is that of drawn ones", {
  correlations <- matrix(c(1, 0.8, 0.3, 0.8, 1, -0.2, 0.3, -0.2, 1), 3)
  middles <- c(7, 7.1, 7.3, 7.6)
  sds <- c(0.3, 0.5, 0.4, 1)
  for (count in 2:3) {
    used <- c(seq_len(count), 4)
    causes <- lapply(
      used, \(k) list(deviates = -16:16 / 4, log_lives = cbind(middles[k] + sds[k] * -16:16 / 4))
    )
    own <- correlations[seq_len(count), seq_len(count)]
    model <- list(
      kinds = list(list(share = 1, causes = causes)), correlated = count, series = 2,
      correlations = cbind(c(own))
    )
    group <- function() {
      t(
        middles[seq_len(count)] + sds[seq_len(count)] *
          crossprod(chol(own), matrix(rnorm(2e5 * count), count))
      )
    }
    logs <- cbind(pmin(group(), group()), rnorm(2e5, middles[[4]], sds[[4]]))
    cause <- max.col(-logs)
    first <- logs[cbind(seq_along(cause), cause)]
    executor <- new_executor()
    expect_equal(
      c(first_log_lives_cpp(model, cbind(0.02, 0.5), executor)),
      quantile(first, c(0.02, 0.5), names = FALSE), tolerance = 0.002
    )
    expected <- sapply(c(6.3, 7), function(time) tabulate(cause[first < time], count + 1) / 2e5)
    expect_lt(max(abs(first_incidences_cpp(model, c(6.3, 7), executor) - c(expected))), 0.005)
  }
})

test_that("two limits of shared cells have their correlation, with its uncertainty", {
  life <- function(formula, limit) observed_life(formula, cells, limit, time = "days")$life
  seen <- cor.test(log(life(capacity ~ 1, 0.8)), log(life(resistance ~ 1, 1.5)))
  found <- tail(tidy(limits), 1)
  expect_equal(found$term, "correlation(capacity, resistance)")
  expect_equal(
    c(found$estimate, found$conf.low, found$conf.high), c(seen$estimate, seen$conf.int),
    tolerance = 0.08, ignore_attr = TRUE
  )
  failed <- function(fit, ...) 1 - reliability(fit, time = 1000, ...)$estimate
  shares <- c(
    failed(limits$causes$capacity, threshold = 0.8),
    failed(limits$causes$resistance, threshold = 1.5)
  )
  expect_equal(failed(limits), either_failed(mean(qnorm(shares)), found$estimate), tolerance = 0.04)
  expect_lt(failed(limits), 1 - prod(1 - shares) - 0.08)
  first <- predict(limits, type = "quantile", probs = 0.1)
  expect_equal(c(first), b_life(limits)$estimate, tolerance = 0.03)
  expect_equal(eop(limits)$estimate, b_life(limits, p = 0.5)$estimate)
})

test_that("a new unit's interval follows lives that scatter more than their fit says", {
  narrow <- limits
  tight <- narrow$causes$capacity$draws$scales
  tight["cell_life", ] <- tight["cell_life", ] / 2
  narrow$causes$capacity$draws$scales <- tight
  joined <- competing_risks(!!!narrow$causes, threshold = c(capacity = 0.8, resistance = 3))
  expect_between(joined$scores[["sd", "capacity"]], 1.3, 2.2)
  expect_equal(joined$scores[, "resistance"], c(mean = 0, sd = 1))
  ends <- function(fit, ...) quietly(predict(fit, ..., type = "quantile", probs = c(0.1, 0.9)))
  whole <- ends(limits$causes$capacity, threshold = 0.8)
  expect_equal(ends(joined), whole, tolerance = 0.05)
  expect_gt(ends(narrow$causes$capacity, threshold = 0.8)[[1]], 1.1 * whole[[1]])
})

test_that("a cause that competes with itself changes nothing, and other cells are independent", {
  fit <- limits$causes$capacity
  twice <- competing_risks(a = fit, b = fit, threshold = c(a = 0.8, b = 0.8))
  alone <- b_life(fit, threshold = 0.8)
  expect_equal(b_life(twice)$estimate, alone$estimate, tolerance = 0.015)
  # Each limit rests on five of the 200 draws.
  expect_equal(b_life(twice)[4:5], alone[4:5], tolerance = 0.03)
  renamed <- quietly(
    degradation_model(capacity ~ 1, transform(cells, cell = cell + 100), "days", draws = 200)
  )
  apart <- competing_risks(a = fit, b = renamed, threshold = c(a = 0.8, b = 0.8))
  expect_equal(
    b_life(apart)$estimate, b_life(fit, threshold = 0.8, series = 2)$estimate, tolerance = 0.02
  )
  expect_output(print(apart), "Independence is assumed")
})

# Electronics that fail at an even rate, which doubles with every 10 K.
boards <- data.frame(temperature_c = rep(c(30, 50, 70), 300))
boards$hours <- rexp(900, 2^(boards$temperature_c / 10) / 2e6)
board <- life_model(survival::Surv(hours) ~ temperature_c, boards, "exponential")
product <- competing_risks(cells = stored, board = board, threshold = 0.8)
board_rate <- function(celsius) 24 / exp(coef(board)[[1]] + coef(board)[[2]] * celsius)
# The posterior mean, which for independent causes is the product of their own.
working <- function(fit, newdata = data.frame(row.names = 1), ...) {
  1 - quietly(warranty(fit, cbind(newdata, age = 0, count = 1), 900, ...))$.pred
}

test_that("electronics strike a pack once, on their own clock, and follow a duty by their rates", {
  warm <- data.frame(temperature_c = 35)
  pack <- battery_pack(8)
  of_cells <- working(stored, warm, threshold = 0.8, pack = pack)
  spared <- exp(-900 * board_rate(35))
  expect_equal(working(product, warm, pack = pack), of_cells * spared, tolerance = 0.02)
  expect_equal(working(product, warm, series = 8), working(product, warm, pack = pack))
  each <- competing_risks(cells = stored, board = board, threshold = 0.8, per_pack = character())
  expect_equal(working(each, warm, pack = pack), of_cells * spared^8, tolerance = 0.03)
  shares <- quietly(cause_shares(product, time = 200, profile = duty))
  expect_equal(
    shares$estimate[[2]], pexp(200, mean(board_rate(seasons$temperature_c))), tolerance = 0.02
  )
  hot <- duty_cycle(transform(seasons, temperature_c = temperature_c + 15))
  boards <- competing_risks(a = board, b = board)
  alone <- sapply(
    list(duty, hot), function(x) quietly(reliability(boards, time = 2e4, profile = x))$estimate
  )
  mixed <- quietly(
    reliability(boards, time = 2e4, profile = duty_mix(list(duty, hot), c(0.7, 0.3)))
  )
  expect_equal(mixed$estimate, sum(alone * c(0.7, 0.3)), tolerance = 1e-6)
})

test_that("claims, comparisons and logs that end work on the first failure", {
  at <- function(celsius) data.frame(temperature_c = celsius)
  claims <- warranty(product, cbind(at(35), age = 0, count = 1000), 900, every = 450)
  expect_equal(
    attr(claims, "total")$.pred, 1000 * (1 - working(product, at(35))), tolerance = 0.001
  )
  lives <- b_life(product, at(c(35, 45)), p = 0.5)$estimate
  expect_equal(
    compare_lives(product, at(35), at(45))$estimate, lives[[1]] / lives[[2]], tolerance = 0.05
  )
  once <- duty_cycle(seasons, repeats = FALSE)
  expect_refusal(working(product, profile = once), "past the end of the duty")
  expect_refusal(quietly(b_life(product, p = 0.5, profile = once)), "past the end of the duty")
  expect_warning(b_life(product, at(-10)), "For cells: the prediction") |> quietly()
})

test_that("the verdict hears each cause's own cells, and the report has each cause", {
  needed <- function(life) list(life = life, p = 0.1, confidence = 0.9)
  expect_equal(verdict(limits, NULL, needed(400))$verdict, "met")
  refuted <- verdict(limits, NULL, needed(950))
  expect_equal(refuted$verdict, "not met")
  expect_match(refuted$reasons, "For capacity: of 60 cells tested.*For resistance: of 60 cells")
  judged <- quietly(verdict(product, NULL, needed(100), profile = duty, pack = battery_pack(4)))
  expect_equal(judged$verdict, "met")
  expect_match(judged$reasons, "Independence is assumed")
  path <- withr::local_tempfile(fileext = ".html")
  odd <- competing_risks(`<b>wear` = table_fit$causes$wear, seal = table_fit$causes$seal)
  report(odd, path, requirement = needed(100))
  page <- paste(readLines(path), collapse = " ")
  expect_match(page, "The causes.*The cause &lt;b&gt;wear.*The cause seal")
  expect_false(grepl("<b>wear", page, fixed = TRUE))
  expect_draws(autoplot(limits, type = "probability"))
})

test_that("what cannot compete is refused by its cause", {
  expect_refusal(competing_risks(stored, board), "a name of its own")
  expect_refusal(competing_risks(a = stored, b = lm(mpg ~ 1, mtcars)), "`b` must be a fit")
  expect_refusal(competing_risks(a = stored, b = board), "one number for each of \"a\"")
  expect_refusal(competing_risks(a = stored, b = board, threshold = c(a = 80)), "another scale")
  expect_refusal(
    competing_risks(a = stored, b = board, threshold = 0.8, per_pack = "a"), "`per_pack`"
  )
  cycled <- life_model(survival::Surv(cycles) ~ 1, data.frame(cycles = 1:9 * 100))
  expect_refusal(competing_risks(a = stored, b = cycled, threshold = 0.8), "counts cycles")
  expect_refusal(retention(limits, time = 100), "no one response")
  expect_refusal(b_life(product, profile = seasons), "cannot follow a data frame") |> quietly()
})
