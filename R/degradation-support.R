# How the stresses and rates of use of a question stand to those of the test.

# Reasons, in words, not to extrapolate from a fit at all.
relationship_warnings <- function(fit) {
  ageing <- tested_ageing(fit)
  unchecked <- lapply(names(fit$hierarchy$losses), unchecked_warning, fit = fit, ageing = ageing)
  as.character(c(
    unlist(unchecked), reversed_warning(fit, ageing), rate_warning(fit), direction_warning(fit)
  ))
}

# Whether each cell has aged enough to test its condition. One that was just loaded has not, nor
# has one in the field.
has_aged <- function(fit) {
  observed <- fit$records$cells$observations > 0
  reach <- record_reach(fit$records, fit$scale)
  tested <- !in_field(fit$records)
  time <- reach$time[, 1]
  worn <- time > 0 & reach$wear > abs(stats::median(reach$wear[time > 0 & tested[observed]])) / 2
  aged <- replace(observed, observed, time >= least_exposure | worn) | failed_suddenly(fit$records)
  tested & (aged | !any(aged & tested))
}

# For each loss, the fit's `levels` at which cells aged on its clock, by number. The `rates` of use
# that they had are those of their steps, and of their records up to each measurement.
tested_ageing <- function(fit) {
  records <- take_records(fit$records, which(has_aged(fit)))
  steps <- records$steps
  ends <- take_values(steps$start, pmin(seq_along(steps$cell) + 1, nrow(steps)))
  ends[!duplicated(steps$cell, fromLast = TRUE), ] <- records$cells$end
  spans <- pmax(ends - steps$start, 0)
  levels <- lapply(seq_len(ncol(spans)), function(k) {
    unique(steps$level[k == 1 | spans[, k] > 0 | all(spans[, k] == 0)])
  })
  times <- records$observations$time
  clocks <- rbind(
    take_values(spans, spans[, 1] > 0), take_values(times, times[, 1] >= least_exposure)
  )
  list(levels = stats::setNames(levels, names(fit$hierarchy$losses)), rates = clocks / clocks[, 1])
}

tested_coordinates <- function(fit, ageing, loss) {
  unique(rbind(
    take_values(fit$sites$coordinates[[loss]], ageing$levels[[loss]]),
    take_values(fit[["extremes"]]$coordinates[[loss]], extreme_rows(fit, loss))
  ))
}

tested_stresses <- function(fit, ageing, loss) {
  stress <- take_rows(fit$levels, ageing$levels[[loss]])
  rows <- extreme_rows(fit, loss)
  if (length(rows) == 0) {
    stress
  } else {
    rbind(stress[fit$design$variables], take_rows(fit$extremes$table, rows))
  }
}

# Among the extremes of the cells whose stresses kept changing. The `loss` is a name or a number.
extreme_rows <- function(fit, loss) {
  if (is.character(loss)) loss <- match(loss, names(fit$hierarchy$losses))
  if (!is.null(fit[["extremes"]])) which(fit$extremes$active[, loss])
}

unchecked_warning <- function(loss, fit, ageing) {
  design <- loss_designs(fit$design)[[loss]]
  free <- setdiff(loss_coefficients(fit$design)[[loss]], fit$prior$coefficients$term)
  levels <- nrow(tested_coordinates(fit, ageing, loss))
  if (length(free) > 1 && levels <= length(free) && length(numeric_terms(design)) > 0) {
    paste0(
      "With ", counted(levels, "stress level"), " the life-stress relationship cannot be checked, ",
      "so the intervals away from the levels rest on the prior. Test at one more level."
    )
  }
}

# The temperatures whose effect on the main loss is estimated, named by their terms.
estimated_temperatures <- function(fit) {
  terms <- temperature_terms(fit$design, fit$levels)
  terms[!names(terms) %in% fit$prior$coefficients$term]
}

