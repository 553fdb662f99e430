plain_ocv <- function(soc) 3.4 + 0.7 * soc + 0.1 * soc^4 - 0.4 * exp(-15 * soc)

# A cell of 2 Ah by Plett's equations, with two RC pairs.
plain_cell <- function(time, current, soc = 1, capacity = 2, resistance = 1) {
  pairs <- c(0, 0)
  hysteresis <- 2 * soc - 1
  voltage <- charge <- numeric(length(time))
  for (k in seq_along(time)) {
    charge[[k]] <- soc
    voltage[[k]] <- plain_ocv(soc) + 0.01 * hysteresis +
      resistance * (0.04 * current[[k]] + sum(c(0.015, 0.025) * pairs))
    seconds <- c(diff(time[k + 0:1]), 0)[[1 + (k == length(time))]]
    passed <- current[[k]] * seconds / 3600 / capacity
    soc <- soc + passed
    pairs <- current[[k]] + exp(-seconds / c(15, 200)) * (pairs - current[[k]])
    hysteresis <- sign(passed) + exp(-abs(100 * passed)) * (hysteresis - sign(passed))
  }
  data.frame(time_s = time, current_a = current, voltage_v = voltage, soc = charge)
}

# Pulses and rests that average 1.1 A of discharge.
drive_current <- function(count) {
  lengths <- sample(c(3, 10, 30), count, TRUE)
  current <- rep(sample(c(-4, -2, -1, 0, 1.5), count, TRUE), lengths)[seq_len(count)]
  round(current - (current != 0) * (mean(current) + 1.1) / mean(current != 0), 3)
}

# The two filters in plain R, from the textbook's matrix forms. The cell and the noise are lists as
# the core takes them, and every step must be of one length.
plain_filter_parts <- function(cell, noise, seconds) {
  grid <- ncol(cell$table) - 1
  at <- function(soc) {
    left <- pmin(pmax(floor(soc * grid), 0), grid - 1)
    share <- soc * grid - left
    shares <- rbind(share, matrix(pmin(pmax(share, 0), 1), 6, length(soc), byrow = TRUE))
    table <- function(shift) cell$table[, left + shift, drop = FALSE]
    table(1) * (1 - shares) + table(2) * shares
  }
  drop <- function(x, values, i) {
    values[2, ] * (i - x[9, ]) + colSums(values[3:6, , drop = FALSE] * x[2:5, ])
  }
  per_amp <- function(i) (if (i > 0) cell$efficiency else 1) * seconds / cell$capacity_as
  decay <- function(i) {
    c(
      1, exp(-seconds / cell$time_constants), exp(-abs(i * per_amp(i) * cell$hysteresis_rate)), 1,
      1, 1, exp(-seconds / cell$offset_time)
    )
  }
  list(
    at = at, drop = drop, per_amp = per_amp, decay = decay, hysteresis_v = cell$hysteresis_v,
    advance = function(x, i) {
      flow <- i - x[9, ]
      moved <- decay(i) * x + (1 - decay(i)) * rbind(0, flow, flow, flow, flow, sign(i), 0, 0, 0, 0)
      moved[1, ] <- x[1, ] + x[8, ] * per_amp(i) * flow
      moved
    },
    voltage = function(x, i) {
      values <- at(x[1, ])
      values[1, ] + x[7, ] * drop(x, values, i) + cell$hysteresis_v * x[6, ] + x[10, ]
    },
    drift = function(misfit) {
      diag(
        c(
          noise$drift[1:9] * seconds,
          noise$drift[[10]] * misfit^2 * expm1(2 * seconds / cell$offset_time)
        )
      )
    }
  )
}

