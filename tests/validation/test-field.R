# Units outside the fit, noise by source, and recalibration. CI runs fewer folds and simulations.

unit_studies <- list(
  ISU = function() {
    c(
      read_study("isu", "capacity_rel", "log(charge_c) + log(discharge_c) + log(dod)", 0.7),
      age = 50
    )
  },
  KIT = function() {
    terms <- "arrhenius(temperature_c) + soc + dod + log(charge_c)"
    study <- read_study("kit", "capacity_rel", terms, 0.8, "efc")
    study$cells <- subset(study$cells, kind == "cycling")
    c(study, age = 200)
  }
)

fit_units <- function(study, cells, ...) {
  quietly(degradation_model(study$formula, cells, study$time, ...))
}

test_that("units of conditions that were left out are covered", {
  for (name in sized("ISU", names(unit_studies))) {
    set.seed(1)
    study <- unit_studies[[name]]()
    cells <- study$cells
    lives <- quietly(observed_life(y ~ 1, cells, study$threshold, time = study$time))
    lives <- lives[lives$failed & lives$life > study$age, ]
    fold <- as.integer(factor(cells$condition)) %% sized(2, 5)
    rows <- do.call(rbind, each_of(sized(0, 0:4), function(k) {
      young <- cells[fold == k & cells$cell %in% lives$cell & cells[[study$time]] <= study$age, ]
      fit <- fit_units(study, cells[fold != k, ], draws = sized(200, 1000))
      found <- aloud(predict(fit, level = 0.9, threshold = study$threshold, history = young))
      stresses <- reformulate(all.vars(study$formula[[3]]), "y")
      fleet <- quietly(
        fleet_model(stresses, cells[fold != k, ], study$threshold, time = study$time)
      )
      rows <- rbind(
        cbind(found, model = "history"),
        cbind(quietly(predict(fleet, young, 0.9)), model = "fleet"),
        cbind(
          found[1], model = "new cell",
          quietly(predict(fit, young[match(found$cell, young$cell), ], 0.9, study$threshold))
        )
      )
      cbind(merge(rows, lives), naive = median(lives$life[!lives$cell %in% young$cell]))
    }))
    found <- Map(function(own, model) {
      recorded("units", name, c(life_scores(own, own$life), of = nrow(own)), model)
    }, split(rows, rows$model), sort(unique(rows$model)))
    expect_gte(found$history$picp, 0.85)
    expect_lt(found$history$mape, found$history$naive)
  }
})

# One unit of each of some conditions, which the first fit has not seen.
refit_differences <- function(study, units, draws) {
  cells <- study$cells
  do.call(rbind, each_of(units, function(unit) {
    others <- cells[cells$condition != cells$condition[match(unit, cells$cell)], ]
    young <- cells[cells$cell == unit & cells[[study$time]] <= study$age, ]
    ask <- function(fit, ...) {
      quietly(predict(fit, ..., level = 0.9, threshold = study$threshold, what = "remaining"))
    }
    fits <- lapply(list(others, rbind(others, young)), fit_units, study = study, draws = draws)
    own <- ask(fits[[1]], history = young)
    refit <- ask(fits[[2]], data.frame(cell = unit))
    width <- function(x) x$.pred_upper - x$.pred_lower
    c(
      abs(c(median = own$.pred / refit$.pred, width = width(own) / width(refit)) - 1),
      mixed = all(sapply(fits, function(fit) glance(fit)$rhat) < 1.05)
    )
  }))
}

test_that("a unit's remaining life is that of a refit, where both have mixed", {
  set.seed(1)
  stored <- read_study("naumann", "capacity_rel", "arrhenius(temperature_c) + soc", 0.85)
  studies <- c(list(Naumann = c(stored, age = 300)), sized(NULL, lapply(unit_studies, \(x) x())))
  for (name in names(studies)) {
    study <- studies[[name]]
    lives <- quietly(observed_life(y ~ 1, study$cells, study$threshold, time = study$time))
    working <- lives$cell[lives$life > study$age]
    units <- working[round(seq(1, length(working), length.out = sized(2, 6)))]
    differences <- refit_differences(study, units, 2000)
    mixed <- differences[, "mixed"] == 1
    found <- recorded("refits", name, c(
      apply(differences[mixed, 1:2, drop = FALSE], 2, max), mixed = sum(mixed),
      any = apply(differences[, 1:2], 2, max)
    ))
    expect_gte(sum(mixed), 2)
    expect_lt(found[["median"]], 0.05)
    expect_lt(found[["width"]], 0.1)
  }
})

