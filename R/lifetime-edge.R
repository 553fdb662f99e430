# Where the likelihood has no maximum, its profile is a plateau that ends in a cliff, and a search
# for the limit must halve its bracket many times. With one stratum there is a direct way.
#
# The likelihood depends only on the ratios of gamma, tau and kappa. Scale them so that a quantity's
# denominator is 1 (Charnes and Cooper's transformation). The quantity is then linear, and the
# parameters whose log-likelihood is within a drop of the highest form a convex set. A barrier
# method finds the quantity's extreme value on that set.

# A value of the quantity within the drop, and as a rule within `tolerance` of the limit on that
# `side`. NULL where the method does not apply.
likelihood_edge <- function(analysis, quantity, drop, side, tolerance) {
  problem <- analysis$problem
  at <- analysis$best$parameters
  if (max(problem$stratum) > 1 || sum(quantity$under * at) <= 0) {
    return(NULL)
  }
  at <- at / sum(quantity$under * at)
  barrier <- likelihood_barrier(problem, analysis$best$value - drop)
  known_shape <- if (!is.null(known_sigma(problem))) on_tau(problem) - on_kappa(problem, 1)
  fixed <- cbind(quantity$under, known_shape)
  basis <- qr.Q(qr(fixed), complete = TRUE)[, -seq_len(ncol(fixed)), drop = FALSE]
  follow_barrier(barrier, at, basis, quantity, side, tolerance)
}

# The quantity gets ever more weight against the barrier, whose maximum so moves to the edge.
follow_barrier <- function(barrier, at, basis, quantity, side, tolerance) {
  weight <- 1
  for (step in seq_len(100)) {
    value <- quantity_values(quantity, at)
    if (is.na(value) || abs(value) > 2 * quantity$reach) break
    direction <- side * weight * quantity$over / if (quantity$log) exp(value) else 1
    moved <- barrier_step(barrier, at, direction, basis)
    at <- moved$at
    # At the barrier's maximum, each of its four terms keeps the value 1 / weight from the limit.
    precise <- 8 / weight < tolerance
    if (precise && moved$gain < 0.02) break
    if (!precise && moved$gain < 0.5) weight <- 30 * weight
  }
  quantity_values(quantity, at)
}

# The sum of the logs of what must stay positive: the log-likelihood above its `floor`, kappa, and
# tau's distances from the ends of its range. It has `values` for columns, and `derivatives`.
likelihood_barrier <- function(problem, floor) {
  tau <- on_tau(problem)
  kappa <- on_kappa(problem, 1)
  ends <- scale_range * c(0.999, 1.001)
  walls <- rbind(kappa, tau - ends[[1]] * kappa, ends[[2]] * kappa - tau)
  list(
    values = function(at) {
      room <- rbind(lifetime_log_likelihood(problem, at) - floor, walls %*% at)
      colSums(log(pmax(room, 0)))
    },
    derivatives = function(at) {
      room <- lifetime_log_likelihood(problem, at) - floor
      found <- lifetime_derivatives(problem, at)
      slopes <- rbind(found$gradient / room, walls / as.vector(walls %*% at))
      list(gradient = colSums(slopes), hessian = found$hessian / room - crossprod(slopes))
    }
  )
}

# Newton's step for the barrier plus a linear term in `direction`, within the span of `basis`. On
# the plateau the curvature says nothing of the step's length, so many are tried at once.
barrier_step <- function(barrier, at, direction, basis) {
  found <- barrier$derivatives(at)
  gradient <- crossprod(basis, found$gradient + direction)
  curvature <- -crossprod(basis, found$hessian %*% basis)
  if (!all_finite(c(gradient, curvature))) {
    return(list(at = at, gain = 0))
  }
  parts <- eigen(curvature, symmetric = TRUE)
  sizes <- pmax(parts$values, 1e-15 * parts$values[[1]], 1e-6)
  step <- basis %*% parts$vectors %*% (crossprod(parts$vectors, gradient) / sizes)
  moves <- outer(as.vector(step), c(0, 0.7^(-4:20), 0.3^(7:20)))
  values <- barrier$values(at + moves) + as.vector(direction %*% moves)
  best <- which.max(values)
  list(at = at + moves[, best], gain = max(values[[best]] - values[[1]], 0, na.rm = TRUE))
}
