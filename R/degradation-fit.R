#' Life from any ageing study
#'
#' The recommended model for an accelerated test, cycled or stored: a Bayesian
#' hierarchical general path model with a lack of fit. It lets wear bend into a
#' knee, cells differ, errors be correlated, the life-stress relationship be inexact,
#' and the rate of ageing drift after the test. Its intervals allow for all five.
#' `vignette("degradation-model")` has its equations, priors, algorithm and limits.
#'
#' @section The study:
#' Rows may be every cycle or a few check-ups, on any clock, with or without a row
#' at time 0; see [histories]. The response may fall or rise, start at 0, or first
#' move the wrong way. A condition may have one cell, and a specimen one reading.
#'
#' A cell's stress may change. It then goes on from the wear that it has reached,
#' and after a step down some of the loss may come back. With more than 30 different
#' stresses, it ages at the mean of its rates between its rows, and nothing comes back.
#'
#' Cells that were aged under a [duty][duty_cycle()] enter through `duties`, and teach the fit the
#' gap between laboratory and service. A duty's stresses override the cell's rows, which may lack
#' them. A measured second clock is kept, and one that is `NA` throughout a cell comes from the
#' duty. In such a fit, a column `duty` in `newdata` asks for that duty by name. The plots and
#' checks of its own cells go on past the end of a log by repeating it.
#'
#' The printed fit counts the rows that are not used: faulty rows, spikes and, on the
#' flexible and log-linear curves, those after a cell has lost 40 % of its capacity. A cell
#' that gets there in one interval from a loss of under 20 % is named in a warning.
#' The fit keeps every warning about the data, and [report()] repeats them.
#'
#' @section Readings from the field:
#' Without `noise`, a noisy reading is taken for scatter between cells, which cuts every B-life.
#' With it, each reading has its own noise on top of the laboratory's. Numbers are known standard
#' errors, on the scale of the response. Labels each get an estimated one: the most precise source's
#' is `sigma_white`, and the others' further noise is `sigma_white_<label>`. `NA` stands for the
#' laboratory.
#'
#' A source is *from the field* if it is over twice as noisy as the most precise one, and over
#' 0.2 %, or if none of its cells has three readings. Such readings may be rounded to a whole
#' percent, capped at 100 %, or wild, and the likelihood allows for each. Their cells show no
#' life, drop or spike, and have no part in choosing the model's form or in its checks. Those in
#' service need `duties` too; [recalibrate()] is quicker, and leaves the laboratory's answers alone.
#'
#' @section Sudden failures:
#' A *drop* is a lasting move towards failure between two rows, by over 10 % and over six
#' standard deviations of the record's noise. It is *abrupt* if it is ten times as fast
#' as the cell's wear before it, or thirty times in a test whose steep losses are mostly
#' knees. In a cell's first interval at a stress, it must instead be five times the
#' change in the cells that went on from there. Any other drop is wear, and so is one
#' after a loss of 40 %, unless it is to zero.
#'
#' | An abrupt drop | Counts as |
#' |---|---|
#' | takes a quarter of a capacity, or doubles a resistance | a sudden failure |
#' | ends the cell's record, while the test goes on | a sudden failure |
#' | is smaller, and the cell works on as before | a step in the measurement |
#' | is smaller, and in the last check-up at its stress | wear, with a warning |
#' | is in the last one or two rows of every cycle | a discharge cut short, with a warning |
#'
#' Sudden failures are a second way to fail in every life and risk, whatever the threshold,
#' and the printed fit counts them. One that rests on a single last check-up gets a warning.
#' A step needs only half the speed. It is subtracted from the cell's later rows, with a
#' warning, so that cell's fitted values and forecasts are without it. A lasting recovery of that
#' size at one stress counts as wear, with a warning. These warnings have the class
#' `cyclelife_drop`.
#'
#' @section The curves:
#' | `curve` | Wear at age \eqn{t} |
#' |---|---|
#' | `"flexible"` | a power of \eqn{t} whose exponent may drift into a knee, after a break-in |
#' | `"power"` | \eqn{a t^b} |
#' | `"linear"` | \eqn{a t} |
#' | `"loglinear"` | that of [trp()]'s trend, whose capacity is \eqn{1 / (a + b t)} |
#' | `"saturating"` | \eqn{a (1 - e^{-t / b})} |
#'
#' @section When not to trust it:
#' Four chains run until each coefficient, and the life at each corner of the test,
#' has an R-hat of at most 1.02 and an effective sample size of 0.4 times `draws`;
#' a scale needs 1.05 and 0.1 times. If they cannot get there, or if over 1 % of
#' their moves diverge, a warning of class `cyclelife_convergence` says so. One
#' of class `cyclelife_unsupported` says when the test cannot check the
#' relationship, or cannot tell the two clocks apart. See also [diagnose()],
#' [backtest()] and [predict()][predict.cyclelife_degradation].
#'
#' @param formula A formula with the response on its left. On its right are the
#'   terms in which log life is linear, such as
#'   `arrhenius(temperature_c) + log(charge_c)`, or 1 for a single condition, and
#'   perhaps `(1 | batch)`; see [formulas].
#' @param data A data frame with a row for each cell and measurement.
#' @param time A string: the column of the clock. With `cycling`, it is the calendar.
#' @param cycling A formula for a second loss, on its own clock and stresses, which
#'   adds to the first: `efc ~ arrhenius(temperature_c) + dod`. Or `NULL`.
#' @param curve A string: the curve of wear.
#' @param prior The result of [degradation_prior()].
#' @param unit A string: the column that names the cells. `NULL` makes each row a
#'   specimen of its own, as in a destructive test.
#' @param checkups A logical value: whether the rows are check-ups, and not every
#'   cycle. `NULL` tells from the clock.
#' @param direction A string, `"falls"` or `"rises"`: the way to failure. `NULL`
#'   tells from the data.
#' @param burn_in A number: rows up to this time are not used.
#' @param draws A whole number of posterior draws to keep, from 100.
#' @param sudden A logical value, or `NULL` to judge each drop as above. With `FALSE` no
#'   drop is a sudden failure, and final zeros are set aside. With `TRUE` steps and the smaller
#'   abrupt drops are sudden failures too.
#' @param duties A named list of results of [duty_cycle()], or `NULL`. The column `duty` of `data`
#'   then names each cell's, and is `NA` for a cell at a constant condition.
#' @param noise A string: the column that holds each reading's standard error, or the label of its
#'   source. Or `NULL`.
#' @inheritParams eop
#' @return A fit of class `cyclelife_degradation`. See
#'   [predict()][predict.cyclelife_degradation], [eop()], [acceleration_factor()],
#'   [b_life()], [warranty()], [plan_test()],
#'   [degradation-methods], [backtest()] and [report()].
#' @references Lu, C. J. and Meeker, W. Q. (1993). Using degradation measures to
#'   estimate a time-to-failure distribution. *Technometrics* 35, 161-174.
#'
#'   Meeker, W. Q., Escobar, L. A. and Lu, C. J. (1998). Accelerated degradation
#'   tests: modeling and analysis. *Technometrics* 40, 89-99.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' fit
#' predict(fit, data.frame(temperature_c = 25), threshold = 0.8)
#'
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' # Real cracks, which start at 0.9 inches and fail at 1.6, on a clock of millions of cycles
#' cracks <- degradation_model(
#'   relLength ~ 1, nlme::Fatigue, time = "cycles", unit = "Path", draws = 400
#' )
#' predict(cracks, threshold = 1.6 / 0.9)
#' @export
degradation_model <- function(formula, data, time = "cycle", cycling = NULL, curve = "flexible",
                              prior = degradation_prior(), unit = "cell", checkups = NULL,
                              direction = NULL, burn_in = 0, draws = 1000, threads = NULL,
                              sudden = NULL, duties = NULL, noise = NULL) {
  if (!is.null(sudden)) check_flag(sudden)
  # What reading the table warned of is not about this fit.
  if (!missing(data)) force(data)
  sign <- if (!is.null(direction)) {
    c(falls = falls, rises = rises)[[check_choice(direction, c("falls", "rises"))]]
  }
  test <- keeping_warnings({
    further <- list(cycling = cycling)
    history <- degradation_history(formula, data, unit, time, checkups, further, duties, noise)
    history <- drop_unmeasured(history)
    course <- response_course(laboratory_history(history), sign)
    degradation_test(history, course, curve, prior, burn_in, sudden = sudden, duties = duties)
  })
  test$direction <- direction
  test$unused <- unused_conditions(data, test$design)
  call <- portable_call(match.call(), "degradation_model")
  new_degradation(test, call, draws, draw_seed(), threads)
}

