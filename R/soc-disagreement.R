# When the voltage contradicts the count or the model, and the likely cause.

# Beyond this factor on the resistances for a quarter of the time, the model describes another cell
# or temperature.
strange_factor <- 2

spread_of <- function(x) diff(stats::quantile(x, c(0.1, 0.9), names = FALSE))

warn_disagreement <- function(run, states, series, settings) {
  capacity <- settings$model$capacity_ah
  quartiles <- stats::quantile(states[, "resistance"], c(0.25, 0.75), names = FALSE)
  strangest <- quartiles[[which.max(abs(log(quartiles)))]]
  found <- list(
    row = series$rows[run$contradicted[1]], ratio = run$by_voltage / run$by_count,
    moved = spread_of(states[, "charge"]), rate = states[nrow(states), "rate"],
    resistance = strangest
  )
  cause <- clock_cause(found, series, capacity) %||% resistance_cause(found) %||%
    capacity_cause(found, capacity, settings$doubt[["capacity"]])
  if (!is.null(cause)) {
    warn_cyclelife(
      "The voltage contradicts the
       {if (is.na(found$row)) 'model' else paste('counted charge from row', found$row)}.",
      i = "{cause}", i = "Do not trust the band until that is settled.",
      class = "cyclelife_contradiction"
    )
  }
}

# `ratio` is the charge that the voltage shows to have moved, over the counted one.
clock_cause <- function(found, series, capacity) {
  head <- seq_len(min(length(series$time), 1e5))
  hours <- diff(series$time[head]) / 3600
  # A lone gap does not count, and no sensor's bias comes to a tenth of C.
  hours <- pmin(hours, 10 * stats::median(hours))
  count <- cumsum(c(0, hours * series$current[head[-1]])) / capacity
  passed <- abs(count[[length(count)]])
  if (passed > max(5, 0.1 * sum(hours))) {
    amount <- paste(format_number(passed, 2), "capacities")
    return(paste0("The count passes ", amount, ". Is `time_s` in milliseconds?"))
  }
  # On a wrong clock, a pulse's slow voltage is read as charge too, so the whole track is asked.
  counted <- spread_of(count) * length(series$time) / length(head)
  ratio <- min(abs(found$ratio), found$moved / counted)
  if (!is.na(found$row) && isTRUE(ratio > 10)) {
    paste0(
      "The charge moves about ", format_number(ratio, 1), " times as fast as counted. Is `time_s` ",
      if (ratio > 500) "in hours?" else "in minutes?"
    )
  }
}

resistance_cause <- function(found) {
  if (abs(log(found$resistance)) > log(strange_factor)) {
    paste(
      "The resistance is", format_number(found$resistance, 2), "times the model's. Is it another",
      "cell, or at another temperature?"
    )
  }
}

capacity_cause <- function(found, capacity, doubt) {
  nearer <- function(ratio) {
    paste0(
      "Is the capacity nearer ", format_number(capacity / ratio, 2), " Ah than ",
      format_number(capacity, 3), ", is the current wrong, or is it another cell?"
    )
  }
  if (is.na(found$row)) {
    # A charge that hardly moves says nothing of the capacity.
    if (found$moved > 0.2 && abs(found$rate - 1) > max(2 * doubt, 0.05)) nearer(found$rate)
  } else if (is.finite(found$ratio) && found$ratio > 0.2) {
    nearer(found$ratio)
  } else {
    "The voltage does not follow the count. Is it another cell, or are rows missing?"
  }
}
