# One cell's empirical fade curve, by variable projection.
#
# A shape is linear in all but its `rates`, which are the coefficients at those positions; the
# coefficient before a rate multiplies its exponential. Time u runs from 0 to 1 over the record, and
# `powers` says how each coefficient scales with the unit of time.
fade_shapes <- list(
  linear = list(powers = c(0, 1), rates = integer(), basis = function(u, rates) cbind(1, u)),
  quadratic = list(powers = 0:2, rates = integer(), basis = function(u, rates) cbind(1, u, u^2)),
  double_exponential = list(
    powers = c(0, 1, 0, 1), rates = c(2, 4), basis = function(u, rates) growth(outer(u, rates))
  ),
  exponential_quadratic = list(
    powers = c(0, 2, 0, 1), rates = 4, basis = function(u, rates) cbind(1, u^2, growth(rates * u))
  )
)

# Far extrapolations must stay finite when squared.
growth <- function(x) exp(pmin(x, 200))

rate_bounds <- c(-50, 5)

fit_fade <- function(index, y, shape) {
  span <- max(index)
  u <- index / span
  rates <- search_rates(u, y / mean(abs(y)), shape)
  fitted <- stats::.lm.fit(shape$basis(u, rates), y)
  stopifnot(fitted$rank == length(fitted$coefficients))
  scaled <- numeric(length(shape$powers))
  scaled[shape$rates] <- rates
  scaled[setdiff(seq_along(scaled), shape$rates)] <- fitted$coefficients
  df <- length(y) - length(scaled)
  misfit <- sum(fitted$residuals^2)
  units <- span^-shape$powers
  root <- inverse_root(fade_jacobian(shape, scaled, u)) * sqrt(misfit / df)
  list(
    coefficients = stats::setNames(scaled * units, paste0("alpha", seq_along(scaled) - 1)),
    vcov = tcrossprod(root * units), sigma = sqrt(misfit / df), df = df,
    log_likelihood = -length(y) / 2 * (log(2 * pi * misfit / length(y)) + 1),
    at_bound = any(abs(outer(rates, rate_bounds, "-")) < 1e-6), span = span, root = root
  )
}

search_rates <- function(u, y, shape) {
  if (length(shape$rates) == 0) {
    return(numeric())
  }
  misfit <- function(rates) {
    basis <- shape$basis(u, rates)
    fitted <- stats::.lm.fit(basis, y, tol = 1e-5)
    # Where two terms merge, their coefficients grow without limit: count that as no fit.
    log(sum((if (fitted$rank < ncol(basis)) y else fitted$residuals)^2) + 1e-300)
  }
  grid <- sinh(seq(asinh(rate_bounds[[1]]), asinh(rate_bounds[[2]]), length.out = 36))
  starts <- utils::combn(grid, length(shape$rates), simplify = FALSE)
  best <- starts[order(vapply(starts, misfit, numeric(1)))[1:5]]
  polished <- lapply(best, function(start) {
    stats::nlminb(start, misfit, lower = rate_bounds[[1]], upper = rate_bounds[[2]])
  })
  sort(polished[[which.min(vapply(polished, `[[`, numeric(1), "objective"))]]$par, TRUE)
}

fade_jacobian <- function(shape, scaled, u) {
  jacobian <- matrix(0, length(u), length(scaled))
  jacobian[, setdiff(seq_along(scaled), shape$rates)] <- shape$basis(u, scaled[shape$rates])
  for (k in shape$rates) jacobian[, k] <- scaled[[k - 1]] * u * jacobian[, k - 1]
  jacobian
}

# R with R R' the inverse of J'J, leaving out directions that the data do not determine.
inverse_root <- function(jacobian) {
  norms <- pmax(sqrt(colSums(jacobian^2)), 1e-100)
  parts <- svd(sweep(jacobian, 2, norms, "/"))
  kept <- parts$d > 1e-10 * parts$d[[1]]
  sweep(parts$v[, kept, drop = FALSE], 2, parts$d[kept], "/") / norms
}

forecast_fade <- function(curve, index, shape) {
  scaled <- curve$coefficients * curve$span^shape$powers
  jacobian <- fade_jacobian(shape, scaled, index / curve$span)
  list(
    mean = drop(jacobian %*% replace(scaled, shape$rates, 0)),
    uncertainty = rowSums((jacobian %*% curve$root)^2),
    noise = rep(curve$sigma^2, length(index))
  )
}
