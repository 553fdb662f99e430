#' The best design for a budget
#'
#' Chooses the stress levels, the cells at each and the interval between check-ups that
#' estimate life at the use condition best, for a budget of channels and time.
#'
#' | Plan | What it is |
#' |---|---|
#' | best | the least error, with up to two more levels than the model needs |
#' | compromise | the same, among plans that can check the relationship |
#' | equal split | evenly spaced levels from `lowest` to `highest`, with equal cells |
#'
#' The compromise has one level more than the formula has coefficients, and at least three.
#' They are about evenly spaced, and each has 60 % of an equal share of the cells or more.
#' Prefer it: if the relationship is wrong, the best plan may not show it.
#'
#' The search minimises `std.error`, the large-sample error of the log life with the lack
#' of fit. For lives alone it comes from the Fisher information. For
#' [degradation_model()] it comes from the paths' tangents at the pilot's estimates, with
#' its scales as known. The three plans are then simulated in full, as in [plan_test()].
#' A plan whose intervals come out wider there than the equal split's gives way to it. That
#' happens when the lack of fit rules, as an even split learns its size best.
#'
#' `sensitivity` has each plan's `std.error` if the planning values are wrong. A weaker or
#' stronger acceleration changes the log of each level's factor by a quarter.
#'
#' @inheritParams plan_test
#' @param channels A whole number: the cells that can be tested at once.
#' @param cycles A number: how long the channels are free, on the model's clock.
#' @param highest,lowest Data frames with one row, or for a single stress numbers: the ends
#'   of the allowed range. They may differ in one or two numeric stresses. By default
#'   `lowest` is the use condition, and `highest` that of [planning_values()].
#' @param every A numeric vector: the intervals between check-ups to choose from. `NULL`
#'   takes the pilot's or, with a `checkup_time`, from half to eight times that. The equal
#'   split has the one nearest to the pilot's.
#' @param checkup_time A number: how long each check-up takes its cell from ageing.
#' @param step A numeric vector: the steps between set points, down from `highest`, for all
#'   stresses or for each. `NULL` takes a round twentieth of the range.
#' @param simulations A whole number of tests to simulate for each plan; 0 for none, or
#'   `NULL` for as many as [plan_test()] takes.
#' @param object The result of `plan_optimal()`.
#' @return A list of class `cyclelife_optimal_plan`, with the data frames
#'   * `designs`: each `plan`'s stresses and `cells`. A plan's rows serve as `stresses` in
#'     [plan_test()];
#'   * `plans`: each one's interval `every`, its time of ageing `cycles`, `std.error`, and the
#'     simulated columns of [plan_test()];
#'   * `sensitivity`, and `scaling`, the `std.error` with fewer or more `channels`.
#'
#'   `tidy()` gives the designs, and `autoplot()` draws precision against cost.
#' @references Meeker, W. Q. and Escobar, L. A. (1998). *Statistical Methods for
#'   Reliability Data*, chapter 20. Wiley.
#' @examples
#' bond <- planning_values(
#'   ~ arrhenius(temperature_c), use = data.frame(temperature_c = 50),
#'   highest = data.frame(temperature_c = 120), life = 183, p = 0.001, slopes = 0.726,
#'   scatter = 1 / 1.667, distribution = "weibull", lack_of_fit = 0, time = "days"
#' )
#' plan <- plan_optimal(bond, channels = 300, cycles = 183, p = 0.1, step = 1, simulations = 0)
#' plan
#' autoplot(plan)
#' @export
plan_optimal <- function(model, threshold, newdata, channels, cycles, highest = NULL, lowest = NULL,
                         every = NULL, checkup_time = 0, step = NULL, p = NULL, level = 0.95,
                         simulations = NULL, lack_of_fit = NULL, draws = 400, threads = NULL) {
  check_count(
    check_given(channels, "Give the number of cells that can be tested."), 1, 1e6, "channels"
  )
  check_positive(check_given(cycles, "Give the time that the test may take."), "cycles")
  check_level(level)
  planner <- new_planner(model, threshold, newdata, p, lack_of_fit, draws)
  simulations <- check_count(simulations %||% planner$usual$simulations, 0, 1e6, "simulations")
  highest <- check_given(
    highest %||% planner$highest, "Give the highest allowed stress.", "highest"
  )
  highest <- one_condition(planner, highest, "highest")
  if (!is.null(lowest)) lowest <- one_condition(planner, lowest, "lowest")
  lattice <- new_lattice(
    lowest %||% one_condition(planner, planner$target$use, "lowest"), highest, step
  )
  warn_far_levels(planner, rbind(lowest, highest))
  schedules <- checkup_schedules(planner, cycles, every, check_from_zero(checkup_time))
  designs <- search_designs(planner, lattice, channels, schedules)
  at <- unique(do.call(rbind, lapply(designs, `[[`, "at")))
  levels <- lattice$levels(at)
  plans <- lapply(designs, function(design) {
    rows <- match(apply(design$at, 1, toString), apply(at, 1, toString))
    c(design$schedule, list(rows = rows, counts = design$counts))
  })
  simulated <- NULL
  if (simulations > 0) {
    found <- simulate_tests(
      planner, function() planner$draw(levels), lapply(plans, run_of), list(tail_probs(level)),
      simulations, threads
    )
    simulated <- do.call(rbind, lapply(found, summarise_tests, planner$life))
    # The search cannot see how much an analysis learns of its scales, so the simulation decides.
    kept <- ifelse(simulated$width > simulated$width[[3]], 3, 1:3)
    plans[] <- plans[kept]
    simulated <- take_rows(simulated, kept)
  }
  table <- data.frame(
    plan = names(plans), every = vapply(plans, function(plan) plan$every %||% NA_real_, 0),
    cycles = vapply(plans, function(plan) max(plan$times), 0),
    std.error = vapply(plans, plan_error, 0, planner = planner, levels = levels), row.names = NULL
  )
  if (simulations > 0) table <- cbind(table, simulated)
  new_result(list(
    designs = design_table(plans, levels), plans = table,
    sensitivity = plan_sensitivity(planner, levels, plans),
    scaling = plan_scaling(planner, levels, plans), target = target_name(p), level = level,
    unit = clock_unit(planner$design), cycles = cycles, simulations = simulations
  ), "cyclelife_optimal_plan")
}

