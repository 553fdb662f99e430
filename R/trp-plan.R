# Section 5.2 of Wang et al.: tests are simulated from the model as it stands, and fitted by it.

# `newer` holds those of plan_test()'s arguments that this model has no use for.
#' @export
published_plan.cyclelife_atrp <- function(model, threshold, newdata, # nolint: object_name_linter.
                                          stresses, cells, cycles, level, simulations, cell_cost,
                                          threads, newer, ...) {
  if (length(newer) > 0) {
    stop_cyclelife(
      "{.fn atrp} plans for the typical life from every cycle, and takes no {.arg {names(newer)}}.",
      i = "Plan from {.fn degradation_model} or {.fn planning_values} instead."
    )
  }
  if (has_frailty(model)) {
    stop_cyclelife(
      "The published plan takes cells to be alike, and this model has a frailty.",
      i = "Plan from {.fn degradation_model} or {.fn planning_values}, which let them differ."
    )
  }
  truth <- planning_truth(check_fit(model), threshold, newdata)
  stresses <- planned_stresses(model, stresses)
  cycles <- cycles %||% (model$burn_in + model$group * pmax(3, round(truth$groups * 1:4 / 10)))
  designs <- expand.grid(
    cycles = sort(unique(check_counts(cycles, model$burn_in + 3 * model$group, 1e6))), cells = cells
  )[2:1]
  gaps <- nrow(stresses) * max(designs$cells) * max(designs$cycles) / model$group
  check_memory(150 * gaps, "Lower {.arg cells} or {.arg cycles}.")
  designs$cost <- nrow(stresses) * designs$cells * (designs$cycles + cell_cost)
  results <- map_tasks(
    split(designs, seq_len(nrow(designs))), simulate_design,
    model = model[c("family", "coefficients", "design", "group", "burn_in", "origin")],
    stresses = stresses, truth = truth, level = level, simulations = simulations, threads = threads
  )
  structure(cbind(designs, do.call(rbind, unname(results))), about = list(
    unit = "cycles", target = "the life", notes = paste(
      "This model leaves out how cells differ, autocorrelation, the lack of fit and the pilot's",
      "uncertainty, so real tests do worse. Plan from degradation_model() to allow for them."
    )
  ))
}

planning_truth <- function(model, threshold, newdata) {
  newdata <- check_newdata(model$design, newdata)
  x <- design_matrix(model$design, newdata)
  if (nrow(x) != 1 || anyNA(x)) stop_bad_use()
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
  if (is.null(stresses) && has_data(model)) stresses <- conditions_or_levels(model, NULL)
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
  x <- design_matrix(model$design, model$stress)
  expected <- trp_mean_gap_cpp(
    model$family, process_parameters(model$family, model$coefficients, x)[unit, ], unit^0
  )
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
