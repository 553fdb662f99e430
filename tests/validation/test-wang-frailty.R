inside <- function(bounds, value) bounds[[1]] <= value & value <= bounds[[2]]

# In plain R: when each new cell's trend, which is a z + b times its renewals so far, is 1 / 8.
new_lives <- function(truth, count) {
  at <- as.list(process_parameters(truth$family, coef(truth), cbind(1, 0.5))[1, ])
  shape <- 1 / coef(truth)[["frailty"]]
  vapply(rgamma(count, shape, shape), function(factor) {
    trend <- at$a * factor + at$b * cumsum(c(0, rnorm(400, 1, at$spread)))
    ceiling(70.5 + 10 * approx(trend, 0:400, 1 / 8)$y)
  }, numeric(1))
}

# What the intervals of one simulated test cover. A new cell is tried twenty times.
frailty_coverage <- function(truth, model) {
  cells <- simulate(truth, newdata = paper_layout, cycles = 520)
  fit <- fit_example(cells, sim_1 ~ discharge_c, model = model, frailty = TRUE)
  covers <- function(name, ...) {
    bounds <- tidy(fit, ...)[c("conf.low", "conf.high")]
    setNames(inside(bounds, coef(truth)), paste(name, names(coef(truth))))
  }
  typical <- eop(fit, 0.8, use, replicates = 400)[c("conf.low", "conf.high")]
  new <- simulate(truth, newdata = use[rep(1, 20), , drop = FALSE], cycles = 1000)
  lives <- new_lives(truth, 20)
  life <- predict(fit, use, threshold = 0.8)
  capacity <- predict(fit, cbind(use, cycle = 995.5), what = "capacity")
  plain <- fit_example(cells, sim_1 ~ discharge_c, model = model)
  # Its sigma may extrapolate below zero, and then it has no interval.
  narrow <- tryCatch(predict(plain, use, threshold = 0.8), cyclelife_error = \(error) c(0, 0, 0))
  c(
    if (model == 1) covers("wald", method = "wald"),
    covers("bootstrap", method = "bootstrap", replicates = 400),
    `typical life` = inside(typical, eop(truth, 0.8, use)$estimate),
    `new life` = mean(inside(life[2:3], lives)),
    `new capacity` = mean(inside(capacity[2:3], new$sim_1[new$cycle == 1000])),
    `new life, without a frailty` = mean(inside(narrow[2:3], lives)),
    rejected = anova(plain, fit)[2, "Pr(>Chisq)"] < 0.05
  )
}

# The coverages of so many simulated `tests`, each named by its case and its measure.
frailty_coverages <- function(tests) {
  local_undiagnosed()
  cases <- data.frame(sd = c(0.003, 0.0005, 0.02, 0.003), model = c(1, 1, 1, 2))[sized(1, 1:4), ]
  coefficients <- list(table_3, coef(fit_example(model = 2)))
  set.seed(1)
  unlist(unname(lapply(split(cases, seq_len(nrow(cases))), function(case) {
    coef <- c(coefficients[[case$model]], frailty = case$sd^2)
    truth <- atrp_model(coef, group = 10, burn_in = 70, model = case$model)
    found <- rowMeans(simplify2array(each_of(seq_len(tests), function(test) {
      quietly(frailty_coverage(truth, case$model))
    })))
    label <- paste0("model ", case$model, ", sd ", case$sd)
    keep_results(paste("wang frailty,", label), result_rows(label, "frailty", found))
    covered <- measured(label, found)[!grepl("without|rejected", names(found))]
    setNames(covered, paste0(label, ": ", names(covered)))
  })))
}

tests <- sized(100, 1000)
coverages <- frailty_coverages(tests)

