#' Methods for a duty
#'
#' Prints, tabulates and plots the result of [duty_cycle()] or [duty_mix()]. The plot shows where
#' the cell spends its time, and the depths and rates at which its throughput passes.
#'
#' @param x,object A result of [duty_cycle()] or [duty_mix()].
#' @param ... Empty.
#' @return
#' * `tidy()`: a row for each rainflow cycle or half cycle in one round of the log, with its `dod`,
#'   mean `soc`, `count`, `charge_c` and `discharge_c`, and the means of the other stresses over its
#'   throughput. A half cycle has the log's mean rate for the way that it does not go.
#' * `glance()`: one row for one round of the log, with its `days`, `efc` and number of `cycles`;
#'   the `dod`, `charge_c` and `discharge_c`, weighted by throughput; the number of `samples`;
#'   whether it `repeats`; and the mean over time of each other stress.
#' * `autoplot()`: a ggplot.
#' @examples
#' duty <- duty_cycle(simulated_service$log, climate = simulated_service$climate)
#' glance(duty)
#' autoplot(duty)
#' @name duty-methods
NULL

#' @rdname duty-methods
#' @export
tidy.cyclelife_duty <- function(x, ...) {
  check_no_dots(...)
  columns <- c("dod", "soc", "count", "charge_c", "discharge_c")
  x[["cycles"]] %||% list2DF(sapply(columns, function(column) numeric(), simplify = FALSE))
}

#' @rdname duty-methods
#' @export
glance.cyclelife_duty <- function(x, ...) {
  check_no_dots(...)
  cycles <- tidy(x)
  throughput <- cycles$dod * cycles$count
  weighted <- lapply(cycles[cycle_stresses], function(values) {
    if (nrow(cycles) > 0) sum(values * throughput) / sum(throughput) else NA_real_
  })
  means <- mean_stresses(x$dwell)
  given <- if (nrow(cycles) == 0) intersect(cycle_stresses, names(means))
  weighted[given] <- means[given]
  bind_stress(
    data.frame(
      days = x$days, efc = x[["efc"]] %||% NA_real_,
      cycles = if (is.null(x[["cycles"]])) NA_real_ else sum(cycles$count), weighted,
      samples = x$samples, repeats = x$repeats
    ),
    means[setdiff(names(means), cycle_stresses)]
  )
}

#' @rdname duty-methods
#' @export
tidy.cyclelife_duty_mix <- function(x, ...) {
  check_no_dots(...)
  rows <- data.table::rbindlist(lapply(x$duties, glance), fill = TRUE)
  bind_stress(data.frame(duty = names(x$duties), share = x$shares), as.data.frame(rows))
}

# Sentences, for the console and for a report.
describe_duty <- function(duty) {
  about <- glance(duty)
  yearly <- function(x) format_number(x * days_in_year / duty$days, 3)
  rates <- c(charge = about$charge_c, discharge = about$discharge_c)
  rates <- paste0(names(rates), " ", format_number(rates, 2), "C")[!is.na(rates)]
  c(
    paste0(
      "A duty of ", describe_days(duty$days), " and ", counted(duty$samples, "sample"), ", which ",
      if (duty$repeats) "repeats" else "does not repeat",
      if (duty$period > duty$days * (1 + 1e-9)) {
        paste(", in a climate that comes round with it after", describe_days(duty$period))
      }, "."
    ),
    if (isTRUE(about$efc == 0)) "The cell is not cycled.",
    if (isTRUE(about$efc > 0)) {
      paste0(
        "A year has ", yearly(about$efc), " equivalent full cycles",
        if (!is.na(about$cycles)) {
          paste0(
            ", in ", yearly(about$cycles), " rainflow cycles. Weighted by throughput: depth ",
            format_percent(about$dod, 2), ", ", toString(rates)
          )
        },
        ". Throughput stays as logged while the cell fades."
      )
    }
  )
}

