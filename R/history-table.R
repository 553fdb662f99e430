# Checks a cycle table against a formula, and sorts it by cell and cycle.
#
# The result has the `design`, the used columns as `data`, the cells' `names`, and for each row its
# cell's number (`unit`), its `cycle` and its `response`, which may be NA.
cycle_table <- function(formula, data, unit, cycle, allow_repeats = FALSE, arg = "data") {
  data <- check_table(data, arg = arg)
  check_columns(data, check_string(unit), arg, "Name the column of cell names in `unit`.")
  check_columns(data, check_string(cycle), arg, "Name the column of cycle numbers in `cycle`.")
  design <- new_design(formula, data, exclude = c(unit, cycle))
  design$unit <- unit
  design$cycle <- cycle
  cells <- check_complete_column(data, unit)
  cycles <- check_cycle_numbers(data, cycle)
  response <- response_values(design, data, arg)
  for (column in design$variables) check_stress_known(data, column, cells)

  names <- sort(unique(cells), method = "radix")
  number <- match(cells, names)
  rows <- order(number, cycles, response, method = "radix")
  table <- list(
    design = design, names = names,
    data = take_rows(data[unique(c(unit, cycle, all.vars(design$formula)))], rows),
    unit = number[rows], cycle = cycles[rows], response = response[rows]
  )
  if (!allow_repeats) check_no_repeats(table)
  table
}

check_cycle_numbers <- function(data, column) {
  cycles <- check_numeric_column(data, column)
  check_complete_column(data, column)
  rows <- which(cycles != round(cycles) | cycles < 0 | cycles > 1e9)
  if (length(rows) > 0) {
    stop_cyclelife(
      "Column {some(column)} must count cycles, but row {rows[[1]]} holds {cycles[rows[[1]]]}.",
      i = "Use whole numbers from 0 up."
    )
  }
  cycles
}

check_stress_known <- function(data, column, cells) {
  unknown <- unique(cells[is.na(data[[column]])])
  if (length(unknown) > 0) {
    stop_cyclelife(
      "Column {some(column)} has missing values for cell {some(unknown)}.",
      i = "Fill them in, or take the column out of the formula."
    )
  }
}

repeated_rows <- function(table) c(FALSE, diff(table$cycle) == 0 & diff(table$unit) == 0)

check_no_repeats <- function(table) {
  rows <- which(repeated_rows(table))
  if (length(rows) > 0) {
    stop_cyclelife(
      "Cell {cell_of(table, rows[[1]])} has two rows for cycle {some(table$cycle[rows[[1]]])}.",
      x = if (length(rows) > 1) "In all, {length(rows)} rows repeat a cycle.",
      i = "Keep one row per cell and cycle; {.fn read_cycles} reports repeated rows."
    )
  }
}

cell_of <- function(table, rows) some(as.character(table$names[unique(table$unit[rows])]))

keep_rows <- function(table, keep) {
  if (all(keep)) {
    return(table)
  }
  table$data <- take_rows(table$data, keep)
  for (field in c("unit", "cycle", "response")) table[[field]] <- table[[field]][keep]
  table
}

drop_unmeasured <- function(table) {
  absent <- is.na(table$response)
  if (any(absent)) {
    warn_cyclelife(
      "{.code {response_label(table$design)}} is NA in {counted(sum(absent), 'row')}, of cell
       {cell_of(table, absent)}.",
      i = "They count as missing cycles."
    )
  }
  keep_rows(table, !absent)
}

check_capacities <- function(table) {
  rows <- which(table$response <= 0 | is.infinite(table$response))
  if (length(rows) > 0) {
    stop_cyclelife(
      "Cell {cell_of(table, rows[[1]])} has a capacity of {some(table$response[rows[[1]]])} at
       cycle {some(table$cycle[rows[[1]]])}.",
      x = if (length(rows) > 1) "In all, {length(rows)} rows are zero, negative or infinite.",
      i = "Remove the rows that are not real cycles; they then count as missing."
    )
  }
  table
}

# The formula's columns, with a row for each unit. `hint` says what to do if one changes.
constant_stress <- function(table, noun, hint) {
  stress <- check_no_stray_text(table$data, table$design$variables)[table$design$variables]
  first <- match(seq_along(table$names), table$unit)
  for (column in names(stress)) {
    changed <- stress[[column]] != stress[[column]][first][table$unit]
    if (any(changed)) {
      stop_cyclelife(
        "Column {some(column)} changes within {noun} {cell_of(table, changed)}.", i = hint
      )
    }
  }
  take_rows(stress, first)
}

# The fitted cells' records, as observed_life() reads them.
fitted_history <- function(fit) {
  list(
    design = fit$design, data = fit$data, names = fit$cells,
    unit = match(fit$data[[fit$design$unit]], fit$cells), cycle = fit$data[[fit$design$cycle]],
    response = response_values(fit$design, fit$data)
  )
}
