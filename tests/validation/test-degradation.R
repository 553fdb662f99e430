# Every-cycle tests. CI has time for fewer draws and folds than LONG=1.

sandia_checks <- function(chemistry) {
  cells <- read_table("accelerated", "sandia_discharge_rate.csv.xz")
  formula <- capacity_ah / nominal_ah ~ arrhenius(temperature_c) + log(discharge_c)
  set.seed(1)
  fit <- fit_cycles(formula, cells[cells$chemistry == chemistry, ])
  label <- function(check) paste0("Sandia ", chemistry, ", ", check)
  list(
    cells = backtested(label("cells out"), fit, 0.8, folds = sized(4, NULL)),
    stopped = backtested(label("stopped at 700"), fit, 0.8, stop_at = 700, folds = sized(4, NULL)),
    levels = backtested(label("levels out"), fit, 0.8, "level")
  )
}

for (chemistry in c("NCA", sized(NULL, "NMC"))) {
  test_that(paste("the intervals hold on Sandia's uncleaned", chemistry, "cells"), {
    for (checked in sandia_checks(chemistry)) expect_gte(checked$summary$picp[[1]], 0.8)
  })
}

# Most of these cells never fail, and an interval that they have not outlived shows nothing.
test_that("target missed: three of Sandia's LFP lives lie outside; stopped, four, with a warning", {
  checks <- sandia_checks("LFP")
  for (checked in checks[c("cells", "levels")]) {
    expect_lte(checked$summary$missed[[1]], 3)
    expect_gte(checked$summary$covered[[1]], 4)
  }
  # Leaving out one cell at a time covers fewer of these lives than four folds do.
  expect_lte(checks$stopped$summary$missed[[1]], sized(3, 4))
  expect_gte(checks$stopped$summary$covered[[1]], sized(4, 2))
  expect_equal(checks$stopped$unsupported, checks$stopped$refits)
})

test_that("the intervals hold on Severson's cells", {
  lives <- read_table("severson", "cells.csv")
  cells <- merge(
    read_table("severson", "summary.csv.xz")[c("cell", "cycle", "discharge_capacity_ah")], lives
  )
  set.seed(1)
  fit <- fit_cycles(discharge_capacity_ah ~ c1_rate_c + c2_rate_c, cells)
  checks <- list(
    backtested("Severson, cells out", fit, 0.88, folds = sized(2, 10), lives = lives),
    backtested(
      "Severson, stopped at 700", fit, 0.88, stop_at = 700, folds = sized(2, 10), lives = lives
    ),
    backtested("Severson, levels out", fit, 0.88, "level", folds = sized(2, 10), lives = lives)
  )
  for (checked in checks) expect_gte(checked$summary$picp[[1]], 0.8)
})

designs <- list(
  constant = rep(c(30, 40, 50, 60), each = 4),
  step = rep(lapply(list(c(30, 50), c(40, 60), c(50, 30), c(60, 40)), rep, c(300, 400)), 4)
)

for (design in names(designs)) {
  test_that(paste("simulated tests at", design, "stress are recovered and covered"), {
    set.seed(1)
    tested <- data.frame(temperature_c = c(30, 40, 50, 60))
    lives <- vapply(tested$temperature_c, knee_lives, numeric(500), cells = 500, cycles = 1500)
    typical <- knee_life(tested$temperature_c)
    tests <- sized(24, 100)
    found <- future.apply::future_replicate(tests, {
      cells <- knee_test(designs[[design]], 700)
      fit <- fit_cycles(capacity ~ arrhenius(temperature_c), cells, threads = 1)
      new <- predict(fit, tested, 0.9, 0.8, threads = 1)
      mean <- eop(fit, 0.8, tested, 0.9, threads = 1)
      energy <- tidy(fit, 0.9)[2, ]
      c(
        mean(t(lives) >= new$.pred_lower & t(lives) <= new$.pred_upper),
        mean(mean$conf.low <= typical & typical <= mean$conf.high),
        energy$conf.low < knee_truth$energy && knee_truth$energy < energy$conf.high,
        energy$estimate / knee_truth$energy
      )
    })
    found <- setNames(rowMeans(found), c("new life", "typical life", "energy", "energy over truth"))
    recorded("simulated knees", design, c(found, tests = tests))
    expect_between(found[[1]], 0.87, 0.95)
    # Each test gives the typical life few independent trials, so the short run allows for chance.
    expect_gte(found[[2]], sized(0.83, 0.87))
    # After steps that interval is known to be too wide; see vignette("validation").
    if (design == "constant") expect_lte(found[[2]], sized(0.98, 0.95))
    expect_between(found[[4]], 0.93, 1.07)
  })
}

# The coolest cells' life lies beyond the test's end, on a curve that is not of the model's family.
if (sized(FALSE, TRUE)) {
  test_that("a thousand cells do not drag the shape that none of the coolest has shown", {
    set.seed(1)
    cells <- knee_test(rep(c(30, 40, 50, 60), 250), 700)
    fit <- fit_cycles(capacity ~ arrhenius(temperature_c), cells)
    errors <- measured("many cells", eop(fit, 0.8)$estimate / knee_life(c(30, 40, 50, 60)))
    expect_close(errors, rep(1, 4), 0.02)
  })
}
