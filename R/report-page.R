#' Write a report
#'
#' Writes one self-contained HTML page to hand on: the answer, the data and the
#' fit, the life-stress plot, the diagnostics and a backtest. It needs no network
#' and holds no script. Cell names and all other text from the data are escaped.
#'
#' @param fit A fit from [degradation_model()], [atrp()], [trp()], [lrwtse()] or
#'   [fade_curve()].
#' @param path A string: the file to write. An existing file is replaced, once
#'   the whole report is ready.
#' @param threshold A number: the response at which a cell has failed.
#'   `NULL` takes 0.8 if the formula's left side is a ratio that starts near 1,
#'   and otherwise 80 % of the median initial capacity; the page says which.
#' @param newdata A data frame with a row for each use condition, or `NULL` for
#'   the tested levels.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param backtest A result of [backtest()]; `TRUE` to leave the cells out in up
#'   to ten folds; or `FALSE` for none.
#' @param title A string: the page's title.
#' @return `path`, invisibly.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' path <- tempfile(fileext = ".html")
#' report(fit, path, threshold = 0.8, newdata = data.frame(discharge_c = 0.5), backtest = FALSE)
#' unlink(path)
#' @export
report <- function(fit, path, threshold = NULL, newdata = NULL, level = 0.95, backtest = TRUE,
                   title = "Cycle life report") {
  model_history(fit)
  check_string(check_given(path, "Give the file to write, such as \"report.html\"."), "path")
  check_string(title)
  if (!dir.exists(dirname(path)) || dir.exists(path)) {
    stop_cyclelife("Cannot write {some(path)}: it must name a file in a folder that exists.")
  }
  if (!inherits(backtest, "cyclelife_backtest")) check_flag(backtest)
  assumed <- is.null(threshold)
  threshold <- check_threshold(threshold %||% usual_threshold(fit))
  cautions <- fit[["doubts"]]
  sections <- withCallingHandlers(
    list(
      report_answer(
        fit, threshold, assumed, conditions_or_levels(fit, newdata), check_level(level)
      ),
      report_fit(fit, threshold, newdata, level), report_diagnostics(fit),
      report_backtest(fit, threshold, level, backtest)
    ),
    cyclelife_warning = function(warning) {
      cautions <<- c(cautions, cli::ansi_strip(warning$message[[1]]))
    }
  )
  cautions <- lapply(unique(cautions), function(text) tags$p(class = "caution", text))
  write_page(path, title, sections[[1]], cautions, sections[-1])
}

# 80 % is usual for a capacity, and nothing is for another response.
usual_threshold <- function(fit) {
  courses <- cell_courses(model_history(fit))
  start <- typical(courses$start)
  if (!is_size(courses) || failing_direction(courses, 0.8 * start) == rises) {
    stop_cyclelife("{.arg threshold} is missing, and the response is no capacity that falls.")
  }
  relative <- rlang::is_call(fit$design$formula[[2]], "/") && abs(start - 1) < 0.15
  if (relative) 0.8 else signif(0.8 * start, 3)
}

report_answer <- function(fit, threshold, assumed, newdata, level) {
  single <- predict(
    fit, newdata, threshold = threshold, type = "quantile", probs = c(0.5, tail_probs(level), 0.1)
  )
  typical <- eop(fit, threshold, newdata, level)
  life <- function(x) format_life(fit$design, x)
  span <- function(centre, low, high) paste0(life(centre), " (", life(low), " to ", life(high), ")")
  table <- data.frame(
    Condition = row_labels(fit, newdata),
    `A new cell lasts` = span(single[, 1], single[, 2], single[, 3]),
    B10 = life(single[, 4]),
    `Typical life` = span(typical$estimate, typical$conf.low, typical$conf.high),
    check.names = FALSE
  )
  list(
    tags$h2("The answer"),
    tags$p(paste0(
      "Life, in ", clock_unit(fit$design), ", until ", response_label(fit$design), " passes ",
      threshold, ".",
      if (assumed) " No threshold was given, so this is the usual 80 %."
    )),
    html_table(table),
    tags$p(paste0(
      "A single new cell's life falls in the first interval ", format_percent(level), " of the ",
      "time. One cell in ten fails before B10. The last column has the ", format_percent(level),
      " ", interval_kind(fit), " interval of the typical cell's life."
    ))
  )
}

report_fit <- function(fit, threshold, newdata, level) {
  about <- summary(fit, newdata = newdata, level = level)
  lives <- bind_stress(known_lives(model_history(fit), threshold), fit$stress)
  list(
    tags$h2("The data and the fit"),
    tags$p(paste0(about$title, ":"), tags$code(deparse1(about$formula))), tags$p(about$data),
    html_figure(autoplot(fit, threshold, newdata, level), "The cells under the fitted capacity"),
    tags$details(tags$summary("The cells"), html_table(lives)),
    tags$details(tags$summary("The coefficients"), html_table(about$coefficients)),
    if (length(fit$design$variables) > 0) {
      list(
        tags$h2("Life against stress"),
        html_figure(plot_life_stress(fit, threshold, newdata, level), "Life against stress"),
        lapply(setdiff(about$notes, fit[["doubts"]]), tags$p),
        if (!is.null(about$acceleration)) {
          list(
            tags$p(paste0("Acceleration against ", about$reference, ":")),
            html_table(about$acceleration)
          )
        }
      )
    }
  )
}

report_diagnostics <- function(fit) {
  checks <- tryCatch(diagnose(fit), cyclelife_no_diagnosis = function(error) NULL)
  if (is.null(checks)) {
    return(NULL)
  }
  failed <- failed_assumptions(checks$assumptions)
  verdict <- c(failed$meaning, attr(checks$assumptions, "consequence"))
  list(
    tags$h2("Diagnostics"),
    tags$p(
      if (nrow(failed) == 0) "No test finds fault with the model." else paste(
        verdict, collapse = " "
      )
    ),
    html_table(checks$assumptions[c("assumption", "test", "p.value", "holds")]),
    html_figure(autoplot(checks), "Residuals by cell")
  )
}

report_backtest <- function(fit, threshold, level, checked) {
  if (isFALSE(checked)) {
    return(NULL)
  }
  if (isTRUE(checked)) {
    checked <- tryCatch(
      backtest(fit, threshold, level = level, folds = 10), cyclelife_error = identity
    )
  }
  if (inherits(checked, "error")) {
    warn_cyclelife("The report has no backtest. {cli::ansi_strip(checked$message[[1]])}")
    return(NULL)
  }
  list(
    tags$h2("Backtest"),
    tags$p(
      paste0(
        "Life to ", checked$threshold, ". ", describe_backtest(checked), ". ",
        backtest_verdict(checked)
      )
    ),
    html_figure(autoplot(checked), "Predicted and observed lives"),
    html_table(
      checked$summary[c("model", "covered", "missed", "undecided", "relative_width", "mape", "ais")]
    )
  )
}
