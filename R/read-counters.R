# Finds what each counter counts from how it moves with the current, and reads it.

# How a counter of each name is meant to move, on charge and on discharge.
named_signs <- list(
  charge_capacity_ah = c(1, 0), discharge_capacity_ah = c(0, 1), capacity_ah = c(1, 1),
  net_ah = c(1, -1), charge_energy_wh = c(1, 0), discharge_energy_wh = c(0, 1), energy_wh = c(1, 1)
)

# The four amounts of a step, and the side of each: 1 for charge, 2 for discharge.
amount_sides <- c(charge_in = 1, charge_out = 2, energy_in = 1, energy_out = 2)

# A counter's change for each unit that passes in the steps `wanted`, or NA if next to none does.
# The median over stretches of the log is proof against a stretch in which the counter failed.
counter_gain <- function(move, wanted) {
  rows <- which(wanted & move$passed > 0 & is.finite(move$moved + move$passed))
  passed <- move$passed[rows]
  if (!isTRUE(sum(passed) > 0.002 * sum(move$passed))) {
    return(NA_real_)
  }
  sums <- rowsum(cbind(move$moved[rows], passed), ceiling(9 * cumsum(passed) / sum(passed)))
  gains <- sums[, 1] / sums[, 2]
  order <- order(gains)
  unname(gains[order][cumsum(sums[order, 2]) >= sum(passed) / 2][[1]])
}

# The counter `name` as a measure of one `side`, or NULL if it does not move on that side. Its
# `signs` are as in `named_signs`, and its `scale` is its count over current times time, or NA.
new_meter <- function(name, side, log) {
  gain <- function(direction) counter_gain(log$moves[[name]], log$steps$direction == direction)
  gains <- c(gain(1), gain(-1))
  named <- named_signs[[name]]
  if (is.na(gains[[side]])) {
    serves <- named[[side]] != 0 && !anyNA(column_ends(log$table, name))
    return(if (serves) list(name = name, side = side, signs = named, scale = NA))
  }
  signs <- sign(gains) * (abs(gains) > 0.3 * max(abs(gains), na.rm = TRUE))
  if (signs[[side]] == 0 || (named[[side]] == 0 && anyNA(signs))) {
    return(NULL)
  }
  signs[is.na(signs)] <- named[[3 - side]] * named[[side]] * signs[[side]]
  list(name = name, side = side, signs = signs, scale = abs(gains[[side]]))
}

# Within this share, a counter and the current are in one unit.
same_unit <- 0.25

has_scale <- function(scale, wanted = 1) abs(log(abs(scale) / wanted)) < log1p(same_unit)

# Of the counters that measure an `amount`, the likeliest that is on the current's scale.
choose_meter <- function(amount, log) {
  side <- amount_sides[[amount]]
  names <- if (startsWith(amount, "charge")) counter_columns else energy_columns
  if (side == 1) names <- names[c(length(names), seq(2, length(names) - 1), 1)]
  meters <- Filter(length, lapply(intersect(names, names(log$moves)), new_meter, side, log))
  Find(function(meter) isTRUE(has_scale(meter$scale)), meters) %||% meters[1][[1]]
}

# Each step's value of a column that only repeats its cycle's capacity, or NULL. One that never
# changes is the cell's rating.
stated_capacity <- function(log) {
  steps <- log$steps
  name <- intersect(c("discharge_capacity_ah", "capacity_ah"), names(log$moves))[1]
  if (is.na(name) || !"cycle" %in% names(steps) || any(log$moves[[name]]$moved != 0)) {
    return(NULL)
  }
  values <- abs(log$table[[name]][steps$first + steps$rows])
  found <- values[steps$direction < 0]
  is_rating <- length(unique(found)) == 1 && length(unique(steps$cycle[steps$direction < 0])) > 1
  if (isTRUE(sum(found) > 0) && !is_rating) list(name = name, values = values)
}

# The counter of discharge over current times time; or of charge, if there is no discharge.
count_scale <- function(log) {
  stated <- stated_capacity(log)
  scales <- c(choose_meter("charge_out", log)$scale, choose_meter("charge_in", log)$scale)
  if (!is.null(stated)) {
    scales <- sum(spread_over_cycle(stated$values, log$steps)) / sum(log$steps$flow_out)
  }
  c(scales[is.finite(scales)], NA)[[1]]
}

# Shares each cycle's value among its steps of discharge.
spread_over_cycle <- function(values, steps) {
  cycle <- data.table::rleid(steps$cycle)
  flows <- (steps$direction < 0) * pmax(steps$flow_out, 1e-300)
  ifelse(flows > 0, values * flows / rowsum(flows, cycle)[cycle], 0)
}

# Adds the four amounts to the steps, from the counters where there are any.
with_counts <- function(log) {
  stated <- stated_capacity(log)
  amounts <- setdiff(names(amount_sides), if (!is.null(stated)) "charge_out")
  meters <- Filter(length, lapply(stats::setNames(nm = amounts), choose_meter, log))
  log$meters <- meters[!names(meters) %in% faulty_energies(meters, log)]
  counts <- follow_meters(log$meters, log)
  log$steps$charge_in <- log$steps$flow_in
  log$steps$charge_out <- log$steps$flow_out
  log$facts$counter <- describe_meter(log$meters$charge_out, counts$charge_out, log$steps)
  if (!is.null(stated)) {
    log$steps$charge_out <- spread_over_cycle(stated$values, log$steps)
    log$facts$counter <- "its cycle's total"
  }
  log$steps <- log$steps |> with_meter_amounts(log$meters, counts) |> with_energies()
  log$capacity_from <- stated$name %||% log$meters$charge_out$name
  tell_faults(log, counts)
  log
}

