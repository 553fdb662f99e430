set.seed(1)
series <- matrix(rnorm(3 * 200), 3)
windows <- data.frame(start = sample(100, 11), target = rnorm(11))
pooling <- list(kind = "pooling")

# The sizes leave partial panels and tiles, and make products deeper than one block.
networks <- list(
  dense = new_network(3, 1, list(convolution_layer(21, rectify = TRUE), convolution_layer(1))),
  convolution = new_network(3, 40, list(
    convolution_layer(16, 3, TRUE), convolution_layer(8, 2), pooling, convolution_layer(2)
  )),
  lstm = new_network(3, 5, shard_size = 4, list(
    lstm_layer(5, FALSE, TRUE), lstm_layer(70, FALSE, FALSE), convolution_layer(1)
  )),
  bidirectional = new_network(3, 4, list(
    lstm_layer(4, TRUE, TRUE), lstm_layer(9, TRUE, FALSE), convolution_layer(2)
  ))
)

random_weights <- function(network) {
  rnorm(attr(plain_loss(numeric(), network, series, windows[1, ]), "used"), 0, 0.25)
}

for (name in names(networks)) {
  test_that(paste("the", name, "network has plain R's loss and its gradient"), {
    network <- networks[[name]]
    weights <- random_weights(network)
    loss <- function(weights) as.numeric(plain_loss(weights, network, series, windows))
    picked <- unique(
      round(c(1:60 * 3, seq(1, length(weights), length.out = 90), length(weights) - 0:80))
    )
    picked <- picked[picked <= length(weights)]
    expected <- c(
      loss(weights), sapply(picked, central_difference, f = loss, x = weights, step = 1e-6)
    )
    withr::defer(allow_wide_vectors_cpp(TRUE))
    for (wide in c(TRUE, FALSE)) {
      allow_wide_vectors_cpp(wide)
      found <- probe_network_cpp(network, weights, series, windows)[c(1, picked + 1)]
      expect_lt(max(abs(found - expected)), 1e-5)
    }
  })
}

test_that("dropout and variational weights have the gradients of their own loss", {
  network <- networks$bidirectional
  weights <- random_weights(network)
  network$layers <- append(network$layers, list(list(kind = "dropout", rate = 0.4)), 1)
  for (variational in c(FALSE, TRUE)) {
    network$variational <- variational
    x <- c(weights, if (variational) rnorm(length(weights), -2, 0.3))
    loss <- function(x) probe_network_cpp(network, x, series, windows)[[1]]
    expected <- sapply(seq_along(x), central_difference, f = loss, x = x, step = 0.005)
    expect_lt(max(abs(probe_network_cpp(network, x, series, windows)[-1] - expected)), 2e-4)
    expect_gt(abs(loss(x) - plain_loss(weights, networks$bidirectional, series, windows)), 1e-4)
  }
})

test_that("the divergence is that from a Laplace prior", {
  # With no input, the first three weights affect the loss through the prior alone.
  network <- new_network(3, 1, list(convolution_layer(1)), variational = TRUE)
  found <- function(mean, sd) {
    x <- c(mean, 0, 0, 0, log(expm1(sd)), 0, 0, 0)
    11 * probe_network_cpp(network, x, 0 * series, windows)[[1]]
  }
  divergence <- function(mean, sd) {
    part <- function(w) dnorm(w, mean, sd) * (dnorm(w, mean, sd, log = TRUE) + abs(w) + log(2))
    integrate(part, -10, 10, rel.tol = 1e-8)$value
  }
  expect_equal(
    found(0.3, 0.5) - found(-1, 1), divergence(0.3, 0.5) - divergence(-1, 1), tolerance = 1e-5
  )
})

test_that("training stops early, keeps the best epoch, and reports divergence", {
  held <- data.frame(start = 101:150, target = rnorm(50))
  train <- function(...) train_network(networks$dense, series, windows, held, new_schedule(...))
  model <- train(500, 4, 0.02, patience = 10)
  history <- model$history
  expect_equal(nrow(history), which.min(history$validation) + 10)
  outputs <- run_network(networks$dense, model, series, held$start)[[1]]
  expect_equal(mean((outputs - held$target)^2), min(history$validation), tolerance = 1e-5)
  expect_lt(train(300, 4, 0.02)$history$training[[300]], 0.01)
  expect_refusal(train(20, 4, 1e12), "diverged")
})

