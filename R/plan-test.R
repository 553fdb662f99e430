#' Plan an accelerated test
#'
#' Simulates tests of several sizes, analyses each, and reports how well they
#' estimate life at the use condition. [plan_optimal()] chooses the levels too, and
#' [plan_extension()] plans the rest of a running test.
#'
#' Each simulated test has its own truth: a draw of the pilot's posterior, with a lack
#' of fit, new cells and noise. It is analysed alone, as you will analyse the real one:
#'
#' | `model` | Analysed by | Lack of fit in the truth |
#' |---|---|---|
#' | [degradation_model()] | the same model, curve and prior | the pilot's own |
#' | [life_model()] | the same model, with `method = "posterior"` | `lack_of_fit`, or 0.15 |
#' | [planning_values()] | either of those | as given there |
#' | [atrp()], [atrp_model()] | [atrp()], as in section 5.2 of Wang et al. | none |
#'
#' The one shortcut is that a refit has fewer `draws`, and its chains are not checked. A
#' cell leaves the test once it has changed half as much again as the threshold needs.
#' With batches in the pilot, each new cell is of a batch of its own.
#'
#' A life model takes its relationship as exact, so under a lack of fit its `coverage`
#' falls short. That is what a real test would do.
#'
#' [atrp()] leaves out how cells differ, the lack of fit and the pilot's uncertainty, so
#' real tests do worse than its plans. Each of its tests gets a Wald interval for the
#' reciprocal of life, which is close to the bootstrap interval of [eop()].
#'
#' The simulations run on the workers of `future::plan()`.
#'
#' @param model A pilot's fit from [degradation_model()], [life_model()] or [atrp()]; or
#'   a model without data, from [planning_values()] or [atrp_model()].
#' @param threshold A number: the response at which a cell has failed. A [life_model()]
#'   and [planning_values()] need none.
#' @inheritParams eop
#' @param newdata A data frame with one row: the use condition. [planning_values()] have
#'   their own.
#' @param stresses A data frame with a row for each stress level to test, or for a single
#'   stress a numeric vector. `NULL` takes the pilot's levels. A column `cells` gives an
#'   unequal split, which the argument `cells` then multiplies; not for [atrp()].
#' @param cells A numeric vector: the numbers of cells per level to try. If it is not
#'   given, lives alone try 5, 10 and 20, and an unequal split 1.
#' @param cycles A numeric vector: the test lengths to try, on the model's clock and with
#'   any burn-in. `NULL` tries four multiples of the levels' median life; for
#'   [atrp()], 10 to 40 % of that at the use condition.
#' @param precision A number between 0 and 1, or `NULL`: the wanted half-width
#'   of the interval, as a proportion of the life.
#' @param simulations A whole number of tests to simulate for each design. If it is not
#'   given, it is 1,000 for [atrp()], 100 for lives alone, and otherwise 30; with over 12
#'   designs, two thirds of the last two. 30 fix a width to about 10 %, and a coverage only
#'   to about 5 points.
#' @param cell_cost A number: what one more cell costs, in time on test.
#' @param every A number: the time between check-ups. `NULL` takes the pilot's; for lives
#'   alone it means that failures are seen at once.
#' @param p A number between 0 and 1, to plan for a B-life; or `NULL` for the typical life.
#' @param lack_of_fit A number from 0 up, for a [life_model()]: the scale of log life's
#'   departure from the relationship, as in [degradation_prior()]. `NULL` takes 0.15.
#' @param draws A whole number: the posterior draws of each refit of [degradation_model()].
#' @param object The result of `plan_test()`.
#' @param ... Must be empty.
#' @return A data frame of class `cyclelife_plan`, with a row for each design:
#'   * `cells` per level, `cycles`, and `cost`, the time on test and cell costs of all
#'     its cells;
#'   * `bias` and `rmse` of the estimate, against each test's own truth. They are
#'     infinite if any test gave no finite estimate;
#'   * `relative_bias`, the same as a proportion. For [atrp()] it is the measure of the
#'     paper's Table 5: against the mean life of simulated cells, as a proportion of
#'     that life after the burn-in. That stays above zero however large the test,
#'     because the end of performance is rounded up and single cells tend to cross early;
#'   * the median `width` of the interval, the `precision` that this amounts to, and the
#'     interval's `coverage`;
#'   * `failed`, the number of tests that could not be analysed;
#'   * `chosen`, which marks the cheapest design that reaches `precision`, with at most
#'     1 % failed, and a coverage within 3 points of `level` or, if that is more, two
#'     of its standard errors;
#'   * but for [atrp()], `std.error`: the large-sample error of the log life, which
#'     needs no simulation. See [plan_optimal()].
#' @inherit atrp references
#' @examples
#' set.seed(1)
#' pilot <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' # Use more simulations for a real plan
#' plan_test(
#'   pilot, threshold = 0.8, newdata = data.frame(temperature_c = 30),
#'   cells = 3, cycles = 400, every = 50, simulations = 10, draws = 100
#' )
#'
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' plan <- plan_test(
#'   fit,
#'   threshold = 0.8, newdata = data.frame(discharge_c = 0.5),
#'   cells = 1:3, cycles = c(270, 370, 470), precision = 0.04
#' )
#' plan
#' autoplot(plan)
#' @export
plan_test <- function(model, threshold, newdata, stresses = NULL, cells = 1:5, cycles = NULL,
                      precision = NULL, level = 0.95, simulations = 1000, cell_cost = 0,
                      threads = NULL, every = NULL, p = NULL, lack_of_fit = NULL, draws = 400) {
  if (!is.null(precision)) check_level(precision)
  check_from_zero(cell_cost)
  check_level(level)
  check_count(simulations, 10, 1e6)
  counts <- sort(unique(check_counts(cells, max = 1e4)))
  plan <- published_plan(
    model, threshold, newdata, stresses, counts, cycles, level, simulations, cell_cost, threads,
    newer = c(every = every, p = p, lack_of_fit = lack_of_fit)
  )
  slack <- 0.03
  if (is.null(plan)) {
    planner <- new_planner(model, threshold, newdata, p, lack_of_fit, draws)
    layout <- planned_layout(planner, stresses, if (!missing(cells)) counts, cycles, every)
    if (missing(simulations)) simulations <- usual_simulations(planner, nrow(layout$designs))
    plan <- simulated_plan(planner, layout, level, simulations, cell_cost, threads)
    slack <- max(slack, 2 * sqrt(level * (1 - level) / simulations))
  }
  plan$chosen <- choose_design(plan, precision, level - slack, simulations)
  about <- attr(plan, "about")
  new_table(
    plan[order(names(plan) == "std.error")], "cyclelife_plan",
    wanted = precision, about = c(about, level = level, least_coverage = level - slack)
  )
}

