# From paths to one table for each cell, whose files may continue each other.

read_options <- function(columns, decimal, encoding, format, cell_pattern) {
  ok <- is.null(columns) || (is.character(columns) && rlang::is_named(columns))
  check_that(ok, columns, "a named character vector", "columns")
  check_that(
    is.null(format) || inherits(format, "cyclelife_format"), format, "from cycler_format()",
    "format"
  )
  list(
    columns = columns, format = format, encoding = if (!is.null(encoding)) check_string(encoding),
    decimal = if (!is.null(decimal)) check_choice(decimal, c(".", ",")),
    cell_pattern = if (!is.null(cell_pattern)) check_string(cell_pattern)
  )
}

# Reads one cell's files at a time, and `finish`es them before the next, to spare memory. A part has
# the cell's `name`, its `table`, and whether that holds `records`.
read_parts <- function(path, options, read, finish = identity) {
  check_given(path, "Give the path of a file or a folder.")
  scratch <- tempfile()
  dir.create(scratch)
  on.exit(unlink(scratch, recursive = TRUE))
  sources <- list_sources(path, scratch)
  names <- vapply(sources, source_name, "", options$cell_pattern)
  groups <- unname(split(sources, in_order(names)))
  unlist(lapply(cli::cli_progress_along(groups, "Reading"), function(k) {
    parts <- unlist(lapply(groups[[k]], function(source) {
      source$name <- unique(names)[[k]]
      file_parts(source, options, scratch, read)
    }), recursive = FALSE)
    cells <- unname(split(parts, in_order(vapply(parts, `[[`, "", "name"))))
    lapply(cells, function(own) finish(Reduce(continue_test, own)))
  }), recursive = FALSE)
}

source_name <- function(source, pattern) {
  if (source$named || is.null(pattern)) {
    return(source$name)
  }
  found <- regmatches(basename(source$label), regexec(pattern, basename(source$label)))[[1]]
  if (length(found) == 0) stop_cyclelife("{.arg cell_pattern} does not match {some(source$label)}.")
  found[[min(length(found), 2)]]
}

file_parts <- function(source, options, scratch, read) {
  texts <- text_sources(source, options, scratch)
  if (length(texts) == 0) stop_cyclelife("{some(source$label)} is empty.")
  found <- Filter(Negate(is.null), lapply(texts, with_layout, options, scratch))
  if (length(found) == 0) stop_no_header(texts[[1]])
  # A cycler's workbook repeats its records in sheets of summaries.
  records <- vapply(found, holds_records, NA)
  if (any(records)) {
    largest <- found[records][[which.max(file.size(vapply(found[records], `[[`, "", "path")))]]
    found <- Filter(function(x) identical(x$layout$headers, largest$layout$headers), found)
  } else if (length(found) < length(texts)) {
    skipped <- setdiff(vapply(texts, `[[`, "", "sheet"), vapply(found, `[[`, "", "sheet"))
    inform_cyclelife(
      "Sheet {some(skipped)} has no cycles, and is skipped."
    )
  }
  parts <- lapply(found, function(x) {
    x$layout$encoding <- x$encoding
    list(name = x$name, table = read(x), records = any(records), label = x$label)
  })
  times <- lapply(parts, function(part) part$table[["time_s"]][c(1, nrow(part$table))])
  if (length(parts) > 1 && (!any(records) || is.unsorted(unlist(times), na.rm = TRUE))) {
    for (k in seq_along(parts)) parts[[k]]$name <- found[[k]]$sheet
  }
  parts
}

continue_test <- function(first, second) {
  if (first$records != second$records) {
    stop_cyclelife(
      "Cell {some(first$name)} has both records and a table of cycles.", i = "Give one kind."
    )
  }
  shared <- if (!"cell" %in% names(second$table)) intersect(names(first$table), names(second$table))
  for (column in intersect(c("cycle", "time_s"), shared)) {
    last <- max(first$table[[column]], na.rm = TRUE)
    start <- min(second$table[[column]], na.rm = TRUE)
    # Records that go on in the same cycle finish it.
    if (start > last || (start == last && first$records && (column == "time_s" || start > 1))) next
    second$table[[column]] <- second$table[[column]] + last - (start - 1) * (column == "cycle")
    if (column == "cycle") {
      inform_cyclelife(
        "{some(second$label)} continues cell {some(first$name)} from cycle {last + 1}."
      )
    }
  }
  first$table <- bind_tables(list(first$table, second$table))
  first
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
