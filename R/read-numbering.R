# Finds a log's discharges, and numbers its cycles where the file does not tell them apart.

# A reversal by less than this share of the largest swing is a pulse, or braking in a drive cycle.
least_reversal <- 0.1

# A discharge that opens the log counts from this share, since it stands before the first charge.
least_opening <- 0.01

# One number serves several cycles if its other discharges come to this share of its largest. A
# smaller one, such as from the state in which the cell was delivered, leaves the numbers be.
another_discharge <- 0.75

# The most charge that passes in one direction throughout, or while the voltage crosses its range.
largest_swing <- function(net, steps, span) {
  moving <- which(net != 0 & steps$direction != 0)
  runs <- rowsum(net[moving], data.table::rleid(sign(net[moving])))
  turns <- turning_points_cpp(steps$last_v, span / 2, 0)
  max(abs(runs), abs(diff(cumsum(net)[turns])), 0)
}

# A discharge that repeats the last, from the same voltage, was recharged off the log. For each
# step, the charge that this takes.
unlogged_charge <- function(steps, span) {
  moving <- take_rows(steps, steps$direction != 0)
  like_last <- function(x, within) abs(x - lagged(x)) <= within
  sweeps <- moving$direction < 0 & moving$first_v - moving$last_v > span / 2
  repeats <- sweeps & lagged(sweeps) & like_last(moving$first_v, 0.1 * span) &
    like_last(moving$charge_out, lagged(moving$charge_out) / 2) &
    like_last(moving$least_current, -0.2 * moving$least_current)
  recharges <- ifelse(repeats %in% TRUE, lagged(moving$charge_out), 0)
  replace(numeric(nrow(steps)), steps$direction != 0, recharges)
}

# A voltage that moves by this share of its range has gone from one limit to the other.
whole_range <- 0.8

# A cell that has died still runs between its limits of voltage, with next to no charge. So a step
# that ends such a run is given enough to count as a reversal.
with_voltage_reversals <- function(steps, span, swing) {
  turns <- turning_points_cpp(steps$last_v, whole_range * span, 0)
  ends <- turns[-1]
  ends <- ends[steps$direction[ends] == sign(diff(steps$last_v[turns]))]
  enough <- 2 * least_reversal * swing
  steps$charge_in[ends] <- steps$charge_in[ends] + enough * (steps$direction[ends] > 0)
  steps$charge_out[ends] <- steps$charge_out[ends] + enough * (steps$direction[ends] < 0)
  steps
}

# A row for each discharge: its `first` and `last` step, and its net `size`. The attribute
# `recharged` says whether a charge follows the last.
find_discharges <- function(steps, span) {
  gained <- steps$charge_in + unlogged_charge(steps, span)
  swing <- largest_swing(steps$charge_in - steps$charge_out, steps, span)
  # Each step has two places on the path, after its charge and after its discharge.
  path <- cumsum(c(0, rbind(gained, -steps$charge_out)))
  turns <- turning_points_cpp(path, least_reversal * swing, 0)
  opens <- length(turns) > 0 && path[[turns[[1]]]] < -least_opening * swing
  if (opens) turns <- c(1, turns)
  falls <- which(diff(path[turns]) < 0)
  discharging <- which(steps$direction < 0)
  found <- data.frame(
    first = discharging[findInterval(turns[falls] / 2, discharging, left.open = TRUE) + 1],
    last = c(NA, discharging)[findInterval(turns[falls + 1] / 2, discharging) + 1],
    size = -diff(path[turns])[falls]
  )
  found <- found[which(found$first <= found$last), ]
  structure(found, recharged = nrow(found) > 0 && max(falls) < length(turns) - 1, swing = swing)
}

# Sets each step's `cycle`, and keeps the file's own as `file_cycle` where they differ.
with_cycle_numbers <- function(log, count) {
  log$discharges <- found <- find_discharges(log$steps, log$span)
  given <- log$steps[["cycle"]]
  if (all(is.na(given))) given <- NULL
  reason <- reason_to_count(given, found)
  if (isFALSE(count) || (is.null(count) && is.null(reason))) {
    log$steps$cycle <- given %||% 1
    log$facts$cycles <- if (is.null(given)) "not told apart" else "the file's numbers"
    return(log)
  }
  marked <- with_voltage_reversals(log$steps, log$span, attr(found, "swing"))
  found <- find_discharges(marked, log$span)
  numbers <- discharge_numbers(found, if (is.null(count)) given)
  starts <- cycle_starts(log$steps, found, given)
  log$steps$cycle <- numbers[findInterval(seq_len(nrow(log$steps)), starts) + 1]
  log$steps$file_cycle <- given
  log$numbered <- !is.null(given) || isTRUE(count)
  is_shown <- log$for_cycles || log$numbered
  log$facts$cycles <- if (is_shown) "counted by discharges" else "not told apart"
  if (is_shown && is.null(count)) warn_counted(log$name, reason, numbers[[1]], given)
  log
}

# One for each discharge, and one for a charge after the last. Where the file has several numbers,
# they go on from its first, and skip the cycles that it skips.
discharge_numbers <- function(discharges, given) {
  if (length(unique(given)) < 2) {
    return(as.numeric(seq_len(nrow(discharges) + 1)))
  }
  cycles <- given[discharges$first]
  cumsum(c(max(cycles[[1]], 1), pmax(diff(cycles), 1), 1))
}

warn_counted <- function(name, reason, first, given) {
  warn_cyclelife(
    "Cell {some(name)} has {reason}, so its discharges are counted from {first}.",
    i = if (!is.null(given)) "{.field file_cycle} has the file's numbers. To keep them, set
         {.code count = FALSE}.",
    class = "cyclelife_counted"
  )
}

# NULL if the file's numbers serve.
reason_to_count <- function(given, discharges) {
  if (is.null(given)) {
    return("no cycle numbers")
  }
  if (anyNA(given) || nrow(discharges) < 2) {
    return(NULL)
  }
  if (all(given == given[[1]])) {
    return("one cycle number throughout")
  }
  cycle <- data.table::rleid(data.table::rleid(given)[discharges$first])
  largest <- by_group(discharges$size, cycle, most = TRUE)[cycle]
  others <- rowsum(discharges$size, cycle)[cycle] - largest
  shared <- which(others >= another_discharge * largest)[1]
  if (!is.na(shared)) {
    paste(
      counted(sum(cycle == cycle[[shared]]), "discharge"), "in cycle",
      given[[discharges$first[[shared]]]]
    )
  }
}

# The steps at which the second and later cycles start. A cycle ends with its discharge and the rest
# after it, unless the file's own cycles start with their discharge.
cycle_starts <- function(steps, discharges, given) {
  moving <- which(steps$direction != 0)
  opening <- which(diff(given[moving]) != 0)
  turning <- steps$direction[moving[opening + 1]] - steps$direction[moving[opening]]
  if (sum(turning) < 0) {
    return(discharges$first[-1])
  }
  charging <- c(which(steps$direction > 0), Inf)
  next_charge <- charging[findInterval(discharges$last, charging) + 1]
  starts <- pmin(next_charge, c(discharges$first[-1], Inf))
  if (attr(discharges, "recharged")) starts else starts[-length(starts)]
}
