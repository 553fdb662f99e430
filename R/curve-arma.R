# One cell's straight line with ARMA errors.

fit_arma_line <- function(index, y, order) {
  # arima()'s tolerances are absolute, so it gets the standardised departures from a first line.
  n <- max(index)
  line <- stats::lm.fit(cbind(1, index), y)
  scale <- stats::sd(line$residuals)
  stopifnot(scale > 1e-12 * mean(y))
  series <- replace(rep(NA_real_, n), index, line$residuals / scale)
  model <- suppressWarnings(stats::arima(
    series, c(order[[1]], 0, order[[2]]),
    xreg = cbind(slope = seq_len(n) / n), method = "ML",
    optim.control = list(maxit = 1000, reltol = 1e-10)
  ))
  stopifnot(model$code == 0)
  position <- c(sum(order) + 1:2, seq_len(sum(order)))
  units <- c(scale, scale / n, rep(1, sum(order)))
  coefficients <- model$coef[position] * units + c(line$coefficients, rep(0, sum(order)))
  names(coefficients)[1:2] <- c("beta0", "beta1")
  errors <- replace(series, index, y - coefficients[[1]] - coefficients[[2]] * index)
  state_space <- stats::makeARIMA(model$model$phi, model$model$theta, numeric())
  states <- stats::KalmanRun(errors, state_space)$states
  list(
    coefficients = coefficients, vcov = model$var.coef[position, position] * outer(units, units),
    sigma = scale * sqrt(model$sigma2), df = length(y) - length(position),
    log_likelihood = model$loglik - length(y) * log(scale), at_bound = FALSE,
    # The error expected at each group from those before it, and the filter's state at the end.
    one_step = c(0, (states %*% state_space$T[1, ])[-n]),
    final = replace(model$model, "a", list(states[n, ]))
  )
}

# One step ahead inside the record, as in the paper, and from its end beyond that.
forecast_arma_line <- function(curve, index) {
  seen <- length(curve$one_step)
  # By ten thousand steps the forecast has long forgotten the last errors.
  ahead <- stats::KalmanForecast(min(max(ceiling(index) - seen, 1), 1e4), curve$final)
  along <- function(values) stats::approx(seq_along(values), values, index, rule = 2)$y
  x <- cbind(1, index)
  list(
    mean = drop(x %*% curve$coefficients[1:2]) + along(c(curve$one_step, ahead$pred)),
    uncertainty = quadratic_form(x, curve$vcov[1:2, 1:2]),
    noise = curve$sigma^2 * along(c(rep(1, seen), ahead$var))
  )
}
