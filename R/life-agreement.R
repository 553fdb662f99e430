# Whether the lives that the cells showed agree with the fitted distribution of life.
#
# A life's Cox-Snell residual is the fitted cumulative hazard at that life. If the fit is right, the
# residuals are a censored sample of standard exponentials, whatever the cells' conditions. Each
# p-value is worked out for every draw of the posterior, and then averaged.

# The cells beside the fit. A method gives
# * the `lives`: the `cell`'s name, its `life`, whether it `failed`, the latest time `upper` at
#   which it can have done so, a `count`, the time up to which its stress was `steady`, and the
#   fit's `.pred`, `.pred_lower` and `.pred_upper`, which are its B50, B5 and B95;
# * each one's `stress` at its start, and the `noun` by which a message calls it;
# * the `most` and the `least` that its residual can be, with a column for each draw;
# * perhaps draws of the `medians` of life at its condition.
compared_lives <- function(fit, threshold) UseMethod("compared_lives")

# What the user told the fit, beside the data. A row for each assumption has its `statement`, the
# `p.value` of its conflict with the data (NA if they cannot tell), and the `conflict` in words.
prior_checks <- function(fit) UseMethod("prior_checks")

# Tests of the form of the distribution of life, as a table of assumptions, if the model has any.
form_checks <- function(fit, ...) UseMethod("form_checks")

#' @export
form_checks.default <- function(fit, ...) NULL # nolint: object_name_linter.

new_prior_checks <- function(statement = character(), p_value = numeric(), conflict = character()) {
  data.frame(statement, p.value = p_value, conflict)
}

# The checks need no more draws than this, and make do with fewer for very many cells.
checking_draws <- function(rows) 2 * round(min(max(2e5 / rows, 5), 100))

# In a large sample any fit is rejected, so a hazard that is right within this factor passes.
hazard_tolerance <- 1.25

# The first failures, up to this share of all cells, are the lower tail.
early_tail <- 0.25

# The result has the `checks`, as a table of assumptions; the `lives` and their `stress`; the tested
# `conditions`, with the test of each in `by_condition`; the cells that failed `early`; the `bends`
# of the life-stress relationship; and the `priors`.
life_agreement <- function(fit, threshold) {
  remembered("agreement", list(fit, threshold), work_out_agreement(fit, threshold))
}

# A report, or a run of verdicts, asks for the same checks again and again. They depend on their
# `input` alone, so the latest `result` under each `name` is kept.
latest_checks <- new.env(parent = emptyenv())

remembered <- function(name, input, result) {
  key <- rlang::hash(input)
  if (!identical(latest_checks[[name]]$key, key)) {
    latest_checks[[name]] <- list(key = key, result = result)
  }
  latest_checks[[name]]$result
}

work_out_agreement <- function(fit, threshold) {
  seen <- compared_lives(fit, threshold)
  levels <- stress_levels(seen$stress)
  tests <- lapply(unname(split(seq_along(levels$index), levels$index)), test_lives, seen = seen)
  by_condition <- condition_table(seen, levels, tests)
  overall <- test_all_lives(seen)
  bends <- rbind(no_bends, if (!is.null(seen[["medians"]])) test_bends(fit$design, seen, levels))
  priors <- prior_checks(fit)
  checks <- rbind(
    overall$checks,
    worst_check("lives at each condition", "Cox-Snell", by_condition),
    if (nrow(bends) > 0) worst_check("life-stress relationship", "slope", bends),
    prior_check(priors)
  )
  lives <- seen$lives
  lives$outlier <- outlier_kinds(seen, tests[is_failing(by_condition$p.value)], overall$early)
  list(
    checks = agreement_table(checks), lives = lives, stress = seen$stress, noun = seen$noun,
    conditions = levels$table, by_condition = by_condition, early = overall$early, bends = bends,
    priors = priors
  )
}

new_check <- function(assumption, test, p_value, meaning) {
  data.frame(assumption, test, p.value = p_value, meaning)
}

agreement_table <- function(checks) {
  assumption_table(
    checks[c("assumption", "test", "meaning")], checks$p.value,
    "Limits from this fit cannot be trusted there, and verdict() will not sign them off."
  )
}

