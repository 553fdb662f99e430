# What an answer says of its own support: its notes, its warnings, and input that it does not use.
set.seed(1)
at <- function(temperature_c, ...) data.frame(temperature_c, ...)
stored <- fit_storage(simulated_storage)
both <- quietly(fit_storage(two_clock_test(), cycling = efc ~ log(dod)))

lives_at <- function(temperature_c, life = storage_life) {
  data.frame(temperature_c, days = life(temperature_c) * rweibull(length(temperature_c), 8))
}
fit_lives_at <- function(lives, formula = survival::Surv(days) ~ arrhenius(temperature_c)) {
  life_model(formula, lives)
}

test_that("an ordinary extrapolation is printed, and not warned of", {
  note <- "temperature_c = 25 is 10 below the tested 35 to 55"
  answers <- expect_no_warning(list(
    predict(stored, at(25), threshold = 0.8), eop(stored, 0.8, at(25)),
    b_life(stored, at(25), threshold = 0.8), reliability(stored, at(25), 900, 0.8),
    compare_lives(stored, at(45), at(25), 0.8), acceleration_factor(stored, at(25)),
    warranty(stored, at(25, age = 0, count = 10), 900, 0.8),
    predict(stored, at(25, days = 100), what = "response"),
    b_life(fit_lives_at(lives_at(rep(c(35, 45, 55), 10))), at(25))
  ))
  for (answer in answers) expect_match(printed(answer), note)
  expect_no_match(printed(predict(stored, at(c(40, 55)), threshold = 0.9)), "Extrapolated")
  last <- with(simulated_storage, capacity[days == max(days)])
  ratio <- 0.38 / quantile(1 - last, 0.75)
  shown <- printed(predict(stored, at(35), threshold = 0.62))
  expect_match(shown, "a change of 38 %")
  expect_close(as.numeric(sub(".*%, ([0-9.]+) times.*", "\\1", shown)), unname(ratio), 0.1)
})

test_that("a noted table behaves as a plain one, and no note outlives its rows", {
  noted <- predict(stored, at(c(25, 45)), threshold = 0.9)
  plain <- data.frame(lapply(noted, identity))
  expect_equal(noted, plain)
  expect_true(all.equal(noted, plain))
  expect_true(all(noted == plain))
  expect_identical(as.data.frame(noted), plain)
  expect_identical(noted[2, ], plain[2, ])
  expect_identical(noted[, 1], plain[, 1])
  expect_identical(noted[1], plain[1])
  expect_identical(rbind(noted, noted), rbind(plain, plain))
  expect_identical(rbind(plain, noted), rbind(plain, plain))
  expect_identical(cbind(noted, id = 1:2), cbind(plain, id = 1:2))
  expect_identical(noted / 2, plain / 2)
  noted[1, ] <- noted[2, ]
  expect_no_match(printed(noted), "Extrapolated")
})

test_that("the fade is judged by all cells, or by those of the condition", {
  young <- fit_storage(storage_test(days = 0:6 * 3))
  expect_unsupported(predict(young, at(45), threshold = 0.8), "far beyond the observed fade")
  expect_unsupported(predict(young, at(45, days = 900), what = "response"), "far beyond")
  cells <- storage_test(rep(c(25, 30, 35, 40, 45), each = 2))
  cells <- cells[cells$temperature_c == 45 | cells$days <= 100, ]
  slow <- cells$temperature_c < 45
  cells$days[slow] <- cells$days[slow] / 4
  cells$capacity[slow] <- (1 + cells$capacity[slow]) / 2
  uneven <- fit_storage(cells)
  expect_no_warning(predict(uneven, at(45), threshold = 0.85))
  expect_unsupported(predict(uneven, at(25), threshold = 0.85), "far beyond")
})

test_that("a stress without an effect is no reason to warn", {
  cells <- transform(storage_test(), soc = c(0.3, 0.7)[as.integer(factor(cell)) %% 2 + 1])
  fit <- expect_no_warning(fit_storage(cells, update(by_storage, ~ . + soc), draws = 400))
  expect_no_warning(b_life(fit, at(40, soc = c(0.5, 0.8)), threshold = 0.8))
})

