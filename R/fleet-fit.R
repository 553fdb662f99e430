#' Forecast cells in service from a fleet
#'
#' The recommended forecaster. It learns from the histories of other cells, finished or not,
#' and for a history of any length gives the distribution of its life and of its capacity at
#' any horizon.
#'
#' A history is summarised by its level, and by its slopes and bends over several spans. Each
#' covariate adds its level, change and slope. No summary reads a later cycle. Among every cycle, a
#' spike gives way to the median of the last five; see [histories]. A gap is bridged by a line.
#'
#' The response must be positive and fall, and the clock be in whole numbers. The intervals are
#' shown to hold on every cycle; on sparse check-ups they can be far too narrow.
#'
#' **Life** blends three experts, by their held-out errors at about that age: a Gaussian process
#' that compares the cell with its peers at the same age, a forest over all ages, and the typical
#' curve of [htrp()] at the cell's own pace. `htrp()` also gives each unfinished training cell a
#' distribution of its life.
#'
#' **Capacity** comes from forests for horizons of 1, 2, 5, 12, ... cycles. Records end when cells
#' fail, so they are continued, and the intervals allow for that. `.pred` leans on the similar
#' cells that still worked, within the central 60 % of all; so near and past the predicted life it
#' is optimistic, and the forecast of life is the better guide. `predict()` warns of a forecast
#' below all that the fleet has shown.
#'
#' **Intervals** are conformal, on whole cells: everything is refitted without each fold, and each
#' held-out cell that reached the same age gives one score. Only `htrp()` and the blend's three
#' weights have seen them. If too few reached that age for the level, the errors at all ages are
#' used, widened by a t factor, with a warning that there is no guarantee per cell. Unfinished
#' cells are scored against `htrp()`'s lives, so with many of them the intervals lean on it.
#'
#' `predict()` gives a warning of class `cyclelife_shift` if the histories are unlike the fleet's
#' at their age, or on another scale; see [recalibrate()]. A cell that has failed has its
#' [observed_life()]. A history that starts late is taken to have followed the typical curve until
#' then, with a warning.
#'
#' @param formula A formula such as `capacity_ah ~ 1`, with any per-cycle covariates on the right.
#' @param data A data frame with a row for each cell and cycle, of three cells or more.
#' @param threshold A number: the response at which a cell has failed.
#' @param lives A data frame of `cell` and `life` (or `cycle_life`) for cells whose records stop
#'   short of it, or `NULL`.
#' @param folds A whole number of folds.
#' @param object A fit from `fleet_model()`.
#' @param newdata A data frame of histories, like `data`.
#' @param what A string: the total `"life"`, the `"remaining"` life, or the `"capacity"`.
#' @param horizon A numeric vector: for capacity, the cycles after each cell's last.
#' @inheritParams atrp
#' @inheritParams predict.cyclelife_trp
#' @return `fleet_model()` returns a fit of class `cyclelife_fleet`; see [fleet-methods].
#'   `predict()` has a result for each cell, in the order of their first rows, and for each
#'   horizon if there are several. Intervals are led by those keys.
#'   For life, `.pred` is the median.
#' @examples
#' cells <- simulated_fleet$cycles
#' fit <- fleet_model(capacity_ah ~ 1, cells[cells$cell > "F29", ], threshold = 1.6, folds = 2)
#' young <- cells[cells$cell <= "F02" & cells$cycle <= 80, ]
#' predict(fit, young, level = 0.8)
#' predict(fit, young, level = 0.8, what = "capacity", horizon = 40)
#' @export
fleet_model <- function(formula, data, threshold, lives = NULL, folds = 5, unit = "cell",
                        cycle = "cycle", threads = NULL, time = NULL, checkups = NULL) {
  check_threshold(threshold, positive = TRUE)
  check_count(folds, min = 2)
  history <- check_some_capacity(as_history(formula, data, unit, cycle, time, checkups))
  if (length(history$design$variables) > 0) {
    history$design <- train_features(history$design, given_order(history))
  }
  design <- history$design
  check_fleet_start(history, threshold)
  rows <- check_cells(long_histories(usable_rows(history, threshold)))
  model <- fleet_htrp(rows, threads)
  scale <- fleet_scale(rows, model, threshold)
  histories <- age_grid(rows, scale) |>
    fill_covariates(rows$names) |>
    with_known_lives(rows$names, scale, lives, design) |>
    with_expected_lives(model, threshold, scale, threads)
  fleet <- list(
    call = portable_call(match.call(), "fleet_model"), design = design, threshold = threshold,
    cells = rows$names[histories$units], scale = scale, histories = histories,
    landmarks = fleet_landmarks(histories, scale),
    horizons = unique(floor(2.3^seq(0, ceiling(log(max(histories$life, 2), 2.3)))))
  )
  new_fit(train_fleet(fleet, folds, threads), "cyclelife_fleet")
}

