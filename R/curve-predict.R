# The band of the cells' curves at a stress, and the lives at which it passes a threshold.

# The t distribution of capacity per cycle at each row of `x` and element of `index`.
curve_band <- function(fit, x, index, new_cell) {
  positions <- unique(index)
  check_prediction_size(length(index), 3 * length(fit$curves))
  column <- match(index, positions)
  forecasts <- lapply(fit$curves, forecast_curve, fit = fit, index = positions)
  part <- function(name) do.call(rbind, lapply(forecasts, `[[`, name))
  tested <- design_matrix(fit$design, fit$stress)
  transform <- standardiser(tested)
  decomposition <- qr(tested %*% transform)
  x <- x %*% transform
  means <- part("mean")
  location <- rowSums(x * t(qr.coef(decomposition, means))[column, , drop = FALSE])
  df <- nrow(tested) - ncol(tested)
  if (df > 0) {
    between <- colSums(qr.resid(decomposition, means)^2)[column] / df
    variance <- between * (new_cell + quadratic_form(x, chol2inv(qr.R(decomposition))))
  } else {
    weights <- x %*% qr.coef(decomposition, diag(nrow(tested)))
    variance <- rowSums(weights^2 * t(part("uncertainty"))[column, , drop = FALSE])
    df <- sum(vapply(fit$curves, `[[`, numeric(1), "df"))
  }
  variance <- variance + new_cell * colMeans(part("noise"))[column]
  list(location = location / fit$group, scale = sqrt(variance) / fit$group, df = df)
}

curve_lives <- function(fit, newdata, threshold, new_cell) {
  check_threshold(threshold)
  x <- design_matrix(fit$design, newdata)
  check_path_support(fit, x, newdata)
  direction <- curve_direction(fit[["courses"]], threshold)
  known <- !is.na(x[, 1])
  cases <- stress_levels(as.data.frame(x[known, , drop = FALSE]))
  index <- life_grid(fit)
  check_prediction_size(nrow(cases$table), length(index))
  passages <- lapply(seq_len(nrow(cases$table)), function(case) {
    rows <- as.matrix(cases$table)[rep(case, length(index)), , drop = FALSE]
    band <- curve_band(fit, rows, index, new_cell)
    beyond <- direction * (band$location - threshold) / pmax(band$scale, 1e-300)
    list(beyond = cummax(beyond), df = band$df)
  })
  lives_at <- function(probs) lapply(passages, passage_times, fit, index, probs)
  quantile <- function(probs) {
    values <- as.numeric(unlist(lives_at(probs)))
    matrix(values, ncol = length(probs), byrow = TRUE)[cases$index, , drop = FALSE]
  }
  point <- quantile(0.5)[, 1]
  never <- is.infinite(point)
  at_once <- point == group_end(fit, index[[1]])
  warn_about_lives(fit, row_labels(fit, newdata)[known], threshold, never, at_once, direction)
  if (!all(never | at_once)) warn_threshold_scale(fit[["courses"]], fit$design, threshold)
  list(known = known, point = point, quantile = quantile, distribution = function() {
    dist_draws(lives_at(stats::ppoints(predictive_draws)))[cases$index]
  })
}

# A curve that rises away from a lower threshold never falls to it. A fit of format 1 has no
# `courses`, and knows only responses that fall.
curve_direction <- function(courses, threshold) {
  above <- !is.null(courses) && threshold > typical(courses$start)
  if (above) failing_direction(courses, threshold) else falls
}

# Where the band is looked at: closely for five times the test's length, and on to a thousand times.
life_grid <- function(fit) {
  near <- 5 * max(fit$gaps$index)
  far <- near * 200^seq(0, 1, length.out = 5000)
  if (on_checkups(fit)) {
    return(c(seq(0, near, length.out = 5000), far[-1]))
  }
  unique(c(seq_len(near), round(far)))
}

# `beyond` is the most, in standard errors, by which the band's centre has been past the threshold.
# Among every cycle a life is a whole group; on check-ups it lies between the points of the grid.
passage_times <- function(passage, fit, index, probs) {
  before <- findInterval(probs, stats::pt(passage$beyond, passage$df), left.open = TRUE)
  times <- c(index, Inf)[before + 1]
  inside <- which(before > 0 & before < length(index) & on_checkups(fit))
  left <- before[inside]
  excess <- passage$beyond[left + 1] - stats::qt(probs[inside], passage$df)
  share <- excess / (passage$beyond[left + 1] - passage$beyond[left])
  share <- ifelse(is.finite(share), pmin(pmax(share, 0), 1), 0)
  times[inside] <- times[inside] - share * (index[left + 1] - index[left])
  group_end(fit, times)
}
