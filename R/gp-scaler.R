# Puts features on one footing: logs for those of one sign that span the `ratio`, and a soft limit
# on outliers.
new_scaler <- function(x, ratio = 10) {
  size <- column_quantiles(abs(x), 0:1)
  one_signed <- abs(colSums(sign(x))) == nrow(x)
  scaler <- list(knee = ifelse(one_signed & size[2, ] > ratio * size[1, ], size[1, ] / 2, NA))
  x <- compress_features(scaler, x)
  spread <- function(x) replace(x, x == 0, 1)
  quartiles <- column_quantiles(x, 1:3 / 4)
  scaler$centre <- stats::setNames(quartiles[2, ], colnames(x))
  scaler$spread <- spread(((quartiles[3, ] - quartiles[1, ]) / 1.35 + column_sds(x)) / 2)
  x <- soften_features(scaler, x)
  scaler$mean <- colMeans(x)
  scaler$sd <- spread(column_sds(x))
  x <- t((t(x) - scaler$mean) / scaler$sd)
  scaler$axis <- svd(x, 0, 1)$v
  scaler$scatter <- pmax(column_sds(x - x %*% tcrossprod(scaler$axis)), 1e-6)
  scaler
}

# As quantile() on each column, from one sort: a fleet scales its features at many ages.
column_quantiles <- function(x, probs) {
  sorted <- matrix(x[order(col(x), x, method = "radix")], nrow(x))
  place <- 1 + (nrow(x) - 1) * probs
  below <- sorted[floor(place), , drop = FALSE]
  below + (place - floor(place)) * (sorted[ceiling(place), , drop = FALSE] - below)
}

# About the first row, so that a constant column has no spread at all.
column_sds <- function(x) {
  moved <- t(x) - x[1, ]
  sqrt(rowSums((moved - rowMeans(moved))^2) / (nrow(x) - 1))
}

# Unlike the logarithm, asinh() takes a new value of the other sign.
compress_features <- function(scaler, x) {
  for (k in which(!is.na(scaler$knee))) x[, k] <- asinh(x[, k] / scaler$knee[[k]])
  x
}

soften_features <- function(scaler, x) 2 * asinh(t((t(x) - scaler$centre) / scaler$spread) / 2)

scale_features <- function(scaler, x) {
  x <- soften_features(scaler, compress_features(scaler, x))
  unname(t((t(x) - scaler$mean) / scaler$sd))
}

unscale_features <- function(scaler, x) {
  x <- t(2 * sinh((t(x) * scaler$sd + scaler$mean) / 2) * scaler$spread + scaler$centre)
  for (k in which(!is.na(scaler$knee))) x[, k] <- sinh(x[, k]) * scaler$knee[[k]]
  x
}

# Features of ageing move together, along their first principal axis. A cell may go any distance
# along it, but one feature that contradicts the rest must not carry the prediction away.
process_features <- function(scaler, x) {
  x <- scale_features(scaler, x)
  common <- x %*% tcrossprod(scaler$axis)
  own <- t(x - common) / scaler$scatter
  kept <- pmin(pmax(own, -1.5), 1.5)
  common + t((kept + tanh(own - kept)) * scaler$scatter)
}
