# Twelve cells at three temperatures, which lose 5, 10 and 20 % in a year.
aged <- function(days = seq(0, 360, 30), noise = 0.001) {
  cells <- data.frame(cell = sprintf("C%02d", 1:12), temp = rep(c(35, 45, 55), each = 4))
  rows <- merge(data.frame(days), cells)
  rows$loss <- 0.05 * 2^((rows$temp - 35) / 10) * (rows$days / 360)^0.7
  rows$capacity <- 1 - rows$loss + rnorm(nrow(rows), sd = noise)
  rows$ohm <- 20 * (1 + 2 * rows$loss) * (1 + rnorm(nrow(rows), sd = noise))
  rows
}

# The cells read `value` from day `from` on, and have no rows after day `to`.
dropped <- function(rows, cells, from, value, to = Inf) {
  rows$capacity[rows$cell %in% cells & rows$days >= from] <- value
  rows[!(rows$cell %in% cells & rows$days > to), ]
}

# A fit without its draws.
records_of <- function(rows, formula = capacity ~ arrhenius(temp), checkups = NULL, sudden = NULL,
                       curve = "flexible") {
  history <- degradation_history(formula, rows, "cell", "days", checkups)
  course <- response_course(history)
  degradation_test(history, course, curve, degradation_prior(), 0, sudden = sudden)
}

# The day by which each cell that failed suddenly had done so.
deaths <- function(...) {
  test <- records_of(...)
  days <- stats::setNames(test$records$cells$sudden_time * test$units[[1]], test$cells)
  round(days[!is.na(days)])
}

expect_drop <- function(code, pattern) expect_warning(code, pattern, class = "cyclelife_drop")

test_that("a terminal drop is a failure, on any curve", {
  set.seed(1)
  for (curve in c("flexible", "power")) {
    for (value in c(0, 0.3, 0.65)) {
      rows <- dropped(aged(), c("C01", "C06"), 150, value)
      expect_equal(expect_silent(deaths(rows, curve = curve)), c(C01 = 150, C06 = 150))
    }
    taken_out <- dropped(aged(), "C02", 180, 0.82, to = 210)
    expect_equal(expect_silent(deaths(taken_out, curve = curve)), c(C02 = 180))
  }
  rows <- within(aged(), ohm[cell == "C03" & days >= 90] <- 70)
  expect_equal(deaths(rows, ohm ~ arrhenius(temp)), c(C03 = 90))
})

test_that("a terminal drop counts among every cycle, once three cycles show it", {
  set.seed(2)
  rows <- aged(1:200)
  cycled <- function(..., sudden = NULL) {
    deaths(dropped(rows, c("C01", "C06"), 150, ...), checkups = FALSE, sudden = sudden)
  }
  both <- c(C01 = 150, C06 = 150)
  expect_equal(expect_silent(cycled(0)), both)
  for (to in c(152, 154, 156)) expect_equal(expect_silent(cycled(0.5, to)), both)
  expect_equal(cycled(0.8, 160), both)
  expect_equal(expect_silent(cycled(rep(c(0, 0, 0.001), 34))), both)
  expect_drop(found <- cycled(0.5, 150), '"C01", "C06" ends in an abrupt change')
  expect_length(found, 0)
  expect_caution(found <- cycled(0, 151), "4 of zero capacity")
  expect_length(found, 0)
  expect_caution(found <- cycled(0, sudden = FALSE), "102 of zero capacity")
  expect_length(found, 0)
})

test_that("a first loss is a failure only where the other cells had none", {
  set.seed(3)
  rows <- dropped(aged(), c("C01", "C02", "C09"), 30, 0.7, to = 30)
  expect_drop(found <- deaths(rows), '"C01", "C02", "C09" counts as a sudden failure')
  expect_equal(found, c(C01 = 30, C02 = 30, C09 = 30))

  rows <- within(aged(), capacity <- capacity - 0.25 * (temp == 55 & days > 0))
  expect_length(expect_silent(deaths(rows[rows$cell != "C09" | rows$days <= 30, ])), 0)
})

test_that("after a change of stress, a death counts and a change in the reading does not", {
  set.seed(4)
  rows <- within(aged(), temp[temp == 35 & days > 180] <- 45)
  for (value in c(0, 0.5)) {
    expect_equal(deaths(dropped(rows, c("C01", "C02"), 210, value)), c(C01 = 210, C02 = 210))
  }
  expect_length(expect_silent(deaths(dropped(rows, sprintf("C%02d", 1:4), 210, 0.5))), 0)
})

