#' Failures within a horizon
#'
#' Predicts how many of the units in service will fail within a horizon, for each
#' group of them and in all. A unit is known to work at its age, and is not replaced.
#'
#' The *prediction* interval holds both chance and the uncertainty of the fit. Each
#' draw of the fit gives every row its chance of failing, and the counts are then
#' binomial. The rows share that draw, so the total's interval is wider than
#' independent rows would give. The random numbers are fixed.
#'
#' `.pred` is the expected number: the posterior mean for [degradation_model()], and
#' that at the estimates for [life_model()], whose draws are those of
#' `method = "posterior"` in [b_life()].
#'
#' @inheritParams b_life
#' @param units A data frame with a row for each group of like units: their stresses,
#'   their `age` on the fit's clock, which is 0 for new ones, and their `count`.
#' @param horizon A numeric vector: the further time, one for all rows or one for each.
#'   It and `age` may be `difftime` vectors if the clock's unit is known.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param series A whole number of cells in a unit, which fails with the first of them.
#' @return A data frame of class `cyclelife_warranty`, with `.pred`, `.pred_lower` and
#'   `.pred_upper` for each row of `units`. Its attribute `total` has the same for
#'   their sum, and is printed below them. A row with a missing value is `NA`, and so
#'   is the total.
#' @examples
#' fans <- life_model(survival::Surv(hours, status) ~ 1, survival::genfan)
#' fleet <- data.frame(age = c(0, 2000, 8000), count = c(500, 300, 100))
#' returns <- warranty(fans, fleet, horizon = 1000)
#' returns
#' attr(returns, "total")
#' @export
warranty <- function(fit, units, horizon, threshold = NULL, level = 0.95, series = 1,
                     threads = NULL) {
  probs <- tail_probs(check_level(level))
  check_enough_draws(predictive_draws, probs, "draw")
  check_count(series)
  fleet <- fleet_in_service(fit, units, horizon)
  settings <- list(threads = threads, arg = "units", times = fleet$end)
  population <- life_population(fit, units, threshold, settings)
  case <- replace(population$index, is.na(fleet$age + fleet$count), NA)
  found <- matrix(NA_real_, length(case), 3)
  total <- numeric(predictive_draws)
  drawn <- if (length(population$cases) > 0) population$draw(population$cases)
  unlikely <- integer()
  for (rows in cli::cli_progress_along(blocks <- row_blocks(case, fleet), "Counting failures")) {
    rows <- blocks[[rows]]
    risk <- failure_risks(population, drawn, case[[rows[[1]]]], fleet[rows, ], series)
    counts <- binomial_draws(fleet$count[rows], risk$draws, rows)
    found[rows, ] <- cbind(fleet$count[rows] * risk$expected, count_limits(counts, probs))
    total <- total + rowSums(counts)
    unlikely <- c(unlikely, rows[risk$working < least_working & fleet$count[rows] > 0])
  }
  warn_outlived(unlikely)
  total <- c(sum(found[, 1]), count_limits(as.matrix(total), probs))
  if (anyNA(case)) total[] <- NA
  result <- structure(
    count_table(found), class = c("cyclelife_warranty", "data.frame"),
    total = count_table(t(total)), level = level
  )
  with_notes(result, population$notes)
}

# The checked `age` and `count` of each row, and the age at the `end` of its horizon.
fleet_in_service <- function(fit, units, horizon) {
  units <- check_table(units, allow_empty = TRUE)
  check_columns(units, "age", "units", "Give each row's age, which is 0 for new units.")
  if (!"count" %in% names(units)) {
    inform_cyclelife("{.arg units} has no column {.code count}, so each row is one unit.")
    units$count <- rep(1, nrow(units))
  }
  units$age <- on_fit_clock(fit, units$age)
  age <- check_numeric_column(units, "age")
  count <- check_numeric_column(units, "count")
  refuse <- function(values, wrong, column, wanted) {
    row <- which(wrong)[1]
    if (!is.na(row)) {
      stop_cyclelife("Column {some(column)} must hold {wanted}, but row {row} has {values[[row]]}.")
    }
  }
  refuse(age, age < 0 | is.infinite(age), "age", "times from 0 up")
  refuse(
    count, count < 0 | count != round(count) | count > 2^53, "count", "whole numbers from 0 up"
  )
  check_given(horizon, "Give the time in which to count failures.")
  horizon <- check_durations(on_fit_clock(fit, horizon), "horizon")
  check_that(length(horizon) %in% c(1, length(age)), horizon, "one time, or one a row", "horizon")
  data.frame(age, count, end = age + rep_len(horizon, length(age)))
}

