# The model's formulas. Its design is that of the main loss, whose `variables` are the stresses of
# all losses. It also has the `batch` and `duty` columns, the `noise`, the design of each further
# loss under its name, and the further columns that are `carried` in a history.

# `further` has the formulas of the further losses, by name.
degradation_history <- function(formula, data, unit, time, checkups, further = list(),
                                duties = NULL, noise = NULL) {
  data <- check_table(data)
  if (is.null(unit)) {
    unit <- names_beside("specimen", names(data))
    data[[unit]] <- seq_len(nrow(data))
  }
  parts <- without_batch(formula)
  if (!is.null(duties)) {
    data <- with_duty_columns(
      data, duties, c(main = parts$formula, further), check_string(unit), time
    )
  }
  history <- as_history(parts$formula, data, unit, "cycle", time, checkups)
  design <- history$design
  if (!is.null(duties)) design$duty <- "duty"
  if (!is.null(parts$batch)) {
    check_vector_columns(check_columns(data, parts$batch), parts$batch)
    check_complete_column(data, parts$batch)
    if (groups_cells(data, parts$batch, unit)) design$batch <- parts$batch
  }
  for (loss in names(Filter(Negate(is.null), further))) {
    design[[loss]] <- usage_design(further[[loss]], loss, data, design)
    data <- with_idle_stresses(data, design, design[[loss]])
    design$variables <- union(design$variables, design[[loss]]$variables)
    design$logical <- c(design[["logical"]], design[[loss]][["logical"]])
    design$measures[names(design[[loss]]$measures)] <- design[[loss]]$measures
  }
  unchecked <- setdiff(c(design$variables, design$batch), history$design$variables)
  warn_lookalike_labels(data, unchecked)
  if (!is.null(noise)) check_noise_column(data, check_string(noise))
  design$carried <- c(unname(usage_clocks(design)), design$batch, design[["duty"]], noise)
  if (length(design$carried) > 0) history <- new_history(design, data)
  if (!is.null(noise)) history$design$noise <- new_noise(history, noise)
  history
}

# A batch for each cell would fit the cells' own effects a second time.
groups_cells <- function(data, batch, unit) {
  pairs <- stress_levels(data[unique(c(batch, unit))])$table
  if (anyDuplicated(pairs[[batch]]) || anyDuplicated(pairs[[unit]])) {
    return(TRUE)
  }
  warn_cyclelife(
    "The term {.code (1 | {batch})} is left out, as each of its groups is a single cell.",
    i = "Cells have their own effects anyway. Such a term is for batches of several cells."
  )
  FALSE
}

without_batch <- function(formula) {
  if (missing(formula) || !rlang::is_formula(formula, lhs = TRUE)) {
    return(list(formula = if (!missing(formula)) formula))
  }
  bars <- Filter(function(leaf) rlang::is_call(leaf, "|"), formula_leaves(formula[[3]]))
  if (length(bars) == 0) {
    return(list(formula = formula))
  }
  bar <- bars[[1]]
  rest <- drop_term(formula[[3]], call("(", bar))
  simple <- identical(bar[[2]], 1) && is.name(bar[[3]]) && !identical(rest, formula[[3]])
  if (length(bars) > 1 || !simple) {
    stop_cyclelife(
      "This model does not understand the term {.code {deparse1(bars[[length(bars)]])}}.",
      i = "It takes one term of the form {.code + (1 | batch)}. Cells have their effects anyway."
    )
  }
  formula[[3]] <- rest
  list(formula = formula, batch = as.character(bar[[3]]))
}

# The design of a loss on a clock of usage, whose formula is the argument `loss`.
usage_design <- function(formula, loss, data, design) {
  named <- rlang::is_formula(formula, lhs = TRUE) && is.name(formula[[2]])
  check_that(named, formula, "a formula with a clock's column on its left, such as efc ~ dod", loss)
  clock <- as.character(formula[[2]])
  if (clock == design$cycle) {
    stop_cyclelife(
      "{.arg {loss}} needs a clock of its own, but {some(clock)} is the main clock.",
      i = "Name the calendar's column in {.arg time}."
    )
  }
  check_times(check_columns(data, clock), clock)
  check_complete_column(data, clock)
  offered <- setdiff(names(data), c(design$cycle, design$batch, design$responses))
  if (!"." %in% all.vars(formula)) offered <- names(data)
  new_design(formula, data[offered], design$unit, clock)
}

