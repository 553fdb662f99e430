# A life model's population. A case is a row `x` of the design matrix, and its `stratum`.

#' @export
has_population.cyclelife_life_model <- function(fit) TRUE # nolint: object_name_linter.

#' @export
seen_lives.cyclelife_life_model <- function(fit, threshold) { # nolint: object_name_linter.
  c(list(stress = check_fit(fit)$stress, paper = fit$distribution), fit$lives)
}

#' @export
counted_lives.cyclelife_life_model <- function(fit) { # nolint: object_name_linter.
  lives <- fit$lives
  list(
    stress = fit$stress, life = plotted_times(lives), failed = is.finite(lives$upper),
    count = lives$count
  )
}

#' @export
life_population.cyclelife_life_model <- function(fit, newdata, # nolint: object_name_linter.
                                                 threshold, settings = list()) {
  analysis <- new_analysis(check_fit(fit), settings$method)
  if (!is.null(settings$profile)) {
    stop_cyclelife("A {.arg profile} needs {.fn degradation_model}; lives alone hold one stress.")
  }
  if (!is.null(threshold)) {
    warn_cyclelife("{.arg threshold} is not used: the lives of a {.fn life_model} have their own.")
  }
  found <- lifetime_cases(fit, newdata, settings$arg %||% "newdata")
  caution <- if (is.null(settings$method)) few_failures_warning(fit) else function(probs) NULL
  analysis$rough <- !is.null(settings[["bands"]])
  limits <- lifetime_limits(analysis, caution)
  if (analysis$rough) limits <- with_interpolated_bands(limits, analysis, settings$bands)
  population <- new_population(
    found$conditions, found$index, found$cases, found$labels,
    draw = function(cases) draw_lifetimes(analysis, cases),
    limits = limits,
    best_failed = function(case, times) {
      failed_shares(analysis$problem, case, times, as.matrix(fit$best$parameters))[1, ]
    }
  )
  c(population, list(notes = found$notes))
}

limit_methods <- c("wald", "likelihood", "posterior")

# The draws are made once, and only if they are needed.
new_analysis <- function(fit, method) {
  problem <- fitted_problem(fit)
  list(
    problem = problem, best = fit$best,
    method = check_choice(method %||% "wald", limit_methods, "method"),
    draws = once(function() lifetime_draws(problem, fit$best, fit$sampler))
  )
}

# With fewer failures, Wald's limits can miss twice as often as they say. The errors of an
# interval's two ends partly cancel, so it needs fewer than a bound.
enough_failures <- c(interval = 20, bound = 50)

# A function of the limits' `probs` that warns, once at most.
few_failures_warning <- function(fit) {
  count <- failure_count(fit$lives)
  due <- TRUE
  function(probs) {
    if (due && count < enough_failures[[if (probs[[2]] == 1) "bound" else "interval"]]) {
      due <<- FALSE
      warn_cyclelife(
        "With {counted(count, 'failure')}, Wald limits can miss more often than they say.",
        i = "Give {.code method = \"posterior\"}, or {.code method = \"wald\"} to keep them.",
        class = "cyclelife_few_failures"
      )
    }
  }
}

lifetime_cases <- function(fit, newdata, arg = "newdata") {
  design <- fit$design
  newdata <- check_newdata(design, newdata %||% stress_levels(fit$stress)$table, TRUE, arg)
  x <- design_matrix(design, newdata, arg)
  known <- which(!is.na(x[, 1]))
  rows <- take_rows(newdata[design$variables], known)
  stratum <- stratum_numbers(design, rows)
  level <- stress_levels(data.frame(unname(x[known, , drop = FALSE]), stratum))$index
  first <- match(seq_len(max(level, 0)), level)
  labels <- stress_labels(take_rows(rows, first))
  check_unused_columns(fit, newdata, arg)
  notes <- check_lifetime_support(fit, take_rows(rows, first), labels)
  list(
    conditions = newdata[design$variables], labels = labels, notes = notes,
    index = replace(rep(NA_integer_, nrow(x)), known, level),
    cases = Map(function(row, label) {
      list(x = x[known[[row]], ], stratum = stratum[[row]], label = label)
    }, first, labels)
  )
}