# For each of those terms, the chance that a higher temperature shortens life.
shortening_chances <- function(fit) {
  terms <- estimated_temperatures(fit)
  rows <- extreme_rows(fit, 1)
  x <- rbind(fit$sites$coordinates$main, take_values(fit[["extremes"]]$coordinates$main, rows))
  slopes <- if (length(terms) > 0) tested_slopes(fit)
  vapply(names(terms), function(term) {
    k <- match(term, fit$hierarchy$losses$main$terms$term)
    values <- c(fit$levels[[terms[[term]]]], fit[["extremes"]]$table[[terms[[term]]]][rows])
    mean(slopes[, k] * stats::cov(values, x[, k]) < 0)
  }, 0)
}

reversed_warning <- function(fit, ageing) {
  columns <- estimated_temperatures(fit)
  tested <- tested_stresses(fit, ageing, "main")[columns]
  unclear_slope(columns[unlist(Map(is_reversed, shortening_chances(fit), tested))])
}

# Draws of the least-squares slopes through the tested levels' log lives. A level that starts nearer
# to the threshold has that much less of the reference wear to go.
tested_slopes <- function(fit) {
  hierarchy <- fit$hierarchy
  tested <- spaced(hierarchy$losses$main$tested)
  sites <- middle_sites(hierarchy, nrow(tested))
  sites$coordinates$main <- tested
  effects <- shared_effects(hierarchy, sites)
  along <- function(...) effects$directions[parameter_rows(hierarchy, ...), effects$direction]
  on_life <- along("life", "main") - along("start") / reference_wear(fit)
  weights <- qr.coef(qr(cbind(1, tested)), t(effects$features * on_life))[-1, , drop = FALSE]
  t(replace(weights, is.na(weights), 0) %*% fit$draws$shared)
}

# Cells that were all used alike cannot tell the calendar from the cycles.
rate_warning <- function(fit) {
  rates <- record_rates(fit$records)[, -1, drop = FALSE]
  if (any(apply(rates, 2, max) < 1.5 * apply(rates, 2, min))) {
    paste(
      "All cells were cycled at about one rate, so the test cannot tell ageing by the calendar",
      "from ageing by cycles. Store some cells, or cycle some less often."
    )
  }
}

# Warns where an interval cannot be trusted, and returns notes on how far the answer extrapolates.
# `stress` has a row for each of the `sites`, and `active` says at which each loss's clock runs.
check_conditions <- function(fit, stress, sites, active, labels) {
  if (length(labels) == 0) {
    return(NULL)
  }
  ageing <- tested_ageing(fit)
  losses <- names(fit$hierarchy$losses)
  gaps <- site_gaps(fit, ageing, sites, active)
  far <- rowSums(gaps > 1) > 0
  warn_far_stress(labels[far])
  for (loss in losses[colSums(gaps > 1e-6) > 0]) {
    for (text in unchecked_warning(loss, fit, ageing)) warn_unsupported("{text}")
  }
  check_temperatures(fit, ageing, take_rows(stress, !far), take_values(active, !far), labels[!far])
  check_temperature_slopes(
    estimated_temperatures(fit), stress, tested_stresses(fit, ageing, "main"),
    function() shortening_chances(fit)
  )
  cycled <- active[, length(losses)]
  check_charge_window(
    take_rows(stress, cycled), tested_stresses(fit, ageing, length(losses)), labels[cycled]
  )
  if (length(fit$cells) < 3) {
    warn_caveat(
      "With {counted(length(fit$cells), 'cell')}, how cells differ rests on the prior.",
      class = "cyclelife_few_cells"
    )
  }
  condition_notes(fit, ageing, stress, active)
}