# One check from several `tests`, whose p-values already allow for their number.
worst_check <- function(assumption, test, tests) {
  faults <- tests$fault[order(tests$p.value)[seq_len(sum(is_failing(tests$p.value)))]]
  more <- if (length(faults) > 3) paste0("There ", more_faults(length(faults) - 3), ".")
  p_value <- if (all(is.na(tests$p.value))) NA_real_ else min(tests$p.value, na.rm = TRUE)
  new_check(assumption, test, p_value, paste(c(utils::head(faults, 3), more), collapse = " "))
}

more_faults <- function(count) {
  if (count == 1) "is 1 more such fault" else paste("are", count, "more such faults")
}

prior_check <- function(priors) {
  if (nrow(priors) > 0) {
    tests <- data.frame(p.value = priors$p.value, fault = priors$conflict)
    worst_check("prior", "prior-data conflict", tests)
  }
}

is_failing <- function(p_values) !is.na(p_values) & p_values < failing_p_value

# The total time on test up to the k-th failure, on the scale of the residuals, has a gamma
# distribution of shape k. Every k in the range `ranks` is tried, under a Bonferroni correction
# with weights of 1 / k. The result has each draw's `p_values`, and the `rows` that failed too soon.
test_too_short <- function(seen, rows, ranks = c(0, Inf)) {
  failed <- seen$lives$failed[rows]
  count <- seen$lives$count[rows]
  if (!any(failed)) {
    return(list(p_values = 1, rows = integer()))
  }
  residuals <- hazard_tolerance * seen$most[rows, , drop = FALSE]
  place <- matrix(row(residuals)[order(col(residuals), residuals)], length(rows))
  sorted <- matrix(residuals[cbind(c(place), c(col(place)))], length(rows))
  passed <- function(x) column_cumsums(matrix(x, length(rows)))
  total_time <- passed(count[place] * sorted) + sorted * (sum(count) - passed(count[place]))
  rank <- passed((count * failed)[place])
  # A row of many units may straddle the end of the range.
  tried <- failed[place] & rank > ranks[[1]] & rank - count[place] < ranks[[2]]
  harmonic <- digamma(sum(count) + 1) - digamma(1)
  log_p <- matrix(0, length(rows), ncol(place))
  log_p[tried] <- stats::pgamma(total_time[tried], rank[tried], log.p = TRUE) +
    log(rank[tried] * harmonic)
  worst <- max.col(-t(log_p), "first")
  least <- pmin(log_p[cbind(worst, seq_along(worst))], 0)
  middle <- order(least)[[ceiling(length(least) / 2)]]
  first <- place[seq_len(worst[[middle]]), middle]
  list(p_values = exp(least), rows = rows[first[failed[first]]])
}

# The failures are too few for the total time on test.
test_too_long <- function(seen, rows) {
  count <- seen$lives$count[rows]
  expected <- crossprod(count, seen$least[rows, , drop = FALSE]) / hazard_tolerance
  p_values <- stats::ppois(sum(count * seen$lives$failed[rows]), expected)
  late <- rows[seen$lives$life[rows] > seen$lives$.pred[rows]]
  list(p_values = p_values, rows = late[order(-rowMeans(seen$least[late, , drop = FALSE]))])
}

# The two-sided test of some `rows`: its `p.value`, whether the lives are too `short`, and the
# `rows` at fault.
test_lives <- function(seen, rows, ranks = c(0, Inf)) {
  rows <- rows[!is.na(seen$most[rows, 1])]
  if (length(rows) == 0) {
    return(list(p.value = NA_real_, short = NA, rows = integer()))
  }
  sides <- list(test_too_short(seen, rows, ranks), test_too_long(seen, rows))
  p_values <- vapply(sides, function(side) mean(side$p_values), 0)
  worse <- which.min(p_values)
  list(p.value = min(2 * p_values, 1), short = worse == 1, rows = sides[[worse]]$rows)
}

# A row for each tested condition, from its result of test_lives().
condition_table <- function(seen, levels, tests) {
  p_values <- vapply(tests, `[[`, 0, "p.value")
  p_values <- pmin(p_values * sum(!is.na(p_values)), 1)
  labels <- stress_labels(levels$table)
  faults <- character(length(tests))
  for (level in which(is_failing(p_values))) {
    place <- if (ncol(levels$table) > 0) paste0("At ", labels[[level]], ", the") else "The"
    faults[[level]] <- describe_misfit(seen, tests[[level]], place)
  }
  total <- function(x) as.vector(rowsum(seen$lives$count * x, levels$index))
  data.frame(
    cells = total(1), failures = total(seen$lives$failed), p.value = p_values,
    holds = p_values >= failing_p_value, fault = faults
  )
}

