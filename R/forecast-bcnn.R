#' Stacked Bayesian convolutional networks
#'
#' Trains the ensemble of Alcibar et al. (2024), which forecasts the distribution of the next
#' cycle's capacity from one discharge's voltage and temperature. For better forecasts, see
#' [fleet_model()].
#'
#' A network has two convolutions (16 and 8 filters), average pooling, 16 dense units, and
#' a normal mean and variance as its output. Each of its 650 weights has a normal
#' variational distribution and a standard Laplace prior, and training maximises the evidence
#' lower bound. The inputs are voltage, temperature, time and a channel of noise.
#'
#' Three things differ from the paper. A discharge is taken while under load, at 371 even times,
#' and then padded with its last values, so that the rate of sampling does not matter. The inputs
#' are standardised about their mean curve, not put between 0 and 1, which trains far better. And
#' the prior counts for less than in the exact bound, because a member may have fewer examples than
#' weights, and then underfits; `prior_weight = 1` is the exact bound.
#'
#' Each member lacks one cell or, with more cells than `folds`, one fold of them. A fifth of
#' every cell's cycles, in blocks, is kept from all members, and sets the weights by
#' [stack_weights()]. The intervals are the model's own, without a guarantee; check them with
#' [compare_members()] and [calibration_curve()].
#'
#' @inheritParams cycle_features
#' @inheritParams soh_lstm
#' @param cycles A data frame with `cell`, `cycle` and `capacity_ah`.
#' @param stacking A string: weights by `"log_score"` or by `"squared_error"`, or `"none"` for
#'   the paper's baseline, one network on all the data.
#' @param folds A whole number: the most members.
#' @param penalty A number, for [stack_weights()]. The errors are in units of the members' root
#'   mean square.
#' @param prior_weight A positive number: the factor on the divergence from the prior.
#' @param noise A positive number: the standard deviation of the channel of noise.
#' @param epochs A whole number of epochs. The learning rate falls to zero over them.
#' @param object A fit from `soh_bcnn()`.
#' @param newdata A data frame of records.
#' @return `soh_bcnn()` returns a fit of class `cyclelife_bcnn`; see [network-methods].
#'   `predict()` has a result for each discharge, in the order of cell and cycle, which is
#'   for the capacity of the cycle after it. Intervals are led by the discharge's cell and
#'   cycle, and `.pred` is the mean.
#' @references Alcibar, J., Aizpurua, J. I. and Zugasti, E. (2024). Towards a probabilistic
#'   fusion approach for robust battery prognostics. *PHM Society European Conference*, 8.
#' @examples
#' records <- simulated_fleet$records
#' fit <- soh_bcnn(records[records$cell != "F01", ], simulated_fleet$cycles, epochs = 30)
#' head(predict(fit, records[records$cell == "F01", ]))
#' @export
soh_bcnn <- function(records, cycles, stacking = c("log_score", "squared_error", "none"), folds = 5,
                     penalty = 1, prior_weight = 0.3, noise = 0.1, epochs = 300,
                     epoch_size = 512, batch_size = 32, learning_rate = 0.01, unit = "cell",
                     cycle = "cycle", threads = NULL) {
  stacking <- check_choice(stacking, c("log_score", "squared_error", "none"))
  schedule <- new_schedule(
    epochs, batch_size, learning_rate, epoch_size = epoch_size, anneal = TRUE
  )
  check_that(is_number(penalty) && penalty >= 0, penalty, "a number, 0 or more", "penalty")
  design <- list(formula = capacity_ah ~ ., unit = unit, cycle = cycle)
  environment(design$formula) <- topenv()
  discharges <- loaded_discharges(records, design, "records")
  examples <- bcnn_examples(discharges, cycles, design)
  scaler <- c(
    discharge_scaler(discharges$curves[examples$key]),
    list(target = centre_and_spread(examples$.observed))
  )
  series <- discharge_series(discharges$curves[examples$key], scaler)
  network <- bcnn_network(nrow(series), check_positive(noise), check_positive(prior_weight))
  windows <- data.frame(
    start = discharge_starts(nrow(examples)),
    target = (examples$.observed - scaler$target[[1]]) / scaler$target[[2]]
  )
  plan <- bcnn_plan(examples$cell, stacking, check_count(folds, min = 2))
  models <- map_tasks(
    plan$training, train_member, network, series, windows, schedule, threads = threads
  )
  fit <- new_fit(
    list(
      call = portable_call(match.call(), "soh_bcnn"), design = design, network = network,
      scaler = scaler, models = models, stacking = stacking, horizon = 1,
      cells = length(unique(examples$cell)), examples = nrow(examples)
    ),
    c("cyclelife_bcnn", "cyclelife_network")
  )
  held <- take_rows(examples, plan$held)
  with_outline(stack_members(fit, series, windows$start[plan$held], held, penalty, threads))
}

discharge_steps <- 371L

discharge_starts <- function(count) (seq_len(count) - 1L) * discharge_steps + 1L

