# The distributions of life. Each is a standard distribution with a location and a scale, for life
# or its log.

# The `log_density` has the derivatives `slope` and `curvature`. `log_tail(z, lower)` is the log of
# either tail.
smallest_extreme <- list(
  log_density = function(z) z - exp(z), slope = function(z) 1 - exp(z),
  curvature = function(z) -exp(z), quantile = function(p) log(-log1p(-p)),
  log_tail = function(z, lower) if (lower) ifelse(z < -30, z, log(-expm1(-exp(z)))) else -exp(z)
)

standard_normal <- list(
  log_density = function(z) stats::dnorm(z, log = TRUE), slope = function(z) -z,
  curvature = function(z) rep(-1, length(z)), quantile = function(p) stats::qnorm(p),
  log_tail = function(z, lower) stats::pnorm(z, lower.tail = lower, log.p = TRUE)
)

standard_logistic <- list(
  log_density = function(z) stats::dlogis(z, log = TRUE), slope = function(z) -tanh(z / 2),
  curvature = function(z) -2 * stats::dlogis(z), quantile = function(p) stats::qlogis(p),
  log_tail = function(z, lower) stats::plogis(z, lower.tail = lower, log.p = TRUE)
)

# The field reports the scale by the name `spread`, and to the `power` 1 or -1. `survreg` is the
# survival package's name for the standard distribution.
life_distribution <- function(standard, title, survreg, spread, power, log = TRUE) {
  c(standard, list(title = title, survreg = survreg, spread = spread, power = power, log = log))
}

life_distributions <- list(
  weibull = life_distribution(smallest_extreme, "Weibull", "extreme", "shape", -1),
  lognormal = life_distribution(standard_normal, "Lognormal", "gaussian", "sigma", 1),
  loglogistic = life_distribution(standard_logistic, "Loglogistic", "logistic", "shape", -1),
  normal = life_distribution(standard_normal, "Normal", "gaussian", "sigma", 1, log = FALSE),
  exponential = life_distribution(smallest_extreme, "Exponential", "extreme", "shape", -1)
)

to_location_scale <- function(family, time) if (family$log) log(pmax(time, 0)) else time

from_location_scale <- function(family, y) if (family$log) exp(y) else y
