# Descriptions of networks, which the core builds, trains and runs.

convolution_layer <- function(units, width = 1, rectify = FALSE) {
  list(kind = "convolution", units = units, width = width, rectify = rectify)
}

lstm_layer <- function(units, bidirectional, every_step) {
  list(kind = "lstm", units = units, bidirectional = bidirectional, every_step = every_step)
}

new_network <- function(channels, steps, layers, variational = FALSE, noise = 0,
                        prior_weight = 1, shard_size = 16) {
  list(
    channels = channels, steps = steps, layers = layers, variational = variational, noise = noise,
    prior_weight = prior_weight, shard_size = shard_size
  )
}

new_schedule <- function(epochs, batch_size, learning_rate, patience = epochs, epoch_size = 1e9,
                         anneal = FALSE, averaging = 0, largest_norm = 10) {
  list(
    epochs = check_count(epochs), batch_size = check_count(batch_size, max = 4096),
    learning_rate = check_positive(learning_rate), patience = check_count(patience),
    epoch_size = check_count(epoch_size, max = 1e9), anneal = anneal, averaging = averaging,
    largest_norm = largest_norm, start = numeric()
  )
}

# `series` has a column for each time. Windows are a data frame of their `start` and `target`.
train_network <- function(network, series, training, validation, schedule, threads = NULL) {
  trained <- network_train_cpp(
    network, series, training, validation, schedule, draw_seed(), new_executor(threads, "Training")
  )
  losses <- trained$training_loss
  # The targets are scaled, so a network that has learnt nothing has a loss near 1, or below it.
  # A variational loss adds each example's share of the divergence, at first under 3 a parameter.
  divergence <- network$variational * network$prior_weight * 3 * length(trained$parameters) /
    nrow(training)
  # One unlucky draw of the weights can blow up an epoch's loss, and leave the network sound.
  latest <- stats::median(utils::tail(losses, 5))
  held <- if (nrow(validation) > 0) min(trained$validation_loss, Inf) else Inf
  if (trained$diverged || min(held, latest - divergence) > 50) {
    stop_cyclelife(
      "Training diverged by epoch {max(length(losses), 1)}.",
      i = "Lower {.arg learning_rate}, and look for wild values in the data.",
      class = "cyclelife_convergence"
    )
  }
  list(
    parameters = trained$parameters,
    history = data.frame(
      epoch = seq_along(losses), training = losses,
      validation = trained$validation_loss[seq_along(losses)]
    )
  )
}

# A matrix for each output, with a row for each window and a column for each draw of the weights.
run_network <- function(network, model, series, starts, draws = 1, threads = NULL) {
  found <- network_predict_cpp(
    network, model$parameters, series, list(start = starts, target = 0 * starts), draws,
    integration_seed, new_executor(threads, "Predicting")
  )
  lapply(seq_len(ncol(found[[1]])), function(k) do.call(cbind, lapply(found, \(x) x[, k])))
}
