#' Stacking weights for any models
#'
#' Finds the weights, positive and with a sum of 1, under which a mixture of models
#' predicts held-out observations best.
#'
#' With `log_density` they maximise the mean log score of the mixture (Yao et al.,
#' 2018). With `errors` they minimise the mean squared error of the weighted mean. In
#' both cases `penalty` times the sum of the squared weights counts against them, which
#' draws them together.
#'
#' `method = "pseudo_bma"` gives pseudo-Bayesian model averaging, from the same paper. A model's
#' weight is then proportional to the product of its densities. So that the best model does not take
#' all by chance, the weights are averaged over a Bayesian bootstrap of the observations
#' (pseudo-BMA+). Unlike stacking, it does not reward models that complement each other.
#'
#' @param log_density A numeric matrix or data frame of log predictive densities, with
#'   observations in rows and models in columns.
#' @param penalty A number, 0 or more.
#' @param errors The same of prediction errors, in place of `log_density`.
#' @param method A string: `"stacking"`, or `"pseudo_bma"`, which takes `log_density` and no
#'   `penalty`.
#' @param replicates A whole number of bootstrap replicates for pseudo-BMA, or 0 for none.
#' @return A numeric vector with a weight for each model.
#' @references Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking
#'   to average Bayesian predictive distributions. *Bayesian Analysis*, 13, 917-1007.
#' @examples
#' y <- c(-1.2, 0.3, 0.1, 2.5, -0.4)
#' stack_weights(cbind(narrow = dnorm(y, 0, 0.5, TRUE), wide = dnorm(y, 0, 2, TRUE)))
#' @export
stack_weights <- function(log_density = NULL, penalty = 0, errors = NULL,
                          method = c("stacking", "pseudo_bma"), replicates = 1000) {
  method <- check_choice(method, c("stacking", "pseudo_bma"))
  check_that(is_number(penalty) && penalty >= 0, penalty, "a number, 0 or more", "penalty")
  if (is.null(log_density) == is.null(errors)) {
    stop_cyclelife("Give either {.arg log_density} or {.arg errors}.")
  }
  if (method == "pseudo_bma" && (penalty > 0 || !is.null(errors))) {
    stop_cyclelife("Pseudo-BMA takes {.arg log_density}, and neither {.arg errors} nor a penalty.")
  }
  arg <- if (is.null(errors)) "log_density" else "errors"
  x <- log_density %||% errors
  x <- as.matrix(if (is.data.frame(x)) plain_columns(x) else x)
  check_that(is.numeric(x) && length(x) > 0, x, "a numeric matrix", arg)
  top <- apply(if (is.null(errors)) x else abs(x), 1, max)
  if (!all(is.finite(top))) {
    stop_cyclelife(
      "Row {some(which(!is.finite(top)))} of {.arg {arg}} has an NA or Inf, or no model allows it.",
      i = "Remove that observation, or the model at fault."
    )
  }
  if (method == "pseudo_bma") {
    return(stats::setNames(pseudo_bma(x - top, check_count(replicates, min = 0)), colnames(x)))
  }
  if (is.null(errors)) {
    density <- exp(x - top)
    slope <- function(w) colMeans(density / pmax(as.vector(density %*% w), 1e-300))
  } else {
    check_memory(16 * ncol(x)^2, "The models must be in the columns of {.arg errors}.")
    products <- crossprod(x) / nrow(x)
    slope <- function(w) -2 * as.vector(products %*% w)
  }
  weights <- maximise_on_simplex(function(w) slope(w) - 2 * penalty * w, ncol(x))
  stats::setNames(weights, colnames(x))
}

pseudo_bma <- function(log_density, replicates) {
  count <- nrow(log_density)
  check_memory(16 * count * replicates, "Lower {.arg replicates}.")
  # A column of the observations' shares for each replicate.
  shares <- matrix(if (replicates == 0) 1 else stats::rexp(count * replicates), count)
  scores <- count * crossprod(shares, log_density) / colSums(shares)
  if (!any(is.finite(scores))) stop_cyclelife("Every model rules out some observation.")
  weights <- exp(scores - scores[cbind(seq_len(nrow(scores)), max.col(scores, "first"))])
  colMeans(weights / rowSums(weights))
}

# For a concave function with the given gradient. Each step moves weight from the worst model to the
# best, as far as it pays, so a useless model ends at exactly 0.
maximise_on_simplex <- function(gradient, count) {
  weights <- rep(1 / count, count)
  for (step in seq_len(5000)) {
    slopes <- gradient(weights)
    pair <- c(which.max(slopes), which.min(replace(slopes, weights == 0, Inf)))
    if (-diff(slopes[pair]) <= 1e-8 * max(abs(slopes))) break
    moved <- function(amount) replace(weights, pair, weights[pair] + c(amount, -amount))
    gain <- function(amount) -diff(gradient(moved(amount))[pair])
    most <- weights[[pair[[2]]]]
    weights <- moved(
      if (gain(most) >= 0) most else stats::uniroot(gain, c(0, most), tol = 1e-12)$root
    )
  }
  weights
}
