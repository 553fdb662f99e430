# Makes the current positive on charge. Three witnesses tell its direction: the steps' names, the
# counters' names, and the voltage, which follows the charge.

with_direction <- function(log) {
  steps <- log$steps
  is_signed <- !isTRUE(sum(steps$flow_out) <= 0.005 * sum(steps$flow_in))
  log <- if (is_signed) check_sign(log) else assign_signs(log)
  log$facts$current <- log$facts$current %||% "negative on discharge"
  if (voltage_vote(log$steps) < -decisive_vote || has_contrary_sweeps(log)) {
    warn_cyclelife(
      "The voltage of cell {some(log$name)} rises on what its file calls discharge, or falls on
       charge. The file's word is kept.",
      i = "Check the leads, and the columns of charge and discharge."
    )
  }
  log
}

turn_current <- function(log, fact) {
  log$table$current_a <- -log$table$current_a
  log$facts$current <- fact
  cut_log(log)
}

# A vote runs from -1, if the current's sign is wrong throughout, to 1. This much is three to one.
decisive_vote <- 0.5

vote <- function(agreement) {
  agreement <- agreement[is.finite(agreement)]
  if (any(agreement != 0)) sum(agreement) / sum(abs(agreement)) else 0
}

net_flow <- function(steps) steps$flow_in - steps$flow_out

# Under this change, a voltage may only be drifting with the temperature.
least_swing_v <- 0.02

voltage_vote <- function(steps) {
  swing <- steps$last_v - lagged(steps$last_v, steps$first_v[[1]])
  # After a gap, or after the opposite current, the step before says nothing of this one's start.
  alone <- steps$gap_s > 0 | lagged(steps$direction, 0) != 0
  swing[alone] <- (steps$last_v - steps$first_v)[alone]
  moving <- steps$direction != 0 & is.finite(swing)
  if (!any(abs(swing[moving]) > least_swing_v)) 0 else vote((net_flow(steps) * swing)[moving])
}

# Whether a tenth of the charge passes in steps whose voltage crosses its range the wrong way.
has_contrary_sweeps <- function(log) {
  steps <- log$steps
  against <- steps$direction * (steps$first_v - steps$last_v)
  flow <- abs(net_flow(steps))
  isTRUE(sum(flow[which(against > max(log$span / 2, 10 * least_swing_v))]) > 0.1 * sum(flow))
}

counter_vote <- function(log) {
  moved <- function(name) abs(log$moves[[name]]$moved %||% numeric(nrow(log$steps)))
  direction <- log$steps$direction
  vote(c(moved("charge_capacity_ah") * direction, -moved("discharge_capacity_ah") * direction))
}

# The steps' names decide. Without them, one of the other witnesses does, unless they differ.
check_sign <- function(log) {
  by_state <- vote(log$steps$state * net_flow(log$steps))
  others <- c(counter_vote(log), voltage_vote(log$steps))
  wrong <- if (abs(by_state) > decisive_vote) {
    by_state < 0
  } else {
    any(others < -decisive_vote) && !any(others > decisive_vote)
  }
  if (!wrong) {
    return(log)
  }
  inform_cyclelife("In {some(log$label)}, discharge is positive; the sign is turned.")
  turn_current(log, "positive on discharge, and turned")
}

