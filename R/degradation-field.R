# What a recalibrated fit knows of the field. Its `field` has
# * the `claims` and the `readings` as they were given, each with its `usual` question;
# * the `duties` by id, among which "constant" stands for units without one;
# * the `sites` that were seen, the working age at which the drift begins as `end`, and the
#   laboratory's `scatter`;
# * how far the answer has `moved`.
#
# For each draw of the laboratory's posterior, `draws$field` has a gap for each duty, the
# `shared_gap` and the `duty_sd` that any other has, the `log_scatter` of units over that of the
# laboratory, and from readings a change of `shape`, and their `bias` and noise. `draws$departures`
# has what the laboratory left open of each process at the sites.

constant_duty <- "constant"

gap_names <- function(duties) paste0("gap[", duties, "]")

# Once units without a duty have been seen, every question without one is about them.
as_served <- function(fit, sites) {
  if (constant_duty %in% fit[["field"]]$duties) {
    sites$duty <- replace(site_duties(sites), is.na(site_duties(sites)), constant_duty)
  }
  sites
}

# The `draws`, with the scatter of units at the `sites`.
served_draws <- function(fit, sites, draws = fit$draws) {
  if (!is.null(draws[["field"]]) && is_served(sites)) {
    draws$scales <- scattered(draws$scales, draws$field["log_scatter", ], fit$field$scatter)
  }
  draws
}

# A `population` that was drawn without the `field`, as it is with it.
in_field_draws <- function(population, schedule, fit, field) {
  population$drawn <- population$drawn + field_shifts(fit$hierarchy, schedule$sites$duty, field)
  for (part in c("scales", "scatter")) {
    population[[part]] <- scattered(population[[part]], field["log_scatter", ], fit$field$scatter)
  }
  population
}

# No population is integrated well beyond this sd of log life.
most_scatter <- 1.5

# Less scatter shrinks all that differs between cells. More is in their lives alone, since it comes
# from how they are used. The laboratory's cells have the `usual` sd in log life.
scattered <- function(scales, log_ratio, usual) {
  names <- rownames(scales)
  own <- grepl("^cell_|^sigma(_wear)?$", names)
  scales[own, ] <- scales[own, , drop = FALSE] * rep(exp(pmin(log_ratio, 0)), each = sum(own))
  further <- pmin(pmax(expm1(2 * log_ratio), 0) * usual^2, most_scatter^2)
  if ("cell_life" %in% names) scales["cell_life", ] <- sqrt(scales["cell_life", ]^2 + further)
  scales
}

served_note <- function(fit, schedule) {
  is_new <- is.null(schedule_parts(schedule)[[1]][["unit"]])
  if (!is.null(fit[["field"]]) && is_new && is_served(schedule_parts(schedule)[[1]]$sites)) {
    paste0("This is for service, as recalibrated on ", describe_field_data(fit$field), ".")
  }
}

describe_field_data <- function(field) {
  claims <- field[["claims"]]$data
  paste(collapse = " and ", c(
    if (!is.null(claims)) {
      paste(counted(claim_count(claims), "claim"), "among", counted(sum(claims$count), "unit"))
    },
    if (!is.null(field[["readings"]])) {
      paste(
        counted(nrow(field$readings$data), "reading"), "of", counted(field$readings$units, "unit")
      )
    }
  ))
}

claim_count <- function(claims) sum(claims$count[claims$failed])

with_limits <- function(values, show = function(x) format_number(x, 2)) {
  text <- vapply(values, show, "")
  paste0(text[[1]], " (", text[[2]], " to ", text[[3]], ")")
}

drawn_summary <- function(draws) stats::quantile(draws, c(0.5, 0.025, 0.975), names = FALSE)

#' @export
field_notes.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  field <- fit[["field"]]
  if (is.null(field)) {
    return(NULL)
  }
  draws <- fit$draws$field
  gaps <- colMeans(take_values(draws, gap_names(field$duties))) + c(gap_draws(fit) %||% 0)
  noises <- vapply(field_sources(fit), function(name) {
    describe_change(fit$scale, stats::median(draws[name, ]))
  }, "")
  c(
    paste0(
      "Recalibrated on ", describe_field_data(field), ". Units in service last ",
      with_limits(exp(drawn_summary(gaps))), " times as long as the laboratory implies, and ",
      "scatter ", with_limits(exp(drawn_summary(draws["log_scatter", ]))), " times as much; ",
      "the intervals are 95 % credible ones."
    ),
    if ("bias" %in% rownames(draws)) {
      bias <- stats::median(draws["bias", ])
      paste0(
        "The readings are ", describe_change(fit$scale, abs(bias)), " too ",
        if (bias * fit$scale$direction > 0) "high" else "low",
        if (length(noises) > 0) paste(", with a noise of", toString(noises)), "."
      )
    },
    describe_move(fit)
  )
}

describe_move <- function(fit) {
  moved <- fit$field$moved
  life <- function(row) with_limits(moved$lives[row, ], function(x) format_life(fit$design, x))
  change <- moved$lives[[2, 1]] / moved$lives[[1, 1]] - 1
  paste0(
    "For ", moved$label, ", B10 to ", format_number(moved$threshold), " moved",
    if (is.finite(change)) paste0(" by ", if (change > 0) "+", format_percent(change, 2), ","),
    " from ", life(1), " to ", life(2), " ", clock_unit(fit$design), "."
  )
}

# For convert_clock().
converted_field <- function(field, clock, to, ratio) {
  convert <- function(table) {
    if (is.data.frame(table) && clock %in% names(table)) {
      table[[clock]] <- as.numeric(table[[clock]]) * ratio
      names(table)[names(table) == clock] <- to
    }
    table
  }
  for (kind in intersect(c("claims", "readings"), names(field))) {
    for (part in intersect(c("data", "profile"), names(field[[kind]]))) {
      field[[kind]][part] <- list(convert(field[[kind]][[part]]))
    }
    field[[kind]]$usual[c("newdata", "profile")] <- lapply(
      field[[kind]]$usual[c("newdata", "profile")], convert
    )
  }
  if (!is.null(field[["claims"]])) field$claims$data$life <- field$claims$data$life * ratio
  field$moved$lives <- field$moved$lives * ratio
  field
}
