# Twelve stored cells, numbered 1 to 4 in each chamber.
chambers <- function(days = seq(0, 360, 60)) {
  rows <- expand.grid(days = days, number = 1:4, temp = c(25, 40, 55))
  rows$cell <- paste0("T", rows$temp, "-", rows$number)
  rows$soh <- 1 - 0.05 * 2^((rows$temp - 25) / 15) * (rows$days / 360)^0.7
  transform(rows, soh = soh + rnorm(nrow(rows), sd = 0.001))
}

# A fit without its draws.
prepared <- function(rows, formula = soh ~ arrhenius(temp), cycling = NULL) {
  history <- degradation_history(formula, rows, "cell", "days", NULL, list(cycling = cycling))
  degradation_test(history, response_course(history), "flexible", degradation_prior(), 0)
}

test_that("a clock of dates gets a warning, and a late first check-up does not", {
  set.seed(1)
  rows <- chambers()
  dated <- transform(rows, days = days + 19000)
  expect_caution(prepared(dated), 'near time 0: the clock "days"')
  expect_caution(observed_life(soh ~ 1, dated, 0.9, time = "days"), "near time 0")
  expect_silent(prepared(rows[rows$days >= 180, ]))
})

test_that("a clock is no stress", {
  set.seed(2)
  rows <- transform(chambers(), efc = days * number)
  expect_refusal(prepared(rows, soh ~ sqrt(days) + arrhenius(temp)), '"days" is a clock')
  expect_refusal(prepared(rows, soh ~ temp + efc, cycling = efc ~ 1), '"efc" is a clock')
  expect_refusal(prepared(rows, cycling = efc ~ days), '"days" is a clock')
  expect_refusal(atrp(capacity_ah ~ cycle, simulated_test), '"cycle" is a clock')
  expect_caution(prepared(rows, soh ~ temp + efc), '"efc" rises from 0')
})

test_that("a batch for each cell is left out", {
  set.seed(3)
  rows <- transform(chambers(), serial = tolower(cell))
  expect_caution(test <- prepared(rows, soh ~ arrhenius(temp) + (1 | cell)), "is left out")
  expect_equal(test$hierarchy, prepared(rows)$hierarchy)
  expect_caution(prepared(rows, soh ~ temp + (1 | serial)), "is left out")
  expect_length(expect_silent(prepared(rows, soh ~ temp + (1 | number)))$hierarchy$batches, 4)
})

test_that("cells that share a name are told from a cell whose stress alternates", {
  set.seed(4)
  merged <- function(lag) {
    transform(subset(chambers(), days > 0), cell = number, days = days + lag * (temp - 25) / 15)
  }
  expect_refusal(prepared(merged(1)), "name of its own")
  expect_caution(prepared(merged(20)), "name of its own")

  # Wear adds up over the intervals, and the reading is higher when it is warm.
  rows <- expand.grid(days = seq(0, 360, 20), cell = 1:6)
  rows$temp <- ifelse(rows$days %% 40 == 0, 25, 45)
  rows$soh <- 1 - ave(rows$temp / 5000, rows$cell, FUN = cumsum) + rnorm(nrow(rows), sd = 0.001)
  expect_silent(prepared(rows))
  expect_silent(prepared(transform(rows, soh = soh + 0.02 * (temp == 45))))
})

test_that("labels that look alike get a warning", {
  set.seed(5)
  rows <- chambers()
  lives <- function(...) {
    rows$cell[1:14] <- rep(c(...), each = 7)
    observed_life(soh ~ 1, rows, 0.9, time = "days")
  }
  twins <- list(
    c("A1", "a1"), c("A1", "A1 "), c("A 1", "A1"), c("A 1", "A\u00a01"), c("\u00e91", "e\u03011")
  )
  for (names in twins) expect_caution(lives(names), '"cell" has labels that differ only')
  for (names in list(c("1 11", "11 1"), c("\u00e91", "e1"))) expect_silent(lives(names))
  rows$lot <- c("A", "B", "B", "b")[rows$number]
  expect_caution(prepared(rows, soh ~ temp + lot), '"lot" has labels.*"B", "b"')
  expect_caution(prepared(rows, soh ~ temp + (1 | lot)), '"lot" has labels')
  cycles <- transform(simulated_test, cell = replace(as.character(cell), 5, "s1"))
  expect_caution(check_cycles(cycles), '"S1", "s1"')
})

test_that("the Arrhenius term is known by its values", {
  set.seed(6)
  rows <- transform(subset(chambers(), temp > 25), kelvin = temp + 273.15)
  terms <- function(formula) prepared(rows, formula)$hierarchy$losses$main$terms[-1]
  usual <- terms(soh ~ arrhenius(temp))
  mine <- function(x) arrhenius(x)
  expect_equal(terms(soh ~ mine(temp)), usual)
  expect_equal(terms(soh ~ I(11604.52 / kelvin)), usual, tolerance = 1e-5)
  expect_equal(terms(soh ~ I(1000 / (temp + 273.15)))$reach, usual$reach)
  expect_lt(usual$reach, 0.4)
  for (other in c(soh ~ log(kelvin), soh ~ I(1 / temp), soh ~ I(2 * temp))) {
    expect_equal(terms(other)$reach, 0.5)
  }
})

test_that("a column that was logical is refused as other text", {
  cases <- formula_cases()[c("atrp", "degradation", "life_model", "qrf", "conformal")]
  for (case in cases) {
    fit <- fit_formula(case, y ~ x, transform(case$data, x = x > 2))
    at <- function(x) ask_formula(case, fit, data.frame(x))
    expect_refusal(at(c("coated", "plain")), '"x" was logical in the fit, but row 1 holds "coated"')
    expect_refusal(at(c(1, 2)), "row 2 holds 2")
    expect_equal(at(c("True", "False")), at(c(TRUE, FALSE)))
  }
})

test_that("update() falls back on what a reloaded fit holds", {
  set.seed(7)
  reloaded <- function(fit) unserialize(serialize(fit, NULL))
  fit <- reloaded(local({
    df <- within(chambers(), soh[cell == "T25-1" & days > 200] <- 0.65)
    mine <- function(x) arrhenius(x)
    never <- FALSE
    quietly(degradation_model(soh ~ mine(temp), df, "days", cycling = NULL, curve = "power",
                              draws = 100, sudden = never))
  }))
  again <- quietly(update(fit, curve = "linear"))
  expect_equal(again$data, fit$data)
  expect_equal(fit_curve(again), "linear")
  expect_equal(glance(again)$sudden, 0)
  expect_equal(again$call, update(fit, curve = "linear", evaluate = FALSE))
  expect_equal(glance(quietly(update(again, . ~ temp, sudden = NULL)))$sudden, 1)

  curves <- reloaded(local({
    stored <- chambers()
    fade_curve(soh ~ temp, stored, "linear", time = "days")
  }))
  expect_equal(coef(update(curves)), coef(curves))
  stored <- chambers()
  expect_caution(other <- update(curves), "`stored` has changed")
  expect_setequal(other$data$soh, stored$soh)

  lives <- local({
    gone <- data.frame(days = c(3, 5, 8, 9))
    life_model(survival::Surv(days) ~ 1, gone)
  })
  expect_refusal(update(lives), "`gone`, which no longer exists")
})
