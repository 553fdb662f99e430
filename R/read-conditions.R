# Joins a table of test conditions to what was read.

# The user's columns replace any of the `derived` ones, and stand before the rest of them.
join_conditions <- function(table, conditions, derived = character()) {
  if (is.null(conditions)) {
    return(table)
  }
  if (rlang::is_string(conditions)) conditions <- read_conditions(conditions)
  conditions <- check_columns(check_table(conditions), "cell", "conditions")
  cells <- exact_labels(conditions$cell)
  if (anyDuplicated(cells)) {
    stop_cyclelife("{.arg conditions} has two rows for cell {some(cells[duplicated(cells)])}.")
  }
  added <- setdiff(names(conditions), "cell")
  last <- table[setdiff(intersect(names(table), derived), added)]
  table <- table[setdiff(names(table), derived)]
  if (any(added %in% names(table))) {
    stop_cyclelife(
      "The files have a column {some(intersect(added, names(table)))} already.",
      i = "Rename it in {.arg conditions}."
    )
  }
  rows <- match(table$cell, cells)
  if (anyNA(rows)) {
    warn_cyclelife(
      "{.arg conditions} has no cell {some(unique(table$cell[is.na(rows)]))}; it gets NA."
    )
  }
  table[added] <- take_rows(conditions[added], rows)
  table[names(last)] <- last
  table
}

read_conditions <- function(path) {
  scratch <- tempfile()
  dir.create(scratch)
  on.exit(unlink(scratch, recursive = TRUE))
  source <- list_sources(path, scratch)[[1]]
  source <- Find(function(x) is.null(x$fault), text_sources(source, list(), scratch))
  lines <- if (!is.null(source)) utils::head(read_head(source, 2^20), 100)
  for (line in seq_along(lines)) {
    for (separator in separators) {
      headers <- split_fields(lines[[line]], separator)
      cell <- which(header_key(headers) %in% c(common_columns$cell, "file"))[1]
      if (length(headers) < 2 || is.na(cell)) next
      source$layout <- list(line = line, start = line + 1, separator = separator, headers = headers)
      table <- stats::setNames(read_text_rows(source), replace(snake_case(headers), cell, "cell"))
      return(convert_columns(list2DF(table[nzchar(headers)]), character(), "cell", source))
    }
  }
  stop_cyclelife("{some(path)} has no header with a column of cells and one of conditions.")
}
