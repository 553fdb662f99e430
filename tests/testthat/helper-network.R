# The layers in plain R and double precision. A sequence has a column for each step.
plain_lstm <- function(x, take, units, steps) {
  input <- matrix(take(4 * units * nrow(x)), 4 * units)
  recurrent <- matrix(take(4 * units^2), 4 * units)
  bias <- take(4 * units)
  hidden <- cell <- numeric(units)
  out <- matrix(0, units, ncol(x))
  for (step in steps) {
    gates <- matrix(input %*% x[, step] + recurrent %*% hidden + bias, units)
    cell <- plogis(gates[, 2]) * cell + plogis(gates[, 1]) * tanh(gates[, 4])
    out[, step] <- hidden <- plogis(gates[, 3]) * tanh(cell)
  }
  list(every = out, last = cbind(hidden))
}

plain_layer <- function(x, layer, take) {
  if (layer$kind == "pooling") {
    return(cbind(rowMeans(x)))
  }
  if (layer$kind == "lstm") {
    orders <- list(seq_len(ncol(x)), rev(seq_len(ncol(x))))[seq_len(1 + layer$bidirectional)]
    passes <- lapply(orders, function(steps) plain_lstm(x, take, layer$units, steps))
    return(do.call(rbind, lapply(passes, `[[`, if (layer$every_step) "every" else "last")))
  }
  kernel <- matrix(take(layer$units * nrow(x) * layer$width), layer$units)
  patches <- sapply(
    seq_len(ncol(x) - layer$width + 1), function(t) x[, t - 1 + seq_len(layer$width)]
  )
  out <- kernel %*% matrix(patches, ncol(kernel)) + take(layer$units)
  if (layer$rectify) pmax(out, 0) else out
}

# The loss, with the number of weights that were read as an attribute.
plain_loss <- function(weights, network, series, windows) {
  used <- 0
  take <- function(count) weights[(used <<- used + count) - count + seq_len(count)]
  losses <- mapply(function(start, target) {
    used <<- 0
    x <- series[, start - 1 + seq_len(network$steps), drop = FALSE]
    for (layer in network$layers) x <- plain_layer(x, layer, take)
    if (length(x) == 1) (x - target)^2 else -dnorm(target, x[[1]], exp(x[[2]] / 2), log = TRUE)
  }, windows$start, windows$target)
  structure(mean(losses), used = used)
}

central_difference <- function(f, x, k, step) {
  (f(replace(x, k, x[[k]] + step)) - f(replace(x, k, x[[k]] - step))) / (2 * step)
}
