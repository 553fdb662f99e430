# What a duty asks of each loss. A *load* divides a `period` of the main clock into pieces, each
# with its `start`, the `amount` by which the loss's clock runs in it, and its `stress`. All are in
# working units. `test` is a fit, or as much of one as has the `design`, the `units` and the
# `levels`.

# The days in a unit of the main clock, or NA if that counts equivalent full cycles.
service_clock <- function(design) {
  days <- clock_days(design)
  if (is.na(days) && !names_efc(design$cycle)) {
    stop_cyclelife(
      "A duty needs a fit whose clock has a known unit, and {some(design$cycle)} has none.",
      i = "Name the column in {.arg time} for its unit, as {.code days}, {.code hours} or
           {.code time_s}, or make it a duration. Equivalent full cycles are {.code efc}."
    )
  }
  days
}

# A duty's state of charge and depth are shares, but a test may have them in percent.
in_tested_units <- function(stress, tested) {
  for (column in Reduce(intersect, list(c("soc", "dod"), names(stress), names(tested)))) {
    is_percent <- function(x) is.numeric(x) && any(x > 1.5, na.rm = TRUE)
    if (is_percent(tested[[column]]) && !is_percent(stress[[column]])) {
      stress[[column]] <- 100 * stress[[column]]
    }
  }
  stress
}

# The pieces of the main clock, and their `period`, in the user's unit of that clock. A fit knows a
# cycled cell by the mean of its state of charge, so a duty's cycles count by theirs too.
main_clock_pieces <- function(design, duty) {
  days <- service_clock(design)
  if (is.na(days)) {
    pieces <- duty[["throughput"]]
    if (is.null(pieces)) {
      stop_cyclelife("The fit's clock is {some(design$cycle)}, but the duty has no cycles.")
    }
    pieces$start <- cumsum(pieces$amount) - pieces$amount
    return(c(pieces, period = sum(pieces$amount)))
  }
  pieces <- duty$dwell
  has_clock <- length(usage_clocks(design)) > 0
  if (!is.null(pieces[["moving"]]) && (has_clock || any(cycle_stresses %in% design$variables))) {
    rows <- pieces$moving | !has_clock
    pieces$stress$soc[rows] <- pieces$cycle_soc[rows]
  }
  pieces[c("start", "amount")] <- lapply(pieces[c("start", "amount")], `/`, days)
  c(pieces, period = duty$period / days)
}

# The same for a `clock` of usage, or NULL if the duty has no throughput.
usage_pieces <- function(design, duty, clock) {
  pieces <- duty[["throughput"]]
  if (is.null(pieces)) {
    return(NULL)
  }
  counts_cycles <- names_cycles(clock) && "dod" %in% names(pieces$stress)
  if (!(names_efc(clock) || counts_cycles) || is.na(service_clock(design))) {
    stop_cyclelife(
      "A duty cannot tell how far the second clock {some(clock)} runs.",
      i = "Fit with a time in {.arg time}, and with equivalent full cycles as {.code efc}, or a
           count as {.code cycle}, on the left of {.arg cycling}."
    )
  }
  if (counts_cycles) pieces$amount <- pieces$amount / pieces$stress$dod
  pieces$start <- pieces$start / service_clock(design)
  c(pieces, period = duty$period / service_clock(design))
}

# Whether the duty itself says how fast the clocks of usage run.
sets_rates <- function(duty) !is.null(duty[["efc"]])

# A load for each loss. The one row of `given` has the stresses that the duty lacks. Without
# throughput, the clocks run evenly at their `rates`.
duty_loads <- function(test, duty, given, rates) {
  design <- test$design
  main <- main_clock_pieces(design, duty)
  clocks <- loss_clocks(design)
  lapply(stats::setNames(seq_along(clocks), names(clocks)), function(k) {
    pieces <- if (k == 1) main else usage_pieces(design, duty, clocks[[k]])
    amount <- if (is.null(pieces)) {
      main$amount / test$units[[1]] * rates[[k]]
    } else {
      pieces$amount / test$units[[k]]
    }
    pieces <- pieces %||% main
    own <- intersect(design$variables, names(pieces$stress))
    stress <- take_rows(given[setdiff(design$variables, own)], rep(1, length(amount)))
    stress[own] <- in_trained_units(design, in_tested_units(pieces$stress[own], test$levels))
    list(
      start = pieces$start / test$units[[1]], amount = amount, stress = stress,
      period = pieces$period / test$units[[1]], moving = if (k == 1) pieces[["moving"]]
    )
  })
}

# The terms of loss `k` alone, as its coordinates.
loss_coordinates <- function(fit, k, stress, arg = "profile") {
  design <- loss_designs(fit$design)[[k]]
  design$variables <- loss_variables(fit$design, k)
  coordinates(
    fit$hierarchy$losses[[k]]$terms, design_matrix(design, stress, arg)[, -1, drop = FALSE]
  )
}

# At most so many clusters of the `points`, or of each of their rising `groups`: each one's weighted
# `centre` and its `weight`, and the `cluster` of each point.
clustered <- function(points, weights, most, groups = integer(length(weights))) {
  # A point that has no weight must still lie in some cluster.
  weights <- weights + 1e-12 * mean(weights) + 1e-300
  cluster <- cluster_points_cpp(points, weights, groups, most)
  weight <- group_sums(weights, cluster)[, 1]
  list(centre = group_sums(points * weights, cluster) / weight, weight = weight, cluster = cluster)
}