# The rows of each case, a few hundred at a time, so that memory does not grow with the rows. Rows
# of one age go together, as each block works out its own ages.
row_blocks <- function(case, fleet) {
  rows <- order(fleet$age, fleet$end)
  by_case <- split(rows, case[rows])
  unlist(lapply(by_case, function(rows) split(rows, (seq_along(rows) - 1) %/% 250)), FALSE, FALSE)
}

# For units of one case: `draws` of the chance of failing in the horizon, its `expected` value, and
# the share that the fit expects to be `working` at their age.
failure_risks <- function(population, drawn, case, fleet, series) {
  times <- unique(c(fleet$age, fleet$end))
  risk <- function(failed) {
    working <- function(at) 1 - failed[, match(at, times), drop = FALSE]
    # A unit that a draw cannot have alive fails at once.
    kept <- working(fleet$end) / working(fleet$age)
    kept[is.na(kept)] <- (fleet$end == fleet$age)[col(kept)][is.na(kept)]
    list(chance = 1 - pmin(kept, 1)^series, working = colMeans(working(fleet$age)))
  }
  found <- risk(drawn(case, times = times)$failed)
  best <- found
  if (!is.null(population$best_failed)) {
    best <- risk(t(population$best_failed(population$cases[[case]], times)))
  }
  list(draws = found$chance, expected = colMeans(best$chance), working = found$working)
}

# Each of the `rows` has its own fixed stream, counted down from far above those of the fit's draws.
# Most draws of a small group have no failure, and are spared the quantile function.
binomial_draws <- function(sizes, chances, rows) {
  draw <- rep_len(seq_len(nrow(chances)), predictive_draws)
  vapply(seq_along(rows), function(k) {
    uniform <- stats::pnorm(fixed_normals(1, predictive_draws, 2^32 - rows[[k]])[1, ])
    chance <- chances[draw, k]
    some <- which(uniform > (1 - chance)^sizes[[k]])
    counts <- if (sizes[[k]] == 1) 1 else stats::qbinom(uniform[some], sizes[[k]], chance[some])
    replace(numeric(predictive_draws), some, counts)
  }, numeric(predictive_draws))
}

count_limits <- function(counts, probs) {
  t(apply(counts, 2, stats::quantile, probs, names = FALSE, type = 1))
}

count_table <- function(x) data.frame(.pred = x[, 1], .pred_lower = x[, 2], .pred_upper = x[, 3])

# Units that work although fewer than this share should are evidence against the fit.
least_working <- 0.01

warn_outlived <- function(rows) {
  if (length(rows) > 0) {
    warn_cyclelife(
      "By the fit, under {format_percent(least_working)} of cells reach the age in row
       {some(sort(rows))} of {.arg units}.",
      i = "Check the unit of {.code age}, and the stresses.", class = "cyclelife_unsupported"
    )
  }
}

# A part of the rows no longer has the total.
#' @export
`[.cyclelife_warranty` <- function(x, ...) {
  x <- structure(x, class = "data.frame", total = NULL, level = NULL)
  x[...]
}

#' @export
print.cyclelife_warranty <- function(x, ...) {
  shown <- x[]
  # Chances of one in a million would put the whole column in powers of ten.
  if (is.numeric(shown[[".pred"]])) shown$.pred <- round(shown$.pred, 4)
  print(format(shown, scientific = 4), ...)
  total <- attr(x, "total")
  if (!is.null(total) && isTRUE(all.equal(total$.pred, sum(x$.pred)))) {
    say(
      "In all: ", format_number(total$.pred), " failures expected (",
      format_percent(attr(x, "level")), " prediction interval ", format_whole(total$.pred_lower),
      " to ", format_whole(total$.pred_upper), ")."
    )
  }
  invisible(x)
}