# The recorded coverages that lie outside 92 to 98 %, or on its ends. A typical life and its bounds
# are rounded up to whole groups, and here an interval is only seven groups wide. Model 2's slopes
# lie along a curved ridge, where the percentile bootstrap is a little too narrow.
off_target <- c(
  `model 1, sd 0.003: typical life` = 0.981, `model 2, sd 0.003: typical life` = 0.98,
  `model 2, sd 0.003: bootstrap a1` = 0.92, `model 2, sd 0.003: bootstrap c1` = 0.918
)

test_that("with a frailty, 95 % intervals cover 92 to 98 %, but for the four that are off target", {
  # A hundred tests measure each coverage only to 2 points, but their mean far better.
  covered <- sized(mean(coverages), coverages[setdiff(names(coverages), names(off_target))])
  expect_between(covered, 0.92, 0.98)
})

test_that("target missed: a rounded typical life is covered in 98 %, model 2's slopes in 92 %", {
  recorded <- off_target[intersect(names(off_target), names(coverages))]
  expect_length(recorded, sized(1, 4))
  errors <- sqrt(recorded * (1 - recorded) / tests)
  expect_lt(max(abs(coverages[names(recorded)] - recorded) / errors), 3)
})

test_that("without a frailty, its test rejects no more often than its level", {
  set.seed(2)
  tests <- sized(100, 2000)
  p_values <- unlist(each_of(seq_len(tests), function(test) {
    cells <- simulate(published, newdata = paper_layout, cycles = 520)
    fits <- lapply(c(FALSE, TRUE), \(x) fit_example(cells, sim_1 ~ discharge_c, frailty = x))
    do.call(anova, fits)[2, "Pr(>Chisq)"]
  }))
  rejected <- measured("False findings of a frailty at 5 %", mean(p_values < 0.05))
  keep_results("wang frailty, none", result_rows("8 cells", "frailty", c(rejected = rejected)))
  expect_lte(rejected, 0.05 + 2 * sqrt(0.05 * 0.95 / tests))
})

test_that("on TBSI's cells a frailty raises the coverage", {
  sandia <- read_table("accelerated", "sandia_discharge_rate.csv.xz")
  real <- with(sandia, temperature_c == 25 & abs(capacity_ah / nominal_ah - 0.8) < 0.3)
  sandia <- sandia[real & !duplicated(sandia[c("cell", "cycle")]), ]
  rates <- function(chemistry, threshold) {
    list(cells = sandia[sandia$chemistry == chemistry, ], formula = by_rate, threshold = threshold)
  }
  studies <- list(
    TBSI = list(
      cells = read_tbsi(), formula = capacity_ah / nominal_ah ~ temperature_c, threshold = 0.8
    ),
    `Sandia LFP` = rates("LFP", 0.9), `Sandia NCA` = rates("NCA", 0.8),
    `Sandia NMC` = rates("NMC", 0.8)
  )
  cases <- expand.grid(
    study = sized("TBSI", names(studies)), out = sized("cell", c("cell", "level")),
    model = c("published", "frailty", sized(NULL, "degradation_model()")), stringsAsFactors = FALSE
  )
  set.seed(3)
  rows <- each_result(cases, function(case) {
    study <- studies[[case$study]]
    fit <- suppressMessages(quietly(if (case$model == "degradation_model()") {
      degradation_model(study$formula, study$cells, draws = 200)
    } else {
      atrp(study$formula, study$cells, group = 10, frailty = case$model == "frailty")
    }))
    folds <- if (case$study == "TBSI" && case$out == "cell") 8
    checked <- backtest(fit, study$threshold, case$out, level = 0.9, folds = folds) |>
      quietly() |>
      suppressMessages()
    found <- checked$summary[1, c("covered", "missed", "undecided", "relative_width")]
    result_rows(paste0(case$study, ", ", case$out), case$model, found)
  })
  keep_results("wang real cells", rows)
  covered <- sapply(c("published", "frailty"), function(model) {
    result_of(rows, case = "TBSI, cell", model, measure = "covered")
  })
  measured("TBSI's cells covered, without and with a frailty", covered)
  expect_gt(covered[["frailty"]], covered[["published"]])
})