check_fleet_start <- function(history, threshold) {
  start <- typical(cell_courses(history)$start)
  if (threshold >= start) {
    stop_cyclelife(
      "The cells start at {format_number(start)}, which is not above the threshold of {threshold}.",
      i = "Give {.arg threshold} on the scale of the formula's left side, which must fall."
    )
  }
}

long_histories <- function(rows, fewest = 3) {
  long <- tabulate(rows$unit, length(rows$names)) >= 10
  if (sum(long) < fewest) {
    stop_cyclelife(
      "A fleet needs {fewest} cells of at least 10 cycles, and has {sum(long)}.",
      i = "For fewer cells, use {.fn degradation_model}."
    )
  }
  if (!all(long)) {
    warn_cyclelife(
      "Cell {some_names(rows$names[!long])} has under 10 cycles, and is not used."
    )
  }
  keep_rows(rows, long[rows$unit])
}

fleet_htrp <- function(rows, threads) {
  table <- data.frame(cell = rows$unit, cycle = rows$time, capacity = rows$response)
  suppressWarnings(htrp(capacity ~ 1, table, threads = threads, draws = 200), "cyclelife_warning")
}

fleet_scale <- function(rows, model, threshold) {
  age <- rows$time - model$origin
  capacity <- stats::median(rows$response[sequence(rle(rows$unit)$lengths) <= 5])
  ages <- unique(round(exp(seq(0, log(10 * max(age)), length.out = 150))))
  typical <- without_support_warnings(
    predict(model, data.frame(cycle = model$origin + ages), what = "capacity")$.pred
  )
  lowest <- stats::quantile(rows$response, 0.001, names = FALSE) / capacity
  list(
    origin = model$origin, capacity = capacity, threshold = threshold / capacity,
    length = stats::median(tapply(age, rows$unit, max)), lowest = lowest,
    floor = 0.85 * min(lowest, threshold / capacity), checkups = mean(rows$every_cycle) < 0.5,
    curve = data.frame(age = ages, capacity = pmax(cummin(typical) / capacity, 1e-6))
  )
}

uncovered_cells <- function(histories) {
  rowSums(is.na(histories$covariates[histories$offset + 1, , drop = FALSE])) > 0
}

fill_covariates <- function(histories, names) {
  lacking <- uncovered_cells(histories)
  if (any(lacking)) {
    warn_cyclelife(
      "A covariate is always NA in cell {some_names(names[histories$units[lacking]])}.",
      i = "The fleet's median stands in for training. In prediction, such a cell gives NA."
    )
    histories$covariates <- suppressWarnings(fill_features(histories$covariates))
  }
  histories
}

with_known_lives <- function(histories, names, scale, lives, design) {
  if (is.null(lives)) {
    return(histories)
  }
  lives <- check_lives(lives, design)
  lives <- take_rows(lives, lives$failed)
  row <- match(exact_labels(names[histories$units]), lives$cell)
  if (all(is.na(row))) stop_cyclelife("{.arg lives} names none of the cells.")
  histories$life[!is.na(row)] <- lives$life[row[!is.na(row)]] - scale$origin
  histories$failed[!is.na(row)] <- TRUE
  histories
}