test_that("a chamber that was just loaded tests nothing", {
  loaded <- transform(storage_test(c(0, 0), c(0, 1)), cell = paste0(cell, "n"))
  expect_unsupported(
    fit <- fit_storage(rbind(storage_test(rep(c(45, 55), 3)), loaded)), "2 stress levels"
  )
  quietly(expect_unsupported(eop(fit, 0.8, at(0)), "far outside"))
  own <- data.frame(cell = "C01n")
  quietly(expect_unsupported(predict(fit, own, 0.9, 0.8, "remaining"), "far outside"))
  expect_no_warning(eop(fit, 0.85, at(c(45, 50))))
  lives <- rbind(cbind(lives_at(rep(c(35, 45, 55), 10)), failed = 1), c(0, 1, 0))
  fit <- fit_lives_at(lives, survival::Surv(days, failed) ~ arrhenius(temperature_c))
  expect_unsupported(b_life(fit, at(0)), "far outside")
})

test_that("untested rates of use and temperatures are warned of", {
  life <- function(temperature_c, efc) {
    b_life(both, at(temperature_c, days = 1, efc = efc, dod = 0.7), threshold = 0.9)
  }
  expect_no_warning(life(c(30, 55, 25), c(2, 0, 3)))
  expect_unsupported(life(30, 50), "efc / days is 50, and the cells had 0 to 3")
  expect_unsupported(life(55, 1), "aged by efc at temperature_c = 25 to 40")
  expect_unsupported(life(15, 0), "aged by days at temperature_c = 25 to 55")
  expect_unsupported(eop(stored, 0.8, at(62)), "beyond the tested temperatures")
  fast <- at(30, days = c(0, 10), efc = c(0, 500), dod = 0.7)
  daily <- data.frame(days = 1, efc = 1)
  expect_unsupported(predict(both, daily, threshold = 0.9, profile = fast), "rate of use")
  expect_unsupported(
    plan_test(stored, 0.8, at(25), c(95, 113, 131), 1, 300, simulations = 10, draws = 100),
    "planned level"
  )
})

test_that("a cycle past full is impossible, unless the test's own columns mean something else", {
  lives <- data.frame(soc = c(0.5, 0.5, 0.9, 0.2), dod = c(1, 0.2, 0.2, 0.4))[rep(1:4, 8), ]
  lives$days <- 500 * exp(-lives$soc - lives$dod) * rweibull(32, 8)
  formula <- survival::Surv(days) ~ soc + dod
  asked <- data.frame(soc = 0.9, dod = 1)
  expect_unsupported(b_life(life_model(formula, lives), asked), "No cell can be cycled")
  expect_unsupported(b_life(life_model(formula, 100 * lives), 100 * asked), "No cell can be cycled")
  expect_no_warning(b_life(life_model(formula, transform(lives, soc = soc + dod / 2)), asked))
})

test_that("a life model warns of a slope that is reversed, or too unclear to extrapolate", {
  swapped <- lives_at(rep(c(35, 45, 55), 10), function(x) storage_life(90 - x))
  expect_unsupported(fit <- fit_lives_at(swapped), "does not clearly shorten")
  expect_unsupported(b_life(fit, at(65)), "does not clearly shorten")
  flat <- data.frame(temperature_c = c(35, 45, 55), days = rep(qweibull(ppoints(10), 8), each = 3))
  fit <- expect_no_warning(fit_lives_at(flat))
  expect_no_warning(b_life(fit, at(40)))
  expect_unsupported(b_life(fit, at(25)), "does not clearly shorten")
})

test_that("sudden failures are named where they decide the answer, and only there", {
  cells <- within(storage_test(), capacity[cell %in% c("C02", "C07") & days >= 200] <- 0.3)
  fit <- quietly(fit_storage(cells))
  decides <- function(code) expect_warning(code, '"C02", "C07"', class = "cyclelife_sudden")
  decides(b_life(fit, at(35), threshold = 0.8))
  decides(predict(fit, at(35), threshold = 0.8))
  decides(reliability(fit, at(35), 300, 0.8))
  decides(warranty(fit, at(35, age = 0, count = 9), 300, 0.8))
  decides(life_population(fit, at(35), 0.8))
  expect_no_warning(b_life(fit, at(45), 0.5, 0.95))
  expect_no_warning(eop(fit, 0.95, at(45)))
})

test_that("a profile keeps each row's batch", {
  lot <- rep(c("A", "B", "C"), 4)
  cells <- storage_test(shift = c(A = 0, B = 0.3, C = -0.7)[lot])
  cells$lot <- lot[as.integer(factor(cells$cell))]
  fit <- quietly(fit_storage(cells, update(by_storage, ~ . + (1 | lot))))
  lots <- data.frame(lot = c("B", "C", "new", NA))
  steady <- at(35, days = 0)
  expect_equal(
    b_life(fit, lots, threshold = 0.85, profile = steady)[-1],
    b_life(fit, at(35, lots), threshold = 0.85)[-(1:2)]
  )
  expect_equal(
    predict(fit, lots, threshold = 0.85, profile = steady),
    predict(fit, at(35, lots), threshold = 0.85)
  )
})

