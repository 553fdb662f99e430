# Chen's section 4.1 in plain R, in the paper's own form: discharge is positive, and z follows
# z' = A z + i, so that a gain is -R (1 - a). The constants are those that ?estimate_soc states.
# The vector is c, z, h, and then eta, gamma, G.
paper_cell <- function(model, seconds) {
  fitted <- coef(model)
  order <- length(model$time_constants)
  a <- exp(-seconds / model$time_constants)
  ohms <- unname(fitted[sprintf("r%d_ohm", seq_len(order))])
  amount <- seconds / (3600 * model$capacity_ah)
  current_sd <- 0.05 * model$capacity_ah
  z <- 1 + seq_len(order)
  h <- order + 2
  gains <- h + 2 + seq_len(order)
  ocv <- function(soc) {
    left <- pmin(pmax(floor(200 * Re(soc)), 0), 199) + 1
    curve <- model$table$voltage_v
    curve[left] + (200 * soc - left + 1) * (curve[left + 1] - curve[left])
  }
  parameter_sd <- c(0.05, 0.2 * model$hysteresis_rate, 0.2 * mean(ohms) * (1 - a))
  list(
    start = function(soc) c(soc, 0 * a, 0, 1, model$hysteresis_rate, -ohms * (1 - a)),
    covariance = diag(c(0.1, current_sd / (1 - a), 0.5, parameter_sd)^2),
    process = diag(
      c((current_sd * amount)^2, 0 * a + current_sd^2, 0, 0 * parameter_sd) +
        c(0.03^2, 0 * a, 0.1^2, parameter_sd^2 / 10) * seconds / 3600
    ),
    noise = 0.005^2 + 2 * model$noise$floor,
    # These take a column for each vector, which may be complex.
    f = function(x, i) {
      exponent <- x[h + 1, ] * i * x[h + 2, ] * amount
      kept <- exp(-exponent * sign(Re(exponent)))
      x[1, ] <- x[1, ] - x[h + 1, ] * amount * i
      x[z, ] <- a * x[z, ] + i
      x[h, ] <- kept * x[h, ] + (1 - kept) * sign(i)
      x
    },
    g = function(x, i) {
      ocv(x[1, ]) + colSums(x[gains, , drop = FALSE] * x[z, , drop = FALSE]) -
        fitted[["r0_ohm"]] * i - model$hysteresis_v * x[h, ]
    }
  )
}

paper_points <- function(b) {
  root <- sqrt(length(b$mean)) * t(chol(b$covariance))
  b$mean + cbind(root, -root)
}

paper_cubature <- function(b, cell, k, held, i, v) {
  count <- 2 * length(b$mean)
  if (k > 1) {
    points <- cell$f(paper_points(b), held)
    b$mean <- rowMeans(points)
    b$covariance <- tcrossprod(points - b$mean) / count + cell$process
  }
  points <- paper_points(b)
  voltages <- cell$g(points, i)
  error <- v - mean(voltages)
  spread <- mean((voltages - mean(voltages))^2)
  total <- spread + b$noise
  gain <- drop((points - b$mean) %*% (voltages - mean(voltages))) / count / total
  b$mean <- b$mean + gain * error
  b$covariance <- b$covariance - total * tcrossprod(gain)
  b$weight <- (1 - 0.05 * 0.95^k) * b$weight + 1
  seen <- (error * b$noise / total)^2 + spread * b$noise / total
  b$noise <- b$noise + (seen - b$noise) / b$weight
  b
}

# Derivatives by a complex step, which shares no algebra with the package.
complex_slopes <- function(f, x, i) Im(f(x + diag(1e-20i, length(x)), i)) / 1e-20

paper_dual <- function(b, cell, k, held, i, v) {
  own <- seq_len(length(b$mean) / 2)
  if (k > 1) {
    slopes <- complex_slopes(cell$f, b$mean, held)
    b$mean <- drop(cell$f(cbind(b$mean), held))
    b$sensitivity <- slopes[own, -own] + slopes[own, own] %*% b$sensitivity
    b$covariance[own, own] <- slopes[own, own] %*% b$covariance[own, own] %*% t(slopes[own, own])
    b$covariance <- b$covariance + cell$process
  }
  slopes <- complex_slopes(cell$g, b$mean, i)
  slopes[-own] <- slopes[-own] + drop(slopes[own] %*% b$sensitivity)
  error <- v - cell$g(cbind(b$mean), i)
  gain <- numeric(length(slopes))
  for (half in list(own, -own)) {
    covariance <- b$covariance[half, half]
    total <- sum(slopes[half] * covariance %*% slopes[half]) + b$noise
    gain[half] <- covariance %*% slopes[half] / total
    b$covariance[half, half] <- covariance - total * tcrossprod(gain[half])
  }
  b$mean <- b$mean + gain * error
  b$sensitivity <- b$sensitivity - outer(gain[own], slopes[-own])
  b
}

# The `soc`, its `sd` and the `efficiency` at each of the `records`, whose steps are all alike.
paper_filter <- function(model, records, filter, initial_soc) {
  cell <- paper_cell(model, diff(records$time_s[1:2]))
  half <- nrow(cell$covariance) / 2
  b <- list(
    mean = cell$start(initial_soc), covariance = cell$covariance, noise = cell$noise, weight = 1,
    sensitivity = matrix(0, half, half)
  )
  step <- switch(filter, ckf = paper_cubature, dekf = paper_dual)
  current <- -records$current_a
  voltage <- records$voltage_v
  found <- matrix(0, nrow(records), 3, dimnames = list(NULL, c("soc", "sd", "efficiency")))
  for (k in seq_along(current)) {
    b <- step(b, cell, k, current[k - 1], current[[k]], voltage[[k]])
    found[k, ] <- c(b$mean[[1]], sqrt(b$covariance[[1]]), b$mean[[half + 1]])
  }
  as.data.frame(found)
}
