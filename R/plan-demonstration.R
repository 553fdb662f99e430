#' Plan a demonstration test
#'
#' Gives the cells, or the time, that show a reliability at a confidence if at most so many
#' cells fail; and the chance that a good product passes.
#'
#' If each cell ages for just the required life, the plan is binomial and assumes no
#' distribution. Any other time, with `acceleration`, trades time for cells by the `shape`,
#' which must then be known. For a longer test a low Weibull shape is on the safe side, and
#' for a shorter one a high shape.
#'
#' The acceleration is taken as exact. To be safe, give its lower bound from
#' [compare_lives()].
#'
#' A test that allows no failure is the smallest, but even a good product often fails it.
#' Allow a few, and look at `pass`.
#'
#' @param reliability A number between 0 and 1: the share that must work at the required life.
#' @param confidence A number between 0 and 1.
#' @param failures A numeric vector: the numbers of failures to allow.
#' @param life A number: the required life, at the use condition. With the default, times are
#'   in required lives.
#' @param time A number: how long each cell is tested. `NULL` means for the required life or, if
#'   `cells` is given, as long as is needed.
#' @param cells A whole number of cells, or `NULL` for as many as are needed.
#' @param acceleration A number: how many times faster the cells age in the test than in use.
#' @param shape A number: the known `shape` or `sigma`, as in [life_model()]. Or `NULL`.
#' @param distribution A string: `"weibull"`, `"lognormal"` or `"loglogistic"`.
#' @param good A number between 0 and 1: the true reliability of a good product. By default it
#'   has a fifth of the failures that the requirement allows.
#' @param object The result of `plan_demonstration()`.
#' @param ... Must be empty.
#' @return A data frame of class `cyclelife_demonstration`, with a row for each number of
#'   `failures`: the `cells`, the `time`, their product `cost`, the `confidence` that is
#'   reached, and the chance that a good product will `pass`. `autoplot()` draws that chance
#'   against the true reliability.
#' @inherit life_model references
#' @examples
#' # 90 % reliability with 95 % confidence
#' plan <- plan_demonstration(0.9, 0.95, failures = 0:3)
#' plan
#' autoplot(plan)
#'
#' # B10 of 800 cycles from 12 cells that age twice as fast as in use
#' plan_demonstration(0.9, 0.9, life = 800, cells = 12, acceleration = 2, shape = 5)
#' @export
plan_demonstration <- function(reliability, confidence = 0.95, failures = 0, life = 1, time = NULL,
                               cells = NULL, acceleration = 1, shape = NULL,
                               distribution = "weibull", good = 1 - (1 - reliability) / 5) {
  check_level(
    check_given(reliability, "Give the share that must work, such as 0.9."), "reliability"
  )
  check_level(confidence)
  check_level(good)
  failures <- check_counts(failures, min = 0, max = 1e5)
  if (!is.null(time) && !is.null(cells)) {
    stop_cyclelife("Give {.arg time} or {.arg cells}, not both.")
  }
  life_on_test <- check_positive(life) / check_positive(acceleration)
  time <- check_positive(time %||% life_on_test, "time")
  other_length <- !is.null(cells) || abs(time / life_on_test - 1) > 1e-9
  law <- demonstration_law(distribution, shape, needed = other_length)
  if (is.null(cells)) {
    cells <- cells_to_show(
      failures, failing_share(law, 1 - reliability, time / life_on_test), confidence
    )
  } else {
    if (check_count(cells) <= max(failures)) {
      stop_cyclelife("With {counted(cells, 'cell')}, fewer than {cells} failures must be allowed.")
    }
    share <- stats::qbeta(confidence, failures + 1, cells - failures)
    time <- life_on_test * exp(law$sigma * (law$quantile(share) - law$quantile(1 - reliability)))
  }
  passes <- function(truth) {
    stats::pbinom(failures, cells, failing_share(law, 1 - truth, time / life_on_test))
  }
  table <- data.frame(
    failures, cells, time, cost = cells * time, confidence = 1 - passes(reliability),
    pass = passes(good)
  )
  new_table(table, "cyclelife_demonstration", about = list(
    reliability = reliability, good = good, life_on_test = life_on_test,
    distribution = distribution, shape = shape
  ))
}

# A distribution with its `sigma`. A test of just the required life does not depend on either.
demonstration_law <- function(distribution, shape, needed = FALSE) {
  law <- life_distributions[[check_choice(distribution, c("weibull", "lognormal", "loglogistic"))]]
  if (needed) check_given(shape, "It turns a test of any other length into the required life.")
  c(law, sigma = check_positive(shape %||% 1, "shape")^law$power)
}

# The share that fails within so many required `lives`, if `share` fails within one.
failing_share <- function(law, share, lives) {
  exp(law$log_tail(law$quantile(share) + log(lives) / law$sigma, TRUE))
}

# A product at the limit passes unless the failure after the allowed ones comes among the cells, and
# the number of survivors before that one is negative binomial.
cells_to_show <- function(failures, share, confidence) {
  if (share < 1e-12) {
    stop_cyclelife(
      "The test is so short that no number of cells could show this reliability.",
      i = "Raise {.arg time} or {.arg acceleration}."
    )
  }
  failures + 1 + stats::qnbinom(confidence, failures + 1, share)
}

#' @export
print.cyclelife_demonstration <- function(x, ...) {
  about <- attr(x, "about")
  show_table(x, most = 40)
  if (!is.null(about)) {
    say(
      "Passing shows a reliability of ", format_percent(about$reliability, 7), ". `pass` is the ",
      "chance of that for a product whose reliability is ", format_percent(about$good, 7), "."
    )
  }
  invisible(x)
}

#' @rdname plan_demonstration
#' @export
autoplot.cyclelife_demonstration <- function(object, ...) {
  check_no_dots(...)
  about <- kept_attribute(object, "about", "plan_demonstration")
  law <- demonstration_law(about$distribution, about$shape)
  failing <- seq(0, min(1.3 * (1 - about$reliability), 1), length.out = 131)
  plans <- take_rows(as.data.frame(object), rep(seq_len(nrow(object)), each = length(failing)))
  plans$reliability <- 1 - failing
  shares <- failing_share(law, rep_len(failing, nrow(plans)), plans$time / about$life_on_test)
  plans$pass <- stats::pbinom(plans$failures, plans$cells, shares)
  plans$plan <- in_order(
    paste0(
      plans$failures, " of ", plans$cells, " (cost ", format_number(signif(plans$cost, 3)), ")"
    )
  )
  new_plot(plans, 100 * .data$reliability, 100 * .data$pass) +
    ggplot2::geom_vline(xintercept = 100 * c(about$reliability, about$good), colour = ink$data) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$plan, linetype = .data$plan)) +
    series_scales(nrow(object), name = "Failures allowed") +
    ggplot2::guides(colour = ggplot2::guide_legend(ncol = 2)) +
    ggplot2::labs(
      x = "True reliability (%)", y = "Chance of passing (%)", title = "What each plan lets pass",
      caption = "Grey lines: the requirement, and the good product."
    )
}
