#' @export
vcov.cyclelife_htrp <- function(object, ...) {
  if (is_current(object)) NextMethod() else stats::cov(coefficient_draws(object))
}

#' @export
nobs.cyclelife_htrp <- function(object, ...) {
  if (is_current(object)) NextMethod() else sum(block_counts(object))
}

block_counts <- function(fit) vapply(fit$records, function(record) nrow(record$blocks), integer(1))

#' @export
logLik.cyclelife_htrp <- function(object, ...) {
  if (is_current(object)) {
    return(NextMethod())
  }
  # Besides the coefficients: the initial capacity's line, and the common exponent.
  df <- length(coef(object)) + length(object$design$columns) + (length(object$hierarchy$centre) > 2)
  new_log_likelihood(object, object$log_likelihood, df)
}

#' @export
tidy.cyclelife_htrp <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  if (is_current(x)) {
    return(NextMethod())
  }
  draws <- coefficient_draws(x)
  probs <- tail_probs(tidy_level(conf.level, ...))
  check_enough_draws(nrow(draws), probs, "draw")
  bounds <- t(apply(draws, 2, stats::quantile, probs))
  cbind(term = colnames(draws), estimate_table(coef(x), apply(draws, 2, stats::sd), bounds))
}

#' @export
glance.cyclelife_htrp <- function(x, ...) {
  if (is_current(x)) {
    return(NextMethod())
  }
  cbind(
    likelihood_summary(x),
    cells = length(x$cells), set_aside = sum(x$screened) - x$screened[["spike"]],
    spikes = x$screened[["spike"]], shared_errors = x$state$sharing
  )
}

#' @export
augment.cyclelife_htrp <- function(x, ...) {
  if (is_current(x)) {
    return(NextMethod())
  }
  check_no_dots(...)
  designs <- htrp_designs_cpp(htrp_problem(x$hierarchy, x$records), x$state)
  blocks <- do.call(rbind, lapply(x$records, `[[`, "blocks"))
  levels <- lapply(x$records, function(record) {
    record$levels[record$curve[findInterval(record$blocks[, "age"], record$start)]]
  })
  rows <- data.frame(rep(x$cells, block_counts(x)), x$origin + blocks[, "age"] + 0.5)
  names(rows) <- c(x$design$unit, x$design$cycle)
  rows <- cbind(rows, take_rows(x$tested, unlist(levels)), .observed = exp(blocks[, "value"]))
  rows$.fitted <- rows$.observed / exp(unlist(lapply(designs, function(d) d$raw[, ncol(d$raw)])))
  rows$.resid <- rows$.observed - rows$.fitted
  scales <- x$state$scales[effect_scales(x$hierarchy, "cell")]
  rows$.std.resid <- unlist(Map(forecast_errors, designs, asplit(x$state$own, 2), list(scales)))
  rows
}

# With the cell's own effects integrated out, these are independent standard normals.
forecast_errors <- function(design, own, scales) {
  slopes <- design$whitened[, seq_along(own), drop = FALSE]
  response <- design$whitened[, length(own) + 1] + slopes %*% own
  covariance <- diag(nrow(slopes)) + tcrossprod(sweep(slopes, 2, scales, "*"))
  drop(backsolve(chol(covariance), response, transpose = TRUE))
}

#' @export
residuals.cyclelife_htrp <- function(object, type = c("response", "standardised"), ...) {
  path_residuals(augment(object, ...), type)
}

#' @export
anova.cyclelife_htrp <- function(object, ...) {
  if (is_current(object)) {
    return(NextMethod())
  }
  fits <- list(object, ...)
  blocks <- function(fit) lapply(fit$records, `[[`, "blocks")
  comparable <- function(fit) {
    inherits(fit, "cyclelife_htrp") && identical(blocks(fit), blocks(object))
  }
  if (length(fits) < 2 || !all(vapply(fits, comparable, logical(1)))) {
    stop_cyclelife("{.fn anova} compares two or more {.fn htrp} fits to the same data.")
  }
  models <- vapply(fits, function(fit) paste0(htrp_title(fit), ": ", deparse1(formula(fit))), "")
  structure(
    do.call(rbind, lapply(fits, likelihood_summary))[c("df", "logLik", "AIC", "BIC")],
    heading = paste0(seq_along(fits), ". ", models), class = c("anova", "data.frame")
  )
}

htrp_title <- function(fit) {
  trends <- c(knee = "knee", loglinear = "log-linear", power = "power-law")
  paste("Heterogeneous trend-renewal process with", trends[[fit$hierarchy$trend$kind]], "trend")
}

describe_records <- function(fit) {
  collapsed <- sum(vapply(fit$records, `[[`, numeric(1), "collapsed"))
  unused <- c(
    describe_flags(fit$screened), if (collapsed > 0) paste(collapsed, "after a loss of 40 %")
  )
  paste0(
    counted(length(fit$cells), "cell"),
    if (nrow(fit$tested) > 1) paste(" at", nrow(fit$tested), "stress levels"),
    if (has_steps(fit)) ", in steps", "; ",
    counted(sum(vapply(fit$records, function(x) sum(x$blocks[, "count"]), 0)), "row"),
    if (fit$burn_in > 0) paste(" after a burn-in of", fit$burn_in), ".",
    if (length(unused) > 0) paste0(" Rows not used: ", toString(unused), ".")
  )
}

