# From held-out scores to intervals, quantiles and distributions.
#
# `members` are the predictions of several models for some rows: the matrices `point`, `lower`,
# `upper` and `scale`, with a column for each model. The first model gives the point prediction.

new_members <- function(point, scale = 1, lower = point, upper = point) {
  point <- as.matrix(point)
  shaped <- function(x) array(x, dim(point))
  list(point = point, lower = shaped(lower), upper = shaped(upper), scale = shaped(scale))
}

bind_members <- function(members, bind = cbind) do.call(Map, c(list(bind), unname(members)))

member_rows <- function(members, rows) lapply(members, function(x) x[rows, , drop = FALSE])

# `held_out` has one column: each row's prediction by its `model`, which has not seen its unit.
# Every unit has the same weight, which its rows share; with `whole`, its worst row stands for it.
# Where `y` is `censored`, it is only a lower limit.
new_calibration <- function(held_out, y, model = 1L, units = seq_along(y), group = "", shift = 0,
                            whole = FALSE, censored = FALSE) {
  excess <- pmax(held_out$lower + shift - y, y - held_out$upper - shift)
  rows <- data.frame(score = as.vector(excess / held_out$scale), model, shift, group, units)
  if (any(censored)) {
    errors <- censored_errors(
      as.vector((y - held_out$point - shift) / held_out$scale), censored, units
    )
    rows <- take_rows(rows[names(rows) != "units"], errors$row)
    return(replace(rows, c("score", "weight"), list(abs(errors$error), errors$weight)))
  }
  rows <- take_rows(rows, order(-rows$score))
  key <- data.table::frankv(rows[c("group", "units")], ties.method = "dense")
  rows$weight <- if (whole) 1 else 1 / tabulate(key)[key]
  take_rows(rows[names(rows) != "units"], !whole | !duplicated(key))
}

# Standardised errors as a weighted sample, with the `row` that each stands for. A censored error
# gives its weight to the greater ones, so no guess at it is ever scored. Beyond the greatest that
# is known, the errors say nothing, and the weight follows a normal tail.
censored_errors <- function(errors, censored, units) {
  units <- match(units, unique(units))
  open <- censored & errors >= max(errors[!censored], -Inf)
  weight <- redistributed_weights(errors, censored & !open, 1 / tabulate(units)[units])
  known <- data.frame(row = seq_along(errors), error = errors, weight)[!censored, ]
  spread <- max(sqrt(mean(known$error^2)), 1, na.rm = TRUE)
  row <- rep(which(open), each = 5)
  beyond <- stats::pnorm(-errors[row] / spread, log.p = TRUE) + log(1:5 - 0.5) - log(5)
  tail <- data.frame(
    row, error = -spread * stats::qnorm(beyond[seq_along(row)], log.p = TRUE),
    weight = weight[row] / 5
  )
  # Uneven weights are worth fewer units, by Kish's rule, and the whole tail is one.
  worth <- round(
    max(units)^2 / (sum(rowsum(known$weight, units[known$row])^2) + sum(tail$weight)^2)
  )
  found <- rbind(known, tail)
  replace(found, "weight", list(found$weight * worth / max(units)))
}

calibration_units <- function(calibration) round(sum(calibration$weight))

units_needed <- function(level) ceiling(level / (1 - level) - 1e-9)

# Matrices `lower` and `upper`, with a column for each level. Levels that the calibration cannot
# support are infinite or, with `stretch`, follow a heavy tail from the highest one that it can.
conformal_bounds <- function(members, calibration, levels, centre, stretch, threads = NULL) {
  units <- calibration_units(calibration)
  usable <- if (stretch) pmin(levels, units / (units + 1)) else levels
  tail <- function(level) stats::qt((1 + level) / 2, min(max(units - 1, 1), 4))
  factor <- rep(ifelse(usable < levels, tail(levels) / tail(usable), 1), each = length(centre))
  executor <- new_executor(threads, "Ranking")
  reach <- function(edge, sign) {
    calibration$shift <- sign * calibration$shift
    if (ncol(edge) == 1 && all(calibration$shift == 0)) {
      scores <- conformal_upper_cpp(matrix(0), matrix(1), calibration, usable, executor)
      bounds <- as.vector(sign * edge) + members$scale %*% scores
    } else {
      bounds <- conformal_upper_cpp(sign * edge, members$scale, calibration, usable, executor)
    }
    # Widening an interval until it holds the point keeps the guarantee, and the bounds in order.
    reach <- pmax(bounds - sign * centre, 0) * factor
    reach[, levels == 1] <- Inf
    reach[, levels == 0] <- 0
    reach
  }
  list(lower = centre - reach(members$lower, -1), upper = centre + reach(members$upper, 1))
}

