# The design matrix of a model that is linear in its terms.

# Learns the factor levels, and bases such as poly(), from the training rows. A column whose effect
# is known from elsewhere `may_be_constant`.
train_design <- function(design, data, may_be_constant = NULL) {
  data <- formula_data(design, data, design$variables, "data")
  for (column in design$variables) {
    values <- check_complete_column(check_no_stray_text(data, column), column)
    if (length(unique(values)) < 2 && !column %in% may_be_constant) {
      stop_cyclelife(
        "Every cell has the same {some(column)} ({some(values[1])}): there is one stress level.",
        i = "Its effect needs two or more levels. For one condition, write {.code ~ 1} in
             {.fn degradation_model} or {.fn trp}."
      )
    }
  }
  design$terms <- train_terms(design, design$terms, data)
  frame <- term_frame(design, data, drop.unused.levels = TRUE)
  design$levels <- stats::.getXlevels(design$terms, frame)
  design$numeric <- numeric_columns(data, design$variables)
  x <- evaluate_terms(stats::model.matrix(design$terms, frame))
  design$contrasts <- attr(x, "contrasts")
  design$columns <- colnames(x)
  design
}

# The terms' variables that are factors, as code.
factor_variables <- function(design) {
  variables <- term_variables(design$terms)
  variables[vapply(variables, deparse1, "") %in% names(design$levels)]
}

# One row for each row of `data`; a row with a missing value is NA.
design_matrix <- function(design, data, arg = "newdata") {
  data <- formula_data(design, data, design$variables, arg)
  x <- matrix(NA_real_, nrow(data), length(design$columns), dimnames = list(NULL, design$columns))
  known <- which(rowSums(is.na(data)) == 0)
  if (length(known) == 0) {
    return(x)
  }
  frame <- term_frame(design, take_rows(data, known))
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