# Adds `lives`, a row of five quantiles for each cell, and makes `life` their median.
with_expected_lives <- function(histories, model, threshold, scale, threads) {
  histories$lives <- matrix(histories$life, length(histories$life), 5)
  open <- which(!histories$failed)
  if (length(open) > 0) {
    found <- suppressWarnings(
      predict(
        model, data.frame(cell = histories$units[open]), threshold = threshold,
        type = "quantile", probs = (1:5 - 0.5) / 5, conditional = TRUE, threads = threads
      ),
      "cyclelife_warning"
    )
    last <- histories$last[open]
    histories$lives[open, ] <- pmin(pmax(found - scale$origin, last + 1), 20 * max(histories$last))
  }
  histories$life <- histories$lives[, 3]
  if (stats::median(histories$life / histories$last) > 1.5) {
    warn_cyclelife(
      "Most cells are far from the threshold, so their lives rest on an extrapolation.",
      i = "A knee that no cell has begun cannot be foreseen.", class = "cyclelife_unsupported"
    )
  }
  histories
}

# The ages at which forecasts are learnt and scored: closer for the young, and for a small fleet.
fleet_landmarks <- function(histories, scale) {
  count <- min(max(2000 / length(histories$last), 64), 200)
  shift <- scale$length / 3
  ends <- log(c(1, max(histories$last)) + shift)
  unique(round(exp(seq(ends[[1]], ends[[2]], length.out = count)) - shift))
}

train_fleet <- function(fleet, folds, threads) {
  histories <- fleet$histories
  rows <- landmark_rows(histories, fleet$landmarks)
  rows$alive <- alive_rows(histories, rows)
  if (length(unique(rows$cell[rows$alive])) < 3) {
    stop_cyclelife("Fewer than 3 cells ever work above the threshold of {fleet$threshold}.")
  }
  x <- history_features(histories, fleet$scale, rows$cell, rows$age)
  cases <- c(list(rows = rows, x = x), capacity_targets(fleet, histories, rows))
  fold <- random_folds(length(histories$last), folds)
  parts <- map_tasks(
    c(0, seq_len(max(fold))), fit_fleet_part, fleet, cases, fold, threads = threads
  )
  fleet[c("experts", "steps")] <- parts[[1]]
  joined <- function(name) do.call(rbind, lapply(parts[-1], `[[`, name))
  rows <- joined("rows")
  answer <- bind_members(lapply(parts[-1], `[[`, "answer"), rbind)
  fleet$weights <- stack_life_experts(
    fleet, take_rows(rows, rows$alive), answer$points[rows$alive, , drop = FALSE]
  )
  with_scores(fleet, histories, fleet$cells, rows, answer, joined("scores"))
}

# The models of all cells or, for a fold that is left out, their answers on it.
fit_fleet_part <- function(left_out, fleet, cases, fold) {
  held <- fold[cases$rows$cell] == left_out
  sample_of <- function(rows) if (length(rows) > 6000) sort(sample(rows, 6000)) else rows
  alive <- sample_of(which(!held & cases$rows$alive))
  experts <- fit_life_experts(
    fleet, which(fold != left_out), take_rows(cases$rows, alive), cases$x[alive, , drop = FALSE]
  )
  used <- sample_of(which(!held))
  steps <- lapply(seq_along(fleet$horizons), function(k) {
    fit_capacity_step(cases$x[used, , drop = FALSE], cases$capacity[used, k], cases$ended[used, k])
  })
  if (left_out == 0) {
    return(list(experts, steps))
  }
  x <- cases$x[held, , drop = FALSE]
  rows <- take_rows(cases$rows, held)
  list(
    rows = rows, answer = ask_life_experts(fleet, experts, x, rows$landmark),
    scores = capacity_scores(steps, x, cases$capacity[held, , drop = FALSE])
  )
}

# Keeps the errors on cells that the models have not seen, which calibrate the forecasts.
with_scores <- function(fleet, histories, names, rows, answer, scores) {
  forecast <- take_rows(life_forecast(fleet, answer, rows$landmark), rows$alive)
  alive <- take_rows(rows, rows$alive)
  fleet$scores <- list(
    life = life_scores(histories, alive, forecast), rows = rows[c("cell", "landmark")],
    capacity = scores
  )
  held_out <- data.frame(
    cell = names[alive$cell], cycle = alive$landmark + fleet$scale$origin,
    life = histories$life[alive$cell] + fleet$scale$origin, failed = histories$failed[alive$cell],
    .pred = target_life(forecast$centre, alive$age) + fleet$scale$origin
  )
  fleet$held_out <- take_rows(held_out, order(alive$cell, alive$landmark))
  fleet
}
