backtested <- function(label, fit, threshold, ...) {
  checked <- backtest(fit, threshold, level = 0.9, ...)
  measured(
    paste(label, "(covered, missed, undecided, width)"),
    checked$summary[1, c("covered", "missed", "undecided", "relative_width")]
  )
  checked
}

test_that("the intervals hold on TBSI, where the published model's do not", {
  fit <- htrp(by_temperature, read_tbsi())
  each <- backtested("TBSI, each cell out", fit, 0.8)$summary[1, ]
  expect_gte(each$covered, 26)
  expect_lte(each$relative_width, 0.2)
  stopped <- backtested("TBSI, stopped at 700", fit, 0.8, stop_at = 700)$summary[1, ]
  expect_gte(stopped$covered, 26)
  expect_lte(stopped$relative_width, 0.45)
  coolest <- backtested("TBSI, 25 C out", fit, 0.8, "level", at = room)$cells
  expect_gte(sum(coolest$outcome == "covered"), 7)
  expect_lte(measured("upper / lower", coolest$.pred_upper[[1]] / coolest$.pred_lower[[1]]), 2.5)
  paper <- atrp(capacity_ah / nominal_ah ~ temperature_c, read_tbsi(), group = 10)
  expect_lt(backtested("TBSI, atrp()", paper, 0.8)$summary$covered[[1]], 16)
})

for (chemistry in c("LFP", "NCA", "NMC")) {
  test_that(paste("the intervals hold on Sandia's uncleaned", chemistry, "cells"), {
    cells <- read_table("accelerated", "sandia_discharge_rate.csv.xz")
    formula <- capacity_ah / nominal_ah ~ arrhenius(temperature_c) + log(discharge_c)
    fit <- suppressWarnings(
      htrp(formula, cells[cells$chemistry == chemistry, ]), "cyclelife_warning"
    )
    checks <- list(
      backtested(paste(chemistry, "each cell out"), fit, 0.8, folds = sized(5, NULL)),
      backtested(
        paste(chemistry, "stopped at 700"), fit, 0.8, stop_at = 700, folds = sized(5, NULL)
      ),
      backtested(paste(chemistry, "each level out"), fit, 0.8, "level")
    )
    for (checked in checks) expect_gte(checked$summary$not_missed[[1]], 0.8)
  })
}

test_that("the intervals hold on Severson's cells", {
  lives <- read_table("severson", "cells.csv")
  cells <- merge(
    read_table("severson", "summary.csv.xz")[c("cell", "cycle", "discharge_capacity_ah")], lives
  )
  fit <- suppressWarnings(
    htrp(discharge_capacity_ah ~ c1_rate_c + c2_rate_c, cells), "cyclelife_warning"
  )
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
    truth <- with(knee_truth, c(energy, sd_life, sigma, rho))
    found <- future.apply::future_replicate(sized(50, 300), {
      fit <- htrp(
        capacity ~ arrhenius(temperature_c), knee_test(designs[[design]], 700), threads = 1
      )
      new <- predict(fit, tested, 0.9, 0.8, threads = 1)
      mean <- eop(fit, 0.8, tested, 0.9, threads = 1)
      table <- tidy(fit, 0.9)
      terms <- c("arrhenius(temperature_c)", "sd_cell_life", "sigma", "rho")
      table <- table[match(terms, table$term), ]
      c(
        mean(t(lives) >= new$.pred_lower & t(lives) <= new$.pred_upper),
        mean(mean$conf.low <= typical & typical <= mean$conf.high),
        table$conf.low < truth & truth < table$conf.high, table$estimate / truth
      )
    })
    found <- rowMeans(found)
    measured(paste(design, "coverage of new and typical life"), found[1:2])
    expect_between(found[[1]], 0.87, 0.95)
    # Each test gives the typical life few independent trials, so the short run allows for chance.
    expect_between(found[[2]], sized(0.83, 0.87), sized(0.98, 0.95))
    measured("coverage of energy, spread of life, sigma, rho", found[3:6])
    expect_between(measured("their estimates over the truth", found[7:10]), 0.93, 1.07)
  })
}

test_that("a thousand cells do not drag the shape that none of the coolest has shown", {
  set.seed(1)
  fit <- htrp(capacity ~ arrhenius(temperature_c), knee_test(rep(c(30, 40, 50, 60), 250), 700))
  expect_close(eop(fit, 0.8)$estimate, knee_life(c(30, 40, 50, 60)), 0.02)
})
