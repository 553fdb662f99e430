#' Plan an accelerated test
#'
#' Simulates tests of several sizes from an accelerated model, fits each, and
#' reports how well they estimate the typical life at the use condition
#' (section 5.2 of Wang et al.).
#'
#' Each simulated test gets a Wald interval for the reciprocal of life, which is
#' close to the bootstrap interval of [eop()] at a thousandth of the cost. The
#' figures hold only as far as the model does: check it with [diagnose()].
#'
#' The designs run on the workers of `future::plan()`.
#'
#' @param model A model from [atrp_model()] or a fit from [atrp()], taken as
#'   the truth.
#' @inheritParams eop
#' @param newdata A data frame with one row: the use condition.
#' @param stresses A data frame with a row for each stress level to test, or for
#'   a single stress a numeric vector. `NULL` takes the fit's levels.
#' @param cells A numeric vector: the numbers of cells per level to try.
#' @param cycles A numeric vector: the test lengths to try, burn-in included.
#'   `NULL` tries 10 %, 20 %, 30 % and 40 % of the life after the burn-in.
#' @param precision A number between 0 and 1, or `NULL`: the wanted half-width
#'   of the interval, as a proportion of the life.
#' @param simulations A whole number of tests to simulate for each design.
#' @param cell_cost A number: what one more cell costs, in cycles of testing.
#' @param object The result of `plan_test()`.
#' @param ... Must be empty.
#' @return A data frame of class `cyclelife_plan`, with a row for each design:
#'   * `cells` per level, `cycles`, and `cost`, the cycles and cell costs of all
#'     its cells;
#'   * `bias` and `rmse` of the estimate, in cycles, against the model's own end
#'     of performance. They are infinite if any test showed no fade;
#'   * `relative_bias`, the measure of the paper's Table 5: against the mean life
#'     of simulated cells, as a proportion of that life after the burn-in. It
#'     stays above zero however large the test, because the end of performance
#'     is rounded up and single cells tend to cross early;
#'   * the median `width` of the interval in cycles, the `precision` that this
#'     amounts to, and the interval's `coverage`;
#'   * `failed`, the number of fits that did not converge;
#'   * `chosen`, which marks the cheapest design that reaches `precision`, with
#'     at most 1 % failed fits and coverage within 3 points of `level`.
#' @inherit atrp references
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' set.seed(1)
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
                      threads = NULL) {
  check_that(inherits(model, "cyclelife_atrp"), model, "from atrp() or atrp_model()", "model")
  truth <- planning_truth(check_fit(model), threshold, newdata)
  stresses <- planned_stresses(model, stresses)
  if (!is.null(precision)) check_level(precision)
  check_that(is_number(cell_cost) && cell_cost >= 0, cell_cost, "a number from 0 up", "cell_cost")
  cycles <- cycles %||% (model$burn_in + model$group * pmax(3, round(truth$groups * 1:4 / 10)))
  designs <- expand.grid(
    cycles = sort(unique(check_counts(cycles, model$burn_in + 3 * model$group, 1e6))),
    cells = sort(unique(check_counts(cells, max = 1e4)))
  )[2:1]
  gaps <- nrow(stresses) * max(designs$cells) * max(designs$cycles) / model$group
  check_memory(150 * gaps, "Lower {.arg cells} or {.arg cycles}.")
  designs$cost <- nrow(stresses) * designs$cells * (designs$cycles + cell_cost)
  results <- map_tasks(
    split(designs, seq_len(nrow(designs))), simulate_design,
    model = model[c("family", "coefficients", "design", "group", "burn_in")], stresses = stresses,
    truth = truth, level = check_level(level), simulations = check_count(simulations, 10, 1e6),
    threads = threads
  )
  plan <- cbind(designs, do.call(rbind, unname(results)))
  plan$chosen <- choose_design(plan, precision, level, simulations)
  new_table(plan, "cyclelife_plan", wanted = precision)
}

planning_truth <- function(model, threshold, newdata) {
  newdata <- check_newdata(model$design, newdata)
  x <- design_matrix(model$design, newdata)
  if (nrow(x) != 1 || anyNA(x)) stop_cyclelife("{.arg newdata} must be one complete row.")
  life <- typical_life(model, x, newdata, check_threshold(threshold, positive = TRUE))
  if (is.infinite(life)) stop_cyclelife("A test cannot be planned for an infinite life.")
  cells <- checked_processes(model, x, newdata)[rep(1, 10000), ]
  gap <- threshold * model$group
  passages <- trp_first_passage_cpp(model$family, cells, gap, integration_seed, new_executor())
  list(
    x = x, gap = gap, life = life, groups = (life - model$origin) / model$group,
    mean_passage = mean(passages)
  )
}

planned_stresses <- function(model, stresses) {
  if (is.numeric(stresses) && length(model$design$variables) == 1) {
    stresses <- stats::setNames(data.frame(stresses), model$design$variables)
  }
  if (is.null(stresses) && has_data(model)) stresses <- stress_levels(model$stress)$table
  check_given(stresses, "Give the stress levels to test, such as c(1, 3, 5).")
  stresses <- check_newdata(model$design, stresses, arg = "stresses")
  x <- design_matrix(model$design, stresses, "stresses")
  for (column in model$design$variables) check_complete_column(stresses, column)
  checked_processes(model, check_estimable(x), stresses)
  stresses[model$design$variables]
}

