# Puts features on one footing: logs for those that span decades, and a soft limit on outliers.
new_scaler <- function(x) {
  size <- abs(x)
  least <- apply(size, 2, min)
  one_signed <- abs(colSums(sign(x))) == nrow(x)
  scaler <- list(knee = ifelse(one_signed & apply(size, 2, max) > 10 * least, least / 2, NA))
  x <- compress_features(scaler, x)
  spread <- function(x) replace(x, x == 0, 1)
  scaler$centre <- apply(x, 2, stats::median)
  scaler$spread <- spread((apply(x, 2, stats::IQR) / 1.35 + apply(x, 2, stats::sd)) / 2)
  x <- soften_features(scaler, x)
  scaler$mean <- colMeans(x)
  scaler$sd <- spread(apply(x, 2, stats::sd))
  x <- t((t(x) - scaler$mean) / scaler$sd)
  scaler$axis <- svd(x, 0, 1)$v
  scaler$scatter <- pmax(apply(x - x %*% tcrossprod(scaler$axis), 2, stats::sd), 1e-6)
  scaler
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

# Features of ageing move together, along their first principal axis. A cell may go any distance
# along it, but one feature that contradicts the rest must not carry the prediction away.
process_features <- function(scaler, x) {
  x <- scale_features(scaler, x)
  common <- x %*% tcrossprod(scaler$axis)
  own <- t(x - common) / scaler$scatter
  kept <- pmin(pmax(own, -1.5), 1.5)
  common + t((kept + tanh(own - kept)) * scaler$scatter)
}
