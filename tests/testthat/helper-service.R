# A cell whose ageing in service is known: a calendar loss by the root of time, and a cycling loss
# by the power 0.8 of the throughput. Each rate is the inverse of the age at which that loss is 0.1.

calendar_rate <- function(temperature_c, soc) {
  exp(-0.5 * (inverse_kt(temperature_c) - inverse_kt(25)) + 1.2 * (soc - 0.5)) / 4000
}

cycling_rate <- function(temperature_c, dod) {
  exp(-0.2 * (inverse_kt(temperature_c) - inverse_kt(25)) + 1.5 * (dod - 0.8)) / 3500
}

service_capacity <- function(calendar_age, cycling_age) {
  1 - 0.1 * sqrt(calendar_age) - 0.1 * cycling_age^0.8
}

service_test <- function(copies = 2, days = seq(0, 540, 45)) {
  plan <- rbind(
    expand.grid(temperature_c = c(10, 25, 40, 50), soc = c(0.1, 0.5, 0.95), dod = NA, rate = 0),
    expand.grid(temperature_c = c(10, 25, 40), soc = 0.5, dod = c(0.2, 0.5, 0.9), rate = c(2, 6))
  )
  plan <- plan[rep(seq_len(nrow(plan)), each = copies), ]
  cell <- rep(seq_len(nrow(plan)), each = length(days))
  rows <- data.frame(
    cell = sprintf("S%02d", cell), days, efc = plan$rate[cell] * days, plan[cell, 1:3],
    row.names = NULL
  )
  pace <- exp(rnorm(nrow(plan), sd = 0.1))[cell]
  rows$capacity <- rnorm(nrow(rows), sd = 0.001) + service_capacity(
    pace * rows$days * calendar_rate(rows$temperature_c, rows$soc),
    pace * rows$efc * cycling_rate(rows$temperature_c, pmax(rows$dod, 0, na.rm = TRUE))
  )
  rows
}

# A home battery's week: the sun fills it, a kettle interrupts, and the evening drains it.
service_log <- function() {
  time_s <- seq(0, by = 900, length.out = 7 * 96)
  hour <- time_s %% 86400 / 3600
  sun <- pmax(cos((hour - 12.5) * pi / 10), 0) * (abs(hour - 12.5) < 5)
  sunny <- rep(c(1, 0.9, 0.35, 0.6, 1.1, 1, 0.75), each = 96)
  load <- 0.02 + 0.09 * (hour >= 18 & hour < 23) + 0.3 * (runif(length(hour)) < 0.04)
  changes <- (0.2 * sun * sunny - load) / 4
  soc <- Reduce(
    function(soc, change) min(max(soc + change, 0.1), 0.95), changes, 0.1, accumulate = TRUE
  )
  data.frame(time_s, soc = round(soc[seq_along(time_s)], 4))
}

# A garage's year from the first of January.
service_climate <- function() {
  hours <- 0:8759
  weather <- stats::filter(rnorm(length(hours), sd = 0.25), 0.99, "recursive")
  seasons <- 22 - 9 * cos(2 * pi * (hours / 24 - 20) / 365) - 3 * cos(2 * pi * (hours - 4) / 24)
  data.frame(hours, temperature_c = round(seasons + as.numeric(weather), 1))
}

fit_service <- function(data = simulated_service$test, ..., draws = 200) {
  withr::with_seed(1, degradation_model(
    capacity ~ arrhenius(temperature_c) + soc, data, "days",
    cycling = efc ~ arrhenius(temperature_c) + dod, ..., draws = draws
  ))
}