simulate_design <- function(design, model, stresses, truth, level, simulations) {
  groups <- (design$cycles - model$burn_in) %/% model$group
  model$stress <- take_rows(stresses, rep(seq_len(nrow(stresses)), design$cells))
  unit <- rep(seq_len(nrow(model$stress)), each = groups)
  expected <- trp_mean_gap_cpp(model$family, cell_processes(model)[unit, ], unit^0)
  model$gaps <- data.frame(unit = unit, length = expected, observed = TRUE)
  problem <- trp_problem(model, model$family)
  start <- solve(coefficient_jacobian(model$family, problem$scales), model$coefficients, tol = 0)
  refits <- trp_bootstrap_cpp(problem, start, simulations, TRUE, draw_seed(), new_executor())
  refits <- refits[!is.na(refits[, 1]), , drop = FALSE]
  lives <- wald_lives(model$family, problem$scales, refits, length(start), truth, level)
  error <- lives[, 1] - truth$groups
  width <- model$group * stats::median(ifelse(is.finite(lives[, 2]), lives[, 3] - lives[, 2], Inf))
  data.frame(
    bias = model$group * mean(error), relative_bias = mean(lives[, 1]) / truth$mean_passage - 1,
    rmse = model$group * sqrt(mean(error^2)), width = width, precision = width / 2 / truth$life,
    coverage = mean(lives[, 2] <= truth$groups & truth$groups <= lives[, 3]),
    failed = simulations - nrow(refits)
  )
}

# Each refit's life and its bounds, in groups. A row of `refits` holds `size` parameters and then
# their covariance. The reciprocal of life is nearly linear in the parameters.
wald_lives <- function(family, scales, refits, size, truth, level) {
  parameters <- refits[, seq_len(size), drop = FALSE]
  rate <- function(at) {
    processes <- drawn_processes(family, user_coefficients(family, scales, at), truth$x)
    1 / unbounded_as_infinite(trp_crossing_cpp(family, processes, truth$gap))
  }
  centre <- rate(parameters)
  covariance <- function(j, k) refits[, size * j + k]
  gradient <- lapply(seq_len(size), function(k) {
    step <- 0.01 * sqrt(covariance(k, k))
    parameters[, k] <- parameters[, k] + step
    (rate(parameters) - centre) / step
  })
  variance <- 0
  for (j in seq_len(size)) {
    for (k in seq_len(size)) variance <- variance + gradient[[j]] * gradient[[k]] * covariance(j, k)
  }
  margin <- stats::qnorm((1 + level) / 2) * sqrt(pmax(variance, 0))
  ceiling(1 / cbind(centre, centre + margin, pmax(centre - margin, 0)))
}

choose_design <- function(plan, precision, level, simulations) {
  if (is.null(precision)) {
    return(rep(FALSE, nrow(plan)))
  }
  enough <- which(
    plan$precision <= precision & plan$coverage >= level - 0.03 & plan$failed <= simulations / 100
  )
  if (length(enough) == 0) {
    warn_cyclelife(
      "No design reaches a precision of {precision}.",
      i = "Try more {.arg cells} or {.arg cycles}, or a stress level nearer to the use condition."
    )
  }
  seq_len(nrow(plan)) %in% enough[order(plan$cost[enough], plan$precision[enough])][1]
}

#' @export
print.cyclelife_plan <- function(x, ...) {
  if (!is.null(attr(x, "wanted")) && any(x$chosen)) {
    best <- as.data.frame(x)[x$chosen, ]
    say(
      "The cheapest design that gives the life to within ", format_percent(attr(x, "wanted")),
      " has ", counted(best$cells, "cell"), " per level, for ", best$cycles, " cycles."
    )
    cat("\n")
  }
  show_table(x, digits = 3, most = 60)
  invisible(x)
}

#' @rdname plan_test
#' @export
autoplot.cyclelife_plan <- function(object, ...) {
  check_no_dots(...)
  plan <- as.data.frame(object)
  plan$cells <- factor(plan$cells)
  plan <- plan[is.finite(plan$precision), ]
  wanted <- attr(object, "wanted")
  legend <- "Cells per level"
  new_plot(plan, .data$cycles, 100 * .data$precision) +
    threshold_line(if (!is.null(wanted)) 100 * wanted) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$cells, linetype = .data$cells)) +
    ggplot2::geom_point(ggplot2::aes(colour = .data$cells, shape = .data$cells)) +
    ggplot2::geom_point(data = plan[plan$chosen, ], shape = 1, size = 6) +
    series_scales(nlevels(plan$cells)) +
    ggplot2::scale_y_log10() +
    ggplot2::labs(
      x = "Test length (cycles)", y = "Half-width of the interval (% of life)",
      colour = legend, linetype = legend, shape = legend, title = "Precision of each design",
      caption = if (any(plan$chosen)) "Circled: the cheapest design below the dashed line."
    )
}
