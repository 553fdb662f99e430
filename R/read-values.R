# From a source of records to a part for each of its cells, in the units that its header states.

# With `everything`, the columns that are not known are kept too.
record_parts <- function(source, options, everything = FALSE) {
  layout <- source$layout
  columns <- layout$columns
  others <- if (everything) other_places(layout)
  places <- c(columns$place, setdiff(others, columns$place))
  source$decimal <- decimal_mark(list(top_rows(source$head, layout)), source)
  values <- read_columns(source, places)
  source$decoded <- !is.null(attr(values, "decoded"))
  names <- make.unique(c(columns$name, snake_case(layout$headers[others])), "_")
  table <- stats::setNames(values[match(c(columns$place, others), places)], names)
  twice <- duplicated(c(columns$place, others))
  table[twice] <- lapply(table[twice], data.table::copy)
  is_text_clock <- is_clock(table[["time_s"]])
  if (is_text_clock) table$time_s <- clock_seconds(table$time_s, options$dates, source$label)
  if (is_text_clock || !is.null(attr(values, "is_clock"))) {
    layout$columns$factor[columns$name == "time_s"] <- 1
  }
  table <- record_values(table, source)
  counter_last <- length(layout$headers) %in% column_place(layout, counter_columns)
  if (!source$ended && counter_last) {
    warn_cyclelife("{some(source$label)} has no line end after its last row; it may be cut off.")
  }
  note_file(source, nrow(table))
  part <- new_part(
    source, table, "records", layout = layout, stamps = end_stamps(source),
    open = layout$columns$name[is.na(layout$columns$factor)]
  )
  part |> with_stated_units() |> with_named_signs() |> split_cells()
}

# A column that is known only by a cycler's own name for it stays under that name as well.
other_places <- function(layout) {
  plain <- add_columns(no_columns, common_columns, header_key(layout$headers))$place
  given <- column_place(layout, names(layout$format$given))
  known <- intersect(layout$columns$place, c(plain, given))
  setdiff(which(nzchar(layout$headers)), known)
}

is_clock <- function(time) {
  inherits(time, c("POSIXt", "Date")) ||
    (is.character(time) && any(grepl(":", utils::head(time, 1000), fixed = TRUE)))
}

clock_seconds <- function(time, order, label) {
  if (is.character(time)) {
    return(parse_clock(time, order, label))
  }
  from_first(as.numeric(as.POSIXct(time)))
}

record_values <- function(table, source) {
  table <- lapply(
    table, function(x) if (inherits(x, c("POSIXt", "Date"))) format(x, "%F %H:%M:%OS3") else x
  )
  labels <- c("cell", "slot", "step")
  numbers <- setdiff(source$layout$columns$name, labels)
  text <- setdiff(names(Filter(is.character, table)), labels)
  if (length(text) > 0) {
    values <- lapply(table[text], \(x) sub("^-$", "", trimws(as_utf8(x, source))))
    table[text] <- convert_columns(list2DF(values), numbers, character(), source)
  }
  # Counts stay integers while they are checked, which spares a copy of each.
  counts <- intersect(c("cycle", "step_index"), names(Filter(is.integer, table)))
  measures <- setdiff(numbers, counts)
  table[measures] <- lapply(table[measures], as.numeric)
  for (name in intersect(labels, names(Filter(is.character, table)))) {
    table[[name]] <- as_labels(table[[name]], source)
  }
  list2DF(table)
}

# A factor, found by runs: labels repeat for thousands of rows.
as_labels <- function(text, source) {
  starts <- run_starts_cpp(text)
  runs <- trimws(as_utf8(text[starts], source))
  runs <- in_order(replace(runs, runs %in% c("", "NA", "N/A"), NA))
  codes <- rep.int(as.integer(runs), diff(c(starts, length(text) + 1)))
  data.table::setattr(data.table::setattr(codes, "levels", levels(runs)), "class", "factor")
}

# Rows that were read as text are `decoded` already.
as_utf8 <- function(text, source) {
  if (source$decoded) text else unquoted(as.vector(decode_text(text, source)))
}

# A time without a unit gets the likeliest, and `time_units` has the others as multiples of that.
# `factors` are for what the header did not say. The columns are changed in place.
with_stated_units <- function(part) {
  columns <- part$layout$columns
  part$factors <- numeric()
  if ("time_s" %in% part$open) {
    usual <- stats::na.omit(part$layout$format$units["time_s"])
    units <- stamped_unit(part) %||% unique(c(usual, open_units$time))
    part$time_units <- units / units[[1]]
    columns$factor[columns$name == "time_s"] <- units[[1]]
    if (units[[1]] != 1) part$factors <- c(time_s = units[[1]])
  }
  for (k in which(columns$factor != 1)) {
    scale_in_place_cpp(part$table[[k]], columns$factor[[k]], NULL)
  }
  part
}

# The dates of the first and the last row tell the unit of a time, if the test ran without a break.
stamped_unit <- function(part) {
  seconds <- vapply(date_readings(as.character(part$stamps)), diff, 0)
  ratios <- seconds[seconds > 0] / diff(column_ends(part$table, "time_s"))
  unit <- Find(function(unit) any(abs(ratios / unit - 1) < 0.02, na.rm = TRUE), open_units$time)
  if (!is.null(unit) && isFALSE(is.unsorted(part$table$time_s))) unit
}

# What the format and the steps' names say outright of the current's sign, applied in place.
with_named_signs <- function(part) {
  current <- part$table[["current_a"]]
  if (is.null(current)) {
    return(part)
  }
  if (part$layout$format$sign < 0) {
    scale_in_place_cpp(current, -1, NULL)
    part$facts$current <- "turned, as the format says"
  }
  states <- part$table[["step"]]
  discharges <- state_signs(levels(states)) %in% -1
  if (any(discharges) && min(current, 0, na.rm = TRUE) == 0) {
    scale_in_place_cpp(current, 1 - 2 * discharges, states)
    part$facts$current <- "unsigned; its direction is from the step names"
  }
  part
}

# The dates of the first and the last row, as text.
end_stamps <- function(source) {
  layout <- source$layout
  rows <- rbind(
    top_rows(source$head, layout, 1),
    row_fields(source$tail, 1, layout$separator, length(layout$headers))
  )
  if (!is.na(layout$stamp) && nrow(rows) == 2) rows[, layout$stamp]
}

# Where there are several, the column `.row` keeps each row's place in the source.
split_cells <- function(part) {
  cells <- cell_names(part)
  part$table[intersect(c("cell", "slot"), names(part$table))] <- NULL
  if (is.null(cells)) {
    return(list(part))
  }
  part$named_by <- "column"
  names <- c(levels(cells), if (anyNA(cells)) NA)
  if (length(names) == 1) {
    return(list(replace(part, "name", names)))
  }
  part$stamps <- NULL
  part$table$.row <- as.numeric(seq_along(cells))
  Map(function(name, rows) {
    replace(part, c("name", "table"), list(name, take_rows(part$table, rows)))
  }, names, split(seq_along(cells), addNA(cells, ifany = TRUE)), USE.NAMES = FALSE)
}

# Each row's cell as a factor, or NULL if the file is one cell's.
cell_names <- function(part) {
  cells <- part$table[["cell"]]
  slots <- part$table[["slot"]]
  if (!is.null(slots) && (is.null(cells) || nlevels(cells) == 0)) {
    return(if (length(unique(slots)) > 1) in_order(paste(part$name, slots)))
  }
  cells
}
