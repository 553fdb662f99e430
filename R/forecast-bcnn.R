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
#' Each member lacks one cell or, with more cells than `folds`, one fold of them. A fifth of
#' every cell's cycles, in blocks, is kept from all members, and sets the weights by
#' [stack_weights()]; the paper does not say what sets them. The intervals are the model's own,
#' without a guarantee; check them with [compare_members()] and [calibration_curve()].
#'
#' @section Online weights:
#' The paper sets the weights while a cell is monitored (section 2.2). For that, call `predict()`
#' with `weights = "online"` and the measured `cycles`. Each forecast then has weights from the
#' cell's own earlier forecasts in `newdata`, whose outcomes were known by then. A cell's first
#' forecast has the trained weights.
#'
#' @section The published form:
#' The defaults depart from the paper, and `published = TRUE` undoes each departure:
#'
#' | | Default | Published |
#' |---|---|---|
#' | A discharge | at 371 even times | its logged samples, padded to the longest log |
#' | Scaling | about the mean curve | between 0 and 1 |
#' | `prior_weight` | 0.3 | 1, the exact bound |
#' | Learning rate | falls to zero | constant |
#' | Epoch | 512 discharges | every discharge |
#' | Members | at most 5 | one for each cell |
#' | A member's cycles | those not held back | all, in a second training after the stacking |
#' | `"squared_error"` | mixes the members' densities | averages their predictions (equation 7) |
#'
#' Even times make the rate of sampling irrelevant, and the lighter prior keeps a member with fewer
#' examples than weights from underfitting. An argument that you give still holds.
#'
#' Where the paper is silent, the published form has our choices:
#'
#' * A discharge ends at its cut-off, as section 3.1 defines it. A rest that the log goes on to
#'   record is replaced by padding.
#' * Training has 300 epochs, in batches of 32. The gradient is clipped to a length of 1.
#' * The parameters that are kept are a running mean over about the last 100 steps.
#' * The weights' means start at random, scaled so that each unit is centred on the training
#'   discharges and varies over them (Mishkin and Matas, 2016). Their standard deviations start at
#'   0.0025.
#' * The Laplace prior has a scale of 1.
#' * The stacking's `penalty` is 1.
#'
#' `vignette("alcibar")` compares the forms, and shows what these choices are worth.
#'
#' @inheritParams soh_lstm
#' @inheritParams cycle_features
#' @param cycles A data frame with `cell`, `cycle` and `capacity_ah`.
#' @param stacking A string: weights by `"log_score"`, by `"squared_error"` or by `"pseudo_bma"`,
#'   which the paper names as future work; or `"none"` for its baseline, one network on all the
#'   data.
#' @param folds A whole number: the most members.
#' @param penalty A number, for [stack_weights()]. The errors are in units of the members' root
#'   mean square.
#' @param prior_weight A positive number: the factor on the divergence from the prior.
#' @param noise A positive number: the standard deviation of the channel of noise.
#' @param epochs A whole number of epochs.
#' @param member A string or a whole number: one member, in place of the ensemble. Or `NULL`.
#' @param weights A string: the `"trained"` weights, or `"online"` ones, which need `cycles`.
#' @param object A fit from `soh_bcnn()`.
#' @param newdata A data frame of records.
#' @return `soh_bcnn()` returns a fit of class `cyclelife_bcnn`; see [network-methods].
#'   `predict()` has a result for each discharge, in the order of cell and cycle, which is
#'   for the capacity of the cycle after it. Intervals are led by the discharge's cell and
#'   cycle, and `.pred` is the mean.
#' @references Alcibar, J., Aizpurua, J. I. and Zugasti, E. (2024). Towards a probabilistic
#'   fusion approach for robust battery prognostics. *PHM Society European Conference*, 8.
#'
#'   Mishkin, D. and Matas, J. (2016). All you need is a good init. *International Conference on
#'   Learning Representations*.
#' @examples
#' records <- simulated_fleet$records
#' fit <- soh_bcnn(records[records$cell != "F01", ], simulated_fleet$cycles, epochs = 30)
#' head(predict(fit, records[records$cell == "F01", ]))
#' @export
soh_bcnn <- function(records, cycles, stacking = c("log_score", "squared_error", "none"), folds = 5,
                     penalty = 1, prior_weight = 0.3, noise = 0.1, epochs = 300,
                     epoch_size = 512, batch_size = 32, learning_rate = 0.01, unit = "cell",
                     cycle = "cycle", threads = NULL, published = FALSE) {
  offered <- c("log_score", "squared_error", "none")
  stacking <- check_choice(stacking, c(offered, "pseudo_bma"), offered = offered)
  form <- bcnn_form(check_flag(published))
  if (published) {
    if (missing(folds)) folds <- 1e6
    if (missing(prior_weight)) prior_weight <- 1
    if (missing(epoch_size)) epoch_size <- 1e9
  }
  schedule <- new_schedule(
    epochs, batch_size, learning_rate,
    epoch_size = epoch_size, anneal = form$anneal, averaging = form$averaging,
    largest_norm = form$largest_norm
  )
  check_that(is_number(penalty) && penalty >= 0, penalty, "a number, 0 or more", "penalty")
  design <- list(formula = capacity_ah ~ ., unit = unit, cycle = cycle)
  environment(design$formula) <- topenv()
  discharges <- loaded_discharges(records, design, "records", whole = form$with_rest)
  examples <- bcnn_examples(discharges, cycles, design)
  curves <- discharges$curves[examples$key]
  plan <- bcnn_plan(examples$cell, stacking, check_count(folds, min = 2))
  scaler <- if (form$as_logged) {
    longest <- max(discharges$samples[examples$key])
    scaler <- unit_range_scaler(curves[!plan$held], examples$.observed[!plan$held], longest)
    c(scaler, list(with_rest = form$with_rest))
  } else {
    discharge_scaler(curves, examples$.observed)
  }
  series <- discharge_series(curves, scaler)
  network <- bcnn_network(
    nrow(series), check_positive(noise), check_positive(prior_weight), series_steps(scaler)
  )
  windows <- data.frame(
    start = discharge_starts(nrow(examples), network$steps),
    target = (examples$.observed - scaler$target[[1]]) / scaler$target[[2]]
  )
  train_on <- function(rows) {
    map_tasks(rows, train_member, network, series, windows, schedule, form, threads = threads)
  }
  fit <- new_fit(
    list(
      call = portable_call(match.call(), "soh_bcnn"), design = design, network = network,
      scaler = scaler, models = train_on(plan$training),
      stacking = stacking, horizon = 1,
      cells = length(unique(examples$cell)), examples = nrow(examples), published = published,
      penalty = penalty
    ),
    c("cyclelife_bcnn", "cyclelife_network")
  )
  held <- take_rows(examples, plan$held)
  fit <- stack_members(fit, series, windows$start[plan$held], held, threads)
  if (form$whole_cells && any(plan$held)) fit$models <- train_on(plan$whole)
  with_outline(fit)
}