# The `levels`, each one's `split` of cells, the `designs` and their `times`.
planned_layout <- function(planner, stresses, cells, cycles, every) {
  unequal <- is.data.frame(stresses) && "cells" %in% setdiff(
    names(stresses), planner$design$variables
  )
  levels <- as_conditions(planner$design, stresses %||% planner$usual$levels, "stresses")
  planner$check(levels)
  warn_far_levels(planner, levels)
  split <- if (unequal) check_counts(
    stresses$cells, arg = "stresses$cells"
  ) else rep(1, nrow(levels))
  every <- if (is.null(every)) planner$usual$every else check_positive(every)
  cycles <- cycles %||% usual_lengths(planner, levels, every)
  ok <- are_numbers(cycles) && length(cycles) > 0 && all(is.finite(cycles) & cycles > 0)
  designs <- expand.grid(
    cycles = sort(unique(check_that(ok, cycles, "one or more positive times", "cycles"))),
    cells = cells %||% if (unequal) 1 else planner$usual$cells
  )[2:1]
  times <- lapply(designs$cycles, checked_times, planner = planner, every = every)
  check_memory(
    600 * sum(split) * max(designs$cells) * max(lengths(times)),
    "Lower {.arg cells} or {.arg cycles}, or raise {.arg every}."
  )
  list(levels = levels, split = split, designs = designs, times = times, every = every)
}

# Neighbouring designs share their simulated cells and so support each other, and need fewer each.
usual_simulations <- function(planner, designs) {
  round(planner$usual$simulations * if (designs > 12) 2 / 3 else 1)
}

usual_lengths <- function(planner, levels, every) {
  middle <- stats::median(typical_at(planner, levels)) - planner$origin
  if (is.infinite(middle)) {
    stop_cyclelife("Most planned levels have no finite life.", i = "Give {.arg cycles}.")
  }
  lengths <- signif(middle * planner$usual$lengths, 2)
  if (!is.null(every)) lengths <- every * pmax(round(lengths / every), 3)
  planner$origin + lengths
}