# The `test`, with the text of the warnings that were raised while it was made. They still reach
# the user at once, so that an error does not hide them.
keeping_warnings <- function(test) {
  texts <- character()
  test <- withCallingHandlers(test, cyclelife_warning = function(warning) {
    texts <<- union(texts, plain_message(warning))
  })
  test$warnings <- stats::setNames(texts, rep("data", length(texts)))
  test
}

# A condition's sentences on one line, without bullets or colours.
plain_message <- function(condition) {
  text <- gsub("\n[ix\u2139\u2716] ", " ", cli::ansi_strip(conditionMessage(condition)))
  gsub("[[:space:]\u00a0]+", " ", text)
}

# All of a fit but its draws.
degradation_test <- function(history, course, curve, prior, burn_in, origin = 0,
                             screened = screen_rows(history, course), sudden = NULL,
                             duties = NULL) {
  curve <- check_choice(curve, names(wear_curves))
  check_that(inherits(prior, "cyclelife_prior"), prior, "from degradation_prior()", "prior")
  check_that(is_number(burn_in) && burn_in >= 0, burn_in, "a time from 0 up", "burn_in")
  check_no_clock_stress(history$design$variables, usage_clocks(history$design))
  model_stress(history)
  warn_clock_like_stress(history)
  warn_late_clock(history, origin)
  data <- history$data
  screened <- with_deaths(screened, course, sudden)
  history <- set_aside(screened)
  laboratory <- check_cells(laboratory_history(history))
  units <- clock_units(laboratory, origin)
  # A fit has no use for each single cycle.
  if (!is.null(duties)) duties <- lapply(duties, without_cycle_table)
  levels <- tested_levels(
    history, list(design = history$design, units = units, origin = origin, duties = duties)
  )
  spanned <- spanned_levels(levels, history$design)
  design <- train_designs(history$design, spanned$table, spanned$active, prior)
  terms <- loss_terms(design, spanned$table, spanned$active, "data")
  tested_terms <- check_identified(active_terms(terms, spanned$active), prior)
  conditions <- c(design$variables, design[["duty"]])
  test <- list(
    design = design, data = data, cells = history$names, origin = origin, burn_in = burn_in,
    checkups = !all(laboratory$every_cycle), screened = count_flags(screened$flag), prior = prior,
    units = units, scale = new_working_scale(laboratory, course, wear_curves[[curve]]$log),
    tested = stress_levels(levels$table[conditions])$table, levels = levels$table
  )
  test$drops_fail <- sudden
  test$duties <- duties
  test$records <- check_records(cell_records(history, levels$index, test), test)
  first <- take_rows(levels$table[conditions], levels$index[first_rows(history)])
  test$stress <- cell_conditions(test, first)
  batch <- if (!is.null(design[["batch"]])) levels$table[[design$batch]]
  batches <- if (!is.null(batch)) sorted_names(batch)
  formed <- replace(test, "records", list(laboratory_records(test$records)))
  test$hierarchy <- new_hierarchy(curve, formed, tested_terms, spanned, batches)
  numbers <- if (is.null(batch)) NA else match(batch, batches)
  sites <- new_sites(test$hierarchy, terms, spanned$active, numbers)
  own <- seq_len(nrow(levels$table))
  test$sites <- take_sites(sites, own)
  test$sites$duty <- levels$duty
  test$sites$setting <- levels[["setting"]]
  if (is.null(levels$varying)) {
    return(test)
  }
  test$extremes <- c(levels$extremes, take_sites(sites, -own)["coordinates"])
  with_exposures(test, levels$varying)
}

