#' Is a requirement met?
#'
#' Judges a requirement such as "B10 is at least 1,000 days, with 90 % confidence" at each
#' condition, and gives the reasons that qualify the answer. [report()] prints the same result.
#'
#' | `verdict` | When, at the requirement's confidence |
#' |---|---|
#' | `"met"` | the lower bound on the B-life reaches the required life |
#' | `"not met"` | its upper bound falls short of that |
#' | `"undecided"` | neither, or the fit cannot be trusted to say |
#'
#' The bounds are one-sided, as from [b_life()] with `method = "posterior"`.
#'
#' @section When the bounds do not decide:
#' The fit is first checked against its own cells, as in [diagnose()]. The verdict is
#' `"undecided"`, whatever the bounds are, when
#' * the lives disagree with the fit at a tested condition nearby. That is the nearest, and any
#'   that is further by at most a quarter of the stresses' tested ranges;
#' * the data contradict a prior, a fixed coefficient or a known shape;
#' * the tested levels contradict the life-stress relationship, and the condition lies beyond them;
#' * the threshold is so far beyond the data that it is likely to be on another scale;
#' * the deciding bound is within two Monte Carlo standard errors of the required life. The reasons
#'   then give the `draws` for [degradation_model()] that would settle it. A [life_model()] has no
#'   seed, so its bounds are taken as they are.
#'
#' Nor is it `"met"` when
#' * the lives disagree with the fit over all conditions;
#' * there are early failures that the fit does not allow for, at any condition, unless twice the
#'   upper bound on their share would still leave the requirement met;
#' * of the cells tested at that very condition, more than the share `p` failed before the required
#'   life, by Kaplan and Meier's estimate. If they are so many that an exact binomial test rejects
#'   the requirement, it is `"not met"`;
#' * most of the cells fell short at a tested condition whose stresses differ by at most 5 % of
#'   their ranges.
#'
#' @param fit A fit from [degradation_model()], [life_model()] or [competing_risks()]. Each cause of
#'   the last is checked against its own cells.
#' @param newdata A data frame with a row for each use condition. `NULL` means the tested levels,
#'   or one row under a `profile`.
#' @param requirement A list of numbers: the `life`, the share `p` that may fail by then, the
#'   `confidence` and, in place of a `pack`, perhaps the cells in `series`. For a guaranteed curve,
#'   `life` has its times.
#' @param threshold A numeric vector: the response at which a cell has failed, for each `life` of
#'   the `requirement`. A [life_model()] needs none.
#' @inheritParams b_life
#' @return A data frame of class `cyclelife_verdict`, with a row for each row of `newdata`:
#' * the stresses, and the B-life's `estimate`, `std.error`, `conf.low` and `conf.high`;
#' * the `margin` of the lower bound, as a share of the required life;
#' * `reliability`, the lower bound on the share that works at the required life;
#' * the `verdict`;
#' * the `reasons`, one on each line of a string, which is `""` if nothing qualifies the verdict.
#'   Beside the above, they hold the warnings of the fit and of the question, failed checks
#'   elsewhere, every assumption that you gave the fit, and another distribution of life that fits
#'   as well, within 2 in AIC, but gives another verdict;
#' * for a curve, the `life` and `threshold` of the point that decides, to which the rest refer.
#'   That has the worst verdict, and then the least margin. The confidence is that of each point by
#'   itself.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' needed <- list(life = 800, p = 0.1, confidence = 0.9)
#' verdict(fit, data.frame(temperature_c = c(25, 55)), needed, threshold = 0.8)
#'
#' # Lives alone: is the fans' B10 life above 1,500 hours?
#' fans <- life_model(survival::Surv(hours, status) ~ 1, survival::genfan)
#' verdict(fans, requirement = list(life = 1500, p = 0.1, confidence = 0.9))
#' @export
verdict <- function(fit, newdata = NULL, requirement, threshold = NULL, profile = NULL,
                    pack = NULL) {
  check_given(requirement, "Give a list such as list(life = 800, p = 0.1, confidence = 0.9).")
  judged <- once_each(reach_verdict(fit, newdata, requirement, threshold, profile, pack))
  table <- judged$bounds[c("estimate", "std.error", "conf.low", "conf.high")]
  table$margin <- table$conf.low / judged$bounds$life - 1
  table$reliability <- judged$bounds$least_working
  table$verdict <- judged$verdict
  table$reasons <- vapply(judged$reasons, paste, "", collapse = "\n")
  if (length(judged$requirement$life) > 1) {
    table[c("life", "threshold")] <- judged$bounds[c("life", "threshold")]
  }
  structure(
    bind_stress(NULL, judged$conditions, table), class = c("cyclelife_verdict", "data.frame"),
    requirement = describe_requirement(fit, judged$requirement, judged$threshold)
  )
}

