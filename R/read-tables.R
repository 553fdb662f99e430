# Tables that have a row for each cycle already.

snake_case <- function(names) {
  gsub("^_|_$", "", gsub("[^\\p{L}\\p{N}]+", "_", tolower(names), perl = TRUE))
}

# A cycler's summary may give each cycle's last current and voltage, and still be no records.
holds_records <- function(source) {
  layout <- source$layout
  keys <- layout$columns$place[layout$columns$name %in% c("cell", "cycle")]
  if (!layout$records || !"cycle" %in% layout$columns$name) {
    return(layout$records)
  }
  lines <- source$head[seq_along(source$head) >= layout$start & !is_blank(source$head)]
  rows <- lapply(utils::head(lines, 50), function(line) split_fields(line, layout$separator)[keys])
  isTRUE(mean(duplicated(rows)) > 0.4)
}

source_cycles <- function(source, options) {
  layout <- source$layout
  text <- read_text_rows(source)
  columns <- layout$columns
  capacity <- intersect(
    c(intersect("capacity_ah", names(layout$format$given)), "discharge_capacity_ah", "capacity_ah"),
    columns$name
  )[1]
  is_wide <- options$wide %||% is.na(capacity)
  if (is_wide) {
    return(wide_cycles(text, source, options))
  }
  if (is.na(capacity)) stop_no_capacity(source)
  converted <- grepl("charge_", columns$name) & !is.na(columns$factor)
  columns <- columns[columns$name %in% c("cell", "cycle", capacity) | converted, ]
  columns$name[columns$name == capacity] <- "capacity_ah"
  names <- snake_case(layout$headers)
  given <- match(header_key(options$columns), header_key(layout$headers))
  names[given] <- names(options$columns)
  names[names == "capacity_ah"] <- "other_capacity_ah"
  names[columns$place] <- columns$name
  kept <- nzchar(layout$headers) | vapply(text, function(x) any(nzchar(x)), NA)
  names <- ifelse(nzchar(names), names, paste0("column_", seq_along(names)))
  twice <- function(x) x %in% x[duplicated(x) & nzchar(x)]
  repeated <- kept & (twice(names) | twice(layout$headers))
  if (any(repeated)) {
    stop_cyclelife(
      "In {some(source$label)}, the columns {some(layout$headers[repeated])} have the same name.",
      i = "Rename or remove one of them."
    )
  }
  table <- list2DF(stats::setNames(text, names)[kept])
  table <- convert_columns(
    table, setdiff(columns$name, "cell"), "cell", source$decimal %||% options$decimal, source$label
  )
  for (k in which(columns$factor != 1)) {
    table[[columns$name[[k]]]] <- table[[columns$name[[k]]]] / (1 / columns$factor[[k]])
  }
  if (is.character(table[["complete"]]) && !anyNA(as.logical(table$complete))) {
    table$complete <- as.logical(table$complete)
  }
  warn_unitless(table$capacity_ah, columns$factor[columns$name == "capacity_ah"], source)
  table
}

warn_unitless <- function(capacity, factor, source) {
  if (anyNA(factor) && isTRUE(stats::median(capacity, na.rm = TRUE) > 500)) {
    warn_cyclelife(
      "The capacity in {some(source$label)} has no unit, and is large for Ah.",
      i = "It is left as it is. If it is in mAh, divide it by 1000."
    )
  }
}

stop_no_capacity <- function(source) {
  stop_cyclelife(
    "{some(source$label)} has no column of capacity.",
    i = "Its columns are {some(source$layout$headers, 12)}.",
    i = "Name it, as in {.code columns = c(capacity_ah = \"Q\")}; or, if each column is a cell, set
         {.code wide = TRUE}."
  )
}

# Unless the user says so, columns are cells only if there are several, and all of one size.
wide_cycles <- function(text, source, options) {
  layout <- source$layout
  place <- layout$columns$place[layout$columns$name == "cycle"]
  cells <- setdiff(
    which(nzchar(layout$headers) & vapply(text, function(x) any(nzchar(x)), NA)), place
  )
  if (is.null(options$wide) && (length(cells) < 2 || nrow(layout$columns) > 1)) {
    stop_no_capacity(source)
  }
  names <- make.unique(layout$headers[c(place, cells)])
  table <- list2DF(stats::setNames(text[c(place, cells)], names))
  table <- convert_columns(
    table, names, character(), source$decimal %||% options$decimal, source$label
  )
  ending <- "[ _/(\\[]+(m?A[. ]?h)[\\])]*$"
  unit <- header_key(sub(paste0(".*?", ending, "|.*"), "\\1", layout$headers[cells], TRUE, TRUE))
  factor <- unname(unit_factors$ah[unit])
  values <- Map(function(x, factor) x / (1 / if (is.na(factor)) 1 else factor), table[-1], factor)
  sizes <- vapply(values, max, 0, -Inf, na.rm = TRUE)
  if (is.null(options$wide) && !isTRUE(max(sizes) < 1.5 * min(sizes))) stop_no_capacity(source)
  cell <- sub(ending, "", layout$headers[cells], TRUE, TRUE)
  rows <- data.frame(
    cell = rep(cell, each = nrow(table)), cycle = table[[1]],
    capacity_ah = unlist(values, use.names = FALSE)
  )
  warn_unitless(rows$capacity_ah, factor, source)
  take_rows(rows, !is.na(rows$capacity_ah))
}

warn_about_keys <- function(table, path) {
  unknown <- is.na(table$cell) | is.na(table$cycle)
  if (any(unknown)) {
    warn_cyclelife(
      "{some(path)} has no cell or no cycle in data row {some(which(unknown))}.",
      i = "Those rows are kept. Complete or remove them before fitting."
    )
  }
  warn_about_totals(table$cell, path)
  rows <- which(data.table::rowidv(table, c("cell", "cycle")) > 1 & !unknown)
  if (length(rows) > 0) {
    warn_cyclelife(
      "{some(path)} has {counted(length(rows), 'repeated row')}; the first is cycle
       {table$cycle[rows[[1]]]} of cell {some(table$cell[rows[[1]]])}.",
      i = "All are kept. Keep one row per cell and cycle before fitting."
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
