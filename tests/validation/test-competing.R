# The first of two limits, on real cells and in simulation.

rwth_lives <- function(cells, time) {
  life <- function(formula, limit) {
    quietly(observed_life(formula, cells, limit, time = time, checkups = TRUE))$life
  }
  cbind(capacity = life(capacity_rel ~ 1, 0.8), resistance = life(resistance_rel ~ 1, 1.2))
}

fit_rwth <- function(cells, time) {
  fit <- function(formula) {
    quietly(degradation_model(formula, cells, time, draws = sized(200, 1000)))
  }
  competing_risks(
    capacity = fit(capacity_rel ~ 1), resistance = fit(resistance_rel ~ 1),
    threshold = c(capacity = 0.8, resistance = 1.2)
  )
}

test_that("the first failures of RWTH's cells are covered when they are left out", {
  cells <- read_table("checkups", "rwth.csv")
  names <- sort(unique(cells$cell))
  for (time in sized("days", c("days", "cycle"))) {
    set.seed(1)
    first <- apply(rwth_lives(cells, time), 1, min)
    rows <- do.call(rbind, each_of(split(1:48, 1:48 %% sized(4, 8)), function(out) {
      both <- fit_rwth(cells[!cells$cell %in% names[out], ], time)
      found <- aloud(predict(both, level = 0.9))
      both$scores[] <- 0:1
      plain <- aloud(predict(both, level = 0.9))
      plain <- plain$.pred_lower <= first[out] & first[out] <= plain$.pred_upper
      data.frame(found, life = first[out], naive = median(first[-out]), plain, row.names = NULL)
    }))
    found <- c(life_scores(rows, rows$life), plain = mean(rows$plain))
    expect_gte(recorded("competing", paste("RWTH,", time), found)$picp, 0.85)
  }
})

test_that("RWTH's correlation, and how often its capacity comes first, are those of the cells", {
  set.seed(1)
  cells <- read_table("checkups", "rwth.csv")
  lives <- rwth_lives(cells, "cycle")
  both <- fit_rwth(cells, "cycle")
  columns <- c("estimate", "conf.low", "conf.high")
  found <- rbind(tail(tidy(both), 1)[columns], cause_shares(both, time = 5000)[1, columns])
  found$seen <- c(cor(log(lives))[1, 2], mean(lives[, "capacity"] < lives[, "resistance"]))
  recorded("competing", "RWTH, correlation", found[1, ])
  recorded("competing", "RWTH, capacity first", found[2, ])
  expect_true(all(found$conf.low < found$seen & found$seen < found$conf.high))
})

test_that("B10 is right on average, whether or not the limits are correlated", {
  for (correlation in c(0, 0.9)) {
    set.seed(1)
    z <- uniroot(function(z) either_failed(z, correlation) - 0.1, c(-3, 0))$root
    truth <- 1000 * exp(0.5 * z)
    found <- each_result(seq_len(sized(2, 30)), function(run) {
      both <- quietly(fit_two_limits(two_limits(200, correlation), draws = sized(100, 400)))
      life <- quietly(b_life(both, level = 0.9))
      c(
        bias = life$estimate / truth - 1, covered = life$conf.low < truth && truth < life$conf.high,
        correlation = unname(tail(coef(both), 1)),
        naive = quietly(b_life(both$causes$capacity, threshold = 0.8))$estimate / truth - 1
      )
    })
    found <- recorded("competing", paste("correlation", correlation), colMeans(found))
    expect_lt(abs(found[["bias"]]), sized(0.12, 0.05))
    expect_lt(abs(found[["correlation"]] - correlation), sized(0.15, 0.05))
  }
})
