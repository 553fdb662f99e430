#' Check a fit's assumptions
#'
#' Tests whether the transformed gaps of a trend-renewal fit are independent
#' draws from its renewal distribution, as the model assumes, and says in plain
#' words what fails.
#'
#' | Assumption | Test |
#' |---|---|
#' | renewal distribution | Kolmogorov-Smirnov, by stress level |
#' | trend | Mann-Kendall, with ties, by cell |
#' | independent errors | Ljung-Box, by cell, up to lag 10 |
#' | cells alike | F test of a level and slope for each cell against one for each stress level |
#' | stress link | the life-stress relationship: the same test, of each level against the formula |
#'
#' Mann-Kendall, which Wang et al. use for independence, sees only a trend;
#' Ljung-Box sees autocorrelation. The usual Kolmogorov-Smirnov p-value, which
#' the paper reports, is too large when parameters are estimated, so a
#' parametric bootstrap gives another.
#'
#' Each assumption gets one p-value: the cells' chi-squared statistics are
#' summed, and the levels' smallest p-value has Bonferroni's correction. It
#' fails below 0.01, so that a right model is flagged about one time in twenty
#' at most.
#'
#' For [lrwtse()] the residuals are the standardised errors of each cell's forecasts one step ahead,
#' and for [fade_curve()] those of its curve. They get the first three tests, against the normal
#' distribution. Ljung-Box loses a degree of freedom for each ARMA coefficient, and the bootstrap
#' draws independent errors about each cell's straight line. These models let cells differ. So the
#' stress link is an F test between cells, of their curves at the end of the shortest record.
#'
#' For [degradation_model()], the residuals are each observation's errors of
#' forecast from the cell's earlier ones, at one draw of the posterior. They are
#' tested for normality, for a mean that drifts with the fade, and for positive
#' autocorrelation; and the cells' effects on life for normality. Jumps after
#' rests often fail the first while life intervals hold, so let [backtest()]
#' decide. For repairable systems, the transformed gaps are tested
#' for their distribution, trend and autocorrelation. For a Poisson process, times that
#' were rounded, as to whole days, are first scattered over their step.
#'
#' For [life_model()], likelihood ratios test the distribution against the best of
#' [compare_distributions()], a common shape against one for each condition with two
#' failures or more, and the formula against a location for each condition. The last two
#' have Bartlett's correction for few failures, and are left out beyond 60 conditions.
#' The result has the `distributions` too, and its plot is that of the residuals.
#'
#' @section The fit against the cells:
#' For [life_model()], and for [degradation_model()] with a `threshold`, the lives that the
#' cells showed are compared with the fitted distribution of life. [verdict()] rests on these
#' checks.
#'
#' | Check | Fails when |
#' |---|---|
#' | no early failures | the first failures, up to a quarter of all cells, come too soon |
#' | lives overall | the later failures come too soon, or too few cells have failed |
#' | lives at each condition | either happens at one condition |
#' | life-stress relationship | life levels off or turns at an end of a stress's tested range |
#' | prior | the data contradict a prior that you set, a fixed coefficient or a known shape |
#'
#' The first three use the Cox-Snell residuals, which are the fitted cumulative hazards at the
#' observed and censored lives. Their total time on test up to each failure has a gamma
#' distribution. The p-values are averaged over up to 200 draws of the posterior, and have
#' Bonferroni's correction for the failures and the conditions. They err on the safe side: a life
#' between two check-ups counts at the end that suits the fit, a reading may be off by twice its
#' noise, and the hazard by a factor of 1.25. A cell whose stress changed is judged under its own
#' steps, and listed at its first condition.
#'
#' The fourth is for [degradation_model()], whose lack of fit follows any tested level. Among three
#' or more conditions that differ in one stress, it fails if the slope of log life between the last
#' two is clearly under a quarter of that over the rest.
#'
#' A coefficient's prior is compared with a second fit without it, which takes as long as the
#' first; a scale's prior with its posterior; and a known shape by a likelihood ratio. This check
#' needs no `threshold`.
#'
#' @param fit A fitted model.
#' @param threshold A number: the response at which a cell has failed. With `NULL`, the cells'
#'   lives are not checked.
#' @param replicates A whole number of refits for the bootstrap p-values. With 0
#'   they are left out, as they are in `summary()`.
#' @inheritParams eop
#' @param object,x The result of `diagnose()`.
#' @param type A string: `"residuals"` against cycle, `"qq"` against their
#'   distribution, with a pointwise 95 % envelope, `"acf"` for the cells' autocorrelations, or for a
#'   trend-renewal process `"arrival"`, the residuals of arrival times. `"lives"` draws the observed
#'   lives against the fitted ones, and is the default if a `threshold` was given.
#' @return A list of class `cyclelife_diagnosis`, with the data frames
#'   `assumptions` (`assumption`, `test`, `p.value`, `holds`), `by_level`,
#'   `by_cell` and `residuals`. `tidy()` returns the first, and `autoplot()` a
#'   ggplot. For [degradation_model()] it also has `sampling`, with each
#'   quantity's `rhat`, `ess_bulk`, `ess_tail` and the Monte Carlo error `mcse` of
#'   its median, and `approximations`, with the `size` and the `limit` of each.
#'
#'   The checks against the cells are in `agreement`, with the columns of `assumptions`.
#'   `by_condition` has each condition's `cells`, `failures`, corrected `p.value` and `holds`.
#'   `lives` has each `cell` (for a life model, each `row`), its stresses, `life`, `failed` and
#'   `count`; the fitted B50, B5 and B95 as `.pred`, `.pred_lower` and `.pred_upper`; and
#'   `outlier`, which is `"early"` or `"late"` for a life that a failed check names, and
#'   otherwise `"no"`.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' checks <- diagnose(fit)
#' checks
#' autoplot(checks, type = "qq")
#'
#' # One capacitor that fails after two hours, where the others last for hundreds
#' capacitors <- transform(survival::capacitor, time = replace(time, 1, 2))
#' checks <- diagnose(life_model(survival::Surv(time, status) ~ log(voltage), capacitors))
#' checks
#' autoplot(checks, type = "lives")
#' @export
diagnose <- function(fit, ...) UseMethod("diagnose")

