describe_backtest <- function(x) {
  paste0(
    c(
      cell = "Cells left out", level = "Stress levels left out", none = "No cell left out"
    )[[x$leave_out]],
    if (!is.null(x$stop_at)) paste(", test stopped at", describe_time(x$clock, x$stop_at)),
    " (", counted(x$refits, "refit"), ")"
  )
}

backtest_fails <- function(x) {
  if (!isTRUE(x[["destructive"]])) {
    return(isTRUE(x$summary$conf.high[[1]] < x$level))
  }
  misses <- x$summary$missed[[1]]
  stats::pbinom(misses - 1, telling_readings(x), 1 - x$level, lower.tail = FALSE) < 0.025
}

# The specimens that were read before or after their interval. No other can contradict it.
telling_readings <- function(x) {
  sum(x$cells$life < x$cells$.pred_lower | x$cells$life >= x$cells$.pred_upper, na.rm = TRUE)
}

destructive_verdict <- function(x) {
  paste0(
    "Each specimen was read once, so no life is known. Of ",
    counted(telling_readings(x), "reading"), " before or after a ", format_percent(x$level),
    " interval, ", x$summary$missed[[1]], " contradicted it.",
    if (backtest_fails(x)) " That is too many: they do not hold on these cells."
  )
}

backtest_verdict <- function(x) {
  paste0(
    if (isTRUE(x[["destructive"]])) destructive_verdict(x) else coverage_verdict(x),
    if (anyNA(x$cells$outcome)) {
      paste0(" Without a prediction: ", counted(sum(is.na(x$cells$outcome)), "cell"), ".")
    },
    if (x$unsupported > 0) {
      paste0(" In ", counted(x$unsupported, "refit"), " the model warned that it lacks support.")
    }
  )
}

coverage_verdict <- function(x) {
  row <- x$summary[1, ]
  decided <- row$covered + row$missed
  paste0(
    if (decided == 0) {
      "No predicted cell has failed or outlived its interval, so coverage cannot be judged."
    } else {
      paste0(
        "The ", format_percent(x$level), " intervals held the life of ", row$covered, " of ",
        counted(decided, "cell"), ": ", format_percent(row$picp, 2), " (95 % interval ",
        format_number(100 * row$conf.low, 2), " to ", format_percent(row$conf.high, 2), ")."
      )
    },
    if (backtest_fails(x)) " That is too few: they do not hold on these cells.",
    if (row$undecided > 0) paste0(
      " Unfinished and undecided: ", counted(row$undecided, "cell"), "."
    )
  )
}

#' @export
print.cyclelife_backtest <- function(x, ...) {
  say("Backtest of life to ", x$threshold, ". ", describe_backtest(x), ".")
  say(backtest_verdict(x))
  hidden <- c("cells", "conf.low", "conf.high", if (all(x$summary$undecided == 0)) "not_missed")
  show_table(x$summary[setdiff(names(x$summary), hidden)], "Beside the baseline:", 3)
  say("picp: coverage; mpiw: mean width; ais: interval score, of which less is better.")
  invisible(x)
}

#' @rdname backtest
#' @export
tidy.cyclelife_backtest <- function(x, ...) x$summary

#' @rdname backtest
#' @export
augment.cyclelife_backtest <- function(x, ...) x$cells

#' @rdname backtest
#' @export
autoplot.cyclelife_backtest <- function(object, ...) {
  check_no_dots(...)
  cells <- object$cells[!is.na(object$cells$outcome), ]
  levels <- stress_levels(cells[object$stresses])
  panelled <- nrow(levels$table) <= 8
  cells <- data.frame(
    cells[c("life", ".pred", ".pred_lower", ".pred_upper", "outcome")],
    name = exact_labels(cells$cell),
    mark = factor(
      paste0(ifelse(cells$failed, "failed, ", "still working, "), cells$outcome), outcome_marks$mark
    ),
    panel = in_order(gsub(", ", "\n", stress_labels(levels$table)))[levels$index]
  )
  cells <- cells[order(if (panelled) cells$life else cells$.pred), ]
  cells$name <- in_order(cells$name)
  figure <- new_plot(cells, .data$name) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$.pred_lower, ymax = .data$.pred_upper),
      colour = ink$band, linewidth = if (nrow(cells) > 60) 0.8 else 2
    ) +
    ggplot2::geom_point(ggplot2::aes(y = .data$.pred), shape = 95, size = 4, colour = ink$fit) +
    ggplot2::geom_point(
      ggplot2::aes(y = .data$life, shape = .data$mark, colour = .data$mark), size = 1.8,
      stroke = 0.8
    ) +
    ggplot2::scale_shape_manual(values = stats::setNames(outcome_marks$shape, outcome_marks$mark)) +
    ggplot2::scale_colour_manual(values = stats::setNames(outcome_marks$ink, outcome_marks$mark)) +
    ggplot2::scale_y_log10(breaks = log_breaks) +
    ggplot2::labs(
      x = "Cell", y = paste0("Life (", clock_unit(object$clock), ")"),
      shape = NULL, colour = NULL,
      title = paste("Backtest of the", object$summary$model[[1]], "model"),
      subtitle = describe_backtest(object),
      caption = caption_text(
        "Bars and dashes: prediction intervals and medians. ", backtest_verdict(object)
      )
    ) +
    ggplot2::theme(axis.text.x = if (nrow(cells) > 60) {
      ggplot2::element_blank()
    } else {
      ggplot2::element_text(angle = 90, hjust = 1, vjust = 0.5, size = 7)
    })
  if (!panelled) {
    return(figure)
  }
  figure + ggplot2::facet_grid(
    cols = ggplot2::vars(.data$panel), scales = "free_x", space = "free_x",
    labeller = stress_labeller
  )
}

# Each kind of life has a shape of its own, so that the plot reads in grey.
outcome_marks <- data.frame(
  mark = c(
    "failed, covered", "failed, missed", "failed, undecided", "still working, covered",
    "still working, missed", "still working, undecided"
  ),
  shape = c(16, 4, 1, 0, 17, 2), ink = c("black", "#D55E00", "grey40")
)
