#' @rdname eop
#' @export
eop.cyclelife_trp <- function(fit, threshold, newdata = NULL, # nolint: object_name_linter.
                              level = 0.95, replicates = 1000, ..., threads = NULL) {
  check_no_dots(...)
  check_fit(fit)
  check_level(level)
  check_count(replicates, min = 0)
  newdata <- conditions_or_levels(fit, newdata)
  x <- design_matrix(fit$design, newdata)
  estimate <- typical_life(fit, x, newdata, check_threshold(threshold, positive = TRUE))
  spread <- matrix(NA_real_, nrow(x), 3)
  failed <- 0L
  if (replicates > 0 && has_data(fit)) {
    coefficients <- bootstrap_coefficients(fit, replicates, threads)
    failed <- attr(coefficients, "failed")
    check_enough_draws(nrow(coefficients), tail_probs(level), "refit")
    for (row in which(!is.na(estimate))) {
      processes <- drawn_processes(fit$family, coefficients, x[row, , drop = FALSE])
      lives <- group_end(
        fit, ceiling(trp_crossing_cpp(fit$family, processes, threshold * fit$group))
      )
      spread[row, ] <- life_spread(unbounded_as_infinite(lives), level)
    }
  }
  result <- life_table(fit, newdata, estimate, spread[, 1], spread[, 2:3, drop = FALSE])
  structure(result, failed = failed)
}

typical_life <- function(fit, x, newdata, threshold) {
  groups <- trp_crossing_cpp(fit$family, checked_processes(fit, x, newdata), threshold * fit$group)
  groups[is.na(groups)] <- NA
  check_path_support(fit, x, newdata)
  warn_about_lives(fit, row_labels(fit, newdata), threshold, is.infinite(groups), groups == 1)
  reached <- is.finite(groups) & groups > 1
  far <- has_data(fit) & reached & groups > 100 * max(fit$gaps$index, 0)
  if (any(far)) {
    warn_cyclelife(
      "The life is over 100 times the length of the test, for
       {some_labels(row_labels(fit, newdata)[far])}.",
      i = "Check that {.arg threshold} is on the scale of {.code {response_label(fit$design)}}."
    )
  } else if (any(reached)) {
    warn_threshold_scale(fit[["courses"]], fit$design, threshold)
  }
  group_end(fit, ceiling(groups))
}
