#' @rdname eop
#' @export
eop.cyclelife_trp <- function(fit, threshold, newdata = NULL, # nolint: object_name_linter.
                              level = 0.95, replicates = 1000, ..., threads = NULL,
                              profile = NULL) {
  check_no_dots(...)
  check_fit(fit)
  check_level(level)
  check_count(replicates, min = 0)
  cases <- trp_cases(fit, newdata, profile, threshold)
  warn_rejected(fit)
  spread <- matrix(NA_real_, length(cases$steps), 3)
  failed <- 0L
  if (replicates > 0 && has_data(fit)) {
    coefficients <- bootstrap_coefficients(fit, replicates, threads)
    failed <- attr(coefficients, "failed")
    check_enough_draws(nrow(coefficients), tail_probs(level), "refit")
    refitted <- function(x) drawn_processes(fit$family, coefficients, x)
    for (case in seq_along(cases$steps)) {
      groups <- gap_crossing(fit, cases$steps[[case]], refitted, threshold)
      spread[case, ] <- life_spread(group_end(fit, ceiling(groups)), level)
    }
  }
  spread <- take_values(spread, cases$index)
  bounds <- spread[, 2:3, drop = FALSE]
  result <- if (is.null(profile)) {
    life_table(fit, cases$newdata, cases$life, spread[, 1], bounds)
  } else {
    estimate_table(cases$life, spread[, 1], bounds)
  }
  structure(result, failed = failed)
}

# The distinct questions about life, each as its `steps`. Every row of `newdata` has its `index`
# among them and its typical `life`.
trp_cases <- function(fit, newdata, profile, threshold) {
  check_threshold(threshold, positive = TRUE)
  if (!is.null(profile)) {
    index <- profile_rows(fit, newdata)
    steps <- profile_of_steps(fit, newdata, profile)
    estimated <- function(x) process_parameters(fit$family, fit$coefficients, x)
    life <- checked_life(
      fit, gap_crossing(fit, steps, estimated, threshold), "the profile", threshold
    )
    return(list(steps = list(steps), index = index, life = life[index]))
  }
  newdata <- conditions_or_levels(fit, newdata)
  x <- design_matrix(fit$design, newdata)
  life <- typical_life(fit, x, newdata, threshold)
  known <- !is.na(life)
  distinct <- stress_levels(as.data.frame(x[known, , drop = FALSE]))
  rows <- which(known)[match(seq_len(nrow(distinct$table)), distinct$index)]
  list(
    steps = lapply(rows, function(row) list(x = take_values(x, row))), newdata = newdata,
    index = replace(rep(NA_integer_, nrow(x)), known, distinct$index), life = life
  )
}

# The real number of the gap at which each cell's expected capacity reaches the threshold.
# `processes_at(x)` gives the cells' processes at a row of the design matrix. The expectation is
# given the throughput so far, which runs ahead of its own by `normals` standard deviations.
gap_crossing <- function(fit, steps, processes_at, threshold, normals = 0) {
  gap <- threshold * fit$group
  if (nrow(steps$x) > 1) {
    return(stepped_crossing(\(k) processes_at(take_values(steps$x, k)), steps, gap, normals))
  }
  processes <- processes_at(steps$x)
  groups <- unbounded_as_infinite(trp_crossing_cpp(fit$family, processes, gap))
  spread <- sqrt(trp_variance_cpp(fit$family, processes) * (groups - 1))
  ifelse(is.finite(groups), pmax(groups - normals * spread, 1), Inf)
}

typical_life <- function(fit, x, newdata, threshold) {
  groups <- trp_crossing_cpp(fit$family, checked_processes(fit, x, newdata), threshold * fit$group)
  groups[is.na(groups)] <- NA
  check_path_support(fit, x, newdata)
  checked_life(fit, groups, row_labels(fit, newdata), threshold)
}

# Equation 5 of Wang et al., with the warnings that such a life calls for.
checked_life <- function(fit, groups, labels, threshold) {
  warn_about_lives(fit, labels, threshold, is.infinite(groups), groups == 1)
  reached <- is.finite(groups) & groups > 1
  far <- has_data(fit) & reached & groups > 100 * max(fit$gaps$index, 0)
  if (any(far)) {
    warn_cyclelife(
      "The life is over 100 times the length of the test, for
       {some_labels(labels[far])}.",
      i = "Check that {.arg threshold} is on the scale of {.code {response_label(fit$design)}}."
    )
  } else if (any(reached)) {
    warn_threshold_scale(fit[["courses"]], fit$design, threshold)
  }
  group_end(fit, ceiling(groups))
}