one_condition <- function(planner, condition, arg) {
  condition <- as_conditions(planner$design, condition, arg)
  if (nrow(condition) != 1) stop_cyclelife("{.arg {arg}} must be one condition.")
  condition
}

# For each interval that fits into the time: `every`, and the `times` of ageing. The first is the
# nearest to the usual one.
checkup_schedules <- function(planner, cycles, every, checkup_time) {
  usual <- planner$usual$every
  if (is.null(every %||% usual)) {
    if (checkup_time > 0) stop_cyclelife("{.arg checkup_time} needs the intervals in {.arg every}.")
    return(list(list(every = NULL, times = planner$times(cycles, NULL))))
  }
  every <- every %||% (usual * if (checkup_time > 0) 2^(-1:3) else 1)
  ok <- are_numbers(every) && length(every) > 0 && all(is.finite(every) & every > 0)
  check_that(ok, every, "one or more positive times", "every")
  schedules <- lapply(every[order(abs(log(every / (usual %||% every[[1]]))))], function(every) {
    time <- cycles - planner$origin
    whole <- floor(time / (every + checkup_time) + 1e-9)
    ageing <- whole * every + max(time - whole * (every + checkup_time) - checkup_time, 0)
    list(every = every, times = if (ageing > 0) planner$times(planner$origin + ageing, every))
  })
  schedules <- Filter(function(schedule) !is.null(schedule$times), schedules)
  if (length(schedules) == 0) {
    stop_cyclelife(
      "A budget of {cycles} {clock_unit(planner$design)} has no room for enough check-ups.",
      i = "Raise {.arg cycles}, or lower {.arg every} or {.arg checkup_time}."
    )
  }
  schedules
}

# The three designs, each with its `schedule`.
search_designs <- function(planner, lattice, channels, schedules) {
  corner <- planner$describe(lattice$levels(t(0 * lattice$sizes)), schedules[[1]]$times, unchanged)
  needed <- max(lengths(corner$terms))
  layout <- even_layout(needed + 1, length(lattice$sizes))
  if (channels < nrow(layout)) {
    stop_cyclelife(
      "A budget of {counted(channels, 'channel')} cannot fill the {nrow(layout)} levels that check
       the relationship.",
      i = "Raise {.arg channels}, or take a term out of the model."
    )
  }
  equal <- even_design(lattice, layout, channels)
  planner$check(lattice$levels(equal$at))
  variances <- lapply(schedules, function(x) design_variance(planner, lattice, x$times))
  # The levels hardly depend on the interval, so it is chosen between two searches.
  optimise <- function(starts, rule) {
    design <- best_design(starts, variances[[1]], rule, lattice$sizes)
    chosen <- which.min(vapply(variances, function(variance) variance(design), 0))
    if (chosen > 1) design <- best_design(list(design), variances[[chosen]], rule, lattice$sizes)
    c(design, list(schedule = schedules[[chosen]], variance = variances[[chosen]](design)))
  }
  starts <- list(equal, even_design(lattice, layout, channels, reach = 0.5))
  compromise <- optimise(starts, compromise_rule(lattice, equal))
  free <- free_rule(lattice, max(needed + 2, nrow(layout)))
  best <- optimise(list(equal, compromise[c("at", "counts")]), free)
  if (compromise$variance < best$variance) best <- compromise
  if (!best$variance < log(1e3)^2) {
    stop_cyclelife(
      "Within this budget, no design fixes the life even to a factor of 1,000.",
      i = "Raise {.arg cycles} or {.arg highest}, so that the cells age."
    )
  }
  list(
    best = best, compromise = compromise, `equal split` = c(equal, list(schedule = schedules[[1]]))
  )
}

