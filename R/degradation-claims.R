# Claims, as a source for learn_from_field().

check_claims <- function(fit, claims, threshold) {
  check_given(threshold, "Give the response at which a unit is claimed, such as 0.8.")
  claims$life <- on_fit_clock(fit, claims$life)
  claims$count <- claims[["count"]] %||% rep(1, nrow(claims))
  for (column in c("life", "failed", "count")) check_complete_column(claims, column)
  claims$life <- check_times(claims, "life")
  claims$count <- count <- check_numeric_column(claims, "count")
  row <- which(count < 0 | count != round(count) | is.infinite(count))[1]
  if (!is.na(row)) {
    stop_cyclelife(
      "Column {.code count} must hold whole numbers from 0 up, but row {row} has {count[[row]]}."
    )
  }
  claims$failed <- if (is.numeric(claims$failed) && all(claims$failed %in% 0:1)) {
    claims$failed == 1
  } else {
    as_logical_column(claims$failed, "failed")
  }
  dead <- which(claims$failed & claims$life <= fit$origin & count > 0)
  if (length(dead) > 0) {
    stop_cyclelife(
      "Row {some(dead)} of {.arg newdata} failed at no age.",
      i = "A unit that was dead on arrival did not wear out. Leave it out."
    )
  }
  if (!any(claims$life > fit$origin & count > 0)) {
    stop_cyclelife("No unit has been in service for any time.")
  }
  check_claimed_units(fit, claims)
  if (all(claims$failed[count > 0])) {
    warn_cyclelife(
      "Every unit in {.arg newdata} has failed.",
      i = "If others still work, give their ages too, or the life will be far too short."
    )
  }
  claims
}

check_claimed_units <- function(fit, claims) {
  names <- exact_labels(claims[[fit$design$unit]])
  repeated <- unique(names[duplicated(names) & !is.na(names)])
  if (length(repeated) > 0) {
    stop_cyclelife(
      "Cell {some(repeated)} has two rows in {.arg newdata}, so it would count twice.",
      i = "Keep its latest row. A replacement needs a name of its own."
    )
  }
  tested <- intersect(names, exact_labels(fit$cells))
  if (length(tested) > 0) {
    warn_cyclelife(
      "Cell {some(tested)} of {.arg newdata} has the name of a cell in the fit.",
      i = "If it is that cell, leave it out, or it counts twice."
    )
  }
}

#' @export
counted_lives.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  claims <- fit[["field"]][["claims"]]
  if (!is.null(claims)) {
    own <- c("life", "failed", "count")
    stress <- list(stress = claims$data[setdiff(names(claims$data), own)])
    c(
      stress, claims$data[own],
      claims[intersect(c("profile", "pack", "threshold", "duties"), names(claims))]
    )
  }
}

claims_source <- function(fit, given) {
  claims <- given$data
  if (!is.null(given$duties)) {
    if (!is.null(given$profile)) stop_cyclelife("Give {.arg profile} or {.arg duties}, not both.")
    check_columns(claims, "duty", "newdata", "It names each row's duty.")
    fit$duties <- check_duty_list(given$duties, "duties")
    fit$design$duty <- "duty"
  }
  stresses <- claims[setdiff(names(claims), c("life", "failed", "count"))]
  levels <- stress_levels(stresses[intersect(fit$design$variables, names(stresses))])
  check_condition_count(nrow(levels$table))
  found <- population_cases(fit, stresses, given[c("profile", "pack")])
  if (anyNA(found$index)) {
    stop_cyclelife("Row {some(which(is.na(found$index)))} of {.arg newdata} has a missing stress.")
  }
  check_condition_count(length(found$schedules))
  lives <- data.frame(time = working_times(fit, claims$life), claims[c("failed", "count")])
  counted <- lives$time > 0 & lives$count > 0
  groups <- split(take_rows(lives, counted), found$index[counted])
  schedules <- found$schedules[as.integer(names(groups))]
  Map(function(schedule, x) check_logged_times(fit, schedule, x$time), schedules, groups)
  usual <- found$index == names(which.max(vapply(groups, function(x) sum(x$count), 0)))
  name <- if (is.null(given$profile) && names_duties(fit, claims)) claims$duty[usual][[1]]
  shown <- take_rows(found$conditions[setdiff(names(found$conditions), "duty")], which(usual)[[1]])
  profile <- given$profile %||% if (isTRUE(name %in% names(fit$duties))) {
    fit$duties[[as.character(name)]]
  }
  list(
    schedules = schedules, end = max(lives$time[counted]),
    keeps = list(usual = list(newdata = shown, profile = profile, rows = which(usual))),
    likelihood = function(fit, executor) {
      claims_likelihood(fit, schedules, lapply(groups, binned_claims), given, executor)
    }
  )
}

check_condition_count <- function(count) {
  if (count > most_field_conditions) {
    stop_cyclelife(
      "The claims are at {count} different conditions, and the limit is {most_field_conditions}.",
      i = "Round their stresses and rates of use, so that like units share one."
    )
  }
}

