#' @rdname diagnose
#' @export
diagnose.cyclelife_trp <- function(fit, replicates = 999, ..., # nolint: object_name_linter.
                                   threads = NULL) {
  check_no_dots(...)
  gaps <- observed_gaps(check_has_data(fit))
  levels <- tested_alike(fit)
  transformed <- trp_transform_cpp(fitted_trp_problem(fit), fit$working$estimate)
  standardised <- residuals(fit, "standardised")
  by_level <- test_distribution(fit, levels, transformed$probability, replicates, threads)
  by_cell <- test_series(standardised, gaps)
  p_values <- c(
    pooled_ks_p(by_level),
    pooled_chi_squared(by_cell$mann_kendall_z^2, 1),
    pooled_chi_squared(by_cell$ljung_box, by_cell$ljung_box_df),
    test_differences(fit, standardised, levels$index)
  )
  assumptions <- trp_assumptions
  if (is_step_test(fit)) {
    assumptions$meaning[assumptions$assumption == "stress link"] <-
      "The steps depart from the life-stress relationship, or their wear does not simply add up."
  }
  if (has_frailty(fit)) {
    assumptions$meaning[assumptions$assumption == "cells alike"] <-
      "Cells at the same stress fade at different rates, which a frailty does not allow."
  }
  new_diagnosis(
    assumptions = assumption_table(assumptions, p_values),
    by_level = by_level,
    by_cell = bind_stress(data.frame(cell = fit$cells), fit$stress, by_cell),
    residuals = data.frame(
      cell = fit$cells[gaps$unit], cycle = group_end(fit, gaps$index), index = gaps$index,
      level = panel_labels(levels)[gaps$unit],
      standardised = standardised,
      normal_score = normal_scores(fit, transformed$probability, standardised),
      arrival_residuals(fit)
    ),
    clock = clock_label(fit$design)
  )
}

trp_assumptions <- data.frame(
  assumption = c(
    "renewal distribution", "trend", "independent errors", "cells alike", "stress link"
  ),
  test = c("Kolmogorov-Smirnov", "Mann-Kendall", "Ljung-Box", "F", "F"),
  meaning = c(
    "The errors do not follow the renewal distribution.",
    "The residuals drift with age: the fade has another shape than the trend.",
    "The errors are autocorrelated, so the cycles hold less information than the model counts.",
    "Cells at the same stress differ from each other, which the model does not allow.",
    "The levels depart from the life-stress relationship, so an extrapolation will be biased."
  )
)

normal_scores <- function(fit, probability, standardised) {
  if (fit$family$renewal == "normal") {
    return(standardised)
  }
  stats::qnorm(pmin(pmax(probability, 1e-16), 1 - 1e-16))
}

test_distribution <- function(fit, levels, probability, replicates, threads) {
  result <- ks_by_level(levels, levels$index[observed_gaps(fit)$unit], probability)
  if (check_count(replicates, min = 0) > 0) {
    check_memory(40 * nrow(result) * replicates, "Lower {.arg replicates}.")
    distances <- trp_ks_cpp(
      fitted_trp_problem(fit), fit$working$estimate, levels$index[gap_steps(fit)$unit] - 1,
      nrow(result), check_count(replicates, min = 2), draw_seed(),
      new_executor(threads, "Bootstrap")
    )
    distances <- distances[c(TRUE, check_refits(!is.na(distances[-1, 1]))), , drop = FALSE]
    result$ks_p_bootstrap <- colMeans(sweep(distances, 2, distances[1, ], ">="))
  }
  result
}

# Nested lines through the residuals: one for each step of a cell, one for each step of the cells
# that are `alike`, and none, as the fit leaves them. A frailty gives each cell a height of its own,
# and then only the slopes are tested.
test_differences <- function(fit, residuals, alike) {
  places <- gap_places(fit, fit$gaps$observed)
  steps <- places$steps
  index <- as.numeric(places$index)
  own <- data.table::rleid(places$step)
  shared <- stress_levels(data.frame(alike[steps$unit], sequence(tabulate(steps$unit))))$index
  shared <- data.table::frankv(shared[places$step], ties.method = "dense")
  frailty <- has_frailty(fit)
  if (frailty) {
    residuals <- centred_within(residuals, own)
    index <- centred_within(index, own)
  }
  lines <- function(group) {
    found <- group_lines(residuals, index, group)
    list(misfit = found$misfit, df = found$slopes + max(if (frailty) own else group))
  }
  modelled <- ncol(steps$x) + if (frailty) max(own) else ncol(steps$x)
  f_test <- function(small, large) {
    df <- c(large$df - small$df, length(residuals) - large$df)
    ratio <- (small$misfit - large$misfit) / df[[1]] / (large$misfit / df[[2]])
    if (min(df) <= 0) NA_real_ else stats::pf(ratio, df[[1]], df[[2]], lower.tail = FALSE)
  }
  by_level <- lines(shared)
  c(f_test(by_level, lines(own)), f_test(list(misfit = sum(residuals^2), df = modelled), by_level))
}

# A straight line in each group: the residual sum of squares, and how many groups have a slope.
group_lines <- function(y, x, group) {
  x <- centred_within(x, group)
  y <- centred_within(y, group)
  squares <- rowsum(x^2, group)
  sloped <- squares > 1e-9
  list(misfit = sum(y^2) - sum((rowsum(x * y, group)^2 / squares)[sloped]), slopes = sum(sloped))
}
