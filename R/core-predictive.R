# A predictive describes the known rows of `newdata`: functions for the `quantile`s (a row for each
# known row) and the `distribution`, and a `point` unless that is the median. shape_prediction()
# turns it into the result.

prediction_form <- function(type, level, probs) {
  type <- check_choice(type, c("interval", "distribution", "quantile"))
  if (type == "quantile") {
    check_probs(check_given(probs, "Give the probabilities, such as c(0.1, 0.5)."), "probs")
  }
  list(type = type, level = check_level(level), probs = probs)
}

shape_prediction <- function(predictive, known, form) {
  check_prediction_size(length(known), length(form$probs))
  rows <- ifelse(known, cumsum(known), NA_integer_)
  quantiles <- function(probs) {
    if (!any(known)) {
      return(matrix(NA_real_, length(known), length(probs)))
    }
    unname(predictive$quantile(probs)[rows, , drop = FALSE])
  }
  if (form$type == "distribution") {
    return(
      if (any(known)) predictive$distribution()[rows] else missing_distributions(length(known))
    )
  }
  if (form$type == "quantile") {
    result <- quantiles(form$probs)
    colnames(result) <- paste0(format_number(100 * form$probs, 7), "%")
    return(result)
  }
  bounds <- quantiles(c(tail_probs(form$level), 0.5))
  point <- if (any(known) && !is.null(predictive$point)) predictive$point[rows] else bounds[, 3]
  point <- unname(point)
  data.frame(.pred = point, .pred_lower = bounds[, 1], .pred_upper = bounds[, 2])
}

# For `rows` predictions that each hold so many `values` at once, and their copies.
check_prediction_size <- function(rows, values) {
  check_memory(24 * rows * values, "Predict fewer rows, quantiles or draws at a time.")
}

missing_distributions <- function(count) distributional::dist_normal()[rep(NA_integer_, count)]

# `samples` holds a vector of draws for each distinct case, and `index` gives each row's case.
sample_predictive <- function(samples, index = seq_along(samples), type = 7) {
  quantile <- function(probs) {
    check_enough_draws(min(lengths(samples)), probs, "draw")
    values <- vapply(
      samples, stats::quantile, numeric(length(probs)), probs, names = FALSE, type = type
    )
    matrix(values, ncol = length(probs), byrow = TRUE)[index, , drop = FALSE]
  }
  list(
    quantile = quantile,
    distribution = function() dist_draws(samples)[index]
  )
}

# `parameters` go, in order, to a quantile function of stats and to its distributional twin.
parametric_predictive <- function(point, quantile, distribution, parameters) {
  list(
    point = point,
    quantile = function(probs) {
      matrix(
        do.call(quantile, c(list(rep(probs, each = length(point))), parameters)), length(point)
      )
    },
    distribution = function() do.call(distribution, parameters)
  )
}

student_predictive <- function(location, scale, df) {
  parametric_predictive(
    location, function(p, df, location, scale) location + scale * stats::qt(p, df),
    distributional::dist_student_t, list(df, location, pmax(scale, .Machine$double.xmin))
  )
}

# A distribution of the named family with the given mean and variance.
moment_predictive <- function(family, mean, variance) {
  relative <- variance / mean^2
  if (family == "normal") {
    parameters <- list(mean, sqrt(variance))
    return(parametric_predictive(mean, stats::qnorm, distributional::dist_normal, parameters))
  }
  if (family == "lognormal") {
    parameters <- list(log(mean) - log1p(relative) / 2, sqrt(log1p(relative)))
    return(parametric_predictive(mean, stats::qlnorm, distributional::dist_lognormal, parameters))
  }
  if (family == "weibull") {
    shape <- weibull_shape(relative)
    parameters <- list(shape, mean / gamma(1 + 1 / shape))
    return(parametric_predictive(mean, stats::qweibull, distributional::dist_weibull, parameters))
  }
  parameters <- list(1 / relative, mean / variance)
  parametric_predictive(mean, stats::qgamma, distributional::dist_gamma, parameters)
}

# The shape with a given squared coefficient of variation; the relation is nearly straight in logs.
weibull_shape <- function(relative_variance) {
  shape <- exp(seq(log(0.05), log(1e5), length.out = 400))
  known <- expm1(lgamma(1 + 2 / shape) - 2 * lgamma(1 + 1 / shape))
  exp(stats::splinefun(log(known), log(shape), method = "natural")(log(relative_variance)))
}

simulate_predictions <- function(object, nsim, seed, newdata, ...) {
  check_no_dots(...)
  distributions <- predict(object, newdata, level = 0.5, type = "distribution")
  check_prediction_size(length(distributions) + 10, check_count(nsim))
  draws <- matrix(NA_real_, length(distributions), nsim)
  known <- !is.na(distributions)
  draws[known, ] <- with_seed(
    seed, do.call(rbind, distributional::generate(distributions[known], nsim))
  )
  stats::setNames(as.data.frame(draws), paste0("sim_", seq_len(nsim)))
}

predictive_draws <- 4000
