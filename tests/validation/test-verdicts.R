needs <- function(life) list(life = life, p = 0.1, confidence = 0.9)

# Each cell's first stresses, its clocks at its last row, and its life: when it passed the
# threshold for good. A cell that changed its stress before then has none at its condition.
lasting_crossings <- function(study, stresses, clocks) {
  do.call(rbind, lapply(split(study$cells, study$cells$cell), function(rows) {
    is_past <- (rows$y - study$threshold) * (rows$y[[1]] - study$threshold) < 0
    past <- which(rev(cumprod(rev(is_past))) == 1)[1]
    steady <- !is.na(past) && nrow(unique(cbind(any = 0, rows[seq_len(past), stresses]))) == 1
    around <- past - 1:0
    life <- if (steady) approx(rows$y[around], rows[around, study$time], study$threshold)$y else Inf
    cbind(rows[c("condition", stresses)][1, , drop = FALSE], tail(rows[clocks], 1), life)
  }))
}

# At each condition, the requirement is the least life that more than half of its cells fell short
# of. A longer one is harder still to meet.
check_honesty <- function(name, study) {
  fit <- aloud(degradation_model(study$formula, study$cells, study$time, study$cycling))
  clocks <- c(if (!is.null(study$cycling)) c(study$time, all.vars(study$cycling[[2]])))
  stresses <- setdiff(c(all.vars(study$formula[[3]]), all.vars(study$cycling)), clocks)
  study$cells$condition <- study$cells[["condition"]] %||%
    do.call(paste, c("at", study$cells[stresses]))
  lives <- lasting_crossings(study, stresses, clocks)
  found <- lapply(split(lives, lives$condition), function(cells) {
    middle <- cells[order(cells$life)[[nrow(cells) %/% 2 + 1]], ]
    if (is.finite(middle$life)) {
      use <- middle[c(stresses, clocks)]
      judged <- quietly(verdict(fit, use, needs(1.001 * middle$life), study$threshold))
      data.frame(met = judged$verdict == "met", by_bound = judged$margin >= 0)
    }
  })
  found <- do.call(rbind, c(list(data.frame(met = logical(), by_bound = logical())), found))
  recorded("verdicts", name, c(conditions = nrow(found), colSums(found)))
}

some_cells <- function(study, keep) {
  study$cells <- study$cells[eval(substitute(keep), study$cells), ]
  study
}

honesty_studies <- function() {
  stored <- function(name, threshold, response = "capacity_rel", ...) {
    read_study(name, response, "arrhenius(temperature_c) + soc", threshold, ...)
  }
  quick <- list(
    Naumann = stored("naumann", 0.95),
    Lam = stored("lam", 0.8)
  )
  by_rates <- "log(charge_c) + log(discharge_c)"
  isu <- function(time) read_study("isu", "capacity_rel", paste(by_rates, "+ log(dod)"), 0.8, time)
  cycled <- paste("arrhenius(temperature_c) + soc + dod +", by_rates)
  sized(quick, c(quick, list(
    Baumhofer = read_study("baumhofer", "capacity_ah / 1.85", "1", 0.8, "cycle"),
    `Naumann, resistance` = stored("naumann", 1.1, "resistance_rel"),
    DENSO = some_cells(
      stored("denso", 0.9, cycling = efc ~ arrhenius(temperature_c) + soc + dod), cell != "D29"
    ),
    ISU = some_cells(isu("days"), split != ""), `ISU, by throughput` = isu("throughput_ah"),
    UConn = read_study("uconn", "capacity_rel", "log(current_a)", 0.7),
    WMG = stored("wmg_storage", 0.8),
    `KIT, stored` = some_cells(stored("kit", 0.8), kind == "storage"),
    `KIT, cycled` = some_cells(
      read_study("kit", "capacity_rel", cycled, 0.85, "efc"), kind == "cycling"
    ),
    `RWTH, resistance` = read_study("rwth", "resistance_rel", "1", 1.5, "cycle")
  )))
}

test_that("no verdict is met for a B10 that most cells of its condition fell short of", {
  set.seed(1)
  studies <- honesty_studies()
  found <- sapply(names(studies), function(name) check_honesty(name, studies[[name]]))
  expect_gt(sum(found["conditions", ]), 10)
  expect_equal(names(which(found["met", ] > 0)), character())
})

# Four cells at each level lose a fifth at their lives, which are lognormal with 0.5 eV.
clean_life <- function(celsius) 1500 * exp(0.5 * (inverse_kt(celsius) - inverse_kt(25)))

clean_test <- function(levels) {
  cells <- data.frame(cell = seq_len(4 * length(levels)), temperature_c = rep(levels, each = 4))
  cells$life <- clean_life(cells$temperature_c) * exp(rnorm(nrow(cells), sd = 0.08))
  rows <- merge(cells, data.frame(days = seq(0, 360, 30)))
  rows$capacity <- 1 - 0.2 * (rows$days / rows$life)^0.7 + rnorm(nrow(rows), sd = 0.001)
  rows
}

test_that("on clean tests half the true B10 is met, and the bound holds", {
  set.seed(1)
  count <- sized(12, 200)
  levels <- c(35, 45, 55)
  b10 <- clean_life(levels) * exp(0.08 * qnorm(0.1))
  found <- do.call(rbind, each_of(seq_len(count), function(k) {
    fit <- aloud(degradation_model(by_storage, clean_test(levels), "days"))
    judged <- do.call(rbind, Map(function(temperature_c, life) {
      quietly(verdict(fit, data.frame(temperature_c), needs(life / 2), 0.8))
    }, levels, b10))
    data.frame(met = judged$verdict == "met", holds = judged$conf.low <= b10, level = levels)
  }))
  shares <- recorded("verdicts", "clean tests", c(colMeans(found[1:2]), tests = count))
  measured("the bound holds, by level", tapply(found$holds, found$level, mean))
  expect_gte(min(tapply(found$met, found$level, mean)), 0.9)
  # The target is for 200 tests. A shorter run gets two of its standard errors as well.
  slack <- sized(2 * sqrt(0.09 / count), 0)
  expect_between(shares[["holds"]], 0.85 - slack, 0.98 + slack)
})
