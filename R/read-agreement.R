# Compares each cycle's counter with current times time, and warns of what makes a capacity unsure.

# Cyclers count in hardware at a far higher rate than they log, so the two differ a little.
counter_tolerance <- 0.02

# A cycle under this share of the largest is too small to judge by.
least_judged <- 0.05

check_agreement <- function(log) {
  is_checked <- log$timed && !isTRUE(log$derived)
  discharge <- if (is_checked && !is.null(log$capacity_from)) compare_counter(log$steps, "out")
  charge <- if (is_checked && !is.null(log$meters$charge_in)) compare_counter(log$steps, "in")
  if (any(discharge$differs)) {
    warn_counter_differs(log, discharge, "discharge")
  } else if (any(charge$differs)) {
    warn_counter_differs(log, charge, "charge")
  }
  if (log$for_cycles) {
    if (is.null(log$capacity_from)) check_integral(log)
    warn_summed_discharges(log)
  }
  note_cell(log, if (isTRUE(sum(discharge$current) > 0)) discharge else charge)
}

# For each cycle, the `counter`, the amount by the `current`, and whether the counter `differs` by
# more than the logging explains. Where only the steps' first rows differ, that is their unknown
# start.
compare_counter <- function(steps, side) {
  flowing <- steps$direction == if (side == "in") 1 else -1
  counter <- steps[[paste0("charge_", side)]]
  current <- steps[[paste0("flow_", side)]]
  lead <- steps[[paste0("charge_", side, "_lead")]] %||% steps$lead
  parts <- cbind(
    counter, current, inside = flowing * (counter - lead - current + steps$lead),
    flowing * steps[c("slack", "edge", "gap_ah")]
  )
  cycle <- data.table::rleid(steps$cycle)
  found <- rowsum(parts, cycle)
  larger <- pmax(found$counter, found$current)
  beyond <- function(excess, more = 0) {
    allowed <- counter_tolerance * larger + found$slack + more
    excess > allowed + found$gap_ah | excess < -allowed
  }
  excess <- found$counter - found$current
  found$judged <- larger > least_judged * max(larger, steps$flow_in, steps$flow_out)
  differs <- found$judged & beyond(excess) & (beyond(found$inside) | beyond(excess, found$edge))
  found$differs <- differs %in% TRUE
  found$cycle <- steps$cycle[!duplicated(cycle)]
  found
}

warn_counter_differs <- function(log, compared, side) {
  cycles <- compared[compared$differs, ]
  worst <- cycles[which.max(abs(cycles$counter - cycles$current)), ]
  if (log$facts$cycles == "not told apart") worst <- lapply(compared, sum)
  ratio <- worst$counter / worst$current
  is_unit <- any(has_scale(max(ratio, 1 / ratio), c(60, 1000, 3600, 1e6)), na.rm = TRUE)
  where <- if (log$facts$cycles == "not told apart") "all" else paste("cycle", worst$cycle)
  warn_cyclelife(
    "The counter of cell {some(log$name)} has {format_number(worst$counter, 4)} Ah of {side} in
     {where}, but current times time gives {format_number(worst$current, 4)} Ah.",
    i = if (where != "all") "They differ in {nrow(cycles)} of {counted(nrow(compared), 'cycle')}.",
    i = if (is_unit) {
      "A unit in the header must be wrong. The counter is kept; {.fn cycler_format} sets units."
    } else {
      "The counter is kept. Look for missing rows, a rounded current, or a fault of the counter."
    },
    class = "cyclelife_disagreement"
  )
}

# A cell takes longer than this to cross the range of its voltage, even at 36 C.
quickest_discharge_s <- 100

# Without a counter, the capacity is only as good as the current and the time.
check_integral <- function(log) {
  warn_unlogged_time(log)
  steps <- log$steps
  found <- log$discharges
  largest <- which.max(found$size)
  rows <- if (length(largest) > 0) found$first[[largest]]:found$last[[largest]]
  seconds <- sum(steps$seconds[rows])
  fall <- steps$first_v[rows[1]] - steps$last_v[rows[length(rows)]]
  if (isTRUE(seconds < quickest_discharge_s && fall > 0.5)) {
    warn_cyclelife(
      "The largest discharge of cell {some(log$name)} falls by {format_number(fall, 2)} V in
       {format_number(seconds, 3)} s.",
      i = "It is left as it is. If the header has the wrong unit of time, see {.fn cycler_format}."
    )
  }
  one_row <- -steps$least_current * steps$seconds / steps$rows / 3600
  spiked <- which(steps$rows >= 10 & one_row > pmax(steps$flow_out, attr(found, "swing")) / 2)[1]
  if (!is.na(spiked)) {
    warn_cyclelife(
      "In cycle {steps$cycle[[spiked]]} of cell {some(log$name)}, a current of
       {format_number(steps$least_current[[spiked]])} A in one row makes most of the capacity.",
      i = "If that reading is false, remove it."
    )
  }
}

# What passed in a gap in a discharge, or at either end of it, is not known.
warn_unlogged_time <- function(log) {
  steps <- log$steps
  beside <- steps$direction < 0 | (steps$rows > 1 & lagged(steps$direction, 0) < 0)
  rhythm <- lagged(steps$seconds / steps$rows, 0)
  amperes <- pmax(-steps$least_current, -lagged(steps$least_current, 0))
  matters <- amperes * steps$gap_s / 3600 > 0.01 * attr(log$discharges, "swing")
  gaps <- which(beside & matters & (steps$gap_ah > 0 | steps$gap_s > 2 * rhythm))
  if (length(gaps) > 0) {
    longest <- gaps[[which.max(steps$gap_s[gaps])]]
    warn_cyclelife(
      "The log of cell {some(log$name)} has {counted(length(gaps), 'gap')} in or beside a discharge,
       of up to {format_number(steps$gap_s[[longest]], 4)} s (cycle {steps$cycle[[longest]]}).",
      i = "It has no counter, so the cell is taken to have rested. If it did not, the capacity is
           too low."
    )
  }
}

# A cycle's capacity is all that it discharged: more than the cell holds, if it was recharged.
warn_summed_discharges <- function(log) {
  steps <- log$steps
  cycle <- data.table::rleid(steps$cycle)
  net <- cumsum(steps$charge_in - steps$charge_out)
  start <- net + steps$charge_out
  # Each cycle is lifted above the last, so that one running maximum serves for all.
  lift <- cycle * (1 + diff(range(net, start)))
  deepest <- by_group(cummax(start + lift) - lift - net, cycle, most = TRUE)
  summed <- rowsum(steps$charge_out, cycle)[, 1]
  over <- which(summed - deepest > least_reversal * attr(log$discharges, "swing") & summed > 0)
  if (length(over) > 0) {
    first <- over[[1]]
    warn_cyclelife(
      "Cell {some(log$name)} is recharged between discharges within cycle
       {some(steps$cycle[match(over, cycle)])}.",
      i = "The capacity is their sum: {format_number(summed[[first]], 4)} Ah in the first, whose
           deepest discharge is {format_number(deepest[[first]], 4)} Ah. {.code count = TRUE}
           gives each long discharge a cycle of its own."
    )
  }
}