test_that("forty noisy units leave the B10 of Naumann's laboratory within a tenth", {
  set.seed(1)
  cells <- read_table(
    "checkups", "naumann.csv"
  )[c("cell", "days", "temperature_c", "soc", "capacity_rel")]
  fit <- function(data, ...) {
    quietly(degradation_model(capacity_rel ~ arrhenius(temperature_c) + soc, data, "days", ...))
  }
  use <- data.frame(temperature_c = 25, soc = 0.5)
  b10 <- function(fit) quietly(b_life(fit, use, threshold = 0.8))$estimate
  alone <- fit(cells)
  units <- data.frame(
    cell = paste0("F", 1:40), days = runif(40, 200, 1500), temperature_c = runif(40, 15, 30),
    soc = 0.5
  )
  middle <- quietly(predict(alone, units, what = "response"))$.pred
  true <- 1 - (1 - middle) * exp(rnorm(40, sd = 0.07))
  noisy <- true + rnorm(40, sd = 0.015)
  kinds <- list(
    plain = noisy, `rounded and capped` = pmin(round(noisy, 2), 1),
    wild = replace(noisy, 1:4, c(0.5, 0.08, 1.3, 0.7))
  )
  changes <- do.call(cbind, each_of(kinds[sized(3, 1:3)], function(readings) {
    all <- rbind(
      cbind(cells, source = "laboratory", sd = NA),
      cbind(units, capacity_rel = readings, source = "field", sd = 0.015)
    )
    lives <- c(labels = b10(fit(all, noise = "source")), known = b10(fit(all, noise = "sd")))
    c(lives, ignored = sized(NULL, b10(fit(all)))) / b10(alone) - 1
  }))
  for (kind in colnames(changes)) recorded("noise", kind, changes[, kind])
  expect_lt(max(abs(changes[c("labels", "known"), ])), 0.1)
})

test_that("fifty claims halve the interval of B10, which still covers", {
  duty <- duty_cycle(seasons)
  for (scatter in sized(0.15, c(0.15, 0.4))) {
    runs <- sized(6, if (scatter == 0.15) 200 else 100)
    set.seed(1)
    truth <- in_seasons(seasonal_life() / 1.6 * exp(scatter * qnorm(0.1)))
    found <- each_result(seq_len(runs), function(run) {
      fit <- quietly(fit_field(draws = sized(200, 400)))
      claims <- first_claims(seasonal_life() / 1.6, scatter)
      after <- suppressMessages(quietly(recalibrate(fit, claims, 0.8, duty)))
      ask <- function(fit) quietly(b_life(fit, threshold = 0.8, level = 0.9, profile = duty))
      rows <- rbind(ask(fit), ask(after))
      with(rows, c(
        covered = conf.low <= truth & truth <= conf.high, error = abs(estimate / truth - 1),
        narrowing = (conf.high - conf.low)[[2]] / (conf.high - conf.low)[[1]],
        warned = "field" %in% names(after$warnings)
      ))
    })
    summary <- c(colMeans(found), widest = max(found[, "narrowing"]))
    recorded("claims", paste("scatter", scatter), summary)
    expect_gte(summary[["covered2"]], sized(0.6, 0.85))
    expect_lte(summary[["covered2"]], sized(1, 0.97))
    expect_lt(summary[["widest"]], 0.5)
  }
})

test_that("the younger cars of the owners' survey improve the forecasts of the older", {
  set.seed(1)
  service <- function(name) read.csv(data_file("service", name))
  fit <- fit_cycles(
    capacity_rel ~ arrhenius(temperature_c) + soc, service("blast_lfp_test.csv"), time = "days",
    cycling = efc ~ arrhenius(temperature_c) + dod + log(charge_c)
  )
  # The survey has no stresses, so these are guesses, and the gap must make up for them.
  cars <- transform(
    subset(service("owners_survey.csv"), months > 0), days = 30.44 * months, temperature_c = 20,
    soc = 0.7, dod = 0.5, charge_c = 0.3
  )
  old <- cars[cars$months > 24, ]
  young <- cars[cars$months <= 24, ]
  learnt <- aloud(recalibrate(fit, young))
  print(learnt)
  # A reading has the bias and the noise that the forecast of the capacity leaves out.
  scores <- function(fit) {
    found <- quietly(predict(fit, old, what = "response", type = "distribution"))
    draws <- do.call(cbind, distributional::parameters(found)$x)
    field <- learnt$draws$field[, rep_len(seq_len(ncol(learnt$draws$field)), nrow(draws))]
    if (!is.null(fit$field)) draws <- draws * exp(-field["bias", ])
    draws <- draws + rnorm(length(draws), sd = field["sigma_white_field", ])
    limits <- apply(draws, 2, quantile, c(0.05, 0.5, 0.95))
    c(
      covered = mean(limits[1, ] <= old$capacity_rel & old$capacity_rel <= limits[3, ]),
      error = 100 * mean(abs(limits[2, ] - old$capacity_rel)),
      width = 100 * median(limits[3, ] - limits[1, ]), of = nrow(old),
      naive = 100 * mean(abs(median(young$capacity_rel[young$months > 18]) - old$capacity_rel))
    )
  }
  before <- recorded("owners", "laboratory alone", scores(fit))
  after <- recorded("owners", "with the younger cars", scores(learnt))
  expect_lt(after[["error"]], min(before[["error"]], after[["naive"]]))
  expect_gte(after[["covered"]], 0.85)
})
