# The formula and the arguments that conformal() hands to a fitter of any package.

# The right side is the fitter's to interpret, so only its dot is expanded. `parameters` are the
# names that a nonlinear fitter estimates.
fitter_design <- function(formula, data, unit, cycle, parameters) {
  design <- open_design(formula, data, unit, cycle, as.character(parameters))
  complete <- if ("." %in% all.vars(formula[[3]])) spell_out else with_variables
  hidden <- setdiff(window_column, all.vars(formula))
  design <- train_response(complete(design, data[setdiff(names(data), hidden)]), data)
  design$window <- table_windows(data)
  data <- in_trained_units(design, data)
  design$numeric <- numeric_columns(data, design$variables)
  env <- formula_environment(design)
  for (leaf in ordinary_leaves(design, data, env)) frozen_term(leaf, data, env)
  design
}

# The leaves that are plain functions of the columns, unlike a smooth or a term with parameters.
ordinary_leaves <- function(design, data, env) {
  Filter(function(leaf) {
    value <- if (is.call(leaf) && !is_special_term(leaf, design$scope)) {
      value_or_null(leaf, data, env)
    }
    !is.null(value) && is.atomic(value) && NROW(value) == nrow(data)
  }, formula_leaves(design$formula[[3]]))
}

# The formula with the summaries of a model's own training rows written in. The fitter keeps track
# of the outermost bases, as lm() does.
fitter_formula <- function(design, data) {
  formula <- refit_formula(design)
  freeze <- function(code) {
    if (!rlang::is_call(code, formula_operators)) {
      return(freeze_term(code, data, environment(formula), basis = FALSE))
    }
    as.call(c(code[[1]], lapply(as.list(code)[-1], freeze)))
  }
  if (any(vapply(formula_leaves(formula[[3]]), is.call, NA))) formula[[3]] <- freeze(formula[[3]])
  formula
}

# A fitter that lists such a term among its covariates has not understood it. lm() and coxph() do
# the same for the two that they know.
check_terms_understood <- function(model, design) {
  covariates <- tryCatch(names(attr(stats::terms(model), "dataClasses")), error = function(e) NULL)
  for (leaf in formula_leaves(design$formula[[3]])) {
    special <- is_special_term(leaf, design$scope) && !rlang::is_call(leaf, c("offset", "strata"))
    if (special && deparse1(leaf) %in% covariates) stop_special_term(leaf)
  }
  model
}

row_arguments <- c("weights", "case.weights", "offset", "subset")

# The values of the dots. As in lm(), those with a value for each row may name a column.
fitter_arguments <- function(quosures, data) {
  Map(function(quosure, name) {
    if (!name %in% row_arguments) {
      return(rlang::eval_tidy(quosure))
    }
    value <- plain_vector(evaluate_terms(rlang::eval_tidy(quosure, data)))
    check_that(is.null(value) || NROW(value) == nrow(data), value, "a value for each row", name)
  }, quosures, rlang::names2(quosures))
}

argument_rows <- function(arguments, rows) {
  own <- rlang::names2(arguments) %in% row_arguments
  replace(arguments, own, lapply(arguments[own], take_values, rows))
}
