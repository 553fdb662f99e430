# One model of early_life(): a Gaussian process and a forest on log life, and their blend.

fit_blend <- function(number, x, cases, grouped) {
  x <- x[cases$model != number, , drop = FALSE]
  cases <- take_rows(cases, cases$model != number)
  filler <- new_filler(x)
  x <- filled_features(filler, x)
  sizes <- size_features(x)
  scaler <- new_scaler(with_sizes(sizes, x), logged_ratio)
  scaled <- process_features(scaler, with_sizes(sizes, x))
  process <- fit_process(
    scaled, cases$y, censored = cases$censored, group = if (grouped) cases$units
  )
  left_out <- predict_process(process)
  table <- list(x = x, y = completed_lives(process, scaled, left_out, cases))
  settings <- forest_settings(table, 300, min_leaf = ceiling(length(table$y) / 500))
  forest <- grow_forest(table, settings, draw_seed())
  out_of_bag <- forest_means(forest, x, most_trees = settings$trees)
  list(
    filler = filler, sizes = sizes, scaler = scaler, process = process, forest = forest,
    weight = blend_weight(table$y[process$rows], left_out$mean, out_of_bag[process$rows])
  )
}

# Life goes as a power of most features. Over a smaller ratio, a logarithm is a straight line.
logged_ratio <- 1.5

# A change that has one sign in three cells of four has no logarithm, but its size has. The `knee`
# keeps that finite.
size_features <- function(x) {
  agreement <- abs(colMeans(sign(x)))
  knee <- column_quantiles(abs(x), 0.5)[1, ] / 10
  columns <- which(agreement > 0.5 & agreement < 1)
  list(columns = unname(columns), knee = knee[columns])
}

with_sizes <- function(sizes, x) {
  if (length(sizes$columns) == 0) {
    return(x)
  }
  cbind(x, asinh(sweep(abs(x[, sizes$columns, drop = FALSE]), 2, sizes$knee, "/")))
}

# For the forest, an unfinished cell has the life that the process expects beyond its age.
completed_lives <- function(process, x, left_out, cases) {
  if (!any(cases$censored)) {
    return(cases$y)
  }
  found <- predict_process(process, x)
  found <- Map(replace, found, list(process$rows), left_out)
  ifelse(cases$censored, expected_beyond(cases$y, found$mean, found$sd), cases$y)
}

# The forest's share, by least squares. That is noisy on few cells, so each model keeps a tenth.
blend_weight <- function(y, process, forest) {
  gap <- forest - process
  best <- sum(gap * (y - process), na.rm = TRUE) / max(sum(gap^2, na.rm = TRUE), 1e-300)
  min(max(best, 0.1), 0.9)
}

blend_members <- function(model, x, threads) {
  if (anyNA(x)) x <- filled_features(model$filler, x)
  process <- predict_process(
    model$process, process_features(model$scaler, with_sizes(model$sizes, x))
  )
  gap <- forest_means(model$forest, x, threads = threads) - process$mean
  point <- process$mean + model$weight * gap
  # Only a fit of format 1 has such features, which cap its predictions.
  for (k in model$ceilings) point <- ifelse(x[, k] > 0, pmin(point, log(abs(x[, k]))), point)
  new_members(point, sqrt(process$sd^2 + disagreement_share * gap^2))
}

# Two guesses have the variance gap^2 / 2, and their mean gap^2 / 4. Half of that is taken to be
# in the process's own variance already.
disagreement_share <- 1 / 8
