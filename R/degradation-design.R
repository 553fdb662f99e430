# The model's formulas. Its design is that of the main clock, whose `variables` are the stresses of
# both clocks. It also has the `batch` column, the design for `cycling`, and the further columns
# that are `carried` in a history.

degradation_history <- function(formula, data, cycling, unit, time, checkups) {
  data <- check_table(data)
  if (is.null(unit)) {
    unit <- names_beside("specimen", names(data))
    data[[unit]] <- seq_len(nrow(data))
  }
  parts <- without_batch(formula)
  history <- as_history(parts$formula, data, unit, "cycle", time, checkups)
  design <- history$design
  if (!is.null(parts$batch)) {
    check_vector_columns(check_columns(data, parts$batch), parts$batch)
    check_complete_column(data, design$batch <- parts$batch)
  }
  if (!is.null(cycling)) {
    design$cycling <- cycling_design(cycling, data, design)
    data <- with_idle_stresses(data, design)
    design$variables <- union(design$variables, design$cycling$variables)
    design$measures[names(design$cycling$measures)] <- design$cycling$measures
  }
  design$carried <- c(design[["cycling"]]$cycle, design$batch)
  if (length(design$carried) == 0) history else new_history(design, data)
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

cycling_design <- function(cycling, data, design) {
  named <- rlang::is_formula(cycling, lhs = TRUE) && is.name(cycling[[2]])
  wanted <- "a formula with a clock's column on its left, such as efc ~ dod"
  check_that(named, cycling, wanted, "cycling")
  clock <- as.character(cycling[[2]])
  if (clock == design$cycle) {
    stop_cyclelife(
      "{.arg cycling} needs a clock of its own, but {some(clock)} is the main clock.",
      i = "Name the calendar's column in {.arg time}."
    )
  }
  check_times(check_columns(data, clock), clock)
  check_complete_column(data, clock)
  offered <- setdiff(names(data), c(design$cycle, design$batch, design$responses))
  if (!"." %in% all.vars(cycling)) offered <- names(data)
  new_design(cycling, data[offered], design$unit, clock)
}

# A stored cell has no depth of discharge, so whatever its rows say of it is replaced.
with_idle_stresses <- function(data, design) {
  count <- clock_values(data, design$cycling$cycle)
  if (all(count == 0)) {
    stop_cyclelife("Column {some(design$cycling$cycle)} is 0 throughout: no cell was cycled.")
  }
  cells <- row_units(data, design$unit)
  idle <- !cells %in% cells[count > 0]
  for (column in setdiff(design$cycling$variables, design$variables)) {
    values <- data[[column]]
    if (anyNA(values[idle])) values[idle & is.na(values)] <- sorted_names(values[!idle])[[1]]
    data[[column]] <- values
  }
  data
}

clock_designs <- function(design) c(list(design), if (has_cycling(design)) list(design$cycling))

# The names of a clock's coefficients begin with this.
clock_prefixes <- c("", "cycling:")

# `cycled` says at which of the `levels` a cell was cycled.
train_designs <- function(design, levels, cycled, prior) {
  informed <- prior$coefficients$term
  known <- function(prefix) {
    terms <- substring(informed[startsWith(informed, prefix)], nchar(prefix) + 1)
    unlist(lapply(terms, function(term) all.vars(value_or_name(term))))
  }
  only_cycling <- setdiff(design$variables, all.vars(design$formula[[3]]))
  design <- train_design(design, levels, may_be_constant = c(known(""), only_cycling))
  if (has_cycling(design)) {
    design$cycling <- train_design(
      design$cycling, take_rows(levels, cycled), may_be_constant = known(clock_prefixes[[2]])
    )
  }
  terms <- unlist(Map(function(design, prefix) {
    paste0(prefix, design$columns[-1], recycle0 = TRUE)
  }, clock_designs(design), clock_prefixes[seq_along(clock_designs(design))]))
  if (!all(informed %in% terms)) {
    stop_cyclelife(
      "{.arg prior} is for {some(setdiff(informed, terms))}, which is no term of this model.",
      i = if (length(terms) > 0) "Its terms are {some(terms, 12)}."
    )
  }
  design
}

value_or_name <- function(text) tryCatch(str2lang(text), error = function(error) as.name(text))

# Each clock's terms for the rows of `stress`, without the intercept. Where `cycled` is FALSE, those
# of cycling do not matter, and are not read.
clock_terms <- function(design, stress, cycled = TRUE, arg = "newdata") {
  main <- design
  if (has_cycling(design)) main$variables <- intersect(main$variables, all.vars(main$formula[[3]]))
  terms <- list(design_matrix(main, stress, arg))
  if (has_cycling(design)) {
    cycled <- rep_len(cycled, nrow(stress))
    columns <- design$cycling$columns
    terms[[2]] <- matrix(NA_real_, nrow(stress), length(columns), dimnames = list(NULL, columns))
    if (any(cycled)) {
      terms[[2]][cycled, ] <- design_matrix(design$cycling, take_rows(stress, cycled), arg)
    }
  }
  lapply(terms, function(x) x[, -1, drop = FALSE])
}

# The user's formula, with its batch.
whole_formula <- function(formula, design) {
  if (!is.null(design[["batch"]])) {
    formula[[3]] <- call("+", formula[[3]], call("(", call("|", 1, as.name(design$batch))))
  }
  formula
}
