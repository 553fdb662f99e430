# Mixtures of normals. `mean` and `sd` are matrices with a row for each prediction and a column for
# each component, and `w` has the components' weights. For a predictive, they may be such a matrix
# too.

weighted_rows <- function(x, w) if (is.matrix(w)) rowSums(x * w) else as.vector(x %*% w)

mixture_quantile <- function(mean, sd, w, p) {
  ends <- mean + sd * stats::qnorm(p)
  low <- apply(ends, 1, min)
  high <- apply(ends, 1, max)
  for (step in seq_len(if (all(p %in% 0:1)) 0 else 45)) {
    middle <- ifelse(low == high, low, (low + high) / 2)
    below <- weighted_rows(stats::pnorm((middle - mean) / sd), w) < p
    low <- ifelse(below, middle, low)
    high <- ifelse(below, high, middle)
  }
  high
}

mixture_log_density <- function(mean, sd, w, at) {
  apply(stats::dnorm((at - mean) / sd, log = TRUE) - log(sd), 1, \(x) log_sum_exp(x + log(w)))
}

mixture_predictive <- function(mean, sd, w) {
  list(
    point = weighted_rows(mean, w),
    quantile = function(probs) {
      matrix(vapply(probs, \(p) mixture_quantile(mean, sd, w, p), mean[, 1]), nrow(mean))
    },
    distribution = function() {
      rows <- function(x) lapply(asplit(x, 1), as.vector)
      distributional::new_dist(
        mu = rows(mean), sigma = rows(sd), w = if (is.matrix(w)) rows(w) else list(w),
        class = "dist_normal_mixture"
      )
    }
  )
}

# Calls one of the functions above on one mixture, at several values.
mixture_at <- function(f, x, values) {
  copies <- function(parameter) matrix(parameter, length(values), length(x$w), byrow = TRUE)
  f(copies(x$mu), copies(x$sigma), x$w, values)
}

mixture_crps <- function(x, truth) {
  mean_size <- function(mean, sd) {
    mean * (2 * stats::pnorm(mean / sd) - 1) + 2 * sd * stats::dnorm(mean / sd)
  }
  between <- mean_size(outer(x$mu, x$mu, "-"), sqrt(outer(x$sigma^2, x$sigma^2, "+")))
  sum(x$w * mean_size(truth - x$mu, x$sigma)) - sum(tcrossprod(x$w) * between) / 2
}

#' @export
format.dist_normal_mixture <- function(x, ...) sprintf("normals[%d]", length(x$w))

#' @export
quantile.dist_normal_mixture <- function(x, p, ...) mixture_at(mixture_quantile, x, p)

#' @method cdf dist_normal_mixture
#' @export
cdf.dist_normal_mixture <- function(x, q, ...) {
  vapply(q, function(at) sum(x$w * stats::pnorm(at, x$mu, x$sigma)), numeric(1))
}

#' @export
density.dist_normal_mixture <- function(x, at, ...) exp(mixture_at(mixture_log_density, x, at))

#' @method generate dist_normal_mixture
#' @export
generate.dist_normal_mixture <- function(x, times, ...) {
  picked <- sample.int(length(x$w), times, TRUE, x$w)
  stats::rnorm(times, x$mu[picked], x$sigma[picked])
}

#' @export
mean.dist_normal_mixture <- function(x, ...) sum(x$w * x$mu)

#' @method covariance dist_normal_mixture
#' @export
covariance.dist_normal_mixture <- function(x, ...) {
  sum(x$w * (x$sigma^2 + (x$mu - sum(x$w * x$mu))^2))
}
