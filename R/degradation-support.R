# When the data cannot support a question.

# Reasons, in words, not to extrapolate along the life-stress relationships.
relationship_warnings <- function(fit) {
  unchecked <- lapply(names(fit$hierarchy$losses), unchecked_warning, fit = fit)
  as.character(c(unchecked[[1]], slope_warnings(fit), unlist(unchecked[-1]), rate_warning(fit)))
}

numeric_terms <- function(design) {
  factors <- vapply(factor_variables(design), deparse1, "", backtick = TRUE)
  setdiff(attr(design$terms, "term.labels"), factors)
}

unchecked_warning <- function(loss, fit) {
  design <- loss_designs(fit$design)[[loss]]
  free <- setdiff(loss_coefficients(fit$design)[[loss]], fit$prior$coefficients$term)
  levels <- nrow(fit$hierarchy$losses[[loss]]$tested)
  if (length(free) > 1 && levels == length(free) && length(numeric_terms(design)) > 0) {
    paste0(
      "With ", levels, " stress levels the life-stress relationship cannot be checked, so the ",
      "intervals between and beyond the levels rest on the prior. Test at one more level."
    )
  }
}

# A temperature is known to shorten life. Another stress may do either, but should do it clearly.
slope_warnings <- function(fit) {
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
  is_main <- names(fit$hierarchy$losses) == "main"
  x <- loss_terms(design, fit$tested, rep(is_main, each = nrow(fit$tested)))$main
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
# to the threshold has that much less of the reference wear to go.
tested_slopes <- function(fit) {
  hierarchy <- fit$hierarchy
  tested <- spaced(hierarchy$losses$main$tested)
  sites <- middle_sites(hierarchy, nrow(tested))
  sites$coordinates$main <- tested
  effects <- shared_effects(hierarchy, sites)
  along <- function(...) effects$directions[parameter_rows(hierarchy, ...), effects$direction]
  on_life <- along("life", "main") - along("start") / reference_wear(fit)
  weights <- qr.coef(qr(cbind(1, tested)), t(effects$features * on_life))[-1, , drop = FALSE]
  t(replace(weights, is.na(weights), 0) %*% fit$draws$shared)
}

# Cells that were all used alike cannot tell the calendar from the cycles.
rate_warning <- function(fit) {
  rates <- record_rates(fit$records)[, -1, drop = FALSE]
  if (any(apply(rates, 2, max) < 1.5 * apply(rates, 2, min))) {
    paste(
      "All cells were cycled at about one rate, so the test cannot tell ageing by the calendar",
      "from ageing by cycles. Store some cells, or cycle some less often."
    )
  }
}

warn_unsupported <- function(..., env = parent.frame()) {
  warn_cyclelife(..., class = "cyclelife_unsupported", env = env)
}

# `active` says at which of the sites each loss's stresses count.
check_sites <- function(fit, sites, labels, active = TRUE) {
  losses <- fit$hierarchy$losses
  of_losses <- function(test) {
    rowSums(active & do.call(cbind, Map(test, losses, sites$coordinates))) > 0
  }
  warn_far_stress(labels[of_losses(function(loss, x) colSums(abs(t(x)) > loss$terms$trusted) > 0)])
  untested <- of_losses(function(loss, x) rowSums(distances(x, loss$tested) < 1e-6) == 0)
  if (any(untested)) raise_fit_warnings(fit, "unsupported")
  if (length(fit$cells) < 3 && length(labels) > 0) {
    warn_unsupported(
      "With {counted(length(fit$cells), 'cell')}, how cells differ rests on the prior."
    )
  }
}

# The wear that a quarter of the cells reached. We warn beyond 1.5 times that.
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