#' @export
print.cyclelife_verdict <- function(x, ...) {
  if (!is.null(attr(x, "requirement"))) say(attr(x, "requirement"))
  show_table(x[names(x) != "reasons"], most = 40)
  reasons <- strsplit(as.character(x[["reasons"]]), "\n", fixed = TRUE)
  rows <- rep(seq_along(reasons), lengths(reasons))
  for (reason in unique(unlist(reasons))) {
    own <- rows[unlist(reasons) == reason]
    say_item(paste0(if (length(own) < nrow(x)) paste0("Row ", some(own), ": "), reason))
  }
  invisible(x)
}

# A requirement has a `life`, the share `p` that may fail by then, a `confidence` and a `series`.
# If it `is_curve`, it may have several lives.
check_requirement <- function(requirement, fit = NULL, is_curve = FALSE) {
  wanted <- "a list such as list(life = 800, p = 0.1, confidence = 0.9)"
  parts <- c("life", "p", "confidence")
  given <- names(requirement)
  ok <- (is.list(requirement) || is.numeric(requirement)) && all(parts %in% given) &&
    all(given %in% c(parts, "series")) && !anyDuplicated(given)
  requirement <- as.list(check_that(ok, requirement, wanted, "requirement"))
  requirement$life <- on_fit_clock(fit, requirement$life)
  if (length(requirement$life) == 0 || !is_curve) {
    check_positive(requirement$life, "requirement$life")
  }
  for (k in seq_along(requirement$life)) check_positive(requirement$life[k], "requirement$life")
  check_level(requirement$p, "requirement$p")
  confidence <- check_level(requirement$confidence, "requirement$confidence")
  check_that(confidence >= 0.5, confidence, "0.5 or more", "requirement$confidence")
  if (requirement$p > 0.5) {
    warn_cyclelife(
      "The requirement lets {format_percent(requirement$p)} of the units fail.",
      i = "{.code p} is the share that fails, so a reliability of 0.9 is {.code p = 0.1}."
    )
  }
  requirement$series <- check_count(requirement$series %||% 1, arg = "requirement$series")
  requirement
}

# Decisions are signed on the limits that hold best with few failures.
signing <- list(method = "posterior")

# From the worst to the best.
verdicts <- c("not met", "undecided", "met")

# For each row of `newdata`: its `conditions`, its `bounds`, its `verdict`, the `reasons`, and
# whether those `overruled` the bounds. `cautions` are the warnings on all rows together, and the
# `requirement` and the `threshold` are as they were used.
reach_verdict <- function(fit, newdata, requirement, threshold, profile = NULL, pack = NULL) {
  if (!has_population(fit)) life_population(fit, newdata, threshold)
  fit <- check_fit(fit)
  asked <- with_cautions(check_requirement(requirement, fit, is_curve = TRUE))
  requirement <- asked$value
  requirement[c("series", "pack")] <- asked_units(fit, requirement$series, pack)
  judge <- if (length(requirement$life) == 1) judge_life else judge_curve
  judge(fit, newdata, requirement, threshold, profile, asked$cautions)
}

# The same for a requirement of one life, on which there are already some `cautions`.
judge_life <- function(fit, newdata, requirement, threshold, profile, cautions) {
  causes <- lapply(causes_of(fit, threshold), function(cause) {
    checked <- with_cautions(
      if (has_records(cause$fit)) check_threshold_scale(cause$fit, cause$threshold)
    )
    c(cause, list(off_scale = checked$cautions))
  })
  share <- cell_share(requirement$p, requirement$series)
  settings <- c(signing, list(profile = profile, pack = requirement[["pack"]], p = share))
  found <- with_cautions(life_population(fit, newdata, threshold, settings))
  population <- found$value
  if (length(population$index) == 0 || anyNA(population$index)) {
    stop_cyclelife("With a {.arg requirement}, {.arg newdata} needs rows without missing values.")
  }
  own_cautions <- cautions_by_row(fit, newdata, threshold, settings, found)
  bounded <- with_cautions(requirement_bounds(fit, population, requirement))
  bounds <- bounded$value
  bounds$life <- requirement$life
  bounds$threshold <- if (has_records(fit)) threshold
  if (!is.null(profile)) bounds$label <- population$labels[population$index]
  rivals <- rival_verdicts(fit, newdata, requirement, bounds, settings)
  evidence <- lapply(causes, function(cause) {
    c(life_agreement(cause$fit, cause$threshold), list(form = form_checks(cause$fit)))
  })
  assumed <- Map(
    \(cause, x) about_cause(cause$name, assumption_reasons(x$priors)), causes, evidence
  )
  rows <- lapply(seq_len(nrow(bounds)), function(row) {
    use <- population[["uses"]][[population$index[[row]]]] %||%
      use_conditions(fit, take_rows(population$conditions, row), profile)
    objections <- rbind(
      do.call(
        rbind,
        Map(cause_objections, causes, evidence, MoreArgs = list(use, requirement, bounds[row, ]))
      ),
      monte_carlo_objection(fit, bounds[row, ], requirement),
      objection(c(
        unlist(assumed), dependence_notes(fit)$assumed, fit_warnings(fit), cautions,
        own_cautions[[row]], bounded$cautions, rivals[[row]]
      ))
    )
    list(
      verdict = overrule(bounds$verdict[[row]], objections$effect),
      reasons = unique(one_line(objections$reason))
    )
  })
  final <- vapply(rows, `[[`, "", "verdict")
  list(
    conditions = population$conditions, bounds = bounds, verdict = final,
    reasons = lapply(rows, `[[`, "reasons"), overruled = final != bounds$verdict,
    cautions = found$cautions, requirement = requirement,
    threshold = if (has_records(fit)) threshold
  )
}

