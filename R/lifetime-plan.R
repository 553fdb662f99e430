# How a life model takes part in planning. A test is its design matrix `x` and its `lives`.

#' @export
test_planner.cyclelife_life_model <- function(model, target) { # nolint: object_name_linter.
  fit <- check_fit(model)
  population <- life_population(fit, target$use, target$threshold)
  if (length(population$index) != 1 || is.na(population$index)) stop_bad_use()
  if (length(fit$design$strata) > 0 || fit$distribution == "normal" || anyNA(coef(fit))) {
    stop_cyclelife(
      "A pilot needs an estimate of every coefficient, one shape, and a distribution of log life.",
      i = "Fit it without {.fn strata} and not as normal, or use {.fn planning_values}."
    )
  }
  analysis <- new_analysis(fit, "posterior")
  problem <- analysis$problem
  tested <- stress_levels(fit$stress)$table
  target$x <- population$cases[[1]]$x
  target$p <- target$p %||% 0.5
  target$spans <- term_spans(fit$design, tested)
  target$lack_of_fit <- target$lack_of_fit %||% usual_lack_of_fit
  best <- line_of(problem, fit$best$parameters)
  terms <- function(levels) design_matrix(fit$design, levels, "stresses")
  draw_line <- function() line_of(problem, analysis$draws()[, sample.int(fit$sampler$draws, 1)])
  list(
    design = fit$design, origin = 0, life = line_life(problem, best, target$x, target$p),
    usual = list(
      levels = tested, counts = level_totals(fit), length = max(plotted_times(fit$lives)),
      cells = c(5, 10, 20), lengths = 1:4 / 2, simulations = 100
    ),
    check = function(levels) check_estimable(terms(levels)),
    is_far = function(levels) is_far_lifetime(fit, terms(levels)),
    # An attribute says that failures are seen at once.
    times = function(length, every) {
      if (is.null(every)) structure(length, watched = TRUE) else planned_times(length, every)
    },
    draw = function(levels) {
      x <- terms(levels)
      departures <- draw_departures(
        rbind(target$x, x)[, -1, drop = FALSE], target$spans, target$lack_of_fit
      )
      draw_new_lives(problem, draw_line(), target, x, departures)
    },
    draw_future = function(levels, running) {
      if (!is.null(running)) stop_cyclelife("{.arg running} is for {.fn degradation_model}.")
      draw_later_lives(fit, problem, draw_line(), target, terms(levels))
    },
    analyse = function(test, probs) analyse_lives(problem, target, test, probs),
    now = function(probs) target_limits(analysis, target, probs),
    describe = function(level, times, change) {
      unit_information(problem, best, terms(level), times, change)
    },
    variance = function(described, counts, change) {
      quantile_variance(problem, target, described, counts, change)
    }
  )
}

# The `coefficients` and `sigma` of log life, from working parameters.
line_of <- function(problem, parameters) {
  terms <- ncol(problem$x)
  sigma <- problem$scales$spread / parameters[[terms + 1]]
  slopes <- problem$scales$centre + sigma * parameters[seq_len(terms)]
  list(coefficients = as.vector(problem$scales$terms %*% slopes), sigma = sigma)
}

line_life <- function(problem, line, x, p) {
  exp(as.vector(x %*% line$coefficients) + line$sigma * problem$family$quantile(p))
}

# What is known of the `lives` of units that were first seen working at `from`, and were then
# inspected at the `times` after that.
inspected_lives <- function(lives, times, from = 0) {
  ends <- c(0, times, Inf)
  step <- findInterval(lives - from, ends, left.open = TRUE, all.inside = TRUE)
  found <- data.frame(lower = from + ends[step], upper = from + ends[step + 1], count = 1)
  if (isTRUE(attr(times, "watched"))) {
    failed <- is.finite(found$upper)
    found$lower[failed] <- found$upper[failed] <- lives[failed]
  }
  found
}

# Each level has its own stream, so that a larger plan holds a smaller one's units.
draw_new_lives <- function(problem, line, target, x, departures) {
  seed <- draw_seed()
  run <- function(plan) {
    shares <- unlist(Map(function(row, count) {
      stats::pnorm(standard_normals_cpp(count, seed + row))
    }, plan$rows, plan$counts))
    rows <- rep(plan$rows, plan$counts)
    lives <- line_life(problem, line, x[rows, , drop = FALSE], shares) * exp(departures[rows])
    list(x = x[rows, , drop = FALSE], lives = inspected_lives(lives, plan$times))
  }
  list(life = line_life(problem, line, target$x, target$p), run = run)
}