# What no argument sets, of all in which the paper and the default differ.
bcnn_form <- function(published) {
  list(
    as_logged = published, with_rest = FALSE, whole_cells = published,
    standardised_start = published, anneal = !published,
    averaging = if (published) 0.99 else 0, largest_norm = if (published) 1 else 10
  )
}

bcnn_network <- function(channels, noise, prior_weight, steps = discharge_steps) {
  layers <- list(
    convolution_layer(16, 3, rectify = TRUE), convolution_layer(8, 2, rectify = TRUE),
    list(kind = "pooling"), convolution_layer(16, rectify = TRUE), convolution_layer(2)
  )
  new_network(channels, steps, layers, TRUE, noise, prior_weight, shard_size = 8)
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

# The examples that are `held` back for the weights, those of each member's `training`, and those
# of its `whole` cells.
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
  whole <- lapply(seq_len(max(fold)), function(k) fold[number] != k)
  names(whole) <- paste(
    "without", if (length(cells) > folds) paste("fold", seq_len(folds)) else exact_labels(cells)
  )
  list(held = held, training = lapply(whole, `&`, !held), whole = whole)
}

train_member <- function(rows, network, series, windows, schedule, form) {
  windows <- take_rows(windows, rows)
  if (form$standardised_start) schedule$start <- standardised_start(network, series, windows)
  train_network(network, series, windows, windows[0, ], schedule)
}

#' @rdname soh_bcnn
#' @export
predict.cyclelife_bcnn <- function(object, newdata, level = 0.95,
                                   type = c("interval", "distribution", "quantile"), probs = NULL,
                                   ..., threads = NULL, member = NULL,
                                   weights = c("trained", "online"), cycles = NULL) {
  check_no_dots(...)
  online <- check_choice(weights, c("trained", "online")) == "online"
  if (online) check_given(cycles, "Online weights need the capacities that the cells have shown.")
  if (!online && !is.null(cycles)) {
    stop_cyclelife("{.arg cycles} is used only with {.code weights = \"online\"}.")
  }
  form <- prediction_form(type, level, probs)
  new <- new_discharges(object, newdata, "newdata")
  if (!is.null(member)) object <- one_member(object, member)
  predictive <- if (any(new$known)) {
    normals <- member_normals(object, new$series, new$starts, threads)
    outcomes <- if (online) cell_outcomes(object, take_rows(new$keys, new$known), cycles)
    do.call(mixture_predictive, combine_members(object, normals, outcomes = outcomes))
  }
  lead_with_keys(new$keys, shape_prediction(predictive, new$known, form))
}

one_member <- function(fit, member) {
  names <- names(fit$models)
  place <- if (is.character(member)) {
    match(check_choice(member, names), names)
  } else {
    check_count(member, max = length(names))
  }
  fit$models <- fit$models[place]
  fit$stacking <- "none"
  fit$weights <- list(none = 1)
  fit
}

#' @export
say_network.cyclelife_bcnn <- function(fit) { # nolint: object_name_linter.
  say(
    "Bayesian convolutional network",
    if (fit$stacking != "none") paste("s,", stacking_labels[[fit$stacking]]),
    if (isTRUE(fit$published)) ", as published"
  )
}
