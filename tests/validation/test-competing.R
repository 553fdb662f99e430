# The first of two limits, on real cells and in simulation.

test_that("the first failures of RWTH's cells are covered when they are left out", {
  set.seed(1)
  cells <- read_table("checkups", "rwth.csv")
  limits <- c(capacity = 0.8, resistance = 1.2)
  life <- function(formula, limit) quietly(observed_life(formula, cells, limit, checkups = TRUE))
  lives <- cbind(
    capacity = life(capacity_rel ~ 1, 0.8)$life, resistance = life(resistance_rel ~ 1, 1.2)$life
  )
  first <- apply(lives, 1, min)
  joined <- function(rows) {
    fit <- function(formula) quietly(degradation_model(formula, rows, draws = sized(200, 1000)))
    competing_risks(
      capacity = fit(capacity_rel ~ 1), resistance = fit(resistance_rel ~ 1), threshold = limits
    )
  }
  names <- sort(unique(cells$cell))
  folds <- split(seq_along(names), seq_along(names) %% sized(3, 8))
  rows <- do.call(rbind, each_of(folds, function(out) {
    found <- aloud(predict(joined(cells[!cells$cell %in% names[out], ]), level = 0.9))
    data.frame(found, life = first[out], naive = median(first[-out]), row.names = NULL)
  }))
  expect_gte(recorded("competing", "RWTH", life_scores(rows, rows$life))$picp, 0.85)

  whole <- joined(cells)
  correlation <- tidy(whole)[startsWith(tidy(whole)$term, "correlation"), ]
  share <- cause_shares(whole, time = 3 * max(first))[1, ]
  seen <- c(cor(log(lives))[1, 2], mean(lives[, "capacity"] == first))
  found <- rbind(correlation[-1], share[names(correlation)[-1]])
  for (k in 1:2) {
    case <- c("RWTH, correlation", "RWTH, capacity first")[[k]]
    recorded("competing", case, c(found[k, -2], seen = seen[[k]]))
    expect_true(found$conf.low[[k]] < seen[[k]] && seen[[k]] < found$conf.high[[k]])
  }
})

for (correlation in c(0, 0.9)) {
  test_that(paste("B10 is right on average, at a correlation of", correlation), {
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
  })
}
