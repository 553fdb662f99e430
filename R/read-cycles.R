#' Read cycles from tables and cycler exports
#'
#' Reads files, folders, workbooks and archives into one table with a row for each cell and cycle.
#' It knows the exports of Arbin, Maccor, Neware, BioLogic and Basytec, the Battery Archive and
#' Battery Data Format layouts, and plain tables, by their content; `vignette("files")` lists them.
#'
#' The separator, the decimal mark, Unicode encodings and compression are recognised. Titles and
#' blank rows are skipped, and a row of units joins the header. Columns are found in any letter case
#' under their common names, and units are converted. Cell names stay text, so `007` is not 7.
#'
#' **Records** are summed by the cycler's counters, however those start again, or else by
#' integrating the current. If there are no cycle numbers, or one serves several discharges, the
#' discharges are counted from 1, with a warning.
#'
#' **Cells.** A file without a column of cells is one cell, named after the file; so is each of
#' several sheets. Files that get the same name are one test, continued in the order given (in a
#' folder, by name, with numbers in order); if its cycles start again, they are numbered on.
#'
#' @section Limits:
#' A file is refused if it holds over `cyclelife.max_file_gb` (4) gigabytes once unpacked, a line of
#' over `cyclelife.max_line_kb` (1024) kilobytes, or over `cyclelife.max_columns` (5000) columns.
#' All three are options.
#'
#' @param path A character vector of files or folders. Its names, if any, name the cells.
#' @param columns A named character vector, for columns that are not recognised:
#'   `c(cell = "Sample", capacity_ah = "Q")` says what they are called in the file. Or `NULL`.
#' @param decimal A string, `"."` or `","`, or `NULL` to recognise it.
#' @param encoding A string such as `"CP1251"` (see [iconvlist()]). With `NULL`, text that is not
#'   Unicode is read as Western European Windows.
#' @param format A description from [cycler_format()], or `NULL`.
#' @param cell_pattern A string or `NULL`: a regular expression for the part of a file's name that
#'   names its cell.
#' @param conditions A data frame, or the path of a table, with a row for each `cell`. Its other
#'   columns are joined on. Or `NULL`.
#' @param wide A logical value: whether each column but the cycle is one cell's capacity. With
#'   `NULL`, that is so if none is named as a capacity and all are of one size.
#' @return A data frame of `cell`, `cycle` and `capacity_ah`, the discharge capacity. A table of
#'   cycles keeps its rows and its other columns, named in lower case. Records add
#'   `charge_capacity_ah`, `discharge_energy_wh`, `charge_energy_wh`, the coulombic `efficiency`,
#'   `charge_time_min`, `min_current_a`, `min_voltage_v`, `max_voltage_v`, the temperatures, and
#'   `complete`, which is `FALSE` if the discharge is absent or the log cuts it short.
#' @seealso [clean_cycles()]
#' @examples
#' cells <- read_cycles(system.file("extdata", "simulated_test.csv.gz", package = "cyclelife"))
#' head(cells)
#' @export
read_cycles <- function(path, columns = NULL, decimal = NULL, encoding = NULL, format = NULL,
                        cell_pattern = NULL, conditions = NULL, wide = NULL) {
  options <- read_options(columns, decimal, encoding, format, cell_pattern)
  if (!is.null(wide)) options$wide <- check_flag(wide)
  parts <- read_parts(path, options, function(source) {
    (if (holds_records(source)) source_records else source_cycles)(source, options)
  }, function(part) {
    if (part$records) records_to_cycles(part$table, part$name) else with_cell(part$table, part$name)
  })
  table <- bind_tables(parts)
  warn_about_keys(table, if (length(path) == 1) unname(path) else "The input")
  join_conditions(table[union(c("cell", "cycle", "capacity_ah"), names(table))], conditions)
}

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
    cli::cli_inform(
      "Sheet {some(skipped)} has no cycles, and is skipped.", class = "cyclelife_message"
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
      cli::cli_inform(
        "{some(second$label)} continues cell {some(first$name)} from cycle {last + 1}.",
        class = "cyclelife_message"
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

join_conditions <- function(table, conditions) {
  if (is.null(conditions)) {
    return(table)
  }
  if (rlang::is_string(conditions)) conditions <- read_conditions(conditions)
  conditions <- check_columns(check_table(conditions), "cell", "conditions")
  cells <- as.character(conditions$cell)
  if (anyDuplicated(cells)) {
    stop_cyclelife("{.arg conditions} has two rows for cell {some(cells[duplicated(cells)])}.")
  }
  added <- setdiff(names(conditions), "cell")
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
  table
}

read_conditions <- function(path) {
  scratch <- tempfile()
  dir.create(scratch)
  on.exit(unlink(scratch, recursive = TRUE))
  source <- list_sources(path, scratch)[[1]]
  source <- text_sources(source, list(), scratch)[[1]]
  lines <- read_lines(source, 100)
  for (line in seq_along(lines)) {
    for (separator in separators) {
      headers <- split_fields(lines[[line]], separator)
      cell <- which(header_key(headers) %in% c(common_columns$cell, "file"))[1]
      if (length(headers) < 2 || is.na(cell)) next
      source$layout <- list(line = line, start = line + 1, separator = separator, headers = headers)
      table <- stats::setNames(read_text_rows(source), replace(snake_case(headers), cell, "cell"))
      return(
        convert_columns(list2DF(table[nzchar(headers)]), character(), "cell", source$decimal, path)
      )
    }
  }
  stop_cyclelife("{some(path)} has no header with a column of cells and one of conditions.")
}