bcnn_network <- function(channels, noise, prior_weight) {
  layers <- list(
    convolution_layer(16, 3, rectify = TRUE), convolution_layer(8, 2, rectify = TRUE),
    list(kind = "pooling"), convolution_layer(16, rectify = TRUE), convolution_layer(2)
  )
  new_network(channels, discharge_steps, layers, TRUE, noise, prior_weight, shard_size = 8)
}

# The `keys` of the discharges, and their `curves` under load: NULL where there is none to speak of.
loaded_discharges <- function(records, design, arg) {
  parts <- record_phases(records, "discharge", design$unit, design$cycle, arg)
  ends <- parts$segments$end
  values <- as.matrix(parts$records)
  curves <- Map(function(first, last) {
    rows <- values[first:last, , drop = FALSE]
    loaded <- which(-rows[, "current_a"] > 0.05 * max(abs(rows[, "current_a"]), 0, na.rm = TRUE))
    if (length(loaded) < 5) {
      return(NULL)
    }
    rows <- rows[min(loaded):max(loaded), colnames(rows) != "current_a"]
    rows[, "time_s"] <- rows[, "time_s"] - rows[1, "time_s"]
    rows <- replace(rows, !is.finite(rows), NA)[!duplicated(rows[, "time_s"]), , drop = FALSE]
    if (all(colSums(!is.na(rows)) >= 5)) rows
  }, c(0, ends[-length(ends)]) + 1, ends)
  warn_cycles(parts$keys, lengths(curves) == 0, "no usable discharge", "It has no forecast.")
  list(keys = parts$keys, curves = curves)
}

# For each discharge, its own capacity as `.naive`, and the next cycle's as `.observed`.
next_capacities <- function(keys, cycles, design) {
  cycles <- check_table(cycles, arg = "cycles")
  if (!design$unit %in% names(cycles)) cycles[[design$unit]] <- "1"
  cycles$capacity_ah <- cycles[["capacity_ah"]] %||% cycles[["discharge_capacity_ah"]]
  check_columns(cycles, "capacity_ah", "cycles")
  cycles$capacity_ah <- check_numeric_column(cycles, "capacity_ah")
  history <- as_history(capacity_ah ~ 1, cycles, design$unit, design$cycle, arg = "cycles")
  check_no_repeats(check_whole_clock(history))
  capacity <- ifelse(history$response > 0 & is.finite(history$response), history$response, NA)
  unit <- match(exact_labels(keys[[1]]), exact_labels(history$names))
  at <- function(cycle) capacity[match(paste(unit, cycle), paste(history$unit, history$time))]
  data.frame(.cycle = keys[[2]] + 1, .naive = at(keys[[2]]), .observed = at(keys[[2]] + 1))
}

bcnn_examples <- function(discharges, cycles, design) {
  keys <- discharges$keys
  examples <- cbind(
    key = seq_len(nrow(keys)), cell = keys[[1]], next_capacities(keys, cycles, design)
  )
  usable <- lengths(discharges$curves) > 0 & !is.na(examples$.observed)
  if (sum(usable) < 20) {
    stop_cyclelife(
      "Training needs 20 discharges whose next capacity is in {.arg cycles}, and has
       {sum(usable)}.",
      i = "Check that both tables name the cells and number the cycles alike."
    )
  }
  lacking <- is.na(examples$.observed) & duplicated(examples$cell, fromLast = TRUE)
  warn_cycles(keys, lacking, "no positive capacity to follow", "Those are not trained on.")
  take_rows(examples, usable)
}

# Discharges differ little from their mean curve, so it is that difference which is standardised.
discharge_scaler <- function(curves) {
  ranges <- apply(do.call(rbind, curves), 2, range, na.rm = TRUE)
  scaler <- list(range = ranges[2, ] - ranges[1, ], duration = 1.1 * ranges[2, "time_s"])
  even <- even_discharges(curves, scaler)
  scaler$centre <- lapply(even, rowMeans)
  spread <- mapply(function(x, centre) sqrt(mean((x - centre)^2)), even, scaler$centre)
  scaler$spread <- ifelse(spread > 0, spread, 1)
  scaler
}

# For each channel, a matrix with a column for each discharge.
even_discharges <- function(curves, scaler) {
  check_memory(100 * discharge_steps * length(curves), "Use fewer discharges at a time.")
  times <- seq(0, scaler$duration, length.out = discharge_steps)
  lapply(stats::setNames(nm = names(scaler$range)), function(name) {
    vapply(curves, function(x) stats::approx(x[, "time_s"], x[, name], times, rule = 2)$y, times)
  })
}

# A row for each channel, the last for the noise, and a column for each time of each discharge.
discharge_series <- function(curves, scaler) {
  standardise <- function(x, centre, spread) as.vector(x - centre) / spread
  channels <- Map(standardise, even_discharges(curves, scaler), scaler$centre, scaler$spread)
  do.call(rbind, c(unname(channels), 0))
}

