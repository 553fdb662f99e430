#' Write a report
#'
#' Writes one self-contained HTML page to hand on or to print: the answer, the data
#' and the fit, the plots, the diagnostics and a backtest. It needs no network and
#' holds no script. Cell names and all other text from the data are escaped.
#'
#' With a `requirement`, the page opens with the result of [verdict()]: *met*, *not met* or
#' *not yet decided*, with its margin and its reasons. Beside those stand any other assumption
#' that fails, and a backtest whose intervals do not hold. With several conditions, the worst
#' decides.
#'
#' With a `profile` or a `pack`, the answer is for those, and a section on service shows the duty,
#' where its loss comes from, and the retention and reliability over time. A recalibrated fit has a
#' section on the field. Competing risks have one on their causes, and then each cause's own fit.
#'
#' @param fit A fit from [degradation_model()], [life_model()], [competing_risks()], [atrp()],
#'   [trp()], [lrwtse()] or [fade_curve()]. A requirement needs one of the first three.
#' @param path A string: the file to write. An existing file is replaced, once
#'   the whole report is ready.
#' @param threshold A number: the response at which a cell has failed.
#'   `NULL` takes 0.8 if the formula's left side is a ratio that starts near 1,
#'   and otherwise 80 % of the median initial capacity; the page says which.
#'   A [life_model()] needs none. A guaranteed curve has one for each `life`, as in [verdict()].
#' @param newdata A data frame with a row for each use condition, or `NULL` for
#'   the tested levels.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param backtest A result of [backtest()] for this fit and threshold; `TRUE` to leave the
#'   cells out in up to ten folds; or `FALSE` for none. A [life_model()] has none.
#' @param title A string: the page's title.
#' @param requirement A list of numbers, or `NULL`: the `life`, the share `p` that may
#'   fail by then, the `confidence` and, in place of a `pack`, perhaps the cells in `series`.
#' @inheritParams b_life
#' @return `path`, invisibly.
#' @examples
#' # Is the fans' B10 life above 1,500 hours, with 90 % confidence?
#' fans <- life_model(survival::Surv(hours, status) ~ 1, survival::genfan)
#' path <- tempfile(fileext = ".html")
#' report(fans, path, requirement = list(life = 1500, p = 0.1, confidence = 0.9))
#' unlink(path)
#' # For a test of cells, also give the threshold and the use condition, as in vignette("decisions")
#' @export
report <- function(fit, path, threshold = NULL, newdata = NULL, level = 0.95, backtest = TRUE,
                   title = "Cycle life report", requirement = NULL, profile = NULL, pack = NULL) {
  if (!has_population(fit)) model_history(fit)
  check_string(check_given(path, "Give the file to write, such as \"report.html\"."), "path")
  check_string(title)
  if (!dir.exists(dirname(path)) || dir.exists(path)) {
    stop_cyclelife("Cannot write {some(path)}: it must name a file in a folder that exists.")
  }
  if (!inherits(backtest, "cyclelife_backtest")) check_flag(backtest)
  check_level(level)
  assumed <- is.null(threshold) && has_records(check_fit(fit))
  thresholds <- if (assumed) usual_threshold(fit) else threshold
  if (has_records(fit)) threshold <- final_threshold(thresholds, requirement)
  service <- list(profile = profile, pack = check_pack(pack))
  check_report_question(fit, threshold, newdata, backtest, requirement, service)
  once_each({
    judged <- if (!is.null(requirement)) {
      reach_verdict(fit, newdata, requirement, thresholds, profile, pack)
    }
    answer <- with_cautions(list(
      report_answer(fit, threshold, assumed, newdata, level, service),
      report_service(fit, threshold, newdata, level, service, judged),
      report_field(fit, level), report_causes(fit, newdata, level, service, judged$requirement)
    ))
    causes <- causes_of(fit, threshold)
    checks <- with_cautions(lapply(causes, report_checks, level, backtest))
    model <- with_cautions(lapply(causes, report_cause, if (is.null(profile)) newdata, level))
  })
  # Each condition has its own reasons, so the answer's warnings on them all would repeat those.
  asked <- if (is.null(requirement)) answer$cautions
  cautions <- unique(c(unlist(judged$reasons), one_line(fit_warnings(fit)), asked))
  repeated <- c(cautions, judged$cautions)
  others <- setdiff(c(answer$cautions, model$cautions, checks$cautions), repeated)
  opening <- if (is.null(requirement)) {
    misfits <- unlist(lapply(checks$value, `[[`, "misfits"))
    list(answer$value, html_cautions(c(misfits, cautions, others)))
  } else {
    cautions <- unique(c(
      if (assumed) paste0("No threshold was given, so ", threshold, " is assumed."), cautions,
      unlist(lapply(checks$value, `[[`, "faults")), setdiff(checks$cautions, repeated)
    ))
    list(
      verdict_section(fit, judged, cautions), answer$value, html_cautions(setdiff(others, cautions))
    )
  }
  sections <- unname(Map(list, model$value, lapply(checks$value, `[[`, "section")))
  write_page(path, title, opening, sections)
}

# The test is shown under the laboratory's own fit.
report_cause <- function(cause, newdata, level) {
  list(
    if (!is.null(cause$name)) tags$h1(paste("The cause", cause$name)),
    naming_cause(cause$name, report_fit(laboratory_fit(cause$fit), cause$threshold, newdata, level))
  )
}

report_checks <- function(cause, level, backtest) {
  found <- naming_cause(cause$name, list(
    report_diagnostics(cause$fit, cause$threshold),
    report_backtest(cause$fit, cause$threshold, level, backtest)
  ))
  said <- function(part) about_cause(cause$name, parts_of(found, part))
  list(section = lapply(found, `[[`, "section"), faults = said("faults"), misfits = said("misfits"))
}

