# The space of one clock's stresses, and the departure from the life-stress relationship over it.

# Its coordinates are the formula's terms `x`, scaled so that the tested levels span 1 in each.
# `normal` has the mean and sd of each term's prior, or NA. The departure is carried by anchors.
new_space <- function(x, normal, constants) {
  low <- vapply(seq_len(ncol(x)), function(k) min(x[, k]), 0)
  high <- vapply(seq_len(ncol(x)), function(k) max(x[, k]), 0)
  span <- high - low
  # A law does not bend sooner because the test's temperatures lie close together.
  is_temperature <- is_arrhenius(colnames(x))
  span[is_temperature] <- pmax(span[is_temperature], constants$least_temperature_span)
  # A term that was not varied is measured by its known effect on life.
  span[span == 0] <- 1 / pmax(abs(normal$mean), normal$sd, 1e-9)[span == 0]
  space <- list(middle = (low + high) / 2, span = span, reach = (high - low) / span / 2)
  # A known coefficient is given in order to extrapolate.
  space$trusted <- space$reach + stress_reach * ifelse(is.na(normal$mean), 1, 2)
  points <- coordinates(space, x)
  space$tested <- points[!duplicated(stress_levels(as.data.frame(points))$index), , drop = FALSE]
  space$anchors <- lapply(constants$kernels[, "anchors"], spread_out, points = space$tested)
  space
}

coordinates <- function(space, x) {
  points <- unit_free(unname(t((t(x) - space$middle) / space$span)))
  # The cycling stresses of a stored cell do not matter.
  replace(points, is.na(points), 0)
}

# The departure at `points`, given independent standard normals for the anchors.
departure_features <- function(points, anchors, kernel) {
  root <- chol(departure_covariance(anchors, anchors, kernel) + diag(1e-10, nrow(anchors)))
  features <- t(backsolve(root, departure_covariance(anchors, points, kernel), transpose = TRUE))
  unit_free(features)
}

# A root of the departure's covariance among `points`, given its values at the anchors. With more
# levels than anchors, the cells' own effects already hold what the anchors miss at a tested level.
remainder_root <- function(points, tested, anchors, kernel) {
  usual <- missed_variance(tested, anchors, kernel)
  left <- departure_covariance(points, points, kernel) -
    tcrossprod(departure_features(points, anchors, kernel))
  parts <- eigen(left, symmetric = TRUE)
  parts$vectors %*% (sqrt(pmax(parts$values - usual - 1e-6, 0)) * t(parts$vectors))
}

missed_variance <- function(tested, anchors, kernel) {
  variance <- kernel[["slow_variance"]] + kernel[["quick_variance"]]
  variance - mean(rowSums(departure_features(spaced(tested), anchors, kernel)^2))
}

spaced <- function(points) points[even_rows(seq_len(nrow(points)), 200), , drop = FALSE]