# A row for each column of `parameters`, and a column for each time.
failed_shares <- function(problem, case, times, parameters) {
  failed <- vapply(times, function(time) {
    if (time == 0 && problem$family$log) {
      return(numeric(ncol(parameters)))
    }
    deviates <- -quantity_values(working_quantity(problem, case, time), parameters)
    exp(problem$family$log_tail(deviates, TRUE))
  }, numeric(ncol(parameters)))
  matrix(failed, ncol(parameters))
}

life_from_working <- function(problem, y) {
  from_location_scale(problem$family, y * problem$scales$spread)
}

are_estimable <- function(analysis, case, shares) {
  vapply(shares, function(p) {
    is_estimable(analysis$best, quantile_quantity(analysis$problem, case, p))
  }, NA)
}

check_predictable <- function(analysis, cases) {
  open <- Filter(function(case) !all(are_estimable(analysis, case, c(0.1, 0.9))), cases)
  if (length(open) > 0) {
    stop_cyclelife(
      "The failures are too few to estimate life for {some_labels(sapply(open, `[[`, 'label'))}.",
      i = "{.fn b_life} and {.fn reliability} give a bound, where one exists.",
      class = "cyclelife_few_failures"
    )
  }
}

draw_lifetimes <- function(analysis, cases) {
  check_predictable(analysis, cases)
  problem <- analysis$problem
  function(case, p = numeric(), times = numeric()) {
    draws <- analysis$draws()
    lives <- vapply(p, function(p) {
      quantity_values(quantile_quantity(problem, cases[[case]], p), draws)
    }, numeric(ncol(draws)))
    list(
      lives = life_from_working(problem, lives),
      failed = failed_shares(problem, cases[[case]], times, draws)
    )
  }
}

# As drawn_limits(). `caution` is called when a Wald limit is given.
lifetime_limits <- function(analysis, caution) {
  problem <- analysis$problem
  limits <- function(quantity, probs) {
    found <- quantity_limits(analysis, quantity, probs)
    if (!is.na(found[[1]]) && probs[[1]] > 0) caution(probs)
    found
  }
  each <- function(values, find) t(vapply(values, find, numeric(4)))
  list(
    life = function(case, p, probs, banded = p) {
      each(p, function(p) {
        wanted <- if (p %in% banded) probs else c(0, 1)
        found <- limits(quantile_quantity(problem, case, p), wanted) * problem$scales$spread
        if (problem$family$log) exp_limits(found) else found
      })
    },
    working = function(case, times, series, probs) {
      each(times, function(time) {
        if (time == 0 && problem$family$log) {
          return(c(1, 0, 1, 1))
        }
        share_limits(analysis, limits(working_quantity(problem, case, time), probs), series, probs)
      })
    },
    ratio = function(case, reference, p, probs) {
      each(p, function(p) {
        forms <- lapply(list(case, reference), on_quantile, problem = problem, p = p)
        if (!problem$family$log) {
          return(exp_limits(limits(new_quantity(forms[[1]], forms[[2]], TRUE, 30), probs)))
        }
        difference <- new_quantity(forms[[1]] - forms[[2]], on_tau(problem))
        exp_limits(limits(difference, probs) * problem$scales$spread)
      })
    }
  )
}

exp_limits <- function(found) replace(exp(found), 2, exp(found[[1]]) * found[[2]])

# From the limits of a working_quantity() to those of the share of packs that work.
share_limits <- function(analysis, found, series, probs) {
  family <- analysis$problem$family
  log_working <- family$log_tail(-found[-2], FALSE)
  z <- -found[[1]]
  hazard <- exp(family$log_density(z) - log_working[[1]])
  if (analysis$method == "wald" && is.finite(hazard)) {
    log_failed <- family$log_tail(z, TRUE)
    logit_error <- found[[2]] * exp(family$log_density(z) - log_working[[1]] - log_failed)
    logits <- log_working[[1]] - log_failed + stats::qnorm(probs) * logit_error
    # Late in life the logit's upper limit turns back towards 1. That of z itself does not.
    ceiling <- if (z > 0) log_working[[3]] else 0
    log_working[2:3] <- pmin(stats::plogis(logits, log.p = TRUE), ceiling)
  }
  working <- exp(series * log_working)
  slope <- if (isTRUE(working[[1]] == 0)) 0 else series * working[[1]] * hazard
  c(working[[1]], slope * found[[2]], working[2:3])
}
