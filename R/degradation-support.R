# When the data cannot support a question.

# Reasons, in words, not to extrapolate along the life-stress relationships.
relationship_doubts <- function(fit) {
  designs <- clock_designs(fit$design)
  doubts <- lapply(seq_along(designs), function(clock) {
    c(unchecked_doubt(fit, clock), if (clock == 1) slope_doubts(fit))
  })
  as.character(c(unlist(doubts), use_doubt(fit)))
}

numeric_terms <- function(design) {
  factors <- vapply(factor_variables(design), deparse1, "", backtick = TRUE)
  setdiff(attr(design$terms, "term.labels"), factors)
}

unchecked_doubt <- function(fit, clock) {
  design <- clock_designs(fit$design)[[clock]]
  free <- setdiff(paste0(clock_prefixes[[clock]], design$columns), fit$prior$coefficients$term)
  levels <- nrow(fit$hierarchy$spaces[[clock]]$tested)
  if (length(free) > 1 && levels == length(free) && length(numeric_terms(design)) > 0) {
    paste0(
      "With ", levels, " stress levels the life-stress relationship cannot be checked, so the ",
      "intervals between and beyond the levels rest on the prior. Test at one more level."
    )
  }
}

# A temperature is known to shorten life. Another stress may do either, but should do it clearly.
slope_doubts <- function(fit) {
  design <- fit$design
  terms <- setdiff(intersect(numeric_terms(design), design$columns), fit$prior$coefficients$term)
  variables <- sapply(numeric_terms(design), simplify = FALSE, function(term) {
    columns_of(c(str2lang(term)), fit$tested)
  })
  alone <- function(term) {
    column <- variables[[term]]
    length(column) == 1 && is.numeric(fit$tested[[column]]) && sum(unlist(variables) == column) == 1
  }
  slopes <- tested_slopes(fit)
  x <- clock_terms(design, fit$tested, cycled = FALSE)[[1]]
  unlist(lapply(Filter(alone, terms), function(term) {
    stress <- fit$tested[[variables[[term]]]]
    shortens <- slopes[, match(term, colnames(x))] * stats::cor(stress, x[, term]) < 0
    if (mean(shortens) < 0.95) {
      paste0(
        "A higher ", variables[[term]], " does not clearly shorten life in this test, so it is no ",
        "basis for an extrapolation."
      )
    }
  }))
}

# Draws of the least-squares slopes through the tested levels' log lives. A level that starts nearer
# to the threshold has that much less of the anchor wear to go.
tested_slopes <- function(fit) {
  hierarchy <- fit$hierarchy
  tested <- spaced(hierarchy$spaces[[1]]$tested)
  points <- replace(middle_points(hierarchy, nrow(tested)), 1, list(tested))
  effects <- shared_effects(hierarchy, list(points = points, batch = rep(NA, nrow(tested))))
  directions <- effects$directions[, effects$direction, drop = FALSE]
  on_life <- directions[life_row_of(hierarchy, 1), ] - directions[1, ] / anchor_wear(fit)
  weights <- qr.coef(qr(cbind(1, tested)), t(effects$features * on_life))[-1, , drop = FALSE]
  t(replace(weights, is.na(weights), 0) %*% fit$draws$shared)
}

# Cells that were all used alike cannot tell the calendar from the cycles.
use_doubt <- function(fit) {
  rates <- vapply(fit$records, record_rate, 0)
  if (has_cycling(fit$design) && max(rates) < 1.5 * min(rates)) {
    paste(
      "All cells were cycled at about one rate, so the test cannot tell ageing by the calendar",
      "from ageing by cycles. Store some cells, or cycle some less often."
    )
  }
}

warn_unsupported <- function(..., env = parent.frame()) {
  warn_cyclelife(..., class = "cyclelife_unsupported", env = env)
}

# `cycled` says at which of the places the cycling stresses count.
check_places <- function(fit, places, labels, cycled = TRUE) {
  far <- untested <- logical(length(labels))
  for (clock in seq_along(places$points)) {
    space <- fit$hierarchy$spaces[[clock]]
    points <- places$points[[clock]]
    counts <- clock == 1 | cycled
    far <- far | (counts & colSums(abs(t(points)) > space$trusted) > 0)
    untested <- untested | (counts & rowSums(distances(points, space$tested) < 1e-6) == 0)
  }
  warn_far_stress(labels[far])
  if (any(untested)) {
    for (doubt in setdiff(fit$doubts, mixing_doubt(fit))) warn_unsupported("{doubt}")
  }
  if (length(fit$cells) < 3 && length(labels) > 0) {
    warn_unsupported(
      "With {counted(length(fit$cells), 'cell')}, how cells differ rests on the prior."
    )
  }
}

# The shape of wear is known as far as a quarter of the cells went, and half as far again.
wear_seen <- function(fit) {
  max(stats::quantile(record_reach(fit$records, fit$scale)$wear, 0.75, names = FALSE), 0)
}

check_wear_seen <- function(fit, wear, labels) {
  seen <- wear_seen(fit)
  far <- which(wear > 1.5 * seen)
  if (length(far) > 0) {
    warn_unsupported(
      "The prediction for {some_labels(labels[far])} is far beyond the observed fade.",
      x = "It needs a change of {describe_change(fit$scale, max(wear[far]))}, and three quarters of
           the cells were fitted to {describe_change(fit$scale, seen)} or less.",
      i = "The interval allows for the curve to bend, but a sudden knee cannot be foreseen."
    )
  }
}
