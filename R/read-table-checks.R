# Checks the capacities of a table of cycles or of check-ups.

check_cycle_table <- function(table, source, columns) {
  if ("capacity_rel" %in% columns$name) {
    return(as_share(table, source, columns))
  }
  if (!"capacity_ah" %in% columns$name) {
    return(table)
  }
  table <- table |>
    without_minus_signs(source) |>
    without_running_totals(source)
  if (anyNA(columns$factor[columns$name == "capacity_ah"])) warn_unitless(table, source)
  warn_unlike_neighbours(table, source)
  table
}

as_share <- function(table, source, columns) {
  column <- columns[columns$name == "capacity_rel", ]
  if (is.na(column$factor) && isTRUE(stats::median(table$capacity_rel, na.rm = TRUE) > 10)) {
    table$capacity_rel <- table$capacity_rel / 100
  } else if (source$layout$headers[[column$place]] == "capacity_rel") {
    return(table)
  }
  warn_cyclelife(
    "In {some(source$label)}, {some(source$layout$headers[[column$place]])} is a share, and no
     column is in Ah.",
    i = "It becomes {.field capacity_rel}, on which 1 is 100 %. There is no {.field capacity_ah}."
  )
  table
}

summed_columns <- c("capacity_ah", "charge_capacity_ah", "discharge_energy_wh", "charge_energy_wh")

columns_of_numbers <- function(table, names) {
  Filter(function(name) is.numeric(table[[name]]), intersect(names, names(table)))
}

without_minus_signs <- function(table, source) {
  for (name in columns_of_numbers(table, summed_columns)) {
    x <- table[[name]]
    if (!any(x < 0, na.rm = TRUE) || any(x > 0, na.rm = TRUE)) next
    inform_cyclelife("In {some(source$label)}, {.field {name}} is negative; the sign is dropped.")
    table[[name]] <- -x
  }
  table
}

# Each cell's rows that have a time, in its order.
rows_in_time <- function(table) {
  time <- table[["cycle"]] %||% seq_len(nrow(table))
  rows <- order(time, na.last = NA)
  split(rows, (table[["cell"]] %||% character(nrow(table)))[rows])
}

# Fewer rows than this rise by chance, so they must be a total from the first cycle on.
telling_rows <- 6

# What a running total gained in each cycle since the row before, or NULL if `x` is none. A total
# rises steadily, by about its first value; or, if it was under way at the first row, for long.
cycle_gains <- function(x, cycle) {
  restarts <- x[-1] < x[-length(x)] / 2
  gains <- ifelse(restarts, x[-1], diff(x) / pmax(diff(cycle), 1))
  usual <- stats::median(gains)
  if (length(x) < 3 || !is_steady(gains, usual) || mean(restarts) >= 0.2) {
    return(NULL)
  }
  if (length(x) < telling_rows) {
    return(few_rows_gains(x, cycle, gains))
  }
  per_cycle <- x[[1]] / max(cycle[[1]], 1) / usual
  under_way <- (per_cycle > 0.5 && per_cycle < 2) || max(x) > 2 * x[[1]]
  if (usual > x[[1]] / 3) c(x[[1]], gains) else if (under_way) c(NA, gains)
}

few_rows_gains <- function(x, cycle, gains) {
  if (all(diff(cycle) <= 1)) {
    return(if (stats::median(gains) > 0.6 * x[[1]]) c(x[[1]], gains))
  }
  per_cycle <- x / cycle
  in_proportion <- max(per_cycle) < 1.25 * min(per_cycle) && max(x) > 2 * min(x)
  if (isTRUE(in_proportion)) c(if (cycle[[1]] == 1) x[[1]] else NA, gains)
}

is_steady <- function(gains, usual) {
  usual > 0 && all(gains >= 0) && mean(gains > usual / 3 & gains < 3 * usual) > 0.6
}

without_running_totals <- function(table, source) {
  cycle <- table[["cycle"]] %||% numeric(nrow(table))
  cells <- rows_in_time(table)
  totals <- character()
  for (name in columns_of_numbers(table, summed_columns)) {
    known <- Filter(length, lapply(cells, function(rows) rows[is.finite(table[[name]][rows])]))
    gains <- lapply(known, function(rows) cycle_gains(table[[name]][rows], cycle[rows]))
    rising <- vapply(known, function(rows) !is.unsorted(table[[name]][rows]), NA)
    shown <- lengths(gains) > 0
    if (sum(shown) <= sum(lengths(known) >= 3) / 2 || !all(shown | rising)) next
    totals <- c(totals, name)
    if (!"cycle" %in% names(table)) next
    # One cycler wrote them all, so a cell with too few rows to show it has totals too.
    gains <- Map(\(gains, rows) gains %||% diff(c(0, table[[name]][rows])), gains, known)
    table[[paste0("total_", name)]] <- table[[name]]
    table[[name]][unlist(known)] <- unlist(gains)
  }
  if (length(totals) > 0) {
    warn_cyclelife(
      "In {some(source$label)}, {.field {totals}} rise{?s/} at every row, as a counter does that is
       never reset.",
      i = if ("cycle" %in% names(table)) {
        "Each cycle gets the difference from the one before. The file's values are in
         {.field {paste0('total_', totals)}}."
      } else {
        "It is left as it is, but a throughput is no capacity."
      }
    )
  }
  table
}

warn_unitless <- function(table, source) {
  capacity <- table$capacity_ah
  first <- vapply(Filter(length, rows_in_time(table)), function(rows) capacity[[rows[[1]]]], 0)
  if (isTRUE(stats::median(capacity, na.rm = TRUE) > largest_cell_ah)) {
    warn_cyclelife(
      "The capacity in {some(source$label)} has no unit, and is large for Ah.",
      i = "It is left as it is. If it is in mAh, divide it by 1000."
    )
  } else if (length(first) > 0 && isTRUE(all(first == 100))) {
    warn_cyclelife(
      "The capacity in {some(source$label)} has no unit, and starts at 100 as a percentage does.",
      i = "It is left as it is."
    )
  }
}

# A cell gives out about what it takes in and hardly more, at a voltage that batteries have.
warn_unlike_neighbours <- function(table, source) {
  usual <- function(name) {
    both <- which(table$capacity_ah > 0 & table[[name]] > 0)
    c(stats::median(table$capacity_ah[both]), stats::median(table[[name]][both]), length(both))
  }
  if (is.numeric(table[["charge_capacity_ah"]])) {
    found <- usual("charge_capacity_ah")
    ratio <- found[[1]] / found[[2]]
    if (isTRUE(found[[3]] >= 3 && (ratio > 1.05 || ratio < 0.5) || abs(log10(ratio)) > 2)) {
      warn_cyclelife(
        "In {some(source$label)}, the usual cycle discharges {format_number(found[[1]], 4)} Ah but
         charges {format_number(found[[2]], 4)} Ah.",
        i = "Both are kept. Check their units, and which is which."
      )
    }
  }
  if (is.numeric(table[["discharge_energy_wh"]])) {
    found <- usual("discharge_energy_wh")
    volts <- found[[2]] / found[[1]]
    if (isTRUE(volts < 0.01 || volts > most_volts)) {
      warn_cyclelife(
        "In {some(source$label)}, the usual cycle discharges {format_number(found[[1]], 4)} Ah and
         {format_number(found[[2]], 4)} Wh, which would take {format_number(volts, 3)} V.",
        i = "Both are kept. Check their units."
      )
    }
  }
}
