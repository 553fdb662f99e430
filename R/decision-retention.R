#' The capacity that units keep
#'
#' Gives the response that a share `p` of all units is worse than at each time, with its credible
#' limits. With `p = 0.1` it is the capacity that nine units in ten still have, and with
#' `side = "lower"` its `conf.low` is what can be guaranteed at that confidence.
#'
#' It is the distribution of [b_life()], read the other way: at the B10 life for a threshold, the
#' retention for `p = 0.1` is that threshold. As there, the noise of a reading is left out. Where
#' the response follows the season, this is its value at that time, while a life ends only once it
#' stays past the threshold. If more than the share `p` has failed suddenly, the result is the
#' response that such cells showed.
#'
#' The *oversizing* is the share by which a new unit's capacity must be greater, so that the lower
#' limit meets the `guarantee`. It is 0 or less where that already holds. It takes no credit for the
#' shallower cycles of a larger battery. To judge a whole curve, give it to [verdict()].
#'
#' @inheritParams b_life
#' @param fit A fit from [degradation_model()].
#' @param p A numeric vector of shares of the units that are worse, between 0 and 1.
#' @param side A string: `"both"` for an interval, `"lower"` for a lower bound, or `"upper"` for an
#'   upper bound on a response that rises.
#' @param guarantee A numeric vector: the guaranteed response, for all times or for each. Or `NULL`.
#' @return A data frame of class `cyclelife_retention`, with a row for each row of `newdata` and,
#'   within that, each `time` and then each `p`. It has the stresses, `time`, `p`, `estimate`,
#'   `std.error`, `conf.low` and `conf.high`. With a `guarantee` it has that, whether it `holds` at
#'   the limit on the worse side and, for a capacity, the `oversizing`. `autoplot()` draws it.
#' @seealso `vignette("service")`.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' kept <- retention(
#'   fit, time = 365 * 1:3, p = 0.1, level = 0.9, side = "lower",
#'   profile = duty_cycle(simulated_service$climate), guarantee = c(0.9, 0.85, 0.8)
#' )
#' kept
#' autoplot(kept)
#' @export
retention <- function(fit, newdata = NULL, time, p = 0.5, level = 0.95, side = "both",
                      profile = NULL, pack = NULL, guarantee = NULL, threads = NULL) {
  check_given(time, "Give the times at which to read the response.")
  settings <- list(profile = profile, pack = check_pack(pack), threads = threads)
  retention_table(fit, newdata, time, p, level, side, guarantee, settings)
}

retention_table <- function(fit, newdata, time, p, level, side, guarantee, settings) {
  side <- check_choice(side, c("both", "lower", "upper"))
  probs <- switch(side, upper = c(0, check_level(level)), limit_probs(level, side))
  time <- check_durations(on_fit_clock(fit, time), "time")
  check_shares(p)
  population <- response_population(fit, newdata, time, settings)
  if (!all(is_modelled(fit, time))) {
    stop_cyclelife("The model covers {clock_unit(fit$design)} after {some(fit$origin)} only.")
  }
  asked <- data.frame(time = rep(time, each = length(p)), p = rep(p, length(time)))
  found <- limits_by_row(population, asked$p, function(case) {
    summarise_drawn(population$draw(case, p), probs)
  })
  known <- !is.na(found$estimate)
  if (side == "lower") found$conf.high[known] <- Inf
  if (side == "upper") found$conf.low[known] <- -Inf
  found <- cbind(take_rows(asked, rep_len(seq_len(nrow(asked)), nrow(found))), found)
  if (!is.null(guarantee)) {
    found <- cbind(found, against_guarantee(found, guarantee, time, population, side))
  }
  rows <- rep(seq_along(population$index), each = nrow(asked))
  about <- list(
    clock = clock_label(fit$design), response = response_label(fit$design), level = level,
    side = side, direction = population$direction, stresses = ncol(population$conditions),
    units = if (is.null(settings$pack)) "cells" else describe_packs(settings$pack)
  )
  table <- bind_stress(NULL, take_rows(population$conditions, rows), found)
  with_notes(
    new_table(table, "cyclelife_retention", about = about),
    c(describe_oversizing(found, fit), population$notes)
  )
}

