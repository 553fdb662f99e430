# One known test, written as a cycler of random habits would write it.

# The steps of three cycles: a charge at constant current and then at constant voltage, a rest, a
# discharge of `capacities` Ah, and a rest. `direction` is that of the current.
known_steps <- function(capacities, amperes, discharge_first) {
  steps <- data.frame(
    cycle = rep(seq_along(capacities), each = 5), kind = c("cc", "cv", "rest", "dc", "rest"),
    direction = c(1, 1, 0, -1, 0), ah = c(0.9, 0.1, 0, 1, 0) * rep(capacities, each = 5),
    from_v = c(3.3, 4.2, 4.18, 4.05, 3.05), to_v = c(4.2, 4.2, 4.16, 3, 3.2)
  )
  # At constant voltage the current falls in a straight line, to a tenth.
  mean_a <- amperes * c(0.5, 0.275, 0, 1, 0)
  steps$seconds <- ifelse(steps$direction == 0, 600, 3600 * steps$ah / mean_a)
  steps$from_a <- amperes * c(0.5, 0.5, 0, 1, 0)
  steps$to_a <- amperes * c(0.5, 0.05, 0, 1, 0)
  if (discharge_first) steps <- steps[order(steps$cycle, rep_len(c(3:5, 1:2), nrow(steps))), ]
  steps$step <- rep_len(1:5, nrow(steps))
  steps
}

# Rows at even intervals through each step, with one at its start if `opens`. `passed` is the
# step's charge so far, and `flow` the signed charge since the row before.
known_log <- function(steps, opens, rows) {
  counts <- ifelse(steps$direction == 0, 4, rows) + opens
  log <- steps[rep(seq_len(nrow(steps)), counts), ]
  share <- (sequence(counts) - opens) / rep(counts - opens, counts)
  log$number <- rep(seq_len(nrow(steps)), counts)
  log$step_time <- share * log$seconds
  log$time <- log$step_time + rep(cumsum(steps$seconds) - steps$seconds, counts)
  log$amperes <- log$from_a + share * (log$to_a - log$from_a)
  log$passed <- log$step_time * (log$from_a + log$amperes) / 7200
  log$volts <- log$from_v + share * (log$to_v - log$from_v) + rnorm(nrow(log), 0, 5e-4)
  log$flow <- log$direction * ave(log$passed, log$number, FUN = function(x) diff(c(0, x)))
  log
}

random_dialect <- function() {
  one <- function(...) sample(list(...), 1)[[1]]
  dialect <- list(
    separator = one(",", ";", "\t"), comma = one(TRUE, FALSE), end = one("\n", "\r\n", "\r"),
    preamble = one(0, 3, 600), footer = one(FALSE, FALSE, TRUE), unit_row = one(FALSE, FALSE, TRUE),
    milli = runif(3) < 0.5, time = one("s", "min", "h", "clock", "date", "step", "open"),
    sign = one("negative", "positive", "unsigned"), state = one(TRUE, FALSE),
    counter = one("none", "apart", "both", "net", "net discharge"),
    reset = one("step", "cycle", "never"), steps = one(TRUE, FALSE),
    cycles = one(TRUE, TRUE, FALSE),
    opens = one(TRUE, FALSE), discharge_first = one(TRUE, FALSE), rows = one(12, 40),
    amperes = one(0.002, 1, 50), encoding = one("UTF-8", "UTF-16")
  )
  dialect$comma <- dialect$comma && dialect$separator != ","
  # Without a counter, nothing in a file could tell a time's unit, or the first row's interval.
  if (dialect$counter == "none" && dialect$time == "open") dialect$time <- "s"
  if (dialect$counter == "none" && dialect$time == "date") dialect$opens <- TRUE
  dialect
}

dialect_counters <- function(log, dialect) {
  group <- list(step = log$number, cycle = log$cycle, never = 1)[[dialect$reset]]
  total <- function(x) ave(x, group, FUN = cumsum) * 1000^dialect$milli[[3]]
  counters <- switch(dialect$counter,
    apart = list(
      `Charge Capacity` = total(pmax(log$flow, 0)), `Discharge Capacity` = total(pmax(-log$flow, 0))
    ),
    both = list(Capacity = total(abs(log$flow))), net = list(Capacity = total(log$flow)),
    `net discharge` = list(`Discharge Capacity` = total(-log$flow))
  )
  lapply(counters, structure, unit = c("Ah", "mAh")[[dialect$milli[[3]] + 1]])
}

dialect_time <- function(log, kind) {
  seconds <- round(log$time, 3)
  switch(kind,
    clock = sprintf("%.0f:%02.0f:%06.3f", seconds %/% 3600, seconds %/% 60 %% 60, seconds %% 60),
    date = format(as.POSIXct("2024-03-04 20:00", "UTC") + seconds + 1e-4, "%m/%d/%Y %H:%M:%OS3"),
    step = structure(log$step_time, unit = "s"), open = log$time / sample(c(1, 60, 3600), 1),
    structure(log$time / c(s = 1, min = 60, h = 3600)[[kind]], unit = kind)
  )
}

dialect_lines <- function(log, dialect) {
  sign <- list(negative = log$direction, positive = -log$direction, unsigned = 1)[[dialect$sign]]
  in_unit <- function(x, unit, milli) structure(x * 1000^milli, unit = paste0(if (milli) "m", unit))
  columns <- c(
    list(
      Time = dialect_time(log, dialect$time),
      Current = in_unit(sign * log$amperes, "A", dialect$milli[[1]]),
      Voltage = in_unit(log$volts, "V", dialect$milli[[2]])
    ),
    if (dialect$cycles) list(Cycle = log$cycle), if (dialect$steps) list(`Step Index` = log$step),
    if (dialect$state) list(State = c("D", "R", "C")[log$direction + 2]),
    dialect_counters(log, dialect)
  )
  columns <- sample(columns)
  units <- vapply(columns, function(x) c(attr(x, "unit"), "")[[1]], "")
  text <- lapply(columns, function(x) if (is.character(x)) x else sprintf("%.10g", x))
  if (dialect$comma) text <- lapply(text, chartr, old = ".", new = ",")
  headers <- paste0(names(columns), ifelse(nzchar(units), paste0(" (", units, ")"), ""))
  header <- if (dialect$unit_row) list(names(columns), units) else list(headers)
  c(
    sprintf("Cycle %d: limit the current, and rest for a time", seq_len(dialect$preamble)),
    vapply(header, paste, "", collapse = dialect$separator),
    do.call(paste, c(unname(text), sep = dialect$separator)), if (dialect$footer) "End of export"
  )
}
