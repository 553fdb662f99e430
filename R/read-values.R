# From a source of records to a part for each of its cells, in the units that its header states.

# With `everything`, the columns that are not known are kept too.
record_parts <- function(source, options, everything = FALSE) {
  layout <- source$layout
  columns <- layout$columns
  others <- if (everything) other_places(layout)
  places <- c(columns$place, setdiff(others, columns$place))
  source$decimal <- decimal_mark(list(top_rows(source$head, layout)), source)
  values <- fast_columns(source, places, source$decimal %||% ".") %||% read_text_rows(source)[places]
  names <- make.unique(c(columns$name, snake_case(layout$headers[others])), "_")
  table <- stats::setNames(values[match(c(columns$place, others), places)], names)
  if (is_clock(table[["time_s"]])) {
    table$time_s <- clock_seconds(table$time_s, options$dates, source$label)
    layout$columns$factor[columns$name == "time_s"] <- 1
  }
  table <- in_stated_units(record_values(table, source), layout$columns)
  counter_last <- length(layout$headers) %in% column_place(layout, counter_columns)
  if (!source$ended && counter_last) {
    warn_cyclelife("{some(source$label)} has no line end after its last row; it may be cut off.")
  }
  note_file(source, nrow(table))
  part <- new_part(
    source, table, "records", layout = layout, stamps = end_stamps(source),
    open = layout$columns$name[is.na(layout$columns$factor)]
  )
  split_cells(part)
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
  if (is.character(time)) parse_clock(time, order, label) else from_first(as.numeric(as.POSIXct(time)))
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
  table[numbers] <- lapply(table[numbers], as.numeric)
  for (name in intersect(labels, names(Filter(is.character, table)))) {
    kinds <- unique(table[[name]])
    tidy <- trimws(as_utf8(kinds, source))
    if (!identical(tidy, kinds)) table[[name]] <- tidy[data.table::chmatch(table[[name]], kinds)]
  }
  list2DF(table)
}

# Rows that were read as text are decoded already.
as_utf8 <- function(text, source) {
  if (any(Encoding(text) == "UTF-8")) {
    return(text)
  }
  gsub(soft_break, "\n", as.vector(decode_text(text, source)), fixed = TRUE)
}

in_stated_units <- function(table, columns) {
  for (k in which(columns$factor != 1)) table[[k]] <- table[[k]] * columns$factor[[k]]
  table
}

# The dates of the first and the last row, as text.
end_stamps <- function(source) {
  layout <- source$layout
  rows <- rbind(
    top_rows(source$head, layout, 1), row_fields(source$tail, 1, layout$separator, length(layout$headers))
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
  names <- unique(cells)
  if (length(names) == 1) {
    return(list(replace(part, "name", names)))
  }
  part$stamps <- NULL
  part$table$.row <- as.numeric(seq_along(cells))
  Map(function(name, rows) {
    replace(part, c("name", "table"), list(name, take_rows(part$table, rows)))
  }, names, split(seq_along(cells), match(cells, names)), USE.NAMES = FALSE)
}

# Each row's cell, or NULL if the file is one cell's.
cell_names <- function(part) {
  cells <- part$table[["cell"]]
  slots <- part$table[["slot"]]
  if (!is.null(slots) && (is.null(cells) || all(is.na(cells) | !nzchar(cells)))) {
    return(if (length(unique(slots)) > 1) paste(part$name, slots))
  }
  cells
}
