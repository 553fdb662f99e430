# A table with one row for each cell, as the models of early life read it.

# The `design`, and for the `rows` of `data` that have a response, the features `x` and the
# response `y`. Rows come in the order of their values, so that the data's order does not matter.
# A model of `lives` needs them positive, takes `censored` ones, and fills in features itself.
feature_table <- function(formula, data, fewest, unit = "cell", cycle = "cycle", lives = FALSE,
                          group = NULL) {
  data <- check_table(data)
  hidden <- if (rlang::is_formula(formula)) setdiff(c(group, window_column), all.vars(formula))
  design <- new_design(formula, data[setdiff(names(data), hidden)], unit, cycle)
  design$window <- table_windows(data)
  if (!lives || !is_surv_call(design$formula[[2]])) design <- train_response(design, data)
  data <- in_trained_units(design, data)
  y <- known_response(design, data, positive = lives)
  rows <- which(!is.na(y))
  if (length(rows) < fewest) {
    stop_cyclelife(
      "The model needs {fewest} rows with a known response, and there are {length(rows)}."
    )
  }
  design <- train_features(design, take_rows(data, rows))
  x <- feature_matrix(design, data, "data")[rows, , drop = FALSE]
  if (!lives) x <- fill_features(x)
  censored <- response_lives(design, data)$censored[rows]
  sorted <- do.call(order, c(unname(asplit(x, 2)), list(y[rows], censored, method = "radix")))
  table <- list(
    design = design, x = x[sorted, , drop = FALSE], y = y[rows][sorted], rows = rows[sorted],
    data = model_columns(design, data, group)
  )
  if (lives) table$censored <- censored[sorted]
  table
}

model_columns <- function(design, data, more = NULL) {
  data[intersect(names(data), c(design$unit, response_columns(design), design$variables, more))]
}

known_response <- function(design, data, arg = "data", positive = FALSE) {
  y <- response_lives(design, data, arg)$life
  broken <- which(is.infinite(y) | (positive & y <= 0))
  if (length(broken) > 0) {
    stop_cyclelife(
      "{.code {response_label(design)}} must be finite{if (positive) ' and positive' else ''}, and
       is not in {name_rows(data, broken, design$unit)}.",
      i = "Correct it, or set it to NA."
    )
  }
  if (anyNA(y)) {
    warn_cyclelife(
      "{.code {response_label(design)}} is not known in {name_rows(data, is.na(y), design$unit)}.",
      i = "Only the other {counted(sum(!is.na(y)), 'row')} can be used.",
      i = "If the longest lives are the unknown ones, predictions will be too short;
           {.fn early_life} takes {.code survival::Surv(life, failed)}."
    )
  }
  y
}

stop_infinite <- function(feature, data, rows, unit, arg) {
  stop_cyclelife(
    "Feature {some(feature)} is infinite in {name_rows(data, rows, unit)}.",
    i = "Correct it in {.arg {arg}}, or set it to NA."
  )
}

# Keeps the terms that vary, and learns their factor levels. The models find interactions
# themselves, so a formula only lists features.
train_features <- function(design, data) {
  data <- formula_data(design, data, design$variables, "data")
  check_no_stray_text(data, design$variables)
  design$terms <- train_terms(design, design$terms, data)
  frame <- term_frame(design, data)
  constant <- vapply(frame, function(x) length(unique(x[!is.na(x)])) < 2, NA)
  if (all(constant)) stop_cyclelife("{.arg formula} has no feature that varies.")
  if (any(constant)) {
    warn_cyclelife("Feature {some(names(frame)[constant])} is constant or all NA, and is not used.")
  }
  frame <- frame[!constant]
  kept <- term_variables(design$terms)[!constant]
  design$terms <- structure(
    stats::terms(sum_formula(NULL, kept)),
    predvars = attr(design$terms, "predvars")[c(TRUE, !constant)]
  )
  design$variables <- columns_of(kept, data)
  design$numeric <- numeric_columns(data, design$variables)
  design$features <- names(frame)
  design$levels <- lapply(Filter(function(x) is.factor(x) || is.character(x), frame), function(x) {
    if (is.factor(x)) levels(droplevels(x)) else sorted_names(x)
  })
  design$ordered <- names(Filter(is.ordered, frame))
  design
}

