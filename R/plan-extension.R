#' When to stop a running test
#'
#' Says how the interval of life at the use condition will narrow if the test goes on, the
#' chance that a requirement is then decided, and whether more time, more cells or another
#' level helps most.
#'
#' Each simulation takes a draw of the fit as the truth, lets every running cell go on from
#' its own record, and fits the whole test again. The options are:
#'
#' | `option` | The test goes on |
#' |---|---|
#' | more time | for each of `more`; and, as `Inf`, until its cells have failed |
#' | more cells | for the longest of `more`, with new cells over the tested levels |
#' | another level | the same, with those cells at one new level |
#'
#' The new level is the best, by the error of [plan_optimal()], on the line from the use
#' condition to the fastest level. A test is never followed for over 30 times its length.
#'
#' If knowing the tested levels' lives exactly would leave over half of the final variance,
#' the lack of fit rules: no amount of time helps much, and the printed result says so. A
#' [life_model()] takes its relationship as exact, and so cannot say that.
#'
#' @param fit A fit from [degradation_model()] or [life_model()] to the test so far.
#' @inheritParams plan_test
#' @param more A numeric vector: the further times to try. `NULL` tries a quarter, a half and
#'   all of the test's length so far.
#' @param requirement A list, as in [report()], or `NULL`. It takes the place of `p`.
#' @param cells A whole number of new cells for the last two options, or 0 to leave those out.
#'   `NULL` takes half as many as the test has.
#' @param stress A data frame with one row, or a number: the new level. Or `NULL`.
#' @param running A vector of the names of the cells that are still on test. `NULL` takes all
#'   that are not well past the threshold. For lives alone, it is all unfinished units.
#' @param simulations A whole number of simulations, or `NULL` for as many as [plan_test()] takes.
#' @param object The result of `plan_extension()`.
#' @return A data frame of class `cyclelife_extension`, with a row for now and for each option:
#'   * `option`, the further time `more`, the new `cells`, and the `cost` in time on test;
#'   * the interval's median `width`, and `ratio`, its upper limit over its lower;
#'   * `narrowing`, the log of that ratio as a share of today's;
#'   * with a requirement, the chances that it is then `met` and `not_met`, and their sum,
#'     `decided`;
#'   * `failed`, the number of simulations that could not be analysed.
#'
#'   Its attribute `lack_of_fit` is the share of the final variance that is due to that.
#' @examples
#' motors <- life_model(
#'   survival::Surv(time, status) ~ arrhenius(temp), survival::imotor, "lognormal",
#'   time_unit = "hours"
#' )
#' set.seed(1)
#' plan <- plan_extension(
#'   motors, newdata = data.frame(temp = 130), more = c(4000, 8000), simulations = 20,
#'   requirement = list(life = 18000, p = 0.1, confidence = 0.9)
#' )
#' plan
#' autoplot(plan)
#' @export
plan_extension <- function(fit, threshold, newdata, more = NULL, requirement = NULL, p = NULL,
                           cells = NULL, stress = NULL, running = NULL, every = NULL, level = 0.95,
                           simulations = NULL, draws = 400, threads = NULL) {
  check_that(has_population(fit), fit, "a fit from degradation_model() or life_model()", "fit")
  probs <- list(tail_probs(check_level(level)))
  if (!is.null(requirement)) {
    if (!is.null(p)) stop_cyclelife("Give {.arg p} or {.arg requirement}, not both.")
    requirement <- check_requirement(requirement)
    p <- cell_share(requirement$p, requirement$series)
    probs[[2]] <- c(1 - requirement$confidence, requirement$confidence)
  }
  # The future of a life model's own test has no lack of fit, so neither has its new level.
  planner <- new_planner(fit, threshold, newdata, p, if (!has_records(fit)) 0, draws)
  usual <- planner$usual
  simulations <- check_count(simulations %||% usual$simulations, 10, 1e6, "simulations")
  every <- if (is.null(every)) usual$every else check_positive(every)
  more <- further_times(planner, more, every)
  cells <- check_count(cells %||% ceiling(sum(usual$counts) / 2), 0, 1e5, "cells")
  added <- added_cells(planner, cells, stress, max(more), every)
  draw <- function() planner$draw_future(added$levels, running)
  on_test <- with_seed(integration_seed, draw()$running)
  if (on_test == 0) {
    stop_cyclelife("No cell is still on test.", i = "Use {.fn plan_test} for a new one.")
  }
  options <- data.frame(
    option = c("now", rep("more time", length(more) + 1), names(added$plans)),
    more = c(0, more, Inf, rep(max(more), length(added$plans))),
    cells = rep(c(0, cells), c(length(more) + 2, length(added$plans)))
  )
  options$cost <- options$more * (on_test + options$cells)
  runs <- c(
    lapply(more, continuation, every = every), run_to_the_end(planner, max(more), every),
    lapply(added$plans, function(plan) continuation(max(more), every, plan))
  )
  now <- t(c(NA, planner$now(probs)))
  found <- c(list(now), simulate_tests(planner, draw, runs, probs, simulations, threads))
  table <- cbind(options, do.call(rbind, lapply(found, summarise_future, now, requirement)))
  new_table(
    table, "cyclelife_extension",
    lack_of_fit = lack_of_fit_share(planner, table$ratio[is.infinite(table$more)], probs[[1]]),
    about = list(
      unit = clock_unit(planner$design), target = target_name(requirement$p %||% p), level = level,
      now = now[2:4], new_level = added$label, simulations = simulations
    )
  )
}

