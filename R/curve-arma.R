# One cell's straight line with ARMA errors.

# The line runs in `index`. The errors run in `places`, which on check-ups count the usual step.
fit_arma_line <- function(index, y, order, checkups) {
  places <- if (checkups) step_places(index) else index
  n <- max(places)
  stopifnot(n <= 1e7)
  span <- max(index)
  # arima()'s tolerances are absolute, so it gets the standardised departures from a first line.
  line <- stats::lm.fit(cbind(1, index), y)
  scale <- stats::sd(line$residuals)
  stopifnot(scale > 1e-12 * mean(abs(y)))
  series <- replace(rep(NA_real_, n), places, line$residuals / scale)
  model <- stationary_arima(series, order, replace(seq_len(n) / n, places, index / span))
  position <- c(sum(order) + 1:2, seq_len(sum(order)))
  units <- c(scale, scale / span, rep(1, sum(order)))
  coefficients <- model$coef[position] * units + c(line$coefficients, rep(0, sum(order)))
  names(coefficients)[1:2] <- c("beta0", "beta1")
  errors <- replace(series, places, y - coefficients[[1]] - coefficients[[2]] * index)
  state_space <- stats::makeARIMA(model$model$phi, model$model$theta, numeric())
  states <- stats::KalmanRun(errors, state_space)$states
  list(
    coefficients = coefficients, vcov = model$var.coef[position, position] * outer(units, units),
    sigma = scale * sqrt(model$sigma2), df = length(y) - length(position),
    log_likelihood = model$loglik - length(y) * log(scale), at_bound = FALSE,
    # The error expected at each group from those before it, and the filter's state at the end.
    one_step = c(0, (states %*% state_space$T[1, ])[-n]),
    final = replace(model$model, "a", list(states[n, ])),
    checkups = if (checkups) list(index = index, places = places, step = usual_step(index))
  )
}

# On a smooth curve, arima() can run into a unit root. There it drops the first row from the
# likelihood, and fails or ends at a false maximum. Other starts, and then a search that cannot leap
# so far, find the true one.
stationary_arima <- function(series, order, slope) {
  attempt <- function(first_ar = NULL, ...) {
    start <- if (!is.null(first_ar)) replace(numeric(sum(order) + 2), 1, first_ar)
    model <- tryCatch(
      suppressWarnings(stats::arima(
        series, c(order[[1]], 0, order[[2]]),
        xreg = cbind(slope), method = "ML", init = start,
        optim.control = list(maxit = 1000, reltol = 1e-10), ...
      )),
      error = function(error) NULL
    )
    # That is the variance of the first row, over which arima() drops it.
    stationary <- function(model) stats::makeARIMA(model$phi, model$theta, numeric())$Pn[[1]] < 1e4
    if (isTRUE(model$code == 0) && stationary(model$model)) model
  }
  model <- attempt()
  for (first_ar in if (order[[1]] > 0) c(0.5, 0.7)) {
    model <- model %||% attempt(first_ar) %||% attempt(first_ar, optim.method = "Nelder-Mead")
  }
  model %||% stop("no stationary fit")
}

# One step ahead inside the record, as in the paper, and from its end beyond that.
forecast_arma_line <- function(curve, index) {
  seen <- length(curve$one_step)
  places <- error_places(curve[["checkups"]], index)
  # By ten thousand steps the forecast has long forgotten the last errors.
  ahead <- stats::KalmanForecast(min(max(ceiling(places) - seen, 1), 1e4), curve$final)
  along <- function(values) stats::approx(seq_along(values), values, places, rule = 2)$y
  x <- cbind(1, index)
  list(
    mean = drop(x %*% curve$coefficients[1:2]) + along(c(curve$one_step, ahead$pred)),
    uncertainty = quadratic_form(x, curve$vcov[1:2, 1:2]),
    noise = curve$sigma^2 * along(c(rep(1, seen), ahead$var))
  )
}

error_places <- function(checkups, index) {
  if (is.null(checkups)) {
    return(index)
  }
  beyond <- pmax(index - max(checkups$index), 0) / checkups$step
  interpolate(checkups$index, checkups$places, index) + beyond
}
