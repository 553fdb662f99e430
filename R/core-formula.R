# A design is a formula as a fit keeps it, in plain values:
# * `formula`, with its dot spelt out, and the `terms` of its right side;
# * the columns that its sides use, `responses` and `variables`, with their `measures`, and
#   those of the latter that are `logical`;
# * its `scope`;
# * `unit` and `cycle`, which name the columns of the cell and of the clock;
# * `checkups`, if the user has said whether the rows are those.
# Training adds what the terms learn from the rows: the `response` as code, factor levels and bases.

new_design <- function(formula, data, unit = NULL, clock = NULL) {
  design <- open_design(formula, data, unit, clock)
  for (leaf in formula_leaves(formula[[3]])) {
    if (is_special_term(leaf, design$scope)) stop_special_term(leaf)
  }
  spell_out(design, data)
}

# The same, with the right side as it was written, for another package to interpret. Its
# `parameters` are names that are neither columns nor values. NULL means that the model has none.
open_design <- function(formula, data, unit = NULL, clock = NULL, parameters = NULL) {
  check_given(formula, "Give a formula, such as capacity_ah / nominal_ah ~ discharge_c.")
  wanted <- "a two-sided formula, such as capacity_ah ~ discharge_c"
  check_that(rlang::is_formula(formula, lhs = TRUE), formula, wanted, "formula")
  env <- environment(formula) %||% globalenv()
  pieces <- c(formula[[2]], formula_leaves(formula[[3]]))
  found <- lapply(pieces, free_names)
  gather <- function(kind) unique(as.character(unlist(lapply(found, `[[`, kind))))
  outside <- setdiff(gather("variables"), c(names(data), parameters))
  check_columns(data, Filter(function(name) !is_constant(name, env, nrow(data)), outside))
  for (names in lapply(if (is.null(parameters)) found else found[1], `[[`, "variables")) {
    if (!any(names %in% names(data))) check_columns(data, names)
  }
  # Single numbers, such as a nominal capacity, are written in, so that the fit shows them.
  numbers <- Filter(is_number, mget(outside, env, inherits = TRUE))
  written <- do.call(substitute, list(formula[1:3], numbers))
  scope <- new_scope(
    list(variables = setdiff(outside, names(numbers)), functions = gather("functions")), env
  )
  list(
    formula = rlang::new_formula(written[[2]], written[[3]], globalenv()), scope = scope,
    unit = unit, cycle = clock, responses = columns_of(pieces[1], data)
  )
}

# A value for each row can only come from a column, as it could not follow `newdata`.
is_constant <- function(name, env, rows) {
  exists(name, env) && (rows < 2 || NROW(get(name, env)) != rows)
}

columns_of <- function(pieces, data) {
  names <- lapply(pieces, function(code) intersect(all.vars(code), free_names(code)$variables))
  intersect(as.character(unlist(names)), names(data))
}

with_variables <- function(design, data) {
  pieces <- formula_leaves(design$formula[[3]])
  design$variables <- columns_of(pieces, data)
  columns <- c(design$responses, design$variables)
  check_vector_columns(check_columns(data, columns), columns)
  design$measures <- column_measures(data, union(columns, intersect(design$cycle, names(data))))
  flags <- Filter(function(x) is.logical(x) && !all(is.na(x)), data[design$variables])
  design$logical <- if (length(flags) > 0) names(flags)
  for (piece in Filter(is.call, c(design$formula[[2]], pieces))) {
    check_term_units(piece, design$measures)
  }
  design
}

# Expands the dot, and drops the terms that are removed. The dot leaves out the cell and the clock,
# and the bounds from observed_life(), which would give a life away.
spell_out <- function(design, data) {
  offered <- data[setdiff(names(data), c(design$unit, design$cycle, "life_lower", "life_upper"))]
  terms <- evaluate_terms(stats::terms(design$formula, data = offered, simplify = TRUE))
  if (attr(terms, "intercept") == 0) stop_cyclelife("{.arg formula} must keep its intercept.")
  labels <- attr(terms, "term.labels")
  # A label loses the brackets that keep a bar from taking in the terms beside it.
  kept <- lapply(lapply(labels, str2lang), function(term) {
    if (rlang::is_call(term, c("|", "||"))) call("(", term) else term
  })
  offsets <- term_variables(terms)[attr(terms, "offset")]
  design$terms <- stats::terms(sum_formula(NULL, c(1, kept)))
  design$formula[[3]] <- sum_formula(NULL, c(if (length(kept) == 0) 1, kept, offsets))[[2]]
  with_variables(design, data)
}

term_variables <- function(terms) as.list(attr(terms, "variables"))[-1]

# The formula that fits the same model again, to other rows.
refit_formula <- function(design) {
  formula <- design$formula
  formula[[2]] <- response_code(design)
  with_scope(formula, design)
}

