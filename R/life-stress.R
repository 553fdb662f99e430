# Stress terms, and points in their space, for the models that allow a lack of fit.

# What is known of a term because of the `transform` that makes it: its `unit`, what its coefficient
# is called and measured in, and the name of its `axis`. A law does not bend sooner because a test's
# levels lie close together, so a lack of fit varies over at least a `least_span`. The transform
# is recognised by its values at some `probes`, in a column that counts from one of the `origins`.
known_terms <- function() {
  list(list(
    transform = arrhenius, unit = "1/eV", least_span = 3, coefficient = "Activation energy",
    coefficient_unit = "eV", axis = "Arrhenius", probes = c(5, 25, 45, 85), origins = c(0, 273.15)
  ))
}

plain_term <- list(
  unit = NA_character_, least_span = 0, coefficient = NA_character_,
  coefficient_unit = NA_character_, axis = NA_character_
)

# The description of the term that `code` makes. Its function counts, whatever it is called.
describe_term <- function(code, design) {
  called <- if (is.call(code)) value_or_null(code[[1]], NULL, formula_environment(design))
  known <- Find(function(term) identical(term$transform, called), known_terms())
  (known %||% equivalent_term(code, design) %||% plain_term)[names(plain_term)]
}

# A known term that was written in another way: a function of one column which, at the `probes`, is
# linear in the known transform. Unless it has the same slope, only the span carries over.
equivalent_term <- function(code, design) {
  column <- intersect(all.vars(code), design$variables)
  if (!is.call(code) || length(column) != 1) {
    return(NULL)
  }
  at <- function(x) {
    value_or_null(code, stats::setNames(list(x), column), formula_environment(design))
  }
  for (term in known_terms()) {
    known <- term$transform(term$probes)
    slopes <- vapply(term$origins, function(x) linear_slope(known, at(term$probes + x)), 0)
    if (any(abs(slopes - 1) < 0.005, na.rm = TRUE)) {
      return(term)
    }
    # From another origin, the reciprocal of any column would pass.
    if (!is.na(slopes[[1]])) {
      return(replace(plain_term, "least_span", abs(slopes[[1]]) * term$least_span))
    }
  }
}

# NA unless `y` is a linear function of `x`.
linear_slope <- function(x, y) {
  if (!is.numeric(y) || length(y) != length(x) || !all(is.finite(y))) {
    return(NA_real_)
  }
  slopes <- diff(as.numeric(y)) / diff(x)
  if (diff(range(slopes)) < 0.001 * abs(mean(slopes))) mean(slopes) else NA_real_
}

# A row for each column of a design's matrix but the intercept: its name as `term`, and the above.
stress_terms <- function(design) {
  variables <- term_variables(design$terms)
  columns <- as.character(design$columns[-1])
  code <- variables[match(columns, vapply(variables, deparse1, "", backtick = TRUE))]
  terms <- lapply(code, describe_term, design)
  parts <- Map(\(part, usual) vapply(terms, `[[`, usual, part), names(plain_term), plain_term)
  data.frame(term = columns, parts)
}

distances <- function(x, y) {
  squares <- matrix(0, nrow(x), nrow(y))
  for (k in seq_len(ncol(x))) squares <- squares + outer(x[, k], y[, k], "-")^2
  sqrt(squares)
}

# A slow bend of the relationship, and smaller changes from level to level. Both are Matern kernels.
matern_covariance <- function(x, y, kernel) {
  apart <- distances(x, y)
  slow <- apart * sqrt(5) / kernel[["slow_length"]]
  quick <- apart * sqrt(3) / kernel[["quick_length"]]
  kernel[["slow_variance"]] * (1 + slow + slow^2 / 3) * exp(-slow) +
    kernel[["quick_variance"]] * (1 + quick) * exp(-quick)
}

# The usual scale of log life's departure, and its kernel, which runs over each term's span.
usual_lack_of_fit <- 0.15
life_kernel <- c(slow_variance = 1.2, slow_length = 1, quick_variance = 0.3, quick_length = 0.3)

# The levels that carry the departure: all, or as many as keep the cost linear in the cells, each
# as far as can be from those before it. What they miss goes into the cells' own effects.
spread_out <- function(points, most) {
  if (ncol(points) == 0) {
    return(points[0, , drop = FALSE])
  }
  chosen <- which.min(rowSums(points^2))
  nearest <- rep(Inf, nrow(points))
  while (length(chosen) < most) {
    nearest <- pmin(nearest, distances(points, points[chosen[[length(chosen)]], , drop = FALSE]))
    if (max(nearest) < 1e-3) break
    chosen <- c(chosen, which.max(nearest))
  }
  points[chosen, , drop = FALSE]
}