further_times <- function(planner, more, every) {
  if (is.null(more)) {
    more <- (planner$usual$length - planner$origin) * c(0.25, 0.5, 1)
    more <- if (is.null(every)) signif(more, 2) else every * pmax(round(more / every), 1:3)
  }
  ok <- are_numbers(more) && length(more) > 0 && all(is.finite(more) & more > 0)
  sort(unique(check_that(ok, more, "one or more positive times", "more")))
}

continuation <- function(more, every, plan = NULL) {
  arguments <- list(more, every, plan)
  function(truth) do.call(truth$run, arguments)
}

# Until the slowest level's last cells have failed. Check-ups grow sparser on the way.
run_to_the_end <- function(planner, least, every) {
  usual <- planner$usual
  lives <- joint_lives(planner, spaced_rows(usual$levels, 30), p = 0.95)
  end <- min(1.5 * max(apply(lives, 2, stats::median)), 30 * usual$length)
  more <- max(ceiling(end - usual$length), 2 * least)
  if (isTRUE(every != 1)) every <- max(every, more / 20)
  list(continuation(more = more, every = every))
}

# The `levels` of the new cells, a plan for each option that has any, and the new level's `label`.
added_cells <- function(planner, cells, stress, more, every) {
  usual <- planner$usual
  spread <- even_rows(seq_len(nrow(usual$levels)), max(cells, 1))
  levels <- take_rows(usual$levels, spread)
  if (cells == 0) {
    return(list(levels = levels, plans = list()))
  }
  times <- checked_times(planner, planner$origin + more, every, "more")
  counts <- diff(round(seq(0, cells, length.out = length(spread) + 1)))
  plans <- list(`more cells` = list(rows = seq_along(spread), counts = counts, times = times))
  new <- if (is.null(stress)) {
    best_new_level(planner, cells, more, every)
  } else {
    one_condition(planner, stress, "stress")
  }
  if (!is.null(stress)) warn_far_levels(planner, new)
  if (!is.null(new)) {
    plans$`another level` <- list(rows = length(spread) + 1, counts = cells, times = times)
  }
  list(
    levels = stack_rows(levels, new), plans = plans, label = if (!is.null(new)) stress_labels(new)
  )
}

# NULL if no numeric stress differs between the use condition and the fastest level.
best_new_level <- function(planner, cells, more, every) {
  usual <- planner$usual
  rows <- even_rows(seq_len(nrow(usual$levels)), 30)
  tested <- take_rows(usual$levels, rows)
  if (length(planner$design$numeric) == 0) {
    return(NULL)
  }
  use <- one_condition(planner, planner$target$use, "newdata")
  fastest <- take_rows(tested, which.min(typical_at(planner, tested)))
  shares <- 0:7 / 8
  line <- take_rows(use, rep(1, length(shares)))
  in_factors <- unlist(lapply(factor_variables(planner$design), all.vars))
  for (column in setdiff(numeric_columns(use, names(use)), in_factors)) {
    span <- fastest[[column]] - use[[column]]
    if (isTRUE(span != 0)) {
      line[[column]] <- use[[column]] + round(shares * span, 1 - floor(log10(abs(span))))
    }
  }
  line <- take_rows(line, !stress_labels(line) %in% stress_labels(usual$levels))
  describe <- function(levels, length) {
    lapply(seq_len(nrow(levels)), function(row) {
      planner$describe(take_rows(levels, row), planner$times(length, every), unchanged)
    })
  }
  old <- describe(tested, usual$length + more)
  variances <- vapply(describe(line, planner$origin + more), function(new) {
    planner$variance(c(old, list(new)), c(usual$counts[rows], cells), unchanged)
  }, 0)
  if (nrow(line) > 0) take_rows(line, which.min(variances))
}