# Of a guaranteed curve, the rest of the page is about its last point.
final_threshold <- function(threshold, requirement) {
  lives <- if (is.list(requirement)) requirement[["life"]]
  is_curve <- length(lives) > 1 && length(threshold) == length(lives)
  check_threshold(if (is_curve) threshold[[which.max(lives)]] else threshold)
}

check_report_question <- function(fit, threshold, newdata, backtest, requirement, service) {
  if (!has_population(fit) && any(lengths(service) > 0)) life_population(fit, newdata, threshold)
  if (has_records(fit) && has_population(fit)) check_threshold_side(fit, threshold)
  if (!is.logical(backtest)) check_own_backtest(backtest, fit, threshold)
  needs_condition <- is.null(service$profile) && length(condition_columns(fit$design)) > 0
  if (!is.null(requirement) && is.null(newdata) && needs_condition) {
    stop_cyclelife(
      "A {.arg requirement} needs its use condition.", i = "Give it as {.arg newdata}."
    )
  }
}

# The `value` of some code, and the text of the package's warnings in it as `cautions`.
with_cautions <- function(code) {
  cautions <- character()
  value <- withCallingHandlers(code, cyclelife_warning = function(warning) {
    cautions <<- c(cautions, cli::ansi_strip(warning$message[[1]]))
  })
  list(value = value, cautions = unique(one_line(cautions)))
}

# A message has bullets, and is wrapped to the console's width.
one_line <- function(text) gsub("\n[ix\u2139\u2716] |\\s+", " ", text)

# A backtest that an earlier version saved does not know its fit, but it knows its cells.
check_own_backtest <- function(checked, fit, threshold) {
  same_fit <- has_records(fit) &&
    all(exact_labels(checked$cells$cell) %in% exact_labels(fit$cells)) &&
    isTRUE(all.equal(checked[["coefficients"]] %||% fit$coefficients, fit$coefficients))
  if (!same_fit || !isTRUE(all.equal(checked$threshold, threshold))) {
    stop_cyclelife(
      if (same_fit) {
        "{.arg backtest} is for a threshold of {checked$threshold}, but the report for {threshold}."
      } else {
        "{.arg backtest} is of another fit."
      },
      i = "Run {.fn backtest} on this fit and threshold, or give {.code backtest = TRUE}."
    )
  }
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

report_fit <- function(fit, threshold, newdata, level) {
  about <- summary(fit, newdata = newdata, level = level)
  settings <- for_plots(signing, level)
  draw <- function(plot, description) {
    html_figure(plot(fit, threshold, newdata, level, settings), description)
  }
  list(
    tags$h2("The data and the fit"),
    tags$p(paste0(about$title, ":"), tags$code(deparse1(about$formula))), tags$p(about$data),
    if (has_records(fit)) report_cells(fit, threshold, newdata, level),
    html_details("The coefficients", about$coefficients),
    if (!is.null(about$distributions)) html_details("Other distributions", about$distributions),
    if (has_population(fit)) {
      list(
        tags$h2("The distribution of life"), draw(plot_probability, "Probability plot"),
        draw(plot_reliability, "Reliability against time")
      )
    },
    if (length(fit$design$variables) > 0) {
      list(
        tags$h2("Life against stress"), draw(plot_life_stress, "Life against stress"),
        lapply(setdiff(about$notes, fit_warnings(fit)), tags$p),
        if (!is.null(about$acceleration)) {
          html_details(paste("Acceleration against", about$reference), about$acceleration)
        }
      )
    }
  )
}

report_cells <- function(fit, threshold, newdata, level) {
  list(
    html_figure(autoplot(fit, threshold, newdata, level), "The cells under the fitted capacity"),
    html_details("The cells", bind_stress(known_lives(model_history(fit), threshold), fit$stress))
  )
}

# This and the backtest give their `section`, and the `faults` that bear on a verdict. The `misfits`
# are those against the cells' lives, which a verdict has among its reasons.
report_diagnostics <- function(fit, threshold) {
  checks <- tryCatch(
    if (has_records(fit) && has_population(fit)) diagnose(fit, threshold) else diagnose(fit),
    cyclelife_no_diagnosis = function(error) NULL
  )
  if (is.null(checks)) {
    return(NULL)
  }
  tables <- assumption_tables(checks$assumptions)
  failures <- unlist(lapply(tables, describe_failures))
  figure <- function(type, description) {
    drawn <- tryCatch(autoplot(checks, type = type), cyclelife_few_failures = function(error) NULL)
    if (!is.null(drawn)) html_figure(drawn, description)
  }
  section <- list(
    tags$h2("Diagnostics"), lapply(failures %||% "No test finds fault with the model.", tags$p),
    html_table(do.call(rbind, lapply(tables, shown_checks))),
    if (!is.null(checks[["lives"]])) figure("lives", "Observed against fitted lives"),
    figure("residuals", "Residuals")
  )
  list(
    section = section, faults = describe_failures(checks$assumptions),
    misfits = describe_failures(checks[["agreement"]])
  )
}

# The failed checks of a table in words, or NULL.
describe_failures <- function(table) {
  if (any(table$holds %in% FALSE)) {
    paste(c(failed_assumptions(table)$meaning, attr(table, "consequence")), collapse = " ")
  }
}

report_backtest <- function(fit, threshold, level, checked) {
  if (isFALSE(checked) || !has_records(fit)) {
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
  section <- list(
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
  fails <- backtest_fails(checked)
  list(section = section, faults = if (fails) paste("In the backtest:", backtest_verdict(checked)))
}