#' @export
diagnose.default <- function(fit, ...) {
  stop_cyclelife(
    "{.arg fit} must be a fit such as from {.fn atrp}, not {describe(fit)}.",
    class = "cyclelife_no_diagnosis"
  )
}

new_diagnosis <- function(...) new_result(list(...), "cyclelife_diagnosis")

assumption_table <- function(assumptions, p_values, consequence = too_narrow) {
  holds <- p_values >= failing_p_value
  table <- cbind(assumptions[1:2], p.value = p_values, holds = holds, assumptions[3])
  structure(table, consequence = consequence)
}

too_narrow <- "Its intervals are therefore too narrow: they will miss more often than they say."

failed_assumptions <- function(assumptions) assumptions[which(!assumptions$holds), ]

say_verdict <- function(assumptions) {
  tables <- assumption_tables(assumptions)
  failing <- Filter(function(table) nrow(failed_assumptions(table)) > 0, tables)
  if (length(failing) == 0) {
    untested <- unlist(lapply(tables, function(table) table$assumption[is.na(table$holds)]))
    return(say(
      "No test finds fault with the model's assumptions.",
      if (length(untested) > 0) paste0(" These data cannot test: ", toString(untested), ".")
    ))
  }
  say("The model's assumptions fail:")
  for (table in failing) {
    failed <- failed_assumptions(table)
    p <- ifelse(failed$p.value < 1e-4, "< 0.0001", paste("=", format_number(failed$p.value, 2)))
    say_item(paste0(failed$meaning, " (", failed$test, " test, p ", p, ")"))
    say(attr(table, "consequence"))
  }
}

# The checks against the cells' lives, if there are any, and then the other assumptions.
assumption_tables <- function(assumptions) {
  Filter(Negate(is.null), list(attr(assumptions, "agreement"), assumptions))
}

shown_checks <- function(table) table[c("assumption", "test", "p.value", "holds")]

say_agreement <- function(x) {
  if (!is.null(x[["agreement"]])) show_table(shown_checks(x$agreement), "Against the cells:", 3)
  if (is.null(x[["lives"]])) {
    if (!is.null(x[["sampling"]])) say("Give `threshold` to check the cells' lives as well.")
    return(invisible())
  }
  failing <- x$by_condition[x$by_condition$holds %in% FALSE, ]
  if (nrow(failing) > 0) {
    show_table(failing[order(failing$p.value), ], "Conditions that disagree with the fit:", 3, 8)
  }
  outliers <- x$lives[x$lives$outlier %in% c("early", "late"), ]
  if (nrow(outliers) > 0) {
    show_table(outliers, "Lives that the fit does not allow for, with its B50, B5 and B95:", 3, 8)
  }
}

#' @export
print.cyclelife_diagnosis <- function(x, ...) {
  say_verdict(x$assumptions)
  title <- paste0("Assumptions, each of which fails below p = ", failing_p_value, ":")
  show_table(shown_checks(x$assumptions), title, 3)
  say_agreement(x)
  if (!is.null(x[["sampling"]])) {
    worst <- order(pmin(x$sampling$ess_bulk, x$sampling$ess_tail))
    show_table(x$sampling[worst, ], "Sampling, the least precise first:", 3, most = 4)
    show_table(x$approximations, "Approximations:", 2)
  }
  if (!is.null(x$by_level)) show_table(x$by_level, "By stress level:", 3)
  columns <- c("cell", "n", "mann_kendall_p", "autocorrelation", "ljung_box_p", "life_effect")
  if (!is.null(x$by_cell)) {
    show_table(x$by_cell[intersect(columns, names(x$by_cell))], "By cell:", 3, most = 8)
  }
  invisible(x)
}

#' @rdname diagnose
#' @export
tidy.cyclelife_diagnosis <- function(x, ...) x$assumptions

# With up to five tests, a right model is then flagged about one time in twenty.
failing_p_value <- 0.01

# Each cell's panel in a plot: its level, unless the levels are too many to read.
panel_labels <- function(levels) {
  if (nrow(levels$table) > most_panels) {
    return(factor(rep("all cells", length(levels$index))))
  }
  in_order(levels[["labels"]] %||% stress_labels(levels$table))[levels$index]
}
