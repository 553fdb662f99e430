# Real studies with a few check-ups. CI runs some of the forecasts, and LONG=1 all of them.

fit_study <- function(study, rows) {
  aloud(degradation_model(
    study$formula, study$cells[rows, ], study$time, study$cycling, draws = sized(200, 1000)
  ))
}

# Forecasts each `asked` row's response from the `seen` rows. The naive forecast is the cell's last
# seen response or, for an unseen cell, the mean of the seen cells' last.
forecast_rows <- function(study, seen, asked, profile = NULL) {
  new <- study$cells[asked, ]
  last <- study$cells[seen, ][!duplicated(study$cells$cell[seen], fromLast = TRUE), ]
  own <- all(new$cell %in% last$cell)
  found <- aloud(predict(
    fit_study(study, seen), new, 0.9, what = "response", conditional = own, profile = profile
  ))
  cbind(found, truth = new$y, naive = if (own) last$y[match(new$cell, last$cell)] else mean(last$y))
}

judged <- function(label, found) {
  with(found, recorded("check-ups", label, c(
    covered = sum(.pred_lower <= truth & truth <= .pred_upper), of = length(truth),
    width = median(.pred_upper - .pred_lower), error = mean(abs(.pred - truth)),
    naive = mean(abs(naive - truth))
  )))
}

stresses <- "arrhenius(temperature_c) + soc"
storage_studies <- list(
  `Naumann's capacities` = function() read_study("naumann", "capacity_rel", stresses, 0.95),
  `Naumann's resistances` = function() read_study("naumann", "resistance_rel", stresses, 1.1),
  DENSO = function() {
    cycling <- efc ~ arrhenius(temperature_c) + soc + dod
    read_study("denso", "capacity_rel", stresses, 0.9, cycling = cycling)
  }
)

for (name in names(storage_studies)) {
  test_that(paste("the last check-ups are covered, and nearer than the naive forecast:", name), {
    set.seed(1)
    study <- storage_studies[[name]]()
    last <- !duplicated(study$cells$cell, fromLast = TRUE)
    cool <- study$cells$temperature_c <= 25
    early <- study$cells$days <= 295
    found <- rbind(
      judged(paste0(name, ", cool cells out"), forecast_rows(study, !cool, cool & last)),
      judged(paste0(name, ", from day 295"), forecast_rows(study, early, last & !early))
    )
    expect_gte(min(found[, "covered"] / found[, "of"]), 0.7)
    expect_true(all(found[, "error"] < found[, "naive"]))
  })
}

test_that("UConn's cells are covered after their current is lowered", {
  set.seed(1)
  study <- read_study("uconn", "capacity_rel", "log(current_a)", 0.7)
  fold <- as.integer(factor(study$cells$condition)) %% 4
  since <- ave(study$cells$phase == 2, study$cells$cell, FUN = cumsum)
  found <- do.call(rbind, each_of(sized(0:1, 0:3), function(k) {
    asked <- fold == k & since %in% c(3, 12)
    lowered <- data.frame(days = 0, current_a = 0.6)
    cbind(forecast_rows(study, fold != k | since == 0, asked, lowered), ahead = since[asked])
  }))
  for (ahead in c(3, 12)) {
    scores <- judged(paste("UConn,", ahead, "check-ups on"), found[found$ahead == ahead, ])
    expect_gte(scores[["covered"]] / scores[["of"]], sized(0.7, 0.8))
    expect_lte(scores[["width"]], if (ahead == 3) 0.18 else 0.42)
  }
})

test_that("Baumhofer's lives are covered from a test that stopped as their knees began", {
  set.seed(1)
  study <- read_study("baumhofer", "capacity_ah / 1.85", "1", 0.8, "cycle")
  knee <- degradation_model(study$formula, study$cells, study$time)
  stopped <- backtested("Baumhofer, stopped at 800", knee, 0.8, "none", 800)
  expect_gte(stopped$summary$covered[[1]], 43)
})

test_that("whole knees are covered, and a life that needs many times the fade is warned of", {
  set.seed(1)
  knee <- fit_study(read_study("baumhofer", "capacity_ah / 1.85", "1", 0.8, "cycle"), TRUE)
  left_out <- backtested("Baumhofer, cells out", knee, 0.8, folds = sized(2, 4))
  expect_gte(left_out$summary$picp[[1]], 0.8)
  expect_equal(left_out$unsupported, 0)
  isu <- read_study("isu", "capacity_rel", "log(charge_c) + log(discharge_c) + log(dod)", 0.8)
  young <- fit_study(isu, isu$cells$days <= 12 & isu$cells$split == "training")
  mild <- isu$cells[which.min(isu$cells$dod), ]
  expect_unsupported(predict(young, mild, threshold = 0.8), "far beyond the observed") |> aloud()
})

test_that("the textbooks' degradation tests give their answers", {
  set.seed(1)
  book <- function(name) read_table("textbook", paste0(name, ".csv"))
  device <- degradation_model(
    power_drop_db ~ arrhenius(temperature_c), book("device_b"), "hours",
    curve = "saturating", unit = "unit"
  )
  expect_lt(abs(recorded("textbook", "Device B", c(energy = coef(device)[[2]])) - 0.667), 0.04)
  life <- aloud(eop(device, -0.5, data.frame(temperature_c = 80)))
  expect_between(184000, measured("its life at 80 C", life[-1])$conf.low, life$conf.high)
  laser <- degradation_model(
    current_increase_percent ~ 1, book("gaas_laser"), "hours", curve = "linear", unit = "unit"
  )
  median_life <- c(life = predict(laser, threshold = 10)$.pred)
  expect_close(recorded("textbook", "lasers", median_life), 4994, 0.05)
  bond <- expect_silent(degradation_model(
    strength ~ arrhenius(temperature_c), book("adhesive_bond_b"), "hours", unit = NULL
  ))
  expect_gt(min(measured("adhesive bond, eV", confint(bond, 2))), 0)
})

# These records are so precise that the two losses can share some of them in several ways.
if (sized(FALSE, TRUE)) {
  test_that("target missed: on two clocks KIT's chains keep to modes, whose lives nearly agree", {
    cells <- subset(read_table("checkups", "kit.csv"), kind != "profile")
    cells$efc[cells$kind == "storage"] <- 0
    set.seed(1)
    fit <- aloud(degradation_model(
      capacity_rel ~ arrhenius(temperature_c) + soc, cells[!is.na(cells$efc), ], "days",
      efc ~ arrhenius(temperature_c) + soc + dod + charge_c
    ))
    draws <- watched_draws(fit)
    is_life <- startsWith(colnames(draws), "life at")
    apart <- apply(draws[, is_life], 2, \(x) diff(range(apply(matrix(x, ncol = 4), 2, median))))
    rhat <- fit$sampling$mixing$rhat
    found <- recorded("check-ups", "KIT on two clocks", c(
      cells = length(fit$cells), lives = max(rhat[is_life]), all = max(rhat),
      apart = expm1(max(apart))
    ))
    expect_true("convergence" %in% names(fit$warnings) || found[["all"]] <= 1.05)
    expect_lt(found[["apart"]], 0.1)
  })
}
