#' @rdname fleet_model
#' @export
predict.cyclelife_fleet <- function(object, newdata, level = 0.95,
                                    what = c("life", "remaining", "capacity"), horizon = NULL,
                                    type = c("interval", "distribution", "quantile"), probs = NULL,
                                    ..., threads = NULL) {
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  what <- check_target(what, c("life", "remaining", "capacity"))
  check_fit(object)
  check_horizon(object, horizon, what)
  new <- new_cells(object, newdata)
  each <- max(length(horizon), 1)
  check_prediction_size(as.numeric(each) * length(new$names), 100)
  keys <- stats::setNames(data.frame(rep(new$names, each = each)), object$design$unit)
  if (each > 1) keys$horizon <- rep(horizon, length(new$names))
  cell <- rep(new$cell[!is.na(new$cell)], each = each)
  predictive <- if (length(cell) > 0) {
    check_fleet_shift(object, new)
    age <- new$paths$last[cell]
    if (what == "capacity") {
      new$response(cell, age, rep_len(horizon, length(cell)), form, threads)
    } else {
      new$life(cell, age, new$paths$failed[cell], what, form, threads)
    }
  }
  lead_with_keys(keys, shape_prediction(predictive, rep(!is.na(new$cell), each = each), form))
}

check_horizon <- function(fleet, horizon, what) {
  if (what != "capacity") {
    if (!is.null(horizon)) stop_cyclelife("{.arg horizon} is for {.code what = \"capacity\"}.")
    return(invisible())
  }
  check_given(horizon, paste0("Give the ", clock_unit(fleet$design), " ahead, such as 100."))
  if (is_gridded(fleet) || !fleet$scale$checkups) {
    return(check_counts(horizon, max = 1e6, arg = "horizon"))
  }
  ok <- are_numbers(horizon) && length(horizon) > 0 && all(is.finite(horizon) & horizon > 0)
  check_that(ok, horizon, "positive times", "horizon")
}

# The `names` in the order of their first rows, and each one's `cell` among the `paths`: NA if it
# has no usable measurement, or lacks a covariate. The parts of a forecaster follow.
new_cells <- function(fleet, newdata, lives = NULL) {
  newdata <- check_table(newdata, allow_empty = TRUE)
  scale <- path_scale(fleet)
  history <- new_history(fleet$design, newdata, "newdata")
  rows <- usable_rows(history, fleet$threshold, fleet_direction(scale))
  names <- unique(newdata[[fleet$design$unit]])
  if (length(rows$unit) == 0) {
    return(list(names = names, cell = rep(NA_integer_, length(names))))
  }
  rows <- from_origin(rows, scale)
  paths <- fleet_paths(rows, scale, "newdata")
  own <- rows$names[paths$units]
  paths <- with_known_lives(paths, own, scale$origin, lives, fleet$design)
  warn_history_scale(fleet, rows)
  warn_moved_cells(fleet, rows, paths)
  grace <- max(scale$length / 20, if (!scale$checkups) recent_cycles)
  late <- paths$first > max(trained_paths(fleet)$first) + grace
  if (any(late)) {
    warn_cyclelife(
      "The history of cell {some_names(own[late])} starts late.",
      i = "It is taken to have followed the typical curve until then; its interval may not hold."
    )
  }
  cell <- match(names, own)
  c(
    list(
      names = names, cell = replace(cell, cell %in% which(uncovered_cells(paths)), NA),
      paths = paths
    ),
    new_forecaster(fleet, rows, paths, late)
  )
}

# A fleet counts its cycles from its own first, and a new cell may have begun before that.
from_origin <- function(rows, scale) {
  if (!scale$checkups) rows$time <- pmax(rows$time, scale$origin + 1)
  rows
}

# A forecaster has functions for the predictive of the `life` and of the `response` of its cells at
# given ages, for their `features`, and for the features of the `peers` of each age.
forecaster <- function(fleet, paths) {
  features <- function(cell, age) path_features(paths, fleet$scale, cell, age)
  list(
    life = function(cell, age, failed, what, form, threads) {
      life <- ask_fleet(fleet, features(cell, age), age, failed, threads)
      warn_few_scores(life, !failed, form_level(form))
      warn_outliving(fleet, (age + life$forecast$remaining * fleet$scale$length)[!failed])
      quantile_predictive(function(probs) {
        remaining <- remaining_quantiles(fleet, life, probs)
        lived <- fleet$scale$origin + ifelse(failed, paths$life[cell], age)
        if (what == "remaining") remaining else lived + remaining
      })
    },
    response = function(cell, age, horizon, form, threads) {
      x <- features(cell, age)
      life <- ask_fleet(fleet, x, age, paths$failed[cell], threads)
      response_predictive(fleet, life, x, age, horizon, form, threads)
    },
    features = function(cell, age) features(cell, age)[, lasting_columns(fleet), drop = FALSE],
    peers = function(ages, of = fleet$paths) {
      cases <- peer_cases(of, fleet$scale, ages)
      x <- with_usual_features(fleet$experts, cases$x)[, lasting_columns(fleet), drop = FALSE]
      lapply(ages, function(age) x[cases$landmark == age, , drop = FALSE])
    }
  )
}

# The calibrated life of cases with the features `x`. Check-ups within a fiftieth of an age share
# their peers. Cycles do not, as a whole batch may step at one of them.
ask_fleet <- function(fleet, x, age, failed, threads) {
  rounded <- fleet$scale$length * exp(round(50 * log(age / fleet$scale$length)) / 50)
  if (!fleet$scale$checkups) rounded <- age
  peers <- peer_cases(fleet$paths, fleet$scale, unique(rounded))
  forecast <- life_forecast(fleet, fleet$experts, x, rounded, peers, threads)
  calibrated_life(fleet, forecast, rounded, failed)
}

warn_outliving <- function(fleet, lives) {
  paths <- fleet$batch %||% fleet$paths
  if (!all(paths$failed) && any(lives > max(paths$life))) {
    warn_cyclelife(
      "A forecast life is beyond the furthest that the fleet has been followed, which is
       {describe_time(fleet$design, signif(max(paths$life) + fleet$scale$origin, 5))}.",
      i = "It rests on the lives expected of unfinished cells, and its interval may not hold.",
      class = "cyclelife_unsupported"
    )
  }
}

# On the clock, with a row for each cell and a column for each of `probs`.
remaining_quantiles <- function(fleet, life, probs) {
  errors <- do.call(rbind, lapply(life$rules, function(rule) rule$quantile(probs)))
  remaining <- fleet$scale$length * remaining_at(life$forecast, errors[life$rule, , drop = FALSE])
  # A cell that works now fails at its next cycle at the earliest.
  remaining <- pmax(remaining, if (fleet$scale$checkups) 0 else 1)
  remaining[life$failed, ] <- 0
  remaining
}

# A predictive from a function that gives a matrix of quantiles, with a row for each case.
quantile_predictive <- function(quantile) {
  bounds <- function(levels, stretch) {
    found <- quantile(c((1 - levels) / 2, (1 + levels) / 2))
    list(
      lower = found[, seq_along(levels), drop = FALSE],
      upper = found[, -seq_along(levels), drop = FALSE]
    )
  }
  replace(central_predictive(quantile(0.5)[, 1], bounds, TRUE), "quantile", list(quantile))
}