# For each site and loss, how far its furthest term lies outside the tested range, as a share of the
# distance that is trusted.
site_gaps <- function(fit, ageing, sites, active) {
  designs <- loss_designs(fit$design)
  gaps <- lapply(names(designs), function(loss) {
    terms <- fit$hierarchy$losses[[loss]]$terms
    tested <- tested_coordinates(fit, ageing, loss)
    widths <- pmax(range_widths(tested), stress_terms(designs[[loss]])$least_span / terms$span)
    trusted <- (terms$trusted - terms$reach) * ifelse(terms$reach == 0, 1, pmax(widths, 1e-6))
    shares <- t(beyond_ranges(sites$coordinates[[loss]], tested)) / trusted
    apply(rbind(shares, 0), 2, max)
  })
  do.call(cbind, gaps) * active
}

# Temperatures this near to a level, in kelvin, are as good as tested.
temperature_margin <- 2

# An accelerated test is there to be extrapolated to cooler use, on one clock. Other steps beyond
# the levels meet what the levels cannot show: new reactions in the heat, plating in the cold, or
# with two clocks another balance of the two losses.
check_temperatures <- function(fit, ageing, stress, active, labels) {
  designs <- loss_designs(fit$design)
  columns <- unique(unlist(lapply(designs, temperature_columns, fit$levels)))
  for (column in intersect(columns, names(stress))) {
    warned <- FALSE
    for (k in seq_along(designs)) {
      tested <- tested_stresses(fit, ageing, k)[[column]]
      values <- stress[[column]]
      plating <- counts_cycling(designs[[k]]$cycle) & values < plating_c
      risky <- length(designs) > 1 | values > max(tested) | plating
      beyond <- active[, k] & risky & beyond_range(values, tested) > temperature_margin & !warned
      warn_untested_temperature(labels[which(beyond)], column, tested, designs[[k]])
      warned <- warned | beyond
    }
  }
}

counts_cycling <- function(clock) names_cycles(clock) || grepl("efc|throughput|_ah$", clock, TRUE)

warn_untested_temperature <- function(labels, column, tested, design) {
  if (length(labels) > 0) {
    warn_unsupported(
      "The prediction for {some_labels(labels)} is beyond the tested temperatures: cells aged by
       {clock_unit(design)} at {column} = {describe_range(tested)}.",
      i = "Other reactions set in with heat, and cycled cells plate lithium in the cold, which no
           interval allows for. Test at that temperature."
    )
  }
}

condition_notes <- function(fit, ageing, stress, active) {
  designs <- loss_designs(fit$design)
  unlist(lapply(seq_along(designs), function(k) {
    columns <- loss_variables(fit$design, k)
    among <- if (k == 1) "tested" else "cycled cells'"
    stress_notes(take_rows(stress, active[, k]), tested_stresses(fit, ageing, k)[columns], among)
  }))
}

# A rate of use is untested beyond this factor of the tested ones. If those are all about the same,
# the test cannot tell the clocks apart, and says nothing of any other rate.
rate_margin <- c(varied = 2, alike = 1.3)

# As check_conditions(), for `rates` with a column for each clock.
check_rates <- function(fit, rates, labels) {
  clocks <- loss_clocks(fit$design)
  if (length(clocks) == 1 || length(labels) == 0) {
    return(NULL)
  }
  tested <- tested_ageing(fit)$rates
  unlist(lapply(seq_along(clocks)[-1], function(k) {
    name <- paste(clocks[[k]], "/", clocks[[1]])
    in_user_units <- function(x) signif(x * fit$units[[k]] / fit$units[[1]], 3)
    asked <- in_user_units(rates[, k])
    ends <- in_user_units(range(tested[, k]))
    margin <- rate_margin[[1 + !is.null(rate_warning(fit))]]
    untested <- which(beyond_range(asked, ends * margin^c(-1, 1)) > 0)
    if (length(untested) > 0) {
      warn_unsupported(
        "The rate of use for {some_labels(labels[untested])} was not tested: {name} is
         {some(unique(asked[untested]))}, and the cells had {describe_range(ends)}.",
        i = "Check the units of both clocks, or test at that rate."
      )
    }
    stress_notes(stats::setNames(list(asked), name), stats::setNames(list(ends), name))
  }))
}