design_table <- function(plans, levels) {
  do.call(rbind, unname(Map(function(plan, name) {
    own <- take_rows(levels, plan$rows)
    rows <- do.call(radix_order, as.list(own))
    bind_stress(
      data.frame(plan = name), take_rows(own, rows), data.frame(cells = plan$counts[rows])
    )
  }, plans, names(plans))))
}

plan_sensitivity <- function(planner, levels, plans) {
  lives <- typical_at(planner, rbind(one_condition(planner, planner$target$use, "newdata"), levels))
  factors <- (lives[[1]] - planner$origin) / (lives[-1] - planner$origin)
  factors[!is.finite(log(factors))] <- 1
  wrong <- function(pace = 1, ...) {
    change <- utils::modifyList(unchanged, list(...))
    vapply(plans, function(plan) {
      plan_error(planner, levels, plan, change, rep_len(pace, nrow(levels))[plan$rows])
    }, 0)
  }
  errors <- rbind(
    `as planned` = wrong(), `lives half as long` = wrong(2), `lives twice as long` = wrong(0.5),
    `weaker acceleration` = wrong(factors^-0.25), `stronger acceleration` = wrong(factors^0.25),
    `1.5 times the scatter` = wrong(scatter = 1.5), `twice the lack of fit` = wrong(lack_of_fit = 2)
  )
  data.frame(truth = rownames(errors), errors, row.names = NULL, check.names = FALSE)
}

plan_scaling <- function(planner, levels, plans) {
  do.call(rbind, unname(Map(function(plan, name) {
    described <- lapply(plan$rows, function(row) {
      planner$describe(take_rows(levels, row), plan$times, unchanged)
    })
    factors <- 2^seq(-1, 3, 0.5)
    variances <- vapply(factors, \(k) planner$variance(described, k * plan$counts, unchanged), 0)
    data.frame(plan = name, channels = factors * sum(plan$counts), std.error = sqrt(variances))
  }, plans, names(plans))))
}

#' @export
print.cyclelife_optimal_plan <- function(x, ...) {
  channels <- sum(x$designs$cells[x$designs$plan == "best"])
  say(
    "Plans for ", x$target, ", with ", counted(channels, "channel"), " for ", x$cycles, " ", x$unit,
    "."
  )
  show_table(x$designs, "Designs:", most = 40)
  shown <- intersect(c("plan", "every", "cycles", "std.error", "width", "coverage"), names(x$plans))
  show_table(Filter(function(column) !all(is.na(column)), x$plans[shown]), paste0(
    "The error of the log life",
    if (x$simulations > 0) {
      paste0(
        ", and the ", format_percent(x$level), " intervals of ", x$simulations, " simulated tests"
      )
    }, ":"
  ), 4)
  show_table(x$sensitivity, "That error, if the planning values are wrong:", 3)
  invisible(x)
}

#' @rdname plan_optimal
#' @param x The result of `plan_optimal()`.
#' @export
tidy.cyclelife_optimal_plan <- function(x, ...) x$designs

#' @rdname plan_optimal
#' @export
autoplot.cyclelife_optimal_plan <- function(object, ...) {
  check_no_dots(...)
  curves <- object$scaling[is.finite(object$scaling$std.error), ]
  curves$plan <- in_order(curves$plan)
  curves$factor <- exp(stats::qnorm((1 + object$level) / 2) * curves$std.error)
  budget <- sum(object$designs$cells[object$designs$plan == "best"])
  new_plot(curves, .data$channels * object$cycles, .data$factor, colour = .data$plan) +
    ggplot2::geom_line(ggplot2::aes(linetype = .data$plan)) +
    ggplot2::geom_point(
      ggplot2::aes(shape = .data$plan), curves[curves$channels == budget, ], size = 2.5
    ) +
    series_scales(nlevels(curves$plan), name = NULL) +
    ggplot2::scale_x_log10(labels = time_labels) +
    ggplot2::scale_y_log10() +
    ggplot2::labs(
      x = paste0("Cost (channels times ", object$unit, ")"),
      y = paste(format_percent(object$level), "interval, as a factor"),
      title = paste("Precision of", object$target, "against cost"),
      caption = caption_text(
        "Points: the budget. Lines: fewer or more channels, in large samples. Where a line levels ",
        "off, the lack of fit rules."
      )
    )
}