# A stored cell has no depth of discharge, so whatever its rows say of it is replaced.
with_idle_stresses <- function(data, design, usage) {
  count <- clock_values(data, usage$cycle)
  if (all(count == 0)) {
    stop_cyclelife("Column {some(usage$cycle)} is 0 throughout: no cell was cycled.")
  }
  cells <- row_units(data, design$unit)
  idle <- !cells %in% cells[count > 0]
  for (column in setdiff(usage$variables, design$variables)) {
    values <- data[[column]]
    if (anyNA(values[idle])) values[idle & is.na(values)] <- sorted_names(values[!idle])[[1]]
    data[[column]] <- values
  }
  data
}

# `active` says at which of the `levels` each loss's clock ran.
train_designs <- function(design, levels, active, prior) {
  informed <- prior$coefficients$term
  known <- function(loss) {
    prefix <- loss_prefix(loss)
    terms <- substring(informed[startsWith(informed, prefix)], nchar(prefix) + 1)
    unlist(lapply(terms, function(term) all.vars(value_or_name(term))))
  }
  of_others <- setdiff(design$variables, all.vars(design$formula[[3]]))
  design <- train_design(design, levels, may_be_constant = c(known("main"), of_others))
  for (loss in names(usage_clocks(design))) {
    design[[loss]] <- train_design(design[[loss]], take_rows(levels, active[, loss]), known(loss))
  }
  terms <- unlist(lapply(loss_coefficients(design), `[`, -1), use.names = FALSE)
  if (!all(informed %in% terms)) {
    stop_cyclelife(
      "{.arg prior} is for {some(setdiff(informed, terms))}, which is no term of this model.",
      i = if (length(terms) > 0) "Its terms are {some(terms, 12)}."
    )
  }
  design
}

value_or_name <- function(text) tryCatch(str2lang(text), error = function(error) as.name(text))

# The names of each loss's coefficients, with the intercept first.
loss_coefficients <- function(design) {
  designs <- loss_designs(design)
  Map(function(design, loss) paste0(loss_prefix(loss), design$columns), designs, names(designs))
}

# Each loss's terms for the rows of `stress`, without the intercept. `active` has a column for each
# loss. Where it is FALSE the loss's stresses do not matter, and are not read.
loss_terms <- function(design, stress, active = TRUE, arg = "newdata") {
  designs <- loss_designs(design)
  active <- matrix(active, nrow(stress), length(designs))
  Map(function(design, k) {
    design$variables <- intersect(design$variables, all.vars(design$formula[[3]]))
    columns <- design$columns
    x <- matrix(NA_real_, nrow(stress), length(columns), dimnames = list(NULL, columns))
    rows <- active[, k]
    if (k == 1 || any(rows)) x[rows, ] <- design_matrix(design, take_rows(stress, rows), arg)
    x[, -1, drop = FALSE]
  }, designs, seq_along(designs))
}

active_terms <- function(terms, active) {
  Map(function(x, k) x[active[, k], , drop = FALSE], terms, seq_along(terms))
}

# The arguments of degradation_model() that give the further losses, for a refit.
further_formulas <- function(design) lapply(loss_designs(design)[-1], refit_formula)

# The user's formula, with its batch.
whole_formula <- function(formula, design) {
  if (!is.null(design[["batch"]])) {
    formula[[3]] <- call("+", formula[[3]], call("(", call("|", 1, as.name(design$batch))))
  }
  formula
}

# The stresses in the formula of loss `k`.
loss_variables <- function(design, k) {
  intersect(design$variables, all.vars(loss_designs(design)[[k]]$formula[[3]]))
}
