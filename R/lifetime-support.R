# How the stresses of a question stand to those that a life model's units had.

# A unit that is still working after a small share of the usual time has not tested its condition.
tested_lifetime_stresses <- function(fit) {
  times <- plotted_times(fit$lives)
  aged <- is.finite(fit$lives$upper) | times >= least_exposure * stats::median(times[times > 0])
  stress_levels(take_rows(fit$stress, aged))$table
}

# For each row `x` of the design matrix.
is_far_lifetime <- function(fit, x) {
  tested <- design_matrix(fit$design, tested_lifetime_stresses(fit))
  colSums(t(beyond_ranges(x, tested)) > stress_reach * range_widths(tested)) > 0
}

# Warns where an interval cannot be trusted, and returns notes on how far the answer extrapolates.
check_lifetime_support <- function(fit, stress, labels) {
  tested <- tested_lifetime_stresses(fit)
  x <- design_matrix(fit$design, stress)
  warn_far_stress(labels[is_far_lifetime(fit, x)])
  if (any(rowSums(distances(x, design_matrix(fit$design, tested)) < 1e-9) == 0)) {
    for (text in unchecked_relationship(fit)) warn_unsupported("{text}")
  }
  terms <- temperature_terms(fit$design, tested)
  check_temperature_slopes(terms, stress, tested, function() lifetime_chances(fit, terms))
  check_charge_window(stress, tested, labels)
  stress_notes(stress, tested)
}

unchecked_relationship <- function(fit) {
  failed <- take_rows(fit$stress, is.finite(fit$lives$upper))
  levels <- nrow(unique(design_matrix(fit$design, failed)))
  if (length(fit$design$numeric) == 0 || levels != length(fit$design$columns)) {
    return(character())
  }
  paste0(
    "With failures at ", levels, " stress levels the life-stress relationship cannot be checked, ",
    "and the limits take it as exact. Test at one more level."
  )
}

# For each of the temperatures' `terms`, the chance that a higher one shortens life, by Wald's
# approximation. It is NA for a slope without an estimate.
lifetime_chances <- function(fit, terms) {
  slopes <- if (length(terms) > 0) coefficient_limits(fit, "wald", NULL)
  x <- design_matrix(fit$design, fit$stress)
  vapply(names(terms), function(term) {
    rising <- sign(stats::cov(fit$stress[[terms[[term]]]], x[, term]))
    stats::pnorm(-rising * slopes[term, 1] / slopes[term, 2])
  }, 0)
}

reversed_lifetimes <- function(fit) {
  terms <- temperature_terms(fit$design, fit$stress)
  reversed <- Map(is_reversed, lifetime_chances(fit, terms), fit$stress[terms])
  unclear_slope(terms[which(as.logical(reversed))])
}
