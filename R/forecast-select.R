#' Select features for a window model, one at a time
#'
#' Sequential forward selection, as in Jorge et al. (2023): each step adds the feature that
#' most lowers the error on held-out cells. Select on training cells only.
#'
#' The paper retrains its network for every candidate, which takes hours; that is
#' `learner = "lstm"`. The default is a ridge regression on each feature's last value and its
#' mean over the window, which takes seconds.
#'
#' @inheritParams soh_lstm
#' @param most A whole number: the most features to keep.
#' @param learner A string: `"ridge"` or `"lstm"`.
#' @param folds A whole number of folds of cells.
#' @param ... For the LSTM: `units`, `epochs` (20) and `published`, as for [soh_lstm()].
#' @return The kept terms in the order of their entry, as from [select_features()]. Its `path` also
#'   names the feature that each step `added`.
#' @examples
#' cells <- merge(cycle_features(simulated_fleet$records), simulated_fleet$cycles[1:3])
#' select_window_features(capacity_ah ~ ., cells, window = 5, horizon = 5, most = 3)
#' @export
select_window_features <- function(formula, data, window = 25, horizon = 25, most = 10,
                                   learner = c("ridge", "lstm"), folds = 5, ..., unit = "cell",
                                   cycle = "cycle", threads = NULL, time = NULL) {
  learner <- check_choice(learner, c("ridge", "lstm"))
  table <- window_table(as_history(formula, data, unit, cycle, time), window, horizon)
  cells <- unique(table$windows$unit)
  held <- split(cells, random_folds(length(cells), check_count(folds, min = 2)))
  squares <- switch(learner,
    ridge = ridge_learner(table, held, window, ...),
    lstm = lstm_learner(table, held, window, threads, ...)
  )
  kept <- character()
  rmse <- numeric()
  for (step in seq_len(min(check_count(most), length(table$design$features)))) {
    candidates <- setdiff(table$design$features, kept)
    found <- squares(lapply(candidates, function(name) colnames(table$x) %in% c(kept, name)))
    kept <- c(kept, candidates[[which.min(found)]])
    rmse <- c(rmse, sqrt(min(found)))
  }
  path <- data.frame(features = seq_along(kept), rmse = rmse, added = kept)
  new_selection(table$design, kept[seq_len(which.min(rmse))], path)
}

# A learner gives the held-out mean squared error for each of several sets of columns.
ridge_learner <- function(table, held, window, ...) {
  check_no_dots(...)
  windows <- spaced_rows(table$windows, 20000)
  parts <- lapply(held, function(cells) {
    scaler <- window_scaler(table$x[!table$grid$unit %in% cells, , drop = FALSE])
    series <- t(window_series(table$grid, table$x, scaler))
    sums <- rbind(0, apply(series, 2, cumsum))
    means <- (sums[windows$start + window, ] - sums[windows$start, ]) / window
    x <- cbind(windows$target, 1, series[windows$start + window - 1, ], means)
    test <- windows$unit %in% cells
    list(train = crossprod(x[!test, , drop = FALSE]), test = crossprod(x[test, , drop = FALSE]))
  })
  function(sets) {
    vapply(sets, function(columns) {
      used <- 1 + which(c(TRUE, columns, columns))
      sum(vapply(parts, function(part) {
        ridge <- diag(c(0, rep(0.01 * part$train[2, 2], length(used) - 1)))
        contrast <- c(1, -solve(part$train[used, used] + ridge, part$train[used, 1]))
        max(sum(contrast * part$test[c(1, used), c(1, used)] %*% contrast), 0)
      }, numeric(1))) / nrow(windows)
    }, numeric(1))
  }
}

lstm_learner <- function(table, held, window, threads, units = c(64, 256), epochs = 20,
                         published = FALSE, ...) {
  check_no_dots(...)
  form <- lstm_form(check_flag(published))
  schedule <- new_schedule(
    epochs, 32, 0.001,
    epoch_size = 2048, averaging = form$averaging, largest_norm = form$largest_norm
  )
  function(sets) {
    unlist(
      map_tasks(sets, lstm_squares, table, held, window, units, schedule, form, threads = threads)
    )
  }
}

lstm_squares <- function(columns, table, held, window, units, schedule, form) {
  table$x <- table$x[, columns, drop = FALSE]
  network <- lstm_network(sum(columns), window, units, 0.1, FALSE)
  mean(unlist(lapply(held, function(cells) {
    scored <- train_lstm(list(calibrate = cells), table, network, schedule, form)$scored
    (scored$.pred - scored$target)^2
  })))
}
