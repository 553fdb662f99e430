#' Failures and claims within a horizon
#'
#' Predicts how many units will fail within a horizon, for each group of them and in all, and if
#' asked by period and in money. A unit is known to work at its age.
#'
#' The *prediction* interval holds both chance and the uncertainty of the fit. Each
#' draw of the fit gives every row its chance of failing, and the counts are then
#' binomial. The rows and periods share that draw, so a total's interval is wider than
#' independent ones would give, and narrower than the sum of their limits. The random numbers are
#' fixed.
#'
#' `.pred` is the expected number: the posterior mean for [degradation_model()], and
#' that at the estimates for [life_model()], whose draws are those of
#' `method = "posterior"` in [b_life()].
#'
#' With `replace`, a unit that fails is replaced at once by a new one, which can fail again until
#' the row's horizon. Under a [duty_mix()] it has the same user. Every unit, old or new, starts its
#' life at the start of the `profile`.
#'
#' @inheritParams b_life
#' @param units A data frame with a row for each group of like units: their stresses,
#'   their `age` on the fit's clock, which is 0 for new ones, and their `count`.
#' @param horizon A numeric vector: the time from now at which counting ends, one for all rows or
#'   one for each. It, `age`, `every` and `delay` may be `difftime` vectors if the clock's unit is
#'   known.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param series A whole number of cells in a unit, which fails with the first of them.
#' @param every A number: the length of a period, or `NULL` for one period to the horizon.
#' @param cost A numeric vector: the cost of a claim, one for all rows or one for each. Or `NULL`.
#' @param replace A logical value: whether a failed unit is replaced by one that can fail again.
#' @param delay A numeric vector: the time from now at which the units enter service, one for all
#'   rows or one for each. It is above 0 for units that are still to be sold. For a warranty of a
#'   fixed length, add it to their `horizon` too.
#' @return A data frame of class `cyclelife_warranty`, with `.pred`, `.pred_lower` and
#'   `.pred_upper` for each row of `units`. With `every`, it has a row for each of those and each
#'   period up to the longest horizon, with the failures within that period, and also the number of
#'   its `group` and the times `from` and `to`. With `cost`, it also has `.cost`, `.cost_lower` and
#'   `.cost_upper`.
#'
#'   Its attribute `total` has the same for the sum of all rows, and is printed below them. With
#'   `every`, its attribute `periods` has the sum over the groups in each period, which `autoplot()`
#'   draws. A row with a missing value is `NA`, and so are the sums.
#' @examples
#' fans <- life_model(survival::Surv(hours, status) ~ 1, survival::genfan)
#' fleet <- data.frame(age = c(0, 2000, 8000), count = c(500, 300, 100))
#' returns <- warranty(fans, fleet, horizon = 1000)
#' returns
#' attr(returns, "total")
#'
#' # The first group is sold in 1,000 hours, and each claim costs 40
#' claims <- warranty(
#'   fans, fleet, horizon = 4000, every = 1000, cost = 40, replace = TRUE, delay = c(1000, 0, 0)
#' )
#' attr(claims, "periods")
#' autoplot(claims)
#' @export
warranty <- function(fit, units, horizon, threshold = NULL, level = 0.95, series = 1,
                     threads = NULL, profile = NULL, pack = NULL, every = NULL, cost = NULL,
                     replace = FALSE, delay = 0) {
  probs <- tail_probs(check_level(level))
  check_enough_draws(predictive_draws, probs, "draw")
  unit <- asked_units(fit, series, pack)
  fleet <- fleet_in_service(fit, units, horizon, delay, cost)
  terms <- list(
    edges = period_edges(fit, every, fleet), replace = check_flag(replace), series = unit$series,
    executor = new_executor(threads)
  )
  settings <- list(
    profile = profile, pack = unit$pack, threads = threads, arg = "units", times = fleet$end
  )
  population <- life_population(fit, units, threshold, settings)
  found <- fleet_claims(population, fleet, terms, probs)
  periods <- data.frame(from = utils::head(terms$edges, -1), to = terms$edges[-1])
  keys <- if (!is.null(every)) {
    cbind(
      group = rep(seq_len(nrow(fleet)), each = nrow(periods)),
      take_rows(periods, rep(seq_len(nrow(periods)), nrow(fleet)))
    )
  }
  table <- function(x, keys = NULL) claim_table(x, keys, !is.null(cost))
  result <- structure(
    table(found$rows, keys), class = c("cyclelife_warranty", "data.frame"),
    total = table(found$total),
    level = level, periods = if (!is.null(every)) table(found$periods, periods),
    clock = if (!is.null(every)) clock_unit(fit$design)
  )
  with_notes(result, population$notes)
}

