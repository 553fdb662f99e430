# Every model that takes a formula, on a response `y` and a column `x` from 1 to 5. Each has its
# `data`, a function to `fit` a formula, and one to `ask` a fit about new rows.
formula_cases <- function() {
  withr::local_seed(1, .rng_kind = "Mersenne-Twister")
  cycles <- subset(simulated_test, cycle > 70 & cycle <= 170)
  cycles <- with(cycles, data.frame(cell, cycle, y = capacity_ah, x = discharge_c))
  cells <- data.frame(cell = 1:30, x = rep(1:5, 6))
  cells$y <- round(900 * exp(-0.2 * cells$x + rnorm(30, sd = 0.05)))
  systems <- transform(repairable_case()$data, cell = system, x = pmin(load, 5))[-(1:2)]
  life <- function(model, ...) {
    list(
      data = cycles, fit = function(formula, data) model(formula, data, ...),
      ask = function(fit, new) predict(fit, new, 0.8, 2)
    )
  }
  regression <- function(model, ...) {
    list(
      data = cells, fit = function(formula, data) model(formula, data, ...),
      ask = function(fit, new) predict(fit, new, 0.8)
    )
  }
  # New rows become new cells, with the first cell's record.
  service <- function(model, ...) {
    list(
      data = cycles[cycles$cycle <= 100 & cycles$cell %in% c("S1", "S4", "S5", "S7"), ],
      fit = function(formula, data) model(formula, data, ...),
      ask = function(fit, new) {
        rows <- take_rows(new, rep(seq_len(nrow(new)), each = 3))
        rows[c("cell", "cycle", "y")] <- list(
          rep(seq_len(nrow(new)), each = 3), cycles$cycle[1:3], cycles$y[1:3]
        )
        found <- predict(fit, rows, 0.8)[bounds]
        take_rows(found, seq_len(nrow(new)) * nrow(found) / nrow(new))
      }
    )
  }
  list(
    atrp = life(atrp, group = 10), htrp = life(htrp, "loglinear", draws = 100),
    degradation = life(degradation_model, curve = "linear", draws = 100),
    fade_curve = life(fade_curve, "linear"),
    repairable = list(
      data = systems, ask = function(fit, new) predict(fit, new, 0.8, 20),
      fit = function(formula, data) {
        formula[[2]] <- quote(Surv(time, event))
        trp(formula, data, "power", unit = "cell")
      }
    ),
    life_model = list(
      data = cells, ask = function(fit, new) predict(fit, new, 0.8),
      fit = function(formula, data) {
        formula[[2]] <- call("Surv", formula[[2]])
        life_model(formula, data, "lognormal")
      }
    ),
    qrf = regression(qrf, trees = 20, min_leaf = 2), early_life = regression(early_life, folds = 2),
    conformal = regression(conformal, lm, folds = 3),
    lstm = service(soh_lstm, 3, 2, units = c(3, 3), epochs = 2),
    fleet = service(fleet_model, 2.11, folds = 2)
  )
}

fit_formula <- function(case, formula, data = case$data) {
  withr::with_seed(1, quietly(case$fit(formula, data)), .rng_kind = "Mersenne-Twister")
}

ask_formula <- function(case, fit, new = data.frame(x = c(2, 4))) quietly(case$ask(fit, new))