# Ages within 0.2 % are joined. The `knots` are the log times at which the model is asked, and each
# row lies in a `piece` between two of them, so far `along` it.
binned_claims <- function(lives) {
  levels <- stress_levels(
    data.frame(log_time = round(log(lives$time) / 0.004), failed = lives$failed)
  )
  count <- group_sums(lives$count, levels$index)[, 1]
  log_time <- group_sums(lives$count * log(lives$time), levels$index)[, 1] / count
  failed <- levels$table$failed
  of_failures <- if (any(failed)) weighted_quantile(log_time[failed], count[failed], 0:6 / 6)
  knots <- sort(c(of_failures, weighted_quantile(log_time, count, 1:3 / 4), max(log_time) + 0.03))
  knots <- c(knots[[1]] - 0.1, knots)
  knots <- Reduce(function(kept, x) if (x > max(kept) + 0.025) c(kept, x) else kept, knots)
  piece <- findInterval(log_time, knots, all.inside = TRUE)
  list(
    log_time = log_time, failed = failed, count = count, knots = knots, piece = piece,
    along = (log_time - knots[piece]) / diff(knots)[piece]
  )
}

# So many of the claims are expected to have another cause than wear, at an even hazard. Without
# that, one early claim would decide the gap.
stray_claims <- 0.01

claims_likelihood <- function(fit, schedules, groups, given, executor) {
  drawn <- drawn_populations(fit, schedules, given[["pack"]])
  # The drift begins after the oldest unit at the earliest, and must not reach it through a later
  # knot.
  populations <- lapply(seq_along(schedules), \(k) lapply(drawn(k), replace, "drift_from", 1e9))
  limit <- unit_free(to_working(fit$scale, given$threshold))
  pack <- core_pack(fit, given[["pack"]])
  total <- function(of) sum(vapply(groups, function(x) sum(x$count * of(x)), 0))
  stray <- stray_claims * total(\(x) x$failed) / total(\(x) exp(x$log_time))
  answer <- function(case, field, p, times) {
    parts <- schedule_parts(schedules[[case]])
    parts <- Map(in_field_draws, populations[[case]], parts, MoreArgs = list(fit, field))
    degradation_population_cpp(parts, limit, p, times, pack, executor)
  }
  # For each group: at its rows, the log of the share `working`, and at its claims their `hazard`.
  worn <- function(field) {
    Map(function(case, group) {
      failed <- answer(case, field, numeric(), exp(group$knots))
      interpolated_wear(group, stats::qnorm(pmin(pmax(failed, 1e-15), 1 - 1e-12)))
    }, seq_along(groups), groups)
  }
  list(
    log_likelihood = function(field) {
      Reduce(`+`, Map(function(group, found) {
        drop(
          group$count %*% found$working + group$count[group$failed] %*% log(found$hazard + stray)
        )
      }, groups, worn(field)))
    },
    faults = function(field) claims_fault(groups, worn(field), stray),
    # The drift is for wear that has not been seen, and claims have seen it to the threshold.
    reach = function(field) {
      claimed <- which(vapply(groups, function(x) any(x$failed), NA))
      lives <- vapply(claimed, \(case) stats::median(answer(case, field, 0.5, numeric())), 0)
      lives[is.finite(lives)]
    }
  )
}

# Between the knots, the normal `deviates` of the shares that have failed are linear in log time.
interpolated_wear <- function(group, deviates) {
  before <- take_values(deviates, group$piece)
  rise <- pmax(take_values(deviates, group$piece + 1) - before, 0)
  z <- before + group$along * rise
  working <- stats::pnorm(z, lower.tail = FALSE, log.p = TRUE)
  at_claims <- function(x) take_values(x, group$failed)
  slope <- at_claims(rise / (diff(group$knots)[group$piece] * exp(group$log_time)))
  # The density is written out, since dnorm() loses the shape of a matrix without rows.
  density <- -at_claims(z)^2 / 2 - log(2 * pi) / 2
  list(working = working, hazard = slope * exp(density - at_claims(working)))
}

# Whether the claims' ages are those of wear. If they are, the cumulative hazards at the claims are
# spread evenly over the total time on test, and few claims seem to have another cause.
claims_fault <- function(groups, worn, stray) {
  count <- parts_of(groups, "count")
  failed <- parts_of(groups, "failed")
  claims <- sum(count[failed])
  if (claims == 0) {
    return(NULL)
  }
  strays <- sum(
    count[failed] * unlist(lapply(worn, function(x) rowMeans(stray / (x$hazard + stray))))
  )
  hazard <- unlist(lapply(worn, function(x) -rowMeans(x$working)))
  ends <- sort(hazard[failed])
  on_test <- vapply(ends, function(end) sum(count * pmin(hazard, end)), 0) / sum(count * hazard)
  reached <- cumsum(count[failed][order(hazard[failed])]) / claims
  # Claims that are counted by the month come in steps, so either side of a step may fit.
  distance <- max(
    pmax(c(0, utils::head(reached, -1)) - on_test, c(0, utils::head(on_test, -1)) - reached)
  )
  if (strays > max(0.5, 0.1 * claims) || distance > 0.05 + 1.63 / sqrt(claims)) {
    paste0(
      "The ages of the claims are not those of wear",
      if (strays > 0.5) {
        paste0(": about ", round(strays), " of ", claims, " seem to have another cause")
      },
      ". Look at autoplot(fit, type = \"field\"). Give claims of other causes to life_model(), ",
      "and join the fits with competing_risks()."
    )
  }
}
