# Ageing studies in plain R, with a known truth.

inverse_kt <- function(celsius) 1 / (8.617333262e-5 * (celsius + 273.15))

storage_life <- function(temperature_c) {
  2000 * exp(0.4 * (inverse_kt(temperature_c) - inverse_kt(25)))
}

# `temperatures` has an element for each cell. A cell has lost a fifth at its life.
storage_test <- function(temperatures = rep(c(35, 45, 55), each = 4), days = seq(0, 600, 50),
                         shift = 0) {
  lives <- storage_life(temperatures) * exp(shift + rnorm(length(temperatures), sd = 0.12))
  unit <- rep(seq_along(lives), each = length(days))
  data.frame(
    cell = sprintf("C%02d", unit), days = days, temperature_c = temperatures[unit],
    capacity = 1 - 0.2 * sqrt(days / lives[unit]) + rnorm(length(unit), sd = 0.001)
  )
}

by_storage <- capacity ~ arrhenius(temperature_c)

fit_storage <- function(data, formula = by_storage, ..., draws = 200, seed = 1) {
  force(data)
  withr::with_seed(seed, degradation_model(formula, data, "days", ..., draws = draws))
}

# The loss by the calendar, and one in proportion to the cycles and their depth.
two_clock_loss <- function(days, efc, temperature_c, dod) {
  0.1 * sqrt(days / storage_life(temperature_c)) + 0.1 * efc * dod / 1500
}

two_clock_test <- function() {
  plan <- rbind(
    expand.grid(temperature_c = c(25, 40, 55), dod = NA, rate = 0),
    expand.grid(temperature_c = c(25, 40), dod = c(0.4, 0.7, 1), rate = c(1, 3))
  )
  rows <- merge(data.frame(days = seq(0, 480, 60)), cbind(cell = seq_len(nrow(plan)), plan))
  rows$efc <- rows$rate * rows$days
  pace <- exp(rnorm(nrow(plan), sd = 0.03))[rows$cell]
  loss <- two_clock_loss(rows$days, rows$efc, rows$temperature_c, pmax(rows$dod, 0, na.rm = TRUE))
  rows$capacity <- 1 - pace * loss + rnorm(nrow(rows), sd = 0.001)
  rows
}

# Cells go from one temperature to another at day 300. After a step down, `regained` of the loss
# so far comes back over some weeks.
step_test <- function(regained = 0, days = seq(0, 600, 25)) {
  plan <- data.frame(first = c(55, 45, 35, 55, 35, 45), second = c(35, 35, 55, 55, 35, 55))
  do.call(rbind, lapply(1:12, function(cell) {
    levels <- unlist(plan[(cell - 1) %% 6 + 1, ])
    lives <- storage_life(levels) * exp(rnorm(1, sd = 0.05))
    after <- pmax(days - 300, 0)
    back <- regained * (lives[[2]] > lives[[1]]) * 0.2 * sqrt(300 / lives[[1]])
    loss <- 0.2 * sqrt((days - after) / lives[[1]] + after / lives[[2]]) + back * expm1(-after / 30)
    data.frame(
      cell, days, temperature_c = unname(levels[1 + (days > 300)]),
      capacity = 1 - loss + rnorm(length(days), sd = 0.001)
    )
  }))
}

# One cell at each level of `simulated_knee` drops for good.
with_sudden_drops <- function(capacity_ah, cells = simulated_knee) {
  dropped <- cells$cell %in% c("K01", "K05", "K09", "K13") & cells$cycle >= 181
  replace(cells, "capacity_ah", list(replace(cells$capacity_ah, dropped, capacity_ah)))
}

expect_unsupported <- function(code, pattern) {
  expect_warning(code, pattern, class = "cyclelife_unsupported")
}