# `found` and `now` are as from simulate_tests().
summarise_future <- function(found, now, requirement) {
  log_ratio <- function(x) stats::median(unbounded_as_infinite(log(x[, 4] / x[, 3])))
  table <- data.frame(
    width = stats::median(unbounded_as_infinite(found[, 4] - found[, 3])),
    ratio = exp(log_ratio(found)), narrowing = log_ratio(found) / log_ratio(now)
  )
  if (!is.null(requirement)) {
    table$met <- mean((found[, 5] >= requirement$life) %in% TRUE)
    table$not_met <- mean((found[, 6] < requirement$life) %in% TRUE)
    table$decided <- table$met + table$not_met
  }
  cbind(table, failed = sum(is.na(found[, 3])))
}

# What is left of the log life at the use condition, given the lives at the tested levels, as a
# share of the variance of an interval with the `final` ratio.
lack_of_fit_share <- function(planner, final, probs) {
  use <- one_condition(planner, planner$target$use, "newdata")
  tested <- spaced_rows(planner$usual$levels, 30)
  lives <- log(joint_lives(planner, stack_rows(use, tested)))
  lives <- lives[is.finite(rowSums(lives)), , drop = FALSE]
  if (nrow(lives) < 2 * ncol(lives)) {
    return(NA_real_)
  }
  line <- stats::lm.fit(cbind(1, lives[, -1]), lives[, 1])
  left <- diff(
    stats::quantile(line$residuals, probs, names = FALSE)
  )^2 * nrow(lives) / line$df.residual
  min(left / log(final)^2, 1)
}

#' @export
print.cyclelife_extension <- function(x, ...) {
  about <- attr(x, "about")
  if (is.null(about) || !"now" %in% x$option || !Inf %in% x$more) {
    return(NextMethod())
  }
  life <- format_number(signif(about$now, 3))
  say(
    "Today ", about$target, " is ", life[[1]], " ", about$unit, " (", format_percent(about$level),
    " interval ", life[[2]], " to ", life[[3]], ")."
  )
  show_table(
    x, paste0("If the test goes on, by ", about$simulations, " simulations:"), 3, most = 40
  )
  cat("\n")
  for (line in extension_advice(as.data.frame(x), about, attr(x, "lack_of_fit"))) say(line)
  invisible(x)
}

extension_advice <- function(table, about, lack_of_fit) {
  longest <- table[table$more == max(table$more[is.finite(table$more)]), ]
  end <- table[is.infinite(table$more), ]
  rate <- -log(longest$narrowing) / longest$cost
  name <- function(row) {
    paste0(row$option, if (row$option == "another level") paste0(" (", about$new_level, ")"))
  }
  c(
    if (nrow(longest) > 1 && any(is.finite(rate))) {
      paste0(
        "Within ", longest$more[[1]], " ", about$unit, ", the interval narrows most with ",
        name(longest[which.min(longest$ratio), ]), ", and most for the cost with ",
        name(longest[which.max(rate), ]), "."
      )
    },
    if (isTRUE(lack_of_fit > 0.5)) {
      paste0(
        "The lack of fit rules: no amount of time at these levels brings the ratio of the limits ",
        "below about ", format_number(min(table$ratio[table$cells == 0]), 3),
        ". Only a level nearer to the use condition can."
      )
    },
    if (isTRUE(end[["decided"]] < 0.5)) {
      "More likely than not, time alone will never decide the requirement."
    }
  )
}

#' @rdname plan_extension
#' @export
autoplot.cyclelife_extension <- function(object, ...) {
  check_no_dots(...)
  about <- kept_attribute(object, "about", "plan_extension")
  table <- as.data.frame(object)
  shown <- table[is.finite(table$cost + table$ratio), ]
  shown$option <- in_order(sub("^now$", "more time", shown$option))
  new_plot(shown, .data$cost, .data$ratio, colour = .data$option) +
    threshold_line(Filter(is.finite, table$ratio[is.infinite(table$more)])) +
    ggplot2::geom_line(data = with_lines(shown, shown$ratio, shown$option), show.legend = FALSE) +
    ggplot2::geom_point(ggplot2::aes(shape = .data$option), size = 2.5) +
    series_scales(nlevels(shown$option), name = NULL, limits = levels(shown$option)) +
    ggplot2::scale_x_continuous(labels = time_labels) +
    ggplot2::scale_y_log10() +
    ggplot2::labs(
      x = paste0("Further cost (cells times ", about$unit, ")"),
      y = paste(format_percent(about$level), "limits, upper / lower"),
      title = paste("Precision of", about$target, "if the test goes on"),
      caption = "Dashed: the most that time alone can give."
    )
}
