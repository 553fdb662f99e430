# A requirement and its verdict in words, and as the opening of a page.

b_name <- function(p) paste0("B", format_number(100 * p))

# As the end of a sentence.
describe_causes <- function(fit) {
  if (has_causes(fit)) {
    causes <- vapply(causes_of(fit), function(cause) {
      paste(
        c(cause$name, if (!is.null(cause$threshold)) paste("past", cause$threshold)), collapse = " "
      )
    }, "")
    paste0(", by whichever comes first of ", paste(causes, collapse = " and "))
  }
}

describe_requirement <- function(fit, requirement, threshold) {
  pack <- requirement[["pack"]] %||% if (requirement$series > 1) battery_pack(requirement$series)
  unit <- if (!is.null(pack)) describe_packs(pack)
  if (length(requirement$life) > 1) {
    return(paste0(
      "The requirement: with ", format_percent(requirement$confidence, 6),
      " confidence, no more than ",
      format_percent(requirement$p), " of ", unit %||% "units", " have ",
      response_label(fit$design), " past ",
      paste(threshold, "at", format_number(requirement$life, 7), collapse = ", "), " ",
      clock_unit(fit$design), "."
    ))
  }
  paste0(
    "The requirement: ", b_name(requirement$p), " is at least ",
    format_number(requirement$life, 7), " ", clock_unit(fit$design), ", with ",
    format_percent(requirement$confidence, 6), " confidence. ",
    "That is, no more than ", format_percent(requirement$p), " of ", unit %||% "units",
    " fail by then", if (!is.null(threshold)) {
      paste0(", where a cell fails when ", response_label(fit$design), " passes ", threshold)
    }, describe_causes(fit), "."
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

with_unit <- function(fit, life) paste(shown_life(fit, life), clock_unit(fit$design))

at_condition <- function(label) {
  paste(if (grepl("^the (duty|profile)", label)) "Under" else "At", label)
}

explain_bounds <- function(fit, worst, requirement) {
  margin <- function(life) paste0(", a margin of ", describe_margin(life, worst$life), ".")
  name <- paste0(
    if (requirement$series > 1 || !is.null(requirement[["pack"]])) "the packs' ",
    b_name(requirement$p),
    if (length(requirement$life) > 1) paste(" to", worst$threshold)
  )
  sure <- paste0(
    if (worst$label != "all cells") paste0(at_condition(worst$label), " and with ") else "With ",
    format_percent(requirement$confidence, 6), " confidence, ", name
  )
  if (worst$conf.low == Inf) {
    return(paste(sure, "is never reached, as the fitted response levels off before the threshold."))
  }
  switch(worst$verdict,
    met = paste0(sure, " is at least ", with_unit(fit, worst$conf.low), margin(worst$conf.low)),
    `not met` = paste0(
      sure, " is at most ", with_unit(fit, worst$conf.high), margin(worst$conf.high)
    ),
    paste0(
      sure, " is only known to be at least ", with_unit(fit, worst$conf.low),
      margin(worst$conf.low),
      " The data do not show that it falls short either: more units or more time may decide."
    )
  )
}

# The bounds that the reasons overruled are not stated as if they held.
explain_overruled <- function(worst, verdict) {
  paste0(
    if (worst$label != "all cells") paste0(at_condition(worst$label), ", the") else "The",
    " fitted bounds alone would give \"", worst$verdict, "\", but the verdict is \"", verdict,
    "\" for the reasons below."
  )
}

verdict_headings <- c("Not met", "Not yet decided", "Met")

# The page's opening, from reach_verdict(). The worst condition decides.
verdict_section <- function(fit, judged, cautions) {
  bounds <- judged$bounds
  requirement <- judged$requirement
  rank <- match(judged$verdict, verdicts)
  worst <- order(rank, bounds$conf.low / bounds$life)[[1]]
  explanation <- if (judged$overruled[[worst]]) {
    explain_overruled(bounds[worst, ], judged$verdict[[worst]])
  } else {
    explain_bounds(fit, bounds[worst, ], requirement)
  }
  table <- data.frame(
    bounds$label, shown_life(fit, bounds$estimate), shown_life(fit, bounds$conf.low),
    shown_life(fit, bounds$conf.high), describe_margin(bounds$conf.low, bounds$life),
    format_percent(floor(1e4 * bounds$least_working) / 1e4, 4), verdict_headings[rank]
  )
  names(table) <- c(
    "Condition", b_name(requirement$p), "Lower bound", "Upper bound", "Margin",
    "Reliability", "Verdict"
  )
  if (length(requirement$life) > 1) {
    table$`Deciding point` <- paste(bounds$threshold, "at", with_unit(fit, bounds$life))
  }
  list(
    tags$div(
      class = paste("verdict", c("failed", "open", "passed")[[rank[[worst]]]]),
      tags$h2(paste0(
        verdict_headings[[rank[[worst]]]],
        if (length(cautions) > 0) paste0(", with ", counted(length(cautions), "warning"))
      )),
      tags$p(describe_requirement(fit, requirement, judged$threshold)),
      tags$p(tags$strong(explanation))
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