# A column for each number or ordered factor, and one for each level of another factor.
# Each column has the name of its feature.
feature_matrix <- function(design, data, arg = "newdata") {
  frame <- term_frame(design, formula_data(design, data, design$variables, arg))
  blocks <- Map(function(values, name) {
    levels <- design$levels[[name]]
    if (!is.null(levels)) {
      known_factor(values[!is.na(values)], levels, name)
      values <- match(as.character(values), levels)
      if (!name %in% design$ordered) values <- outer(values, seq_along(levels), "==")
    }
    matrix(
      as.numeric(values), nrow(data), NCOL(values), dimnames = list(NULL, rep(name, NCOL(values)))
    )
  }, frame, design$features)
  x <- do.call(cbind, unname(blocks))
  infinite <- which(is.infinite(x), arr.ind = TRUE)
  if (nrow(infinite) > 0) {
    column <- infinite[1, 2]
    stop_infinite(colnames(x)[[column]], data, is.infinite(x[, column]), design$unit, arg)
  }
  x
}

fill_features <- function(x) {
  gaps <- which(colSums(is.na(x)) > 0)
  if (length(gaps) > 0) {
    warn_cyclelife(
      "Feature {some(unique(colnames(x)[gaps]))} is NA in
       {counted(sum(rowSums(is.na(x)) > 0), 'training row')}.",
      i = "The feature's median stands in for training. In prediction, such a row gives NA."
    )
  }
  with_medians(x)
}

# A column without any value becomes 0.
with_medians <- function(x) {
  for (column in which(colSums(is.na(x)) > 0)) {
    gaps <- is.na(x[, column])
    x[gaps, column] <- if (all(gaps)) 0 else stats::median(x[!gaps, column])
  }
  x
}

# The rows of `newdata` that are `known`, and their features `x`. With `partial`, one feature is
# enough.
new_features <- function(design, newdata, partial = FALSE) {
  x <- feature_matrix(design, check_window(design, check_table(newdata, allow_empty = TRUE)))
  known <- rowSums(is.na(x)) < if (partial) ncol(x) else 1
  list(x = x[known, , drop = FALSE], known = known)
}

# Where the training rows are in the data: which rows are `known`, and their `order` in the fit.
training_rows <- function(fit) {
  list(known = seq_len(nrow(fit$data)) %in% fit$rows, order = order(fit$rows))
}

warn_unusable <- function(data, rows, unit) {
  if (any(rows)) {
    warn_cyclelife("A feature is NA in {name_rows(data, rows, unit)}, which is therefore not used.")
  }
}

# Features this many times their training range outside it are most likely in another unit.
far_outside <- 10

# `x` and `seen` are new and training features, with a column for each.
warn_other_scale <- function(x, seen) {
  if (nrow(x) == 0) {
    return(invisible())
  }
  ends <- apply(seen, 2, range, na.rm = TRUE)
  usual <- apply(x, 2, stats::median, na.rm = TRUE)
  distance <- pmax(ends[1, ] - usual, usual - ends[2, ])
  far <- which(distance > far_outside * (ends[2, ] - ends[1, ]))
  if (length(far) > 0) warn_other_unit(colnames(x)[far[[1]]], usual[far[[1]]], ends[, far[[1]]])
}

warn_other_unit <- function(name, usual, seen) {
  warn_cyclelife(
    "{.code {name}} is about {format_number(usual, 3)}, but ran from {format_number(seen[[1]], 3)}
     to {format_number(seen[[2]], 3)} in the fit.",
    i = "Check its unit. The prediction is not to be trusted.", class = "cyclelife_shift"
  )
}
