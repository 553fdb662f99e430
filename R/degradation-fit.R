#' @export
degradation_model <- function(formula, data, time = "cycle", cycling = NULL, curve = "flexible",
                              prior = degradation_prior(), unit = "cell", checkups = NULL,
                              direction = NULL, burn_in = 0, draws = 1000, threads = NULL) {
  if (!is.null(direction)) {
    direction <- c(falls = falls, rises = rises)[[check_choice(direction, c("falls", "rises"))]]
  }
  history <- drop_unmeasured(degradation_history(formula, data, cycling, unit, time, checkups))
  test <- degradation_test(history, response_course(history, direction), curve, prior, burn_in)
  call <- portable_call(match.call(), "degradation_model")
  new_degradation(test, call, draws, draw_seed(), threads)
}

# All of a fit but its draws.
degradation_test <- function(history, course, curve, prior, burn_in, origin = 0,
                             screened = screen_rows(history, course)) {
  curve <- check_choice(curve, names(wear_curves))
  check_that(inherits(prior, "cyclelife_prior"), prior, "from degradation_prior()", "prior")
  check_that(is_number(burn_in) && burn_in >= 0, burn_in, "a time from 0 up", "burn_in")
  model_stress(history)
  data <- history$data
  history <- check_cells(set_aside(screened))
  levels <- tested_levels(history)
  design <- train_designs(history$design, levels$table, levels$cycled, prior)
  terms <- clock_terms(design, levels$table, levels$cycled, "data")
  tested_terms <- Map(take_values, terms, list(TRUE, levels$cycled)[seq_along(terms)])
  check_identified(tested_terms, prior)
  test <- list(
    design = design, data = data, cells = history$names, origin = origin, burn_in = burn_in,
    checkups = !all(history$every_cycle), screened = count_flags(screened$flag), prior = prior,
    units = clock_units(history, origin),
    scale = new_working_scale(history, course, wear_curves[[curve]]$log),
    stress = take_rows(levels$table[design$variables], levels$index[first_rows(history)]),
    tested = stress_levels(levels$table[design$variables])$table, levels = levels$table
  )
  trim <- test$scale$log && test$scale$direction == falls
  test$records <- check_records(cell_records(history, levels$index, test, burn_in, trim), test)
  batch <- if (!is.null(design[["batch"]])) levels$table[[design$batch]]
  batches <- if (!is.null(batch)) sorted_names(batch)
  saturated <- mapply(is_saturated, clock_designs(design), tested_terms)
  test$hierarchy <- new_path_hierarchy(curve, test, tested_terms, batches, prior, saturated)
  test$places <- new_places(test$hierarchy, terms, if (is.null(batch)) NA else match(batch, batches))
  test
}

screen_rows <- function(history, course) {
  screen_history(history, direction = course$direction, size = course$size)
}

new_degradation <- function(test, call, draws, seed, threads, class = NULL) {
  check_count(draws, min = 100, max = 1e6)
  check_memory(64 * draws * length(test$cells), "Lower {.arg draws}.")
  executor <- new_executor(threads, "Sampling")
  test$sudden <- sample_sudden(test, draws, seed, executor)
  fit <- c(list(call = call), test, sample_posterior(test, draws, seed, executor))
  fit$coefficients <- central_coefficients(fit)
  fit$doubts <- c(relationship_doubts(fit), mixing_doubt(fit))
  for (doubt in relationship_doubts(fit)) warn_cyclelife("{doubt}", class = "cyclelife_unsupported")
  for (doubt in mixing_doubt(fit)) warn_cyclelife("{doubt}", class = "cyclelife_convergence")
  new_fit(fit, c(class, "cyclelife_degradation"))
}

# Means for the relationship, so that they still lie on one line, and medians for the rest.
central_coefficients <- function(fit) {
  draws <- posterior_coefficients(fit)
  linear <- seq_along(unlist(lapply(clock_designs(fit$design), `[[`, "columns")))
  replace(apply(draws, 2, stats::median), linear, colMeans(draws)[linear])
}

# The distinct stresses and batches as a `table`, each row's `index` in it, and which were `cycled`.
tested_levels <- function(history) {
  stress <- history_stress(history)
  batch <- history$design[["batch"]]
  if (!is.null(batch)) {
    hint <- "A cell belongs to one batch."
    constant_stress(history$data[batch], history$unit, history$names, "cell", hint)
    stress[[batch]] <- history$data[[batch]]
    check_batches(stress[[batch]], batch)
  }
  levels <- stress_levels(stress)
  counts <- cycling_counts(history)
  gained <- counts > replace(data.table::shift(counts), first_rows(history), 0)
  c(levels, list(cycled = seq_len(nrow(levels$table)) %in% levels$index[gained]))
}

# The work grows with the cube of the batches.
most_batches <- 200

check_batches <- function(values, column) {
  count <- length(unique(values))
  if (count < 2 || count > most_batches) {
    stop_cyclelife(
      "{.code (1 | {column})} takes 2 to {most_batches} batches, and there {?is/are} {count}.",
      i = "Leave the term out: cells have their own effects anyway."
    )
  }
}

# A term with a prior of its own need not be told from the others.
check_identified <- function(terms, prior) {
  for (clock in seq_along(terms)) {
    x <- terms[[clock]]
    free <- is.na(term_priors(x, clock_prefixes[[clock]], prior)$mean)
    check_estimable(cbind(`(Intercept)` = 1, x[, free, drop = FALSE]))
  }
}

# Factors with a term for every level leave nothing to depart from.
is_saturated <- function(design, x) {
  variables <- intersect(design$variables, all.vars(design$formula[[3]]))
  nrow(unique(cbind(1, x))) == ncol(x) + 1 && length(design$levels) == length(variables)
}

most_levels_a_cell <- 30

check_records <- function(records, test) {
  restless <- vapply(records, function(record) length(record$levels) > most_levels_a_cell, NA)
  if (any(restless)) {
    stop_cyclelife(
      "Cell {some_names(test$cells[restless])} has more than {most_levels_a_cell} different
       stresses.",
      i = "Use the set points of {some(test$design$variables)}, or round the measured values."
    )
  }
  times <- unlist(lapply(records, function(record) record$observations[, "time"]))
  if (length(unique(c(times, if (test$scale$start != "free") 0))) < 2) {
    stop_cyclelife(
      "The cells were measured at fewer than two times, so they show no change.",
      i = "Check column {some(test$design$cycle)}{if (test$burn_in > 0) ', and lower `burn_in`'}."
    )
  }
  records
}
