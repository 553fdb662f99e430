#' Window LSTM for future capacity
#'
#' Trains the network of Jorge et al. (2023), which reads the features of the last `window`
#' cycles and forecasts the response `horizon` cycles after the last. Its layers are an
#' LSTM, dropout, a second LSTM and one linear unit. For better forecasts, see [fleet_model()].
#'
#' Whole cells are held back. With 15 cells or more, a fifth of them calibrate conformal
#' intervals, a sixth decide when training stops, and the rest train one network. With
#' fewer, up to five networks are trained, each without some cells, which both stop and
#' calibrate it; the forecast is their mean. A level that needs more cells than calibrate
#' it is calibrated by cycle, with a warning.
#'
#' A missing cycle or feature takes the cell's last known value, and a spike the median of three.
#' The paper cleans its features too, but does not say how.
#'
#' @section The published form:
#' The defaults depart from the paper, and `published = TRUE` undoes each departure:
#'
#' | | Default | Published |
#' |---|---|---|
#' | Scaling | by median and spread, with the tails drawn in | by the largest absolute value |
#' | Emphasis | on features that follow the target | none |
#' | Kept weights | a running mean over the last steps | those of the best epoch |
#' | Gradient | clipped | not clipped |
#' | Networks | up to five | one |
#' | Epoch | 2,048 windows | every window |
#' | `validation_size` | 1,024 windows, evenly spaced | every window |
#' | `patience`, `epochs` | 15, 100 | 500, 10,000 |
#'
#' Then 20 of every 84 cells stop the training, as in the paper. It has no intervals, so those
#' cells calibrate ours as well. In both forms at most 5,000 evenly spaced windows calibrate a
#' network, and give its held-out error. On a hundred cells the published training takes many hours:
#' `epochs`, `patience`, `epoch_size` and `validation_size` shorten it if you give them.
#' `vignette("jorge")` compares the forms.
#'
#' @param formula A formula such as `capacity_ah ~ .`, with the features on the right.
#' @param data A data frame with a row for each cell and cycle; see [cycle_features()].
#' @param window,horizon Whole numbers of cycles.
#' @param bidirectional A logical value: whether each LSTM also reads its window backwards.
#' @param units A numeric vector: the sizes of the two LSTM layers.
#' @param dropout A number from 0 to below 1.
#' @param epochs,patience Whole numbers: the most epochs, and how many may pass without a
#'   better validation loss.
#' @param epoch_size A whole number: the most windows in an epoch. Later epochs go on with
#'   the others.
#' @param batch_size A whole number of examples in a step.
#' @param learning_rate A positive number, for Adam.
#' @param published A logical value: whether to follow the paper where our defaults do not.
#' @param validation_size A whole number: the most windows on which the validation loss is taken.
#'   `NULL` is the form's own.
#' @param object A fit from `soh_lstm()`.
#' @param newdata A data frame with the cells, cycles and features.
#' @inheritParams atrp
#' @inheritParams predict.cyclelife_trp
#' @return `soh_lstm()` returns a fit of class `cyclelife_lstm`; see [network-methods].
#'   `predict()` has a result for each row of `newdata`, which is for that row's cycle plus
#'   `horizon`. It is `NA` before the cell has a full window, and for a row without any
#'   feature. `.pred` is the network's estimate of the mean.
#' @inherit cycle_features references
#' @examples
#' cells <- simulated_fleet$cycles
#' fit <- soh_lstm(capacity_ah ~ internal_resistance_ohm, cells[cells$cell != "F01", ],
#'   window = 10, units = c(8, 16), epochs = 5
#' )
#' autoplot(fit, cells[cells$cell == "F01", ], level = 0.8)
#' @export
soh_lstm <- function(formula, data, window = 25, horizon = 25, bidirectional = FALSE,
                     units = c(64, 256), dropout = 0.1, epochs = 100, patience = 15,
                     epoch_size = 2048, batch_size = 32, learning_rate = 0.001, unit = "cell",
                     cycle = "cycle", threads = NULL, time = NULL, published = FALSE,
                     validation_size = NULL) {
  form <- lstm_form(check_flag(published))
  if (published) {
    if (missing(epochs)) epochs <- 10000
    if (missing(patience)) patience <- 500
    if (missing(epoch_size)) epoch_size <- 1e9
  }
  if (!is.null(validation_size)) form$validation_size <- check_count(validation_size, max = 1e9)
  schedule <- new_schedule(
    epochs, batch_size, learning_rate, patience, epoch_size,
    averaging = form$averaging, largest_norm = form$largest_norm
  )
  table <- window_table(as_history(formula, data, unit, cycle, time), window, horizon)
  network <- lstm_network(ncol(table$x), window, units, dropout, check_flag(bidirectional))
  check_memory(
    sum(units) * (1 + bidirectional) * batch_size * (40 * window + 8 * sum(units)),
    "Lower {.arg units}, {.arg window} or {.arg batch_size}."
  )
  plans <- form$plans(unique(table$windows$unit))
  models <- map_tasks(plans, train_lstm, table, network, schedule, form, threads = threads)
  scored <- do.call(rbind, lapply(models, `[[`, "scored"))
  grid <- table$grid
  new_fit(
    list(
      call = portable_call(match.call(), "soh_lstm"), design = table$design, network = network,
      horizon = horizon, models = lapply(models, function(x) x[names(x) != "scored"]),
      calibration = new_calibration(new_members(scored$.pred), scored$target, units = scored$unit),
      held_out = held_out_forecasts(
        grid$names[scored$unit], grid$time[scored$row] + horizon, scored$target, scored$.pred,
        table$y[scored$row]
      ),
      cells = length(unique(table$windows$unit)), examples = nrow(table$windows),
      published = published
    ),
    c("cyclelife_lstm", "cyclelife_network")
  )
}