test_that("stacking weights are optimal, and nothing underflows", {
  extreme <- rbind(c(-2000, -1001, -1002), c(-2001, -1002, -1001))
  expect_equal(stack_weights(extreme), c(0, 0.5, 0.5), tolerance = 1e-6)
  y <- rt(200, 3)
  density <- cbind(a = dnorm(y), b = dnorm(y, 0, 3))
  for (penalty in c(0, 0.3)) {
    value <- function(w) mean(log(density %*% c(w, 1 - w))) - penalty * (w^2 + (1 - w)^2)
    best <- optimize(value, 0:1, maximum = TRUE, tol = 1e-9)$maximum
    expect_equal(stack_weights(log(density), penalty), c(a = best, b = 1 - best), tolerance = 1e-5)
  }
  expect_equal(stack_weights(errors = cbind(1, -3)), c(0.75, 0.25))
  expect_equal(stack_weights(rbind(c(0, -Inf), c(-Inf, 0), c(-Inf, 0))), c(1, 2) / 3)
  expect_refusal(stack_weights(rbind(c(0, 0), c(NA, 1))), "Row 2")
})

test_that("a mixture of normals has the scores of its draws", {
  predictive <- mixture_predictive(rbind(c(0, 3)), rbind(c(1, 0.5)), c(0.7, 0.3))
  mixture <- predictive$distribution()
  ends <- predictive$quantile(c(0.1, 0.8))
  expect_equal(0.7 * pnorm(ends) + 0.3 * pnorm(ends, 3, 0.5), cbind(0.1, 0.8))
  draws <- distributional::dist_sample(distributional::generate(mixture, 1e5))
  columns <- c("crps", "nll", "sharpness", "mpiw")
  expect_close(score(mixture, 0.5)[columns], score(draws, 0.5)[columns], 0.02)
})

test_that("without our additions training is plain Adam, and each addition departs from it", {
  network <- networks$lstm
  # Targets this large make the first gradients long enough to be clipped.
  far <- transform(windows, target = 6 + target)
  train <- function(rate = 0.05, largest_norm = Inf, ...) {
    schedule <- new_schedule(8, nrow(far), rate, largest_norm = largest_norm, ...)
    with_seed(1, train_network(network, series, far, far[0, ], schedule)$parameters)
  }
  weights <- train(rate = 1e-30)
  first <- second <- 0
  for (step in 1:8) {
    gradient <- probe_network_cpp(network, weights, series, far)[-1]
    first <- 0.9 * first + 0.1 * gradient
    second <- 0.999 * second + 0.001 * gradient^2
    size <- 0.05 * sqrt(1 - 0.999^step) / (1 - 0.9^step)
    weights <- weights - size * first / (sqrt(second) + 1e-8)
  }
  distance <- function(...) mean(abs(train(...) - weights))
  expect_lt(distance(), 1e-4)
  expect_gt(min(distance(largest_norm = 10), distance(averaging = 0.95)), 1e-3)
  expect_gt(distance(anneal = TRUE), 1e-3)
})

test_that("the exact bound has its gradient, with padding and a channel of noise", {
  network <- bcnn_network(3, noise = 0.1, prior_weight = 1, steps = 9)
  # A rectifier's kink would spoil the differences.
  network$layers <- lapply(network$layers, replace, "rectify", FALSE)
  padded <- series[, pmin(1:200, 60)]
  weights <- random_weights(network)
  x <- c(weights, rnorm(length(weights), -2, 0.3))
  loss <- function(x) probe_network_cpp(network, x, padded, windows)[[1]]
  expected <- sapply(seq_along(x), central_difference, f = loss, x = x, step = 0.005)
  expect_lt(max(abs(probe_network_cpp(network, x, padded, windows)[-1] - expected)), 1e-3)
})
