# Tables that have a column for each cell.

wide_table <- function(text, source, clock, guessed) {
  layout <- source$layout
  place <- c(clock$place, column_place(layout, "cycle"))[[1]]
  filled <- nzchar(layout$headers) & vapply(text, function(x) any(nzchar(x)), NA)
  cells <- setdiff(which(filled), place)
  headers <- layout$headers[cells]
  if (guessed && (length(cells) < 2 || nrow(layout$columns) > 1)) stop_no_capacity(source)
  clock_name <- if (is.null(clock$place)) "cycle" else snake_case(layout$headers[place])
  table <- list2DF(stats::setNames(text[c(place, cells)], make.unique(c(clock_name, headers))))
  table <- convert_columns(table, names(table), if (clock$dated) clock_name, source)
  ending <- "[ _/(\\[]+(m?A[. ]?h)[\\])]*$"
  unit <- header_key(sub(paste0(".*?", ending, "|.*"), "\\1", headers, TRUE, TRUE))
  factor <- unname(unit_factors$ah[unit])
  values <- Map(function(x, factor) x / (1 / if (is.na(factor)) 1 else factor), table[-1], factor)
  if (guessed) check_like_cells(headers, values, source)
  columns <- data.frame(name = "capacity_ah", place = cells, factor)
  clock_row <- clock_column_row(clock) %||% layout$columns[layout$columns$name == "cycle", ]
  note_columns(source$label, layout$headers, rbind(clock_row, columns))
  rows <- data.frame(
    cell = rep(sub(ending, "", headers, TRUE, TRUE), each = nrow(table)), table[1],
    capacity_ah = unlist(values, use.names = FALSE), row.names = NULL, check.names = FALSE
  )
  take_rows(rows, !is.na(rows$capacity_ah)) |>
    check_cycle_table(source, columns) |>
    with_checkup_clock(clock_name, clock)
}

quantity_words <- "cha[^n]|chr?g|dis|dch|^(in|out)\\b|eff|^ce\\b|energ|volt|curr|resist|%|/ ?g\\b"

# Cells are all of one size, and are numbered or lettered, where quantities have names.
check_like_cells <- function(headers, values, source) {
  sizes <- vapply(values, max, 0, -Inf, na.rm = TRUE)
  is_series <- all(grepl("[0-9]|(^|[ _])[[:alpha:]]($|[ _(])", headers))
  names_quantities <- any(grepl(quantity_words, tolower(headers), perl = TRUE))
  if (!isTRUE(max(sizes) < 1.5 * min(sizes)) || (names_quantities && !is_series)) {
    stop_no_capacity(source)
  }
  # Charge and discharge keep within a few percent of each other.
  is_pair <- length(values) == 2 && !any(grepl("[0-9]", headers)) &&
    all(abs(values[[1]] / values[[2]] - 1) < 0.05, na.rm = TRUE)
  if (names_quantities || !is_series || is_pair) {
    warn_cyclelife(
      "In {some(source$label)}, each of {some(headers)} is read as a cell's capacity.",
      i = "To confirm that, set {.code wide = TRUE}. If one is the capacity, name it in
           {.arg columns}."
    )
  }
}
