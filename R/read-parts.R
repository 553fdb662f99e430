# From paths to one table for each cell, whose files may continue each other.

read_options <- function(columns, decimal, encoding, format, cell_pattern, conditions, count,
                         dates) {
  ok <- is.null(columns) || (is.character(columns) && rlang::is_named(columns))
  check_that(ok, columns, "a named character vector", "columns")
  check_that(
    is.null(format) || inherits(format, "cyclelife_format"), format, "from cycler_format()",
    "format"
  )
  list(
    columns = columns, format = format, encoding = if (!is.null(encoding)) check_string(encoding),
    decimal = if (!is.null(decimal)) check_choice(decimal, c(".", ",")),
    cell_pattern = if (!is.null(cell_pattern)) check_string(cell_pattern), conditions = conditions,
    count = if (!is.null(count)) check_flag(count),
    dates = if (!is.null(dates)) check_choice(dates, c("dmy", "mdy"))
  )
}

# A cell's rows from one source, or a source's rows if it is a table of cycles or check-ups. It has
# the cell's `name` and what that is `named_by`, the `table`, what that `holds`, and the source's
# `label`, `family` and `own` name. Records also have their `layout`, the `stamps` of their first
# and last row, and the columns whose unit is `open`.
new_part <- function(source, table, holds, ...) {
  c(
    source[intersect(c("name", "named_by", "label", "family", "own"), names(source))],
    list(table = table, holds = holds, ...)
  )
}

# `read` gives a source's parts, and `finish` one table from a cell's. One cell's files are read at
# a time, to spare memory.
read_parts <- function(path, options, read, finish) {
  check_given(path, "Give the path of a file or a folder.")
  scratch <- tempfile()
  dir.create(scratch)
  on.exit(unlink(scratch, recursive = TRUE))
  sources <- select_sources(path, options, scratch)
  groups <- unname(split(sources, in_order(fields_of(sources, "name"))))
  unlist(lapply(cli::cli_progress_along(groups, "Reading"), function(k) {
    parts <- unlist(lapply(without_summaries(groups[[k]]), read), recursive = FALSE)
    parts <- with_family_names(parts)
    understood("naming", file = fields_of(parts, "label"), named_by = fields_of(parts, "named_by"))
    names <- fields_of(parts, "name")
    lapply(unname(split(parts, match(names, unique(names)))), finish)
  }), recursive = FALSE)
}

# The members of a family are one test as far as each continues the last, and otherwise cells.
with_family_names <- function(parts) {
  families <- replace(fields_of(parts, "family"), fields_of(parts, "named_by") == "column", NA)
  for (members in split(seq_along(parts), families)) {
    goes_on <- as.logical(Map(continues, parts[members[-length(members)]], parts[members[-1]]))
    if (all(goes_on)) next
    first <- members[cummax(seq_along(members) * c(TRUE, !goes_on))]
    named_by <- if (parts[[first[[1]]]]$family == parts[[first[[1]]]]$name) "file" else "sheet"
    for (k in seq_along(members)) {
      parts[[members[[k]]]][c("name", "named_by")] <- list(parts[[first[[k]]]]$own, named_by)
    }
  }
  parts
}

# A column's first and last known values, or NA.
column_ends <- function(table, column) {
  x <- table[[column]]
  if (anyNA(x[c(1, length(x))])) x <- x[!is.na(x)]
  if (length(x) > 0) x[c(1, length(x))] else c(NA, NA)
}

# Whether the `second` records take up where the `first` end: in time, or in cycles if the time
# starts again at each step.
continues <- function(first, second) {
  if (first$holds != "records" || second$holds != "records") {
    return(FALSE)
  }
  cycles <- c(column_ends(first$table, "cycle"), column_ends(second$table, "cycle")[[1]])
  times <- c(column_ends(first$table, "time_s"), column_ends(second$table, "time_s")[[1]])
  in_time <- times[[3]] >= times[[2]] && !is.unsorted(first$table[["time_s"]], na.rm = TRUE)
  !isTRUE(cycles[[3]] < cycles[[2]]) && isTRUE(in_time || cycles[[3]] > cycles[[1]])
}

# The `second` table's cycles, numbered on from `last` unless they are past it already.
cycles_from <- function(last, second, label, name) {
  start <- min(second, Inf, na.rm = TRUE)
  if (!is.finite(last) || start > last) {
    return(second)
  }
  inform_cyclelife("{some(label)} continues cell {some(name)} from cycle {last + 1}.")
  second + last - start + 1
}

# One part from those of a cell that are finished tables.
continue_tables <- function(parts) {
  Reduce(function(first, second) {
    shared <- intersect(names(first$table), names(second$table))
    last <- function(column) max(first$table[[column]], -Inf, na.rm = TRUE)
    if ("cycle" %in% shared && !"cell" %in% shared) {
      second$table$cycle <- cycles_from(last("cycle"), second$table$cycle, second$label, first$name)
    }
    totals <- if (first$holds == "records") intersect(c("time_s", "days", "throughput_ah"), shared)
    for (column in totals) {
      goes_on <- column != "throughput_ah" && isTRUE(second$table[[column]][[1]] >= last(column))
      stored <- c(time_s = 1, days = 1 / 86400)[column] * (second$began - first$began)
      shift <- if (goes_on) 0 else max(last(column), stored, na.rm = TRUE)
      second$table[[column]] <- second$table[[column]] + shift
    }
    first$table <- bind_tables(list(first$table, second$table))
    first
  }, parts)
}

with_cell <- function(table, name) {
  if (!"cell" %in% names(table)) table$cell <- rep(name, nrow(table))
  table
}

bind_tables <- function(tables) {
  if (length(tables) == 1) {
    return(tables[[1]])
  }
  data.table::setDF(data.table::rbindlist(tables, fill = TRUE))
}
