#' Which cause fails the units first
#'
#' Gives the share of all units that each cause has failed by a time, before any other did: its
#' cumulative incidence. The causes' shares add up to the share that has failed.
#'
#' @param fit A fit from [competing_risks()].
#' @param time A numeric vector of times on the fit's clock, or a `difftime` vector if the clock's
#'   unit is known. `NULL` takes 30 times, up to that by which nine units in ten have failed.
#' @inheritParams b_life
#' @return A data frame of class `cyclelife_causes`, with a row for each row of `newdata`, each time
#'   and each cause. It has the stresses, `time`, `cause`, the cumulative incidence's `estimate`,
#'   `std.error`, `conf.low` and `conf.high`, and its `share` of the failures so far. `autoplot()`
#'   draws it.
#' @examples
#' set.seed(1)
#' wear <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' fans <- life_model(survival::Surv(hours, status) ~ 1, survival::genfan)
#' product <- competing_risks(cells = wear, fan = fans, threshold = c(cells = 0.8))
#' shares <- cause_shares(product, data.frame(temperature_c = 35), time = c(365, 730, 1460))
#' shares
#' autoplot(shares)
#' @export
cause_shares <- function(fit, newdata = NULL, time = NULL, level = 0.95, profile = NULL,
                         pack = NULL, threads = NULL) {
  check_that(inherits(fit, "cyclelife_competing"), fit, "from competing_risks()", "fit")
  probs <- tail_probs(check_level(level))
  if (!is.null(time)) time <- check_durations(on_fit_clock(fit, time), "time")
  settings <- list(profile = profile, pack = check_pack(pack), threads = threads, times = time)
  population <- life_population(fit, newdata, NULL, settings)
  executor <- new_executor(threads)
  time <- time %||% usual_times(population, executor)
  causes <- names(fit$causes)
  sorted <- sort(unique(time))
  columns <- c(
    outer(match(causes, population$causes), length(causes) * (match(time, sorted) - 1), "+")
  )
  found <- limits_by_row(population, columns, function(case) {
    check_logged(fit, case, time, "A time that is asked for")
    incidences <- function(best) {
      model <- population$modelled(list(case), best)(1)
      first_incidences_cpp(model, log_times(sorted), executor)[, columns, drop = FALSE]
    }
    limits <- summarise_drawn(incidences(FALSE), probs)
    if (!is.null(population$best_failed)) limits[, 1] <- incidences(TRUE)
    limits
  })
  # Medians need not add up, so the shares are those of their sum.
  totals <- rep(colSums(matrix(found$estimate, length(causes))), each = length(causes))
  asked <- data.frame(
    time = rep_len(rep(time, each = length(causes)), nrow(found)),
    cause = rep_len(causes, nrow(found))
  )
  found$share <- ifelse(totals > 0 & asked$time > 0, found$estimate / totals, NA)
  rows <- rep(seq_along(population$index), each = length(columns))
  structure(
    bind_stress(NULL, take_rows(population$conditions, rows), cbind(asked, found)),
    class = c("cyclelife_causes", "data.frame"),
    shown = list(
      labels = population$labels[population$index[rows]], level = level,
      clock = clock_unit(fit$design)
    )
  ) |>
    with_notes(population$notes)
}

usual_times <- function(population, executor) {
  ends <- vapply(population$cases, function(case) {
    model <- population$modelled(list(case), FALSE)(1)
    lives <- exp(first_log_lives_cpp(model, matrix(0.9, ncol(model$correlations)), executor))
    min(stats::median(lives), case$logged)
  }, 0)
  if (!any(is.finite(ends))) {
    stop_cyclelife("Most units never fail, so there are no usual times.", i = "Give {.arg time}.")
  }
  signif(max(ends[is.finite(ends)]) * (1 - 1e-3), 3) * 1:30 / 30
}

#' @rdname cause_shares
#' @param object A result of `cause_shares()`.
#' @param ... Empty.
#' @export
autoplot.cyclelife_causes <- function(object, ...) {
  check_no_dots(...)
  shown <- attr(object, "shown")
  if (length(shown$labels) != nrow(object)) {
    stop_cyclelife("The plot needs the whole result of {.fn cause_shares}.")
  }
  lines <- cbind(utils::tail(as.list(object), 7), data.frame(panel = in_order(shown$labels)))
  lines <- lines[!is.na(lines$estimate), ]
  lines$cause <- in_order(lines$cause)
  new_plot(lines, .data$time, .data$estimate, colour = .data$cause, fill = .data$cause) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high), alpha = 0.17, colour = NA
    ) +
    ggplot2::geom_line(ggplot2::aes(linetype = .data$cause)) +
    series_scales(nlevels(lines$cause), name = NULL, fill = TRUE) +
    ggplot2::scale_x_continuous(labels = time_labels) +
    ggplot2::scale_y_continuous(labels = function(share) 100 * share) +
    (if (nlevels(lines$panel) > 1) stress_panels("panel")) +
    ggplot2::labs(
      x = paste0("Age (", shown$clock, ")"), y = "Failed first by this cause (%)",
      title = "The causes of the first failure",
      caption = caption_text(
        "Lines: the cumulative incidences, which add up to the share that has failed. Bands: ",
        "pointwise ", format_percent(shown$level), " intervals."
      )
    )
}

#' @export
plot.cyclelife_causes <- function(x, ...) plot.cyclelife_fit(x, ...)
