# From records to a row for each cycle.

records_to_cycles <- function(records, name) {
  if (!"cell" %in% names(records)) {
    return(with_cell(cell_cycles(records, name), name))
  }
  rows <- split(seq_len(nrow(records)), in_order(check_complete_column(records, "cell")))
  bind_tables(Map(function(rows, name) {
    with_cell(cell_cycles(take_rows(records, rows), name), name)
  }, rows, names(rows)))
}

summarise_cycles <- function(records) {
  found <- t(summarise_cycles_cpp(records))
  colnames(found) <- words(
    "cycle charge_in charge_out energy_in energy_out integral charge_s",
    "least_current first_v least_v most_v mean_c least_c most_c"
  )
  as.data.frame(replace(found, is.nan(found), NA))
}

cell_cycles <- function(records, name) {
  if (anyNA(records[["cycle"]]) && !all(is.na(records$cycle))) {
    warn_records(rep(name, nrow(records)), is.na(records$cycle), "no cycle", "They are left out.")
    records <- take_rows(records, !is.na(records$cycle))
  }
  for (column in c("time_s", "current_a")) {
    if (anyNA(records[[column]])) {
      warn_records(
        rep(name, nrow(records)), is.na(records[[column]]), paste("no", column), "They are bridged."
      )
    }
  }
  records$cycle <- cycle_numbers(records, name)
  found <- summarise_cycles(records)
  if (anyDuplicated(found$cycle)) {
    warn_cyclelife(
      "Cell {some(name)} comes back to cycle {found$cycle[anyDuplicated(found$cycle)]}.",
      i = "Each stretch has its own row. To number them anew, remove the column of cycles."
    )
  }
  table <- data.frame(
    cycle = found$cycle, capacity_ah = found$charge_out, charge_capacity_ah = found$charge_in,
    discharge_energy_wh = found$energy_out, charge_energy_wh = found$energy_in,
    efficiency = ifelse(
      found$charge_in > 0 & found$charge_out > 0, found$charge_out / found$charge_in, NA
    ),
    charge_time_min = found$charge_s / 60, min_current_a = found$least_current,
    min_voltage_v = found$least_v,
    max_voltage_v = found$most_v, temperature_avg_c = found$mean_c,
    temperature_min_c = found$least_c,
    temperature_max_c = found$most_c, complete = whole_discharges(found, records$current_a)
  )
  if (!"temperature_c" %in% names(records)) table[grep("^temperature", names(table))] <- NULL
  table
}

cycle_numbers <- function(records, name) {
  given <- records[["cycle"]]
  if (!is.null(given) && !anyNA(given) && min(given) < max(given)) {
    return(given)
  }
  counted <- number_discharges_cpp(records)
  discharging <- unique(counted[which(records$current_a < 0)])
  if (!is.null(given) && !anyNA(given) && length(discharging) < 2) {
    return(given)
  }
  fault <- if (is.null(given)) "no cycle numbers" else "one cycle number throughout"
  warn_cyclelife(
    "Cell {some(name)} has {fault}, so its discharges are counted from 1.",
    class = "cyclelife_counted"
  )
  counted
}

# Only the ends of a log can cut a discharge short. There, it is judged by the voltages at which the
# others start and stop.
whole_discharges <- function(found, current) {
  least <- 1e-4 * max(found[c("charge_in", "charge_out")])
  whole <- found$charge_out > least & !is.na(found$least_v)
  rows <- which(whole)
  if (length(rows) == 0) {
    return(whole)
  }
  span <- max(found$most_v[rows]) - min(found$least_v[rows])
  last <- nrow(found)
  usual_end <- stats::median(found$least_v[utils::tail(setdiff(rows, last), 5)])
  running <- isTRUE(current[[length(current)]] < 0.02 * found$least_current[last])
  short <- found$least_v[last] > usual_end + span * if (running) 0.01 else 0.1
  whole[[last]] <- whole[[last]] && !(if (is.na(short)) running else short)
  usual_start <- stats::median(found$first_v[utils::head(setdiff(rows, 1), 5)])
  late <- current[[1]] < 0.02 * found$least_current[1] &&
    found$first_v[1] < usual_start - 0.05 * span
  whole[[1]] <- whole[[1]] && !isTRUE(late)
  whole
}
