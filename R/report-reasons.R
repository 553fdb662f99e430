# The reasons that qualify a verdict, or overrule the one that the bounds give.

# A row for each reason. Its `effect` is "none"; "not shown", which forbids "met"; "undecided",
# which forbids "not met" too; or "refuted", which means "not met".
objection <- function(reason, effect = "none") {
  data.frame(reason = as.character(reason), effect = rep_len(effect, length(reason)))
}

cells_in_series <- function(requirement) requirement[["pack"]]$series %||% requirement$series

overrule <- function(verdict, effects) {
  if ("refuted" %in% effects) {
    return("not met")
  }
  doubted <- "undecided" %in% effects || (verdict == "met" && "not shown" %in% effects)
  if (doubted) "undecided" else verdict
}

# A cause that falls short by itself makes the first failure fall short too.
cause_objections <- function(cause, evidence, use, requirement, bounds) {
  requirement$life <- requirement$life / cause$ratio
  if (cause$per_pack) requirement$pack <- NULL
  found <- rbind(
    objection(cause$off_scale, "undecided"),
    cell_objections(cause$fit, evidence, use, requirement, bounds)
  )
  replace(found, "reason", list(about_cause(cause$name, found$reason)))
}

# What the tested cells have to say of the `use` conditions, given the checks in `evidence`. The
# reasons that overrule come first.
cell_objections <- function(fit, evidence, use, requirement, bounds) {
  checks <- evidence$checks
  overall <- checks$assumption == "lives overall" & checks$holds %in% FALSE
  found <- rbind(
    shortfall_objection(fit, evidence, use, requirement),
    condition_objections(fit, evidence, use),
    early_objection(evidence, requirement, bounds),
    objection(checks$meaning[overall], "not shown"),
    relationship_objections(fit, evidence, use),
    objection(evidence$priors$conflict[is_failing(evidence$priors$p.value)], "undecided")
  )
  take_rows(found, order(found$effect == "none"))
}

# The distinct conditions that a row of `newdata` stands for: itself, or the steps of a profile.
use_conditions <- function(fit, condition, profile) {
  if (is.null(profile)) {
    return(condition)
  }
  profile <- check_newdata(fit$design, profile, arg = "profile")
  steps <- spaced_rows(stress_levels(profile[fit$design$variables])$table, 200)
  own_rates <- any(usage_clocks(fit$design) %in% names(profile))
  kept <- setdiff(names(condition), c(names(steps), if (own_rates) rate_columns(fit$design)))
  cbind(steps, take_rows(condition[kept], rep(1, nrow(steps))))
}

# A row for each `tested` condition and a column for each stress that counts at the one `use`
# condition: their `gaps`, as shares of the tested range, and whether they are the `same`.
stress_gaps <- function(design, tested, use) {
  # A cell under a duty is not at the constant condition that has its mean stresses.
  for (column in design[["duty"]]) {
    tested[[column]] <- replace(tested[[column]], is.na(tested[[column]]), "")
    use[[column]] <- if (isTRUE(!is.na(use[[column]]))) use[[column]] else ""
  }
  stresses <- intersect(c(design$variables, design[["batch"]], design[["duty"]]), names(use))
  clocks <- intersect(usage_clocks(design), names(use))
  for (clock in clocks) {
    tested[[clock]] <- at_times(design, tested, 1)[[clock]]
    use[[clock]] <- at_times(design, use, 1)[[clock]]
  }
  # The stresses of cycling mean nothing to a stored cell.
  if (length(clocks) > 0 && all(use[clocks] == 0)) {
    stresses <- intersect(stresses, c(all.vars(design$terms[[length(design$terms)]]), design$batch))
  }
  gaps <- same <- matrix(NA, nrow(tested), length(c(stresses, clocks)))
  colnames(gaps) <- c(stresses, clocks)
  for (column in colnames(gaps)) {
    found <- column_gaps(tested[[column]], use[[column]], column %in% clocks)
    gaps[, column] <- found$gap
    same[, match(column, colnames(gaps))] <- found$same
  }
  list(gaps = gaps, same = same)
}