plain_cubature <- function(b, f, held, i, v, variance, repeats) {
  # On a long record the variance of the hysteresis falls to zero, which chol() refuses.
  root <- sqrt(10) * t(chol(b$covariance * (1 + diag(1e-13, 10)) + diag(1e-24, 10)))
  points <- f$advance(b$mean + cbind(root, -root), held)
  voltages <- f$voltage(points, i)
  b$mean <- rowMeans(points)
  error <- v - mean(voltages)
  spread <- mean((voltages - mean(voltages))^2)
  usual <- b$noise_factor * variance
  total <- max(usual * repeats + spread, error^2 / 16)
  gain <- as.vector((points - b$mean) %*% (voltages - mean(voltages))) / 20 / total
  b$covariance <- tcrossprod(points - b$mean) / 20 - total * tcrossprod(gain)
  b$mean <- b$mean + gain * error
  share <- usual / (usual + spread)
  seen <- share * (share * min(error^2, 25 * (usual + spread)) + spread)
  b$forgetting <- 0.95 * b$forgetting
  b$noise_weight <- (1 - b$forgetting) * b$noise_weight + 1
  b$noise_factor <- max(b$noise_factor + (seen / variance - b$noise_factor) / b$noise_weight, 0.5)
  b
}

plain_dual <- function(b, f, held, i, v, variance, repeats) {
  own <- c(1:6, 10)
  a <- f$decay(held)[own]
  states <- diag(a) %*% b$covariance[own, own] %*% diag(a)
  parameters <- b$covariance[7:9, 7:9]
  direct <- matrix(0, 7, 3)
  direct[1, 2] <- f$per_amp(held) * (held - b$mean[[9]])
  direct[1:5, 3] <- -c(f$per_amp(held) * b$mean[[8]], 1 - a[2:5])
  sensitivity <- a * b$sensitivity[own, ] + direct
  x <- f$advance(cbind(b$mean), held)
  span <- max(sqrt(states[1, 1]), 0.005)
  values <- f$at(x[[1]] + c(0, -span, span))
  slopes <- c(diff(values[1, 2:3]) / (2 * span), x[[7]] * values[3:6, 1], f$hysteresis_v, 1)
  total <- c(f$drop(x, values[, 1, drop = FALSE], i), 0, -x[[7]] * values[2, 1]) +
    as.vector(slopes %*% sensitivity)
  error <- v - f$voltage(x, i)
  spread <- max(sum(slopes * states %*% slopes) + variance * repeats, error^2 / 16)
  gain <- states %*% slopes / spread
  b$sensitivity[own, ] <- sensitivity - gain %*% total
  second <- parameters %*% total / (sum(total * parameters %*% total) + spread)
  b$mean[c(own, 7:9)] <- x[c(own, 7:9)] + c(gain + b$sensitivity[own, ] %*% second, second) * error
  b$covariance[own, own] <- (diag(7) - gain %*% slopes) %*% states
  b$covariance[7:9, 7:9] <- (diag(3) - second %*% total) %*% parameters
  b
}

# The state of charge at each of the `records`, which follow the belief `b`.
plain_filter <- function(cell, noise, b, dual, records) {
  seconds <- records$time_s[[1]] - b$time
  f <- plain_filter_parts(cell, noise, seconds)
  b[c("covariance", "sensitivity")] <- lapply(b[c("covariance", "sensitivity")], matrix, 10)
  held <- c(b$current, records$current_a)
  voltage <- records$voltage_v
  soc <- numeric(nrow(records))
  step <- if (dual) plain_dual else plain_cubature
  for (k in seq_along(soc)) {
    misfit <- f$at(b$mean[[1]])[[7]]
    b$covariance <- b$covariance + f$drift(misfit)
    variance <- (noise$floor + noise$per_amp * held[[k + 1]]^2) * misfit^2
    b <- step(
      b, f, held[[k]], held[[k + 1]], voltage[[k]], variance, max(noise$memory / seconds, 1)
    )
    b$mean[[6]] <- min(max(b$mean[[6]], -1), 1)
    soc[[k]] <- b$mean[[1]]
  }
  soc
}
