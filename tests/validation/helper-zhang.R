# The baselines of Zhang et al., each tuned by leave-one-out on the training cells. A model is its
# `settings` and a function that will `predict` other cells.

zhang_baselines <- function(train, kept) {
  x <- scale(train[kept])
  y <- train$cycle_life
  z <- (y - mean(y)) / sd(y)
  in_cycles <- function(model) {
    list(settings = model$settings, predict = function(test) {
      found <- model$predict(scale(test[kept], attr(x, "scaled:center"), attr(x, "scaled:scale")))
      mean(y) + sd(y) * found
    })
  }
  naive <- function(new) {
    ends <- quantile(z, c(0.025, 0.975), names = FALSE)
    data.frame(.pred = rep(0, nrow(new)), .pred_lower = ends[[1]], .pred_upper = ends[[2]])
  }
  lapply(
    list(
      naive = list(settings = c(none = 0), predict = naive), `elastic net` = elastic_net(x, z),
      GPR = gaussian_process(x, z, sd(y)), RVM = relevance_machine(x, z, sd(y))
    ),
    in_cycles
  )
}

normal_interval <- function(mean, sd) {
  data.frame(.pred = mean, .pred_lower = mean - 1.96 * sd, .pred_upper = mean + 1.96 * sd)
}

rbf_kernel <- function(gamma, a, b = a) kernlab::kernelMatrix(kernlab::rbfdot(gamma), a, b)@.Data

# By squared error. glmnet needs two columns, so one of zeros is added.
elastic_net <- function(x, z) {
  shares <- sized(c(0.01, 1), c(0.01, 1:4 / 4))
  nets <- lapply(shares, function(alpha) {
    glmnet::cv.glmnet(cbind(x, 0), z, alpha = alpha, foldid = seq_along(z), grouped = FALSE)
  })
  best <- which.min(vapply(nets, function(net) min(net$cvm), numeric(1)))
  list(
    settings = c(alpha = shares[[best]], lambda = nets[[best]]$lambda.min),
    predict = function(new) predict(nets[[best]], cbind(new, 0), s = "lambda.min")[, 1]
  )
}

held_out_log_density <- function(covariance, z) {
  precision <- solve(covariance)
  sum(dnorm(precision %*% z / diag(precision), 0, 1 / sqrt(diag(precision)), log = TRUE))
}

# By log density, since the squared error cannot tell how wide an interval should be.
gaussian_process <- function(x, z, spread) {
  covariance <- function(p) p[[2]] * rbf_kernel(p[[1]], x) + diag(p[[3]], length(z))
  misfit <- function(p) -held_out_log_density(covariance(exp(p)), z)
  p <- exp(optim(c(-3, 0, -2), misfit, method = "L-BFGS-B", lower = -9, upper = 6)$par)
  list(
    settings = c(length = sqrt(0.5 / p[[1]]), c(signal = p[[2]], noise = p[[3]]) * spread^2),
    predict = function(new) {
      cross <- p[[2]] * rbf_kernel(p[[1]], x, new)
      pull <- solve(covariance(p), cross)
      normal_interval(colSums(pull * z), sqrt(p[[2]] + p[[3]] - colSums(pull * cross)))
    }
  )
}

# Tipping's (2001) updates, for the columns of `basis`. kernlab's rvm() fails when few vectors are
# left, and gives no predictive variance.
sparse_regression <- function(basis, z) {
  kept <- seq_len(ncol(basis))
  precisions <- rep(1, ncol(basis))
  noise <- 0.1
  products <- crossprod(basis)
  for (step in 1:200) {
    covariance <- chol2inv(chol(products[kept, kept] / noise + diag(precisions, length(kept))))
    used <- basis[, kept, drop = FALSE]
    weights <- as.vector(covariance %*% crossprod(used, z)) / noise
    found <- list(kept = kept, weights = weights, covariance = covariance, noise = noise)
    determined <- pmax(1 - precisions * diag(covariance), 1e-12)
    noise <- sum((z - used %*% weights)^2) / (length(z) - sum(determined))
    updated <- pmax(determined / weights^2, 1e-6)
    alive <- updated < 1e6
    if (!any(alive) || max(abs(log(updated / precisions))) < 0.01) break
    kept <- kept[alive]
    precisions <- updated[alive]
  }
  found
}

# The kernel's scale by squared error. The machine estimates its own noise.
relevance_machine <- function(x, z, spread) {
  scales <- sized(c(0.03, 0.1), c(0.003, 0.01, 0.03, 0.1, 0.3))
  squares <- vapply(scales, function(gamma) {
    basis <- cbind(rbf_kernel(gamma, x), 1)
    held_out <- function(k) {
      fit <- sparse_regression(basis[-k, -k], z[-k])
      sum(basis[k, -k][fit$kept] * fit$weights)
    }
    sum((vapply(seq_along(z), held_out, numeric(1)) - z)^2)
  }, numeric(1))
  gamma <- scales[[which.min(squares)]]
  fit <- sparse_regression(cbind(rbf_kernel(gamma, x), 1), z)
  list(
    settings = c(gamma = gamma, beta = 1 / (fit$noise * spread^2)),
    predict = function(new) {
      basis <- cbind(rbf_kernel(gamma, new, x), 1)[, fit$kept, drop = FALSE]
      variance <- fit$noise + rowSums(basis %*% fit$covariance * basis)
      normal_interval(as.vector(basis %*% fit$weights), sqrt(variance))
    }
  )
}
