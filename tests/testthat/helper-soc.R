plain_ocv <- function(soc) 3.4 + 0.7 * soc + 0.1 * soc^4 - 0.4 * exp(-15 * soc)

# A plateau between two steep ends, as LFP has.
flat_ocv <- function(soc) 3.28 + 0.02 * soc + 0.25 * exp(-40 * (1 - soc)) - 0.7 * exp(-15 * soc)

# A cell of 2 Ah by Plett's equations, with two RC pairs. With an `ambient` temperature, its
# resistances follow Arrhenius's law from 25 C, and it warms by 10 K for each watt, over 500 s.
plain_cell <- function(time, current, soc = 1, capacity = 2, resistance = 1, ambient = NULL,
                       activation = 3000, ocv = plain_ocv) {
  pairs <- c(0, 0)
  hysteresis <- 2 * soc - 1
  voltage <- charge <- celsius <- numeric(length(time))
  warmth <- if (is.null(ambient)) 25 else ambient
  for (k in seq_along(time)) {
    charge[[k]] <- soc
    celsius[[k]] <- warmth
    factor <- resistance * exp(activation * (1 / (warmth + 273.15) - 1 / 298.15))
    voltage[[k]] <- ocv(soc) + 0.01 * hysteresis +
      factor * (0.04 * current[[k]] + sum(c(0.015, 0.025) * pairs))
    seconds <- c(diff(time[k + 0:1]), 0)[[1 + (k == length(time))]]
    if (!is.null(ambient)) {
      settled <- ambient + 10 * current[[k]] * (voltage[[k]] - ocv(soc))
      warmth <- settled + exp(-seconds / 500) * (warmth - settled)
    }
    passed <- current[[k]] * seconds / 3600 / capacity
    soc <- soc + passed
    pairs <- current[[k]] + exp(-seconds / c(15, 200)) * (pairs - current[[k]])
    hysteresis <- sign(passed) + exp(-abs(100 * passed)) * (hysteresis - sign(passed))
  }
  found <- data.frame(time_s = time, current_a = current, voltage_v = voltage, soc = charge)
  if (!is.null(ambient)) found$temperature_c <- celsius
  found
}

# Pulses and rests that average 1.1 A of discharge.
drive_current <- function(count) {
  lengths <- sample(c(3, 10, 30), count, TRUE)
  current <- rep(sample(c(-4, -2, -1, 0, 1.5), count, TRUE), lengths)[seq_len(count)]
  round(current - (current != 0) * (mean(current) + 1.1) / mean(current != 0), 3)
}

# A drive of 2 s steps from full, with 2 mV of noise.
plain_drive <- function(..., count = 3000) {
  drive <- plain_cell(2 * seq_len(count), drive_current(count), ...)
  drive$voltage_v <- drive$voltage_v + rnorm(count, 0, 0.002)
  drive
}

exact_curve <- function(ocv = plain_ocv) {
  structure(data.frame(soc = 0:200 / 200, voltage_v = ocv(0:200 / 200)), capacity_ah = 2)
}
