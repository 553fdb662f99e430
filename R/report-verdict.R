# Whether a fit shows that a requirement is met.

# A requirement has a `life`, the share `p` that may fail by then, a `confidence` and a `series`.
check_requirement <- function(requirement) {
  wanted <- "a list such as list(life = 800, p = 0.1, confidence = 0.9)"
  parts <- c("life", "p", "confidence")
  given <- names(requirement)
  ok <- (is.list(requirement) || is.numeric(requirement)) && all(parts %in% given) &&
    all(given %in% c(parts, "series")) && !anyDuplicated(given)
  requirement <- as.list(check_that(ok, requirement, wanted, "requirement"))
  check_positive(requirement$life, "requirement$life")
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

outcomes <- c("Not met", "Not yet decided", "Met")

# A row for each condition: the B-life with its two one-sided bounds, the lower bound
# `least_working` on the reliability at the required life, and the `outcome`.
judge_requirement <- function(fit, requirement, threshold, newdata) {
  if (is.null(newdata) && length(condition_columns(fit$design)) > 0) {
    stop_cyclelife(
      "A {.arg requirement} needs its use condition.", i = "Give it as {.arg newdata}."
    )
  }
  population <- life_population(fit, newdata, threshold, signing)
  if (length(population$index) == 0 || anyNA(population$index)) {
    stop_cyclelife("With a {.arg requirement}, {.arg newdata} needs rows without missing values.")
  }
  probs <- c(1 - requirement$confidence, requirement$confidence)
  share <- cell_share(requirement$p, requirement$series)
  life <- limits_by_row(population, share, \(case) population$limits$life(case, share, probs))
  working <- limits_by_row(population, requirement$life, function(case) {
    population$limits$working(case, requirement$life, requirement$series, probs)
  })
  rank <- 2 + (life$conf.low >= requirement$life) - (life$conf.high < requirement$life)
  cbind(
    label = stress_labels(population$conditions), life, least_working = working$conf.low,
    outcome = factor(outcomes[rank], outcomes, ordered = TRUE)
  )
}

# Warns if a model that the data cannot tell from this one gives another verdict.
check_rivals <- function(fit, judged, requirement, threshold, newdata) {
  rivals <- rival_fits(fit)
  for (name in names(rivals)) {
    other <- suppressWarnings(judge_requirement(rivals[[name]], requirement, threshold, newdata))
    if (min(other$outcome) != min(judged$outcome)) {
      warn_cyclelife(
        "The {name} fits the data about as well or better, and its verdict differs:
         {tolower(min(other$outcome))}, with a lower bound of
         {shown_life(fit, min(other$conf.low))} {clock_unit(fit$design)}."
      )
    }
  }
  judged
}

b_name <- function(p) paste0("B", format_number(100 * p))

describe_requirement <- function(fit, requirement, threshold) {
  unit <- if (requirement$series > 1) paste("packs of", requirement$series, "cells in series")
  paste0(
    "The requirement: ", b_name(requirement$p), " is at least ",
    format_number(requirement$life, 7), " ", clock_unit(fit$design), ", with ",
    format_percent(requirement$confidence, 6), " confidence. ",
    "That is, no more than ", format_percent(requirement$p), " of ", unit %||% "units",
    " fail by then", if (!is.null(threshold)) {
      paste0(", where a cell fails when ", response_label(fit$design), " passes ", threshold)
    }, "."
  )
}

# As a share of the required life.
describe_margin <- function(life, required) {
  margin <- life / required - 1
  text <- paste0(ifelse(margin >= 0, "+", ""), format_number(100 * margin, 2), "\u00a0%")
  ifelse(is.finite(margin), text, "none")
}

shown_life <- function(fit, life) {
  ifelse(is.na(life), "no estimate", ifelse(life == Inf, "no limit", format_life(fit$design, life)))
}

explain_outcome <- function(fit, worst, requirement) {
  with_unit <- function(life) paste(shown_life(fit, life), clock_unit(fit$design))
  margin <- function(life) paste0(", a margin of ", describe_margin(life, requirement$life), ".")
  name <- paste0(if (requirement$series > 1) "the packs' ", b_name(requirement$p))
  sure <- paste0(
    if (worst$label != "all cells") paste0("At ", worst$label, " and with ") else "With ",
    format_percent(requirement$confidence, 6), " confidence, ", name
  )
  if (worst$conf.low == Inf) {
    return(paste(sure, "is never reached, as the fitted response levels off before the threshold."))
  }
  switch(as.character(worst$outcome),
    Met = paste0(sure, " is at least ", with_unit(worst$conf.low), margin(worst$conf.low)),
    `Not met` = paste0(sure, " is at most ", with_unit(worst$conf.high), margin(worst$conf.high)),
    paste0(
      sure, " is only known to be at least ", with_unit(worst$conf.low), margin(worst$conf.low),
      " The data do not show that it falls short either: more units or more time may decide."
    )
  )
}

# The page's opening. The worst condition decides.
verdict_section <- function(fit, judged, requirement, threshold, cautions) {
  worst <- judged[order(judged$outcome, judged$conf.low)[[1]], ]
  table <- data.frame(
    judged$label, shown_life(fit, judged$estimate), shown_life(fit, judged$conf.low),
    shown_life(fit, judged$conf.high), describe_margin(judged$conf.low, requirement$life),
    format_percent(floor(1e4 * judged$least_working) / 1e4, 4), as.character(judged$outcome)
  )
  names(table) <- c(
    "Condition", b_name(requirement$p), "Lower bound", "Upper bound", "Margin",
    "Reliability", "Verdict"
  )
  list(
    tags$div(
      class = paste("verdict", c("failed", "open", "passed")[[as.integer(worst$outcome)]]),
      tags$h2(paste0(
        worst$outcome,
        if (length(cautions) > 0) paste0(", with ", counted(length(cautions), "warning"))
      )),
      tags$p(describe_requirement(fit, requirement, threshold)),
      tags$p(tags$strong(explain_outcome(fit, worst, requirement)))
    ),
    html_cautions(cautions), html_table(table),
    tags$p(class = "note", paste(
      "Each bound is one-sided, from the posterior. To pass, the lower bound must reach the",
      "required life; to fail, the upper bound must fall short of it. The margin is the lower",
      "bound's, as a share of that life. The reliability is the lower bound on the share that",
      "works at that life."
    ))
  )
}

html_cautions <- function(cautions) lapply(cautions, function(text) tags$p(class = "caution", text))