test_that("noise and knees are no failures", {
  set.seed(5)
  for (noise in rep(c(0.02, 0.04, 0.08), 5)) {
    rows <- aged(noise = noise)
    rows <- rows[rows$days <= sample(c(240, 300, 360), 12, TRUE)[factor(rows$cell)], ]
    found <- suppressWarnings(deaths(rows, ohm ~ arrhenius(temp)), classes = "cyclelife_warning")
    expect_length(found, 0)
  }
  rows <- aged()
  onset <- seq(120, 285, 15)[factor(rows$cell)]
  rows$capacity <- rows$capacity * exp(-(pmax(rows$days - onset, 0) / 100)^2)
  expect_length(expect_silent(deaths(rows[rows$capacity > 0.3, ])), 0)
})

test_that("a step that a cell works on after is neither wear nor a failure", {
  set.seed(6)
  for (days in list(seq(0, 360, 15), 1:200)) {
    rows <- aged(days)
    remounted <- within(rows, ohm <- ohm * ifelse(cell %in% c("C01", "C10") & days >= 180, 1.15, 1))
    resistance <- function(rows, ...) {
      records_of(rows, ohm ~ arrhenius(temp), checkups = length(days) < 100, ...)$records
    }
    expect_drop(found <- resistance(remounted), '"C01", "C10" stepped abruptly.* 180')
    expect_false(any(failed_suddenly(found)))
    expect_lt(max(abs(found$observations$value - resistance(rows)$observations$value)), 0.01)
    expect_equal(which(failed_suddenly(resistance(remounted, sudden = TRUE))), c(1, 10))
  }
})

test_that("one last row gets a warning that names its cell", {
  set.seed(7)
  mistyped <- dropped(aged(), "C01", 360, 0.095)
  expect_drop(found <- deaths(mistyped), '"C01" counts as a sudden failure.*0.095')
  expect_equal(found, c(C01 = 360))
  expect_drop(found <- deaths(mistyped, sudden = FALSE), '"C01" went from over 80 %')
  expect_length(found, 0)
  expect_drop(found <- deaths(dropped(aged(), "C01", 360, 0.8)), '"C01" ends in an abrupt')
  expect_length(found, 0)
})

test_that("a fit keeps its warnings about the data, and raises each once", {
  set.seed(8)
  rows <- dropped(aged(), "C06", 150, 0)
  rows$capacity[rows$cell == "C09"] <- rev(rows$capacity[rows$cell == "C09"])
  raised <- capture_warnings(
    fit <- degradation_model(capacity ~ arrhenius(temp), rows, "days", draws = 100, sudden = FALSE)
  )
  kept <- fit$warnings[names(fit$warnings) == "data"]
  expect_length(kept, 2)
  expect_match(kept[[1]], '^8 rows set aside: 8 of zero capacity. They are in cell "C06"')
  expect_match(kept[[2]], '^Cell "C09" rises, while the others fall. Check')
  expect_true(all(kept %in% fit_warnings(fit)))
  expect_equal(sum(grepl("set aside|others fall", raised)), 2)
  expect_equal(glance(fit)$sudden, 0)
  expect_equal(glance(quietly(refit(fit, rows)))$sudden, 0)
  expect_match(printed(fit), "The data gave 2 warnings")
  expect_refusal(degradation_model(capacity ~ 1, rows, "days", sudden = "no"), "sudden")

  cycled <- transform(aged(1:60), cycle = days, capacity = replace(capacity, 20, NA))
  raised <- capture_warnings(fit <- htrp(capacity ~ arrhenius(temp), cycled, draws = 100))
  expect_match(fit$warnings[["data"]], '`capacity` is NA in 1 row, of cell "C01"')
  expect_equal(sum(grepl("is NA in", raised)), 1)
})

test_that("a lasting recovery at one stress is named, but one bad row or a step down is not", {
  set.seed(1)
  lowered <- function(rows, from, to) {
    within(rows, capacity <- capacity - 0.15 * (cell == "C02" & days >= from & days <= to))
  }
  expect_drop(records_of(lowered(aged(), 60, 120)), "\"C02\" recovered abruptly.*days = 150")
  expect_drop(records_of(lowered(aged(1:300), 20, 80), checkups = FALSE), "recovered abruptly")
  expect_silent(records_of(lowered(aged(), 120, 120)))
  expect_silent(records_of(lowered(aged(1:300), 20, 23), checkups = FALSE))
  strained <- within(aged(), capacity <- capacity - (cell == "C12" & days <= 120) * days / 600)
  expect_drop(records_of(strained), "\"C12\" recovered abruptly")
  expect_silent(records_of(within(strained, temp[cell == "C12" & days > 120] <- 35)))
})
