# Cells with a knee, in plain R and from another family of curves than htrp() fits. With u the
# share of its life that a cell has used, it has lost 0.2 * (0.35 * u^0.6 + 0.65 * u^2.5).
knee_truth <- list(energy = 0.25, life_at_25 = 1200, sd_life = 0.06, sigma = 0.003, rho = 0.95)

knee_life <- function(temperature_c) {
  inverse <- function(celsius) 1 / (8.617333262e-5 * (celsius + 273.15))
  knee_truth$life_at_25 * exp(knee_truth$energy * (inverse(temperature_c) - inverse(25)))
}

# `temperature_c` holds one value, or one for each cycle.
knee_cell <- function(temperature_c, cycles) {
  rate <- rep_len(1 / knee_life(temperature_c), cycles) * exp(rnorm(1, sd = knee_truth$sd_life))
  used <- cumsum(rate) - rate / 2
  knee <- 2.5 * exp(rnorm(1, sd = 0.05))
  trend <- exp(rnorm(1, sd = 0.004)) * pmax(1 - 0.2 * (0.35 * used^0.6 + 0.65 * used^knee), 0.05)
  shocks <- rnorm(cycles, sd = knee_truth$sigma * sqrt(1 - knee_truth$rho^2))
  slow <- stats::filter(shocks, knee_truth$rho, "recursive", init = rnorm(1, sd = knee_truth$sigma))
  trend * exp(as.vector(slow) + rnorm(cycles, sd = 5e-4))
}

# `temperatures` has an element for each cell.
knee_test <- function(temperatures, cycles) {
  do.call(rbind, lapply(seq_along(temperatures), function(i) {
    data.frame(
      cell = sprintf("K%02d", i), cycle = seq_len(cycles), temperature_c = temperatures[[i]],
      capacity = knee_cell(temperatures[[i]], cycles)
    )
  }))
}

# The first of five cycles in a row below 0.8, for new cells.
knee_lives <- function(temperature_c, cells, cycles = 2000) {
  replicate(cells, {
    below <- stats::filter(knee_cell(temperature_c, cycles) < 0.8, rep(1, 5), sides = 1)
    which(below == 5)[1] - 4
  })
}

by_temperature <- capacity_ah / nominal_ah ~ arrhenius(temperature_c)
room <- data.frame(temperature_c = 25)