# The typical cell's initial capacity and characteristic life at each tested level.
typical_by_level <- function(fit) {
  shared <- rowMeans(fit$draws$shared)
  parameters <- vapply(seq_len(nrow(fit$tested)), function(k) {
    (fit$hierarchy$centre + level_loadings(fit$hierarchy$space$tested[k, ], fit$hierarchy) %*%
      shared)[c(capacity_row, life_row)]
  }, numeric(2))
  bind_stress(NULL, fit$tested, data.frame(
    cells = tabulate(unlist(lapply(fit$records, `[[`, "levels")), nrow(fit$tested)),
    at_start = exp(parameters[capacity_row, ]),
    life = round(fit$origin + exp(parameters[life_row, ]))
  ))
}

#' @export
print.cyclelife_htrp <- function(x, ...) {
  if (is_current(x)) {
    return(NextMethod())
  }
  say_title(htrp_title(x), x$design$formula)
  say(describe_records(x))
  show_table(typical_by_level(x), paste0(
    "Typical ", clock_unit(x$design), " to lose ",
    format_percent(-expm1(-x$hierarchy$trend$anchor), 2),
    " of the starting capacity; predict() and eop() take any threshold:"
  ), most = 8)
  cat("\n")
  say(
    "Cells at one stress differ in life by ", format_percent(coef(x)[["sd_cell_life"]], 2), " (sd)."
  )
  for (line in c(describe_energy(x, 0.95), x$doubts)) say(line)
  invisible(x)
}

#' @export
summary.cyclelife_htrp <- function(object, threshold = NULL, newdata = NULL, level = 0.95, ...) {
  if (is_current(object)) {
    return(NextMethod())
  }
  check_no_dots(...)
  reference <- acceleration <- NULL
  if (nrow(object$tested) > 1) {
    reference <- if (NROW(newdata) > 0) {
      take_rows(check_newdata(object$design, newdata), 1)
    } else {
      take_rows(object$tested, which.max(typical_by_level(object)$life))
    }
    acceleration <- without_support_warnings(
      acceleration_factor(object, reference, NULL, threshold, level)
    )
  }
  new_summary(
    object, htrp_title(object), describe_records(object), threshold, newdata, level,
    acceleration = acceleration, reference = if (!is.null(reference)) row_labels(object, reference),
    legend = paste(
      "The line is for log life. sd_level_* and sd_cell_* are how stress levels and cells differ,",
      "and sigma, rho and sigma_white describe the errors in log capacity."
    ),
    notes = c(describe_energy(object, level), object$doubts),
    assumptions = diagnose(object)$assumptions
  )
}

#' @export
simulate.cyclelife_htrp <- function(object, nsim = 1, seed = NULL, newdata = NULL, cycles = NULL,
                                    ...) {
  if (is_current(object)) {
    return(NextMethod())
  }
  check_no_dots(...)
  ends <- vapply(object$records, function(x) max(x$blocks[, "end"]), 0) + object$origin
  layout <- simulation_layout(object, nsim, newdata, cycles, ends, object$origin + 1)
  levels <- if (is.null(newdata)) list(table = object$tested) else stress_levels(layout$stress)
  plans <- if (is.null(newdata)) {
    object$records
  } else {
    lapply(levels$index, function(level) list(levels = level, start = 0, curve = 1L))
  }
  ages <- unname(split(layout$rows[[object$design$cycle]] - object$origin - 0.5, layout$unit))
  visited <- Map(
    function(plan, age) plan$levels[plan$curve[findInterval(age, plan$start)]], plans, ages
  )
  layout$rows[names(levels$table)] <- take_rows(levels$table, unlist(visited))
  x <- design_matrix(object$design, levels$table)
  add_simulations(layout$rows, nsim, seed, function() simulate_test(object, x, plans, ages))
}

simulate_test <- function(fit, x, plans, ages) {
  column <- sample.int(ncol(fit$draws$shared), 1)
  typical <- level_parameters(fit, x, column, function(rows) matrix(stats::rnorm(rows)))
  typical <- matrix(typical, ncol = nrow(x))
  scales <- fit$draws$scales[effect_scales(fit$hierarchy, "cell"), column]
  unlist(Map(function(plan, age) {
    own <- scales * stats::rnorm(length(scales))
    parameters <- add_own_effects(fit, matrix(typical[, plan$levels]), own)
    noisiness <- fit$state$noisiness[[sample.int(length(fit$cells), 1)]]
    cohort <- new_cohort(fit, plan, parameters, noisiness)
    exp(htrp_capacities_cpp(cohort, age, "series", draw_seed(), new_executor(1)))
  }, plans, ages))
}

#' @export
diagnose.cyclelife_htrp <- function(fit, ...) { # nolint: object_name_linter.
  if (is_current(fit)) {
    return(NextMethod())
  }
  cells <- data.frame(life_effect = fit$state$own[life_row, ], noisiness = fit$state$noisiness)
  diagnose_paths(
    fit, augment(fit, ...), block_counts(fit), cells, cells$life_effect,
    mean(fit$state$inflation^2), lag_p = function(z) 2 * stats::pnorm(-abs(z))
  )
}

#' @export
autoplot.cyclelife_htrp <- function(object, threshold = NULL, newdata = NULL, level = 0.95,
                                    type = NULL, ...) {
  if (is_current(object)) {
    return(NextMethod())
  }
  check_no_dots(...)
  type <- type %||% if (has_steps(object)) "cells" else "capacity"
  switch(check_choice(type, c("capacity", "life", "cells")),
    capacity = plot_capacity(object, threshold, newdata, level, htrp_title(object)),
    life = plot_life_stress(object, check_threshold(threshold), newdata, level),
    cells = plot_own_forecasts(object, threshold, level, htrp_title(object))
  )
}