# A set point is the same to 1 %. The rates of use within one condition differ by far more.
column_gaps <- function(tested, use, is_rate) {
  if (!is.numeric(unclass(tested)) || is.factor(tested) || !is.numeric(unclass(use))) {
    same <- exact_labels(tested) == exact_labels(use)
    return(list(gap = 1 - same %in% TRUE, same = same %in% c(TRUE, NA)))
  }
  tested <- as.numeric(tested)
  apart <- abs(tested - as.numeric(use))
  span <- diff(range(tested))
  if (span == 0) span <- max(abs(tested), 1e-300)
  allowed <- if (is_rate) 0.3 * tested else 0.01 * pmin(span, abs(tested))
  list(gap = replace(apart / span, is.na(apart), 0), same = apart <= allowed | is.na(apart))
}

# A tested condition is nearby if it is further than the nearest by at most this share of the range.
nearby_share <- 0.25

nearby_conditions <- function(design, tested, use) {
  nearby <- lapply(seq_len(nrow(use)), function(row) {
    distance <- sqrt(rowSums(stress_gaps(design, tested, take_rows(use, row))$gaps^2))
    distance <= min(distance) + nearby_share
  })
  Reduce(`|`, nearby)
}

condition_objections <- function(fit, evidence, use) {
  tests <- evidence$by_condition
  failing <- is_failing(tests$p.value)
  if (!any(failing)) {
    return(NULL)
  }
  nearby <- nearby_conditions(fit$design, evidence$conditions, use)
  elsewhere <- stress_labels(take_rows(evidence$conditions, failing & !nearby))
  rbind(
    objection(tests$fault[failing & nearby], "undecided"),
    objection(if (length(elsewhere) > 0) {
      paste0(
        "The lives disagree with the fit at ", counted(length(elsewhere), "condition"),
        " further away (", some_labels(elsewhere), "); diagnose() names the cells."
      )
    })
  )
}

# Early failures may strike at any condition. They do not matter if there is ample room for them.
early_objection <- function(evidence, requirement, bounds) {
  count <- evidence$lives$count
  early <- sum(count[evidence$early])
  if (early == 0) {
    return(NULL)
  }
  share <- stats::qbeta(requirement$confidence, early + 1, sum(count) - early)
  cells_in_unit <- cells_in_series(requirement) * requirement[["pack"]]$parallel %||% 1
  working <- bounds$least_working * max(1 - 2 * share, 0)^cells_in_unit
  objection(
    evidence$checks$meaning[evidence$checks$assumption == "no early failures"],
    if (isTRUE(working >= 1 - requirement$p)) "none" else "not shown"
  )
}

# Between the tested levels a wrong relationship does little harm, and at them none.
relationship_objections <- function(fit, evidence, use) {
  beyond <- function(stresses) {
    outside <- vapply(intersect(stresses, names(use)), function(stress) {
      tested <- evidence$conditions[[stress]]
      is.numeric(tested) && any(use[[stress]] < min(tested) | use[[stress]] > max(tested))
    }, NA)
    if (any(outside, na.rm = TRUE)) "undecided" else "none"
  }
  bends <- evidence$bends[is_failing(evidence$bends$p.value), ]
  bends <- bends[order(bends$p.value), ]
  bends <- bends[!duplicated(bends$stress), ]
  form <- evidence$form
  bent <- any(form$assumption == "life-stress relationship" & form$holds %in% FALSE)
  rbind(
    objection(bends$fault, vapply(bends$stress, beyond, "", USE.NAMES = FALSE)),
    objection(describe_failures(form), if (bent) beyond(fit$design$variables) else "none")
  )
}

# An untested condition is next to a tested one if no stress differs by more of its range than this.
next_share <- 0.05