test_that("a stress that an answer does not follow is warned of, but whole rows pass", {
  left <- function(rows, ...) predict(stored, rows, threshold = 0.8, what = "remaining", ...)
  expect_caution(left(at(55, cell = "C01")), "holds 55 for cell \"C01\".*profile")
  expect_no_warning(left(at(55, cell = "C01"), profile = at(55, days = 0)))
  expect_no_warning(left(simulated_storage))
  expect_caution(eop(stored, 0.8, at(55), profile = at(35, days = 0)), "takes its place")
})

test_that("a condition that the formula leaves out holds at its tested values only", {
  lives <- cbind(
    lives_at(rep(35, 30)), maker = "A", condition = 1:2, split = "training", weight_g = rnorm(30),
    temperature_avg_c = seq(34, 36, length.out = 30)
  )
  fit <- life_model(survival::Surv(days) ~ 1, lives)
  expect_unsupported(b_life(fit, at(60)), "temperature_c.*holds 60, but the test had 35")
  expect_unsupported(predict(fit, data.frame(maker = "B")), "maker")
  expect_unsupported(b_life(fit, data.frame(temperature_avg_c = 45)), "temperature_avg_c")
  whole <- transform(
    lives, days = 1e5, condition = 7, split = "test", weight_g = 9, temperature_avg_c = 36.2
  )
  expect_no_warning(b_life(fit, whole))
  rows <- function(levels) {
    lives <- lives_at(rep(levels, 10))
    transform(lives, oven = paste("at", temperature_c), temp_seen = temperature_c + rnorm(days) / 5)
  }
  expect_no_warning(b_life(fit_lives_at(rows(c(35, 45, 55))), rows(25)))
})

test_that("two clocks at 0 are no rate of use, and storage needs no depth", {
  new <- at(30, days = 0, efc = 0, dod = 1, age = 0, count = 9)
  expect_refusal(warranty(both, new, 900, 0.9), "`units` has both clocks at 0")
  expect_close(predict(both, new, what = "response")$.pred, 1, 0.01)
  life <- function(depth, cycles = 0) {
    shipped <- at(25, days = c(0, 100), efc = c(0, cycles), dod = c(depth, 1))
    predict(both, data.frame(days = 1, efc = 1), threshold = 0.9, profile = shipped)$.pred
  }
  loss <- function(days) two_clock_loss(days, days - 100, 25, 1) - 0.1
  expect_close(life(NA), uniroot(loss, c(100, 2000))$root, 0.15)
  expect_equal(c(life(0), life(1)), rep(life(NA), 2))
  expect_refusal(life(NA, 50), "only while efc stands still")
})

test_that("durations are put in the unit of the clock", {
  weeks <- as.difftime(100, units = "weeks")
  expect_equal(reliability(stored, at(35), weeks, 0.8), reliability(stored, at(35), 700, 0.8))
  expect_equal(
    warranty(stored, at(35, age = weeks, count = 9), weeks, 0.8),
    warranty(stored, at(35, age = 700, count = 9), 700, 0.8)
  )
  response <- function(days) predict(stored, at(35, days = days), what = "response")
  expect_equal(response(weeks), response(700))
  unknown <- life_model(survival::Surv(life) ~ 1, data.frame(life = 1:30))
  expect_refusal(reliability(unknown, time = weeks), "plain numbers")
})

test_that("a response that runs against `direction` is said to", {
  quietly(expect_unsupported(
    fit <- fit_storage(simulated_storage, direction = "rises", draws = 100), "falls in this test"
  ))
  expect_refusal(b_life(fit, at(35), threshold = 0.8), "against `direction = \"rises\"`")
})

test_that("records at one temperature say nothing of another, in `newdata` or in a profile", {
  cells <- storage_test(rep(45, 4))
  fit <- fit_storage(cells, capacity ~ 1)
  expect_no_warning(predict(fit, cells, what = "response"))
  expect_unsupported(b_life(fit, at(60), threshold = 0.8), "holds 60, but the test had 45")
  expect_unsupported(eop(fit, 0.8, profile = at(60, days = 0)), "`profile` holds 60")
})
