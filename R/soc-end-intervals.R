# Intervals for the end of discharge. For each track, a matrix of the point and the two bounds, with
# a row for each moment.

paper_bounds <- function(tracks, level, partition, published) {
  counts <- vapply(tracks, function(track) sum(is.finite(track$estimate)), numeric(1))
  if (!is.numeric(partition) && any(counts < units_needed(level))) {
    warn_cyclelife(
      "Level {level} needs {units_needed(level)} estimates, and a discharge has {min(counts)}.",
      i = "Its interval is unbounded. Lower the level, or give {.arg finished} discharges.",
      class = "cyclelife_few_cells"
    )
  }
  lapply(tracks, function(track) {
    estimates <- track$estimate
    ends <- if (is.null(partition)) {
      running_sets(estimates, level)
    } else if (identical(partition, "tuned")) {
      track$time[[1]] + tuned_sets(estimates - track$time[[1]], level)
    } else {
      track$time[[1]] + local_sets(estimates - track$time[[1]], level, partition)
    }
    # Estimates that agree may all be off by the filter's error, which the paper's set leaves out.
    margin <- if (published || !is.null(partition)) 0 else stats::qnorm((1 + level) / 2) * track$sd
    cbind(estimates, pmin(ends[1, ], estimates - margin), pmax(ends[2, ], estimates + margin))
  })
}

# A column for each estimate: the ends of the set of the estimates up to it.
running_sets <- function(estimates, level) {
  # The sets are small, and threads would only cost time.
  executor <- new_executor(1, "Ranking")
  renewed <- set_renewals(length(estimates))
  ends <- vapply(renewed, \(k) set_ends(estimates[seq_len(k)], level, executor), numeric(2))
  ends[, findInterval(seq_along(estimates), renewed), drop = FALSE]
}

set_ends <- function(estimates, level, executor) {
  estimates <- estimates[is.finite(estimates)]
  if (length(estimates) < units_needed(level)) {
    return(c(-Inf, Inf))
  }
  range(density_pieces(estimates, level, "fast", NULL, executor)$pieces)
}

# The same within the part, of length `partition`, that holds each estimate.
local_sets <- function(estimates, level, partition) {
  part <- floor(estimates / partition)
  ends <- matrix(c(-Inf, Inf), 2, length(estimates))
  for (own in split(which(is.finite(part)), part[is.finite(part)])) {
    edges <- partition * (part[[own[[1]]]] + 0:1)
    ends[, own] <- pmin(pmax(running_sets(estimates[own], level), edges[[1]]), edges[[2]])
  }
  ends
}

# The same with parts whose length is trained again whenever the set is renewed.
tuned_sets <- function(estimates, level) {
  executor <- new_executor(1, "Ranking")
  renewed <- set_renewals(length(estimates))
  renewal <- findInterval(seq_along(estimates), renewed)
  size <- vapply(renewed, \(k) tuned_partition(estimates[seq_len(k)], level), numeric(1))[renewal]
  part <- floor(estimates / size)
  run <- data.table::rleid(renewal, part)
  ends <- vapply(which(!duplicated(run)), function(k) {
    so_far <- estimates[seq_len(k)]
    if (is.infinite(size[[k]]) || !is.finite(part[[k]])) {
      return(set_ends(so_far, level, executor))
    }
    edges <- size[[k]] * (part[[k]] + 0:1)
    own <- so_far[which(floor(so_far / size[[k]]) == part[[k]])]
    pmin(pmax(set_ends(own, level, executor), edges[[1]]), edges[[2]])
  }, numeric(2))
  ends[, run, drop = FALSE]
}

# Section 3.2 of Chen. The length starts at the minimax rate for a density with two derivatives, as
# a share of the estimates' range. It doubles until the parts stay valid on a subset: every second
# estimate, whose successor must lie in its part as often as the level says. Inf is no partition.
tuned_partition <- function(estimates, level) {
  estimates <- estimates[is.finite(estimates)]
  count <- length(estimates)
  pilot <- 2 * seq_len(count %/% 2) - 1
  span <- if (length(pilot) >= units_needed(level)) diff(range(estimates)) else 0
  size <- span * (log(count) / count)^(2 / 5)
  while (isTRUE(size < span)) {
    if (mean(floor(estimates[pilot] / size) == floor(estimates[pilot + 1] / size)) >= level) {
      return(size)
    }
    size <- 2 * size
  }
  Inf
}