# The columns of `x` are the expected count and its limits, and then the same for the cost.
claim_table <- function(x, keys, has_cost) {
  counts <- data.frame(.pred = x[, 1], .pred_lower = x[, 2], .pred_upper = x[, 3])
  costs <- if (has_cost) data.frame(.cost = x[, 4], .cost_lower = x[, 5], .cost_upper = x[, 6])
  do.call(cbind, Filter(Negate(is.null), list(counts, keys, costs)))
}

most_periods <- 1000

period_edges <- function(fit, every, fleet) {
  last <- max(fleet$horizon, 0)
  if (is.null(every)) {
    return(c(0, last))
  }
  every <- check_positive(on_fit_clock(fit, every), "every")
  count <- max(ceiling(last / every - 1e-9), 1)
  if (count > most_periods) {
    stop_cyclelife(
      "{.arg every} gives {format_whole(count)} periods, and the limit is {most_periods}.",
      i = "Check its unit."
    )
  }
  c(every * (seq_len(count) - 1), last)
}

# Each row's checked `age`, `count`, `horizon`, `delay` and `cost`, and its age at the `end`.
fleet_in_service <- function(fit, units, horizon, delay, cost) {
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
  refuse(
    age, age < 0 | is.infinite(age), "age",
    "times from 0 up (`delay` is for units still to be sold)"
  )
  refuse(
    count, count < 0 | count != round(count) | count > 2^53, "count", "whole numbers from 0 up"
  )
  check_given(horizon, "Give the time in which to count failures.")
  by_row <- function(x, noun, arg) {
    rep_len(
      check_that(length(x) %in% c(1, length(age)), x, paste0("one ", noun, ", or one a row"), arg),
      length(age)
    )
  }
  horizon <- by_row(check_durations(on_fit_clock(fit, horizon), "horizon"), "time", "horizon")
  delay <- by_row(check_durations(on_fit_clock(fit, delay), "delay"), "time", "delay")
  cost <- cost %||% 0
  check_that(
    are_numbers(cost) && all(is.finite(cost) & cost >= 0), cost, "amounts from 0 up", "cost"
  )
  data.frame(
    age, count, horizon, delay, cost = by_row(cost, "amount", "cost"),
    end = age + pmax(horizon - delay, 0)
  )
}

# A part of the rows no longer has the total.
#' @export
`[.cyclelife_warranty` <- function(x, ...) {
  x <- structure(x, class = "data.frame", total = NULL, level = NULL, periods = NULL, clock = NULL)
  x[...]
}

#' @export
print.cyclelife_warranty <- function(x, ...) {
  shown <- x[]
  # Chances of one in a million would put the whole column in powers of ten.
  if (is.numeric(shown[[".pred"]])) shown$.pred <- round(shown$.pred, 4)
  if (is.numeric(shown[[".cost"]])) shown$.cost <- round(shown$.cost, 2)
  print(format(shown, scientific = 4), ...)
  total <- attr(x, "total")
  if (!is.null(total) && isTRUE(all.equal(total$.pred, sum(x$.pred)))) {
    say(
      "In all: ", format_number(total$.pred), " failures expected (",
      format_percent(attr(x, "level")), " prediction interval ", format_whole(total$.pred_lower),
      " to ", format_whole(total$.pred_upper), ")",
      if (!is.null(total[[".cost"]])) {
        amounts <- time_labels(signif(unlist(total[c(".cost", ".cost_lower", ".cost_upper")]), 4))
        paste0(", which cost ", amounts[[1]], " (", amounts[[2]], " to ", amounts[[3]], ")")
      }, "."
    )
  }
  invisible(x)
}

#' @rdname warranty
#' @param object A result of `warranty()` with `every`.
#' @param ... Empty.
#' @export
autoplot.cyclelife_warranty <- function(object, ...) {
  check_no_dots(...)
  periods <- attr(object, "periods")
  if (is.null(periods)) {
    stop_cyclelife("The plot needs the whole result of {.fn warranty}, with {.arg every}.")
  }
  new_plot(periods, (.data$from + .data$to) / 2, .data$.pred) +
    ggplot2::geom_rect(
      ggplot2::aes(
        xmin = .data$from, xmax = .data$to, ymin = .data$.pred_lower, ymax = .data$.pred_upper
      ),
      fill = ink$band, alpha = 0.35, colour = "white", na.rm = TRUE
    ) +
    ggplot2::geom_point(colour = ink$fit, na.rm = TRUE) +
    ggplot2::scale_x_continuous(labels = time_labels) +
    ggplot2::scale_y_continuous(labels = time_labels) +
    ggplot2::labs(
      x = paste0("Time from now (", attr(object, "clock"), ")"), y = "Failures in the period",
      title = "Claims by period",
      caption = caption_text(
        "Points: the expected numbers. Bars: ", format_percent(attr(object, "level")),
        " prediction intervals."
      )
    )
}

#' @export
plot.cyclelife_warranty <- function(x, ...) plot.cyclelife_fit(x, ...)