# `bounds(levels, stretch)` gives central intervals; `back` undoes a transformation of the response.
central_predictive <- function(centre, bounds, stretch, back = identity) {
  list(
    point = back(centre),
    quantile = function(probs) {
      found <- bounds(abs(2 * probs - 1), stretch)
      found$upper[, probs < 0.5] <- found$lower[, probs < 0.5]
      back(found$upper)
    },
    distribution = function() {
      check_prediction_size(length(centre), 1200)
      levels <- c(seq_len(199) / 200, 0.998)
      found <- bounds(levels, TRUE)
      atoms <- back(cbind(found$lower[, 200:1, drop = FALSE], centre, found$upper))
      # The sliver at the centre makes it the median, and makes quantiles equal the bounds.
      weights <- c(rep(1 - 1e-8, 200) / 400, 1e-8, rep(1 - 1e-8, 200) / 400)
      dist_weighted(lapply(asplit(atoms, 1), as.vector), rep(list(weights), length(centre)))
    }
  )
}

# Each row is calibrated on the rows of its own `group`.
grouped_bounds <- function(members, calibration, centre, group, threads) {
  function(levels, stretch) {
    lower <- upper <- matrix(NA_real_, length(centre), length(levels))
    for (name in unique(group)) {
      rows <- group == name
      own <- take_rows(calibration, calibration$group == name)
      found <- conformal_bounds(
        member_rows(members, rows), own, levels, centre[rows], stretch && nrow(own) > 0, threads
      )
      lower[rows, ] <- found$lower
      upper[rows, ] <- found$upper
    }
    list(lower = lower, upper = upper)
  }
}

# The highest level that a prediction asks for; the ends of a distribution are never bounded.
form_level <- function(form) {
  if (form$type != "quantile") {
    return(form$level)
  }
  max(0, abs(2 * form$probs[form$probs > 0 & form$probs < 1] - 1))
}

check_calibration_size <- function(calibration, groups, form, stretch, noun = "cells") {
  level <- form_level(form)
  units <- vapply(unique(groups), function(name) {
    calibration_units(take_rows(calibration, calibration$group == name))
  }, numeric(1))
  short <- units < units_needed(level)
  if (!any(short)) {
    return(invisible())
  }
  where <- if (any(nzchar(groups))) paste(" in group", some(unique(groups)[short])) else ""
  warn_cyclelife(
    "Level {format_number(level)} needs {units_needed(level)} calibration {noun}, and has
     {min(units)}{where}.",
    i = if (stretch || form$type == "distribution") {
      "The tails are extrapolated, and carry no guarantee."
    } else {
      "The bounds are infinite."
    },
    i = "Lower the level, or add {noun}.", class = "cyclelife_few_cells"
  )
}

# With too few cells for the level, each calibration row counts as a unit of its own.
by_cycle_if_short <- function(calibration, form) {
  units <- calibration_units(calibration)
  if (units < units_needed(form_level(form))) {
    warn_no_guarantee(form_level(form), units)
    calibration$weight <- calibration$weight * nrow(calibration) / units
  }
  calibration
}

warn_no_guarantee <- function(level, units) {
  warn_cyclelife(
    "Level {format_number(level)} needs {units_needed(level)} calibration cells, and has {units}.",
    i = "The intervals are calibrated by cycle instead, and carry no guarantee per cell.",
    class = "cyclelife_few_cells"
  )
}