# The `columns` of `data`, checked and in the design's units.
formula_data <- function(design, data, columns, arg) {
  data <- check_columns(data, columns, arg)[columns]
  data <- in_trained_units(design, check_vector_columns(plain_columns(data), columns))
  for (column in intersect(columns, design$numeric)) {
    data[[column]] <- check_numeric_column(data, column)
  }
  data
}

# Learns the constants and bases of `terms` from the training rows.
train_terms <- function(design, terms, data) {
  env <- formula_environment(design)
  frozen <- lapply(term_variables(terms), frozen_term, data, env)
  attr(terms, "predvars") <- as.call(c(quote(list), frozen))
  terms
}

term_frame <- function(design, data, ...) {
  # poly() takes a single second value for its degree, so one row is evaluated as two.
  rows <- if (nrow(data) == 1) take_rows(data, c(1, 1)) else data
  frame <- evaluate_terms(
    stats::model.frame(with_scope(design$terms, design), rows, na.action = stats::na.pass, ...)
  )
  if (nrow(data) == 1) frame[1, , drop = FALSE] else frame
}

numeric_columns <- function(data, columns) Filter(function(x) is.numeric(data[[x]]), columns)

response_label <- function(design) deparse1(design$formula[[2]])

# A fit of format 1 has only its formula.
response_columns <- function(design) design[["responses"]] %||% all.vars(design$formula[[2]])

response_code <- function(design) design[["response"]] %||% design$formula[[2]]

# The left side may use the other rows of its own cell, as when it divides by the first of them.
train_response <- function(design, data) {
  if (is_surv_call(design$formula[[2]])) stop_censored(response_label(design))
  cells <- if (isTRUE(design$unit %in% names(data))) data[[design$unit]] else seq_len(nrow(data))
  design$response <- with_response_columns(design, data, "data", function(columns) {
    frozen_term(design$formula[[2]], columns, formula_environment(design), cells)
  })
  design
}

is_surv_call <- function(code) rlang::is_call(code, "Surv")

# The `life` of each row, and whether it is `censored`, for a left side of Surv(life, failed).
surv_lives <- function(design, data, arg) {
  lives <- with_response_columns(design, data, arg, function(columns) {
    # read.csv() leaves Python's True and False as text.
    spelt <- vapply(
      columns, function(x) is.character(x) && identical(is.na(as.logical(x)), is.na(x)), NA
    )
    columns[spelt] <- lapply(columns[spelt], as.logical)
    env <- rlang::env(formula_environment(design), Surv = survival::Surv)
    evaluate_terms(eval(design$formula[[2]], columns, env))
  })
  if (!identical(attr(lives, "type"), "right")) {
    stop_cyclelife(
      "This model takes right-censored lives only, and {.code {response_label(design)}} is not.",
      i = "Write {.code survival::Surv(life, failed)}, with {.code failed} logical, or 0 and 1."
    )
  }
  lives <- unname(unclass(lives))
  list(life = replace(lives[, 1], is.na(lives[, 2]), NA), censored = lives[, 2] %in% 0)
}

# The life of an unfinished cell is not known, and is NA here.
response_values <- function(design, data, arg = "data") {
  if (is_surv_call(design$formula[[2]])) {
    lives <- surv_lives(design, data, arg)
    return(replace(lives$life, lives$censored, NA))
  }
  with_response_columns(design, data, arg, function(columns) {
    values <- evaluate_terms(eval(response_code(design), columns, formula_environment(design)))
    numbers <- is.numeric(values) || inherits(values, "difftime") || all(is.na(values))
    if (!numbers || length(values) != nrow(data)) {
      stop_cyclelife("{.code {response_label(design)}} must give one number for each row.")
    }
    as.numeric(values)
  })
}

# Calls `use` on the left side's columns. If that fails, a column of text is the likely cause.
with_response_columns <- function(design, data, arg, use) {
  columns <- formula_data(design, data, response_columns(design), arg)
  measured <- setdiff(names(columns), design$unit)
  for (column in measured) {
    if (all(is.na(columns[[column]]))) columns[[column]] <- rep(NA_real_, nrow(columns))
  }
  blame_text <- function(...) {
    text <- Filter(function(x) is.character(x) || is.factor(x), columns[measured])
    for (column in names(text)) check_numeric_column(text, column)
  }
  values <- withCallingHandlers(use(columns), cyclelife_error = blame_text)
  # Arithmetic on a factor gives NA, and no error.
  if (is.atomic(values) && all(is.na(values))) blame_text()
  values
}

sum_formula <- function(left, terms) {
  rlang::new_formula(left, Reduce(function(x, y) call("+", x, y), terms), globalenv())
}