# All in which the paper and the default differ, but for the length of training.
lstm_form <- function(published) {
  if (published) {
    return(list(
      scaler = largest_scaler, emphasis = FALSE, averaging = 0, largest_norm = Inf,
      plans = published_plans, validation_size = 1e9
    ))
  }
  list(
    scaler = spread_scaler, emphasis = TRUE, averaging = 0.95, largest_norm = 10,
    plans = lstm_plans, validation_size = 1024
  )
}

lstm_network <- function(features, window, units, dropout, bidirectional) {
  check_that(length(check_counts(units, max = 4096)) == 2, units, "two whole numbers", "units")
  check_that(
    is_number(dropout) && dropout >= 0 && dropout < 1, dropout, "from 0 to below 1", "dropout"
  )
  new_network(features, window, list(
    lstm_layer(units[[1]], bidirectional, every_step = TRUE),
    list(kind = "dropout", rate = dropout),
    lstm_layer(units[[2]], bidirectional, every_step = FALSE), convolution_layer(1)
  ))
}

# For each network, the cells that `stop` it and those that `calibrate` it.
lstm_plans <- function(cells) {
  cells <- cells[sample.int(length(cells))]
  if (length(cells) < 15) {
    parts <- unname(split(cells, seq_along(cells) %% min(length(cells), 5)))
    return(lapply(parts, function(part) list(stop = part, calibrate = part)))
  }
  share <- seq_along(cells) / length(cells)
  list(list(stop = cells[share > 5 / 6], calibrate = cells[share <= 0.2]))
}

published_plans <- function(cells) {
  # The paper trains on 64 % of its cells and validates on 20 %.
  held <- cells[sample.int(length(cells), max(round(length(cells) * 20 / 84), 1))]
  list(list(stop = held, calibrate = held))
}

# A scaler from the `training` windows. Its `target` is what to subtract, and what to divide by.
spread_scaler <- function(table, training) {
  scaler <- window_scaler(table$x[table$grid$unit %in% training$unit, , drop = FALSE])
  c(scaler, list(target = centre_and_spread(training$target)))
}

largest_scaler <- function(table, training) {
  scaler <- spread_scaler(table, training)
  places <- table$grid$place[table$grid$unit %in% training$unit]
  cleaned <- cleaned_features(table$grid, table$x, scaler)[, places, drop = FALSE]
  largest <- apply(abs(cleaned), 1, max)
  scaler$largest <- replace(largest, largest == 0, 1)
  scaler$target <- c(0, max(abs(training$target)))
  scaler
}