# For a current that is hardly ever negative: each step's direction, by the best witness.
assign_signs <- function(log) {
  by_state <- any(log$steps$state < 0, na.rm = TRUE)
  cut <- if (by_state || "step_index" %in% names(log$table)) log else cut_log(log, find_turns(log))
  steps <- cut$steps
  by_voltage <- voltage_signs(steps, cut$span)
  named <- if (by_state) steps$state else counter_signs(cut, by_voltage)
  discharging <- ifelse(is.na(named), !by_state & by_voltage < 0, named < 0) & steps$direction >= 0
  share <- sum(steps$flow_in[discharging]) / sum(steps$flow_in)
  witness <- if (by_state) "step names" else if (all(is.na(named))) "voltage" else "counters"
  if (!isTRUE(share > if (witness == "voltage") 0.01 else 0)) {
    return(log)
  }
  if (share > 0.99 && (witness == "voltage" || any(steps$direction < 0))) {
    inform_cyclelife("In {some(log$label)}, discharge is positive; the sign is turned.")
    return(turn_current(log, "positive on discharge, and turned"))
  }
  if (witness == "voltage") {
    warn_cyclelife(
      "The current in {some(log$label)} has no sign, and no column tells its direction. That of
       each step is taken from the voltage.",
      i = "To be sure, export the steps' state too."
    )
  }
  log$table$current_a <- log$table$current_a * rep(1 - 2 * discharging, steps$rows)
  log$facts$current <- paste("unsigned; its direction is from the", witness)
  cut_log(log)
}

# Labels for the rows of a log without steps. They change where a counter starts again or takes over
# from the other, and where the voltage turns.
find_turns <- function(log) {
  table <- log$table
  changes <- logical(nrow(table))
  rising <- function(name) c(0, diff(abs(carried(table[[name]])))) > 0
  if (all(c("charge_capacity_ah", "discharge_capacity_ah") %in% names(table))) {
    side <- rising("charge_capacity_ah") - rising("discharge_capacity_ah")
    side <- carried(replace(side, side == 0, NA))
    changes <- side != lagged(side, 0)
  } else {
    turns <- turning_points_cpp(table$voltage_v, 0.6 * log$span, 0.01 * log$span)
    changes[turns[-c(1, length(turns))] + 1] <- TRUE
    shared <- abs(carried(table[["capacity_ah"]] %||% numeric(nrow(table))))
    changes <- changes | shared < lagged(shared, 0) / 2
  }
  cumsum(changes[seq_len(nrow(table))])
}

# A step in which the voltage hardly moves, as at constant voltage, goes the way of the one before;
# or, after a rest, the way that the voltage jumped.
voltage_signs <- function(steps, span) {
  swing <- steps$last_v - steps$first_v
  after_rest <- lagged(steps$direction, 1) == 0 & steps$gap_s == 0
  swing[after_rest] <- (steps$last_v - lagged(steps$last_v))[after_rest]
  least <- ifelse(after_rest, 0, max(0.02 * span, least_swing_v))
  signs <- ifelse(steps$direction != 0 & abs(swing) > least, sign(swing), NA)
  if (span < least_swing_v || all(is.na(signs))) rep(1, nrow(steps)) else carried(signs)
}

# NA where the counters do not tell.
counter_signs <- function(log, by_voltage) {
  moves <- log$moves[intersect(counter_columns, names(log$moves))]
  flowing <- log$steps$direction != 0
  moved <- function(name) ifelse(moves[[name]]$passed > 0 & flowing, moves[[name]]$moved, NA)
  for (name in names(moves)) {
    falling <- sum(-pmin(moved(name), 0), na.rm = TRUE) / sum(abs(moved(name)), na.rm = TRUE)
    if (isTRUE(falling > 0.1 && falling < 0.9)) {
      return(sign(moved(name)) * if (vote(moved(name) * by_voltage) < 0) -1 else 1)
    }
  }
  if (!"discharge_capacity_ah" %in% names(moves)) {
    return(rep(NA, length(flowing)))
  }
  out <- abs(moved("discharge_capacity_ah"))
  if ("charge_capacity_ah" %in% names(moves)) {
    side <- sign(abs(moved("charge_capacity_ah")) - out)
    return(replace(side, side == 0, NA))
  }
  # A counter of discharge alone is trusted where it moves, if the voltage does not rise as well.
  ifelse(out > 0 & by_voltage < 0, -1, ifelse(out == 0 & any(out > 0, na.rm = TRUE), 1, NA))
}
