#' Select features by recursive elimination
#'
#' Drops the feature that reduces a forest's squared error least, refits, and so on
#' down to one. The whole elimination is repeated without each fold, and the held-out
#' error chooses how many features to keep, as in Zhang et al. (2023). Above 20
#' features, a step drops a tenth of them.
#'
#' Select on training cells only.
#'
#' @inheritParams qrf
#' @param folds A whole number of folds.
#' @param x,object A result of `select_features()`.
#' @param ... Must be empty.
#' @return A character vector of the kept terms, most important first, of class
#'   `cyclelife_selection`. `formula()` gives the formula with those terms, `tidy()` the
#'   held-out error for each number of features, and `autoplot()` draws that.
#' @examples
#' kept <- select_features(mpg ~ ., mtcars, trees = 100)
#' kept
#' fit <- qrf(formula(kept), mtcars)
#' @export
select_features <- function(formula, data, folds = 5, trees = 300, min_leaf = 1, unit = "cell",
                            cycle = "cycle", threads = NULL) {
  table <- feature_table(formula, data, fewest = 5, unit, cycle)
  forest_settings(table, trees, NULL, min_leaf)
  units <- row_units(take_rows(table$data, table$rows), unit)
  if (max(units) < 3) stop_cyclelife("Selection needs 3 cells, and there are {max(units)}.")
  fold <- random_folds(max(units), check_count(folds, min = 2))[units]
  paths <- map_tasks(
    c(0, seq_len(max(fold))), eliminate_features, table, fold, trees, min_leaf,
    threads = threads
  )
  sets <- paths[[1]]$sets
  rmse <- sqrt(Reduce(`+`, lapply(paths[-1], `[[`, "squares")) / length(fold))
  path <- data.frame(features = lengths(sets), rmse = rmse)
  new_selection(table$design, sets[[which.min(rmse)]], path)
}

new_selection <- function(design, kept, path) {
  terms <- term_variables(design$terms)[match(kept, design$features)]
  new_result(
    vapply(terms, deparse1, "", backtick = TRUE), "cyclelife_selection",
    formula = with_scope(sum_formula(design$formula[[2]], terms), design), path = path,
    offered = length(design$features)
  )
}

# The `sets` of features along the elimination, and the sum of `squares` of each on the fold.
eliminate_features <- function(left_out, table, fold, trees, min_leaf) {
  kept <- table$design$features
  held <- fold == left_out
  path <- list(sets = list(), squares = numeric())
  while (length(kept) > 0) {
    x <- table$x[, colnames(table$x) %in% kept, drop = FALSE]
    part <- list(x = x[!held, , drop = FALSE], y = table$y[!held])
    # With every feature on offer, one that only echoes a better one gains little.
    forest <- grow_forest(part, forest_settings(part, trees, length(kept), min_leaf), draw_seed())
    kept <- names(sort(forest_gains(forest, colnames(x)), decreasing = TRUE))
    errors <- forest_means(forest, x[held, , drop = FALSE]) - table$y[held]
    path <- list(sets = c(path$sets, list(kept)), squares = c(path$squares, sum(errors^2)))
    kept <- utils::head(kept, -max(length(kept) %/% 10 * (length(kept) > 20), 1))
  }
  path
}

#' @rdname select_features
#' @export
formula.cyclelife_selection <- function(x, ...) attr(x, "formula")

#' @rdname select_features
#' @export
tidy.cyclelife_selection <- function(x, ...) attr(x, "path")

#' @export
print.cyclelife_selection <- function(x, ...) {
  path <- tidy(x)
  say(
    length(x), " of ", counted(attr(x, "offered"), "feature"), " kept. The held-out RMSE is ",
    format_number(min(path$rmse), 3), ", against ", format_number(path$rmse[[1]], 3), " with ",
    path$features[[1]], "."
  )
  say(toString(unclass(x)), indent = 2)
  invisible(x)
}

#' @rdname select_features
#' @export
autoplot.cyclelife_selection <- function(object, ...) {
  check_no_dots(...)
  new_plot(tidy(object), .data$features, .data$rmse) +
    ggplot2::geom_vline(xintercept = length(object), linetype = "dashed") +
    ggplot2::geom_line(colour = ink$fit) +
    ggplot2::geom_point(colour = ink$fit) +
    ggplot2::scale_x_continuous(breaks = whole_breaks) +
    ggplot2::labs(
      x = "Features kept", y = paste("Held-out RMSE of", deparse1(formula(object)[[2]])),
      title = "Feature selection", caption = "Dashes: the number chosen."
    )
}