# Neither interval knows of temperatures that the model and the `finished` discharges have not seen.
# There the charge is as doubtful as in estimate_soc(), and so is the length of the discharge.
widened_bounds <- function(bounds, tracks, finished, model, level) {
  if (is.null(model$thermal)) {
    return(bounds)
  }
  seen <- range(model$thermal$range, unlist(lapply(finished, `[[`, "temperature")))
  seen <- coldness(tolerated_c(seen))
  share <- stats::qnorm((1 + level) / 2) * model$doubts$beyond_tests * usual_activation[["sd"]]
  Map(function(bound, track) {
    cold <- coldness(track$temperature)
    distance <- cummax(pmax(cold - seen[[1]], seen[[2]] - cold, 0))
    if (!any(distance > 0)) {
      return(bound)
    }
    start <- track$time[[1]]
    start + (bound - start) * exp(outer(share * distance, c(0, -1, 1)))
  }, bounds, tracks)
}

# The counts of estimates at which the set is computed: every one, for as many as a discharge of
# some hours has. Later a single estimate hardly moves it, and growth by 2 % keeps the cost linear.
set_renewals <- function(count, each_up_to = 600) {
  growth <- 1.02^seq_len(max(ceiling(log(count / each_up_to, 1.02)), 0))
  counts <- c(seq_len(each_up_to), ceiling(each_up_to * growth))
  counts[counts <= count]
}

progress_grid <- seq(0, 1, by = 0.005)

# How far a discharge has come by its own estimate, as a place on the grid. It never goes back.
track_progress <- function(track) {
  elapsed <- track$time[track$moments] - track$time[[1]]
  share <- elapsed / pmax(track$estimate - track$time[[1]], 1e-9)
  findInterval(cummax(share), progress_grid)
}

# The log of the true length over the estimated one, as it stood at each place of the grid.
track_errors <- function(track) {
  lengths <- pmin(pmax(track$estimate - track$time[[1]], 1e-9), 1e9)
  errors <- log((track$end - track$time[[1]]) / lengths)
  progress <- track_progress(track)
  reached <- findInterval(seq_along(progress_grid), progress)
  errors[match(progress[pmax(reached, 1)], progress)]
}

# For each track, the errors of its cell's latest earlier discharge among the `done`, or NULL.
earlier_errors <- function(tracks, done) {
  cells <- vapply(done, `[[`, "", "cell")
  cycles <- vapply(done, function(track) as.numeric(track$cycle), numeric(1))
  lapply(tracks, function(track) {
    before <- which(cells == track$cell & cycles < track$cycle)
    if (length(before) > 0) done[[before[[which.max(cycles[before])]]]]$errors
  })
}

finished_tracks <- function(tracks) {
  done <- Filter(function(track) isTRUE(track$end > track$time[[1]]), tracks)
  lapply(done, function(track) c(track, list(errors = track_errors(track))))
}

calibrated_bounds <- function(tracks, finished, level) {
  done <- finished_tracks(finished)
  if (length(done) < 3) {
    stop_cyclelife("Calibration needs 3 discharges that reach the cut-off, and has {length(done)}.")
  }
  if (length(done) < length(finished)) {
    warn_cyclelife(
      "{counted(length(finished) - length(done), 'discharge')} in {.arg finished} did not reach the
       cut-off, and cannot calibrate."
    )
  }
  errors <- lapply(done, `[[`, "errors")
  previous <- earlier_errors(done, done)
  paired <- lengths(previous) > 0
  scores <- list(
    alone = do.call(cbind, errors),
    corrected = do.call(cbind, Map(`-`, errors[paired], previous[paired]))
  )
  own <- earlier_errors(tracks, c(finished_tracks(tracks), done))
  kinds <- ifelse(lengths(own) > 0 & sum(paired) >= 3, "corrected", "alone")
  margins <- lapply(scores[unique(kinds)], progress_margins, level)
  Map(function(track, kind, correction) {
    place <- track_progress(track)
    length <- track$estimate - track$time[[1]]
    if (kind == "corrected") length <- length * exp(correction[place])
    track$time[[1]] + length * exp(outer(margins[[kind]][place], c(0, -1, 1)))
  }, tracks, kinds, own)
}

# The conformal margin at each place of the grid, from a column of errors for each discharge.
progress_margins <- function(errors, level) {
  zero <- new_members(numeric(ncol(errors)))
  form <- prediction_form("interval", level, NULL)
  check_calibration_size(new_calibration(zero, errors[1, ]), "", form, TRUE, "discharges")
  apply(errors, 1, function(row) {
    conformal_bounds(new_members(0), new_calibration(zero, row), level, 0, TRUE, 1)$upper
  })
}
