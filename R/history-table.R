# A history has a row for each cell and measurement. The rows of every model enter through it.
#
# | `design`      | the formula, with the names of the cell's and the clock's columns         |
# | `names`       | the cells, in order                                                       |
# | `every_cycle` | for each cell, whether its rows are every cycle, and not check-ups        |
# | `data`        | the columns in use, sorted by cell and time                               |
# | `row`         | each row's place in the user's table                                      |
# | `unit`        | each row's cell, as a number                                              |
# | `time`        | each row's time on the clock, from the start of ageing                    |
# | `response`    | the formula's left side, which may be NA                                  |
# | `flag`        | once screened, why each row is not an ordinary measurement, or NA         |

# The history of a user's table, for a new formula. `cycle` is the older name of `time`.
as_history <- function(formula, data, unit, cycle, time = NULL, checkups = NULL, arg = "data") {
  data <- check_table(data, arg = arg)
  clock <- clock_column(cycle, time)
  check_history_columns(data, check_string(unit), clock, arg)
  design <- new_design(formula, data, unit, clock)
  if (!is.null(checkups)) check_flag(checkups)
  design$checkups <- checkups %||% if (!is.null(time) && !names_cycles(time)) TRUE
  check_complete_column(data, unit)
  warn_lookalike_labels(data, union(unit, design$variables))
  new_history(train_response(design, data), data, arg)
}

check_history_columns <- function(data, unit, clock, arg) {
  check_columns(data, unit, arg, "Name the column of cell names in `unit`.")
  check_columns(data, clock, arg, "Name the column of cycles, days or another clock in `time`.")
  check_vector_columns(data, c(unit, clock))
}

# The history of a table, for a design that exists. Without `response`, the left side is not read.
new_history <- function(design, data, arg = "data", response = TRUE) {
  data <- check_history_columns(check_table(data, TRUE, arg), design$unit, design$cycle, arg)
  used <- c(design$unit, design$cycle, if (response) response_columns(design), design$variables)
  used <- c(used, design[["carried"]])
  data <- in_trained_units(design, check_columns(data, used, arg)[unique(used)])
  cells <- check_complete_column(data, design$unit)
  time <- check_times(data, design$cycle)
  warn_records(cells, is.na(time), paste("no", design$cycle), "They are not used.")
  names <- sorted_names(cells)
  unit <- match(cells, names)
  rows <- history_order(unit, time, data)
  history <- list(
    design = design, names = names, data = take_rows(data, rows), row = rows, unit = unit[rows],
    time = time[rows]
  )
  # On sorted rows, so that a left side may divide by its cell's first row.
  if (response) history$response <- history_response(design, history$data, data, arg)
  history$every_cycle <- is_every_cycle(history)
  history
}

# Rows at one time go by their values, so that the user's order never matters.
history_order <- function(unit, time, data) {
  rows <- order(unit, time, method = "radix", na.last = NA)
  if (!any(repeated_rows(list(unit = unit[rows], time = time[rows])))) {
    return(rows)
  }
  values <- Filter(function(x) is.atomic(x) && is.null(dim(x)), data)
  rows <- do.call(radix_order, c(list(unit, time), unname(values)))
  rows[!is.na(time[rows])]
}

# An error about a value must name its row in the user's own table.
history_response <- function(design, sorted, data, arg) {
  withCallingHandlers(
    response_values(design, sorted, arg),
    cyclelife_error = function(error) response_values(design, data, arg)
  )
}

# The history that a model of life was fitted to.
fitted_history <- function(fit) new_history(check_fit(fit)$design, fit$data)

# The columns in use, in the user's order of rows, for a check that names a row.
given_order <- function(history) take_rows(history$data, order(history$row))

keep_rows <- function(history, keep) {
  if (all(keep)) {
    return(history)
  }
  history$data <- take_rows(history$data, keep)
  for (part in intersect(c("row", "unit", "time", "response", "flag"), names(history))) {
    history[[part]] <- history[[part]][keep]
  }
  history
}

# Only the cells that are `kept`.
renumbered_cells <- function(history, kept) {
  if (all(kept)) {
    return(history)
  }
  history <- keep_rows(history, kept[history$unit])
  history$unit <- cumsum(kept)[history$unit]
  history[c("names", "every_cycle")] <- lapply(history[c("names", "every_cycle")], `[`, kept)
  history
}

# For each cell, those of the `rows` that are its own.
cell_rows <- function(history, rows = seq_along(history$unit)) {
  cells <- structure(
    history$unit[rows], levels = as.character(seq_along(history$names)), class = "factor"
  )
  unname(split(rows, cells))
}

first_rows <- function(history) match(seq_along(history$names), history$unit)

last_times <- function(history) {
  last <- !duplicated(history$unit, fromLast = TRUE)
  history$time[last][match(seq_along(history$names), history$unit[last])]
}

cell_of <- function(history, rows) some_names(history$names[unique(history$unit[rows])])

# The cells' names in the class that the user's table gave them, so that a result merges with it.
given_names <- function(history, data) {
  given <- data[[history$design$unit]]
  if (!inherits(given, "integer64")) {
    return(history$names)
  }
  given[match(history$names, plain_vector(given))]
}

# Whether each row has the cell and the time of the row before.
repeated_rows <- function(history) {
  repeated <- history$time == data.table::shift(history$time, fill = -1)
  rows <- which(repeated)
  replace(repeated, rows, history$unit[rows] == history$unit[rows - 1])
}

check_no_repeats <- function(history, among = TRUE) {
  rows <- which(repeated_rows(history) & among)
  if (length(rows) > 0) {
    stop_cyclelife(
      "Cell {cell_of(history, rows[[1]])} has two rows for {time_of(history, rows[[1]])}.",
      x = if (length(rows) > 1) "In all, {length(rows)} rows repeat another.",
      i = "Keep one row per cell and cycle; {.fn read_cycles} reports repeated rows."
    )
  }
  history
}

drop_unmeasured <- function(history) {
  absent <- is.na(history$response)
  if (any(absent)) {
    warn_cyclelife(
      "{.code {response_label(history$design)}} is NA in {counted(sum(absent), 'row')}, of cell
       {cell_of(history, absent)}.",
      i = "They count as missing."
    )
  }
  keep_rows(history, !absent)
}
