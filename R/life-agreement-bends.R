# Whether the tested levels contradict the life-stress relationship. A lack of fit lets a model
# follow such levels, so their cells agree with it. Beyond them it returns to the relationship,
# which is then no guide: life that peaks at room temperature is the usual case.

# At an end of the tested range, the slope of log life must keep this share of that over the rest.
least_slope_share <- 0.25

no_bends <- data.frame(stress = character(), p.value = numeric(), fault = character())

# A row for each end of each series of three or more conditions that differ in one `stress` alone,
# with its `p.value` and the `fault` in words.
test_bends <- function(design, seen, levels) {
  first <- match(seq_len(nrow(levels$table)), levels$index)
  log_lives <- log(pmin(pmax(seen$medians[first, , drop = FALSE], 1e-12), 1e12))
  # Where a second loss adds to the first, life need not follow either one's relationship.
  usable <- rowSums(levels$table[usage_clocks(design)] != 0) == 0 & !is.na(log_lives[, 1])
  conditions <- take_rows(levels$table, usable)
  tests <- do.call(rbind, lapply(single_terms(design), function(term) {
    test_term(term, design, conditions, log_lives[usable, , drop = FALSE])
  }))
  if (NROW(tests) > 0) tests$p.value <- pmin(tests$p.value * nrow(tests), 1)
  tests
}

# The terms that are the only one of their stress. With several, the formula itself may turn.
single_terms <- function(design) {
  terms <- lapply(attr(design$terms, "term.labels"), str2lang)
  stresses <- lapply(terms, function(term) intersect(all.vars(term), design$variables))
  alone <- vapply(stresses, function(x) length(x) == 1 && sum(unlist(stresses) == x) == 1, NA)
  terms[alone]
}

test_term <- function(term, design, conditions, log_lives) {
  stress <- intersect(all.vars(term), design$variables)
  x <- value_or_null(term, conditions, formula_environment(design))
  if (!is.numeric(x) || length(x) != nrow(conditions) || !is.numeric(conditions[[stress]])) {
    return(NULL)
  }
  series <- split(seq_along(x), stress_levels(conditions[names(conditions) != stress])$index)
  series <- lapply(series, function(rows) rows[order(x[rows])][!duplicated(sort(x[rows]))])
  series <- unname(series[lengths(series) >= 3])
  do.call(rbind, lapply(c(series, lapply(series, rev)), function(rows) {
    slope <- function(from, to) (log_lives[to, ] - log_lives[from, ]) / (x[[to]] - x[[from]])
    rest <- slope(rows[[2]], rows[[length(rows)]])
    way <- sign(mean(rest))
    kept <- way * (slope(rows[[1]], rows[[2]]) - least_slope_share * rest)
    data.frame(
      stress, p.value = max(chance_positive(kept), chance_positive(-way * rest)),
      fault = describe_bend(take_rows(conditions, rows), stress, log_lives[rows, ])
    )
  }))
}

# By a normal approximation, as the draws are too few to count in a tail.
chance_positive <- function(draws) stats::pnorm(0, -mean(draws), stats::sd(draws))

describe_bend <- function(series, stress, log_lives) {
  shown <- c(1, 2, nrow(series))
  shown <- shown[order(series[[stress]][shown])]
  lives <- three_digits(exp(apply(log_lives[shown, ], 1, stats::median)))
  paste0(
    "The tested levels contradict the life-stress relationship towards ",
    stress_labels(take_rows(series, 1)), ": the median life is ",
    toString(paste(lives, "at", stress_values(series[[stress]][shown]))),
    ". Another mechanism of ageing may take over there."
  )
}