check_threshold_scale <- function(fit, threshold) {
  check_threshold_side(fit, check_threshold(threshold))
  history <- laboratory_history(model_history(fit))
  courses <- cell_courses(history)
  warn_threshold_scale(courses, fit$design, threshold)
  # A change since the start has no usual threshold, but a percentage is far beyond any share.
  reached <- range(history$response, finite = TRUE)
  if (!is_size(courses) && min(abs(threshold - reached)) > other_unit * diff(reached)) {
    warn_cyclelife(
      "The threshold of {threshold} is over {other_unit} times the change that the cells showed.",
      i = "Check that {.arg threshold} is on the scale of {.code {response_label(fit$design)}}.",
      class = "cyclelife_unsupported"
    )
  }
}

# A warning about one row is no reason for another, so each condition is asked again by itself.
cautions_by_row <- function(fit, newdata, threshold, settings, found) {
  index <- found$value$index
  if (length(found$cautions) == 0 || length(index) == 1) {
    return(rep(list(found$cautions), length(index)))
  }
  newdata <- newdata %||% found$value$conditions
  lapply(seq_along(index), function(row) {
    alone <- function() life_population(fit, take_rows(newdata, row), threshold, settings)
    suppressWarnings(with_cautions(alone()), "cyclelife_warning")$cautions
  })
}

# A row for each row of `newdata`: its `label`, the B-life with its two one-sided bounds and their
# Monte Carlo errors, the lower bound `least_working` on the reliability at the required life, and
# the `verdict` of the bounds alone.
requirement_bounds <- function(fit, population, requirement) {
  probs <- c(1 - requirement$confidence, requirement$confidence)
  share <- cell_share(requirement$p, requirement$series)
  life <- limits_by_row(population, share, \(case) population$limits$life(case, share, probs))
  working <- limits_by_row(population, requirement$life, function(case) {
    population$limits$working(case, requirement$life, requirement$series, probs)
  })
  # A demonstration that just passes has the required life as its bound, to the search's precision.
  life$conf.low[which(abs(life$conf.low / requirement$life - 1) < 1e-5)] <- requirement$life
  rank <- 2 + (life$conf.low >= requirement$life) - (life$conf.high < requirement$life)
  errors <- vapply(population$cases, bound_errors, numeric(2), fit, population, share, probs)
  cbind(
    label = stress_labels(population$conditions), life, least_working = working$conf.low,
    error_low = errors[1, population$index], error_high = errors[2, population$index],
    verdict = verdicts[replace(rank, is.na(rank), 2)]
  )
}

# The Monte Carlo standard errors of the two bounds' logs. Only a fit by Markov chains has a seed.
bound_errors <- function(case, fit, population, share, probs) {
  if (is.null(fit[["sampling"]])) {
    return(c(0, 0))
  }
  lives <- population$draw(list(case))(1, p = share)$lives
  log_lives <- log(pmin(pmax(lives, 1e-12), 1e12))
  # posterior warns when it caps an effective sample size, which is no fault.
  errors <- suppressWarnings(
    posterior::mcse_quantile(matrix(log_lives, ncol = fit$sampling$chains), probs)
  )
  unname(replace(errors, is.na(errors), 0))
}

# For each row, what the models that the data cannot tell from this one say, if they differ.
rival_verdicts <- function(fit, newdata, requirement, bounds, settings) {
  reasons <- vector("list", nrow(bounds))
  rivals <- rival_fits(fit)
  for (name in names(rivals)) {
    other <- suppressWarnings(requirement_bounds(
      rivals[[name]], life_population(rivals[[name]], newdata, NULL, settings), requirement
    ))
    for (row in which(other$verdict != bounds$verdict)) {
      reasons[[row]] <- c(reasons[[row]], paste0(
        "The ", name, " fits the data about as well or better, and its verdict differs: ",
        other$verdict[[row]], ", with a lower bound of ", with_unit(fit, other$conf.low[[row]]), "."
      ))
    }
  }
  reasons
}