# Also adds the `_lead` of each amount, its part up to the step's first row, and the charge that
# passed `unlogged` in cycles that the file leaves out.
with_meter_amounts <- function(steps, meters, counts) {
  for (amount in names(meters)) {
    count <- counts[[amount]]
    lead <- replace(count, "total", count["lead"])
    steps[[amount]] <- side_amount(count, meters[[amount]], steps)
    steps[[paste0(amount, "_lead")]] <- side_amount(lead, meters[[amount]], steps)
  }
  charges <- intersect(c("charge_in", "charge_out"), names(meters))
  distinct <- charges[!duplicated(fields_of(meters[charges], "name"))]
  steps$unlogged <- Reduce(function(sum, count) sum + abs(count$unlogged), counts[distinct], 0)
  steps
}

# Without a counter of its own, an energy is the counted charge times the mean voltage.
with_energies <- function(steps) {
  for (side in c("in", "out")) {
    column <- function(name) steps[[paste0(name, "_", side)]]
    volts <- ifelse(column("flow") > 0, column("work") / column("flow"), carried(steps$first_v))
    steps[[paste0("energy_", side)]] <- column("energy") %||% (column("charge") * volts)
  }
  steps
}

# An energy that is not on the scale of its charge is replaced by the charge times the voltage.
faulty_energies <- function(meters, log) {
  scale <- function(amount) c(meters[[amount]]$scale, 1)[[1]]
  ratios <- c(
    energy_in = scale("energy_in") / scale("charge_in"),
    energy_out = scale("energy_out") / scale("charge_out")
  )
  faulty <- intersect(names(which(!has_scale(ratios))), names(meters))
  if (length(faulty) > 0 && log$timed && log$for_cycles) {
    warn_cyclelife(
      "The energy counter of cell {some(log$name)} reads {format_number(ratios[[faulty[[1]]]], 3)}
       times its charge times its voltage, which is used in its place."
    )
  }
  if (log$timed) faulty
}

follow_meters <- function(meters, log) {
  steps <- log$steps
  absent <- (steps[["cycle"]] %||% 0) - lagged(steps[["cycle"]] %||% 0) > 1
  usual <- c(stats::na.omit(vapply(meters, `[[`, 0, "scale")), 1)[[1]]
  keys <- vapply(meters, function(meter) paste(meter$name, toString(meter$signs)), "")
  views <- lapply(meters[!duplicated(keys)], function(meter) {
    gain <- c(meter$signs[[2]], 0, meter$signs[[1]])[steps$direction + 2]
    scale <- if (is.na(meter$scale)) usual else meter$scale
    counter_view(
      log, meter$name, gain = gain * scale, smooth = log$moves[[meter$name]]$smooth,
      monotone = prod(meter$signs) >= 0
    )
  })
  rows <- counted_rows(log, absent = rep_len(as.integer(absent %in% TRUE), nrow(steps)))
  counts <- follow_counters_cpp(rows, views, log_executor(log))
  stats::setNames(counts[match(keys, unique(keys))], names(meters))
}

# The part of a `count` that is on the meter's side.
side_amount <- function(count, meter, steps) {
  sign <- meter$signs[[meter$side]]
  other <- meter$signs[[3 - meter$side]]
  if (other == 0) {
    return(sign * count$total)
  }
  if (other != sign) {
    return(pmax(sign * count$lead, 0) + pmax(sign * (count$total - count$lead), 0))
  }
  # At rest, a counter for both directions can only be finishing the step before.
  heading <- ifelse(steps$direction != 0, steps$direction, steps$state)
  heading <- carried(replace(heading, heading == 0, NA))
  abs(count$total) * ((heading < 0) == (meter$side == 2))
}

describe_meter <- function(meter, count, steps) {
  if (is.null(meter)) {
    return("none: current times time")
  }
  kind <- c("net", "discharge alone", "both directions")[prod(meter$signs) + 2]
  at_cycle <- (steps[["cycle"]] != lagged(steps[["cycle"]]))[count$restarted > 0]
  restarts <- if (!any(count$restarted > 0)) {
    "never reset"
  } else if (isTRUE(mean(at_cycle) > 0.9)) {
    "reset by cycle"
  } else {
    "reset by step"
  }
  paste0(kind, ", ", restarts)
}

tell_faults <- function(log, counts) {
  faults <- sum(counts$charge_out$faults)
  if (faults > 0) {
    inform_cyclelife(
      "The counter of cell {some(log$name)} drops out or leaps {counted(faults, 'time')}, and comes
       back. Those readings are passed over."
    )
  }
  unused <- intersect(c("discharge_capacity_ah", "capacity_ah"), names(log$moves))[1]
  if (is.na(unused) || identical(unused, log$capacity_from) || !any(log$steps$direction < 0)) {
    return(invisible())
  }
  header <- function(name) some(log$layout$headers[column_place(log$layout, name)])
  used <- if (is.null(log$capacity_from)) "current times time" else header(log$capacity_from)
  (if (log$for_cycles) warn_cyclelife else inform_cyclelife)(
    "In {some(log$label)}, {header(unused)} does not count the
     {format_number(sum(log$steps$flow_out), 4)} Ah that the current discharges: it moves by
     {format_number(sum(log$moves[[unused]]$moved[log$steps$direction < 0]), 4)} Ah. The capacity
     is from {used}."
  )
}