# The fit takes its relationship as exact, so its own test's future does too.
draw_later_lives <- function(fit, problem, line, target, x) {
  new <- draw_new_lives(problem, line, target, x, numeric(nrow(x)))
  own <- design_matrix(fit$design, fit$stress)
  working <- is.infinite(fit$lives$upper)
  check_memory(400 * sum(fit$lives$count[working]), "Plan for a sample of the units.")
  rows <- rep(which(working), fit$lives$count[working])
  age <- pmax(fit$lives$lower[rows], 0)
  deviates <- (log(age) - own[rows, , drop = FALSE] %*% line$coefficients) / line$sigma
  left <- exp(problem$family$log_tail(as.vector(deviates), FALSE)) * stats::runif(length(rows))
  lives <- pmax(line_life(problem, line, own[rows, , drop = FALSE], pmin(1 - left, 1 - 1e-16)), age)
  run <- function(more, every, plan = NULL) {
    times <- if (is.null(every)) structure(more, watched = TRUE) else planned_times(more, every)
    added <- if (!is.null(plan)) new$run(plan)
    later <- if (length(rows) > 0) inspected_lives(lives, times, age)
    list(
      x = rbind(own[c(which(!working), rows), , drop = FALSE], added$x),
      lives = rbind(fit$lives[!working, ], later, added$lives)
    )
  }
  list(life = new$life, run = run, running = length(rows))
}

# By the limits that a verdict is signed on, from fewer draws.
analyse_lives <- function(pilot, target, test, probs) {
  problem <- lifetime_problem(
    pilot$family, test$x, test$lives, rep(1L, nrow(test$x)), known_sigma(pilot)
  )
  best <- check_spread(problem, maximise_lifetime(problem))
  sampler <- replace(lifetime_sampler, c("draws", "proposals"), list(1000, 2000))
  analysis <- list(
    problem = problem, best = best, method = "posterior",
    draws = once(function() lifetime_draws(problem, best, sampler))
  )
  target_limits(analysis, target, probs)
}

target_limits <- function(analysis, target, probs) {
  problem <- analysis$problem
  quantity <- quantile_quantity(problem, list(x = target$x, stratum = 1), target$p)
  found <- vapply(probs, quantity_limits, numeric(4), analysis = analysis, quantity = quantity)
  life_from_working(problem, c(found[[1, 1]], found[3:4, ]))
}

# The row `x` of a level, its `terms`, and the Fisher `information` of one unit on its location and
# sigma.
unit_information <- function(problem, line, x, times, change) {
  family <- problem$family
  sigma <- change$scatter * line$sigma
  ends <- pmin(pmax((log(times) - sum(x * line$coefficients)) / sigma, -300), 30)
  density <- exp(family$log_density(ends))
  # The derivatives of the chances of failing between inspections, and of outliving the last.
  slopes <- diff(rbind(0, cbind(density, ends * density), 0))
  chances <- exp(log_chance_between(family, c(-Inf, ends), c(ends, Inf)))
  weights <- ifelse(chances > 1e-300 & !is.na(chances), 1 / chances, 0)
  if (isTRUE(attr(times, "watched"))) {
    # Failures that are seen at once add their scores instead, by the midpoint rule.
    from <- min(ends, 0) - 30
    z <- from + (seq_len(4000) - 0.5) * (ends - from) / 4000
    slopes <- rbind(cbind(family$slope(z), 1 + z * family$slope(z)), slopes[2, ])
    weights <- c(exp(family$log_density(z)) * (ends - from) / 4000, weights[[2]])
  }
  list(
    x = x, terms = list(as.vector(x %*% problem$scales$terms)),
    information = unname(crossprod(slopes, weights * slopes)) / sigma^2
  )
}

# The textbook's variance, and that of the bias which a lack of fit gives the estimate.
quantile_variance <- function(problem, target, described, counts, change) {
  size <- ncol(problem$x) + is.null(known_sigma(problem))
  forms <- lapply(described, function(level) {
    rbind(c(level$terms[[1]], 0), c(0 * level$terms[[1]], 1))[, seq_len(size), drop = FALSE]
  })
  pulls <- Map(
    function(form, level, count) count * crossprod(form, level$information), forms, described,
    counts
  )
  slopes <- c(target$x %*% problem$scales$terms, problem$family$quantile(target$p))[seq_len(size)]
  information <- Reduce(`+`, Map(`%*%`, pulls, forms))
  if (rcond(information) < 1e-13) {
    return(Inf)
  }
  solved <- solve(information, slopes)
  weights <- c(-1, vapply(pulls, function(pull) sum(solved * pull[, 1]), 0))
  x <- do.call(rbind, c(list(target$x), lapply(described, `[[`, "x")))[, -1, drop = FALSE]
  bias <- quadratic_form(t(weights), departures_among(x, target$spans))
  sum(slopes * solved) + (change$lack_of_fit * target$lack_of_fit)^2 * bias
}
