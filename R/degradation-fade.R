# How the wear that an answer needs stands to the wear that the cells showed.

# The wear of each cell that has aged, or NA. A record that collapsed went at least that far.
cell_wear <- function(fit) {
  cells <- fit$records$cells
  wear <- rep(NA_real_, nrow(cells))
  wear[cells$observations > 0] <- record_reach(fit$records, fit$scale)$wear
  replace(pmax(wear, ifelse(cells$collapsed > 0, collapse_wear, -Inf)), !has_aged(fit), NA)
}

# The wear that a quarter of the cells reached.
wear_seen <- function(wear) max(stats::quantile(wear, 0.75, na.rm = TRUE), 0, na.rm = TRUE)

# The cells that ended their records at one of the `sites`.
cells_at_sites <- function(fit, sites) {
  steps <- fit$records$steps
  apart <- distances(hazard_terms(fit$sites), hazard_terms(sites))
  (rowSums(apart < 1e-6) > 0)[steps$level[!duplicated(steps$cell, fromLast = TRUE)]]
}

# The interval widens with the wear that is still to come, and is trusted to this multiple of the
# observed change. Past a collapse, which the model leaves out, it is trusted much less far.
trusted_fade <- c(usual = 2.5, collapsed = 1.25)

# Warns where an interval cannot be trusted, and returns a note on how far the answer extrapolates.
# Each of the `cases` needs its `wear`. It may lean on all cells, or on those of its own condition.
check_fade_needed <- function(fit, cases, wear) {
  reached <- cell_wear(fit)
  seen <- rep(wear_seen(reached), length(wear))
  for (case in which(wear > seen)) {
    own <- cells_at_sites(fit, schedule_parts(cases$schedule(case))[[1]]$sites)
    seen[[case]] <- max(seen[[case]], wear_seen(reached[own]))
  }
  change <- function(wear) abs(from_working(fit$scale, wear) - fit$scale$reference)
  ratio <- ifelse(wear > seen, change(wear) / change(seen), 1)
  worst <- which.max(ratio)
  if (!isTRUE(ratio[worst] > 1.05)) {
    return(NULL)
  }
  needs <- describe_fade(fit$scale, wear[[worst]], seen[[worst]], ratio[[worst]])
  collapses <- fit$scale$log & fit$scale$direction == falls & wear > collapse_wear
  far <- which(ratio > trusted_fade[1 + collapses])
  if (length(far) > 0) {
    warn_unsupported(
      "The prediction for {some_labels(cases$labels[far])} is far beyond the observed fade.",
      x = "It needs {needs}.",
      i = "The interval allows for the curve to bend, but a sudden knee cannot be foreseen."
    )
  }
  paste0("Extrapolated in fade: the answer needs ", needs, ".")
}

describe_fade <- function(scale, wear, seen, ratio) {
  paste0(
    "a change of ", describe_change(scale, wear), ", ",
    if (is.finite(ratio)) {
      paste(
        format_number(ratio, 2), "times the", describe_change(scale, seen),
        "that a quarter of the cells reached"
      )
    } else {
      "and three quarters of the cells have not yet moved that way"
    }
  )
}

# The typical cell's wear, which is negative if it has gone against the fit's direction.
typical_wear <- function(fit) stats::median(cell_wear(fit), na.rm = TRUE)

against_direction <- function(fit) {
  words <- if (fit$scale$direction == falls) c("rises", "falls") else c("falls", "rises")
  paste0(
    "`", response_label(fit$design), "` ", words[[1]], " in this test, by ",
    describe_change(fit$scale, typical_wear(fit)), ", against `direction = \"", words[[2]],
    "\"`. Fit again without `direction`."
  )
}

# A response may begin the wrong way, but not go far.
direction_warning <- function(fit) {
  if (!is.null(fit[["direction"]]) && isTRUE(typical_wear(fit) < -early_share / 2)) {
    against_direction(fit)
  }
}

# A fit to a rising size says nothing of when it will fall. This gives the reason, or NULL.
unreachable_threshold <- function(fit, threshold) {
  scale <- fit$scale
  behind <- scale$size && scale$direction == rises && threshold < scale$reference * (1 - 0.02)
  if (!behind || wear_seen(cell_wear(fit)) >= early_share) {
    return(NULL)
  }
  if (!is.null(fit[["direction"]]) && isTRUE(typical_wear(fit) < 0)) {
    return(against_direction(fit))
  }
  paste0(
    "`", response_label(fit$design), "` has so far risen, so the fit cannot say when it will fall ",
    "to ", threshold, ". Test for longer, or fit with `direction = \"falls\"`."
  )
}
