# Starting weights for the published network, from a sample of its training discharges.
#
# Between 0 and 1 one discharge differs little from the next. Under the usual random weights the
# layers then pass almost nothing on, and the prior silences most units before they learn. So each
# unit starts centred on the data and scaled to their spread (Mishkin and Matas, 2016).
standardised_start <- function(network, series, windows) {
  starts <- windows$start[sample.int(nrow(windows), min(nrow(windows), 40))]
  values <- lapply(starts, function(start) series[, start + seq_len(network$steps) - 1])
  layers <- network$layers
  # The first layer's units bend at different places, and the dense ones are mostly active.
  first <- standardised_layer(values, layers[[1]], 0.5, stats::rnorm(layers[[1]]$units, 0, 0.25))
  second <- standardised_layer(first$values, layers[[2]], 0.5, 0)
  pooled <- lapply(second$values, function(x) cbind(rowMeans(x)))
  dense <- standardised_layer(pooled, layers[[4]], 0.2, 0.1)
  output <- stats::rnorm(2 * layers[[4]]$units, 0, 0.05)
  spread <- max(stats::sd(windows$target), 0.01, na.rm = TRUE)
  c(first$weights, second$weights, dense$weights, output, mean(windows$target), 2 * log(spread))
}

# Random weights under which each unit's input has this `spread` and `centre` over the `values`,
# which are matrices of channels by steps. Returns the `weights`, and the layer's own `values`.
standardised_layer <- function(values, layer, spread, centre) {
  patches <- lapply(values, function(x) {
    steps <- seq_len(ncol(x) - layer$width + 1)
    do.call(rbind, lapply(seq_len(layer$width), \(tap) x[, steps + tap - 1, drop = FALSE]))
  })
  inputs <- do.call(cbind, patches)
  weights <- matrix(stats::rnorm(layer$units * nrow(inputs)), layer$units)
  # The channel of noise is empty here, and starts without a say.
  weights[, rowSums(inputs != 0) == 0] <- 0
  # A unit whose input hardly varies must not get huge weights.
  weights <- weights * spread / pmax(apply(weights %*% inputs, 1, stats::sd), 0.01, na.rm = TRUE)
  bias <- centre - rowMeans(weights %*% inputs)
  list(weights = c(weights, bias), values = lapply(patches, \(x) pmax(weights %*% x + bias, 0)))
}