dwell_summary <- function(duty) {
  stress <- duty$dwell$stress
  if (!is.null(duty[["cycles"]])) stress <- stress[setdiff(names(stress), cycle_stresses)]
  numbers <- lapply(stress[numeric_columns(stress, names(stress))], as.numeric)
  data.frame(
    stress = names(numbers), least = vapply(numbers, min, 0),
    mean = vapply(numbers, stats::weighted.mean, 0, duty$dwell$amount),
    greatest = vapply(numbers, max, 0)
  )
}

#' @export
print.cyclelife_duty <- function(x, ...) {
  for (line in describe_duty(x)) say(line)
  dwell <- dwell_summary(x)
  if (nrow(dwell) > 0) show_table(dwell, "Over time:", 3)
  invisible(x)
}

mix_summary <- function(mix) {
  rows <- tidy(mix)
  yearly <- data.frame(efc_a_year = rows$efc * days_in_year / rows$days)
  left_out <- c("duty", "share", "days", "efc", "cycles", "samples", "repeats")
  shown <- cbind(rows[c("duty", "share")], yearly, rows[setdiff(names(rows), left_out)])
  Filter(function(x) !all(is.na(x)), shown)
}

#' @export
print.cyclelife_duty_mix <- function(x, ...) {
  say("A population of users, with these duties and their mean stresses:")
  show_table(mix_summary(x), digits = 3)
  invisible(x)
}

# A row for each piece and numeric stress: its `value`, its `share` of all, and its `panel`.
stress_shares <- function(duty, share) {
  stacked <- function(pieces, columns, of) {
    columns <- utils::head(numeric_columns(pieces$stress, columns), 6)
    do.call(rbind, lapply(columns, function(column) {
      data.frame(
        value = as.numeric(pieces$stress[[column]]),
        share = share * pieces$amount / sum(pieces$amount),
        panel = paste0(of, " by\n", lower_first(axis_label(column)))
      )
    }))
  }
  counted <- if (!is.null(duty[["throughput"]])) {
    intersect(cycle_stresses, names(duty$throughput$stress))
  }
  rbind(
    stacked(duty$dwell, setdiff(names(duty$dwell$stress), counted), "Time"),
    stacked(duty[["throughput"]], counted, "Throughput")
  )
}

#' @rdname duty-methods
#' @export
autoplot.cyclelife_duty <- function(object, ...) {
  check_no_dots(...)
  parts <- mix_parts(object)
  rows <- do.call(rbind, Map(stress_shares, parts$duties, parts$shares))
  if (is.null(rows)) stop_cyclelife("The duty has no numeric stress to draw.")
  rows$panel <- in_order(rows$panel)
  bars <- do.call(rbind, lapply(split(rows, rows$panel), function(own) {
    from_zero <- startsWith(as.character(own$panel[[1]]), "Throughput")
    value <- signif(own$value, 9)
    edges <- pretty(
      c(if (from_zero) 0, value, if (all(value == value[[1]])) value[[1]] * c(0.9, 1.1)), 20
    )
    bin <- findInterval(value, edges, all.inside = TRUE, left.open = TRUE)
    share <- group_sums(own$share, bin, length(edges) - 1)[, 1]
    data.frame(from = edges[-length(edges)], to = edges[-1], share, panel = own$panel[[1]])
  }))
  new_plot(bars, xmin = .data$from, xmax = .data$to, ymin = 0, ymax = 100 * .data$share) +
    ggplot2::geom_rect(fill = ink$fit, colour = "white", linewidth = 0.2) +
    panels_by("panel", scales = "free", strip.position = "bottom") +
    ggplot2::theme(strip.placement = "outside", strip.background = ggplot2::element_blank()) +
    ggplot2::labs(
      x = NULL, y = "Share (%)", title = "Dwell and cycles of the duty",
      caption = caption_text(
        if (length(parts$duties) == 1) {
          describe_duty(parts$duties[[1]])[[1]]
        } else {
          "All users, by their shares."
        }
      )
    )
}

#' @rdname duty-methods
#' @export
autoplot.cyclelife_duty_mix <- autoplot.cyclelife_duty
