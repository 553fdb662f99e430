#' Methods for fleet models
#'
#' The usual verbs for fits of [fleet_model()], and the fan chart.
#'
#' They describe the forecasts of life for each cell by the models that did not see it; after
#' [recalibrate()], for the new batch's cells, before their correction. The naive forecast is the
#' median life of the other cells that reached the same age.
#'
#' @param x,object A fit from [fleet_model()].
#' @param newdata A data frame of histories, or `NULL`.
#' @param level A number between 0 and 1: the level of the interval, and of the fan's outer band.
#' @param nsim A whole number of draws.
#' @param seed A number for [set.seed()], or `NULL`.
#' @param ... Must be empty.
#' @return
#' * `augment()`: a row for each cell and `cycle` (the time, on any clock) at which it was forecast,
#'   with its `life`, whether it `failed` (if not, the life is `NA`), `.pred` and `.naive`. With
#'   `newdata`, the result of `predict()`.
#' * `fitted()`, `residuals()`: those forecasts, and the lives less them.
#' * `tidy()`, `summary()`: for several ages, the `cells` that reached it, the `mape` beside
#'   `mape_naive` for those that failed, and the mean weights of the three experts. The column
#'   `htrp` is 0, except in a fit of format 1, where that expert stands in the place of `pace`.
#' * `glance()`: one row, over all ages.
#' * `simulate()`: drawn lives, with a row for each cell of `newdata`.
#' * `autoplot()`: the fan chart of at most twelve cells of `newdata`, or the fleet's curves.
#' @examples
#' cells <- simulated_fleet$cycles
#' fit <- fleet_model(capacity_ah ~ 1, cells[cells$cell > "F29", ], threshold = 1.6, folds = 2)
#' fit
#' autoplot(fit, cells[cells$cell <= "F02" & cells$cycle <= 80, ], level = 0.8)
#' @name fleet-methods
NULL

#' @export
print.cyclelife_fleet <- function(x, ...) {
  formula <- check_fit(x)$design$formula
  if (length(x$design$variables) > 3) formula[[3]] <- quote(.)
  say_title(paste("Fleet model of life to", x$threshold), formula)
  paths <- trained_paths(x)
  lives <- format_life(x$design, range(x[["histories"]]$life %||% x$experts$lives) + x$scale$origin)
  say(
    counted(length(x$cells), "cell"), ", of which ", sum(paths$failed),
    " have failed. Lives run from ",
    lives[[1]], " to ", lives[[2]], " ", clock_unit(x$design),
    if (!all(paths$failed)) ", counting the expected ones", "."
  )
  if (!is.null(x$batch)) say("Recalibrated on ", counted(length(x$batch$last), "new cell"), ".")
  table <- tidy(x)
  if (!is_gridded(x)) table$htrp <- NULL
  table$cycle <- format_life(x$design, table$cycle)
  names(table)[[1]] <- x$design$cycle
  show_table(
    table, "Held-out error of life by the length of the history, and the experts' weights:", 2
  )
  invisible(x)
}

#' @rdname fleet-methods
#' @export
augment.cyclelife_fleet <- function(x, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  if (!is.null(newdata)) {
    return(predict(x, newdata, level))
  }
  rows <- check_fit(x)$held_out
  rows$.naive <- stats::ave(seq_along(rows$life), match(rows$cycle, rows$cycle), FUN = function(i) {
    if (is_gridded(x) || all(rows$failed[i])) {
      return(median_of_others(rows$life[i]))
    }
    weights <- redistributed_weights(rows$life[i], !rows$failed[i])
    weighted_quantile(rows$life[i], weights, 0.5)
  })
  if (!is_gridded(x)) rows$life[!rows$failed] <- NA
  rows
}

median_of_others <- function(x) {
  sorted <- c(sort(x), NA)
  place <- rank(x, ties.method = "first")
  middle <- function(k) sorted[k + (k >= place)]
  (middle(max(floor(length(x) / 2), 1)) + middle(ceiling(length(x) / 2))) / 2
}

life_errors <- function(rows) {
  mape <- function(guess) {
    errors <- abs(guess / rows$life - 1)
    if (all(is.na(errors))) NA_real_ else mean(errors, na.rm = TRUE)
  }
  data.frame(mape = mape(rows$.pred), mape_naive = mape(rows$.naive))
}

#' @rdname fleet-methods
#' @export
tidy.cyclelife_fleet <- function(x, ...) {
  rows <- augment(x, ...)
  cycles <- sort(unique(rows$cycle))
  usual <- stats::median(x[["histories"]]$life %||% x$experts$lives)
  wanted <- x$scale$origin + usual * c(0.05, 0.1, 0.25, 0.5, 0.75)
  do.call(rbind, lapply(unique(cycles[nearest_landmarks(cycles, wanted)]), function(cycle) {
    own <- take_rows(rows, rows$cycle == cycle)
    weights <- x$weights[nearest_landmarks(x$landmarks, cycle - x$scale$origin), , drop = FALSE]
    if (!is_gridded(x)) {
      weights <- cbind(weights[, 1:2, drop = FALSE], htrp = 0, pace = weights[[3]])
    }
    data.frame(cycle, cells = nrow(own), life_errors(own), weights)
  }))
}

#' @rdname fleet-methods
#' @export
summary.cyclelife_fleet <- function(object, ...) new_overview(tidy(object, ...), object)

#' @rdname fleet-methods
#' @export
glance.cyclelife_fleet <- function(x, ...) {
  data.frame(nobs = nobs(x), failed = sum(trained_paths(x)$failed), life_errors(augment(x, ...)))
}

#' @export
nobs.cyclelife_fleet <- function(object, ...) length(check_fit(object)$cells)

#' @rdname fleet-methods
#' @export
fitted.cyclelife_fleet <- function(object, ...) augment(object, ...)$.pred

#' @rdname fleet-methods
#' @export
residuals.cyclelife_fleet <- function(object, ...) augment(object, ...)$life - fitted(object, ...)

#' @rdname fleet-methods
#' @export
simulate.cyclelife_fleet <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  simulate_predictions(object, nsim, seed, check_given(newdata, "Give the histories."), ...)
}