against_guarantee <- function(found, guarantee, time, population, side) {
  ok <- are_numbers(guarantee) && length(guarantee) %in% c(1, length(time)) &&
    !any(is.infinite(guarantee))
  check_that(ok, guarantee, "one response, or one for each time", "guarantee")
  is_falling <- population$direction == falls
  if (side == if (is_falling) "upper" else "lower") {
    stop_cyclelife(
      "A {.arg guarantee} needs the {if (is_falling) 'lower' else 'upper'} bound of this response."
    )
  }
  guarantee <- rep_len(guarantee, length(time))[match(found$time, time)]
  greatest <- max(found$estimate, 0, na.rm = TRUE)
  is_far <- abs(log(pmax(guarantee, 0) / greatest)) > log(other_unit)
  if (population$is_size && greatest > 0 && any(is_far, na.rm = TRUE)) {
    warn_cyclelife(
      "The {.arg guarantee} of {some(guarantee[which(is_far)[[1]]])} is far from the response, which
       is about {format_number(greatest, 2)}.",
      i = "Give it on the scale of the formula's left side."
    )
  }
  worst <- if (is_falling) found$conf.low else found$conf.high
  table <- data.frame(guarantee, holds = population$direction * (guarantee - worst) >= 0)
  if (is_falling && population$is_size) table$oversizing <- guarantee / pmax(worst, 0) - 1
  table
}

describe_oversizing <- function(found, fit) {
  row <- which.max(found[["oversizing"]])
  if (length(row) == 0) {
    return(NULL)
  }
  when <- describe_time(fit$design, found$time[[row]])
  size <- format_percent(abs(found$oversizing[[row]]), 2)
  if (found$oversizing[[row]] == Inf) {
    paste0(
      "No oversizing meets the guarantee at ", when, ", as too many units have no capacity left."
    )
  } else if (found$oversizing[[row]] > 0) {
    paste0("The guarantee needs an oversizing of ", size, ", which is set by ", when, ".")
  } else {
    paste0(
      "The guarantee needs no oversizing: at its closest, at ", when, ", it has ", size,
      " to spare."
    )
  }
}

#' @rdname retention
#' @param object A result of `retention()`.
#' @param ... Empty.
#' @export
autoplot.cyclelife_retention <- function(object, ...) {
  check_no_dots(...)
  about <- kept_attribute(object, "about", "retention")
  object <- as.data.frame(object)
  is_stress <- seq_along(object) <= about$stresses
  rows <- cbind(object[!is_stress], panel = in_order(stress_labels(object[is_stress])))
  rows$share <- in_order(paste("kept by", format_percent(1 - rows$p)))
  # A bound alone is shaded from the estimate.
  if (about$side != "both") {
    rows[[if (about$side == "lower") "conf.high" else "conf.low"]] <- rows$estimate
  }
  guaranteed <- if (!is.null(rows[["guarantee"]])) rows[!is.na(rows$guarantee), ]
  shares <- nlevels(rows$share)
  new_plot(rows, .data$time, .data$estimate) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high, fill = .data$share),
      alpha = 0.2, na.rm = TRUE
    ) +
    curve_layer(rows, ggplot2::aes(colour = .data$share, linetype = .data$share)) +
    guarantee_layers(guaranteed) +
    series_scales(shares, name = NULL, fill = TRUE) +
    (if (nlevels(rows$panel) > 1) stress_panels("panel")) +
    ggplot2::scale_x_continuous(labels = time_labels) +
    ggplot2::labs(
      x = about$clock, y = axis_label(about$response),
      title = paste("Retention of", sub(",.*", "", about$units)),
      caption = caption_text(
        "Line: the estimate. Band: ", if (about$side == "both") "its " else "to its one-sided ",
        format_percent(about$level), " credible ",
        if (about$side == "both") "interval." else "bound.",
        if (!is.null(guaranteed)) " Black: the guarantee, with a cross where it does not hold.",
        if (grepl(",", about$units, fixed = TRUE)) paste0(" The units are ", about$units, ".")
      )
    )
}

curve_layer <- function(rows, mapping) {
  if (length(unique(rows$time)) > 1) {
    return(ggplot2::geom_line(mapping, linewidth = 0.7, na.rm = TRUE))
  }
  bar <- ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high, colour = .data$share)
  ggplot2::geom_pointrange(bar, na.rm = TRUE)
}

guarantee_layers <- function(rows) {
  if (NROW(rows) > 0) {
    at <- ggplot2::aes(y = .data$guarantee)
    list(
      if (length(unique(rows$time)) > 1) ggplot2::geom_line(at, rows, linewidth = 0.4),
      ggplot2::geom_point(at, rows[rows$holds %in% TRUE, ]),
      ggplot2::geom_point(at, rows[rows$holds %in% FALSE, ], shape = 4, size = 3, stroke = 1)
    )
  }
}
