# Stands in for missing features, by their ridge regression on those that a row has.

# The ridge, as a share of each feature's variance. Features are often as many as cells.
filler_ridge <- 0.1

new_filler <- function(x) {
  x <- with_medians(x)
  scaler <- new_scaler(x)
  scaled <- scale_features(scaler, x)
  list(
    scaler = scaler, covariance = crossprod(scaled) / nrow(x) + diag(filler_ridge, ncol(x)),
    ends = column_quantiles(scaled, 0:1)
  )
}

filled_features <- function(filler, x) {
  lacking <- which(rowSums(is.na(x)) > 0)
  for (rows in split(lacking, missing_patterns(x[lacking, , drop = FALSE]))) {
    gaps <- is.na(x[rows[[1]], ])
    scaled <- scale_features(filler$scaler, x[rows, , drop = FALSE])
    scaled[, gaps] <- 0
    if (!all(gaps)) {
      covariance <- filler$covariance[!gaps, , drop = FALSE]
      slopes <- solve(covariance[, !gaps, drop = FALSE], covariance[, gaps, drop = FALSE])
      guess <- t(scaled[, !gaps, drop = FALSE] %*% slopes)
      scaled[, gaps] <- t(pmin(pmax(guess, filler$ends[1, gaps]), filler$ends[2, gaps]))
    }
    x[rows, gaps] <- unscale_features(filler$scaler, scaled)[, gaps]
  }
  x
}

# For each row, a label of the columns that it lacks: "" for none.
missing_patterns <- function(x) {
  labels <- character(nrow(x))
  for (row in which(rowSums(is.na(x)) > 0)) labels[[row]] <- toString(which(is.na(x[row, ])))
  labels
}
