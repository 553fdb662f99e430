# A design remembers a formula's columns and factor levels, but not the environment that it was
# written in, which would drag the caller's data into a saved fit.

new_design <- function(formula, data, exclude = character()) {
  check_given(formula, "Give a formula, such as capacity_ah / nominal_ah ~ discharge_c.")
  check_that(
    rlang::is_formula(formula, lhs = TRUE), formula,
    "a two-sided formula, such as capacity_ah ~ discharge_c", "formula"
  )
  formula <- detach_formula(formula, names(data))
  check_columns(data, setdiff(all.vars(formula), "."))
  terms <- stats::terms(formula, data = data[setdiff(names(data), exclude)], simplify = TRUE)
  if (attr(terms, "intercept") == 0 || !is.null(attr(terms, "offset"))) {
    stop_cyclelife("{.arg formula} must keep its intercept, and can have no offset.")
  }
  labels <- attr(terms, "term.labels")
  terms <- stats::terms(stats::reformulate(c("1", labels), env = topenv()))
  formula[[3]] <- if (length(labels) > 0) stats::reformulate(labels)[[2]] else 1
  list(formula = formula, terms = terms, variables = all.vars(terms))
}

# Writes single numbers from the caller's environment, such as a nominal capacity, into the formula.
detach_formula <- function(formula, columns) {
  outside <- setdiff(all.vars(formula), c(columns, "."))
  values <- lapply(stats::setNames(nm = outside), get0, envir = environment(formula) %||% baseenv())
  expression <- do.call(substitute, list(formula[1:3], Filter(is_number, values)))
  rlang::new_formula(expression[[2]], expression[[3]], env = topenv())
}

response_label <- function(design) deparse1(design$formula[[2]])

response_columns <- function(design) all.vars(design$formula[[2]])

response_values <- function(design, data, arg = "data") {
  columns <- response_columns(design)
  check_columns(data, columns, arg)
  numbers <- lapply(stats::setNames(nm = columns), check_numeric_column, data = data)
  values <- evaluate_terms(eval(design$formula[[2]], numbers, topenv()))
  if (!is.numeric(values) || length(values) != nrow(data)) {
    stop_cyclelife("{.code {response_label(design)}} must give one number for each row.")
  }
  as.numeric(values)
}

# Values such as log(-1) are reported by the callers, which know the row.
evaluate_terms <- function(code) {
  tryCatch(suppressWarnings(code), error = function(error) {
    if (inherits(error, "cyclelife_error")) stop(error)
    stop_cyclelife("The formula cannot be evaluated: {conditionMessage(error)}")
  })
}

# Learns the factor levels, and bases such as poly(), from the training rows.
train_design <- function(design, data) {
  for (column in design$variables) {
    values <- check_complete_column(check_no_stray_text(data, column), column)
    if (length(unique(values)) < 2) {
      stop_cyclelife(
        "Every cell has the same {some(column)} ({some(values[1])}): there is one stress level.",
        i = "Its effect needs two or more levels. For one condition, write {.code ~ 1} in
             {.fn htrp} or {.fn trp}."
      )
    }
  }
  frame <- evaluate_terms(
    stats::model.frame(design$terms, data, na.action = stats::na.pass, drop.unused.levels = TRUE)
  )
  design$terms <- attr(frame, "terms")
  design$levels <- stats::.getXlevels(design$terms, frame)
  design$numeric <- Filter(function(column) is.numeric(data[[column]]), design$variables)
  x <- evaluate_terms(stats::model.matrix(design$terms, frame))
  design$contrasts <- attr(x, "contrasts")
  design$columns <- colnames(x)
  design
}

# One row for each row of `data`; a row with a missing value is NA.
design_matrix <- function(design, data, arg = "newdata") {
  check_columns(data, design$variables, arg)
  data <- data[design$variables]
  for (column in design$numeric) data[[column]] <- check_numeric_column(data, column)
  x <- matrix(NA_real_, nrow(data), length(design$columns), dimnames = list(NULL, design$columns))
  known <- which(rowSums(is.na(data)) == 0)
  if (length(known) == 0) {
    return(x)
  }
  frame <- evaluate_terms(
    stats::model.frame(design$terms, data[known, , drop = FALSE], na.action = stats::na.pass)
  )
  for (term in names(design$levels)) {
    frame[[term]] <- known_factor(frame[[term]], design$levels[[term]], term)
  }
  x[known, ] <- evaluate_terms(stats::model.matrix(design$terms, frame, design$contrasts))
  broken <- which(!is.finite(x[known, , drop = FALSE]), arr.ind = TRUE)
  if (nrow(broken) > 0) {
    stop_cyclelife(
      "{.code {colnames(x)[broken[1, 2]]}} is not finite where
       {stress_labels(data[known[broken[1, 1]], , drop = FALSE])}.",
      i = "Correct that value in {.arg {arg}}, or change the term."
    )
  }
  x
}

known_factor <- function(values, levels, term) {
  unseen <- setdiff(as.character(values), levels)
  if (length(unseen) > 0) {
    stop_cyclelife(
      "{.code {term}} has the level {some(unseen)}, which the fit has not seen.",
      i = "The levels that it knows are {some(levels, 10)}."
    )
  }
  factor(as.character(values), levels)
}

check_estimable <- function(x) {
  decomposition <- qr(x %*% standardiser(x))
  if (decomposition$rank < ncol(x)) {
    stop_cyclelife(
      "The stress levels cannot tell {.code {colnames(x)[-decomposition$pivot[seq_len(
       decomposition$rank)]]}} from the other terms.",
      i = "Remove a term from the formula, or add cells at other levels."
    )
  }
  x
}

# The matrix that centres and scales a design matrix whose first column is the intercept.
standardiser <- function(x) {
  centre <- colMeans(x)
  spread <- sqrt(colMeans(sweep(x, 2, centre)^2))
  spread[spread <= 1e-12 * abs(centre)] <- 1
  transform <- diag(1 / spread, ncol(x))
  transform[1, -1] <- -centre[-1] / spread[-1]
  transform
}

sum_formula <- function(left, terms) {
  rlang::new_formula(left, Reduce(function(x, y) call("+", x, y), terms), topenv())
}
