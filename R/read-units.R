# Finds the units that a header leaves open, and those that it has wrong.

# What a column without a unit may be in, likeliest first.
open_units <- list(
  time = c(1, 60, 3600, 86400, 1e-3), current = c(1, 1e-3), counter = c(1, 1e-3, 1 / 3600)
)

with_units <- function(log) {
  choices <- unit_choices(log)
  # With the right units, the counter is current times time.
  scale <- if (isTRUE(log$derived) || !log$timed) NA else count_scale(log)
  fits <- which(has_scale(scale * choices$counter, choices$time * choices$current))
  chosen <- choices[c(fits, 1)[[1]], ]
  open_counters <- intersect(log$open, c(counter_columns, energy_columns))
  factors <- c(
    time_s = chosen$time, current_a = if (isTRUE(log$derived)) 1 / chosen$time else chosen$current,
    stats::setNames(rep(chosen$counter, length(open_counters)), open_counters)
  )
  if (chosen$doubt > 0 && (chosen$current != 1 || chosen$counter != 1)) tell_unit(log, chosen)
  if (is.na(scale)) warn_assumed_units(log, choices)
  log <- rescale_log(log, factors[names(factors) %in% names(log$table)])
  log <- with_voltage_unit(log)
  for (k in seq_along(log$layouts)) {
    layout <- log$layouts[[k]]
    note_columns(names(log$layouts)[[k]], layout$headers, layout$columns, log$factors)
  }
  without_false_temperatures(log)
}

# A row for each combination of factors, by its `doubt`: the number that are not the likeliest.
unit_choices <- function(log) {
  counter <- intersect(counter_columns, names(log$table))[1]
  units <- list(
    time = log$time_units %||% 1,
    current = if ("current_a" %in% log$open) open_units$current else 1,
    counter = if (counter %in% log$open) open_units$counter else 1
  )
  table <- expand.grid(units)
  table$doubt <- rowSums(expand.grid(lapply(units, seq_along)) > 1)
  table[order(table$doubt), ]
}

tell_unit <- function(log, chosen) {
  counted_in <- if (chosen$counter == 1e-3) "mAh" else "As"
  found <- c(
    if (chosen$current != 1) "the current is in mA",
    if (chosen$counter != 1) paste("the counters are in", counted_in)
  )
  inform_cyclelife(
    "{some(log$label)} leaves units open. Its counter and its current agree if
     {paste(found, collapse = ' and ')}, so that is taken."
  )
}

warn_assumed_units <- function(log, choices) {
  varies <- vapply(choices[c("time", "current")], function(x) any(x != x[[1]]), NA)
  format <- log$layout$format
  described <- c(names(format$given), names(which(c(numeric(), format$units) == 1)))
  varies <- varies & !c("time_s", "current_a") %in% described
  counted <- any(counter_columns %in% names(log$table))
  if (!any(varies) || counted || !log$timed) {
    return(invisible())
  }
  time_unit <- unit_name("time_s", prod(log$factors["time_s"], na.rm = TRUE))
  assumed <- paste(c(paste("time in", time_unit), "current in A")[varies], collapse = " and its ")
  (if (log$for_cycles) warn_cyclelife else inform_cyclelife)(
    "{some(log$label)} is taken to have its {assumed}: it states no unit, and has no counter to
     check by.",
    i = "To set a unit, see {.fn cycler_format}."
  )
}

rescale_log <- function(log, factors) {
  for (name in names(factors)[factors != 1]) {
    log$table[[name]] <- log$table[[name]] * factors[[name]]
    if (name == "time_s") log$time <- log$time * factors[[name]]
    log$factors[name] <- prod(log$factors[name], factors[[name]], na.rm = TRUE)
  }
  if (all(factors == 1)) log else cut_log(log)
}

# Batteries are built for up to 1,500 V, and a cell in millivolts reads above that.
most_volts <- 1500

# The counters of energy and of charge state the voltage a second time.
with_voltage_unit <- function(log) {
  volts <- max(abs(sampled_quantile(log$table$voltage_v, c(0.01, 0.99))))
  if (volts < 100) {
    return(log)
  }
  energy <- c(choose_meter("energy_out", log)$scale, choose_meter("energy_in", log)$scale)
  ratio <- c(stats::na.omit(energy), NA)[[1]] / count_scale(log)
  settled <- isTRUE(has_scale(ratio, 1e-3))
  if (!settled && (volts <= most_volts || isTRUE(has_scale(ratio)))) {
    return(log)
  }
  is_open <- "voltage_v" %in% log$open
  (if (settled || is_open) inform_cyclelife else warn_cyclelife)(
    "The voltage in {some(log$label)} reaches {format_number(volts, 4)}, and is taken as
     millivolts{if (settled) ', as the counters of energy and charge confirm' else ''}."
  )
  rescale_log(log, c(voltage_v = 1e-3))
}

# A cycler writes a number such as -9999 for a sensor that is not there.
without_false_temperatures <- function(log) {
  is_false <- function(x) x < -273.15 | x > 2000
  if (!any(is_false(c(log$steps$least_c, log$steps$most_c)), na.rm = TRUE)) {
    return(log)
  }
  rows <- which(is_false(log$table$temperature_c))
  inform_cyclelife(
    "Cell {some(log$name)} has {counted(length(rows), 'temperature')} such as
     {log$table$temperature_c[[rows[[1]]]]}, which no sensor reads. They become NA."
  )
  log$table$temperature_c[rows] <- NA
  cut_log(log)
}