screen_rows <- function(history, course) {
  screen_history(history, direction = course$direction, size = course$size)
}

new_degradation <- function(test, call, draws, seed, threads, class = NULL) {
  check_count(draws, min = 100, max = 1e6)
  cells <- length(test$cells)
  kept <- 1000 * draws + 8 * cell_draw_count(draws, cells) * cells * length(test$hierarchy$cell)
  check_memory(4 * kept, "Lower {.arg draws}.")
  executor <- new_executor(threads, "Sampling")
  test$sudden <- sample_sudden(test, draws, seed, executor)
  fit <- c(list(call = call), test, sample_posterior(test, draws, seed, executor))
  fit$coefficients <- central_coefficients(fit)
  warnings <- list(unsupported = relationship_warnings(fit), convergence = sampling_warnings(fit))
  texts <- stats::setNames(as.character(unlist(warnings)), rep(names(warnings), lengths(warnings)))
  texts <- c(test[["warnings"]], texts)
  fit$warnings <- if (length(texts) > 0) texts
  raise_fit_warnings(fit, names(warnings))
  new_fit(fit, c(class, "cyclelife_degradation"))
}

# A fit's warnings are named by the end of their class, or "data".
raise_fit_warnings <- function(fit, kinds) {
  for (k in which(names(fit$warnings) %in% kinds)) {
    warn_cyclelife("{fit$warnings[[k]]}", class = paste0("cyclelife_", names(fit$warnings)[[k]]))
  }
}

# Means for the relationship, so that they still lie on one line, and medians for the rest.
central_coefficients <- function(fit) {
  draws <- posterior_coefficients(fit)
  linear <- seq_along(unlist(loss_coefficients(fit$design)))
  replace(apply(draws, 2, stats::median), linear, colMeans(draws)[linear])
}

# A term with a prior of its own need not be told from the others.
check_identified <- function(terms, prior) {
  for (loss in names(terms)) {
    free <- is.na(term_priors(terms[[loss]], loss, prior)$mean)
    check_estimable(cbind(`(Intercept)` = 1, terms[[loss]][, free, drop = FALSE]))
  }
  terms
}

# Factors with a term for every level leave nothing to depart from.
is_saturated <- function(design, x) {
  variables <- intersect(design$variables, all.vars(design$formula[[3]]))
  nrow(unique(cbind(1, x))) == ncol(x) + 1 && length(design$levels) == length(variables)
}

check_records <- function(records, test) {
  times <- records$observations$time[, 1]
  if (length(unique(c(times, if (test$scale$start != "free") 0))) < 2) {
    stop_cyclelife(
      "The cells were measured at fewer than two times, so they show no change.",
      i = "Check column {some(test$design$cycle)}{if (test$burn_in > 0) ', and lower `burn_in`'}."
    )
  }
  records
}
