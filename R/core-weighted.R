# A discrete distribution with weights, which the distributional package lacks. `x` is a list of
# vectors in rising order, and `w` of their weights.

dist_weighted <- function(x, w) distributional::new_dist(x = x, w = w, class = "dist_weighted")

#' @export
format.dist_weighted <- function(x, ...) sprintf("weighted[%d]", length(x$x))

#' @importFrom stats quantile
#' @export
quantile.dist_weighted <- function(x, p, ...) weighted_quantile(x$x, x$w, p)

#' @importFrom distributional cdf
#' @method cdf dist_weighted
#' @export
cdf.dist_weighted <- function(x, q, ...) pmin(c(0, cumsum(x$w))[findInterval(q, x$x) + 1], 1)

#' @importFrom stats density
#' @export
density.dist_weighted <- function(x, at, ...) exp(kernel_log_density(x$x, x$w, at))

#' @importFrom distributional generate
#' @method generate dist_weighted
#' @export
generate.dist_weighted <- function(x, times, ...) x$x[sample.int(length(x$x), times, TRUE, x$w)]

#' @export
mean.dist_weighted <- function(x, ...) sum(x$w * x$x)

#' @importFrom distributional covariance
#' @method covariance dist_weighted
#' @export
covariance.dist_weighted <- function(x, ...) sum(x$w * (x$x - sum(x$w * x$x))^2)

# Silverman's bandwidth, for the effective number of values. Infinite values hold no density.
# For `whole` numbers, it is the kernel's probability of those that round to each of `at`.
kernel_log_density <- function(x, weights, at, whole = FALSE) {
  weights <- weights %||% rep(1 / length(x), length(x))
  kept <- is.finite(x)
  x <- x[kept]
  weights <- weights[kept]
  if (length(x) == 0) {
    return(rep(-Inf, length(at)))
  }
  share <- weights / sum(weights)
  quartiles <- weighted_quantile(x, share, c(0.25, 0.75))
  spreads <- c(sqrt(sum(share * (x - sum(share * x))^2)), diff(quartiles) / 1.34)
  if (spreads[[1]] == 0) {
    return(ifelse(at == x[[1]], if (whole) log(sum(weights)) else Inf, -Inf))
  }
  bandwidth <- 0.9 * min(spreads[spreads > 0]) * sum(share^2)^0.2
  kernel <- function(distance) {
    if (!whole || bandwidth > 1000) {
      return(stats::dnorm(distance, 0, bandwidth, log = TRUE))
    }
    beyond <- function(edge) stats::pnorm(-edge / bandwidth, log.p = TRUE)
    beyond(distance - 0.5) + log(-expm1(beyond(distance + 0.5) - beyond(distance - 0.5)))
  }
  vapply(at, function(y) log_sum_exp(log(weights) + kernel(abs(y - x))), 0)
}

# A sample whose distribution function includes its argument, as the chance of failing *by* a cycle
# must. That of distributional's own does so only from version 0.3.2.
dist_draws <- function(x) distributional::new_dist(x = x, class = c("dist_draws", "dist_sample"))

#' @method cdf dist_draws
#' @export
cdf.dist_draws <- function(x, q, ...) findInterval(q, sort(x$x)) / length(x$x)

#' @importFrom stats family
#' @export
family.dist_draws <- function(object, ...) "sample"