simulated_plan <- function(planner, layout, level, simulations, cell_cost, threads) {
  designs <- layout$designs
  plans <- Map(function(cells, times) {
    list(rows = seq_along(layout$split), counts = cells * layout$split, times = times)
  }, designs$cells, layout$times)
  found <- simulate_tests(
    planner, function() planner$draw(layout$levels), lapply(plans, run_of),
    list(tail_probs(level)), simulations, threads
  )
  designs$cost <- sum(layout$split) * designs$cells * (designs$cycles + cell_cost)
  table <- cbind(designs, do.call(rbind, lapply(found, summarise_tests, planner$life)))
  table$std.error <- vapply(plans, plan_error, 0, planner = planner, levels = layout$levels)
  structure(table, about = list(
    unit = clock_unit(planner$design), target = target_name(planner$target$p), life = planner$life,
    split = if (any(layout$split != 1)) layout$split, simulations = simulations
  ))
}

choose_design <- function(plan, precision, least_coverage, simulations) {
  if (is.null(precision)) {
    return(rep(FALSE, nrow(plan)))
  }
  precise <- plan$precision <= precision & plan$failed <= simulations / 100
  enough <- which(precise & plan$coverage >= least_coverage)
  if (length(enough) == 0) {
    warn_cyclelife(
      "No design reaches a precision of {precision}{if (any(precise)) ' and holds'}.",
      i = "Try more {.arg cells} or {.arg cycles}, or a stress level nearer to the use condition."
    )
  }
  seq_len(nrow(plan)) %in% enough[order(plan$cost[enough], plan$precision[enough])][1]
}

# A plan that an earlier version saved has none.
plan_notes <- function(plan) attr(plan, "about") %||% list(unit = "cycles", target = "the life")

#' @export
print.cyclelife_plan <- function(x, ...) {
  about <- plan_notes(x)
  if (!is.null(attr(x, "wanted")) && any(x$chosen)) {
    best <- as.data.frame(x)[x$chosen, ]
    cells <- if (is.null(about$split)) {
      paste(counted(best$cells, "cell"), "per level")
    } else {
      paste(toString(best$cells * about$split), "cells at the levels")
    }
    say(
      "The cheapest design that gives ", about$target, " to within ",
      format_percent(attr(x, "wanted")), " has ", cells, ", for ", best$cycles, " ", about$unit, "."
    )
    cat("\n")
  }
  show_table(x, digits = 3, most = 60)
  if (!is.null(about$simulations)) {
    say(
      format_percent(about$level), " intervals for ", about$target, " of about ",
      format_number(signif(about$life, 3)), " ", about$unit, ", in ", about$simulations,
      " simulated tests a design."
    )
  }
  short <- x[["coverage"]] < about$least_coverage
  if (isTRUE(mean(short) > 0.25)) say(short_coverage)
  for (note in about$notes) say(note)
  invisible(x)
}

short_coverage <- paste(
  "The intervals hold less often than they say. A lack of fit does that, and more cells do not",
  "mend it: test nearer to the use condition."
)

#' @rdname plan_test
#' @param along A string: `"cost"` or `"cycles"`, for the plot's horizontal axis.
#' @export
autoplot.cyclelife_plan <- function(object, ..., along = c("cost", "cycles")) {
  check_no_dots(...)
  along <- check_choice(along, c("cost", "cycles"))
  about <- plan_notes(object)
  plan <- as.data.frame(object)
  plan$cells <- factor(plan$cells)
  unbounded <- sum(!is.finite(plan$precision))
  plan <- plan[is.finite(plan$precision), ]
  wanted <- attr(object, "wanted")
  legend <- if (is.null(about$split)) "Cells per level" else "Times the split"
  axis <- c(cost = "Cost (cells times ", cycles = "Test length (")[[along]]
  new_plot(plan, .data[[along]], 100 * .data$precision) +
    threshold_line(if (!is.null(wanted)) 100 * wanted) +
    ggplot2::geom_line(
      ggplot2::aes(colour = .data$cells, linetype = .data$cells),
      with_lines(plan, plan$precision, plan$cells)
    ) +
    ggplot2::geom_point(ggplot2::aes(colour = .data$cells, shape = .data$cells)) +
    ggplot2::geom_point(data = plan[plan$chosen, ], shape = 1, size = 6) +
    series_scales(nlevels(plan$cells), name = legend, limits = levels(plan$cells)) +
    ggplot2::scale_x_continuous(labels = time_labels) +
    ggplot2::scale_y_log10() +
    ggplot2::labs(
      x = paste0(axis, about$unit, ")"), y = "Half-width of the interval (% of life)",
      title = "Precision of each design",
      caption = paste(c(
        "Along a line, the test gets longer.",
        if (any(plan$chosen)) "Circled: the cheapest design below the dashed line.",
        if (unbounded > 0) paste0("\nNot shown: ", counted(unbounded, "design"), " without limits.")
      ), collapse = " ")
    )
}