train_lstm <- function(plan, table, network, schedule, form) {
  windows <- table$windows
  trains <- !windows$unit %in% unlist(plan)
  scaler <- form$scaler(table, take_rows(windows, trains))
  if (form$emphasis) scaler$emphasis <- feature_emphasis(table, take_rows(windows, trains), scaler)
  series <- window_series(table$grid, table$x, scaler)
  scaled <- windows
  scaled$target <- (windows$target - scaler$target[[1]]) / scaler$target[[2]]
  validation <- spaced_rows(take_rows(scaled, windows$unit %in% plan$stop), form$validation_size)
  model <- train_network(network, series, take_rows(scaled, trains), validation, schedule)
  model$scaler <- scaler
  scored <- spaced_rows(take_rows(windows, windows$unit %in% plan$calibrate), 5000)
  scored$.pred <- run_lstm(network, model, series, scored$start)
  c(model, list(scored = scored))
}

# With few cells, a network tells them apart by any feature at all, and fails on the next cell. So
# features that follow the target closely start out larger; training can still raise the others.
feature_emphasis <- function(table, windows, scaler) {
  series <- window_series(table$grid, table$x, scaler)
  latest <- series[, table$grid$place[windows$row], drop = FALSE]
  shared <- suppressWarnings(stats::cor(t(latest), windows$target)[, 1]^2)
  strength <- ifelse(is.na(shared), 0, shared / (1.01 - shared)^2)
  pmax(strength / max(strength, 1e-12), 0.03)
}

centre_and_spread <- function(y) {
  if (length(unique(y)) < 2) stop_cyclelife("The response is the same in every training example.")
  c(mean(y), stats::sd(y))
}

run_lstm <- function(network, model, series, starts, threads = NULL) {
  outputs <- run_network(network, model, series, starts, threads = threads)[[1]][, 1]
  model$scaler$target[[1]] + model$scaler$target[[2]] * outputs
}

#' @rdname soh_lstm
#' @export
predict.cyclelife_lstm <- function(object, newdata, level = 0.95,
                                   type = c("interval", "distribution", "quantile"), probs = NULL,
                                   ..., threads = NULL) {
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  design <- check_fit(object)$design
  newdata <- check_table(newdata, allow_empty = TRUE)
  grid <- on_grid(new_history(design, newdata, "newdata", response = FALSE))
  x <- window_features(design, grid, "newdata")
  ends <- window_ends(grid, x, object$network$steps)
  ends <- ends[order(grid$row[ends])]
  known <- seq_len(nrow(newdata)) %in% grid$row[ends]
  if (!any(known)) {
    return(shape_prediction(NULL, known, form))
  }
  scaler <- object$models[[1]]$scaler
  # The spread is a quarter of the training's central range.
  warn_other_scale(x, rbind(scaler$centre - 2 * scaler$spread, scaler$centre + 2 * scaler$spread))
  starts <- as.integer(grid$place[ends] - object$network$steps + 1)
  centre <- rowMeans(do.call(cbind, lapply(object$models, function(model) {
    run_lstm(object$network, model, window_series(grid, x, model$scaler), starts, threads)
  })))
  calibration <- by_cycle_if_short(object$calibration, form)
  bounds <- grouped_bounds(new_members(centre), calibration, centre, rep("", length(ends)), threads)
  shape_prediction(central_predictive(centre, bounds, stretch = TRUE), known, form)
}

#' @rdname network-methods
#' @export
augment.cyclelife_lstm <- function(x, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  if (is.null(newdata)) {
    return(check_fit(x)$held_out)
  }
  rows <- check_table(newdata, allow_empty = TRUE)
  rows[c(".pred", ".pred_lower", ".pred_upper")] <- predict(x, newdata, level)
  rows$.cycle <- rows[[x$design$cycle]] + x$horizon
  if (all(response_columns(x$design) %in% names(rows))) {
    grid <- suppressWarnings(on_grid(new_history(x$design, rows, "newdata")))
    sorted <- match(seq_len(nrow(rows)), grid$row)
    rows$.naive <- grid$response[sorted]
    rows$.observed <- later_values(grid, grid$response, x$horizon)[sorted]
  }
  rows
}

#' @export
say_network.cyclelife_lstm <- function(fit) { # nolint: object_name_linter.
  formula <- fit$design$formula
  if (length(fit$design$variables) > 3) formula[[3]] <- quote(.)
  kind <- if (fit$network$layers[[1]]$bidirectional) "Bidirectional LSTM" else "LSTM"
  form <- if (isTRUE(fit$published)) ", as published"
  say_title(paste0(kind, " on windows of ", fit$network$steps, " cycles", form), formula)
}