# The cells at the very condition, up to any change of their stress, need no model to be heard. If
# it was not tested, those next to it count, but only if most of them fell short.
shortfall_objection <- function(fit, evidence, use, requirement) {
  # A cell that fell short need not fail a group of several.
  is_averaged <- isTRUE(requirement[["pack"]]$parallel > 1)
  is_whole <- all(c(fit$design$variables, rate_columns(fit$design)) %in% names(use))
  if (nrow(use) > 1 || is_averaged || !is_whole) {
    return(NULL)
  }
  apart <- stress_gaps(fit$design, evidence$stress, use)
  rows <- which(rowSums(!apart$same) == 0)
  tested <- length(rows) > 0
  if (!tested) rows <- which(rowSums(!apart$same & apart$gaps > next_share) == 0)
  lives <- evidence$lives[rows, ]
  short <- lives$failed & lives$life < requirement$life & lives$life <= lives$steady
  share <- cell_share(requirement$p, cells_in_series(requirement))
  if (!any(short) || failed_share(lives, short) <= max(share, if (!tested) 0.5) * (1 + 1e-9)) {
    return(NULL)
  }
  surely <- sum(lives$count[short & lives$upper <= requirement$life])
  p_value <- stats::pbinom(surely - 1, sum(lives$count), share, lower.tail = FALSE)
  place <- if (ncol(use) > 0) paste(if (tested) " at" else " next to", "this condition")
  objection(
    paste0(
      "Of ", counted(sum(lives$count), if (evidence$noun == "cell") "cell" else "unit"), " tested",
      place, ", ", sum(lives$count[short]), " fell short of the required life: ",
      list_lives(evidence, rows[short][order(lives$life[short])]), "."
    ),
    if (tested && p_value < (1 - requirement$confidence) * (1 - 1e-9)) "refuted" else "not shown"
  )
}

# Kaplan and Meier's estimate, after the last of the failures that are `short`.
failed_share <- function(lives, short) {
  rows <- order(pmin(lives$life, lives$steady), !short)
  count <- lives$count[rows]
  1 - prod(1 - (count / rev(cumsum(rev(count))))[short[rows]])
}

# Another seed could put the bound on the other side of the required life.
monte_carlo_objection <- function(fit, bounds, requirement) {
  margins <- abs(log(pmax(c(bounds$conf.low, bounds$conf.high), 0) / requirement$life))
  errors <- c(bounds$error_low, bounds$error_high)
  deciding <- c(bounds$verdict != "not met", bounds$verdict != "met")
  side <- which(deciding & margins < 2 * errors)[1]
  if (is.na(side)) {
    return(NULL)
  }
  # The error falls with the root of the draws. Three errors leave room for the bound to move.
  draws <- unlist(lapply(causes_of(fit), function(cause) ncol(cause$fit[["draws"]]$shared)))
  needed <- max(draws) * (3 * errors[[side]] / margins[[side]])^2
  step <- 10^floor(log10(needed))
  rounded <- format_whole(ceiling(needed / step) * step)
  objection(paste0(
    "The ", c("lower", "upper")[[side]], " bound is within its Monte Carlo error of the required ",
    "life: the margin is ", format_percent(margins[[side]], 2), ", and the standard error ",
    format_percent(errors[[side]], 2), ". ",
    if (needed <= 2e4) {
      paste0("Fit again with draws = ", rounded, " to settle it.")
    } else {
      paste0(
        "A margin so small beside the uncertainty is best settled by more cells or a longer test. ",
        if (needed <= 1e6) "It would take draws = " else "It would take more than draws = ",
        if (needed <= 1e6) rounded else "1000000", "."
      )
    }
  ), "undecided")
}

assumption_reasons <- function(priors) {
  priors <- priors[!is_failing(priors$p.value), ]
  paste0(
    "The verdict rests on what was assumed: ", priors$statement, ".",
    ifelse(is.na(priors$p.value), " That was not checked against the data.", ""), recycle0 = TRUE
  )
}
