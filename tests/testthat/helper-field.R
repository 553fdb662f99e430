# Cells whose loss is 0.2 at their life, and goes by the power 0.6 of their age. Log life is normal.

field_life <- function(temperature_c) {
  2400 * exp(0.45 * (inverse_kt(temperature_c) - inverse_kt(25)))
}

field_capacity <- function(days, life) 1 - 0.2 * (days / life)^0.6

# Each unit's `life` is an attribute. A unit wears `harder` times as fast as in the laboratory.
field_units <- function(temperature_c, days, noise = 0.001, scatter = 0.15, harder = 1,
                        name = "U") {
  life <- field_life(temperature_c) / harder * exp(rnorm(length(temperature_c), sd = scatter))
  unit <- rep(seq_along(life), each = length(days))
  rows <- data.frame(
    cell = sprintf("%s%05d", name, unit), days, temperature_c = temperature_c[unit]
  )
  rows$capacity <- field_capacity(days, life[unit]) + rnorm(length(unit), sd = noise)
  structure(rows, life = life)
}

field_test <- function() field_units(rep(c(30, 42, 55), each = 5), seq(0, 540, 45), name = "L")

fit_field <- function(data = field_test(), ..., draws = 400) {
  degradation_model(capacity ~ arrhenius(temperature_c), data, "days", ..., draws = draws)
}

# A year of months, and the typical life at its mean rate of ageing.
seasons <- data.frame(days = 0:11 * 30, temperature_c = 30 - 8 * cos(0:11 * pi / 6))
seasonal_life <- function() 1 / mean(1 / field_life(seasons$temperature_c))

# The days in which the seasons age a cell as much as so many at their mean rate would.
in_seasons <- function(days) {
  rates <- seasonal_life() / field_life(rep(seasons$temperature_c, 200))
  approx(c(0, cumsum(30 * rates)), 30 * 0:length(rates), days)$y
}

# A fleet that is counted when it has had so many claims.
first_claims <- function(life, scatter = 0.15, units = 1000, claims = 50, clock = in_seasons) {
  lives <- clock(sort(life * exp(rnorm(units, sd = scatter)))[seq_len(claims)])
  data.frame(
    life = c(lives, max(lives)), failed = c(lives > 0, FALSE), count = c(lives^0, units - claims)
  )
}

# A capacity that reaches 0.8 and a resistance that reaches 1.5, at lognormal lives with a median of
# 1,000 days.
two_limits <- function(cells, correlation, scatter = 0.5, days = seq(0, 1500, 125)) {
  first <- rnorm(cells)
  lives <- 1000 * exp(
    scatter * cbind(first, correlation * first + sqrt(1 - correlation^2) * rnorm(cells))
  )
  cell <- rep(seq_len(cells), each = length(days))
  noise <- function() rnorm(length(cell), sd = 0.001)
  data.frame(
    cell, days, capacity = field_capacity(days, lives[cell, 1]) + noise(),
    resistance = 1 + 0.5 * (days / lives[cell, 2])^0.8 + noise()
  )
}

# The share that either of two such limits has failed, by integration over the first.
either_failed <- function(z, correlation) {
  spared <- function(x) dnorm(x) * pnorm((correlation * x - z) / sqrt(1 - correlation^2))
  1 - integrate(spared, z, Inf)$value
}

fit_two_limits <- function(cells, ..., threshold = c(capacity = 0.8, resistance = 1.5)) {
  competing_risks(
    capacity = degradation_model(capacity ~ 1, cells, "days", ...),
    resistance = degradation_model(resistance ~ 1, cells, "days", ...), threshold = threshold
  )
}
