# How the conditions of a question stand to those of the test, for any model of life. A `tested`
# table has the stresses at which cells aged, and an `asked` one those of the question.

# A stress is far outside the test beyond this share of the tested range.
stress_reach <- 0.75

# A cell that has run for under this share of the usual time has not yet tested its condition.
least_exposure <- 0.1

warn_unsupported <- function(..., env = parent.frame()) {
  warn_cyclelife(..., class = "cyclelife_unsupported", env = env)
}

# For what an answer rests on, although its interval may well hold.
warn_caveat <- function(..., class = NULL, env = parent.frame()) {
  warn_cyclelife(..., class = c(class, "cyclelife_caveat"), env = env)
}

warn_far_stress <- function(labels, subject = "The prediction for") {
  if (length(labels) > 0) {
    warn_unsupported(
      "{subject} {some_labels(labels)} is far outside the tested stresses.",
      i = "Check the unit of the stress. No interval can know of another ageing mechanism there."
    )
  }
}

# How far each value lies outside the range of the `tested` ones. It is negative inside.
beyond_range <- function(values, tested) pmax(min(tested) - values, values - max(tested))

# The same for each row and column of a matrix.
beyond_ranges <- function(x, tested) {
  for (k in seq_len(ncol(x))) x[, k] <- beyond_range(x[, k], tested[, k])
  x
}

range_widths <- function(x) vapply(seq_len(ncol(x)), function(k) diff(range(x[, k])), 0)

describe_range <- function(values) paste(unique(format_number(range(values))), collapse = " to ")

# A sentence for each numeric stress that is asked for outside its tested range.
stress_notes <- function(asked, tested, among = "tested") {
  columns <- intersect(numeric_columns(tested, names(tested)), names(asked))
  unlist(lapply(columns, function(column) {
    values <- as.numeric(asked[[column]])
    ends <- range(as.numeric(tested[[column]]))
    furthest <- c(min(values, ends, na.rm = TRUE), max(values, ends, na.rm = TRUE))
    gaps <- abs(furthest - ends)
    sides <- which(gaps > 1e-6 * max(abs(ends)))
    paste0(
      "Extrapolated in stress: ", column, " = ", format_number(furthest[sides]), " is ",
      format_number(gaps[sides], 3), c(" below", " above")[sides], " the ", among, " ",
      describe_range(ends), ".",
      recycle0 = TRUE
    )
  }))
}

numeric_terms <- function(design) {
  factors <- vapply(factor_variables(design), deparse1, "", backtick = TRUE)
  setdiff(attr(design$terms, "term.labels"), factors)
}

# The columns of a design that are temperatures: those in an Arrhenius term, and those named so.
temperature_columns <- function(design, tested) {
  terms <- stress_terms(design)
  in_law <- lapply(terms$term[terms$axis %in% "Arrhenius"], str2lang)
  named <- grep("(^|[_.])temp(erature)?($|[_.])", design$variables, TRUE, value = TRUE)
  numeric_columns(tested, union(columns_of(in_law, tested), named))
}

# Each temperature that one term alone uses, named by that term.
temperature_terms <- function(design, tested) {
  uses <- sapply(numeric_terms(design), simplify = FALSE, function(term) {
    columns_of(c(str2lang(term)), tested)
  })
  shared <- unlist(uses)[duplicated(unlist(uses))]
  alone <- uses[lengths(uses) == 1 & names(uses) %in% design$columns]
  unlist(alone[alone %in% setdiff(temperature_columns(design, tested), shared)])
}

# Below this, in degrees Celsius, lithium plates on charge, and a warmer cell may last longer.
plating_c <- 20

# `chance` is that of a higher temperature shortening life.
is_reversed <- function(chance, temperatures) chance < 0.05 && min(temperatures) >= plating_c

unclear_slope <- function(column) {
  paste0(
    "A higher ", column, " does not clearly shorten life in this test, so it is no basis for an ",
    "extrapolation. Check the labels of the levels.",
    recycle0 = TRUE
  )
}

# Warns if a temperature is asked for beyond the levels, and its slope is unclear. `chances()` gives
# for each term the chance that a higher temperature shortens life.
check_temperature_slopes <- function(terms, asked, tested, chances) {
  beyond <- Filter(function(column) any(beyond_range(asked[[column]], tested[[column]]) > 0), terms)
  if (length(beyond) > 0) {
    unclear <- beyond[which(chances()[names(beyond)] < 0.95)]
    for (text in unclear_slope(unclear)) warn_unsupported("{text}")
  }
}

# A cycle about a mean state of charge must stay between empty and full. If the test's own cells
# break that rule, the columns mean something else, such as the charge at the top of the cycle.
check_charge_window <- function(asked, tested, labels) {
  named <- function(pattern) grep(pattern, numeric_columns(tested, names(tested)), TRUE)[1]
  columns <- names(tested)[c(
    named("^(mean_|avg_)?(soc|state_of_charge)(_mean|_avg|_pct|_percent)?$"),
    named("^(dod|depth|depth_of_discharge)(_pct|_percent)?$")
  )]
  if (!all(columns %in% names(asked))) {
    return(invisible())
  }
  full <- ifelse(vapply(tested[columns], max, 0) > 1.5, 100, 1)
  impossible <- function(table) {
    abs(table[[columns[[1]]]] / full[[1]] - 0.5) + table[[columns[[2]]]] / full[[2]] / 2 > 0.55
  }
  rows <- which(impossible(asked))
  if (length(rows) > 0 && !any(impossible(tested))) {
    warn_unsupported(
      "No cell can be cycled as asked for {some_labels(labels[rows])}.",
      i = "Half of {columns[[2]]} must fit between {columns[[1]]} and both empty and full."
    )
  }
}