# The examples that are `held` back for the weights, and those of each member's `training`.
bcnn_plan <- function(cell, stacking, folds) {
  if (stacking == "none") {
    return(list(held = rep(FALSE, length(cell)), training = list(all = rep(TRUE, length(cell)))))
  }
  cells <- unique(cell)
  if (length(cells) < 2) {
    stop_cyclelife("An ensemble needs two cells.", i = "For one, use {.code stacking = \"none\"}.")
  }
  number <- match(cell, cells)
  place <- sequence(tabulate(number)) - 0.5
  held <- (floor(25 * place / tabulate(number)[number]) + 2 * number) %% 5 == 2
  fold <- if (length(cells) > folds) random_folds(length(cells), folds) else seq_along(cells)
  training <- lapply(seq_len(max(fold)), function(k) fold[number] != k & !held)
  names(training) <- paste(
    "without", if (length(cells) > folds) paste("fold", seq_len(folds)) else exact_labels(cells)
  )
  list(held = held, training = training)
}

train_member <- function(rows, network, series, windows, schedule) {
  train_network(network, series, take_rows(windows, rows), windows[0, ], schedule)
}

# For each member, the `mean` and `sd` of each discharge under several draws of the weights.
member_normals <- function(fit, series, starts, threads) {
  lapply(fit$models, function(model) {
    outputs <- run_network(fit$network, model, series, starts, draws = 20, threads)
    target <- fit$scaler$target
    list(mean = target[[1]] + target[[2]] * outputs[[1]], sd = target[[2]] * exp(outputs[[2]] / 2))
  })
}

mix_members <- function(normals, weights) {
  normals <- normals[weights > 0]
  draws <- ncol(normals[[1]]$mean)
  c(bind_members(normals), list(w = rep(unname(weights[weights > 0]), each = draws) / draws))
}

stack_members <- function(fit, series, starts, examples, penalty, threads) {
  fit$weights <- list(none = c(all = 1))
  if (fit$stacking == "none") {
    return(fit)
  }
  normals <- member_normals(fit, series, starts, threads)
  truth <- examples$.observed
  each <- function(f) do.call(cbind, lapply(normals, f))
  means <- each(function(x) rowMeans(x$mean))
  log_density <- each(function(x) mixture_log_density(x$mean, x$sd, 1 / ncol(x$mean), truth))
  fit$weights <- list(
    log_score = stack_weights(log_density, penalty),
    squared_error = stack_weights(NULL, penalty, (means - truth) / sqrt(mean((means - truth)^2)))
  )
  fit$held_out <- held_out_forecasts(
    examples$cell, examples$.cycle, truth, as.vector(means %*% fit$weights[[fit$stacking]]),
    examples$.naive
  )
  fit
}

# The network extrapolates wildly, so a channel may be off by no more than three times its range.
check_discharge_units <- function(curves, scaler) {
  for (channel in setdiff(names(scaler$range), "time_s")) {
    usual <- vapply(curves, function(x) stats::median(x[, channel], na.rm = TRUE), numeric(1))
    seen <- range(scaler$centre[[channel]])
    distance <- pmax(seen[[1]] - usual, usual - seen[[2]])
    far <- which(distance > 3 * scaler$range[[channel]])
    if (length(far) > 0) warn_other_unit(channel, usual[[far[[1]]]], seen)
  }
}

# The `keys` of new discharges, which are `known`, and the `series` of those.
new_discharges <- function(fit, records, arg) {
  design <- check_fit(fit)$design
  check_columns(check_table(records, allow_empty = TRUE, arg), names(fit$scaler$centre), arg)
  if (nrow(records) == 0) {
    keys <- stats::setNames(data.frame(character(), numeric()), c(design$unit, design$cycle))
    return(list(keys = keys, known = logical()))
  }
  found <- loaded_discharges(records, design, arg)
  known <- lengths(found$curves) > 0
  long <- vapply(found$curves, function(x) max(x[, "time_s"], 0), 0) > fit$scaler$duration
  if (any(long)) {
    warn_cyclelife(
      "{counted(sum(long), 'discharge')} outlasted all those of the training by over a tenth.",
      i = "The network cannot see that part, so those forecasts are too low.",
      class = "cyclelife_shift"
    )
  }
  if (any(known)) check_discharge_units(found$curves[known], fit$scaler)
  list(keys = found$keys, known = known, series = discharge_series(found$curves[known], fit$scaler))
}

#' @rdname soh_bcnn
#' @export
predict.cyclelife_bcnn <- function(object, newdata, level = 0.95,
                                   type = c("interval", "distribution", "quantile"), probs = NULL,
                                   ..., threads = NULL) {
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  new <- new_discharges(object, newdata, "newdata")
  predictive <- if (any(new$known)) {
    normals <- member_normals(object, new$series, discharge_starts(sum(new$known)), threads)
    do.call(mixture_predictive, mix_members(normals, object$weights[[object$stacking]]))
  }
  lead_with_keys(new$keys, shape_prediction(predictive, new$known, form))
}

#' @export
say_network.cyclelife_bcnn <- function(fit) { # nolint: object_name_linter.
  say("Bayesian convolutional network", switch(fit$stacking,
    log_score = "s, stacked by log score",
    squared_error = "s, stacked by squared error"
  ))
}
