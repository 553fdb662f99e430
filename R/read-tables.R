# Tables that have a row for each cycle or check-up already.

snake_case <- function(names) {
  gsub("^_|_$", "", gsub("[^\\p{L}\\p{N}]+", "_", tolower(names), perl = TRUE))
}

table_parts <- function(source, options) {
  layout <- source$layout
  text <- read_text_rows(source)
  capacities <- c(
    intersect("capacity_ah", names(layout$format$given)), "discharge_capacity_ah", "capacity_ah",
    "capacity_rel"
  )
  # "Discharge" alone may be a rate or a flag.
  first <- header_key(layout$headers[column_place(layout, capacities[[1]])])
  if (first %in% "discharge" && has_column(layout, "capacity_ah")) capacities <- "capacity_ah"
  capacity <- intersect(capacities, layout$columns$name)[1]
  is_wide <- options$wide %||% (is.na(capacity) && !has_resistance(layout))
  clock <- checkup_clock(layout, text)
  text <- with_clock_in_numbers(text, clock)
  table <- if (is_wide) {
    wide_table(text, source, clock, guessed = is.null(options$wide))
  } else {
    long_table(text, source, clock, capacity)
  }
  note_file(source, length(text[[1]]))
  if ("cell" %in% names(table)) source$named_by <- if (is_wide) "header" else "column"
  list(new_part(source, table, layout$holds))
}

has_resistance <- function(layout) {
  measures <- grepl("^(resistance|impedance|dcir|dcr)", header_key(layout$headers))
  any(measures) && !has_column(layout, "cycle")
}

long_table <- function(text, source, clock, capacity) {
  layout <- source$layout
  if (is.na(capacity) && !has_resistance(layout)) stop_no_capacity(source)
  columns <- layout$columns
  converted <- grepl("charge_", columns$name) & !is.na(columns$factor)
  columns <- columns[columns$name %in% c("cell", "cycle", capacity) | converted, ]
  columns$name[columns$name %in% capacity] <- sub("discharge_", "", capacity)
  kept <- nzchar(layout$headers) | vapply(text, function(x) any(nzchar(x)), NA)
  names <- table_names(source, columns, kept)
  table <- list2DF(stats::setNames(text, names)[kept])
  numbers <- c(setdiff(columns$name, "cell"), if (!clock$dated) names[clock$place])
  table <- convert_columns(table, numbers, c("cell", if (clock$dated) names[clock$place]), source)
  for (k in which(columns$factor != 1)) {
    table[[columns$name[[k]]]] <- table[[columns$name[[k]]]] / (1 / columns$factor[[k]])
  }
  if (is.character(table[["complete"]]) && !anyNA(as.logical(table$complete))) {
    table$complete <- as.logical(table$complete)
  }
  note_columns(source$label, layout$headers, rbind(columns, clock_column_row(clock)))
  table <- check_cycle_table(table, source, columns)
  with_checkup_clock(table, names[clock$place], clock)
}

# A name that is repeated is numbered, unless its column is one that the package uses.
table_names <- function(source, columns, kept) {
  headers <- source$layout$headers
  given <- source$layout$format$given
  names <- snake_case(headers)
  names[match(header_key(given), header_key(headers))] <- names(given)
  names[names == "capacity_ah"] <- "other_capacity_ah"
  names[columns$place] <- columns$name
  names <- ifelse(nzchar(names), names, paste0("column_", seq_along(names)))
  keys <- header_key(headers)
  rivals <- setdiff(which(keys %in% keys[columns$place]), columns$place)
  if (length(rivals) > 0) {
    stop_cyclelife(
      "In {some(source$label)}, the columns {some(headers[keys %in% keys[rivals]])} have the same
       name.",
      i = "Rename or remove one of them."
    )
  }
  first <- union(columns$place, which(kept))
  replace(names, first, make.unique(names[first], "_"))
}

stop_no_capacity <- function(source) {
  stop_cyclelife(
    "{some(source$label)} has no column of capacity.",
    i = "Its columns are {some(source$layout$headers, 12)}.",
    i = "Name it, as in {.code columns = c(capacity_ah = \"Q\")}; or, if each column is a cell, set
         {.code wide = TRUE}."
  )
}

warn_about_keys <- function(table, path) {
  clock <- intersect(c("cycle", "days"), names(table))[1]
  times <- if (is.na(clock)) seq_len(nrow(table)) else table[[clock]]
  noun <- if (identical(clock, "cycle")) "cycle" else "day"
  unknown <- is.na(table$cell) | is.na(times)
  if (any(unknown)) {
    warn_cyclelife(
      "{some(path)} has no cell or no {noun} in data row {some(which(unknown))}.",
      i = "Those rows are kept. Complete or remove them before fitting."
    )
  }
  warn_about_totals(table$cell, path)
  days <- if (!"complete" %in% names(table)) table[["days"]]
  # A stored cell has many days at one cycle.
  rows <- which(data.table::rowid(table$cell, times, days %||% times) > 1 & !unknown)
  if (length(rows) > 0) {
    warn_cyclelife(
      "{some(path)} has {counted(length(rows), 'repeated row')}; the first is {noun}
       {times[rows[[1]]]} of cell {some(table$cell[rows[[1]]])}.",
      i = "All are kept. Keep one row per cell and {noun} before fitting."
    )
  }
}

warn_about_totals <- function(cell, path) {
  names <- grep("^(total|sum|mean|average)s?:?$", unique(cell), ignore.case = TRUE, value = TRUE)
  if (length(names) > 0) {
    warn_cyclelife(
      "In {some(path)}, data row {some(which(cell %in% names))} looks like a summary, not a
       measurement.",
      i = "It is kept, as cell {some(names)}. Remove it before fitting."
    )
  }
}
