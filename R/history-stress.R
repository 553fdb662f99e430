# The stresses of a history. A row's stress is that of the interval that ends at the row.

# The formula's right-hand columns, for each row.
history_stress <- function(history) {
  stress <- history$data[history$design$variables]
  # No interval ends at a check-up at time 0, so it goes with the one that it starts.
  starts <- which(history$time == 0 & !history$every_cycle[history$unit])
  if (length(starts) > 0) {
    later <- which(history$time > 0)
    following <- later[match(history$unit[starts], history$unit[later])]
    known <- !is.na(following)
    stress <- take_rows(stress, replace(seq_along(history$unit), starts[known], following[known]))
  }
  repeated <- which(repeated_rows(history))
  for (column in names(stress)) check_stress_column(history, stress[[column]], column, repeated)
  stress
}

check_stress_column <- function(history, values, column, repeated) {
  if (anyNA(values)) {
    stop_cyclelife(
      "Column {some(column)} has missing values for cell {cell_of(history, is.na(values))}.",
      i = "Fill them in, or take the column out of the formula."
    )
  }
  torn <- repeated[values[repeated] != values[repeated - 1]]
  if (length(torn) > 0) {
    stop_cyclelife(
      "Cell {cell_of(history, torn[[1]])} has two values of {some(column)} at
       {time_of(history, torn[[1]])}: {some(values[torn[[1]] - 1:0])}.",
      i = "If they are different cells, give each a name of its own."
    )
  }
}

# The same for a model, to which a column of numbers with a stray word must not pass as a factor.
model_stress <- function(history) {
  check_no_clock_stress(history$design$variables, history$design$cycle)
  check_no_stray_text(given_order(history), history$design$variables)
  history_stress(history)
}

# Whether each row's value differs from that of its unit's first row.
stress_changes <- function(values, unit) values != values[match(unit, unit)]

# `stress` with a row for each unit. `hint` says what to do if it changes within one.
constant_stress <- function(stress, unit, names, noun, hint) {
  for (column in names(stress)) {
    changed <- unique(unit[stress_changes(stress[[column]], unit)])
    if (length(changed) > 0) {
      stop_cyclelife(
        "Column {some(column)} changes within {noun} {some_names(names[changed])}.", i = hint
      )
    }
  }
  take_rows(stress, match(seq_along(names), unit))
}