# The `checks` of the lower tail and of the rest, and the rows that failed `early`.
test_all_lives <- function(seen) {
  known <- which(!is.na(seen$most[, 1]))
  tail_end <- max(early_tail * sum(seen$lives$count[known]), 1)
  early <- test_too_short(seen, known, c(0, tail_end))
  early_p <- if (length(known) > 0) mean(early$p_values) else NA_real_
  rest <- test_lives(seen, known, c(tail_end, Inf))
  meanings <- c(
    if (is_failing(early_p)) {
      paste0("There are early failures that the fit does not allow for: ",
             list_lives(seen, early$rows), ".")
    } else {
      ""
    },
    if (is_failing(rest$p.value)) describe_misfit(seen, rest, "Over all conditions, the") else ""
  )
  list(
    checks = new_check(
      c("no early failures", "lives overall"), "Cox-Snell", c(early_p, rest$p.value), meanings
    ),
    early = if (is_failing(early_p)) early$rows else integer()
  )
}

describe_misfit <- function(seen, test, place) {
  paste0(
    place, " lives are ", if (test$short) "shorter" else "longer", " than the fit allows",
    if (length(test$rows) > 0) paste0(": ", list_lives(seen, test$rows)), "."
  )
}

# Such as: cell "A" failed by 30, cell "B" still worked at 900.
list_lives <- function(seen, rows, most = 5) {
  shown <- seen$lives[utils::head(rows, most), ]
  names <- if (seen$noun == "row") shown$cell else vapply(shown$cell, some_names, "")
  event <- ifelse(shown$life < shown$upper, " failed at about ", " failed by ")
  paste0(
    paste0(
      seen$noun, " ", names, ifelse(shown$count > 1, paste0(" (", shown$count, " units)"), ""),
      ifelse(shown$failed, event, " still worked at "), three_digits(shown$life),
      collapse = ", "
    ),
    if (length(rows) > most) paste0(", and ", length(rows) - most, " more")
  )
}

three_digits <- function(x) ifelse(abs(x) >= 100, format_whole(x), format_number(x, 3))

# "early" or "late" for the lives that the `failed` tests and that of `early` failures name.
outlier_kinds <- function(seen, failed, early) {
  kinds <- rep("no", nrow(seen$lives))
  for (test in failed) kinds[test$rows] <- if (test$short) "early" else "late"
  replace(kinds, early, "early")
}

# No cell has a life if the response is past the threshold when the test begins.
check_threshold_side <- function(fit, threshold) {
  history <- measured_rows(laboratory_history(model_history(fit)))
  start <- typical(history$response[history$time == min(history$time)])
  courses <- cell_courses(history)
  if (all(is.na(courses$change))) courses$change <- stats::cov(history$time, history$response)
  direction <- failing_direction(courses, threshold)
  if (direction * (start - threshold) > 0) {
    stop_cyclelife(
      "{.code {response_label(fit$design)}} {if (direction == falls) 'falls' else 'rises'} from
       {format_number(start, 3)}, so it is past the threshold of {threshold} from the start.",
      i = "Give {.arg threshold} on the scale of {.code {response_label(fit$design)}}: it may be on
           another scale, as 80 is for 0.8."
    )
  }
  threshold
}

# The parts that diagnose() adds for a user.
agreement_parts <- function(agreement, design) {
  lives <- agreement$lives
  columns <- c("life", "failed", "count", ".pred", ".pred_lower", ".pred_upper", "outlier")
  tests <- agreement$by_condition
  list(
    agreement = agreement$checks,
    lives = bind_stress(
      stats::setNames(lives["cell"], agreement$noun), agreement$stress, lives[columns]
    ),
    by_condition = bind_stress(NULL, agreement$conditions, tests[names(tests) != "fault"]),
    life_unit = clock_unit(design)
  )
}

# The released rows of `assumptions` stay as they are, and carry the further checks with them.
with_agreement <- function(diagnosis, parts) {
  attr(diagnosis$assumptions, "agreement") <- parts$agreement
  diagnosis[names(parts)] <- parts
  diagnosis
}
